"""Expectation values and annihilators as linear forms in the moments."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Auxiliary, Expansion, LinearValue, Space, as_symbolic, free_symbols, terms_of
from rdmcvx.algebra.evaluation import Table, all_values, evaluate, monomial_table
from rdmcvx.algebra.expansion import gather_numbered_terms
from rdmcvx.algebra.terms import Shape, Term, normal_order
from rdmcvx.compiler.images import first_images
from rdmcvx.compiler.moments import FormEntries, Forms, auxiliary_code, encode
from rdmcvx.joins import matching_pairs, number_rows
from rdmcvx.linalg import pruned
from rdmcvx.symmetry.basis import ModeBasis
from rdmcvx.tolerances import BASIS_NOISE


def value_forms(value: LinearValue, space: Space, auxiliaries: Sequence[Auxiliary]) -> Forms:
    """One form in the user's modes for each value of the free indices. `auxiliaries` numbers the model's scalars."""
    table = all_values(free_symbols(value.operator), space)
    listed = list(_averages(gather_numbered_terms(terms_of(value.operator), space), space, table))
    for scalar, weight in value.weights.items():
        codes = np.full(table.length, auxiliary_code(auxiliaries.index(scalar)))
        listed.append(FormEntries(np.arange(table.length), codes, np.full(table.length, weight * scalar.unit)))
    return Forms.summed(table.length, listed)


def annihilation_forms(operator: Expansion, basis: ModeBasis, highest_rank: int, invariant: bool) -> Iterator[Forms]:
    r"""The forms $\langle X K \rangle$, which vanish if $K |\Psi\rangle = 0$, for monomials $X$ of rank 1 and more.

    For $K = \hat N - N$ these say that each density matrix contracts to the next lower one. For $K = S_z$ they are the
    thesis's "Spin and angular momentum constraints".

    Args:
        operator: $K$, in the user's modes.
        basis: The modes of $X$ and of the forms. Products that its quantum numbers make vanish are left out.
        highest_rank: The most bodies that a product may have.
        invariant: Whether the finite group maps the model's annihilators onto each other. Then one $X$ of each orbit
            is enough.
    """
    for rank in range(1, highest_rank - operator.rank + 1):
        for real_operator in _real_and_imaginary_parts(operator, basis):
            creators, annihilators = _allowed_factors(real_operator, basis, rank)
            if invariant and rank > 1:
                first = first_images(basis, rank, creators, annihilators, conjugate=False)
                is_first = (first.creators == creators) & (first.annihilators == annihilators)
                creators = creators[is_first]
                annihilators = annihilators[is_first]
            factor, table = monomial_table("x", basis.space, Shape(rank, rank), creators, annihilators)
            products = [factor.times(term) for term in terms_of(as_symbolic(real_operator))]
            yield Forms.summed(table.length, _averages(products, basis.space, table))


def _averages(terms: Sequence[Term], space: Space, table: Table) -> Iterator[FormEntries]:
    """The expectation value of a sum of terms, as one form for each line of a table."""
    for term in normal_order(terms, expectation=True):
        found = evaluate(term, space, [table])
        (lines,) = found.lines
        yield FormEntries(lines, encode(space, term.rank, found.creators, found.annihilators), found.values)


def _real_and_imaginary_parts(operator: Expansion, basis: ModeBasis) -> list[Expansion]:
    """Those two parts of an operator in a basis, unless they are zero. Each annihilates a state that is real there."""
    parts = dict(operator.parts)
    if basis.transformation:
        for rank, part in operator.parts.items():
            change = basis.transformation.on_creators(rank)
            parts[rank] = sp.csr_array(change.conj().T @ part @ change)
    # Taken at its word, a coefficient that should vanish would become an equality of its own.
    noise = BASIS_NOISE * operator.scale
    found = []
    for phase in (1, -1j):
        real_parts = {rank: pruned((part * phase).real, noise) for rank, part in parts.items()}
        nonzero = {rank: part for rank, part in real_parts.items() if part.nnz}
        if nonzero:
            found.append(Expansion(operator.space, nonzero))
    return found


def _allowed_factors(operator: Expansion, basis: ModeBasis, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """The creators and annihilators of the monomials that undo what some term of an operator does to the labels."""
    labels = basis.tuple_labels(rank)
    creators = []
    annihilators = []
    for change in _label_changes(operator, basis):
        # Numbering both tables together makes equal labels comparable.
        shifted, unshifted = np.split(number_rows(np.vstack([basis.wrap(labels + change), labels])), 2)
        left, right = matching_pairs(shifted, unshifted)
        creators.append(left)
        annihilators.append(right)
    return np.concatenate(creators), np.concatenate(annihilators)


def _label_changes(operator: Expansion, basis: ModeBasis) -> np.ndarray:
    """The distinct changes that an operator's terms make, with the shape (changes, quantum numbers)."""
    changes = []
    for rank, part in operator.parts.items():
        labels = basis.tuple_labels(rank)
        entries = part.tocoo()
        changes.append(basis.wrap(labels[entries.row] - labels[entries.col]))
    table = np.vstack(changes)
    _, first = np.unique(number_rows(table), return_index=True)
    return table[first]
