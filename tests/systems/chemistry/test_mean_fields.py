"""`from_mean_field` gives the object's own Hamiltonian, or says what it cannot."""

import numpy as np
import pytest
from pyscf import ao2mo, dft, fci, gto, mcscf, qmmm, scf, sgx
from pyscf.pbc import gto as cell_gto
from pyscf.pbc import scf as cell_scf

import rdmcvx as rc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def lih(**options):
    return gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0, **options)


def energy(field, orbitals=2, electrons=2, **options):
    return rc.ground_state(
        rc.from_mean_field(field, active_orbitals=orbitals, active_electrons=electrons, **options)
    ).energy


def halved_eri(field, packing=8):
    field._eri = ao2mo.restore(packing, 0.5 * field.mol.intor("int2e"), field.mol.nao)
    return field


def in_a_field(field):
    one_electron = field.get_hcore() + 0.02 * field.mol.intor("int1e_r")[0]
    field.get_hcore = lambda *_: one_electron
    field.energy_nuc = lambda *_: 3.0
    return field


@pytest.mark.parametrize(
    "build",
    [
        lambda: halved_eri(scf.RHF(lih())),
        lambda: halved_eri(scf.RHF(lih(symmetry=True)), packing=1),
        lambda: scf.RHF(lih()).density_fit(),
        lambda: scf.RHF(lih()).density_fit().newton(),
        lambda: scf.RHF(lih(cart=True, nucmod="G")).x2c(),
        lambda: in_a_field(scf.RHF(lih())),
        lambda: qmmm.mm_charge(scf.RHF(lih()), [(1, 2, 3)], [0.7]),
        lambda: scf.addons.smearing(scf.RHF(lih()), sigma=0.05),
        lambda: scf.ROHF(lih(spin=2)),
        lambda: dft.RKS(lih(), xc="lda").set(grids=dft.Grids(lih()).set(level=0)),
    ],
)
def test_the_energy_is_that_of_pyscfs_casci(build):
    field = build().run()
    assert energy(field) == pytest.approx(mcscf.CASCI(field, 2, 2).kernel()[0], abs=1e-9)


def test_a_fitted_hessian_leaves_the_integrals_exact():
    field = scf.RHF(lih()).newton().density_fit().run()
    assert energy(field, orbitals=1) == pytest.approx(scf.RHF(lih()).kernel(), abs=1e-8)


def test_ghosts_with_different_bases_are_not_equivalent():
    atoms = "ghost-H1 0 0 2; ghost-H2 0 0 -2; He 0 0 0"
    field = scf.RHF(gto.M(atom=atoms, basis={"default": "sto-3g", "ghost-H1": "6-31g"}, verbose=0)).run()
    assert rc.ground_state(rc.from_mean_field(field)).energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-9)


def test_a_custom_get_jk_gives_the_integrals():
    field = scf.RHF(lih())
    field.get_jk = lambda mol, dm, *_, **__: 0.5 * np.array(scf.hf.get_jk(mol, dm))
    expected = mcscf.CASCI(halved_eri(scf.RHF(lih())), 2, 2).kernel(field.run().mo_coeff)[0]
    assert energy(field) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("model", ["PCM", "ddCOSMO"])
def test_a_solvent_is_frozen_at_the_mean_fields_density(model):
    field = getattr(scf.RHF(lih()), model)()
    field.with_solvent.lebedev_order = 7
    field.run(conv_tol=1e-12)
    before = dict(field.scf_summary)
    with pytest.warns(UserWarning, match="does not respond"):
        assert energy(field, orbitals=1) == pytest.approx(field.e_tot, abs=1e-9)
    assert field.scf_summary == before

    solvent = field.with_solvent
    solvent.frozen = True
    gas = field.undo_solvent()
    one_electron = gas.get_hcore() + solvent.v
    gas.get_hcore = lambda *_: one_electron
    expected = mcscf.CASCI(gas, 2, 2).kernel()[0] + solvent.e - np.vdot(solvent.v, field.make_rdm1())
    assert energy(field) == pytest.approx(expected, abs=1e-9)


def test_a_model_hamiltonian_without_atoms():
    mol = gto.M(verbose=0)
    mol.nelectron = 2
    field = scf.RHF(mol)
    field.get_hcore = lambda *_: -1 + np.eye(2)
    field.get_ovlp = lambda *_: np.eye(2)
    field._eri = np.array([3.0, 0, 0, 0, 0, 3])
    assert rc.ground_state(rc.from_mean_field(field.run())).energy == pytest.approx(-1)


