"""The public `Model` and `Result`. Each refers to the other, so they share this module. The work is done elsewhere."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from rdmcvx import sdp
from rdmcvx.algebra import Condition, Operator
from rdmcvx.conditions import AUTO, Conditions
from rdmcvx.errors import InputError, unknown
from rdmcvx.model.auto import AutoOutcome, Findings, solve_auto
from rdmcvx.model.cutting_planes import solve_with_cuts
from rdmcvx.model.cvxpy_form import cvxpy_problem
from rdmcvx.model.declaration import ModelOptions, declare
from rdmcvx.model.layout import html_table
from rdmcvx.model.outcome import Outcome, solve_once
from rdmcvx.model.relaxation import Relaxation
from rdmcvx.model.saved_result import SavedResult, require_state
from rdmcvx.model.summary import Summary, summarise
from rdmcvx.sdp import Program
from rdmcvx.systems import System, data_of

if TYPE_CHECKING:
    import cvxpy


class _Default(tuple[str, ...]):
    """Tells the default conditions from the same names that a user has given."""


_STANDARD = _Default(("P", "Q", "G"))


class Model:
    r"""The lowest energy of a system over the density matrices that satisfy some conditions.

    $$\min_\Gamma \mathrm{Tr}\, H \Gamma \quad \text{subject to the conditions on } \Gamma$$

    If the conditions hold for every state, that minimum is a lower bound on the ground-state energy. Building a model
    only checks its arguments: it is compiled when it is first solved or inspected.

    Args:
        system: The Hamiltonian, its orbitals and its electrons.
        conditions: A `Condition`, `Cuts`, names from the catalogue such as "P,Q,G", a function of the system that
            returns conditions, or a list of any of these. Or "auto" alone, with which the library chooses the rows on
            a lattice. That is the default on an infinite one.
        spin: A total spin, or "free". The default is the system's.
        spin_mode: "ensemble" for the average over a multiplet, or "highest-weight" for its member with $S_z = S$.
        angular_momentum: The total $L$ of an atom, or $\Lambda = |L_z|$ about the axis of a linear molecule. By default
            it is free.
        irrep: The state's irrep of the point group: a name such as "B1", a number as in the orbitals' labels, or
            "free". The default is free, unless an FCIDUMP has an ISYM above 1. The bound then holds for that irrep,
            but may be as low as the ground state's.
        quantum_numbers: The values of generators that the system declares, by name: the charge of a `Symmetry.u1`, or
            the total $J$ of a `Symmetry.su2`. With "z" after the latter's name, its $J_z$.
        symmetry: "auto", "none", or names among "spin", "sz", "automorphisms", "particle-hole" and the system's
            symmetries. Names with "no-" in front mean all but those. It changes the cost of solving, not the optimum.

    Raises:
        InputError: If a name is unknown, there is no condition, or the system cannot have these quantum numbers.

    Example:
        >>> import rdmcvx as rc
        >>> rc.Model(rc.hubbard(4, electrons=4, U=4), "P,Q,G", spin=0).spin
        0.0
    """

    def __init__(
        self,
        system: System,
        conditions: Conditions = _STANDARD,
        *,
        spin: float | str | None = None,
        spin_mode: str = "ensemble",
        angular_momentum: int | None = None,
        irrep: str | int | None = None,
        quantum_numbers: Mapping[str, float] | None = None,
        symmetry: str | Iterable[str] = "auto",
    ) -> None:
        if conditions is _STANDARD and isinstance(system, System) and data_of(system).infinite:
            conditions = AUTO
        options = ModelOptions(spin, spin_mode, angular_momentum, symmetry, irrep, quantum_numbers)
        self._relaxation = Relaxation(declare(system, conditions, options))

    @property
    def system(self) -> System:
        """The system whose energy is minimised."""
        return self._relaxation.system

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The conditions that the arguments stand for, with the names that label their blocks."""
        return self._relaxation.declaration.conditions

    @property
    def spin(self) -> float | str:
        """The total spin that is imposed, or "free"."""
        return self._relaxation.declaration.spin

    @property
    def spin_mode(self) -> str:
        """How the total spin is imposed: "ensemble" or "highest-weight"."""
        return self._relaxation.declaration.options.spin_mode

    @property
    def angular_momentum(self) -> int | None:
        """The angular momentum that was asked for, if any."""
        return self._relaxation.declaration.options.angular_momentum

    @property
    def irrep(self) -> str | None:
        """The name of the irrep that is imposed, or its number as text if it has no name. None if it is free."""
        irrep = self._relaxation.declaration.spatial.irrep
        return irrep.name if irrep else None

    @property
    def quantum_numbers(self) -> dict[str, float]:
        """The values of declared generators that are imposed, by name."""
        return dict(self._relaxation.declaration.options.quantum_numbers or {})

    @property
    def symmetry(self) -> str | Iterable[str]:
        """The symmetries that may be used: "auto", "none", or a tuple of names."""
        return self._relaxation.declaration.options.symmetry

    @property
    def program(self) -> Program:
        """The symmetry-reduced conic problem. It is compiled on first use."""
        return self._relaxation.program

    def solve(
        self,
        solver: str | sdp.UserSolver = "auto",
        *,
        tol: float = 1e-6,
        time_limit: float | None = None,
        max_iterations: int | None = None,
        callback: Callable[[sdp.Iteration], object] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        threads: int | None = None,
        start: Result | None = None,
    ) -> Result:
        """Minimise the energy. A run that stops early, by a limit or by Ctrl-C, still gives a valid lower bound.

        Args:
            solver: "auto", "interior-point", "boundary-point", "low-rank", "primal-dual-cg", "potential-reduction",
                "scs", "clarabel", "mosek", or a function `(program, settings) -> (y, dual)` of your own.
            tol: The absolute error allowed in the energy.
            time_limit: Seconds of wall time, from the end of compiling.
            max_iterations: The most iterations of this call.
            callback: Called with each entry of the history as it is made. Returning True stops the run.
            checkpoint: An HDF5 file that the run is saved to, and resumed from if it exists.
            threads: The number of threads. The default is what the environment allows BLAS.
            start: The result of a similar model, to warm-start from.

        Returns:
            The result. Its `status` says whether the tolerance was reached.

        Raises:
            InputError: If a setting is invalid, a condition cannot be compiled, or the model does not fit in memory.

        Warns:
            UserWarning: If the spin was only a default, and a state of another spin is found to lie lower.

        Example:
            >>> import rdmcvx as rc
            >>> result = rc.Model(rc.hubbard(2, electrons=2, U=3)).solve()
            >>> print(result.status, round(result.lower_bound, 4))
            optimal -1.0
        """
        settings = sdp.Settings(
            tol=tol,
            time_limit=time_limit,
            max_iterations=max_iterations,
            callback=callback,
            checkpoint=checkpoint,
            threads=threads,
        )
        result = solve_silently(self, solver, settings, start)
        _diagnose(result)
        return result

    def inspect(self) -> Summary:
        """Compile the model and describe it, without solving.

        Returns:
            The variables, the blocks, the symmetry and the expected cost. Print it for a table.

        Raises:
            InputError: If a condition cannot be compiled, or the model does not fit in memory.

        Example:
            >>> import rdmcvx as rc
            >>> rc.Model(rc.hubbard(3, electrons=3, U=4), "P", symmetry="none").inspect().blocks
            {'P': [15]}
        """
        return summarise(self._relaxation)

    def to_cvxpy(self) -> cvxpy.Problem:
        """The model as an ordinary CVXPY problem. Solve it, or one made from its parts, and pass that to `from_cvxpy`.

        Constraints that are added need not keep a symmetry that was only found, so none of those reduces this problem.

        Returns:
            A `cvxpy.Problem` with two more attributes. `blocks` maps names to matrix expressions.
            `expectation(operator, averaged=False)` gives the real part as a scalar expression. It refuses an operator
            that breaks the symmetry in use, unless `averaged` accepts its mean over the group.

        Example:
            >>> import cvxpy as cp
            >>> import rdmcvx as rc
            >>> model = rc.Model(rc.hubbard(2, electrons=2, U=3))
            >>> base = model.to_cvxpy()
            >>> doubles = sum(rc.number(i, rc.UP) * rc.number(i, rc.DOWN) for i in range(2))
            >>> problem = cp.Problem(base.objective, [*base.constraints, base.expectation(doubles) >= 0.5])
            >>> _ = problem.solve("CLARABEL")
            >>> round(model.from_cvxpy(problem).energy, 4)
            -0.5
        """
        return cvxpy_problem(self._relaxation.as_declared)

    def from_cvxpy(self, problem: cvxpy.Problem, *, tol: float = 1e-6) -> Result:
        """Certify what CVXPY found, and read it as a result.

        Args:
            problem: A solved problem that was made from this model's `to_cvxpy()`.
            tol: The absolute error in the energy within which the status is "optimal".

        Returns:
            The result, whose lower bound takes the added constraints into account.

        Raises:
            InputError: If the problem has not been solved, or does not come from this model.
        """
        from rdmcvx.sdp import cvxpy_interface

        relaxation = self._relaxation.as_declared
        solution = cvxpy_interface.from_cvxpy(relaxation.in_cvxpy, problem, tol)
        result = Result(
            self, Outcome(relaxation, solution, relaxation.compile_seconds, extended_in_cvxpy=True, tol=tol)
        )
        _diagnose(result)
        return result

    def with_conditions(self, conditions: Conditions) -> Model:
        """The same model with more conditions.

        Args:
            conditions: What to add, in any form that `Model` takes.

        Returns:
            A new model.

        Raises:
            InputError: If a condition is unknown, or does not apply to the system.

        Example:
            >>> import rdmcvx as rc
            >>> model = rc.Model(rc.hubbard(4, electrons=4, U=4)).with_conditions("T1")
            >>> [condition.name for condition in model.conditions]
            ['P', 'Q', 'G', 'T1']
        """
        return _model_over(Relaxation(self._relaxation.declaration.with_conditions(conditions)))

    def with_system(self, system: System) -> Model:
        """The same conditions on another system. If only the Hamiltonian differs, nothing is compiled again.

        Args:
            system: The other system.

        Returns:
            A new model. It has none of the cuts that were found for this one.

        Raises:
            InputError: If the conditions, the quantum numbers or the symmetry do not apply to that system.

        Example:
            >>> import rdmcvx as rc
            >>> first = rc.Model(rc.hubbard(2, electrons=2, U=3)).solve()
            >>> second = first.model.with_system(rc.hubbard(2, electrons=2, U=7.5)).solve(start=first)
            >>> round(second.energy, 4)
            -0.5
        """
        return _model_over(self._relaxation.with_system(system))

    def __repr__(self) -> str:
        return self._relaxation.declaration.description

    def _repr_html_(self) -> str:
        return html_table(
            {
                "system": self.system,
                "conditions": self._relaxation.declaration.condition_names,
                "spin": self.spin,
                "angular momentum": self.angular_momentum,
                "irrep": self.irrep,
                "symmetry": self.symmetry,
            }
        )


