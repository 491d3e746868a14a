"""Complex systems: their builders, exact solutions, density matrices, observables and files."""

import numpy as np
import pytest
import scipy.linalg

import rdmcvx as rc
from rdmcvx.systems import data_of
from tests.complex_states import fock, integrals, noise

TWISTED = rc.hubbard(3, electrons=2, U=4, twist=0.9)
PROBLEM = "system = {kind = 'hubbard', shape = [3], electrons = 2, U = 4, twist = [0.9]}\n"


def on_spin_orbitals(h, eri):
    one = np.eye(2)
    return np.kron(h, one), np.einsum("ijkl,st,uv->isjtkulv", eri, one, one).reshape((2 * len(h),) * 4)


def test_states_and_results_have_the_documented_convention(tmp_path):
    h, eri = integrals(3)
    system = rc.from_integrals(h, eri, 2, spin="free")
    matrix = fock.hamiltonian(*on_spin_orbitals(h, eri))
    energy, vector = fock.lowest(matrix, 2)
    rdm1, rdm2 = fock.rdms(vector)
    result = rc.Model(system, "P").solve(tol=1e-9)
    rc.save_result(result, tmp_path / "result.h5")
    # The extended Koopmans' theorem, from its definition.
    removed = fock.a[::2] @ vector
    koopmans = scipy.linalg.eigvalsh(removed.conj() @ matrix @ removed.T, removed.conj() @ removed.T) - energy
    direct, exchange = np.einsum("pqrs,sr->pq", eri, 2 * rdm1[::2, ::2]), np.einsum("psrq,sr->pq", eri, rdm1[::2, ::2])
    for state in (rc.ground_state(system), result, rc.load_result(tmp_path / "result.h5")):
        assert state.energy == pytest.approx(energy, abs=1e-8)
        assert state.rdm1(spin_orbital=True) == pytest.approx(rdm1, abs=1e-4)
        assert state.rdm2(spin_orbital=True) == pytest.approx(rdm2, abs=1e-4)
        assert state.expectation(rc.create(0) * rc.annihilate(2)) == pytest.approx(rdm1[2, 0], abs=1e-4)
        assert isinstance(state.expectation(system.hamiltonian), float)
        assert rc.properties.hartree_fock_levels(state) == pytest.approx(
            np.linalg.eigvalsh(h + direct - exchange), 1e-3
        )
    assert rc.properties.ionisation_energies(rc.ground_state(system), 1e-9) == pytest.approx(koopmans)


def test_the_nearest_rdm_of_a_complex_state_is_itself():
    vector = noise(2, 64) * (fock.counts == 2)
    _, rdm2 = fock.rdms(vector / np.linalg.norm(vector))
    model = rc.Model(rc.hubbard(3, electrons=2, U=4), "P")
    assert rc.nearest_rdm2(model, rdm2) == pytest.approx(rdm2, abs=1e-5)


@pytest.mark.parametrize("boundary", ["periodic", "antiperiodic"])
@pytest.mark.slow_except("antiperiodic")
def test_a_twist_shifts_the_momenta(boundary):
    ring = rc.spinless_tv(13, electrons=6, V=0, twist=[0.9], boundary=boundary)  # enough for Lanczos iteration
    levels = -2 * np.cos((2 * np.pi * np.arange(13) + 0.9 + np.pi * (boundary != "periodic")) / 13)
    state = rc.ground_state(ring)
    assert state.energy == pytest.approx(np.sort(levels)[:6].sum())
    assert rc.properties.momentum_distribution(state) == pytest.approx(1.0 * (levels <= np.sort(levels)[5]), abs=1e-8)


def test_twists_of_other_lattices():
    k = (2 * np.pi * np.indices((3, 3)).reshape(2, -1).T + [0.9, 0.4]) / 3
    band = -2 * (np.cos(k[:, 0]) + np.cos(k[:, 1]) + np.cos(k[:, 0] - k[:, 1]))
    triangular = rc.hubbard([3, 3], electrons=2, U=1, lattice="triangular", twist=[0.9, 0.4])
    assert np.linalg.eigvalsh(data_of(triangular).origin.hopping) == pytest.approx(np.sort(band))
    assert [symmetry.name for symmetry in triangular.symmetries] == ["translation", "time-reversal"]
    by_cell = rc.hubbard_cell(3, electrons=2, U=4, hoppings=[[0, 0, 1, -np.exp(0.1j)]], twist=0.6)
    assert data_of(by_cell).origin.hopping == pytest.approx(data_of(TWISTED).origin.hopping)
    ladders = [rc.hubbard([3, 2], electrons=2, U=4, twist=twist) for twist in (0.9, [0.9], [0.9, 0])]
    assert len({repr(ladder) for ladder in ladders}) == 1


@pytest.mark.parametrize("restricted", [True, False])
def test_a_complex_fcidump_is_read_back(tmp_path, restricted):
    (h, eri), (other_h, other_eri) = integrals(3), integrals(3, seed=4)
    arrays = (h, eri) if restricted else ((h, other_h), (eri, other_eri, 2 * eri))
    system = rc.from_integrals(*arrays, 3, constant=0.5)
    rc.write_fcidump(system, tmp_path / "FCIDUMP")
    written, read = data_of(system).expansion, data_of(rc.read_fcidump(tmp_path / "FCIDUMP")).expansion
    for rank in range(3):
        assert read.part(rank).toarray() == pytest.approx(written.part(rank).toarray(), abs=1e-14)


