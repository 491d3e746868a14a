"""The 1- and 2-RDM of a solution: sparse in the basis that symmetry chose, and read out in the user's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Space
from rdmcvx.algebra.expansion import Expansion
from rdmcvx.algebra.tuples import matching_pairs, mode_tuples
from rdmcvx.compiler.moments import Forms, encode
from rdmcvx.compiler.variables import Variables
from rdmcvx.errors import InputError, require_memory
from rdmcvx.linalg import identity
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.coupling import number_rows


@dataclass(frozen=True, eq=False)
class DensityMatrices:
    """matrices[k][A, B] = <b+_p b+_q ... b_s b_r> between rows of `mode_tuples`, for b+_w = sum_p basis[p, w] a+_p."""

    space: Space
    basis: sp.csr_array
    matrices: dict[int, sp.csr_array]

    @classmethod
    def of(cls, variables: Variables, point: np.ndarray) -> DensityMatrices:
        """`point` is the constant 1 followed by the variables."""
        frame, matrices = variables.frames.working, {}
        for rank in (1, 2):
            sector = number_rows(frame.tuple_labels(rank))
            left, right = matching_pairs(sector, sector)
            codes, at = np.unique(encode(frame.space, rank, left, right), return_inverse=True)
            moments = variables.rows([Forms(identity(len(codes)), codes)], frame)[0] @ point
            matrices[rank] = sp.csr_array((moments[at], (left, right)), shape=(len(sector),) * 2)
        return cls(frame.space, frame.basis.matrix if frame.basis else identity(frame.space.modes), matrices)

    def dense(self, rank: int, spin_orbital: bool) -> np.ndarray:
        """D[p, q] = <a+_p a_q> or D[p, q, r, s] = <a+_p a+_r a_s a_q>, summed over spins unless `spin_orbital`."""
        spins = 1 if spin_orbital else self.space.spins
        size, basis = self.space.modes // spins, self.basis.toarray()[::spins, ::spins]
        unchanged = np.array_equal(basis, np.eye(size))
        require_memory((8 if unchanged else 48) * size ** (2 * rank), f"the dense {rank}-RDM", "use expectation()")
        where, values = self._entries(rank)
        keep = (where[::2] % spins == where[1::2] % spins).all(axis=0)
        result = np.zeros((size,) * (2 * rank))
        np.add.at(result, tuple(where[:, keep] // spins), values[keep])
        for axis in range(0 if unchanged else 2 * rank):
            result = np.tensordot(result, basis if axis % 2 else basis.conj(), axes=(0, 1))
        return np.ascontiguousarray(result.real)

    def pair_occupations(self) -> np.ndarray:
        """<a+_p a+_r a_r a_p>, without the dense 2-RDM."""
        modes, basis = self.space.modes, self.basis.toarray()
        (p, q, r, s), values = self._entries(2)
        whole = sp.csr_array((values, (p * modes + q, r * modes + s)), shape=(modes**2,) * 2)
        numbers = (basis.conj()[:, :, None] * basis[:, None]).reshape(modes, -1)
        return (numbers @ (whole @ numbers.T)).real

    def average(self, operator: Expansion) -> float:
        if operator.rank > 2:
            raise InputError(f"the operator has {operator.rank}-body terms, which the 2-RDM does not determine")
        total, widest = operator.constant, int(np.diff(self.basis.indptr).max())
        for rank in operator.parts.keys() - {0}:
            part = operator.parts[rank]
            used = np.union1d(part.indices, np.flatnonzero(np.diff(part.indptr)))
            require_memory(100 * len(used) * widest**rank, "the expectation value")
            change = Action(self.basis).on_tuples(mode_tuples(self.space.modes, rank)[used])
            total += (change.conj() @ self.matrices[rank]).multiply(part[used][:, used] @ change).sum().real
        return float(total)

    def _entries(self, rank: int) -> tuple[np.ndarray, np.ndarray]:
        """The indices, in the order of `dense`, and the values of all non-zero elements."""
        entries, tuples = self.matrices[rank].tocoo(), mode_tuples(self.space.modes, rank)
        orders = [([0], 1)] if rank == 1 else [([0, 1], 1), ([1, 0], -1)]
        where, values = [], []
        for left, left_sign in orders:
            for right, right_sign in orders:
                pairs = np.stack([tuples[entries.row][:, left], tuples[entries.col][:, right]], axis=2)
                where.append(pairs.reshape(-1, 2 * rank).T)
                values.append(left_sign * right_sign * entries.data)
        return np.hstack(where), np.concatenate(values)
