"""What a solver found, in the user's terms."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.algebra import Operator
from rdmcvx.algebra.expansion import expand
from rdmcvx.backends import Solution
from rdmcvx.compiler.densities import density_matrix

if TYPE_CHECKING:
    from rdmcvx.model import Model


class Result:
    """The outcome of solving a model.

    `status` is "optimal" only if `energy` is within the tolerance of the optimum. `lower_bound` holds whatever the
    status. The density matrices are averaged over the symmetry group that the model used.
    """

    def __init__(self, model: Model, solution: Solution, compile_seconds: float | None = None) -> None:
        self.model, self.system, self._solution = model, model.system, solution
        self.energy, self.lower_bound, self.status = solution.energy, solution.lower_bound, solution.status
        self.solver, self.choice, self.iterations = solution.solver, solution.choice, solution.iterations
        self.primal_residual, self.dual_residual = solution.primal_residual, solution.dual_residual
        self.history = solution.history
        compile_seconds = model._compile_seconds if compile_seconds is None else compile_seconds
        self.timings = {"compile": compile_seconds, "solve": solution.seconds}
        self.seconds = sum(self.timings.values())

    @cached_property
    def blocks(self) -> dict[str, np.ndarray]:
        """The constraint blocks by name: matrices, or vectors for linear inequalities."""
        program = self.model.program
        return self._by_name(program.constant + program.apply(self._solution.y))

    @cached_property
    def duals(self) -> dict[str, np.ndarray]:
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

    def rdm1(self, spin_orbital: bool = False) -> np.ndarray:
        """rdm1[p, q] = <a+_q a_p> in the system's basis, summed over spin unless `spin_orbital`."""
        return density_matrix(self.model._compiled.variables, self._point, 1, spin_orbital).T

    def rdm2(self, spin_orbital: bool = False) -> np.ndarray:
        """rdm2[p, q, r, s] = <a+_p a+_r a_s a_q>, PySCF's convention, summed over spins unless `spin_orbital`."""
        return density_matrix(self.model._compiled.variables, self._point, 2, spin_orbital)

    def expectation(self, operator: Operator) -> float:
        """<operator>, for any operator whose moments the model has."""
        row, constant = self.model._compiled.row(expand(operator, self.system._space))
        return float(row @ self._solution.y + constant)

    def __repr__(self) -> str:
        lines = {
            "status": self.status,
            "energy": f"{self.energy:.9f}",
            "lower bound": f"{self.lower_bound:.9f}",
            "solver": self.solver + (f" ({self.choice})" if self.choice else ""),
            "iterations": self.iterations,
            "residuals": f"{self.primal_residual:.1e} primal, {self.dual_residual:.1e} dual",
            "seconds": ", ".join(f"{seconds:.2f} to {step}" for step, seconds in self.timings.items()),
        }
        return "\n".join(f"{name:<12} {value}" for name, value in lines.items())

    @property
    def _point(self) -> np.ndarray:
        return self.model._compiled.point(self._solution.y)

    def _by_name(self, packed: np.ndarray) -> dict[str, np.ndarray]:
        program = self.model.program
        return {block.name: value for block, value in zip(program.blocks, program.unpack(packed), strict=True)}
