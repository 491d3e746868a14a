r"""A program of rows as the solver sees it: the map $A$ from the variables to all blocks, with each row scaled.

The weights of the rows in the dual span eight orders of magnitude, and a first-order method needs them alike.
Multiplying a row by $d$ multiplies its diagonal entry by $d^2$, and divides that of the dual by $d^2$.

All blocks lie one after another in one flat vector, as full matrices. The inequalities follow, and then the *box*:
the variables themselves, each kept within its limit. Not every set of rows limits all its variables, and without the
box the dual would then have no interior, which a certificate needs.
"""

from __future__ import annotations

from functools import reduce
from itertools import chain
from operator import add
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.growth.program import RowProgram
from rdmcvx.growth.sectors import IrrepBlock, Sector
from rdmcvx.sdp.kernels.workers import Workers

# The scale of an inequality, beside rows whose largest d is about 1.
_INEQUALITY_SCALE = 3.0


class Scaling(NamedTuple):
    """d is a power of a row's weight. The weights are given for each row orbit, in the order of their keys."""

    weights: np.ndarray
    power: float


class BlockPlace(NamedTuple):
    """A block, the d of each of its rows, and where it lies in the flat vector."""

    sector: Sector
    block: IrrepBlock
    scales: np.ndarray
    entries: slice

    def matrix(self, flat: np.ndarray) -> np.ndarray:
        """A view of this block."""
        return flat[self.entries].reshape(self.block.order, -1)


class _Band(NamedTuple):
    """The sectors that one thread works on.

    Attributes:
        sectors: The sectors.
        ends: Where the raw entries of each end.
        forms: Their raw entries, scaled so that they have the same norm as the scaled blocks.
        transposed_forms: The transpose.
        to_raw: What turns those into the raw entries of the scaled blocks.
    """

    sectors: list[Sector]
    ends: np.ndarray
    forms: sp.csr_array
    transposed_forms: sp.csc_array
    to_raw: np.ndarray


