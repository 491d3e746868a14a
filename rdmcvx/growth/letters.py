r"""The operators of one orbital, as multiplets of spin: the *letters* of which rows and moments are products.

They are orthonormal under the trace, $\operatorname{tr} A^\dagger B / \operatorname{tr} 1$. So all words are, and the
product of two letters has few terms, with no normal ordering. With $z = 1 - 2n$, an orbital with spin has these:

| letter | highest component | spin | change of N |
|---|---|---|---|
| creator, annihilator | $a^\dagger_\uparrow$, $a_\downarrow$ | 1/2 | 1, -1 |
| the same, dressed | $a^\dagger_\uparrow z_\downarrow$, $a_\downarrow z_\uparrow$ | 1/2 | 1, -1 |
| spin | $a^\dagger_\uparrow a_\downarrow$ | 1 | 0 |
| charge | $z_\uparrow + z_\downarrow$ | 0 | 0 |
| pair creator, pair annihilator | $a^\dagger_\uparrow a^\dagger_\downarrow$, $a_\downarrow a_\uparrow$ | 0 | 2, -2 |
| parity | $z_\uparrow z_\downarrow$ | 0 | 0 |

Without SU(2), each mode counts as an orbital, whose letters are $a^\dagger$, $a$ and $z$.
"""

from __future__ import annotations

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from rdmcvx.growth.spin import clebsch_gordan, conjugation, totals
from rdmcvx.tolerances import NOISE

_ANNIHILATOR = np.array([[0.0, 1.0], [0.0, 0.0]])
_Z = np.diag([1.0, -1.0])
# The product of two letters has at most this many letters.
_MOST_PRODUCTS = 4


class _Letter(NamedTuple):
    """The highest component as a matrix, twice the spin, the change of N, and the number of Majorana factors."""

    highest: np.ndarray
    spin: int
    charge: int
    degree: int


class Alphabet:
    r"""The letters of an orbital. The odd ones come first, then the triplet, and last the identity.

    Attributes:
        annihilators: The matrices of the orbital's modes.
        components: For each letter, its matrices from $m = j$ down.
        spin: Twice each letter's spin.
        charge: What each letter adds to the number of electrons.
        degree: Each letter's number of Majorana factors.
        is_odd: Whether a letter anticommutes with the odd letters of other orbitals.
        densities: The letters of the spin and of the charge.
        norm: For each letter, the largest sum of the moduli of a component's coefficients on products of $a$,
            $a^\dagger$ and $z$. It limits the operator norm.
        identity: The number of the identity.
        conjugate: The letter $\tilde k$ in $T^{k\dagger} = \rho_k R\, T^{\tilde k}$, where R is `spin.conjugation`.
        conjugate_sign: $\rho_k$.
        product_count: At [k, l], the number of letters in $T^{k\dagger} T^l$.
        product_letter: At [k, l, n], the nth of them.
        product_factor: At [k, l, n], its factor beside the Clebsch-Gordan coefficients.
    """

    def __init__(self, annihilators: list[np.ndarray], letters: list[_Letter], lowering: np.ndarray) -> None:
        self.annihilators = annihilators
        self.components = [_multiplet(letter, lowering) for letter in letters]
        self.spin = np.array([letter.spin for letter in letters], dtype=np.int8)
        self.charge = np.array([letter.charge for letter in letters], dtype=np.int8)
        self.degree = np.array([letter.degree for letter in letters], dtype=np.int8)
        self.is_odd = self.degree % 2 == 1
        self.densities = np.flatnonzero((self.degree == 2) & (self.charge == 0))
        self.norm = np.array([max(map(self._coefficient_sum, matrices)) for matrices in self.components])
        self.identity = len(letters) - 1

        shape = (len(letters), len(letters), _MOST_PRODUCTS)
        self.product_count = np.zeros(shape[:2], dtype=np.int8)
        self.product_letter = np.zeros(shape, dtype=np.int8)
        self.product_factor = np.zeros(shape)
        for left, right in product(range(len(letters)), repeat=2):
            self._tabulate_product(left, right)
        self.conjugate = self.product_letter[:, self.identity, 0]
        self.conjugate_sign = self.product_factor[:, self.identity, 0].round()

    def __len__(self) -> int:
        return len(self.components)

    def expand(self, matrix: np.ndarray) -> list[tuple[int, int, float]]:
        """An operator of one orbital as a list of (letter, component, coefficient)."""
        terms = []
        for letter, matrices in enumerate(self.components):
            coefficients = np.tensordot(matrices, matrix, 2) / len(matrix)
            terms += [(letter, m, float(value)) for m, value in enumerate(coefficients) if abs(value) > NOISE]
        return terms

    def strings(self, matrix: np.ndarray) -> list[tuple[tuple[str, ...], float]]:
        """An operator of one orbital as a sum of products of "1", "a", "a+" and "z", with one for each of its modes."""
        choices = []
        for mode in self.annihilators:
            one = np.eye(len(mode))
            choices.append({"1": one, "a": mode, "a+": mode.T, "z": one - 2 * mode.T @ mode})
        terms = []
        for names in product(*choices):
            string = np.eye(len(matrix))
            for factors, name in zip(choices, names, strict=True):
                string = string @ factors[name]
            value = float(np.vdot(string, matrix) / np.vdot(string, string))
            if abs(value) > NOISE:
                terms.append((names, value))
        return terms

    def _coefficient_sum(self, matrix: np.ndarray) -> float:
        return sum(abs(value) for _, value in self.strings(matrix))

    def _tabulate_product(self, left: int, right: int) -> None:
        """By the Wigner-Eckart theorem, each letter of the product has one factor for all its components."""
        matrices = np.einsum("mba,nbc->mnac", self.components[left], self.components[right])
        spins = (int(self.spin[left]), int(self.spin[right]))
        for result, result_matrices in enumerate(self.components):
            if self.spin[result] not in totals(*spins):
                continue
            coefficients = np.einsum("mnac,pac->mnp", matrices, result_matrices) / matrices.shape[-1]
            geometry = np.tensordot(conjugation(spins[0]), clebsch_gordan(*spins, int(self.spin[result])), 1)
            factor = np.vdot(geometry, coefficients) / np.vdot(geometry, geometry)
            if abs(factor) > NOISE:
                place = (left, right, self.product_count[left, right])
                self.product_letter[place] = result
                self.product_factor[place] = factor
                self.product_count[left, right] += 1


