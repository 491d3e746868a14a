"""Subspaces of a system's orbitals, each with a Hamiltonian of its own."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeGuard

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Expansion, Operator, Space, as_symbolic, expand, mode_tuples, one_body
from rdmcvx.errors import InputError, whole_number
from rdmcvx.linalg import adjoint, pruned
from rdmcvx.symmetry import Action, Symmetry, from_rotations, on_modes
from rdmcvx.systems import Lattice, Molecule, System, data_of, inverse_root, real_array

if TYPE_CHECKING:
    from pyscf.gto import Mole

# How far from orthonormal a user's orbitals may be, as after rounding to ten digits. They are then made exact.
_ORTHONORMALITY = 1e-8
# An atom's basis function lies within the system's orbitals if its projection on them falls short of 1 by less.
_WHOLLY_INSIDE = 1e-9
# A transformed coefficient below this share of the largest is the rounding error of a zero.
_TRANSFORMATION_NOISE = 1e-15


class Fragment(NamedTuple):
    """A small system within a large one.

    Attributes:
        name: The name of its constraints.
        system: Its Hamiltonian, on its own orbitals.
        orbitals: Those as orthonormal columns, of shape (orbitals of the whole, orbitals of the fragment).
    """

    name: str
    system: System
    orbitals: np.ndarray

    def embedded(self) -> Operator:
        """The fragment's Hamiltonian as an operator on the whole."""
        return as_symbolic(_transformed(data_of(self.system).expansion, self.orbitals.T))


def from_subspace(system: System, orbitals: object, hamiltonian: Operator | System | None) -> Fragment:
    """Any orthonormal orbitals, with a Hamiltonian on them or else with the system's own, restricted."""
    matrix = real_array("orbitals", orbitals)
    if matrix.ndim != 2 or len(matrix) != system.orbitals or not matrix.size:
        raise InputError(f"orbitals must be a matrix with {system.orbitals} rows, and a column for each orbital")
    overlap = matrix.T @ matrix
    if abs(overlap - np.eye(len(overlap))).max() > _ORTHONORMALITY:
        raise InputError("the orbitals of a subsystem must be orthonormal")
    matrix = matrix @ inverse_root(overlap)
    if hamiltonian is None:
        return _restricted("subsystem", system, data_of(system).expansion, matrix)
    operator = hamiltonian.hamiltonian if isinstance(hamiltonian, System) else hamiltonian
    return Fragment("subsystem", System(operator, len(overlap), 0, spinless=system.spinless), matrix)


def from_sites(system: System, clusters: object) -> list[Fragment]:
    """Sets of the system's own orbitals. Each term of the Hamiltonian is shared among the sets that contain it.

    If every term lies in some set, the fragments' Hamiltonians therefore add up to the system's.
    """
    site_lists = _checked_lists("sites", clusters, system.orbitals)
    shared = _shared_among(data_of(system).expansion, site_lists)
    return [_restricted("subsystem", system, shared, np.eye(system.orbitals)[:, sites]) for sites in site_lists]


def _shared_among(hamiltonian: Expansion, site_lists: list[list[int]]) -> Expansion:
    """The Hamiltonian with each term divided by the number of lists that have all its sites."""
    space = hamiltonian.space
    parts = {}
    for rank, part in hamiltonian.parts.items():
        terms = part.tocoo()
        sites_of_tuples = mode_tuples(space.modes, rank) // space.spins
        sharers = np.zeros(terms.nnz, dtype=int)
        for sites in site_lists:
            tuple_is_inside = np.all(np.isin(sites_of_tuples, sites), axis=1)
            sharers[tuple_is_inside[terms.row] & tuple_is_inside[terms.col]] += 1
        parts[rank] = sp.csr_array((terms.data / np.maximum(sharers, 1), terms.coords), shape=part.shape)
    return Expansion(space, parts)


