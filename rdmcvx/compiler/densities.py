"""The 1- and 2-RDM of a solution: sparse in the basis that symmetry chose, and read out in the user's."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion, Space, mode_tuples
from rdmcvx.compiler.moments import Forms, encode, imaginary_codes
from rdmcvx.compiler.variables import Variables
from rdmcvx.errors import InputError, require_memory
from rdmcvx.joins import matching_pairs, number_rows
from rdmcvx.linalg import identity, real_if_close
from rdmcvx.symmetry import Action

# The memory for each element of a dense RDM: one double, or three complex arrays while its basis is changed.
_BYTES_PER_ELEMENT = 8
_BYTES_PER_TRANSFORMED_ELEMENT = 48
# The same for each term of the image of a product of creators: its modes, its number and its coefficient, in copies.
_BYTES_PER_IMAGE_TERM = 100

# For each rank, the orders in which a tuple's modes can stand, each with the sign of that permutation.
_ORDERS = {1: [([0], 1)], 2: [([0, 1], 1), ([1, 0], -1)]}


class _Elements(NamedTuple):
    """The non-zero `values` of an RDM, and their indices: `where` has the shape (2 * rank, values)."""

    where: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class DensityMatrices:
    r"""The 1- and 2-RDM in the modes $b^\dagger_w = \sum_p \text{basis}_{pw} a^\dagger_p$.

    Attributes:
        space: The numbers of orbitals and spins.
        basis: A unitary matrix of the shape (modes, modes).
        matrices: `matrices[k][A, B]` is $\langle b^\dagger_p b^\dagger_q \dots b_s b_r \rangle$, where
            $A = (p < q < \dots)$ and $B = (r < s < \dots)$ are rows of `mode_tuples`.
        known: For each rank of which only some elements exist, a matrix with 1 at those. The basis is then the user's.
        is_complex: Whether the state is complex in the user's modes. Otherwise it stands for its real part there.
    """

    space: Space
    basis: sp.csr_array
    matrices: dict[int, sp.csr_array]
    known: dict[int, sp.csr_array] = field(default_factory=dict)
    is_complex: bool = False

    def dense(self, rank: int, spin_orbital: bool) -> np.ndarray:
        """D[p, q] = <a+_p a_q> or D[p, q, r, s] = <a+_p a+_r a_s a_q>, summed over spins unless `spin_orbital`."""
        if rank in self.known:
            raise missing_elements(f"the whole {rank}-RDM")
        summed_spins = 1 if spin_orbital else self.space.spins
        if summed_spins > 1 and not Action(self.basis).is_spin_free:
            by_spin = self.dense(rank, spin_orbital=True).reshape((self.space.orbitals, summed_spins) * 2 * rank)
            return np.einsum("isjs->ij" if rank == 1 else "isjsktlt->ijkl", by_spin)
        size = self.space.modes // summed_spins
        basis = self.basis.toarray()[::summed_spins, ::summed_spins]
        is_users_basis = np.array_equal(basis, np.eye(size))
        bytes_per_element = _BYTES_PER_ELEMENT if is_users_basis else _BYTES_PER_TRANSFORMED_ELEMENT
        require_memory(bytes_per_element * size ** (2 * rank), f"the dense {rank}-RDM", "use expectation()")

        where, values = self._elements(rank)
        orbitals, spins = np.divmod(where, summed_spins)
        # The axes alternate between a creator and the annihilator whose spin it is summed with.
        is_traced = (spins[::2] == spins[1::2]).all(axis=0)
        result = np.zeros((size,) * (2 * rank), dtype=values.dtype)
        np.add.at(result, tuple(orbitals[:, is_traced]), values[is_traced])
        if not is_users_basis:
            # Each product transforms the first axis and moves it to the end.
            for matrix in [basis.conj(), basis] * rank:
                result = np.tensordot(result, matrix, axes=(0, 1))
        return np.ascontiguousarray(result.astype(complex, copy=False) if self.is_complex else result.real)

    def pair_occupations(self) -> np.ndarray:
        """<a+_p a+_r a_r a_p> with the shape (modes, modes), without the dense 2-RDM. NaN if it does not exist."""
        modes = self.space.modes
        if 2 in self.known:
            first, second = mode_tuples(modes, 2).T
            result = np.zeros((modes, modes))
            result[first, second] = np.where(self.known[2].diagonal(), self.matrices[2].diagonal().real, np.nan)
            return result + result.T
        basis = self.basis.toarray()
        (p, q, r, s), values = self._elements(2)
        between_pairs = sp.csr_array((values, (p * modes + q, r * modes + s)), shape=(modes**2, modes**2))
        # Row p holds the coefficients of a+_p a_p over the b+_v b_w.
        occupations = (basis.conj()[:, :, None] * basis[:, None]).reshape(modes, -1)
        return (occupations @ (between_pairs @ occupations.T)).real

    def average(self, operator: Expansion) -> float | complex:
        """<operator>, for an operator in the user's modes."""
        if operator.rank > 2:
            raise InputError(f"the operator has {operator.rank}-body terms, which the 2-RDM does not determine")
        total = operator.part(0).sum()
        for rank in operator.parts.keys() - {0}:
            part = operator.parts[rank]
            # The real part of a state sees the mean of each coefficient and its transpose.
            total += self._average_of_part(part if self.is_complex else sp.csr_array(part + part.T) / 2, rank)
        return real_if_close(total, sum(abs(part).sum() for part in operator.parts.values()))

    def _average_of_part(self, part: sp.csr_array, rank: int) -> complex:
        """Only the tuples that the operator has are transformed."""
        if rank in self.known:
            if part.multiply(self.known[rank]).count_nonzero() < part.count_nonzero():
                raise missing_elements(f"all {rank}-body terms of the operator")
            return part.multiply(self.matrices[rank]).sum()
        used = np.union1d(part.indices, np.flatnonzero(np.diff(part.indptr)))
        widest_image = int(np.diff(self.basis.indptr).max())
        require_memory(_BYTES_PER_IMAGE_TERM * len(used) * widest_image**rank, "the expectation value")
        images = Action(self.basis).on_tuples(mode_tuples(self.space.modes, rank)[used])
        return (images.conj() @ self.matrices[rank]).multiply(part[used][:, used] @ images).sum()

    def _elements(self, rank: int) -> _Elements:
        """All non-zero elements, unsorted tuples included, with their indices in the order of `dense`."""
        entries = self.matrices[rank].tocoo()
        tuples = mode_tuples(self.space.modes, rank)
        where = []
        values = []
        for (left, left_sign), (right, right_sign) in itertools.product(_ORDERS[rank], repeat=2):
            pairs = np.stack([tuples[entries.row][:, left], tuples[entries.col][:, right]], axis=2)
            where.append(pairs.reshape(-1, 2 * rank).T)
            values.append(left_sign * right_sign * entries.data)
        return _Elements(np.hstack(where), np.concatenate(values))


