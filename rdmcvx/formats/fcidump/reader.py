"""Reading FCIDUMP files in the dialects that programs write."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.formats.fcidump.namelist import Namelist, has_namelist, parse_namelist
from rdmcvx.formats.fcidump.records import Records, TwoElectron, constant, one_electron, parse_records
from rdmcvx.formats.files import PathLike, read_text
from rdmcvx.symmetry import Symmetry, from_charges, from_irreps
from rdmcvx.systems import System
from rdmcvx.systems.arrays import require_room
from rdmcvx.systems.from_arrays import with_default_spin
from rdmcvx.systems.integrals import SYMMETRY_NOISE, Integrals
from rdmcvx.systems.neglect import NeglectedTerms


class _Sections(NamedTuple):
    """The records of the one- and two-electron integrals, by spin as in `Integrals`, and the charge for any others."""

    singles: list[Records]
    doubles: list[Records]
    dropped: NeglectedTerms = NeglectedTerms()


def read_fcidump(path: PathLike, *, permutations: int | None = None) -> System:
    """The system in an FCIDUMP. Its default spin is MS2 / 2; an unrestricted file fixes Sz instead.

    `permutations` is the symmetry of the two-electron integrals, 8 or 4, for a file that leaves it in doubt.
    """
    if permutations not in (None, 4, 8):
        raise InputError(f"permutations must be 4 or 8, not {permutations!r}")
    text = read_text(path)
    try:
        return _system(parse_namelist(text), permutations, Path(path).name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_fcidump(text: str) -> bool:
    return has_namelist(text)


def _system(header: Namelist, permutations: int | None, name: str) -> System:
    declared = _orbital_count(header)
    if header.flag("TREL") or header.flag("COMPLEX"):
        raise InputError("the integrals are relativistic or complex, and only real Hamiltonians are supported")
    records = parse_records(header.rest, header.rest_line)
    if declared > 64 and records.where.max() < declared / 2:
        raise InputError(f"line {header.lines['NORB']}: NORB is {declared}, but no index exceeds {records.where.max()}")
    if not len(records.with_indices(2).values):
        warnings.warn(f"{name} has no one-electron integrals: was it cut short?", stacklevel=3)
    size, (singles, doubles, dropped) = _sections(header, records, declared)
    electrons, excess = _electrons(header, size)

    blocks = [TwoElectron(part, size, same_spin=at != 1) for at, part in enumerate(doubles)]
    ones, one_spreads = zip(*(one_electron(part, size) for part in singles), strict=True)
    core, core_spread = constant(records)

    def build(add_partners: bool) -> Integrals:
        return Integrals(ones, tuple(block.matrix(add_partners) for block in blocks), core)

    charges = _charges(header, size, declared, blocks, build(False))
    differ = any(block.partners_differ for block in blocks)
    if permutations == 8 and differ:
        raise InputError("permutations is 8, but some (ij|kl) differs from (ji|kl)")
    undecided = permutations is None and charges is None and not differ
    if undecided and any(block.paired.any() for block in blocks) and any(block.omits_partners for block in blocks):
        raise InputError(
            "some (ij|kl) are listed together with (ji|kl) and others without, so the missing ones could be equal or "
            "zero: give permutations = 8 for real orbitals, or 4 for complex ones, to read_fcidump or in a problem file"
        )
    integrals, symmetries = build(permutations != 4 and not differ), []
    spreads = Integrals(one_spreads, tuple(block.matrix(True, block.spreads) for block in blocks), core_spread)
    integrals = integrals.charged(dropped + spreads.norms())
    if charges is not None:
        integrals = _conserving_lz(integrals, charges, blocks, permutations != 4 and not differ)
        symmetries.append(from_charges(charges, "lz"))
    integrals, point_group = _point_group(_labels(header, "ORBSYM", size, declared), integrals, electrons, name)
    return with_default_spin(integrals, electrons, excess, None, symmetries + point_group, name)


def _orbital_count(header: Namelist) -> int:
    count = header.integer("NORB")
    try:
        if count < 1:
            raise InputError(f"NORB must be at least 1, not {count}")
        require_room(count)
    except InputError as error:
        raise InputError(f"line {header.lines['NORB']}: {error}") from None
    return count


def _electrons(header: Namelist, size: int) -> tuple[int, int]:
    electrons = header.integer("NELEC")
    if not 0 <= electrons <= 2 * size:
        raise InputError(
            f"line {header.lines['NELEC']}: NELEC is {electrons}, but {size} orbitals hold 0 to {2 * size}"
        )
    excess = header.integer("MS2", electrons % 2)
    if excess == 0 and electrons % 2:
        warnings.warn(f"MS2 = 0 is impossible with NELEC = {electrons}, so MS2 = 1 is used", stacklevel=4)
        excess = 1
    if abs(excess) not in range(min(electrons, 2 * size - electrons), -1, -2):
        raise InputError(
            f"line {header.lines['MS2']}: MS2 = {excess} is impossible for {electrons} electrons in {size} orbitals"
        )
    return electrons, excess


def _sections(header: Namelist, records: Records, declared: int) -> tuple[int, _Sections]:
    """The number of spatial orbitals, and the records by spin."""
    flagged, beyond = header.flag("IUHF") or header.flag("UHF"), (records.where > declared).any(axis=1)
    if beyond.any():
        # Qiskit marks an unrestricted file only by numbering the spin-down orbitals after the spin-up ones.
        diagonal = set(records.with_indices(2).where[:, 0].tolist())
        if records.where.max() == 2 * declared and diagonal == set(range(1, 2 * declared + 1)):
            spin, orbital = np.divmod(records.where - 1, declared)
            if sections := _by_spin(records, orbital, spin):
                return declared, sections
        line, index = records.lines[beyond][0], records.where[beyond][0].max()
        raise InputError(f"line {line}: the index {index} is beyond NORB = {declared}")
    breaks = np.flatnonzero(~records.where.any(axis=1))
    if len(breaks) >= 5 or (flagged and len(breaks) == 4):
        ends = [0, *breaks[:5], len(records.values)]
        up, down, mixed, h_up, h_down = (records.take(slice(a, b)) for a, b in zip(ends[:5], ends[1:], strict=False))
        used = sum(len(part.with_indices(4).values) for part in (up, down, mixed))
        used += sum(len(part.with_indices(2).values) for part in (h_up, h_down))
        if used == np.count_nonzero(records.where[:, 1]):
            return declared, _Sections([h_up, h_down], [up, mixed, down])
    if not flagged:
        return declared, _Sections([records], [records])
    if declared % 2 == 0 and (sections := _by_spin(records, *np.divmod(records.where - 1, 2))):
        return declared // 2, sections
    raise InputError(
        "the file is marked unrestricted, but has neither five sections ended by 0 0 0 0 records "
        "nor spin orbitals that alternate between up and down"
    )


def _by_spin(records: Records, orbital: np.ndarray, spin: np.ndarray) -> _Sections | None:
    """Records over spin orbitals, split by spin. None if an integral flips a spin."""
    given = records.where > 0
    flips = (given[:, 1] & (spin[:, 0] != spin[:, 1])) | (given[:, 3] & (spin[:, 2] != spin[:, 3]))
    if (abs(records.values[flips]) > SYMMETRY_NOISE).any():
        return None
    where = np.where(given, orbital + 1, 0)
    down_first = given[:, 3] & (spin[:, 0] > spin[:, 2])
    spatial = records._replace(where=np.where(down_first[:, None], where[:, [2, 3, 0, 1]], where))
    singles = [spatial.take(~flips & (spin[:, 0] == kind)) for kind in (0, 1)]
    doubles = [spatial.take(~flips & given[:, 3] & (spin[:, 0] + spin[:, 2] == downs)) for downs in (0, 1, 2)]
    # A record stands for at most eight products of ladder operators, each of norm 1 and with the factor 1/2.
    return _Sections(singles, doubles, NeglectedTerms(constant=4 * float(abs(records.values[flips]).sum())))


def _labels(header: Namelist, key: str, size: int, declared: int) -> np.ndarray | None:
    labels = np.array(header.integers(key), dtype=np.int64)
    if len(labels) == declared:
        return labels[:: declared // size]
    if len(labels):
        warnings.warn(f"{key} has {len(labels)} labels for {declared} orbitals, and is not used", stacklevel=4)
    return None


def _charges(
    header: Namelist, size: int, declared: int, blocks: list[TwoElectron], listed: Integrals
) -> np.ndarray | None:
    """SYMLZ, if every listed integral or its partner conserves it."""
    charges = _labels(header, "SYMLZ", size, declared)
    if charges is None or not charges.any():
        return None
    broken = Integrals(listed.one, ()).conserving(charges, additive=True)[1] > SYMMETRY_NOISE
    for block in blocks:
        i, j, k, m = charges[block.where]
        broken |= bool((abs(block.values[abs(i - j) != abs(k - m)]) > SYMMETRY_NOISE).any())
    if broken:
        warnings.warn("the integrals break the labels in SYMLZ, which are not used", stacklevel=4)
    return None if broken else charges


def _conserving_lz(integrals: Integrals, charges: np.ndarray, blocks: list[TwoElectron], shared: bool) -> Integrals:
    """The integrals that conserve Lz, charged for the listed ones that do not.

    If `shared`, one value is given for (ij|kl) and (ji|kl), and belongs to whichever of them conserves Lz. Leaving
    out the other one then drops nothing.
    """
    cleaned = integrals.conserving(charges, additive=True)[0]
    if not shared:
        return cleaned
    strays = []
    for block in blocks:
        i, j, k, m = charges[block.where]
        strays.append(block.matrix(True, block.values * (abs(i - j) != abs(k - m))))
    one = tuple(old - new for old, new in zip(integrals.one, cleaned.one, strict=True))
    return replace(cleaned, neglect=integrals.neglect + Integrals(one, tuple(strays)).norms())


def _point_group(
    labels: np.ndarray | None, integrals: Integrals, electrons: int, name: str
) -> tuple[Integrals, list[Symmetry]]:
    if labels is None or len(set(labels.tolist())) == 1:
        return integrals, []
    # Molpro counts irreps from 1. PySCF counts from 0, and keeps the irrep in D2h as the last digit.
    for irreps in (labels - 1, labels % 10):
        if irreps.min() >= 0 and irreps.max() < 8:
            cleaned, violation = integrals.conserving(irreps)
            if violation <= SYMMETRY_NOISE and integrals.can_afford(cleaned, electrons):
                return cleaned, [from_irreps(irreps)]
    warnings.warn(f"the integrals of {name} break the labels in ORBSYM, so no point group is used", stacklevel=4)
    return integrals, []
