r"""A solver's dual point, turned into positive blocks that obey the dual equation before presolving.

The certificate of a run repairs $X$, and charges its negative eigenvalues through the traces. Here the same is done by
changing $X$: it is repaired, and each condition gets the least multiple of the unit matrix that makes it positive.
Where the equalities fix its trace, that multiple may be negative.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator, lsmr

from rdmcvx.algebra import constraint_of
from rdmcvx.compiler import Compiled
from rdmcvx.compiler.assembly import assemble
from rdmcvx.compiler.sources import Sources
from rdmcvx.model.outcome import Outcome
from rdmcvx.sdp import Block, Dual, Factor, Program, explicit_part, operators_of
from rdmcvx.sdp.certificate.bound import DualBound
from rdmcvx.sdp.certificate.operators import OperatorCertifier
from rdmcvx.sdp.certificate.traces import least_in_each_condition, trace_limits
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.program.operators import formed
from rdmcvx.sdp.program.presolve import Presolved, Record, presolve

_log = logging.getLogger(__name__)

# The large blocks lose their light directions, as far as that costs the bound at most so many times the tolerance.
_AFFORDABLE = 3
# The shares of the largest eigenvalue below which directions are dropped, in the order in which they are tried.
_SHARES = (*(10.0**-power for power in range(3, 12)), 0.0)
# The weights to try for the witness of a face, beside a dual point of size 1.
_WITNESS_WEIGHTS = 10.0 ** np.arange(-1, 11)
# The witness covers multipliers within its range at no loss, so those count as this many times smaller.
_PREFERENCE_WITHIN = 100.0
# The multipliers of a face are found to the precision of floats, since any error is charged to the bound.
_LEAST_SQUARES = {"atol": 1e-14, "btol": 1e-14, "maxiter": 5000}

Multipliers: TypeAlias = dict[str, np.ndarray | Factor]


class PositiveDual(NamedTuple):
    """For each block its `columns` W with X = W W^T, or its entries if it is diagonal; and its rows' `sources`."""

    blocks: tuple[Block, ...]
    columns: dict[str, np.ndarray]
    sources: Sources


class _Repaired(NamedTuple):
    dual: Dual
    bound: float


def positive_dual(outcome: Outcome) -> PositiveDual:
    relaxation = outcome.relaxation
    dual = _best_repair(outcome)
    multipliers = _by_name(dual)
    if relaxation.particle_hole and dual.blocks != relaxation.program.blocks:
        multipliers = relaxation.particle_hole.folding.unfolded(dual)

    _log.info("listing the rows of the blocks")
    compiled = relaxation.compiled
    sources: Sources = {}
    reduction = replace(compiled.reduction, sources=sources)
    constraints = [constraint_of(condition) for condition in relaxation.declaration.imposed]
    variables, whole = assemble(reduction, compiled.electrons, constraints)
    stored = explicit_part(whole)
    record = Record(np.arange(len(stored.constant)))
    presolve(stored, record)
    multipliers |= _before_presolve(multipliers, stored, record)
    if record.faces:
        unchanged = Presolved(stored, np.arange(stored.variables), np.zeros(stored.variables))
        original = Compiled(reduction, variables, unchanged, operators_of(whole), compiled.names, compiled.electrons)
        multipliers = _off_the_faces(multipliers, relaxation.energy_program(original), record)
    blocks = tuple(block for block in whole.blocks if sources.get(block.name))
    return PositiveDual(blocks, {block.name: _columns(multipliers[block.name]) for block in blocks}, sources)


def _by_name(dual: Dual) -> Multipliers:
    listed = zip(dual.blocks, dual.parts(), strict=True)
    return {block.name: part if isinstance(part, Factor) else block.unpack(part) for block, part in listed}


def _columns(multiplier: np.ndarray | Factor) -> np.ndarray:
    if isinstance(multiplier, Factor):
        return multiplier.columns
    if multiplier.ndim == 1:
        return np.maximum(multiplier, 0.0)
    values, vectors = np.linalg.eigh(multiplier)
    return vectors[:, values > 0] * np.sqrt(values[values > 0])


class _Repairer:
    """Makes dual points of one program feasible and positive."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._scaled = scaled = ScaledProgram(program)
        self._cost = scaled.program.cost / scaled.energy_unit
        self._bound = DualBound(scaled, self._cost)
        self._is_fixed = trace_limits(scaled, None, np.ones(scaled.cones.total_order, dtype=bool)).fixed
        self._operators = OperatorCertifier(scaled, scaled.operators) if scaled.operators else None

    def __call__(self, dual: Dual) -> _Repaired:
        scaled = self._scaled
        point = scaled.from_original(np.zeros(self._program.variables), dual.packed, dual.columns(self._program))
        bound = self._bound
        constant = 0.0
        if self._operators:
            shift = self._operators.shift(self._operators.factors(point))
            bound = bound.with_cost(self._cost - shift.cost)
            constant = shift.constant
        repaired = bound(point.dual)
        lowest = least_in_each_condition(scaled, repaired.eigenvalues / scaled.trace_weight)
        lift = (
            np.where(self._is_fixed, -lowest, np.maximum(-lowest, 0.0))[scaled.condition_of_row] * scaled.trace_weight
        )
        positive = scaled.to_original(point._replace(dual=repaired.dual + scaled.cones.diagonal_matrix(lift))).dual
        return _Repaired(positive, scaled.program.offset + scaled.energy_unit * (repaired.bound + constant))


def _best_repair(outcome: Outcome) -> Dual:
    """The first attempt that keeps the run's bound, or else the best."""
    enough = outcome.solution.lower_bound - _AFFORDABLE * outcome.tol
    attempts = []
    for attempt in _attempts(outcome):
        _log.debug("a repaired dual point gives %.12g", attempt.bound)
        attempts.append(attempt)
        if attempt.bound >= enough:
            break
    return max(attempts, key=lambda attempt: attempt.bound).dual


