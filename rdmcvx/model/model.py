"""A system with conditions: the object that users compile, inspect and solve."""

from __future__ import annotations

import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from rdmcvx import sdp
from rdmcvx.algebra import Condition, Operator, Positive, Value
from rdmcvx.algebra.expansion import expand
from rdmcvx.algebra.values import Comparison
from rdmcvx.compiler.assembly import Compiled, compile_conditions
from rdmcvx.compiler.charges import faithful_subgroup, hamiltonian_group
from rdmcvx.compiler.invariance import all_fixed
from rdmcvx.conditions.catalogue import Conditions, resolve, snapshot
from rdmcvx.conditions.cuts import Cuts
from rdmcvx.conditions.state import quantum_numbers
from rdmcvx.errors import InputError, unknown
from rdmcvx.model.cutting_planes import solve_with_cuts
from rdmcvx.model.result import Result, html_table
from rdmcvx.model.summary import Summary, summarise
from rdmcvx.sdp.program import Program
from rdmcvx.symmetry.group import Group
from rdmcvx.systems import System, data_of

if TYPE_CHECKING:
    import cvxpy


class Model:
    """The lowest energy of `system` over the density matrices that satisfy `conditions`.

    A condition is a `Condition`, `Cuts`, a name from the catalogue, a function of the system that returns
    conditions, or a list of these. `spin` is a total spin or "free", and defaults to the system's. `spin_mode` is
    "ensemble" or "highest-weight". `symmetry` is "auto", "none", or names among "spin", "sz" and the system's
    symmetries; it changes the cost of solving, not the optimum.
    """

    def __init__(
        self,
        system: System,
        conditions: Conditions = ("P", "Q", "G"),
        *,
        spin: float | str | None = None,
        spin_mode: str = "ensemble",
        angular_momentum: int | None = None,
        symmetry: str | Iterable[str] = "auto",
    ) -> None:
        if not isinstance(system, System):
            raise InputError(f"a model needs a System, such as hubbard(...) returns, not {type(system).__name__}")
        self.system, self.spin_mode, self.angular_momentum = system, spin_mode, angular_momentum
        self.spin = system.spin if spin is None else data_of(system).checked_spin(spin)
        self.symmetry = _symmetry_choice(symmetry, system)
        self._declared: list[Conditions] = [snapshot(conditions)]
        self._declared_spin = spin
        self._resolved = resolve(self._declared, system)
        self._cuts = [item for item in self._resolved if isinstance(item, Cuts)]
        if not (listed := [item for item in self._resolved if isinstance(item, Condition)]):
            raise InputError("a model needs at least one condition: the usual ones are P, Q and G")
        state = quantum_numbers(system, self.spin, spin_mode, angular_momentum)
        self._all_conditions = with_names([*state, *listed])
        self.conditions = tuple(self._all_conditions[len(state) :])
        self._compile_seconds = 0.0

    @cached_property
    def program(self) -> Program:
        """The symmetry-reduced conic problem. It is compiled on first use."""
        started = time.perf_counter()
        program = self._compiled.program(data_of(self.system).expansion, data_of(self.system).energy_error)
        self._compile_seconds += time.perf_counter() - started
        return program

    def solve(
        self,
        solver: str | Callable = "auto",
        *,
        tol: float = 1e-6,
        time_limit: float | None = None,
        max_iterations: int | None = None,
        callback: Callable | None = None,
        checkpoint: str | os.PathLike | None = None,
        threads: int | None = None,
        start: Result | None = None,
    ) -> Result:
        """Minimise the energy to within `tol`. `start` is the result of a similar model, to warm-start from."""
        settings = sdp.Settings(
            tol=tol,
            time_limit=time_limit,
            max_iterations=max_iterations,
            callback=callback,
            checkpoint=checkpoint,
            threads=threads,
        )
        if isinstance(solver, str) and solver not in sdp.SOLVERS:
            raise unknown("solver", solver, sdp.SOLVERS)
        if start is not None and not isinstance(start, Result):
            raise InputError(f"start must be a Result, not {type(start).__name__}")
        if self._cuts:
            return solve_with_cuts(self, self._cuts, solver, settings, start)._diagnosed(time_limit)
        return self._solve_once(solver, settings, start)._diagnosed(time_limit)

    def inspect(self) -> Summary:
        """The variables, blocks, symmetry and expected cost, without solving."""
        return summarise(self)

    def to_cvxpy(self) -> cvxpy.Problem:
        """An ordinary `cvxpy.Problem` with two more attributes.

        `blocks` maps names to matrix expressions, and `expectation(operator)` gives a scalar expression. Solve it, or a
        new problem made from its parts, and pass that to `from_cvxpy`.
        """
        from rdmcvx.sdp.adapters.cvxpy_backend import licensed_problem

        problem: Any = licensed_problem(self._lowered.problem.objective, self._lowered.problem.constraints)
        problem.blocks, problem.expectation = dict(self._lowered.blocks), self._cvxpy_expectation
        return problem

    def from_cvxpy(self, problem: cvxpy.Problem, *, tol: float = 1e-6) -> Result:
        """The result of a solved problem that was made from this model's `to_cvxpy()`."""
        return Result(self, self._lowered.solution(problem, tol))._diagnosed(extended=True)

    def with_conditions(self, conditions: Conditions) -> Model:
        """The same model with more conditions."""
        added = snapshot(conditions)
        return self._copy(self.system, [self._resolved, added], [*self._declared, added])

    def with_system(self, system: System) -> Model:
        """The same conditions on another system. If only the Hamiltonian differs, nothing is compiled again."""
        model = self._copy(system, self._declared, self._declared)
        if "_compiled" in vars(self) and self._shares_constraints(model):
            vars(model)["_compiled"] = self._compiled
        return model

    def __repr__(self) -> str:
        spin = self.spin if isinstance(self.spin, str) else f"{self.spin:g}"
        return f"{self.system}; conditions {self._names()}; spin {spin}"

    def _repr_html_(self) -> str:
        rows: dict[str, object] = {"system": self.system, "conditions": self._names(), "spin": self.spin}
        return html_table(rows | {"angular momentum": self.angular_momentum, "symmetry": self.symmetry})

    def _names(self) -> str:
        return ", ".join(dict.fromkeys([*(c.name for c in self.conditions), *(cuts.name for cuts in self._cuts)]))

    def _solve_once(self, solver: str | Callable, settings: sdp.Settings, start: Result | None) -> Result:
        return Result(self, sdp.solve(self.program, solver, settings, start._solution if start else None))

    def _resolve(self, conditions: Conditions) -> list[Condition | Cuts]:
        return resolve(conditions, self.system)

    def _with_cuts(self, cuts: list[Condition]) -> Model:
        """Cuts belong to one system, so they are not among the conditions that `with_system` carries over."""
        model = self._copy(self.system, [self._resolved, cuts], self._declared)
        linear = [cut for cut in cuts if isinstance(cut, Comparison) and not cut.equal and not cut._value._unknowns]
        if len(linear) == len(cuts) and all(
            a.name == b.name for a, b in zip(self.conditions, model.conditions, strict=False)
        ):
            vars(model)["_compiled"] = self._compiled.with_orbits(linear)
        return model

    def _copy(self, system: System, conditions: Conditions, declared: list[Conditions]) -> Model:
        model = Model(
            system,
            conditions,
            spin=self._declared_spin,
            spin_mode=self.spin_mode,
            angular_momentum=self.angular_momentum,
            symmetry=self.symmetry,
        )
        model._declared = declared
        return model

    def _shares_constraints(self, other: Model) -> bool:
        def key(model: Model) -> tuple:
            rotations = [] if self.angular_momentum is None else [model._rotation_generators()]
            return (
                data_of(model.system).space,
                model.system.electrons,
                model.system.sz,
                model.spin,
                model._resolved,
                rotations,
            )

        has_orbits = self._cuts or any(condition._whole_orbit for condition in self.conditions)
        if has_orbits and not self._compiled.plan.whole.equals(other._whole_group):
            return False
        group = self._compiled.plan.group
        return key(self) == key(other) and faithful_subgroup(group, other.system) is group

    def _rotation_generators(self) -> list[list]:
        matrices = [
            m for symmetry in self.system.symmetries if symmetry._kind == "rotation" for m in symmetry._matrices
        ]
        return [matrix.toarray().round(10).tolist() for matrix in matrices]

    @cached_property
    def _whole_group(self) -> Group:
        return hamiltonian_group(self.system)

    @cached_property
    def _group(self) -> Group:
        """The symmetries of the Hamiltonian that `symmetry` allows."""
        if self.symmetry == "auto":
            return self._whole_group
        return self._whole_group.named(() if self.symmetry == "none" else self.symmetry)

    @cached_property
    def _compiled(self) -> Compiled:
        return compile_conditions(self._group, self.system.electrons, self._all_conditions, self._whole_group)

    @cached_property
    def _lowered(self) -> Any:
        from rdmcvx.sdp.adapters.cvxpy_backend import lower

        return lower(self.program)

    def _cvxpy_expectation(self, operator: Operator, *, averaged: bool = False) -> cvxpy.Expression:
        """<operator> as a CVXPY expression. With `averaged`, its mean over the symmetry group in use."""
        row, constant = self._compiled.row(expand(operator, data_of(self.system).space))
        group, fixed = self._compiled.plan.group, all_fixed([Value(operator)], data_of(self.system).space)
        if not averaged and group.subgroup(fixed, fixed) is not group:
            raise InputError(
                "the operator is not invariant under the model's symmetry, so a constraint on it would bind all its "
                "images too: pass averaged=True to accept that, or build the model with symmetry='none'"
            )
        return (row @ self._lowered.y if len(row) else 0 * self._lowered.problem.objective.expr) + constant


def _symmetry_choice(symmetry: str | Iterable[str], system: System) -> str | tuple[str, ...]:
    if not isinstance(symmetry, Iterable) or isinstance(symmetry, Mapping):
        raise InputError(f"symmetry must be 'auto', 'none' or a list of names, not {symmetry!r}")
    names = tuple(name.strip() for name in symmetry.split(",")) if isinstance(symmetry, str) else tuple(symmetry)
    if names in (("auto",), ("none",)):
        return names[0]
    known = list(dict.fromkeys(["spin", "sz", *(declared.name for declared in system.symmetries)]))
    for name in names:
        if name not in known:
            raise unknown("symmetry", name, known if len(names) > 1 else ["auto", "none", *known])
    return names


def with_names(conditions: list[Condition]) -> list[Condition]:
    """Every condition named, and no two matrix conditions alike. Inequalities of one name share a block."""
    taken = Counter(condition.name for condition in conditions if not isinstance(condition, Positive))
    named = []
    for condition in conditions:
        name = condition.name or "condition"
        if isinstance(condition, Positive) or not condition.name:
            taken[name] += 1
            if taken[name] > 1 or not condition.name:
                name += f" {taken[name]}"
        named.append(condition if name == condition.name else condition.named(name))
    return named
