"""`wfnsym`. Two active electrons or holes make v2DM exact, so PySCF's own solver gives the expected values."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf

import rdmcvx as rc
from rdmcvx.pyscf.state_symmetry import axial_generator
from rdmcvx.systems import as_integrals

# Ethylene, twisted by 30 degrees.
D2 = "C 0 0 .67; C 0 0 -.67; H .9 .24 1.23; H -.9 -.24 1.23; H .9 -.24 -1.23; H -.9 .24 -1.23"


def both(kind, field, orbitals, electrons, wfnsym=None, **settings):
    ours = kind(field, orbitals, electrons).set(**settings)
    theirs = kind(field, orbitals, electrons).set(**settings).fix_spin_(shift=1)
    ours.fcisolver = rc.CASSolver()
    ours.wfnsym = theirs.wfnsym = wfnsym
    return ours.run(), theirs.run()


@pytest.mark.parametrize(("name", "wfnsym"), [("CH2", "B1"), ("CH2", 2), ("H2O", "b1"), (D2, "B1")])
def test_a_typed_irrep(mean_field, name, wfnsym):
    """B1 has another number in D2 than in C2v, and PySCF does not tell a solver the group."""
    ours, theirs = both(mcscf.CASCI, mean_field(name, symmetry=True), 2, 2, wfnsym)
    assert ours.converged
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    assert "may be as low as the ground state's" in ours.ci.note


def test_the_irrep_of_an_excited_mean_field():
    mol = gto.M(atom="O 0 0 .12; H 0 .76 -.47; H 0 -.76 -.47", symmetry=True, charge=1, spin=1, verbose=0)
    field = scf.ROHF(mol).run(irrep_nelec={"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)})
    ours, theirs = both(mcscf.CASCI, field, 3, 5)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-7)
    assert ours.e_tot > rc.Model(ours.ci.system).solve().energy + 0.05


@pytest.mark.slow
def test_symmetry_does_not_change_a_ground_state(mean_field):
    energies = []
    for symmetry in (False, True):
        casci = mcscf.CASCI(mean_field("CH2", symmetry=symmetry), 5, 6)
        casci.fcisolver = rc.CASSolver()
        energies.append(casci.run().e_tot)
    assert energies[0] == pytest.approx(energies[1], abs=1e-7)


@pytest.mark.parametrize("has_wfnsym", [True, False])
@pytest.mark.slow_except("False")
def test_casscf_on_a_degenerate_state(mean_field, has_wfnsym):
    """Without a `wfnsym`, as for orbitals that are not the mean field's, PySCF's solver takes a determinant's."""
    field = mean_field("OH", "6-31g", spin=1, symmetry=True)
    ours = mcscf.CASSCF(field, 2, 3)
    ours.fcisolver = rc.CASSolver()
    ours.kernel(field.mo_coeff if has_wfnsym else -field.mo_coeff)
    assert ours.converged
    assert (ours.wfnsym is not None) == has_wfnsym
    assert ours.e_tot == pytest.approx(mcscf.CASSCF(field, 2, 3).run().e_tot, abs=1e-6)


@pytest.mark.parametrize("wfnsym", ["A1g", "E2gx", "E2gy"])
@pytest.mark.slow_except("E2gx")
def test_the_singlets_of_oxygen(mean_field, wfnsym):
    ours, theirs = both(mcscf.CASSCF, mean_field("O2", "6-31g", spin=2, symmetry=True), 2, (1, 1), wfnsym)
    assert ours.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)


def test_the_axis_is_found_whatever_the_partners_and_signs(mean_field):
    field = mean_field("O2", spin=2, symmetry=True)
    orbitals = np.array(field.mo_coeff)
    labels = field.get_orbsym()
    orbitals[:, np.flatnonzero(labels == 2)[0]] *= -1
    integrals = as_integrals(orbitals.T @ field.get_hcore() @ orbitals, ao2mo.full(field.mol, orbitals))
    expected = orbitals.T @ field.mol.intor("int1e_cg_irxp")[2] @ orbitals
    found = axial_generator(integrals, labels)
    np.testing.assert_allclose(found * np.sign(np.vdot(found, expected)), expected, atol=1e-8)


def test_one_solver_for_several_calculations(mean_field):
    """PySCF leaves the labels and the irrep of the first calculation on the solver."""
    solver = rc.CASSolver()
    for name, spin, electrons in [("CH2", 0, 2), ("CH2", 2, 2), ("H2O", 0, 4)]:
        field = mean_field(name, spin=spin, symmetry=True)
        ours = mcscf.CASCI(field, 3, electrons).set(fcisolver=solver).run()
        assert ours.e_tot == pytest.approx(mcscf.CASCI(field, 3, electrons).fix_spin_().run().e_tot, abs=1e-7)
        assert ours.ci.system.symmetries


def test_old_labels_do_not_hide_a_weak_field(mean_field):
    solver = rc.CASSolver()
    mcscf.CASCI(mean_field("H2", symmetry=True), 2, 2).set(fcisolver=solver).run()
    field = mean_field("H2").copy()
    with_field = field.get_hcore() + 5e-4 * field.mol.intor("int1e_r")[2]
    field.get_hcore = lambda *_: with_field
    ours = mcscf.CASCI(field, 2, 2).set(fcisolver=solver).run()
    assert ours.e_tot == pytest.approx(mcscf.CASCI(field, 2, 2).run().e_tot, abs=2e-8)


def test_an_average_of_irreps(mean_field):
    field = mean_field("CH2", symmetry=True)

    def average(new):
        solvers = [new(field.mol).set(wfnsym="A1", spin=0), new(field.mol).set(wfnsym="B1", spin=2)]
        return mcscf.CASSCF(field, 2, 2).state_average_mix_(solvers, (0.5, 0.5)).run().e_states

    np.testing.assert_allclose(average(rc.CASSolver), average(fci.direct_spin1_symm.FCI), atol=1e-5)


def test_an_irrep_that_no_state_has(mean_field):
    field = mean_field("CH2", symmetry=True)
    triplet = mcscf.CASCI(field, 2, (2, 0)).set(fcisolver=rc.CASSolver())
    with pytest.warns(UserWarning, match="took from the mean field is not imposed"):
        triplet.run()
    assert triplet.e_tot == pytest.approx(mcscf.CASCI(field, 2, (2, 0)).run(wfnsym="B1").e_tot, abs=1e-7)
    with pytest.raises(rc.InputError, match="has the irrep A1 and spin 1"):
        triplet.run(wfnsym="A1")
    with pytest.raises(rc.InputError, match="unknown irrep of C2v"):
        triplet.run(wfnsym="B1u")


def test_a_name_without_a_molecule():
    h1 = np.diag([-1.0, 0.0])
    eri = np.zeros((2,) * 4)
    solver = rc.CASSolver()
    assert solver.kernel(h1, eri, 2, 2, orbsym=[0, 5], wfnsym="B1u")[0] == pytest.approx(-1, abs=1e-7)
    with pytest.raises(rc.InputError, match=r"CASSolver\(mol\)"):
        solver.kernel(h1, eri, 2, 2, orbsym=[0, 2], wfnsym="B1")
    with pytest.warns(UserWarning, match="no symmetry labels"):
        assert solver.kernel(h1, eri, 2, 2, wfnsym="B1u")[0] == pytest.approx(-2, abs=1e-7)
