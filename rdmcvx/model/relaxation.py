"""A declaration together with the semidefinite program that it compiles to."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rdmcvx.algebra import Condition, Expansion, Operator, ScalarConstraint, StationarityConstraint, constraint_of
from rdmcvx.compiler import (
    Compiled,
    compile_conditions,
    faithful_subgroup,
    hamiltonian_group,
    is_negligible,
)
from rdmcvx.conditions import AUTO
from rdmcvx.errors import InputError
from rdmcvx.model.declaration import Declaration
from rdmcvx.model.local_moments import unknown_moment
from rdmcvx.model.particle_hole import ParticleHole, Programs, find_particle_hole, pays
from rdmcvx.sdp import Program
from rdmcvx.symmetry import Group
from rdmcvx.symmetry.automorphisms import AUTOMORPHISMS, find_automorphisms, find_reversal
from rdmcvx.symmetry.finite import Generator
from rdmcvx.symmetry.matching import Negligible
from rdmcvx.symmetry.operations import Operation
from rdmcvx.symmetry.particle_hole import PARTICLE_HOLE
from rdmcvx.systems import System, data_of, placed
from rdmcvx.systems.infinite.stand_in import mean_of_translates
from rdmcvx.systems.infinite.terms import LocalTerm, extent, in_words
from rdmcvx.systems.infinite.torus import Torus
from rdmcvx.systems.periodic import local_terms

if TYPE_CHECKING:
    from rdmcvx.sdp.cvxpy_interface import CvxpyForm

_log = logging.getLogger(__name__)

FoundT = TypeVar("FoundT")

# Two systems have the same rotations if their generators, whose entries are about 1, agree to this many decimals.
_GENERATOR_DECIMALS = 10


class Relaxation:
    """The ground-state problem, relaxed to the density matrices that obey some conditions.

    Each compiled form is made on first use, and kept.

    Args:
        declaration: What to compile.
        compiled: Its constraints, if they are known already.
        seeks_symmetry: Whether it may use symmetry that is found and not declared, without being told to.
        known_exchange: A particle-hole reduction of those constraints, which is tried before any other.

    Attributes:
        system: The user's.
        finite_system: The one that is compiled. It differs only if the user's is infinite.
        compile_seconds: What `program` took to make, or 0 before then.
    """

    def __init__(
        self,
        declaration: Declaration,
        compiled: Compiled | None = None,
        seeks_symmetry: bool = True,
        known_exchange: ParticleHole | None = None,
    ) -> None:
        self.declaration = declaration
        self.system = declaration.system
        self.finite_system = declaration.finite_system
        self.compile_seconds = 0.0
        self._compiled = compiled
        self._seeks_symmetry = seeks_symmetry
        self._known_exchange = known_exchange

    @cached_property
    def whole_group(self) -> Group:
        """The symmetries of the Hamiltonian that its system has. Orbits are taken under these."""
        return hamiltonian_group(self.finite_system)

    @cached_property
    def allowed_group(self) -> Group:
        """The symmetries of the Hamiltonian that the option `symmetry` allows. A condition may break some of them."""
        allowed = self.declaration.symmetry.part_of(self.whole_group)
        if not self._automorphisms and not self._reversal:
            return allowed
        generators = self._automorphisms + allowed.generators
        return replace(allowed, generators=generators, operations=allowed.operations + self._reversal)

    @cached_property
    def _automorphisms(self) -> tuple[Generator, ...]:
        return self._searched(find_automorphisms)

    @cached_property
    def _reversal(self) -> tuple[Operation, ...]:
        return self._searched(find_reversal) if data_of(self.finite_system).expansion.is_complex else ()

    def _searched(self, search: Callable[[Expansion, Group, Negligible], tuple[FoundT, ...]]) -> tuple[FoundT, ...]:
        """A condition with an orbit has images only under `whole_group`, so it cannot be reduced by more."""
        choice = self.declaration.symmetry
        data = data_of(self.finite_system)
        if data_of(self.system).infinite:  # A torus can have automorphisms that the infinite lattice lacks.
            return ()
        is_sought = self._seeks_symmetry and data.seeks_symmetry and AUTOMORPHISMS in choice.found
        if not (is_sought or AUTOMORPHISMS in choice.insisted) or _has_orbits(self.declaration):
            return ()
        _log.info("looking for automorphisms")
        return search(data.expansion, choice.part_of(self.whole_group), partial(is_negligible, system=data))

    @cached_property
    def particle_hole(self) -> ParticleHole | None:
        """The reduction by particle-hole symmetry, if `program` has one. Cuts would break it in the next round."""
        choice = self.declaration.symmetry
        if not self._seeks_symmetry or PARTICLE_HOLE not in choice.found or self.declaration.cut_families:
            return None
        if self._known_exchange and self._known_exchange.keeps(data_of(self.finite_system)):
            return self._known_exchange
        if PARTICLE_HOLE in choice.insisted or pays(self.compiled):
            return find_particle_hole(self.compiled, data_of(self.finite_system))
        return None

    @cached_property
    def as_declared(self) -> Relaxation:
        """The relaxation without the symmetry that was found unasked, and without particle-hole symmetry."""
        if (self._automorphisms or self._reversal) and AUTOMORPHISMS not in self.declaration.symmetry.insisted:
            return Relaxation(self.declaration, seeks_symmetry=False)
        return Relaxation(self.declaration, self.compiled, seeks_symmetry=False) if self.particle_hole else self

    @property
    def may_differ_from_first_release(self) -> bool:
        """That had no table of moments, and gave up more symmetry for a family of equalities or for real blocks."""
        constraints = [constraint_of(condition) for condition in self.declaration.conditions]
        has_equalities = any(isinstance(c, ScalarConstraint) and c.is_equality for c in constraints)
        is_stationary = any(isinstance(c, StationarityConstraint) for c in constraints)
        has_complex_blocks = self.compiled.group.is_real and self.compiled.reduction.bases.working.is_complex
        return has_equalities or is_stationary or has_complex_blocks or self.compiled.variables.listed is not None

    def earlier_forms(self) -> Iterator[Relaxation]:
        """What earlier releases may have made of the declaration. They have the same optimum."""
        if self.as_declared is not self:
            yield self.as_declared
        if self.may_differ_from_first_release:
            group = self.declaration.symmetry.part_of(self.whole_group)
            imposed = self.declaration.imposed
            try:
                compiled = compile_conditions(
                    group, self.finite_system.electrons, imposed, self.whole_group, as_first_release=True
                )
            except InputError:  # That release refused the model, so it wrote no checkpoint of it.
                return
            yield Relaxation(self.declaration, compiled, seeks_symmetry=False)

    @property
    def compiled(self) -> Compiled:
        """The constraints, without an objective."""
        self.require_program()
        if self._compiled is None:
            self._compiled = self.compile(self.declaration.imposed)
        return self._compiled

    def require_program(self) -> None:
        """Refuse the conditions "auto"."""
        if self.declaration.is_auto:
            raise InputError(
                f'the conditions "{AUTO}" change as they are solved, so the model has no fixed program for this: give '
                "it other conditions, such as local"
            )

    @property
    def program(self) -> Program:
        """The constraints, with the energy as their objective."""
        return self._programs.whole

    @property
    def folded_program(self) -> Program:
        """`program` without the blocks that particle-hole symmetry repeats. It has the same variables."""
        return self._programs.folded

    @cached_property
    def _programs(self) -> Programs:
        started = time.perf_counter()
        program = self.energy_program(self.compiled)
        programs = Programs(whole=program, folded=program)
        if self.particle_hole:
            programs = self.particle_hole.programs(program, data_of(self.finite_system))
        self.compile_seconds = time.perf_counter() - started
        return programs

    def compiled_point(self, y: np.ndarray) -> np.ndarray:
        """The variables of `compiled` at a point of `program`."""
        return self.particle_hole.space.point(y) if self.particle_hole else y

    def placed(self, operator: Operator) -> Operator:
        """An observable on `finite_system`."""
        data = data_of(self.system)
        return self.on_torus(local_terms(data, operator)) if data.infinite else placed(operator, self.system)

    def on_torus(self, terms: Sequence[LocalTerm]) -> Operator:
        """The same for terms of an infinite lattice. No moment of the model reaches half way round its torus."""
        torus = self.torus
        for term in terms:
            if 2 * extent([term]) >= min(torus.sides):
                raise unknown_moment(term.ladders, torus.supercell.spins)
        return mean_of_translates(terms, torus)

    @property
    def torus(self) -> Torus:
        """What numbers the moments, if the lattice is infinite."""
        torus = data_of(self.finite_system).origin
        assert isinstance(torus, Torus)
        return torus

    @cached_property
    def in_cvxpy(self) -> CvxpyForm:
        """The program in CVXPY's terms. There is only one, so that all problems made from it share its variable."""
        from rdmcvx.sdp.cvxpy_interface import to_cvxpy

        return to_cvxpy(self.program)

    def compile(self, conditions: Sequence[Condition]) -> Compiled:
        """The constraints for any conditions on this system. Not even the particle number is added to them."""
        return compile_conditions(self.allowed_group, self.finite_system.electrons, conditions, self.whole_group)

    def energy_program(self, compiled: Compiled) -> Program:
        """The program that minimises this system's energy under the given constraints."""
        finite = data_of(self.finite_system)
        try:
            return compiled.program(finite.expansion, finite.energy_error)
        except InputError:
            self.name_missing_moment(compiled, self.system.hamiltonian, "the Hamiltonian")
            raise

    def name_missing_moment(self, compiled: Compiled, operator: Operator, what: str) -> None:
        """On an infinite lattice, refuse the first term without a moment by its cells, not by the torus's numbers."""
        data = data_of(self.system)
        for term in local_terms(data, operator) if data.infinite else ():
            try:
                compiled.row(self.on_torus([term]))
            except InputError:
                raise InputError(
                    f"{what} has {len(term.ladders) // 2}-body terms that are not among the model's moments, such as "
                    f"<{in_words(term.ladders, data.space.spins)}>: add a condition whose rows cover those orbitals"
                ) from None

    def with_cuts(self, cuts: Sequence[Condition]) -> Relaxation:
        """The relaxation with cuts added. Linear inequalities only append rows, and anything else compiles anew."""
        declaration = self.declaration.with_cuts(cuts)
        linear = [cut for cut in cuts if self.compiled.can_append(cut)]
        old_and_new = zip(self.declaration.conditions, declaration.conditions, strict=False)
        names_are_kept = all(old.name == new.name for old, new in old_and_new)
        if len(linear) == len(cuts) and names_are_kept:
            return Relaxation(declaration, self.compiled.with_inequalities(linear))
        return Relaxation(declaration)

    def with_system(self, system: System) -> Relaxation:
        """The same declaration on another system. The constraints are shared if only the Hamiltonian differs."""
        declaration = self.declaration.with_system(system)
        if self._compiled is not None and _constraints_carry_over(self._compiled, self.declaration, declaration):
            _log.debug("reusing the constraints for %s", system.name)
            return Relaxation(declaration, self._compiled, known_exchange=self.particle_hole)
        return Relaxation(declaration)


