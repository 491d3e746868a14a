"""Conditions by name, with their options."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Condition, Operator, Positive, in_closed_family
from rdmcvx.conditions import T1, T2, T2_PRIME, G, P, Q
from rdmcvx.conditions.cuts import Cuts
from rdmcvx.conditions.diagonal import diagonal, stationarity
from rdmcvx.conditions.gutzwiller import GUTZWILLER
from rdmcvx.conditions.hopping import hopping
from rdmcvx.conditions.lifting import LIFTING
from rdmcvx.conditions.searches.diagonal import violated_diagonals
from rdmcvx.conditions.searches.sharp import violated_one_body, violated_pairs
from rdmcvx.conditions.sharp import sharp_one_body, sharp_pair
from rdmcvx.conditions.subsystems import fragments
from rdmcvx.conditions.subsystems.constraints import FragmentEnergies, constraints
from rdmcvx.errors import InputError, finite_number, unknown, whole_number
from rdmcvx.systems import System

# What a model accepts. A mapping holds a name and its options, as a problem file does.
Conditions: TypeAlias = (
    "Condition | Cuts | str | Mapping[str, Any] | Callable[[System], Conditions] | Iterable[Conditions]"
)

_ROUNDS, _THRESHOLD = 100, 1e-5


def _search(name: str, separate: Callable, rounds: int, threshold: float) -> Cuts:
    if finite_number("threshold", threshold) <= 0:
        raise InputError(f"threshold must be positive, not {threshold!r}")
    return Cuts(partial(_search_everywhere, separate, threshold), name, rounds)


def _search_everywhere(separate: Callable, threshold: float, result: Any) -> list[Condition]:
    """The built-in searches range over all orbitals, so they find a cut's images themselves where those matter."""
    return [in_closed_family(cut) for cut in separate(result, threshold=threshold)]


def _sharp(kind: str, *, coefficients: Any = None, rounds: int = _ROUNDS, threshold: float = _THRESHOLD) -> Conditions:
    if kind == "G":
        given, separate = partial(sharp_one_body, coefficients=coefficients), partial(violated_one_body)
        return _search("sharp-G", separate, rounds, threshold) if coefficients is None else given
    if coefficients is not None:
        return partial(sharp_pair, amplitudes=coefficients, holes=kind == "Q")
    return _search(f"sharp-{kind}", partial(violated_pairs, holes=kind == "Q"), rounds, threshold)


def _diagonal_search(*, order: int = 3, rounds: int = _ROUNDS, threshold: float = _THRESHOLD) -> Conditions:
    separate = partial(violated_diagonals, order=whole_number("order", order, least=2))
    return _search("diagonal-search", separate, rounds, threshold)


def _subsystem(
    *,
    atoms: Any = None,
    cluster: Any = None,
    sites: Any = None,
    orbitals: Any = None,
    hamiltonian: Operator | System | None = None,
    conditions: Conditions = ("P", "Q", "G"),
    electrons: Iterable[int] | None = None,
    tol: float = 1e-6,
    exact: bool = True,
) -> Conditions:
    if sum(option is not None for option in (atoms, cluster, sites, orbitals)) > 1:
        raise InputError("a subsystem takes only one of atoms, cluster, sites and orbitals")
    if hamiltonian is not None and orbitals is None:
        raise InputError("a subsystem's hamiltonian needs its orbitals")
    if not isinstance(electrons, Iterable | None) or finite_number("tol", tol) <= 0:
        raise InputError("a subsystem's electrons must be a list of numbers, and its tol positive")
    if not isinstance(exact, bool):
        raise InputError(f"exact must be true or false, not {exact!r}")
    counts = None if electrons is None else [whole_number("each of electrons", count) for count in electrons]

    def build(system: System) -> list[Condition]:
        if orbitals is not None:
            parts = [fragments.from_subspace(system, orbitals, hamiltonian)]
        elif cluster is not None or sites is not None:
            parts = fragments.from_sites(system, fragments.placements(system, cluster) if sites is None else sites)
        else:
            parts = fragments.from_atoms(system, atoms)
        matrices = resolve(conditions, system)
        if not all(isinstance(matrix, Condition) and matrix in (P, Q, G, T1, T2, T2_PRIME) for matrix in matrices):
            raise InputError("the conditions for a subsystem's own bounds must be among P, Q, G, T1, T2 and T2'")
        energies = FragmentEnergies(
            [matrix for matrix in matrices if isinstance(matrix, Condition)], counts, tol, exact
        )
        found = [constraint for part in parts for constraint in constraints(system, part, energies)]
        # The constraints of all atoms are their own orbit, though rounding errors could hide that.
        every_atom = all(option is None for option in (atoms, cluster, sites, orbitals))
        return [in_closed_family(constraint) for constraint in found] if every_atom else found

    return build


CATALOGUE: dict[str, Callable[..., Conditions]] = {
    "P": lambda: P,
    "Q": lambda: Q,
    "G": lambda: G,
    "T1": lambda: T1,
    "T2": lambda: T2,
    "T2'": lambda: T2_PRIME,
    "gutzwiller": lambda: GUTZWILLER,
    "hopping": lambda: hopping,
    "lifting": lambda: LIFTING,
    "subsystem": _subsystem,
    "sharp-P": partial(_sharp, "P"),
    "sharp-Q": partial(_sharp, "Q"),
    "sharp-G": partial(_sharp, "G"),
    "diagonal": diagonal,
    "diagonal-search": _diagonal_search,
    "stationarity": lambda: stationarity,
}
_ALIASES = {"i": "p", "d": "p", "t2p": "t2'", "t2prime": "t2'", "t2\u2032": "t2'", "t2\u2019": "t2'"}


def condition(name: str, /, **options: Any) -> Conditions:
    """An entry of the catalogue with options, for a model's conditions: `condition("diagonal", order=4)`."""
    key = name.strip().lower() if isinstance(name, str) else ""
    factory = {known.lower(): entry for known, entry in CATALOGUE.items()}.get(_ALIASES.get(key, key))
    if factory is None:
        raise unknown("condition", name, CATALOGUE)
    accepted = inspect.signature(factory).parameters
    for option in options.keys() - accepted.keys():
        if not accepted:
            raise InputError(f"the condition {name} takes no options, but {option!r} was given")
        raise unknown(f"{name} option", option, accepted)
    return factory(**snapshot(options))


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
    return [snapshot(item) for item in given] if isinstance(given, Iterable) else given


def resolve(conditions: Conditions, system: System) -> list[Condition | Cuts]:
    """A flat list of conditions and families of cuts, each once."""
    if isinstance(conditions, Condition | Cuts):
        return [conditions]
    if isinstance(conditions, str):
        return resolve([condition(name) for name in conditions.split(",")], system)
    if isinstance(conditions, Mapping):
        options = dict(conditions)
        if "name" not in options:
            raise InputError(f"a condition with options needs a name, and {options} has none")
        return resolve(condition(options.pop("name"), **options), system)
    if callable(conditions):
        return resolve(conditions(system), system)
    if not isinstance(conditions, Iterable):
        raise InputError(
            f"expected a condition, such as Positive(gram(B)) or expect(A) >= 0, not a {type(conditions).__name__}"
        )
    return list(dict.fromkeys(found for item in conditions for found in resolve(item, system)))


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
