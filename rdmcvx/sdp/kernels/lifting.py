"""Null vectors that the equalities force on operator blocks, lifted as presolve lifts those of stored blocks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from rdmcvx.linalg import component_eigh
from rdmcvx.sdp.kernels.thin import BlockOperators
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.program import Program
from rdmcvx.sdp.program.affine import AffineSpace
from rdmcvx.sdp.program.cores import Cores, CoreStack, Incidence
from rdmcvx.sdp.program.operators import Operators

# An entry of a core at the centre below this is the error of solving the equalities.
_ZERO_ENTRY = 1e-11
# A block annihilates a unit vector if it leaves less than this. Lifting one only ever relaxes the block.
_NULL_VECTOR = 1e-9
# The search needs a sparse block that falls into small pieces. Beyond these sizes it is skipped.
_MOST_NONZEROS = 20_000_000
_LARGEST_COMPONENT = 1500


def with_null_vectors_lifted(operators: Operators, explicit: Program) -> Operators:
    r"""The blocks with $u u^T$ added for each $u$ that they annihilate wherever the program's equalities hold.

    Without that no point is interior, and a search for the lowest eigenvalues finds only those zeros. The candidates
    are the null vectors at the shortest solution of the equalities. That is the most symmetric point, so the blocks
    are nearly diagonal there. They are then tested at a random solution. All $u$ are copies of one more core, which is
    the number 1.
    """
    space = AffineSpace(explicit.equalities, explicit.targets)
    candidates = _null_vectors_at(operators, space.centre)
    generator = np.random.default_rng(0)
    mixtures = [generator.standard_normal(vectors.shape[0]) @ vectors for vectors in candidates]

    blocks = BlockOperators.of(None, operators, Workers())
    layout = blocks.single_columns
    generic = operators.constant + operators.matrix @ space.nearest(generator.standard_normal(explicit.variables))
    image = layout.times(blocks.unpacked(generic), layout.spread(np.concatenate(mixtures)))
    are_null = blocks.block_sums(image**2) < _NULL_VECTOR**2

    incidences = []
    for incidence, vectors, lift in zip(operators.incidences, candidates, are_null, strict=True):
        entries = (vectors if lift else vectors[:0]).tocoo()
        lifted = Incidence.of_copies(operators.cores.count, entries.row, np.zeros_like(entries.row), entries)
        incidences.append(Incidence.joined([incidence, lifted]))
    return replace(
        operators,
        incidences=tuple(incidences),
        cores=Cores([*operators.cores.stacks, CoreStack(cores=1, rows=1)]),
        matrix=sp.vstack([operators.matrix, sp.csr_array((1, explicit.variables))], format="csr"),
        constant=np.append(operators.constant, 1.0),
    )


def _null_vectors_at(operators: Operators, y: np.ndarray) -> list[sp.csr_array]:
    """For each block, an orthonormal basis of its null space as rows; or no rows, if the search would be dear."""
    values = operators.values(y)
    packed = values[0].packed
    packed[abs(packed) < _ZERO_ENTRY] = 0.0
    filled_share = np.count_nonzero(packed) / len(packed)
    core_matrices: dict[int, sp.csr_array] = {}
    found = []
    for value, nonzeros in zip(values, operators.formed_nonzeros, strict=True):
        vectors = sp.csr_array((0, value.block.size))
        if filled_share * nonzeros <= _MOST_NONZEROS:
            matrix = value.sparse(core_matrices)
            if np.bincount(connected_components(matrix, directed=False)[1]).max() <= _LARGEST_COMPONENT:
                vectors = component_eigh(matrix, between=(-_NULL_VECTOR, _NULL_VECTOR)).vectors
        found.append(vectors)
    return found
