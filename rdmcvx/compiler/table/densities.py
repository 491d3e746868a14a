"""What the table knows of the 1- and 2-RDM, in a model that has no complete ones."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import words
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.terms import Shape
from rdmcvx.algebra.tuples import number_monomials
from rdmcvx.compiler.densities import DensityMatrices
from rdmcvx.compiler.table.coordinates import TableCoordinates
from rdmcvx.compiler.table.patterns import patterns_of, with_all_spins
from rdmcvx.linalg import identity


def partial_density_matrices(listed: TableCoordinates, values: np.ndarray) -> DensityMatrices:
    """The elements that some values of the coordinates fix."""
    table = listed.table
    space = table.symmetry.space
    matrices = {}
    known = {}
    for rank in (1, 2):
        shape = (math.comb(space.modes, rank),) * 2
        moments = known_moments(listed, values, rank)
        places = number_monomials(moments.monomials, Shape(rank, rank))
        matrices[rank] = sp.csr_array((moments.values, places), shape=shape)
        if len(places[0]) < math.prod(shape) and rank <= table.most_bodies:
            known[rank] = sp.csr_array((np.ones(len(places[0])), places), shape=shape)
    return DensityMatrices(space, identity(space.modes), matrices, known, table.symmetry.basis.is_complex)


def known_moments(listed: TableCoordinates, values: np.ndarray, rank: int) -> Polynomials:
    """Each monomial of one rank whose moment those values fix, with that moment as its coefficient."""
    table = listed.table
    candidates = words.stacked([listed.patterns, patterns_of(listed.monomials, table.symmetry.space.spins)])
    monomials = Polynomials.of_monomials(_with_all_images(candidates[words.ranks(candidates) == rank], listed))
    rows, missing = listed.express(table.forms(monomials, len(monomials)))
    return monomials.scaled(rows @ values).take(~missing)


def _with_all_images(patterns: np.ndarray, listed: TableCoordinates) -> np.ndarray:
    """All monomials that have one of some patterns, or of their conjugates and images."""
    basis = listed.table.symmetry.basis
    different, _ = words.distinct(words.trimmed(words.stacked([patterns, words.daggers(patterns)])))
    monomials = Polynomials.of_monomials(with_all_spins(different, basis.space.spins)[1])
    images = [monomials.permuted(element.matrix).monomials for element in basis.elements]
    return words.distinct(words.stacked([monomials.monomials, *images]))[0]
