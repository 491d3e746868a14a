"""Measure the peak memory of building a system, beside the constants by which too large a one is refused.

Run `python -m validation.builder_memory`. A constant only has to tell the hopeless from the possible, so it is a
round number near its measurement.
"""

import tracemalloc
from collections.abc import Callable

import numpy as np

import rdmcvx as rc
from rdmcvx.systems import arrays
from rdmcvx.systems.chemistry import atoms


def peak_bytes(build: Callable[[], rc.System]) -> tuple[int, rc.System]:
    tracemalloc.start()
    system = build()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak, system


def per_orbital_pair() -> float:
    """A long ring has few integrals, so arrays over pairs of orbitals take all the room."""
    peak, system = peak_bytes(lambda: rc.hubbard(300, electrons=300, U=4))
    return peak / system.orbitals**2


def per_integral() -> float:
    """Random integrals have no zeros."""
    orbitals = 16
    pairs = orbitals * (orbitals + 1) // 2
    packed = np.random.default_rng(0).normal(size=pairs * (pairs + 1) // 2)
    peak, _ = peak_bytes(lambda: rc.from_integrals(np.eye(orbitals), packed, orbitals))
    return peak / orbitals**4


def per_dense_integral_of_an_atom() -> float:
    rc.atom("Ne", "sto-3g")  # so that importing PySCF is not measured
    peak, system = peak_bytes(lambda: rc.atom("Ne", "cc-pvtz"))
    return peak / system.orbitals**4


def main() -> None:
    print(f"{'constant':<26} {'value':>6} {'measured':>9}")
    for name, value, measure in [
        ("BYTES_PER_ORBITAL_PAIR", arrays.BYTES_PER_ORBITAL_PAIR, per_orbital_pair),
        ("BYTES_PER_INTEGRAL", arrays.BYTES_PER_INTEGRAL, per_integral),
        ("BYTES_PER_DENSE_INTEGRAL", atoms.BYTES_PER_DENSE_INTEGRAL, per_dense_integral_of_an_atom),
    ]:
        print(f"{name:<26} {value:>6} {measure():>9.0f}")


if __name__ == "__main__":
    main()
