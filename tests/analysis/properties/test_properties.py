import itertools
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import rdmcvx as rc
from rdmcvx import properties


@pytest.mark.parametrize("relaxed", [False, True])
def test_correlations_are_the_averages_of_their_operators(relaxed):
    system = rc.hubbard([3, 2], electrons=2, U=4)
    exact = rc.ground_state(system)
    state = rc.Model(system).solve(tol=1e-10) if relaxed else exact
    up, down = ([rc.number(i, spin) for i in range(6)] for spin in (rc.UP, rc.DOWN))
    charge, spin = np.zeros((2, 6, 6))
    for i, j in itertools.product(range(6), repeat=2):
        charge[i, j] = exact.expectation((up[i] + down[i]) * (up[j] + down[j]))
        spin[i, j] = exact.expectation((up[i] - down[i]) * (up[j] - down[j]) / 4)
    for ours, expected in [
        (properties.charge_correlation(state), charge),
        (properties.spin_correlation(state), spin),
        (properties.double_occupancy(state), exact.expectation(up[0] * down[0])),
        (properties.charge_structure_factor(state), np.fft.fft2(charge[0].reshape(3, 2)).real),
        (properties.spin_structure_factor(state), np.fft.fft2(spin[0].reshape(3, 2)).real),
        (properties.spin_squared(state), 0),
    ]:
        np.testing.assert_allclose(ours, expected, atol=1e-5)


@pytest.mark.parametrize(("boundary", "electrons", "filled"), [("periodic", 6, [0, 1, 5]), ("antiperiodic", 4, [0, 5])])
def test_free_electrons_fill_the_fermi_sea(boundary, electrons, filled):
    result = rc.Model(rc.hubbard(6, electrons=electrons, U=0, boundary=boundary), "P,Q").solve()
    np.testing.assert_allclose(properties.momentum_distribution(result), 2 * np.isin(range(6), filled), atol=1e-5)


def test_molecular_observables_agree_with_pyscf():
    mol = gto.M(atom="He 0 0 0; H 0 0 0.9", basis="6-31g", charge=1, verbose=0)
    field = scf.RHF(mol).run()
    solver = fci.FCI(field)
    energy, vector = solver.kernel()
    density = solver.make_rdm1(vector, 4, 2)
    in_basis = field.mo_coeff @ density @ field.mo_coeff.T
    result = rc.Model(rc.from_mean_field(field)).solve(tol=1e-10)
    levels = field.eig(field.get_fock(dm=in_basis), field.get_ovlp())[0]
    np.testing.assert_allclose(properties.natural_occupations(result), np.linalg.eigvalsh(density)[::-1], atol=1e-5)
    np.testing.assert_allclose(
        properties.mulliken_charges(result), scf.hf.mulliken_pop(mol, in_basis, verbose=0)[1], atol=1e-5
    )
    np.testing.assert_allclose(properties.hartree_fock_levels(result), levels, atol=1e-5)
    # For two electrons the extended Koopmans' theorem is exact.
    ions = field.eig(field.get_hcore(), field.get_ovlp())[0] + mol.energy_nuc()
    np.testing.assert_allclose(
        properties.ionisation_energies(rc.ground_state(result.system), 1e-9), ions - energy, atol=1e-7
    )


def test_a_frozen_core_counts_in_the_charges():
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="sto-3g", verbose=0)
    field = scf.RHF(mol).run()
    state = rc.ground_state(rc.from_mean_field(field, frozen_core=1, active_orbitals=1))
    np.testing.assert_allclose(properties.mulliken_charges(state), field.mulliken_pop(verbose=0)[1], atol=1e-8)


def test_one_particle_pictures_without_spin_symmetry():
    hamiltonian = rc.hubbard(3, electrons=2, U=3, boundary="open").hamiltonian + 0.3 * rc.number(0)
    system = rc.System(hamiltonian + 0.2 * (rc.SPIN_RAISING + rc.SPIN_RAISING.dagger()), 3, 2)
    state = rc.ground_state(system)
    removal = rc.ground_state(system.with_electrons(1)).energy - state.energy
    assert properties.ionisation_energies(state, 1e-9)[0] == pytest.approx(removal)
    full = rc.ground_state(system.with_electrons(6))
    holes = full.energy - rc.ground_state(system.with_electrons(5)).energy
    assert properties.hartree_fock_levels(full)[-1] == pytest.approx(holes)


def test_the_ground_state_of_carbon_is_a_triplet_p():
    result = rc.Model(rc.atom("C", "sto-3g", spin=1), angular_momentum=1).solve()
    for state in (result, rc.ground_state(result.system, spin="free")):
        assert (properties.spin_squared(state), properties.angular_momentum_squared(state)) == pytest.approx((2, 2))


