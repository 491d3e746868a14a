"""Expectation values and annihilators as linear forms in the moments."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    Auxiliary,
    LinearValue,
    Space,
    free_symbols,
    terms_of,
)
from rdmcvx.algebra.evaluation import Table, all_values, evaluate, monomial_table
from rdmcvx.algebra.expansion import Expansion, as_symbolic, gather_numbered_terms
from rdmcvx.algebra.terms import Term, normal_order
from rdmcvx.algebra.tuples import matching_pairs
from rdmcvx.compiler.moments import Forms, auxiliary_code, encode, first_images
from rdmcvx.linalg import pruned
from rdmcvx.symmetry.coupling import number_rows
from rdmcvx.symmetry.frames import Frame

# What a change of basis leaves of an annihilator's vanishing coefficients, relative to its largest. Taken at its word,
# such a coefficient would become an equality of its own.
_BASIS_NOISE = 1e-12


def value_forms(value: LinearValue, space: Space, unknowns: list[Auxiliary]) -> Forms:
    """One form for each value of the free indices."""
    table = all_values(free_symbols(value.operator), space)
    pieces = list(_averages(gather_numbered_terms(terms_of(value.operator), space), space, table))
    lines = np.arange(table.length)
    for unknown, weight in value.weights.items():
        code = auxiliary_code(unknowns.index(unknown))
        pieces.append((lines, np.full(table.length, code), np.full(table.length, weight * unknown.unit)))
    return Forms.summed(table.length, pieces)


def annihilation_forms(operator: Expansion, frame: Frame, highest_rank: int, invariant: bool) -> Iterator[Forms]:
    """<X K> for the monomials X of rank 1 and more that symmetry allows, in the frame's modes.

    If the annihilators as a whole are `invariant`, one X of each orbit is enough.
    """
    for rank in range(1, highest_rank - operator.rank + 1):
        for real_part in _in_frame(operator, frame):
            creators, annihilators = _partners(real_part, frame, rank)
            if invariant and rank > 1:
                images = first_images(frame, rank, creators, annihilators, conjugate=False)
                first = (images[0] == creators) & (images[1] == annihilators)
                creators, annihilators = creators[first], annihilators[first]
            partner, table = monomial_table("x", frame.space, (rank, rank), creators, annihilators)
            products = [partner.times(term) for term in terms_of(as_symbolic(real_part))]
            yield Forms.summed(table.length, _averages(products, frame.space, table))


def _averages(terms: list[Term], space: Space, table: Table) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    for term in normal_order(terms, expectation=True):
        (lines,), creators, annihilators, values = evaluate(term, space, [table])
        yield lines, encode(space, term.shape[0], creators, annihilators), values


def _in_frame(operator: Expansion, frame: Frame) -> list[Expansion]:
    """The real and imaginary parts of an operator in the frame's modes. Each annihilates a state that is real there."""
    parts = dict(operator.parts)
    if frame.basis:
        for rank, part in operator.parts.items():
            change = frame.basis.on_creators(rank)
            parts[rank] = sp.csr_array(change.conj().T @ part @ change)
    halves = []
    for phase in (1, -1j):
        half = {rank: pruned((part * phase).real, _BASIS_NOISE * operator.scale) for rank, part in parts.items()}
        halves.append({rank: part for rank, part in half.items() if part.nnz})
    return [Expansion(operator.space, half) for half in halves if half]


def _partners(operator: Expansion, frame: Frame, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The monomials of a rank whose labels cancel those of some term of the operator."""
    changes = []
    for part_rank, part in operator.parts.items():
        labels, entries = frame.tuple_labels(part_rank), part.tocoo()
        changes.append(frame.wrap(labels[entries.row] - labels[entries.col]))
    table, labels = np.vstack(changes), frame.tuple_labels(rank)
    count = math.comb(frame.space.modes, rank)
    pairs = []
    for change in table[np.unique(number_rows(table), return_index=True)[1]]:
        numbers = number_rows(np.vstack([frame.wrap(labels + change), labels]))
        pairs.append(matching_pairs(numbers[:count], numbers[count:]))
    creators, annihilators = (np.concatenate(column) for column in zip(*pairs, strict=True))
    return creators, annihilators
