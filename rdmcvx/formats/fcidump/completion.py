"""From the integrals that a file lists to all those that they imply by symmetry.

Every Hermitian Hamiltonian has (ij|kl) = (ji|lk)* and, within one spin, (ij|kl) = (kl|ij). Real orbitals also have
(ij|kl) = (ji|kl), called its *partner* here, which their files leave out. Records of the same integral must agree.
Their mean is used, and their *deviation* from it is charged to the bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.formats.fcidump.records import Records
from rdmcvx.formats.fcidump.spin_layouts import RecordsBySpin
from rdmcvx.linalg import real_if_possible
from rdmcvx.systems import FORBIDDEN_INTEGRAL_NOISE, INPUT_ROUNDING, SPIN_PAIRS, Integrals, pair_matrix

# Orders of the indices (i, j, k, l). The second of each pair conjugates the integral.
_HERMITIAN = [[0, 1, 2, 3], [1, 0, 3, 2]]
_ELECTRONS_EXCHANGED = [[2, 3, 0, 1], [3, 2, 1, 0]]
_PARTNER = [1, 0, 2, 3]


class _Merged(NamedTuple):
    """The distinct keys of some records in rising order, with the mean of each and the largest deviation from it."""

    keys: np.ndarray
    values: np.ndarray
    deviations: np.ndarray


class ListedTwoElectron:
    """The distinct (ij|kl) that a file lists for one pair of spins.

    Attributes:
        indices: Their i, j, k and l, counted from 0, of shape (4, integrals).
        values: Their values.
        deviations: How far the records of each lie from its value.
        lists_partners: Whether any integral is listed together with a partner other than itself.
        partners_differ: Whether any such two have different values.
        omits_partners: Whether any integral that is more than noise is listed without its partner.
    """

    def __init__(self, records: Records, orbitals: int, same_spin: bool) -> None:
        self._orbitals = orbitals
        self._equivalent_orders = _HERMITIAN + _ELECTRONS_EXCHANGED if same_spin else _HERMITIAN
        places = np.array([self._places(records.indices.T[order] - 1) for order in self._equivalent_orders])
        merged = _hermitian_merged(records, places[::2].min(axis=0), places[1::2].min(axis=0), "two-electron")
        self.indices = np.array(np.unravel_index(merged.keys, (orbitals,) * 4))
        self.values = merged.values
        self.deviations = merged.deviations

        partner_keys = self._keys(self.indices[_PARTNER])
        partner_places = np.searchsorted(merged.keys, partner_keys).clip(max=max(len(merged.keys) - 1, 0))
        self._lacks_partner = merged.keys[partner_places] != partner_keys
        has_other_partner = ~self._lacks_partner & (partner_keys != merged.keys)
        self.lists_partners = bool(has_other_partner.any())
        self.partners_differ = bool((_differ(self.values, self.values[partner_places]) & has_other_partner).any())
        self.omits_partners = bool((self._lacks_partner & (abs(self.values) > FORBIDDEN_INTEGRAL_NOISE)).any())

    def completed(self, values: np.ndarray, add_partners: bool) -> sp.csr_array:
        """The pair matrix with one of `values` at each listed place and at all places that symmetry makes equal to it.

        With `add_partners`, a partner that is not listed takes that value too.
        """
        if not values.any():
            return sp.csr_array((self._orbitals**2, self._orbitals**2))
        indices = self.indices
        if add_partners:
            indices = np.hstack([indices, indices[_PARTNER][:, self._lacks_partner]])
            values = np.concatenate([values, values[self._lacks_partner]])
        images = np.hstack([indices[order] for order in self._equivalent_orders])
        image_values = np.concatenate([values, values.conj()] * (len(self._equivalent_orders) // 2))
        _, distinct = np.unique(self._places(images), return_index=True)
        return pair_matrix(images[:, distinct], image_values[distinct], self._orbitals)

    def _places(self, indices: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(indices), (self._orbitals,) * 4)

    def _keys(self, indices: np.ndarray) -> np.ndarray:
        """A number that is the same for all the equivalent orders of each column's indices."""
        return np.min([self._places(indices[order]) for order in self._equivalent_orders], axis=0)


