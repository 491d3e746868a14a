"""The irrep of a state. PySCF's FCI in the same active space gives the expected energies."""

import json
import warnings
from functools import cache

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.symm import irrep_id2name, param

import rdmcvx as rc
from rdmcvx.cli import main
from rdmcvx.model import relaxation_of
from rdmcvx.systems import IRREP_NAMES, PointGroup

METHYLENE = "C 0 0 0; H 0 0.863 0.699; H 0 -0.863 0.699"
HYDROGEN = "H 0 0 0; H 0 0 0.8"
# Two orbitals, g and u. By hand: the open-shell singlet has 0.72 - 1.25 - 0.47 + 0.66 + 0.18.
DUMP = """&FCI NORB=2,NELEC=2,MS2=0,ORBSYM={labels},ISYM={isym},
&END
0.68 1 1 1 1
0.66 2 2 1 1
0.18 2 1 2 1
0.7 2 2 2 2
-1.25 1 1 0 0
-0.47 2 2 0 0
0.72 0 0 0 0
"""
OPEN_SHELL = -0.16
CLOSED_SHELL = 0.72 + np.linalg.eigvalsh([[-1.82, 0.18], [0.18, -0.24]])[0]


@cache
def mean_field(atoms, basis="6-31g", spin=0):
    return scf.RHF(gto.M(atom=atoms, basis=basis, spin=spin, symmetry=True, verbose=0)).run()


def active(field, orbitals, electrons, spin):
    return rc.from_mean_field(field, active_orbitals=orbitals, active_electrons=electrons, spin=spin)


