"""The conditions "auto": the library chooses the rows itself, so the model has no program. It has only findings."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rdmcvx import sdp
from rdmcvx.algebra import Operator
from rdmcvx.compiler import DensityMatrices
from rdmcvx.conditions import AUTO
from rdmcvx.errors import InputError
from rdmcvx.model.declaration import Declaration
from rdmcvx.model.local_moments import LocalMoments, Moment, average
from rdmcvx.model.matrices import Multiplier, Slack
from rdmcvx.model.saved_result import ResultData
from rdmcvx.systems import data_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """All that makes a result, however it was obtained. Fields that `SavedResult` has too mean the same.

    Attributes:
        moment: The expectation value of some ladders in the form of `systems.periodic`, or None if it is not known.
            It is asked for any degree while the result lives, and for one and two bodies when that is saved.
        state: Whatever the next solve can start from. Nothing here reads it.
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
    moment: Moment
    blocks: dict[str, Slack] = field(default_factory=dict)
    duals: dict[str, Multiplier] = field(default_factory=dict)
    choice: str = ""
    note: str = ""
    state: object = None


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
    raise InputError(f'the conditions "{AUTO}" cannot be solved yet: use the condition local')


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
            choice=findings.choice,
            iterations=findings.iterations,
            primal_residual=findings.primal_residual,
            dual_residual=findings.dual_residual,
            history=findings.history,
            timings=findings.timings,
            details=self,
        )

    @property
    def blocks(self) -> dict[str, Slack]:
        return self.findings.blocks

    @property
    def duals(self) -> dict[str, Multiplier]:
        return self.findings.duals

    @property
    def note(self) -> str:
        return self.findings.note

    @cached_property
    def densities(self) -> DensityMatrices | LocalMoments:
        system = data_of(self.declaration.system)
        moments = LocalMoments.near_origin(system, self.findings.moment)
        return moments if system.infinite else moments.density_matrices(system.space)

    def expectation(self, operator: Operator) -> float | complex:
        return average(data_of(self.declaration.system), operator, self.findings.moment)

    def active_conditions(self) -> dict[str, float]:
        return {AUTO: sum(map(_trace, self.duals.values()))}


def _trace(dual: Multiplier) -> float:
    if isinstance(dual, sdp.Factor):
        return float((dual.columns**2).sum())
    return float((np.trace(dual) if dual.ndim == 2 else dual.sum()).real)
