"""A `SumOfSquares` as a file. The bound that it claims is found by the verifier's own arithmetic."""

from __future__ import annotations

import io
import itertools
import json
import logging
import math
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.formats.files import check_writable, replacing
from rdmcvx.proofs import letters, reading
from rdmcvx.proofs.identity import Squares, SumOfSquares
from rdmcvx.proofs.letters import Terms
from rdmcvx.proofs.multipliers import find_multipliers
from rdmcvx.proofs.statement import Statement, statement_of
from rdmcvx.proofs.verifier import checking
from rdmcvx.proofs.verifier.entries import FORMAT, VERSION, Proof
from rdmcvx.proofs.verifier.squares import Expansion
from rdmcvx.proofs.verifier.strings import CREATOR, Refusal
from rdmcvx.proofs.verifier.symmetry import Generator
from rdmcvx.text_files import PathLike

_log = logging.getLogger(__name__)

# Squares that take fewer multiplications than this get a third limb, and so keep all the digits of their floats.
_CHEAP = 3e8
# Another machine may round the products U R differently. That moves the bound by far less than the first share of the
# squares' constant, or than the second of what the remainder costs.
_ROUNDING_SHARE = 1e-14
_REMAINDER_SHARE = 1e-3
# A remainder that costs more than this share of that constant does not come from rounding, as after an early stop.
_ROUNDED_REMAINDER = 1e-7
# The roots of so many inequalities share their strings.
_ROOTS_AT_ONCE = 30


def write_identity(path: PathLike, identity: SumOfSquares, tol: float = 1e-6) -> Statement:
    """Complete an identity with its vanishing terms, and write it as a proof. That takes as long as checking it.

    Args:
        path: The file, which is written whole or not at all.
        identity: The Hamiltonian, the class of states and the squares.
        tol: A loss in the bound that is not worth a wider search for the vanishing terms.

    Returns:
        What the file proves.

    Raises:
        InputError: If the file cannot be written, or the verifier would refuse it.
    """
    check_writable(path)
    try:
        contents, statement = _completed(identity, tol)
    except Refusal as error:
        raise InputError(f"cannot write the proof {path}, since {error}") from None
    _log.info("writing the proof")
    with replacing(path) as partial:
        contents.save(partial)
    return statement


def bare_proof(identity: SumOfSquares) -> Proof:
    """The verifier's view of the Hamiltonian, the class and the symmetries."""
    return Contents(replace(identity, squares=())).proof()


def exact_symmetries(identity: SumOfSquares, candidates: Sequence[Generator]) -> list[Generator]:
    """Those of some generators that the verifier accepts for an identity's Hamiltonian and class."""
    proof = bare_proof(replace(identity, symmetries=candidates))
    hamiltonian = checking.hamiltonian_of(proof)
    restrictions = checking.restrictions_of(proof)
    numbered = enumerate(candidates, start=1)
    return [each for element, each in numbered if checking.is_symmetry(proof.group, element, hamiltonian, restrictions)]


def _completed(identity: SumOfSquares, tol: float) -> tuple[Contents, Statement]:
    contents = Contents(identity)
    proof = contents.proof()
    _log.info("multiplying out %d squares", sum(squares.rank for squares in proof.squares))
    remainder = checking.remainder_of_squares(proof)
    scale = float(abs(remainder.constant()) + abs(proof.hamiltonian.values).sum())

    _log.info("finding the terms that vanish on the states")
    found = find_multipliers(proof, remainder, identity, tol * identity.sites)
    contents.set_operators("multipliers", found.multipliers)
    contents.set_operators("emptying", {0: found.emptying})
    contents.set_operators("commuted", {0: found.commuted})
    weighted = [(root, weight) for root, weight in zip(identity.roots, found.root_weights, strict=True) if weight > 0]
    for start in range(0, len(weighted), _ROOTS_AT_ONCE):
        contents.add_squares(_squares_of_roots(weighted[start : start + _ROOTS_AT_ONCE]))

    known_squares = len(proof.squares)
    proof = contents.proof()
    added = proof.squares[known_squares:]
    remainder.subtract(terms for squares in added for terms in Expansion(squares, proof.group).terms())
    remainder.subtract(checking.vanishing_terms(proof))
    lowest = remainder.lowest_value()
    charge = remainder.constant() - lowest
    _log.debug("the remainder costs %.3g", charge / proof.sites)
    of_rounding = min(float(charge), _ROUNDED_REMAINDER * scale)
    margin = Fraction(_ROUNDING_SHARE * scale + _REMAINDER_SHARE * of_rounding)
    proof.lower_bound = math.nextafter(float((lowest - margin) / proof.sites), -math.inf)
    contents.header["lower_bound"] = proof.lower_bound
    return contents, statement_of(proof)


def _squares_of_roots(weighted: Sequence[tuple[Terms, float]]) -> Squares:
    words = letters.stacked([root.words for root, _ in weighted])
    values = sp.block_diag([root.values[:, None] for root, _ in weighted], format="csr")
    return Squares(words, [(values, np.diag(np.sqrt([weight for _, weight in weighted])))])


