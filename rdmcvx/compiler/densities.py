"""A solution vector as dense density matrices in the user's basis."""

from __future__ import annotations

import numpy as np

from rdmcvx.algebra.tuples import matching_pairs, mode_tuples
from rdmcvx.compiler.moments import Forms, encode
from rdmcvx.compiler.variables import Variables
from rdmcvx.errors import require_memory
from rdmcvx.linalg import identity
from rdmcvx.symmetry.coupling import number_rows


def density_matrix(variables: Variables, point: np.ndarray, rank: int, spin_orbital: bool) -> np.ndarray:
    """D[p, q] = <a+_p a_q> or D[p, q, r, s] = <a+_p a+_r a_s a_q>, summed over spins unless `spin_orbital`.

    `point` is the constant 1 followed by the variables.
    """
    frame = variables.frames.working
    spins = 1 if spin_orbital else frame.space.spins
    size = frame.space.modes // spins
    require_memory(
        (8 if frame.basis is None else 48) * size ** (2 * rank), f"the dense {rank}-RDM", "use expectation()"
    )

    sector = number_rows(frame.tuple_labels(rank))
    left, right = matching_pairs(sector, sector)
    codes, at = np.unique(encode(frame.space, rank, left, right), return_inverse=True)
    moments = (variables.rows([Forms(identity(len(codes)), codes)], frame)[0] @ point)[at]

    tuples = mode_tuples(frame.space.modes, rank)
    result = np.zeros((size,) * (2 * rank))
    orders = [([0], 1)] if rank == 1 else [([0, 1], 1), ([1, 0], -1)]
    for left_order, left_sign in orders:
        for right_order, right_sign in orders:
            creators, annihilators = tuples[left][:, left_order], tuples[right][:, right_order]
            keep = (creators % spins == annihilators % spins).all(axis=1)
            where = np.stack([creators[keep], annihilators[keep]], axis=2).reshape(-1, 2 * rank) // spins
            np.add.at(result, tuple(where.T), left_sign * right_sign * moments[keep])
    if frame.basis is None:
        return result
    basis = frame.basis.matrix.toarray()[::spins, ::spins]
    for axis in range(2 * rank):
        result = np.tensordot(result, basis if axis % 2 else basis.conj(), axes=(0, 1))
    return np.ascontiguousarray(result.real)
