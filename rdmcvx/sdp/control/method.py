"""What a run asks of a method.

A method only yields points. The run certifies them, keeps the best, minds the limits, writes the checkpoints and
decides the status, so no mistake in a method can give a false bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rdmcvx.sdp.control.progress import Progress
from rdmcvx.sdp.kernels.scaled_program import Point, ScaledProgram

# The arrays from which a method can go on, by name. They are stored in checkpoints.
State = dict[str, np.ndarray]


@dataclass(frozen=True)
class Step:
    """What a method yields after each iteration, and what it may start from.

    Attributes:
        point: Gives v and X. Like `state`, it is called only when needed.
        state: Gives what the method needs to resume. A start has one only if the same method wrote it.
        cheap: Whether the step costs no more than a certificate, so that only some such steps get one.
        iterations: How many iterations the step stands for, since another solver reports only its last.
        claims_no_optimum: Whether another solver says that the program is infeasible or unbounded.
        remark: Something about the method's course that the result should say.
    """

    point: Callable[[], Point]
    state: Callable[[], State] = dict
    cheap: bool = False
    iterations: int = 1
    claims_no_optimum: bool = False
    remark: str = ""


class Patience(NamedTuple):
    """A method has stalled after this many iterations without progress, plus this share of those before them."""

    iterations: float = math.inf
    share: float = 0.0


class Method(Protocol):
    """One of our own methods. To add one, write a class with these two members and list it in `methods.METHODS`."""

    patience: Patience

    def steps(self, scaled: ScaledProgram, start: Step | None, progress: Progress) -> Iterator[Step]:
        """Yield a step after each iteration, without end: the run stops asking when it knows the status.

        Work that goes through `scaled` or its cones is shared among the threads, and raises `OutOfTime` at the time
        limit. Any other long loop should call `scaled.cones.workers.check_time()`. A `numpy.linalg.LinAlgError` ends
        the run as "inaccurate", with the best point so far.

        Args:
            scaled: The program.
            start: A point from a checkpoint or from a similar program, or None.
            progress: The certificates of the steps so far, to be read only.
        """
