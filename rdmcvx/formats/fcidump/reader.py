"""Reading an FCIDUMP, step by step."""

from __future__ import annotations

import logging
from pathlib import Path

import numpy as np

from rdmcvx.errors import InputError, warn
from rdmcvx.formats.fcidump.completion import ListedIntegrals
from rdmcvx.formats.fcidump.labels import (
    conserving_lz,
    has_k_points,
    lz_labels,
    with_k_points,
    with_point_group,
    with_state_irrep,
)
from rdmcvx.formats.fcidump.mrcc import has_mrcc_header, parse_mrcc_header
from rdmcvx.formats.fcidump.namelist import Namelist, has_namelist, parse_namelist
from rdmcvx.formats.fcidump.records import Records, parse_records
from rdmcvx.formats.fcidump.spin_layouts import RecordsBySpin, split_by_spin
from rdmcvx.symmetry import from_charges
from rdmcvx.systems import LZ_SYMMETRY, System, integral_system, require_hamiltonian_memory, seeking_symmetry
from rdmcvx.text_files import PathLike, read_text

_log = logging.getLogger(__name__)

# Above this NORB, a file that uses under half of its orbitals has a damaged header. A small model may just be sparse.
_MOST_ORBITALS_ON_TRUST = 64


def read_fcidump(path: PathLike, *, permutations: int | None = None) -> System:
    """Read a system from an FCIDUMP or MRCC's fort.55, restricted or unrestricted, real or complex. It may be gzipped.

    Args:
        path: The file.
        permutations: The symmetry of the two-electron integrals, for a file that leaves it in doubt: 8 for real
            orbitals, or 4 for complex ones.

    Returns:
        The system. Its default spin is MS2 / 2; an unrestricted file fixes $S_z$ instead. It has the symmetries
        "point-group" and "lz" if the integrals obey the labels in ORBSYM and SYMLZ. A complex file whose
        ORBSYM holds k-points has "translation". An ISYM above 1 is its default irrep.

    Raises:
        InputError: If the file cannot be read, is broken or contradicts itself.

    Example:
        >>> import pathlib, tempfile
        >>> import rdmcvx as rc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "FCIDUMP")
        ...     rc.write_fcidump(rc.hubbard(4, electrons=3, U=8), path)
        ...     system = rc.read_fcidump(path)
        >>> system, system.spin
        (FCIDUMP: 3 electrons in 4 orbitals, 0.5)
    """
    if permutations not in (None, 4, 8):
        raise InputError(f"permutations must be 4 or 8, not {permutations!r}")
    _log.info("reading integrals from %s", path)
    text = read_text(path)
    try:
        header = parse_mrcc_header(text) if has_mrcc_header(text) else parse_namelist(text)
        return _system(header, permutations, Path(path).name)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_fcidump(text: str) -> bool:
    """Whether a text begins as an FCIDUMP does."""
    return has_namelist(text) or has_mrcc_header(text)


def _system(header: Namelist, permutations: int | None, name: str) -> System:
    norb = _checked_norb(header)
    records = _checked_records(header, norb, name)
    by_spin = split_by_spin(header, records, norb)
    _warn_if_spins_do_not_interact(by_spin, name)
    electrons = _checked_nelec(header, by_spin.orbitals)
    twice_sz = _checked_ms2(header, electrons, by_spin.orbitals)
    listed = ListedIntegrals(by_spin, records.constants())

    lz = lz_labels(header, listed)
    if permutations is None and has_k_points(header) and any(np.iscomplexobj(v.values) for v in listed.two_electron):
        permutations = 4
    add_partners = _omitted_partners_are_equal(listed, permutations, has_lz=lz is not None)
    integrals = listed.completed(add_partners)
    symmetries = []
    if lz is not None:
        integrals = conserving_lz(integrals, lz, listed, add_partners)
        symmetries.append(from_charges(lz, LZ_SYMMETRY))
    integrals, of_labels = with_k_points(header, integrals, electrons) if integrals.is_complex else (integrals, [])
    point_group = None
    if not of_labels:
        integrals, of_labels, point_group = with_point_group(header, integrals, electrons, name)
    system = integral_system(integrals, electrons, twice_sz, None, symmetries + of_labels, name)
    return with_state_irrep(header, seeking_symmetry(system), point_group)


