"""The variables: orthonormal coordinates of the invariant density matrices, and every moment in terms of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra.tuples import locate, matching_pairs, mode_tuples, row_entries
from rdmcvx.compiler.moments import AUXILIARY, Forms, auxiliary_numbers, decode, ranks
from rdmcvx.linalg import NOISE, ROUNDING, component_eigh, identity, pruned
from rdmcvx.symmetry.coupling import Multiplets
from rdmcvx.symmetry.frames import Frame, Frames

_MOMENTS_AT_ONCE = 100_000


class Density:
    """The k-particle density matrix, through its reduced elements y[i, j] between multiplets i <= j.

    A reduced element is named by the key i * count + j. Without `codes` all are variables; with them, only those
    that these moments involve. `expansion` gives the elements in terms of orthonormal invariant coordinates.
    """

    def __init__(self, frame: Frame, rank: int, codes: np.ndarray | None = None) -> None:
        self.frame, self.rank, self.multiplets = frame, rank, Multiplets(frame, rank)
        if codes is None:
            left, right = matching_pairs(self.multiplets.irrep, self.multiplets.irrep)
            self.keys = np.sort(self._key(left, right)[left <= right])
        else:
            self.keys = self._reduce(codes).codes
        left, right = np.divmod(self.keys, self.multiplets.count)
        self._norms = np.sqrt(self.multiplets.dimension[left] * np.where(left == right, 1, 2))
        self.expansion = sp.csr_array(sp.diags_array(1 / self._norms) @ self._invariant_coordinates(left, right))

    def _key(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.minimum(left, right).astype(np.int64) * self.multiplets.count + np.maximum(left, right)

    def _invariant_coordinates(self, left: np.ndarray, right: np.ndarray) -> sp.csr_array:
        """A factor F F^T of the finite group's averaging projector between the keys, which merges variables."""
        average = identity(len(left))
        if not self.frame.elements:
            return average
        highest, norms = self.multiplets.highest, np.where(left == right, 1, np.sqrt(2))
        for element in self.frame.elements:
            action = pruned(highest @ element.on_creators(self.rank) @ highest.T)
            source, new_left, values = row_entries(action, left)
            line, new_right, factors = row_entries(action, right[source])
            at, found = locate(self.keys, self._key(new_left[line], new_right))
            source, at, values = source[line][found], at[found], (values[line] * factors)[found]
            average = average + sp.csr_array((values * norms[source] / norms[at], (source, at)), shape=average.shape)
        eigenvalues, vectors = component_eigh(average / (len(self.frame.elements) + 1), between=(1e-9, np.inf))
        return sp.csr_array(vectors.T @ sp.diags_array(np.sqrt(eigenvalues)))

    def embedding(self, narrower: Density) -> sp.csr_array:
        """The orthonormal columns that the coordinates of a density with fewer keys have among these coordinates.

        With the norms taken out, both expansions are factors F of one projector between the keys that they share.
        So the columns are F^T F' (F'^T F')^-1, for the narrower factor F', whose columns are orthogonal.
        """
        weights = sp.diags_array(narrower._norms**2)
        shared = self.expansion[locate(self.keys, narrower.keys)[0]]
        squares = (narrower.expansion.T @ weights @ narrower.expansion).diagonal()
        return pruned(shared.T @ weights @ narrower.expansion @ sp.diags_array(1 / squares))

    def _reduce(self, codes: np.ndarray) -> Forms:
        """Moments as forms in the keys, by the Wigner-Eckart theorem."""
        multiplets, pieces = self.multiplets, []
        for start in range(0, len(codes), _MOMENTS_AT_ONCE):
            creators, annihilators = decode(self.frame.space, self.rank, codes[start : start + _MOMENTS_AT_ONCE])
            moment, left, values = row_entries(multiplets.states, creators)
            line, right, factors = row_entries(multiplets.states, annihilators[moment])
            same = multiplets.member[left[line]] == multiplets.member[right]
            line, right, factors = line[same], right[same], factors[same]
            keys = self._key(multiplets.multiplet[left[line]], multiplets.multiplet[right])
            pieces.append((start + moment[line], keys, values[line] * factors))
        return Forms.collect(len(codes), pieces).trimmed()

    def _resolve(self, reduced: Forms) -> tuple[sp.csr_array, np.ndarray]:
        at, found = locate(self.keys, reduced.codes)
        missing = abs(reduced.matrix) @ ~found > NOISE
        return reduced.matrix[:, np.flatnonzero(found)] @ self.expansion[at[found]], missing

    def of_frame_forms(self, forms: Forms) -> tuple[sp.csr_array, np.ndarray]:
        """Forms in the frame's moments as rows over the variables, and which of them need moments that are not kept."""
        reduced = self._reduce(forms.codes)
        return self._resolve(Forms(forms.matrix @ reduced.matrix, reduced.codes))

    def of_user_forms(self, forms: Forms) -> tuple[sp.csr_array, np.ndarray]:
        """The same for moments of the user's modes, in a frame that has a basis of its own."""
        assert self.frame.basis
        if len(forms.codes) < forms.matrix.shape[0]:
            rows, missing = self.of_user_forms(Forms(identity(len(forms.codes)), forms.codes))
            return forms.matrix @ rows, abs(forms.matrix) @ missing > 0
        involved, at = np.unique(np.concatenate(decode(self.frame.space, self.rank, forms.codes)), return_inverse=True)
        creators, annihilators = np.split(at, 2)
        tuples = mode_tuples(self.frame.space.modes, self.rank)[involved]
        coupled = pruned(self.frame.basis.on_tuples(tuples) @ self.multiplets.states)
        pieces = []
        for number in range(forms.matrix.shape[0]):
            _, columns, values = row_entries(forms.matrix, np.array([number]))
            sources, rows = np.unique(creators[columns], return_inverse=True)
            operator = sp.csr_array((values, (rows, annihilators[columns])), shape=(len(sources), len(involved)))
            # Rows by tuple and member, columns by multiplet: one product then sums over m within each irrep.
            left, right = (self._by_member(matrix) for matrix in (coupled[sources], operator @ coupled))
            product = (left.conj().T @ right).real.tocoo()
            pieces.append((np.full(product.nnz, number), self._key(product.row, product.col), product.data))
        return self._resolve(Forms.collect(forms.matrix.shape[0], pieces))

    def _by_member(self, matrix: sp.csr_array) -> sp.csr_array:
        entries, multiplets = matrix.tocoo(), self.multiplets
        members = int(multiplets.member.max()) + 1
        rows = entries.row.astype(np.int64) * members + multiplets.member[entries.col]
        shape = (matrix.shape[0] * members, multiplets.count)
        return sp.csr_array((entries.data, (rows, multiplets.multiplet[entries.col])), shape=shape)


