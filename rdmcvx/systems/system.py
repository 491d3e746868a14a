"""The public `System`, and the way between it and its data."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable
from dataclasses import replace

from rdmcvx.algebra import Expansion, Operator, Space, as_operator, as_symbolic, expand
from rdmcvx.algebra.sites import Placement
from rdmcvx.errors import InputError, whole_number
from rdmcvx.linalg import adjoint, largest
from rdmcvx.symmetry import Symmetry, check_symmetry
from rdmcvx.symmetry.group import kept_symmetries
from rdmcvx.systems.data import Hamiltonian, SystemData
from rdmcvx.systems.infinite.lattice import InfiniteLattice
from rdmcvx.systems.infinite.operators import hamiltonian_terms, lattice_sum
from rdmcvx.systems.irreps import Irrep, PointGroup
from rdmcvx.systems.neglect import NOTHING_NEGLECTED, NeglectedTerms, norm_limit
from rdmcvx.systems.origins import Lattice, Origin
from rdmcvx.systems.sites import SystemSites

# An operator that differs from its adjoint by less than this share of its largest integral is Hermitian but for the
# rounding errors of a change of basis. The difference is charged to the bound.
_HERMITIAN_NOISE = 1e-10
_OWN_HAMILTONIAN = "own Hamiltonian on "


class System:
    r"""Fermions with a Hermitian, number-conserving Hamiltonian of one- and two-body terms.

    Spin orbital $2 i + s$ has the orbital $i$ and the spin $s$ (`UP` or `DOWN`). A system is immutable. Builders such
    as `hubbard` and `molecule` make the common ones.

    Args:
        hamiltonian: A Hermitian operator without free indices. Its coefficients may be complex.
        orbitals: The number of spatial orbitals.
        electrons: The number of particles.
        spinless: Whether each orbital holds one fermion instead of two.
        spin: The total spin $S$ that a model or an exact solution takes by default, or "free".
        sz: The spin projection, which holds whenever the total spin is free.
        symmetries: Symmetries to declare. Spin symmetry is detected, and need not be declared.
        name: What messages call the system.

    Raises:
        InputError: If the Hamiltonian is not of that form, the electrons do not fit, the spin is impossible or not
            conserved, or the Hamiltonian breaks one of the symmetries.

    Example:
        >>> import rdmcvx as rc
        >>> hopping = rc.one_body([[0, -1], [-1, 0]])
        >>> rc.System(hopping, orbitals=2, electrons=2, spin=0, name="dimer")
        dimer: 2 electrons in 2 orbitals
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
        operator = as_operator(hamiltonian)
        space = Space(whole_number("the number of orbitals", orbitals, least=1), 1 if spinless else 2)
        count = _checked_electrons(electrons, space)
        expansion = _checked_expansion(operator, space)
        data = SystemData(Hamiltonian(operator, expansion), count, name, _checked_symmetries(symmetries, expansion))
        data = replace(data, spin=data.checked_spin(spin))
        if sz is not None:
            data = replace(data, sz=data.checked_sz(sz))
        self._data = _charged(data, _anti_hermitian_part(expansion))

    @property
    def hamiltonian(self) -> Operator:
        """The Hamiltonian, with its constant but without any chemical potential."""
        return self._data.hamiltonian.operator

    @property
    def orbitals(self) -> int:
        """The number of spatial orbitals. On an infinite lattice, those of one cell times the finite sides."""
        return self._data.space.orbitals

    @property
    def electrons(self) -> float:
        """The number of particles. On an infinite lattice it is `math.inf`."""
        return self._data.electrons

    @property
    def spinless(self) -> bool:
        """Whether each orbital holds one fermion instead of two."""
        return self._data.space.spins == 1

    @property
    def spin(self) -> float | str:
        """The total spin that a model or an exact solution takes by default, or "free"."""
        return self._data.spin

    @property
    def sz(self) -> float | None:
        """The spin projection that holds whenever the total spin is free, or None."""
        return self._data.sz

    @property
    def symmetries(self) -> tuple[Symmetry, ...]:
        """The symmetries that were declared, or found by the builder."""
        return self._data.symmetries

    @property
    def name(self) -> str:
        """What messages call the system."""
        return self._data.name

    def with_symmetry(self, *symmetries: Symmetry) -> System:
        """The same system with more symmetries declared.

        Args:
            *symmetries: The symmetries to add to those that it has.

        Returns:
            A new system.

        Raises:
            InputError: If the Hamiltonian breaks one of them.

        Example:
            >>> import rdmcvx as rc
            >>> dimer = rc.hubbard_graph([[0, -1], [-1, 0]], electrons=2, U=4)
            >>> [symmetry.name for symmetry in dimer.with_symmetry(rc.Symmetry([[1, 0]], "mirror")).symmetries]
            ['mirror']
        """
        self._data.require_finite("a declared symmetry", "leave it out, since the cell's own symmetry is found")
        added = _checked_symmetries(symmetries, self._data.expansion)
        return self._copy_with(replace(self._data, symmetries=self.symmetries + added))

    def with_electrons(self, electrons: int) -> System:
        """The same Hamiltonian with another number of electrons, and the spin and the irrep left free.

        Args:
            electrons: The new number of particles.

        Returns:
            A new system.

        Raises:
            InputError: If the electrons do not fit in the orbitals.

        Example:
            >>> import rdmcvx as rc
            >>> rc.hubbard(6, electrons=6, U=4).with_electrons(5)
            Hubbard 6 (periodic), U = 4: 5 electrons in 6 orbitals
        """
        self._data.require_finite("a number of electrons", "build it with another density")
        count = _checked_electrons(electrons, self._data.space)
        return self._copy_with(self._data.with_electrons(count))

    def with_hamiltonian(self, hamiltonian: Operator) -> System:
        """The same lattice and filling with another Hamiltonian, which may use shifts, `near` and `neighbours`.

        The system keeps those of its symmetries that the new Hamiltonian has.

        Args:
            hamiltonian: A Hermitian operator of one- and two-body terms. On an infinite lattice it must be a sum over
                all orbitals of terms of finite range. A `Tensor` there runs over the orbitals of one cell, a constant
                counts for each site, and any chemical potential is added to it.

        Returns:
            A new system.

        Raises:
            InputError: If the system is neither a lattice nor a graph, or the Hamiltonian is not of that form.

        Example:
            >>> import rdmcvx as rc
            >>> (p,) = rc.indices("p")
            >>> chain = rc.hubbard("infinite", density=1, U=4)
            >>> third = rc.sum_over(p, rc.create(p) * rc.annihilate(p + 3))
            >>> chain.with_hamiltonian(chain.hamiltonian - 0.2 * (third + third.dagger()))
            own Hamiltonian on Hubbard infinite, U = 4: density 1
        """
        operator = as_operator(hamiltonian)
        data = self._data
        name = _OWN_HAMILTONIAN + data.name.removeprefix(_OWN_HAMILTONIAN)
        if data.infinite:
            terms, neglected = hamiltonian_terms(operator, data.infinite.supercell)
            lattice = replace(data.infinite, terms=terms, neglected=neglected)
            return self._copy_with(data_of(infinite_system(lattice, name)))
        if not isinstance(data.origin, Lattice):
            raise InputError(f"with_hamiltonian needs a lattice or a graph, and {self.name} is neither: use System")
        expansion = _checked_expansion(Placement(SystemSites(data))(operator), data.space)
        symmetries = kept_symmetries(self.symmetries, expansion)
        changed = replace(
            data, hamiltonian=Hamiltonian(as_symbolic(expansion), expansion), symmetries=symmetries, name=name
        )
        return self._copy_with(_charged(changed, _anti_hermitian_part(expansion)))

    def __repr__(self) -> str:
        if self._data.infinite:
            return f"{self.name}: {self._data.infinite.filling_in_words}"
        particles = "spinless fermions" if self.spinless else "electrons"
        return f"{self.name}: {self.electrons:g} {particles} in {self.orbitals} orbitals"

    def _copy_with(self, data: SystemData) -> System:
        """Unlike `system_from`, this keeps a user's subclass and its attributes."""
        changed = copy.copy(self)
        changed._data = data  # noqa: SLF001
        return changed


