"""The Hubbard Hamiltonian, on a lattice or on any graph."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.algebra import DOWN, UP, Operator, Tensor, number, one_body, orbital_indices, spin_indices, sum_over
from rdmcvx.errors import InputError, finite_number
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.arrays import SymmetricMatrix, one_each, require_hamiltonian_memory, symmetric_matrix
from rdmcvx.systems.lattices.geometry import checked_boundaries, checked_sides
from rdmcvx.systems.lattices.rectangular import rectangular
from rdmcvx.systems.neglect import NeglectedTerms
from rdmcvx.systems.origins import Lattice
from rdmcvx.systems.system import System, with_origin


def hubbard(
    shape: int | Sequence[int],
    *,
    electrons: int,
    U: float,
    t: float = 1,
    boundary: str | Sequence[str] = "periodic",
    t2: float = 0,
    V: float = 0,
) -> System:
    r"""The extended Hubbard model on a chain or a rectangular lattice.

    $$ H = -t \sum_{\langle ij \rangle s} (a^\dagger_{is} a_{js} + \text{h.c.})
         - t_2 \sum_{\langle\langle ij \rangle\rangle s} (a^\dagger_{is} a_{js} + \text{h.c.})
         + U \sum_i n_{i\uparrow} n_{i\downarrow} + V \sum_{\langle ij \rangle} n_i n_j $$

    Sites are numbered in C order. A side of length 2 has one bond and a side of length 1 has none, whatever its
    boundary.

    Args:
        shape: The length of a chain, or the sides of a lattice.
        electrons: The number of electrons.
        U: The repulsion on a site.
        t: The hopping between nearest neighbours.
        boundary: "periodic", "open" or "antiperiodic", or one of these for each axis.
        t2: The hopping between next neighbours: two steps apart on a chain, and diagonal otherwise.
        V: The repulsion between nearest neighbours.

    Returns:
        The system, with the spin free and those of the symmetries "translation" and "point-group" that it has.

    Raises:
        InputError: If a value is bad, the electrons do not fit, or the lattice is too large for the memory.

    Example:
        >>> import rdmcvx as rc
        >>> rc.hubbard([4, 2], electrons=8, U=4, boundary=["periodic", "open"])
        Hubbard 4x2 (periodic, open), U = 4: 8 electrons in 8 orbitals
    """
    sides = checked_sides(shape)
    boundaries = checked_boundaries(boundary, len(sides))
    require_hamiltonian_memory(math.prod(sides))
    U = finite_number("U", U)
    t = finite_number("t", t)
    t2 = finite_number("t2", t2)
    V = finite_number("V", V)

    geometry = rectangular(sides, boundaries)
    lattice = Lattice(
        hopping=-t * geometry.neighbours - t2 * geometry.next_neighbours,
        U=np.full(geometry.sites, U),
        V=V * abs(geometry.neighbours),
        shape=geometry.shape,
        boundary=geometry.boundary,
    )
    name = f"Hubbard {geometry.name}, U = {U:g}"
    system = System(_hamiltonian(lattice), geometry.sites, electrons, symmetries=geometry.symmetries, name=name)
    return with_origin(system, lattice)


def hubbard_graph(
    hopping_matrix: ArrayLike,
    *,
    electrons: int,
    U: ArrayLike,
    V: ArrayLike | None = None,
    symmetries: Iterable[Symmetry] = (),
) -> System:
    r"""The extended Hubbard model on any graph.

    $$ H = \sum_{ijs} h_{ij} a^\dagger_{is} a_{js} + \sum_i U_i n_{i\uparrow} n_{i\downarrow}
         + \sum_{i<j} V_{ij} n_i n_j $$

    Args:
        hopping_matrix: The symmetric matrix $h$, with $-t$ on each bond and the site energies on its diagonal.
        electrons: The number of electrons.
        U: The repulsion on a site: one number, or one for each site.
        V: The repulsion between sites: one number for every bond, or a symmetric matrix with a zero diagonal.
        symmetries: The symmetries of the graph. None are found automatically.

    Returns:
        The system, with the spin free.

    Raises:
        InputError: If a matrix is not real and symmetric, the sizes disagree, or the graph breaks a symmetry.

    Example:
        >>> import numpy as np
        >>> import rdmcvx as rc
        >>> rc.hubbard_graph(np.eye(3) - 1, electrons=2, U=4, symmetries=[rc.Symmetry([[1, 2, 0]])])
        Hubbard graph: 2 electrons in 3 orbitals
    """
    hopping = symmetric_matrix("the hopping matrix", hopping_matrix)
    sites = len(hopping.matrix)
    require_hamiltonian_memory(sites)
    repulsion = _repulsion_between_sites(V, hopping.matrix)
    lattice = Lattice(hopping.matrix, one_each("U", U, sites), repulsion.matrix)
    system = System(_hamiltonian(lattice), sites, electrons, symmetries=symmetries, name="Hubbard graph")
    return with_origin(system, lattice, NeglectedTerms(one_body=hopping.dropped_norm, two_body=repulsion.dropped_norm))


def _repulsion_between_sites(V: ArrayLike | None, hopping: np.ndarray) -> SymmetricMatrix:
    sites = len(hopping)
    if V is None or np.isscalar(V):
        is_bond = (hopping != 0) & ~np.eye(sites, dtype=bool)
        return SymmetricMatrix(np.where(is_bond, finite_number("V", 0 if V is None else V), 0.0), dropped_norm=0.0)
    repulsion = symmetric_matrix("V", V, sites)
    if repulsion.matrix.diagonal().any():
        raise InputError("V must have a zero diagonal: the interaction on one site is U")
    return repulsion


def _hamiltonian(lattice: Lattice) -> Operator:
    i, j = orbital_indices("i j")
    s, t = spin_indices("s t")
    hamiltonian = one_body(lattice.hopping) + sum_over(i, Tensor(lattice.U, "U")[i] * number(i, UP) * number(i, DOWN))
    if lattice.V.any():
        hamiltonian += sum_over([i, j, s, t], Tensor(lattice.V, "V")[i, j] * number(i, s) * number(j, t)) / 2
    return hamiltonian
