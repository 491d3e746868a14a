"""What a solver found, in the user's terms."""

from __future__ import annotations

import html
import warnings
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.algebra import Operator
from rdmcvx.algebra.expansion import expand
from rdmcvx.compiler.densities import DensityMatrices
from rdmcvx.errors import InputError
from rdmcvx.exact import default_spin
from rdmcvx.exact.trial_states import lowest_trial
from rdmcvx.model.conflicts import Conflict, find_conflict
from rdmcvx.sdp import Iteration, Solution
from rdmcvx.systems import System, data_of

if TYPE_CHECKING:
    from rdmcvx.model.model import Model


def html_table(rows: dict[str, object]) -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    cells = (cell("th", html.escape(name)) + cell("td", html.escape(str(value))) for name, value in rows.items())
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


class SavedResult:
    """The part of a result that a file holds: all but the model itself.

    `status` is "optimal" only if `energy` is within the tolerance of the optimum. `lower_bound` holds whatever the
    status. The density matrices are averaged over the symmetry group that the model used.

    If the status is "infeasible", `conflict` names conditions that no state obeys together, and there are no density
    matrices. `note` says what limits the result's meaning, such as a spin that was only a default; it is often empty.
    """

    system: System
    description: str
    energy: float
    lower_bound: float
    status: str
    solver: str
    choice: str
    iterations: int
    primal_residual: float
    dual_residual: float
    history: tuple[Iteration, ...]
    timings: dict[str, float]
    blocks: dict[str, np.ndarray]
    duals: dict[str, np.ndarray]
    conflict: tuple[str, ...]
    note: str
    _stored_densities: DensityMatrices

    @property
    def seconds(self) -> float:
        return sum(self.timings.values())

    def rdm1(self, spin_orbital: bool = False) -> np.ndarray:
        """rdm1[p, q] = <a+_q a_p> in the system's basis, summed over spin unless `spin_orbital`."""
        return self._densities.dense(1, spin_orbital).T

    def rdm2(self, spin_orbital: bool = False) -> np.ndarray:
        """rdm2[p, q, r, s] = <a+_p a+_r a_s a_q>, PySCF's convention, summed over spins unless `spin_orbital`."""
        return self._densities.dense(2, spin_orbital)

    def expectation(self, operator: Operator) -> float:
        """<operator>, for one- and two-body terms."""
        return self._densities.average(expand(operator, data_of(self.system).space))

    @property
    def _has_state(self) -> bool:
        return self.status not in ("infeasible", "unbounded")

    def _require_state(self) -> None:
        if not self._has_state:
            cause = f": no state obeys all of {', '.join(self.conflict)}" if self.conflict else ""
            raise InputError(f"the model is {self.status}, so it has no density matrices or observables{cause}")

    @property
    def _densities(self) -> DensityMatrices:
        self._require_state()
        return self._stored_densities

    def __repr__(self) -> str:
        return "\n".join(f"{name:<12} {value}" for name, value in self._lines().items())

    def _repr_html_(self) -> str:
        return html_table(self._lines())

    def _lines(self) -> dict[str, object]:
        lines: dict[str, object] = {"model": self.description, "status": self.status}
        if self.status != "infeasible":
            lines |= {"energy": f"{self.energy:.9f}", "lower bound": f"{self.lower_bound:.9f}"}
        if self.conflict:
            lines["conflict"] = ", ".join(self.conflict)
        if self.note:
            lines["note"] = self.note
        return lines | {
            "solver": f"{self.solver} (auto: {self.choice})" if self.choice else self.solver,
            "iterations": self.iterations,
            "residuals": f"{self.primal_residual:.1e} primal, {self.dual_residual:.1e} dual",
            "seconds": ", ".join(f"{seconds:.2f} to {step}" for step, seconds in self.timings.items()),
        }


