"""The Nesterov-Todd frame, in which the interior-point methods take their steps."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rdmcvx.sdp.kernels.cones import Batch, eigh, transposed
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram, State, Step

REFINEMENTS = 4


@dataclass(frozen=True)
class Direction:
    """A change of v, and the changes of Z and X as the frame sees them."""

    v: np.ndarray
    slack: np.ndarray
    dual: np.ndarray


@dataclass(frozen=True)
class Scaling:
    """A point v, Z > 0, X > 0, held as factors R with X = R diag(values) R^T and R^T Z R = diag(values).

    Updating R rather than X and Z keeps their small eigenvalues accurate. Z need not equal the slack of v yet.
    """

    problem: ScaledProgram
    v: np.ndarray
    factors: list[np.ndarray]
    values: np.ndarray

    @classmethod
    def of(cls, problem: ScaledProgram, v: np.ndarray, slack: np.ndarray, dual: np.ndarray) -> Scaling:
        def balance(batch: Batch) -> tuple[np.ndarray, np.ndarray]:
            stack = batch.unpack(dual)
            root = np.sqrt(np.abs(stack)) if batch.size == 1 else np.linalg.cholesky(stack)
            squares, vectors = eigh(transposed(root) @ batch.unpack(slack) @ root)
            if not squares.min() > 0:
                raise np.linalg.LinAlgError("the point has left the cone")
            return root @ (vectors * squares[:, None] ** -0.25), np.sqrt(squares).ravel()

        factors, values = zip(*problem.cones.each(balance), strict=True)
        return cls(problem, v, list(factors), np.concatenate(values))

    @classmethod
    def starting(cls, problem: ScaledProgram, start: Step | None) -> Scaling:
        """The frame of a checkpoint; or a well-centred point, which a warm start pulls towards itself."""
        cones = problem.cones
        if start and "factors" in (state := start.state()):
            ends = np.cumsum([batch.count * batch.size**2 for batch in cones.batches])[:-1]
            parts = zip(np.split(state["factors"], ends), cones.batches, strict=True)
            return cls(problem, state["v"], [part.reshape(-1, b.size, b.size) for part, b in parts], state["values"])
        size = float(np.abs(cones.eigenvalues(problem.constant)).max()) or 1.0
        slack, dual = cones.embed(size), cones.embed(3 / math.sqrt(cones.rank))
        if start is None:
            return cls.of(problem, np.zeros(len(problem.cost)), slack, dual)
        v, old = start.point()
        old, wanted = cones.project(old), problem.slack(v)
        inside = cones.project(wanted)
        distance = norm(inside - wanted) / size + norm(problem.project(problem.cost - problem.adjoint(old)))
        distance += abs(inside @ old) / (slack @ dual)
        share = min(1.0, max(1e-4, 0.1 * distance))
        return cls.of(problem, v, inside + share * slack, old + share * dual)

    def step(self) -> Step:
        def state() -> State:
            return {"v": self.v, "factors": np.concatenate([f.ravel() for f in self.factors]), "values": self.values}

        return Step(lambda: (self.v, self.outward(self.centre)), state)

    @cached_property
    def centre(self) -> np.ndarray:
        """Both X and Z, as the frame sees them."""
        return self.problem.cones.embed(self.values)

    @cached_property
    def gap(self) -> float:
        return float(self.values @ self.values)

    @cached_property
    def mismatch(self) -> np.ndarray:
        """The slack of v less Z."""
        return self.inward(self.problem.slack(self.v)) - self.centre

    @cached_property
    def scalings(self) -> list[np.ndarray]:
        """W = R R^T, for which W Z W = X."""
        return [factor @ transposed(factor) for factor in self.factors]

    def inward(self, slack: np.ndarray) -> np.ndarray:
        return self.problem.cones.congruence([transposed(factor) for factor in self.factors], slack)

    def outward(self, dual: np.ndarray) -> np.ndarray:
        return self.problem.cones.congruence(self.factors, dual)

    def apply(self, v: np.ndarray) -> np.ndarray:
        return self.inward(self.problem.apply(v))

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return self.problem.project(self.problem.adjoint(self.outward(dual)))

    def hessian(self, v: np.ndarray) -> np.ndarray:
        return self.adjoint(self.apply(v))

    def newton(self, slack: np.ndarray, target: np.ndarray, cost: np.ndarray, solve: Map, accuracy: float) -> Direction:
        """The direction with dZ = `slack` + apply(dv), dX + dZ = `target` and adjoint(X + dX) = `cost`.

        `solve` inverts `hessian` roughly, and is repeated on the true residual until that is `accuracy`. Corrections
        are summed in the frame: their sum in v alone would round away what the large entries of W see. The residual
        is updated and not computed afresh, or each pass would chase new rounding errors along the softest directions.
        """
        found = Direction(np.zeros_like(cost), slack, target - slack)
        force = self.problem.project(self.adjoint(self.centre + found.dual) - cost)
        for attempt in range(REFINEMENTS):
            change = solve(force)
            image = self.apply(change)
            better = Direction(found.v + change, found.slack + image, found.dual - image)
            left = self.problem.project(force - self.adjoint(image))
            if attempt and norm(left) >= norm(force):
                break
            found, force = better, left
            if norm(force) <= 2 * accuracy:
                break
        return found

    @property
    def accuracy(self) -> float:
        """A dual residual that costs the bound little beside the gap."""
        return 1e-3 * min(self.gap, 1.0) / (1 + norm(self.problem.constant))

    def relative_spectrum(self, change: np.ndarray) -> np.ndarray:
        """The eigenvalues e of a change relative to the centre: a step t multiplies determinants by prod(1 + t e)."""
        row, column = self.problem.cones.ends
        root = self.values**-0.5
        return self.problem.cones.eigenvalues(change * root[row] * root[column])

    def moved(self, direction: Direction, primal: float, dual: float) -> Scaling:
        """The frame after steps of these lengths."""
        v = self.problem.project(self.v + primal * direction.v)
        turn = Scaling.of(self.problem, v, self.centre + primal * direction.slack, self.centre + dual * direction.dual)
        return Scaling(self.problem, v, [a @ b for a, b in zip(self.factors, turn.factors, strict=True)], turn.values)


def longest_step(spectrum: np.ndarray) -> float:
    """The step at which the first of 1 + t * spectrum vanishes."""
    return -1 / min(float(spectrum.min()), -1e-12)
