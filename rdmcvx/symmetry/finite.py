"""Finite groups of orthogonal matrices on the spatial orbitals."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.linalg import identity, largest, pruned

# Larger groups are cut down to a subgroup, since every element is listed. A 15 x 15 torus has 1,800.
LARGEST_ORDER = 2000


class Generator(NamedTuple):
    """A group element and the name of the symmetry that it comes from."""

    name: str
    matrix: sp.csr_array


@cache
def probe(size: int) -> np.ndarray:
    """A generic vector: group elements are told apart by where they send it."""
    return np.random.default_rng(0).normal(size=size)


def image_key(image: np.ndarray) -> bytes:
    return (np.round(image, 6) + 0.0).tobytes()


def key(element: sp.csr_array) -> bytes:
    return image_key(element @ probe(element.shape[0]))


def generate(generators: Iterable[Generator], size: int) -> tuple[list[Generator], list[sp.csr_array]]:
    """The generators that are needed and fit under LARGEST_ORDER, and their group with the identity first."""
    used: list[Generator] = []
    elements = {key(identity(size)): identity(size)}
    for generator in generators:
        if key(generator.matrix) not in elements and (larger := _closure(elements, [*used, generator])):
            used, elements = [*used, generator], larger
    return used, list(elements.values())


def _closure(known: dict[bytes, sp.csr_array], generators: list[Generator]) -> dict[bytes, sp.csr_array] | None:
    elements = dict(known)
    waiting = list(elements.values())
    for element in waiting:
        image = element @ probe(element.shape[0])
        for _, matrix in generators:
            if (name := image_key(matrix @ image)) not in elements:
                elements[name] = pruned(matrix @ element, 1e-11)
                waiting.append(elements[name])
        if len(elements) > LARGEST_ORDER:
            return None
    return elements


def diameter(generators: Sequence[Generator], size: int) -> int:
    """The most factors that an element of a listed group needs, as a product of generators and their inverses."""
    steps = [step for _, matrix in generators for step in (matrix, matrix.T)]
    seen = {image_key(probe(size))}
    newest = [probe(size)]
    factors = -1
    while newest:
        reached = {image_key(image): image for point in newest for image in (step @ point for step in steps)}
        newest = [image for name, image in reached.items() if name not in seen]
        seen |= reached.keys()
        factors += 1
    return factors


def order(element: sp.csr_array) -> int:
    """The least power that gives the identity, for an element of a listed group."""
    start = probe(element.shape[0])
    image, power = element @ start, 1
    while abs(image - start).max() > 1e-7:
        image, power = element @ image, power + 1
    return power


def is_diagonal(matrix: sp.csr_array) -> bool:
    return bool(matrix.nnz == np.count_nonzero(matrix.diagonal()))


def commute(a: sp.csr_array, b: sp.csr_array) -> bool:
    vector = probe(a.shape[0])
    return bool(abs(a @ (b @ vector) - b @ (a @ vector)).max() < 1e-8)


def conjugates(element: Generator, generators: Sequence[Generator]) -> list[Generator]:
    """The conjugacy class of an element, cut short as soon as two of its members fail to commute."""
    found = {key(element.matrix): element.matrix}
    waiting = [element.matrix]
    for member in waiting:
        for _, matrix in generators:
            image = pruned(matrix @ member @ matrix.T, 1e-11)
            if not commute(image, element.matrix):
                return [element, Generator(element.name, image)]
            if found.setdefault(key(image), image) is image:
                waiting.append(image)
    return [Generator(element.name, member) for member in waiting]


def split_signs(generators: Sequence[Generator]) -> tuple[list[Generator], list[Generator]]:
    """Sign flips that generate a normal subgroup, which labels cover without listing it, and the other generators."""
    signs: dict[bytes, Generator] = {}
    others = []
    for generator in generators:
        members = conjugates(generator, generators) if is_diagonal(generator.matrix) else [generator]
        if all(is_diagonal(member.matrix) for member in members):
            signs |= {key(member.matrix): member for member in members}
        else:
            others.append(generator)
    return list(signs.values()), others


def abelian_part(
    generators: Sequence[Generator], elements: Sequence[sp.csr_array], signs: Sequence[Generator]
) -> tuple[list[Generator], sp.csr_array]:
    """Generators of a large abelian normal subgroup T, and an involution J that inverts every element of T.

    Diagonalising T gives labels such as momentum. J times complex conjugation keeps those labels, and in a basis
    that it leaves unchanged the Hamiltonian is real. Both commute with `signs`.
    """
    size = elements[0].shape[0]
    vector = probe(size)
    products = [Generator(a.name, pruned(a.matrix @ b.matrix)) for a, b in itertools.combinations(generators, 2)]
    inverters = [
        element
        for element in elements
        if abs(element @ (element @ vector) - vector).max() < 1e-8 and all(commute(element, s.matrix) for s in signs)
    ]
    chosen: list[Generator] = []
    for candidate in sorted([*generators, *products], key=lambda generator: -order(generator.matrix)):
        members = conjugates(candidate, generators)
        if not all(commute(a.matrix, b.matrix) for a in members for b in (*members, *chosen, *signs)):
            continue
        remaining = [
            j for j in inverters if all(abs(t @ (j @ (t @ vector)) - j @ vector).max() < 1e-8 for _, t in members)
        ]
        if remaining:
            inverters = remaining
            chosen = generate([*chosen, *members], size)[0]
    # A reflection through sites, not bonds, commutes with more of the point group, which then stays real.
    return chosen, max(inverters, key=lambda j: sum(commute(j, g) for _, g in generators) + _is_identity(j))


def _is_identity(matrix: sp.csr_array) -> bool:
    return largest(matrix - identity(matrix.shape[0])) < 1e-8
