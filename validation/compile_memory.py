"""The compiler's estimate of its memory beside the measured peak: python -m validation.compile_memory [--scale N]

The estimate refuses models that cannot fit, so it should be near the peak for large models. The table shows how to
adjust the constants in rdmcvx/compiler/sizes.py: rings with P, Q and G are mostly variables, and T2 is mostly entries.
"""

import argparse
import tracemalloc

import rdmcvx as rc
from rdmcvx.algebra import constraint_of
from rdmcvx.compiler.sizes import estimated_memory
from rdmcvx.model import relaxation_of

# The sites of a half-filled ring at scale 1, the conditions, and the symmetry.
CASES = [(24, "P,Q,G", "auto"), (10, "P,Q,G", "spin"), (8, "P,Q,G", "none"), (10, "P,Q,G,T1,T2", "auto")]


def estimate_and_peak(model: rc.Model) -> tuple[float, int]:
    """Both in bytes, for a model that has not been compiled yet."""
    relaxation = relaxation_of(model)
    tracemalloc.start()
    group = relaxation.compiled.group
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return estimated_memory(group, [constraint_of(condition) for condition in relaxation.declaration.imposed]), peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the number of sites")
    scale = parser.parse_args().scale
    print(f"{'sites':>5}  {'conditions':<12}{'symmetry':<10}{'estimate/MB':>12}{'peak/MB':>9}")
    for base, conditions, symmetry in CASES:
        sites = round(scale * base)
        model = rc.Model(rc.hubbard(sites, electrons=sites, U=4), conditions, symmetry=symmetry)
        estimate, peak = estimate_and_peak(model)
        print(f"{sites:>5}  {conditions:<12}{symmetry:<10}{estimate / 1e6:>12.1f}{peak / 1e6:>9.1f}", flush=True)


if __name__ == "__main__":
    main()
