"""Hamiltonians from one- and two-electron integrals."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.linalg import largest
from rdmcvx.symmetry import Symmetry, from_irreps
from rdmcvx.systems.arrays import ASYMMETRY, real_array, require_room, symmetric_matrix
from rdmcvx.systems.integrals import SYMMETRY_NOISE, Integrals, pair_matrix, quadruples
from rdmcvx.systems.neglect import NeglectedTerms, norm_limit
from rdmcvx.systems.system import System, data_of, system_from, with_origin


def from_integrals(
    h1: Any,
    eri: Any,
    electrons: int | tuple[int, int],
    *,
    constant: float = 0,
    spin: float | str | None = None,
    orbsym: Sequence[int] | None = None,
) -> System:
    """H = constant + sum h1[i, j] a+_is a_js + 1/2 sum (ij|kl) a+_is a+_kt a_lt a_js, in orthonormal orbitals.

    `eri[i, j, k, l]` is (ij|kl) in chemists' notation, full or packed as by PySCF. Only (ij|kl) = (kl|ij) = (ji|lk) is
    required. Unrestricted integrals are `h1 = (up, down)` and `eri = (up-up, up-down, down-down)`. `electrons` is a
    count, or the counts (up, down). `spin` defaults to the lowest that these allow; with unrestricted integrals it is
    free, and Sz is fixed. `orbsym` has PySCF's irrep numbers.
    """
    integrals = as_integrals(h1, eri, constant)
    if isinstance(electrons, tuple | list) and len(electrons) == 2:
        up, down = (whole_number("the number of electrons", count) for count in electrons)
    else:
        down = whole_number("the number of electrons", electrons) // 2
        up = whole_number("the number of electrons", electrons) - down
    symmetries = []
    if orbsym is not None:
        labels = real_array("orbsym", orbsym)
        if labels.shape != (integrals.orbitals,) or (labels % 1).any() or labels.min() < 0:
            raise InputError(f"orbsym must list one irrep number from 0 for each of the {integrals.orbitals} orbitals")
        # PySCF numbers the irreps of atoms and linear molecules so that the last digit is the irrep in D2h.
        irreps = labels.astype(int) % 10
        cleaned, violation = integrals.conserving(irreps)
        if violation > SYMMETRY_NOISE:
            raise InputError(
                f"the integrals break the symmetry labels in orbsym: a forbidden one is {violation:.3g}. "
                "The labels must be PySCF's, with 0 for the totally symmetric irrep"
            )
        if integrals.can_afford(cleaned, up + down):
            integrals = cleaned
            symmetries.append(from_irreps(irreps))
        else:
            warnings.warn(
                f"integrals of up to {violation:.1e} break the labels in orbsym. They are kept, so no point group is "
                "used: set them to zero if they are noise",
                stacklevel=2,
            )
    system = with_default_spin(integrals, up + down, up - down, spin, symmetries, "integrals")
    if not integrals.restricted and isinstance(electrons, tuple | list):
        system = system_from(replace(data_of(system), spin_is_default=False))
    return system


def with_default_spin(
    integrals: Integrals,
    electrons: int,
    excess: int,
    spin: float | str | None,
    symmetries: Iterable[Symmetry],
    name: str,
) -> System:
    """The system with `excess` more electrons up than down, which sets the total spin, or Sz if unrestricted.

    The least excess is what every program assumes when it is told nothing, so it does not count as a choice.
    """
    higher_exists = abs(excess) < min(electrons, 2 * integrals.orbitals - electrons)
    is_default = abs(excess) <= 1 and higher_exists and (spin is None or (spin == "free" and not integrals.restricted))
    if spin is None:
        spin = abs(excess) / 2 if integrals.restricted else "free"
    sz = None if integrals.restricted else excess / 2
    require_room(integrals.orbitals, sum(v.nnz for v in integrals.two))
    system = System(
        integrals.operator(), integrals.orbitals, electrons, spin=spin, sz=sz, symmetries=symmetries, name=name
    )
    system = with_origin(system, integrals, integrals.neglect)
    return system_from(replace(data_of(system), spin_is_default=is_default))


def as_integrals(h1: Any, eri: Any, constant: float = 0) -> Integrals:
    """Checked integrals from arrays in any of the forms of `from_integrals`."""
    one = real_array("h1", h1)
    if one.ndim == 3 and len(one) == 2:
        singles = [symmetric_matrix("h1", h) for h in one]
        separate = (isinstance(eri, tuple | list) or np.ndim(eri) in (3, 5)) and len(eri) == 3
        blocks = zip(eri if separate else [eri] * 3, (True, False, True), strict=True)
    else:
        singles, blocks = [symmetric_matrix("h1", one)], zip([eri], [True], strict=True)
    matrices, one_body_changes = zip(*singles, strict=True)
    size = len(matrices[0])
    doubles = [_checked_pairs(_unpacked(block, size), size, same_spin) for block, same_spin in blocks]
    two, two_body_changes = zip(*doubles, strict=True)
    neglect = NeglectedTerms(one_body=max(one_body_changes), two_body=max(two_body_changes))
    return Integrals(tuple(map(sp.csr_array, matrices)), two, finite_number("constant", constant), neglect)


def _unpacked(eri: Any, size: int) -> sp.csr_array:
    array, pairs = real_array("eri", eri), size * (size + 1) // 2
    if array.shape in ((size,) * 4, (size**2,) * 2, (size**4,)):
        require_room(size, int(np.count_nonzero(array)))
        return sp.csr_array(array.reshape(size**2, size**2))
    if array.shape == (pairs * (pairs + 1) // 2,):
        array = array[_triangle(pairs)]
    if array.shape not in ((pairs, pairs), (pairs**2,)):
        raise InputError(
            f"eri has shape {array.shape}, but h1 has {size} orbitals: it must be {(size,) * 4}, "
            f"or packed as {(pairs, pairs)} or {(pairs * (pairs + 1) // 2,)}"
        )
    require_room(size, 4 * int(np.count_nonzero(array)))
    packed = _triangle(size).ravel()
    return sp.csr_array(array.reshape(pairs, pairs))[packed][:, packed]


def _triangle(size: int) -> np.ndarray:
    """The place of each entry of a symmetric matrix in its packed lower triangle."""
    high, low = np.maximum.outer(np.arange(size), np.arange(size)), np.minimum.outer(np.arange(size), np.arange(size))
    return high * (high + 1) // 2 + low


def _checked_pairs(v: sp.csr_array, size: int, same_spin: bool) -> tuple[sp.csr_array, float]:
    """The Hermitian part of v, and a limit on the norm of the rest for one pair of electrons."""

    def mean_with(v: sp.csr_array, image: sp.sparray, fault: str) -> sp.csr_array:
        if (difference := largest(v - image)) > ASYMMETRY * largest(v):
            raise InputError(f"eri {fault} by {difference:.3g}")
        return sp.csr_array((v + image) / 2)

    swap = np.arange(size**2).reshape(size, size).T.ravel()
    hermitian = mean_with(v, v[swap][:, swap], "is not Hermitian: (ij|kl) and (ji|lk) differ")
    i, j, k, m, rest = quadruples(v - hermitian, size)
    if same_spin:  # both integrals multiply the same operator, so this mean changes nothing
        fault = "is not symmetric in the two electrons: (ij|kl) and (kl|ij) differ"
        hermitian = mean_with(hermitian, hermitian.T, fault)
    return hermitian, norm_limit(pair_matrix([i, k, j, m], rest, size))
