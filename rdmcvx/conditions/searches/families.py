"""The catalogue's entries that stand for a search. Their keyword arguments are the options in docs/conditions.md."""

from __future__ import annotations

from functools import partial
from typing import Literal, Protocol

from numpy.typing import ArrayLike

from rdmcvx.algebra import Condition, in_closed_family
from rdmcvx.conditions.kinds import DEFAULT_ROUNDS, Conditions, Cuts, State
from rdmcvx.conditions.searches.diagonal import violated_diagonals
from rdmcvx.conditions.searches.sharp import violated_one_body, violated_pairs
from rdmcvx.conditions.sharp import sharp_one_body, sharp_pair
from rdmcvx.errors import InputError, finite_number, whole_number

# A violation at unit norm below this is not worth a cut. It is ten times the default tolerance of a solve.
_DEFAULT_THRESHOLD = 1e-5


class _Search(Protocol):
    def __call__(self, state: State, /, *, threshold: float) -> list[Condition]: ...


def sharp_p_or_q(
    kind: Literal["P", "Q"],
    *,
    coefficients: ArrayLike | None = None,
    rounds: int = DEFAULT_ROUNDS,
    threshold: float = _DEFAULT_THRESHOLD,
) -> Conditions:
    """The sharp condition for the pair with these coefficients, or else a search for the violated ones."""
    holes = kind == "Q"
    if coefficients is not None:
        return partial(sharp_pair, amplitudes=coefficients, holes=holes)
    return _as_cuts(partial(violated_pairs, holes=holes), f"sharp-{kind}", rounds, threshold)


def sharp_g(
    *, coefficients: ArrayLike | None = None, rounds: int = DEFAULT_ROUNDS, threshold: float = _DEFAULT_THRESHOLD
) -> Conditions:
    """The sharp conditions for the one-body operator with these coefficients, or else a search for violated ones."""
    if coefficients is not None:
        return partial(sharp_one_body, coefficients=coefficients)
    return _as_cuts(violated_one_body, "sharp-G", rounds, threshold)


def diagonal_search(*, order: int = 3, rounds: int = DEFAULT_ROUNDS, threshold: float = _DEFAULT_THRESHOLD) -> Cuts:
    """A search for the `order` spin orbitals whose occupations violate a diagonal condition most."""
    search = partial(violated_diagonals, order=whole_number("order", order, least=2))
    return _as_cuts(search, "diagonal-search", rounds, threshold)


def _as_cuts(search: _Search, name: str, rounds: int, threshold: float) -> Cuts:
    if finite_number("threshold", threshold) <= 0:
        raise InputError(f"threshold must be positive, not {threshold!r}")
    return Cuts(partial(_separate, search, threshold), name, rounds)


def _separate(search: _Search, threshold: float, state: State) -> list[Condition]:
    """These searches range over all orbitals, so they find a cut's images themselves where those matter."""
    return [in_closed_family(cut) for cut in search(state, threshold=threshold)]
