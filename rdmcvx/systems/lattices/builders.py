"""The Hubbard Hamiltonian and its spinless relative, on a lattice or on any graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from rdmcvx.errors import InputError, finite_number, unknown
from rdmcvx.symmetry import Symmetry
from rdmcvx.systems.arrays import (
    SymmetricMatrix,
    hermitian_matrix,
    one_each,
    require_hamiltonian_memory,
    symmetric_matrix,
)
from rdmcvx.systems.lattices.given_cell import given_cell
from rdmcvx.systems.lattices.infinite import Size, infinite_lattice
from rdmcvx.systems.lattices.named import CRYSTALS, NamedLattice, named_lattice
from rdmcvx.systems.lattices.rectangular import rectangular_lattice, rectangular_space_group, square
from rdmcvx.systems.lattices.tiling import INFINITE, Tiling, space_group
from rdmcvx.systems.lattices.twists import magnetic_group
from rdmcvx.systems.neglect import NeglectedTerms
from rdmcvx.systems.origins import Lattice
from rdmcvx.systems.system import System, infinite_system, seeking_symmetry, with_origin
from rdmcvx.systems.unit_cells import UnitCell

# [first orbital, second orbital, offset in cells, value]
BondValue = Sequence[complex | Sequence[int]]


def hubbard(
    shape: int | str | Sequence[int | str],
    *,
    electrons: int | None = None,
    U: float,
    t: float = 1,
    boundary: str | Sequence[str] = "periodic",
    t2: float = 0,
    V: float = 0,
    lattice: str = "square",
    twist: float | Sequence[float] | None = None,
    density: float | None = None,
    chemical_potential: float | None = None,
) -> System:
    r"""The extended Hubbard model on a chain, or on a rectangular, triangular, honeycomb or kagome lattice.

    $$ H = -t \sum_{\langle ij \rangle s} (a^\dagger_{is} a_{js} + \text{h.c.})
         - t_2 \sum_{\langle\langle ij \rangle\rangle s} (a^\dagger_{is} a_{js} + \text{h.c.})
         + U \sum_i n_{i\uparrow} n_{i\downarrow} + V \sum_{\langle ij \rangle} n_i n_j $$

    Cells are numbered in C order, and the sites of a cell follow each other. A side of length 2 has one bond and a side
    of length 1 has none: bonds that wrap onto the same two sites count once.

    Args:
        shape: The length of a chain, or the number of cells along each axis. Any of them may be "infinite".
        electrons: The number of electrons on a finite lattice.
        U: The repulsion on a site.
        t: The hopping between nearest neighbours.
        boundary: "periodic", "open" or "antiperiodic", or one of these for each axis.
        t2: The hopping between next neighbours: two steps apart on a chain, and second nearest otherwise.
        V: The repulsion between nearest neighbours.
        lattice: "square", with any number of axes; or "triangular", "honeycomb" or "kagome", with two axes at 60
            degrees and 1, 2 or 3 sites in a cell.
        twist: The phase $\theta$, in radians, that an electron gains once around each periodic axis, or one for each.
            It is spread evenly: on $L$ cells, $a^\dagger_R a_{R + d}$ has the factor $e^{i \theta d / L}$.
        density: On an infinite lattice, the mean number of electrons on a site. Energies are then for each site.
        chemical_potential: On an infinite lattice, $\mu$ instead of a density. The energy is that of $H - \mu N$.

    Returns:
        The system, with the spin free and those of the symmetries "translation" and "point-group" that it has.

    Raises:
        InputError: If a value is bad, the electrons do not fit, or the lattice is too large for the memory.

    Example:
        >>> import rdmcvx as rc
        >>> rc.hubbard([4, 2], electrons=8, U=4, boundary=["periodic", "open"])
        Hubbard 4x2 (periodic, open), U = 4: 8 electrons in 8 orbitals
        >>> rc.hubbard([3, 3], electrons=18, U=4, lattice="honeycomb")
        Hubbard honeycomb 3x3 (periodic), U = 4: 18 electrons in 18 orbitals
        >>> rc.hubbard(["infinite", 2], density=0.875, U=8, boundary="open")
        Hubbard infinite x 2 (open), U = 8: density 0.875
    """
    size = Size.checked(shape, boundary, electrons, density, chemical_potential)
    return _on_named_lattice(lattice, size, {"U": U, "t": t, "t2": t2, "V": V}, twist, spinless=False)


def spinless_tv(
    shape: int | str | Sequence[int | str],
    *,
    electrons: int | None = None,
    V: float,
    t: float = 1,
    boundary: str | Sequence[str] = "periodic",
    t2: float = 0,
    lattice: str = "square",
    twist: float | Sequence[float] | None = None,
    density: float | None = None,
    chemical_potential: float | None = None,
) -> System:
    r"""The t-V model of spinless fermions, on the lattices of `hubbard`.

    $$ H = -t \sum_{\langle ij \rangle} (a^\dagger_i a_j + \text{h.c.})
         - t_2 \sum_{\langle\langle ij \rangle\rangle} (a^\dagger_i a_j + \text{h.c.})
         + V \sum_{\langle ij \rangle} n_i n_j $$

    Args:
        shape: The length of a chain, or the number of cells along each axis. Any of them may be "infinite".
        electrons: The number of fermions on a finite lattice.
        V: The repulsion between nearest neighbours.
        t: The hopping between nearest neighbours.
        boundary: "periodic", "open" or "antiperiodic", or one of these for each axis.
        t2: The hopping between next neighbours.
        lattice: "square", "triangular", "honeycomb" or "kagome".
        twist: The phase gained once around each axis, as for `hubbard`.
        density: On an infinite lattice, the mean number of particles on a site.
        chemical_potential: On an infinite lattice, that instead of a density, as for `hubbard`.

    Returns:
        The spinless system, with those of the symmetries "translation" and "point-group" that it has.

    Raises:
        InputError: If a value is bad, the fermions do not fit, or the lattice is too large for the memory.

    Example:
        >>> import rdmcvx as rc
        >>> rc.spinless_tv(10, electrons=5, V=2)
        t-V 10 (periodic), V = 2: 5 spinless fermions in 10 orbitals
    """
    size = Size.checked(shape, boundary, electrons, density, chemical_potential)
    return _on_named_lattice(lattice, size, {"U": 0, "t": t, "t2": t2, "V": V}, twist, spinless=True)


def hubbard_cell(
    shape: int | str | Sequence[int | str],
    *,
    electrons: int | None = None,
    hoppings: Sequence[BondValue],
    orbitals: int | Sequence[int] = 1,
    energies: ArrayLike = 0,
    U: ArrayLike = 0,
    V: Sequence[BondValue] = (),
    J: Sequence[BondValue] = (),
    positions: ArrayLike | None = None,
    boundary: str | Sequence[str] = "periodic",
    spinless: bool = False,
    twist: float | Sequence[float] | None = None,
    density: float | None = None,
    chemical_potential: float | None = None,
) -> System:
    r"""The extended Hubbard model on any lattice, from its unit cell. Its space group is found from the couplings.

    $$ H = \sum_i (\epsilon_i n_i + U_i n_{i\uparrow} n_{i\downarrow})
         + \sum_{ij} \left[ \sum_s (h \, a^\dagger_{is} a_{js} + \text{h.c.}) + V n_i n_j + J X_{ij} \right] $$

    The second sum runs over bonds. An entry `[a, b, offset, value]` joins orbital `a` of every cell to orbital `b` of
    the cell that lies `offset` away. List each bond once. Bonds that wrap onto the same two orbitals add up.

    Args:
        shape: The number of cells along each axis. They are numbered in C order, and their orbitals follow each other.
            Any axis may be "infinite".
        electrons: The number of particles on a finite lattice.
        hoppings: Entries with the value $h$, which is $-t$. It may be complex.
        orbitals: The number of orbitals on each site of the cell. A single number stands for a single site.
        energies: $\epsilon$: one number, or one for each orbital of the cell.
        U: The repulsion within an orbital: one number, or one for each orbital of the cell.
        V: Entries with the repulsion between two orbitals, which may be on one site.
        J: Entries with Hund's coupling, the integral $(ij|ij)$. $X_{ij}$ exchanges two spins, and hops a pair.
        positions: Those of the sites, in units of the lattice vectors. Only structure factors use them. The default
            puts all at the corner of their cell.
        boundary: "periodic", "open" or "antiperiodic", or one of these for each axis.
        spinless: Whether an orbital holds one fermion instead of two.
        twist: The phase gained once around each axis, as for `hubbard`.
        density: On an infinite lattice, the mean number of particles on a site.
        chemical_potential: On an infinite lattice, that instead of a density, as for `hubbard`.

    Returns:
        The system, with the spin free and those of the symmetries "translation" and "point-group" that it has.

    Raises:
        InputError: If an entry is bad or repeats a bond, the particles do not fit, or the lattice is too large.

    Example:
        A ring with alternating bonds:

        >>> import rdmcvx as rc
        >>> rc.hubbard_cell(3, electrons=6, orbitals=[1, 1], hoppings=[[0, 1, 0, -1], [1, 0, 1, -0.5]], U=4)
        lattice of 3 cells (periodic): 6 electrons in 6 orbitals
    """
    size = Size.checked(shape, boundary, electrons, density, chemical_potential)
    cell = given_cell(
        len(size.shape),
        orbitals=orbitals,
        hoppings=hoppings,
        energies=energies,
        U=U,
        V=V,
        J=J,
        positions=positions,
        spinless=spinless,
    )
    phases = size.twist(twist)
    tiling = Tiling(size.sides(cell), size.boundaries, cell.geometry.orbitals, twist=phases)
    require_hamiltonian_memory(tiling.orbitals)
    lattice = tiling.lattice(cell)
    if lattice.V.diagonal().any() or (lattice.J is not None and lattice.J.diagonal().any()):
        sides = [side or INFINITE for side in size.shape]
        raise InputError(f"the shape {sides} is so small that a bond of V or J joins an orbital to itself")
    name = f"lattice of {size.in_words(phases, ' cells')}"
    return _lattice_system(size, cell, lattice, lambda: space_group(tiling, lattice, cell.operations), name)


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
        hopping_matrix: The Hermitian matrix $h$, with $-t$ on each bond and the site energies on its diagonal.
        electrons: The number of electrons.
        U: The repulsion on a site: one number, or one for each site.
        V: The repulsion between sites: one number for every bond, or a symmetric matrix with a zero diagonal.
        symmetries: Symmetries to declare. A model finds the automorphisms of the graph by itself.

    Returns:
        The system, with the spin free.

    Raises:
        InputError: If a matrix is not Hermitian, V is complex, the sizes disagree, or the graph breaks a symmetry.

    Example:
        >>> import numpy as np
        >>> import rdmcvx as rc
        >>> rc.hubbard_graph(np.eye(3) - 1, electrons=2, U=4, symmetries=[rc.Symmetry([[1, 2, 0]])])
        Hubbard graph: 2 electrons in 3 orbitals
    """
    hopping = hermitian_matrix("the hopping matrix", hopping_matrix)
    sites = len(hopping.matrix)
    require_hamiltonian_memory(sites)
    repulsion = _repulsion_between_sites(V, hopping.matrix)
    lattice = Lattice(hopping.matrix, one_each("U", U, sites), repulsion.matrix)
    system = _system(lattice, electrons, symmetries, "Hubbard graph")
    neglected = NeglectedTerms(one_body=hopping.dropped_norm, two_body=repulsion.dropped_norm)
    return seeking_symmetry(with_origin(system, lattice, neglected))


