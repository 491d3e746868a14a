"""What a model says about its Hamiltonian and its states, in the terms of a proof."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from rdmcvx.algebra import (
    AnnihilatorConstraint,
    BilinearConstraint,
    Constraint,
    GramConstraint,
    ScalarConstraint,
    Space,
    StationarityConstraint,
    constraint_of,
    words,
)
from rdmcvx.algebra.expressions import GRAM
from rdmcvx.algebra.listing import list_expansion
from rdmcvx.algebra.polynomials import Polynomials
from rdmcvx.compiler.table.listed import ListedConditions, hermitian_part
from rdmcvx.errors import InputError
from rdmcvx.linalg import distinct_rows
from rdmcvx.model.declaration import Declaration
from rdmcvx.proofs.identity import Restriction, SumOfSquares
from rdmcvx.proofs.letters import Terms, letters
from rdmcvx.proofs.unwrapping import Unwrapping, periodic_terms
from rdmcvx.proofs.verifier.checking import time_keeps_class
from rdmcvx.proofs.verifier.entries import ANNIHILATES, IS_NOT_NEGATIVE, VANISHES
from rdmcvx.proofs.verifier.strings import Z
from rdmcvx.proofs.writing import bare_proof
from rdmcvx.systems import data_of
from rdmcvx.systems.infinite.terms import collected, extent
from rdmcvx.systems.infinite.torus import Torus
from rdmcvx.systems.periodic import PeriodicHamiltonian, periodic_form
from rdmcvx.tolerances import ROUNDING

# The names of the conditions that the verifier builds for itself.
_BUILT_IN = ("particle number", "spin", "density")
# An inequality on the occupations of up to so many modes is proved, by its square root.
_MOST_MODES = 8


def bare_identity(declaration: Declaration) -> SumOfSquares:
    """A model's Hamiltonian and class of states, without squares or symmetries."""
    data = data_of(declaration.system)
    first_given = len(declaration.imposed) - len(declaration.conditions)
    of_state = [condition for condition in declaration.imposed[:first_given] if condition.name not in _BUILT_IN]
    constraints = [constraint_of(condition) for condition in (*of_state, *declaration.imposed[first_given:])]
    finite = data_of(declaration.finite_system)
    restrictions = []
    roots = []
    for constraint in constraints:
        members = list(_members(constraint, finite.space))
        for kind, operator, root in _unwrapped(members, finite.origin) if data.infinite else map(_in_letters, members):
            if root:
                roots.append(root)
            else:
                restrictions.append(Restriction(constraint.name, kind, operator))
    spin = None if isinstance(declaration.spin, str) else declaration.spin
    has_top_projection = spin == 0 or declaration.options.spin_mode == "highest-weight"
    identity = SumOfSquares(
        description=str(declaration.system),
        orbitals=data.space.orbitals,
        spins=data.space.spins,
        hamiltonian=Terms.none() if data.infinite else Terms.of(list_expansion(data.expansion)),
        electrons=None if data.infinite else data.electrons,
        spin=spin,
        sz=data.sz if spin is None else (spin if has_top_projection else None),
        restrictions=restrictions,
        is_stationary=any(isinstance(constraint, StationarityConstraint) for constraint in constraints),
        roots=roots,
    )
    return _on_lattice(identity, periodic_form(data), finite.origin) if data.infinite else identity


def _on_lattice(identity: SumOfSquares, lattice: PeriodicHamiltonian, torus: object) -> SumOfSquares:
    """With the Hamiltonian and the filling of an infinite lattice."""
    assert isinstance(torus, Torus)
    has_factors = identity.is_stationary or any(kind == ANNIHILATES for _, kind, _ in identity.restrictions)
    return replace(
        identity,
        orbitals=lattice.orbitals,
        hamiltonian=periodic_terms(lattice.terms, identity.spins, lattice.dimension),
        electrons=lattice.electrons,
        dimension=lattice.dimension,
        sites=lattice.sites,
        radius=max(torus.sides) // 2 + extent(lattice.terms) if has_factors else 0,
    )


class _Member(NamedTuple):
    """One of the `KINDS` for an operator, and the `root` that proves it if there is one."""

    kind: str
    operator: Terms
    root: Terms | None


def _in_letters(member: tuple[str, Polynomials]) -> _Member:
    kind, operator = member
    return _Member(kind, Terms.of(operator), _square_root(operator) if kind == IS_NOT_NEGATIVE else None)


