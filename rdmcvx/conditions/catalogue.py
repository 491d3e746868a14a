"""Conditions by name, with their options."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

from rdmcvx.algebra import Condition, Operator, Stationary, Value
from rdmcvx.algebra.matrices import RowMatrix
from rdmcvx.conditions.diagonal import diagonal
from rdmcvx.conditions.gutzwiller import GUTZWILLER
from rdmcvx.conditions.hopping import hopping
from rdmcvx.conditions.kinds import AUTO, NEEDS_LOCAL, ConditionBuilder, Conditions, Cuts, RdmSearch
from rdmcvx.conditions.lifting import LIFTING
from rdmcvx.conditions.lists import snapshot
from rdmcvx.conditions.local import ground_state, local
from rdmcvx.conditions.placing import on_system
from rdmcvx.conditions.searches.families import diagonal_search, sharp_g, sharp_p_or_q
from rdmcvx.conditions.seniority import seniority_zero
from rdmcvx.conditions.standard import T1, T2, T2_PRIME, G, P, Q
from rdmcvx.conditions.subsystems.options import subsystem
from rdmcvx.conditions.three_positivity import THREE_POSITIVITY
from rdmcvx.errors import InputError, unknown
from rdmcvx.systems import System, data_of


@dataclass(frozen=True, eq=False, repr=False)
class _Unbuilt:
    """An entry of the catalogue that needs a system to become conditions. It prints as the call that made it."""

    name: str
    options: Mapping[str, object]
    build: ConditionBuilder

    def __call__(self, system: System, /) -> Conditions:
        return self.build(system)

    def __repr__(self) -> str:
        arguments = [repr(self.name), *(f"{option}={value!r}" for option, value in self.options.items())]
        return f"condition({', '.join(arguments)})"


def condition(name: str, /, **options: object) -> Conditions:
    """An entry of the catalogue, with options.

    Args:
        name: A name from the catalogue, in any case: "P", "Q", "G", "T1", "T2", "T2'", "3-positivity",
            "seniority-zero", "gutzwiller", "hopping", "lifting", "subsystem", "sharp-P", "sharp-Q", "sharp-G",
            "diagonal", "diagonal-search", "stationarity", "ground-state", "local" or "auto".
        **options: That entry's options.

    Returns:
        Something to list among a model's conditions.

    Raises:
        InputError: If the name or an option is unknown, or an option's value is invalid.

    Example:
        >>> import rdmcvx as rc
        >>> model = rc.Model(rc.hubbard(3, electrons=3, U=4), ["P", rc.condition("diagonal", order=3)])
        >>> sorted({condition.name for condition in model.conditions})
        ['P', 'diagonal (2,2)', 'diagonal (3,2)']
    """
    entry = _entry(name)
    accepted = inspect.signature(entry).parameters
    for option in options:
        if not accepted:
            raise InputError(f"the condition {name} takes no options, but {option!r} was given")
        if option not in accepted:
            raise unknown(f"{name} option", option, accepted)
    options = snapshot(options)
    made = entry(**options)
    return _Unbuilt(name, options, made) if callable(made) and not isinstance(made, _Unbuilt) else made


def resolve(conditions: Conditions, system: System) -> list[Condition | Cuts]:
    """What conditions in any form stand for on a system: a flat list of conditions and families of cuts, each once.

    On an infinite lattice they stay as they were written, until `conditions/infinite.py` has found them a torus.
    """
    items = _flattened(conditions, system)
    data = data_of(system)
    for item in items:
        if isinstance(item, RdmSearch):
            data.require_finite(f"the condition {item.name}", NEEDS_LOCAL)
    return [item if isinstance(item, Cuts) or data.infinite else on_system(item, system) for item in items]


def names_auto(conditions: Conditions) -> bool:
    """Whether some conditions are "auto", and nothing else."""
    if isinstance(conditions, list) and conditions:
        return all(map(names_auto, conditions))
    if isinstance(conditions, Mapping):
        return len(conditions) == 1 and _standard_spelling(conditions.get("name")) == AUTO
    return conditions is _AUTO or _standard_spelling(conditions) == AUTO


def _auto(system: System) -> NoReturn:
    """A model that has nothing else never calls this."""
    raise InputError(
        f'the conditions "{AUTO}" choose all rows themselves, so they must be the only conditions of a model: give '
        f'either "{AUTO}" alone, or the others without it'
    )


def _flattened(conditions: Conditions, system: System) -> list[Condition | Cuts]:
    if isinstance(conditions, Condition | Cuts):
        return [conditions]
    if isinstance(conditions, str):
        return _flattened([condition(name) for name in conditions.split(",")], system)
    if isinstance(conditions, Mapping):
        options = dict(conditions)
        if "name" not in options:
            raise InputError(f"a condition with options needs a name, and {options} has none")
        return _flattened(condition(options.pop("name"), **options), system)
    if isinstance(conditions, type) and issubclass(conditions, Condition | Cuts):
        raise InputError(f"{conditions.__name__} is a class, and not yet a condition: write {conditions.__name__}(...)")
    if callable(conditions):
        return _flattened(conditions(system), system)
    if not isinstance(conditions, Iterable):
        advice = next((text for kind, text in _NOT_YET_CONDITIONS.items() if isinstance(conditions, kind)), "")
        raise InputError(
            "expected a condition, such as Positive(gram(B)) or expect(A) >= 0, "
            f"not a {type(conditions).__name__}{advice}"
        )
    flat = [found for item in conditions for found in _flattened(item, system)]
    return list(dict.fromkeys(flat))


def stationarity(degree: int | None = None) -> Condition:
    """<[H, X]> = 0 wherever its moments exist."""
    return Stationary(degree)


# What people put among conditions by mistake, and how to make a condition of it.
_NOT_YET_CONDITIONS: dict[type, str] = {
    bool: ". Comparing an operator with == gives that: write expect(A) == x for its mean, or Annihilates(A - x)",
    RowMatrix: ": write Positive(matrix) or matrix >> 0",
    Operator: ": write Positive(gram(B)) for a row B, or Annihilates(K) for K |state> = 0",
    Value: ": compare it with >=, <= or ==",
}

# Like P, an entry without options is one object, however it is spelled.
_SENIORITY_ZERO = _Unbuilt("seniority-zero", {}, seniority_zero)
_HOPPING = _Unbuilt("hopping", {}, hopping)
_AUTO = _Unbuilt(AUTO, {}, _auto)

# Each entry is a function whose keyword arguments are the options of that name.
CATALOGUE: dict[str, Callable[..., Conditions]] = {
    "P": lambda: P,
    "Q": lambda: Q,
    "G": lambda: G,
    "T1": lambda: T1,
    "T2": lambda: T2,
    "T2'": lambda: T2_PRIME,
    "3-positivity": lambda: THREE_POSITIVITY,
    "seniority-zero": lambda: _SENIORITY_ZERO,
    "gutzwiller": lambda: GUTZWILLER,
    "hopping": lambda: _HOPPING,
    "lifting": lambda: LIFTING,
    "subsystem": partial(subsystem, resolve),
    "sharp-P": partial(sharp_p_or_q, "P"),
    "sharp-Q": partial(sharp_p_or_q, "Q"),
    "sharp-G": sharp_g,
    "diagonal": diagonal,
    "diagonal-search": diagonal_search,
    "stationarity": stationarity,
    "ground-state": ground_state,
    "local": local,
    AUTO: lambda: _AUTO,
}
# Other spellings, in lower case. Two of T2' have a typeset prime and apostrophe.
_ALIASES = {"i": "p", "d": "p", "t2p": "t2'", "t2prime": "t2'", "t2\u2032": "t2'", "t2\u2019": "t2'"}
_ALIASES |= dict.fromkeys(["3pos", "3-pos", "3positivity", "3-positive", "three-positivity"], "3-positivity")
_ALIASES |= dict.fromkeys(["doci", "seniority-0", "seniority0"], "seniority-zero")


def names_seniority_zero(conditions: object) -> bool:
    """Whether it is among the conditions of a problem file. They are neither checked nor built."""
    if isinstance(conditions, list):
        return any(map(names_seniority_zero, conditions))
    names = conditions.get("name") if isinstance(conditions, Mapping) else conditions
    return isinstance(names, str) and "seniority-zero" in map(_standard_spelling, names.split(","))


def _standard_spelling(name: object) -> str:
    spelling = name.strip().lower().replace("_", "-").replace(" ", "-") if isinstance(name, str) else ""
    return _ALIASES.get(spelling, spelling)


def _entry(name: object) -> Callable[..., Conditions]:
    for known, entry in CATALOGUE.items():
        if known.lower() == _standard_spelling(name):
            return entry
    raise unknown("condition", name, CATALOGUE)