@pytest.fixture(scope="module")
def cell():
    options = {"basis": [[0, [0.9, 1.0]], [0, [0.4, 1.0]]], "pseudo": "gth-pade", "mesh": [9] * 3, "precision": 1e-7}
    return cell_gto.M(atom="He 0 0 0; He 0 0.3 1.2", a=3 * np.eye(3), verbose=0, **options)


def test_a_cell_at_the_gamma_point(cell):
    field = cell_scf.RHF(cell, exxdiv=None).run()
    assert rc.ground_state(rc.from_mean_field(field)).energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-9)
    expected = mcscf.CASCI(field, 2, 2).kernel()[0]
    field._eri = None
    assert energy(field) == pytest.approx(expected, abs=1e-8)
    field.run(exxdiv="ewald")
    with pytest.warns(UserWarning, match="Madelung"):
        assert energy(field, orbitals=1) == pytest.approx(field.e_tot, abs=1e-8)


def test_what_a_cell_cannot_give_is_refused(cell):
    for field, message in [
        (cell_scf.KRHF(cell, cell.make_kpts([2, 1, 1])), "k-points"),
        (cell_scf.RHF(cell, kpt=[0.1, 0, 0]), "not at the Gamma point"),
        (cell_scf.RHF(cell, exxdiv="vcut_sph"), "exxdiv"),
    ]:
        with pytest.raises(rc.InputError, match=message):
            rc.from_mean_field(field)


def test_an_unrestricted_field_gives_its_orbitals_of_spin_up():
    field = scf.UHF(lih()).set(nelec=(3, 1)).run()
    assert rc.ground_state(rc.from_mean_field(field)).energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-9)
    with pytest.warns(UserWarning, match="spin up"):
        assert energy(field) == pytest.approx(mcscf.CASCI(field, 2, (2, 0)).kernel()[0], abs=1e-9)


def test_a_nearly_dependent_basis_gives_fewer_orbitals():
    atoms = "H 0 0 0; H 0 0 0.74"
    basis = [[0, [1.0, 1.0]], [0, [1.0001, 1.0]], [0, [0.2, 1.0]]]
    field = scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0)).run()
    if field.mo_coeff.shape[1] == field.mol.nao:
        pytest.skip("this version of PySCF keeps dependent functions")
    systems = [rc.from_mean_field(field)]
    with pytest.warns(UserWarning, match="6 functions give only 4 orbitals"):
        systems += [rc.molecule(atoms, basis, orbitals=kind) for kind in ("hartree-fock", "natural")]
    for system in systems:
        assert system.orbitals == 4
        assert rc.ground_state(system).energy == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-8)


def with_dispersion(field):
    field.do_disp = lambda *_: True
    field.get_dispersion = lambda *_: -0.01
    return field


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: scf.RHF(lih()).set(max_cycle=1), "has not converged"),
        (lambda: with_dispersion(scf.RHF(lih())), "dispersion correction"),
        (lambda: scf.RHF(lih()).density_fit(only_dfj=True), "exact ones are used"),
        (lambda: sgx.sgx_fit(scf.RHF(lih())).set(conv_tol=1e-5), "exact ones are used"),
        (lambda: scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sbkjc@2s", verbose=0)), "is ecp missing"),
    ],
)
def test_what_is_not_taken_over_is_named(build, message):
    field = build().run()
    with pytest.warns(UserWarning, match=message):
        found = energy(field)
    assert found == pytest.approx(mcscf.CASCI(scf.RHF(field.mol), 2, 2).kernel(field.mo_coeff)[0], abs=1e-9)


def test_what_is_no_hamiltonian_of_ours_is_refused():
    scaled = scf.RHF(lih())
    scaled.get_veff = lambda mol, dm, *_, **__: 0.9 * scf.hf.get_veff(mol, dm)
    for field, message in [
        (scaled.run(), "its own get_veff"),
        (scf.GHF(lih()), "mix the spins"),
        (scf.DHF(lih()), "mix the spins"),
        (scf.X2C(lih()), "mix the spins"),
        (mcscf.CASCI(scaled, 2, 2), "pass its _scf"),
        (scf.RHF(lih()), "call its run"),
        (scf.RHF(gto.M(verbose=0)), "has no atoms"),
        (scf.RHF(lih()).run().set(mo_occ=np.array([2, 1, 0, 0, 0, 0])), "hold 3 electrons"),
    ]:
        with pytest.raises(rc.InputError, match=message):
            rc.from_mean_field(field)
