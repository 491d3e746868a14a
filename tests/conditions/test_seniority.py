import itertools
from collections import Counter

import numpy as np
import pytest

import rdmcvx as rc
from tests.paired_states import doci_energy, pair_integrals, random_integrals
from validation.richardson import pairing_energy

DOCI = "P,Q,G,seniority-zero"


def random_system(orbitals, electrons):
    return rc.from_integrals(*random_integrals(orbitals), electrons)


@pytest.mark.parametrize(
    ("conditions", "orbitals", "electrons"),
    [("P,Q,G", 5, 0), ("P,Q,G", 1, 2), ("P,Q,G", 5, 2), ("P,Q,G", 5, 8), ("3-positivity", 4, 2)],
)
@pytest.mark.slow_except("P,Q,G-5-2", "P,Q,G-5-8", "3-positivity-*")
def test_one_pair_or_one_pair_of_holes_is_exact(conditions, orbitals, electrons):
    result = rc.Model(random_system(orbitals, electrons), [conditions, "doci"]).solve()
    assert result.status == "optimal"
    assert result.lower_bound == pytest.approx(doci_energy(*random_integrals(orbitals), electrons), abs=2e-6)


def test_the_bounds_rise_towards_the_diagonalisation_among_pair_determinants():
    system = random_system(7, 6)
    sets = [DOCI, DOCI + ",T1,T2'", "3-positivity,doci"]
    bounds = [rc.Model(system, conditions).solve(tol=1e-4).lower_bound for conditions in sets]
    assert np.diff([*bounds, doci_energy(*random_integrals(7), 6)]).min() > 0.01


def test_the_optimum_is_that_of_the_matrices_written_out():
    import cvxpy as cp

    size = 6
    pairs = 3
    hopping = cp.Variable((size, size), PSD=True)
    both = cp.Variable((size, size), symmetric=True)
    filled = cp.diag(hopping)
    constraints = [both >> 0, both >= 0, cp.diag(both) == filled, cp.sum(filled) == pairs]
    constraints += [cp.sum(both, axis=1) == pairs * filled, hopping + cp.diag(1 - 2 * filled) >> 0]
    for i, j in itertools.combinations(range(size), 2):
        constraints.append(1 - filled[i] - filled[j] + both[i, j] >= 0)
        only_one = [[filled[i] - both[i, j], hopping[i, j]], [hopping[i, j], filled[j] - both[i, j]]]
        constraints.append(cp.bmat(only_one) >> 0)
    alone, repulsion, amplitudes = pair_integrals(*random_integrals(size))
    energy = alone @ filled + cp.sum(cp.multiply(repulsion, both) / 2 + cp.multiply(amplitudes, hopping))
    expected = cp.Problem(cp.Minimize(energy), constraints).solve("CLARABEL")
    assert rc.Model(random_system(size, 2 * pairs), DOCI).solve().energy == pytest.approx(expected, abs=1e-5)


def test_richardsons_equations_give_the_exact_energy():
    exact = rc.ground_state(rc.pairing(6, electrons=6, g=0.9)).energy
    assert pairing_energy(np.arange(1.0, 7), 3, 0.9) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(("conditions", "levels", "gap"), [(DOCI, 12, 0.2), (DOCI + ",T1,T2", 8, 1e-3)])