def _repulsion_between_sites(V: ArrayLike | None, hopping: np.ndarray) -> SymmetricMatrix:
    sites = len(hopping)
    if V is None or np.isscalar(V):
        is_bond = (hopping != 0) & ~np.eye(sites, dtype=bool)
        return SymmetricMatrix(np.where(is_bond, finite_number("V", 0 if V is None else V), 0.0), dropped_norm=0.0)
    repulsion = symmetric_matrix("V", V, sites)
    if repulsion.matrix.diagonal().any():
        raise InputError("V must have a zero diagonal: the interaction on one site is U")
    return repulsion


def _on_named_lattice(name: object, size: Size, given: dict[str, float], twist: object, spinless: bool) -> System:
    """`given` holds the values of U, t, t2 and V."""
    named = _named_lattice(name, size.shape)
    values = {key: finite_number(key, value) for key, value in given.items()}
    cell = named.cell(**values, spinless=spinless)
    sides = size.sides(cell)
    require_hamiltonian_memory(math.prod(sides) * named.geometry.orbitals)

    phases = size.twist(twist, shortest_ring=3 if name == "square" else 2)
    words = size.in_words(phases) if name == "square" else f"{name} {size.in_words(phases)}"
    title = f"t-V {words}, V = {values['V']:g}" if spinless else f"Hubbard {words}, U = {values['U']:g}"
    if name == "square":
        lattice = rectangular_lattice(cell, sides, size.boundaries, phases)
        return _lattice_system(size, cell, lattice, lambda: rectangular_space_group(sides, size.boundaries), title)
    tiling = Tiling(sides, size.boundaries, cell.geometry.orbitals, merges_bonds=True, twist=phases)
    lattice = tiling.lattice(cell)
    return _lattice_system(size, cell, lattice, lambda: space_group(tiling, lattice, cell.operations), title)


