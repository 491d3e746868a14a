"""A user's CVXPY constraints as affine maps into standard cones, with the multipliers that CVXPY does not report.

CVXPY gives no multiplier for a variable's attribute (`nonneg=True`) or for the kink of an atom (`pos`, `norm_inf`).
In its canonical form these are ordinary rows, over the user's variables and auxiliary ones. Small problems over those
rows alone recover the missing values. Nothing here is trusted: the certificate checks what comes out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.dcp2cone.cone_matrix_stuffing import ConeDims

from rdmcvx.sdp.program import triangle

# The small problems are solved this far below any usable `tol`, so that their error does not show in the gap.
_ACCURACY = 1e-11
# Slopes of the exponential cone's planes stay within exp(+-this), which is far from overflow.
_STEEPEST = 200.0


class Kind(Enum):
    """The standard cones, each as a condition on a vector s."""

    ZERO = auto()  # s = 0
    LINEAR = auto()  # s >= 0
    SEMIDEFINITE = auto()  # s is a packed matrix, as in a `Block`
    SECOND_ORDER = auto()  # |s[1:]| <= s[0]
    EXPONENTIAL = auto()  # s[1] exp(s[0] / s[1]) <= s[2]
    POWER = auto()  # |s[2]| <= s[0]^a s[1]^(1 - a)


# The cones that a Program has no place for.
CURVED = (Kind.SECOND_ORDER, Kind.EXPONENTIAL, Kind.POWER)


@dataclass(frozen=True)
class Cone:
    """s = constant + matrix @ x lies in a cone. A semidefinite one has an `order`, and a power cone an `exponent`."""

    kind: Kind
    matrix: sp.csr_array
    constant: np.ndarray
    order: int = 0
    exponent: float = 0.0

    @property
    def width(self) -> int:
        """The length of x."""
        return self.matrix.shape[1]


class Minimum(NamedTuple):
    """A point, and one multiplier for each cone. If the cones have no point in common, those are a Farkas ray."""

    x: np.ndarray
    multipliers: list[np.ndarray]
    solved: bool
    infeasible: bool


def widened(matrix: sp.csr_array, columns: int) -> sp.csr_array:
    """The matrix with zero columns appended."""
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


class _Span(NamedTuple):
    """The rows that one cone takes up in CVXPY's data."""

    kind: Kind
    length: int
    order: int = 0
    exponent: float = 0.0


def canonical_cones(constraints: Sequence[cp.Constraint], y: cp.Variable) -> list[Cone]:
    """The cones of convex constraints, over x = (y, the other variables).

    Raises:
        cvxpy.SolverError: If they need a cone that is not a `Kind`.
    """
    # The objective only marks the columns of y, wherever CVXPY puts them.
    marks = cp.Minimize(np.arange(1.0, y.size + 1) @ y)
    data, _, _ = cp.Problem(marks, list(constraints)).get_problem_data(cp.SCS, ignore_dpp=True)
    columns = np.argsort(np.where(data["c"] > 0, data["c"], np.inf), kind="stable")
    matrix = -sp.csr_array(data["A"])[:, columns]
    constant = data["b"]
    spans = _spans(data["dims"])
    if sum(span.length for span in spans) != len(constant):
        raise cp.SolverError("the canonical form has a cone of an unknown kind")
    cones = []
    start = 0
    for span in spans:
        rows = np.arange(start, start + span.length)
        start += span.length
        if span.kind == Kind.LINEAR:
            rows = rows[constant[rows] != np.inf]  # An infinite limit says nothing.
        if len(rows):
            cones.append(Cone(span.kind, matrix[rows], constant[rows], span.order, span.exponent))
    return cones


