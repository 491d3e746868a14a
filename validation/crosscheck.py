"""Random small problems: CVXPY against each in-house solver against exact diagonalisation.

    python -m validation.crosscheck [--cases 300] [--first 0]

A fault is a lower bound above the exact energy or above another solver's optimum, two optimal energies further apart
than their tolerances, a feasible problem called infeasible or unbounded, or a crash. Stopping short of the tolerance
is honest, so it is counted and is no fault. Each case depends on its number alone.

One solver of each case also writes a proof. It must verify, and lose at most ten tolerances if the solver is optimal.
"""

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

import numpy as np

import rdmcvx as rc

SOLVERS = ("interior-point", "boundary-point", "low-rank", "primal-dual-cg", "potential-reduction", "clarabel", "scs")
CONDITIONS = (
    "P",
    "P,Q",
    "P,Q,G",
    "P,Q,G",
    "P,Q,G",
    "P,Q,G,T1",
    "P,Q,G,T1,T2",
    "P,Q,G,T1,T2'",
    "P,Q,G,diagonal",
    "lifting",
)
KINDS = ("integrals", "labelled", "nearly free", "degenerate", "lattice", "pairing", "spinless", "spin-orbit")


def random_system(generator: np.random.Generator, kind: str, scale: float) -> rc.System:
    orbitals = int(generator.integers(2, 5))
    if kind in ("spinless", "spin-orbit"):
        spins = 1 if kind == "spinless" else 2
        orbitals = orbitals + 2 if kind == "spinless" else min(orbitals, 3)
        modes = orbitals * spins
        p, q, r, s = rc.indices("p q r s")
        one, two = (rc.Tensor(scale * generator.normal(size=(modes,) * rank) / rank) for rank in (2, 4))
        half = rc.sum_over([p, q], one[p, q] * rc.create(p) * rc.annihilate(q))
        ladders = rc.create(p) * rc.create(q) * rc.annihilate(r) * rc.annihilate(s)
        half += rc.sum_over([p, q, r, s], two[p, q, r, s] * ladders)
        return rc.System(half + half.dagger(), orbitals, _filling(generator, modes), spinless=spins == 1)
    if kind == "pairing":
        levels = scale * generator.integers(0, 3, orbitals + 1)
        return rc.pairing(levels, electrons=_filling(generator, 2 * len(levels)), g=scale * generator.normal())
    if kind == "lattice":
        shape = [[3], [4], [5], [2, 2]][generator.integers(4)]
        return rc.hubbard(
            shape,
            electrons=_filling(generator, 2 * int(np.prod(shape))),
            t=scale,
            U=scale * generator.choice([-8, 0, 0.01, 4, 100]),
            V=scale * generator.choice([0, 0, 1]),
            boundary=str(generator.choice(["periodic", "open", "antiperiodic"])),
        )
    h1 = generator.normal(size=(orbitals,) * 2)
    eri = generator.normal(size=(orbitals,) * 4) / 8
    if kind == "degenerate":
        h1 = np.diag(generator.integers(0, 2, orbitals))
        eri = np.einsum("ij,kl->ijkl", *[np.eye(orbitals)] * 2) / 8
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        eri = eri + eri.transpose(axes)
    labels = generator.integers(0, 4, orbitals) * (kind == "labelled")
    pairs = labels[:, None] ^ labels
    h1 = (h1 + h1.T) * (pairs == 0)
    eri = eri * (pairs[:, :, None, None] == pairs) * (1e-3 if kind == "nearly free" else 1)
    electrons = _filling(generator, 2 * orbitals)
    return rc.from_integrals(scale * h1, scale * eri, electrons, constant=scale, spin="free", orbsym=labels.tolist())


def _filling(generator: np.random.Generator, modes: int) -> int:
    return int(generator.integers(0, modes + 1) if generator.random() < 0.3 else generator.binomial(modes, 0.5))


