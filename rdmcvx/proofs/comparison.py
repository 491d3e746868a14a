"""Whether a proof is about a given model's Hamiltonian and states."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.proofs import letters
from rdmcvx.proofs.identity import SumOfSquares
from rdmcvx.proofs.letters import Terms
from rdmcvx.proofs.verifier.checking import hamiltonian_of
from rdmcvx.proofs.verifier.reading import Proof
from rdmcvx.proofs.verifier.strings import total
from rdmcvx.proofs.writing import bare_proof

# Integrals that were computed twice differ by rounding, which stays below this share of the sum of their sizes.
_SAME_TERMS = 1e-10


def bound_for(proof: Proof, model: SumOfSquares) -> float:
    """The bound that a proof gives for a model, after paying for any rounding by which their Hamiltonians differ.

    Raises:
        InputError: If the Hamiltonians differ by more, or the model has states that the proof does not cover.
    """
    for key in ("dimension", "orbitals", "spins", "sites", "electrons", "spin", "sz"):
        own = getattr(proof, key)
        given = getattr(model, key)
        is_wider = own is None and key in ("spin", "sz")
        if own != given and not is_wider:
            raise InputError(f"it has {key} = {_shown(own)}, and the problem has {_shown(given)}")
    _check_restrictions(proof, model)

    (hamiltonian,) = _operators(proof, "hamiltonian", 1)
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


def _check_restrictions(proof: Proof, model: SumOfSquares) -> None:
    """Each assumption of the proof must be one of the model's."""
    known: dict[tuple[str, bytes], list[np.ndarray]] = {}
    for _, kind, operator in model.restrictions:
        words, values = operator.in_real_numbers()
        known.setdefault((kind, _shape_of(words)), []).append(values)
    operators = _operators(proof, "restrictions", len(proof.restrictions))
    for (name, kind), (words, values) in zip(proof.restrictions, operators, strict=True):
        candidates = known.get((kind, _shape_of(words)), [])
        if not any(abs(values - own).sum() <= _SAME_TERMS * abs(own).sum() for own in candidates):
            raise InputError(f"it assumes a condition {name!r} that the problem does not have")


def _shape_of(words: np.ndarray) -> bytes:
    """What equal lists of words share, whatever their gaps."""
    return words[words != 0].tobytes() + b"/" + np.count_nonzero(words, axis=1).tobytes()


def _operators(proof: Proof, name: str, count: int) -> list[Terms]:
    """Some numbered operators of the file, in `letters.letters`."""
    words, values, owners = (proof.arrays[f"{name}/{part}"] for part in ("words", "values", "owners"))
    places = proof.arrays["places"][np.maximum(words, 0) >> 2]
    words = np.where(words > 0, letters.letters(places[..., 0], words & 3, places[..., 1:]), words)
    return [Terms(words[owners == owner], values[owners == owner].astype(float)) for owner in range(count)]


def _shown(value: float | None) -> str:
    return "any" if value is None else f"{value:g}"
