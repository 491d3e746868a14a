"""The calculations behind the thesis's tables and curves. Each returns a dictionary that JSON can store."""

import numpy as np

import rdmcvx as rc

BEB_BASIS = "SV (Dunning-Hay)"


def _numbers(result: rc.Result) -> dict:
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return {"energy": result.energy, "lower_bound": result.lower_bound, "status": result.status}


def atom(element: str, basis: str, charge: int, spin_mode: str, tol: float) -> dict:
    triplet_p = int(element == "Si")
    system = rc.atom(element, basis, Z=charge, spin=triplet_p)
    return _numbers(rc.Model(system, spin_mode=spin_mode, angular_momentum=triplet_p).solve(tol=tol))


def silicon_as_described(charge: int) -> dict:
    """Only what the thesis's text lists for the highest weight: S+ annihilates the state, <Sz> = 1 and <L^2> = 2."""
    system = rc.atom("Si", "cc-pVDZ", Z=charge, spin="free")
    spin = [rc.Annihilates(rc.SPIN_RAISING), rc.expect(rc.SPIN_Z) == 1]
    return _numbers(rc.Model(system, ["P,Q,G", spin], angular_momentum=1).solve(tol=1e-5))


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
    result = rc.Model(system, ["P,Q,G", constraint]).solve(tol=2e-5)
    return _numbers(result) | {"beryllium_charge": float(rc.properties.mulliken_charges(result)[0])}


def beb_full_ci(distance: float) -> dict:
    from pyscf import fci, gto, scf

    mol = gto.M(atom=f"Be 0 0 0; B 0 0 {distance}", basis=BEB_BASIS, charge=1, symmetry="C2v", verbose=0)
    solver = fci.FCI(scf.RHF(mol).run(), singlet=True)
    # Asked for one root, Davidson's method misses the lowest at 1.25 angstrom.
    solver.conv_tol, solver.wfnsym, solver.nroots = 1e-6, "A1", 2
    energy = solver.kernel()[0][0]
    return {"energy": float(energy), "status": "optimal" if solver.converged[0] else "inaccurate"}


def no_plus(conditions: str) -> dict:
    """The thesis does not name its basis. At 30 angstrom, Lowdin orbitals belong to one atom each."""
    system = rc.molecule("N 0 0 0; O 0 0 30", "6-31g", charge=1)
    result = rc.Model(system, conditions).solve(tol=1e-4)
    return _numbers(result) | {"on_nitrogen": float(7 - rc.properties.mulliken_charges(result)[0])}
