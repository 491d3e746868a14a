"""Systems from integrals: the arrays that users give, and the spin that such a system takes by default."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rdmcvx.errors import InputError, finite_number, warn, whole_number
from rdmcvx.linalg import largest
from rdmcvx.symmetry import Symmetry, from_irreps
from rdmcvx.systems.arrays import INPUT_ROUNDING, hermitian_matrix, number_array, real_array, require_hamiltonian_memory
from rdmcvx.systems.data import Spin
from rdmcvx.systems.integrals import (
    FORBIDDEN_INTEGRAL_NOISE,
    SPIN_PAIRS,
    Integrals,
    reversed_pairs,
    two_electron_norm,
)
from rdmcvx.systems.irreps import PointGroup, in_d2h
from rdmcvx.systems.neglect import NeglectedTerms
from rdmcvx.systems.system import System, data_of, seeking_symmetry, system_from, with_irreps, with_origin


def from_integrals(
    h1: ArrayLike,
    eri: ArrayLike,
    electrons: int | tuple[int, int],
    *,
    constant: float = 0,
    spin: float | str | None = None,
    orbsym: Sequence[int] | None = None,
) -> System:
    r"""A system from its one- and two-electron integrals in orthonormal orbitals.

    $$ H = E_0 + \sum_{ijs} h_{ij} a^\dagger_{is} a_{js}
         + \frac12 \sum_{ijklst} (ij|kl) \, a^\dagger_{is} a^\dagger_{kt} a_{lt} a_{js} $$

    Args:
        h1: The Hermitian matrix $h$, or (up, down) for unrestricted integrals.
        eri: $(ij|kl)$ in chemists' notation as `eri[i, j, k, l]`, or packed as by PySCF. Only
            $(ij|kl) = (kl|ij) = (ji|lk)^*$ is required, and complex ones cannot be packed. With an unrestricted `h1` it
            may be (up-up, up-down, down-down).
        electrons: Their number, or the numbers (up, down).
        constant: $E_0$, such as the nuclear repulsion.
        spin: The total spin $S$, or "free". The default is the lowest that `electrons` allows. With unrestricted
            integrals it is free, and $S_z$ is fixed.
        orbsym: PySCF's irrep number for each orbital, with 0 for the totally symmetric irrep.

    Returns:
        The system, with the symmetry "point-group" if `orbsym` is given.

    Raises:
        InputError: If the arrays have the wrong shape or symmetry, or break the labels in `orbsym`.

    Example:
        >>> import numpy as np
        >>> import rdmcvx as rc
        >>> eri = np.zeros((2, 2, 2, 2))
        >>> eri[0, 0, 0, 0] = eri[1, 1, 1, 1] = 3
        >>> dimer = rc.from_integrals([[0, -1], [-1, 0]], eri, 2, spin=0)
        >>> round(rc.ground_state(dimer).energy, 6)
        -1.0
    """
    integrals = as_integrals(h1, eri, constant)
    up, down = _electrons_by_spin(electrons)
    symmetries: list[Symmetry] = []
    if orbsym is not None:
        integrals, symmetries = _with_point_group(integrals, orbsym, up + down)
    system = seeking_symmetry(integral_system(integrals, up + down, up - down, spin, symmetries, "integrals"))
    if symmetries:
        system = with_irreps(system, PointGroup.from_labels(in_d2h(np.asarray(orbsym, dtype=int))))
    if not integrals.restricted and isinstance(electrons, tuple | list):
        # The two counts are a choice of Sz, though not of the total spin.
        return system_from(replace(data_of(system), spin_is_default=False))
    return system


def integral_system(
    integrals: Integrals, electrons: int, twice_sz: int, spin: Spin | None, symmetries: Iterable[Symmetry], name: str
) -> System:
    """The system of checked integrals. Molecules, atoms and FCIDUMP files all end here.

    Args:
        integrals: The Hamiltonian.
        electrons: Their number.
        twice_sz: How many more are up than down. It fixes Sz if the integrals are unrestricted, and otherwise sets the
            default total spin.
        spin: The total spin that the user asked for, if any.
        symmetries: The symmetries that the integrals obey.
        name: What messages call the system.
    """
    require_hamiltonian_memory(integrals.orbitals, sum(v.nnz for v in integrals.two_electron))
    if integrals.restricted:
        spin_is_chosen = spin is not None
        spin = abs(twice_sz) / 2 if spin is None else spin
        sz = None
    else:
        spin_is_chosen = spin not in (None, "free")  # a free total spin still leaves Sz at its default
        spin = "free" if spin is None else spin
        sz = twice_sz / 2
    operator = integrals.operator()
    system = System(operator, integrals.orbitals, electrons, spin=spin, sz=sz, symmetries=symmetries, name=name)
    data = data_of(with_origin(system, integrals, integrals.neglected))
    # The least Sz is what every program assumes when it is told nothing, so it does not count as a choice.
    is_default = not spin_is_chosen and abs(twice_sz) <= 1 and abs(twice_sz) / 2 < data.highest_spin
    return system_from(replace(data, spin_is_default=is_default))


def as_integrals(h1: ArrayLike, eri: ArrayLike, constant: float = 0) -> Integrals:
    """Checked integrals from arrays in any of the forms of `from_integrals`."""
    given = number_array("h1", h1)
    unrestricted = given.ndim == 3 and len(given) == 2
    one_electron = [hermitian_matrix("h1", h) for h in (given if unrestricted else [given])]
    orbitals = len(one_electron[0].matrix)

    two_electron = []
    dropped_norms = []
    blocks = _spin_blocks(eri) if unrestricted else [eri]
    for block, (first, second) in zip(blocks, SPIN_PAIRS, strict=False):
        hermitian, dropped_norm = _symmetrised(_unpacked(block, orbitals), orbitals, same_spin=first == second)
        two_electron.append(hermitian)
        dropped_norms.append(dropped_norm)
    return Integrals(
        tuple(sp.csr_array(h.matrix) for h in one_electron),
        tuple(two_electron),
        finite_number("constant", constant),
        NeglectedTerms(one_body=max(h.dropped_norm for h in one_electron), two_body=max(dropped_norms)),
    )


def real_integrals(h1: ArrayLike, eri: ArrayLike, constant: float = 0) -> Integrals:
    """The same for PySCF's active spaces, whose orbital rotations and gradients are real."""
    integrals = as_integrals(h1, eri, constant)
    if integrals.is_complex:
        raise InputError("the integrals are complex, and CASSolver takes only real ones: use from_integrals and Model")
    return integrals


