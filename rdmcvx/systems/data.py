"""The plain data behind a `System`, which is what the other packages work with."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import scipy.sparse as sp

from rdmcvx.algebra import Expansion, Operator, Space, one_body
from rdmcvx.errors import InputError, finite_number
from rdmcvx.symmetry import Symmetry, rotation_generators, spin_generators
from rdmcvx.systems.infinite.lattice import InfiniteLattice
from rdmcvx.systems.irreps import Irrep, PointGroup
from rdmcvx.systems.neglect import NOTHING_NEGLECTED, NeglectedTerms
from rdmcvx.systems.origins import Origin

# A total spin S, or "free".
Spin: TypeAlias = float | str


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """An operator with its coefficients. Systems that differ in anything else share one, and so its spin tests.

    Attributes:
        operator: The Hamiltonian as it was written.
        expansion: Its coefficients over the system's modes. That of an infinite lattice has only the `space` of a
            supercell.
    """

    operator: Operator
    expansion: Expansion

    @cached_property
    def conserves_sz(self) -> bool:
        space = self.expansion.space
        if space.spins == 1:
            return False
        twice_sz, _ = spin_generators(space.orbitals)
        return twice_sz.fixes(self.expansion)

    @cached_property
    def conserves_spin(self) -> bool:
        if not self.conserves_sz:
            return False
        _, raising = spin_generators(self.expansion.space.orbitals)
        return raising.fixes(self.expansion)


@dataclass(frozen=True, eq=False)
class SystemData:
    """Everything that is known about a system.

    Attributes:
        hamiltonian: The operator and its coefficients.
        electrons: The number of particles. It is fractional only within `energy_curve`, and infinite if the lattice is.
        name: What messages call the system.
        symmetries: Symmetries of the spatial orbitals, each checked against the Hamiltonian.
        spin: The total spin that a model or an exact solution takes by default.
        sz: The spin projection, which holds whenever the total spin is free.
        spin_is_default: Whether a builder picked `spin` or `sz` although nobody asked for it, and others are possible.
        origin: What the builder knows beyond the Hamiltonian, such as a lattice's shape or a molecule's basis.
        neglected: Limits on the terms that the builder dropped or rounded.
        point_group: What gives the irreps of states their meaning, if the builder knows it.
        irrep: The irrep that a model or an exact solution takes by default, together with `spin`.
        seeks_symmetry: Whether a model searches for more symmetry, because the builder cannot know of any.
    """

    hamiltonian: Hamiltonian
    electrons: float
    name: str
    symmetries: tuple[Symmetry, ...] = ()
    spin: Spin = "free"
    sz: float | None = None
    spin_is_default: bool = False
    origin: Origin = None
    neglected: NeglectedTerms = NOTHING_NEGLECTED
    point_group: PointGroup | None = None
    irrep: Irrep | None = None
    seeks_symmetry: bool = False

    @property
    def expansion(self) -> Expansion:
        """The coefficients of the Hamiltonian. Whatever needs them is refused an infinite lattice."""
        self.require_finite("this")
        return self.hamiltonian.expansion

    @property
    def infinite(self) -> InfiniteLattice | None:
        """The lattice, if it is infinite."""
        return self.origin if isinstance(self.origin, InfiniteLattice) else None

    def require_finite(self, what: str, advice: str = "give the lattice a finite shape and electrons") -> None:
        """Refuse an infinite lattice. `what` needs a finite one, and `advice` says what to write instead."""
        if self.infinite:
            raise InputError(f"{what} has no meaning on an infinite lattice: {advice}")

    @property
    def space(self) -> Space:
        """The orbitals and spins. Of an infinite lattice, those of a supercell."""
        return self.hamiltonian.expansion.space

    @property
    def conserves_sz(self) -> bool:
        """Whether the Hamiltonian commutes with Sz, up to noise relative to its largest integral.

        So a weak field can hide beside a large repulsion. Code that relies on the symmetry must test or charge for it.
        """
        return self.hamiltonian.conserves_sz

    @property
    def conserves_spin(self) -> bool:
        """Whether the Hamiltonian commutes with all spin rotations, up to the same noise as `conserves_sz`."""
        return self.hamiltonian.conserves_spin

    @property
    def highest_spin(self) -> float:
        """The largest total spin that the electrons can have in these orbitals."""
        holes = self.space.modes - self.electrons
        return min(self.electrons, holes) / 2

    @property
    def energy_error(self) -> float:
        """A limit on how far the neglected terms move any energy. Every lower bound is lowered by it."""
        return self.neglected.limit(self.electrons)

    def with_electrons(self, electrons: float) -> SystemData:
        """The data for another number of electrons, which is not checked. Nothing else is asked of their state."""
        return replace(self, electrons=electrons, spin="free", sz=None, spin_is_default=False, irrep=None)

    def rotation_matrices(self) -> tuple[sp.csr_array, ...]:
        """i Lx, i Ly and i Lz as real antisymmetric matrices over the spatial orbitals."""
        matrices = rotation_generators(self.symmetries)
        if matrices:
            return matrices
        raise InputError(f"angular momentum needs a system with rotational symmetry, such as an atom, not {self.name}")

    def rotations(self) -> list[Operator]:
        """i Lx, i Ly and i Lz, which are real operators."""
        return [one_body(matrix, f"iL{axis}") for matrix, axis in zip(self.rotation_matrices(), "xyz", strict=True)]

    def checked_spin(self, spin: Spin) -> Spin:
        """`spin`, if it is "free" or a total spin that the system can have."""
        if isinstance(spin, str):
            if spin != "free":
                raise InputError(f"spin must be a number or 'free', not {spin!r}")
            return spin
        if self.space.spins == 1:
            raise InputError("a spinless system has no total spin: use spin = 'free'")
        if not self.conserves_spin:
            raise InputError("the Hamiltonian does not conserve the total spin: use spin = 'free'")
        if finite_number("spin", spin) < 0:
            raise InputError(f"spin must not be negative, as {spin} is")
        return self._checked_quantum_number("spin", spin)

    def checked_sz(self, sz: float) -> float:
        """`sz`, if it is a spin projection that the system can have."""
        if not self.conserves_sz:
            raise InputError("sz cannot be fixed: the system is spinless, or its Hamiltonian does not conserve Sz")
        return self._checked_quantum_number("sz", sz)

    def _checked_quantum_number(self, name: str, value: float) -> float:
        highest = self.highest_spin
        steps_below_highest = highest - abs(finite_number(name, value))
        if steps_below_highest >= 0 and steps_below_highest % 1 == 0:
            return float(value)
        allowed = f"{highest:g}" if highest < 1 else f"{highest % 1:g} to {highest:g} in steps of 1"
        raise InputError(
            f"{name} {value:g} is impossible for {self.electrons:g} electrons in {self.space.orbitals} orbitals: "
            f"it can be {allowed}"
        )
