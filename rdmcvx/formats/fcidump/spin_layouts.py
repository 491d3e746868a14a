"""The ways in which programs lay out the integrals of the two spins."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from rdmcvx.algebra import DOWN, UP
from rdmcvx.errors import InputError
from rdmcvx.formats.fcidump.namelist import Namelist
from rdmcvx.formats.fcidump.records import Records
from rdmcvx.systems import FORBIDDEN_INTEGRAL_NOISE, NOTHING_NEGLECTED, SPIN_PAIRS, NeglectedTerms

# Molpro's are up-up, down-down, up-down, up and down.
_SECTIONS = 5


class RecordsBySpin(NamedTuple):
    """The records of each matrix of `Integrals`, with indices over the spatial orbitals.

    Attributes:
        orbitals: The number of spatial orbitals.
        one_electron: The records for both spins, or for up and for down.
        two_electron: The records for all spins, or for each of `SPIN_PAIRS`.
        dropped: The charge for records that flip a spin.
    """

    orbitals: int
    one_electron: list[Records]
    two_electron: list[Records]
    dropped: NeglectedTerms = NOTHING_NEGLECTED


def split_by_spin(header: Namelist, records: Records, norb: int) -> RecordsBySpin:
    """Recognise the layout. `norb` is the header's NORB, which counts spin orbitals in one of them."""
    marked_unrestricted = header.flag("IUHF") or header.flag("UHF")
    if records.indices.max() > norb:
        return _down_after_up(records, norb)
    in_sections = _in_sections(records, norb, marked_unrestricted)
    if in_sections:
        return in_sections
    if not marked_unrestricted:
        return RecordsBySpin(norb, [records.one_electron()], [records.two_electron()])
    alternating = _alternating(records, norb)
    if alternating:
        return alternating
    raise InputError(
        "the file is marked unrestricted, but has neither five sections ended by 0 0 0 0 records "
        "nor spin orbitals that alternate between up and down"
    )


def _down_after_up(records: Records, norb: int) -> RecordsBySpin:
    """Qiskit's layout, marked only by numbering the spin-down orbitals after the spin-up ones, beyond NORB."""
    with_one_electron_row = set(records.one_electron().indices[:, 0].tolist())
    if records.indices.max() == 2 * norb and with_one_electron_row == set(range(1, 2 * norb + 1)):
        spins, orbitals = np.divmod(records.indices - 1, norb)
        by_spin = _from_spin_orbitals(records, norb, orbitals, spins)
        if by_spin:
            return by_spin
    beyond = records.take(records.indices.max(axis=1) > norb)
    raise InputError(f"line {beyond.lines[0]}: the index {beyond.indices[0].max()} is beyond NORB = {norb}")


def _in_sections(records: Records, norb: int, marked_unrestricted: bool) -> RecordsBySpin | None:
    """Molpro's layout: five sections, each ended by a record without indices. A marked file may lack the last end."""
    ends = np.flatnonzero(~records.indices.any(axis=1)).tolist()
    if marked_unrestricted:
        ends.append(len(records.values))
    if len(ends) < _SECTIONS:
        return None
    bounds = itertools.pairwise([0, *ends[:_SECTIONS]])
    up_up, down_down, up_down, up, down = (records.take(slice(start, end)) for start, end in bounds)
    one_electron = [up.one_electron(), down.one_electron()]
    two_electron = [up_up.two_electron(), up_down.two_electron(), down_down.two_electron()]
    if sum(len(section.values) for section in one_electron + two_electron) != records.integral_count():
        return None
    return RecordsBySpin(norb, one_electron, two_electron)


def _alternating(records: Records, norb: int) -> RecordsBySpin | None:
    """NORB spin orbitals, the odd ones up and the even ones down."""
    if norb % 2:
        return None
    orbitals, spins = np.divmod(records.indices - 1, 2)
    return _from_spin_orbitals(records, norb // 2, orbitals, spins)


def _from_spin_orbitals(records: Records, count: int, orbitals: np.ndarray, spins: np.ndarray) -> RecordsBySpin | None:
    """Records over spin orbitals, split by spin. None if an integral that is more than noise flips a spin.

    Args:
        records: All of the file's.
        count: The number of spatial orbitals.
        orbitals: The spatial orbital of each index, counted from 0, of shape (records, 4).
        spins: Its spin.
    """
    used = records.indices > 0
    has_first = used[:, 1]
    has_second = used[:, 3]
    first_spin = spins[:, 0]
    second_spin = spins[:, 2]
    flips = (has_first & (first_spin != spins[:, 1])) | (has_second & (second_spin != spins[:, 3]))
    flip_sizes = np.hypot(abs(records.values[flips]), records.imaginary[flips])
    if (flip_sizes > FORBIDDEN_INTEGRAL_NOISE).any():
        return None

    indices = np.where(used, orbitals + 1, 0)
    is_down_up = has_second & (first_spin > second_spin)
    indices[is_down_up] = indices[is_down_up][:, [2, 3, 0, 1]]
    spatial = records._replace(indices=indices)
    one_electron = [spatial.take(~flips & (first_spin == spin)).one_electron() for spin in (UP, DOWN)]
    two_electron = [spatial.take(~flips & (first_spin + second_spin == s + t)).two_electron() for s, t in SPIN_PAIRS]
    # A record stands for at most eight products of ladder operators, each of norm 1 and with the factor 1/2.
    return RecordsBySpin(count, one_electron, two_electron, NeglectedTerms(constant=4 * float(flip_sizes.sum())))
