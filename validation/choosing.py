"""Error against cost for some conditions, on a molecule and a lattice: the figure and table of docs/choosing.md.

    python -m validation.choosing [--again] [--only TEXT]

Each calculation is appended to validation/data/choosing_outcomes.jsonl, and one that is there is not repeated. The
figure and the table are then made anew. The exit status is 1 if a bound lies above the exact energy.
"""

import argparse
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import rdmcvx as rc
from validation import gallery, outcomes, report
from validation.outcomes import Job, Outcomes

RECORD = outcomes.DATA / "choosing_outcomes.jsonl"
PAGE = "docs/choosing.md"
FIGURE = outcomes.ROOT / "docs/figures/choosing.svg"
EXACT = "exact"
MOLECULE = "H8 chain"
LATTICE = "Hubbard ring"
HYDROGENS = "; ".join(f"H 0 0 {1.5 * atom}" for atom in range(8))
# Well below the errors that are drawn.
TOLERANCES = {MOLECULE: 1e-5, LATTICE: 1e-3}
# These pairs of points nearly coincide in the figure.
LABEL_ALIGNMENT = {"+ T2": "bottom", "+ T1 T2'": "top", "+ local": "bottom", "+ T1": "top"}


class Choice(NamedTuple):
    """Some conditions, the cases that they are tried on, and the seconds of wall time that they get."""

    conditions: Any
    cases: tuple[str, ...] = (MOLECULE, LATTICE)
    time_limit: float = 120


CHOICES = {
    "P Q G": Choice("P,Q,G"),
    "+ T1": Choice("P,Q,G,T1"),
    "+ T2": Choice("P,Q,G,T2"),
    "+ T1 T2'": Choice("P,Q,G,T1,T2'"),
    "3-positivity": Choice("3-positivity"),
    "+ local": Choice(["P,Q,G", {"name": "local", "window": 5, "diameter": 1}], (LATTICE,)),
    "lifting": Choice("lifting", (LATTICE,)),
    "auto": Choice("auto", (LATTICE,), time_limit=20),
}


def system_of(case: str) -> rc.System:
    return rc.molecule(HYDROGENS, "sto-3g") if case == MOLECULE else rc.hubbard(10, electrons=10, U=8)


def exact_energy(case: str) -> float:
    if case == LATTICE:
        return rc.ground_state(system_of(case), sz=0).energy
    from pyscf import fci, gto, scf

    return float(fci.FCI(scf.RHF(gto.M(atom=HYDROGENS, basis="sto-3g", verbose=0)).run()).kernel()[0])


def calculate(job: Job) -> dict:
    case, label = job
    if label == EXACT:
        return {"energy": exact_energy(case), "status": "optimal"}
    choice = CHOICES[label]
    result = rc.Model(system_of(case), choice.conditions).solve(tol=TOLERANCES[case], time_limit=choice.time_limit)
    return {"energy": result.lower_bound, "status": str(result.status)}


def errors(found: Outcomes, case: str) -> dict[str, float]:
    """How far each bound lies below the exact energy."""
    labels = [label for label in CHOICES if (case, label) in found]
    return {label: found[case, EXACT]["energy"] - found[case, label]["energy"] for label in labels}


def table(found: Outcomes) -> str:
    def cells(case: str, label: str) -> list[str]:
        if (case, label) not in found:
            return ["", ""]
        outcome = found[case, label]
        stop = "" if outcome["status"] == "optimal" else f" (`{outcome['status']}`)"
        return [f"{errors(found, case)[label]:.2g}", f"{outcome['seconds']:g}{stop}"]

    lines = [(label, *cells(MOLECULE, label), *cells(LATTICE, label)) for label in CHOICES]
    return report.table(("conditions", "H8: error, hartree", "CPU s", "ring: error, t", "CPU s"), lines)


def whole_decades(values: Iterable[float]) -> tuple[float, float]:
    exponents = [math.log10(value) for value in values]
    return 10.0 ** math.floor(min(exponents)), 10.0 ** math.ceil(max(exponents))


def draw(found: Outcomes) -> None:
    from matplotlib.figure import Figure

    figure = Figure()
    titles = {MOLECULE: "H$_8$ at 1.5 Å, STO-3G", LATTICE: "Hubbard ring of 10 sites, $U = 8$"}
    for axes, case, unit in zip(figure.subplots(1, 2), titles, ("hartree", "$t$"), strict=True):
        for label, error in errors(found, case).items():
            outcome = found[case, label]
            point = (outcome["seconds"], error)
            axes.loglog(*point, "o", color="C0", fillstyle="full" if outcome["status"] == "optimal" else "none")
            side = LABEL_ALIGNMENT.get(label, "center")
            axes.annotate(label, point, xytext=(6, 0), textcoords="offset points", va=side)
        axes.set(title=titles[case], xlabel="CPU seconds", ylabel=f"exact energy less bound, {unit}", xlim=(0.3, 200))
        axes.set_ylim(whole_decades(errors(found, case).values()))
    figure.savefig(FIGURE)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--again", action="store_true", help="calculate what is recorded too")
    parser.add_argument("--only", default="", help="calculate only the conditions whose label has this text")
    arguments = parser.parse_args()
    found = dict(outcomes.read_log(RECORD)) if RECORD.exists() else {}
    # The exact energies come first, so that no choice is charged for importing PySCF.
    jobs = [(MOLECULE, EXACT), (LATTICE, EXACT)]
    jobs += [(case, label) for label, choice in CHOICES.items() for case in choice.cases if arguments.only in label]
    stamp = outcomes.stamp(Path(rc.__file__).parent)
    missing = [job for job in jobs if arguments.again or job not in found]
    found |= outcomes.run(missing, calculate, lambda _: stamp, RECORD)

    print(table(found))
    outcomes.write_whole(outcomes.ROOT / PAGE, report.with_passages(PAGE, {"errors": table(found)}))
    too_high = [(case, label) for case in TOLERANCES for label, error in errors(found, case).items() if error < 0]
    for case, label in too_high:
        print(f"FAILED: the bound of {label} on the {case} lies above the exact energy")
    if too_high:
        return 1
    with gallery.figure_style():
        draw(found)
    return 0


if __name__ == "__main__":
    sys.exit(main())
