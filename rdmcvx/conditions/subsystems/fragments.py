"""Subspaces of a system's orbitals, each with a Hamiltonian of its own."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from rdmcvx.algebra import Operator, Space, one_body
from rdmcvx.algebra.expansion import Expansion, as_symbolic, expand
from rdmcvx.algebra.tuples import mode_tuples
from rdmcvx.errors import InputError, whole_number
from rdmcvx.linalg import pruned
from rdmcvx.symmetry import Symmetry, from_rotations
from rdmcvx.symmetry.action import Action, on_modes
from rdmcvx.systems import System, data_of, inverse_root
from rdmcvx.systems.arrays import real_array
from rdmcvx.systems.origins import Lattice, Molecule


class Fragment(NamedTuple):
    """A small system whose orbitals are the orthonormal columns of `orbitals`, in the basis of the whole."""

    name: str
    system: System
    orbitals: np.ndarray

    def embedded(self) -> Operator:
        """The fragment's Hamiltonian as an operator on the whole."""
        return as_symbolic(_transformed(data_of(self.system).expansion, self.orbitals.T))


def from_subspace(system: System, orbitals: Any, hamiltonian: Operator | System | None) -> Fragment:
    """Any orthonormal orbitals, with a Hamiltonian on them or else with the system's own, restricted."""
    matrix = real_array("orbitals", orbitals)
    if matrix.ndim != 2 or len(matrix) != system.orbitals or not matrix.size:
        raise InputError(f"orbitals must be a matrix with {system.orbitals} rows, and a column for each orbital")
    if abs(matrix.T @ matrix - np.eye(matrix.shape[1])).max() > 1e-8:
        raise InputError("the orbitals of a subsystem must be orthonormal")
    matrix = matrix @ inverse_root(matrix.T @ matrix)
    if hamiltonian is None:
        return _restricted("subsystem", system, data_of(system).expansion, matrix)
    operator = hamiltonian.hamiltonian if isinstance(hamiltonian, System) else hamiltonian
    return Fragment("subsystem", System(operator, matrix.shape[1], 0, spinless=system.spinless), matrix)


def from_sites(system: System, clusters: Any) -> list[Fragment]:
    """Sets of the system's own orbitals. Each term of the Hamiltonian is shared among the sets that contain it.

    If every term lies in some set, the fragments' Hamiltonians therefore add up to the system's.
    """
    listed = _groups("sites", clusters, system.orbitals)
    member = np.zeros((len(listed), system.orbitals), dtype=bool)
    for row, sites in zip(member, listed, strict=True):
        row[sites] = True
    shared = {}
    for rank, part in data_of(system).expansion.parts.items():
        entries, sites_of = part.tocoo(), mode_tuples(data_of(system).space.modes, rank) // data_of(system).space.spins
        counts = sum(row[sites_of[entries.row]].all(axis=1) & row[sites_of[entries.col]].all(axis=1) for row in member)
        shared[rank] = sp.csr_array((entries.data / np.maximum(counts, 1), entries.coords), shape=part.shape)
    hamiltonian = Expansion(data_of(system).space, shared)
    return [_restricted("subsystem", system, hamiltonian, np.eye(system.orbitals)[:, sites]) for sites in listed]


def placements(system: System, cluster: Any) -> list[list[int]]:
    """The sites of a box at each of its positions on a lattice, and turned where two axes are alike."""
    lattice = data_of(system).origin
    if not isinstance(lattice, Lattice) or lattice.shape is None or lattice.boundary is None:
        raise InputError("a cluster shape needs a Hubbard lattice: for other systems, list the sites")
    box = [whole_number("a side of the cluster", side, least=1) for side in np.atleast_1d(cluster).tolist()]
    if len(box) != len(lattice.shape) or any(side > length for side, length in zip(box, lattice.shape, strict=True)):
        raise InputError(f"a cluster of shape {box} does not fit in the lattice of shape {list(lattice.shape)}")
    axes, found = list(zip(lattice.shape, lattice.boundary, strict=True)), dict[frozenset, list[int]]()
    for order in itertools.permutations(range(len(box))):
        if [axes[axis] for axis in order] != axes:
            continue
        sides = [box[axis] for axis in order]
        starts = [n - side + 1 if edge == "open" else n for (n, edge), side in zip(axes, sides, strict=True)]
        offsets = np.indices(sides).reshape(len(sides), -1)
        for corner in np.ndindex(*starts):
            sites = np.ravel_multi_index(tuple(offsets + np.array(corner)[:, None]), lattice.shape, mode="wrap")
            found.setdefault(frozenset(sites.tolist()), sites.tolist())
    return list(found.values())


