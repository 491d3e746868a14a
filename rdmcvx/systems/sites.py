"""A system's answers to the notation for locality: shifts, distances and sets of orbitals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rdmcvx.algebra import Operator, as_operator
from rdmcvx.algebra.sites import Placement
from rdmcvx.errors import InputError
from rdmcvx.systems.origins import NO_ORBITAL, Lattice
from rdmcvx.systems.system import System, data_of


class SystemSites:
    """The `algebra.sites.Sites` of a system."""

    def __init__(self, system: System) -> None:
        self._system = system

    @property
    def orbitals(self) -> int:
        return self._system.orbitals

    @property
    def lattice(self) -> Lattice:
        origin = data_of(self._system).origin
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


def placed(operator: Operator | float, system: System) -> Operator:
    """An operator with its shifts, distances and sets filled in for a system."""
    return Placement(SystemSites(system))(as_operator(operator))
