r"""The identity behind a bound of the conditions "auto".

A block of the irrep $D$ is $\sum_g D(g) \otimes \langle B^\dagger g B \rangle$, for the highest weights of some rows
$B$. In a symmetric state, that is $d / |G|$ times the Gram matrix of $O_{s} = \sum_g D_{0 s}(g)\, g B$, so one of the
$d$ partners is enough. The verifier takes no mean over the spin, so each projection of a multiplet gets its own square.
"""

from __future__ import annotations

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.growth.certificate import Certificate
from rdmcvx.growth.letters import Alphabet
from rdmcvx.growth.moments import standard_images
from rdmcvx.growth.sectors import IrrepBlock, Sector
from rdmcvx.growth.space import OperatorSpace
from rdmcvx.growth.spin import multiplets
from rdmcvx.growth.words import Words
from rdmcvx.model.declaration import Declaration
from rdmcvx.proofs import letters
from rdmcvx.proofs.identity import Squares, SumOfSquares, few_generators, symmetry
from rdmcvx.proofs.states import bare_identity
from rdmcvx.proofs.verifier.strings import ANNIHILATOR, CREATOR, GAP, Z, hashes, in_order, sorting_signs, stacked
from rdmcvx.proofs.verifier.symmetry import Generator
from rdmcvx.proofs.writing import exact_symmetries
from rdmcvx.systems.periodic import SpaceOperation
from rdmcvx.tolerances import NOISE

_log = logging.getLogger(__name__)

_KINDS = {"1": 0, "a+": CREATOR, "a": ANNIHILATOR, "z": Z}
# The equalities fix N and its square, and those have at most this many ladders.
_EQUALITY_DEGREE = 4


class _Spelling(NamedTuple):
    """The rows of a sector at one projection of their spin.

    Attributes:
        strings: The verifier's, on the modes of the crystal's sites. They may repeat.
        kinships: For each string, its row's number from `_kinships`.
        matrix: The coefficients, of the shape (strings, window elements x rows).
    """

    strings: np.ndarray
    kinships: np.ndarray
    matrix: sp.csr_array


def identity_of_rows(declaration: Declaration, certificate: Certificate) -> SumOfSquares:
    """The squares of a certificate for the energy of a declaration's system."""
    _log.info("writing the dual point as squares in the system's modes")
    program = certificate.program
    space = program.task.space
    identity = bare_identity(declaration)
    crystal = space.crystal
    site_modes = len(space.alphabet.annihilators)
    # Those of the window permute the strings, which makes the verifier quick.
    operations = [_on_modes(each, site_modes) for each in (*crystal.window.operations, *crystal.operations)]
    flips = exact_symmetries(identity, [_spin_flip(identity)]) if site_modes == 2 else []
    symmetries = exact_symmetries(identity, few_generators(operations)) + flips

    roots = {}
    by_change = defaultdict(list)
    for sector in program.sectors:
        kinships = _kinships(sector, space)
        for block in sector.blocks:
            factor = certificate.factors.get(sector.name_of(block))
            if factor is not None and factor.size:
                roots[sector.name_of(block)] = _triangular(factor, kinships[block.orbit])
        for projection in range(sector.spin, -1 if flips else -sector.spin - 1, -2):
            by_change[sector.charge, projection].append(sector)
    squares = [
        _squares(sectors, projection, 2 if flips and projection else 1, roots, space)
        for (_, projection), sectors in by_change.items()
    ]
    return replace(identity, squares=squares, symmetries=symmetries, fitted_degree=_EQUALITY_DEGREE)


def _on_modes(operation: SpaceOperation, site_modes: int) -> Generator:
    modes = (site_modes * operation.orbital[:, None] + np.arange(site_modes)).ravel()
    shifts = np.repeat(operation.shift, site_modes, axis=0)
    return symmetry(modes, dimension=len(operation.rotation), rotation=operation.rotation, shifts=shifts)


def _spin_flip(identity: SumOfSquares) -> Generator:
    """The half turn that takes up to down, and down to minus up."""
    modes = np.arange(2 * identity.orbitals)
    return symmetry(modes ^ 1, 1 - 2 * (modes % 2), dimension=identity.dimension)


def _kinships(sector: Sector, space: OperatorSpace) -> np.ndarray:
    """For each row orbit, a number that it shares with all orbits whose strings are images of its own."""
    alphabet = space.alphabet
    words = sector.orbits.words
    # The charge and the spin are both sums of z, and no other two letters share a string.
    densities = alphabet.densities
    alike = np.where(np.isin(words.letters, densities), densities[-1], words.letters).astype(words.letters.dtype)
    names = standard_images(Words(alike, words.sites), space.crystal, alphabet)
    return names.prints[names.of_each_word()]


def _triangular(factor: np.ndarray, kinships: np.ndarray) -> np.ndarray:
    """A factor of the same matrix that is triangular in the order of the kinships. The verifier skips its zeros."""
    order = np.argsort(kinships, kind="stable")
    triangle = np.transpose(np.linalg.qr(factor[order].T, mode="r"))
    return triangle[np.argsort(order)]


