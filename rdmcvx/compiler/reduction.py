"""Before any entry is computed: which symmetry a model keeps, and in which basis."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from rdmcvx.algebra import Auxiliary, Constraint, GramConstraint, Space
from rdmcvx.compiler import sizes
from rdmcvx.compiler.invariance import kept_symmetry
from rdmcvx.compiler.orbits import Orbit
from rdmcvx.compiler.unused import UnusedSymmetry
from rdmcvx.symmetry import Group
from rdmcvx.symmetry.adaptation import choose_bases
from rdmcvx.symmetry.basis import Bases

_log = logging.getLogger(__name__)

# A form in the user's moments is dense in the adapted basis. Beyond this many numbers, which take some hundreds of
# megabytes, adapting does not pay. The value decides the numbering of variables, which checkpoints rely on.
_MOST_DENSE_ENTRIES = 2e7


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
    """

    group: Group
    whole_group: Group
    bases: Bases
    breakers: list[str]
    auxiliaries: list[Auxiliary]
    has_three_body: bool
    unused: UnusedSymmetry

    @property
    def space(self) -> Space:
        return self.group.space

    def orbit(self, constraint: Constraint) -> Orbit:
        """The images of a constraint that have to be listed. Without `.orbit()`, that is only the constraint itself."""
        return self.unused.orbit(constraint)


def choose_reduction(allowed: Group, constraints: Sequence[Constraint], whole_group: Group | None = None) -> Reduction:
    """Find the symmetry that some constraints keep, and a basis for it.

    Args:
        allowed: The symmetry that may reduce the model.
        constraints: All constraints of the model.
        whole_group: The group under which orbits are taken. It defaults to `allowed`.

    Raises:
        InputError: If the model cannot fit in memory.
    """
    whole_group = whole_group or allowed
    auxiliaries = list(dict.fromkeys(scalar for constraint in constraints for scalar in constraint.auxiliaries))
    # Testing the symmetry lists rows, so a hopeless model is refused before that, and again if it loses symmetry.
    sizes.check_model_size(allowed, constraints)
    group, breakers = kept_symmetry(allowed, constraints, auxiliaries)
    sizes.check_model_size(group, constraints)

    three_body = [c.template for c in constraints if isinstance(c, GramConstraint) and c.three_body]
    has_three_body = any(term.rank == 3 for template in three_body for term in template.terms)
    bases = choose_bases(group, adapt=_adapting_pays(group, constraints), only_permutations=bool(three_body))
    _log.debug("working in %s basis", "an adapted" if bases.working.transformation else "the user's")
    unused = UnusedSymmetry(whole_group, bases, constraints, auxiliaries)
    return Reduction(group, whole_group, bases, breakers, auxiliaries, has_three_body, unused)


def _adapting_pays(group: Group, constraints: Sequence[Constraint]) -> bool:
    """Whether the conditions that must be evaluated in the user's modes are few enough to convert to other modes."""
    grams = [constraint for constraint in constraints if isinstance(constraint, GramConstraint)]
    in_user_modes = [gram for gram in grams if not gram.template.is_orbital_covariant]
    if any(gram.three_body for gram in in_user_modes):
        return False
    entries = sum(sizes.entry_count(gram.template, group.space) for gram in in_user_modes) / group.saving()
    values = sum(sizes.value_count(c, group.space) for c in constraints) / len(group.finite_part.elements)
    return (entries + values) * sizes.variable_count(group) < _MOST_DENSE_ENTRIES
