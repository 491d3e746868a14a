r"""From an iterate to a bound.

For any $X = R R^\dagger$ and any multipliers $m$, let $r = c - A^T X - E^T m$. Every state then has

$$c \cdot y = \langle X, A y \rangle + m \cdot b + r \cdot y \ \ge\ m \cdot b - \sum_i |r_i|\, \ell_i,$$

where $\ell_i$ limits the modulus of variable i. That sum has up to a million terms, so r must be tiny, which the
iterate is far from giving. But with a small penalty the method cares only for the dual equation, and gets there in a
few steps. It aims at $X \succeq \epsilon$, so that a last correction, which makes r vanish, leaves X positive.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rdmcvx.growth.program import RowProgram
from rdmcvx.growth.scaled import BlockPlace, ScaledRowProgram
from rdmcvx.growth.splitting import Splitting
from rdmcvx.tolerances import NOISE

# The penalty falls by this factor in each stage of so many steps, until the norm of the error in X is at most a
# multiple of epsilon. The error is spread over many eigenvalues, so that none of them is then larger than epsilon.
_PENALTY_FACTOR = 0.1
_STEPS_OF_STAGE = 8
_ERROR_BESIDE_MARGIN = 3.0
_MOST_STAGES = 7
# All of that and the correction take about as long as this many steps.
CERTIFICATE_STEPS = 50
# What epsilon may cost, as a multiple of the primal residual, in the task's unit.
_MARGIN_COST = 1.5
# The correction reduces r by this factor, within so many steps of conjugate gradients.
_REDUCTION = 1e-4
_CORRECTION_STEPS = 60
# Some combinations of variables enter no block, or hardly any. The box takes their part of r.
_CORRECTION_BOX_SHARE = 1e-3


class Certificate(NamedTuple):
    r"""A dual point, and the bound that it gives.

    Attributes:
        program: Its program.
        factors: By the name of each block, R with $X = R R^\dagger$, for the blocks of `Sector.to_blocks`.
        lower_bound: The bound, as it is reported: for each site of an infinite lattice.
        loss: What r took off the bound for a cell.
    """

    program: RowProgram
    factors: dict[str, np.ndarray]
    lower_bound: float
    loss: float


def judge(program: RowProgram, factors: dict[str, np.ndarray], inequality_multipliers: np.ndarray) -> Certificate:
    """The bound that these factors give, wherever they came from. Blocks without one have X = 0."""
    inequality_multipliers = np.maximum(inequality_multipliers, 0)
    residual = program.cost - program.inequalities.T @ inequality_multipliers
    size = np.abs(program.cost).sum()
    for sector in program.sectors:
        roots = [factors.get(sector.name_of(block), np.zeros((block.order, 0))) for block in sector.blocks]
        raw = sector.to_raw([root @ root.conj().T for root in roots])
        residual -= (sector.forms.T @ raw.conj()).real
        size += np.abs(raw).sum()
    equalities = program.equalities
    multipliers = np.linalg.lstsq((equalities @ equalities.T).toarray(), equalities @ residual)[0]
    residual -= equalities.T @ multipliers
    # The forms are only as exact as the coupling coefficients.
    loss = float(np.abs(residual) @ program.table.limits + NOISE * size)
    bound = float((multipliers @ program.targets - loss) / program.task.sites - program.task.neglected)
    return Certificate(program, factors, bound if bound < np.inf else -np.inf, loss)


def certify(splitting: Splitting) -> Certificate:
    """The certificate of a dual point near the iterate. The splitting can go on, without its acceleration."""
    scaled = splitting.scaled
    nearly_feasible, margin = _dual_with_margin(splitting)
    exact = ScaledRowProgram(scaled.program, scaled.workers, scaled.scaling, np.float64, _CORRECTION_BOX_SHARE)
    dual = nearly_feasible + margin * exact.identity()
    # The part of r that the box has asked for is to stay.
    dual[exact.box] *= np.sqrt(scaled.box_share / exact.box_share)
    unwanted = exact.cost - exact.adjoint(dual)
    dual += exact.apply(exact.solve_normal(unwanted, _CORRECTION_STEPS, _REDUCTION))
    unit = scaled.program.task.unit

    def factor(place: BlockPlace) -> tuple[str, np.ndarray]:
        values, vectors = np.linalg.eigh(place.matrix(dual))
        root = vectors[:, values > 0] * np.sqrt(unit * values[values > 0])
        return place.sector.name_of(place.block), place.scales[:, None] * root

    factors = dict(scaled.workers.map(factor, exact.places))
    return judge(scaled.program, factors, unit * exact.inequality_scale * dual[exact.inequalities].real)


def _dual_with_margin(splitting: Splitting) -> tuple[np.ndarray, float]:
    r"""$X - \epsilon \succeq 0$ as a flat vector, and $\epsilon$, for an X that nearly obeys the dual equation."""
    scaled = splitting.scaled
    trace = scaled.adjoint(scaled.identity())
    margin = _MARGIN_COST * min(splitting.primal_residual, 1.0) / abs(trace @ splitting.y)
    for _ in range(_MOST_STAGES):
        splitting = splitting.branch(_PENALTY_FACTOR, scaled.cost - margin * trace)
        for _ in range(_STEPS_OF_STAGE):
            splitting.step()
        if splitting.dual_residual * np.linalg.norm(splitting.dual) <= _ERROR_BESIDE_MARGIN * margin:
            break
    return splitting.dual, margin
