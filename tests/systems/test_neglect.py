"""What a builder drops is kept, charged or named. True energies are closed forms, or those of the input as given."""

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.systems import data_of

pytestmark = pytest.mark.filterwarnings("ignore:.*small terms")

HEADER = "&FCI NORB=2,NELEC=2,MS2=0,{} &END\n"


def lowest(system):
    return rc.ground_state(system, spin="free").energy


def coupled(size):
    """Two degenerate levels with a coupling. Two electrons have the energy -2 size."""
    return np.array([[0, size], [size, 0]])


def fcidump(tmp_path, keys, records):
    (tmp_path / "FCIDUMP").write_text(HEADER.format(keys) + records)
    return rc.read_fcidump(tmp_path / "FCIDUMP")


def test_an_integral_that_orbsym_forbids_is_charged_and_named():
    with pytest.warns(UserWarning, match="at most 1.6e-08"):
        system = rc.from_integrals(coupled(8e-9), np.zeros((2,) * 4), 2, orbsym=[0, 1])
    assert system.symmetries
    assert lowest(system) - data_of(system).energy_error == pytest.approx(-16e-9, abs=1e-20)


def test_integrals_are_kept_where_dropping_them_costs_too_much():
    h1 = np.kron(coupled(9e-9), np.ones((3, 3)))
    with pytest.warns(UserWarning, match="They are kept"):
        system = rc.from_integrals(h1, np.zeros((6,) * 4), 6, orbsym=[0, 0, 0, 1, 1, 1])
    assert (system.symmetries, data_of(system).energy_error) == ((), 0)
    assert lowest(system) == pytest.approx(-2 * 3 * 9e-9, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_charge_covers_every_filling(seed):
    random = np.random.default_rng(seed)
    h1 = random.uniform(0, 1e-9, (3, 3))
    eri = random.uniform(0, 1e-9, (3,) * 4)
    eri += eri.transpose(1, 0, 3, 2)
    arguments = h1 + h1.T, eri + eri.transpose(2, 3, 0, 1), 2
    given = rc.from_integrals(*arguments)
    cleaned = rc.from_integrals(*arguments, orbsym=[0, 1, 2]).with_symmetry()
    for count in range(1, 7):
        for sign in (1, -1):
            difference = rc.System(sign * (given.hamiltonian - cleaned.hamiltonian), 3, count)
            assert -lowest(difference) <= data_of(cleaned.with_electrons(count)).energy_error < 1e-6


@pytest.mark.parametrize(
    ("keys", "records", "exact"),
    [
        ("ORBSYM=1,2,", "8e-9 2 1 0 0\n", -16e-9),
        ("SYMLZ=1,-1,", "8e-9 2 1 0 0\n", -16e-9),
        ("SYMLZ=0,1,", "0 1 1 0 0\n4e-9 2 1 1 1\n", -4e-9 * 2**0.5),
        ("", "-1 2 1 0 0\n-1.00000004 1 2 0 0\n", -2.00000008),
        ("", "0 1 1 0 0\n-1 1 1 1 1\n-1.00000004 1 1 1 1\n", -1.00000004),
        ("", "0 1 1 0 0\n-1 0 0 0 0\n-1.00000004 0 0 0 0\n", -1.00000004),
    ],
)
def test_what_an_fcidump_loses_is_charged(tmp_path, keys, records, exact):
    system = fcidump(tmp_path, keys, records)
    assert exact - 1e-7 < lowest(system) - data_of(system).energy_error <= exact + 1e-15 < lowest(system)


def test_a_small_spin_flip_in_an_fcidump_is_charged(tmp_path):
    (tmp_path / "FCIDUMP").write_text("&FCI NORB=2,NELEC=1,MS2=1,UHF=.TRUE. &END\n8e-9 2 1 0 0\n")
    system = rc.read_fcidump(tmp_path / "FCIDUMP")
    assert lowest(system) - data_of(system).energy_error <= -8e-9


def test_either_triangle_of_a_nearly_symmetric_matrix_is_covered():
    h1 = np.array([[0, -1], [-1 - 4e-8, 0]])
    for system in (rc.from_integrals(h1, np.zeros((2,) * 4), 2), rc.hubbard_graph(h1, electrons=2, U=0)):
        assert lowest(system) - data_of(system).energy_error == pytest.approx(-2 - 8e-8, abs=1e-14)


def test_a_dropped_imaginary_part_is_named():
    with pytest.warns(UserWarning, match="imaginary parts of up to 1.0e-13"):
        rc.from_integrals(coupled(1 + 1e-13j), np.zeros((2,) * 4), 2)


def test_the_charge_is_saved_and_an_fcidump_names_it(tmp_path):
    system = rc.from_integrals(coupled(8e-9), np.zeros((2,) * 4), 2, spin=0, orbsym=[0, 1])
    rc.save_result(rc.Model(system).solve(), tmp_path / "result.h5")
    loaded = rc.load_result(tmp_path / "result.h5").system
    assert (data_of(loaded).energy_error, data_of(loaded.with_electrons(1)).energy_error) == pytest.approx(
        (16e-9, 8e-9), rel=1e-9
    )
    with pytest.warns(UserWarning, match="off by 1.6e-08"):
        rc.write_fcidump(loaded, tmp_path / "FCIDUMP")


@pytest.mark.parametrize(
    ("atoms", "basis"), [("N 0 0 0; N 0 0 1.1", "sto-3g"), (";".join(f"H 0 0 {0.7 * i}" for i in range(6)), "6-31g")]
)
def test_an_ordinary_molecule_keeps_its_symmetry_almost_for_free(atoms, basis):
    pytest.importorskip("pyscf")
    system = rc.molecule(atoms, basis)
    assert system.symmetries
    assert data_of(system).energy_error < 1e-10


def test_a_nearly_symmetric_molecule_is_charged_for_its_distortion():
    pytest.importorskip("pyscf")
    system = rc.molecule("H 0 0 -1; H 0 0 0.000000002; H 0 0 1", "sto-3g", orbitals="lowdin")
    assert system.symmetries
    assert 1e-10 < data_of(system).energy_error < 1e-7


def test_a_system_keeps_nothing_of_the_callers():
    levels = np.array([1.0, 2.0])
    system = rc.pairing(levels, electrons=2, g=1)
    shape = [4]
    problem = rc.load_problem("problems/hexagon.toml").with_values(shape=shape)
    levels[0], shape[0] = 9, 8
    assert data_of(system).origin.levels.tolist() == [1, 2]
    assert problem.system.orbitals == 4
