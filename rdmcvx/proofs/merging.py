"""Squares in the user's modes, arranged so that the file is short and the verifier quick."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.joins import number_rows
from rdmcvx.linalg import random_directions, real_points
from rdmcvx.proofs import letters
from rdmcvx.proofs.averaging import Operators
from rdmcvx.proofs.identity import Squares
from rdmcvx.proofs.verifier.strings import hashes, stacked
from rdmcvx.proofs.verifier.symmetry import Group

# Two rows of coefficients are proportional if their ratios agree to this many decimals, and then to the share below.
_EQUAL_DECIMALS = 8
_PROPORTIONAL = 1e-14
# An entry of the sparse U takes about as many bytes as this many of the dense R.
_SPARSE_ENTRY = 3
# Each set of strings costs the verifier about as much time as this many pairs of them that do not meet.
_FIXED_COST = 300**2
# A set of strings is completed to whole orbits if that does not more than multiply it by this.
_MOST_GROWTH = 2


class Part(NamedTuple):
    """Squares over distinct pairs of one of the verifier's `strings` and a flag `mirrored`, as in `Squares`."""

    strings: np.ndarray
    mirrored: np.ndarray
    factors: list[tuple[sp.csr_array, np.ndarray]]

    @classmethod
    def of(cls, operators: Operators, is_real: bool) -> Part:
        """If the state `is_real`, the real and the imaginary part of an operator give two real squares."""
        listed = []
        for is_mirrored in (False, True):
            rows = np.flatnonzero(operators.mirrored == is_mirrored)
            strings, matrix = letters.string_matrix(letters.to_verifier(letters.of_ladders(operators.monomials[rows])))
            listed.append((strings, matrix @ sp.eye_array(len(operators.mirrored), format="csr")[rows]))
        sparse, dense = _factorised(operators.values)
        sparse = sp.vstack([matrix for _, matrix in listed], format="csr") @ sparse
        factors = [(sparse, dense)]
        if is_real and np.iscomplexobj(dense):
            both = np.vstack([dense.real, dense.imag])
            twice = sp.hstack([sparse, 1j * sparse], format="csr")
            factors = [(twice.real, both), (twice.imag, both)]
        mirrored = np.repeat([False, True], [len(strings) for strings, _ in listed])
        return cls(stacked([strings for strings, _ in listed]), mirrored, factors)

    def keys(self) -> np.ndarray:
        return hashes(self.strings) + self.mirrored

    def with_images(self, group: Group, element: int) -> list[Part]:
        """Half of these squares, and half of their images."""
        images, signs = group.images(self.strings, element)
        halves = [(np.sqrt(0.5) * sparse, dense) for sparse, dense in self.factors]
        moved = [(sp.csr_array(sp.diags_array(1.0 * signs) @ sparse), dense) for sparse, dense in halves]
        return [self._replace(factors=halves), Part(images, self.mirrored, moved)]


def _factorised(values: np.ndarray) -> tuple[sp.csr_array, np.ndarray]:
    """U and R, where R has one of each set of proportional rows. A momentum makes all translates of a row so."""
    count, rank = values.shape
    if np.iscomplexobj(values) and not values.imag.any():
        values = values.real
    unit = values / abs(values).max(axis=0)
    points = unit @ random_directions(rank)
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(np.arctan(real_points(points[:, 1:] / points[:, :1])))
        kind = number_rows(np.rint(ratios * 10**_EQUAL_DECIMALS).astype(np.int64))
        largest_first = np.argsort(-abs(points[:, 0]))
        model = largest_first[np.unique(kind[largest_first], return_index=True)[1]][kind]
        factors = points[:, 0] / points[model, 0]
        fits = abs(unit - factors[:, None] * unit[model]).max(axis=1) <= _PROPORTIONAL
    models, column = np.unique(np.where(fits, model, np.arange(count)), return_inverse=True)
    if (count - len(models)) * rank <= _SPARSE_ENTRY * count:
        return sp.eye_array(count, format="csr"), values
    sparse = sp.csr_array((np.where(fits, factors, 1.0), (np.arange(count), column)), shape=(count, len(models)))
    return sparse, values[models]


def merged(parts: Iterable[Part], group: Group) -> Iterator[Squares]:
    """The parts, with those that have mostly the same strings put together."""
    members: list[list[Part]] = []
    keys: list[set[int]] = []
    latest_with: dict[int, int] = {}
    for part in parts:
        own = set(part.keys().tolist())
        likeliest = [
            number for number, _ in Counter(latest_with[key] for key in own & latest_with.keys()).most_common(2)
        ]
        for number in [*likeliest, *range(len(keys))[-1:]]:
            together = len(keys[number]) + len(own - keys[number])
            if together**2 <= len(own) ** 2 + len(keys[number]) ** 2 + _FIXED_COST:
                break
        else:
            number = len(keys)
            members.append([])
            keys.append(set())
        members[number].append(part)
        keys[number] |= own
        latest_with |= dict.fromkeys(own, number)
    return (_as_squares(listed, group) for listed in members)


def _as_squares(parts: list[Part], group: Group) -> Squares:
    union = union_of(parts)
    closed = union
    while len(closed.strings) <= _MOST_GROWTH * len(union.strings):
        images = [closed._replace(strings=group.images(closed.strings, 1 + n)[0]) for n in range(group.generator_count)]
        larger = union_of([closed, *images])
        if len(larger.strings) == len(closed.strings):
            union = closed
            break
        closed = larger
    return over_strings(parts, union)


def over_strings(parts: list[Part], union: Part) -> Squares:
    """Some parts as one, over the strings of what `union_of` gave for them and any others."""
    keys = union.keys()
    unit = sp.eye_array(len(keys), format="csc")
    factors = []
    for part in parts:
        placement = unit[:, np.searchsorted(keys, part.keys())]
        factors += [(placement @ sparse, dense) for sparse, dense in part.factors]
    return Squares(letters.from_verifier(union.strings), factors, union.mirrored)


def union_of(parts: list[Part]) -> Part:
    """All strings, in the order of their keys."""
    every = Part(stacked([part.strings for part in parts]), np.concatenate([part.mirrored for part in parts]), [])
    _, first = np.unique(every.keys(), return_index=True)
    return Part(every.strings[first], every.mirrored[first], [])