class Variables:
    """All variables of a model: the density matrices by rank, then the auxiliary scalars.

    A row over the variables has one more column in front, for its constant.
    """

    def __init__(self, frames: Frames, electrons: float, three_body: np.ndarray, auxiliaries: int) -> None:
        self.frames = frames
        # Moments of more bodies than there are electrons vanish.
        self.most_bodies = math.ceil(electrons)
        self.densities = {rank: Density(frames.working, rank) for rank in (1, 2) if rank <= self.most_bodies}
        self.three_body = Forms(sp.csr_array((0, len(three_body))), three_body).canonical(frames.working).codes
        if len(three_body) and self.most_bodies >= 3:
            # In an adapted basis a moment of the user's modes involves them all.
            self.densities[3] = Density(frames.working, 3, None if frames.working.basis else self.three_body)
        self.widths = {rank: density.expansion.shape[1] for rank, density in self.densities.items()}
        self.widths[AUXILIARY] = auxiliaries
        self.count = sum(self.widths.values())

    def rows(self, listed: Sequence[Forms], frame: Frame, noise: float = ROUNDING) -> tuple[sp.csr_array, np.ndarray]:
        """Forms in the moments of either frame as rows, and which of them need moments that are no variables.

        The forms must be scaled to coefficients of about 1, since coefficients up to `noise` are dropped.
        """
        forms = listed[0] if len(listed) == 1 else Forms.stack(listed)
        converted = frame is not self.frames.working
        if converted or 3 in self.densities:
            forms = forms.canonical(frame, lowest_rank=1 if converted else 3)
        by_rank = ranks(forms.codes)

        def part(mask: np.ndarray) -> Forms:
            return Forms(forms.matrix[:, np.flatnonzero(mask)], forms.codes[mask])

        beyond = ~np.isin(by_rank, [0, AUXILIARY, *self.densities]) & (by_rank <= self.most_bodies)
        missing = abs(forms.matrix) @ beyond > 0
        columns = [sp.csr_array((forms.matrix @ (by_rank == 0))[:, None])]
        for rank, density in self.densities.items():
            rows, unknown = (density.of_user_forms if converted else density.of_frame_forms)(part(by_rank == rank))
            columns.append(pruned(rows, noise))
            missing |= unknown
        scalars = part(by_rank == AUXILIARY)
        columns.append(scalars.matrix @ identity(self.widths[AUXILIARY])[auxiliary_numbers(scalars.codes)])
        return sp.hstack(columns, format="csr"), missing
