from functools import cache

import pytest
from pyscf import gto, scf

GEOMETRIES = {
    "H2": "H 0 0 0; H 0 0 1.3",
    "LiH": "Li 0 0 0; H 0 0 1.8",
    "CH2": "C 0 0 0; H 0 0.863 0.699; H 0 -0.863 0.699",
    "H2O": "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692",
    "OH": "O 0 0 0; H 0 0 0.97",
    "O2": "O 0 0 0; O 0 0 1.2",
    "H4": "H 0 0 0; H 0 0 1; H 0 0.3 2.1; H 0 0 3.1",
}


@cache
def _mean_field(name, basis="sto-3g", kind="RHF", **options):
    mol = gto.M(atom=GEOMETRIES.get(name, name), basis=basis, verbose=0, **options)
    return getattr(scf, kind)(mol).run(conv_tol=1e-11, chkfile=None)


@pytest.fixture
def mean_field():
    """A function that gives a converged mean field. Tests share it, and must not change it."""
    return _mean_field