def placements(system: System, cluster: object) -> list[list[int]]:
    """The orbitals of a box of cells at each of its positions on a lattice, and turned where two axes are alike."""
    lattice = data_of(system).origin
    if not isinstance(lattice, Lattice) or lattice.shape is None or lattice.boundary is None:
        raise InputError("a cluster shape needs a Hubbard lattice: for other systems, list the sites")
    box = [whole_number("a side of the cluster", side, least=1) for side in np.array(cluster, ndmin=1).tolist()]
    if len(box) != len(lattice.shape) or any(side > length for side, length in zip(box, lattice.shape, strict=True)):
        raise InputError(f"a cluster of shape {box} does not fit in the lattice of shape {list(lattice.shape)}")

    axes = list(zip(lattice.shape, lattice.boundary, strict=True))
    distinct: dict[frozenset[int], list[int]] = {}
    for order in itertools.permutations(range(len(box))):
        if [axes[axis] for axis in order] == axes:
            turned_box = [box[axis] for axis in order]
            for cells in _translations(turned_box, lattice.shape, lattice.boundary):
                distinct.setdefault(frozenset(cells), cells)
    per_cell = system.orbitals // math.prod(lattice.shape)
    return [[cell * per_cell + orbital for cell in cells for orbital in range(per_cell)] for cells in distinct.values()]


def _translations(box: list[int], shape: tuple[int, ...], boundary: tuple[str, ...]) -> Iterator[list[int]]:
    """The cells of a box at each position. It wraps around every boundary but an open one."""
    positions = [
        length - side + 1 if edge == "open" else length for side, length, edge in zip(box, shape, boundary, strict=True)
    ]
    offsets = np.indices(box).reshape(len(box), -1)
    for corner in np.ndindex(*positions):
        coordinates = offsets + np.array(corner)[:, None]
        yield np.ravel_multi_index(tuple(coordinates), shape, mode="wrap").tolist()


def from_atoms(system: System, atom_lists: object = None) -> list[Fragment]:
    """The span of the basis functions on each list of atoms, without the attraction of the other nuclei.

    By default each atom is a fragment. In an active space, a fragment has the active orbitals that lie more than half
    inside that span, and one without any is left out.
    """
    molecule = data_of(system).origin
    if not isinstance(molecule, Molecule):
        raise InputError(f"{system.name} has no atoms: give the subsystem a cluster shape, sites or orbitals")
    count = molecule.mol.natm
    if atom_lists is None:
        atom_lists = [[atom] for atom in range(count)]
    found = [_atomic_fragment(system, molecule, atoms) for atoms in _checked_lists("atoms", atom_lists, count)]
    return [fragment for fragment in found if fragment is not None]


def _atomic_fragment(system: System, molecule: Molecule, atoms: list[int]) -> Fragment | None:
    mol = molecule.mol
    overlap = mol.intor_symmetric("int1e_ovlp")
    functions = _basis_functions_on(mol, atoms)
    # Those functions made orthonormal, as columns over all atomic orbitals.
    local_orbitals = np.eye(mol.nao)[:, functions] @ inverse_root(overlap[np.ix_(functions, functions)])

    # The singular values are the cosines of the angles between their span and that of the system's orbitals.
    left, cosines, right = np.linalg.svd(molecule.orbitals.T @ overlap @ local_orbitals, full_matrices=False)
    is_complete = len(cosines) == len(functions) and cosines.min() > 1 - _WHOLLY_INSIDE
    orbitals = left @ right if is_complete else left[:, cosines**2 > 0.5]
    if not orbitals.size:
        return None

    name = "subsystem " + "".join(f"{mol.atom_pure_symbol(atom)}{atom}" for atom in atoms)
    fragment = _restricted(name, system, _without_other_nuclei(system, molecule, atoms), orbitals)
    if is_complete and len(atoms) == 1:
        return Fragment(name, _with_spherical_symmetry(fragment.system, mol, atoms[0], local_orbitals), orbitals)
    return fragment


def _basis_functions_on(mol: Mole, atoms: list[int]) -> np.ndarray:
    functions: list[int] = []
    for _first_shell, _end_of_shells, first_function, end_of_functions in mol.aoslice_by_atom()[atoms]:
        functions += range(first_function, end_of_functions)
    return np.array(functions, dtype=int)