def _unwrapped(members: list[tuple[str, Polynomials]], torus: object) -> Iterator[_Member]:
    """Of the members on a torus, one of each set of translates."""
    assert isinstance(torus, Torus)
    unwrapping = Unwrapping(torus)
    seen = set()
    for member in members:
        kind, operator, root = _in_letters(member)
        if kind == ANNIHILATES:
            if not unwrapping.corner(operator.words[operator.words > 0] >> 2).any():
                yield _Member(kind, unwrapping.operator(operator), None)
            continue
        mean = collected(torus.local_terms(member[1]))
        if mean not in seen:
            seen.add(mean)
            terms = periodic_terms(mean, torus.supercell.spins, len(torus.sides))
            # A sum over a small torus has a root there, but is no local operator.
            is_local = root and _is_local(root, torus)
            yield _Member(kind, terms, unwrapping.operator(root) if root and is_local else None)


def _is_local(operator: Terms, torus: Torus) -> bool:
    cells = torus.cells[(operator.words[operator.words > 0] >> 2) // torus.supercell.spins]
    return all(2 * len(set(along_axis)) <= side + 1 for along_axis, side in zip(cells.T, torus.sides, strict=True))


def check_conditions(declaration: Declaration) -> None:
    """Refuse, by its name, a condition that a proof can neither show nor list as an assumption."""
    for condition in declaration.imposed:
        constraint = constraint_of(condition)
        reason = _obstacle(constraint)
        if isinstance(constraint, StationarityConstraint):
            identity = bare_identity(declaration)
            if not time_keeps_class(bare_proof(identity)):
                names = ", ".join(dict.fromkeys(name for name, _, _ in identity.restrictions)) or "the spin"
                reason = f"since the Hamiltonian is not known to conserve {names}"
        if reason:
            raise unprovable(condition.name, reason)


def unprovable(name: str, reason: str) -> InputError:
    return InputError(f"a proof cannot use the condition {name}, {reason}: leave it out, or ask for no proof")


def _obstacle(constraint: Constraint) -> str:
    if isinstance(constraint, GramConstraint):
        return ""
    if isinstance(constraint, BilinearConstraint):
        return "" if constraint.entry == GRAM else "whose matrix is no sum of squares"
    if constraint.auxiliaries:
        return "which has auxiliary scalars"
    if not isinstance(constraint, ScalarConstraint | AnnihilatorConstraint | StationarityConstraint):
        return "whose matrix is no sum of squares"
    if constraint.whole_orbit and not isinstance(constraint, StationarityConstraint):
        return "which is an outside fact that is imposed with its orbit"
    return ""


def _members(constraint: Constraint, space: Space) -> Iterator[tuple[str, Polynomials]]:
    """The distinct operators that a scalar condition or an annihilator is about, each with its kind."""
    if _obstacle(constraint) or not isinstance(constraint, ScalarConstraint | AnnihilatorConstraint):
        return
    listed = ListedConditions.of([constraint], space, is_complex=True)
    (operators,) = (listed.values + listed.annihilators)[0].rows.parts
    kind = ANNIHILATES
    if isinstance(constraint, ScalarConstraint):
        kind = VANISHES if constraint.is_equality else IS_NOT_NEGATIVE
        if constraint.is_equality:
            imaginary = operators.scaled(-1j).owned_by(2 * operators.owners + 1)
            operators = hermitian_part(Polynomials.joined([operators.owned_by(2 * operators.owners), imaginary]))
    if not len(operators):
        return
    matrix = operators.matrix(int(operators.owners.max()) + 1, np.zeros(len(operators), dtype=np.int64))
    operators = operators.take(np.argsort(operators.owners, kind="stable"))
    for owner in distinct_rows(matrix, up_to_sign=kind != IS_NOT_NEGATIVE):
        yield kind, operators.take(slice(*np.searchsorted(operators.owners, [owner, owner + 1])))


def _square_root(operator: Polynomials) -> Terms | None:
    """The root of a polynomial in a few occupations, if that is nowhere negative. It is a polynomial in their z."""
    monomials = operator.monomials
    modes = np.unique(monomials[words.creates(monomials)])
    if len(modes) > _MOST_MODES or not np.array_equal(monomials, words.daggers(monomials)):
        return None
    bits = 1 << np.arange(len(modes))
    patterns = np.arange(2 ** len(modes))
    needed = (monomials[:, :, None] == modes).any(axis=1) @ bits
    values = (patterns[:, None] & needed == needed) @ operator.values.real
    if values.min() < -ROUNDING * abs(values).max():
        return None
    coefficients = scipy.linalg.hadamard(len(patterns)) @ np.sqrt(np.maximum(values, 0.0)) / len(patterns)
    return Terms(letters(modes, np.where(patterns[:, None] & bits, Z, 0)), coefficients)
