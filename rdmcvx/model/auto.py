"""The conditions "auto": the library chooses the rows itself, so the model has no program. It has only findings."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx import sdp
from rdmcvx.algebra import Operator
from rdmcvx.compiler import DensityMatrices
from rdmcvx.conditions import AUTO
from rdmcvx.errors import InputError
from rdmcvx.model.declaration import Declaration
from rdmcvx.model.local_moments import LocalMoments, Moments, average
from rdmcvx.model.matrices import Multiplier, Slack
from rdmcvx.model.saved_result import ResultData
from rdmcvx.systems import data_of
from rdmcvx.systems.infinite.terms import Ladder, scaled
from rdmcvx.systems.periodic import LocalTerm, PeriodicHamiltonian, periodic_form

if TYPE_CHECKING:
    from rdmcvx.growth import Found, Observable

# The search has a solver of its own, which is a form of this method.
_SOLVER = "boundary-point"
# The seconds that it takes if it is given no limit.
_DEFAULT_SECONDS = 60.0
_NO_LIMIT_NOTE = f'"{AUTO}" had no time_limit, and took {_DEFAULT_SECONDS:g} s. More gives a better bound'


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What a search has found, as a result needs it. Fields that `SavedResult` has too mean the same.

    Attributes:
        moments: The expectation values of ladders in the form of `systems.periodic`. They are asked for any degree
            while the result lives, and for one and two bodies when that is saved.
        found: The end of the search, from which a proof is made and a like search takes advice.
        tol: The tolerance that was asked for.
    """

    energy: float
    lower_bound: float
    status: sdp.Status
    solver: str
    iterations: int
    primal_residual: float
    dual_residual: float
    history: tuple[sdp.Iteration, ...]
    timings: dict[str, float]
    moments: Moments
    note: str = ""
    found: Found | None = None
    tol: float = 1e-6


def solve_auto(
    declaration: Declaration, solver: str | sdp.UserSolver, settings: sdp.Settings, start: Findings | None
) -> Findings:
    """Choose rows, and find the best bound that the limits allow. `Model.solve` comes here for the conditions "auto".

    Args:
        declaration: Its `system` is a lattice or a graph, finite or infinite: see `periodic_form(data_of(system))`. It
            has no other condition, and no quantum number but the filling. `symmetry` is as the user chose it.
        solver: As given to `Model.solve`. A name is one of `sdp.SOLVERS`.
        settings: The other arguments of `Model.solve`.
        start: The findings behind the argument `start`, if that came from here. Its system may be another.

    Returns:
        The findings. On an infinite lattice, all energies are for each site.
    """
    began = time.perf_counter()
    lattice = periodic_form(data_of(declaration.system))
    found = _search(declaration, lattice, None, solver, settings, start.found if start else None)
    has_limit = settings.time_limit or settings.max_iterations
    return Findings(
        energy=found.entry.energy,
        lower_bound=found.lower_bound,
        status=found.status,
        solver=_SOLVER,
        iterations=found.history[-1].iteration,
        primal_residual=found.entry.primal_residual,
        dual_residual=found.entry.dual_residual,
        history=found.history,
        timings={"compile": 0.0, "solve": time.perf_counter() - began},
        moments=partial(_moments, found),
        note="" if has_limit else _NO_LIMIT_NOTE,
        found=found,
        tol=settings.tol,
    )


def _moments(found: Found, products: Sequence[tuple[Ladder, ...]]) -> list[complex | None]:
    return found.certificate.program.expectations([[LocalTerm(1.0, ladders)] for ladders in products], found.y)


def observable_minimum(
    declaration: Declaration, terms: Sequence[LocalTerm], highest_energy: float, solver: str, settings: sdp.Settings
) -> float:
    """A lower bound on an observable, given as by `local_terms`, in all states that have at most some energy."""
    from rdmcvx.growth import Observable

    lattice = periodic_form(data_of(declaration.system))
    # Whatever the system neglected may have raised the energy of a state that is meant to count.
    observable = Observable(scaled(terms, lattice.sites), (highest_energy + lattice.neglected) * lattice.sites)
    found = _search(declaration, replace(lattice, neglected=0.0), observable, solver, settings, None)
    if found.status == sdp.Status.INTERRUPTED:
        raise KeyboardInterrupt
    return found.lower_bound


def _search(
    declaration: Declaration,
    lattice: PeriodicHamiltonian,
    observable: Observable | None,
    solver: str | sdp.UserSolver,
    settings: sdp.Settings,
    start: Found | None,
) -> Found:
    from rdmcvx.growth import search, task_for

    if solver not in ("auto", _SOLVER):
        raise InputError(
            f'the conditions "{AUTO}" are solved by "{_SOLVER}" alone: leave the solver out, or choose fixed '
            "conditions, such as local"
        )
    if declaration.symmetry.option not in ("auto", "none"):
        raise InputError(f'the conditions "{AUTO}" take the symmetry "auto" or "none", and no list of names')
    if not (settings.time_limit or settings.max_iterations):
        settings = replace(settings, time_limit=_DEFAULT_SECONDS)
    return search(task_for(lattice, declaration.symmetry.option == "auto", observable), settings, start)


@dataclass(frozen=True, eq=False)
class AutoOutcome:
    """Findings with the declaration that they answer. Like an `Outcome`, it provides the `Details` of a result."""

    declaration: Declaration
    findings: Findings
    conflict: tuple[str, ...] = ()
    lower_state: str = ""

    def result_data(self) -> ResultData:
        findings = self.findings
        return ResultData(
            system=self.declaration.system,
            description=self.declaration.description,
            energy=findings.energy,
            lower_bound=findings.lower_bound,
            status=findings.status,
            solver=findings.solver,
            choice="",
            iterations=findings.iterations,
            primal_residual=findings.primal_residual,
            dual_residual=findings.dual_residual,
            history=findings.history,
            timings=findings.timings,
            details=self,
        )

    @cached_property
    def blocks(self) -> dict[str, Slack]:
        found = self.findings.found
        return dict(found.certificate.program.matrices(found.y)) if found else {}

    @cached_property
    def duals(self) -> dict[str, Multiplier]:
        if self.findings.found is None:
            return {}
        program, factors, *_ = self.findings.found.certificate
        return {name: root @ root.conj().T / program.task.sites for name, root in factors.items()}

    @property
    def note(self) -> str:
        return self.findings.note

    @cached_property
    def densities(self) -> DensityMatrices | LocalMoments:
        system = data_of(self.declaration.system)
        moments = LocalMoments.near_origin(system, self.findings.moments)
        return moments if system.infinite else moments.density_matrices(system.space)

    def expectation(self, operator: Operator) -> float | complex:
        return average(data_of(self.declaration.system), operator, self.findings.moments)

    def active_conditions(self) -> dict[str, float]:
        return {AUTO: sum(float(np.trace(np.asarray(dual)).real) for dual in self.duals.values())}
