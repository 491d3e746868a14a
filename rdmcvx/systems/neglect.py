"""Limits on what a builder dropped from a Hamiltonian, which are charged to the lower bound."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import warn

# A charge above this is visible at the tightest tolerance in common use, 1e-8, so it is named in a warning.
NOTICEABLE_CHARGE = 1e-9
# A tenth of the default tolerance. A symmetry that would cost more is given up, and the integrals are kept.
AFFORDABLE_CHARGE = 1e-7


@dataclass(frozen=True)
class NeglectedTerms:
    r"""Limits on the norm of a dropped operator $\delta H$.

    On $N$ particles, $\delta H$ is a sum over particles and pairs, so no energy moves by more than

    $$ \text{constant} + N \, \text{one\_body} + \binom{N}{2} \, \text{two\_body}. $$

    Attributes:
        constant: A limit for terms that are charged as a whole, whatever the number of particles.
        one_body: A limit on the norm of the one-body terms, acting on one particle.
        two_body: A limit on the norm of the two-body terms, acting on one pair.
    """

    constant: float = 0.0
    one_body: float = 0.0
    two_body: float = 0.0

    def __add__(self, other: NeglectedTerms) -> NeglectedTerms:
        return NeglectedTerms(
            constant=self.constant + other.constant,
            one_body=self.one_body + other.one_body,
            two_body=self.two_body + other.two_body,
        )

    def limit(self, electrons: float) -> float:
        """The most that an energy of so many electrons has moved."""
        count = math.ceil(electrons)
        return self.constant + count * self.one_body + math.comb(count, 2) * self.two_body

    def warn_if_noticeable(self, electrons: float, system_name: str) -> None:
        limit = self.limit(electrons)
        if limit > NOTICEABLE_CHARGE:
            warn(
                f"{system_name}: small terms that break a symmetry or Hermiticity were dropped. They move the energy "
                f"by at most {limit:.1e}, which is subtracted from the lower bound; no smaller tol can be reached"
            )


NOTHING_NEGLECTED = NeglectedTerms()


def norm_limit(matrix: sp.sparray | np.ndarray) -> float:
    r"""A limit on the spectral norm of any matrix whose entries are no larger than these.

    It is the lesser of the Frobenius norm and $\sqrt{\|A\|_1 \|A\|_\infty}$, from the largest column and row sums.
    """
    sizes = abs(sp.csr_array(matrix))
    if not sizes.nnz:
        return 0.0
    by_sums = math.sqrt(sizes.sum(axis=0).max()) * math.sqrt(sizes.sum(axis=1).max())
    return min(by_sums, float(np.linalg.norm(sizes.data)))
