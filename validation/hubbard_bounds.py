"""Proved bounds on the infinite Hubbard chain and square lattice, beside the published values.

    python -m validation.hubbard_bounds run "square U=8" --seconds 300 --threads 2
    python -m validation.hubbard_bounds page

`run` solves each case whose name contains the text with the conditions "auto", proves the bound, verifies the proof and
adds a line to data/hubbard_bounds.jsonl. `page` writes the table and the figure of docs/hubbard-bounds.md from those.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import rdmcvx as rc

ROOT = Path(__file__).parents[1]
RECORDS = ROOT / "validation/data/hubbard_bounds.jsonl"
PAGE = ROOT / "docs/hubbard-bounds.md"
FIGURE = ROOT / "docs/figures/hubbard-bounds.svg"

# The bytes that each command may have. A run plans its rows to fit.
MEMORY = 8 * 10**9

COUPLINGS = (2, 4, 6, 8)
# X. Han, arXiv:2006.06002, with K = 7, by density. We have these figures at second hand.
HAN = {1: (-1.221, -0.913, -0.705, -0.565), 0.875: (-1.316, -1.103, -0.963, -0.867)}
# J. P. F. LeBlanc et al., Phys. Rev. X 5, 041041 (2015): AFQMC at density 1, and their best estimates at 0.875.
LEBLANC = {1: (-1.1763, -0.8603, -0.6568, -0.5247), 0.875: (-1.272, -1.031, -0.863, -0.766)}

Record = dict[str, Any]


class Case(NamedTuple):
    lattice: str
    U: int
    density: float

    @property
    def name(self) -> str:
        return f"{self.lattice} U={self.U} n={self.density:g}"

    @property
    def reference(self) -> float:
        """The exact energy of the chain, or the best estimate for the square lattice."""
        if self.lattice == "chain":
            return rc.properties.lieb_wu_energy(None, self.U, density=self.density)
        return LEBLANC[self.density][COUPLINGS.index(self.U)]

    @property
    def problem(self) -> str:
        shape = json.dumps(["infinite"] * (1 if self.lattice == "chain" else 2))
        return f'[system]\nkind = "hubbard"\nshape = {shape}\nU = {self.U}\ndensity = {self.density}\n'


CHAINS = [Case("chain", U, density) for U in (4, 8) for density in (1, 0.875, 0.5)]
SQUARES = [Case("square", U, density) for density in HAN for U in COUPLINGS]


def _command(*arguments: object) -> Record:
    """What a command of rdmcvx prints as JSON. A solve that its time limit ends has an exit status, and is no error."""
    done = subprocess.run([sys.executable, "-m", "rdmcvx", *map(str, arguments), "--json"], stdout=subprocess.PIPE)
    return dict(json.loads(done.stdout))


def measure(case: Case, seconds: int, threads: int, folder: Path) -> Record:
    """Solve, prove and verify, as a user of the command line would."""
    problem = folder / f"{case.name} {seconds}.toml".replace(" ", "-")
    proof = problem.with_suffix(".proof")
    problem.write_text(case.problem)
    checkpoint = problem.with_suffix(".h5")
    checkpoint.unlink(missing_ok=True)  # The time counts from nothing.
    limits = ("--time-limit", seconds, "--threads", threads)
    solved = _command("solve", problem, *limits, "--checkpoint", checkpoint, "--proof", proof)
    began = time.perf_counter()
    verified = _command("verify", proof, problem)
    commit = subprocess.run(["git", "describe", "--always", "--dirty"], cwd=ROOT, capture_output=True, text=True)
    return {
        "case": case.name,
        "time_limit": seconds,
        "threads": threads,
        "proved": verified["lower_bound"],
        "lower_bound": solved["lower_bound"],
        "solve_seconds": round(solved["timings"]["solve"]),
        "verify_seconds": round(time.perf_counter() - began),
        "proof_megabytes": round(proof.stat().st_size / 1e6, 1),
        "commit": commit.stdout.strip(),
    }


def records() -> list[Record]:
    """The latest record of each case and time limit."""
    lines = map(json.loads, RECORDS.read_text().splitlines())
    return list({(line["case"], line["time_limit"]): line for line in lines}.values())


def _records_of(case: Case) -> list[Record]:
    return sorted((record for record in records() if record["case"] == case.name), key=lambda r: r["time_limit"])


def _rounded_down(bound: float) -> str:
    return f"{bound * 1e4 // 1 / 1e4:.4f}"


def _run(record: Record) -> str:
    return f"{record['time_limit'] / 60:g} min | {record['threads']} | {record['verify_seconds']} s"


def tables() -> dict[str, str]:
    """The two tables of the page, by the names of their markers."""
    square = ["| density | U | Han | proved here | estimate | gap closed | time | threads | verified in |"]
    for case in SQUARES:
        han = HAN[case.density][COUPLINGS.index(case.U)]
        for record in _records_of(case):
            closed = (record["proved"] - han) / (case.reference - han)
            energies = f"{han} | **{_rounded_down(record['proved'])}** | {case.reference}"
            square.append(f"| {case.density:g} | {case.U} | {energies} | {closed:.0%} | {_run(record)} |")
    chain = ["| density | U | proved here | Bethe ansatz | below it by | time | threads | verified in |"]
    for case in CHAINS:
        for record in _records_of(case):
            error = record["proved"] / case.reference - 1
            energies = f"**{_rounded_down(record['proved'])}** | {case.reference:.6f}"
            chain.append(f"| {case.density:g} | {case.U} | {energies} | {error:.2%} | {_run(record)} |")
    return {
        name: "\n".join([rows[0], "|---" * (rows[0].count("|") - 1) + "|", *rows[1:]])
        for name, rows in (("square", square), ("chain", chain))
    }


def draw() -> None:
    import matplotlib
    import matplotlib.pyplot as plt

    matplotlib.rc_file(ROOT / "docs/gallery/matplotlibrc")
    figure, panels = plt.subplots(1, 2, sharey=True)
    for panel, density in zip(panels, HAN, strict=True):
        cases = [case for case in SQUARES if case.density == density and _records_of(case)]
        ours = [max(record["proved"] for record in _records_of(case)) - case.reference for case in cases]
        han = [bound - estimate for bound, estimate in zip(HAN[density], LEBLANC[density], strict=True)]
        panel.axhline(0, color="black", linewidth=1, label="estimate (LeBlanc et al. 2015)")
        panel.plot([case.U for case in cases], ours, "o-", label="proved by rdmcvx")
        panel.plot(COUPLINGS, han, "s--", color="grey", label="lower bound (Han 2020)")
        panel.set(title=f"square lattice, density {density:g}", xlabel="U / t", xticks=COUPLINGS)
    panels[0].set_ylabel("(energy - estimate) / t, for each site")
    panels[0].legend(loc="lower left", frameon=False)
    figure.savefig(FIGURE, metadata={"Date": None})


def write_page() -> None:
    text = PAGE.read_text()
    for name, table in tables().items():
        before, marker, rest = text.partition(f"<!-- {name} -->")
        text = f"{before}{marker}\n\n{table}\n\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(text)
    draw()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("action", choices=["run", "page"])
    parser.add_argument("text", nargs="?", default="", help="run the cases whose names contain this")
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the problems, checkpoints and proofs")
    options = parser.parse_args()
    if options.action == "page":
        write_page()
        return 0
    cases = [case for case in SQUARES + CHAINS if options.text in case.name]
    if not cases:
        parser.error(f"no case has {options.text!r} in its name")
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    faults = 0
    for case in cases:
        with tempfile.TemporaryDirectory() as folder:
            record = measure(case, options.seconds, options.threads, options.keep or Path(folder))
        print(json.dumps(record), flush=True)
        if max(record["proved"], record["lower_bound"]) > case.reference:
            print(f"FAULT: the bound lies above {case.reference}")
            faults += 1
        with RECORDS.open("a") as stream:
            stream.write(json.dumps(record) + "\n")
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