def _attempts(outcome: Outcome) -> Iterator[_Repaired]:
    """From the shortest proof to the longest. Last comes X = 0, which gave the bound if no iterate did better."""
    relaxation = outcome.relaxation
    given = outcome.solution.by_block
    program = relaxation.program if given.blocks == relaxation.program.blocks else relaxation.folded_program
    repairer = _Repairer(program)
    dual = given.carried_to(program)
    spectra = {name: factor.eigenpairs() for name, factor in dual.factors.items()}
    largest = max((values.max(initial=0.0) for values, _ in spectra.values()), default=0.0)
    for share in _SHARES if largest else [0.0]:
        factors = {}
        for name, (values, vectors) in spectra.items():
            kept = values > share * largest
            factors[name] = replace(dual.factors[name], columns=vectors[:, kept] * np.sqrt(values[kept]))
        yield repairer(replace(dual, factors=factors))
    if dual.factors and not given.factors:  # The solver formed the large blocks, so its repair changed them too.
        yield _Repairer(formed(program))(given)
    yield repairer(Dual.of(program, np.zeros_like(dual.packed)))


def _before_presolve(multipliers: Multipliers, stored: Program, record: Record) -> Multipliers:
    """The multipliers of the stored blocks, with zeros for the blocks and the inequalities that presolve dropped."""
    is_left = np.zeros(len(stored.constant), dtype=bool)
    is_left[record.entries] = True
    restored: Multipliers = {}
    for block, where in zip(stored.blocks, stored.slices, strict=True):
        packed = np.zeros(block.length)
        multiplier = multipliers.get(block.name)
        if isinstance(multiplier, np.ndarray):
            # Cuts may have continued a block of inequalities.
            packed[is_left[where]] = np.resize(block.pack(multiplier), np.count_nonzero(is_left[where]))
        restored[block.name] = block.unpack(packed)
    return restored


def _off_the_faces(multipliers: Multipliers, original: Program, record: Record) -> Multipliers:
    r"""Do without the equalities that presolve derived from positivity, which are no terms of a proof.

    Their multipliers are entries $Y$ of the dual blocks, which are not positive. But the witness $W$ of a face vanishes
    on the earlier equalities, so $X + Y + t W$ has the same objective. Its negative eigenvalues fall as $1 / t$.
    """
    program = formed(original)
    starts = {block.name: where.start for block, where in zip(program.blocks, program.slices, strict=True)}
    position = np.concatenate(
        [starts[block.name] + np.arange(block.length) for block in explicit_part(original).blocks]
    )
    all_entries = sp.eye_array(len(program.constant), format="csr")
    placements = [all_entries[position[entries]] for _, entries in record.faces]
    forced = [face.forced @ placement for (face, _), placement in zip(record.faces, placements, strict=True)]

    listed = [multipliers[block.name] for block in program.blocks]
    packed = program.pack([part.dense() if isinstance(part, Factor) else part for part in listed])
    size = max(abs(packed).max(), abs(program.cost).max(initial=0.0))
    for last in reversed(range(len(forced))):
        earlier = _with_equalities(program, forced[:last])
        face, _ = record.faces[last]
        packed = _with_multipliers(packed, forced[last], face.within, earlier)
        witness = face.witness @ placements[last]
        repairer = _Repairer(earlier)
        trials = (Dual(program.blocks, packed + weight * size / witness.max() * witness) for weight in _WITNESS_WEIGHTS)
        best = _Repaired(Dual(program.blocks, packed), -math.inf)
        for trial in map(repairer, trials):
            best = max(best, trial, key=lambda attempt: attempt.bound)
        _log.debug("without face %d, the dual point gives %.12g", last, best.bound)
        packed = best.dual.packed
    return _by_name(Dual(program.blocks, packed))


def _with_equalities(program: Program, forced: list[sp.csr_array]) -> Program:
    equalities = sp.vstack([program.equalities, *(rows @ program.matrix for rows in forced)], format="csr")
    targets = np.concatenate([program.targets, *(-(rows @ program.constant) for rows in forced)])
    return replace(program, equalities=equalities, targets=targets)


def _with_multipliers(packed: np.ndarray, forced: sp.csr_array, within: sp.csr_array, program: Program) -> np.ndarray:
    """X + Y, which obeys the dual equation. Y combines the `forced` rows of a face, preferably as `within` does."""
    rows = sp.eye_array(forced.shape[0])
    columns = aslinearoperator(sp.vstack([forced @ program.matrix, program.equalities], format="csr").T)
    # The preference spoils the condition number, so a second pass without it removes the error of the first.
    for combinations in (sp.vstack([rows, _PREFERENCE_WITHIN * within]), rows):
        unknowns = sp.block_diag([combinations.T, sp.eye_array(len(program.targets))], format="csr")
        residual = program.cost - program.adjoint(packed)
        size = abs(residual).max(initial=0.0) or 1.0
        solution = unknowns @ lsmr(columns @ aslinearoperator(unknowns), residual / size, **_LEAST_SQUARES)[0]
        packed = packed + size * solution[: forced.shape[0]] @ forced
    return packed
