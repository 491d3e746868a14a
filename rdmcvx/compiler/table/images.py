"""Which monomials a symmetry gives the same moment, and which it makes vanish."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space, words
from rdmcvx.algebra.words import NO_MODE
from rdmcvx.symmetry import Action
from rdmcvx.symmetry.basis import ModeBasis, NumberKind

# Monomials are moved in batches of this many, whose arrays stay in the processor's cache.
_MONOMIALS_AT_ONCE = 20_000


class FirstImages(Protocol):
    """Picks one member of each set of monomials that a group and Hermitian conjugation map onto each other."""

    def __call__(self, monomials: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]:
        """That member for each of some monomials that conserve the particle number, and the sign that relates them.

        The sign is 0 if a monomial is its own negative. Patterns are mapped too, but their signs mean nothing.
        """


class Permutations:
    """The `FirstImages` under a group of signed permutations of some points, which are modes or orbitals.

    Only those elements are tried that take one of a monomial's ladders to the lowest point of its orbit. They give the
    same images for every member of a set, and their number does not grow with a lattice.

    Args:
        elements: The matrices of all elements. Row p holds the image of point p. The identity may be left out.
        points: Their order.
        antiunitary: If given, the signs are those of the imaginary parts of moments. Hermitian conjugation negates
            these, and so does each element for which this is true.
    """

    def __init__(
        self, elements: Sequence[sp.csr_array], points: int, antiunitary: Sequence[bool] | None = None
    ) -> None:
        self._dagger_sign = 1 if antiunitary is None else -1
        negates = [False] * len(elements) if antiunitary is None else antiunitary
        self._element_signs = np.where([False, *negates], -1, 1).astype(np.int8)
        images = np.array([np.arange(points), *(element.indices for element in elements)])
        signs = np.array([np.ones(points), *(np.sign(element.data) for element in elements)])
        # Of the shape (elements, points + 1). The last column is for the gaps in a monomial.
        self._images = np.column_stack([images, np.full(len(images), NO_MODE)]).astype(np.int16)
        self._signs = np.column_stack([signs, np.ones(len(signs))]).astype(np.int8)
        # For each point, the elements that take it to the lowest of its orbit. Shorter lists repeat theirs.
        lowering = [np.flatnonzero(column == column.min()) for column in self._images.T[:points]]
        width = max(map(len, lowering))
        self._lowering = np.array([np.resize(listed, width) for listed in [*lowering, np.zeros(1, dtype=np.int64)]])

    def __call__(self, monomials: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]:
        first = monomials.copy()
        signs = np.ones(len(monomials), dtype=np.int8)
        for start in range(0, len(monomials) if monomials.shape[1] else 0, _MONOMIALS_AT_ONCE):
            batch = slice(start, start + _MONOMIALS_AT_ONCE)
            first[batch], signs[batch] = _least(self._candidates(monomials[batch]))
        return first, signs

    def _candidates(self, monomials: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Images of the transposed shape (width, monomials), with their signs."""
        last_creator = np.maximum(words.ranks(monomials) - 1, 0)
        anchors = last_creator.max() + 1 if len(self._images) > 1 else 1
        for start, sign in ((monomials, 1), (words.daggers(monomials), self._dagger_sign)):
            columns = np.ascontiguousarray(start.T)
            points = words.modes_of(columns)
            creating = words.creates(columns)
            for place in range(anchors):
                anchor = points[np.minimum(place, last_creator), np.arange(len(monomials))]
                for elements in self._lowering[anchor].T:
                    places = elements * self._images.shape[1] + points
                    image = words.ladders(self._images.take(places), creating)
                    signs = words.sort_columns(image) * self._signs.take(places).prod(axis=0, dtype=np.int8)
                    yield image, signs if self._dagger_sign > 0 else sign * self._element_signs[elements] * signs


def _least(candidates: Iterator[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The lexically first candidate of each monomial, and its sign: 0 if some candidate came with both signs."""
    best, best_signs = next(candidates)
    vanishes = np.zeros(len(best_signs), dtype=bool)
    for image, signs in candidates:
        is_equal = np.ones(len(signs), dtype=bool)
        is_less = np.zeros(len(signs), dtype=bool)
        for new, old in zip(image, best, strict=True):
            is_less |= is_equal & (new < old)
            is_equal &= new == old
        vanishes |= is_equal & (signs != best_signs)
        np.copyto(best, image, where=is_less)
        np.copyto(best_signs, signs, where=is_less)
    return best.T, np.where(vanishes, 0, best_signs)


@dataclass(frozen=True, eq=False)
class MomentSymmetry:
    """The symmetry of the state, as far as the table needs it.

    Attributes:
        basis: The user's modes, with the quantum numbers and the permutations that split a matrix into blocks.
        of_monomials: The first images of monomials.
        of_patterns: Those of their `patterns`.
        of_imaginary_parts: Those of monomials again, with the signs of the imaginary parts. None for a real state.
    """

    basis: ModeBasis
    of_monomials: FirstImages
    of_patterns: FirstImages
    of_imaginary_parts: FirstImages | None = None

    @classmethod
    def of(cls, basis: ModeBasis) -> MomentSymmetry:
        """That of a finite system. What annihilators add to its basis is left to their equalities."""
        space = basis.space
        numbers = [number for number in basis.quantum_numbers if not number.is_of_state]
        on_modes = [element.matrix for element in basis.elements]
        on_orbitals = [_on_orbitals(matrix, space) for matrix in on_modes]
        own_basis = replace(basis, quantum_numbers=numbers)
        antiunitary = [element.antiunitary for element in basis.elements]
        imaginary = Permutations(on_modes, space.modes, antiunitary) if basis.is_complex else None
        return cls(own_basis, Permutations(on_modes, space.modes), Permutations(on_orbitals, space.orbitals), imaginary)

    @property
    def space(self) -> Space:
        return self.basis.space

    @property
    def spin_raising(self) -> Action | None:
        """The commutator with S+, if the state has all of SU(2)."""
        return next((number.raising for number in self.basis.quantum_numbers if number.kind is NumberKind.SPIN), None)

    def allows(self, monomials: np.ndarray) -> np.ndarray:
        """Which monomials change neither the particle number nor any quantum number. The others have the moment 0."""
        changes = self.basis.wrap(words.changes(monomials, self.basis.tuple_labels(1)))
        return (words.particle_changes(monomials) == 0) & ~changes.any(axis=1)


def _on_orbitals(permutation: sp.csr_array, space: Space) -> sp.csr_array:
    reached = permutation.indices[:: space.spins] // space.spins
    return sp.csr_array((np.ones(space.orbitals), reached, np.arange(space.orbitals + 1)))
