"""What a transformation of the modes does to moments."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import Space, mode_tuples
from rdmcvx.compiler.moments import (
    AUXILIARY,
    FormEntries,
    Forms,
    MomentTerms,
    decode,
    encode,
    imaginary_codes,
    is_imaginary,
    moment_entries,
    part_factors,
)
from rdmcvx.compiler.sizes import check_orbit_size
from rdmcvx.joins import entry_pairs
from rdmcvx.linalg import is_signed_permutation
from rdmcvx.symmetry import Action
from rdmcvx.symmetry.basis import ModeBasis
from rdmcvx.tolerances import NOISE


class InvolvedTuples(NamedTuple):
    """The distinct tuples of some monomials, by their `numbers`, and where each monomial's two lie among them."""

    numbers: np.ndarray
    creators: np.ndarray
    annihilators: np.ndarray


class SignedMonomials(NamedTuple):
    """Monomials, as the numbers of their tuples, each times a sign, and some `conjugated`."""

    creators: np.ndarray
    annihilators: np.ndarray
    signs: np.ndarray
    conjugated: np.ndarray


def involved_tuples(creators: np.ndarray, annihilators: np.ndarray) -> InvolvedTuples:
    numbers, positions = np.unique(np.concatenate([creators, annihilators]), return_inverse=True)
    return InvolvedTuples(numbers, positions[: len(creators)], positions[len(creators) :])


def transformed(forms: Forms, action: Action, space: Space, is_complex: bool = False) -> Forms:
    r"""Forms of size about 1 after a unitary change of modes $U$.

    For products of creators $A^\dagger$ and $B^\dagger$, the moment $\langle A^\dagger B \rangle$ becomes
    $\sum_{CD} U_{AC} \bar U_{BD} \langle C^\dagger D \rangle$, or the conjugate of that if the change is antiunitary.
    """
    unmoved = np.flatnonzero(np.isin(forms.ranks, [0, AUXILIARY]))
    listed = [FormEntries(unmoved, forms.codes[unmoved], np.ones(len(unmoved)))]
    for rank in forms.moment_ranks:
        columns = np.flatnonzero(forms.ranks == rank)
        involved = involved_tuples(*decode(space, rank, forms.codes[columns]))
        images = action.on_tuples(mode_tuples(space.modes, rank)[involved.numbers])
        widths = np.diff(images.indptr).astype(float)
        check_orbit_size(widths[involved.creators] @ widths[involved.annihilators])
        pairs = entry_pairs(images, involved.creators, images.conj(), involved.annihilators)
        source = columns[pairs.source]
        factors = part_factors(forms.codes[source])
        values = pairs.value * (np.conj(factors) if action.antiunitary else factors)
        listed.append(moment_entries(space, rank, MomentTerms(source, pairs.left, pairs.right, values), is_complex))
    return forms.substituted(Forms.collect(len(forms.codes), listed).real).pruned(NOISE)


def canonical(forms: Forms, basis: ModeBasis, lowest_rank: int = 1) -> Forms:
    """The forms with each moment of at least `lowest_rank` replaced by its first image, which has the same value."""
    codes = forms.codes.copy()
    signs = np.ones(len(codes))
    for rank in forms.moment_ranks:
        if rank >= lowest_rank:
            of_rank = forms.ranks == rank
            first = first_images(basis, rank, *decode(basis.space, rank, codes[of_rank]))
            imaginary = is_imaginary(codes[of_rank])
            real_parts = encode(basis.space, rank, first.creators, first.annihilators)
            codes[of_rank] = np.where(imaginary, imaginary_codes(real_parts), real_parts)
            is_negated = imaginary & (first.conjugated != (first.creators > first.annihilators))
            signs[of_rank] = np.where(is_negated, -first.signs, first.signs)
    return forms.substituted(Forms.collect(len(codes), [FormEntries(np.arange(len(codes)), codes, signs)]))


def first_images(
    basis: ModeBasis, rank: int, creators: np.ndarray, annihilators: np.ndarray, conjugate: bool = True
) -> SignedMonomials:
    """The first image of each monomial under those elements of the finite group that permute the modes.

    Args:
        basis: The modes and the elements.
        rank: The length of all tuples.
        creators: The number of each monomial's tuple of creators.
        annihilators: The number of its tuple of annihilators.
        conjugate: Whether a monomial's Hermitian conjugate counts as an image too.
    """
    signs = np.ones(len(creators))
    permutations = [element for element in basis.elements if is_signed_permutation(element.matrix)]
    if not permutations:
        return SignedMonomials(creators, annihilators, signs, np.zeros(len(signs), dtype=bool))
    involved = involved_tuples(creators, annihilators)
    order = _MonomialOrder(basis.space, rank, involved, conjugate)
    tuples = mode_tuples(basis.space.modes, rank)
    best = order.keys(involved.numbers)
    for element in permutations:
        # Each row has one entry: its column is the image, and its value the sign.
        images = element.on_tuples(tuples[involved.numbers])
        keys = order.keys(images.indices.astype(np.int64))
        earlier = np.flatnonzero(keys.precede(best))
        best.orbitals[earlier] = keys.orbitals[earlier]
        best.modes[earlier] = keys.modes[earlier]
        best.conjugated[earlier] = keys.conjugated[earlier] != element.antiunitary
        signs[earlier] = images.data[involved.creators[earlier]] * images.data[involved.annihilators[earlier]]
    first_creators, first_annihilators = np.divmod(best.modes, len(tuples))
    return SignedMonomials(first_creators, first_annihilators, signs, best.conjugated)


class _SortKeys(NamedTuple):
    """For each monomial, a number for the spatial orbitals of its two tuples, and one for the tuples themselves.

    Where it is `conjugated`, they are those of its Hermitian conjugate.
    """

    orbitals: np.ndarray
    modes: np.ndarray
    conjugated: np.ndarray

    def precede(self, other: _SortKeys) -> np.ndarray:
        return (self.orbitals < other.orbitals) | ((self.orbitals == other.orbitals) & (self.modes < other.modes))


class _MonomialOrder:
    """An order of monomials that compares orbitals before spins, so that the members of a multiplet stay together."""

    def __init__(self, space: Space, rank: int, involved: InvolvedTuples, conjugate: bool) -> None:
        tuples = mode_tuples(space.modes, rank)
        orbitals_as_digits = (tuples // space.spins) @ space.orbitals ** np.arange(rank)
        _, self._orbitals_of_tuple = np.unique(orbitals_as_digits, return_inverse=True)
        self._count = len(tuples)
        self._involved = involved
        self._conjugate = conjugate

    def keys(self, images: np.ndarray) -> _SortKeys:
        """The keys of the monomials when each involved tuple is replaced by the one with the number in `images`."""
        place = self._orbitals_of_tuple[images] * self._count + images
        creators = place[self._involved.creators]
        annihilators = place[self._involved.annihilators]
        left = np.minimum(creators, annihilators) if self._conjugate else creators
        right = np.maximum(creators, annihilators) if self._conjugate else annihilators
        left_orbitals, left_tuple = np.divmod(left, self._count)
        right_orbitals, right_tuple = np.divmod(right, self._count)
        return _SortKeys(
            left_orbitals * self._count + right_orbitals, left_tuple * self._count + right_tuple, left != creators
        )
