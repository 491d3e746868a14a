"""The housekeeping that PySCF expects of each of its objects: copies, settings by keyword, and a log."""

from __future__ import annotations

import sys
from typing import Any, Protocol, Self, TypeVar

T = TypeVar("T")


class Log(Protocol):
    """The levels of PySCF's logger that the solver uses."""

    def note(self, message: str, /, *values: object) -> None: ...

    def info(self, message: str, /, *values: object) -> None: ...

    def debug(self, message: str, /, *values: object) -> None: ...


class _Silence:
    """The log at the level 0, which needs no PySCF."""

    def note(self, message: str, /, *values: object) -> None:
        return

    info = debug = note


SILENCE: Log = _Silence()


def log_for(solver: Stream, *sources: Any) -> Log:
    """The log at the highest of the levels, written to the first stream among the sources or else to the solver's.

    Each source is a level, one of PySCF's loggers or objects, or None.
    """
    given: list[Any] = [source for source in (*sources, solver) if source is not None]
    level = max(getattr(source, "verbose", source) for source in given)
    if not level:
        return SILENCE
    from pyscf.lib.logger import Logger

    stream = next(source.stdout for source in given if hasattr(source, "stdout"))
    return Logger(stream, level)


class Stream:
    """What PySCF's `StreamObject` offers. Deriving from that would import PySCF.

    PySCF wraps a solver by copying its `__dict__` into an object of another class, so copies here do the same.
    """

    verbose = 0
    stdout = sys.stdout

    def set(self, **values: object) -> Self:
        """Set attributes, as in `solver.set(spin=2, wfnsym="B1")`.

        Args:
            **values: The attributes and their values.

        Returns:
            The solver itself.
        """
        for name, value in values.items():
            setattr(self, name, value)
        return self

    def view(self, cls: type[T]) -> T:
        """An object of another class with the same attributes.

        Args:
            cls: That class.

        Returns:
            The new object.
        """
        other = object.__new__(cls)
        vars(other).update(vars(self))
        return other

    def copy(self) -> Self:
        """A shallow copy, whose settings can change without changing this solver's.

        Returns:
            The copy.
        """
        return self.view(type(self))

    def __getstate__(self) -> dict[str, object]:
        """An open stream cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "stdout"}
