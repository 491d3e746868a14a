"""Writing an FCIDUMP in Molpro's dialect."""

from __future__ import annotations

import gzip

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, UP, expand
from rdmcvx.errors import InputError, warn
from rdmcvx.formats.files import PathLike, replacing
from rdmcvx.linalg import largest
from rdmcvx.symmetry import is_diagonal, symmetry_data
from rdmcvx.systems import (
    NOTICEABLE_CHARGE,
    SPIN_PAIRS,
    Integrals,
    NeglectedTerms,
    System,
    SystemData,
    data_of,
    norm_limit,
    quadruples,
    reversed_pairs,
    spin_block,
    two_electron_norm,
)
from rdmcvx.tolerances import NOISE

_GENERATORS_OF_D2H = 3
# A value and its four orbital numbers.
_Entry = tuple[complex, int, int, int, int]


def write_fcidump(system: System, path: PathLike) -> None:
    """Write a system as an FCIDUMP in Molpro's dialect. An existing file is replaced only by a complete one.

    The format cannot record terms that were dropped from the Hamiltonian, so a warning names any that matter.

    Args:
        system: The system. If its Hamiltonian depends on the spin, the file is unrestricted. If it is complex, each
            value is written as (real, imaginary).
        path: The file, which is gzipped if its name ends in .gz.

    Raises:
        InputError: If the system is spinless or does not conserve $S_z$, or the file cannot be written.
    """
    data = data_of(system)
    data.require_finite("an FCIDUMP", "export its model to a .dat-s file, or give the lattice a finite shape")
    integrals = _integrals(data)
    error = data.energy_error + _unwritten(data, integrals).limit(data.electrons)
    if error > NOTICEABLE_CHARGE:
        warn(
            f"the energies of {path} may be off by {error:.1e}: small terms that break a symmetry were dropped, and an "
            "FCIDUMP cannot record that"
        )
    content = "\n".join([*_header(data, integrals.restricted), *_body(integrals), ""]).encode()
    with replacing(path) as partial:
        partial.write_bytes(gzip.compress(content) if partial.suffix == ".gz" else content)


def _integrals(system: SystemData) -> Integrals:
    """The integrals that the system was made from, or else those of its operator."""
    if isinstance(system.origin, Integrals):
        return system.origin
    if not system.conserves_sz:
        raise InputError("an FCIDUMP cannot hold a spinless Hamiltonian, or one that flips spins")
    hamiltonian = system.expansion
    up, down = (sp.csr_array(hamiltonian.part(1)[spin::2, spin::2]) for spin in (UP, DOWN))
    up_down = spin_block(hamiltonian, UP, DOWN)
    if system.conserves_spin:
        return Integrals((up,), (up_down,), hamiltonian.constant)
    up_up, down_down = (spin_block(hamiltonian, spin, spin) / 2 for spin in (UP, DOWN))
    return Integrals((up, down), (up_up, up_down, down_down), hamiltonian.constant)


def _unwritten(system: SystemData, integrals: Integrals) -> NeglectedTerms:
    """What the file lacks: differences between nearly equal partners, and spin dependence too small to be noticed."""
    orbitals = integrals.orbitals
    eightfold = [v for v in integrals.two_electron if _is_eightfold(v, orbitals) and not integrals.is_complex]
    differences = [two_electron_norm(v - _partners(v, orbitals), orbitals) for v in eightfold]
    lost = NeglectedTerms(two_body=max(differences, default=0.0))
    if integrals is system.origin:
        return lost
    written = expand(integrals.operator(), system.space)
    one_body, two_body = (norm_limit(written.part(rank) - system.expansion.part(rank)) for rank in (1, 2))
    return lost + NeglectedTerms(one_body=one_body, two_body=two_body)


def _partners(matrix: sp.csr_array, orbitals: int) -> sp.csr_array:
    """(ji|kl) in the place of (ij|kl)."""
    return matrix[reversed_pairs(orbitals)]


def _is_eightfold(matrix: sp.csr_array, orbitals: int) -> bool:
    """Whether (ij|kl) and (ji|kl) differ only by rounding, so that they are written once."""
    return largest(matrix - _partners(matrix, orbitals)) <= NOISE * largest(matrix)


