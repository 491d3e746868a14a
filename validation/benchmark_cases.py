"""The problems of the benchmark, and their targets."""

import math
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import rdmcvx as rc

PQG = ["P", "Q", "G"]
THREE_INDEX = ("T1", "T2'")
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
IRON_SULPHUR_VARIABLE = "FE2S2_FCIDUMP"  # of the environment, with the path of that file
NITROGEN = "N 0 0 0; N 0 0 1.1"
HYDROGEN_CHAIN = "; ".join(f"H 0 0 {position}" for position in range(10))


class Target(NamedTuple):
    """Limits on the whole run with `auto`, on a machine where eigh(100) takes `EIGH_SECONDS`.

    The `seconds` of CPU time and the `megabytes` are at most 1.5 times what was measured, to catch a regression.
    """

    case: str
    tol: float
    seconds: float
    megabytes: float = math.inf
    slow: bool = False


def ring(sites: int, electrons: int | None = None, U: float = 4, extra: tuple[str, ...] = ()) -> rc.Model:
    return rc.Model(rc.hubbard(sites, electrons=electrons or sites, U=U), [*PQG, *extra])


def chain(atoms: int, extra: tuple[str, ...] = (), spacing: float = 1, spin: int = 0, **options: str) -> rc.Model:
    """Hydrogen atoms in STO-3G, `spacing` angstrom apart."""
    system = rc.molecule("; ".join(f"H 0 0 {spacing * number}" for number in range(atoms)), "sto-3g")
    return rc.Model(system, [*PQG, *extra], spin=spin, **options)


def atom(element: str, basis: str) -> rc.Model:
    return rc.Model(rc.atom(element, basis), PQG, spin=0, angular_momentum=0)


def square(side: int, U: float, extra: tuple[str, ...] = ()) -> rc.Model:
    return rc.Model(rc.hubbard([side, side], electrons=side**2, U=U), [*PQG, *extra], spin=0)


def paired_chain(atoms: int) -> rc.Model:
    """Seniority zero in the canonical orbitals of a stretched hydrogen chain."""
    chain = "; ".join(f"H 0 0 {1.5 * position}" for position in range(atoms))
    return rc.Model(rc.molecule(chain, "sto-3g"), [*PQG, "seniority-zero"])


def iron_sulphur(extra: tuple[str, ...] = ()) -> rc.Model:
    """The (30e, 20o) active space of [Fe2S2(SCH3)4]2- by Li and Chan (2017). Its FCIDUMP is not in this project."""
    return rc.Model(rc.read_fcidump(os.environ[IRON_SULPHUR_VARIABLE]), [*PQG, *extra], spin=0)


CASES: dict[str, Callable[[], rc.Model]] = {
    **{f"H{atoms}": (lambda atoms=atoms: chain(atoms)) for atoms in (10, 12, 14, 20, 30, 50)},
    **{f"H{atoms}, T1 T2'": (lambda atoms=atoms: chain(atoms, THREE_INDEX)) for atoms in (10, 12, 14, 20, 30)},
    "Fe2S2": iron_sulphur,
    "Fe2S2, T1 T2'": lambda: iron_sulphur(THREE_INDEX),
    "ring 50, N=40, U=8": lambda: ring(50, 40, 8),
    "ring 50, N=40, U=8, T1 T2'": lambda: ring(50, 40, 8, THREE_INDEX),
    "4x4, N=14, U=8": lambda: rc.Model(rc.hubbard([4, 4], electrons=14, U=8), PQG),
    "4x4, N=14, U=8, T1 T2'": lambda: rc.Model(rc.hubbard([4, 4], electrons=14, U=8), [*PQG, *THREE_INDEX]),
    "6x6, U=8": lambda: square(6, 8),
    "6x6, U=8, T1 T2'": lambda: square(6, 8, THREE_INDEX),
    "8x8, U=8": lambda: square(8, 8),
    "8x8, U=8, T1 T2'": lambda: square(8, 8, THREE_INDEX),
    **{f"ring {sites}": (lambda sites=sites: ring(sites)) for sites in (10, 14, 20, 30, 40, 50, 70, 100)},
    "ring 20, N=12, U=50": lambda: ring(20, 12, 50),
    "ring 10, T1 T2": lambda: ring(10, extra=("T1", "T2")),
    "ring 20, N=12, U=50, T1 T2": lambda: ring(20, 12, 50, ("T1", "T2")),
    "ring 10, N=9, U=50, lifting": lambda: ring(10, 9, 50, ("lifting",)),
    "ring 20, N=16, U=50, lifting": lambda: ring(20, 16, 50, ("lifting",)),
    "ring 20, lifting": lambda: ring(20, extra=("lifting",)),
    "N2 STO-3G": lambda: rc.Model(rc.molecule(NITROGEN, "sto-3g")),
    "H10 STO-3G": lambda: rc.Model(rc.molecule(HYDROGEN_CHAIN, "sto-3g")),
    "N2 cc-pVDZ, frozen core": lambda: rc.Model(rc.molecule(NITROGEN, "cc-pvdz", frozen_core=2)),
    "Ne cc-pVDZ": lambda: atom("Ne", "cc-pvdz"),
    "Ne cc-pVTZ": lambda: atom("Ne", "cc-pvtz"),
    "Ne cc-pVQZ": lambda: atom("Ne", "cc-pvqz"),
    "4x4, U=8": lambda: square(4, 8),
    "4x4, U=8, T1 T2'": lambda: square(4, 8, ("T1", "T2'")),
    "8x8, U=4": lambda: square(8, 4),
    "pairing 100, DOCI": lambda: rc.Model(rc.pairing(100, electrons=100, g=0.3), [*PQG, "seniority-zero"]),
    "H60 STO-3G, DOCI": lambda: paired_chain(60),
}

