"""The conditions of the table route, written out on numbered modes. No symmetry is known yet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    BilinearConstraint,
    Constraint,
    GramConstraint,
    MatrixConstraint,
    Operator,
    ScalarConstraint,
    Space,
    StabilityConstraint,
    StationarityConstraint,
    words,
)
from rdmcvx.algebra.expressions import CONJUGATE_GRAM, GRAM, Expression, known_operators
from rdmcvx.algebra.indices import Slot
from rdmcvx.algebra.listing import Listing, list_operators, list_rows
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.algebra.sites import domain_of, has_relations
from rdmcvx.algebra.words import NO_LADDER
from rdmcvx.compiler.rows import warn_of_lost_rows
from rdmcvx.compiler.sizes import check_table_rows
from rdmcvx.compiler.table.patterns import patterns_of, product_patterns
from rdmcvx.compiler.table.rows import InstanceName, ListedRows
from rdmcvx.compiler.table.state_class import unit_members, within_class
from rdmcvx.errors import InputError
from rdmcvx.joins import number_rows


@dataclass(frozen=True, eq=False)
class Listed:
    """A `constraint` with the `rows` that it stands for."""

    constraint: Constraint
    rows: ListedRows

    @property
    def name(self) -> str:
        return self.constraint.name


@dataclass(frozen=True, eq=False)
class ListedMatrices(Listed):
    """The matrices of a Gram or bilinear constraint, one for each instance.

    Attributes:
        entries: For each part of the rows, the expression that it adds to the entries.
        conserved: The operators that the rows were made to commute with.
    """

    entries: tuple[Expression, ...]
    conserved: tuple[Operator, ...] = ()

    @property
    def is_local(self) -> bool:
        """False for a Gram matrix that came here only to save work. It must mean what it does on the other route."""
        return not isinstance(self.constraint, GramConstraint) or self.constraint.any_degree

    @property
    def kind(self) -> Hashable:
        """Matrices of one kind differ only in their rows, so a symmetry may exchange them."""
        return self.entries, self.conserved, self.is_local, self.constraint.whole_orbit

    def known(self, space: Space) -> dict[Operator, Polynomials]:
        """The operators in the entries beside the rows."""
        operators = dict.fromkeys(operator for entry in self.entries for operator in known_operators(entry))
        return {operator: list_operators([operator], space) for operator in operators}

    def product_patterns(self, instance: ListedRows, spins: int) -> np.ndarray:
        """The patterns in the products of two rows of one instance."""
        found = []
        for part, entry in enumerate(self.entries):
            patterns, _ = words.distinct(patterns_of(instance.monomials[instance.column_parts == part], spins))
            factors = [words.daggers(patterns), patterns]
            left, right = factors[::-1] if entry == CONJUGATE_GRAM else factors
            found.append(product_patterns(left, right, spins))
        return words.stacked(found)


class ListedConditions(NamedTuple):
    """All that the table route imposes.

    Attributes:
        matrices: The Gram and bilinear constraints.
        values: The scalar constraints, with an instance for each value of the free indices, and the matrices of values,
            with a row for each entry. The rows are the parts of the operators that the condition sees.
        annihilators: With a row for each member.
        stationarities: With the Hamiltonian as their one row.
    """

    matrices: list[ListedMatrices]
    values: list[Listed]
    annihilators: list[Listed]
    stationarities: list[Listed]

    @classmethod
    def of(cls, constraints: Sequence[Constraint], space: Space, is_complex: bool = False) -> ListedConditions:
        listed = cls([], [], [], [])
        for constraint in constraints:
            if isinstance(constraint, GramConstraint):
                listed.matrices.append(_gram_matrices(constraint, space))
            elif isinstance(constraint, BilinearConstraint):
                listed.matrices.append(_bilinear_matrices(constraint, space))
            elif isinstance(constraint, ScalarConstraint | MatrixConstraint):
                listed.values.append(Listed(constraint, _value_rows(constraint, space, is_complex)))
            elif isinstance(constraint, AnnihilatorConstraint):
                listed.annihilators.append(Listed(constraint, unit_members([constraint.family], space)))
            elif isinstance(constraint, StationarityConstraint):
                listed.stationarities.append(Listed(constraint, unit_members([constraint.hamiltonian], space)))
        return listed

    def matrices_by_kind(self) -> list[list[ListedMatrices]]:
        by_kind = defaultdict(list)
        for matrices in self.matrices:
            by_kind[matrices.kind].append(matrices)
        return list(by_kind.values())


def hermitian_part(operators: Polynomials) -> Polynomials:
    """The operators that give the real parts of some expectation values, in a state of fixed particle number."""
    conserving = operators.conserving()
    return Polynomials.joined([conserving, conserving.dagger()]).collected().scaled(0.5)


def _gram_matrices(constraint: GramConstraint, space: Space) -> ListedMatrices:
    """Each Gram matrix of a sum is conjugated if its rows then transform like the earlier ones: see `GramTemplate`."""
    template = constraint.template
    listing = list_rows(template.families, space, template.fixed)
    parts = []
    entries = []
    earlier = sp.csr_array((listing.length, space.modes))
    for operators in listing.parts:
        excess = _excess_creators(operators, listing.length, space)
        is_conjugated = earlier.multiply(excess).sum() < 0
        parts.append(operators.dagger() if is_conjugated else operators)
        # The transpose of a Gram matrix is as positive, and in a real state it is the same.
        entries.append(CONJUGATE_GRAM if is_conjugated else GRAM)
        earlier = earlier - excess if is_conjugated else earlier + excess
    rows = _in_instances(listing._replace(parts=parts), template.fixed, constraint.name)
    return ListedMatrices(constraint, rows, tuple(entries))


def _bilinear_matrices(constraint: BilinearConstraint, space: Space) -> ListedMatrices:
    listing = list_rows([[family] for family in constraint.families], space, constraint.fixed)
    rows = _in_instances(listing, constraint.fixed, constraint.name)
    if not isinstance(constraint, StabilityConstraint):
        return ListedMatrices(constraint, rows, (constraint.entry,))
    conserved = tuple(operator for _, operator in constraint.conserved)
    return ListedMatrices(constraint, within_class(rows, constraint, space), (constraint.entry,), conserved)


def _excess_creators(operators: Polynomials, count: int, space: Space) -> sp.csr_array:
    """For each row and mode, the creators minus the annihilators in the row's terms."""
    term, place = np.nonzero(operators.monomials != NO_LADDER)
    ladders = operators.monomials[term, place]
    places = (operators.owners[term], words.modes_of(ladders).astype(np.int64))
    return sp.csr_array((np.where(words.creates(ladders), 1.0, -1.0), places), shape=(count, space.modes))


