r"""The rules for the penalty $\sigma$ of the boundary-point method.

No single penalty serves. Error in a pair of eigenvalues $z$ of $Z$ and $x$ of $X$ decays fast only at a penalty near
$x / z$, and those ratios span many decades. So the penalty *sweeps* through powers of ten around a centre near
$|X| / |Z|$, as the shifts of an alternating-direction implicit method do. The low end gives a nearly feasible $X$ and
thus a tight bound; the high end gives a nearly feasible $v$. After each sweep, each end moves by the error that it is
responsible for, and the next sweep is made longer if this one gained too little.

The constants here, in `splitting` and in `balancing` were chosen by trial on Hubbard rings and molecules; no formal
fit stands behind them. `python -m validation.method_constants` shows what changing each does to the iterations, and can
search for better values. They affect the speed alone, since every point is certified afterwards.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, fields

import numpy as np

from rdmcvx.sdp.control.method import State

# The centre is this multiple of |X| / |Z|. It follows that ratio by at most this factor at a time.
CENTRE = 0.5
LONGEST_CENTRE_MOVE = 10.0

# The iterations at each level of the first sweep. The two ends get twice as many.
FIRST_LENGTH = 80
# A sweep that does not shrink the error by this factor doubles the length.
GOOD_GAIN = 10.0

# The decades on each side of the centre: in the first sweep, in the second, and at most.
FIRST_WIDTH = 2
SECOND_WIDTH = 3
GREATEST_WIDTH = 7
# An end moves outwards if its error exceeds the tolerance, and this multiple of the other end's error.
LOW_END_DOMINANCE = 10.0
HIGH_END_DOMINANCE = 3.0
# An end moves inwards if its error is below this share of the tolerance.
AMPLE_ACCURACY = 0.03
# The way down ends early once the dual error is below this share of the tolerance.
HARMLESS_DUAL_ERROR = 0.2

# Newton steps follow a sweep of at least this length that did not shrink the error by this factor.
NEWTON_LENGTH = 320
STALLED_GAIN = 3.0
# They get this many products for each iteration of that length. A round that leaves at most this share of the error
# is not counted.
NEWTON_BUDGET = 20
NEWTON_PAYS = 0.7
# Their penalty starts at the first of these multiples of the centre, and stays between 1 and the second.
FIRST_NEWTON_PENALTY = 1e3
GREATEST_NEWTON_PENALTY = 1e12
# It is multiplied by the first factor after a round that converged, and by the second after any other.
NEWTON_GROWTH = 5.0
NEWTON_RETREAT = 0.3

# The fields that checkpoints hold under other names.
_STORED_NAMES = {"centre": "balance", "dual_error": "loss"}


def centre_for(slack_norm: float, dual_norm: float) -> float:
    """The penalty at which Z and X / penalty are about equally large."""
    return CENTRE * dual_norm / slack_norm


@dataclass
class Sweep:
    """Where the penalty is in its course: down to the low end, and then up from the centre to the high end.

    Attributes:
        centre: The penalty at level 0.
        length: The iterations at each level.
        level: The penalty is `centre` * 10^`level`.
        direction: -1 on the way down, and +1 on the way up.
        lowest: The level of the low end.
        highest: The level of the high end.
        error: The run's error after the last sweep.
        dual_error: What the infeasibility of X cost the bound at the low end.
        newton_penalty: The penalty at which the last Newton steps ended.
    """

    centre: float
    length: int
    lowest: int
    highest: int
    level: int = 0
    direction: int = -1
    error: float = math.inf
    dual_error: float = 0.0
    newton_penalty: float = 0.0

    @classmethod
    def first(cls, centre: float) -> Sweep:
        return cls(centre, FIRST_LENGTH, lowest=-FIRST_WIDTH, highest=FIRST_WIDTH)

    @classmethod
    def restored(cls, state: State) -> Sweep:
        names = [field.name for field in fields(cls)]
        return cls(**{name: state[_STORED_NAMES.get(name, name)].item() for name in names})

    def state(self) -> State:
        return {_STORED_NAMES.get(name, name): np.asarray(value) for name, value in asdict(self).items()}

    @property
    def penalty(self) -> float:
        return self.centre * 10.0**self.level

    @property
    def at_low_end(self) -> bool:
        return self.direction < 0 and self.level <= self.lowest

    @property
    def at_high_end(self) -> bool:
        return self.direction > 0 and self.level >= self.highest

    @property
    def iterations(self) -> int:
        """How many to take at this level."""
        return 2 * self.length if self.at_low_end or self.at_high_end else self.length

    def note_dual_error(self, dual_error: float, tol: float) -> None:
        """Take that of the present level. On the way down, the first at which it is harmless becomes the low end."""
        if self.direction < 0 and self.level < 0 and dual_error < HARMLESS_DUAL_ERROR * tol:
            self.lowest = self.level
        if self.at_low_end:
            self.dual_error = dual_error

    def next_level(self) -> None:
        if self.at_low_end:  # The levels below the centre have just been visited.
            self.level = 0
            self.direction = 1
            return
        if self.at_high_end:
            self.direction = -1
        self.level += self.direction

    def move_centre(self, slack_norm: float, dual_norm: float) -> None:
        if slack_norm > 0 and dual_norm > 0:
            move = centre_for(slack_norm, dual_norm) / self.centre
            self.centre *= float(np.clip(move, 1 / LONGEST_CENTRE_MOVE, LONGEST_CENTRE_MOVE))

    def move_ends(self, primal_error: float, tol: float) -> None:
        """Extend the end that limits the accuracy, and draw in one that already gives far more than is asked.

        Args:
            primal_error: That of the point at the high end.
            tol: The error allowed in the energy.
        """
        if self.lowest == -FIRST_WIDTH and self.highest == FIRST_WIDTH:
            self.lowest = -SECOND_WIDTH
            self.highest = SECOND_WIDTH
            return
        self.lowest = -_new_width(-self.lowest, self.dual_error, LOW_END_DOMINANCE * primal_error, tol)
        self.highest = _new_width(self.highest, primal_error, HIGH_END_DOMINANCE * self.dual_error, tol)

    def has_stalled(self, error: float) -> bool:
        """Whether the sweep that has just left this error calls for Newton steps."""
        return self.length >= NEWTON_LENGTH and error > self.error / STALLED_GAIN

    def finish(self, error: float) -> None:
        """Note the error that this sweep left, and set the length of the next."""
        if error > self.error / GOOD_GAIN:
            self.length *= 2
        self.error = error

    def first_newton_penalty(self) -> float:
        return max(self.newton_penalty, FIRST_NEWTON_PENALTY * self.centre)

    def next_newton_penalty(self, penalty: float, converged: bool) -> float:
        penalty *= NEWTON_GROWTH if converged else NEWTON_RETREAT
        return float(np.clip(penalty / self.centre, 1, GREATEST_NEWTON_PENALTY)) * self.centre


def _new_width(width: int, error: float, dominant_from: float, tol: float) -> int:
    """The decades between the centre and the end that is responsible for `error`."""
    if error > max(dominant_from, tol):
        width += 1
    elif error < AMPLE_ACCURACY * tol:
        width -= 1
    return min(max(width, 1), GREATEST_WIDTH)