class Result(SavedResult):
    """What `Model.solve` returns: everything that a `SavedResult` has, and what needs the model.

    Attributes:
        model: The model that was solved. If it had `Cuts`, this one includes the cuts that were found.
    """

    def __init__(self, model: Model, outcome: Outcome | AutoOutcome) -> None:
        super().__init__(outcome.result_data())
        self.model = model
        self._outcome = outcome

    def active(self) -> dict[str, float]:
        """The conditions that hold the energy up.

        A condition counts if in some direction its multiplier, in units of the largest, outweighs its slack.

        Returns:
            For each such condition the trace of its multipliers, largest first. That is the rate at which the energy
            would fall if the condition were relaxed by a multiple of the unit matrix.

        Example:
            >>> import rdmcvx as rc
            >>> harmless = (rc.expect(rc.SPIN_SQUARED) <= 10).named("harmless")
            >>> list(rc.Model(rc.hubbard(3, electrons=2, U=4), ["P", harmless]).solve().active())
            ['P']
        """
        return self._outcome.active_conditions()

    def expectation(self, operator: Operator) -> float | complex:
        """The expectation value of an operator. Unlike the energy, it is no bound.

        Args:
            operator: An operator without free indices. It may have any terms whose moments the model has. On an
                infinite lattice, a sum over all sites gives the value for each site.

        Returns:
            Its expectation value: a float, unless that has an imaginary part.

        Raises:
            InputError: If the model is infeasible or unbounded, or lacks a moment of the operator.

        Example:
            >>> import rdmcvx as rc
            >>> result = rc.Model(rc.hubbard(2, electrons=2, U=3)).solve(tol=1e-9)
            >>> round(result.expectation(rc.number(0, rc.UP) * rc.number(0, rc.DOWN)), 3)
            0.1
        """
        require_state(self)
        return self._outcome.expectation(operator)


