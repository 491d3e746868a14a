r"""The abelian point group of a system, and the names and numbers of its irreps.

Operations and irreps are both numbered from 0 so that they multiply by exclusive or. The character of an irrep under
an operation is -1 if the two numbers have an odd count of bits in common. That is PySCF's numbering. Molpro's is of
the same kind but in another order, and counts from 1.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from rdmcvx.errors import InputError, unknown
from rdmcvx.linalg import identity

# The irreps of each group, in the order of PySCF's numbers.
IRREP_NAMES = {
    "D2h": ("Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"),
    "C2v": ("A1", "A2", "B1", "B2"),
    "C2h": ("Ag", "Bg", "Au", "Bu"),
    "D2": ("A", "B1", "B2", "B3"),
    "Cs": ("A'", 'A"'),
    "Ci": ("Ag", "Au"),
    "C2": ("A", "B"),
    "C1": ("A",),
}
IRREPS_OF_D2H = 8
# The groups of linear molecules, each with its largest abelian subgroup.
LINEAR_GROUPS = {"Dooh": "D2h", "Coov": "C2v"}

# PySCF's number of an irrep of a linear molecule is 10 (Lambda // 2) plus that in D2h, whose second bit is Lambda % 2.
_DECADE = 10
_ODD_MOMENTUM_BIT = 2
# By the number in D2h: the names for Lambda = 0, and how the names end for any other Lambda. Coov omits g and u.
_SIGMA_NAMES = {0: "A1g", 1: "A2g", 4: "A2u", 5: "A1u"}
_ENDINGS = ("gx", "gy", "gx", "gy", "uy", "ux", "uy", "ux")
# Names are known up to this Lambda, which is beyond the reach of any basis in use.
_HIGHEST_NAMED_MOMENTUM = 20
# A message offers the irreps up to this Lambda.
_LISTED_MOMENTUM = 2

NumberT = TypeVar("NumberT", int, np.ndarray)


class Irrep(NamedTuple):
    r"""An irrep with its `number` in the abelian group, from 0. For a linear molecule it also fixes $\Lambda$."""

    name: str
    number: int
    axial_momentum: int | None = None

    def is_odd_under(self, operation: int) -> bool:
        return is_odd(self.number, operation)


@dataclass(frozen=True, eq=False)
class PointGroup:
    """D2h or a subgroup as it acts on a system's orbitals, with the axis of a linear molecule.

    The builder answers for its being a symmetry. Unlike the `Symmetry` that reduces a model, it keeps the operations
    that act alike on all the orbitals, since the numbers of the irreps depend on them.

    Attributes:
        name: A key of `IRREP_NAMES` or `LINEAR_GROUPS`, or "" if the irreps have only numbers.
        generators: The operations 1, 2 and 4, which permute the orbitals up to signs. Any that are left out at the end
            act as the identity.
        axial: $i L_z$ about the axis, as a real antisymmetric matrix. The groups in `LINEAR_GROUPS` have it.
        first_number: What the user's numbering calls the totally symmetric irrep.
    """

    name: str
    generators: tuple[sp.csr_array, ...]
    axial: sp.csr_array | None = None
    first_number: int = 0

    @classmethod
    def from_labels(cls, irreps: Sequence[int] | np.ndarray, name: str = "", first_number: int = 0) -> PointGroup:
        """The group for which orbital i has the irrep `irreps[i]`, counted from 0."""
        labels = np.asarray(irreps, dtype=int)
        bits = [(labels >> bit) & 1 for bit in range(int(labels.max(initial=0)).bit_length())]
        generators = tuple(sp.csr_array(sp.diags_array(1.0 - 2 * is_flipped)) for is_flipped in bits)
        return cls(name, generators, first_number=first_number)

    def operations(self, orbitals: int) -> list[sp.csr_array]:
        """The matrices of all operations that the generators give, by number."""
        matrices = [identity(orbitals)]
        for generator in self.generators:
            matrices += [sp.csr_array(generator @ matrix) for matrix in matrices]
        return matrices

    def irrep(self, given: object) -> Irrep:
        """The irrep with a name in any case, or with a number in the user's numbering."""
        if isinstance(given, str) and not given.strip().isdecimal():
            return self._named(given)
        if isinstance(given, bool) or not isinstance(given, str | numbers.Integral):
            raise InputError(f"irrep must be a name, a whole number or 'free', not {given!r}")
        known = self._by_number()
        if int(given) not in known:
            raise InputError(f"there is no irrep number {given}: choose from {', '.join(self._listed(by_number=True))}")
        return known[int(given)]

    def _named(self, name: str) -> Irrep:
        if not self.name:
            source = "ORBSYM" if self.first_number else "the orbitals' labels"
            raise InputError(f"the point group has no name here, so give the irrep {name!r} by its number in {source}")
        by_name = {irrep.name.lower(): irrep for irrep in self._by_number().values()}
        spelling = name.strip().lower().replace("''", '"')
        # The two components of a degenerate irrep have the same energy, so x stands for both.
        for candidate in (spelling, f"{spelling}x"):
            if candidate in by_name:
                return by_name[candidate]
        raise unknown(f"irrep of {self.name}", name, self._listed())

    def _by_number(self) -> dict[int, Irrep]:
        """All irreps, by the user's numbers."""
        if self.name in LINEAR_GROUPS:
            return _linear_irreps(self.name)
        if self.name:
            return {number: Irrep(name, number) for number, name in enumerate(IRREP_NAMES[self.name])}
        first = self.first_number
        return {first + number: Irrep(str(first + number), number) for number in range(IRREPS_OF_D2H)}

    def _listed(self, by_number: bool = False) -> list[str]:
        """The irreps that a message offers."""
        known = self._by_number().items()
        usual = {number: irrep for number, irrep in known if (irrep.axial_momentum or 0) <= _LISTED_MOMENTUM}
        return [str(number) if by_number else irrep.name for number, irrep in usual.items()]