def _electrons_by_spin(electrons: object) -> tuple[int, int]:
    """The numbers up and down. A single number is split as evenly as it can be."""
    if isinstance(electrons, tuple | list) and len(electrons) == 2:
        up, down = (whole_number("the number of electrons", count) for count in electrons)
        return up, down
    total = whole_number("the number of electrons", electrons)
    return total - total // 2, total // 2


def _with_point_group(integrals: Integrals, orbsym: object, electrons: int) -> tuple[Integrals, list[Symmetry]]:
    """The integrals without the noise that `orbsym` forbids, and its symmetry, unless that costs the bound too much."""
    labels = real_array("orbsym", orbsym)
    if labels.shape != (integrals.orbitals,) or (labels % 1).any() or labels.min() < 0:
        raise InputError(f"orbsym must list one irrep number from 0 for each of the {integrals.orbitals} orbitals")
    irreps = in_d2h(labels.astype(int))
    cleaned, forbidden = integrals.conserving_irreps(irreps)
    if forbidden > FORBIDDEN_INTEGRAL_NOISE:
        raise InputError(
            f"the integrals break the symmetry labels in orbsym: a forbidden one is {forbidden:.3g}. "
            "The labels must be PySCF's, with 0 for the totally symmetric irrep"
        )
    if integrals.can_afford(cleaned, electrons):
        return cleaned, [from_irreps(irreps)]
    warn(
        f"integrals of up to {forbidden:.1e} break the labels in orbsym. They are kept, so no point group is "
        "used: set them to zero if they are noise"
    )
    return integrals, []


def _spin_blocks(eri: ArrayLike) -> list[ArrayLike]:
    """The integrals for each of `SPIN_PAIRS`: three that were given, or the same ones three times."""
    if isinstance(eri, tuple | list):
        return list(eri) if len(eri) == len(SPIN_PAIRS) else [eri] * len(SPIN_PAIRS)
    array = np.asarray(eri)
    is_stack = array.ndim in (3, 5) and len(array) == len(SPIN_PAIRS)  # of packed or of full integrals
    return list(array) if is_stack else [eri] * len(SPIN_PAIRS)


def _unpacked(eri: ArrayLike, orbitals: int) -> sp.csr_array:
    """The pair matrix of integrals that are full, or packed by their four-fold or eight-fold symmetry."""
    array = number_array("eri", eri)
    if array.shape in ((orbitals,) * 4, (orbitals**2,) * 2, (orbitals**4,)):
        require_hamiltonian_memory(orbitals, int(np.count_nonzero(array)))
        return sp.csr_array(array.reshape(orbitals**2, orbitals**2))
    if np.iscomplexobj(array):
        raise InputError(f"eri is complex, so it cannot be packed: it must have the shape {(orbitals,) * 4}")
    pairs = orbitals * (orbitals + 1) // 2
    eightfold_shape = (pairs * (pairs + 1) // 2,)
    if array.shape == eightfold_shape:
        array = array[_packed_places(pairs)]
    if array.shape not in ((pairs, pairs), (pairs**2,)):
        raise InputError(
            f"eri has shape {array.shape}, but h1 has {orbitals} orbitals: it must be {(orbitals,) * 4}, "
            f"or packed as {(pairs, pairs)} or {eightfold_shape}"
        )
    require_hamiltonian_memory(orbitals, 4 * int(np.count_nonzero(array)))
    places = _packed_places(orbitals).ravel()
    return sp.csr_array(array.reshape(pairs, pairs))[places][:, places]


def _packed_places(size: int) -> np.ndarray:
    """The place of each entry of a symmetric matrix in its packed lower triangle, of shape (size, size)."""
    rows = np.maximum.outer(np.arange(size), np.arange(size))
    columns = np.minimum.outer(np.arange(size), np.arange(size))
    return rows * (rows + 1) // 2 + columns


def _symmetrised(given: sp.csr_array, orbitals: int, same_spin: bool) -> tuple[sp.csr_array, float]:
    """The Hermitian part of a pair matrix, and a limit on the norm of the rest for one pair of electrons."""
    reverse = reversed_pairs(orbitals)
    hermitian = _mean(
        given, given[reverse][:, reverse].conj(copy=False), "is not Hermitian: (ij|kl) and (ji|lk) differ"
    )
    dropped_norm = two_electron_norm(given - hermitian, orbitals)
    if same_spin:  # both integrals multiply the same operator, so this mean changes nothing
        hermitian = _mean(hermitian, hermitian.T, "is not symmetric in the two electrons: (ij|kl) and (kl|ij) differ")
    return hermitian, dropped_norm


def _mean(matrix: sp.csr_array, image: sp.sparray, fault: str) -> sp.csr_array:
    """The mean of two pair matrices that should be equal. `fault` says what it means if they are not."""
    difference = largest(matrix - image)
    if difference > INPUT_ROUNDING * largest(matrix):
        raise InputError(f"eri {fault} by {difference:.3g}")
    return sp.csr_array((matrix + image) / 2)