def data_of(system: System) -> SystemData:
    """The data behind a system."""
    return system._data  # noqa: SLF001


def system_from(data: SystemData) -> System:
    """The system with this data. Nothing is checked again, so the caller answers for the fields that it changed."""
    system = System.__new__(System)
    system._data = data  # noqa: SLF001
    return system


def placed(operator: Operator | float, system: System) -> Operator:
    """An operator with its shifts, distances and sets filled in for a finite system."""
    return Placement(SystemSites(data_of(system)))(as_operator(operator))


def infinite_system(lattice: InfiniteLattice, name: str) -> System:
    supercell = lattice.supercell
    no_coefficients = Expansion(Space(supercell.orbitals, supercell.spins), {})
    hamiltonian = Hamiltonian(lattice_sum(lattice.terms, supercell), no_coefficients)
    return system_from(SystemData(hamiltonian, math.inf, name, origin=lattice))


def with_origin(system: System, origin: Origin, neglected: NeglectedTerms = NOTHING_NEGLECTED) -> System:
    """A builder's last step: record what it knows beyond the Hamiltonian, and charge for what it dropped."""
    data = replace(data_of(system), origin=origin)
    return system_from(_charged(data, neglected))


def seeking_symmetry(system: System) -> System:
    """Let models search for the symmetry of a system whose builder knows only numbers."""
    return system_from(replace(data_of(system), seeks_symmetry=True))


