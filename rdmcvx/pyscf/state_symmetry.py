r"""The irrep that PySCF's `wfnsym` asks for, and how much of it a model has to impose.

PySCF sets a `wfnsym` for every molecule with symmetry, usually that of the ground state. The conditions of an irrep
would then change the energy a little, and make it depend on `mol.symmetry`. So an irrep that nobody typed is imposed
only once a solution turns out to have another. The same goes for any $\Lambda$, because CASSCF may break the axial
symmetry, which leaves $L_z$ only nearly conserved.
"""

from __future__ import annotations

import contextlib
import itertools
import numbers
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.conditions import State, largest_irrep_violation
from rdmcvx.errors import InputError, warn
from rdmcvx.pyscf.active_system import Labelled, SpinState
from rdmcvx.systems import (
    IRREP_NAMES,
    LINEAR_GROUPS,
    Integrals,
    Irrep,
    PointGroup,
    SpatialNumbers,
    System,
    axial_momentum,
    data_of,
    in_d2h,
    linear_number,
    spatial_numbers,
    with_irreps,
)

# A state of the wrong parity or Lambda violates a condition by 1 or more, and an even mixture with it by half of that.
# The relaxation of a state of the right irrep violates them by some hundredths at most.
_WRONG_STATE = 0.1
# Orbitals that CASSCF has relaxed for one component of a Pi state leave [H, Lz] below this, in hartree.
_LARGEST_COMMUTATOR = 0.05
# An entry of i Lz this near to a whole number is that number.
_NEARLY_WHOLE = 0.02
# The fit of i Lz takes this many steps of inverse iteration, with this shift, in hartree squared.
_FIT_STEPS = 3
_FIT_SHIFT = 1e-12
# The irreps in D2h of the x components of degenerate orbitals. Their partners differ in the last bit.
_X_COMPONENTS = (0, 2, 5, 7)


class Imposed(IntEnum):
    """How much of an irrep a model imposes."""

    NOTHING = 0
    PARITIES = 1
    PARITIES_AND_LAMBDA = 2


@dataclass(frozen=True)
class IrrepRequest:
    """The irrep that is asked of a solver, which lasts from one solve to the next.

    Attributes:
        group: The name of the point group, or "" if it is not known.
        irrep: The irrep, or None if none is asked for or it cannot be imposed.
        is_typed: Whether a user chose it.
        imposed: How much of it the model has.
    """

    group: str = ""
    irrep: Irrep | None = None
    is_typed: bool = False
    imposed: Imposed = Imposed.NOTHING

    def applied_to(self, system: System, hamiltonian: Labelled) -> tuple[System, int | None]:
        """The system with the point group for what is imposed, and the model's `irrep`."""
        labels = hamiltonian.labels
        if labels is None:
            return system, None
        abelian = PointGroup.from_labels(in_d2h(labels), LINEAR_GROUPS.get(self.group, self.group))
        if self.irrep is None or self.imposed == Imposed.NOTHING:
            return with_irreps(system, abelian), None
        axial = axial_generator(hamiltonian.integrals, labels) if self.imposed > Imposed.PARITIES else None
        if axial is None:
            return with_irreps(system, abelian), self.irrep.number
        linear = replace(abelian, name=self.group, axial=sp.csr_array(axial))
        return with_irreps(system, linear), linear_number(self.irrep.number, self.irrep.axial_momentum or 0)

    def tightened_for(self, state: State, hamiltonian: Labelled) -> IrrepRequest | None:
        """The request with more imposed, if the state evidently has another irrep. None if it may have this one."""
        if self.irrep is None:
            return None
        most = Imposed.PARITIES if self.irrep.axial_momentum is None else Imposed.PARITIES_AND_LAMBDA
        for level in range(self.imposed + 1, most + 1):
            tighter = replace(self, imposed=Imposed(level))
            try:
                wanted = tighter.spatial_numbers(state.system, hamiltonian)
            except InputError as error:
                if self.is_typed:
                    raise
                warn(f"the wfnsym that PySCF took from the mean field is not imposed: {error}")
                return replace(self, irrep=None)
            if level == Imposed.PARITIES_AND_LAMBDA and wanted.axial is None and self.is_typed:
                warn(f"the active orbitals lack the axial symmetry, so the Lambda of {self.irrep.name} is not imposed")
            if largest_irrep_violation(state, wanted) > _WRONG_STATE:
                return tighter
        return None

    def spatial_numbers(self, system: System, hamiltonian: Labelled) -> SpatialNumbers:
        with_group, irrep = self.applied_to(system, hamiltonian)
        return spatial_numbers(data_of(with_group), system.spin, irrep, None)


def irrep_request(wfnsym: object, is_typed: bool, group: str, labels: np.ndarray | None) -> IrrepRequest:
    """What a `wfnsym` means.

    Args:
        wfnsym: A name, PySCF's number, or None.
        is_typed: Whether a user chose it.
        group: PySCF's name of the point group, or "" if the molecule is not known.
        labels: The irreps of the orbitals, if the integrals obey any.
    """
    if labels is None:
        if wfnsym is not None and is_typed:
            warn(f"wfnsym {wfnsym!r} is not imposed: the orbitals have no symmetry labels that the integrals obey")
        return IrrepRequest(is_typed=is_typed)
    if group == "SO3":  # PySCF's own solver also keeps only the irrep in D2h.
        group = "D2h"
        wfnsym = _atomic_irrep_in_d2h(wfnsym)
    if wfnsym is None:
        return IrrepRequest(group)
    group = group or _only_group_with(wfnsym, labels)
    irrep = PointGroup(group, ()).irrep(wfnsym)
    return IrrepRequest(group, irrep, is_typed, Imposed.PARITIES if is_typed else Imposed.NOTHING)