def _spans(dimensions: ConeDims) -> list[_Span]:
    """The cones in the order of SCS."""
    spans = [_Span(Kind.ZERO, dimensions.zero), _Span(Kind.LINEAR, dimensions.nonneg)]
    spans += [_Span(Kind.SECOND_ORDER, length) for length in dimensions.soc]
    spans += [_Span(Kind.SEMIDEFINITE, order * (order + 1) // 2, order=int(order)) for order in dimensions.psd]
    spans += [_Span(Kind.EXPONENTIAL, 3)] * dimensions.exp
    spans += [_Span(Kind.POWER, 3, exponent=float(exponent)) for exponent in dimensions.p3d]
    return spans


def nearest_point(cones: Sequence[Cone], centre: np.ndarray) -> Minimum:
    """Minimise |y - centre| over the cones, where y is the leading part of x."""
    width = cones[0].width + 1  # The last variable is the distance.
    distance = sp.eye_array(1, width, k=width - 1, format="csr")
    ball = _ball(centre, radius_row=distance, radius_constant=0.0)
    wider = [replace(cone, matrix=widened(cone.matrix, width)) for cone in cones]
    found = _minimise(distance.toarray()[0], [*wider, ball])
    return Minimum(found.x[:-1], found.multipliers[:-1], found.solved, found.infeasible)


def best_multipliers(
    cones: Sequence[Cone], residual: np.ndarray, centre: np.ndarray, radius: float
) -> list[np.ndarray]:
    """The multipliers of: minimise residual . y over the cones, with |y - centre| <= radius.

    `residual` is what the known multipliers leave of the cost. The ball takes up the part that the cones cannot
    balance, at the price `radius`, much as the certificate will.
    """
    width = cones[0].width
    ball = _ball(centre, radius_row=sp.csr_array((1, width)), radius_constant=radius)
    return _minimise(np.pad(residual, (0, width - len(residual))), [*cones, ball]).multipliers[:-1]


def _ball(centre: np.ndarray, radius_row: sp.csr_array, radius_constant: float) -> Cone:
    """|y - centre| <= radius_row @ x + radius_constant."""
    rows = sp.vstack([radius_row, sp.eye_array(len(centre), radius_row.shape[1])], format="csr")
    return Cone(Kind.SECOND_ORDER, rows, np.concatenate([[radius_constant], -centre]))


def supporting_planes(cone: Cone, multiplier: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """Rows p with p . s >= 0 for every s in a curved cone, and their multipliers.

    The first row is the plane that `multiplier` stands for, moved into the dual cone. The others only keep the relaxed
    cone pointed, so that the variables in it stay limited.
    """
    weight = float(abs(multiplier).max())
    direction = multiplier / (weight or 1.0)
    if cone.kind == Kind.SECOND_ORDER:
        planes = _second_order_planes(direction)
    elif cone.kind == Kind.EXPONENTIAL:
        planes = _exponential_planes(direction)
    else:
        planes = _power_planes(direction, cone.exponent)
    multipliers = np.zeros(planes.shape[0])
    multipliers[0] = weight
    return planes, multipliers


def _second_order_planes(direction: np.ndarray) -> sp.csr_array:
    """The cone is its own dual. The other planes are s[0] >= |s[i]|."""
    first = direction.copy()
    first[0] = max(direction[0], float(np.linalg.norm(direction[1:])))
    unit = sp.eye_array(len(direction) - 1)
    others = sp.hstack([np.ones((2 * unit.shape[0], 1)), sp.vstack([unit, -unit])])
    return sp.vstack([sp.csr_array(first[None]), others], format="csr")


def _exponential_planes(direction: np.ndarray) -> sp.csr_array:
    """A tangent, or a combination of s[1] >= 0 and s[2] >= 0."""
    if direction[0] < 0 < direction[2]:
        ratio = float(np.clip(np.log(-direction[0]) - np.log(direction[2]), -_STEEPEST, _STEEPEST))
        first = direction[2] * _exponential_tangent(ratio)
        first[1] = max(first[1], direction[1])
    else:
        first = np.maximum(direction, 0)
        first[0] = 0
    return sp.csr_array(np.array([first, _exponential_tangent(0.0), [0, 1, 0], [0, 0, 1]]))


def _exponential_tangent(ratio: float) -> np.ndarray:
    """s[2] >= exp(r) (s[0] + (1 - r) s[1]), which touches the cone where s[0] / s[1] = r."""
    return np.array([-np.exp(ratio), np.exp(ratio) * (ratio - 1), 1.0])


def _power_planes(direction: np.ndarray, exponent: float) -> sp.csr_array:
    """A weighted geometric mean is at most the weighted arithmetic one."""
    exponents = np.array([exponent, 1 - exponent])
    sides = np.maximum(direction[:2], 0)
    limit = np.prod((sides / exponents) ** exponents)
    first = np.append(sides, np.clip(direction[2], -limit, limit))
    return sp.csr_array(np.array([first, [*exponents, 1], [*exponents, -1], [1, 0, 0], [0, 1, 0]]))


def _minimise(cost: np.ndarray, cones: Sequence[Cone]) -> Minimum:
    """Minimise cost . x over the cones, with Clarabel."""
    permutations = [_clarabel_permutation(cone) for cone in cones]
    matrix = sp.vstack([cone.matrix[rows] for cone, rows in zip(cones, permutations, strict=True)])
    constant = np.concatenate([cone.constant[rows] for cone, rows in zip(cones, permutations, strict=True)])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    settings.chordal_decomposition_enable = False
    no_quadratic_cost = sp.csc_matrix((len(cost), len(cost)))
    kinds = [_clarabel_cone(cone) for cone in cones]
    found = clarabel.DefaultSolver(no_quadratic_cost, cost, sp.csc_matrix(-matrix), constant, kinds, settings).solve()

    ends = np.cumsum([len(cone.constant) for cone in cones])
    by_cone = np.split(_finite(found.z), ends[:-1])
    multipliers = [values[np.argsort(rows)] for values, rows in zip(by_cone, permutations, strict=True)]
    status = str(found.status)
    return Minimum(_finite(found.x), multipliers, status.endswith("Solved"), status.endswith("PrimalInfeasible"))


def _finite(values: Sequence[float]) -> np.ndarray:
    return np.nan_to_num(np.array(values, dtype=float), posinf=0, neginf=0)


def _clarabel_permutation(cone: Cone) -> np.ndarray:
    """Clarabel packs the upper triangle by columns, and a `Block` by rows."""
    if cone.kind != Kind.SEMIDEFINITE:
        return np.arange(len(cone.constant))
    rows, columns, _ = triangle(cone.order)
    return np.lexsort((rows, columns))


def _clarabel_cone(cone: Cone) -> object:
    match cone.kind:
        case Kind.ZERO:
            return clarabel.ZeroConeT(len(cone.constant))
        case Kind.LINEAR:
            return clarabel.NonnegativeConeT(len(cone.constant))
        case Kind.SEMIDEFINITE:
            return clarabel.PSDTriangleConeT(cone.order)
        case Kind.SECOND_ORDER:
            return clarabel.SecondOrderConeT(len(cone.constant))
        case Kind.EXPONENTIAL:
            return clarabel.ExponentialConeT()
        case Kind.POWER:
            return clarabel.PowerConeT(cone.exponent)
