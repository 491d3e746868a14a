"""v2DM as the active-space solver of PySCF's CASCI and CASSCF."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.conditions import Conditions
from rdmcvx.errors import InputError, warn
from rdmcvx.model import Model, Result
from rdmcvx.properties import spin_squared
from rdmcvx.pyscf.active_system import Electrons, active_system, electrons_by_spin, pyscf_spins
from rdmcvx.sdp import Status, UserSolver
from rdmcvx.systems import System

logger = logging.getLogger(__name__)

# A solve often ends just short of a tight tolerance, which does no harm. It is far from it only if the gap exceeds
# both this multiple of the tolerance and the library's default tolerance.
_FAR_FROM_TOLERANCE = 100
_HARMLESS_GAP = 1e-6


class _ModelWithSettings(NamedTuple):
    """A model, whose compiled constraints the next call can use, and the settings that made it."""

    model: Model
    conditions: Conditions
    spin_mode: str


class CASSolver:
    """A solver for the active space of PySCF's CASCI and CASSCF. Use it as `mc.fcisolver = CASSolver()`.

    PySCF's "CI vector" is then a `Result`. The total spin is half the excess of spin-up electrons. The methods accept
    and ignore the further arguments that PySCF passes.

    Args:
        conditions: The conditions of the model.
        spin_mode: "highest-weight" gives the member with PySCF's $S_z$. "ensemble" is cheaper and looser, and has no
            spin density.
        solver: As for `Model.solve`.
        tol: The absolute error allowed in the energy.

    Attributes:
        converged: Whether the last solve was optimal.
        spin: If set, $2 S_z$, in place of the split of the electrons that PySCF passes.
        orbsym: The orbitals' irreps, which PySCF sets. They reduce the problem.
        wfnsym: Set by PySCF, and ignored: the energy bounds the lowest state of any irrep.
        nroots: It must stay 1.

    Example:
        >>> import rdmcvx as rc
        >>> from pyscf import gto, mcscf, scf
        >>> field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)).run()
        >>> casci = mcscf.CASCI(field, 2, 2)
        >>> casci.fcisolver = rc.CASSolver()
        >>> print(f"{casci.run().e_tot:.5f}")
        -1.13728
    """

    def __init__(
        self,
        conditions: Conditions = ("P", "Q", "G"),
        *,
        spin_mode: str = "highest-weight",
        solver: str | UserSolver = "auto",
        tol: float = 1e-8,
    ) -> None:
        self.conditions = conditions
        self.spin_mode = spin_mode
        self.solver = solver
        self.tol = tol
        # PySCF reads and sets these.
        self.orbsym: Sequence[int] | None = None
        self.wfnsym: int | str | None = None
        self.spin: int | None = None
        self.nroots = 1
        self.converged = False
        self._last: _ModelWithSettings | None = None

    def kernel(
        self,
        h1: ArrayLike,
        eri: ArrayLike,
        norb: int,
        nelec: Electrons,
        ci0: object = None,
        ecore: float = 0,
        **_: object,
    ) -> tuple[float, Result]:
        """Solve the active space. PySCF's `tol` and `max_cycle` belong to its Davidson solver, and are ignored.

        Args:
            h1: The one-electron integrals, as for `from_integrals`.
            eri: The two-electron integrals, likewise.
            norb: The number of orbitals. That of `h1` is used.
            nelec: The number of electrons, or the numbers up and down.
            ci0: An earlier `Result` to start from. Anything else is ignored.
            ecore: The constant energy.

        Returns:
            The energy and the result.

        Raises:
            InputError: If `nroots` is not 1, the spin is impossible, or the integrals are bad.
        """
        if self.nroots != 1:
            raise InputError(f"v2DM gives only the lowest state of a spin, so nroots must be 1, not {self.nroots}")
        system = active_system(h1, eri, electrons_by_spin(nelec, self.spin), ecore, self.orbsym)
        current = self._model_of(system)
        result = current.model.solve(self.solver, tol=self.tol, start=ci0 if isinstance(ci0, Result) else None)
        if result.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        logger.info("the active space has the energy %.10f (%s)", result.energy, result.status)
        self._last = current
        self.converged = result.status == Status.OPTIMAL
        gap = abs(result.energy - result.lower_bound)
        if not gap <= max(_FAR_FROM_TOLERANCE * self.tol, _HARMLESS_GAP):  # NaN too
            warn(f"the active-space problem ended as {result.status}, far from its tolerance")
        return result.energy, result

    def approx_kernel(
        self,
        h1: ArrayLike,
        eri: ArrayLike,
        norb: int,
        nelec: Electrons,
        ci0: object = None,
        ecore: float = 0,
        **_: object,
    ) -> tuple[float, Result]:
        """CASSCF's inner step. It is a whole solve, since a rough one would spoil the orbital gradient.

        Args:
            h1: As for `kernel`.
            eri: As for `kernel`.
            norb: As for `kernel`.
            nelec: As for `kernel`.
            ci0: The `Result` to start from.
            ecore: As for `kernel`.

        Returns:
            The energy and the result.

        Raises:
            InputError: As for `kernel`.
        """
        return self.kernel(h1, eri, norb, nelec, ci0, ecore)

    def make_rdm1(self, result: Result, *_: object, **__: object) -> np.ndarray:
        """The 1-RDM, summed over spin.

        Args:
            result: What `kernel` returned.

        Returns:
            `result.rdm1()`.
        """
        return result.rdm1()

    def make_rdm2(self, result: Result, *_: object, **__: object) -> np.ndarray:
        """The 2-RDM, summed over spins.

        Args:
            result: What `kernel` returned.

        Returns:
            `result.rdm2()`, which is in PySCF's convention.
        """
        return result.rdm2()

    def make_rdm12(self, result: Result, *_: object, **__: object) -> tuple[np.ndarray, np.ndarray]:
        """Both density matrices, summed over spins.

        Args:
            result: What `kernel` returned.

        Returns:
            The 1-RDM and the 2-RDM.
        """
        return result.rdm1(), result.rdm2()

    def make_rdm1s(self, result: Result, *_: object, **__: object) -> tuple[np.ndarray, ...]:
        """The 1-RDM of each spin.

        Args:
            result: What `kernel` returned.

        Returns:
            (up, down).
        """
        rdm1 = result.rdm1(spin_orbital=True)
        return tuple(rdm1[s::2, s::2].copy() for s in pyscf_spins(result.system))

    def make_rdm12s(self, result: Result, *_: object, **__: object) -> tuple[tuple[np.ndarray, ...], ...]:
        """Both density matrices by spin.

        Args:
            result: What `kernel` returned.

        Returns:
            The 1-RDMs (up, down), and the 2-RDMs (up-up, up-down, down-down).
        """
        rdm2 = result.rdm2(spin_orbital=True)
        up, down = pyscf_spins(result.system)
        by_spins = tuple(rdm2[s::2, s::2, t::2, t::2].copy() for s, t in ((up, up), (up, down), (down, down)))
        return self.make_rdm1s(result), by_spins

    def spin_square(self, result: Result, *_: object, **__: object) -> tuple[float, float]:
        r"""The total spin.

        Args:
            result: What `kernel` returned.

        Returns:
            $\langle S^2 \rangle$, and the multiplicity $2 S + 1$.
        """
        square = spin_squared(result)
        return square, math.sqrt(max(4 * square + 1, 0))

    def _model_of(self, system: System) -> _ModelWithSettings:
        """The model of a system. Unless the settings have changed, it shares the last one's compiled constraints."""
        # A list is copied, or a change to it could not be noticed.
        conditions = list(self.conditions) if isinstance(self.conditions, list) else self.conditions
        if self._last and (self._last.conditions, self._last.spin_mode) == (conditions, self.spin_mode):
            model = self._last.model.with_system(system)
        else:
            model = Model(system, self.conditions, spin_mode=self.spin_mode)
        return _ModelWithSettings(model, conditions, self.spin_mode)
