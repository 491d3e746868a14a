"""The calculations behind the thesis's tables and curves. Each returns a dictionary that JSON can store."""

import tempfile
from pathlib import Path

import numpy as np

import rdmcvx as rc

BEB_BASIS = "SV (Dunning-Hay)"

# The tolerances of the calculations that do not take theirs as the last argument.
TOLERANCES = {"silicon_as_described": 1e-5, "beb": 2e-5, "beb_full_ci": 1e-6, "no_plus": 1e-4}


def tolerance(job: tuple) -> float:
    """The error that the solver may leave in the energy of a job: the name of a calculation, and its arguments."""
    return TOLERANCES.get(job[0], job[-1])


def _numbers(result: rc.Result) -> dict:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return {"energy": result.energy, "lower_bound": result.lower_bound, "status": result.status}


def atom(element: str, basis: str, charge: int, spin_mode: str, tol: float) -> dict:
    triplet_p = int(element == "Si")
    system = rc.atom(element, basis, Z=charge, spin=triplet_p)
    return _numbers(rc.Model(system, spin_mode=spin_mode, angular_momentum=triplet_p).solve(tol=tol))


def hartree_fock(element: str, basis: str, charge: int, tol: float) -> dict:
    """PySCF's restricted (open-shell) Hartree-Fock on the integrals of `rc.atom`, which is what this tests."""
    from pyscf import gto, scf
    from pyscf.tools import fcidump

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "atom.fcidump"
        rc.write_fcidump(rc.atom(element, basis, Z=charge, spin=int(element == "Si")), path)
        integrals = fcidump.read(path, verbose=False)
    mol = gto.M(verbose=0)
    mol.nelectron = integrals["NELEC"]
    mol.spin = integrals["MS2"]
    mol.incore_anyway = True
    orbitals = np.eye(integrals["NORB"])
    field = scf.ROHF(mol)
    field.get_hcore = lambda *_: integrals["H1"]
    field.get_ovlp = lambda *_: orbitals
    field._eri = integrals["H2"]
    field.chkfile = None
    # PySCF tests the change of the energy in a step, which is smaller than its error.
    field.conv_tol = tol / 100
    energy = field.kernel(np.array([orbitals[:, :filled] @ orbitals[:filled] for filled in mol.nelec]))
    return {"energy": float(energy + integrals["ECORE"]), "status": "optimal" if field.converged else "inaccurate"}


def silicon_as_described(charge: int) -> dict:
    """Only what the thesis's text lists for the highest weight: S+ annihilates the state, <Sz> = 1 and <L^2> = 2."""
    system = rc.atom("Si", "cc-pVDZ", Z=charge, spin="free")
    spin = [rc.Annihilates(rc.SPIN_RAISING), rc.expect(rc.SPIN_Z) == 1]
    return _numbers(rc.Model(system, ["P,Q,G", spin], angular_momentum=1).solve(tol=TOLERANCES["silicon_as_described"]))


def ring(sites: int, electrons: int, repulsion: float, conditions: str, spin: float | str, tol: float) -> dict:
    """The energy, and n(k) and the charge and spin structure factors at k = 2 pi n / L up to pi."""
    system = rc.hubbard(sites, electrons=electrons, U=repulsion)
    if conditions == "exact":
        state = rc.ground_state(system, spin=spin)
        numbers = {"energy": state.energy, "lower_bound": state.energy, "status": "optimal"}
    else:
        state = rc.Model(system, conditions, spin=spin).solve(tol=tol)
        numbers = _numbers(state)
    curves = {
        "momentum": rc.properties.momentum_distribution(state),
        "charge": rc.properties.charge_structure_factor(state),
        "spin": rc.properties.spin_structure_factor(state),
    }
    # A degenerate exact state may carry a current, which the mean over k and -k removes.
    half = np.arange(sites // 2 + 1)
    return numbers | {name: ((values[half] + values[-half]) / 2).tolist() for name, values in curves.items()}


def beb(distance: float, conditions: str) -> dict:
    """The thesis takes the atoms' energies from v2DM too."""
    system = rc.molecule(f"Be 0 0 0; B 0 0 {distance}", BEB_BASIS, charge=1)
    constraint = [rc.condition("subsystem", exact=False)] if "subsystem" in conditions else []
    result = rc.Model(system, ["P,Q,G", constraint]).solve(tol=TOLERANCES["beb"])
    return _numbers(result) | {"beryllium_charge": float(rc.properties.mulliken_charges(result)[0])}


def beb_full_ci(distance: float) -> dict:
    from pyscf import fci, gto, scf

    mol = gto.M(atom=f"Be 0 0 0; B 0 0 {distance}", basis=BEB_BASIS, charge=1, symmetry="C2v", verbose=0)
    solver = fci.FCI(scf.RHF(mol).run(), singlet=True)
    solver.conv_tol = TOLERANCES["beb_full_ci"]
    solver.wfnsym = "A1"
    # Asked for one root, Davidson's method misses the lowest at 1.25 angstrom.
    solver.nroots = 2
    energy = solver.kernel()[0][0]
    return {"energy": float(energy), "status": "optimal" if solver.converged[0] else "inaccurate"}


def no_plus(conditions: str) -> dict:
    """The thesis does not name its basis. At 30 angstrom, Lowdin orbitals belong to one atom each."""
    system = rc.molecule("N 0 0 0; O 0 0 30", "6-31g", charge=1)
    result = rc.Model(system, conditions).solve(tol=TOLERANCES["no_plus"])
    return _numbers(result) | {"on_nitrogen": float(7 - rc.properties.mulliken_charges(result)[0])}
