"""What particle-hole symmetry saves: python -m validation.particle_hole [NAME ...]

Each half-filled model is compiled and solved with the symmetry and without it. The times are CPU seconds. They set the
thresholds in `rdmcvx/model/particle_hole.py`: the last column says whether "auto" uses the symmetry.
"""

import sys
import time

import rdmcvx as rc
from rdmcvx.model import relaxation_of
from rdmcvx.model.particle_hole import pays

# The shape, the conditions, the solver and the tolerance.
CASES = {
    "ring-8": (8, "P,Q,G", "auto", 1e-6),
    "ring-10": (10, "P,Q,G", "auto", 1e-6),
    "ring-14": (14, "P,Q,G", "auto", 1e-6),
    "ring-20": (20, "P,Q,G", "auto", 1e-6),
    "ring-40": (40, "P,Q,G", "boundary-point", 4e-4),
    "4x4": ([4, 4], "P,Q,G", "auto", 1e-6),
    "ring-8-T2'": (8, "P,Q,G,T1,T2'", "auto", 1e-6),
    "4x4-T2'": ([4, 4], "P,Q,G,T1,T2'", "auto", 1e-6),
    "ring-12-T2'-low-rank": (12, "P,Q,G,T1,T2'", "low-rank", 1e-3),
}


def measure(name, symmetry):
    shape, conditions, solver, tol = CASES[name]
    empty = rc.hubbard(shape, electrons=0, U=4)
    began = time.process_time()
    model = rc.Model(empty.with_electrons(empty.orbitals), conditions, symmetry=symmetry)
    variables = model.program.variables
    compiled = time.process_time()
    result = model.solve(solver, tol=tol)
    seconds = f"{compiled - began:.2f} + {time.process_time() - compiled:.2f}"
    return model, f"{variables:,} | {result.status} {result.energy:.6f} | {result.iterations} | {seconds}"


def main(names):
    measure("ring-8", "auto")  # The first model pays for imports and templates.
    columns = "variables | result | iterations | compile + solve"
    print(f"| problem | without: {columns} | with: {columns} | auto |")
    for name in names or CASES:
        model, without = measure(name, "no-particle-hole")
        _, exchanged = measure(name, "spin,translation,point-group,particle-hole")
        print(f"| {name} | {without} | {exchanged} | {pays(relaxation_of(model).compiled)} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
