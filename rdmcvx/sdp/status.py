"""How a solve ended."""

from __future__ import annotations

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Each member is a string, and compares, prints and is stored as its value.

    h5py takes no subclass of `str`, so give it `str(status)` when you write a file of your own.

    Example:
        >>> Status.OPTIMAL == "optimal"
        True
        >>> [Status.TIME_LIMIT, Status("infeasible")]
        ['time_limit', 'infeasible']
    """

    OPTIMAL = "optimal"
    """The energy is within the tolerance of the optimum."""
    INACCURATE = "inaccurate"
    """The solver gets no further, and the tolerance is not certified."""
    TIME_LIMIT = "time_limit"
    """Stopped by the time limit."""
    ITERATION_LIMIT = "iteration_limit"
    """Stopped by the limit on iterations."""
    INTERRUPTED = "interrupted"
    """Stopped by Ctrl-C or by the callback."""
    INFEASIBLE = "infeasible"
    """The equalities conflict, or a checked dual ray shows that no point is feasible."""
    UNBOUNDED = "unbounded"
    """From a feasible point, the energy falls for ever along a checked ray."""

    def __repr__(self) -> str:
        return repr(self.value)


# The statuses that say that there is no optimum.
NO_OPTIMUM = (Status.INFEASIBLE, Status.UNBOUNDED)