class ListedIntegrals:
    """All that a file lists, with repeated records merged.

    Attributes:
        orbitals: The number of spatial orbitals.
        one_electron: The Hermitian matrices h, as in `Integrals`.
        two_electron: What is listed for each pair matrix of `Integrals`.
    """

    def __init__(self, by_spin: RecordsBySpin, constants: Records) -> None:
        self.orbitals = by_spin.orbitals
        self.two_electron = [
            ListedTwoElectron(records, self.orbitals, same_spin=first == second)
            for records, (first, second) in zip(by_spin.two_electron, SPIN_PAIRS, strict=False)
        ]
        self._triangles = [self._lower_triangle(records) for records in by_spin.one_electron]
        self.one_electron = tuple(self._symmetric(triangle.keys, triangle.values) for triangle in self._triangles)
        core = constants.take(constants.values != 0)  # a zero only ends a section
        _require_real(core, np.ones(len(core.values), dtype=bool), "the core energy", abs(core.values).max(initial=0.0))
        self._core = _merged(
            _real_where(core, np.ones(len(core.values), dtype=bool)),
            np.zeros(len(core.values), dtype=np.int64),
            "the core energy",
        )
        self._dropped = by_spin.dropped

    def completed(self, add_partners: bool) -> Integrals:
        """The integrals, charged for what the records of each disagree by."""
        two_electron = tuple(listed.completed(listed.values, add_partners) for listed in self.two_electron)
        integrals = Integrals(self.one_electron, two_electron, float(self._core.values.sum().real))
        return integrals.charged(self._dropped + self._deviations().norms())

    def _deviations(self) -> Integrals:
        return Integrals(
            tuple(self._symmetric(triangle.keys, triangle.deviations) for triangle in self._triangles),
            tuple(listed.completed(listed.deviations, add_partners=True) for listed in self.two_electron),
            float(self._core.deviations.sum()),
        )

    def _lower_triangle(self, records: Records) -> _Merged:
        i, j = records.indices.T[:2] - 1
        # Negated, the lower triangle has the smaller keys.
        merged = _hermitian_merged(records, -(i * self.orbitals + j), -(j * self.orbitals + i), "one-electron")
        return merged._replace(keys=-merged.keys)

    def _symmetric(self, keys: np.ndarray, values: np.ndarray) -> sp.csr_array:
        lower = sp.csr_array((values, np.divmod(keys, self.orbitals)), shape=(self.orbitals, self.orbitals))
        return real_if_possible(sp.csr_array(lower + sp.tril(lower, -1).conj().T))


def _differ(values: np.ndarray, others: np.ndarray) -> np.ndarray:
    return abs(values - others) > INPUT_ROUNDING * abs(values).max(initial=0.0)


def _hermitian_merged(records: Records, keys: np.ndarray, conjugate_keys: np.ndarray, kind: str) -> _Merged:
    """Merge each record with those of the conjugate integral, under the smaller of their two keys."""
    is_own_conjugate = keys == conjugate_keys
    _require_real(records, is_own_conjugate, f"this {kind} integral", abs(records.values).max(initial=0.0))
    records = _real_where(records, is_own_conjugate)
    oriented = records._replace(values=np.where(conjugate_keys < keys, records.values.conj(), records.values))
    return _merged(oriented, np.minimum(keys, conjugate_keys), f"one Hermitian {kind} integral")


def _require_real(records: Records, must_be_real: np.ndarray, what: str, scale: float) -> None:
    noise = max(INPUT_ROUNDING * scale, FORBIDDEN_INTEGRAL_NOISE)
    wrong = records.take(must_be_real & (abs(records.values.imag) > noise))
    if len(wrong.values):
        raise InputError(
            f"line {wrong.lines[0]}: {what} is complex, which a Hermitian Hamiltonian does not allow. "
            f"The second number, {wrong.values[0].imag:.3g}, was read as an imaginary part"
        )


def _real_where(records: Records, is_real: np.ndarray) -> Records:
    """The records with the imaginary parts of some dropped, to be charged."""
    dropped = np.where(is_real, records.values.imag, 0.0)
    if not dropped.any():
        return records
    return records._replace(values=records.values - 1j * dropped, imaginary=records.imaginary + abs(dropped))


def _merged(records: Records, keys: np.ndarray, what: str) -> _Merged:
    """Merge the records that have the same key. `what` names such an integral if they disagree."""
    distinct, first_record, key_of_record = np.unique(keys, return_index=True, return_inverse=True)
    earlier_record = first_record[key_of_record]
    clashes = np.flatnonzero(_differ(records.values, records.values[earlier_record]))
    if len(clashes):
        later = clashes[0]
        earlier = earlier_record[later]
        raise InputError(
            f"lines {records.lines[earlier]} and {records.lines[later]} give different values, "
            f"{records.values[earlier]:g} and {records.values[later]:g}, for {what}"
        )
    sums = np.zeros(len(distinct), dtype=records.values.dtype)
    np.add.at(sums, key_of_record, records.values)
    means = real_if_possible(sums / np.bincount(key_of_record))
    deviations = np.zeros(len(distinct))
    np.maximum.at(deviations, key_of_record, np.hypot(abs(records.values - means[key_of_record]), records.imaginary))
    return _Merged(distinct, means, deviations)
