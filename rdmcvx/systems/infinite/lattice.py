"""An infinite lattice with its Hamiltonian and its filling, as plain data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from rdmcvx.errors import InputError, finite_number
from rdmcvx.systems.infinite.supercell import Supercell
from rdmcvx.systems.infinite.terms import Ladder, LocalTerm, collected, is_kept_by
from rdmcvx.systems.unit_cells import Operation
from rdmcvx.tolerances import ROUNDING


@dataclass(frozen=True, eq=False)
class InfiniteLattice:
    r"""The Hamiltonian $H$ is the sum of all translates of some terms. Making one checks its filling.

    Attributes:
        supercell: What repeats.
        terms: Those of one supercell, `collected`. They do not include the chemical potential.
        density: The mean number of particles on a site. Exactly one of this and the next is None.
        chemical_potential: $\mu$, if the energy is that of $H - \mu N$.
        neglected: A limit on how far making the terms Hermitian has moved the energy of a site.
    """

    supercell: Supercell
    terms: tuple[LocalTerm, ...]
    density: float | None
    chemical_potential: float | None
    neglected: float = 0.0

    def __post_init__(self) -> None:
        if (self.density is None) == (self.chemical_potential is None):
            given = "neither is" if self.density is None else "both are"
            raise InputError(
                f"an infinite lattice needs either density (electrons for each site) or chemical_potential, and "
                f"{given} given"
            )
        if self.density is None:
            object.__setattr__(self, "chemical_potential", finite_number("chemical_potential", self.chemical_potential))
            return
        object.__setattr__(self, "density", finite_number("density", self.density))
        most = self.supercell.orbitals * self.supercell.spins / self.supercell.sites
        if not 0 <= self.density <= most:
            raise InputError(
                f"density counts the particles on a site, from 0 to {most:g}, and cannot be {self.density:g}"
            )

    @property
    def filling_in_words(self) -> str:
        if self.density is None:
            return f"chemical potential {self.chemical_potential:g}"
        return f"density {self.density:g}"

    @cached_property
    def energy_terms(self) -> tuple[LocalTerm, ...]:
        r"""The terms of what is minimised: $H$, or $H - \mu N$."""
        if not self.chemical_potential:
            return self.terms
        origin = (0,) * self.supercell.dimension
        modes = [
            (origin, orbital, spin)
            for orbital in range(self.supercell.orbitals)
            for spin in range(self.supercell.spins)
        ]
        occupations = [(Ladder(True, *mode), Ladder(False, *mode)) for mode in modes]
        return collected([*self.terms, *(LocalTerm(-self.chemical_potential, ladders) for ladders in occupations)])

    @cached_property
    def operations(self) -> list[Operation]:
        """The elements of the supercell's group that keep the Hamiltonian, with the identity first."""
        return [operation for operation in self.supercell.operations if self.is_kept_by(operation)]

    def is_kept_by(self, operation: Operation) -> bool:
        return is_kept_by(self.terms, operation, ROUNDING)

    @cached_property
    def reversal(self) -> Operation | None:
        """If the Hamiltonian is complex, an element of that group that conjugates it."""
        if not any(term.coefficient.imag for term in self.terms):
            return None
        reversing = (
            each for each in self.supercell.operations if is_kept_by(self.terms, each, ROUNDING, conjugated=True)
        )
        return next(reversing, None)
