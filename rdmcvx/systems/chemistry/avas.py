r"""The atomic valence active space (AVAS) of Sayfutyarova, Sun, Chan and Knizia, arXiv:1701.07862.

The projector on some atomic orbitals $t$ of a minimal basis is $P = \sum_{tu} |t\rangle (S^{-1})_{tu} \langle u|$. It
is diagonalised among the occupied orbitals and among the virtual ones, which leaves the determinant as it is. The
eigenvectors with a large eigenvalue are active. The defaults are those of `pyscf.mcscf.avas`, which cannot keep the
sizes fixed along a scan, and mixes degenerate orbitals of different irreps.
"""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rdmcvx.errors import InputError
from rdmcvx.systems.chemistry.atom_labels import atom_label
from rdmcvx.systems.chemistry.basis_sets import library_shells
from rdmcvx.systems.chemistry.core_potentials import given_potential, lacks_core
from rdmcvx.systems.chemistry.mole import Species, build_mol
from rdmcvx.systems.chemistry.orbitals import Orbitals
from rdmcvx.systems.chemistry.pyscf_access import overlap_matrix, pyscf_module
from rdmcvx.systems.irreps import IRREPS_OF_D2H, in_d2h, is_odd

if TYPE_CHECKING:
    from pyscf.gto import Mole

DEFAULT_THRESHOLD = 0.2
# The projector is taken to have a symmetry if it joins different irreps by less than this.
_SYMMETRY_NOISE = 1e-6


class ValenceSizes(NamedTuple):
    """How many active orbitals come from the occupied orbitals, and how many from the virtual ones."""

    occupied: int
    virtual: int


def valence_orbitals(
    orbitals: Orbitals, labels: list[str], excluded: list[int], threshold: float, sizes: ValenceSizes | None
) -> tuple[Orbitals, ValenceSizes]:
    """New orbitals in the order excluded, other core, active occupied, active virtual, other virtual.

    Args:
        orbitals: Those of a determinant, the occupied ones first. An open shell counts as occupied.
        labels: Patterns for the atomic orbitals, as in PySCF: "N 2p", "0 C 2pz", "Fe 3d".
        excluded: Occupied orbitals that stay in the core as they are.
        threshold: The least eigenvalue of an active orbital.
        sizes: If given, these many are taken instead.
    """
    filled = max(orbitals.electrons)
    if max(excluded, default=-1) >= filled or filled > orbitals.count:
        raise InputError("active_orbitals by labels needs all the occupied orbitals, and a frozen_core among them")
    projector = _projector(orbitals, labels)
    irreps = _conserved_irreps(projector, orbitals.irreps())
    levels = np.arange(orbitals.count, dtype=float) if orbitals.levels is None else orbitals.levels
    unit = np.eye(orbitals.count)
    occupied = _diagonalised(-projector, _Rotation(unit, irreps).take([n for n in range(filled) if n not in excluded]))
    virtual = _diagonalised(-projector, _Rotation(unit, irreps).take(list(range(filled, orbitals.count))))
    if sizes is None:
        sizes = ValenceSizes(*(int((part.diagonal(projector) >= threshold).sum()) for part in (occupied, virtual)))

    parts = [
        occupied.take(slice(sizes.occupied, None)),
        occupied.take(slice(sizes.occupied)),
        virtual.take(slice(sizes.virtual)),
        virtual.take(slice(sizes.virtual, None)),
    ]
    # Equal eigenvalues of the projector leave the orbitals arbitrary. Their energies settle that.
    canonical = [_diagonalised(np.diag(levels), part).columns for part in parts]
    rotation = np.hstack([unit[:, excluded], *canonical])
    return replace(orbitals, coefficients=orbitals.coefficients @ rotation, levels=None), sizes


class _Rotation(NamedTuple):
    """New orbitals as columns over the old ones, and the irrep of each."""

    columns: np.ndarray
    irreps: np.ndarray

    def take(self, chosen: list[int] | slice | np.ndarray) -> _Rotation:
        return _Rotation(self.columns[:, chosen], self.irreps[chosen])

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return np.einsum("pi,pi->i", self.columns, matrix @ self.columns)


