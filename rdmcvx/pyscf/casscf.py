"""v2DM as the active-space solver of PySCF's CASCI and CASSCF."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx import sdp
from rdmcvx.conditions import Conditions
from rdmcvx.errors import InputError, finite_number, warn
from rdmcvx.model import Model, Result
from rdmcvx.pyscf import callers, solving
from rdmcvx.pyscf.active_system import Electrons, Labelled, SpinState, active_system, labelled, spin_state
from rdmcvx.pyscf.ci_result import CIResult, start_from
from rdmcvx.pyscf.readers import Readers
from rdmcvx.pyscf.state_symmetry import IrrepRequest, irrep_of_first_determinant, irrep_request
from rdmcvx.pyscf.stream import Log, Stream, log_for
from rdmcvx.systems import Integrals, System, real_integrals

# The function of PySCF that sets `wfnsym` from the mean field.
_LABELLING = "pyscf.mcscf.casci_symm.label_symmetry_"
_LOGGED_FLAGS = (
    *("conditions", "spin_mode", "solver", "tol", "conv_tol", "time_limit", "max_iterations", "max_cycle"),
    *("max_memory", "checkpoint", "threads", "spin", "wfnsym"),
)


class _Compiled(NamedTuple):
    """A model, whose compiled constraints the next call can use, and the `settings` that made it."""

    model: Model
    settings: tuple[object, ...]


class _Request(NamedTuple):
    """The `irrep` that the last call asked for, the `wfnsym` that it came from, and the `space` that it was for."""

    irrep: IrrepRequest
    wfnsym: object
    space: tuple[object, ...]


def _with_leading_molecule(initialise: Callable[..., None]) -> Callable[..., None]:
    """Let the molecule come first, as for PySCF's solvers, although the first parameter is `conditions`."""

    @functools.wraps(initialise)
    def wrapped(self: CASSolver, *arguments: Any, **keywords: Any) -> None:
        first = getattr(arguments[0], "mol", arguments[0]) if arguments else ()  # A mean field has its molecule.
        if first is None or hasattr(first, "intor"):
            initialise(self, *arguments[1:], mol=first, **keywords)
        else:
            initialise(self, *arguments, **keywords)

    return wrapped


