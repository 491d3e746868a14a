import pytest
from pyscf import gto, mcscf, scf
from pyscf.mcscf import avas

import rdmcvx as rc

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N2 = "N 0 0 0; N 0 0 1.1"
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
VALENCE = dict.fromkeys(["A1g", "A1u", "E1ux", "E1uy", "E1gx", "E1gy"], 1)


def hartree_fock(atoms, basis, irrep_nelec=None, **options):
    field = scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **options))
    return field.run(conv_tol=1e-12, irrep_nelec=irrep_nelec or {})


def energy(system):
    return rc.ground_state(system).energy


@pytest.mark.parametrize("active", [VALENCE, dict.fromkeys(["ag", "b1u", "b2u", "b3u", "b2g", "b3g"], 1)])
@pytest.mark.slow_except("active0")
def test_irreps_give_the_valence_space_where_energies_do_not(active):
    atoms = "N 0 0 0; N 0 0 0.9"
    core = {"A1g": 2, "A1u": 2}
    field = hartree_fock(atoms, "sto-3g", symmetry=True)
    casci = mcscf.CASCI(field, 6, 6)
    expected = casci.kernel(casci.sort_mo_by_irrep(VALENCE, core))[0]
    options = {"frozen_core": core, "active_orbitals": active}
    for system in (rc.molecule(atoms, "sto-3g", **options), rc.from_mean_field(field, **options)):
        assert energy(system) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("charge", "occupation"), [(0, {"B1": 0}), (1, {"A1": (3, 2), "B1": 2})])
def test_the_state_of_hartree_fock_is_chosen_by_irrep(charge, occupation):
    field = hartree_fock(WATER, "sto-3g", occupation, symmetry=True, charge=charge, spin=charge)
    options = {"active_orbitals": 1, "active_electrons": 2 - charge}
    system = rc.molecule(WATER, "sto-3g", charge=charge, irrep_nelec=occupation, **options)
    assert energy(system) == pytest.approx(field.e_tot, abs=1e-8)


@pytest.mark.parametrize(
    ("atoms", "labels", "spin", "options", "symmetries"),
    [
        (N2, "N 2p", 0, {}, ["point-group", "axial"]),
        (N2, ["0 N 2pz"], 0, {"threshold": 0.1, "ncore": 2}, []),
        (WATER, ["O 2p[yz]", "H 1s"], 0, {}, ["point-group"]),
        ("O1 0 0 0; H 0 0 1", ["O1 2p"], 1, {"threshold": 0.1}, ["point-group"]),
    ],
)
def test_labels_give_pyscfs_avas(atoms, labels, spin, options, symmetries):
    field = hartree_fock(atoms, "6-31g", spin=spin)
    size, electrons, orbitals = avas.avas(field, labels, **options)
    expected = mcscf.CASCI(field, size, electrons).kernel(orbitals)[0]
    ours = {"active_orbitals": labels, "avas_threshold": options.get("threshold"), "frozen_core": options.get("ncore")}
    assert energy(rc.from_mean_field(field, **ours)) == pytest.approx(expected, abs=1e-8)
    if not spin:  # PySCF's open shell without symmetry is another determinant than ours
        system = rc.molecule(atoms, "6-31g", **ours)
        assert energy(system) == pytest.approx(expected, abs=1e-6)
        assert [symmetry.name for symmetry in system.symmetries] == symmetries


def test_labels_name_the_true_shells_under_a_core_potential():
    for element, label in (("Mg", "Mg 3s"), ("Cd", "Cd 5s")):
        system = rc.molecule(element, "lanl2dz", ecp="lanl2dz", active_orbitals=label)
        assert (system.electrons, system.orbitals) == (2, 1)


@pytest.mark.parametrize(
    ("atoms", "options"),
    [
        (N2, {"active_electrons": 2, "active_orbitals": 2}),
        (N2, {"active_electrons": 2, "active_orbitals": 2, "orbitals": "natural"}),
        ("O 0 0 0; H 0 0 1", {"active_electrons": 1, "active_orbitals": 2}),
        ("C 0 0 0", {"active_electrons": 2, "active_orbitals": 2, "spin": 1}),
        ("H 0 0 0; H 1 0 0; H 0.5 0.866 0", {"charge": 1, "active_orbitals": 2}),
    ],
)
def test_a_split_shell_is_named(atoms, options):
    with pytest.warns(UserWarning, match="splits a degenerate shell"):
        rc.molecule(atoms, "sto-3g", **options)


def test_a_mean_field_that_breaks_a_shell_is_named(recwarn):
    """The closed shell of O2 has one full and one empty pi* orbital. Its triplet has them alike."""
    oxygen = {"atoms": "O 0 0 0; O 0 0 1.2", "basis": "sto-3g", "active_electrons": 2, "active_orbitals": 2}
    rc.molecule(**oxygen, spin=1)
    rc.molecule(**oxygen, irrep_nelec={"E1gx": 2, "E1gy": 0})
    assert not recwarn.list
    with pytest.warns(UserWarning, match="orbital 7 is full, and its partner 8 is empty"):
        rc.molecule(**oxygen)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"active_orbitals": {"Ag": 1}}, "unknown irrep of C2v 'Ag'"),
        ({"active_orbitals": {"B1": 2}}, "2 orbitals of B1, and 1 are left"),
        ({"frozen_core": {"A1": 1}, "active_electrons": 6}, "need frozen_core = 2, not 1"),
        ({"active_orbitals": ["O 3d"]}, "The minimal basis has O 1s, O 2s, O 2p, H 1s"),
        ({"active_orbitals": "4"}, "none of those"),
        ({"active_orbitals": ["O 2p["]}, "no regular expression"),
        ({"active_orbitals": ["O 2px"], "active_electrons": 4}, "give 2 active electrons"),
        ({"avas_threshold": 0.1}, "only if active_orbitals holds labels"),
        ({"irrep_nelec": {"A1": 5}}, "do not fit the spin 0"),
        ({"irrep_nelec": {"B1": 4}}, "does not fit the molecule"),
    ],
)
def test_a_bad_choice_is_refused(options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.molecule(WATER, "sto-3g", **options)
