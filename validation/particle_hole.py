"""What particle-hole symmetry saves: python -m validation.particle_hole [NAME ...]

Each half-filled model is compiled and solved with the symmetry and without it. The times are CPU seconds. They set the
thresholds in `rdmcvx/model/particle_hole.py`: the last column says whether "auto" uses the symmetry.
"""

import argparse
import time
from typing import NamedTuple

import rdmcvx as rc
from rdmcvx.model import relaxation_of
from rdmcvx.model.particle_hole import pays

THREE_INDEX = "P,Q,G,T1,T2'"


class Case(NamedTuple):
    """A half-filled Hubbard lattice at U = 4, and how it is solved."""

    shape: int | list[int]
    conditions: str = "P,Q,G"
    solver: str = "auto"
    tol: float = 1e-6


CASES = {
    "ring-8": Case(8),
    "ring-10": Case(10),
    "ring-14": Case(14),
    "ring-20": Case(20),
    "ring-40": Case(40, solver="boundary-point", tol=4e-4),
    "4x4": Case([4, 4]),
    "ring-8-T2'": Case(8, THREE_INDEX),
    "4x4-T2'": Case([4, 4], THREE_INDEX),
    "ring-12-T2'-low-rank": Case(12, THREE_INDEX, solver="low-rank", tol=1e-3),
}


def measure(case: Case, symmetry: str) -> tuple[rc.Model, str]:
    """The model, and its cells of the table."""
    empty = rc.hubbard(case.shape, electrons=0, U=4)
    began = time.process_time()
    model = rc.Model(empty.with_electrons(empty.orbitals), case.conditions, symmetry=symmetry)
    variables = model.program.variables
    compiled = time.process_time()
    result = model.solve(case.solver, tol=case.tol)
    seconds = f"{compiled - began:.2f} + {time.process_time() - compiled:.2f}"
    return model, f"{variables:,} | {result.status} {result.energy:.6f} | {result.iterations} | {seconds}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(CASES)}; default: all")
    names = parser.parse_args().names
    for unknown in set(names) - set(CASES):
        parser.error(f"there is no case {unknown}: choose from {', '.join(CASES)}")
    measure(CASES["ring-8"], "auto")  # The first model pays for imports and templates.
    columns = "variables | result | iterations | compile + solve"
    print(f"| problem | without: {columns} | with: {columns} | auto |")
    for name in names or CASES:
        model, without = measure(CASES[name], "no-particle-hole")
        _, exchanged = measure(CASES[name], "spin,translation,point-group,particle-hole")
        print(f"| {name} | {without} | {exchanged} | {pays(relaxation_of(model).compiled)} |", flush=True)


if __name__ == "__main__":
    main()
