"""The blocks and duals of a result by name, of which the largest are formed only when they are looked up."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TypeAlias

import numpy as np

from rdmcvx.sdp import Factor, OperatorValue

# A block of Z or of X, as it is held.
Slack: TypeAlias = np.ndarray | OperatorValue
Multiplier: TypeAlias = np.ndarray | Factor

# Blocks with no more entries than this in all are formed together, and come in a plain dictionary.
_MOST_ENTRIES_AT_ONCE = 20_000_000


def as_arrays(held: Mapping[str, Slack | Multiplier]) -> Mapping[str, np.ndarray]:
    """The blocks as arrays."""
    unformed = sum(value.block.size**2 for value in held.values() if not isinstance(value, np.ndarray))
    on_demand = _FormedOnDemand(held)
    return dict(on_demand) if unformed <= _MOST_ENTRIES_AT_ONCE else on_demand


class _FormedOnDemand(Mapping[str, np.ndarray]):
    """Forms a block each time that it is looked up, and raises `InputError` if it cannot fit in memory."""

    def __init__(self, held: Mapping[str, Slack | Multiplier]) -> None:
        self._held = held

    def __getitem__(self, name: str) -> np.ndarray:
        value = self._held[name]
        return value if isinstance(value, np.ndarray) else value.dense()

    def __contains__(self, name: object) -> bool:
        return name in self._held

    def __iter__(self) -> Iterator[str]:
        return iter(self._held)

    def __len__(self) -> int:
        return len(self._held)

    def __repr__(self) -> str:
        return f"<blocks, each formed when it is looked up: {', '.join(self)}>"
