r"""The exact ground-state energy of the pairing model with equal amplitudes, from Richardson's equations.

For $H = \sum_i \epsilon_i n_i - g \sum_{ij} P^\dagger_i P_j$ with $M$ pairs, the energy is the sum of $M$ numbers that
obey $1 / g = \sum_i 1 / (2 \epsilon_i - E_\alpha) - \sum_{\beta \ne \alpha} 2 / (E_\beta - E_\alpha)$. They turn
complex as $g$ grows, but $U_i = g \sum_\alpha 1 / (2 \epsilon_i - E_\alpha)$ stay real, and obey

$$U_i^2 - U_i = g \sum_{j \ne i} \frac{U_i - U_j}{2 \epsilon_i - 2 \epsilon_j}, \qquad \sum_i U_i = M.$$

At $g = 0$ they are the occupations. The energy is $\sum_i 2 \epsilon_i U_i - g M (L - M + 1)$, for $L$ levels.
"""

import numpy as np

# The coupling grows in steps of this share of the smallest spacing, each followed by so many of Newton's.
_STEP = 0.02
_NEWTON_STEPS = 5
_RESIDUAL = 1e-10


def pairing_energy(levels: np.ndarray, pairs: int, g: float) -> float:
    """The energy for distinct, rising `levels`, followed from the filled Fermi sea at g = 0."""
    count = len(levels)
    differences = 2 * np.subtract.outer(levels, levels)
    np.fill_diagonal(differences, np.inf)
    coupling = np.diag((1 / differences).sum(axis=1)) - 1 / differences
    values = np.where(np.arange(count) < pairs, 1.0, 0.0)
    steps = int(abs(g) / (_STEP * np.diff(levels).min())) + 1
    for strength in np.linspace(0, g, steps + 1)[1:]:
        for _ in range(_NEWTON_STEPS):
            residual = np.append(values**2 - values - strength * coupling @ values, values.sum() - pairs)
            jacobian = np.vstack([np.diag(2 * values - 1) - strength * coupling, np.ones(count)])
            values -= np.linalg.lstsq(jacobian, residual)[0]
        if abs(residual).max() > _RESIDUAL:
            raise ArithmeticError(f"Richardson's equations did not converge at g = {strength:g}")
    return float(2 * levels @ values - g * pairs * (count - pairs + 1))