def random_model(number: int) -> tuple[rc.Model, float]:
    """A model and the scale of its energies."""
    generator = np.random.default_rng(number)
    kind = KINDS[number % len(KINDS)]
    scale = float(generator.choice([1e-4, 1, 1, 1e4]))
    system = random_system(generator, kind, scale)
    options = {}
    if kind not in ("spinless", "spin-orbit") and generator.random() < 0.6:
        most = min(system.electrons, 2 * system.orbitals - system.electrons) / 2
        options = {
            "spin": most - int(generator.integers(0, int(most) + 1)),
            "spin_mode": str(generator.choice(["ensemble", "highest-weight"])),
        }
    conditions = str(generator.choice(CONDITIONS))
    symmetry = "none" if system.orbitals <= 3 and generator.random() < 0.2 else "auto"
    return rc.Model(system, conditions, symmetry=symmetry, **options), scale


def run_case(
    number: int, solvers: tuple[str, ...] = SOLVERS, time_limit: float = 3
) -> tuple[list[str], dict[str, str]]:
    """The faults, and each solver's status."""
    model, scale = random_model(number)
    exact = rc.ground_state(model.system, spin=model.spin).energy
    tol = 1e-6 * scale
    rounding = 1e-10 * (scale + abs(exact))
    results = {solver: model.solve(solver, tol=tol, time_limit=time_limit) for solver in solvers}
    optimal = {solver: result.energy for solver, result in results.items() if result.status == "optimal"}
    faults = []
    for solver, result in results.items():
        if result.status in ("infeasible", "unbounded"):
            faults.append(f"{solver} says {result.status}")
        if not result.lower_bound <= exact + rounding:
            faults.append(f"the bound of {solver} is {result.lower_bound - exact:.2e} above the exact energy")
        for other, energy in optimal.items():
            if result.lower_bound > energy + tol + rounding:
                faults.append(
                    f"the bound of {solver} is {result.lower_bound - energy:.2e} above the optimum of {other}"
                )
    if optimal and max(optimal.values()) - min(optimal.values()) > 2 * tol + rounding:
        faults.append(f"optimal energies disagree: {optimal}")
    if optimal and max(optimal.values()) > exact + tol + rounding:
        faults.append(f"an optimal energy is above the exact {exact}: {optimal}")
    faults += proof_faults(results[solvers[number % len(solvers)]], exact + rounding, tol + rounding)
    return [f"{model}: {fault}" for fault in faults], {solver: result.status for solver, result in results.items()}


def proof_faults(result: rc.Result, exact: float, tol: float) -> list[str]:
    """The verifier shares no code with the compiler, so a proof that reaches the bound tests that from outside."""
    if result.status in ("infeasible", "unbounded"):
        return []
    with tempfile.TemporaryDirectory() as folder:
        rc.write_proof(result, Path(folder, "case.proof"))
        proved = rc.verify_proof(Path(folder, "case.proof"), result.model).lower_bound
    if not proved <= exact:
        return [f"the proof of {result.solver} is {proved - exact:.2e} above the exact energy"]
    if result.status == "optimal" and proved < result.lower_bound - 10 * tol:
        return [f"the proof of {result.solver} is {result.lower_bound - proved:.2e} below its bound"]
    return []


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=300)
    parser.add_argument("--first", type=int, default=0)
    arguments = parser.parse_args()
    counts = {solver: Counter() for solver in SOLVERS}
    failures = 0
    for number in range(arguments.first, arguments.first + arguments.cases):
        try:
            faults, statuses = run_case(number)
        except Exception:
            faults = [traceback.format_exc()]
            statuses = {}
        failures += bool(faults)
        for fault in faults:
            print(f"FAULT in case {number}: {fault}", flush=True)
        for solver, status in statuses.items():
            counts[solver][status] += 1
        short = {solver: status for solver, status in statuses.items() if status != "optimal"}
        if short:
            print(f"case {number} stopped short: {short}", file=sys.stderr, flush=True)
    for solver, statuses in counts.items():
        print(f"{solver:<20} {dict(statuses)}")
    print(f"{arguments.cases} cases, {failures} with faults")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
