"""What goes into a backend and what comes out."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.sdp.program import Block
from rdmcvx.sdp.status import Status


@dataclass(frozen=True)
class Iteration:
    """One certified point of a run. `lower_bound` is the best so far; the residuals are relative."""

    iteration: int
    seconds: float
    energy: float
    lower_bound: float
    primal_residual: float
    dual_residual: float


@dataclass(frozen=True)
class Settings:
    """How accurately to solve, and when to stop."""

    tol: float = 1e-6
    """The absolute error allowed in the energy."""
    time_limit: float | None = None
    """Seconds of wall time, after which the best point so far is returned."""
    max_iterations: int | None = None
    """Iterations of this call, after which the best point so far is returned."""
    callback: Callable[[Iteration], object] | None = None
    """Called with each `Iteration`; returning True stops the run."""
    checkpoint: str | os.PathLike[str] | None = None
    """An HDF5 file that the run is saved to, and resumed from if it exists."""
    checkpoint_interval: float = 60.0
    """Seconds between checkpoints. One is also written whenever the run stops."""
    threads: int | None = None
    """Threads to use. The default is what the environment allows BLAS."""

    def __post_init__(self) -> None:
        for name in ("tol", "time_limit"):
            value = getattr(self, name)
            if (value is not None or name == "tol") and finite_number(name, value) <= 0:
                raise InputError(f"{name} must be positive, not {value!r}")
        if finite_number("checkpoint_interval", self.checkpoint_interval) < 0:
            raise InputError(f"checkpoint_interval must not be negative, not {self.checkpoint_interval!r}")
        for name in ("max_iterations", "threads"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least=1))
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function of one Iteration, not {self.callback!r}")
        if self.checkpoint is not None:
            if not isinstance(self.checkpoint, str | os.PathLike):
                raise InputError(f"checkpoint must be a path, not {self.checkpoint!r}")
            path = Path(self.checkpoint)
            if path.is_dir():
                raise InputError(f"checkpoint {path} is a directory: name a file")
            if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
                raise InputError(f"cannot write the checkpoint {path}: {path.parent} is not a writable directory")


@dataclass(frozen=True, eq=False)
class Solution:
    """A point of a Program with its certificate.

    `status` is "optimal" when `energy` is within the tolerance of the optimum; otherwise "inaccurate" (no more
    progress), "time_limit", "iteration_limit", "interrupted", "infeasible" or "unbounded". `lower_bound` holds in
    every case. `dual` is the packed X over `blocks`, and `multipliers` belong to the equalities.
    """

    y: np.ndarray = field(repr=False)
    dual: np.ndarray = field(repr=False)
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
    blocks: tuple[Block, ...] = field(default=(), repr=False)
