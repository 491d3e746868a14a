r"""The exchange of particles and holes, $C a^\dagger_p C^{-1} = \sum_q S_{pq} a_q$.

$S$ is a signed permutation of the orbitals, such as the sign of the sublattice. It also takes up to down and down to
minus up, so that $C$ leaves the spin as it is. At half filling, $C$ is a symmetry if it changes the Hamiltonian only by
a multiple of $\hat N - N$.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion, Space, mode_tuples
from rdmcvx.algebra.tuples import number_tuples
from rdmcvx.linalg import identity
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.symmetry.matching import Matcher, Negligible, difference
from rdmcvx.symmetry.permutations import as_matrix
from rdmcvx.tolerances import COINCIDENT

# How the option `symmetry` and reports name it.
PARTICLE_HOLE = "particle-hole"
_SPIN_TURNS = {1: [[1.0]], 2: [[0.0, 1.0], [-1.0, 0.0]]}


class HoleTerms(NamedTuple):
    """Monomial number source[n] has signs[n] times the monomial of this `rank` on the tuples with these numbers."""

    rank: int
    source: np.ndarray
    creators: np.ndarray
    annihilators: np.ndarray
    signs: np.ndarray


def hole_terms(modes: int, rank: int, creators: np.ndarray, annihilators: np.ndarray) -> Iterator[HoleTerms]:
    r"""What monomials become, in normal order, when each $a^\dagger_p$ and $a_p$ are swapped.

    By Wick's theorem, the monomial on the tuples $A$ and $B$ becomes a sum over the sets $K$ of modes that they share.
    Each term is the monomial on $B \setminus K$ and $A \setminus K$, with the sign of a term of $\det(1 - \gamma)$.
    """
    left = mode_tuples(modes, rank)[creators]
    right = mode_tuples(modes, rank)[annihilators]
    for contracted in range(rank + 1):
        subsets = [list(places) for places in itertools.combinations(range(rank), contracted)]
        for in_left, in_right in itertools.product(subsets, repeat=2):
            source = np.flatnonzero((left[:, in_left] == right[:, in_right]).all(axis=1))
            new_creators, _ = number_tuples(list(np.delete(right[source], in_right, axis=1).T), len(source))
            new_annihilators, _ = number_tuples(list(np.delete(left[source], in_left, axis=1).T), len(source))
            sign = (-1.0) ** (sum(in_left) + sum(in_right) + rank - contracted)
            yield HoleTerms(rank - contracted, source, new_creators, new_annihilators, np.full(len(source), sign))


def exchanges(hamiltonian: Expansion, negligible: Negligible) -> Iterator[sp.csr_array]:
    """The matrices of the orbitals, with row i the image of orbital i, for which C is a symmetry at half filling.

    The first leaves each orbital in place, if that can be.
    """
    target = _without_constant(hamiltonian)
    source = _of_holes(target)
    levels = [np.linalg.eigvalsh(operator.part(1).toarray()) for operator in (source, target)]
    if abs(levels[0] - levels[1]).max() > COINCIDENT * target.scale:
        return
    matcher = Matcher(source, target, negligible)
    in_place = matcher.with_signs(np.arange(hamiltonian.space.orbitals))
    for points in itertools.chain([] if in_place is None else [in_place], matcher.matches()):
        yield sp.csr_array(as_matrix(points).T)


def change_by(exchange: sp.csr_array, hamiltonian: Expansion) -> Expansion:
    """What C adds to a Hamiltonian, as half-filled states see it."""
    target = _without_constant(hamiltonian)
    return difference(Action(on_modes(exchange, hamiltonian.space.spins)).image(_of_holes(target)), target)


def with_spin(exchange: sp.csr_array, space: Space) -> sp.csr_array:
    """S, from its matrix on the orbitals."""
    return sp.csr_array(sp.kron(exchange, _SPIN_TURNS[space.spins]))


def _of_holes(hamiltonian: Expansion) -> Expansion:
    """C H C^-1 for an S that only turns the spin, plus the multiple of N - modes / 2 that keeps the one-body trace."""
    space = hamiltonian.space
    turned = Action(with_spin(identity(space.orbitals), space)).image(hamiltonian)
    listed = defaultdict(list)
    for rank, part in turned.parts.items():
        entries = part.tocoo()
        for terms in hole_terms(space.modes, rank, entries.row, entries.col):
            values = terms.signs * entries.data[terms.source]
            shape = (len(mode_tuples(space.modes, terms.rank)),) * 2
            listed[terms.rank].append(sp.csr_array((values, (terms.creators, terms.annihilators)), shape=shape))
    holes = Expansion(space, {rank: sum(parts[1:], start=parts[0]) for rank, parts in listed.items()})
    potential = (hamiltonian.part(1).trace() - holes.part(1).trace()) / space.modes
    constant = sp.csr_array([[holes.constant - potential * space.modes / 2]])
    return Expansion(space, holes.parts | {0: constant, 1: holes.part(1) + potential * identity(space.modes)})


def _without_constant(operator: Expansion) -> Expansion:
    return Expansion(operator.space, {rank: part for rank, part in operator.parts.items() if rank})