def _checked_norb(header: Namelist) -> int:
    norb = header.integer("NORB")
    if norb < 1:
        raise header.error("NORB", f"NORB must be at least 1, not {norb}")
    try:
        require_hamiltonian_memory(norb)
    except InputError as error:
        raise header.error("NORB", str(error)) from None
    return norb


def _checked_records(header: Namelist, norb: int, name: str) -> Records:
    if header.flag("TREL"):
        raise InputError(
            "the integrals are relativistic, over complex spinors, and that layout is not read: write them as a "
            "spinless System"
        )
    records = parse_records(header.rest, header.rest_line)
    highest = records.indices.max()
    if norb > _MOST_ORBITALS_ON_TRUST and highest < norb / 2:
        raise header.error("NORB", f"NORB is {norb}, but no index exceeds {highest}")
    if not len(records.one_electron().values):
        warn(f"{name} has no one-electron integrals: was it cut short?")
    return records


def _warn_if_spins_do_not_interact(by_spin: RecordsBySpin, name: str) -> None:
    if len(by_spin.two_electron) == 1:
        return
    up_up, up_down, down_down = (records.values.any() for records in by_spin.two_electron)
    if (up_up or down_down) and not up_down:
        warn(
            f"{name} is unrestricted but has no up-down integrals, so electrons of opposite spin do not interact. "
            "If they should, list (ij|kl) with i and j spin up and k and l spin down, or write a restricted file"
        )


def _checked_nelec(header: Namelist, orbitals: int) -> int:
    electrons = header.integer("NELEC")
    if not 0 <= electrons <= 2 * orbitals:
        raise header.error("NELEC", f"NELEC is {electrons}, but {orbitals} orbitals hold 0 to {2 * orbitals}")
    return electrons


def _checked_ms2(header: Namelist, electrons: int, orbitals: int) -> int:
    twice_sz = header.integer("MS2", default=electrons % 2)
    if twice_sz == 0 and electrons % 2:
        warn(f"MS2 = 0 is impossible with NELEC = {electrons}, so MS2 = 1 is used")
        twice_sz = 1
    most_unpaired = min(electrons, 2 * orbitals - electrons)
    if abs(twice_sz) not in range(most_unpaired, -1, -2):
        raise header.error("MS2", f"MS2 = {twice_sz} is impossible for {electrons} electrons in {orbitals} orbitals")
    return twice_sz


def _omitted_partners_are_equal(listed: ListedIntegrals, permutations: int | None, has_lz: bool) -> bool:
    """Whether a (ji|kl) that the file leaves out equals (ij|kl), as for real orbitals. Otherwise it is zero."""
    blocks = listed.two_electron
    is_complex = any(np.iscomplexobj(block.values) for block in blocks)
    if any(block.partners_differ for block in blocks):
        if permutations == 8:
            raise InputError("permutations is 8, but some (ij|kl) differs from (ji|kl)")
        return False
    if permutations == 8 and is_complex:
        raise InputError("permutations is 8, but some (ij|kl) is complex")
    if permutations is not None:
        return permutations == 8
    cause = ""
    if is_complex or any(map(np.iscomplexobj, listed.one_electron)):
        cause = "the integrals are complex, and some (ij|kl) are listed without (ji|kl)"
    elif any(block.lists_partners for block in blocks):
        cause = "some (ij|kl) are listed together with (ji|kl) and others without"
    # With Lz, a value belongs to whichever of the two conserves it.
    if cause and any(block.omits_partners for block in blocks) and not has_lz:
        raise InputError(
            f"{cause}, so the missing ones could be equal or zero: give permutations = 8 for real orbitals, or 4 for "
            "complex ones, to read_fcidump, in a problem file or as the flag --permutations"
        )
    return not is_complex