def from_atoms(system: System, groups: Any = None) -> list[Fragment]:
    """The span of the basis functions on each group of atoms, without the attraction of the other nuclei.

    In an active space, a fragment has the active orbitals that lie more than half inside that span.
    """
    origin = data_of(system).origin
    if not isinstance(origin, Molecule):
        raise InputError(f"{system.name} has no atoms: give the subsystem a cluster shape, sites or orbitals")
    mol, fragments = origin.mol, []
    overlap = mol.intor_symmetric("int1e_ovlp")
    for atoms in _groups("atoms", [[atom] for atom in range(mol.natm)] if groups is None else groups, mol.natm):
        functions = np.concatenate([np.arange(*mol.aoslice_by_atom()[atom, 2:]) for atom in atoms])
        local = np.eye(mol.nao)[:, functions] @ inverse_root(overlap[np.ix_(functions, functions)])
        orbitals = origin.orbitals.T @ overlap @ local
        left, weights, right = np.linalg.svd(orbitals, full_matrices=False)
        complete = len(weights) == len(functions) and weights.min() > 1 - 1e-9
        if not (orbitals := left @ right if complete else left[:, weights**2 > 0.5]).size:
            continue
        attraction = np.zeros_like(overlap)
        for other in set(range(mol.natm)) - set(atoms):
            with mol.with_rinv_at_nucleus(other):
                attraction -= origin.charges[other] * mol.intor_symmetric("int1e_rinv")
        removed = expand(one_body(origin.orbitals.T @ attraction @ origin.orbitals), data_of(system).space)
        parts = {1: data_of(system).expansion.part(1) - removed.part(1), 2: data_of(system).expansion.part(2)}
        name = "subsystem " + "".join(f"{mol.atom_pure_symbol(atom)}{atom}" for atom in atoms)
        fragment = _restricted(name, system, Expansion(data_of(system).space, parts), orbitals)
        if complete and len(atoms) == 1:
            fragment = fragment._replace(system=_spherical(fragment.system, mol, atoms[0], local))
        fragments.append(fragment)
    return fragments


def _spherical(atom: System, mol: Any, number: int, orbitals: np.ndarray) -> System:
    """The atom with its rotations declared, which makes its bounds cheap, unless a frozen core breaks them."""
    with mol.with_common_origin(mol.atom_coord(number)):
        generators = [orbitals.T @ matrix @ orbitals for matrix in mol.intor("int1e_cg_irxp")]
    with contextlib.suppress(InputError):
        atom = atom.with_symmetry(from_rotations(generators))
        momenta = np.sqrt(0.25 - sum(matrix @ matrix for matrix in generators).diagonal()) - 0.5
        atom = atom.with_symmetry(Symmetry([np.diag((-1.0) ** np.rint(momenta))], "parity"))
    return atom


def _restricted(name: str, system: System, hamiltonian: Expansion, orbitals: np.ndarray) -> Fragment:
    inside = _transformed(hamiltonian, orbitals)
    parts = {rank: sp.csr_array((part + part.T) / 2) for rank, part in inside.parts.items() if rank}
    operator = as_symbolic(Expansion(inside.space, parts))
    return Fragment(name, System(operator, orbitals.shape[1], 0, spinless=system.spinless), orbitals)


def _transformed(operator: Expansion, matrix: np.ndarray) -> Expansion:
    """The operator after a+_i -> sum_k matrix[i, k] a+_k, which may change the number of orbitals."""
    spins, size = operator.space.spins, max(matrix.shape)
    square = np.zeros((size, size))
    square[: len(matrix), : matrix.shape[1]] = matrix
    action, target, parts = Action(on_modes(square, spins)), Space(matrix.shape[1], spins), {}
    for rank, part in operator.parts.items():
        # Tuples of the first modes come first, so the padding is cut off at the end.
        change = action.on_tuples(mode_tuples(operator.space.modes, rank))[:, : len(mode_tuples(target.modes, rank))]
        parts[rank] = pruned(change.T @ part @ change, 1e-15 * operator.scale)
    return Expansion(target, parts)


def _groups(what: str, groups: Any, count: int) -> list[list[int]]:
    """One list of numbers, or several."""
    several = isinstance(groups, Sequence | np.ndarray) and len(groups) and isinstance(groups[0], Sequence | np.ndarray)
    listed = []
    for group in groups if several else [groups]:
        members = (
            [whole_number(f"each of {what}", n) for n in group] if isinstance(group, Sequence | np.ndarray) else []
        )
        if not members or len(set(members)) < len(members) or max(members) >= count:
            raise InputError(f"{what} must list different numbers from 0 to {count - 1}, not {group!r}")
        listed.append(members)
    return listed
