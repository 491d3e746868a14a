"""Writing FCIDUMP files."""

from __future__ import annotations

import gzip
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, UP
from rdmcvx.algebra.expansion import expand
from rdmcvx.errors import InputError
from rdmcvx.formats.files import PathLike, replacing
from rdmcvx.linalg import largest
from rdmcvx.symmetry import is_diagonal, symmetry_data
from rdmcvx.systems import System, data_of
from rdmcvx.systems.integrals import Integrals, quadruples, spin_block
from rdmcvx.systems.neglect import NOTICEABLE_CHARGE, NeglectedTerms, norm_limit

# (ij|kl) and (ji|kl) that agree to this share of the largest integral differ only by rounding, and are written once.
_SAME = 1e-13


def write_fcidump(system: System, path: PathLike) -> None:
    """Write a system in Molpro's dialect, gzipped if the name ends in .gz. Its Hamiltonian must conserve Sz."""
    integrals = _integrals(system)
    if (
        error := data_of(system).energy_error + _unwritten(system, integrals).limit(system.electrons)
    ) > NOTICEABLE_CHARGE:
        warnings.warn(
            f"the energies of {path} may be off by {error:.1e}: small terms that break a symmetry were dropped, and an "
            "FCIDUMP cannot record that",
            stacklevel=2,
        )
    excess = 2 * system.spin if not isinstance(system.spin, str) else 2 * (system.sz or system.electrons % 2 / 2)
    lines = [
        f" &FCI NORB={system.orbitals},NELEC={system.electrons:.0f},MS2={excess:.0f},",
        f"  ORBSYM={''.join(f'{irrep + 1},' for irrep in _irreps(system))}",
        "  ISYM=1," + " IUHF=1," * (not integrals.restricted),
        " &END",
    ]
    separator = [] if integrals.restricted else [_record(0.0)]
    for at in [0] if integrals.restricted else [0, 2, 1]:
        lines += [*_two_electron(integrals.two[at], system.orbitals, same_spin=at != 1), *separator]
    for matrix in integrals.one:
        lower = sp.coo_array(sp.tril(matrix))
        lines += [*map(_record, lower.data, lower.row + 1, lower.col + 1), *separator]
    data = "\n".join([*lines, _record(integrals.constant), ""]).encode()
    with replacing(path) as partial:
        partial.write_bytes(gzip.compress(data) if partial.suffix == ".gz" else data)


def _integrals(system: System) -> Integrals:
    origin = data_of(system).origin
    if isinstance(origin, Integrals):
        return origin
    if not data_of(system).conserves_sz:
        raise InputError("an FCIDUMP cannot hold a spinless Hamiltonian, or one that flips spins")
    operator = data_of(system).expansion
    one = tuple(sp.csr_array(operator.part(1)[spin::2, spin::2]) for spin in (UP, DOWN))
    mixed = spin_block(operator, UP, DOWN)
    if data_of(system).conserves_spin:
        return Integrals(one[:1], (mixed,), operator.constant)
    up, down = (spin_block(operator, spin, spin) / 2 for spin in (UP, DOWN))
    return Integrals(one, (up, mixed, down), operator.constant)


def _unwritten(system: System, integrals: Integrals) -> NeglectedTerms:
    """What the file lacks: spin dependence too small to count as such, and differences between equal partners."""
    differences = [v - _partners(v, system.orbitals) for v in integrals.two if _is_eightfold(v, system.orbitals)]
    lost = Integrals((0 * integrals.one[0],), tuple(differences)).norms()
    if integrals is data_of(system).origin:
        return lost
    written = expand(integrals.operator(), data_of(system).space)
    one_body, two_body = (norm_limit(written.part(rank) - data_of(system).expansion.part(rank)) for rank in (1, 2))
    return lost + NeglectedTerms(one_body=one_body, two_body=two_body)


def _partners(matrix: sp.csr_array, size: int) -> sp.csr_array:
    """(ji|kl) in the place of (ij|kl)."""
    return matrix[np.arange(size**2).reshape(size, size).T.ravel()]


def _is_eightfold(matrix: sp.csr_array, size: int) -> bool:
    return largest(matrix - _partners(matrix, size)) <= _SAME * largest(matrix)


def _irreps(system: System) -> np.ndarray:
    finite = [
        matrix for data in map(symmetry_data, system.symmetries) if data.kind == "finite" for matrix in data.matrices
    ]
    flips = [matrix.diagonal() < 0 for matrix in finite if is_diagonal(matrix)][:3]
    return sum((flip * 2**bit for bit, flip in enumerate(flips)), start=np.zeros(system.orbitals, dtype=int))


def _two_electron(matrix: sp.csr_array, size: int, same_spin: bool) -> Iterator[str]:
    """One integral of each eight. Without that symmetry, one of each four, with zeros that stop a reader guessing."""
    partners = _partners(matrix, size)
    i, j, k, m, _ = quadruples(sp.csr_array(abs(matrix) + abs(partners)), size)
    rows, columns = i * size + j, k * size + m
    keep = (i >= j) & (k >= m) & ((rows >= columns) | (not same_spin))
    if not _is_eightfold(matrix, size):
        keep |= (i > j) & (k < m) & ((rows >= m * size + k) | (not same_spin))
    if keep.any():
        yield from map(_record, matrix[rows[keep], columns[keep]], *(index[keep] + 1 for index in (i, j, k, m)))


def _record(value: float, i: int = 0, j: int = 0, k: int = 0, m: int = 0) -> str:
    return f"{value:24.16e} {i:4d} {j:4d} {k:4d} {m:4d}"
