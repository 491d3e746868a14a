r"""What $K |\Psi\rangle = 0$ says about complete density matrices: $\langle X K \rangle = 0$ for all monomials $X$.

For $K = \hat N - N$ these equalities say that each density matrix contracts to the next lower one. For $K = S_z$ they
are the thesis's "Spin and angular momentum constraints".
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Operator, Space, expand, free_symbols, terms_of, words
from rdmcvx.algebra.evaluation import monomial_table
from rdmcvx.algebra.expansion import symbolic_term
from rdmcvx.algebra.listing import list_operators
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.terms import Shape
from rdmcvx.algebra.tuples import number_monomials
from rdmcvx.compiler.images import first_images
from rdmcvx.compiler.moments import Forms
from rdmcvx.compiler.scalars import averages
from rdmcvx.joins import matching_pairs, number_rows
from rdmcvx.linalg import distinct_rows, largest, pruned, real_if_possible
from rdmcvx.symmetry.basis import ModeBasis
from rdmcvx.tolerances import BASIS_NOISE

# One operator: for each shape, its coefficients between the tuples of creators and of annihilators. All its terms
# change the particle number by the same amount.
Coefficients: TypeAlias = dict[Shape, sp.csr_array]


class Annihilator(NamedTuple):
    """The operators that one condition stands for, in the user's modes.

    Attributes:
        members: One for each value of the free indices, and for each change of the particle number. The state has a
            definite number of particles, so terms that change it differently annihilate it separately.
        is_family: Whether the condition has free indices or changes that number.
    """

    members: list[Coefficients]
    is_family: bool

    @classmethod
    def of(cls, operator: Operator, space: Space) -> Annihilator:
        if not free_symbols(operator) and all(term.conserves_number for term in terms_of(operator)):
            parts = {Shape(rank, rank): part for rank, part in expand(operator, space).parts.items()}
            return cls([parts] if parts else [], is_family=False)
        listed = split_by_particle_change(list_operators([operator], space))
        members = [_coefficients(listed.take(listed.owners == owner), space) for owner in np.unique(listed.owners)]
        return cls(members, is_family=True)

    @property
    def least_rank(self) -> int:
        """The bodies that moments must have for every member to have a product among them."""
        return max((max(shape) for member in self.members for shape in member), default=0)


def split_by_particle_change(operators: Polynomials) -> Polynomials:
    """An operator for each change of the particle number that each of some operators makes, numbered from 0."""
    changes = words.particle_changes(operators.monomials)
    return operators.owned_by(number_rows(np.column_stack([operators.owners, changes])))


def annihilation_forms(
    annihilator: Annihilator, basis: ModeBasis, highest_rank: int, invariant: bool
) -> Iterator[Forms]:
    """The forms <X K>, for all monomials X but 1.

    Args:
        annihilator: The operators K.
        basis: The modes of X and of the forms. Products that its quantum numbers make vanish are left out.
        highest_rank: The most bodies that a product may have.
        invariant: Whether the finite group maps the model's annihilators onto each other. Then one X of each orbit
            is enough.
    """
    operators = [part for member in annihilator.members for part in _annihilating_parts(member, basis)]
    if annihilator.is_family:
        operators = _distinct([part for operator in operators for part in _split_by_labels(operator, basis)])
    for created in range(highest_rank + 1):
        for operator in operators:
            longest = max(operator)
            shape = Shape(created, created + longest.creators - longest.annihilators)
            if shape.annihilators >= 0 and any(shape) and created + longest.creators <= highest_rank:
                yield _product_forms(shape, operator, basis, invariant)


def _coefficients(operator: Polynomials, space: Space) -> Coefficients:
    creator_counts = words.ranks(operator.monomials)
    change = int(words.particle_changes(operator.monomials)[0])
    parts = {}
    for count in np.unique(creator_counts).tolist():
        shape = Shape(count, count - change)
        terms = operator.take(creator_counts == count)
        sizes = [math.comb(space.modes, length) for length in shape]
        parts[shape] = sp.csr_array((terms.values, number_monomials(terms.monomials, shape)), shape=sizes)
    return parts


def _product_forms(shape: Shape, operator: Coefficients, basis: ModeBasis, invariant: bool) -> Forms:
    """<X K> for the monomials X of one shape."""
    creators, annihilators = _allowed_factors(operator, basis, shape)
    if invariant and shape.creators == shape.annihilators > 1:
        first = first_images(basis, shape.creators, creators, annihilators, conjugate=False)
        is_first = (first.creators == creators) & (first.annihilators == annihilators)
        creators = creators[is_first]
        annihilators = annihilators[is_first]
    factor, table = monomial_table("x", basis.space, shape, creators, annihilators)
    products = [factor.times(symbolic_term(own, part, basis.space)) for own, part in operator.items()]
    return Forms.summed(table.length, averages(products, basis, table)).parts()


def _annihilating_parts(operator: Coefficients, basis: ModeBasis) -> list[Coefficients]:
    """An operator in a basis, unless it is zero. A real state is annihilated by both parts, which come apart."""
    parts = dict(operator)
    if basis.transformation:
        change = basis.transformation.on_creators
        for shape, part in operator.items():
            parts[shape] = sp.csr_array(change(shape.creators).conj().T @ part @ change(shape.annihilators))
    # Taken at its word, a coefficient that should vanish would become an equality of its own.
    noise = BASIS_NOISE * max((largest(part) for shape, part in operator.items() if any(shape)), default=0.0)
    found = []
    for phase in (1,) if basis.is_complex else (1, -1j):
        cleaned = {shape: pruned((part * phase).real, noise) for shape, part in parts.items()}
        if basis.is_complex:
            cleaned = {s: real_if_possible(cleaned[s] + 1j * pruned(part.imag, noise)) for s, part in parts.items()}
        nonzero = {shape: part for shape, part in cleaned.items() if part.nnz}
        if nonzero:
            found.append(nonzero)
    return found


def _split_by_labels(operator: Coefficients, basis: ModeBasis) -> list[Coefficients]:
    """The terms of an operator, by what they do to the quantum numbers. Each X meets only one of these sets.

    In momenta, the operators on all sites of a lattice fall into the same few sparse ones.
    """
    kinds = number_rows(_label_changes(operator, basis))
    pieces: dict[int, Coefficients] = defaultdict(dict)
    start = 0
    for shape, part in operator.items():
        entries = part.tocoo()
        of_part = kinds[start : start + entries.nnz]
        for kind in np.unique(of_part):
            chosen = of_part == kind
            pieces[kind][shape] = sp.csr_array(
                (entries.data[chosen], (entries.row[chosen], entries.col[chosen])), part.shape
            )
        start += entries.nnz
    return list(pieces.values())


def _distinct(operators: list[Coefficients]) -> list[Coefficients]:
    """The operators that are no multiples of earlier ones."""
    if not operators:
        return []
    terms = []
    values = []
    for number, operator in enumerate(operators):
        for shape, part in operator.items():
            entries = part.tocoo()
            terms.append(np.column_stack(np.broadcast_arrays(number, *shape, entries.row, entries.col)))
            values.append(entries.data)
    table = np.vstack(terms)
    matrix = sp.csr_array((np.concatenate(values), (table[:, 0], number_rows(table[:, 1:]))))
    return [operators[number] for number in distinct_rows(matrix, up_to_sign=True)]


def _allowed_factors(operator: Coefficients, basis: ModeBasis, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The creators and annihilators of the monomials that undo what some term of an operator does to the labels."""
    of_creators = basis.tuple_labels(shape.creators)
    of_annihilators = basis.tuple_labels(shape.annihilators)
    changes = _label_changes(operator, basis)
    _, first = np.unique(number_rows(changes), return_index=True)
    creators = []
    annihilators = []
    for change in changes[first]:
        # Numbering both tables together makes equal labels comparable.
        numbers = number_rows(np.vstack([basis.wrap(of_creators + change), of_annihilators]))
        left, right = matching_pairs(*np.split(numbers, [len(of_creators)]))
        creators.append(left)
        annihilators.append(right)
    return np.concatenate(creators), np.concatenate(annihilators)


def _label_changes(operator: Coefficients, basis: ModeBasis) -> np.ndarray:
    """The change that each of an operator's terms makes, with the shape (terms, quantum numbers)."""
    changes = []
    for shape, part in operator.items():
        entries = part.tocoo()
        created = basis.tuple_labels(shape.creators)[entries.row]
        changes.append(basis.wrap(created - basis.tuple_labels(shape.annihilators)[entries.col]))
    return np.vstack(changes)
