"""How far given moments are from satisfying a condition, with no symmetry assumed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx import sdp
from rdmcvx.algebra import Condition, Expansion, Space, constraint_of
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.compiler import unreduced_blocks
from rdmcvx.conditions.catalogue import Conditions, resolve, with_distinct_names
from rdmcvx.errors import InputError
from rdmcvx.sdp.program import Block, Program
from rdmcvx.systems import System, data_of
from rdmcvx.systems.arrays import real_array

# The k-RDM between the rows of mode_tuples, for each rank k.
Moments = Callable[[int], np.ndarray]


class Slack(NamedTuple):
    """The lowest eigenvalue of a condition's blocks, and the combination of moments that it is the average of."""

    value: float
    witness: Expansion


class Probe:
    """Conditions that are tested together, because they share a name or auxiliary scalars."""

    def __init__(self, conditions: Sequence[Condition], space: Space) -> None:
        self.name = conditions[0].name
        self.unreduced = unreduced_blocks(conditions, space)
        self.unknowns = self.unreduced.auxiliaries
        self.blocks = self.unreduced.blocks

    def slack(self, moments: Moments) -> Slack:
        packed = self.unreduced.at(moments)
        value, dual = self._best_auxiliaries(packed) if self.unknowns else self._lowest(packed)
        return Slack(value, self.unreduced.operator(dual))

    def _lowest(self, packed: np.ndarray) -> tuple[float, np.ndarray]:
        lowest, dual, start = np.inf, np.zeros(len(packed)), 0
        for block in self.blocks:
            entries = block.unpack(packed[start : start + block.length])
            if block.diagonal:
                value, projector = entries.min(), np.arange(block.size) == entries.argmin()
            else:
                spectrum, vectors = np.linalg.eigh(entries)
                value, projector = spectrum[0], np.outer(vectors[:, 0], vectors[:, 0])
            if value < lowest:
                lowest, dual = float(value), np.zeros(len(packed))
                dual[start : start + block.length] = block.pack(projector)
            start += block.length
        return lowest, dual

    def _best_auxiliaries(self, packed: np.ndarray) -> tuple[float, np.ndarray]:
        """The largest t for which some auxiliary scalars within their limits make every block at least t."""
        count = len(self.unknowns)
        columns = self.unreduced.auxiliary_columns()
        lowest = [unknown.lower / unknown.unit for unknown in self.unknowns]
        highest = [unknown.upper / unknown.unit for unknown in self.unknowns]
        units = np.concatenate([block.identity() for block in self.blocks])
        limits = np.vstack([np.eye(count, count + 1), -np.eye(count, count + 1)])
        program = Program(
            cost=-np.eye(count + 1)[count],
            offset=0.0,
            blocks=(*self.blocks, Block("limits", 2 * count, diagonal=True)),
            matrix=sp.csr_array(np.vstack([np.column_stack([columns, -units]), limits])),
            constant=np.concatenate([packed, np.negative(lowest), highest]),
            equalities=sp.csr_array((0, count + 1)),
            targets=np.zeros(0),
        )
        solution = sdp.solve(program, "interior-point", sdp.Settings(tol=1e-9, max_iterations=60))
        return -solution.energy, solution.dual[: len(packed)]


def probes(conditions: Conditions, system: System) -> list[Probe]:
    listed = resolve(conditions, system)
    if not all(isinstance(condition, Condition) for condition in listed):
        raise InputError("cuts are a search, not a condition: pass the conditions that their function returns")
    groups: list[tuple[set, list[Condition]]] = []
    for condition in with_distinct_names([condition for condition in listed if isinstance(condition, Condition)]):
        keys = {condition.name, *constraint_of(condition).auxiliaries}
        joined = [group for group in groups if group[0] & keys]
        groups = [group for group in groups if not group[0] & keys]
        groups.append((keys.union(*(group[0] for group in joined)), [*(c for g in joined for c in g[1]), condition]))
    return [Probe(members, data_of(system).space) for _, members in groups]


def violations(conditions: Conditions, system: System, rdm2: Any, rdm1: Any = None) -> dict[str, float]:
    """For each condition, how far its lowest eigenvalue, or its worst inequality, lies below zero. 0 if it holds.

    The density matrices are in PySCF's convention, over spin orbitals or summed over spin; the latter stand for the
    ensemble averaged over spin directions. Without `rdm1`, it is the contraction of `rdm2`.
    """
    given = real_array("rdm2", rdm2)
    if rdm1 is None and system.electrons < 2:
        raise InputError("with fewer than two electrons the 2-RDM does not determine the 1-RDM: pass rdm1")
    if rdm1 is None:
        one = np.einsum("pqrr->pq", _over_modes(given, system, 2)) / (system.electrons - 1)
    else:
        one = _over_modes(real_array("rdm1", rdm1), system, 1)
    matrices = {1: one, 2: pair_matrix(given, system)}

    def moments(rank: int) -> np.ndarray:
        if rank not in matrices:
            raise InputError(f"a condition needs {rank}-body moments, which a 2-RDM does not give")
        return (matrices[rank] + matrices[rank].T) / 2

    return {probe.name: max(0.0, -probe.slack(moments).value) for probe in probes(conditions, system)}


def pair_matrix(rdm2: np.ndarray, system: System) -> np.ndarray:
    """The antisymmetric part of a 2-RDM in either form, between the rows of `mode_tuples`."""
    two, (p, r) = _over_modes(rdm2, system, 2), mode_tuples(data_of(system).space.modes, 2).T
    antisymmetric = (two - two.transpose(2, 1, 0, 3) - two.transpose(0, 3, 2, 1) + two.transpose(2, 3, 0, 1)) / 4
    return antisymmetric[p[:, None], p, r[:, None], r]


def _over_modes(rdm: np.ndarray, system: System, rank: int) -> np.ndarray:
    modes, spin = data_of(system).space.modes, np.eye(2)
    if rdm.shape == (modes,) * (2 * rank):
        return rdm
    if rdm.shape != (system.orbitals,) * (2 * rank):
        raise InputError(f"rdm{rank} has shape {rdm.shape}, but needs {2 * rank} axes of {system.orbitals} or {modes}")
    if rank == 1:
        return np.kron(rdm, spin) / 2
    opposite = (2 * rdm + rdm.transpose(0, 3, 2, 1)) / 6
    direct = np.einsum("pqrs,ab,cd->paqbrcsd", opposite, spin, spin).reshape((modes,) * 4)
    return direct - direct.transpose(0, 3, 2, 1)
