"""The catalogue's entries that stand for a search. Their keyword arguments are the options in docs/conditions.md."""

from __future__ import annotations

from functools import partial
from typing import Literal, Protocol

from numpy.typing import ArrayLike

from rdmcvx.algebra import Condition, in_closed_family
from rdmcvx.conditions.kinds import DEFAULT_ROUNDS, Conditions, Cuts, RdmSearch, State
from rdmcvx.conditions.searches.diagonal import violated_diagonals
from rdmcvx.conditions.searches.sharp import violated_one_body, violated_pairs
from rdmcvx.conditions.sharp import sharp_one_body, sharp_pair
from rdmcvx.errors import InputError, finite_number, warn, whole_number

# A violation at unit norm below this is not worth a cut. It is ten times the default tolerance of a solve.
_DEFAULT_THRESHOLD = 1e-5


class _Search(Protocol):
    def __call__(self, state: State, /, *, threshold: float) -> list[Condition]: ...


def sharp_p_or_q(
    kind: Literal["P", "Q"],
    *,
    coefficients: ArrayLike | None = None,
    rounds: int | None = None,
    threshold: float | None = None,
) -> Conditions:
    """The sharp condition for the pair with these coefficients, or else a search for the violated ones."""
    holes = kind == "Q"
    name = f"sharp-{kind}"
    if coefficients is None:
        return _as_cuts(partial(violated_pairs, holes=holes), name, rounds, threshold)
    _warn_of_search_options(name, rounds=rounds, threshold=threshold)
    return partial(sharp_pair, amplitudes=coefficients, holes=holes)


def sharp_g(
    *, coefficients: ArrayLike | None = None, rounds: int | None = None, threshold: float | None = None
) -> Conditions:
    """The sharp conditions for the one-body operator with these coefficients, or else a search for violated ones."""
    if coefficients is None:
        return _as_cuts(violated_one_body, "sharp-G", rounds, threshold)
    _warn_of_search_options("sharp-G", rounds=rounds, threshold=threshold)
    return partial(sharp_one_body, coefficients=coefficients)


def diagonal_search(*, order: int = 3, rounds: int | None = None, threshold: float | None = None) -> Cuts:
    """A search for the `order` spin orbitals whose occupations violate a diagonal condition most."""
    search = partial(violated_diagonals, order=whole_number("order", order, least=2))
    return _as_cuts(search, "diagonal-search", rounds, threshold)


def _warn_of_search_options(name: str, **options: object) -> None:
    given = " and ".join(option for option, value in options.items() if value is not None)
    if given:
        warn(f"{name} with coefficients makes no search, so it ignores {given}")


def _as_cuts(search: _Search, name: str, rounds: int | None, threshold: float | None) -> Cuts:
    """The search as a family of cuts. An option that is None takes its default."""
    if rounds is None:
        rounds = DEFAULT_ROUNDS
    if threshold is None:
        threshold = _DEFAULT_THRESHOLD
    if finite_number("threshold", threshold) <= 0:
        raise InputError(f"threshold must be positive, not {threshold!r}")
    return RdmSearch(partial(_separate, search, threshold), name, rounds)


def _separate(search: _Search, threshold: float, state: State) -> list[Condition]:
    """These searches range over all orbitals, so they find a cut's images themselves where those matter."""
    return [in_closed_family(cut) for cut in search(state, threshold=threshold)]
