"""CASSCF for a problem file: the orbitals in which its own model has the lowest energy.

PySCF's CASSCF takes the steps. At each, the system is built as `molecule` builds it, so every condition and option of
the model means what it means without the optimisation.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rdmcvx import sdp
from rdmcvx.errors import InputError, collected_warnings
from rdmcvx.model import Model, Result, relaxation_of
from rdmcvx.pyscf import callers, solving
from rdmcvx.pyscf.stream import SILENCE
from rdmcvx.systems import ActiveSpace, Spin, System, axial_rotation, data_of, molecular_system

_log = logging.getLogger(__name__)

_MOST_MACRO_ITERATIONS = 100
# The solves must be this much tighter than the change of the energy at which the orbitals count as converged.
_SHARE_OF_TOLERANCE = 0.1


def optimised_system(
    space: ActiveSpace, spin: Spin | None, model_of: Callable[[System], Model], solver: str, settings: sdp.Settings
) -> System:
    """The system in the orbitals that minimise a model's energy. They keep the symmetry that they start with.

    Args:
        space: The molecule's orbitals to start from, and which are active.
        spin: As for `molecule`.
        model_of: Gives the model of a system.
        solver: The solver of each step.
        settings: Their `tol` is that of the optimised energy, and their limits hold for each solve.

    Raises:
        InputError: If the orbitals do not converge, or a solve ends far from its tolerance.
    """
    others = [orbital for orbital in range(space.orbitals.count) if orbital not in space.core + space.active]
    first_orbitals = space.orbitals.coefficients[:, space.core + space.active + others]
    steps = _Steps(space, model_of(molecular_system(space, spin)), spin, solver, settings)
    casscf = _casscf(space).set(fcisolver=steps, chkfile=None, canonicalization=False, verbose=0)
    casscf.max_cycle_macro = _MOST_MACRO_ITERATIONS
    casscf.conv_tol = settings.tol
    casscf.conv_tol_grad = math.sqrt(_SHARE_OF_TOLERANCE * settings.tol)
    # Rotations among the active orbitals change the energy of paired states. Otherwise they could only loosen a bound.
    casscf.internal_rotation = bool(relaxation_of(steps.model).declaration.pairing_note)
    with collected_warnings():  # The first system and the last give theirs.
        casscf.kernel(first_orbitals)
    if not casscf.converged:
        raise InputError(
            f"the orbitals have not converged in {_MOST_MACRO_ITERATIONS} steps, which ended at {casscf.e_tot:.8f}: "
            "start from other active orbitals, or loosen tol"
        )
    return steps.system_at(casscf.mo_coeff)


def _casscf(space: ActiveSpace) -> Any:
    from pyscf import mcscf, scf

    assert space.orbitals.mol is not None
    mol = space.orbitals.mol.copy()
    if space.orbitals.irreps() is None:
        mol.symmetry = False
    up, down = (count - len(space.core) for count in space.orbitals.electrons)
    return mcscf.CASSCF(scf.RHF(mol), len(space.active), (up, down))


class _Steps:
    """PySCF's solver for the active space. It takes the orbitals from the caller, and ignores the integrals."""

    # With these set, PySCF does not look for labels and an irrep, which are the model's business.
    orbsym = (0,)
    wfnsym = 0

    def __init__(
        self, space: ActiveSpace, model: Model, spin: Spin | None, solver: str, settings: sdp.Settings
    ) -> None:
        self.model = model
        self._space = space
        self._spin = spin
        self._solver = solver
        self._settings = replace(settings, tol=_SHARE_OF_TOLERANCE * settings.tol, checkpoint=None)
        self._last: Result | None = None

    def system_at(self, coefficients: np.ndarray) -> System:
        """The system in orbitals that are in PySCF's order: core, active, and the rest."""
        core = len(self._space.core)
        orbitals = replace(self._space.orbitals, coefficients=np.asarray(coefficients), levels=None)
        space = ActiveSpace(orbitals, list(range(core)), list(range(core, core + len(self._space.active))))
        return molecular_system(space, self._spin)

    def kernel(self, *_: object, **__: object) -> tuple[float, Result]:
        self.model = self.model.with_system(self.system_at(callers.calling_method(self).mo_coeff))
        tol = solving.tolerance_in(callers.orbital_loop(self), self._settings.tol, is_inner_step=False)
        limits = solving.Limits(replace(self._settings, tol=tol))
        self._last = solving.solve(self.model, self._solver, limits, self._last, SILENCE)
        _log.info("optimising the orbitals: the energy is %.8f", self._last.energy)
        if not solving.is_near_tolerance(self._last, tol):
            raise InputError(
                f"the orbitals cannot be optimised: a solve ended as {self._last.status}, far from its tolerance, with "
                f"the bound {self._last.lower_bound:.8f}"
            )
        return self._last.energy, self._last

    def approx_kernel(self, *_: object, **__: object) -> tuple[float, Result]:
        """The inner steps keep the density matrices."""
        assert self._last
        return self._last.energy, self._last

    def make_rdm12(self, result: Result, *_: object) -> tuple[np.ndarray, np.ndarray]:
        """In a linear molecule, the mean over the rotations about its axis, so that the orbitals keep that symmetry."""
        group = data_of(result.system).point_group
        if group is None or group.axial is None:
            return result.rdm1(), result.rdm2()
        rotation, order = axial_rotation(group.axial.toarray())
        return _cyclic_mean(result.rdm1(), rotation, order), _cyclic_mean(result.rdm2(), rotation, order)


def _cyclic_mean(tensor: np.ndarray, rotation: np.ndarray, order: int) -> np.ndarray:
    total = np.zeros_like(tensor)
    for _ in range(order):
        total += tensor / order
        for _ in range(tensor.ndim):  # Each product rotates the first axis and moves it to the end.
            tensor = np.tensordot(tensor, rotation, axes=(0, 0))
    return total
