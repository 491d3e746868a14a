"""Singlet-triplet gaps of the acenes: CASSCF of the pi electrons in STO-3G, beside FCI where that reaches.

    python -m validation.acenes [--rings 2 3 4 5] [--methods FCI PQG "PQGT2'"] [--again] [--record]

Each energy is appended to validation/data/acenes_outcomes.jsonl as soon as it is known, and one that is there already
is not calculated again. A calculation that was killed goes on from its last orbitals and its last checkpoint. The exit
status is 1 if one has not converged, or if the energies are not in the order PQG <= PQGT2' <= FCI.

The geometry is ideal and the same for both spins, so the gaps are vertical, and are no prediction for experiment.
"""

import argparse
import itertools
import math
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import rdmcvx as rc
from validation import outcomes, report
from validation.outcomes import Job, Outcomes

RECORD = outcomes.DATA / "acenes_outcomes.jsonl"
NAMES = {2: "naphthalene", 3: "anthracene", 4: "tetracene", 5: "pentacene"}
# From the lowest energy to the highest.
CONDITIONS = {"PQG": "P,Q,G", "PQGT2'": "P,Q,G,T2'"}
METHODS = (*CONDITIONS, "FCI")
# Anthracene has 11.8 million determinants, and tetracene 2.4 billion.
MOST_RINGS_FOR_FCI = 3
# Hartree: of each energy, and of the orbital optimisation. A gap is printed to 1.6e-5.
TOLERANCE = 1e-6
CARBON_CARBON = 1.40  # angstrom
CARBON_HYDROGEN = 1.09
KCAL_PER_HARTREE = 627.5095
SPINS = (0, 1)


def geometry(rings: int) -> list[tuple[str, tuple[float, float, float]]]:
    """Regular hexagons along x, in the plane z = 0."""
    half_width = CARBON_CARBON * math.sqrt(3) / 2
    atoms = []
    for column, side in itertools.product(range(-rings, rings + 1), (1, -1)):
        is_tip = (column + rings) % 2 == 1
        x = column * half_width
        y = side * (CARBON_CARBON if is_tip else CARBON_CARBON / 2)
        atoms.append(("C", (x, y, 0.0)))
        if is_tip:
            atoms.append(("H", (x, y + side * CARBON_HYDROGEN, 0.0)))
        elif abs(column) == rings:
            outwards = math.copysign(CARBON_HYDROGEN * math.sqrt(3) / 2, column)
            atoms.append(("H", (x + outwards, y + side * CARBON_HYDROGEN / 2, 0.0)))
    return atoms


def pi_casscf(rings: int, spin: int, symmetry: bool) -> Any:
    """PySCF's CASSCF of all pi orbitals, ready to run from those of restricted Hartree-Fock, and in its irrep."""
    from pyscf import gto, mcscf, scf

    mol = gto.M(atom=geometry(rings), basis="sto-3g", spin=2 * spin, symmetry=symmetry, verbose=0)
    field = scf.RHF(mol).run(chkfile=None)
    weights = (np.asarray(field.mo_coeff)[mol.search_ao_label("pz")] ** 2).sum(axis=0)
    size = 4 * rings + 2
    casscf = mcscf.CASSCF(field, size, size)
    casscf.mo_coeff = casscf.sort_mo(np.sort(np.argsort(weights)[-size:]), base=0)
    return casscf


def calculate(job: Job) -> dict:
    _, rings, method, spin = job
    casscf = pi_casscf(rings, spin, symmetry=True)
    scratch = Path(tempfile.gettempdir(), f"rdmcvx-acenes-{rings}-{METHODS.index(method)}-{spin}")
    scratch.mkdir(exist_ok=True)
    if method == "FCI":
        casscf.fix_spin_().fcisolver.wfnsym = casscf._scf.get_wfnsym()
    else:
        casscf.fcisolver = rc.CASSolver(casscf.mol, CONDITIONS[method], tol=TOLERANCE, checkpoint=scratch / "solve.h5")
    orbitals = scratch / "orbitals.npy"
    if orbitals.exists():
        casscf.mo_coeff = np.load(orbitals)
    casscf.conv_tol = 10 * TOLERANCE
    casscf.kernel(callback=lambda variables: save_whole(orbitals, variables["mo"]))
    for path in scratch.iterdir():
        path.unlink()
    scratch.rmdir()
    is_converged = casscf.converged and casscf.fcisolver.converged
    return {"energy": float(casscf.e_tot), "status": "optimal" if is_converged else "inaccurate"}


def save_whole(path: Path, array: np.ndarray) -> None:
    """Replaces the file in one step, so that a kill leaves the old or the new one."""
    partial = path.with_suffix(".partial.npy")
    np.save(partial, array)
    partial.replace(path)


def recorded() -> Outcomes:
    """The latest converged outcome of each job."""
    entries = outcomes.read_log(RECORD) if RECORD.exists() else []
    return {job: outcome for job, outcome in entries if outcome["status"] == "optimal"}


def gaps(found: Outcomes) -> str:
    """The table of all that has both spins."""
    lines = []
    for rings, method in itertools.product(NAMES, METHODS):
        jobs = [("acene", rings, method, spin) for spin in SPINS]
        if all(job in found for job in jobs):
            singlet, triplet = (found[job] for job in jobs)
            gap = KCAL_PER_HARTREE * (triplet["energy"] - singlet["energy"])
            energies = f"{singlet['energy']:.5f}", f"{triplet['energy']:.5f}", f"{gap:.2f}"
            seconds = f"{singlet['seconds']:,.0f}, {triplet['seconds']:,.0f}"
            lines.append((f"{NAMES[rings]} ({4 * rings + 2},{4 * rings + 2})", method, *energies, seconds))
    return report.table(("molecule", "method", "singlet", "triplet", "gap, kcal/mol", "CPU s"), lines)


def disorder(found: Outcomes) -> list[str]:
    """The energies that lie above those of a tighter method, which a lower bound cannot."""
    faults = []
    for rings, spin, (looser, tighter) in itertools.product(NAMES, SPINS, itertools.combinations(METHODS, 2)):
        low, high = (found.get(("acene", rings, method, spin)) for method in (looser, tighter))
        if low and high and low["energy"] > high["energy"] + 10 * TOLERANCE:
            faults.append(f"{NAMES[rings]} with spin {spin}: {looser} lies above {tighter}")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rings", type=int, nargs="*", choices=NAMES, default=list(NAMES), help="default: all")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS, help="default: all")
    parser.add_argument("--again", action="store_true", help="calculate what is recorded too")
    parser.add_argument("--record", action="store_true", help="rewrite the table in the docs")
    arguments = parser.parse_args()
    wanted = [
        ("acene", rings, method, spin)
        for rings, method, spin in itertools.product(arguments.rings, arguments.methods, SPINS)
        if method != "FCI" or rings <= MOST_RINGS_FOR_FCI
    ]
    stamp = outcomes.stamp(Path(rc.__file__).parent, Path(__file__))
    missing = [job for job in wanted if arguments.again or job not in recorded()]
    computed = outcomes.run(missing, calculate, lambda _: stamp, RECORD)
    found = recorded()
    print(gaps(found))
    if arguments.record:
        page = "docs/validation.md"
        outcomes.write_whole(outcomes.ROOT / page, report.with_passages(page, {"acenes": gaps(found)}))
    unconverged = [f"{job} has not converged" for job, outcome in computed.items() if outcome["status"] != "optimal"]
    failures = unconverged + disorder(found)
    for failure in failures:
        print(f"FAILED: {failure}")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
