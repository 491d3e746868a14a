"""Before any entry is computed: which symmetry a model keeps, and in which basis."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from rdmcvx.algebra import Auxiliary, BilinearConstraint, Constraint, GramConstraint, Space
from rdmcvx.algebra.expressions import sesquilinear
from rdmcvx.compiler import sizes
from rdmcvx.compiler.invariance import KeptSymmetry, kept_symmetry
from rdmcvx.compiler.orbits import Orbit
from rdmcvx.compiler.routes import Routes, choose_routes, first_release_routes
from rdmcvx.compiler.sources import Sources
from rdmcvx.compiler.state_symmetry import StateSymmetry
from rdmcvx.compiler.table.invariance import kept_by_listed, low_rank_count
from rdmcvx.compiler.unused import UnusedSymmetry
from rdmcvx.symmetry import Group
from rdmcvx.symmetry.adaptation import choose_bases
from rdmcvx.symmetry.basis import Bases

_log = logging.getLogger(__name__)

# A form in the user's moments is dense in the adapted basis. Beyond this many numbers, which take some hundreds of
# megabytes, adapting does not pay. The value decides the numbering of variables, which checkpoints rely on.
_MOST_DENSE_ENTRIES = 2e7
# Each one- or two-body variable of the table takes a dense equality. Up to this many for each element of the group cost
# less than P, Q and G would in the user's modes, however large the system is.
_SHARED_FOR_EACH_ELEMENT = 5


@dataclass(frozen=True, eq=False)
class Reduction:
    """How symmetry reduces one model.

    Attributes:
        group: The group that the state is averaged over.
        whole_group: The Hamiltonian's group, under which orbits are taken.
        bases: The modes that hold the variables, and the user's modes.
        breakers: The names of the conditions that made `group` smaller than was allowed.
        auxiliaries: The model's auxiliary scalars, in the order of their variables.
        has_three_body: Whether some Gram matrix has three-body moments as variables.
        unused: What `whole_group` has beyond the symmetry in use.
        routes: The constraints, by the way in which their moments are named.
        of_state: The symmetry that annihilators give the state. The bases have it too, but `group` does not.
        sources: If given, assembling a program enters the rows of each block of a Gram matrix here.
    """

    group: Group
    whole_group: Group
    bases: Bases
    breakers: list[str]
    auxiliaries: list[Auxiliary]
    has_three_body: bool
    unused: UnusedSymmetry
    routes: Routes
    of_state: StateSymmetry | None = None
    sources: Sources | None = None

    @property
    def space(self) -> Space:
        return self.group.space

    def orbit(self, constraint: Constraint) -> Orbit:
        """The images of a constraint that have to be listed. Without `.orbit()`, that is only the constraint itself."""
        return self.unused.orbit(constraint)


def choose_reduction(
    allowed: Group,
    constraints: Sequence[Constraint],
    whole_group: Group | None = None,
    of_state: StateSymmetry | None = None,
    as_first_release: bool = False,
) -> Reduction:
    """Find the symmetry that some constraints keep, and a basis for it.

    Args:
        allowed: The symmetry that may reduce the model.
        constraints: All constraints of the model.
        whole_group: The group under which orbits are taken. It defaults to `allowed`.
        of_state: A symmetry that the state is known to have.
        as_first_release: Whether to decide as that did: without a table, and with less symmetry beside equalities.

    Raises:
        InputError: If the model cannot fit in memory.
    """
    whole_group = whole_group or allowed
    if allowed.is_real and any(constraint.is_complex for constraint in constraints):
        allowed = replace(allowed, is_real=False)
    if not allowed.is_real:
        whole_group = replace(whole_group, is_real=False)
        constraints = _for_complex_states(constraints)
    auxiliaries = list(dict.fromkeys(scalar for constraint in constraints for scalar in constraint.auxiliaries))
    routes = first_release_routes(constraints) if as_first_release else choose_routes(constraints, whole_group)
    kept_by_table = partial(_kept_by_table, routes, auxiliaries)  # unlike a closure, this can be pickled
    group, breakers = kept_by_table(allowed)
    of_state = of_state if routes.has_densities else None
    tested = [*routes.complete, *(of_state.implied_annihilators() if of_state else [])]
    if routes.has_densities:
        kept = _kept_group(group, tested, auxiliaries, of_state, strict=as_first_release)
        group = kept.group
        breakers = breakers + kept.breakers

    three_body = [c.template for c in routes.complete if isinstance(c, GramConstraint) and c.three_body]
    has_three_body = any(term.rank == 3 for template in three_body for term in template.terms)
    stay_real = as_first_release or of_state is not None
    bases = choose_bases(group, _adapting_pays(group, routes), bool(three_body), stay_real)
    if bases.working.is_complex:
        routes = routes._replace(complete=_for_complex_states(routes.complete))
    if of_state:
        # The operations may mix spins or add phases, which the state's raising operators do not follow.
        if group.operations or not group.is_real or not of_state.is_diagonal_in(bases.working):
            bases = choose_bases(group, adapt=False, only_permutations=bool(three_body))
        bases = of_state.added_to(bases)
    _log.debug("working in %s basis", "an adapted" if bases.working.transformation else "the user's")
    with_images = of_state.without_own_flips(whole_group) if of_state else whole_group
    unused = UnusedSymmetry(with_images, bases, tested, auxiliaries, kept_by_table)
    return Reduction(group, whole_group, bases, breakers, auxiliaries, has_three_body, unused, routes, of_state)


def _kept_by_table(routes: Routes, auxiliaries: list[Auxiliary], group: Group) -> KeptSymmetry:
    """The part of a group that the local conditions keep."""
    return kept_by_listed(group, routes.listed, auxiliaries) if routes.listed else KeptSymmetry(group, [])


def _for_complex_states(constraints: Sequence[Constraint]) -> list[Constraint]:
    """The constraints, with matrices whose entries do not assume a real state."""
    changed = []
    for constraint in constraints:
        if isinstance(constraint, GramConstraint) and not constraint.template.for_complex_states:
            constraint = replace(constraint, template=constraint.template.in_complex_states)
        elif isinstance(constraint, BilinearConstraint):
            constraint = replace(constraint, entry=sesquilinear(constraint.entry))
        changed.append(constraint)
    return changed


def _kept_group(
    allowed: Group,
    constraints: Sequence[Constraint],
    auxiliaries: list[Auxiliary],
    of_state: StateSymmetry | None,
    strict: bool,
) -> KeptSymmetry:
    """The part of a group that can reduce a model, beside the state's own symmetry."""
    saving = 1.0
    breakers = []
    if of_state:
        saving = of_state.saving()
        offered = of_state.without_own_flips(allowed)
        allowed = of_state.normaliser_in(offered)
        breakers = [] if allowed is offered else of_state.names
    # Testing the symmetry lists rows, so a hopeless model is refused before that, and again if it loses symmetry.
    sizes.check_model_size(allowed, constraints, saving)
    kept = kept_symmetry(allowed, constraints, auxiliaries, strict)
    sizes.check_model_size(kept.group, constraints, saving)
    return KeptSymmetry(kept.group, breakers + kept.breakers)


def _adapting_pays(group: Group, routes: Routes) -> bool:
    """Whether the conditions that must be evaluated in the user's modes are few enough to convert to other modes."""
    if not routes.has_densities:
        return False
    constraints = routes.complete
    grams = [constraint for constraint in constraints if isinstance(constraint, GramConstraint)]
    in_user_modes = [gram for gram in grams if not gram.template.is_orbital_covariant]
    if any(gram.three_body for gram in in_user_modes):
        return False
    entries = sum(sizes.entry_count(gram.template, group.space) for gram in in_user_modes) / group.saving()
    values = sum(sizes.value_count(c, group.space) for c in constraints) / len(group.finite_part.elements)
    shared = low_rank_count(routes.listed, group) if routes.listed else 0.0
    if shared > _SHARED_FOR_EACH_ELEMENT * len(group.finite_part.elements):
        values += shared
    return (entries + values) * sizes.variable_count(group) < _MOST_DENSE_ENTRIES