def _multiplet(letter: _Letter, lowering: np.ndarray) -> np.ndarray:
    matrices = [letter.highest]
    for _ in range(letter.spin):
        matrices.append(lowering @ matrices[-1] - matrices[-1] @ lowering)
    return np.array([matrix * np.sqrt(len(matrix)) / np.linalg.norm(matrix) for matrix in matrices])


@cache
def alphabet(with_spin: bool) -> Alphabet:
    """The letters of an orbital with SU(2), or of a single mode."""
    if not with_spin:
        letters = [
            _Letter(_ANNIHILATOR.T, spin=0, charge=1, degree=1),
            _Letter(_ANNIHILATOR, spin=0, charge=-1, degree=1),
            _Letter(_Z, spin=0, charge=0, degree=2),
            _Letter(np.eye(2), spin=0, charge=0, degree=0),
        ]
        return Alphabet([_ANNIHILATOR], letters, np.zeros((2, 2)))
    up = np.kron(_ANNIHILATOR, np.eye(2))
    down = np.kron(_Z, _ANNIHILATOR)
    z_up = np.kron(_Z, np.eye(2))
    z_down = np.kron(np.eye(2), _Z)
    letters = [
        _Letter(up.T, spin=1, charge=1, degree=1),
        _Letter(down, spin=1, charge=-1, degree=1),
        _Letter(up.T @ z_down, spin=1, charge=1, degree=3),
        _Letter(down @ z_up, spin=1, charge=-1, degree=3),
        _Letter(up.T @ down, spin=2, charge=0, degree=2),
        _Letter(z_up + z_down, spin=0, charge=0, degree=2),
        _Letter(up.T @ down.T, spin=0, charge=2, degree=2),
        _Letter(down @ up, spin=0, charge=-2, degree=2),
        _Letter(z_up @ z_down, spin=0, charge=0, degree=4),
        _Letter(np.eye(4), spin=0, charge=0, degree=0),
    ]
    return Alphabet([up, down], letters, down.T @ up)
