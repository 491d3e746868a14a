"""Taking in a user's list of conditions: a copy that cannot change later, and a name for each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Condition, Positive


def snapshot(given: Any) -> Any:
    """Conditions or their options with every list, mapping and array copied, so that the caller may change its own."""
    if isinstance(given, str | bytes) or callable(given):
        return given
    if isinstance(given, np.ndarray) or sp.issparse(given):
        return given.copy()
    if isinstance(given, Mapping):
        return {key: snapshot(value) for key, value in given.items()}
    if hasattr(given, "__array__") and not np.isscalar(given):
        return np.array(given)
    if isinstance(given, Iterable):
        return [snapshot(item) for item in given]
    return given


def with_distinct_names(conditions: Sequence[Condition]) -> list[Condition]:
    """Every condition named, and no matrix condition like another. Inequalities of one name share a block."""
    uses = Counter(condition.name for condition in conditions if not isinstance(condition, Positive))
    named = []
    for condition in conditions:
        name = condition.name or "condition"
        if isinstance(condition, Positive) or not condition.name:
            uses[name] += 1
            if uses[name] > 1 or not condition.name:
                name = f"{name} {uses[name]}"
        named.append(condition if name == condition.name else condition.named(name))
    return named
