"""Signed permutations of the orbitals that take one operator to another.

Each operator becomes a graph on its orbitals, whose colours are sums of coefficients that no signed permutation
changes. Refining those colours tells most orbitals apart. The VF2 algorithm of rustworkx then matches the two graphs,
`Signs` supplies the signs, and the operators themselves decide whether a match is right.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion, mode_tuples
from rdmcvx.joins import scattered
from rdmcvx.linalg import clusters
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.symmetry.permutations import Points, as_matrix, as_points
from rdmcvx.symmetry.signs import Signs

if TYPE_CHECKING:
    from rustworkx import PyGraph

# Says whether the difference of two operators is small enough to call them equal.
Negligible = Callable[[Expansion], bool]

# Sums of coefficients this close, relative to the largest coefficient, get one colour. A gap that is too wide costs
# only time, and one that is too narrow would lose a symmetry.
_COLOUR_GAP = 1e-9
# A search gives up after this many matches that the operators refute. Graphs whose colours say so little are rare.
_MOST_REFUTED = 50
# And one call of VF2 after visiting this many states.
_MOST_STATES = 200_000


class ColouredGraph:
    """The orbitals of one operator.

    Args:
        colours: Whole numbers of the shape (orbitals, orbitals): those of the vertices on the diagonal, and those of
            the edges off it.
        background: The commonest colour, which stands for no edge.
    """

    def __init__(self, colours: np.ndarray, background: int) -> None:
        self._of_vertices = colours.diagonal().astype(np.uint64)
        self._first, self._second = np.nonzero((colours != background) & ~np.eye(len(colours), dtype=bool))
        self._of_edges = colours[self._first, self._second]

    def refined(self, marked: Sequence[int] = ()) -> np.ndarray:
        """The colours of the vertices, once each has taken in those around it for as long as that tells more apart.

        Each of the `marked` vertices first gets a colour of its own. Colours are hashes, so two graphs can be compared.
        """
        marks = np.zeros(len(self._of_vertices), dtype=np.uint64)
        marks[list(marked)] = np.arange(1, len(marked) + 1)
        colours = scattered(scattered(self._of_vertices) + marks)
        of_edges = scattered(self._of_edges.astype(np.uint64))
        while True:
            finer = scattered(colours)
            np.add.at(finer, self._first, scattered(of_edges + colours[self._second]))
            if len(np.unique(finer)) == len(np.unique(colours)):
                return finer
            colours = finer

    def for_library(self, vertex_colours: np.ndarray) -> PyGraph:
        import rustworkx

        graph: PyGraph = rustworkx.PyGraph(multigraph=False)
        graph.add_nodes_from(vertex_colours.tolist())
        once = self._first < self._second
        columns = (self._first[once].tolist(), self._second[once].tolist(), self._of_edges[once].tolist())
        graph.add_edges_from(list(zip(*columns, strict=True)))
        return graph


class Matcher:
    """The search for signed permutations g with g `source` = `target`, up to a difference that is `negligible`."""

    def __init__(self, source: Expansion, target: Expansion, negligible: Negligible) -> None:
        self._source = source
        self._target = target
        self._negligible = negligible
        self._refutations_left = _MOST_REFUTED

    @cached_property
    def signs(self) -> Signs:
        return Signs(self._target)

    @cached_property
    def graphs(self) -> tuple[ColouredGraph, ColouredGraph]:
        """Of the source and of the target. The two-body terms are read only if the others leave two orbitals alike."""
        graphs = self._graphs_from([_one_body_invariants])
        if len(np.unique(graphs[0].refined())) == self._source.space.orbitals:
            return graphs
        return self._graphs_from([_one_body_invariants, _two_body_invariants])

    def matches(self, marked: Sequence[int] = (), images: Sequence[int] = ()) -> Iterator[Points]:
        """The permutations that take some `marked` orbitals to given `images`, each with one choice of signs."""
        source, target = self.graphs
        source_colours = source.refined(marked)
        target_colours = target.refined(images)
        if self._refutations_left <= 0 or not np.array_equal(np.sort(source_colours), np.sort(target_colours)):
            return
        import rustworkx

        pair = (source.for_library(source_colours), target.for_library(target_colours))
        for mapping in rustworkx.vf2_mapping(*pair, operator.eq, operator.eq, id_order=False, call_limit=_MOST_STATES):
            points = self.with_signs(np.array([mapping[orbital] for orbital in range(len(source_colours))]))
            if points is not None:
                yield points
                continue
            self._refutations_left -= 1
            if self._refutations_left <= 0:
                return

    def with_signs(self, images: np.ndarray) -> Points | None:
        """The permutation that takes orbital i to images[i], with signs that make it a match, if there are any."""
        unsigned = as_points(images, np.ones(len(images)))
        points = as_points(images, self.signs.toward_target(self._moved(unsigned))[images])
        return points if self.is_match(points) else None

    def is_match(self, points: Points) -> bool:
        return self._negligible(difference(self._moved(points), self._target))

    def _moved(self, points: Points) -> Expansion:
        return Action(on_modes(as_matrix(points).T, self._source.space.spins)).image(self._source)

    def _graphs_from(
        self, kinds: Sequence[Callable[[Expansion, float], list[np.ndarray]]]
    ) -> tuple[ColouredGraph, ColouredGraph]:
        """One generic combination of the invariants gives the colours, which the two graphs share."""
        unit = self._target.scale or 1.0
        operators = [self._source] if self._source is self._target else [self._source, self._target]
        invariants = np.array([[matrix for kind in kinds for matrix in kind(each, unit)] for each in operators])
        combined = np.einsum("okij,k->oij", invariants, np.random.default_rng(0).uniform(1, 2, invariants.shape[1]))
        colours = clusters(combined.ravel(), _COLOUR_GAP).reshape(combined.shape)
        background = int(np.bincount(colours.ravel()).argmax())
        return ColouredGraph(colours[0], background), ColouredGraph(colours[-1], background)


def difference(first: Expansion, second: Expansion) -> Expansion:
    ranks = first.parts.keys() | second.parts.keys()
    return Expansion(first.space, {rank: sp.csr_array(first.part(rank) - second.part(rank)) for rank in ranks})


def _one_body_invariants(hamiltonian: Expansion, unit: float) -> list[np.ndarray]:
    """For each spin: the diagonal of h, its sizes, and the triangles through each bond, which see relative signs."""
    spins = hamiltonian.space.spins
    h = hamiltonian.part(1).toarray() / unit
    blocks = [h[spin::spins, spin::spins] for spin in range(spins)]
    return [
        matrix for own in blocks for matrix in (np.diag(own.diagonal().real), abs(own), (own.conj() * (own @ own)).real)
    ]


def _two_body_invariants(hamiltonian: Expansion, unit: float) -> list[np.ndarray]:
    """Sums over the terms that have i and j on opposite sides, or on one side; and over those that are diagonal."""
    space = hamiltonian.space
    part = hamiltonian.part(2) / unit
    orbitals = mode_tuples(space.modes, 2) // space.spins
    pairs = np.repeat(np.arange(len(orbitals)), 2)
    counts = sp.csr_array((np.ones(len(pairs)), (pairs, orbitals.ravel())), shape=(len(orbitals), space.orbitals))
    squares = part.multiply(part.conj(copy=False)).real
    middles = (squares, sp.diags_array(squares.sum(axis=1)), sp.diags_array(part.diagonal().real))
    return [(counts.T @ middle @ counts).toarray() for middle in middles]
