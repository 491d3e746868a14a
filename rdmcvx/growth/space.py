"""The letters and the symmetry that suit some operators: those that every one of them keeps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rdmcvx.growth.crystal import Crystal
from rdmcvx.growth.letters import Alphabet, alphabet
from rdmcvx.growth.operators import Factor, Spelled, distance, singlet_part, size_of, spell
from rdmcvx.systems.periodic import LocalTerm, PeriodicHamiltonian, SpaceOperation
from rdmcvx.tolerances import BASIS_NOISE

Terms = Sequence[LocalTerm]

# Where both spins are conserved, a down electron counts this much, so that one number holds both changes of a row.
_DOWN_CHARGE = 64


@dataclass(frozen=True)
class OperatorSpace:
    """Where the rows live.

    Attributes:
        crystal: The sites and their symmetries.
        alphabet: The letters on each site.
        splits_spin: Whether each orbital is two sites, up and then down, because there is no SU(2).
        orbital_charges: What an electron on each site of a cell adds to the charge of a row.
        is_complex: Whether the state is.
        asymmetry: A limit on what averaging over the symmetries changes in any of the operators, for each cell.
    """

    crystal: Crystal
    alphabet: Alphabet
    splits_spin: bool
    orbital_charges: np.ndarray
    is_complex: bool
    asymmetry: float

    def spell(self, terms: Terms) -> Spelled:
        return spell(self.on_sites(terms), self.alphabet)

    def on_sites(self, terms: Terms) -> Terms:
        """Terms of the lattice, with the sites of this space for their orbitals."""
        return _on_modes(terms) if self.splits_spin else terms

    def has_words_of(self, other: OperatorSpace) -> bool:
        """Whether the numbers of letters and sites mean the same in another space."""
        return len(self.alphabet) == len(other.alphabet) and all(
            getattr(self.crystal, size) == getattr(other.crystal, size) for size in ("dimension", "orbitals")
        )

    def charge_of(self, factor: Factor) -> int:
        return int(self.alphabet.charge[factor.letter]) * int(self.orbital_charges[factor.orbital])


def space_for(lattice: PeriodicHamiltonian, operators: Sequence[Terms], use_symmetry: bool = True) -> OperatorSpace:
    """The space with all the symmetry of the lattice that these operators keep, or with the translations alone."""
    spin_defect = None if lattice.spinless or not use_symmetry else _spin_defect(operators)
    splits_spin = not lattice.spinless and spin_defect is None
    letters = alphabet(with_spin=spin_defect is not None)
    generators = list(lattice.operations) if use_symmetry else []
    charges = np.ones(lattice.orbitals, dtype=int)
    if splits_spin:
        conserves_spin = use_symmetry and all(_conserves_spin(term) for terms in operators for term in terms)
        charges = np.tile([1, _DOWN_CHARGE if conserves_spin else 1], lattice.orbitals)
        operators = [_on_modes(terms) for terms in operators]
        generators = [_with_both_spins(generator) for generator in generators]

    spelled = [spell(terms, letters) for terms in operators]
    defects = [_operation_defect(generator, operators, spelled, letters) for generator in generators]
    kept = [generator for generator, defect in zip(generators, defects, strict=True) if defect is not None]
    crystal = Crystal(lattice.dimension, len(charges), kept)
    # No element is a product of more generators than the group has elements.
    asymmetry = (spin_defect or 0.0) + len(crystal.operations) * max(filter(None, defects), default=0.0)
    is_complex = any(values.imag.any() for operator in spelled for values in operator.values())
    return OperatorSpace(crystal, letters, splits_spin, charges, is_complex, asymmetry)


def _spin_defect(operators: Sequence[Terms]) -> float | None:
    letters = alphabet(with_spin=True)
    spelled = [spell(terms, letters) for terms in operators]
    return _defect(spelled, [singlet_part(operator, letters) for operator in spelled], letters)


def _operation_defect(
    operation: SpaceOperation, operators: Sequence[Terms], spelled: Sequence[Spelled], letters: Alphabet
) -> float | None:
    return _defect(spelled, [spell(_moved(terms, operation), letters) for terms in operators], letters)


def _defect(operators: Sequence[Spelled], images: Sequence[Spelled], letters: Alphabet) -> float | None:
    """The largest change of an operator, or None if that is more than rounding."""
    changes = [distance(operator, image, letters) for operator, image in zip(operators, images, strict=True)]
    sizes = [size_of(operator, letters) for operator in operators]
    return max(changes) if all(c <= BASIS_NOISE * size for c, size in zip(changes, sizes, strict=True)) else None


def _moved(terms: Terms, operation: SpaceOperation) -> list[LocalTerm]:
    moved = []
    for term in terms:
        ladders = []
        for ladder in term.ladders:
            cell = operation.rotation @ np.array(ladder.cell, dtype=int) + operation.shift[ladder.orbital]
            ladders.append(ladder._replace(cell=tuple(cell.tolist()), orbital=int(operation.orbital[ladder.orbital])))
        moved.append(LocalTerm(term.coefficient, tuple(ladders)))
    return moved


def _conserves_spin(term: LocalTerm) -> bool:
    return sum(ladder.spin * (1 if ladder.creates else -1) for ladder in term.ladders) == 0


def _on_modes(terms: Terms) -> list[LocalTerm]:
    return [
        LocalTerm(term.coefficient, tuple(a._replace(orbital=2 * a.orbital + a.spin, spin=0) for a in term.ladders))
        for term in terms
    ]


def _with_both_spins(operation: SpaceOperation) -> SpaceOperation:
    orbital = (2 * operation.orbital[:, None] + np.arange(2)).ravel()
    return SpaceOperation(operation.rotation, orbital, operation.shift.repeat(2, axis=0))
