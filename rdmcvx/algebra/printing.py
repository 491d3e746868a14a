"""Terms as plain text and as LaTeX."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from rdmcvx.algebra.indices import Slot, shift_text
from rdmcvx.algebra.terms import Ladder, Term
from rdmcvx.tolerances import ROUNDING

# A longer sum is cut short, since nobody reads a whole molecular Hamiltonian.
_MOST_TERMS = 200
# A number prints exactly if its square is a fraction within these limits, as those of coupling coefficients are.
_LARGEST_DENOMINATOR = 144
_LARGEST_SQUARE = 1000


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
    dagger: str
    anticommutator: str


TEXT = Style(
    create="a+({})",
    annihilate="a({})",
    element="{}[{}]",
    delta="delta({})",
    sum="sum({})",
    average="<{}>",
    flipped="-{}",
    spins=("up", "down"),
    name="{}",
    at_least=">=",
    positive=">> 0",
    line_break="\n",
    dagger="{}+",
    anticommutator="{{{}, {}}}",
)
LATEX = Style(
    create=r"a^\dagger_{{{}}}",
    annihilate="a_{{{}}}",
    element="{}_{{{}}}",
    delta=r"\delta_{{{}}}",
    sum=r"\sum_{{{}}}",
    average=r"\langle {} \rangle",
    flipped=r"\bar{{{}}}",
    spins=(r"\uparrow", r"\downarrow"),
    name=r"\text{{{}}}",
    at_least=r"\geq",
    positive=r"\succeq 0",
    line_break=" \\\\\n",
    dagger=r"{}^\dagger",
    anticommutator=r"\{{{}, {}\}}",
)


def operator(terms: Sequence[Term], style: Style, averaged: bool = False) -> str:
    """A sum of terms, with the ladders of each inside <...> if `averaged`."""
    text = signed_sum([(term.coefficient, _product(term, style, averaged)) for term in terms[:_MOST_TERMS]], style)
    if len(terms) > _MOST_TERMS:
        text += f" + ... ({len(terms) - _MOST_TERMS} more)"
    return text


def signed_sum(parts: Sequence[tuple[complex, str]], style: Style) -> str:
    """The sum of some pairs (coefficient, product)."""
    text = ""
    for coefficient, product in parts:
        is_negative = (coefficient.real or coefficient.imag) < 0
        if text:
            text += " - " if is_negative else " + "
        elif is_negative:
            text = "-"
        value = -coefficient if is_negative else coefficient
        size = "" if value == 1 and product else _coefficient(value, style)
        text += f"{size} {product}".strip()
    return text or "0"


def slots(items: Sequence[Slot], style: Style) -> str:
    """A list of indices, with the two halves of a spin-orbital index as one."""
    whole = {slot for slot in items if slot.of_mode and slot.other_half() in items}
    return ",".join(_slot(slot, style, slot in whole) for slot in items if not (slot in whole and slot.is_spin))


def _slot(slot: Slot, style: Style, whole: bool) -> str:
    """One index. With `whole`, the slot stands for both halves of its spin-orbital index."""
    if slot.is_spin and not slot.name and not slot.of_mode:
        return style.spins[slot.number]
    text = slot.name or str(slot.number)
    if slot.of_mode and not whole:
        text = f"{style.name.format('spin' if slot.is_spin else 'orbital')}({text})"
    return style.flipped.format(text) if slot.flipped else text


def _product(term: Term, style: Style, averaged: bool) -> str:
    """A term without its coefficient."""
    term = _with_shifted_names(term, style)
    parts = [style.sum.format(slots(term.summed, style))] if term.summed else []
    for entries, axes in term.factors:
        parts.append(style.element.format(entries.name, ",".join(slots(axis, style) for axis in axes)))
    parts += _deltas(term, style)
    ladders = " ".join(_ladder(ladder, style) for ladder in term.ladders)
    if ladders:
        parts.append(style.average.format(ladders) if averaged else ladders)
    return " ".join(parts)


def _with_shifted_names(term: Term, style: Style) -> Term:
    """The term with each sum over the end of a shift written as the shifted index. It is fit for printing only."""
    for factor in term.factors:
        relation = factor.entries.relation
        if not (relation and relation.is_shift and factor.axes[-1][0] in term.summed):
            continue
        (start,), (reached,) = factor.axes
        names = {reached: Slot(_slot(start, style, whole=True) + shift_text(relation.numbers), is_spin=False)}
        factors = tuple(other for other in term.factors if other is not factor)
        rest = term._replace(factors=factors, summed=tuple(slot for slot in term.summed if slot != reached))
        return _with_shifted_names(rest.substitute(lambda slot: names.get(slot, slot)), style)  # noqa: B023
    return term


def _deltas(term: Term, style: Style) -> Iterator[str]:
    """A term's deltas, with those between the orbitals and between the spins of two spin orbitals as one."""
    for first, second in term.deltas:
        whole = first.of_mode and second.of_mode and (first.other_half(), second.other_half()) in term.deltas
        if not (whole and first.is_spin):
            yield style.delta.format(f"{_slot(first, style, whole)},{_slot(second, style, whole)}")


def _ladder(ladder: Ladder, style: Style) -> str:
    pattern = style.create if ladder.creates else style.annihilate
    return pattern.format(slots(ladder.slots, style))


def _coefficient(value: complex, style: Style) -> str:
    """A number whose first non-zero part is positive."""
    if not value.imag:
        return _number(value.real, style)
    unit = r"\mathrm{i}" if style is LATEX else "i"
    imaginary = unit if abs(value.imag) == 1 else f"{_number(abs(value.imag), style)} {unit}"
    return f"({_number(value.real, style)} {'-' if value.imag < 0 else '+'} {imaginary})" if value.real else imaginary


def _number(value: float, style: Style) -> str:
    """A positive number. Small fractions and their square roots print exactly."""
    square = Fraction(value * value).limit_denominator(_LARGEST_DENOMINATOR)
    is_exact = 0 < square < _LARGEST_SQUARE and abs(square - value * value) <= ROUNDING * square
    if value == int(value) or not is_exact:
        return f"{value:.10g}"
    import sympy

    exact = sympy.sqrt(sympy.Rational(square.numerator, square.denominator))
    return sympy.latex(exact) if style is LATEX else str(exact)