def fci(field, orbitals, electrons, spin, irrep):
    casci = mcscf.CASCI(field, orbitals, (electrons // 2 + spin, electrons // 2 - spin))
    casci.wfnsym = irrep
    return casci.fix_spin_(shift=1, ss=spin * (spin + 1)).run().e_tot


def dump(folder, labels="1,5", isym=5):
    path = folder / "FCIDUMP"
    path.write_text(DUMP.format(labels=labels, isym=isym))
    return path


def test_names_and_numbers_are_those_of_pyscf():
    for group, names in IRREP_NAMES.items():
        assert {name: number for number, name in enumerate(names)} == param.IRREP_ID_TABLE[group]
    for group, last_digits in (("Dooh", 8), ("Coov", 4)):
        for number in (10 * decade + digit for decade in range(3) for digit in range(last_digits)):
            assert PointGroup(group, ()).irrep(number).name == irrep_id2name(group, number)


@pytest.mark.parametrize(("irrep", "spin"), [("A1", 0), ("B1", 0), ("B2", 0), ("A2", 1)])
@pytest.mark.slow_except("A2-1")
def test_the_exact_state_has_the_irrep_and_the_bound_holds(irrep, spin):
    field = mean_field(METHYLENE)
    system = active(field, 4, 4, spin)
    expected = fci(field, 4, 4, spin, irrep)
    state = rc.ground_state(system, irrep=irrep)
    assert state.energy == pytest.approx(expected, abs=1e-8)
    result = rc.Model(system, irrep=irrep).solve(tol=1e-7)
    assert result.status == "optimal"
    assert expected - 0.02 < result.lower_bound <= expected + 1e-9
    assert f"holds for irrep {irrep}, but may be as low as the ground state's" in result.note


def test_lanczos_finds_an_excited_irrep():
    field = mean_field(METHYLENE)
    state = rc.ground_state(active(field, 7, 6, 0), irrep="B1")  # 1,225 determinants
    assert state.energy == pytest.approx(fci(field, 7, 6, 0, "B1"), abs=1e-7)


@pytest.mark.parametrize(("irrep", "spin"), [("A1g", 0), ("E2gx", 0), ("e2g", 0), (11, 0), ("A2g", 1)])
@pytest.mark.slow_except("E2gx-0", "A2g-1")
def test_the_three_states_of_oxygen(irrep, spin):
    """Sigma+ lies above Delta, whose x component has the same irrep of D2h."""
    field = mean_field("O 0 0 0; O 0 0 1.2", "sto-3g", spin=2)
    system = active(field, 2, 2, spin)
    expected = field.e_tot if spin else fci(field, 2, 2, 0, "E2gx" if irrep == "e2g" else irrep)
    assert rc.Model(system, irrep=irrep).solve().energy == pytest.approx(expected, abs=2e-6)
    assert rc.ground_state(system, irrep=irrep).energy == pytest.approx(expected, abs=1e-8)


def test_angular_momentum_about_the_axis():
    field = mean_field(HYDROGEN, "cc-pvdz")
    system = rc.from_mean_field(field, spin=0)
    for momentum, irrep in [(1, "E1ux"), (2, "E2gx")]:
        expected = fci(field, 10, 2, 0, irrep)
        assert rc.ground_state(system, angular_momentum=momentum).energy == pytest.approx(expected, abs=1e-7)
    assert rc.Model(system, angular_momentum=2).solve().energy == pytest.approx(expected, abs=2e-6)
    with pytest.raises(rc.InputError, match="at most 2"):
        rc.Model(system, angular_momentum=3)
    with pytest.raises(rc.InputError, match="has angular momentum 1, not 2"):
        rc.Model(system, angular_momentum=2, irrep="E1ux")


def test_a_sigma_state_keeps_the_axial_symmetry():
    system = active(mean_field("N 0 0 0; N 0 0 1.1", "sto-3g"), 6, 6, 0)
    relaxation = relaxation_of(rc.Model(system, "P", irrep="A1g"))
    assert relaxation.compiled.group.equals(relaxation.whole_group)


def test_orbitals_with_a_definite_lz(tmp_path):
    """One electron, in orbitals with m = 0, 1 and -1."""
    path = tmp_path / "FCIDUMP"
    path.write_text("&FCI NORB=3,NELEC=1,MS2=1,SYMLZ=0,1,-1 /\n-2 1 1 0 0\n-1 2 2 0 0\n-1 3 3 0 0\n")
    system = rc.read_fcidump(path)
    assert rc.Model(system, angular_momentum=1).solve().energy == pytest.approx(-1, abs=1e-6)
    assert rc.ground_state(system, angular_momentum=1).energy == pytest.approx(-1)


@pytest.mark.parametrize("spin", [0, "free"])
def test_operations_that_exchange_orbitals(spin):
    """Inversion exchanges the Lowdin orbitals of H2, and the energy does not depend on the orbitals."""
    system = rc.molecule(HYDROGEN, "6-31g", orbitals="lowdin", spin=spin)
    expected = fci(mean_field(HYDROGEN), 4, 2, int(spin == "free"), "A1u")
    assert rc.Model(system, irrep="A1u").solve().energy == pytest.approx(expected, abs=2e-6)
    assert rc.ground_state(system, irrep="A1u").energy == pytest.approx(expected, abs=1e-8)


def test_the_irreps_of_an_atom():
    """1s 2p of helium is odd along the axis of the p orbital, and the irreps are named as in PySCF."""
    system = rc.atom("He", "cc-pvdz", spin=0)
    lowest_p = rc.ground_state(system, angular_momentum=1).energy
    for irrep, p_orbital in [("B3u", 2), ("B2u", 3), ("B1u", 4)]:
        state = rc.ground_state(system, irrep=irrep)
        assert (state.energy, state.rdm1()[p_orbital, p_orbital]) == pytest.approx((lowest_p, 1))
    assert rc.Model(system, irrep="B1u").solve().energy == pytest.approx(lowest_p, abs=2e-6)


def test_another_system_does_not_inherit_the_compiled_irrep(tmp_path):
    excited = rc.Model(rc.read_fcidump(dump(tmp_path))).solve()
    ground = excited.model.with_system(rc.read_fcidump(dump(tmp_path, isym=1))).solve()
    assert (excited.energy, ground.energy) == pytest.approx((OPEN_SHELL, CLOSED_SHELL), abs=1e-6)


@pytest.mark.parametrize(("labels", "isym"), [("1,5", 5), ("0,5", 5), ("2,3", 4)])
def test_isym_is_imposed_stored_and_written(tmp_path, labels, isym):
    system = rc.read_fcidump(dump(tmp_path, labels, isym))
    rc.save_result(rc.Model(system).solve(), tmp_path / "result.h5")
    rc.write_fcidump(system, tmp_path / "again")
    for same in (system, rc.load_result(tmp_path / "result.h5").system, rc.read_fcidump(tmp_path / "again")):
        assert rc.ground_state(same).energy == pytest.approx(OPEN_SHELL)
    assert rc.Model(system).irrep == str(isym)
    assert rc.ground_state(system, irrep="free").energy == pytest.approx(CLOSED_SHELL)
    assert rc.ground_state(system.with_electrons(2)).energy == pytest.approx(CLOSED_SHELL)
    with pytest.warns(UserWarning, match="not imposed on another spin"):
        assert rc.Model(system, spin="free").irrep is None


@pytest.mark.parametrize(("labels", "isym"), [("1,5", 0), ("1,5", 1), ("1,5", 3), ("1,1", 2), ("1,5", 9), ("1,5", "x")])
def test_an_isym_that_says_nothing_or_is_impossible(tmp_path, labels, isym):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        system = rc.read_fcidump(dump(tmp_path, labels, isym))
    assert ["ISYM in FCIDUMP is not imposed" in str(w.message) for w in caught] == ([] if isym in (0, 1) else [True])
    assert rc.Model(system).irrep is None


def test_problem_files_and_commands(tmp_path, capsys):
    def energy(*arguments):
        assert main([*map(str, arguments), "--json"]) == 0
        return json.loads(capsys.readouterr().out).get("energy")

    path = dump(tmp_path, isym=1)
    problem = tmp_path / "problem.toml"
    problem.write_text("system = {kind = 'fcidump', path = 'FCIDUMP'}\nmodel = {irrep = 5}")
    energy("export", problem, tmp_path / "exported")
    for command in ("solve", "exact"):
        assert energy(command, path, "--irrep", 5) == pytest.approx(OPEN_SHELL, abs=1e-6)
        assert energy(command, tmp_path / "exported") == pytest.approx(OPEN_SHELL, abs=1e-6)
        assert energy(command, problem, "--irrep", "free") == pytest.approx(CLOSED_SHELL, abs=1e-6)


@pytest.mark.parametrize(
    ("irrep", "spin", "message"),
    [
        ("B3", 0, "unknown irrep of C2v 'B3'.*A1, A2, B1, B2"),
        (4, 0, "no irrep number 4"),
        (1.5, 0, "a name, a whole number"),
        ("A2", 0, "no state of 2 electrons in these 2 orbitals has the irrep A2"),
        ("A1", 1, "has the irrep A1 and spin 1"),
    ],
)
def test_a_bad_irrep_is_refused(irrep, spin, message):
    system = active(mean_field(METHYLENE), 2, 2, spin)
    for solve in (rc.Model, rc.ground_state):
        with pytest.raises(rc.InputError, match=message):
            solve(system, irrep=irrep)


def test_an_irrep_needs_a_point_group(tmp_path):
    with pytest.raises(rc.InputError, match="adapted to a point group"):
        rc.Model(rc.hubbard(4, electrons=4, U=4), irrep="A1")
    with pytest.raises(rc.InputError, match="by its number in ORBSYM"):
        rc.Model(rc.read_fcidump(dump(tmp_path)), irrep="B1u")
