"""Families of conditions that are searched, not listed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rdmcvx.errors import InputError, whole_number


@dataclass(frozen=True, eq=False)
class Cuts:
    """A family of conditions too large to list, given by a function that finds its violated members.

    `separate(result)` returns conditions that `result` violates, and none once it finds no more. Among the conditions
    of a model, this makes `solve` add them and solve again, at most `rounds` times. Each is imposed with its orbit.
    """

    separate: Callable[[Any], Any]
    name: str = "cuts"
    rounds: int = 100

    def __post_init__(self) -> None:
        if not callable(self.separate):
            raise InputError(f"Cuts takes a function of a result, not {self.separate!r}")
        whole_number("rounds", self.rounds, least=1)
