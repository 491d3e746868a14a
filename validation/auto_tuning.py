"""Compare values of the constants behind the conditions "auto".

    python -m validation.auto_tuning "chain U=4 n=1" selection._TRIAL_SHARE=0.3 "rounds._ROUND_STEPS=60"

Each further argument is one run, with the changes that it lists. The constants were chosen by such runs of 20 to 50 s
on the chain (U = 4 at density 1, U = 8 at 0.875) and on the square lattice (U = 8 at 0.875). The choice of rows is
chaotic, so runs whose errors differ by less than a tenth are alike.
"""

from __future__ import annotations

import argparse
import ast
from contextlib import ExitStack
from unittest.mock import patch

import rdmcvx as rc
from validation.hubbard_bounds import CHAINS, SQUARES, Case

CASES = {case.name: case for case in CHAINS + SQUARES}


def bound_with(case: Case, changes: str, seconds: float) -> float:
    """The bound with changes such as "module._NAME=value", between which there are spaces."""
    system = rc.hubbard(["infinite"] * (1 if case.lattice == "chain" else 2), density=case.density, U=case.U)
    with ExitStack() as stack:
        for change in changes.split():
            name, _, value = change.partition("=")
            stack.enter_context(patch(f"rdmcvx.growth.{name}", ast.literal_eval(value)))
        return rc.Model(system).solve(time_limit=seconds, threads=1).lower_bound


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("changes", nargs="*")
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    case = CASES[options.case]
    for changes in ["", *options.changes]:
        bound = bound_with(case, changes, options.seconds)
        print(f"{bound:.5f}  {case.reference - bound:.5f} below the reference  {changes or 'as it is'}", flush=True)


if __name__ == "__main__":
    main()
