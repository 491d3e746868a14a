"""A Hamiltonian with its orbitals, its number of particles and its symmetries."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from functools import cached_property
from typing import Any

from rdmcvx.algebra import Operator, Space, one_body
from rdmcvx.algebra.expansion import Expansion, expand
from rdmcvx.algebra.operators import as_operator
from rdmcvx.errors import InputError, finite_number, whole_number
from rdmcvx.linalg import largest
from rdmcvx.symmetry import Symmetry
from rdmcvx.symmetry.action import spin_generators
from rdmcvx.systems.neglect import Neglect, norm_limit


class System:
    """Fermions with a real, number-conserving Hamiltonian of one- and two-body terms.

    `orbitals` counts spatial orbitals; spin orbital 2 i + s has orbital i and spin s, unless `spinless`. `spin` is the
    total spin that a model or an exact solution takes by default. `sz` fixes the spin projection whenever the total
    spin is free. Each of `symmetries` is checked against the Hamiltonian; spin symmetry is detected.
    """

    def __init__(
        self,
        hamiltonian: Operator,
        orbitals: int,
        electrons: int,
        *,
        spinless: bool = False,
        spin: float | str = "free",
        sz: float | None = None,
        symmetries: Iterable[Symmetry] = (),
        name: str = "system",
    ) -> None:
        self.hamiltonian, self.spinless, self.name = as_operator(hamiltonian), bool(spinless), name
        self.orbitals = whole_number("the number of orbitals", orbitals, least=1)
        self._space = Space(self.orbitals, 1 if spinless else 2)
        self.electrons: float = self._checked_electrons(electrons)
        self._expansion = _checked_hamiltonian(self.hamiltonian, self._space)
        self.symmetries = self._checked_symmetries(symmetries)
        self.spin = self._checked_spin(spin)
        self.sz = None if sz is None else self._checked_sz(sz)
        # What the builder knows beyond the Hamiltonian: a lattice's geometry, or a molecule's basis.
        self._origin: Any = None
        # Whether a builder picked `spin` or `sz` although nobody asked for it, and others are possible.
        self._spin_is_default = False
        self._neglect = Neglect()
        self._charge(_anti_hermitian_part(self._expansion))

    def with_symmetry(self, *symmetries: Symmetry) -> System:
        """The same system with more symmetries declared."""
        changed = copy.copy(self)
        changed.symmetries = self.symmetries + self._checked_symmetries(symmetries)
        return changed

    def with_electrons(self, electrons: int) -> System:
        """The same Hamiltonian with another number of electrons, and the spin left free."""
        changed = copy.copy(self)
        changed.electrons, changed.spin, changed.sz = self._checked_electrons(electrons), "free", None
        changed._spin_is_default = False
        return changed

    def __repr__(self) -> str:
        particles = "spinless fermions" if self.spinless else "electrons"
        return f"{self.name}: {self.electrons:g} {particles} in {self.orbitals} orbitals"

    @property
    def _neglected(self) -> float:
        """A limit on how far any energy has moved because the builder dropped or rounded integrals."""
        return self._neglect.limit(self.electrons)

    @_neglected.setter
    def _neglected(self, limit: float) -> None:
        self._neglect = Neglect(constant=limit)

    def _charge(self, dropped: Neglect) -> None:
        dropped.announce(self.electrons, self.name)
        self._neglect += dropped

    @cached_property
    def _conserves_sz(self) -> bool:
        return not self.spinless and spin_generators(self.orbitals)[0].fixes(self._expansion)

    @cached_property
    def _conserves_spin(self) -> bool:
        return self._conserves_sz and spin_generators(self.orbitals)[1].fixes(self._expansion)

    def _rotations(self) -> list[Operator]:
        """i Lx, i Ly and i Lz, which are real operators."""
        for symmetry in self.symmetries:
            if symmetry._kind == "rotation":
                return [one_body(matrix, f"iL{axis}") for matrix, axis in zip(symmetry._matrices, "xyz", strict=True)]
        raise InputError(f"angular momentum needs a system with rotational symmetry, such as an atom, not {self.name}")

    def _checked_symmetries(self, symmetries: Iterable[Symmetry]) -> tuple[Symmetry, ...]:
        listed = tuple(symmetries) if isinstance(symmetries, Iterable) else (symmetries,)
        for symmetry in listed:
            if not isinstance(symmetry, Symmetry):
                raise InputError(f"expected a Symmetry, not {symmetry!r}")
            symmetry._check(self._expansion)
        return listed

    def _checked_electrons(self, electrons: int) -> int:
        if (count := whole_number("the number of electrons", electrons)) > self._space.modes:
            raise InputError(
                f"{count} electrons do not fit in {self.orbitals} orbitals, which hold {self._space.modes}"
            )
        return count

    def _checked_spin(self, spin: float | str) -> float | str:
        """A total spin that the system can have, or "free"."""
        if isinstance(spin, str):
            if spin != "free":
                raise InputError(f"spin must be a number or 'free', not {spin!r}")
            return spin
        if self.spinless:
            raise InputError("a spinless system has no total spin: use spin = 'free'")
        if not self._conserves_spin:
            raise InputError("the Hamiltonian does not conserve the total spin: use spin = 'free'")
        if finite_number("spin", spin) < 0:
            raise InputError(f"spin must not be negative, as {spin} is")
        return self._possible("spin", spin)

    def _checked_sz(self, sz: float) -> float:
        if not self._conserves_sz:
            raise InputError("sz cannot be fixed: the system is spinless, or its Hamiltonian does not conserve Sz")
        return self._possible("sz", sz)

    def _possible(self, name: str, value: float) -> float:
        most = min(self.electrons, self._space.modes - self.electrons) / 2
        if (most - abs(finite_number(name, value))) % 1 or abs(value) > most:
            allowed = f"{most:g}" if most < 1 else f"{most % 1:g} to {most:g} in steps of 1"
            raise InputError(
                f"{name} {value:g} is impossible for {self.electrons:g} electrons in {self.orbitals} orbitals: "
                f"it can be {allowed}"
            )
        return float(value)


def _anti_hermitian_part(hamiltonian: Expansion) -> Neglect:
    """What real symmetric density matrices cannot see of a Hamiltonian that is only nearly Hermitian."""
    norms = {rank: norm_limit(part - part.T) / 2 for rank, part in hamiltonian.parts.items()}
    return Neglect(one_body=norms.get(1, 0.0), two_body=norms.get(2, 0.0))


def _checked_hamiltonian(hamiltonian: Operator, space: Space) -> Expansion:
    expansion = expand(hamiltonian, space, "the Hamiltonian")
    if expansion.rank > 2:
        raise InputError(f"the Hamiltonian has {expansion.rank}-body terms: only one- and two-body terms are supported")
    for rank, part in expansion.parts.items():
        if (difference := largest(part - part.T)) > 1e-10 * expansion.scale:
            raise InputError(f"the Hamiltonian is not Hermitian: its {rank}-body part is off by {difference:.3g}")
    return expansion
