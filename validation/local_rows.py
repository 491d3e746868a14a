"""What local rows cost to compile: python -m validation.local_rows [--sites N]

T2 on the three-site windows of a 100-site ring should compile within 10 s, and add under 100 MB to P, Q and G. Each
case runs in a process of its own, so that it has its own peak of memory.
"""

import argparse
import multiprocessing
import resource
import time

import rdmcvx as rc

i, j, k, centre = rc.orbital_indices("i j k centre")
s, t, u = rc.spin_indices("s t u")
WINDOW = rc.near(centre, i) * rc.near(centre, j) * rc.near(centre, k)
ROWS = WINDOW * rc.create(i, s) * rc.annihilate(j, t) * rc.annihilate(k, u)
LOCAL_T2 = rc.Positive(rc.gram(ROWS) + rc.gram(ROWS.dagger()), for_each=centre)
CASES = {
    "P, Q, G": "P,Q,G",
    "P, Q, G, local T2": ["P,Q,G", LOCAL_T2],
    "local": "local",
    "local, 16 sites, diameter 3": rc.condition("local", window=16, diameter=3),
}


def measured(name: str, sites: int) -> str:
    """A line of the table. Particle-hole symmetry is left out, since only the first case could use it."""
    model = rc.Model(rc.hubbard(sites, electrons=sites, U=4), CASES[name], symmetry="no-particle-hole")
    started = time.process_time()
    variables = model.program.variables
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return f"{name:<30}{variables:>10,}{seconds:>9.1f}{peak:>9.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=100, help="the length of the half-filled ring, at least 16")
    sites = parser.parse_args().sites
    print(f"{'conditions':<30}{'variables':>10}{'CPU/s':>9}{'peak/MB':>9}")
    for name in CASES:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(measured, (name, sites)), flush=True)


if __name__ == "__main__":
    main()
