"""Limits on what a builder dropped from a Hamiltonian, which are charged to the lower bound."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

# A charge above this is visible at the tightest tolerance in common use, 1e-8, so it is named in a warning.
NOTICEABLE = 1e-9
# A tenth of the default tolerance. A symmetry that would cost more is given up, and the integrals are kept.
AFFORDABLE = 1e-7


@dataclass(frozen=True)
class Neglect:
    """Limits on the norm of a dropped operator dH: as a whole, on one particle, and on one pair of particles.

    On N particles, dH is a sum over particles and pairs, so no energy moves by more than

        constant + N one_body + N (N - 1) / 2 two_body.
    """

    constant: float = 0.0
    one_body: float = 0.0
    two_body: float = 0.0

    def __add__(self, other: Neglect) -> Neglect:
        return Neglect(self.constant + other.constant, self.one_body + other.one_body, self.two_body + other.two_body)

    def limit(self, electrons: float) -> float:
        """The most that an energy of so many electrons has moved."""
        count = math.ceil(electrons)
        return self.constant + count * self.one_body + math.comb(count, 2) * self.two_body

    def announce(self, electrons: float, name: str) -> None:
        """Warn if the charge is large enough to matter."""
        if (limit := self.limit(electrons)) > NOTICEABLE:
            warnings.warn(
                f"{name}: small terms that break a symmetry or Hermiticity were dropped. They move the energy by at "
                f"most {limit:.1e}, which is subtracted from the lower bound; no smaller tol can be reached",
                stacklevel=4,
            )


def norm_limit(matrix: sp.sparray | np.ndarray) -> float:
    """A limit on the spectral norm of any matrix whose entries are no larger than these.

    It is the lesser of the Frobenius norm and sqrt(largest row sum x largest column sum).
    """
    sizes = abs(sp.csr_array(matrix))
    if not sizes.nnz:
        return 0.0
    by_sums = math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())
    return min(by_sums, float(np.linalg.norm(sizes.data)))