def _without_other_nuclei(system: System, molecule: Molecule, atoms: list[int]) -> Expansion:
    """The system's Hamiltonian without its constant, and with the attraction of only these atoms' nuclei."""
    mol = molecule.mol
    attraction = np.zeros((mol.nao, mol.nao))
    for other in range(mol.natm):
        if other not in atoms:
            with mol.with_rinv_at_nucleus(other):
                attraction -= molecule.charges[other] * mol.intor_symmetric("int1e_rinv")
    whole = data_of(system).expansion
    removed = expand(one_body(molecule.orbitals.T @ attraction @ molecule.orbitals), whole.space)
    return Expansion(whole.space, {1: whole.part(1) - removed.part(1), 2: whole.part(2)})


def _with_spherical_symmetry(fragment: System, mol: Mole, atom: int, orbitals: np.ndarray) -> System:
    """An atom with its rotations and parity declared, which makes its bounds cheap. A frozen core may break them."""
    with mol.with_common_origin(mol.atom_coord(atom)):
        generators = [orbitals.T @ matrix @ orbitals for matrix in mol.intor("int1e_cg_irxp")]
    with contextlib.suppress(InputError):
        fragment = fragment.with_symmetry(from_rotations(generators))
        # The generators are i L, so their squares sum to -l (l + 1) on each orbital.
        squares = np.sum([matrix @ matrix for matrix in generators], axis=0).diagonal()
        momenta = np.rint(np.sqrt(0.25 - squares) - 0.5)
        fragment = fragment.with_symmetry(Symmetry([np.diag((-1.0) ** momenta)], "parity"))
    return fragment


def _restricted(name: str, system: System, hamiltonian: Expansion, orbitals: np.ndarray) -> Fragment:
    """The fragment with the terms of a Hamiltonian that act within these orbitals. The constant is not among them."""
    inside = _transformed(hamiltonian, orbitals)
    hermitian = {rank: sp.csr_array((part + adjoint(part)) / 2) for rank, part in inside.parts.items() if rank > 0}
    operator = as_symbolic(Expansion(inside.space, hermitian))
    return Fragment(name, System(operator, inside.space.orbitals, 0, spinless=system.spinless), orbitals)


def _transformed(operator: Expansion, matrix: np.ndarray) -> Expansion:
    r"""The operator after $a^\dagger_i \to \sum_k \mathrm{matrix}_{ik} a^\dagger_k$. The matrix need not be square."""
    old_orbitals, new_orbitals = matrix.shape
    target = Space(new_orbitals, operator.space.spins)
    padded = np.zeros((max(matrix.shape),) * 2)
    padded[:old_orbitals, :new_orbitals] = matrix
    action = Action(on_modes(padded, target.spins))
    parts = {}
    for rank, part in operator.parts.items():
        # Tuples of the first modes come first, so the padding is cut off at the end.
        new_tuples = len(mode_tuples(target.modes, rank))
        change = action.on_tuples(mode_tuples(operator.space.modes, rank))[:, :new_tuples]
        parts[rank] = pruned(change.T @ part @ change, _TRANSFORMATION_NOISE * operator.scale)
    return Expansion(target, parts)


def _checked_lists(what: str, given: object, count: int) -> list[list[int]]:
    """A user's list of numbers below `count`, or several such lists, as several lists."""
    if _is_list(given) and len(given) > 0 and _is_list(given[0]):
        return [_checked_list(what, numbers, count) for numbers in given]
    return [_checked_list(what, given, count)]


def _checked_list(what: str, given: object, count: int) -> list[int]:
    numbers = [whole_number(f"each of {what}", number) for number in given] if _is_list(given) else []
    if not numbers or len(set(numbers)) < len(numbers) or max(numbers) >= count:
        raise InputError(f"{what} must list different numbers from 0 to {count - 1}, not {given!r}")
    return numbers


def _is_list(value: object) -> TypeGuard[Sequence[object]]:
    return isinstance(value, Sequence | np.ndarray)