def _header(system: SystemData, restricted: bool) -> list[str]:
    sz = system.sz if isinstance(system.spin, str) else system.spin
    twice_sz = 2 * sz if sz else system.electrons % 2
    flips = _sign_flips(system)
    irreps = np.zeros(system.space.orbitals, dtype=int)
    for bit, is_flipped in enumerate(flips):
        irreps[is_flipped] += 1 << bit
    labels = "".join(f"{irrep + 1}," for irrep in irreps)
    isym = _state_irrep(system, flips) + 1
    return [
        f" &FCI NORB={system.space.orbitals},NELEC={system.electrons:.0f},MS2={twice_sz:.0f},",
        f"  ORBSYM={labels}",
        f"  ISYM={isym}," if restricted else f"  ISYM={isym}, IUHF=1,",
        " &END",
    ]


def _sign_flips(system: SystemData) -> list[np.ndarray]:
    """The orbitals that each of the first diagonal symmetries negates. Each gives one bit of an irrep's number."""
    flips = []
    for symmetry in map(symmetry_data, system.symmetries):
        if symmetry.kind == "finite":
            flips += [matrix.diagonal() < 0 for matrix in symmetry.matrices if is_diagonal(matrix)]
    return flips[:_GENERATORS_OF_D2H]


def _state_irrep(system: SystemData, flips: list[np.ndarray]) -> int:
    """The number, from 0, that the system's irrep has among the labels that `flips` give."""
    if system.irrep is None or system.point_group is None:
        return 0
    operations = system.point_group.operations(system.space.orbitals)
    negated_by_odd = [matrix.diagonal() < 0 for n, matrix in enumerate(operations) if system.irrep.is_odd_under(n)]
    number = 0
    for bit, is_flipped in enumerate(flips):
        if any(np.array_equal(is_flipped, negated) for negated in negated_by_odd):
            number += 1 << bit
    if number == 0 or system.irrep.axial_momentum is not None:
        reason = "no ISYM holds an angular momentum" if number else "ISYM = 1 is not imposed on reading"
        warn(f"an FCIDUMP cannot record all of the irrep {system.irrep.name}: {reason}")
    return number


def _body(integrals: Integrals) -> list[str]:
    record = _complex_record if integrals.is_complex else _record
    one_electron = [_one_electron_records(h) for h in integrals.one_electron]
    two_electron = [
        _two_electron_records(v, integrals, same_spin=first == second)
        for v, (first, second) in zip(integrals.two_electron, SPIN_PAIRS, strict=False)
    ]
    if integrals.restricted:
        listed = [*two_electron[0], *one_electron[0]]
    else:
        up_up, up_down, down_down = two_electron
        sections = [up_up, down_down, up_down, *one_electron]
        listed = [entry for section in sections for entry in [*section, (0.0, 0, 0, 0, 0)]]
    return [record(*entry) for entry in [*listed, (integrals.constant, 0, 0, 0, 0)]]


def _one_electron_records(matrix: sp.csr_array) -> list[_Entry]:
    lower = sp.coo_array(sp.tril(matrix))
    return [(value, i + 1, j + 1, 0, 0) for value, i, j in zip(lower.data, lower.row, lower.col, strict=True)]


def _two_electron_records(matrix: sp.csr_array, integrals: Integrals, same_spin: bool) -> list[_Entry]:
    """One integral of each eight. Without that symmetry, one of each four, with zeros that stop a reader guessing."""
    orbitals = integrals.orbitals
    i, j, k, m, _ = quadruples(sp.csr_array(abs(matrix) + abs(_partners(matrix, orbitals))), orbitals)
    rows = i * orbitals + j
    columns = k * orbitals + m
    keep = (i >= j) & (k >= m)
    if integrals.is_complex or not _is_eightfold(matrix, orbitals):
        keep |= (i > j) & (k < m)
    if same_spin:  # the two electrons can be exchanged
        keep &= rows >= np.maximum(k, m) * orbitals + np.minimum(k, m)
    if not keep.any():
        return []
    return list(zip(matrix[rows[keep], columns[keep]], *(index[keep] + 1 for index in (i, j, k, m)), strict=True))


def _record(value: complex, i: int, j: int, k: int, m: int) -> str:
    return f"{value.real:24.16e} {i:4d} {j:4d} {k:4d} {m:4d}"


def _complex_record(value: complex, i: int, j: int, k: int, m: int) -> str:
    return f" ({value.real:.16e},{value.imag:.16e}) {i:4d} {j:4d} {k:4d} {m:4d}"
