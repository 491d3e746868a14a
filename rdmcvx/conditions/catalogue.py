"""Conditions by name."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeAlias

from rdmcvx.algebra import Condition
from rdmcvx.conditions.gutzwiller import GUTZWILLER
from rdmcvx.conditions.lifting import LIFTING
from rdmcvx.conditions.standard import T1, T2, T2_PRIME, G, P, Q
from rdmcvx.errors import InputError, unknown
from rdmcvx.systems import System

# What a model accepts: a condition, a name, a function of the system that returns conditions, or a list of these.
Conditions: TypeAlias = "Condition | str | Callable[[System], Conditions] | Iterable[Conditions]"

CATALOGUE: dict[str, Conditions] = {
    "P": P,
    "Q": Q,
    "G": G,
    "T1": T1,
    "T2": T2,
    "T2'": T2_PRIME,
    "gutzwiller": GUTZWILLER,
    "lifting": LIFTING,
}
_ALIASES = {"i": "p", "d": "p", "t2p": "t2'", "t2prime": "t2'", "t2\u2032": "t2'", "t2\u2019": "t2'"}


def lookup(name: str) -> Conditions:
    """The catalogue's entry for a name, in any case."""
    key = name.strip().lower()
    for known, entry in CATALOGUE.items():
        if known.lower() == _ALIASES.get(key, key):
            return entry
    raise unknown("condition", name, CATALOGUE)


def resolve(conditions: Conditions, system: System) -> list[Condition]:
    """A flat list of conditions, each once."""
    if isinstance(conditions, Condition):
        return [conditions]
    if isinstance(conditions, str):
        return resolve([lookup(name) for name in conditions.split(",")], system)
    if callable(conditions):
        return resolve(conditions(system), system)
    if not isinstance(conditions, Iterable):
        raise InputError(
            f"expected a condition, such as Positive(gram(B)) or expect(A) >= 0, not a {type(conditions).__name__}"
        )
    return list(dict.fromkeys(condition for item in conditions for condition in resolve(item, system)))