class Result(SavedResult):
    """The outcome of solving `model`."""

    def __init__(self, model: Model, solution: Solution, compile_seconds: float | None = None) -> None:
        self.model, self.system, self.description, self._solution = model, model.system, repr(model), solution
        self.energy, self.lower_bound, self.status = solution.energy, solution.lower_bound, solution.status
        if self.status == "infeasible":
            self.energy = np.nan
        self.solver, self.choice, self.iterations = solution.solver, solution.choice, solution.iterations
        self.primal_residual, self.dual_residual = solution.primal_residual, solution.dual_residual
        self.history = solution.history
        compile_seconds = model._compile_seconds if compile_seconds is None else compile_seconds
        self.timings = {"compile": compile_seconds, "solve": solution.seconds}

    @property
    def conflict(self) -> tuple[str, ...]:  # type: ignore[override]
        """The names of conditions that contradict each other, if the model is infeasible."""
        return self._conflict.names

    @property
    def note(self) -> str:  # type: ignore[override]
        """What limits the meaning of the result, or nothing."""
        remarks = []
        if default_spin.applies(self.system, self.model._declared_spin):
            remarks += [default_spin.restriction(self.system, "the bound"), self._lower_state]
        if not self._conflict.is_minimal:
            remarks.append("fewer conditions than those named may already be in conflict")
        return "; ".join(filter(None, remarks))

    @cached_property
    def blocks(self) -> dict[str, np.ndarray]:  # type: ignore[override]
        """The constraint blocks by name: matrices, or vectors for linear inequalities."""
        program = self.model.program
        return self._by_name(program.constant + program.apply(self._solution.y))

    @cached_property
    def duals(self) -> dict[str, np.ndarray]:  # type: ignore[override]
        """The Lagrange multiplier of each block. It is zero where the block does not hold the energy up."""
        return self._by_name(self._solution.dual)

    def active(self) -> dict[str, float]:
        """The conditions that hold the energy up, each with the trace of its multipliers, largest first.

        That trace is the rate at which the energy would fall if the condition were relaxed by a multiple of the unit
        matrix. A condition counts if in some direction its multiplier outweighs its slack, in units of the largest.
        """
        traces: dict[str, float] = {}
        directions = []
        for block in self.model.program.blocks:
            dual, slack = self.duals[block.name], self.blocks[block.name]
            if not block.diagonal:
                dual, vectors = np.linalg.eigh(dual)
                slack = np.einsum("in,in->n", vectors, slack @ vectors)
            traces[block.group] = traces.get(block.group, 0.0) + float(dual.sum())
            directions.append((block.group, dual, slack))
        unit = max((dual.max() for _, dual, _ in directions), default=0.0)
        names = {group for group, dual, slack in directions if (dual > unit * np.maximum(slack, 1e-6)).any()}
        return {name: traces[name] for name in sorted(names, key=lambda name: -traces[name])}

    def expectation(self, operator: Operator) -> float:
        """<operator>, for any operator whose moments the model has."""
        self._require_state()
        row, constant = self.model._compiled.row(expand(operator, data_of(self.system).space))
        return float(row @ self._solution.y + constant)

    @cached_property
    def _stored_densities(self) -> DensityMatrices:  # type: ignore[override]
        return DensityMatrices.of(self.model._compiled.variables, self.model._compiled.point(self._solution.y))

    def _diagnosed(self, time_limit: float | None = None, extended: bool = False) -> Result:
        """Look for the conflict within what is left of the time limit, and warn of a lower state of another spin.

        `extended` says that the problem had constraints beyond the model's.
        """
        if self.status == "infeasible":
            seconds = None if time_limit is None else time_limit - self._solution.seconds
            self._conflict = find_conflict(self.model, self._solution, seconds, extended)
        elif self._lower_state:
            warnings.warn(f"{self.system.name}: {self.note}", stacklevel=3)
        return self

    @cached_property
    def _conflict(self) -> Conflict:
        return find_conflict(self.model, self._solution) if self.status == "infeasible" else Conflict()

    @cached_property
    def _lower_state(self) -> str:
        """The statement that a trial state of another spin lies below the bound, if one does."""
        model = self.model
        comparable = self._has_state and model.angular_momentum is None  # a trial state has no definite L
        if not (comparable and default_spin.applies(self.system, model._declared_spin)):
            return ""
        return default_spin.undercut(self.system, self.lower_bound, lowest_trial(self.system, self.energy))

    def _by_name(self, packed: np.ndarray) -> dict[str, np.ndarray]:
        program = self.model.program
        return {block.name: value for block, value in zip(program.blocks, program.unpack(packed), strict=True)}
