"""Whether a proof is about a given model's Hamiltonian and states."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.proofs import letters
from rdmcvx.proofs.identity import SumOfSquares
from rdmcvx.proofs.letters import Terms
from rdmcvx.proofs.verifier.checking import hamiltonian_of
from rdmcvx.proofs.verifier.entries import Proof
from rdmcvx.proofs.verifier.strings import CREATOR, total
from rdmcvx.proofs.writing import bare_proof

# Integrals that were computed twice differ by rounding, which stays below this share of the sum of their sizes.
_SAME_TERMS = 1e-10

# The letters of each of some words, without their gaps.
_Spelling: TypeAlias = tuple[tuple[int, ...], ...]


def bound_for(proof: Proof, model: SumOfSquares) -> float:
    """The bound that a proof gives for a model, after paying for any rounding by which their Hamiltonians differ.

    Raises:
        InputError: If the Hamiltonians differ by more, or the modes or the quantum numbers do.
    """
    for key in ("dimension", "orbitals", "spins", "sites", "electrons", "spin", "sz"):
        own = getattr(proof, key)
        given = getattr(model, key)
        is_wider = own is None and key in ("spin", "sz")
        if own != given and not is_wider:
            raise InputError(f"it has {key} = {_shown(own)}, and the problem has {_shown(given)}")

    hamiltonian = _terms(proof, "hamiltonian")
    difference = Terms(
        letters.stacked([hamiltonian.words, model.hamiltonian.words]),
        np.concatenate([hamiltonian.values, -model.hamiltonian.values]),
    )
    of_difference = bare_proof(replace(model, hamiltonian=difference, restrictions=(), symmetries=()))
    terms = hamiltonian_of(of_difference)
    terms = total([terms._replace(strings=of_difference.group.at_origin(terms.strings))])
    distance = sum(abs(terms.values)) * Fraction(2) ** terms.exponent
    if distance > _SAME_TERMS * abs(model.hamiltonian.values).sum():
        raise InputError(f"its Hamiltonian differs from the problem's, by terms that add up to {float(distance):.3g}")
    if not distance:
        return proof.lower_bound
    return math.nextafter(float(Fraction(proof.lower_bound) - distance / proof.sites), -math.inf)


def adopt_restrictions(proof: Proof, model: SumOfSquares) -> None:
    """Replace each assumption of a proof by the model's own, which it must equal but for rounding.

    That rounding cannot be let pass: two equalities that differ in the last digit have no state in common, and with
    large multipliers they prove any bound. So the verifier must be given the model's numbers.

    Raises:
        InputError: If the model lacks one of them.
    """
    known: dict[tuple[str, _Spelling], list[np.ndarray]] = {}
    for _, kind, operator in model.restrictions:
        words, values = operator.in_real_numbers()
        known.setdefault((kind, _spelling(words)), []).append(values)
    words, values = _terms(proof, "restrictions")
    for owner, terms in proof.restricted.by_owner().items():
        name, kind = proof.restrictions[owner]
        candidates = known.get((kind, _spelling(words[terms])), [])
        distances = [abs(values[terms] - own).sum() for own in candidates]
        if not candidates or min(distances) > _SAME_TERMS * abs(values[terms]).sum():
            raise InputError(f"it assumes a condition {name!r} that the problem does not have")
        values[terms] = candidates[np.argmin(distances)]
    proof.restricted = proof.restricted._replace(values=values)


def _spelling(words: np.ndarray) -> _Spelling:
    return tuple(tuple(filter(None, word)) for word in words.tolist())


def _terms(proof: Proof, name: str) -> Terms:
    """Some terms of the file, in `letters.letters`."""
    places = proof.arrays["places"]
    first_letters = letters.letters(places[:, 0], CREATOR, places[:, 1:]) - CREATOR
    # Those letters have few bits for a coordinate, so a far cell would pass for a near one.
    if not np.array_equal(letters.places_of(first_letters, proof.dimension), places):
        raise InputError("it has cells that lie further away than those of any problem")
    words = proof.arrays[f"{name}/words"]
    in_letters = np.where(words > 0, first_letters[words >> 2] + (words & 3), words)
    return Terms(in_letters, proof.arrays[f"{name}/values"].astype(float))


def _shown(value: float | None) -> str:
    return "any" if value is None else f"{value:g}"
