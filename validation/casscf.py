"""CASSCF(6,6) of N2 in cc-pVDZ under P, Q, G and T2, against the value in the tests of edeprince3/v2rdm_casscf.

    python -m validation.casscf [--record]

The singlet is judged like a row of the thesis, and held to its record if it differs. So are three energies with a
looser spin at its orbitals, which have no say in the verdict: they are the evidence for a hypothesis about its cause.
"""

import argparse
import sys
from functools import cache
from pathlib import Path
from typing import Any

import rdmcvx as rc
from validation import judge, outcomes, report
from validation.outcomes import Job, Outcomes

CONDITIONS = "P,Q,G,T2"
RECORD = outcomes.DATA / "casscf_outcomes.jsonl"
# One unit of the published value's last digit. The orbitals converge to PySCF's default of 1e-7.
TOLERANCE = 1e-6
# The largest <S^2> that each calculation allows.
SPINS = {"singlet": 0.0, "<S^2> <= 1e-4": 1e-4, "<S^2> <= 3e-4": 3e-4, "free spin": None}
JOBS = tuple(("casscf", spin, TOLERANCE) for spin in SPINS)
ROW = judge.Row("CASSCF", "N2", "-109.091487", "quick", JOBS, solver_error=TOLERANCE)


@cache
def _singlet() -> Any:
    from pyscf import gto, mcscf, scf

    field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry="D2h", verbose=0)).run()
    casscf = mcscf.CASSCF(field, 6, 6)
    casscf.fcisolver = rc.CASSolver(CONDITIONS)
    casscf.kernel()
    return casscf


def calculate(job: Job) -> dict:
    casscf = _singlet()
    limit = SPINS[job[1]]
    if limit == 0:
        return {"energy": float(casscf.e_tot), "status": "optimal" if casscf.converged else "inaccurate"}
    spin = [] if limit is None else [rc.expect(rc.SPIN_SQUARED) <= limit]
    result = rc.Model(casscf.ci.system, [CONDITIONS, spin], spin="free").solve(tol=TOLERANCE)
    return {"energy": result.energy, "status": result.status}


def energies(found: Outcomes) -> str:
    """The three counts, and the table of energies."""
    lines = [
        ("energy", *(f"{found[job]['energy']:.6f}" for job in JOBS)),
        ("minus the published", *(f"{found[job]['energy'] - float(ROW.published):+.1e}" for job in JOBS)),
    ]
    heading = f"**{report.counts([ROW], found)}** (commit {found[JOBS[0]]['commit']})."
    return f"{heading}\n\n{report.table(('at our orbitals', *SPINS), lines)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--record", action="store_true", help="accept the outcomes, and rewrite them in the docs")
    arguments = parser.parse_args()
    stamp = outcomes.stamp(Path(rc.__file__).parent, Path(__file__))
    computed = {job: calculate(job) | vars(stamp) for job in JOBS}
    print(energies(computed))
    if arguments.record:
        page = "docs/validation.md"
        passage = energies(outcomes.record(RECORD, computed))
        outcomes.write_whole(outcomes.ROOT / page, report.with_passages(page, {"casscf": passage}))
    failures = judge.failures([ROW], computed, outcomes.read_record(RECORD))
    for failure in failures:
        print(f"FAILED: {failure}")
    return int(bool(failures))


if __name__ == "__main__":
    sys.exit(main())
