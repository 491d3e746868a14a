r"""The alternating direction method of multipliers, for $\min c \cdot y$ with $A y \succeq 0$ and $E y = b$.

The iterate is one matrix $V = Z - X / \sigma$, whose positive part is the slack and whose negative part the dual:

$$y = \operatorname{argmin}\ c \cdot y + \frac\sigma2 \big|A y - Z - X / \sigma\big|^2,
\qquad V \to V + \beta (A y - Z).$$

While rows are being chosen, the dual pays a *toll* $\tau_a X_{aa}$ for each row a, so the constraint is the weaker
$A y + \operatorname{diag} \tau \succeq 0$. The dual equation is the same, so X still gives a bound. But y belongs to
the weaker program.

It works in single precision. No bound rests on that, since `certificate` judges the dual afresh.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from rdmcvx.growth.negative_part import NegativePart
from rdmcvx.growth.program import RowProgram
from rdmcvx.growth.scaled import ScaledRowProgram, Scaling
from rdmcvx.sdp.kernels.cones import THREADED_CHUNK_ENTRIES
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.methods.boundary_point.anderson import Anderson

Value = TypeVar("Value")

# sigma, and the power of a row's weight that is its scale. These let new rows gain weight quickly.
# `validation.auto_tuning` compares other values of any constant in this package.
_PENALTY = 1.5
_WEIGHT_POWER = 0.18
# The same for the last rows. The power 1/4 equalises the diagonals of X and Z. With more weight on the many light rows,
# y is slow along the largest eigenvectors of Z, such as an antiferromagnet's order, and the certificate pays for that.
_SETTLED_PENALTY = 0.7
_SETTLED_WEIGHT_POWER = 0.25
# Their weights are the measured ones, but at least this share of those that set the scales before.
_LEAST_SETTLED_SHARE = 0.1
# beta, and the iterations that Anderson acceleration remembers.
_RELAXATION = 1.6
_MEMORY = 6
# Conjugate gradients for y stop when the residual has fallen by this factor, or after so many steps. A fixed three
# steps are cheaper, but on some rows the dual equation then never converges.
_INNER_REDUCTION = 0.05
_INNER_STEPS = 20
# See `ScaledRowProgram`. Where the box is not reached, it only holds the variables back.
_BOX_SHARE = 0.05
# The acceleration starts afresh when the residual has grown to this multiple of its least.
_SETBACK = 2.0


class Point(NamedTuple):
    """The variables, and the blocks of Z and X by name, without the scaling.

    Attributes:
        program: What they belong to.
        y: The variables.
        slacks: Z. Where a block is missing, A y stands in for it.
        duals: X, in the task's unit.
        multipliers: The part of X that belongs to the inequalities, still scaled.
    """

    program: RowProgram
    y: np.ndarray
    slacks: dict[str, np.ndarray]
    duals: dict[str, np.ndarray]
    multipliers: np.ndarray


class _Chunks(NamedTuple):
    """A flat vector of real numbers, as `Anderson` shares it among the threads."""

    length: int
    workers: Workers

    def each_chunk(self, work: Callable[[slice], Value]) -> list[Value]:
        size = THREADED_CHUNK_ENTRIES
        return self.workers.map(work, [slice(start, start + size) for start in range(0, self.length, size)])


class Splitting:
    """The method's state. Between steps, `slack` and `dual` are complementary, and the next step starts from V.

    Args:
        program: The program.
        workers: The threads, and the deadline.
        start: A point of this program or of another with the same letters, whose common rows carry over.
        tolls: For each row orbit, in the order of their keys. There are none by default.
        settled_weights: See `settled`. By default, the weights of the program's rows set their scales.

    Attributes:
        scaled: The scaled program.
        y: The variables.
        slack: Z, scaled and flat.
        dual: X, scaled and flat.
        primal_residual: |A y - Z| / |Z| in the last step.
        dual_residual: sigma |A y - Z| / |X| in the last step.
    """

    def __init__(
        self,
        program: RowProgram,
        workers: Workers,
        start: Point | None = None,
        tolls: np.ndarray | None = None,
        settled_weights: np.ndarray | None = None,
    ) -> None:
        self._is_settled = settled_weights is not None
        if settled_weights is None:
            scaling, self._penalty = Scaling(program.rows.weights, _WEIGHT_POWER), _PENALTY
        else:
            scaling, self._penalty = Scaling(settled_weights, _SETTLED_WEIGHT_POWER), _SETTLED_PENALTY
        self.scaled = ScaledRowProgram(program, workers, scaling, np.float32, _BOX_SHARE)
        self._cost = self.scaled.cost
        self._box_limits = self.scaled.box_scales * program.table.limits
        table = program.table
        known = table.selection_from(start.program.table) @ start.y if start else np.zeros(table.variables)
        self.y = self.scaled.obeying_equalities(known)
        self._tolls = 0.0 if tolls is None else tolls[self.scaled.orbit_of_diagonal] * self.scaled.unit_diagonal
        self._image = self._image_of(self.y)
        self.slack = self._image.copy()
        self.dual = np.zeros_like(self.slack)
        if start:
            self._take_over(start)
        self.primal_residual = self.dual_residual = 1.0
        self._restart()

    def _image_of(self, y: np.ndarray) -> np.ndarray:
        image = self.scaled.apply(y)
        image[self.scaled.diagonal] += self._tolls
        return image

    def _take_over(self, start: Point) -> None:
        self.dual[self.scaled.inequalities] = start.multipliers
        earlier = {sector.name_of(block): sector.row_keys(block) for sector, block in start.program.blocks()}
        for place in self.scaled.places:
            name = place.sector.name_of(place.block)
            if name not in start.duals:
                continue
            _, own, theirs = np.intersect1d(place.sector.row_keys(place.block), earlier[name], return_indices=True)
            scales = np.outer(place.scales[own], place.scales[own])
            if name in start.slacks:
                place.matrix(self.slack)[np.ix_(own, own)] = start.slacks[name][np.ix_(theirs, theirs)] * scales
            place.matrix(self.dual)[np.ix_(own, own)] = start.duals[name][np.ix_(theirs, theirs)] / scales

    def _restart(self) -> None:
        self._iterate = self.slack - self.dual / np.float32(self._penalty)
        self._anderson: Anderson | None = None
        self._least_residual = np.inf
        self._negative_parts = [NegativePart() for _ in self.scaled.places]

    def branch(self, penalty_factor: float, cost: np.ndarray) -> Splitting:
        """A copy that goes on with another penalty and cost, and without tolls. This one loses its acceleration."""
        self._restart()  # The acceleration takes most of the memory, which is too little for two.
        other = copy.copy(self)
        other._go_on_with(penalty_factor, cost)  # noqa: SLF001
        return other

    def _go_on_with(self, penalty_factor: float, cost: np.ndarray) -> None:
        self._penalty *= penalty_factor
        self._cost = cost
        self._tolls = 0.0
        self._image = self._image_of(self.y)
        self._restart()

    def settled(self) -> Splitting:
        """For rows that will change no more: without tolls, and scaled by the weights that they have reached."""
        if self._is_settled:
            return self
        self._restart()  # As in `branch`.
        scaled = self.scaled
        weights = np.maximum(self.weights()[0], _LEAST_SETTLED_SHARE * scaled.scaling.weights)
        return Splitting(scaled.program, scaled.workers, self.point(), settled_weights=weights)

    def step(self) -> None:
        """One iteration. If time runs out in it, `y`, `slack` and `dual` are those of the last."""
        negative = self._negative_part(self._iterate)
        slack = self._iterate + negative
        gradient = self.scaled.adjoint(slack + negative - self._image) - self._cost / self._penalty
        y = self.y + self.scaled.solve_normal(gradient, _INNER_STEPS, _INNER_REDUCTION)
        image = self._image_of(y)
        residual = image - slack
        size = float(np.linalg.norm(residual))
        if not np.isfinite(size):
            raise np.linalg.LinAlgError("the iterate has overflowed")
        if self._anderson is None:
            self._anderson = Anderson(
                _Chunks(len(residual.view(np.float32)), self.scaled.workers), _MEMORY, _RELAXATION
            )
        if size > _SETBACK * self._least_residual:
            self._anderson.reset()
            self._least_residual = size
        self._least_residual = min(self._least_residual, size)
        advanced = self._anderson.advance(self._iterate.view(np.float32), residual.view(np.float32), size)

        self.primal_residual = size / float(np.linalg.norm(slack))
        self.dual_residual = size / float(np.linalg.norm(negative) or 1.0)
        self._iterate = advanced.astype(np.float32, copy=False).view(self.scaled.dtype)
        self.y, self._image, self.slack = y, image, slack
        self.dual = negative * np.float32(self._penalty)

    def _negative_part(self, flat: np.ndarray) -> np.ndarray:
        """What the projection adds. For a block, that is positive semidefinite."""
        negative = np.empty_like(flat)
        negative[self.scaled.inequalities] = np.maximum(-flat[self.scaled.inequalities].real, 0)
        variables = flat[self.scaled.box].real
        negative[self.scaled.box] = np.clip(variables, -self._box_limits, self._box_limits) - variables

        def project(number: int) -> None:
            place = self.scaled.places[number]
            place.matrix(negative)[:] = self._negative_parts[number](place.matrix(flat))

        self.scaled.workers.map(project, range(len(self.scaled.places)))
        return negative

    def residual_without_tolls(self) -> float:
        """|A y - Z| / |Z| for the true constraint. It is at least `primal_residual`, which is 1 before any step."""
        residual = self._image - self.slack
        residual[self.scaled.diagonal] -= self._tolls
        return max(float(np.linalg.norm(residual) / np.linalg.norm(self.slack)), self.primal_residual)

    def point(self) -> Point:
        slacks = {}
        duals = {}
        for place in self.scaled.places:
            name = place.sector.name_of(place.block)
            scales = np.outer(place.scales, place.scales).astype(np.float32)
            slacks[name] = place.matrix(self.slack) / scales
            duals[name] = place.matrix(self.dual) * scales
        return Point(self.scaled.program, self.y, slacks, duals, self.dual[self.scaled.inequalities].real)

    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        r"""For each row orbit, in the order of their keys: its weight, and its squared norm in the state.

        The weight is the sum of the squared coefficients of its rows B in the dual. The squared norm is the mean of
        $\langle B^\dagger B \rangle$ over them, which is 1 at infinite temperature, plus the toll.
        """
        dual, slack = (flat[self.scaled.diagonal].real for flat in (self.dual, self.slack))
        orbit = self.scaled.orbit_of_diagonal
        units = self.scaled.unit_diagonal
        return np.bincount(orbit, dual * units), np.bincount(orbit, slack / units) / np.bincount(orbit)