def _in_instances(listing: Listing, fixed: Sequence[Slot], name: str) -> ListedRows:
    instances = number_rows(listing.fixed_values)
    _, first = np.unique(instances, return_index=True)
    symbols = [slot.name for slot in fixed]
    names = [
        InstanceName(name, tuple(zip(symbols, map(str, values), strict=True))) for values in listing.fixed_values[first]
    ]
    rows = ListedRows(listing.parts, instances, names)
    check_table_rows(name, int(np.bincount(rows.column_instances).max(initial=0)))
    if not rows.dimension:
        raise InputError(f"all rows of the condition {name} are zero on this system")
    warn_of_lost_rows(name, rows)
    return rows


def _value_rows(constraint: ScalarConstraint | MatrixConstraint, space: Space, is_complex: bool) -> ListedRows:
    if isinstance(constraint, MatrixConstraint):
        listing = list_rows([[value.operator] for value in constraint.values], space)
        instances = np.zeros(listing.length, dtype=np.int64)
    else:
        listing = _scalar_listing(constraint, space)
        instances = np.arange(listing.length)
    has_imaginary_part = is_complex and (isinstance(constraint, MatrixConstraint) or constraint.is_equality)
    seen = listing.parts[0].conserving() if has_imaginary_part else hermitian_part(listing.parts[0])
    return ListedRows([seen], instances, [InstanceName(constraint.name)] * (instances.max(initial=-1) + 1))


def _scalar_listing(constraint: ScalarConstraint, space: Space) -> Listing:
    """A row for each value of the free indices that the relations allow."""
    operator = constraint.value.operator
    domain = domain_of(operator)
    if has_relations(domain) and not len(list_operators([domain], space)):
        raise InputError(f"no sites fit all the shifts, distances and sets of the condition {constraint.name}")
    # Where the operator vanishes, a condition on the auxiliary scalars is left. The second part keeps those rows.
    return list_rows([[domain * operator, domain if constraint.auxiliaries else Operator()]], space)
