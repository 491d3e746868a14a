"""Particle-hole symmetry, as a step between the compiler and the solver.

1. `symmetry.particle_hole` finds an exchange of particles and holes that keeps the Hamiltonian.
2. `compiler.particle_hole` writes it as an involution of the variables.
3. `sdp.program.mirrors` checks that it keeps the compiled constraints, the quantum numbers among them.
4. The model's program keeps its blocks, on the points that the involution leaves in place. So its variables are no
   longer those of `Compiled`: `Relaxation.compiled_point` leads back.
5. The solver gets that program folded: without Q, which repeats P, and with G in halves.
"""

from __future__ import annotations

import itertools
import logging
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.compiler import Compiled, expectation_limit, is_negligible
from rdmcvx.compiler.particle_hole import exchanged_variables
from rdmcvx.sdp import Program, explicit_part
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.folding import Folding
from rdmcvx.sdp.program.involutions import FixedSpace, Involution
from rdmcvx.sdp.program.mirrors import find_mirrors
from rdmcvx.sdp.program.operators import OperatorProgram, Operators
from rdmcvx.symmetry.particle_hole import change_by, exchanges
from rdmcvx.systems import SystemData
from rdmcvx.tolerances import SYMMETRY_ERROR

_log = logging.getLogger(__name__)

# Below this many variables times packed entries, finding the symmetry takes longer than it saves. It was measured by
# `python -m validation.particle_hole`. A higher value would orphan the checkpoints of the models that it leaves out.
_LEAST_SIZE = 500_000
# The check forms and diagonalises each operator block a few times, which grows faster with their order than a solve.
_LARGEST_OPERATOR = 1000
# Exchanges differ by symmetries of the orbitals, so if a few fail, the others will hardly do better.
_MOST_EXCHANGES = 3


class Programs(NamedTuple):
    """A model's `whole` program, and the `folded` one that the solver gets. They have the same variables."""

    whole: Program
    folded: Program


class _Constraints(NamedTuple):
    """A program's `stored` blocks and equalities, and its `operators`."""

    stored: Program
    operators: Operators | None

    def program(self, names: tuple[str, ...], cost: np.ndarray, offset: float, neglected: float) -> Program:
        program = replace(self.stored, cost=cost, offset=offset, neglected=neglected)
        return OperatorProgram(program, self.operators, names) if self.operators and self.operators.blocks else program


@dataclass(frozen=True, eq=False)
class ParticleHole:
    """The reduction of some compiled constraints, for any Hamiltonian that the exchange keeps.

    Attributes:
        exchange: Its matrix on the orbitals.
        space: The program's variables, among the compiler's.
        folding: What the solver does without.
        density_elements: How many elements of the 1- and 2-RDM it leaves free.
        names: Those of the conditions, in order.
        whole: The constraints in the program's variables.
        folded: Those that the solver gets.
    """

    exchange: sp.csr_array
    space: FixedSpace
    folding: Folding
    density_elements: int
    names: tuple[str, ...]
    whole: _Constraints
    folded: _Constraints

    def keeps(self, system: SystemData) -> bool:
        return is_negligible(change_by(self.exchange, system.expansion), system)

    def programs(self, compiled_program: Program, system: SystemData) -> Programs:
        """The model's program and the folded one, with the objective of the compiler's.

        The mean of a state and its image has the state's energy, plus half of what the exchange changes.
        """
        given = explicit_part(compiled_program)
        cost, offset = self.space.form(given.cost, given.offset)
        error = expectation_limit(change_by(self.exchange, system.expansion), system.electrons) / 2
        objective = (cost, offset, given.neglected + error)
        return Programs(self.whole.program(self.names, *objective), self.folded.program(self.names, *objective))


def pays(compiled: Compiled) -> bool:
    program = compiled.presolved.program
    large = compiled.operators.blocks if compiled.operators else ()
    entries = sum(block.length for block in (*program.blocks, *large))
    return program.variables * entries >= _LEAST_SIZE and all(block.size <= _LARGEST_OPERATOR for block in large)


def find_particle_hole(compiled: Compiled, system: SystemData) -> ParticleHole | None:
    """The reduction, if an exchange keeps both a system's Hamiltonian and the constraints that were compiled for it."""
    if 2 * system.electrons != system.space.modes or not compiled.presolved.program.variables:
        return None
    if not compiled.group.is_real or compiled.reduction.bases.working.is_complex:
        return None
    program = compiled.presolved.program
    candidates = exchanges(system.expansion, partial(is_negligible, system=system))
    for exchange in itertools.islice(candidates, _MOST_EXCHANGES):
        _log.info("testing the conditions for particle-hole symmetry")
        matrix = exchanged_variables(compiled.variables, exchange)
        solutions = AffineSpace(program.equalities, program.targets)
        if matrix is None or len(solutions.contradictions):
            continue
        involution = _on_free_variables(matrix, compiled, solutions)
        if involution is None:
            continue
        mirrors = find_mirrors(program, compiled.operators, solutions, involution)
        if mirrors is not None:
            folding = Folding.of(program, compiled.operators, mirrors)
            return _reduction(compiled, exchange, involution.fixed_space, folding, _density_elements(matrix, compiled))
        # The next exchange does the same to the variables, unless the conditions have broken a symmetry.
        if not compiled.reduction.breakers:
            break
    return None


def _on_free_variables(matrix: sp.csr_array, compiled: Compiled, solutions: AffineSpace) -> Involution | None:
    """The map of the variables that presolve has left, if it is an involution and keeps the values of the others."""
    presolved = compiled.presolved
    free = np.append(0, 1 + presolved.free)
    constants = sp.csr_array((matrix @ np.append(1.0, presolved.fixed))[free, None])
    involution = Involution(sp.hstack([constants, matrix[free][:, free[1:]]], format="csr"), presolved.program.balls)
    if not involution.is_of_that_form():
        return None
    y = solutions.nearest(np.random.default_rng(0).normal(size=len(presolved.free)))
    image = (matrix @ np.append(1.0, presolved.restore(y)))[1:]
    keeps_fixed = abs(image - presolved.restore(involution(y))).max() <= SYMMETRY_ERROR * abs(image).max()
    return involution if keeps_fixed else None


def _density_elements(matrix: sp.csr_array, compiled: Compiled) -> int:
    """The eigenvalues of an involution are 1 and -1, so its trace counts them."""
    count = compiled.variables.of_rank(2).stop
    return round((count + matrix.diagonal()[1 : 1 + count].sum()) / 2)


def _reduction(
    compiled: Compiled, exchange: sp.csr_array, space: FixedSpace, folding: Folding, density_elements: int
) -> ParticleHole:
    stored = space.restricted(compiled.presolved.program)
    operators = space.restricted_operators(compiled.operators) if compiled.operators else None
    folded = _Constraints(folding.folded(stored), folding.folded_operators(operators) if operators else None)
    whole = _Constraints(stored, operators)
    return ParticleHole(exchange, space, folding, density_elements, compiled.names, whole, folded)
