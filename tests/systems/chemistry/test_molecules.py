import pytest
from pyscf import fci, gto, mcscf, scf

import rdmcvx as rc
from rdmcvx.systems import data_of

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"


def energy(system, **options):
    return rc.ground_state(system, **options).energy


@pytest.mark.parametrize(("atoms", "spin"), [(WATER, 0), ("O 0 0 0; H 0.2 0.3 0.9", 0.5), ("N 0 0 0; H 0 0 1", 1)])
@pytest.mark.slow_except("N *")
def test_molecules_agree_with_full_ci(atoms, spin):
    field = scf.RHF(gto.M(atom=atoms, basis="sto-3g", spin=int(2 * spin), verbose=0)).run()
    expected = fci.FCI(field).kernel()[0]
    for system in (rc.molecule(atoms, "sto-3g", spin=spin), rc.from_mean_field(field)):
        assert energy(system) == pytest.approx(expected, abs=1e-8)


def test_an_active_space_agrees_with_casci():
    field = scf.RHF(gto.M(atom=WATER, basis="6-31g", verbose=0)).run(conv_tol=1e-12)
    system = rc.molecule(WATER, "6-31g", active_electrons=4, active_orbitals=4)
    assert energy(system) == pytest.approx(mcscf.CASCI(field, 4, 4).kernel()[0], abs=1e-7)


def test_the_scaled_basis_gives_the_published_hartree_fock_energy():
    system = rc.atom("Be", "cc-pvdz", Z=5)
    h, v = (data_of(system).expansion.part(rank).diagonal() for rank in (1, 2))
    assert h[:4].sum() + v[:6].sum() == pytest.approx(-24.216056, abs=1e-6)


def test_listed_active_orbitals_agree_with_casci():
    field = scf.RHF(gto.M(atom=WATER, basis="sto-3g", verbose=0)).run(conv_tol=1e-12)
    casci = mcscf.CASCI(field, 3, 4)
    expected = casci.kernel(casci.sort_mo([2, 4, 6], base=0))[0]
    assert energy(rc.from_mean_field(field, active_orbitals=[2, 4, 6])) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("orbitals", ["natural", "lowdin"])
def test_a_z_matrix_gives_the_full_ci_energy_in_any_orbitals(orbitals):
    atoms = "H\nH 1 0.9\nH 2 1.1 1 70"
    expected = fci.FCI(scf.RHF(gto.M(atom=atoms, basis="sto-3g", charge=1, verbose=0)).run()).kernel()[0]
    assert energy(rc.molecule(atoms, "sto-3g", charge=1, orbitals=orbitals)) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rc.molecule("H 0 0 0; H 0 0 1", "sto-3g", spin=0.5), "impossible"),
        (lambda: rc.molecule("H 0 0 0; H 0 0 1+1", "sto-3g"), "plain numbers"),
        (lambda: rc.molecule("H 0 0 0; H 0 0 1", "sto3gg"), "no basis"),
        (lambda: rc.atom("Xx", "sto-3g"), "unknown element"),
        (lambda: rc.molecule("H 0 0 0; H 0 0 0", "sto-3g"), "same place"),
        (lambda: rc.atom("I", "def2-svp"), "needs a core potential"),
        (lambda: rc.molecule(WATER, "sto-3g", active_electrons=3), "do not leave pairs"),
        (lambda: rc.molecule(WATER, "sto-3g", active_orbitals=2), "do not fit in 2 active"),
    ],
)
def test_bad_molecules_are_refused(build, message):
    with pytest.raises(rc.InputError, match=message):
        build()
