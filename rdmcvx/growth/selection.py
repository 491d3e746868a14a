"""Growing and pruning the set of shapes.

What a row is worth shows only once it has been tried. So each round drops the shapes that carry least weight in the
dual for what they cost, and fills the room with the most promising `candidates`.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from rdmcvx.growth.candidates import Commutators, Spectators, first_rows, relatives
from rdmcvx.growth.rows import RowOrbits, charges, merged, sector_orders
from rdmcvx.growth.shapes import as_shapes, owners, placed, rows_in_cell
from rdmcvx.growth.task import Task
from rdmcvx.joins import locate

# The weight that the first shapes are guessed to have.
_FIRST_WEIGHT = 1e-2
# The share of the rows that is given to new shapes in each round.
_TRIAL_SHARE = 0.3
# A weight falls by at most this factor in a round, since it sets the scale of its row too.
_FASTEST_FALL = 0.1
_LEAST_WEIGHT = 1e-12
# New shapes are guessed to weigh as much as this quantile of the old.
_NEW_QUANTILE = 0.15
# A candidate's promise is multiplied by the first for each time that it was dropped, and by the second for each letter.
_AFTER_REJECTION = 0.1
_FOR_EACH_LETTER = 0.5
# A row costs its sector's order, as a share of the largest, plus this.
_BASE_PRICE = 0.2
# By dimension: the radius for a shape as heavy as the new ones, and the least. It grows with this power of the weight.
_RADII = (0.0, 2.0, 1.2, 0.9)
_LEAST_RADII = (0.0, 1.0, 0.75, 0.5)
_RADIUS_POWER = 0.2


class Ranking(NamedTuple):
    """Shapes from the best down, with the number of rows that each has for a cell."""

    shapes: RowOrbits
    counts: np.ndarray


class Proposal(NamedTuple):
    """The shapes in use, of which the essential ones come first, and the candidates."""

    old: Ranking
    new: Ranking


class Choice(NamedTuple):
    """Shapes, and their rows."""

    shapes: RowOrbits
    rows: RowOrbits


class Selection:
    """The shapes in use, and what has been learnt of others.

    Args:
        task: The task.
        advice: Shapes that served a similar task, with their weights there.

    Attributes:
        shapes: The shapes, each with its weight in the last dual or a guess at it.
        rows: Their rows, likewise.
    """

    def __init__(self, task: Task, advice: RowOrbits | None = None) -> None:
        self._space = task.space
        self._commutators = Commutators(task.hamiltonian, task.space)
        self._spectators = Spectators(task.hamiltonian, task.space)
        self._advice = [as_shapes(advice, task.space)] if advice else []
        self._rejections: Counter[int] = Counter()
        # These rows make the objective and the constraints expressible, so they always stay.
        self._essential = first_rows([task.hamiltonian, task.objective], task.space, _FIRST_WEIGHT)
        self.shapes = self._shapes_of([self._essential], np.maximum)
        self._essential_shapes = self.shapes.keys
        self.rows = self._essential

    def _shapes_of(self, parts: list[RowOrbits], combine: np.ufunc = np.add) -> RowOrbits:
        return merged([as_shapes(merged(parts, self._space, combine), self._space)], self._space, combine)

    def adopt(self, rows: RowOrbits) -> None:
        """Go on from these rows and weights."""
        lacking = np.flatnonzero(~np.isin(self._essential.keys, rows.keys))
        self.rows = merged([rows, self._essential.take(lacking)], self._space)
        self.shapes = self._shapes_of([self.rows])

    def learn(self, solved: RowOrbits) -> None:
        """Take the weights that the dual gives to `rows`."""
        weights = np.maximum(solved.weights, np.maximum(_FASTEST_FALL * self.rows.weights, _LEAST_WEIGHT))
        self.rows = solved._replace(weights=weights)
        owner = owners(self.rows, self.shapes, self._space)
        self.shapes = self.shapes._replace(weights=np.bincount(owner, weights, self.shapes.size) + _LEAST_WEIGHT)

    def proposal(self) -> Proposal:
        """The old shapes and the new ones, each from the best down."""
        space = self._space
        shapes = self.shapes
        found = self._shapes_of(
            [self._commutators(shapes), *self._spectators(shapes), *relatives(shapes, space), *self._advice]
        )
        found = found.take(np.flatnonzero(~np.isin(found.keys, shapes.keys)))
        rejections = np.array([self._rejections[key] for key in found.keys.tolist()])
        promise = found.weights * _AFTER_REJECTION**rejections * _FOR_EACH_LETTER ** found.words.lengths(space.alphabet)
        worth = np.where(np.isin(shapes.keys, self._essential_shapes), np.inf, shapes.weights)
        return Proposal(self._ranked(shapes, worth), self._ranked(found, promise))

    def _ranked(self, shapes: RowOrbits, worth: np.ndarray) -> Ranking:
        counts = rows_in_cell(shapes, self._space)
        orders = sector_orders(self.rows, self._space)
        sectors = zip(charges(shapes.words, self._space).tolist(), shapes.spins.tolist(), strict=True)
        prices = np.array([orders[sector] for sector in sectors]) / max(orders.values()) + _BASE_PRICE
        order = np.argsort(-worth / (counts * prices), kind="stable")
        return Ranking(shapes.take(order), counts[order])

    def choice(self, proposal: Proposal, growth: float) -> Choice:
        """What a proposal gives if the number of rows for each cell is to grow by a factor."""
        old, new = proposal
        room = growth * old.counts.sum()
        # Where there are too few candidates to fill the room, the old shapes keep it.
        essential = old.counts[: len(self._essential_shapes)].sum()
        for_old = max(room - _TRIAL_SHARE * (room - essential), room - new.counts.sum())
        kept = max(np.searchsorted(np.cumsum(old.counts), for_old, side="right"), len(self._essential_shapes))
        added = np.searchsorted(np.cumsum(new.counts), room - old.counts[:kept].sum()) + 1
        # The essential shapes stay however little they weigh, so they do not tell what is worth keeping.
        chosen = slice(len(self._essential_shapes) if kept > len(self._essential_shapes) else 0, kept)
        quantile = _NEW_QUANTILE if chosen.start else 0.5
        level = np.quantile(old.shapes.weights[chosen] / old.counts[chosen], quantile)
        trials = new.shapes.take(np.arange(min(added, new.shapes.size)))
        trials = trials._replace(weights=level * new.counts[: trials.size])
        shapes = merged([old.shapes.take(np.arange(kept)), trials], self._space)

        dimension = self._space.crystal.dimension
        radii = _RADII[dimension] * (shapes.weights / rows_in_cell(shapes, self._space) / level) ** _RADIUS_POWER
        rows = placed(shapes, np.maximum(radii, _LEAST_RADII[dimension]), self._space)
        rows = merged(
            [rows, self._essential._replace(weights=np.full(self._essential.size, level))], self._space, np.maximum
        )
        position, is_old = locate(self.rows.keys, rows.keys)
        measured = np.maximum(self.rows.weights[position], _FASTEST_FALL * rows.weights)
        return Choice(shapes, rows._replace(weights=np.where(is_old, measured, rows.weights)))

    def accept(self, choice: Choice) -> None:
        self._rejections.update(np.setdiff1d(self.shapes.keys, choice.shapes.keys).tolist())
        self.shapes, self.rows = choice
