r"""The low-rank method: accelerated proximal steps on $v$, each found roughly by minimising over the factor $R$.

An *iteration* takes a few quasi-Newton steps on the `lagrangian`, and moves its centre to the new $v$ and somewhat
beyond. A *stage* is some iterations with one preconditioner, one `metric` and one set of `ranks`. It ends with a
certificate for the mean of its last $v$, in which their errors largely cancel, and for a `polish`ed copy of $R$.

The constants of this package were chosen by trial on rings, hydrogen chains and an iron-sulphur cluster.
`validation/method_constants.py` shows how the work changes with each.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from rdmcvx.sdp.control.method import Patience, State, Step
from rdmcvx.sdp.control.progress import Progress
from rdmcvx.sdp.kernels.linear import Map, norm
from rdmcvx.sdp.kernels.lowest import Lowest, Spectrum
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram
from rdmcvx.sdp.kernels.thin import ThinMatrices
from rdmcvx.sdp.methods.low_rank import ranks
from rdmcvx.sdp.methods.low_rank.lagrangian import AllBlocks, Evaluation, Lagrangian
from rdmcvx.sdp.methods.low_rank.margin import Margin
from rdmcvx.sdp.methods.low_rank.metric import exact_metric, sparse_metric
from rdmcvx.sdp.methods.low_rank.polish import polish
from rdmcvx.sdp.methods.low_rank.quasi_newton import QuasiNewton
from rdmcvx.sdp.methods.low_rank.ranks import ThinDual
from rdmcvx.sdp.tolerances import TINY

_log = logging.getLogger(__name__)

INNER_STEPS = 20  # quasi-Newton steps in an iteration
MOMENTUM = 0.7  # the share of the last move of v by which the centre lies beyond it
# Iterations in the first stages. The last figure holds from then on.
STAGE_LENGTHS = (2, 4, 7, 11, 15)
# The first stages of a cold start are too far from the optimum to be worth a polish, or to judge the step by.
_COLD_STAGES = 2
# The share of a stage in which the last change is still felt. It is left out of the stage's means.
_SETTLING = 1 / 3

# The step tau has no unit. It doubles for each COSINE_PER_DOUBLING by which the cosine between successive proximal
# steps exceeds STEADY_COSINE, and halves likewise, but changes by no more than these factors at a time.
FIRST_STEP = 10.0
STEADY_COSINE = 0.1
COSINE_PER_DOUBLING = 0.5
_STEP_CHANGES = (0.5, 3.0)
LEAST_STEP = 2.0
_MOST_STEP = 300.0
# Directions that the metric takes for too stiff need a long step, however few they are. So it is also at least this
# number over the share of the residual that a step of the polish removes. That share counts as no less than the second.
STEP_FOR_SOFT_DIRECTIONS = 0.3
_LEAST_POLISHED_SHARE = 0.02

# The exact metric is dense, so it is for programs with at most this many variables.
MOST_EXACT_VARIABLES = 4000
# It is taken up from the first of these stages if a polish step leaves more than this share, or else from the second.
_EXACT_STAGES = (3, 9)
_POOR_POLISH = 0.95
# Its multiplications are this many times as fast as those of a gradient, which come with sparse products.
_DENSE_SPEED = 12

# The products are in single precision from this many multiplications, until their rounding errors are this share of the
# gradient at the end of a stage.
LEAST_SINGLE_WORK = 1_000_000
MOST_ROUNDING = 0.05

# The `margin` is used once the primal error is within this multiple of the tolerance.
MARGIN_FROM = 30.0
# Programs with fewer variables than this can have the exact metric, and a margin would only delay them.
LEAST_MARGIN_VARIABLES = MOST_EXACT_VARIABLES + 1

# Steps of the search for the lowest eigenvectors, from the last ones and this share of random ones.
SEARCH_STEPS = 30
_RANDOM_SHARE = 0.3
# A start with a larger relative residual on either side is worse than none.
_USABLE_RESIDUAL = 0.3
# A column that is zero has no gradient, and could never grow again. So no entry stays below noise of this size.
_SEED = 1e-12


class LowRank:
    """The low-rank method, as a `Method`."""

    patience = Patience(150, share=1.0)

    def steps(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> Iterator[Step]:
        if not scaled.variables or not (scaled.cones.total_order or scaled.operators):
            yield Step(scaled.zero)
            return
        yield from _Solver(scaled, start, progress).steps()


@dataclass(frozen=True)
class _Stage:
    """What stays fixed during a stage.

    Attributes:
        double: The gradients.
        single: The same in single precision, while that serves.
        roots: The square roots of the preconditioner, for each entry of R.
        inverse_metric: The product with H^-1.
        step_length: tau.
        margin: What holds Z above zero where X is light, if anything.
    """

    double: Lagrangian
    single: Lagrangian | None
    roots: np.ndarray
    inverse_metric: Map
    step_length: float
    margin: Margin | None

    def step(self, residual: np.ndarray) -> np.ndarray:
        return self.step_length * self.inverse_metric(residual)


class _Solver:
    """One run of the method."""

    def __init__(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> None:
        self._every = AllBlocks(scaled)
        self._progress = progress
        self._generator = np.random.default_rng(0)
        self._step_length = FIRST_STEP
        self._stage_number = 0
        self._is_warm = False
        self._v = np.zeros(scaled.variables)
        self._dual = self._first_dual(start)
        self._centre = self._v
        self._lowest_vectors = np.zeros(self._every.blocks.orders.sum())
        self._residual_size = math.inf
        self._polish_rate = 0.0
        self._needs_double = False
        self._exact: Map | None = None
        self._multiplications_since_exact = 0.0

    def steps(self) -> Iterator[Step]:
        stage = None
        while True:
            stage = self._next_stage(stage)
            yield from self._iterations(stage)
            self._stage_number += 1

    def _first_dual(self, start: Step | None) -> ThinDual:
        """R from a checkpoint, from a start or at random. This also takes over whatever else those give."""
        every = self._every
        state = start.state() if start else {}
        # The state of another method, or of a version that bundled the blocks otherwise, does not fit.
        if np.array_equal(state.get("bundles", []), [bundle.blocks for bundle in every.blocks.bundles]):
            self._v = state["v"]
            self._step_length = state["step_length"].item()
            self._stage_number = state["stage"].item()
            return ThinDual(ThinMatrices(every.blocks, state["ranks"].tolist()), state["factor"])
        verdict = self._progress.last
        if start and verdict.primal_residual < _USABLE_RESIDUAL:
            point = start.point()
            self._v = point.v
            has_dual = any(part.any() for part in point.factors or [point.dual])
            self._is_warm = has_dual and verdict.dual_residual < _USABLE_RESIDUAL
            if self._is_warm:
                return ranks.dual_of(every, point, every.spectrum(self._v), self._generator)
        return ranks.random_dual(every, every.spectrum(self._v), self._generator)

    def _next_stage(self, last: _Stage | None) -> _Stage:
        spectrum = self._every.spectrum(self._v)
        if last:
            violations = ranks.Violations(spectrum, self._lowest(spectrum), self._residual_size)
            self._dual = ranks.adapted_dual(self._every, self._dual, violations, last.step, self._generator)
        layout = self._dual.layout
        is_single = not self._needs_double and layout.multiplications >= LEAST_SINGLE_WORK
        stage = _Stage(
            double=Lagrangian(self._every, layout, np.float64),
            single=Lagrangian(self._every, layout, np.float32) if is_single else None,
            roots=layout.on_entries(np.sqrt(spectrum.scaling)),
            inverse_metric=self._inverse_metric(spectrum),
            step_length=self._step_length,
            margin=self._margin(),
        )
        metric = "exact" if self._exact else "sparse"
        columns = sum(layout.ranks)
        _log.debug("stage %d: %d columns, step %.1f, %s metric", self._stage_number, columns, stage.step_length, metric)
        return stage

    def _margin(self) -> Margin | None:
        """It is for the last stages, and not for a program without a cost, whose X tends to zero."""
        progress = self._progress
        scaled = self._every.scaled
        is_near_end = self._is_under_way and progress.last.primal_error < MARGIN_FROM * progress.tol
        is_large = scaled.variables >= LEAST_MARGIN_VARIABLES
        if not (is_near_end and is_large and scaled.cost.any() and self._dual.entries.any()):
            return None
        return Margin.within(progress.tol / scaled.energy_unit, *self._dual)

    def _iterations(self, stage: _Stage) -> Iterator[Step]:
        length = STAGE_LENGTHS[min(self._stage_number, len(STAGE_LENGTHS) - 1)]
        settled = int(_SETTLING * length)
        minimiser = QuasiNewton(stage.roots, first_step=1 / (1 + 2 * stage.step_length), workers=stage.double.workers)
        seeds = _SEED * stage.roots * self._generator.standard_normal(len(stage.roots))
        mean = previous_move = np.zeros_like(self._v)
        cosines = []
        for done in range(1, length + 1):
            residual, move = self._iterate(stage, minimiser, seeds, ends_stage=done == length)
            # The residual is H times the move, up to a factor, so these are products in the metric.
            move_length = math.sqrt(abs(float(residual @ move)) + TINY)
            cosines.append(float(residual @ previous_move) / move_length)
            previous_move = move / move_length
            self._residual_size = move_length / math.sqrt(stage.step_length)
            mean = mean + (self._v - mean) / max(1, done - settled)
            point = partial(self._point, mean, self._dual, stage)
            yield Step(point, partial(self._state, self._v, self._dual), cheap=done < length)
        if self._is_under_way:
            self._adapt_step(float(np.mean(cosines[max(1, settled) :])))

    def _iterate(
        self, stage: _Stage, minimiser: QuasiNewton, seeds: np.ndarray, ends_stage: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """One proximal step. Returns the residual of the dual equation, and the move from the centre to the new v."""
        layout, entries = self._dual
        lagrangian = stage.single or stage.double
        evaluate = partial(lagrangian.proximal, centre=self._centre, step=stage.step, margin=stage.margin)
        entries = np.where(abs(entries) < abs(seeds), seeds, entries)
        entries, last, evaluations = minimiser.descend(evaluate, entries, INNER_STEPS)
        if not np.isfinite(last.v).all():
            raise np.linalg.LinAlgError("the iteration has diverged")
        entries = entries.astype(float, copy=False)
        if stage.single and ends_stage:
            self._check_rounding(stage, entries, last)
        _log.debug("energy %.9f, residual %.1e", self._every.scaled.energy(last.v), norm(last.residual))
        self._multiplications_since_exact += _DENSE_SPEED * evaluations * layout.multiplications
        move = last.v - self._centre
        self._dual = ThinDual(layout, entries)
        self._centre = last.v + MOMENTUM * (last.v - self._v)
        self._v = last.v
        return last.residual, move

    def _check_rounding(self, stage: _Stage, entries: np.ndarray, rounded: Evaluation) -> None:
        """Give up single precision for good if it has begun to blur the gradient."""
        exact = stage.double.proximal(entries, self._centre, stage.step, stage.margin).gradient
        share = norm(stage.roots * (rounded.gradient - exact)) / (norm(stage.roots * exact) + TINY)
        _log.debug("rounding errors are %.1e of the gradient", share)
        self._needs_double = not share < MOST_ROUNDING

    @property
    def _is_under_way(self) -> bool:
        return self._is_warm or self._stage_number >= _COLD_STAGES

    def _adapt_step(self, cosine: float) -> None:
        """Steps that keep their direction are too short. Steps that turn are too long for the minimisation."""
        cosine = float(np.clip(np.nan_to_num(cosine), -1, 1))  # Once the moves are mere rounding, it can be anything.
        change = np.clip(2 ** ((cosine - STEADY_COSINE) / COSINE_PER_DOUBLING), *_STEP_CHANGES)
        for_soft_directions = STEP_FOR_SOFT_DIRECTIONS / max(1 - self._polish_rate, _LEAST_POLISHED_SHARE)
        self._step_length = float(np.clip(self._step_length * change, max(LEAST_STEP, for_soft_directions), _MOST_STEP))

    def _lowest(self, spectrum: Spectrum) -> Lowest:
        """The lowest eigenvectors. For the operator blocks, the certificate's search gives the start."""
        found = self._progress.last.lowest_vectors
        start = np.concatenate([self._lowest_vectors[: len(self._lowest_vectors) - len(found)], found])
        lowest = spectrum.descend(start + _RANDOM_SHARE * spectrum.random_vectors(self._generator), SEARCH_STEPS)
        self._lowest_vectors = lowest.vectors
        return lowest

    def _inverse_metric(self, spectrum: Spectrum) -> Map:
        """The sparse metric, unless that has proved poor. The exact one is renewed for at most half of the work."""
        every = self._every
        layout, entries = self._dual
        variables = every.scaled.variables
        if_poor, anyway = _EXACT_STAGES
        is_wanted = self._stage_number >= (if_poor if self._polish_rate > _POOR_POLISH else anyway)
        if variables <= MOST_EXACT_VARIABLES and (self._exact or is_wanted):
            heavy = ranks.heavy_part(every, self._dual, spectrum.scaling)
            if self._multiplications_since_exact >= (np.count_nonzero(heavy) + variables) * variables**2 / 2:
                self._exact = exact_metric(every, layout, heavy, spectrum.scaling)
                self._multiplications_since_exact = 0.0
        return self._exact or sparse_metric(every, layout, entries, spectrum.scaling)

    def _point(self, v: np.ndarray, dual: ThinDual, stage: _Stage) -> Point:
        entries = dual.entries
        progress = self._progress
        # Once the bound is close enough, only the primal error is left, which no polish reduces. An energy far below
        # the bound belongs to a point that is far from feasible, and says nothing of that.
        gap = self._every.scaled.energy(v) - progress.best_bound.lower_bound
        has_bound = -MARGIN_FROM * progress.tol < gap < progress.tol
        if self._is_under_way and not has_bound:
            entries, rate = polish(
                stage.double, stage.single, entries, stage.roots, stage.inverse_metric, progress.last, progress.tol
            )
            self._polish_rate = self._polish_rate if rate is None else rate
        return self._every.point(v, dual.layout, entries)

    def _state(self, v: np.ndarray, dual: ThinDual) -> State:
        return {
            "v": v,
            "factor": dual.entries,
            "ranks": np.array(dual.layout.ranks),
            "bundles": np.array([bundle.blocks for bundle in self._every.blocks.bundles]),
            "step_length": np.array(self._step_length),
            "stage": np.array(self._stage_number),
        }