class CASSolver(Stream, Readers):
    """A solver for the active space of PySCF's CASCI and CASSCF. Use it as `mc.fcisolver = CASSolver(mol)`.

    PySCF's "CI vector" is then a `Result`. The total spin is half the excess of spin-up electrons, unless `fix_spin_`
    asks for another. Each argument is also an attribute, which may be changed later.

    Args:
        conditions: The conditions of the model. The molecule may come before them.
        spin_mode: "highest-weight" gives the member with PySCF's $S_z$. "ensemble" is cheaper and looser, and has no
            spin density.
        solver: As for `Model.solve`.
        tol: The absolute error allowed in the final energy. CASSCF's earlier solves are as loose as it allows.
        mol: PySCF's molecule. It gives the log, `max_memory`, and the group that a name in `wfnsym` belongs to.
        time_limit: As for `Model.solve`, for each solve.
        max_iterations: Likewise.
        checkpoint: An HDF5 file that each solve is saved to. A solve goes on from it, also at other orbitals.
        threads: As for `Model.solve`.

    Attributes:
        spin: If set, $2 S_z$, in place of the split of the electrons that PySCF passes.
        orbsym: The orbitals' irreps, which PySCF sets. They reduce the problem.
        nroots: It must stay 1.
        conv_tol: PySCF's name for the tolerance. It counts if it is looser than `tol`.
        max_cycle: If set, the most rows of a solve's history.
        max_memory: If set, megabytes. The solver "auto" keeps within them where it can.
        ci: The last result.
        e_tot: Its energy.

    Example:
        >>> import rdmcvx as rc
        >>> from pyscf import gto, mcscf, scf
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", basis="sto-3g", verbose=0)
        >>> casci = mcscf.CASCI(scf.RHF(mol).run(), 2, 2)
        >>> casci.fcisolver = rc.CASSolver(mol)
        >>> print(f"{casci.run().e_tot:.5f}")
        -1.13728
    """

    @_with_leading_molecule
    def __init__(
        self,
        conditions: Conditions = ("P", "Q", "G"),
        *,
        spin_mode: str = "highest-weight",
        solver: str | sdp.UserSolver = "auto",
        tol: float = 1e-8,
        mol: Any = None,
        time_limit: float | None = None,
        max_iterations: int | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        threads: int | None = None,
    ) -> None:
        self.conditions = conditions
        self.spin_mode = spin_mode
        self.solver = solver
        self.tol = tol
        self.mol = mol
        self.time_limit = time_limit
        self.max_iterations = max_iterations
        self.checkpoint = checkpoint
        self.threads = threads
        # PySCF and its users read and set these.
        self.orbsym: Sequence[int] | None = None
        self.wfnsym = None
        self.spin: int | None = None
        self.nroots = 1
        self.conv_tol = 0.0
        self.max_cycle: int | None = None
        self.max_memory: float | None = None
        self.converged = False
        self.ci: Result | None = None
        self.e_tot: float | None = None
        if mol is not None:
            self.set(verbose=mol.verbose, stdout=mol.stdout, max_memory=mol.max_memory)
        self._compiled: _Compiled | None = None
        self._request: _Request | None = None
        self._own_checkpoint: object = None

    @property
    def wfnsym(self) -> int | str | None:
        """The state's irrep, by PySCF's name or number. The bound holds for it, but may be the ground state's."""
        return self._wfnsym

    @wfnsym.setter
    def wfnsym(self, value: int | str | None) -> None:
        self._wfnsym = value
        self._wfnsym_is_typed = value is not None and not callers.is_within(_LABELLING)

    @property
    def converged(self) -> bool:
        """Whether the last solve was optimal to the final tolerance. For an average of states, that of each state."""
        # PySCF's average sets this to True whatever its solvers say.
        parts = getattr(self, "fcisolvers", None)
        return all(getattr(part, "converged", True) for part in parts) if parts else self._converged

    @converged.setter
    def converged(self, value: bool) -> None:
        self._converged = value

    @property
    def nstates(self) -> int:
        """PySCF's other name for `nroots`."""
        return self.nroots

    @nstates.setter
    def nstates(self, value: int) -> None:
        self.nroots = value

    def kernel(
        self,
        h1: ArrayLike,
        eri: ArrayLike,
        norb: int,
        nelec: Electrons,
        ci0: object = None,
        ecore: float = 0,
        **options: Any,
    ) -> tuple[float, Result]:
        """Solve the active space.

        Args:
            h1: The one-electron integrals, as for `from_integrals`.
            eri: The two-electron integrals, likewise.
            norb: The number of orbitals. That of `h1` is used.
            nelec: The number of electrons, or the numbers up and down.
            ci0: An earlier `Result` to start from, or what a chkfile kept of one. The default is the last result.
            ecore: The constant energy.
            **options: `orbsym`, `wfnsym`, `nroots`, `max_memory` and `verbose` stand for the attributes. The others,
                `tol` and `max_cycle` among them, are meant for PySCF's Davidson solver, and are ignored.

        Returns:
            The energy and the result.

        Raises:
            InputError: If `nroots` is not 1, no state has the spin and the irrep, or the integrals are bad.
        """
        return self._solve(real_integrals(h1, eri, ecore), nelec, ci0, options, is_inner_step=False)

    def approx_kernel(
        self,
        h1: ArrayLike,
        eri: ArrayLike,
        norb: int,
        nelec: Electrons,
        ci0: object = None,
        ecore: float = 0,
        **options: Any,
    ) -> tuple[float, Result]:
        """CASSCF's inner step. Anywhere else it is `kernel`.

        Keeping the last density matrices costs CASSCF up to a third more macro-iterations, and saves two or three
        solves in each. So this gives the last result again, until CASSCF has used half of its macro-iterations.

        Args:
            h1: As for `kernel`.
            eri: As for `kernel`.
            norb: As for `kernel`.
            nelec: As for `kernel`.
            ci0: The `Result` to start from.
            ecore: As for `kernel`.
            **options: As for `kernel`.

        Returns:
            The energy and the result.

        Raises:
            InputError: As for `kernel`.
        """
        loop = callers.orbital_loop(self)
        if loop and not loop.is_slow and self.ci:
            return self.ci.energy, self.ci
        return self._solve(real_integrals(h1, eri, ecore), nelec, ci0, options, is_inner_step=True)

    def dump_flags(self, verbose: object = None) -> Self:
        """Write the settings to PySCF's log.

        Args:
            verbose: A level or a logger of PySCF.

        Returns:
            The solver itself.
        """
        log = log_for(self, verbose, callers.calling_method(self))
        log.info("******** %s ********", type(self))
        for name in _LOGGED_FLAGS:
            log.info("%s = %s", name, getattr(self, name))
        return self

    def _solve(
        self, integrals: Integrals, nelec: Electrons, ci0: object, options: dict[str, Any], is_inner_step: bool
    ) -> tuple[float, Result]:
        self.converged = False
        _require_one_root(options.get("nroots") or self.nroots)
        method = callers.calling_method(self)
        loop = callers.orbital_loop(self)
        log = log_for(self, options.get("verbose"), method)
        spin = spin_state(nelec, self.spin, getattr(self, "ss_value", None), integrals.restricted)
        hamiltonian = self._with_labels(integrals, spin, options, method)
        final_tol = max(finite_number("tol", self.tol), finite_number("conv_tol", self.conv_tol or 0))
        tol = solving.tolerance_in(loop, final_tol, is_inner_step)
        result = self._lowest_of_irrep(hamiltonian, spin, self._limits(tol, options), ci0, log)

        is_accurate = solving.is_near_tolerance(result, tol)
        if not is_accurate and not (is_inner_step and loop):
            warn(f"the active-space problem ended as {result.status}, far from its tolerance")
        if not is_accurate and loop:
            solving.withhold_convergence(loop.casscf)
        self.converged = result.status == sdp.Status.OPTIMAL and tol == final_tol
        self.ci = CIResult(result, spin, self.solver, is_accurate)
        self.e_tot = result.energy
        return result.energy, self.ci

    def _limits(self, tol: float, options: dict[str, Any]) -> solving.Limits:
        settings = sdp.Settings(
            tol, self.time_limit, self.max_iterations, checkpoint=self.checkpoint, threads=self.threads
        )
        memory_limits = [limit for limit in (self.max_memory, options.get("max_memory")) if limit is not None]
        return solving.Limits(settings, self.max_cycle, min(memory_limits, default=None))

    def _with_labels(self, integrals: Integrals, spin: SpinState, options: dict[str, Any], method: Any) -> Labelled:
        """The integrals with the orbitals' irreps. It also settles which irrep the state is to have."""
        passed = options.get("wfnsym")
        wfnsym = self.wfnsym if passed is None else passed
        is_typed = self._wfnsym_is_typed or wfnsym is not self.wfnsym
        mol = getattr(method, "mol", self.mol)
        if mol is not None and not mol.symmetry and not is_typed:  # The default is left over from another molecule.
            wfnsym = None
            wants_irrep = False
        else:  # PySCF's own solver always takes one irrep once it has labels of its own.
            wants_irrep = wfnsym is not None or self.orbsym is not None
        candidates = (options.get("orbsym"), self.orbsym, _current_labels(method))
        hamiltonian = labelled(integrals, candidates, spin.up + spin.down, wants_irrep)

        group = mol.groupname if mol is not None and mol.symmetry else ""
        self._request = self._request_for(wfnsym, is_typed, wants_irrep, group, spin, hamiltonian.labels)
        return hamiltonian

    def _request_for(
        self, wfnsym: object, is_typed: bool, wants_irrep: bool, group: str, spin: SpinState, labels: np.ndarray | None
    ) -> _Request:
        """The last request if nothing has changed, since that remembers how much of its irrep has to be imposed."""
        space = (group, spin, None if labels is None else sorted(labels.tolist()))
        last = self._request
        if last and (last.wfnsym, last.space, last.irrep.is_typed) == (wfnsym, space, is_typed):
            return last
        # PySCF sets `wfnsym` only once, so a default may be that of an earlier molecule or spin.
        is_stale = last is not None and last.wfnsym == wfnsym and not is_typed
        chosen = wfnsym
        if labels is not None and wants_irrep and (wfnsym is None or is_stale):
            chosen = irrep_of_first_determinant(labels, spin, group)
        return _Request(irrep_request(chosen, is_typed, group, labels), wfnsym, space)

    def _lowest_of_irrep(
        self, hamiltonian: Labelled, spin: SpinState, limits: solving.Limits, ci0: object, log: Log
    ) -> Result:
        """Solve, and solve again with more of the irrep imposed for as long as the solution has another one."""
        assert self._request
        system = active_system(hamiltonian, spin)
        while True:
            request = self._request.irrep
            model = self._model_of(*request.applied_to(system, hamiltonian), log)
            if self.checkpoint is not None:
                solving.prepare_checkpoint(self.checkpoint, model, is_own=self._own_checkpoint == self.checkpoint)
            result = solving.solve(model, self.solver, limits, start_from(ci0, model) or self.ci, log)
            self._own_checkpoint = self.checkpoint
            tighter = request.tightened_for(result, hamiltonian)
            if tighter is None:
                return result
            self._request = self._request._replace(irrep=tighter)

    def _model_of(self, system: System, irrep: int | None, log: Log) -> Model:
        """The model of a system. Unless the settings have changed, it shares the last one's compiled constraints."""
        # A list is copied, or a change to it could not be noticed.
        conditions = list(self.conditions) if isinstance(self.conditions, list) else self.conditions
        is_unrestricted = isinstance(system.spin, str)  # Then Sz is fixed, and there is no multiplet.
        spin_mode = "ensemble" if is_unrestricted and self.spin_mode == "highest-weight" else self.spin_mode
        settings = (conditions, spin_mode, irrep)
        if self._compiled and self._compiled.settings == settings:
            model = self._compiled.model.with_system(system)
        else:
            # The response to a change of the integrals would break particle-hole symmetry.
            model = Model(system, self.conditions, spin_mode=spin_mode, irrep=irrep, symmetry="no-particle-hole")
            if model.irrep:
                log.note("v2DM: the bound holds for irrep %s, but may be as low as the ground state's", model.irrep)
        self._compiled = _Compiled(model, settings)
        return model


def _require_one_root(roots: object) -> None:
    if roots != 1:
        raise InputError(
            f"v2DM gives only the lowest state of a spin and an irrep, so nroots must be 1, not {roots}: to average "
            "states that differ in those, give state_average_mix_ one solver for each"
        )


def _current_labels(method: Any) -> object:
    """The irreps of the active orbitals that a CASCI or CASSCF object holds now, if it has any."""
    labels = getattr(getattr(method, "mo_coeff", None), "orbsym", None)
    return None if labels is None else labels[method.ncore : method.ncore + method.ncas]
