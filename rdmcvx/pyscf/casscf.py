"""v2DM as the active-space solver of PySCF's CASCI and CASSCF."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rdmcvx.analysis.properties import spin_squared
from rdmcvx.conditions.catalogue import Conditions
from rdmcvx.errors import InputError
from rdmcvx.model import Model, Result
from rdmcvx.systems import System, data_of, from_integrals, system_from


class CASSolver:
    """Use as `mc.fcisolver = CASSolver()`. PySCF's "CI vector" is then a `Result`.

    The total spin is half the excess of spin-up electrons. The default `spin_mode` gives the member with that Sz, as
    PySCF expects; "ensemble" is cheaper and looser, and has no spin density.
    """

    def __init__(
        self,
        conditions: Conditions = ("P", "Q", "G"),
        *,
        spin_mode: str = "highest-weight",
        solver: str | Callable = "auto",
        tol: float = 1e-8,
    ) -> None:
        self.conditions, self.spin_mode, self.solver, self.tol = conditions, spin_mode, solver, tol
        # PySCF reads and sets these.
        self.orbsym: Any = None
        self.wfnsym: Any = None
        self.spin: int | None = None
        self.nroots, self.converged = 1, False
        self._last: tuple[tuple, Model] | None = None

    def kernel(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **_: Any
    ) -> tuple[float, Result]:
        """The energy and the result. PySCF's `tol` and `max_cycle` belong to its Davidson solver, and are ignored."""
        if self.nroots != 1:
            raise InputError(f"v2DM gives only the lowest state of a spin, so nroots must be 1, not {self.nroots}")
        system = self._system(h1, eri, nelec, ecore)
        # A copy of a list, or a change to it could not be noticed.
        settings = (list(self.conditions) if isinstance(self.conditions, list) else self.conditions, self.spin_mode)
        if self._last and self._last[0] == settings:
            model = self._last[1].with_system(system)
        else:
            model = Model(system, self.conditions, spin_mode=self.spin_mode)
        result = model.solve(self.solver, tol=self.tol, start=ci0 if isinstance(ci0, Result) else None)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        self._last, self.converged = (settings, model), result.status == "optimal"
        if not abs(result.energy - result.lower_bound) <= max(100 * self.tol, 1e-6):
            warnings.warn(f"the active-space problem ended as {result.status}, far from its tolerance", stacklevel=2)
        return result.energy, result

    def approx_kernel(
        self, h1: Any, eri: Any, norb: int, nelec: Any, ci0: Any = None, ecore: float = 0, **_: Any
    ) -> tuple[float, Result]:
        """CASSCF's inner step, warm-started from `ci0`. A rough solution would spoil the orbital gradient."""
        return self.kernel(h1, eri, norb, nelec, ci0, ecore)

    def make_rdm1(self, result: Result, *_: Any, **__: Any) -> np.ndarray:
        return result.rdm1()

    def make_rdm12(self, result: Result, *_: Any, **__: Any) -> tuple[np.ndarray, np.ndarray]:
        return result.rdm1(), result.rdm2()

    def make_rdm2(self, result: Result, *_: Any, **__: Any) -> np.ndarray:
        return result.rdm2()

    def make_rdm1s(self, result: Result, *_: Any, **__: Any) -> tuple[np.ndarray, ...]:
        """The 1-RDMs of spin up and spin down."""
        whole = result.rdm1(spin_orbital=True)
        return tuple(whole[s::2, s::2].copy() for s in _spins(result))

    def make_rdm12s(self, result: Result, *_: Any, **__: Any) -> tuple[tuple[np.ndarray, ...], ...]:
        """(up, down) and (up-up, up-down, down-down)."""
        whole, (up, down) = result.rdm2(spin_orbital=True), _spins(result)
        pairs = tuple(whole[s::2, s::2, t::2, t::2].copy() for s, t in ((up, up), (up, down), (down, down)))
        return self.make_rdm1s(result), pairs

    def spin_square(self, result: Result, *_: Any, **__: Any) -> tuple[float, float]:
        """<S^2> and the multiplicity 2 S + 1."""
        square = spin_squared(result)
        return square, float(np.sqrt(max(4 * square + 1, 0)))

    def _system(self, h1: Any, eri: Any, nelec: Any, ecore: float) -> System:
        total = int(np.sum(nelec))
        excess = int(nelec[0] - nelec[1]) if np.ndim(nelec) else total % 2
        excess = excess if self.spin is None else self.spin
        if (total + excess) % 2:
            raise InputError(f"spin {excess}, the excess of spin-up electrons, is impossible for {total} electrons")
        electrons, labels = ((total + excess) // 2, (total - excess) // 2), self.orbsym
        try:
            system = from_integrals(h1, eri, electrons, constant=ecore, orbsym=labels if np.size(labels) > 1 else None)
        except InputError:
            # Orbital rotations may have outdated the labels. Any other fault is raised again.
            system = from_integrals(h1, eri, electrons, constant=ecore)
        name = _MIRRORED if excess < 0 and system.sz is None else "active space"
        return system_from(replace(data_of(system), name=name, spin_is_default=False))  # PySCF chose the spin


_MIRRORED = "active space, spins exchanged"


def _spins(result: Result) -> tuple[int, int]:
    """A model has Sz = S, so the spins swap roles if PySCF asked for more electrons down than up."""
    return (1, 0) if result.system.name == _MIRRORED else (0, 1)
