"""The Hamiltonian that a PySCF mean-field object stands for, with whatever has been attached to it.

PySCF changes a Hamiltonian by replacing methods, and so do its users. Those that define a Hamiltonian are used. To
catch any other, the object's own energy of one determinant is compared with ours.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np

from rdmcvx.errors import InputError, finite_number, warn
from rdmcvx.systems.arrays import real_array, symmetric_matrix
from rdmcvx.systems.chemistry.pyscf_access import pyscf_module
from rdmcvx.systems.chemistry.repulsion import (
    CustomRepulsion,
    ExactRepulsion,
    FittedRepulsion,
    Repulsion,
    StoredRepulsion,
)
from rdmcvx.systems.chemistry.transformation import BasisHamiltonian, Transformed

if TYPE_CHECKING:
    from pyscf.scf.hf import SCF

# The default tol. Screening and rounding move a determinant's energy by far less.
_SAME_ENERGY = 1e-6
# In inverse bohr, as PySCF decides whether a wave vector is zero.
_GAMMA_POINT = 1e-9


class FieldHamiltonian:
    """What a mean field's Hamiltonian is. Making one refuses what has no real, spin-free Hamiltonian of electrons.

    Attributes:
        is_cell: Whether it is periodic.
        electrons: How many it has of each spin.
        overlap: Its overlap matrix.
    """

    def __init__(self, field: SCF) -> None:
        _check_kind(field)
        self.is_cell = hasattr(field, "cell")
        self._field = field
        self._bare = _bare_copy(field)
        up, down = getattr(field, "nelec", None) or field.mol.nelec
        self.electrons = (int(up), int(down))
        self.overlap = symmetric_matrix("the mean field's overlap", _of_atoms_or_model(field, "get_ovlp")).matrix
        self._madelung = _madelung_energy(field) if self.is_cell else 0.0
        self._environment = (0.0, np.zeros_like(self.overlap))

    def over_basis(self) -> BasisHamiltonian:
        """The Hamiltonian. Whatever of the object it cannot hold is named in a warning."""
        one_electron = real_array("the mean field's get_hcore()", _of_atoms_or_model(self._bare, "get_hcore"))
        if one_electron.shape != self.overlap.shape:
            raise InputError(
                f"the mean field's get_hcore() has the shape {one_electron.shape}, and its overlap "
                f"{self.overlap.shape}: for a Hamiltonian that depends on the spin use from_integrals"
            )
        one_electron = symmetric_matrix("the mean field's get_hcore()", one_electron).matrix
        constant = finite_number("the mean field's energy_nuc()", float(self._bare.energy_nuc()))
        if getattr(self._field, "with_solvent", None):
            self._environment = _reaction_field(self._field)
        if self._madelung:
            shift = self._madelung * sum(self.electrons)
            constant += shift
            warn(
                f"the energy has the Madelung term of exxdiv = 'ewald', {shift:.9f}, as the mean field's has. PySCF's "
                "FCI leaves it out, and so does exxdiv = None"
            )
        _warn_of_corrections(self._field)
        energy, potential = self._environment
        return BasisHamiltonian(constant + energy, one_electron + potential, self.overlap, self._repulsion())

    def verify(self, transformed: Transformed, active_electrons: int) -> None:
        """Refuse integrals that miss the object's own energy, for pairs in the core and the first active orbitals."""
        if isinstance(self._field, pyscf_module("scf").hf.KohnShamDFT) or _approximates_only_part(self._bare):
            return  # its energy is that of no Hamiltonian
        pairs = max(active_electrons // 2, 1)
        occupied = np.hstack([transformed.core, transformed.active[:, :pairs]])
        density = 2 * occupied @ occupied.T
        energy, potential = self._environment
        missing_electrons = sum(self.electrons) - 2 * occupied.shape[1]
        additions = energy + np.vdot(density, potential) + self._madelung * missing_electrons
        difference = self._bare.energy_tot(density) + additions - _determinant_energy(transformed, pairs)
        if not abs(difference) <= _SAME_ENERGY + pairs**2 * transformed.integrals.rounding:
            raise InputError(
                f"the energy of {type(self._field).__name__} differs by {difference:.3g} from what its get_hcore, "
                "energy_nuc and two-electron integrals give, so it has terms that cannot be taken over, as in its own "
                "get_veff or energy_elec: put them into those, or use from_integrals"
            )

    def _repulsion(self) -> Repulsion:
        field = self._bare
        if "get_jk" in vars(field) or not type(field).get_jk.__module__.startswith("pyscf."):
            return CustomRepulsion(field)
        if _approximates_only_part(field):
            warn("the mean field approximates J and K in different ways, which is no Hamiltonian: exact ones are used")
        elif _is_fitted(field):
            return FittedRepulsion(field.with_df)
        stored = getattr(field, "_eri", None)
        if stored is not None:
            return StoredRepulsion(_checked_eri(stored, len(self.overlap)))
        if self.is_cell:
            return FittedRepulsion(field.with_df)
        if field.mol.nao != len(self.overlap):
            raise InputError("the mean field of a model Hamiltonian needs its two-electron integrals in _eri")
        return ExactRepulsion(field.mol)


def _check_kind(field: SCF) -> None:
    scf = pyscf_module("scf")
    name = type(field).__name__
    if not isinstance(field, scf.hf.SCF):
        advice = ": pass its _scf, and any orbitals as orbitals" if hasattr(field, "_scf") else ""
        raise InputError(f"expected a PySCF mean-field object, not {name}{advice}")
    kinds = {base.__name__ for base in type(field).__mro__}
    has_spinors = any(base.__module__ == "pyscf.x2c.x2c" and base.__name__ == "SCF" for base in type(field).__mro__)
    if has_spinors or kinds & {"GHF", "DHF"}:
        raise InputError(
            f"{name} has orbitals that mix the spins, and perhaps spin-orbit coupling: use a restricted or "
            "unrestricted mean field, with sfx2c1e() for scalar relativity"
        )
    if "KSCF" in kinds:
        raise InputError(f"{name} samples k-points: use a supercell at the Gamma point, as from pbc.tools.k2gamma")
    if hasattr(field, "cell") and abs(np.asarray(field.kpt)).max() > _GAMMA_POINT:
        raise InputError(f"{name} is not at the Gamma point, so its Hamiltonian is complex")


def _of_atoms_or_model(field: SCF, method: str) -> np.ndarray:
    is_pyscfs_own = getattr(getattr(field, method), "__module__", "").startswith("pyscf.")
    if not field.mol.natm and is_pyscfs_own:
        raise InputError(f"the mean field has no atoms, so it needs a {method} of its own")
    return getattr(field, method)()


def _bare_copy(field: SCF) -> SCF:
    """A quiet copy without a solvent or corrections to the energy, on which to compute without changing the user's."""
    inner = getattr(field, "_scf", field)
    if _is_fitted(field) and not _is_fitted(inner):  # newton().density_fit() fits only the Hessian
        field = inner
    bare = field.undo_solvent() if hasattr(field, "undo_solvent") else field.copy()
    bare.verbose = 0
    bare.scf_summary = {}
    bare.do_disp = bare.do_gcp = lambda *_: False
    return bare


def _is_fitted(field: SCF) -> bool:
    """Whether a molecule's integrals are fitted. A cell's always are."""
    return not hasattr(field, "cell") and bool(getattr(field, "with_df", None))


def _approximates_only_part(field: SCF) -> bool:
    """Whether only J is fitted, or the exchange is seminumerical (SGX)."""
    return _is_fitted(field) and (
        bool(getattr(field, "only_dfj", False)) or not isinstance(field.with_df, pyscf_module("df").DF)
    )


def _checked_eri(stored: object, size: int) -> np.ndarray:
    eri = np.ascontiguousarray(real_array("the mean field's _eri", stored))
    pairs = size * (size + 1) // 2
    if eri.size not in (size**4, pairs**2, pairs * (pairs + 1) // 2):
        raise InputError(f"the mean field's _eri has the shape {eri.shape}, which does not fit {size} basis functions")
    return eri


def _madelung_energy(field: SCF) -> float:
    """What the treatment of exchange at G = 0 adds to a cell's energy for each electron."""
    if not field.exxdiv:
        return 0.0
    if field.exxdiv != "ewald":
        raise InputError(
            f"exxdiv = {field.exxdiv!r} changes exchange alone, which is no Hamiltonian: use 'ewald' or None"
        )
    if field.cell.dimension == 0 and not isinstance(field.with_df, pyscf_module("pbc.df").AFTDF):
        return 0.0
    return -float(pyscf_module("pbc.tools").madelung(field.cell, np.zeros((1, 3)))) / 2


def _reaction_field(field: SCF) -> tuple[float, np.ndarray]:
    r"""A solvent's energy to first order about the mean field's density: $E - \operatorname{tr} v D$, and $v$."""
    if field.mo_coeff is None:
        raise InputError("a solvent responds to the mean field's density, so call its run() first")
    solvent = copy.copy(field.with_solvent)
    by_spin = np.asarray(field.make_rdm1())
    density = by_spin.sum(axis=0) if by_spin.ndim == 3 else by_spin
    if solvent.frozen:
        energy = solvent.e
        potential = solvent.v
    else:
        energy, potential = solvent.kernel(density)
        warn("the solvent's reaction field is that of the mean field, and does not respond to the correlated density")
    if getattr(solvent, "method", "").upper() == "SMD":
        energy += np.ravel(solvent.get_cds())[0]  # cavitation, dispersion and the solvent's structure
    return float(energy - np.vdot(potential, density)), np.asarray(potential)


def _warn_of_corrections(field: SCF) -> None:
    for test, name in (("do_disp", "dispersion"), ("do_gcp", "counterpoise")):
        if hasattr(field, test) and getattr(field, test)():
            warn(f"the mean field's empirical {name} correction is no part of the Hamiltonian, and is left out")


def _determinant_energy(transformed: Transformed, pairs: int) -> float:
    r"""$E_0 + 2 \sum_i h_{ii} + \sum_{ij} [2 (ii|jj) - (ij|ji)]$ over the first active orbitals."""
    integrals = transformed.integrals
    size = integrals.orbitals
    (h,) = integrals.one_electron
    (v,) = integrals.two_electron
    i, j = np.indices((pairs, pairs)).reshape(2, -1)
    repulsion = 2 * v[i * size + i, j * size + j] - v[i * size + j, j * size + i]
    return float(integrals.constant + 2 * h.diagonal()[:pairs].sum() + repulsion.sum())
