"""A scan over a molecule's geometry keeps the mean field's state and the active space."""

from contextlib import nullcontext
from functools import cache, partial

import pytest
from pyscf import gto, mcscf, scf

import rdmcvx as rc
from rdmcvx.formats import molecule_at, problem_data
from rdmcvx.systems import OrbitalPath, molecular_system, starting_value

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N2 = 'atoms = "N 0 0 0; N 0 0 {r}"\nbasis = "cc-pvdz"\nactive_electrons = 6\nactive_orbitals = 6'


@pytest.fixture
def problem(tmp_path):
    def problem(system, **values):
        (tmp_path / "curve.toml").write_text(f'[system]\nkind = "molecule"\n{system}\n[model]\nspin = 0')
        return rc.load_problem(tmp_path / "curve.toml").with_values(**values)

    return problem


def curve(problem):
    return partial(molecule_at, problem_data(problem))


def casci(atoms, basis, occupation, core, active, electrons, spin=0):
    field = scf.RHF(gto.M(atom=atoms, basis=basis, symmetry=True, spin=spin, verbose=0))
    solver = mcscf.CASCI(field.run(irrep_nelec=occupation, conv_tol=1e-12), sum(active.values()), electrons)
    return solver.fix_spin_().kernel(solver.sort_mo_by_irrep(active, core))[0]


@cache
def nitrogen(r):
    valence = dict.fromkeys(["A1g", "A1u", "E1ux", "E1uy", "E1gx", "E1gy"], 1)
    occupation = {"A1g": 6, "A1u": 4, "E1ux": 2, "E1uy": 2}
    return casci(f"N 0 0 0; N 0 0 {r}", "cc-pvdz", occupation, {"A1g": 2, "A1u": 2}, valence, 6)


def test_nitrogen_keeps_its_valence_space(problem):
    path = OrbitalPath(curve(problem(N2)), 1.1)
    for r in (8, 0.8, 2.5):
        assert rc.ground_state(molecular_system(path.space(r), 0)).energy == pytest.approx(nitrogen(r), abs=1e-6)


@pytest.mark.parametrize(("own", "reason"), [(0.8, "splits a degenerate"), (None, "of its own"), (8, "excited")])
@pytest.mark.slow_except("0.8-*")
def test_a_poor_start_moves_to_the_minimum(problem, own, reason):
    with pytest.warns(UserWarning, match=reason):
        assert 1 < starting_value(curve(problem(N2)), own, [0.8, 3]) < 1.2


@pytest.mark.slow
def test_an_open_shell_keeps_its_state_past_a_crossing_in_an_angle(problem):
    """Of the two states of NH2, which meet when it is linear, the one with the lone electron in B1 is kept."""
    bent = 'atoms = "N; H 1 1.03; H 1 1.03 2 {r}"\nbasis = "sto-3g"\nactive_electrons = 1\nactive_orbitals = 1'
    path = OrbitalPath(curve(problem(bent, spin=0.5, irrep_nelec={"A1": [3, 2], "B1": 2})), 140)
    for angle, occupation in ((100, {"A1": (3, 2), "B1": (1, 1)}), (180, {})):
        mol = gto.M(atom=f"N; H 1 1.03; H 1 1.03 2 {angle}", basis="sto-3g", spin=1, symmetry=True, verbose=0)
        with pytest.warns(UserWarning, match="splits") if angle == 180 else nullcontext():
            found = rc.ground_state(molecular_system(path.space(angle), 0.5)).energy
        assert found == pytest.approx(scf.RHF(mol).run(irrep_nelec=occupation).e_tot, abs=1e-7)


def test_avas_keeps_its_sizes(problem):
    lih = problem('atoms = "Li 0 0 0; H 0 0 {r}"\nbasis = "sto-3g"\nactive_orbitals = ["H 1s"]', avas_threshold=0.3)
    assert lih.with_values(r=1.6).system.orbitals == 1
    assert lih.with_values(r=5).system.orbitals == 2
    system = molecular_system(OrbitalPath(curve(lih), 5).space(1.6), 0)
    expected = lih.with_values(r=1.6, avas_threshold=0.01).system
    assert rc.ground_state(system).energy == pytest.approx(rc.ground_state(expected).energy, abs=1e-7)


@pytest.mark.slow
def test_a_point_is_the_same_resumed_and_on_a_cluster(problem, tmp_path):
    from distributed import LocalCluster

    squeezed = problem(N2, r=1.1)
    with pytest.warns(UserWarning, match="splits a degenerate shell"):
        assert squeezed.with_values(r=0.9).solve().energy > nitrogen(0.9) + 0.01
    (first,) = rc.scan(squeezed, "r", [0.8], tmp_path / "here.csv")
    # The file remembers where the orbitals were chosen.
    (resumed,) = rc.scan(squeezed.with_values(r=0.85), "r", [0.9], tmp_path / "here.csv")
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, silence_logs=50, **options) as cluster:
        rows = rc.scan(squeezed, "r", [0.9, 0.8], tmp_path / "there.csv", scheduler=cluster.scheduler_address)
    assert [row["energy"] for row in rows] == pytest.approx([resumed["energy"], first["energy"]], abs=2e-6)
    assert nitrogen(0.8) - 1e-3 < first["energy"] < nitrogen(0.8)


def test_a_file_from_before_orbitals_were_followed_resumes_with_a_warning(problem, tmp_path):
    h2 = problem('atoms = "H 0 0 0; H 0 0 {r}"\nbasis = "6-31g"\nactive_orbitals = 2', r=0.75)
    output = tmp_path / "old.csv"
    rc.scan(h2, "r", [0.7], output)
    output.write_text(output.read_text().replace("@0.75", ""))
    solved = []
    with pytest.warns(UserWarning, match="chose the active space anew"):
        rows = rc.scan(h2, "r", [0.7, 0.8, 0], output, callback=solved.append)
    assert [row["r"] for row in solved] == [0.8, 0]
    assert "same place" in rows[2]["message"]


def test_a_changed_geometry_file_is_another_problem(problem, tmp_path):
    h2 = problem('atoms = "h2.xyz"\nbasis = "sto-3g"', r=1)
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 {r}")
    assert rc.scan(h2, "r", [0.7], tmp_path / "h2.csv")[0]["status"] == "optimal"
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 {2r}")
    with pytest.raises(rc.InputError, match="another problem"):
        rc.scan(h2, "r", [0.8], tmp_path / "h2.csv")


def test_a_scan_says_where_an_irrep_changes_its_meaning(problem, tmp_path):
    rectangle = problem('atoms = "H 0 0 0; H 0 0 1.2; H 0 {r} 0; H 0 {r} 1.2"\nbasis = "sto-3g"', irrep="B2u", tol=1e-2)
    with pytest.warns(UserWarning) as caught:
        rc.scan(rectangle, "r", [0.9, 1.1, 1.3], tmp_path / "rectangle.csv")
    (message,) = [str(warning.message) for warning in caught if "axes" in str(warning.message)]
    assert "B2u may now mean another state (first at r = 1.3" in message
