r"""The low-rank method: accelerated proximal steps on $v$, each found roughly by minimising over the factor $R$.

An *iteration* takes a few quasi-Newton steps on the `lagrangian`, and moves its centre to the new $v$ and somewhat
beyond. A *stage* is some iterations with one preconditioner, one `metric` and one set of `ranks`. At its end, a copy of
$R$ is *polished*: moved until it obeys the dual equation, since the bound charges a residual dearly.

The constants were chosen by trial on rings, hydrogen chains and an iron-sulphur cluster.
`validation/low_rank_constants.py` shows how the work changes with each.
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
from rdmcvx.sdp.methods.low_rank.lagrangian import AllBlocks
from rdmcvx.sdp.methods.low_rank.metric import exact_metric, sparse_metric
from rdmcvx.sdp.methods.low_rank.quasi_newton import QuasiNewton
from rdmcvx.sdp.methods.low_rank.ranks import Factor
from rdmcvx.sdp.tolerances import TINY

_log = logging.getLogger(__name__)

INNER_STEPS = 20  # quasi-Newton steps in an iteration
MOMENTUM = 0.7  # the share of the last move of v by which the centre lies beyond it
FIRST_STEP = 10.0  # tau, which has no unit
BALANCE = 1.0
LEAST_STEP = 3.0
MOST_STEP = 300.0

# Iterations in the first stages. The last figure holds from then on.
STAGE_LENGTHS = (2, 4, 7, 11, 15)
_COLD_STAGES = 2
# A start with a larger relative residual on either side is worse than none.
_USABLE_RESIDUAL = 0.3
# A column that is zero has no gradient, and could never grow again. So no entry stays below noise of this size.
_SEED = 1e-12
# Steps of the search for the lowest eigenvectors, from the last ones and this share of random ones.
SEARCH_STEPS = 30
_RANDOM_SHARE = 0.3

# The polish goes on in rounds, until the bound would lose less than this share of the tolerance.
_POLISH_ROUND = 10
_HARMLESS_LOSS = 0.2
# It gets this many steps, or the second number once the primal error is within this multiple of the tolerance.
SHORT_POLISH = 40
LONG_POLISH = 200
_NEARLY_DONE = 10
# It ends early after a round that leaves more than this share of the residual.
_STALLED_POLISH = 0.97

# The exact metric is dense, so it is for programs with at most this many variables.
MOST_EXACT_VARIABLES = 4000
# It is taken up if a polish step leaves more than this share of the residual, from this stage on.
POOR_POLISH = 0.95
_FIRST_EXACT_STAGE = 3
# Its multiplications are this many times as fast as those of a gradient, which come with sparse products.
_DENSE_SPEED = 12


class LowRank:
    """The low-rank method, as a `Method`."""

    patience = Patience(150, share=1.0)

    def steps(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> Iterator[Step]:
        if not scaled.variables or not (scaled.cones.total_order or scaled.operators):
            yield Step(scaled.zero)
            return
        yield from _Iteration(scaled, start, progress).steps()


@dataclass(frozen=True)
class _Stage:
    """What stays fixed during a stage: the roots of the preconditioner by entry of R, and the product with H^-1."""

    roots: np.ndarray
    inverse_metric: Map


class _Iteration:
    """One run of the method."""

    def __init__(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> None:
        self._every = AllBlocks(scaled)
        self._progress = progress
        self._generator = np.random.default_rng(0)
        self._step_length = FIRST_STEP
        self._stage_number = 0
        self._is_warm = False
        self._v = np.zeros(scaled.variables)
        self._factor = self._first_factor(start)
        self._centre = self._v
        self._stage: _Stage | None = None
        self._lowest_vectors = np.zeros(self._every.blocks.orders.sum())
        self._polish_rate = 0.0
        self._exact: Map | None = None
        self._multiplications_since_exact = 0.0

    def steps(self) -> Iterator[Step]:
        while True:
            self._begin_stage()
            yield from self._run_stage()
            self._stage_number += 1

    def _first_factor(self, start: Step | None) -> Factor:
        every = self._every
        state = start.state() if start else {}
        # The bundles depend on the number of threads, so another machine's state may not fit.
        if np.array_equal(state.get("bundles", []), [bundle.blocks for bundle in every.blocks.bundles]):
            self._v = state["v"]
            self._step_length = state["step_length"].item()
            self._stage_number = state["stage"].item()
            return Factor(ThinMatrices(every.blocks, state["ranks"].tolist()), state["factor"])
        if start:
            point = start.point()
            verdict = self._progress.last
            if verdict.primal_residual < _USABLE_RESIDUAL:
                self._v = point.v
                has_dual = any(part.any() for part in point.factors or [point.dual])
                self._is_warm = has_dual and verdict.dual_residual < _USABLE_RESIDUAL
            if self._is_warm:
                return ranks.factor_of(every, point, every.spectrum(self._v), self._generator)
        return ranks.random_factor(every, every.spectrum(self._v), self._generator)

    def _begin_stage(self) -> None:
        spectrum = self._every.spectrum(self._v)
        if self._stage:
            step = self._scaled_step(self._stage.inverse_metric)
            lowest = self._lowest(spectrum)
            self._factor = ranks.adapted_factor(self._every, self._factor, spectrum, lowest, step, self._generator)
        roots = np.sqrt(spectrum.scaling)[self._factor.layout.row_of_entry]
        self._stage = _Stage(roots, self._inverse_metric(spectrum))
        _log.debug(
            "stage %d: %d columns, step %.1f, %s metric",
            self._stage_number,
            sum(self._factor.layout.ranks),
            self._step_length,
            "exact" if self._exact else "sparse",
        )

    def _run_stage(self) -> Iterator[Step]:
        assert self._stage
        stage = self._stage
        layout = self._factor.layout
        step = self._scaled_step(stage.inverse_metric)
        minimiser = QuasiNewton(stage.roots, first_step=1 / (1 + 2 * self._step_length))
        length = STAGE_LENGTHS[min(self._stage_number, len(STAGE_LENGTHS) - 1)]
        seeds = _SEED * stage.roots * self._generator.standard_normal(layout.size)
        imbalances = []
        for done in range(1, length + 1):
            evaluate = partial(self._every.proximal, layout, centre=self._centre, step=step)
            entries = np.where(abs(self._factor.entries) < abs(seeds), seeds, self._factor.entries)
            entries, last, evaluations = minimiser.descend(evaluate, entries, INNER_STEPS)
            if not np.isfinite(last.v).all():
                raise np.linalg.LinAlgError("the iteration has diverged")
            self._multiplications_since_exact += _DENSE_SPEED * evaluations * layout.multiplications
            residual_square = float(last.residual @ (last.v - self._centre)) / self._step_length
            imbalances.append(math.sqrt(max(residual_square, TINY)) / (norm(stage.roots * last.gradient) + TINY))
            self._factor = Factor(layout, entries)
            self._centre = last.v + MOMENTUM * (last.v - self._v)
            self._v = last.v
            _log.debug("energy %.9f, residual %.1e", self._every.scaled.energy(last.v), norm(last.residual))
            point = partial(self._polished_point, self._v, self._factor, stage)
            yield Step(point, partial(self._state, self._v, self._factor), cheap=done < length)
        if self._stage_number >= _COLD_STAGES:
            self._adapt_step(imbalances[length // 2 :])

    def _is_under_way(self) -> bool:
        """The first stages of a cold start are too far from the optimum to say anything about the bound."""
        return self._is_warm or self._stage_number >= _COLD_STAGES

    def _scaled_step(self, inverse_metric: Map) -> Map:
        length = self._step_length
        return lambda residual: length * inverse_metric(residual)

    def _adapt_step(self, imbalances: list[float]) -> None:
        """A longer step shrinks the residual faster, and makes the minimisation harder. Keep their errors alike."""
        ratio = math.exp(np.mean(np.log(imbalances))) / BALANCE
        self._step_length = float(np.clip(self._step_length * np.clip(math.sqrt(ratio), 0.5, 2), LEAST_STEP, MOST_STEP))

    def _lowest(self, spectrum: Spectrum) -> Lowest:
        """The lowest eigenvectors. For the operator blocks, the certificate's search gives the start."""
        start = self._lowest_vectors
        found = self._progress.last.lowest_vectors
        start[len(start) - len(found) :] = found
        lowest = spectrum.descend(start + _RANDOM_SHARE * spectrum.random_vectors(self._generator), SEARCH_STEPS)
        self._lowest_vectors = lowest.vectors.copy()
        return lowest

    def _inverse_metric(self, spectrum: Spectrum) -> Map:
        """The sparse metric, unless that has proved poor. The exact one is renewed for at most half of the work."""
        every = self._every
        layout, entries = self._factor
        variables = every.scaled.variables
        is_poor = self._polish_rate > POOR_POLISH and self._stage_number >= _FIRST_EXACT_STAGE
        if variables <= MOST_EXACT_VARIABLES and (self._exact or is_poor):
            heavy = ranks.heavy_part(every, self._factor, spectrum.scaling)
            if self._multiplications_since_exact >= (np.count_nonzero(heavy) + variables) * variables**2 / 2:
                self._exact = exact_metric(every, layout, heavy, spectrum.scaling)
                self._multiplications_since_exact = 0.0
        return self._exact or sparse_metric(every, layout, entries, spectrum.scaling)

    def _polished_point(self, v: np.ndarray, factor: Factor, stage: _Stage) -> Point:
        progress = self._progress
        layout, entries = factor
        if not self._is_under_way():
            return self._every.point(v, layout, entries)
        workers = layout.operators.workers
        time_for_certificate = workers.seconds_left / 2
        evaluate = partial(self._every.infeasibility, layout, inverse_metric=stage.inverse_metric)
        # The loss in the bound goes with the residual, and the last certificate tells by what factor.
        loss_per_residual = progress.last.dual_error / (progress.last.dual_residual + TINY)
        harmless = _HARMLESS_LOSS * progress.tol / loss_per_residual if loss_per_residual > 0 else 0.0
        is_nearly_done = self._stage_number > _COLD_STAGES and progress.last.primal_error < _NEARLY_DONE * progress.tol
        most_steps = LONG_POLISH if is_nearly_done else SHORT_POLISH

        minimiser = QuasiNewton(stage.roots, first_step=0.5)
        first = evaluate(entries)
        sizes = [math.sqrt(abs(first.residual @ first.v))]
        best = entries
        least = norm(first.residual)
        while least > harmless and (len(sizes) - 1) * _POLISH_ROUND < most_steps:
            entries, last, _ = minimiser.descend(evaluate, entries, _POLISH_ROUND)
            sizes.append(math.sqrt(abs(last.residual @ last.v)))
            if norm(last.residual) < least:
                best = entries
                least = norm(last.residual)
            if not sizes[-1] < _STALLED_POLISH * sizes[-2] or workers.seconds_left < time_for_certificate:
                break
        if len(sizes) > 1:
            self._polish_rate = (sizes[-1] / (sizes[0] + TINY)) ** (1 / (_POLISH_ROUND * (len(sizes) - 1)))
        _log.debug(
            "polished for %d steps, each of which left %.3f of the residual",
            (len(sizes) - 1) * _POLISH_ROUND,
            self._polish_rate,
        )
        return self._every.point(v, layout, best)

    def _state(self, v: np.ndarray, factor: Factor) -> State:
        return {
            "v": v,
            "factor": factor.entries,
            "ranks": np.array(factor.layout.ranks),
            "bundles": np.array([bundle.blocks for bundle in self._every.blocks.bundles]),
            "step_length": np.array(self._step_length),
            "stage": np.array(self._stage_number),
        }
