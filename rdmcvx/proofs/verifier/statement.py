"""What a proof proves."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Statement:
    """No state of a class has an energy below `lower_bound`.

    Attributes:
        lower_bound: The bound. On an infinite lattice it is for each site, and for translation-invariant states.
        description: What the Hamiltonian is called. Unless it `is_compared`, nothing vouches for that.
        hamiltonian: The SHA-256 digest of its terms.
        orbitals: The number of orbitals, in the system or in one cell.
        spinless: Whether an orbital has one mode, and not two.
        dimension: The number of infinite axes.
        sites: The number of sites in a cell of an infinite lattice, or else 1.
        electrons: Their number, or its mean in one cell. None if it is free.
        spin: The total spin, or None if it is free.
        sz: Its projection, or None.
        assumptions: The names of whatever else the states must obey. If there is none, nothing else is assumed.
        is_compared: Whether the Hamiltonian and the class were found to be those of a given problem.
    """

    lower_bound: float
    description: str
    hamiltonian: str
    orbitals: int
    spinless: bool
    dimension: int
    sites: int
    electrons: float | None
    spin: float | None
    sz: float | None
    assumptions: tuple[str, ...]
    is_compared: bool = False

    def __str__(self) -> str:
        source = "as in the problem" if self.is_compared else "as the file calls it"
        modes = _counted(self.orbitals, "spinless orbital" if self.spinless else "orbital")
        modes += "" if self.spinless else " with spin"
        states = "all" if self.electrons is None else f"all with {_counted(self.electrons, 'electron')}"
        if self.dimension:
            modes += f" in each cell of {_counted(self.sites, 'site')}, in {_counted(self.dimension, 'dimension')}"
            states = states.replace("all", "all translation-invariant ones")
            states += "" if self.electrons is None else " in a cell, on average"
        states += "" if self.spin is None else f", S = {self.spin:g}"
        states += "" if self.sz is None else f", Sz = {self.sz:g}"
        return "\n".join(
            [
                f"Hamiltonian  {self.description} ({source})",
                f"             {modes}; SHA-256 {self.hamiltonian}",
                f"states       {states}",
                f"assumptions  {', '.join(self.assumptions) or 'none'}",
                f"lower bound  {self.lower_bound!r}{' for each site' if self.dimension else ''} (rigorous)",
            ]
        )


def _counted(number: float, noun: str) -> str:
    return f"{number:.17g} {noun}{'' if number == 1 else 's'}"