def test_the_k_points_of_an_fcidump_are_a_symmetry(tmp_path):
    levels = -2 * np.cos((2 * np.pi * np.arange(3) + 0.9) / 3)
    phases = np.exp(1j * np.array([0.3, 1.1, 0.2]))
    lines = ["&FCI NORB=3,NELEC=2,MS2=0,ORBSYM=0,1,2 NPROP=3 1 1 PROPBITLEN=8 &END"]
    for i, j, k in np.ndindex(3, 3, 3):
        m = (i - j + k) % 3
        value = 4 / 3 * phases[j] * phases[m] / phases[i] / phases[k]
        lines.append(f"({value.real},{value.imag}) {i + 1} {j + 1} {k + 1} {m + 1}")
    lines += [f"({level},0) {i} {i} 0 0" for i, level in enumerate(levels, start=1)]
    (tmp_path / "FCIDUMP").write_text("\n".join(lines))
    model = rc.Model(rc.read_fcidump(tmp_path / "FCIDUMP"), symmetry="spin,translation")
    assert "order 3 (translation)" in model.inspect().group
    assert model.solve().energy == pytest.approx(rc.ground_state(TWISTED, spin=0).energy, abs=2e-6)


def test_a_scan_over_the_twist(tmp_path):
    (tmp_path / "ring.toml").write_text(PROBLEM)
    rows = rc.scan(rc.load_problem(tmp_path / "ring.toml"), "twist", [0, 0.9, 2], tmp_path / "scan.csv")
    exact = [rc.ground_state(rc.hubbard(3, electrons=2, U=4, twist=twist)).energy for twist in (0, 0.9, 2)]
    assert [float(row["energy"]) for row in rows] == pytest.approx(exact, abs=2e-6)


def test_complex_numbers_in_a_problem_file(tmp_path):
    (tmp_path / "dimer.toml").write_text(
        "[system]\nkind = 'graph'\nhopping_matrix = [[0, '0.6 + 0.8i'], ['0.6-0.8j', 0]]\nelectrons = 2\nU = 3\n"
        "spin_orbital_generators = [[1, 0, 3, 2]]"
    )
    assert rc.load_problem(tmp_path / "dimer.toml").solve().energy == pytest.approx(-1, abs=2e-6)


def test_saved_results_checkpoints_and_exports(tmp_path):
    model = rc.Model(TWISTED, symmetry="spin,translation")
    model.solve("boundary-point", max_iterations=5, checkpoint=tmp_path / "run.h5")
    result = model.solve("boundary-point", checkpoint=tmp_path / "run.h5")
    exact = rc.ground_state(TWISTED)
    assert result.energy == pytest.approx(exact.energy, abs=2e-6)
    rc.save_result(result, tmp_path / "result.h5")
    loaded = rc.load_result(tmp_path / "result.h5")
    assert loaded.rdm2() == pytest.approx(exact.rdm2(), abs=1e-3)
    assert "time-reversal" in rc.Model(loaded.system).inspect().group
    assert data_of(loaded.system).origin.spread_twist == (0.9,)
    rc.write_sdpa(model, tmp_path / "ring.dat-s")
    assert rc.solve_program(rc.read_sdpa(tmp_path / "ring.dat-s")).energy == pytest.approx(exact.energy, abs=1e-5)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: rc.hubbard(4, electrons=2, U=1, boundary="open", twist=1), "that axis is open"),
        (lambda: rc.hubbard([3, 3], electrons=2, U=1, twist=[1, 2, 3]), "one for each of the 2 axes"),
        (lambda: rc.hubbard([2, 3], electrons=2, U=1, lattice="triangular", twist=1), "too small for this twist"),
        (lambda: rc.hubbard(4, electrons=2, U=1, twist=1j), "twist"),
        (lambda: rc.hubbard_graph([[0, 1j], [1j, 0]], electrons=2, U=1), "not Hermitian"),
        (lambda: rc.hubbard_graph([[0, 1], [1, 0]], electrons=2, U=1j), "must be real"),
        (lambda: rc.System(1j * rc.number(0), 1, 1), "not Hermitian"),
        (lambda: rc.from_integrals(np.eye(2), np.full(6, 1j), 2), "cannot be packed"),
        (lambda: 1j * rc.auxiliary("x", 0, 1), "must be real"),
        (lambda: rc.Symmetry([np.diag([1, 1j])]), "on_spin_orbitals"),
        (lambda: rc.Symmetry.on_spin_orbitals([np.diag([1, 2j])]), "not a unitary matrix"),
        (lambda: rc.Symmetry.on_spin_orbitals([np.diag([1, np.exp(1j)])]), "multiple of the identity"),
        (lambda: TWISTED.with_symmetry(rc.Symmetry.on_spin_orbitals([[1, 2, 0]])), "acts on 3 spin orbitals"),
        (lambda: TWISTED.with_symmetry(rc.Symmetry([[0, 2, 1]])), "breaks the symmetry"),
        (lambda: rc.Model(TWISTED, rc.condition("sharp-G", coefficients=1j * np.eye(6))), "must be real"),
    ],
)
def test_bad_input(action, message):
    with pytest.raises(rc.InputError, match=message):
        action()
