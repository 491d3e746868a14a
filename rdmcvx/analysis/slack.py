"""How far given density matrices are from satisfying a condition, with no symmetry assumed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from rdmcvx import sdp
from rdmcvx.algebra import Auxiliary, Condition, Expansion, Space, Stable, constraint_of
from rdmcvx.compiler import UnreducedBlocks, unreduced_blocks
from rdmcvx.conditions import Conditions, for_class, quantum_number_conditions, resolve, with_distinct_names
from rdmcvx.errors import InputError
from rdmcvx.systems import System, data_of, spatial_numbers

# The program over the auxiliary scalars is tiny, so it is solved as far as an interior-point method gets.
_AUXILIARY_SETTINGS = sdp.Settings(tol=1e-9, max_iterations=60)

# For a rank k, the Hermitian k-RDM between the rows of `mode_tuples`.
DensityMatrixOfRank: TypeAlias = Callable[[int], np.ndarray]


class Slack(NamedTuple):
    """The lowest eigenvalue of some blocks. It is the expectation value of `operator`, up to a constant."""

    value: float
    operator: Expansion


class LinkedConditions:
    """Conditions that are tested together, because they share a name or auxiliary scalars."""

    def __init__(self, conditions: Sequence[Condition], space: Space, is_complex: bool = False) -> None:
        self.name = conditions[0].name
        self.unreduced = unreduced_blocks(conditions, space, is_complex)

    def slack(self, density_matrix: DensityMatrixOfRank) -> Slack:
        """The slack at the best values of the auxiliary scalars. It is negative if the conditions are violated."""
        packed = self.unreduced.at(density_matrix)
        if self.unreduced.auxiliaries:
            solution = sdp.solve(_program_for_slack(self.unreduced, packed), "interior-point", _AUXILIARY_SETTINGS)
            return Slack(-solution.energy, self.unreduced.operator(solution.dual[: len(packed)]))
        value, projector = _lowest_of_all(self.unreduced.blocks, packed)
        return Slack(value, self.unreduced.operator(projector))


class _Linked(NamedTuple):
    links: set[str | Auxiliary]
    conditions: list[Condition]


def linked_conditions(conditions: Conditions, system: System, is_complex: bool = False) -> list[LinkedConditions]:
    """Conditions in any form, in sets that can each be tested alone.

    They are ready for complex states if `is_complex` says so, or if the Hamiltonian or one of them is complex.
    """
    resolved = resolve(conditions, system)
    listed = [item for item in resolved if isinstance(item, Condition)]
    if len(listed) < len(resolved):
        raise InputError("cuts are a search, not a condition: pass the conditions that their function returns")

    sets: list[_Linked] = []
    for condition in _for_default_class(with_distinct_names(listed), system):
        links: set[str | Auxiliary] = {condition.name, *constraint_of(condition).auxiliaries}
        touched = [earlier for earlier in sets if earlier.links & links]
        sets = [earlier for earlier in sets if not earlier.links & links]
        members = []
        for earlier in touched:
            links |= earlier.links
            members += earlier.conditions
        sets.append(_Linked(links, [*members, condition]))
    data = data_of(system)
    is_complex = is_complex or data.expansion.is_complex or any(constraint_of(each).is_complex for each in listed)
    return [LinkedConditions(linked.conditions, data.space, is_complex) for linked in sets]


def _for_default_class(conditions: list[Condition], system: System) -> list[Condition]:
    """A ground-state condition refers to the quantum numbers that a model of the system would have by default."""
    if not any(isinstance(condition, Stable) for condition in conditions):
        return conditions
    spatial = spatial_numbers(data_of(system), system.spin, None, None)
    return for_class(conditions, quantum_number_conditions(system, system.spin, spatial=spatial), system)


def _lowest_of_all(blocks: Sequence[sdp.Block], packed: np.ndarray) -> tuple[float, np.ndarray]:
    """The lowest eigenvalue among the packed blocks, and the projector on its eigenvector, packed like them."""
    lowest = np.inf
    packed_projector = np.zeros(len(packed))
    start = 0
    for block in blocks:
        entries = slice(start, start + block.length)
        value, projector = _lowest_of_block(block, block.unpack(packed[entries]))
        if value < lowest:
            lowest = value
            packed_projector = np.zeros(len(packed))
            packed_projector[entries] = block.pack(projector)
        start = entries.stop
    return lowest, packed_projector


def _lowest_of_block(block: sdp.Block, values: np.ndarray) -> tuple[float, np.ndarray]:
    if block.diagonal:
        projector = np.zeros(block.size)
        projector[values.argmin()] = 1
        return float(values.min()), projector
    eigenvalues, vectors = np.linalg.eigh(values)
    return float(eigenvalues[0]), np.outer(vectors[:, 0], vectors[:, 0])


def _program_for_slack(unreduced: UnreducedBlocks, packed: np.ndarray) -> sdp.Program:
    """Maximise t such that every block is at least t, for auxiliary scalars x within their limits. y = (x, t)."""
    count = len(unreduced.auxiliaries)
    identity = np.concatenate([block.identity() for block in unreduced.blocks])
    blocks_minus_t = np.column_stack([unreduced.auxiliary_columns(), -identity])

    picks_x = np.eye(count, count + 1)
    lower = np.array([auxiliary.lower / auxiliary.unit for auxiliary in unreduced.auxiliaries])
    upper = np.array([auxiliary.upper / auxiliary.unit for auxiliary in unreduced.auxiliaries])
    return sdp.Program(
        cost=np.append(np.zeros(count), -1.0),
        offset=0.0,
        blocks=(*unreduced.blocks, sdp.Block("limits", 2 * count, diagonal=True)),
        matrix=sp.csr_array(np.vstack([blocks_minus_t, picks_x, -picks_x])),
        constant=np.concatenate([packed, -lower, upper]),
        equalities=sp.csr_array((0, count + 1)),
        targets=np.zeros(0),
    )