def _squares(
    sectors: list[Sector], projection: int, copies: int, roots: dict[str, np.ndarray], space: OperatorSpace
) -> Squares:
    """All squares that change the spin by one projection, each so many times, for some sectors of one charge."""
    spellings = [_spelled(sector, projection, space) for sector in sectors]
    strings = stacked([spelling.strings for spelling in spellings])
    _, first, number = np.unique(hashes(strings), return_index=True, return_inverse=True)
    kinships = np.concatenate([spelling.kinships for spelling in spellings])
    # The verifier merges translates only within one band of its Gram matrix, so they must be neighbours.
    order = np.lexsort([_translation_classes(strings[first], space), kinships[first]])
    merging = sp.eye_array(len(first), format="csc")[:, np.argsort(order)[number]]

    factors = []
    start = 0
    for sector, spelling in zip(sectors, spellings, strict=True):
        matrix = sp.csr_array(merging[:, start : start + len(spelling.strings)] @ spelling.matrix)
        start += len(spelling.strings)
        for block in sector.blocks:
            if sector.name_of(block) in roots:
                sparse = math.sqrt(copies / (sector.spin + 1)) * _rows_of_block(matrix, block, sector.order)
                factors.append((sparse, roots[sector.name_of(block)]))

    site_modes = len(space.alphabet.annihilators)
    words = letters.in_cells(
        letters.from_verifier(strings[first[order]]),
        space.crystal.orbitals * site_modes,
        lambda modes: space.crystal.cell(modes // site_modes),
    )
    return Squares(words, factors)


def _translation_classes(strings: np.ndarray, space: OperatorSpace) -> np.ndarray:
    """A number for each string, which its translates share."""
    in_cell = 4 * space.crystal.orbitals * len(space.alphabet.annihilators)
    return hashes(np.where(strings < GAP, strings - strings[:, :1] // in_cell * in_cell, GAP))


def _rows_of_block(matrix: sp.csr_array, block: IrrepBlock, rows: int) -> sp.csr_array:
    """The coefficients of the operators whose Gram matrix is a block, from those of the images of a sector's rows."""
    waves = block.irrep.matrices[:, 0]
    scale = math.sqrt(block.factor * block.irrep.dimension / len(waves))
    transform = sp.kron(scale * waves, sp.eye_array(rows), format="csr")
    sparse = sp.csr_array(matrix @ transform @ block.bases[np.dtype(float)])
    sparse.data[abs(sparse.data) < NOISE * scale] = 0
    sparse.eliminate_zeros()
    return sparse


def _spelled(sector: Sector, projection: int, space: OperatorSpace) -> _Spelling:
    words = sector.orbits.words
    images = space.crystal.window.images
    site_modes = len(space.alphabet.annihilators)
    first_rows = np.cumsum(sector.couplings) - sector.couplings
    kinships = _kinships(sector, space)
    parts = []
    for own_letters, orbits in _by_letters(words.letters):
        kinds, values = _template(own_letters, sector.spin, projection, space.alphabet)
        # The axes are the element, the orbit, the string of the template, the slot and the mode of a site.
        modes = site_modes * images[:, words.sites[:, orbits].T][:, :, None, :, None] + np.arange(site_modes)
        listed = np.where(kinds > 0, 4 * modes + kinds, GAP).reshape(-1, kinds[0].size).astype(np.int32)
        element, orbit, _ = np.indices((len(images), len(orbits), len(kinds))).reshape(3, -1)
        coefficients = np.tile(values.T, (len(images) * len(orbits), 1)) * sorting_signs(listed)[:, None]
        string, coupling = np.nonzero(coefficients)
        columns = (element * sector.order + first_rows[orbits[orbit]])[string] + coupling
        shape = (len(listed), len(images) * sector.order)
        matrix = sp.csr_array((coefficients[string, coupling], (string, columns)), shape=shape)
        parts.append(_Spelling(in_order(listed), kinships[orbits[orbit]], matrix))
    return _Spelling(
        stacked([part.strings for part in parts]),
        np.concatenate([part.kinships for part in parts]),
        sp.vstack([part.matrix for part in parts], format="csr"),
    )


def _by_letters(of_words: np.ndarray) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """The distinct columns of letters, each with the words that have it."""
    distinct, number = np.unique(of_words.T, axis=0, return_inverse=True)
    for kind, own_letters in enumerate(distinct.tolist()):
        yield tuple(own_letters), np.flatnonzero(number == kind)


def _template(
    own_letters: tuple[int, ...], spin: int, projection: int, alphabet: Alphabet
) -> tuple[np.ndarray, np.ndarray]:
    """One member of each multiplet of some letters, on any sites.

    Returns:
        The kinds of its strings, of the shape (strings, slots, modes of a site), and their coefficients, of the shape
        (couplings, strings).
    """
    legs = tuple(int(alphabet.spin[letter]) for letter in own_letters if alphabet.spin[letter])
    on_sites = [_site_strings(letter, alphabet) for letter in own_letters]
    products = reduce(np.kron, [coefficients for _, coefficients in on_sites])
    values = multiplets(legs, spin)[:, (spin - projection) // 2] @ products
    values[abs(values) < NOISE] = 0
    used = np.flatnonzero(values.any(axis=0))
    choices = np.unravel_index(used, [len(kinds) for kinds, _ in on_sites])
    kinds = np.stack([kinds[choice] for (kinds, _), choice in zip(on_sites, choices, strict=True)], axis=1)
    return kinds, values[:, used]


@cache
def _site_strings(letter: int, alphabet: Alphabet) -> tuple[np.ndarray, np.ndarray]:
    """The kinds of a letter's strings on the modes of a site, and the coefficients of its components on them."""
    components = [dict(alphabet.strings(matrix)) for matrix in alphabet.components[letter]]
    names = sorted({name for component in components for name in component})
    kinds = np.array([[_KINDS[of_mode] for of_mode in name] for name in names])
    return kinds, np.array([[component.get(name, 0.0) for name in names] for component in components])