def missing_elements(what: str) -> InputError:
    """The error for a question that a model of local conditions cannot answer."""
    return InputError(
        f"the model's conditions are all local, so it does not have {what}: use expectation() for operators within "
        "their windows, or add P, Q and G"
    )


def density_matrices(variables: Variables, values: np.ndarray) -> DensityMatrices:
    """The density matrices at some values of all variables."""
    basis = variables.bases.working
    point = np.concatenate([[1.0], values])
    matrices = {rank: _density_matrix(variables, point, rank) for rank in (1, 2)}
    transformation = basis.transformation.matrix if basis.transformation else identity(basis.space.modes)
    return DensityMatrices(basis.space, transformation, matrices, is_complex=variables.bases.user.is_complex)


def _density_matrix(variables: Variables, point: np.ndarray, rank: int) -> sp.csr_array:
    """Only the moments between tuples with equal quantum numbers are evaluated, since the others vanish."""
    basis = variables.bases.working
    sector = number_rows(basis.tuple_labels(rank))
    rows, columns = matching_pairs(sector, sector)
    codes, moment_at_entry = np.unique(encode(basis.space, rank, rows, columns), return_inverse=True)
    moments = variables.express([Forms.of_moments(codes)], basis).matrix @ point
    values = moments[moment_at_entry]
    if basis.is_complex:
        imaginary = variables.express([Forms.of_moments(imaginary_codes(codes))], basis).matrix @ point
        values = values + 1j * np.sign(columns - rows) * imaginary[moment_at_entry]
    return sp.csr_array((values, (rows, columns)), shape=(len(sector), len(sector)))
