r"""What a proof is made from: a Hamiltonian, a class of states, symmetries and squares.

On the mean over the symmetries, $H - \sum_k B_k^\dagger B_k$ should be close to a constant plus terms that vanish on
the class. `writing.write_identity` finds those terms by itself, and charges what is left.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.proofs.hints import key_of, keys_of_group
from rdmcvx.proofs.letters import Terms
from rdmcvx.proofs.verifier.symmetry import Element, Generator


class Squares(NamedTuple):
    r"""The sum of $B_k^\dagger B_k$ over the columns $k$ of $U R$, for each of some factors $(U, R)$.

    All factors over the same strings belong in one of these, since each pair of strings is then multiplied only once.
    And the more of the symmetries' generators permute the strings, the fewer pairs are.

    Attributes:
        words: Of the shape (strings, letters): products of `letters` on distinct modes, in any order.
        factors: Each is a sparse U of the shape (strings, rows), and a dense R of the shape (rows, rank). They may be
            complex. An R that several factors share, as one object, is stored once.
        mirrored: If given, which words make up an operator $C_k$ whose $C_k C_k^\dagger$ is added.
    """

    words: np.ndarray
    factors: Sequence[tuple[sp.sparray, np.ndarray]]
    mirrored: np.ndarray | None = None


class Restriction(NamedTuple):
    """An assumption on the states: its `name`, one of `verifier.entries.KINDS`, and its `operator`."""

    name: str
    kind: str
    operator: Terms


@dataclass(frozen=True, eq=False)
class SumOfSquares:
    """The input of `write_identity`. Operators are written in `letters.letters`.

    Attributes:
        description: What the Hamiltonian is called.
        orbitals: Those of the system, or of one cell.
        spins: 1 or 2.
        hamiltonian: Its terms, or those for one cell. Their words may repeat modes, as normal-ordered ones do.
        electrons: Their number, or its mean in one cell. None leaves it free.
        squares: The positive terms.
        dimension: The number of infinite axes.
        sites: The energy of a cell is divided by this.
        spin: The total spin of a finite system, if it is fixed.
        sz: Likewise its projection.
        restrictions: What else is assumed of the states.
        symmetries: Generators, each of which keeps the Hamiltonian and the class exactly. Translations by whole cells
            and Hermitian conjugation need none, and neither does complex conjugation if all numbers are real.
        is_stationary: Whether terms [H, X] may be used.
        roots: Polynomials in z whose squares may be added, with weights that are chosen with the multipliers.
        fitted_degree: If given, the vanishing terms have at most this many ladders. That saves time.
        radius: On an infinite lattice, the vanishing terms may use all cells whose coordinates are at most this.
    """

    description: str
    orbitals: int
    spins: int
    hamiltonian: Terms
    electrons: float | None
    squares: Sequence[Squares] = ()
    dimension: int = 0
    sites: int = 1
    spin: float | None = None
    sz: float | None = None
    restrictions: Sequence[Restriction] = ()
    symmetries: Sequence[Generator] = ()
    is_stationary: bool = False
    roots: Sequence[Terms] = ()
    fitted_degree: int | None = None
    radius: int = 0


def symmetry(
    modes: np.ndarray,
    signs: np.ndarray | int = 1,
    *,
    dimension: int = 0,
    rotation: np.ndarray | None = None,
    shifts: np.ndarray | None = None,
    stagger: np.ndarray | None = None,
    exchanges: bool = False,
    conjugates: bool = False,
) -> Generator:
    """A `Generator` that does nothing beyond what is given. `modes` has the image of each mode of a cell."""
    return Generator(
        np.asarray(modes, dtype=np.int64),
        np.broadcast_to(signs, len(modes)).astype(np.int64),
        np.asarray(np.eye(dimension) if rotation is None else rotation, dtype=np.int64),
        np.asarray(np.zeros((len(modes), dimension)) if shifts is None else shifts, dtype=np.int64),
        np.asarray(np.zeros(dimension) if stagger is None else stagger, dtype=np.int64),
        bool(exchanges),
        bool(conjugates),
    )


def few_generators(elements: Iterable[Generator]) -> list[Generator]:
    """Each of some symmetries that is no product of earlier ones and translations."""
    generators: list[Generator] = []
    seen = set()
    for candidate in elements:
        places = np.column_stack([np.arange(len(candidate.modes)), np.zeros_like(candidate.shifts)])
        identity = Element.identity(places)
        seen.add(key_of(identity))
        if key_of(identity.followed_by(candidate)) not in seen:
            generators.append(candidate)
            seen = keys_of_group(places, generators)
    return generators