def is_odd(irrep: int, operation: int) -> bool:
    """Whether the character is -1."""
    return (irrep & operation).bit_count() % 2 == 1


def in_d2h(number: NumberT) -> NumberT:
    """PySCF's number of an irrep in D2h or a subgroup, from that in the group of an atom or a linear molecule."""
    return number % _DECADE


def linear_number(abelian_number: int, momentum: int) -> int:
    r"""PySCF's number of a linear molecule's irrep, from that in D2h and from $\Lambda$."""
    return _DECADE * (momentum // 2) + abelian_number


def axial_momentum(number: int) -> int:
    r"""$\Lambda$ of a linear molecule's irrep with PySCF's number."""
    decade, abelian_number = divmod(number, _DECADE)
    return 2 * decade + 1 if abelian_number & _ODD_MOMENTUM_BIT else 2 * decade


def axial_rotation(generator: np.ndarray) -> tuple[np.ndarray, int]:
    """A rotation about the axis that stands for all of them, and its order. `generator` is i Lz.

    Two-body terms change Lz by at most 4 m, so a Hamiltonian that a rotation of higher order keeps conserves Lz itself.
    """
    order = 4 * round(float(np.linalg.norm(generator, 2))) + 1
    return scipy.linalg.expm(2 * np.pi / order * generator), order


def _linear_irreps(group: str) -> dict[int, Irrep]:
    irreps = {}
    for decade in range(_HIGHEST_NAMED_MOMENTUM // 2):
        for abelian_number in range(len(IRREP_NAMES[LINEAR_GROUPS[group]])):
            number = _DECADE * decade + abelian_number
            momentum = axial_momentum(number)
            name = f"E{momentum}{_ENDINGS[abelian_number]}" if momentum else _SIGMA_NAMES[abelian_number]
            irreps[number] = Irrep(name if group == "Dooh" else re.sub("[gu]", "", name), abelian_number, momentum)
    return irreps
