"""A proof file is a ZIP archive of one JSON header and some arrays. This unpacks it, unless it asks for too much work.

The verifier checks for itself whatever it is given, so a mistake here cannot make a false statement pass.
"""

from __future__ import annotations

import io
import json
import os
import warnings
import zipfile
from collections.abc import Mapping

import numpy as np

from rdmcvx.proofs.hints import HINTS
from rdmcvx.proofs.verifier.entries import Proof
from rdmcvx.proofs.verifier.squares import Expansion, Squares
from rdmcvx.proofs.verifier.strings import Refusal, require

HEADER = "header.json"

# Limits on the size, so that a file cannot ask for all of a machine's memory or time.
_MOST_BYTES = 2**31
_MOST_HEADER_BYTES = 2**24
_MOST_MEMBERS = 200_000
_FREE_BYTES = 2**26
_HIGHEST_COMPRESSION = 100
_MOST_GENERATORS = 64
_MOST_LETTERS = 100_000_000
_MOST_TERMS = 20_000_000
_MOST_COEFFICIENTS = 250_000_000
_MOST_GRAM_ENTRIES = 500_000_000
_MOST_PAIRS = 2e10
_MOST_MULTIPLICATIONS = 5e13
_MOST_PRODUCTS = 2e9


def read(path: str | os.PathLike[str]) -> Proof:
    """The entries of a file. Raises `Refusal` if it is damaged or too large."""
    try:
        require(os.path.isfile(path) or not os.path.exists(path), "it is not a file")
        size = os.path.getsize(path)
    except OSError as error:
        raise Refusal(f"it cannot be read: {error.strerror}") from error
    require(size <= _MOST_BYTES, "it is too large")
    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
            contents = _unpacked(archive, min(_MOST_BYTES, _FREE_BYTES + _HIGHEST_COMPRESSION * size))
            header = json.loads(contents.pop(HEADER), object_pairs_hook=_without_repeats)
            arrays = {name.removesuffix(".npy"): _array(name, data) for name, data in contents.items()}
    except Refusal:
        raise
    except Exception as error:  # Damaged bytes make the three parsers raise errors of many kinds.
        raise Refusal(f"it is damaged, or no proof ({type(error).__name__})") from error
    return within_limits(header, arrays)


def _unpacked(archive: zipfile.ZipFile, most_bytes: int) -> dict[str, bytes]:
    members = {member.filename: member for member in archive.infolist()}
    require(sum(member.file_size for member in members.values()) <= most_bytes, "it unpacks to too many bytes")
    require(len(archive.infolist()) == len(members) <= _MOST_MEMBERS, "it has too many or repeated members")
    methods = {member.compress_type for member in members.values()}
    require(methods <= {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}, "it is packed in an unknown way")
    require(HEADER in members and members[HEADER].file_size <= _MOST_HEADER_BYTES, "it is no proof")
    return {name: archive.open(member).read(member.file_size) for name, member in members.items()}


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """Someone who opens the file must not see another entry than the one that is checked."""
    table = dict(pairs)
    require(len(table) == len(pairs), "its header repeats a key")
    return table


def _array(name: str, data: bytes) -> np.ndarray:
    """An array in NumPy's format. Only its header is parsed, so nothing is unpickled and no shape is believed."""
    require(name.endswith(".npy"), f"it is no proof, since it holds {name!r}")
    stream = io.BytesIO(data)
    np.lib.format.read_magic(stream)
    shape, by_columns, dtype = np.lib.format.read_array_header_1_0(stream)
    require(not by_columns, f"{name!r} is not in C order")
    require(max(shape, default=0) <= _MOST_COEFFICIENTS, f"{name!r} is too large")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape)


def within_limits(header: object, arrays: Mapping[str, np.ndarray]) -> Proof:
    """The checked entries. Each limit is tested before the work that it guards against."""
    require(len(_listed(header, "symmetries")) <= _MOST_GENERATORS, "it has too many symmetries")
    require(len(_listed(header, "restrictions")) <= _MOST_MEMBERS, "it has too many restrictions")
    factors = sum(len(_listed(item, "factors")) for item in _listed(header, "squares"))
    require(factors <= _MOST_MEMBERS, "its squares have too many factors")
    words = {name: array for name, array in arrays.items() if name.endswith("/words") and array.ndim == 2}
    require(sum(array.size + len(array) for array in words.values()) <= _MOST_LETTERS, "it has too many words")
    proof = Proof(header, arrays, HINTS)
    for terms in (proof.hamiltonian, proof.restricted, proof.multipliers, proof.emptying, proof.commuted):
        # A word gives a term for each choice among its factors (1 +- z) / 2.
        count, length = terms.words.shape
        require(count * 2 ** max(length // 2 - 2, 0) <= _MOST_TERMS, "one of its operators has too many terms")
    _check_sizes(proof.squares)
    expansions = [Expansion(squares, proof.group) for squares in proof.squares]
    require(sum(expansion.products for expansion in expansions) <= _MOST_PRODUCTS, "its squares have too many terms")
    for squares, expansion in zip(proof.squares, expansions, strict=True):
        # The rows of an orbit are formed together, with all limbs of the Gram matrix.
        entries = expansion.longest_orbit * len(squares.words) * (2 * squares.limbs - 1)
        require(entries <= _MOST_GRAM_ENTRIES, "the strings of its squares have too long an orbit")
    return proof


def _check_sizes(listed: list[Squares]) -> None:
    pairs = 0
    multiplications = 0
    for squares in listed:
        count, columns = squares.sparse.shape
        require(max(count * squares.rank, columns) <= _MOST_COEFFICIENTS, "its squares are too large")
        pairs += count**2
        multiplications += (count**2 + squares.sparse.nnz + columns) * squares.rank
    require(pairs <= _MOST_PAIRS, "its squares have too many strings")
    require(multiplications <= _MOST_MULTIPLICATIONS, "it has too many squares")
    # Sets of squares may share their factors, so the size of the file does not limit this.
    read_anew = sum(len(squares.words) * squares.rank + squares.sparse.shape[1] for squares in listed)
    require(read_anew <= _MOST_PAIRS, "its squares are too large")


def _listed(table: object, key: str) -> list[object]:
    """A list in the header. If it is none, the verifier will say so."""
    value = table.get(key) if isinstance(table, dict) else None
    return value if isinstance(value, list) else []