def _named_lattice(name: object, shape: tuple[int | None, ...]) -> NamedLattice:
    if not isinstance(name, str) or name not in ("square", *CRYSTALS):
        raise unknown("lattice", name, ["square", *CRYSTALS])
    if name == "square":
        return square(len(shape), [axis for axis, side in enumerate(shape) if side != 1])
    named = named_lattice(name)
    if len(shape) != named.geometry.axes:
        raise InputError(
            f"the {name} lattice has {named.geometry.axes} axes: shape must count the cells along each, "
            f"such as [3, 3], not {[side or INFINITE for side in shape]}"
        )
    return named


def _lattice_system(
    size: Size, cell: UnitCell, lattice: Lattice, finite_group: Callable[[], list[Symmetry]], name: str
) -> System:
    if size.electrons is None:
        return infinite_system(infinite_lattice(size, cell, lattice), name)
    symmetries = magnetic_group(finite_group(), lattice, 1 if cell.spinless else 2)
    return _system(lattice, size.electrons, symmetries, name, cell.spinless)


def _system(
    lattice: Lattice, electrons: int, symmetries: Iterable[Symmetry], name: str, spinless: bool = False
) -> System:
    hamiltonian = lattice.hamiltonian(spinless)
    system = System(hamiltonian, len(lattice.hopping), electrons, spinless=spinless, symmetries=symmetries, name=name)
    return with_origin(system, lattice)