class Contents:
    """The header and the arrays of a file, as docs/proofs.md describes them."""

    def __init__(self, identity: SumOfSquares) -> None:
        # By the identity of each R that was given, its number in the file. Keeping R keeps its identity in use.
        self._stored: dict[int, tuple[int, np.ndarray]] = {}
        operators = [identity.hamiltonian, *(restriction.operator for restriction in identity.restrictions)]
        with_words: list[Terms | Squares] = [*operators, *identity.squares, *identity.roots]
        used = [np.unique(np.maximum(part.words, 0) >> 2) for part in with_words]
        steps = range(-identity.radius, identity.radius + 1)
        cells = np.array(list(itertools.product(steps, repeat=identity.dimension)), dtype=int)
        box = letters.letters(np.arange(identity.orbitals * identity.spins), CREATOR, cells[:, None]) >> 2
        # The modes of cell 0 have the lowest numbers, so they come first.
        self._places = np.unique(np.concatenate([box.ravel(), *used]))
        self.arrays = {"places": _narrowed(letters.places_of(4 * self._places, identity.dimension))}
        self.header: dict[str, Any] = {
            "format": FORMAT,
            "version": VERSION,
            "description": identity.description,
            "lower_bound": 0.0,
            **{key: int(getattr(identity, key)) for key in ("orbitals", "spins", "dimension", "sites")},
            **{key: _float_or_none(getattr(identity, key)) for key in ("electrons", "spin", "sz")},
            "restrictions": [{"name": name, "kind": kind} for name, kind, _ in identity.restrictions],
            "symmetries": [{key: _plain(value) for key, value in g._asdict().items()} for g in identity.symmetries],
            "squares": [],
        }
        self.set_operators("hamiltonian", {0: identity.hamiltonian})
        self.set_operators("restrictions", dict(enumerate(operators[1:])))
        for name in ("multipliers", "emptying", "commuted"):
            self.set_operators(name, {})
        for squares in identity.squares:
            self.add_squares(squares)

    def proof(self) -> Proof:
        return reading.within_limits(self.header, self.arrays)

    def save(self, path: PathLike) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            members = {reading.HEADER: json.dumps(self.header, allow_nan=False).encode()}
            for name, array in self.arrays.items():
                stream = io.BytesIO()
                np.lib.format.write_array(stream, np.ascontiguousarray(array), version=(1, 0), allow_pickle=False)
                members[f"{name}.npy"] = stream.getvalue()
            for name, data in members.items():  # Without a date, equal proofs are equal files.
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=3)

    def set_operators(self, name: str, operators: dict[int, Terms]) -> None:
        real = [terms.in_real_numbers() for terms in operators.values()]
        self.arrays[f"{name}/words"] = self._in_places(letters.stacked([terms.words for terms in real]))
        self.arrays[f"{name}/values"] = np.concatenate([np.zeros(0), *(terms.values for terms in real)])
        owners = np.repeat(np.array(list(operators), dtype=int), [len(terms.values) for terms in real])
        self.arrays[f"{name}/owners"] = _narrowed(owners)

    def add_squares(self, squares: Squares) -> None:
        factors = [(sp.csr_array(sparse), dense) for sparse, dense in squares.factors if dense.size]
        if not factors or not len(squares.words):
            return
        words = squares.words
        mirrored = np.zeros(len(words), dtype=bool) if squares.mirrored is None else squares.mirrored
        is_complex = any(np.iscomplexobj(part) for factor in factors for part in factor)
        if is_complex:
            words = letters.with_imaginary_copies(words)
            mirrored = np.tile(mirrored, 2)
        numbers = []
        parts = []
        for sparse, dense in factors:
            if np.iscomplexobj(dense):
                sparse = sp.hstack([sparse, 1j * sparse], format="csr")
            if is_complex:
                sparse = sp.vstack([sparse.real, sparse.imag], format="csr")
            numbers.append(self._store(dense))
            parts.append(sparse)
        by_column = sp.hstack(parts, format="csc")
        by_column.eliminate_zeros()
        entries = by_column.tocoo()

        name = f"squares/{len(self.header['squares'])}"
        self.arrays[f"{name}/words"] = self._in_places(words)
        self.arrays[f"{name}/mirrored"] = mirrored.astype(np.int8)
        self.arrays[f"{name}/rows"] = _narrowed(entries.row)
        self.arrays[f"{name}/columns"] = _narrowed(entries.col)
        self.arrays[f"{name}/values"] = entries.data.astype(float)
        rank = sum(self.arrays[f"factors/{number}"].shape[1] for number in numbers)
        self.header["squares"].append({"factors": numbers, "limbs": 3 if len(words) ** 2 * rank < _CHEAP else 2})

    def _store(self, dense: np.ndarray) -> int:
        """The number of an R, which is stored if it is new. Any imaginary part goes below the real part."""
        if id(dense) not in self._stored:
            array = np.vstack([dense.real, dense.imag]) if np.iscomplexobj(dense) else dense.astype(float)
            self.arrays[f"factors/{len(self._stored)}"] = array
            self._stored[id(dense)] = (len(self._stored), dense)
        return self._stored[id(dense)][0]

    def _in_places(self, words: np.ndarray) -> np.ndarray:
        return _narrowed(np.where(words > 0, 4 * np.searchsorted(self._places, words >> 2) + (words & 3), words))


def _narrowed(array: np.ndarray) -> np.ndarray:
    """Whole numbers in the shortest type that holds them."""
    largest = int(abs(array).max(initial=0))
    return array.astype(next(kind for kind in (np.int8, np.int16, np.int32) if largest <= np.iinfo(kind).max))


def _plain(value: np.ndarray | bool) -> list[int] | bool:
    return value.ravel().tolist() if isinstance(value, np.ndarray) else value


def _float_or_none(value: float | None) -> float | None:
    return None if value is None else float(value)
