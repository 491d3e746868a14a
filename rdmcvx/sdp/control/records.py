"""What goes into a solve and what comes out."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.sdp.program import Block
from rdmcvx.sdp.program.duals import Dual
from rdmcvx.sdp.status import Status


@dataclass(frozen=True)
class Iteration:
    """One certified point of a run: a row of a result's `history`, and the argument of a `callback`.

    Attributes:
        iteration: The solver's iterations so far, those before a checkpoint included.
        seconds: The wall time so far, likewise.
        energy: The energy at this point. It may lie below the optimum while `primal_residual` is not small.
        lower_bound: The best bound on the optimum so far, which never falls.
        primal_residual: The norm of the negative part of the blocks, relative to their constant part.
        dual_residual: The norm of the residual of the dual equation, relative to the cost.

    Example:
        >>> import rdmcvx as rc
        >>> rows = []
        >>> result = rc.Model(rc.hubbard(4, electrons=4, U=4)).solve(callback=rows.append)
        >>> rows[0].iteration, rows[-1].lower_bound == result.lower_bound
        (1, True)
    """

    iteration: int
    seconds: float
    energy: float
    lower_bound: float
    primal_residual: float
    dual_residual: float


@dataclass(frozen=True)
class Settings:
    """How accurately to solve, and when to stop. A solver of your own gets them as its second argument.

    Attributes:
        tol: The absolute error allowed in the energy.
        time_limit: Seconds of wall time, after which the best point so far is returned.
        max_iterations: Iterations of this call, after which the best point so far is returned.
        callback: Called with each `Iteration`. Returning True stops the run.
        checkpoint: An HDF5 file that the run is saved to, and resumed from if it exists.
        checkpoint_interval: Seconds between checkpoints. One is also written whenever the run stops.
        threads: Threads to use. The default is what the environment allows BLAS.

    Raises:
        InputError: If a setting is of the wrong kind or out of range, or the checkpoint cannot be written.
    """

    tol: float = 1e-6
    time_limit: float | None = None
    max_iterations: int | None = None
    callback: Callable[[Iteration], object] | None = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_interval: float = 60.0
    threads: int | None = None

    def __post_init__(self) -> None:
        _require_positive("tol", self.tol)
        if self.time_limit is not None:
            _require_positive("time_limit", self.time_limit)
        if finite_number("checkpoint_interval", self.checkpoint_interval) < 0:
            raise InputError(f"checkpoint_interval must not be negative, not {self.checkpoint_interval!r}")
        for name in ("max_iterations", "threads"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least=1))
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function of one Iteration, not {self.callback!r}")
        if self.checkpoint is not None:
            _require_writable(self.checkpoint)


def _require_positive(name: str, value: object) -> None:
    if finite_number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")


def _require_writable(checkpoint: object) -> None:
    if not isinstance(checkpoint, str | os.PathLike):
        raise InputError(f"checkpoint must be a path, not {checkpoint!r}")
    path = Path(checkpoint)
    if path.is_dir():
        raise InputError(f"checkpoint {path} is a directory: name a file")
    if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise InputError(f"cannot write the checkpoint {path}: {path.parent} is not a writable directory")


@dataclass(frozen=True, eq=False)
class Solution:
    """The best point that a solver found for a `Program`, with its certificate. `solve_program` returns one.

    Attributes:
        y: The variables, which obey the equalities.
        by_block: `dual` as it is held, with thin factors for the largest blocks. It is private.
        multipliers: The $m$ that fits $A^T X + E^T m = c$ best, with one entry for each equality.
        energy: The objective at `y`. It is NaN if the program is infeasible, and -inf if it is unbounded.
        lower_bound: A bound on the optimum that holds whatever the status. It is +inf if the program is infeasible,
            and may be -inf if nothing limits the variables.
        status: `"optimal"` if `energy` is within the tolerance of the optimum. Otherwise `"inaccurate"` (no more
            progress), `"time_limit"`, `"iteration_limit"`, `"interrupted"`, `"infeasible"` or `"unbounded"`.
        solver: The name of the solver that ran last.
        choice: Why `auto` took that solver; empty if it was named.
        iterations: The solver's iterations, those before a checkpoint included.
        seconds: The wall time, likewise.
        primal_residual: The relative violation of the blocks and the equalities at `y`.
        dual_residual: The relative residual of the dual equation at `dual`.
        history: One `Iteration` for each point that was certified.

    Example:
        >>> import rdmcvx as rc
        >>> solution = rc.solve_program(rc.Model(rc.hubbard(2, electrons=2, U=3)).program)
        >>> solution.status, round(solution.energy, 4)
        ('optimal', -1.0)
    """

    y: np.ndarray = field(repr=False)
    by_block: Dual = field(repr=False)
    multipliers: np.ndarray = field(repr=False)
    energy: float
    lower_bound: float
    status: Status
    solver: str
    choice: str = ""
    iterations: int = 0
    seconds: float = 0.0
    primal_residual: float = 0.0
    dual_residual: float = 0.0
    history: tuple[Iteration, ...] = field(default=(), repr=False)

    @cached_property
    def dual(self) -> np.ndarray:
        """The packed $X$ that gave the bound. If the program is infeasible, the ray that proves it.

        Raises:
            InputError: If the low-rank method left blocks unformed that cannot fit in memory.
        """
        return self.by_block.whole()

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The blocks over which `dual` is packed."""
        return self.by_block.blocks