def _diagonalised(matrix: np.ndarray, space: _Rotation) -> _Rotation:
    """The eigenvectors of a matrix within a space, found in each irrep, lowest first."""
    columns = space.columns.copy()
    values = np.zeros(len(space.irreps))
    for irrep in np.unique(space.irreps):
        members = space.irreps == irrep
        values[members], vectors = np.linalg.eigh(columns[:, members].T @ matrix @ columns[:, members])
        columns[:, members] = columns[:, members] @ vectors
    return _Rotation(columns, space.irreps).take(np.argsort(values, kind="stable"))


def _conserved_irreps(projector: np.ndarray, irreps: np.ndarray | None) -> np.ndarray:
    """Labels that the projector conserves: the irreps, or those of a subgroup. The labels may break the symmetry."""
    if irreps is None:
        return np.zeros(len(projector), dtype=int)
    is_joined = abs(projector) > _SYMMETRY_NOISE
    if not (is_joined & (irreps[:, None] != irreps)).any():
        return irreps
    labels = np.zeros(len(projector), dtype=int)
    for operation in range(1, IRREPS_OF_D2H):
        is_negated = np.array([is_odd(in_d2h(int(irrep)), operation) for irrep in irreps])
        if not (is_joined & (is_negated[:, None] != is_negated)).any():
            labels = 2 * labels + is_negated
    return labels


def _projector(orbitals: Orbitals, labels: list[str]) -> np.ndarray:
    """P in the orbitals."""
    if orbitals.mol is None:
        raise InputError("active_orbitals by labels needs a molecule, with atoms and their basis")
    reference, names = _minimal_basis(orbitals.mol, orbitals.atom_names)
    targets = sorted({target for label in labels for target in _matching(label, names)})
    kind = "int1e_ovlp_cart" if orbitals.mol.cart else "int1e_ovlp_sph"
    overlaps = pyscf_module("gto").intor_cross(kind, reference, orbitals.mol)[targets] @ orbitals.coefficients
    return overlaps.T @ np.linalg.solve(overlap_matrix(reference)[np.ix_(targets, targets)], overlaps)


def _minimal_basis(mol: Mole, atom_names: tuple[str, ...]) -> tuple[Mole, list[str]]:
    """The molecule's real atoms in the basis MINAO, and the name of each function, such as "0 N 2px"."""
    species = {}
    for atom in range(mol.natm):
        label = atom_label(mol.atom_pure_symbol(atom))
        shells = [] if label.ghost else library_shells("minao", label.element)
        if shells:
            # Beyond krypton MINAO is a valence basis, and its potential tells PySCF which shell is the first.
            potential = given_potential(label, "cc-pvdz-pp", None) if lacks_core(shells, label.element) else None
            species[atom] = Species(label.element, False, shells, potential)
    if not species:
        raise InputError("active_orbitals by labels needs the basis MINAO, which PySCF has for none of the atoms")
    atoms = list(species)
    reference = build_mol(list(species.values()), mol.atom_coords()[atoms].tolist(), "bohr", mol.cart)
    functions = reference.ao_labels(fmt=False)
    return reference, [f"{atom_names[atoms[atom]]} {shell}{component}" for atom, _, shell, component in functions]


def _matching(label: str, names: list[str]) -> list[int]:
    """As in PySCF, a label is a regular expression, and one that starts with an atom's number means just that atom."""
    pattern = " ".join(label.split())
    try:
        expression = re.compile(f"^{pattern}" if re.match(r"\d+ ", pattern) else pattern)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"the label {label!r} in active_orbitals is no regular expression: {error}") from None
    found = [number for number, name in enumerate(names) if expression.search(f"{name} ")]
    if not found or pattern.isdecimal() or not pattern:
        shells = dict.fromkeys(re.sub(r"^\d+ (\S+ \d+.).*", r"\1", name) for name in names)
        raise InputError(
            f"active_orbitals must be a number, a list, a table by irrep or labels of atomic orbitals, and {label!r} "
            f"is none of those. The minimal basis has {', '.join(shells)}"
        )
    return found
