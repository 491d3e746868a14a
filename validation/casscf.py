"""CASSCF(6,6) of N2 in cc-pVDZ under P, Q, G and T2, against the value in the tests of edeprince3/v2rdm_casscf.

python -m validation.casscf
"""

import sys

from pyscf import gto, mcscf, scf

import rdmcvx as rc

PUBLISHED, UNCERTAINTY = -109.0915, 1e-4


def main() -> int:
    field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry="D2h", verbose=0)).run()
    casscf = mcscf.CASSCF(field, 6, 6)
    casscf.fcisolver = rc.CASSolver("P,Q,G,T2")
    energy = casscf.kernel()[0]
    print(f"published {PUBLISHED}, computed {energy:.6f}, difference {energy - PUBLISHED:+.1e}")
    return int(not casscf.converged or abs(energy - PUBLISHED) > UNCERTAINTY)


if __name__ == "__main__":
    sys.exit(main())
