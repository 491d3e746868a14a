"""A system's answers to the notation for locality: shifts, distances and sets of orbitals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.systems.data import SystemData
from rdmcvx.systems.origins import NO_ORBITAL, Lattice


class SystemSites:
    """The `algebra.sites.Sites` of a finite system."""

    def __init__(self, system: SystemData) -> None:
        self._system = system

    @property
    def orbitals(self) -> int:
        return self._system.space.orbitals

    @property
    def lattice(self) -> Lattice:
        origin = self._system.origin
        if not isinstance(origin, Lattice):
            raise InputError(
                f"shifts and distances need a lattice or a graph, and {self._system.name} is neither: name its "
                "orbitals with among, with a Tensor, or in a list of rows"
            )
        return origin

    @property
    def distances(self) -> np.ndarray:
        return self.lattice.distances

    def shift(self, cells: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lattice = self.lattice
        reached = lattice.shifted(cells)
        starts = np.flatnonzero(reached != NO_ORBITAL)
        crossings = (lattice.cells[starts] + cells - lattice.cells[reached[starts]]) // np.array(lattice.shape)
        signs = np.rint(np.cos(crossings @ np.array(lattice.twist or [0.0] * len(cells))))
        return starts, reached[starts], signs
