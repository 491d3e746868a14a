"""Growing and pruning the set of shapes.

A shape's *merit* is the weight of one of its rows in the dual, times the row's norm in the state, divided by the row's
price. There is one threshold of merit: a shape below it is dropped, and one above it gets a radius that grows with its
merit. What a shape is worth shows only once it has been tried, so part of the room goes to the most promising
`candidates`.

Many sets of rows write the same square, so a weight does not show that a row is needed. The dual therefore pays a toll
for rows of little merit, and leaves those that it can do without.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from rdmcvx.growth.candidates import Commutators, Spectators, first_rows, relatives
from rdmcvx.growth.rows import RowOrbits, charges, merged, sector_orders
from rdmcvx.growth.shapes import as_shapes, owners, placed, rows_in_cell
from rdmcvx.growth.task import Task
from rdmcvx.joins import locate

# The weight that the first rows are guessed to have.
_FIRST_WEIGHT = 1e-2
# A weight falls by at most this factor in a round, since it sets the scale of its row too.
_FASTEST_FALL = 0.1
_LEAST_WEIGHT = 1e-12
# The share of the rows that is given to new shapes in each round.
_TRIAL_SHARE = 0.2
# Their merit is guessed to be this share of the threshold, which sets their scale. Their new variables start at 0, far
# from their values. At a larger scale that throws the solver off for more than a round, and the weights are then noise.
_TRIAL_MERIT = 0.04
# What a candidate's promise is multiplied by, for each time that it was dropped and for each of its letters.
_AFTER_REJECTION = 0.1
_FOR_EACH_LETTER = 0.5
# Other candidates inherit their parents' weights, which far exceed their own. Advice is multiplied by this to compete.
_TRUST_IN_ADVICE = 1e4
# The price of a row is (the order of its sector / the largest order + _BASE_PRICE) ** _PRICE_POWER.
_BASE_PRICE = 0.2
_PRICE_POWER = 2
# A small sector is worth more than its weights show, and would often never get going. So there is one more such factor,
# in which no order counts as more than this.
_MATURE_ORDER = 800
# The price is multiplied by this for each Majorana factor. Long rows can mimic the short ones of another sector, and
# would otherwise starve it.
_PRICE_FOR_DEGREE = 1.35
# The toll of a row at the threshold. It falls as the merit rises.
_TOLL = 0.03
# A row's squared norm in the state counts within these limits.
_SQUARED_NORM_LIMITS = (1e-2, 10.0)
# By dimension, the radius in cells of a shape at the threshold. It grows with this power of the merit.
_LEAST_RADII = (0.0, 3.5, 1.3, 0.8)
_RADIUS_POWER = 0.15
# The threshold is sought among so many values, between the least weight and the highest merit.
_THRESHOLDS = 600


class Ranking(NamedTuple):
    """Shapes from the best down. For each: its rows for a cell, the price of one, and its merit or promise."""

    shapes: RowOrbits
    counts: np.ndarray
    prices: np.ndarray
    merits: np.ndarray


class Proposal(NamedTuple):
    """The shapes in use, and the candidates."""

    old: Ranking
    new: Ranking


class Choice(NamedTuple):
    """Shapes, their rows, and the toll of each row orbit."""

    shapes: RowOrbits
    rows: RowOrbits
    tolls: np.ndarray


class Selection:
    """The shapes in use, and what has been learnt of others.

    Args:
        task: The task.
        advice: Rows that served a similar task, with their weights there.

    Attributes:
        shapes: The shapes. After `learn`, the weight of each is the sum over its rows of weight times norm.
        rows: Their rows, each orbit with its weight in the last dual or a guess at it.
    """

    def __init__(self, task: Task, advice: RowOrbits | None = None) -> None:
        self._space = task.space
        self._commutators = Commutators(task.hamiltonian, task.space)
        self._spectators = Spectators(task.hamiltonian, task.space)
        self._advice = [advice._replace(weights=_TRUST_IN_ADVICE * advice.weights)] if advice else []
        self._rejections: Counter[int] = Counter()
        # These rows make the objective and the constraints expressible, so they always stay.
        self._essential = first_rows([task.hamiltonian, task.objective], task.space, _FIRST_WEIGHT)
        self.adopt(self._essential)

    def _shapes_of(self, parts: list[RowOrbits]) -> RowOrbits:
        return merged([as_shapes(merged(parts, self._space), self._space)], self._space)

    def adopt(self, rows: RowOrbits) -> None:
        """Go on from these rows and weights."""
        self.rows = self._with_essential(rows, self._essential.weights)
        self.shapes = self._shapes_of([self.rows])

    def _with_essential(self, rows: RowOrbits, weights: np.ndarray) -> RowOrbits:
        lacking = np.flatnonzero(~np.isin(self._essential.keys, rows.keys))
        return merged([rows, self._essential._replace(weights=weights).take(lacking)], self._space)

    def learn(self, weights: np.ndarray, squared_norms: np.ndarray) -> None:
        """Take what `Splitting.weights` has found for `rows`."""
        weights = np.maximum(weights, np.maximum(_FASTEST_FALL * self.rows.weights, _LEAST_WEIGHT))
        self.rows = self.rows._replace(weights=weights)
        owner = owners(self.rows, self.shapes, self._space)
        norms = np.sqrt(np.clip(squared_norms, *_SQUARED_NORM_LIMITS))
        totals = np.bincount(owner, weights * norms, self.shapes.size)
        self.shapes = self.shapes._replace(weights=totals + _LEAST_WEIGHT)

    def proposal(self) -> Proposal:
        space = self._space
        shapes = self.shapes
        parts = [self._commutators(shapes), *self._spectators(shapes), *relatives(shapes, space), *self._advice]
        found = self._shapes_of(parts)
        found = found.take(np.flatnonzero(~np.isin(found.keys, shapes.keys)))
        rejections = np.array([self._rejections[key] for key in found.keys.tolist()])
        promise = found.weights * _AFTER_REJECTION**rejections * _FOR_EACH_LETTER ** found.words.lengths(space.alphabet)
        return Proposal(self._ranked(shapes), self._ranked(found._replace(weights=promise)))

    def _ranked(self, shapes: RowOrbits) -> Ranking:
        counts = rows_in_cell(shapes, self._space)
        orders = sector_orders(self.rows, self._space)
        sectors = zip(charges(shapes.words, self._space).tolist(), shapes.spins.tolist(), strict=True)
        own_orders = np.array([orders[sector] for sector in sectors])
        largest = max(orders.values())
        shares = own_orders / largest
        maturities = np.minimum(own_orders / min(largest, _MATURE_ORDER), 1)
        degrees = self._space.alphabet.degree[shapes.words.letters].sum(axis=0)
        prices = (shares + _BASE_PRICE) ** _PRICE_POWER * (maturities + _BASE_PRICE) * _PRICE_FOR_DEGREE**degrees
        merits = shapes.weights / (counts * prices)
        order = np.argsort(-merits, kind="stable")
        return Ranking(shapes.take(order), counts[order], prices[order], merits[order])

    def choice(self, proposal: Proposal, growth: float) -> Choice:
        """What a proposal gives if the number of rows is to grow by about a factor."""
        old, new = proposal
        room = growth * sum(sector_orders(self.rows, self._space).values())
        least_radius = _LEAST_RADII[self._space.crystal.dimension]
        trial_rows = np.cumsum(new.counts) * self._cells_within(least_radius)
        added = min(int(np.searchsorted(trial_rows, _TRIAL_SHARE * room)) + 1, new.shapes.size)
        threshold = self._threshold(old, room - (trial_rows[added - 1] if added else 0))
        kept = np.flatnonzero(old.merits >= threshold)
        guesses = _TRIAL_MERIT * threshold * new.counts * new.prices
        trials = new.shapes._replace(weights=guesses).take(np.arange(added))

        shapes = merged([old.shapes.take(kept), trials], self._space)
        relative_merits = np.ones(shapes.size)
        relative_merits[np.searchsorted(shapes.keys, old.shapes.keys[kept])] = old.merits[kept] / threshold
        rows = placed(shapes, self._radii(relative_merits), self._space)
        rows = self._with_essential(rows, np.full(self._essential.size, threshold))
        # A row that was in use keeps its measured weight, since that sets its scale.
        position, is_old = locate(self.rows.keys, rows.keys)
        measured = np.maximum(self.rows.weights[position], _FASTEST_FALL * rows.weights)
        rows = rows._replace(weights=np.where(is_old, measured, rows.weights))
        # An essential row whose shape was dropped pays the full toll.
        owner, is_chosen = locate(shapes.keys, as_shapes(rows, self._space).keys)
        return Choice(self._shapes_of([rows]), rows, _TOLL / np.where(is_chosen, relative_merits[owner], 1))

    def _threshold(self, old: Ranking, room: float) -> float:
        """The lowest merit for which the old shapes fit into so many rows. The best of them always stays."""
        thresholds = np.geomspace(_LEAST_WEIGHT, old.merits[0], _THRESHOLDS)
        relative_merits = old.merits / thresholds[:, None]
        rows = np.where(relative_merits >= 1, self._cells_within(self._radii(relative_merits)), 0) @ old.counts
        fitting = thresholds[min(int(np.count_nonzero(rows > room)), _THRESHOLDS - 1)]
        # Room that is left over once every shape is kept goes to the radii, if there are any.
        return float(fitting if self._space.crystal.dimension else max(fitting, old.merits[-1]))

    def _radii(self, relative_merits: np.ndarray) -> np.ndarray:
        """For merits that are given as multiples of the threshold."""
        return _LEAST_RADII[self._space.crystal.dimension] * relative_merits**_RADIUS_POWER

    def _cells_within(self, radii: np.ndarray | float) -> np.ndarray:
        dimension = self._space.crystal.dimension
        return math.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1) * np.asarray(radii) ** dimension

    def accept(self, choice: Choice) -> None:
        self._rejections.update(np.setdiff1d(self.shapes.keys, choice.shapes.keys).tolist())
        self.shapes, self.rows = choice.shapes, choice.rows
