"""Writing FCIDUMP files."""

from __future__ import annotations

import gzip
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import DOWN, UP
from rdmcvx.errors import InputError
from rdmcvx.formats.files import PathLike, replacing
from rdmcvx.linalg import largest
from rdmcvx.symmetry.finite import is_diagonal
from rdmcvx.systems import System
from rdmcvx.systems.integrals import Integrals, quadruples, spin_block


def write_fcidump(system: System, path: PathLike) -> None:
    """Write a system in Molpro's dialect, gzipped if the name ends in .gz. Its Hamiltonian must conserve Sz."""
    integrals = _integrals(system)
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
    if isinstance(system._origin, Integrals):
        return system._origin
    if not system._conserves_sz:
        raise InputError("an FCIDUMP cannot hold a spinless Hamiltonian, or one that flips spins")
    operator = system._expansion
    one = tuple(sp.csr_array(operator.part(1)[spin::2, spin::2]) for spin in (UP, DOWN))
    mixed = spin_block(operator, UP, DOWN)
    if system._conserves_spin:
        return Integrals(one[:1], (mixed,), operator.constant)
    up, down = (spin_block(operator, spin, spin) / 2 for spin in (UP, DOWN))
    return Integrals(one, (up, mixed, down), operator.constant)


def _irreps(system: System) -> np.ndarray:
    finite = [matrix for symmetry in system.symmetries if symmetry._kind == "finite" for matrix in symmetry._matrices]
    flips = [matrix.diagonal() < 0 for matrix in finite if is_diagonal(matrix)][:3]
    return sum((flip * 2**bit for bit, flip in enumerate(flips)), start=np.zeros(system.orbitals, dtype=int))


def _two_electron(matrix: sp.csr_array, size: int, same_spin: bool) -> Iterator[str]:
    """One integral of each eight. Without that symmetry, one of each four, with zeros that stop a reader guessing."""
    partners = matrix[np.arange(size**2).reshape(size, size).T.ravel()]
    eightfold = largest(matrix - partners) <= 1e-13 * largest(matrix)
    i, j, k, m, _ = quadruples(sp.csr_array(abs(matrix) + abs(partners)), size)
    rows, columns = i * size + j, k * size + m
    keep = (i >= j) & (k >= m) & ((rows >= columns) | (not same_spin))
    if not eightfold:
        keep |= (i > j) & (k < m) & ((rows >= m * size + k) | (not same_spin))
    if keep.any():
        yield from map(_record, matrix[rows[keep], columns[keep]], *(index[keep] + 1 for index in (i, j, k, m)))


def _record(value: float, i: int = 0, j: int = 0, k: int = 0, m: int = 0) -> str:
    return f"{value:24.16e} {i:4d} {j:4d} {k:4d} {m:4d}"