def _has_orbits(declaration: Declaration) -> bool:
    conditions = declaration.conditions
    return bool(declaration.cut_families) or any(constraint_of(condition).whole_orbit for condition in conditions)


def _constraints_carry_over(compiled: Compiled, old: Declaration, new: Declaration) -> bool:
    """Whether the constraints that were compiled for `old` are also those of `new`."""
    if new.is_auto or data_of(old.system).infinite or data_of(new.system).infinite:
        return False
    if _has_orbits(old) and not compiled.whole_group.equals(hamiltonian_group(new.system)):
        return False
    if _all_but_the_hamiltonian(old) != _all_but_the_hamiltonian(new):
        return False
    group_in_use = compiled.group
    return faithful_subgroup(group_in_use, new.system) is group_in_use


def _all_but_the_hamiltonian(declaration: Declaration) -> tuple[object, ...]:
    """What the constraints depend on, apart from the symmetry group."""
    system = declaration.system
    of_state = (system.electrons, system.sz, declaration.spin, _spatial_fingerprint(declaration))
    return data_of(system).space, of_state, declaration.resolved


def _spatial_fingerprint(declaration: Declaration) -> tuple[object, ...]:
    """The numbers and the matrices that the conditions on the irrep and the angular momentum are made of."""
    spatial = declaration.spatial
    matrices = [parity.operation for parity in spatial.parities]
    if spatial.axial:
        matrices.append(spatial.axial.matrix)
    if spatial.total_momentum is not None:
        matrices += data_of(declaration.system).rotation_matrices()
    matrices += [matrix for fixed in spatial.conserved for matrix in fixed.symmetry.matrices]
    entries = [matrix.toarray().round(_GENERATOR_DECIMALS).tolist() for matrix in matrices]
    eigenvalues = [fixed.eigenvalue for fixed in spatial.conserved]
    return spatial.description, [parity.counts for parity in spatial.parities], eigenvalues, entries
