"""What all conditions share, and the declaration that an operator annihilates the state."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from typing import Self

from rdmcvx.algebra import printing
from rdmcvx.algebra.operators import Operator
from rdmcvx.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class Condition:
    """A constraint on the state. `str(condition)` and `latex()` give its derived map."""

    name: str = field(default="", kw_only=True)
    _whole_orbit: bool = field(default=False, init=False)
    # Set on members of a family that holds its own images, where listing those would only repeat its members.
    _closed_family: bool = field(default=False, init=False)

    def named(self, name: str) -> Self:
        """The same condition under a name, which labels its blocks and appears in messages."""
        return self._changed("name", name)

    def orbit(self) -> Self:
        """The condition together with all its images under the Hamiltonian's symmetries, whichever the model uses.

        Without this, a condition that breaks a symmetry makes the model give that symmetry up. The images of a
        necessary condition are necessary too, so the orbit gives a bound that is at least as tight, and cheaper.
        """
        return self._changed("_whole_orbit", True)

    def _in_closed_family(self) -> Self:
        return self.orbit()._changed("_closed_family", True)

    def latex(self) -> str:
        lines = self._lines(printing.LATEX)
        joined = printing.LATEX.line_break.join(lines)
        return joined if len(lines) == 1 else f"\\begin{{gathered}}\n{joined}\n\\end{{gathered}}"

    def __repr__(self) -> str:
        return printing.TEXT.line_break.join(self._lines(printing.TEXT))

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _lines(self, style: printing.Style) -> list[str]:
        raise NotImplementedError

    def _changed(self, attribute: str, value: object) -> Self:
        changed = copy.copy(self)
        object.__setattr__(changed, attribute, value)
        return changed


@dataclass(frozen=True, eq=False, repr=False)
class Annihilates(Condition):
    """K |state> = 0 for a number-conserving K: <X K> = 0 for every X that keeps the product among the moments."""

    operator: Operator

    def __post_init__(self) -> None:
        if not isinstance(self.operator, Operator):
            raise InputError(f"Annihilates takes an operator, not {self.operator!r}")

    def _lines(self, style: printing.Style) -> list[str]:
        product = f"X ({printing.operator(self.operator._terms, style)})"
        return [f"{style.average.format(product)} = 0 {style.name.format(' for all X')}"]