@pytest.mark.parametrize(("sites", "U"), [(4, 4), (6, 0.5), (6, -3), (8, 8), (8, 0.2), (6, 0), (6, 500)])
def test_lieb_wu_agrees_with_exact_diagonalisation(sites, U):
    exact = rc.ground_state(rc.hubbard(sites, electrons=sites, U=U, t=0.5)).energy
    assert properties.lieb_wu_energy(sites, U, t=0.5) == pytest.approx(exact, abs=1e-8)


def test_lieb_wu_in_the_infinite_limit():
    assert properties.lieb_wu_energy(None, 0) == pytest.approx(-4 / np.pi)
    assert properties.lieb_wu_energy(None, 4) == pytest.approx(-0.573729, abs=1e-6)
    assert properties.lieb_wu_energy(102, 4) / 102 == pytest.approx(-0.573729, abs=1e-4)


@pytest.mark.parametrize(("charge", "ecp"), [(0, None), (1, None), (0, "sbkjc")])
@pytest.mark.slow_except("1-None")
def test_the_dipole_moment_is_that_of_casci_and_is_saved(charge, ecp, tmp_path):
    atoms = "O 0.3 0.1 0.2; H 0.3 0.9 0.8; H 0.9 -0.4 0.7"
    mol = gto.M(atom=atoms, basis=ecp or "sto-3g", ecp=ecp, charge=charge, spin=charge, verbose=0)
    field = scf.RHF(mol).run(conv_tol=1e-12)
    density = mcscf.CASCI(field, 3, 2 + charge).run().make_rdm1()
    system = rc.molecule(atoms, mol.basis, ecp=ecp, charge=charge, active_orbitals=3, active_electrons=2 + charge)
    rc.save_result(rc.Model(system, "P,Q,G,T1,T2").solve(tol=1e-9), tmp_path / "water.h5")
    for state in (rc.ground_state(system), rc.load_result(tmp_path / "water.h5")):
        for unit in ("debye", "au"):
            expected = scf.hf.dip_moment(mol, density, unit=unit, verbose=0)
            assert rc.properties.dipole_moment(state, unit) == pytest.approx(expected, abs=1e-4)


def test_a_dipole_moment_needs_its_integrals():
    with pytest.raises(rc.InputError, match="needs a molecule"):
        rc.properties.dipole_moment(rc.ground_state(rc.hubbard(2, electrons=2, U=1)))
    with pytest.raises(rc.InputError, match="solve it again"):
        rc.properties.dipole_moment(rc.load_result(Path(__file__).parents[2] / "release/de633cb/result-molecule.h5"))


@pytest.mark.parametrize(
    ("U", "density", "energy"), [(4, 0.875, -0.723251), (8, 0.875, -0.523122), (4, 0.5, -0.758044), (8, 0.5, -0.710480)]
)
def test_the_doped_chain_and_its_image_above_half_filling(U, density, energy):
    assert rc.properties.lieb_wu_energy(None, U, density=density) == pytest.approx(energy, abs=1e-6)
    doubled = rc.properties.lieb_wu_energy(None, 2 * U, t=2, density=2 - density)
    assert doubled == pytest.approx(2 * (energy + U * (1 - density)), abs=2e-6)


def test_the_limits_of_the_doped_chain():
    def energy(U, density, t=1):
        return rc.properties.lieb_wu_energy(None, U, t, density)

    for U in (-6, 2):
        assert energy(U, 1 - 1e-9) == pytest.approx(energy(U, 1), abs=1e-7)
    for U in (-0.4, 0.4):  # First order, with the second below 0.02 U^2.
        assert energy(U, 0.3) == pytest.approx(-4 / np.pi * np.sin(0.15 * np.pi) + U * 0.3**2 / 4, abs=0.02 * U**2)
    assert energy(1e7, 0.6) == pytest.approx(-2 / np.pi * np.sin(0.6 * np.pi), abs=1e-6)
    assert energy(-3, 1e-5) / 1e-5 == pytest.approx(-2.5)  # A bound pair has -sqrt(U^2 + 16).
    assert [energy(U, 1.5, t=0) for U in (4, -4)] == [2, -3]
    for arguments, message in [
        ((6, 4, 1, 0.5), "infinite ring"),
        ((None, 4, 1, 3), "0 to 2"),
        ((None, 1e-3, 1, 0.5), "U / t"),
    ]:
        with pytest.raises(rc.InputError, match=message):
            rc.properties.lieb_wu_energy(*arguments)
