"""The variables: orthonormal coordinates of the invariant density matrices, and every moment in terms of them.

    moments  --(Wigner-Eckart)-->  reduced elements  --(mean over the finite group)-->  variables

A *program row* is a linear form in the variables. It has one more column in front, for its constant.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import mode_tuples
from rdmcvx.compiler.images import canonical, involved_tuples
from rdmcvx.compiler.moments import (
    AUXILIARY,
    LISTED,
    Expressed,
    FormEntries,
    Forms,
    auxiliary_numbers,
    decode,
    part_factors,
)
from rdmcvx.compiler.sizes import check_shared_size
from rdmcvx.compiler.table.coordinates import TableCoordinates
from rdmcvx.joins import entry_pairs, locate, matching_pairs, row_entries
from rdmcvx.linalg import component_eigh, identity, pruned
from rdmcvx.symmetry.basis import Bases, ModeBasis
from rdmcvx.symmetry.coupling import Multiplets
from rdmcvx.tolerances import NOISE, ROUNDING

# Moments are coupled in batches of this many, which bounds the memory for it.
_MOMENTS_AT_ONCE = 100_000
# A projector has the eigenvalues 0 and 1. Cut down to some of its rows and columns it has fractions too, but those are
# far above this.
_NULL_EIGENVALUE = 1e-9


class InvariantDensity:
    r"""The invariant density matrices of one rank, as a linear space with orthonormal coordinates.

    Such a matrix is $\sum_{ij} y_{ij} \sum_m |i m\rangle\langle j m|$ over multiplets of one irrep (thesis, "Spin
    symmetry"). A *reduced element* $y_{ij}$ with $i \le j$ is named by the key `i * multiplets.count + j`. In a
    complex basis that is its real part, and the complement `~key` names its imaginary part. The finite group relates
    these to each other, and the coordinates are what it leaves free. Their Euclidean norm is the Frobenius norm of the
    whole matrix.

    Args:
        basis: The modes and their symmetry.
        rank: The number of bodies.
        codes: If given, only the reduced elements that these moments involve are kept.

    Attributes:
        keys: The keys of the reduced elements, in rising order.
        norms: For each, the Frobenius norm of the matrix that has only this element, at the value 1.
        elements: Of the shape (keys, coordinates): the reduced elements in terms of the coordinates.
    """

    def __init__(self, basis: ModeBasis, rank: int, codes: np.ndarray | None = None) -> None:
        self.basis = basis
        self.rank = rank
        self.multiplets = Multiplets.of_particles(basis, rank)
        if codes is None:
            i, j = matching_pairs(self.multiplets.irrep, self.multiplets.irrep)
            keys = self._key(i, j)
            self.keys = np.sort(np.concatenate([keys[i <= j], ~keys[(i < j) & basis.is_complex]]))
        else:
            self.keys = self._in_reduced_elements(codes).codes
        i, j = np.divmod(np.maximum(self.keys, ~self.keys), self.multiplets.count)
        self.norms = np.sqrt(self.multiplets.dimension[i] * np.where(i == j, 1, 2))
        self.elements = sp.csr_array(sp.diags_array(1 / self.norms) @ self._projector_factor(i, j))

    @property
    def width(self) -> int:
        """The number of coordinates."""
        return self.elements.shape[1]

    def express(self, forms: Forms) -> Expressed:
        """Forms in the moments of this rank and this basis, over the coordinates."""
        return self._in_coordinates(forms.substituted(self._in_reduced_elements(forms.codes)))

    def express_user_forms(self, forms: Forms) -> Expressed:
        """The same for moments of the user's modes, if this basis has modes of its own.

        A form is a matrix K between the user's tuples. With those tuples written in the coupled states by the matrix U,
        its coefficient of the reduced element (i, j) is the sum over m of (U+ K U)[(i, m), (j, m)].
        """
        assert self.basis.transformation
        if len(forms.codes) < forms.count:  # Converting each moment once is then cheaper than converting each form.
            moments = self.express_user_forms(Forms.of_moments(forms.codes))
            return Expressed(forms.matrix @ moments.matrix, abs(forms.matrix) @ moments.missing > 0)
        involved = involved_tuples(*decode(self.basis.space, self.rank, forms.codes))
        tuples = mode_tuples(self.basis.space.modes, self.rank)[involved.numbers]
        coupled = pruned(self.basis.transformation.on_tuples(tuples) @ self.multiplets.states)
        listed = [sp.csr_array((0, self.width))]
        for number in range(forms.count):
            _, columns, values = row_entries(forms.matrix, np.array([number]))
            values = values * part_factors(forms.codes[columns])
            creators, rows = np.unique(involved.creators[columns], return_inverse=True)
            shape = (len(creators), len(tuples))
            operator = sp.csr_array((values, (rows, involved.annihilators[columns])), shape=shape)
            keys, weights = self._reduced_product(coupled[creators], operator @ coupled)
            # In such a basis no reduced element is left out. Each form is dense in them, so it is not kept that way.
            reduced = np.bincount(np.searchsorted(self.keys, keys), weights, len(self.keys))
            listed.append(sp.csr_array(reduced[None]) @ self.elements)
        return Expressed(sp.vstack(listed, format="csr"), np.zeros(forms.count, dtype=bool))

    def embedding(self, narrower: InvariantDensity) -> sp.csr_array:
        """The orthonormal columns that the coordinates of a density with fewer keys have among these coordinates.

        With the norms taken out, both `elements` are factors F of one projector between the keys that they share.
        So the columns are F^T F' (F'^T F')^-1, for the narrower factor F', whose columns are orthogonal.
        """
        weights = sp.diags_array(narrower.norms**2)
        positions, _ = locate(self.keys, narrower.keys)
        squares = (narrower.elements.T @ weights @ narrower.elements).diagonal()
        return pruned(self.elements[positions].T @ weights @ narrower.elements @ sp.diags_array(1 / squares))

    def _key(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return np.minimum(i, j).astype(np.int64) * self.multiplets.count + np.maximum(i, j)

    def _real_parts(self, forms: np.ndarray, i: np.ndarray, j: np.ndarray, values: np.ndarray) -> FormEntries:
        """The terms Re(values[n] y[i[n], j[n]]), with keys for their codes."""
        entries = FormEntries(forms, self._key(i, j), values)
        if self.basis.is_complex and np.iscomplexobj(values):
            entries = entries.with_imaginary_parts(~entries.codes, np.sign(j - i))
            entries = FormEntries(*(field[entries.values.real != 0] for field in entries))
        return entries._replace(values=entries.values.real)

    def _projector_factor(self, i: np.ndarray, j: np.ndarray) -> sp.csr_array:
        """F, where F F^T is the mean over the finite group, acting on the reduced elements times their norms.

        That mean projects on the invariant matrices, so each column of F is one coordinate.

        Args:
            i: For each key, the first of its two multiplets.
            j: The second.
        """
        total = identity(len(i))
        if not self.basis.elements:
            return total
        highest = self.multiplets.highest
        packing = np.where(i == j, 1, np.sqrt(2))
        for element in self.basis.elements:
            on_multiplets = pruned(highest @ element.on_creators(self.rank) @ highest.T)
            images = entry_pairs(on_multiplets, i, on_multiplets.conj(copy=False), j)
            factors = part_factors(self.keys[images.source])
            moved = images.value * (np.conj(factors) if element.antiunitary else factors)
            source, keys, values = self._real_parts(images.source, images.left, images.right, moved)
            target, is_kept = locate(self.keys, keys)
            source = source[is_kept]
            target = target[is_kept]
            values = values[is_kept] * packing[source] / packing[target]
            total = total + sp.csr_array((values, (source, target)), shape=total.shape)
        mean = total / (len(self.basis.elements) + 1)
        eigenvalues, vectors = component_eigh(mean, between=(_NULL_EIGENVALUE, np.inf))
        return sp.csr_array(vectors.T @ sp.diags_array(np.sqrt(eigenvalues)))

    def _in_reduced_elements(self, codes: np.ndarray) -> Forms:
        r"""Each moment as a form whose codes are keys.

        That is $D_{AB} = \sum_{ijm} \langle A | i m \rangle \, y_{ij} \langle j m | B \rangle$, for tuples $A$ and $B$.
        """
        states = self.multiplets.states
        member = self.multiplets.member
        multiplet = self.multiplets.multiplet
        listed = []
        for start in range(0, len(codes), _MOMENTS_AT_ONCE):
            creators, annihilators = decode(self.basis.space, self.rank, codes[start : start + _MOMENTS_AT_ONCE])
            pairs = entry_pairs(states, creators, states, annihilators)
            pairs = pairs.where(member[pairs.left] == member[pairs.right])
            values = pairs.value * part_factors(codes[start + pairs.source])
            listed.append(self._real_parts(start + pairs.source, multiplet[pairs.left], multiplet[pairs.right], values))
        return Forms.collect(len(codes), listed).trimmed()

    def _in_coordinates(self, reduced: Forms) -> Expressed:
        """Forms whose codes are keys, over the coordinates."""
        positions, is_kept = locate(self.keys, reduced.codes)
        missing = abs(reduced.matrix) @ ~is_kept > NOISE
        return Expressed(reduced.restricted(is_kept).matrix @ self.elements[positions[is_kept]], missing)

    def _reduced_product(self, left: sp.csr_array, right: sp.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """The keys and values of Re sum over A, m, i and j of conj(left[A, (i, m)]) right[A, (j, m)] y[i, j]."""
        product = (self._members_into_rows(left).conj().T @ self._members_into_rows(right)).tocoo()
        _, keys, values = self._real_parts(product.row, product.row, product.col, product.data)
        return keys, values

    def _members_into_rows(self, matrix: sp.csr_array) -> sp.csr_array:
        """matrix[A, (i, m)] rearranged as [(A, m), i], so that one product sums over m within each irrep."""
        multiplets = self.multiplets
        entries = matrix.tocoo()
        members = int(multiplets.member.max()) + 1
        rows = entries.row.astype(np.int64) * members + multiplets.member[entries.col]
        shape = (matrix.shape[0] * members, multiplets.count)
        return sp.csr_array((entries.data, (rows, multiplets.multiplet[entries.col])), shape=shape)


class Variables:
    """All variables of a model: the coordinates of the density matrices by rank, the table's, and the auxiliaries.

    A coordinate of the table that the density matrices have too is *shared*. In the user's basis it is a short sum of
    their coordinates, and no variable. In an adapted basis that sum is dense, so it is a variable with one equality.

    Args:
        bases: The density matrices belong to the working basis.
        electrons: Moments of more bodies than this vanish, and get no variables.
        three_body: The codes of the three-body moments that the model's matrices have.
        auxiliaries: The number of auxiliary scalars.
        listed: The coordinates of the table, if the model has one.
        has_densities: Whether it has density matrices.

    Attributes:
        most_bodies: The highest rank at which moments need not vanish.
        three_body: One code from each orbit of those given.
        densities: The density matrices, by rank.
        first_listed: The first coordinate of the table that is a variable.
        of_table: The positions of those from there on.
        count: The number of variables.
    """

    def __init__(
        self,
        bases: Bases,
        electrons: float,
        three_body: np.ndarray,
        auxiliaries: int,
        listed: TableCoordinates | None = None,
        has_densities: bool = True,
    ) -> None:
        self.bases = bases
        self.auxiliaries = auxiliaries
        self.listed = listed
        self.has_densities = has_densities
        self.most_bodies = math.ceil(electrons)
        working = bases.working
        ranks = [rank for rank in (1, 2) if has_densities and rank <= self.most_bodies]
        self.densities = {rank: InvariantDensity(working, rank) for rank in ranks}
        self.three_body = canonical(Forms(sp.csr_array((0, len(three_body))), three_body), working).codes
        if len(three_body) and self.most_bodies >= 3:
            # In an adapted basis a moment of the user's modes involves them all.
            self.densities[3] = InvariantDensity(working, 3, None if working.transformation else self.three_body)

        self._shared = int(np.count_nonzero(listed.ranks <= max(self.densities, default=0))) if listed else 0
        self.first_listed = self._shared if working is bases.user else 0
        start = sum(density.width for density in self.densities.values())
        self.of_table = range(start, start + (listed.width - self.first_listed if listed else 0))
        self.count = self.of_table.stop + auxiliaries

    def of_rank(self, rank: int) -> range:
        """The positions of the coordinates of one density matrix."""
        start = sum(density.width for lower, density in self.densities.items() if lower < rank)
        width = self.densities[rank].width if rank in self.densities else 0
        return range(start, start + width)

    @property
    def of_auxiliaries(self) -> range:
        """The positions of the auxiliary scalars."""
        return range(self.count - self.auxiliaries, self.count)

    def shared_equalities(self) -> sp.csr_array:
        """Program rows that vanish: each shared variable, less its value in the density matrices."""
        if self.first_listed == self._shared:
            return sp.csr_array((0, 1 + self.count))
        check_shared_size(self._shared * self.of_table.start)
        return self._listed_rows[: self._shared] - self._shared_rows()

    @cached_property
    def _listed_rows(self) -> sp.csr_array:
        """Each coordinate of the table as a program row."""
        own = sp.eye_array(len(self.of_table), 1 + self.count, k=1 + self.of_table.start, format="csr")
        return sp.vstack([self._shared_rows(), own], format="csr") if self.first_listed else own

    def _shared_rows(self) -> sp.csr_array:
        """The shared coordinates in those of the density matrices."""
        assert self.listed
        return self.express([self.listed.as_elements(self._shared)], self.bases.user).matrix

    def express(self, listed: Sequence[Forms], basis: ModeBasis, noise: float = ROUNDING) -> Expressed:
        """Forms as program rows, with the shape (forms, 1 + count).

        Args:
            listed: The forms, which are taken one after another. Their coefficients must be about 1.
            basis: The working or the user's basis, whichever their moments belong to.
            noise: Coefficients up to this are dropped.
        """
        forms = listed[0] if len(listed) == 1 else Forms.stack(listed)
        needs_conversion = basis is not self.bases.working
        if needs_conversion:
            forms = canonical(forms, basis)  # Fewer moments are then converted.
        elif 3 in self.densities:
            forms = canonical(forms, basis, lowest_rank=3)  # Only those have variables.
        ranks = forms.ranks

        has_no_density = ~np.isin(ranks, [0, AUXILIARY, LISTED, *self.densities]) & (ranks <= self.most_bodies)
        missing = abs(forms.matrix) @ has_no_density > 0
        constants = forms.matrix @ (ranks == 0)
        columns = [sp.csr_array(constants[:, None])]
        for rank, density in self.densities.items():
            if rank not in ranks:
                columns.append(sp.csr_array((forms.count, density.width)))
                continue
            of_rank = forms.restricted(ranks == rank)
            found = density.express_user_forms(of_rank) if needs_conversion else density.express(of_rank)
            columns.append(pruned(found.matrix, noise))
            missing |= found.missing
        if self.of_table:
            columns.append(sp.csr_array((forms.count, len(self.of_table))))
        if self.auxiliaries:
            scalars = forms.restricted(ranks == AUXILIARY)
            columns.append(scalars.matrix @ identity(self.auxiliaries)[auxiliary_numbers(scalars.codes)])
        rows = sp.hstack(columns, format="csr")
        if self.listed and LISTED in ranks:
            found = self.listed.express(forms)
            return Expressed(rows + pruned(found.matrix @ self._listed_rows, noise), missing | found.missing)
        return Expressed(rows, missing)


def constants_of(rows: sp.csr_array) -> np.ndarray:
    """The constant of each program row."""
    return rows[:, [0]].toarray()[:, 0]


def coefficients_of(rows: sp.csr_array) -> sp.csr_array:
    """Program rows without their constants."""
    return rows[:, 1:]


def with_constants(constants: np.ndarray, coefficients: sp.csr_array) -> sp.csr_array:
    """Program rows from their two parts."""
    return sp.hstack([sp.csr_array(constants[:, None]), coefficients], format="csr")
