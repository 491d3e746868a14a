"""What may stand among a model's conditions, beside a `Condition` itself, and what plugs in there."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias, TypeVar

import numpy as np

from rdmcvx.algebra import Condition, Operator
from rdmcvx.errors import InputError, whole_number
from rdmcvx.systems import System

DEFAULT_ROUNDS = 100
# The name under which the library chooses the rows itself.
AUTO = "auto"
# What to write on an infinite lattice, in the place of a condition that needs a finite one.
NEEDS_LOCAL = f'use "{AUTO}" or local, or keep your own rows near an index of for_each'


class State(Protocol):
    """Anything with density matrices: a `Result`, a `SavedResult` or an `ExactState`."""

    @property
    def system(self) -> System: ...

    def rdm1(self, spin_orbital: bool = False) -> np.ndarray: ...

    def rdm2(self, spin_orbital: bool = False) -> np.ndarray: ...

    def expectation(self, operator: Operator) -> float | complex: ...


class ConditionBuilder(Protocol):
    """A function that gives conditions for a system. A model calls it again for each system that it is moved to."""

    def __call__(self, system: System, /) -> Conditions: ...


StateT = TypeVar("StateT", bound=State, contravariant=True)


class Separator(Protocol[StateT]):
    """A function that finds conditions which a state violates. It gives None, or no conditions, if it finds none.

    It is called with a `Result`, so it may ask for one. The built-in searches ask only for a `State`.
    """

    def __call__(self, state: StateT, /) -> Conditions | None: ...


@dataclass(frozen=True, eq=False)
class Cuts:
    """A family of conditions too large to list, given by a function that finds its violated members.

    Among the conditions of a model, it makes `solve` add what the function finds and solve again, until it finds no
    more. Each cut is imposed with its orbit.

    Args:
        separate: A function that takes a `Result` and returns conditions that it violates, or none.
        name: The name of those cuts that have none of their own.
        rounds: The most times that cuts are added. If that is not enough, the status is "iteration_limit".

    Raises:
        InputError: If `separate` is not a function, or `rounds` is not a positive whole number.

    Example:
        >>> import rdmcvx as rc
        >>> double = rc.number(0, rc.UP) * rc.number(0, rc.DOWN)
        >>> def at_least_a_quarter(result):
        ...     return [rc.expect(double) >= 0.25] if result.expectation(double) < 0.24 else []
        >>> result = rc.Model(rc.hubbard(2, electrons=2, U=3), ["P", rc.Cuts(at_least_a_quarter)]).solve()
        >>> round(result.expectation(double), 4)
        0.25
    """

    separate: Separator[Any]
    name: str = "cuts"
    rounds: int = DEFAULT_ROUNDS

    def __post_init__(self) -> None:
        if not callable(self.separate):
            raise InputError(f"Cuts takes a function of a result, not {self.separate!r}")
        whole_number("rounds", self.rounds, least=1)


class RdmSearch(Cuts):
    """Cuts whose function reads the complete density matrices."""

    def __repr__(self) -> str:
        return f"Cuts(name={self.name!r}, rounds={self.rounds})"


# A string holds names from the catalogue. A mapping holds one name and its options, as a problem file does.
Conditions: TypeAlias = Condition | Cuts | str | Mapping[str, Any] | ConditionBuilder | Iterable["Conditions"]
