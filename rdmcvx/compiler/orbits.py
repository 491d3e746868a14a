"""The images of a condition under symmetries that do not reduce the model, listed one by one.

A continuous group has too many images to list. It is replaced by finitely many maps that imply the mean over the group
(`quadratures`), which is exact unless another condition breaks that symmetry.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.quadratures import FormMap, form_maps, quadrature_maps
from rdmcvx.compiler.sizes import check_orbit_size
from rdmcvx.joins import scattered
from rdmcvx.linalg import distinct_rows, row_maxima, unit_rows
from rdmcvx.sdp.program import Block
from rdmcvx.symmetry import Action, Group
from rdmcvx.symmetry.basis import ModeBasis

# What a few changes of basis leave of a vanishing form, among forms of size 1.
_FORM_NOISE = 1e-10
# Two matrices with spectra this close at a random point are one condition in two bases.
_SAME_SPECTRUM = 1e-10
# Of an unsigned 64-bit number.
_HALF_RANGE = 2.0**63


class Image(NamedTuple):
    """The `forms` of a block after some `actions`, in order. None stands for a mean over rotations."""

    forms: Forms
    actions: tuple[Action | None, ...] = ()

    def moved(self, move: FormMap) -> Image:
        return Image(move.images(self.forms), (*self.actions, move.action))


@dataclass(frozen=True, eq=False)
class Orbit:
    """The images under `group`, a part of the Hamiltonian's symmetry that the variables do not have."""

    group: Group

    @property
    def moves_spins(self) -> bool:
        return self.group.sz or self.group.spin

    @property
    def moves_orbitals(self) -> bool:
        return bool(self.group.continuous or self.group.generators or self.group.operations)

    @property
    def is_trivial(self) -> bool:
        """Whether a condition is its own only image."""
        return not (self.moves_spins or self.moves_orbitals)

    def shared_symmetry(self, basis: ModeBasis) -> ModeBasis:
        """The basis with only the symmetry that all images have in common, by which they may be split into blocks."""
        numbers = [
            number
            for number in basis.quantum_numbers
            if not (self.moves_spins if number.acts_on_spin else self.moves_orbitals)
            and (self.is_trivial or not number.is_of_state)
        ]
        return replace(basis, quantum_numbers=numbers, elements=[] if self.moves_orbitals else basis.elements)

    def of_scalars(self, forms: Forms, basis: ModeBasis) -> Forms:
        """The distinct images of some forms in a basis, the forms themselves first."""
        if self.is_trivial:
            return forms
        found = _distinct_forms([Forms(unit_rows(forms.matrix), forms.codes)])
        for maps in quadrature_maps(self.group, basis.is_complex):
            found = _distinct_forms([found, *(move.images(found) for move in maps)])
        newest = found
        finite_maps = self._finite_maps(basis)
        while finite_maps and newest.count:
            known = found.count
            found = _distinct_forms([found, *(move.images(newest) for move in finite_maps)])
            newest = found.take(slice(known, None)).compact()
        return found

    def of_block(self, block: Block, forms: Forms, basis: ModeBasis) -> list[Image]:
        """The distinct images of a packed block, the block itself first."""
        if self.is_trivial:
            return [Image(forms)]
        found: list[Image] = []
        spectra = Spectra()

        def add_new(images: Iterable[Image]) -> None:
            found.extend([image for image in images if spectra.is_new(block, _at_random_moments(image.forms))])
            check_orbit_size(_coefficient_count([image.forms for image in found]))

        add_new([Image(forms)])
        for maps in quadrature_maps(self.group, basis.is_complex):
            add_new(member.moved(move) for member in found for move in maps)
        finite_maps = self._finite_maps(basis)
        for member in found:  # The list grows as it is read.
            add_new(member.moved(move) for move in finite_maps)
        return found

    def _finite_maps(self, basis: ModeBasis) -> list[FormMap]:
        """The generators of the finite group."""
        return form_maps(self.group.finite_actions, basis.space, basis.is_complex)


class Spectra:
    """The spectra of the blocks seen so far, all at one random point. They tell a new block from a change of basis."""

    def __init__(self) -> None:
        self._by_size: dict[int, list[np.ndarray]] = defaultdict(list)

    def is_new(self, block: Block, packed: np.ndarray) -> bool:
        """Whether a block, with these entries at the random point, differs from all earlier ones. It is remembered."""
        spectrum = np.linalg.eigvalsh(block.unpack(packed))
        seen = self._by_size[block.size]
        if seen and abs(np.array(seen) - spectrum).max(axis=1).min() <= _SAME_SPECTRUM:
            return False
        seen.append(spectrum)
        return True


def _distinct_forms(listed: Sequence[Forms]) -> Forms:
    """The forms that neither vanish nor are positive multiples of earlier ones."""
    check_orbit_size(_coefficient_count(listed))
    forms = Forms.stack(listed)
    nonzero = forms.take(np.flatnonzero(row_maxima(forms.matrix) > _FORM_NOISE))
    return nonzero.take(distinct_rows(nonzero.matrix, up_to_sign=False))


def _at_random_moments(forms: Forms) -> np.ndarray:
    """The forms' values where each moment is a fixed pseudo-random function of its code, between -1 and 1."""
    return forms.matrix @ (scattered(forms.codes.astype(np.uint64)) / _HALF_RANGE - 1)


def _coefficient_count(listed: Sequence[Forms]) -> int:
    return sum(forms.matrix.nnz for forms in listed)
