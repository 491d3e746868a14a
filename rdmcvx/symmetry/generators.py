"""The generators that users declare, checked and brought to one form."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.linalg import pruned
from rdmcvx.tolerances import SYMMETRY_ERROR

# Charges are whole multiples of one unit, and at most this many units. The states of each total are counted.
_MOST_UNITS = 10_000
# The unit is 1 over a whole number up to this.
_LARGEST_DENOMINATOR = 24
# The matrices of an SU(2) are dense, so shells of more orbitals than this are refused.
_MOST_ORBITALS = 10_000


def dense_array(given: object) -> np.ndarray:
    """A user's dense or sparse array, not yet checked. Rows of unequal lengths give one that holds no numbers."""
    try:
        return sp.coo_array(given).toarray() if sp.issparse(given) else np.asarray(given)
    except ValueError:
        return np.array(None)


def unitary_matrix(array: np.ndarray, name: str, requirement: str) -> np.ndarray:
    """A generator of a finite group, from a permutation or a matrix. A message calls it `requirement`."""
    size = len(array)
    if array.ndim == 1:
        if not np.array_equal(np.sort(array), np.arange(size)):
            raise InputError(f"a generator of the symmetry {name!r} is not a permutation of 0 to {size - 1}")
        return np.eye(size)[:, array.real.astype(int)]
    if array.shape != (size, size) or not np.allclose(
        array.conj().T @ array, np.eye(size), rtol=0, atol=SYMMETRY_ERROR
    ):
        raise InputError(f"a generator of the symmetry {name!r} is not {requirement} (to {SYMMETRY_ERROR:g})")
    return array


def whole_charges(given: object, name: str) -> tuple[np.ndarray, float]:
    """The charges of the orbitals as whole multiples of a unit, and that unit."""
    array = _real_array(given, f"the U(1) symmetry {name!r} needs a list with the real charge of each orbital")
    charges = _diagonal(array, f"the generator of the symmetry {name!r}") if array.ndim == 2 else array.ravel()
    fractions = [Fraction(charge).limit_denominator(_LARGEST_DENOMINATOR) for charge in charges.tolist()]
    denominator = math.lcm(*(fraction.denominator for fraction in fractions))
    multiples = charges * denominator
    largest = abs(multiples).max()
    if largest > _MOST_UNITS or abs(multiples - np.rint(multiples)).max() > SYMMETRY_ERROR * max(largest, 1):
        raise InputError(
            f"the charges of the symmetry {name!r} must be whole numbers or simple fractions, such as 3/2, and at "
            f"most {_MOST_UNITS:,} times their unit: rescale them"
        )
    return np.rint(multiples), 1 / denominator


def su2_matrices(given: object, name: str) -> tuple[sp.csr_array, sp.csr_array, sp.csr_array]:
    """$2 J_z$, $J_+$ and $J_-$, from the $j$ of each shell or from $J_+$."""
    array = _real_array(given, f"the SU(2) symmetry {name!r} needs the j of each shell, or a real raising matrix")
    raising = array if array.ndim == 2 else _raising_in_shells(array.ravel(), name)
    twice_z = raising @ raising.T - raising.T @ raising
    size = max(abs(raising).max(), 1)
    if abs(twice_z @ raising - raising @ twice_z - 2 * raising).max() > SYMMETRY_ERROR * size**3:
        raise InputError(
            f"the matrix of the symmetry {name!r} is no raising operator J+ of SU(2): with Jz = [J+, J-] / 2, "
            "[Jz, J+] must equal J+"
        )
    twice_projections = np.rint(_diagonal(twice_z, f"Jz = [J+, J-] / 2 of the symmetry {name!r}"))
    return pruned(sp.diags_array(twice_projections)), pruned(raising, SYMMETRY_ERROR), pruned(raising.T, SYMMETRY_ERROR)


def _raising_in_shells(momenta: np.ndarray, name: str) -> np.ndarray:
    """$J_+ |j m> = \\sqrt{j (j + 1) - m (m + 1)} |j, m + 1>$, with each shell in the order $m = -j, ..., j$."""
    if momenta.min() < 0 or (2 * momenta % 1).any():
        raise InputError(f"each shell of the symmetry {name!r} needs a j among 0, 1/2, 1, ..., not {momenta.tolist()}")
    sizes = 2 * momenta + 1
    if sizes.sum() > _MOST_ORBITALS:
        raise InputError(f"the shells of the symmetry {name!r} have more than {_MOST_ORBITALS:,} orbitals")
    j = np.repeat(momenta, sizes.astype(int))
    m = np.concatenate([np.arange(-momentum, momentum + 1) for momentum in momenta])
    steps = np.sqrt(j * (j + 1) - m * (m + 1))
    return np.diag(steps[:-1], -1)  # The step from the top of a shell is zero.


def _diagonal(matrix: np.ndarray, what: str) -> np.ndarray:
    if abs(matrix - np.diag(matrix.diagonal())).max() > SYMMETRY_ERROR * max(abs(matrix).max(), 1):
        raise InputError(f"{what} must be diagonal: write the Hamiltonian in orbitals that are its eigenvectors")
    return matrix.diagonal()


def _real_array(given: object, requirement: str) -> np.ndarray:
    """A number, a list or a square matrix."""
    array = dense_array(given)
    is_shaped = array.ndim < 2 or array.shape == (len(array),) * 2
    if array.dtype.kind not in "iuf" or not array.size or not is_shaped or not np.isfinite(array).all():
        raise InputError(requirement)
    return array.astype(float)