EIGH_SECONDS = 0.85e-3
TARGETS = [
    Target("ring 20", 1e-6, 2.4),
    Target("ring 20, N=12, U=50", 1e-6, 3.7),
    Target("ring 10, T1 T2", 1e-6, 4.2),
    Target("N2 STO-3G", 1e-6, 2.6),
    Target("H10 STO-3G", 1e-6, 3.6),
    Target("Ne cc-pVDZ", 1e-6, 2.5),
    Target("Ne cc-pVTZ", 1e-6, 5.6),
    Target("4x4, U=8", 1e-6, 2.5),
    Target("4x4, U=8, T1 T2'", 1e-6, 9.5),
    Target("ring 10, N=9, U=50, lifting", 1e-6, 40),
    Target("ring 50", 5e-4, 10),
    Target("pairing 100, DOCI", 1e-4, 48),
    Target("H60 STO-3G, DOCI", 1e-4, 55, slow=True),
    Target("8x8, U=4", 6.4e-4, 10, slow=True),
    Target("N2 cc-pVDZ, frozen core", 1e-4, 7.5, slow=True),
    Target("Ne cc-pVQZ", 1e-4, 21, slow=True),
    Target("ring 100", 2e-3, 89, slow=True),
    Target("H30", 1e-3, 52, 750, slow=True),
    Target("H50", 1e-3, 1150, 3000, slow=True),
    Target("ring 20, lifting", 1e-4, 297, slow=True),
    Target("ring 20, N=16, U=50, lifting", 1e-4, 660, slow=True),
]
THREE_INDEX_TARGETS = [
    Target("H10, T1 T2'", 1e-5, 9, 240),
    Target("H12, T1 T2'", 1e-4, 11, 275),
    Target("H14, T1 T2'", 1e-4, 16, 325),
    Target("H20, T1 T2'", 1e-3, 55, 670, slow=True),
    Target("Fe2S2, T1 T2'", 1e-3, 205, 990, slow=True),
    Target("ring 20, N=12, U=50, T1 T2", 1e-4, 12, 325),
    Target("ring 50, N=40, U=8, T1 T2'", 5e-3, 140, 1000, slow=True),
    Target("4x4, N=14, U=8, T1 T2'", 1e-4, 8, 155),
    Target("6x6, U=8, T1 T2'", 4e-3, 32, 415),
    Target("8x8, U=8, T1 T2'", 6.4e-3, 217, 1850, slow=True),
]
# A problem, a solver, its iterations, and the least speed of two threads over one, a little below what was measured.
THREAD_TARGETS = [
    ("H20, T1 T2'", "low-rank", 39, 1.2),
    ("H30", "boundary-point", 160, 1.2),
]
EXACT_ENERGIES = {
    "H10": -5.37995475,  # PySCF's FCI
    "H12": -6.45281586,  # likewise
    "Fe2S2": -116.6056091,  # DMRG; Li and Chan, 2017
    "4x4, N=14, U=8": -11.86884,  # exact diagonalisation; Phys. Rev. B 45, 10741
    "6x6, U=8": -19.00,  # AFQMC, to 0.02; Qin, Shi and Zhang, 2016
}


def water_casscf(basis: str) -> Any:
    from pyscf import gto, mcscf, scf

    mol = gto.M(atom=WATER, basis=basis, verbose=0)
    return mcscf.CASSCF(scf.RHF(mol).run(), 4, 4).set(fcisolver=rc.CASSolver())


def acene_casscf(rings: int, spin: int, conditions: str = "P,Q,G") -> Any:
    from validation.acenes import pi_casscf

    return pi_casscf(rings, spin, symmetry=False).set(fcisolver=rc.CASSolver(conditions))


# PySCF's CASSCF without symmetry, ready to run. A target counts that run, and not the mean field before it.
CASSCF_CASES: dict[str, Callable[[], Any]] = {
    "water (4,4), STO-3G": lambda: water_casscf("sto-3g"),
    "water (4,4), 6-31G": lambda: water_casscf("6-31g"),
    "naphthalene (10,10), singlet": lambda: acene_casscf(2, 0),
    "naphthalene (10,10), triplet": lambda: acene_casscf(2, 1),
    "anthracene (14,14), T2'": lambda: acene_casscf(3, 0, "P,Q,G,T2'"),
}
CASSCF_TARGETS = [
    Target("water (4,4), STO-3G", 1e-8, 2.8),
    Target("water (4,4), 6-31G", 1e-8, 3.4),
    Target("naphthalene (10,10), singlet", 1e-8, 5.6),
    Target("naphthalene (10,10), triplet", 1e-8, 11),
    Target("anthracene (14,14), T2'", 1e-8, 223, slow=True),
]