def irrep_of_first_determinant(labels: np.ndarray, spin: SpinState, group: str) -> int:
    """PySCF's default: the irrep that the electrons have in the first orbitals."""
    open_shells = [int(label) for label in labels[min(spin.up, spin.down) : max(spin.up, spin.down)]]
    number = 0
    momentum = 0
    for label in open_shells:
        number ^= in_d2h(label)
        momentum += axial_momentum(label) if in_d2h(label) in _X_COMPONENTS else -axial_momentum(label)
    return linear_number(number, abs(momentum)) if group in LINEAR_GROUPS else number


def axial_generator(integrals: Integrals, labels: np.ndarray) -> np.ndarray | None:
    r"""$i L_z$ in the orbitals of a linear molecule, or None if they have no such symmetry.

    It takes the x components of each irrep to the y components, by $m$ times an orthogonal matrix. The labels do not
    say which orbitals are partners, or with what signs, so those are fitted to commute with the Hamiltonian.
    """
    size = len(labels)
    shells = []
    for label in np.unique(labels).tolist():
        own = np.flatnonzero(labels == label)
        partners = np.flatnonzero(labels == label ^ 1)
        if axial_momentum(label) and len(own) != len(partners):
            return None
        if axial_momentum(label) and in_d2h(label) in _X_COMPONENTS:
            shells.append((axial_momentum(label), own, partners))
    generator = np.zeros((size, size))
    if not shells:
        return generator

    pairs = [pair for _, xs, ys in shells for pair in itertools.product(xs.tolist(), ys.tolist())]
    commutators = _commutators(integrals, pairs)
    shifted = commutators @ commutators.T + _FIT_SHIFT * np.eye(len(pairs))
    weights = np.random.default_rng(0).normal(size=len(pairs))
    for _ in range(_FIT_STEPS):
        weights = np.linalg.lstsq(shifted, weights, rcond=0)[0]
    rows, columns = np.transpose(pairs)
    generator[rows, columns] = weights / weights[abs(weights).argmax()]
    for momentum, xs, ys in shells:
        generator[np.ix_(xs, ys)] = momentum * scipy.linalg.polar(generator[np.ix_(xs, ys)])[0]
    if abs(generator - np.rint(generator)).max() < _NEARLY_WHOLE:
        generator = np.rint(generator)
    if abs(generator[rows, columns] @ commutators).max() > _LARGEST_COMMUTATOR:
        return None
    # The overall sign means nothing, and must not change between two solves that could share their constraints.
    return (generator - generator.T) * np.sign(generator[np.nonzero(generator)][0])


def _commutators(integrals: Integrals, pairs: list[tuple[int, int]]) -> np.ndarray:
    """For each pair of orbitals, a row with the change of all integrals under the rotation of one into the other."""
    size = integrals.orbitals
    tensors = [integrals.one_electron[0].toarray(), integrals.two_electron[0].toarray().reshape((size,) * 4)]
    rows = []
    for x, y in pairs:
        changes = [np.zeros_like(tensor) for tensor in tensors]
        for tensor, change in zip(tensors, changes, strict=True):
            for axis in range(tensor.ndim):
                np.moveaxis(change, axis, 0)[x] += np.moveaxis(tensor, axis, 0)[y]
                np.moveaxis(change, axis, 0)[y] -= np.moveaxis(tensor, axis, 0)[x]
        rows.append(np.concatenate([change.ravel() for change in changes]))
    return np.array(rows)


def _atomic_irrep_in_d2h(wfnsym: object) -> object:
    from pyscf.symm.basis import so3_irrep_symb2id

    if isinstance(wfnsym, str):
        with contextlib.suppress(KeyError, RuntimeError):  # It may be a name in D2h.
            wfnsym = so3_irrep_symb2id(wfnsym.lower())
    return in_d2h(int(wfnsym)) if isinstance(wfnsym, numbers.Integral) else wfnsym


def _only_group_with(wfnsym: object, labels: np.ndarray) -> str:
    """A group in which `wfnsym` means what it means in all those that have such an irrep and such orbitals."""
    if not isinstance(wfnsym, str):
        is_beyond_d2h = isinstance(wfnsym, numbers.Integral) and int(wfnsym) > in_d2h(int(wfnsym))
        return "Dooh" if is_beyond_d2h else ""
    meanings = {}
    for group in (*IRREP_NAMES, *LINEAR_GROUPS):
        if in_d2h(labels).max() < len(IRREP_NAMES[LINEAR_GROUPS.get(group, group)]):
            with contextlib.suppress(InputError):
                meanings[group] = PointGroup(group, ()).irrep(wfnsym).number
    if len(set(meanings.values())) != 1:
        raise InputError(f"wfnsym {wfnsym!r} needs the point group: give the molecule, as in CASSolver(mol)")
    return next(iter(meanings))
