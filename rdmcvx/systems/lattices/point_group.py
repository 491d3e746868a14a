r"""The space group of an infinite lattice, from its couplings alone.

Put each orbital at the mean of its neighbours. Every symmetry of the bonds acts on those positions as an affine map
(Delgado-Friedrichs and O'Keeffe's barycentric placement), so its matrix $M$ keeps the form $Q = \sum d \, d^T$ over the
bond vectors $d$. Few matrices of whole numbers do. For each of them, the images of the orbitals are sought one bond at
a time.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rdmcvx.systems.unit_cells import Bond, Operation, UnitCell
from rdmcvx.tolerances import COINCIDENT

# Couplings are equal if they agree to this many decimals, relative to the largest.
_DECIMALS = 13
# In more dimensions the matrices are too many to try, and only the axes are reversed.
_MOST_AXES = 3
# A matrix with larger entries than this needs extremely skew lattice vectors, and is not sought.
_LARGEST_ENTRY = 20
# The most operations to list that leave the cells in place, such as exchanges of equivalent orbitals.
_MOST_INTERNAL_OPERATIONS = 128
# The search for one matrix gives up after placing this many orbitals. Only a cell full of equivalent ones needs more.
_MOST_PLACEMENTS = 2000


class _Link(NamedTuple):
    """All that joins two orbitals."""

    hopping: float = 0.0
    repulsion: float = 0.0
    exchange: float = 0.0
    share_a_site: bool = False


class _Image(NamedTuple):
    """Where an orbital of cell 0 goes."""

    orbital: int
    cell: np.ndarray
    sign: int


def find_operations(cell: UnitCell) -> tuple[Operation, ...]:
    """One operation for each matrix of the point group, and those that leave the cells in place."""
    search = _Search(cell)
    found: list[Operation] = []
    for matrix in _candidate_matrices(list(search.links), cell.geometry.orbitals, cell.geometry.axes):
        is_identity = np.array_equal(matrix, np.eye(len(matrix)))
        found += itertools.islice(search.operations(matrix), _MOST_INTERNAL_OPERATIONS if is_identity else 1)
    return tuple(found)


def _candidate_matrices(bonds: list[Bond], orbitals: int, axes: int) -> Iterator[np.ndarray]:
    """The matrices of whole numbers with $M Q M^T = Q$. Row $i$ of each has the length $Q_{ii}$ under that form."""
    form = _bond_form(bonds, orbitals, axes)
    if axes > _MOST_AXES or np.linalg.eigvalsh(form)[0] < COINCIDENT:
        yield from (np.diag(signs) for signs in itertools.product((1, -1), repeat=axes))
        return
    # The box around the ellipsoid that holds all rows.
    limit = int(min(np.ceil(np.sqrt(form.max() * np.linalg.inv(form).max())), _LARGEST_ENTRY))
    vectors = np.indices((2 * limit + 1,) * axes).reshape(axes, -1).T - limit
    lengths = np.einsum("vi,ij,vj->v", vectors, form, vectors)
    tolerance = COINCIDENT * form.max()
    for rows in itertools.product(*(vectors[abs(lengths - length) < tolerance] for length in form.diagonal())):
        matrix = np.array(rows)
        if abs(matrix @ form @ matrix.T - form).max() < tolerance:
            yield matrix


def _bond_form(bonds: list[Bond], orbitals: int, axes: int) -> np.ndarray:
    """$Q$. The barycentric positions are those that make the bond vectors shortest, by least squares."""
    if not bonds:
        return np.zeros((axes, axes))
    first, second, offsets = (np.array(column) for column in zip(*bonds, strict=True))
    incidence = np.eye(orbitals)[second] - np.eye(orbitals)[first]
    positions = np.linalg.lstsq(incidence, -offsets, rcond=None)[0]
    separations = incidence @ positions + offsets
    return separations.T @ separations


class _Search:
    """Backtracking over the images of a cell's orbitals.

    Attributes:
        links: What each bond carries. Both directions are listed.
    """

    def __init__(self, cell: UnitCell) -> None:
        self._axes = cell.geometry.axes
        values = [coupling.value for coupling in (*cell.hoppings, *cell.repulsions, *cell.exchanges)]
        unit = abs(np.concatenate([values, cell.energies, cell.U])).max() or 1.0
        self._on_site = np.round(np.column_stack([cell.energies, cell.U]) / unit, _DECIMALS).tolist()
        self.links = _links(cell, unit)
        self._bonds_from: list[list[Bond]] = [[] for _ in self._on_site]
        for bond in self.links:
            self._bonds_from[bond.first].append(bond)
        self._tree = self._spanning_tree()
        self._placements_left = 0

    def operations(self, matrix: np.ndarray) -> Iterator[Operation]:
        """The operations with this matrix that take the first orbital into cell 0, with the sign 1."""
        self._placements_left = _MOST_PLACEMENTS
        images: dict[int, _Image] = {}
        waiting = [self._placements(matrix, images)]
        while waiting:
            if not next(waiting[-1], False):
                waiting.pop()
            elif len(images) < len(self._tree):
                waiting.append(self._placements(matrix, images))
            else:
                in_order = (images[orbital] for orbital in range(len(images)))
                yield Operation(matrix, *(np.array(column) for column in zip(*in_order, strict=True)))

    def _placements(self, matrix: np.ndarray, images: dict[int, _Image]) -> Iterator[bool]:
        """Put each image that fits the next orbital into `images` in turn, and take it out again."""
        orbital, bond = self._tree[len(images)]
        taken = {image.orbital for image in images.values()}
        signs = (1, -1) if images else (1,)
        for (target, cell), sign in itertools.product(self._targets(bond, matrix, images), signs):
            if target in taken or self._on_site[target] != self._on_site[orbital] or self._placements_left <= 0:
                continue
            images[orbital] = _Image(target, cell, sign)
            if self._keeps_bonds_of(orbital, matrix, images):
                self._placements_left -= 1
                yield True
            del images[orbital]

    def _targets(
        self, bond: Bond | None, matrix: np.ndarray, images: dict[int, _Image]
    ) -> list[tuple[int, np.ndarray]]:
        """Where the second orbital of a bond may go, now that its first has an image. Without a bond, anywhere."""
        if bond is None:
            return [(target, np.zeros(self._axes, dtype=int)) for target in range(len(self._on_site))]
        start = images[bond.first]
        origin = start.cell - matrix @ bond.offset
        return [(other.second, origin + other.offset) for other in self._bonds_from[start.orbital]]

    def _keeps_bonds_of(self, orbital: int, matrix: np.ndarray, images: dict[int, _Image]) -> bool:
        """Whether the bonds between an orbital and those that have images go to bonds of their own kind."""
        start = images[orbital]
        for bond in self._bonds_from[orbital]:
            if bond.second in images:
                end = images[bond.second]
                offset = matrix @ bond.offset + end.cell - start.cell
                link = self.links[bond]
                moved = link._replace(hopping=start.sign * end.sign * link.hopping)
                if self.links.get(Bond(start.orbital, end.orbital, tuple(offset.tolist()))) != moved:
                    return False
        return len(self._bonds_from[orbital]) == len(self._bonds_from[start.orbital])

    def _spanning_tree(self) -> list[tuple[int, Bond | None]]:
        """The orbitals in the order of the search, each with a bond that reaches it from an earlier one, if any."""
        tree: dict[int, Bond | None] = {}
        while len(tree) < len(self._on_site):
            outward = [bond for orbital in tree for bond in self._bonds_from[orbital] if bond.second not in tree]
            if outward:
                # A hopping fixes the sign at once.
                bond = max(outward, key=lambda bond: bool(self.links[bond].hopping))
                tree[bond.second] = bond
            else:
                tree[min(set(range(len(self._on_site))) - tree.keys())] = None
        return list(tree.items())


def _links(cell: UnitCell, unit: float) -> dict[Bond, _Link]:
    fields: dict[Bond, dict[str, float]] = defaultdict(dict)
    for kind, couplings in zip(_Link._fields, (cell.hoppings, cell.repulsions, cell.exchanges), strict=False):
        for value, bonds in couplings:
            for bond in bonds if value else ():
                fields[bond][kind] = fields[bond.reverse][kind] = round(value.real / unit, _DECIMALS)
    links = {bond: _Link()._replace(**values) for bond, values in fields.items()}  # type: ignore[arg-type]
    site = cell.geometry.site_of_orbital
    for first, second in itertools.permutations(range(len(site)), 2):
        if site[first] == site[second]:
            bond = Bond(first, second, (0,) * cell.geometry.axes)
            links[bond] = links.get(bond, _Link())._replace(share_a_site=True)
    return links
