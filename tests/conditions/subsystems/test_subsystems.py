import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.algebra.expansion import expand
from rdmcvx.conditions.subsystems import constraints, fragments
from rdmcvx.conditions.subsystems.envelope import segments
from rdmcvx.systems import data_of


def test_the_envelope_skips_energies_above_it():
    assert segments({0: 0.0, 1: 1.0, 2: -2.0, 3: 0.0}) == [(-1, 0), (2, -6)]
    assert segments({3: 5.0}) == [(0, 5)]


@pytest.mark.parametrize(("shape", "cluster", "boundary"), [(5, 3, "periodic"), ([3, 3], [2, 1], "open")])
def test_clusters_add_up_to_the_lattice(shape, cluster, boundary):
    system = rc.hubbard(shape, electrons=4, U=4, V=1, boundary=boundary)
    parts = fragments.from_sites(system, fragments.placements(system, cluster))
    assert expand(sum(part.embedded() for part in parts) - system.hamiltonian, data_of(system).space).scale < 1e-13


def test_a_subsystem_of_all_sites_makes_the_bound_exact():
    system = rc.hubbard(4, electrons=3, U=20)
    result = rc.Model(system, ["P,Q,G", rc.condition("subsystem", sites=[0, 1, 2, 3])]).solve()
    assert result.energy == pytest.approx(rc.ground_state(system).energy, abs=1e-6)


def test_any_subspace_and_hamiltonian_give_a_necessary_condition():
    orbitals = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 2)))[0]
    condition = rc.condition("subsystem", orbitals=orbitals, hamiltonian=rc.hubbard(2, electrons=2, U=-5))
    assert rc.check(condition, rc.hubbard(4, electrons=3, U=1), samples=1) is None


def test_bounds_stay_below_the_exact_energy_at_numbers_that_were_not_asked_for():
    fragment = rc.hubbard(3, electrons=0, U=-6)
    energies = constraints.FragmentEnergies([rc.P, rc.Q, rc.G], [2], 1e-6, exact=False).of(fragment, range(7))
    exact = [rc.ground_state(fragment.with_electrons(count)).energy for count in range(7)]
    assert all(energies[count] <= exact[count] + 1e-12 for count in range(7))
    assert energies[2] == pytest.approx(exact[2], abs=1e-6)


@pytest.mark.slow
def test_no_plus_dissociates_to_whole_charges_only_with_the_constraint():
    system = rc.molecule("N 0 0 0; O 0 0 30", "sto-3g", charge=1, orbitals="lowdin")
    plain, cured = (rc.Model(system, c).solve(tol=1e-5) for c in ("P,Q,G", "P,Q,G,subsystem"))
    on_nitrogen = [result.rdm1().diagonal()[:5].sum() for result in (plain, cured)]
    assert abs(on_nitrogen[0] - round(on_nitrogen[0])) > 0.2
    assert on_nitrogen[1] == pytest.approx(round(on_nitrogen[1]), abs=1e-3)
    atoms = [rc.atom(element, "sto-3g") for element in "NO"]
    pairs = [zip(atoms, counts, strict=True) for counts in [(6, 8), (7, 7)]]
    limit = min(sum(rc.ground_state(atom.with_electrons(n)).energy for atom, n in pair) for pair in pairs)
    assert cured.energy == pytest.approx(limit, abs=1e-4)


@pytest.mark.parametrize("frozen_core", [0, 1])
@pytest.mark.slow_except("1")
def test_polyatomic_fragments_give_a_valid_bound(frozen_core):
    system = rc.molecule("H 0 0 -3; Be 0 0 0; H 0 0.5 3.2", "sto-3g", frozen_core=frozen_core)
    plain, exact = rc.Model(system).solve(tol=1e-5).energy, rc.ground_state(system).energy
    for options in ({}, {"atoms": [[0, 1], [2]]}):
        result = rc.Model(system, ["P,Q,G", rc.condition("subsystem", **options)]).solve(tol=1e-5)
        assert plain - 1e-5 < result.energy < exact + 1e-5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "has no atoms"),
        ({"cluster": [5]}, "does not fit"),
        ({"sites": [0, 4]}, "from 0 to 3"),
        ({"sites": [0], "cluster": [2]}, "only one of"),
        ({"orbitals": np.ones((4, 2))}, "orthonormal"),
    ],
)
def test_bad_subsystems_are_refused(options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.Model(rc.hubbard(4, electrons=4, U=4), rc.condition("subsystem", **options))