def test_the_pairing_model_lies_just_above_its_bound(conditions, levels, gap):
    bound = rc.Model(rc.pairing(levels, electrons=levels, g=0.5), conditions).solve().lower_bound
    assert 0 <= pairing_energy(np.arange(1.0, levels + 1), levels // 2, 0.5) - bound < gap


def test_the_blocks_are_few_of_order_n_and_many_tiny_ones_and_nothing_is_charged():
    n = 7
    model = rc.Model(random_system(n, 6), DOCI + ",T1,T2")
    summary = model.inspect()
    assert summary.variables == n * (n + 1)
    assert {name: Counter(orders) for name, orders in summary.blocks.items()} == {
        "P": {n: 1, 1: 21},
        "Q": {n: 1, 1: 21},
        "G": {n: 1, 2: 21},
        "T1": {n - 1: n, 1: 35},
        "T2": {2 * n - 1: n, 3: 35},
    }
    assert model.program.neglected < 1e-11


def test_the_users_own_annihilators_get_the_same_model_and_note():
    system = random_system(4, 4)
    own = [rc.Annihilates(0.3 * rc.number(i, rc.DOWN) - 0.3 * rc.number(i, rc.UP)) for i in range(4)]
    results = [rc.Model(system, conditions).solve() for conditions in (DOCI, ["P,Q,G", own])]
    assert results[0].model.inspect().blocks == results[1].model.inspect().blocks
    assert results[0].energy == pytest.approx(results[1].energy, abs=1e-6)
    assert results[0].note == results[1].note
    assert "DOCI" in results[0].note
    assert "not for the ground state" in results[0].note
    assert results[0].lower_bound > rc.ground_state(system, spin=0).energy + 0.01


def test_the_density_matrices_give_the_energy_and_have_no_broken_pairs():
    h, eri = random_integrals(4)
    result = rc.Model(random_system(4, 4), DOCI).solve()
    rdm1 = result.rdm1()
    rdm2 = result.rdm2()
    assert np.vdot(h, rdm1) + np.vdot(eri, rdm2) / 2 == pytest.approx(result.energy, abs=1e-9)
    assert rdm1 == pytest.approx(np.diag(np.einsum("iiii->i", rdm2)), abs=1e-7)
    assert rc.properties.spin_squared(result) == pytest.approx(0, abs=1e-7)


def test_another_hamiltonian_shares_the_constraints():
    first = rc.Model(random_system(4, 2), DOCI)
    integrals = random_integrals(4, seed=1)
    matrix = first.program.matrix
    second = first.with_system(rc.from_integrals(*integrals, 2))
    assert second.program.matrix is matrix
    assert second.solve().energy == pytest.approx(doci_energy(*integrals, 2), abs=1e-6)


def test_an_atom_keeps_only_the_rotations_that_permute_its_orbitals():
    atom = rc.atom("Be", "sto-3g")
    automatic, plain = (rc.Model(atom, DOCI, symmetry=symmetry) for symmetry in ("auto", "none"))
    assert automatic.inspect().symmetry_breakers == ["seniority-zero"]
    assert automatic.solve().energy == pytest.approx(plain.solve().energy, abs=2e-6)


def test_check_finds_that_it_is_not_necessary():
    assert rc.check("seniority-zero", samples=1).condition == "seniority-zero"
    system = rc.hubbard(3, electrons=2, U=4)
    assert rc.check(DOCI, system, samples=1).violation > 0.1
    exact = rc.ground_state(system).rdm2(True)
    assert rc.violations(DOCI, system, exact)["seniority-zero"] > 0.1


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (lambda: rc.hubbard(4, electrons=3, U=4), {}, "even number of electrons, not 3"),
        (lambda: rc.hubbard(4, electrons=4, U=4), {"spin": 1}, "singlet, but the spin is 1"),
        (lambda: rc.System(rc.PARTICLE_NUMBER, 3, 2, sz=1), {}, "singlet, but Sz is 1"),
        (lambda: rc.System(rc.PARTICLE_NUMBER, 4, 2, spinless=True), {}, "spinless"),
        (lambda: rc.molecule("H 0 0 0; H 0 0 1", "sto-3g"), {"irrep": "A1u"}, "totally symmetric"),
    ],
)
def test_a_state_that_cannot_be_paired_is_refused(build, options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Model(build(), DOCI, **options)


def test_stationarity_is_refused_since_it_would_make_the_bound_false():
    with pytest.raises(rc.InputError, match="stationarity cannot be combined with seniority zero"):
        rc.Model(random_system(3, 2), DOCI + ",stationarity")


@pytest.mark.parametrize("name", ["DOCI", "seniority zero", "seniority_zero", "Seniority-0"])
def test_other_spellings(name):
    assert rc.condition(name) is rc.condition("seniority-zero")


@pytest.mark.slow
def test_casscf_optimises_the_orbitals_until_one_pair_is_exact():
    from pyscf import fci, gto, mcscf, scf

    field = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.5", basis="6-31g", verbose=0)).run()
    casscf = mcscf.CASSCF(field, 4, 2).set(internal_rotation=True, fcisolver=rc.CASSolver(DOCI))
    assert casscf.run().e_tot == pytest.approx(fci.FCI(field).kernel()[0], abs=1e-6)


def test_casci_gives_the_doci_energy_of_the_active_space():
    from pyscf import ao2mo, gto, mcscf, scf

    field = scf.RHF(gto.M(atom="Li 0 0 0; H 0 0 2.5", basis="sto-3g", verbose=0)).run()
    casci = mcscf.CASCI(field, 4, 2)
    h, constant = casci.get_h1eff()
    exact = constant + doci_energy(h, ao2mo.restore(1, casci.get_h2eff(), 4), 2)
    casci.fcisolver = rc.CASSolver(DOCI)
    assert casci.run().e_tot == pytest.approx(exact, abs=1e-7)
    assert "DOCI" in casci.ci.note
