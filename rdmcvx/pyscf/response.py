r"""How the optimal 2-RDM responds to a change of the Hamiltonian, in the form that PySCF's gradients expect.

The gradients of MC-PDFT, and of one state of an average, need that response, and compute it from a CI vector. v2DM has
none. But its response $\delta y = \chi \, \delta c$ of the variables to the cost is symmetric and negative, so
$\chi = -2 \sum_i \rho_i \rho_i^T$ for some vectors $\rho_i$. That is the response of a model with a ground state
$|0\rangle$, excited states $|i\rangle$ one hartree above it, and transition density matrices $\rho_i$. PySCF gets
that model in place of the determinants.

The $\rho_i$ come from a pivoted Cholesky factorisation. Each operator that PySCF applies to $|0\rangle$ adds one, at
the price of two solves for a central difference.
"""

from __future__ import annotations

import logging

import numpy as np

from rdmcvx import sdp
from rdmcvx.algebra import expand
from rdmcvx.errors import warn
from rdmcvx.model import Result, outcome_of
from rdmcvx.sdp import Status
from rdmcvx.systems import Integrals, data_of

_log = logging.getLogger(__name__)

# Hartree, for the norm of the change of the cost. The error of a difference is its square over that of the lowest gap,
# plus the solver's error in y over the step. Both are about 1e-4.
_STEP = 2e-3
_TOLERANCE = 1e-9
# A solve that ends with a wider gap than this, in hartree, spoils the difference.
_USELESS_GAP = 1e-6
# A new part of an operator that is below this share of the largest operator so far is within the error of the rest.
_NEGLIGIBLE_SHARE = 1e-4
# Per hartree. A smaller response is the noise of the solves.
_LEAST_RESPONSE = 1e-5
# Of the least squares that remove from a cost what the equalities make constant.
_PROJECTION_ERROR = 1e-12


class Response:
    """The model of one result's response. A vector of it has one amplitude for the ground state and each excited one.

    Args:
        result: The solution that responds.
        solver: The solver for the differences.
        dimension: The length of a vector, which is PySCF's number of determinants.
    """

    def __init__(self, result: Result, solver: str | sdp.UserSolver, dimension: int) -> None:
        outcome = outcome_of(result)
        self.dimension = dimension
        self.system = result.system
        self._solver = solver
        self._solution = outcome.solution
        self._compiled = outcome.relaxation.compiled
        self._program = outcome.relaxation.program
        # Scaling the Hamiltonian changes no state.
        own_cost = self._varying_part(self._program.cost)
        self._own_direction = own_cost / (np.linalg.norm(own_cost) or 1.0)
        self._largest_cost = 0.0
        # The rho_i, and costs u_j with rho_i . u_j = delta_ij, as rows.
        self._transitions = np.zeros((0, self._program.variables))
        self._costs = np.zeros((0, self._program.variables))

    def on_ground_state(self, operator: Integrals) -> np.ndarray:
        r"""$O |0\rangle$."""
        cost, expectation = self._row(operator)
        self._extend(self._responding_part(cost))
        image = np.zeros(self.dimension)
        image[0] = expectation
        image[1 : 1 + len(self._transitions)] = self._transitions @ cost
        return image

    def hamiltonian_diagonal(self, hamiltonian: Integrals) -> np.ndarray:
        """The result's own Hamiltonian, given again with any constant, is diagonal."""
        _, energy = self._row(hamiltonian)
        diagonal = np.full(self.dimension, energy + 1)
        diagonal[0] = energy
        return diagonal

    def transition_densities(self, bra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r"""The spin-summed 1- and 2-RDM between a vector and $|0\rangle$."""
        change = bra[1 : 1 + len(self._transitions)] @ self._transitions
        size = float(np.linalg.norm(change)) or 1.0
        before = self._compiled.density_matrices(self._solution.y)
        after = self._compiled.density_matrices(self._solution.y + change / size)
        rdm1, rdm2 = (size * after.dense(rank, False) + (bra[0] - size) * before.dense(rank, False) for rank in (1, 2))
        return rdm1, rdm2

    def _row(self, operator: Integrals) -> tuple[np.ndarray, float]:
        """An operator's cost, and its expectation value. It stands for its mean over the model's symmetry."""
        cost, offset = self._compiled.row(expand(operator.operator(), data_of(self.system).space))
        return cost, float(cost @ self._solution.y + offset)

    def _varying_part(self, cost: np.ndarray) -> np.ndarray:
        """A cost without the combination of equalities that is nearest to it."""
        from scipy.sparse.linalg import lsmr

        rows = self._program.equalities
        if not min(rows.shape):
            return cost
        multipliers, *_ = lsmr(rows.T, cost, atol=_PROJECTION_ERROR, btol=_PROJECTION_ERROR)
        return cost - rows.T @ multipliers

    def _responding_part(self, cost: np.ndarray) -> np.ndarray:
        varying = self._varying_part(cost)
        return varying - (varying @ self._own_direction) * self._own_direction

    def _extend(self, cost: np.ndarray) -> None:
        """Add an excited state, unless those so far give the response to this cost."""
        self._largest_cost = max(self._largest_cost, float(np.linalg.norm(cost)), _STEP)
        new = cost - (self._transitions @ cost) @ self._costs
        size = float(np.linalg.norm(new))
        if size <= _NEGLIGIBLE_SHARE * self._largest_cost:
            return
        direction = new / size
        change = (self._optimum(-_STEP * direction) - self._optimum(_STEP * direction)) / (4 * _STEP)
        # These parts vanish but for the error of the difference. Without them the model is exactly symmetric.
        change -= (change @ self._own_direction) * self._own_direction
        change -= (self._costs @ change) @ self._transitions
        weight = float(change @ direction)
        _log.info("response %d of the density matrices: %.2e per hartree", len(self._costs) + 1, weight)
        if weight < _LEAST_RESPONSE:
            return
        if len(self._transitions) + 1 == self.dimension:
            if weight * size**2 > _LEAST_RESPONSE * self._largest_cost**2:
                warn("PySCF's CI vectors are too short for the response of the 2-RDM, so the gradient is approximate")
            return
        self._transitions = np.vstack([self._transitions, change / np.sqrt(weight)])
        self._costs = np.vstack([self._costs, direction / np.sqrt(weight)])

    def _optimum(self, change_of_cost: np.ndarray) -> np.ndarray:
        program = self._compiled.program_with(self._program.cost + change_of_cost)
        solution = sdp.solve(program, self._solver, sdp.Settings(tol=_TOLERANCE), self._solution)
        if solution.status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if not abs(solution.energy - solution.lower_bound) <= _USELESS_GAP:
            warn(f"a solve for the response of the 2-RDM ended as {solution.status}, so the gradient is approximate")
        return solution.y
