"""What a proof proves: its header in words, once the verifier has accepted it."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rdmcvx.proofs.verifier.entries import Proof

# So many characters are shown of a name in the file.
_LONGEST_NAME = 200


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
        # The count comes first, so that no name can pass for the word "none".
        assumed = f"{len(self.assumptions)}: {', '.join(self.assumptions)}" if self.assumptions else "none"
        standing = "rigorous if the assumptions hold" if self.assumptions else "rigorous"
        return "\n".join(
            [
                f"Hamiltonian  {self.description} ({source})",
                f"             {modes}; SHA-256 {self.hamiltonian}",
                f"states       {states}",
                f"assumptions  {assumed}",
                f"lower bound  {self.lower_bound!r}{' for each site' if self.dimension else ''} ({standing})",
            ]
        )


def statement_of(proof: Proof) -> Statement:
    """What a proof claims."""
    digest = hashlib.sha256()
    for name in ("places", "hamiltonian/words", "hamiltonian/values"):
        array = proof.arrays[name]
        digest.update(repr(array.shape).encode() + array.astype("<f8").tobytes())
    return Statement(
        lower_bound=proof.lower_bound,
        description=_printable(proof.description),
        hamiltonian=digest.hexdigest(),
        orbitals=proof.orbitals,
        spinless=proof.spins == 1,
        dimension=proof.dimension,
        sites=proof.sites,
        electrons=proof.electrons,
        spin=proof.spin,
        sz=proof.sz,
        assumptions=tuple(dict.fromkeys(_printable(name) for name, _ in proof.restrictions)),
    )


def _printable(text: str) -> str:
    """Text from the file must not pass for a line of the statement, not even where a terminal wraps it."""
    shown = "".join(character if character.isprintable() else "?" for character in text[:_LONGEST_NAME])
    return " ".join(shown.split()) or "?"


def _counted(number: float, noun: str) -> str:
    return f"{number:.17g} {noun}{'' if number == 1 else 's'}"
