"""A solution of a relaxation, read in the user's terms: named blocks, density matrices, and what limits it."""

from __future__ import annotations

import logging
import math
import os
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from rdmcvx import sdp
from rdmcvx.algebra import Operator
from rdmcvx.compiler import DensityMatrices
from rdmcvx.errors import InputError
from rdmcvx.exact import default_spin, lowest_trial
from rdmcvx.model.conflicts import Conflict, find_conflict
from rdmcvx.model.local_moments import LocalMoments, average
from rdmcvx.model.matrices import Multiplier, Slack
from rdmcvx.model.relaxation import Relaxation
from rdmcvx.model.saved_result import ResultData
from rdmcvx.sdp import NO_OPTIMUM, Block, Factor, OperatorValue, Program, Status
from rdmcvx.sdp.control import checkpoint
from rdmcvx.systems import data_of
from rdmcvx.systems.infinite.terms import Ladder, LocalTerm

_log = logging.getLogger(__name__)

# A multiplier below this share of the largest is what a solver at the default tolerance leaves of zero.
_LEAST_ACTIVE_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Outcome:
    """A relaxation with a solution of its program. It provides the `Details` of a result, each on first use.

    Attributes:
        relaxation: What was solved.
        solution: The solver's point, with its certificate.
        compile_seconds: The time spent compiling, over all rounds of cuts.
        time_limit: That of the solve. The search for a conflict gets what is left of it.
        extended_in_cvxpy: Whether the problem that was solved may have had constraints beyond the relaxation's.
        tol: The error that was allowed in the energy. A proof may lose a little more.
    """

    relaxation: Relaxation
    solution: sdp.Solution
    compile_seconds: float
    time_limit: float | None = None
    extended_in_cvxpy: bool = False
    tol: float = sdp.Settings.tol

    def result_data(self) -> ResultData:
        solution = self.solution
        return ResultData(
            system=self.relaxation.system,
            description=self.relaxation.declaration.description,
            energy=math.nan if solution.status == Status.INFEASIBLE else solution.energy,
            lower_bound=solution.lower_bound,
            status=solution.status,
            solver=solution.solver,
            choice=solution.choice,
            iterations=solution.iterations,
            primal_residual=solution.primal_residual,
            dual_residual=solution.dual_residual,
            history=solution.history,
            timings={"compile": self.compile_seconds, "solve": solution.seconds},
            details=self,
        )

    @cached_property
    def blocks(self) -> dict[str, Slack]:
        program = self.relaxation.program
        y = self.solution.y
        explicit = sdp.explicit_part(program)
        arrays = explicit.unpack(explicit.constant + explicit.apply(y))
        values: dict[str, Slack] = {block.name: array for block, array in zip(explicit.blocks, arrays, strict=True)}
        operators = sdp.operators_of(program)
        if operators:
            values |= {value.block.name: value for value in operators.values(y)}
        return {block.name: values[block.name] for block in program.blocks}

    @cached_property
    def duals(self) -> dict[str, Multiplier]:
        dual = self.solution.by_block
        program = self.relaxation.program
        if self.relaxation.particle_hole and dual.blocks != program.blocks:
            unfolded = self.relaxation.particle_hole.folding.unfolded(dual)
            return {block.name: unfolded[block.name] for block in program.blocks}
        listed = zip(dual.blocks, dual.parts(), strict=True)
        return {block.name: part if isinstance(part, Factor) else block.unpack(part) for block, part in listed}

    @cached_property
    def densities(self) -> DensityMatrices | LocalMoments:
        compiled = self.relaxation.compiled
        if not data_of(self.relaxation.system).infinite:
            return compiled.density_matrices(self._compiled_point)
        torus = self.relaxation.torus
        moments = torus.one_of_each_translate(compiled.local_moments(self._compiled_point))
        return LocalMoments.of_terms(torus.local_terms(moments))

    def expectation(self, operator: Operator) -> float | complex:
        """<operator> from the variables themselves, which may include moments of more bodies."""
        system = data_of(self.relaxation.system)
        if system.infinite:
            return average(system, operator, lambda products: list(map(self._moment, products)))
        return self.relaxation.compiled.average(self.relaxation.placed(operator), self._compiled_point)

    def _moment(self, ladders: tuple[Ladder, ...]) -> complex | None:
        """One of the `Moments` of an infinite lattice."""
        try:
            return self.relaxation.compiled.average(
                self.relaxation.on_torus([LocalTerm(1.0, ladders)]), self._compiled_point
            )
        except InputError:
            return None

    def start_for(self, other: Relaxation) -> sdp.Solution:
        """The solution as a warm start. Its variables carry over even if only one model has particle-hole symmetry."""
        y = self._compiled_point
        if other.program.variables == len(self.solution.y) or len(y) != len(other.compiled.presolved.free):
            return self.solution
        return replace(self.solution, y=other.particle_hole.space.coordinates_of(y) if other.particle_hole else y)

    @cached_property
    def _compiled_point(self) -> np.ndarray:
        return self.relaxation.compiled_point(self.solution.y)

    def active_conditions(self) -> dict[str, float]:
        """The conditions that hold the energy up, as `Result.active` describes them."""
        blocks = self.relaxation.program.blocks
        spectra = [self._multipliers_and_slacks(block) for block in blocks]
        largest = max((multipliers.max(initial=0) for multipliers, _ in spectra), default=0.0)
        traces: dict[str, float] = defaultdict(float)
        active = set()
        for block, (multipliers, slacks) in zip(blocks, spectra, strict=True):
            traces[block.group] += float(multipliers.sum())
            if (multipliers > largest * np.maximum(slacks, _LEAST_ACTIVE_SHARE)).any():
                active.add(block.group)
        return {name: traces[name] for name in sorted(active, key=lambda name: -traces[name])}

    @property
    def conflict(self) -> tuple[str, ...]:
        return self._conflict.names

    @property
    def note(self) -> str:
        remarks = []
        if self.relaxation.declaration.pairing_note:
            remarks.append(self.relaxation.declaration.pairing_note)
        if self._spin_is_default:
            remarks.append(default_spin.restriction(self.relaxation.system, "the bound"))
        if self.relaxation.declaration.symmetry_note:
            remarks.append(self.relaxation.declaration.symmetry_note)
        if self.lower_state:
            remarks.append(self.lower_state)
        if not self._conflict.is_minimal:
            remarks.append("fewer conditions than those named may already be in conflict")
        return "; ".join(remarks)

    @cached_property
    def lower_state(self) -> str:
        """The statement that a trial state of another spin than the default lies below the bound, if one does."""
        # A trial state has no definite irrep or angular momentum, so it says nothing about a model that fixes one.
        is_comparable = self.relaxation.declaration.spatial.are_free
        if not self._spin_is_default or not is_comparable or self.solution.status in NO_OPTIMUM:
            return ""
        system = self.relaxation.system
        return default_spin.undercut(system, self.solution.lower_bound, lowest_trial(system, self.solution.energy))

    @property
    def _spin_is_default(self) -> bool:
        if self.relaxation.declaration.pairing_note:  # The note says more, and a trial state would not be paired.
            return False
        return default_spin.applies(self.relaxation.system, self.relaxation.declaration.options.spin)

    @cached_property
    def _conflict(self) -> Conflict:
        if self.solution.status != Status.INFEASIBLE:
            return Conflict()
        seconds = None if self.time_limit is None else self.time_limit - self.solution.seconds
        return find_conflict(self.relaxation, self.solution, seconds, self.extended_in_cvxpy)

    def _multipliers_and_slacks(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of a block's multiplier, and the block's own value along each of those eigenvectors."""
        dual = self.duals[block.name]
        slack = self.blocks[block.name]
        if block.diagonal:
            assert isinstance(dual, np.ndarray) and isinstance(slack, np.ndarray)
            return dual, slack
        multipliers, vectors = dual.eigenpairs() if isinstance(dual, Factor) else np.linalg.eigh(dual)
        matrix = slack.sparse() if isinstance(slack, OperatorValue) else slack
        return multipliers, np.einsum("in,in->n", vectors, matrix @ vectors)


def solve_once(
    relaxation: Relaxation, solver: str | sdp.UserSolver, settings: sdp.Settings, start: sdp.Solution | None = None
) -> Outcome:
    """Solve the program as it stands, without a search for cuts."""
    # A user's own solver may have been written for the blocks of `Model.program`.
    program = relaxation.program if callable(solver) else relaxation.folded_program
    if settings.checkpoint is not None and os.path.exists(settings.checkpoint):
        relaxation, program = _owner_of_checkpoint(Path(settings.checkpoint), relaxation, program)
    solution = sdp.solve(program, solver, settings, start)
    return Outcome(relaxation, solution, relaxation.compile_seconds, settings.time_limit, tol=settings.tol)


def _owner_of_checkpoint(path: Path, relaxation: Relaxation, program: Program) -> tuple[Relaxation, Program]:
    """The form of a model that a checkpoint was written for. An earlier release used less symmetry."""
    if relaxation.as_declared is relaxation and not relaxation.may_differ_from_first_release:
        return relaxation, program
    for candidate in dict.fromkeys([program, relaxation.folded_program, relaxation.program]):
        if _fits(path, candidate):
            return relaxation, candidate
    for earlier in relaxation.earlier_forms():
        if _fits(path, earlier.program):
            _log.info("%s was written with less symmetry than is used now, so the run goes on in that form", path)
            return earlier, earlier.program
    return relaxation, program


def _fits(path: Path, program: Program) -> bool:
    try:
        checkpoint.load(path, program)
    except InputError:
        return False
    return True
