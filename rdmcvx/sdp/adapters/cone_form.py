"""A user's CVXPY constraints as affine maps into standard cones, with the multipliers that CVXPY does not report.

CVXPY gives no multiplier for a variable's attribute (`nonneg=True`) or for the kink of an atom (`pos`, `norm_inf`).
In its canonical form these are ordinary rows, over the user's variables and auxiliary ones. Small problems over those
rows alone recover the missing values. Nothing here is trusted: the certificate checks what comes out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from rdmcvx.sdp.program import triangle

# The small problems are solved this far below any usable `tol`, so that their error does not show in the gap.
_ACCURACY = 1e-11
# Slopes of the exponential cone's planes stay within exp(+-this), which is far from overflow.
_STEEPEST = 200.0


class Cone(NamedTuple):
    """constant + matrix @ x lies in a cone.

    `kind` is "zero", "linear", "second-order", "semidefinite" (packed as a `Block` of order `shape`), "exponential"
    or "power" (with the exponent `shape`).
    """

    kind: str
    matrix: sp.csr_array
    constant: np.ndarray
    shape: float = 0


class Minimum(NamedTuple):
    """A point, and one multiplier for each cone. If the cones have no point in common, those are a Farkas ray."""

    x: np.ndarray
    multipliers: list[np.ndarray]
    solved: bool
    infeasible: bool


def widened(matrix: sp.csr_array, columns: int) -> sp.csr_array:
    """The matrix with zero columns appended."""
    return sp.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=(matrix.shape[0], columns))


def canonical_cones(constraints: Sequence[cp.Constraint], y: cp.Variable) -> list[Cone]:
    """The cones of convex constraints, over x = (y, the other variables)."""
    # The objective only marks the columns of y, wherever CVXPY puts them.
    marks = cp.Minimize(np.arange(1.0, y.size + 1) @ y)
    data = cp.Problem(marks, list(constraints)).get_problem_data(cp.SCS, ignore_dpp=True)[0]
    columns = np.argsort(np.where(data["c"] > 0, data["c"], np.inf), kind="stable")
    matrix = -sp.csr_array(data["A"])[:, columns]
    dims = data["dims"]
    layout = [("zero", dims.zero, 0), ("linear", dims.nonneg, 0)]
    layout += [("second-order", length, 0) for length in dims.soc]
    layout += [("semidefinite", order * (order + 1) // 2, order) for order in dims.psd]
    layout += [("exponential", 3, 0)] * dims.exp
    layout += [("power", 3, exponent) for exponent in dims.p3d]
    if sum(length for _, length, _ in layout) != len(data["b"]):
        raise cp.SolverError("the canonical form has a cone of an unknown kind")
    cones = []
    start = 0
    for kind, length, shape in layout:
        rows = np.arange(start, start + length)
        start += length
        if kind == "linear":
            rows = rows[data["b"][rows] != np.inf]  # an infinite limit says nothing
        if len(rows):
            cones.append(Cone(kind, matrix[rows], data["b"][rows], shape))
    return cones


def nearest_point(cones: Sequence[Cone], centre: np.ndarray) -> Minimum:
    """minimise |y - centre| over the cones, where y is the leading part of x."""
    width = cones[0].matrix.shape[1]
    distance = sp.eye_array(1, width + 1, k=width, format="csr")
    offsets = sp.eye_array(len(centre), width + 1, format="csr")
    ball = Cone("second-order", sp.vstack([distance, offsets], format="csr"), np.concatenate([[0.0], -centre]))
    wider = [cone._replace(matrix=widened(cone.matrix, width + 1)) for cone in cones]
    found = _minimise(distance.toarray()[0], [*wider, ball])
    return found._replace(x=found.x[:-1], multipliers=found.multipliers[:-1])


def best_multipliers(cones: Sequence[Cone], force: np.ndarray, centre: np.ndarray, radius: float) -> list[np.ndarray]:
    """The multipliers of: minimise force . y over the cones, with |y - centre| <= radius.

    `force` is what the known multipliers leave of the cost. The ball takes up the part that the cones cannot balance,
    at the price `radius`, much as the certificate will.
    """
    width = cones[0].matrix.shape[1]
    rows = sp.vstack([sp.csr_array((1, width)), sp.eye_array(len(centre), width)], format="csr")
    ball = Cone("second-order", rows, np.concatenate([[radius], -centre]))
    return _minimise(np.pad(force, (0, width - len(force))), [*cones, ball]).multipliers[:-1]


def supporting_planes(cone: Cone, multiplier: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """Rows p with p . s >= 0 for every s in a curved cone, and their multipliers.

    The first row is the plane that `multiplier` stands for. The others only keep the relaxed cone pointed, so that
    the variables in it stay limited.
    """
    weight = float(abs(multiplier).max())
    direction = multiplier / (weight or 1.0)
    if cone.kind == "second-order":  # |s[1:]| <= s[0]
        first = np.concatenate([[max(direction[0], float(np.linalg.norm(direction[1:])))], direction[1:]])
        unit = sp.eye_array(len(first) - 1)
        others = sp.hstack([np.ones((2 * unit.shape[0], 1)), sp.vstack([unit, -unit])])
    elif cone.kind == "exponential":  # s[1] exp(s[0] / s[1]) <= s[2]
        first = np.maximum(direction, 0)
        if direction[0] < 0 < direction[2]:
            ratio = float(np.clip(np.log(-direction[0]) - np.log(direction[2]), -_STEEPEST, _STEEPEST))
            first = direction[2] * _exponential_tangent(ratio)
            first[1] = max(first[1], direction[1])
        else:
            first[0] = 0
        others = sp.csr_array(np.array([_exponential_tangent(0.0), [0, 1, 0], [0, 0, 1]]))
    else:  # |s[2]| <= s[0]^a s[1]^(1 - a), which the weighted arithmetic mean limits
        exponents = np.array([cone.shape, 1 - cone.shape])
        sides = np.maximum(direction[:2], 0)
        limit = np.prod((sides / exponents) ** exponents)
        first = np.append(sides, np.clip(direction[2], -limit, limit))
        others = sp.csr_array(np.array([[*exponents, 1], [*exponents, -1], [1, 0, 0], [0, 1, 0]]))
    planes = sp.vstack([sp.csr_array(first[None]), others], format="csr")
    return planes, np.concatenate([[weight], np.zeros(others.shape[0])])


def _exponential_tangent(ratio: float) -> np.ndarray:
    """s[2] >= exp(r) (s[0] + (1 - r) s[1]), which touches the cone where s[0] / s[1] = r."""
    return np.array([-np.exp(ratio), np.exp(ratio) * (ratio - 1), 1.0])


def _minimise(cost: np.ndarray, cones: Sequence[Cone]) -> Minimum:
    orders = [_clarabel_order(cone) for cone in cones]
    matrix = sp.vstack([cone.matrix[order] for cone, order in zip(cones, orders, strict=True)])
    constant = np.concatenate([cone.constant[order] for cone, order in zip(cones, orders, strict=True)])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    settings.chordal_decomposition_enable = False
    no_squares = sp.csc_matrix((len(cost), len(cost)))
    kinds = [_clarabel_cone(cone) for cone in cones]
    found = clarabel.DefaultSolver(no_squares, cost, sp.csc_matrix(-matrix), constant, kinds, settings).solve()
    parts = np.split(_finite(found.z), np.cumsum([len(order) for order in orders])[:-1])
    multipliers = [part[np.argsort(order)] for part, order in zip(parts, orders, strict=True)]
    status = str(found.status)
    return Minimum(_finite(found.x), multipliers, status.endswith("Solved"), status.endswith("PrimalInfeasible"))


def _finite(values: Sequence[float]) -> np.ndarray:
    return np.nan_to_num(np.array(values, dtype=float), posinf=0, neginf=0)


def _clarabel_order(cone: Cone) -> np.ndarray:
    """Clarabel packs the upper triangle by columns, and a `Block` by rows."""
    if cone.kind != "semidefinite":
        return np.arange(len(cone.constant))
    rows, columns, _ = triangle(int(cone.shape))
    return np.lexsort((rows, columns))


def _clarabel_cone(cone: Cone) -> object:
    if cone.kind == "semidefinite":
        return clarabel.PSDTriangleConeT(int(cone.shape))
    if cone.kind == "exponential":
        return clarabel.ExponentialConeT()
    if cone.kind == "power":
        return clarabel.PowerConeT(float(cone.shape))
    by_length = {
        "zero": clarabel.ZeroConeT,
        "linear": clarabel.NonnegativeConeT,
        "second-order": clarabel.SecondOrderConeT,
    }
    return by_length[cone.kind](len(cone.constant))