class ScaledRowProgram:
    """The map A, its adjoint, and least squares with it, in one precision.

    Args:
        program: The program.
        workers: The threads, and the deadline.
        scaling: What sets the scales of the rows.
        precision: The type of real numbers.
        box_share: The weight of a variable's square in the box, beside its weight in all blocks.

    Attributes:
        places: The blocks, the largest first.
        diagonal: Where their diagonal entries lie in the flat vector.
        orbit_of_diagonal: The row orbit of each of those, numbered in the order of the keys.
        unit_diagonal: The value of each of those if its row had <B+ B> = 1 and were orthogonal to its images.
        inequalities: Where the inequalities lie in the flat vector.
        inequality_scale: What they are multiplied by.
        box: Where the variables lie in the flat vector.
        box_share: As given.
        box_scales: What each is multiplied by.
        length: The length of that vector.
        dtype: The type of its entries.
        cost: The cost, in the task's unit.
    """

    def __init__(
        self, program: RowProgram, workers: Workers, scaling: Scaling, precision: type[np.floating], box_share: float
    ) -> None:
        self.program = program
        self.workers = workers
        self.scaling = scaling
        self.cost = program.cost / program.task.unit
        self._precision = precision
        self.dtype = np.result_type(precision, np.complex64 if program.table.is_complex else precision)
        self.length = 0
        self._scales = {sector: self._orbit_scales(sector) for sector in program.sectors}
        self._places = {sector: self._placed(sector) for sector in program.sectors}
        self.places = sorted(chain(*self._places.values()), key=lambda place: -place.block.order)
        self._locate_diagonal()
        self._bands = workers.map(self._band, _shared_out(program.sectors, workers.count))
        self.inequality_scale = _INEQUALITY_SCALE
        self._inequality_forms = _INEQUALITY_SCALE * program.inequalities.toarray()
        self.inequalities = slice(self.length, self.length + self._inequality_forms.shape[0])
        self.box = slice(self.inequalities.stop, self.inequalities.stop + program.table.variables)
        self.length = self.box.stop

        # Translates of a pair of rows share their variables, so A^T A has far fewer entries than A.
        self._normal_of_blocks = reduce(add, workers.map(_normal_matrix, self._bands))
        squares = self._normal_of_blocks.diagonal() + (self._inequality_forms**2).sum(axis=0)
        self.box_share = box_share
        self.box_scales = np.sqrt(box_share * squares)
        # Symmetry makes some variables vanish, and they enter no entry.
        self._preconditioner = np.divide(1, squares, out=np.zeros(len(squares)), where=squares > 0)
        self._equalities = program.equalities.toarray()
        weighted = self._equalities * self._preconditioner
        self._right_inverse = np.linalg.pinv(weighted @ self._equalities.T) @ weighted

    def _orbit_numbers(self, sector: Sector) -> np.ndarray:
        return np.searchsorted(self.program.rows.keys, sector.orbits.keys)

    def _orbit_scales(self, sector: Sector) -> np.ndarray:
        """d for each orbit. In a block, a row stands once for each element of its stabiliser."""
        orders = sector.stabiliser_orders
        weights = self.scaling.weights[self._orbit_numbers(sector)]
        return (weights * orders / sector.couplings) ** self.scaling.power / np.sqrt(orders)

    def _placed(self, sector: Sector) -> list[BlockPlace]:
        places = []
        for block in sector.blocks:
            entries = slice(self.length, self.length + block.order**2)
            places.append(BlockPlace(sector, block, self._scales[sector][block.orbit], entries))
            self.length = entries.stop
        return places

    def _locate_diagonal(self) -> None:
        positions, orbits, units = [], [], []
        for sector, block, scales, entries in self.places:
            positions.append(np.arange(entries.start, entries.stop, block.order + 1))
            orbits.append(self._orbit_numbers(sector)[block.orbit])
            units.append(block.factor * sector.stabiliser_orders[block.orbit] * scales**2)
        self.diagonal, self.orbit_of_diagonal, self.unit_diagonal = map(np.concatenate, (positions, orbits, units))

    def _band(self, sectors: list[Sector]) -> _Band:
        parts = []
        for sector in sectors:
            _, left, right = sector.raw_indices()
            factors = self._scales[sector][left] * self._scales[sector][right] * np.sqrt(sector.norms)
            given = sector.forms
            values = (given.data * factors.repeat(np.diff(given.indptr))).astype(self.dtype)
            parts.append(sp.csr_array((values, given.indices, given.indptr), given.shape))
        forms = sp.vstack(parts, format="csr")
        ends = np.cumsum([part.shape[0] for part in parts])
        to_raw = np.concatenate([sector.norms**-0.5 for sector in sectors]).astype(self._precision)
        return _Band(sectors, ends, forms, forms.T, to_raw)

    def identity(self) -> np.ndarray:
        """The flat vector of unit matrices."""
        flat = np.zeros(self.length, dtype=self.dtype)
        flat[self.inequalities] = 1
        flat[self.diagonal] = 1
        return flat

    def apply(self, y: np.ndarray) -> np.ndarray:
        """A y."""
        flat = np.empty(self.length, dtype=self.dtype)
        flat[self.inequalities] = self._inequality_forms @ y
        flat[self.box] = self.box_scales * y
        rounded = y.astype(self._precision)

        def fill(band: _Band) -> None:
            raw = np.split(band.to_raw * (band.forms @ rounded), band.ends[:-1])
            for sector, own in zip(band.sectors, raw, strict=True):
                for place, matrix in zip(self._places[sector], sector.to_blocks(own), strict=True):
                    place.matrix(flat)[:] = matrix

        self.workers.map(fill, self._bands)
        return flat

    def adjoint(self, flat: np.ndarray) -> np.ndarray:
        r"""$A^T X$, in double precision."""

        def of_band(band: _Band) -> np.ndarray:
            raw = [sector.to_raw([place.matrix(flat) for place in self._places[sector]]) for sector in band.sectors]
            return (band.transposed_forms @ (band.to_raw * np.concatenate(raw)).conj()).real

        of_rest = flat[self.inequalities].real @ self._inequality_forms + self.box_scales * flat[self.box].real
        return sum(self.workers.map(of_band, self._bands), start=of_rest)

    def _normal(self, y: np.ndarray) -> np.ndarray:
        r"""$A^T A y$, which needs no blocks."""
        return (
            self._normal_of_blocks @ y + (self._inequality_forms @ y) @ self._inequality_forms + self.box_scales**2 * y
        )

    def obeying_equalities(self, y: np.ndarray) -> np.ndarray:
        """The point nearest to y that obeys the equalities."""
        return y + (self.program.targets - self._equalities @ y) @ self._right_inverse

    def solve_normal(self, right_side: np.ndarray, steps: int, reduction: float = 0.0) -> np.ndarray:
        r"""The v with $E v = 0$ and $A^T A v = r + E^T m$ for some m, by conjugate gradients.

        Args:
            right_side: r.
            steps: The most steps to take.
            reduction: The share of the first residual at which to stop.
        """
        residual = right_side.copy()
        solution = np.zeros(len(residual))
        direction = np.zeros(len(residual))
        square = np.inf
        enough = None
        for _ in range(steps):
            residual -= (self._right_inverse @ residual) @ self._equalities
            preconditioned = self._preconditioner * residual
            previous, square = square, residual @ preconditioned
            enough = reduction**2 * square if enough is None else enough
            if square <= enough:
                break
            direction = preconditioned + square / previous * direction
            image = self._normal(direction)
            curvature = direction @ image
            if curvature <= 0:
                break
            solution += square / curvature * direction
            residual -= square / curvature * image
        return solution


def _normal_matrix(band: _Band) -> sp.csr_array:
    r"""A band's part of $A^T A$, in double precision."""
    forms = band.forms.astype(np.result_type(band.forms.dtype, float))
    return sp.csr_array((forms.T.tocsr() @ forms.conj(copy=False)).real)


def _shared_out(sectors: list[Sector], threads: int) -> list[list[Sector]]:
    """Each sector, from the largest down, goes to the thread that has least so far."""
    shares: list[list[Sector]] = [[] for _ in range(threads)]
    for sector in sectors:
        min(shares, key=lambda share: sum(each.order**2 for each in share)).append(sector)
    return [share for share in shares if share]
