"""What a condition learns from its model: where the sites are, the Hamiltonian, and the class of states.

All of it is filled in anew each time, so a model's own conditions can be handed to another.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rdmcvx.algebra import (
    SPIN_RAISING,
    SPIN_SQUARED,
    SPIN_Z,
    AnnihilatorConstraint,
    Condition,
    Operator,
    ScalarConstraint,
    StabilityConstraint,
    StationarityConstraint,
    constraint_of,
    free_symbols,
    has_relations,
    terms_of,
    with_constraint,
)
from rdmcvx.algebra.expressions import with_operators
from rdmcvx.algebra.sites import Placement
from rdmcvx.compiler.table.state_class import keeps_kernel
from rdmcvx.errors import InputError, warn
from rdmcvx.systems import System, SystemSites, data_of


def on_system(condition: Condition, system: System) -> Condition:
    """The condition with a system's sites and Hamiltonian. It is the same object if it needs neither."""
    constraint = constraint_of(condition)
    if isinstance(constraint, StationarityConstraint):
        return with_constraint(condition, replace(constraint, hamiltonian=system.hamiltonian))
    if isinstance(constraint, StabilityConstraint):
        constraint = replace(constraint, entry=with_operators(constraint.entry, lambda _: system.hamiltonian))
    if any(map(has_relations, constraint.operators)):
        constraint = constraint.with_operators(Placement(SystemSites(data_of(system))))
    return with_constraint(condition, constraint)


def for_class(conditions: Sequence[Condition], quantum_numbers: Sequence[Condition], system: System) -> list[Condition]:
    """The conditions, with those for ground states told which class the state is the lowest of.

    That class is defined by the conditions on the `quantum_numbers`, and by the annihilators among the others.

    Raises:
        InputError: If a condition need not hold for the lowest state of that class.
    """
    constraints = [constraint_of(condition) for condition in conditions]
    annihilators = [constraint for constraint in constraints if isinstance(constraint, AnnihilatorConstraint)]
    if annihilators and any(isinstance(constraint, StationarityConstraint) for constraint in constraints):
        _check_eigenstate(annihilators, system)
    if not any(isinstance(constraint, StabilityConstraint) for constraint in constraints):
        return list(conditions)
    for annihilator in annihilators:
        if annihilator.whole_orbit:
            raise InputError(
                "the ground-state condition must know every operator that annihilates the state, but "
                f"{annihilator.name} has an orbit: write its images with a free index"
            )
    conserved = [found for condition in quantum_numbers for found in _conserved_by(condition)]
    conserved += [(f"the annihilator {annihilator.name}", annihilator.family) for annihilator in annihilators]
    return [
        with_constraint(condition, replace(constraint, conserved=tuple(conserved)))
        if isinstance(constraint, StabilityConstraint)
        else condition
        for condition, constraint in zip(conditions, constraints, strict=True)
    ]


def _conserved_by(condition: Condition) -> list[tuple[str, Operator]]:
    """Operators such that whatever commutes with them keeps a quantum number: those that it is stated in."""
    constraint = constraint_of(condition)
    if not isinstance(constraint, AnnihilatorConstraint | ScalarConstraint):
        return []
    operators = constraint.operators
    if isinstance(constraint, ScalarConstraint) and set(terms_of(SPIN_SQUARED)) <= set(terms_of(operators[0])):
        operators = [SPIN_Z, SPIN_RAISING]  # Unlike S^2, these have only a few terms near a local row.
    return [(f"the {condition.name}", operator) for operator in operators]


def _check_eigenstate(annihilators: Sequence[AnnihilatorConstraint], system: System) -> None:
    """Stationarity holds for the lowest state that some operators annihilate only if that is an eigenstate."""
    if keeps_kernel(system.hamiltonian, [annihilator.family for annihilator in annihilators], data_of(system).space):
        return
    names = ", ".join(dict.fromkeys(annihilator.name for annihilator in annihilators))
    message = (
        f"stationarity holds for eigenstates, but the Hamiltonian does not conserve the annihilator {names}, so the "
        "lowest state that obeys it need not be one"
    )
    operators = [annihilator.operator for annihilator in annihilators]
    if any(free_symbols(k) or has_relations(k) or not all(t.conserves_number for t in terms_of(k)) for k in operators):
        raise InputError(f"{message}: leave one of the two out")
    # The first release took such a model, and it still runs.
    warn(f"{message}. The bound covers only the eigenstates that obey it")
