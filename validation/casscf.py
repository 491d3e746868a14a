"""CASSCF(6,6) of N2 in cc-pVDZ under P, Q, G and T2, against the value in the tests of edeprince3/v2rdm_casscf.

    python -m validation.casscf

That run stopped at residuals of 1e-4 and a gap of 5e-4. The energy is steep in <S^2> near zero, so a singlet that holds
only to such residuals lies between the exact singlet and the model with free spin. That is what is checked.
"""

import sys

from pyscf import gto, mcscf, scf

import rdmcvx as rc

CONDITIONS = "P,Q,G,T2"
PUBLISHED, PUBLISHED_GAP = -109.091487, 5e-4


def main() -> int:
    field = scf.RHF(gto.M(atom="N 0 0 0; N 0 0 1.1", basis="cc-pvdz", symmetry="D2h", verbose=0)).run()
    casscf = mcscf.CASSCF(field, 6, 6)
    casscf.fcisolver = rc.CASSolver(CONDITIONS)
    singlet, system = casscf.kernel()[0], casscf.ci.system
    energies = {"singlet": singlet}
    for limit in (1e-4, 3e-4):
        nearly = [CONDITIONS, rc.expect(rc.SPIN_SQUARED) <= limit]
        energies[f"<S^2> <= {limit:g}"] = rc.Model(system, nearly, spin="free").solve().energy
    energies["free spin"] = rc.Model(system, CONDITIONS, spin="free").solve().energy
    for name, energy in energies.items():
        print(f"{name:<16} {energy:.6f}  {energy - PUBLISHED:+.1e} from the published {PUBLISHED}")
    return int(not (casscf.converged and energies["free spin"] <= PUBLISHED <= singlet <= PUBLISHED + PUBLISHED_GAP))


if __name__ == "__main__":
    sys.exit(main())
