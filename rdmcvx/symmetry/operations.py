r"""Operations on the modes that need not be real, nor leave the spin alone, nor be linear.

An operation takes the coefficients $v$ of a creator to $U v$ or, if it is antiunitary, to $U \bar v$. Either is an
orthogonal matrix on the real and imaginary parts of $v$. In that *real form*, `finite` lists their groups as any other.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rdmcvx.errors import InputError
from rdmcvx.linalg import adjoint, identity, largest, pruned, real_form, real_if_possible
from rdmcvx.symmetry import finite
from rdmcvx.symmetry.action import Action
from rdmcvx.symmetry.finite import LARGEST_ORDER, Generator
from rdmcvx.symmetry.generators import dense_array, unitary_matrix
from rdmcvx.tolerances import BASIS_NOISE, COINCIDENT, SYMMETRY_ERROR

# How the option `symmetry` and reports name complex conjugation times a permutation.
REVERSAL = "time-reversal"


class Operation(NamedTuple):
    """An operation of the symmetry `name`. Column p of its unitary `matrix` is the image of mode p."""

    name: str
    matrix: sp.csr_array
    antiunitary: bool = False

    @classmethod
    def of_real_form(cls, element: sp.csr_array, name: str = "") -> Operation:
        modes = element.shape[0] // 2
        matrix = real_if_possible(sp.csr_array(element[:modes, :modes] + 1j * element[modes:, :modes]))
        return cls(name, matrix, is_antiunitary(element))

    @property
    def real_form(self) -> Generator:
        element = real_form(self.matrix)
        if self.antiunitary:
            element = element @ sp.diags_array(np.repeat([1.0, -1.0], self.matrix.shape[0]))
        return Generator(self.name, sp.csr_array(element))

    @property
    def action(self) -> Action:
        return Action(self.matrix.T, antiunitary=self.antiunitary)

    def in_basis(self, basis: sp.csr_array) -> Operation:
        """The operation on the modes that are the columns of `basis`, with an overall phase that may make it real."""
        matrix = pruned(adjoint(basis) @ self.matrix @ (basis.conj() if self.antiunitary else basis), SYMMETRY_ERROR)
        pivot = matrix.data[abs(matrix.data).argmax()]
        matrix = matrix * (abs(pivot) / pivot)  # That does nothing to a moment.
        is_real = largest(matrix.imag) < SYMMETRY_ERROR
        return self._replace(matrix=pruned(matrix.real) if is_real else matrix)


@cache
def imaginary_unit(modes: int) -> Generator:
    """The real form of multiplying by i. The unitary operations are those that commute with it."""
    return Operation("", 1j * identity(modes)).real_form


def is_antiunitary(element: sp.csr_array) -> bool:
    """Whether a real form is that of an antiunitary operation."""
    return not finite.commute(element, imaginary_unit(element.shape[0] // 2).matrix)


def fingerprint_up_to_phase(image: np.ndarray) -> bytes:
    """A value that real forms share if they differ by an overall phase, from their `image` of the generic vector."""
    vector = np.dot([1, 1j], image.reshape(2, -1))
    vector = vector * np.exp(-1j * np.angle(vector @ finite.generic_vector(len(vector))))
    return finite.image_fingerprint(np.concatenate([vector.real, vector.imag]))


def checked_matrix(generator: ArrayLike | sp.sparray, name: str, antiunitary: bool) -> sp.csr_array:
    """A user's generator, with an overall phase for which it has a finite order."""
    array = dense_array(generator)
    if array.dtype.kind not in "iufc" or array.ndim not in (1, 2) or not array.size:
        raise InputError(f"the symmetry {name!r} needs a list of generators, each a permutation or a unitary matrix")
    array = unitary_matrix(array, name, "a unitary matrix")
    matrix = real_if_possible(pruned(array.real.astype(float), BASIS_NOISE) + 1j * pruned(array.imag, BASIS_NOISE))
    power, phase = _scalar_power(matrix @ matrix.conj() if antiunitary else matrix, name)
    is_sign = abs(phase.imag) < COINCIDENT
    return matrix if is_sign or antiunitary else matrix * np.exp(-1j * np.angle(phase) / power)


def _scalar_power(matrix: sp.csr_array, name: str) -> tuple[int, complex]:
    """The least power of a unitary matrix that is a multiple of the identity, and that multiple."""
    start = finite.generic_vector(matrix.shape[0])
    image = start
    for power in range(1, LARGEST_ORDER + 1):
        image = matrix @ image
        phase = complex(start @ image / (start @ start))
        if abs(image - phase * start).max() < COINCIDENT:
            return power, phase
    raise InputError(
        f"no power up to {LARGEST_ORDER:,} of a generator of the symmetry {name!r} is a multiple of the identity: "
        "choose the phases of the orbitals so that one is, as by spreading a twist over all bonds"
    )
