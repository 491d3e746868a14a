import numpy as np
import pytest
from pyscf import ao2mo, fci

import rdmcvx as rc
from rdmcvx.systems import data_of
from tests import fock


def test_energy_and_density_matrices_agree_with_pyscf():
    generator = np.random.default_rng(1)
    h1, eri = generator.normal(size=(4, 4)), ao2mo.restore(1, generator.normal(size=55), 4)
    energy, vector = fci.direct_spin1.kernel(h1 + h1.T, eri, 4, (2, 1), tol=1e-14)
    state = rc.ground_state(rc.from_integrals(h1 + h1.T, eri, 3), sz=0.5)
    assert state.energy == pytest.approx(energy)
    for ours, theirs in zip((state.rdm1(), state.rdm2()), fci.direct_spin1.make_rdm12(vector, 4, (2, 1)), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
    mixed = fci.direct_spin1.make_rdm12s(vector, 4, (2, 1))[1][1]
    np.testing.assert_allclose(state.rdm2(True)[::2, ::2, 1::2, 1::2], mixed, atol=1e-8)


@pytest.mark.parametrize("spin", [0, 1, 2])
def test_each_spin_sector_agrees_with_explicit_matrices(spin):
    system = rc.hubbard(4, electrons=4, U=-2, V=1)
    hamiltonian, square = (fock.matrix(o, data_of(system).space, 4) for o in (system.hamiltonian, rc.SPIN_SQUARED))
    values, vectors = np.linalg.eigh(square)
    sector = vectors[:, abs(values - spin * (spin + 1)) < 0.1]
    assert rc.ground_state(system, spin=spin).energy == pytest.approx(
        np.linalg.eigvalsh(sector.T @ hamiltonian @ sector)[0]
    )


def test_the_iterative_path_finds_an_excited_spin_sector():
    system = rc.hubbard(8, electrons=8, U=0)
    assert rc.ground_state(system, spin=2).energy == pytest.approx(-4 - 2 * np.sqrt(2))
    assert rc.ground_state(rc.hubbard(8, electrons=6, U=30), spin=1).expectation(rc.SPIN_SQUARED) == pytest.approx(2)


def test_a_spin_flipping_hamiltonian():
    flip = rc.SPIN_RAISING + rc.SPIN_RAISING.dagger()
    system = rc.System(rc.hubbard(3, electrons=3, U=2).hamiltonian + 0.7 * flip + rc.number(0), 3, 3)
    expected = np.linalg.eigvalsh(fock.matrix(system.hamiltonian, data_of(system).space, 3))[0]
    assert rc.ground_state(system).energy == pytest.approx(expected)


SPIN_X = (rc.SPIN_RAISING + rc.SPIN_RAISING.dagger()) / 2


@pytest.mark.parametrize("field", [rc.SPIN_Z, -rc.SPIN_Z, SPIN_X, -2 / 3 * rc.SPIN_Z * rc.SPIN_Z])
@pytest.mark.parametrize(("U", "strength"), [(1e6, 5e-6), (1e8, 5e-4)])
def test_a_weak_field_is_not_lost_beside_a_huge_repulsion(field, U, strength):
    """With one hole the polarised state has the energy -2, and gains 3/2 of each of these fields."""
    system = rc.System(rc.hubbard(4, electrons=3, U=U).hamiltonian + strength * field, 4, 3)
    assert data_of(system).conserves_spin  # the system itself takes the field for noise
    assert rc.ground_state(system).energy == pytest.approx(-2 - 1.5 * strength, abs=1e-8)


def test_a_hopeless_size_is_refused():
    with pytest.raises(rc.InputError, match="memory|out of reach"):
        rc.ground_state(rc.hubbard(24, electrons=24, U=4))
