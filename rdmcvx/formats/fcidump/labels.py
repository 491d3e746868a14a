"""The labels of the orbitals, SYMLZ and ORBSYM. They give a symmetry only if the integrals obey them.

ISYM is the label of the state.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rdmcvx.errors import InputError, warn
from rdmcvx.formats.fcidump.completion import ListedIntegrals, ListedTwoElectron
from rdmcvx.formats.fcidump.namelist import Namelist
from rdmcvx.symmetry import Symmetry, from_irreps
from rdmcvx.symmetry.finite import LARGEST_ORDER
from rdmcvx.systems import (
    FORBIDDEN_INTEGRAL_NOISE,
    IRREPS_OF_D2H,
    Integrals,
    PointGroup,
    System,
    data_of,
    has_states,
    in_d2h,
    system_from,
    with_irreps,
)

# Labels are held as 64-bit integers.
_LABEL_BITS = 63


def lz_labels(header: Namelist, listed: ListedIntegrals) -> np.ndarray | None:
    """Each orbital's Lz from SYMLZ, if every listed integral or its partner conserves it."""
    lz = _orbital_labels(header, "SYMLZ", listed.orbitals)
    if lz is None or not lz.any():
        return None
    forbidden = [Integrals(listed.one_electron, ()).conserving_sum(lz).largest_change]
    forbidden += [abs(_breaking_lz(block, lz)).max(initial=0.0) for block in listed.two_electron]
    if max(forbidden) > FORBIDDEN_INTEGRAL_NOISE:
        warn("the integrals break the labels in SYMLZ, which are not used")
        return None
    return lz


def conserving_lz(integrals: Integrals, lz: np.ndarray, listed: ListedIntegrals, added_partners: bool) -> Integrals:
    """The integrals that conserve Lz, charged for the listed ones that do not.

    If partners were added, one value was given for (ij|kl) and (ji|kl), and belongs to whichever of them conserves Lz.
    Leaving out the other one then drops nothing.
    """
    cleaned = integrals.conserving_sum(lz).integrals
    if not added_partners:
        return cleaned
    dropped = Integrals(
        tuple(old - new for old, new in zip(integrals.one_electron, cleaned.one_electron, strict=True)),
        tuple(block.completed(_breaking_lz(block, lz), add_partners=True) for block in listed.two_electron),
    )
    return replace(cleaned, neglected=integrals.neglected + dropped.norms())


def with_point_group(
    header: Namelist, integrals: Integrals, electrons: int, name: str
) -> tuple[Integrals, list[Symmetry], PointGroup | None]:
    """The integrals without the noise that ORBSYM forbids, its symmetry, and its irreps. `name` is the file's."""
    labels = _orbital_labels(header, "ORBSYM", integrals.orbitals)
    if labels is None or (labels == labels[0]).all():
        return integrals, [], None
    # Molpro counts irreps from 1. PySCF counts from 0.
    for first_number, irreps in ((1, labels - 1), (0, in_d2h(labels))):
        if irreps.min() < 0 or irreps.max() >= IRREPS_OF_D2H:
            continue
        cleaned, forbidden = integrals.conserving_irreps(irreps)
        if forbidden <= FORBIDDEN_INTEGRAL_NOISE and integrals.can_afford(cleaned, electrons):
            return cleaned, [from_irreps(irreps)], PointGroup.from_labels(irreps, first_number=first_number)
    warn(f"the integrals of {name} break the labels in ORBSYM, so no point group is used")
    return integrals, [], None


def has_k_points(header: Namelist) -> bool:
    """Whether the header has a mesh of k-points, whose orbitals are complex."""
    try:
        return max(header.integers("NPROP"), default=1) > 1
    except InputError:
        return False


def with_k_points(header: Namelist, integrals: Integrals, electrons: int) -> tuple[Integrals, list[Symmetry]]:
    """The translations of a crystal, if ORBSYM holds k-points that the integrals conserve, and those without noise.

    NPROP is then the mesh, and each label has PROPBITLEN bits for the k of each axis.
    """
    try:
        mesh = header.integers("NPROP")
        bits = header.integer("PROPBITLEN", default=0)
        labels = np.array(header.integers("ORBSYM"), dtype=np.int64)
    except InputError:  # Without that form they are no k-points, and ORBSYM is read as irreps.
        return integrals, []
    if len(labels) != header.integer("NORB") or not 0 < bits * len(mesh) < _LABEL_BITS:
        return integrals, []
    cleaned = integrals
    steps = []
    for axis, cells in enumerate(mesh):
        momenta = (labels[:: len(labels) // integrals.orbitals] >> (bits * axis)) % (1 << bits)
        if not momenta.max() < cells <= LARGEST_ORDER:
            return integrals, []
        if np.ptp(momenta):
            cleaned, forbidden = cleaned.conserving_momentum(momenta, cells)
            if forbidden > FORBIDDEN_INTEGRAL_NOISE or not integrals.can_afford(cleaned, electrons):
                return integrals, []
            steps.append(np.diag(np.repeat(np.exp(2j * np.pi * momenta / cells), 2)))
    return cleaned, [Symmetry.on_spin_orbitals(steps, "translation")] if steps else []


def with_state_irrep(header: Namelist, system: System, point_group: PointGroup | None) -> System:
    """The system with its point group, and with ISYM, in the numbering of ORBSYM, as its default irrep.

    Many programs write 0 or 1 whatever the state, so those say nothing.
    """
    system = with_irreps(system, point_group)
    try:
        number = header.integer("ISYM", default=1)
        if number in (0, 1):
            return system
        if point_group is None:
            raise InputError("ORBSYM gives no point group")
        irrep = point_group.irrep(number)
        if not has_states(data_of(system), system.spin, irrep):
            raise InputError(f"no state of these electrons and orbitals has the irrep {number} with that MS2")
    except InputError as error:
        warn(f"ISYM in {system.name} is not imposed: {error}")
        return system
    # A file that names the irrep describes one state, so its MS2 is a choice too.
    return system_from(replace(data_of(system), irrep=irrep, spin_is_default=False))


def _orbital_labels(header: Namelist, key: str, orbitals: int) -> np.ndarray | None:
    """One label for each spatial orbital. If NORB counts spin orbitals, those of spin up are taken."""
    labels = np.array(header.integers(key), dtype=np.int64)
    norb = header.integer("NORB")
    if len(labels) == norb:
        return labels[:: norb // orbitals]
    if len(labels):
        warn(f"{key} has {len(labels)} labels for {norb} orbitals, and is not used")
    return None


def _breaking_lz(listed: ListedTwoElectron, lz: np.ndarray) -> np.ndarray:
    """The listed values, with 0 wherever the integral or its partner conserves Lz."""
    i, j, k, m = lz[listed.indices]
    return np.where(abs(i - j) != abs(k - m), listed.values, 0.0)
