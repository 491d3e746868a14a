"""Finite groups of orthogonal matrices on the spatial orbitals, listed element by element.

Elements are told apart by where they send one generic vector, so comparing two costs only products with a vector.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import identity, largest, pruned
from rdmcvx.tolerances import COINCIDENT, SYMMETRY_ERROR

# Larger groups are cut down to a subgroup, since every element is listed. A 15 x 15 torus has 1,800.
LARGEST_ORDER = 2000
# Images are rounded to this many decimals: so coarsely that a rounding error hardly ever changes a digit.
_FINGERPRINT_DECIMALS = 6
# A power of an element is the identity within this. The errors of up to LARGEST_ORDER factors add up in it.
_POWER_ERROR = 1e-7


class Generator(NamedTuple):
    """A group element and the name of the symmetry that it comes from."""

    name: str
    matrix: sp.csr_array


class Listing(NamedTuple):
    """Generators of which none is a product of the earlier ones, and all `elements` of their group, identity first."""

    generators: list[Generator]
    elements: list[sp.csr_array]


class FiniteGroup(NamedTuple):
    """A finite group in two parts.

    Attributes:
        sign_flips: Diagonal generators of a normal subgroup. Each is a quantum number, so that subgroup is never
            listed: a pairing model has 2 ** orbitals of its elements.
        generators: The other generators.
        elements: The group that those others generate, identity first.
    """

    sign_flips: list[Generator]
    generators: list[Generator]
    elements: list[sp.csr_array]


class AbelianPart(NamedTuple):
    """The `generators` of an abelian normal subgroup T, and an involution J with J t J = 1 / t for all t in T."""

    generators: list[Generator]
    inverter: sp.csr_array


@cache
def generic_vector(size: int) -> np.ndarray:
    """A fixed vector that no element but the identity leaves unchanged."""
    return np.random.default_rng(0).normal(size=size)


def image_fingerprint(image: np.ndarray) -> bytes:
    """The fingerprint of the element that sends the generic vector to `image`."""
    # Adding zero turns -0.0 into 0.0, whose bytes differ.
    return (np.round(image, _FINGERPRINT_DECIMALS) + 0.0).tobytes()


def fingerprint(element: sp.csr_array) -> bytes:
    """A hashable value that equal elements share."""
    return image_fingerprint(element @ generic_vector(element.shape[0]))


def is_diagonal(matrix: sp.csr_array) -> bool:
    return bool(matrix.nnz == np.count_nonzero(matrix.diagonal()))


def binary_rank(masks: Iterable[np.ndarray]) -> int:
    """The rank of some masks under exclusive or, by Gaussian elimination. r sign flips of that rank generate 2 ** r."""
    independent: list[int] = []
    for mask in masks:
        bits = int.from_bytes(np.packbits(mask.astype(bool)).tobytes())
        for known in independent:
            bits = min(bits, bits ^ known)  # This clears the highest bit of `known`.
        if bits:
            independent.append(bits)
    return len(independent)


def commute(first: sp.csr_array, second: sp.csr_array) -> bool:
    vector = generic_vector(first.shape[0])
    return _coincide(first @ (second @ vector), second @ (first @ vector))


def order(element: sp.csr_array) -> int:
    """The least power that gives the identity, for an element of a listed group."""
    start = generic_vector(element.shape[0])
    image = element @ start
    power = 1
    while abs(image - start).max() > _POWER_ERROR:
        image = element @ image
        power += 1
    return power


def generate(generators: Iterable[Generator], size: int) -> Listing:
    """List a group of matrices of the order `size`. A generator that would take it beyond LARGEST_ORDER is left out."""
    used: list[Generator] = []
    elements = {fingerprint(identity(size)): identity(size)}
    for generator in generators:
        if fingerprint(generator.matrix) in elements:
            continue
        larger = _closure(elements, [*used, generator])
        if larger is not None:
            used.append(generator)
            elements = larger
    return Listing(used, list(elements.values()))


def diameter(generators: Sequence[Generator], size: int) -> int:
    """The most factors that an element of a listed group needs, as a product of generators and their inverses."""
    steps = [step for _, matrix in generators for step in (matrix, matrix.T)]
    seen = {image_fingerprint(generic_vector(size))}
    newest = [generic_vector(size)]
    factors = -1
    while newest:
        images = [step @ point for point in newest for step in steps]
        reached = {image_fingerprint(image): image for image in images}
        newest = [image for name, image in reached.items() if name not in seen]
        seen |= reached.keys()
        factors += 1
    return factors


def split_sign_flips(generators: Sequence[Generator]) -> tuple[list[Generator], list[Generator]]:
    """Diagonal elements that generate a normal subgroup, and the generators that are not among them."""
    sign_flips: dict[bytes, Generator] = {}
    others = []
    for generator in generators:
        members = _conjugates(generator, generators) if is_diagonal(generator.matrix) else [generator]
        if all(is_diagonal(member.matrix) for member in members):
            sign_flips |= {fingerprint(member.matrix): member for member in members}
        else:
            others.append(generator)
    return list(sign_flips.values()), others


def abelian_part(group: FiniteGroup) -> AbelianPart:
    """A large abelian normal subgroup T, such as the translations, and an involution J that inverts it.

    Diagonalising T gives quantum numbers such as momentum. J times complex conjugation keeps those, and in a basis
    that it leaves unchanged the Hamiltonian is real. T grows greedily, by one conjugacy class at a time, for as long
    as some J is left. Both commute with the sign flips.
    """
    inverters = involutions(group.elements, group.sign_flips)
    chosen, inverters = grown_abelian(group.generators, group.sign_flips, inverters)
    return AbelianPart(chosen, best_inverter(inverters, group.generators))


def involutions(elements: Sequence[sp.csr_array], commuting: Sequence[Generator]) -> list[sp.csr_array]:
    """The elements whose square is the identity, and that commute with some others."""
    return [element for element in elements if _is_involution(element) and _commutes_with_all(element, commuting)]


def grown_abelian(
    generators: Sequence[Generator],
    commuting: Sequence[Generator],
    inverters: Sequence[sp.csr_array] = (),
    more_candidates: Sequence[Generator] = (),
) -> tuple[list[Generator], list[sp.csr_array]]:
    """Generators of an abelian normal subgroup that commutes with some matrices, and the inverters that invert it.

    If any `inverters` are given, the subgroup stops growing where it would leave none of them.
    """
    chosen: list[Generator] = []
    remaining = list(inverters)
    for candidate in [*_candidates(generators), *more_candidates]:
        members = _conjugates(candidate, generators)
        if not all(_commutes_with_all(member.matrix, [*members, *chosen, *commuting]) for member in members):
            continue
        inverting = [element for element in remaining if _inverts_all(element, members)]
        if inverting or not inverters:
            remaining = inverting
            chosen = generate([*chosen, *members], candidate.matrix.shape[0]).generators
    return chosen, remaining


def best_inverter(inverters: Sequence[sp.csr_array], generators: Sequence[Generator]) -> sp.csr_array:
    return max(inverters, key=lambda element: _merit(element, generators))


def _closure(known: dict[bytes, sp.csr_array], generators: list[Generator]) -> dict[bytes, sp.csr_array] | None:
    """Some elements, by fingerprint, and all their products with the generators. None if those are too many."""
    elements = dict(known)
    waiting = list(elements.values())
    for element in waiting:  # The list grows as it is read.
        image = element @ generic_vector(element.shape[0])
        for _, matrix in generators:
            name = image_fingerprint(matrix @ image)
            if name not in elements:
                elements[name] = pruned(matrix @ element, SYMMETRY_ERROR)
                waiting.append(elements[name])
        if len(elements) > LARGEST_ORDER:
            return None
    return elements


def _conjugates(element: Generator, generators: Sequence[Generator]) -> list[Generator]:
    """The conjugacy class of an element, cut short as soon as two of its members fail to commute."""
    seen = {fingerprint(element.matrix)}
    members = [element.matrix]
    for member in members:  # The list grows as it is read.
        for _, matrix in generators:
            image = pruned(matrix @ member @ matrix.T, SYMMETRY_ERROR)
            if not commute(image, element.matrix):
                return [element, Generator(element.name, image)]
            name = fingerprint(image)
            if name not in seen:
                seen.add(name)
                members.append(image)
    return [Generator(element.name, member) for member in members]


def _candidates(generators: Sequence[Generator]) -> list[Generator]:
    """The generators and their products in pairs, those of the highest order first."""
    pairs = itertools.combinations(generators, 2)
    products = [Generator(first.name, pruned(first.matrix @ second.matrix)) for first, second in pairs]
    return sorted([*generators, *products], key=lambda candidate: -order(candidate.matrix))


def _merit(inverter: sp.csr_array, generators: Sequence[Generator]) -> int:
    """How good an inverter is. The identity is best, as the basis then stays real.

    A reflection through sites, not bonds, commutes with more of the point group, which then stays real too.
    """
    commuting = sum(1 for generator in generators if commute(inverter, generator.matrix))
    is_identity = largest(inverter - identity(inverter.shape[0])) < COINCIDENT
    return commuting + 1 if is_identity else commuting


def _commutes_with_all(element: sp.csr_array, others: Sequence[Generator]) -> bool:
    return all(commute(element, other.matrix) for other in others)


def _is_involution(element: sp.csr_array) -> bool:
    vector = generic_vector(element.shape[0])
    return _coincide(element @ (element @ vector), vector)


def _inverts_all(inverter: sp.csr_array, members: Sequence[Generator]) -> bool:
    """Whether t J t = J for each member t."""
    vector = generic_vector(inverter.shape[0])
    return all(_coincide(matrix @ (inverter @ (matrix @ vector)), inverter @ vector) for _, matrix in members)


def _coincide(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(abs(first - second).max() < COINCIDENT)
