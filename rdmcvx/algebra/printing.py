"""Terms as plain text and as LaTeX."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from rdmcvx.algebra.indices import Slot
from rdmcvx.algebra.terms import Term


class Style(NamedTuple):
    """Format strings for the parts of a formula."""

    create: str
    annihilate: str
    element: str
    delta: str
    sum: str
    average: str
    flipped: str
    spins: tuple[str, str]
    name: str
    at_least: str
    positive: str
    line_break: str


TEXT = Style(
    "a+({})", "a({})", "{}[{}]", "delta({})", "sum({})", "<{}>", "-{}", ("up", "down"), "{}", ">=", ">> 0", "\n"
)
LATEX = Style(
    r"a^\dagger_{{{}}}",
    "a_{{{}}}",
    "{}_{{{}}}",
    r"\delta_{{{}}}",
    r"\sum_{{{}}}",
    r"\langle {} \rangle",
    r"\bar{{{}}}",
    (r"\uparrow", r"\downarrow"),
    r"\text{{{}}}",
    r"\geq",
    r"\succeq 0",
    " \\\\\n",
)


def operator(terms: Sequence[Term], style: Style, averaged: bool = False, most: int = 200) -> str:
    """The sum of the first `most` terms, each inside <...> if `averaged`."""
    text = signed_sum([(term.coefficient, _product(term, style, averaged)) for term in terms[:most]], style)
    return text + (f" + ... ({len(terms) - most} more)" if len(terms) > most else "")


def signed_sum(parts: Sequence[tuple[float, str]], style: Style) -> str:
    text = ""
    for coefficient, product in parts:
        size = "" if abs(coefficient) == 1 and product else _number(abs(coefficient), style)
        sign = (" - " if coefficient < 0 else " + ") if text else "-" * (coefficient < 0)
        text += sign + f"{size} {product}".strip()
    return text or "0"


def slots(items: Sequence[Slot], style: Style) -> str:
    """A list of indices, with the two halves of a spin-orbital index as one."""
    whole = {slot for slot in items if slot.of_mode and slot._replace(is_spin=not slot.is_spin) in items}
    return ",".join(_slot(slot, style, slot in whole) for slot in items if not (slot in whole and slot.is_spin))


def _slot(slot: Slot, style: Style, whole: bool) -> str:
    if slot.is_spin and not slot.name and not slot.of_mode:
        return style.spins[slot.number]
    text = slot.name or str(slot.number)
    if slot.of_mode and not whole:
        text = f"{style.name.format('spin' if slot.is_spin else 'orbital')}({text})"
    return style.flipped.format(text) if slot.flipped else text


def _product(term: Term, style: Style, averaged: bool) -> str:
    parts = [style.sum.format(slots(term.summed, style))] if term.summed else []
    for entries, axes in term.factors:
        parts.append(style.element.format(entries.name, ",".join(slots(axis, style) for axis in axes)))
    for a, b in term.deltas:
        twin = (a._replace(is_spin=not a.is_spin), b._replace(is_spin=not b.is_spin))
        whole = a.of_mode and b.of_mode and twin in term.deltas
        if not (whole and a.is_spin):
            parts.append(style.delta.format(f"{_slot(a, style, whole)},{_slot(b, style, whole)}"))
    ladders = " ".join(
        (style.create if creates else style.annihilate).format(slots(mode, style)) for creates, *mode in term.ladders
    )
    if ladders:
        parts.append(style.average.format(ladders) if averaged else ladders)
    return " ".join(parts)


def _number(value: float, style: Style) -> str:
    """Small fractions and their square roots, such as coupling coefficients, print exactly."""
    square = Fraction(value * value).limit_denominator(144)
    if value == int(value) or not 0 < square < 1000 or abs(square - value * value) > 1e-14 * square:
        return f"{value:.10g}"
    import sympy

    exact = sympy.sqrt(sympy.Rational(square.numerator, square.denominator))
    return sympy.latex(exact) if style is LATEX else str(exact)
