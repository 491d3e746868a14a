"""A textbook primal-dual interior-point method: the HKM direction with Mehrotra's corrector, in dense algebra.

It minimises c . y, where y[0] = 1, E y = 0, and each block Z(y) = sum_k y[k] A_k is positive semidefinite. The dual
has a positive matrix X for each block, and the gap between the two objectives is sum tr(X Z).
"""

from math import isqrt

import numpy as np
import scipy.linalg
import scipy.sparse

# Singular values below this are rounding. The equalities and blocks have entries of order 1.
RANK_THRESHOLD = 1e-9
# The share of the way to the cone's boundary that a step takes.
STEP_FRACTION = 0.9
MOST_ITERATIONS = 80


class Block:
    """One matrix Z(y) = constant + sum_k y[k] A_k, with its current primal value `z` and dual value `x`."""

    def __init__(self, entries: scipy.sparse.csr_array, samples: np.ndarray, dual_scale: float) -> None:
        self.order = n = isqrt(entries.shape[0])
        self.map = entries[:, 1:]
        self.map_adjoint = self.map.T.tocsr()
        self.constant = entries[:, [0]].toarray().reshape(n, n)
        # Vectors that the equalities put into the kernel leave no interior. Adding their projector restores it.
        _, values, vectors = np.linalg.svd(np.vstack([self.at(y) for y in samples]), full_matrices=False)
        kernel = vectors[values < RANK_THRESHOLD]
        self.constant += kernel.T @ kernel
        self.used = np.unique(self.map.indices)
        self.transposed = self.map_adjoint[self.used]
        self.stacked = self.transposed.reshape((len(self.used) * n, n)).tocsr()
        self.z = np.eye(n)
        self.x = dual_scale * np.eye(n)

    def linear(self, y: np.ndarray) -> np.ndarray:
        return (self.map @ y).reshape(self.order, self.order)

    def at(self, y: np.ndarray) -> np.ndarray:
        return self.constant + self.linear(y)

    def adjoint(self, matrix: np.ndarray) -> np.ndarray:
        return self.map_adjoint @ matrix.ravel()

    def add_hessian(self, total: np.ndarray) -> None:
        """Adds tr(A_k X A_l Z^-1) to total[k, l], and keeps Z^-1."""
        n = self.order
        self.inverse = scipy.linalg.cho_solve(scipy.linalg.cho_factor(self.z), np.eye(n))
        products = self.x @ (self.stacked @ self.inverse).reshape(-1, n, n)
        total[np.ix_(self.used, self.used)] += self.transposed @ products.reshape(-1, n * n).T

    def dual_step(self, target: np.ndarray, dz: np.ndarray) -> np.ndarray:
        """The dX for which X Z + dX Z + X dZ = target, symmetrised."""
        step = (target - self.x @ dz) @ self.inverse - self.x
        return (step + step.T) / 2


def _step_length(points: list[np.ndarray], steps: list[np.ndarray]) -> float:
    lowest = min(scipy.linalg.eigvalsh(step, point)[0] for point, step in zip(points, steps, strict=True))
    return STEP_FRACTION / max(-lowest, STEP_FRACTION)


def _orthonormal(equalities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal rows, and a point y that satisfies the equalities, which then say rows @ dy = 0."""
    left, values, rows = np.linalg.svd(equalities[:, 1:], full_matrices=False)
    kept = values > RANK_THRESHOLD
    y = rows[kept].T @ (left[:, kept].T @ -equalities[:, 0] / values[kept])
    assert abs(equalities[:, 1:] @ y + equalities[:, 0]).max() < RANK_THRESHOLD, "the equalities contradict each other"
    return rows[kept], y


def _iterate(cost: np.ndarray, rows: np.ndarray, blocks: list[Block], y: np.ndarray) -> np.ndarray:
    """Moves the blocks by one predictor-corrector step, and returns the new y."""
    hessian = np.zeros((len(y), len(y)))
    for block in blocks:
        block.add_hessian(hessian)
    weight = hessian.diagonal().mean()
    factors = scipy.linalg.lu_factor(np.block([[hessian, weight * rows.T], [weight * rows, 0 * rows @ rows.T]]))
    xs = [block.x for block in blocks]
    zs = [block.z for block in blocks]

    def direction(targets: list[np.ndarray]) -> tuple[np.ndarray, list[np.ndarray], list[np.ndarray]]:
        dy = np.zeros_like(y)
        dzs = [block.at(y) - block.z for block in blocks]
        dxs = [block.dual_step(target, dz) for block, target, dz in zip(blocks, targets, dzs, strict=True)]
        for _ in range(3):  # One solve, and two refinements against the Hessian's poor condition.
            residual = sum(block.adjoint(block.x + dx) for block, dx in zip(blocks, dxs, strict=True)) - cost
            residual -= rows.T @ (rows @ residual)
            change = scipy.linalg.lu_solve(factors, np.concatenate([residual, np.zeros(len(rows))]))[: len(y)]
            change -= rows.T @ (rows @ change)
            dy += change
            for block, dz, dx in zip(blocks, dzs, dxs, strict=True):
                dz += block.linear(change)
                correction = block.x @ block.linear(change) @ block.inverse
                dx -= (correction + correction.T) / 2
        return dy, dzs, dxs

    _, dzs, dxs = direction([0 * x for x in xs])
    reach = min(_step_length(zs, dzs), _step_length(xs, dxs))
    centre = max(1 - reach, 0.2) ** 2 * sum(map(np.vdot, xs, zs)) / sum(map(len, xs))
    dy, dzs, dxs = direction([centre * np.eye(len(dx)) - dx @ dz for dx, dz in zip(dxs, dzs, strict=True)])
    primal_length = _step_length(zs, dzs)
    dual_length = _step_length(xs, dxs)
    for block, dz, dx in zip(blocks, dzs, dxs, strict=True):
        block.z = block.z + primal_length * dz
        block.x = block.x + dual_length * dx
    return y + primal_length * dy


def solve(cost: np.ndarray, equalities: np.ndarray, entries: list[scipy.sparse.csr_array], tol: float) -> dict:
    """The energy, its `error` (the gap plus the residuals), and the status "optimal" or "inaccurate".

    Args:
        cost: c[k].
        equalities: E[equality, k].
        entries: For each block of order n, A[n * row + column, k].
        tol: The largest error of an optimal point.
    """
    rows, y = _orthonormal(equalities)
    noise = np.random.default_rng(0).normal(size=(3, len(y)))
    samples = y + noise - noise @ rows.T @ rows
    blocks = [Block(block, samples, abs(cost).max()) for block in entries]
    best = {"error": np.inf}
    for _ in range(MOST_ITERATIONS):
        residual = sum(block.adjoint(block.x) for block in blocks) - cost[1:]
        error = np.linalg.norm(residual - rows.T @ (rows @ residual))
        error += sum(np.vdot(b.x, b.z) + np.vdot(abs(b.x), abs(b.at(y) - b.z)) for b in blocks)
        if error < best["error"]:
            best = {"energy": float(cost[0] + cost[1:] @ y), "error": float(error)}
        if error < tol:
            break
        try:
            y = _iterate(cost[1:], rows, blocks, y)
        except np.linalg.LinAlgError:
            break  # Rounding has reached the cone's boundary.
    return best | {"status": "optimal" if best["error"] < tol else "inaccurate"}