def with_irreps(system: System, point_group: PointGroup | None, irrep: Irrep | None = None) -> System:
    """Record the point group that the builder found the Hamiltonian to have, and any default irrep of the state."""
    return system_from(replace(data_of(system), point_group=point_group, irrep=irrep))


def _charged(data: SystemData, neglected: NeglectedTerms) -> SystemData:
    neglected.warn_if_noticeable(data.electrons, data.name)
    return replace(data, neglected=data.neglected + neglected)


def _checked_electrons(electrons: int, space: Space) -> int:
    count = whole_number("the number of electrons", electrons)
    if count > space.modes:
        raise InputError(f"{count} electrons do not fit in {space.orbitals} orbitals, which hold {space.modes}")
    return count


def _checked_expansion(hamiltonian: Operator, space: Space) -> Expansion:
    expansion = expand(hamiltonian, space, "the Hamiltonian")
    if expansion.rank > 2:
        raise InputError(f"the Hamiltonian has {expansion.rank}-body terms: only one- and two-body terms are supported")
    for rank, part in expansion.parts.items():
        difference = largest(part - adjoint(part))
        if difference > _HERMITIAN_NOISE * expansion.scale:
            raise InputError(f"the Hamiltonian is not Hermitian: its {rank}-body part is off by {difference:.3g}")
    return expansion


def _checked_symmetries(symmetries: Iterable[Symmetry] | Symmetry, hamiltonian: Expansion) -> tuple[Symmetry, ...]:
    listed = tuple(symmetries) if isinstance(symmetries, Iterable) else (symmetries,)
    for symmetry in listed:
        if not isinstance(symmetry, Symmetry):
            raise InputError(f"expected a Symmetry, not {symmetry!r}")
        check_symmetry(symmetry, hamiltonian)
    return listed


def _anti_hermitian_part(hamiltonian: Expansion) -> NeglectedTerms:
    """What Hermitian density matrices cannot see of a Hamiltonian that is only nearly Hermitian."""
    norms = {rank: norm_limit(part - adjoint(part)) / 2 for rank, part in hamiltonian.parts.items()}
    return NeglectedTerms(constant=norms.get(0, 0.0), one_body=norms.get(1, 0.0), two_body=norms.get(2, 0.0))
