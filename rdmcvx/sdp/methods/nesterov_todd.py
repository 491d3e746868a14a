r"""The Nesterov-Todd scaling, in which all three interior-point methods take their steps.

For $Z \succ 0$ and $X \succ 0$ there is an $R$ that takes both to the same diagonal matrix,

$$R^T Z R = R^{-1} X R^{-T} = \Lambda.$$

Matrices so transformed are called *local* here. In local terms, Newton's equations for a step towards the central
path $X Z = \mu$ are

$$\Delta Z = S + \tilde A \Delta v, \qquad \Delta X + \Delta Z = T, \qquad P \tilde A^T (\Lambda + \Delta X) = c,$$

with $\tilde A v = R^T (A v) R$, the primal residual $S$, and a target such as $T = \mu \Lambda^{-1} - \Lambda$.
Eliminating $\Delta X$ and $\Delta Z$ leaves one equation for $\Delta v$, with the Schur map $P \tilde A^T \tilde A$.
See "Equations of motion" in the thesis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdmcvx.sdp.control.method import State, Step
from rdmcvx.sdp.kernels.cones import Batch, eigh, transposed
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.scaled_program import Point
from rdmcvx.sdp.kernels.standard_form import StandardForm

# Passes of iterative refinement, and the multiple of the accuracy asked for at which they end.
_REFINEMENTS = 4
_REFINED_ENOUGH = 2
# A dual residual may cost the bound this share of the duality gap.
_SHARE_OF_GAP = 1e-3
# Stands for an infinite step, in a direction that never leaves the cone.
_LONGEST_STEP = 1e12

# The cold start has X equal to a multiple of the unit matrix, with this norm beside the cost's norm of 1.
_COLD_DUAL_NORM = 3
# A warm start is moved into the cone by a share of the cold one: this much of its residuals, and at least the second.
_SHARE_OF_RESIDUALS = 0.1
_LEAST_COLD_SHARE = 1e-4


@dataclass(frozen=True)
class Direction:
    """A change of v, with the local changes of Z and X, packed."""

    v: np.ndarray
    slack: np.ndarray
    dual: np.ndarray


@dataclass(frozen=True)
class Iterate:
    """A point v, Z > 0, X > 0, held as R and Lambda. Z need not equal the slack of v yet.

    Updating R rather than X and Z keeps their small eigenvalues accurate.

    Attributes:
        form: The program.
        v: The variables.
        factors: R, as one stack for each batch of the cones.
        values: The diagonal of Lambda, by row.
    """

    form: StandardForm
    v: np.ndarray
    factors: list[np.ndarray]
    values: np.ndarray

    @classmethod
    def of(cls, form: StandardForm, v: np.ndarray, slack: np.ndarray, dual: np.ndarray) -> Iterate:
        """From the packed Z and X. With X = L L^T and L^T Z L = U Lambda^2 U^T, R is L U Lambda^(-1/2)."""

        def factorise(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
            stack = batch.unpack(dual)
            root = np.sqrt(np.abs(stack)) if batch.size == 1 else np.linalg.cholesky(stack)
            squares, vectors = eigh(transposed(root) @ batch.unpack(slack) @ root)
            if not squares.min() > 0:
                raise np.linalg.LinAlgError("the point has left the cone")
            return root @ (vectors * squares[:, None] ** -0.25), np.sqrt(squares).ravel()

        factors, values = zip(*form.cones.each_batch(factorise), strict=True)
        return cls(form, v, list(factors), np.concatenate(values))

    @cached_property
    def centre(self) -> np.ndarray:
        """Lambda, packed: the local form of both X and Z."""
        return self.form.cones.diagonal_matrix(self.values)

    @cached_property
    def gap(self) -> float:
        """X . Z."""
        return float(self.values @ self.values)

    @cached_property
    def primal_residual(self) -> np.ndarray:
        """S, the local form of the slack of v less Z."""
        return self._local_slack(self.form.slack(self.v)) - self.centre

    @cached_property
    def scalings(self) -> list[np.ndarray]:
        """W = R R^T, for which W Z W = X."""
        return [factor @ transposed(factor) for factor in self.factors]

    @property
    def accuracy(self) -> float:
        """A dual residual that costs the bound little beside the gap."""
        return _SHARE_OF_GAP * min(self.gap, 1.0) / (1 + norm(self.form.constant))

    def dual_of(self, local: np.ndarray) -> np.ndarray:
        """The X with this local form."""
        return self.form.cones.congruence(self.factors, local)

    def _local_slack(self, slack: np.ndarray) -> np.ndarray:
        return self.form.cones.congruence([transposed(factor) for factor in self.factors], slack)

    def apply(self, v: np.ndarray) -> np.ndarray:
        """The local form of A v."""
        return self._local_slack(self.form.apply(v))

    def adjoint(self, local: np.ndarray) -> np.ndarray:
        """P A^T X, from the local form of X."""
        return self.form.project(self.form.adjoint(self.dual_of(local)))

    def schur_map(self, v: np.ndarray) -> np.ndarray:
        return self.adjoint(self.apply(v))

    def newton(
        self, residual: np.ndarray, target: np.ndarray, cost: np.ndarray, solve: Map, accuracy: float
    ) -> Direction:
        """Solve Newton's equations, by iterative refinement.

        Corrections are summed in local form: their sum in v alone would round away what the large entries of W see.
        The dual residual is updated and not computed afresh, or each pass would chase new rounding errors along the
        softest directions.

        Args:
            residual: S, or zero to leave the primal residual as it is.
            target: T.
            cost: c, or the present P A^T X to leave the dual residual as it is.
            solve: Roughly the inverse of the Schur map.
            accuracy: The dual residual that may remain.
        """
        direction = Direction(np.zeros_like(cost), residual, target - residual)
        dual_residual = self.form.project(self.adjoint(self.centre + direction.dual) - cost)
        for done in range(_REFINEMENTS):
            change = solve(dual_residual)
            image = self.apply(change)
            new_residual = self.form.project(dual_residual - self.adjoint(image))
            if done and norm(new_residual) >= norm(dual_residual):
                break
            direction = Direction(direction.v + change, direction.slack + image, direction.dual - image)
            dual_residual = new_residual
            if norm(dual_residual) <= _REFINED_ENOUGH * accuracy:
                break
        return direction

    def relative_spectrum(self, change: np.ndarray) -> np.ndarray:
        """The eigenvalues e of a local change relative to Lambda: a step t multiplies det by prod(1 + t e)."""
        cones = self.form.cones
        inverse_root = self.values**-0.5
        return cones.eigenvalues(change * inverse_root[cones.row_of_entry] * inverse_root[cones.column_of_entry])

    def moved(self, direction: Direction, primal_step: float, dual_step: float) -> Iterate:
        """The iterate after steps of these lengths."""
        v = self.form.project(self.v + primal_step * direction.v)
        slack = self.centre + primal_step * direction.slack
        dual = self.centre + dual_step * direction.dual
        local = Iterate.of(self.form, v, slack, dual)
        factors = [old @ new for old, new in zip(self.factors, local.factors, strict=True)]
        return Iterate(self.form, v, factors, local.values)

    def state(self) -> State:
        factors = np.concatenate([stack.ravel() for stack in self.factors])
        return {"v": self.v, "factors": factors, "values": self.values}

    def as_step(self) -> Step:
        return Step(lambda: Point(self.v, self.dual_of(self.centre)), self.state)


def first_iterate(form: StandardForm, start: Step | None) -> Iterate:
    """The iterate of a checkpoint; or a well-centred point, which a warm start pulls towards itself."""
    cones = form.cones
    state = start.state() if start else {}
    if "factors" in state:
        return _restored(form, state)
    size = float(np.abs(cones.eigenvalues(form.constant)).max()) or 1.0
    cold_slack = cones.diagonal_matrix(size)
    cold_dual = cones.diagonal_matrix(_COLD_DUAL_NORM / math.sqrt(cones.total_order))
    if start is None:
        return Iterate.of(form, np.zeros(form.variables), cold_slack, cold_dual)

    v, dual, _ = start.point()
    dual = cones.project(dual)
    exact_slack = form.slack(v)
    slack = cones.project(exact_slack)
    primal_residual = norm(slack - exact_slack) / size
    dual_residual = norm(form.project(form.cost - form.adjoint(dual)))
    relative_gap = abs(slack @ dual) / (cold_slack @ cold_dual)
    share = _SHARE_OF_RESIDUALS * (primal_residual + dual_residual + relative_gap)
    share = min(1.0, max(_LEAST_COLD_SHARE, share))
    return Iterate.of(form, v, slack + share * cold_slack, dual + share * cold_dual)


def _restored(form: StandardForm, state: State) -> Iterate:
    batches = form.cones.batches
    ends = np.cumsum([batch.count * batch.size**2 for batch in batches])
    parts = np.split(state["factors"], ends[:-1])
    factors = [part.reshape(-1, batch.size, batch.size) for part, batch in zip(parts, batches, strict=True)]
    return Iterate(form, state["v"], factors, state["values"])


def longest_step(spectrum: np.ndarray) -> float:
    """The step t at which the first of 1 + t * spectrum vanishes."""
    return -1 / min(float(spectrum.min()), -1 / _LONGEST_STEP)