def relaxation_of(model: Model) -> Relaxation:
    """The declaration and the compiled forms behind a model."""
    return model._relaxation  # noqa: SLF001


def outcome_of(result: Result) -> Outcome:
    """The solver's solution behind a result whose model has a program."""
    outcome = _any_outcome_of(result)
    if isinstance(outcome, AutoOutcome):
        raise InputError(f'a result of the conditions "{AUTO}" has no fixed program for this')
    return outcome


def findings_of(result: Result) -> Findings | None:
    """What is behind a result instead, if its conditions are "auto"."""
    outcome = _any_outcome_of(result)
    return outcome.findings if isinstance(outcome, AutoOutcome) else None


def _any_outcome_of(result: Result) -> Outcome | AutoOutcome:
    return result._outcome  # noqa: SLF001


def result_from(model: Model, findings: Findings) -> Result:
    """Findings about a model's system, as a result."""
    return Result(model, AutoOutcome(relaxation_of(model).declaration, findings))


def result_of(model: Model, solution: sdp.Solution) -> Result:
    """A solution of `model.program`, as a result."""
    relaxation = relaxation_of(model)
    return Result(model, Outcome(relaxation, solution, relaxation.compile_seconds))


def solve_silently(model: Model, solver: str | sdp.UserSolver, settings: sdp.Settings, start: Result | None) -> Result:
    """`Model.solve` without its warning, for a caller that passes the result's `note` on by itself."""
    if isinstance(solver, str) and solver not in sdp.SOLVERS:
        raise unknown("solver", solver, sdp.SOLVERS)
    if start is not None and not isinstance(start, Result):
        raise InputError(f"start must be a Result, not {type(start).__name__}")
    relaxation = relaxation_of(model)
    if relaxation.declaration.is_auto:
        return result_from(
            model, solve_auto(relaxation.declaration, solver, settings, findings_of(start) if start else None)
        )
    first_point = None if start is None or findings_of(start) else outcome_of(start).start_for(relaxation)
    if relaxation.declaration.cut_families:
        outcome = solve_with_cuts(relaxation, solver, settings, first_point, partial(_as_result, model))
    else:
        outcome = solve_once(relaxation, solver, settings, first_point)
    return _as_result(model, outcome)


def _as_result(model: Model, outcome: Outcome) -> Result:
    """The result belongs to `model` itself, unless cuts have been added to that."""
    if outcome.relaxation.declaration is relaxation_of(model).declaration:
        return Result(model, outcome)
    return Result(_model_over(outcome.relaxation), outcome)


def _model_over(relaxation: Relaxation) -> Model:
    """A model for a declaration that has been checked already."""
    model = Model.__new__(Model)
    model._relaxation = relaxation  # noqa: SLF001
    return model


def _diagnose(result: Result) -> None:
    """Find the note now, so that a search for the conflict falls within the solve, and warn of a lower state."""
    note = result.note
    if _any_outcome_of(result).lower_state:
        warnings.warn(f"{result.system.name}: {note}", stacklevel=3)
