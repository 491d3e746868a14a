r"""The negative part of a matrix that changes little from step to step.

For $V = Q \operatorname{diag}(e) Q^\dagger$ it is $N(V) = Q \operatorname{diag}(\max(-e, 0)) Q^\dagger$. N is
homogeneous, so to first order a nearby W has

$$N(W) = -Q (\Omega \circ Q^\dagger W Q) Q^\dagger,
\qquad \Omega_{ij} = \frac{\max(-e_i, 0) + \max(-e_j, 0)}{|e_i| + |e_j|}.$$

Only the rows and columns of negative eigenvalues count, so that takes a tenth of the time of new eigenvectors.
"""

from __future__ import annotations

import numpy as np

from rdmcvx.sdp.kernels.single_precision import single_eigh

# Eigenvectors serve for so many steps. With four the method converges as fast as with one, and with eight it does not.
STEPS_FOR_EIGENVECTORS = 4
# But they are new in each of the first steps, which are long, and always in a block below this order.
_FIRST_STEPS = 2
_SMALLEST_ORDER = 150


class NegativePart:
    """Follows one block through the steps."""

    def __init__(self) -> None:
        self._steps = 0

    def __call__(self, matrix: np.ndarray) -> np.ndarray:
        """N, which is positive semidefinite up to the error of the first order."""
        is_due = self._steps < _FIRST_STEPS or self._steps % STEPS_FOR_EIGENVECTORS == 0
        self._steps += 1
        if is_due or len(matrix) < _SMALLEST_ORDER:
            self._values, self._vectors = single_eigh(matrix)
            count = np.count_nonzero(self._values < 0)
            root = self._vectors[:, :count] * np.sqrt(-self._values[:count])
            return root @ root.conj().T
        count = np.count_nonzero(self._values < 0)
        few_vectors = self._vectors[:, :count]
        rotated = few_vectors.conj().T @ matrix @ self._vectors
        # These are the rows of -Omega. Its corner counts half, since the conjugate is added.
        rotated[:, :count] *= -0.5
        negative_values = self._values[:count, None]
        rotated[:, count:] *= negative_values / (self._values[count:] - negative_values)
        half = few_vectors @ (rotated @ self._vectors.conj().T)
        return half + half.conj().T
