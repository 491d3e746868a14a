"""Geometries, basis sets and core potentials mean what they mean to PySCF, or are refused by name."""

import gzip
from pathlib import Path

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

import rdmcvx as rc
from rdmcvx.systems import data_of

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

H2 = "H 0 0 0; H 0 0 0.74"
XYZ = "2\nhydrogen; 0.74 # long\nH 0 0 0\nH 0 0 0.74\n"
MOLFILE = (
    "\n  program\n\n  2  1  0  0  0  0  0  0  0  0999 V2000\n 0.0 0.0 0.0 H 0\n 0.0 0.0 0.74 H 0\n  1  2  1\nM  END\n"
)
SHELLS = [[0, [3.4, 0.15], [0.6, 0.53]], [0, [0.17, 1.0]]]
NWCHEM = "H S\n 3.4 0.15\n 0.6D0 0.53\nH S\n 0.17 1.0\n"
HELIUM = "He SP\n 2.0 0.4 0.3\n 0.5 0.7 0.8\n"
CP2K = "H SZV-GTH\n 1\n 1 0 0 2 1\n 3.4 0.15\n 0.6 0.53\n"
SODIUM = "Na S\n 0.5 -0.3\n 0.05 1.0\nNa S\n 0.02 1.0\n"
SODIUM_ECP = "Na nelec 10\nNa ul\n1 2.0 -1.0\nNa S\n0 2.1 6.0\n2 0.6 3.5\n"
GTH = "H GTH-PADE-q1 GTH-PADE\n 1\n 0.2 2 -4.18 0.725\n 0\n"


@pytest.fixture(autouse=True)
def in_a_folder_with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {"h2.xyz": XYZ, "my h2.sdf": MOLFILE, "h2.zmat": "H\nH 1 0.74\n", "raw": H2, "my.nw": NWCHEM, "gth.pp": GTH}
    for name, text in files.items():
        Path(name).write_text(text)


def assert_as_pyscf(system, atoms, basis, **options):
    """The same number of orbitals and of electrons, and the same CASCI energy in the same number of them."""
    field = scf.RHF(gto.M(atom=atoms, basis=basis, verbose=0, **options)).run(conv_tol=1e-12)
    assert data_of(system).origin.mol.nao == field.mol.nao
    expected = mcscf.CASCI(field, system.orbitals, system.electrons).kernel()[0]
    assert rc.ground_state(system).energy == pytest.approx(expected, abs=2e-7)


# One list for each kind of input. The first of each runs by default.
ACCEPTED = [
    *([(atoms, "sto-3g", {})] for atoms in ("h2.xyz", "my h2.sdf")),
    [(atoms, "sto-3g", {}) for atoms in ("h2.zmat", "1\n1 1 0.74")],
    [(atoms, "sto-3g", {}) for atoms in ("h@1 0 0 0;1H 0,0,1", "raw")],
    [
        (["# two atoms", "H 0 0 0", (np.int64(1), np.array([0, 0, 0.74]))], "sto-3g", {}),
        ([("H", 0, 0, 0), ["H", ("0", "0", "0.74")]], "sto-3g", {}),
    ],
    [(H2, "sto-3g", {"unit": unit}) for unit in ("B", "AU", "A", 0.5)],
    [
        ("H1 0 0 0; H2 0 0 .74", {"H1": "6-31g", "default": "sto-3g", "Fe": "cc-pvdz"}, {}),
        ("H1 0 0 0; H2 0 0 .74", {"H1": "6-31g", "H2": "sto-3g"}, {}),
        ("H1 0 0 0; H^2 0 0 .74", {"h": "6-31g", "H^2": "sto-3g"}, {}),
    ],
    [
        (f"ghost-H1 0 0 2; ghost-H2 0 0 -1.26; {H2}", {"H": "sto-3g", "ghost-H1": "6-31g"}, {}),
        ("He 0 0 0; ghost-He 0 0 1.5", {"He": "sto-3g", "ghost-He": "6-31g"}, {}),
        ("He 0 0 0; X_H1 0 0 1.5; GhostHe 0 1 0", {2: "6-31g", "H": "sto-3g"}, {}),
    ],
    [
        (f"{H2}; X 0 0 0.37", {"H": "sto-3g", "X": SHELLS}, {}),
        ("X\nH 1 0.5\nH 1 0.5 2 100", {"H": "6-31g"}, {}),
    ],
    [(H2, basis, {}) for basis in ("unc-sto-3g", "uncsto3g")],
    [(H2, basis, {}) for basis in ("my.nw@1s", "my.nw", "cc-pvtz@2s", NWCHEM)],
    [(H2, CP2K, {})],
    [(H2, basis, {}) for basis in (["sto-3g", [[1, (0.8, 1.0)]]], SHELLS, [[0, 0, np.array([0.4, 1.0])]])],
    [("He 0 0 0", [[0, [1.0, 1.0]], [2, [1.5, 1.0]]], {"cart": True})],
    [("Ne 0 0 0", "sto-3g", {"nucmod": nucmod}) for nucmod in ({1: "gaussian"}, "G", {"Ne": 1}, {"Ne": 0})],
    [(H2, "gth-dzv", {key: name}) for key in ("ecp", "pseudo") for name in ("gth-pade", "GTH-BLYP-q1")],
    [(H2, "gth-szv", {"pseudo": "gth.pp"})],
    [
        ("Na 0 0 0; H 0 0 2", {"Na": SODIUM, "H": "sto-3g"}, {"ecp": {"Na": SODIUM_ECP}}),
        ("Na 0 0 0; H 0 0 2", {"Na": SODIUM, "H": "sto-3g"}, {"ecp": {"Na": gto.basis.parse_ecp(SODIUM_ECP)}}),
        ("Na 0 0 0; H 0 0 2; ghost-Na 0 0 5", "lanl2dz@2s", {"ecp": "lanl2dz"}),
    ],
]


@pytest.mark.parametrize(
    ("atoms", "basis", "options"),
    [
        pytest.param(*case, marks=[pytest.mark.slow] if place else [])
        for kind in ACCEPTED
        for place, case in enumerate(kind)
    ],
)
def test_what_pyscf_accepts_means_the_same(atoms, basis, options):
    system = rc.molecule(atoms, basis, **options)
    if basis == "gth-dzv" and "ecp" in options:  # PySCF moves it over only if there is a pseudo already
        options = {"pseudo": options["ecp"]}
    assert_as_pyscf(system, atoms, basis, **options)


@pytest.mark.parametrize(
    "content",
    [
        XYZ,
        "\n  2\n\n  h\t0 0 0  0.1 0.2\n  1 0 0 7.4D-1 0.1 0.2\n\n",
        "2\nH 0 0 0\nH 0 0 \N{MINUS SIGN}0.74",
        '2\nLattice="9 0 0 0 9 0 0 0 9" Properties=species:S:1:pos:R:3:q:R:1 pbc="F F F"\nH 0 0 0 1\nH 0 0 74.*^-2 0',
        MOLFILE,
    ],
)
def test_a_geometry_is_read_as_people_save_it(content):
    Path("a.xyz").write_bytes(content.replace("\n", "\r\n").encode("utf-16"))
    Path("b").write_bytes(gzip.compress(content.encode("utf-8-sig")))
    for atoms in (content, "a.xyz", Path("b")):
        assert data_of(rc.molecule(atoms, SHELLS, orbitals="lowdin")).expansion.constant == pytest.approx(
            0.529177 / 0.74
        )


def test_a_basis_file_gives_each_element_its_own_shells_and_potential():
    Path("all").write_text(
        f'BASIS "ao basis" PRINT\n{NWCHEM}{HELIUM}{SODIUM}END\nBASIS "cd"\nH S\n1 1\nEND\nECP\n{SODIUM_ECP}END'
    )
    atoms = "He 0 0 0; H 0 0 1"
    assert_as_pyscf(rc.molecule(atoms, Path("all"), charge=1), atoms, {"H": NWCHEM, "He": HELIUM}, charge=1)
    atoms = "Na 0 0 0; H 0 0 2"
    with pytest.warns(UserWarning, match="used for Na, in place of 10 electrons"):
        assert_as_pyscf(rc.molecule(atoms, "all"), atoms, {"H": NWCHEM, "Na": SODIUM}, ecp={"Na": SODIUM_ECP})


@pytest.mark.parametrize(
    ("element", "basis", "ecp"),
    [
        ("Be", "sbkjc", "sbkjc"),
        ("Be", "unc-stuttgart", "stuttgart"),
        ("He", "ccecp-cc-pvdz", "ccecp"),
        ("Mg", "bfd-vdz@2s1p", "bfd"),
        ("Sr", "def2-mtzvp", "def2-svp"),
        ("Zn", "aug-cc-pvdz-pp@4s3p2d", "cc-pvdz-pp"),
    ],
)
def test_a_valence_basis_brings_its_core_potential(element, basis, ecp):
    with pytest.warns(UserWarning, match="made for a core potential"):
        system = rc.molecule(element, basis, active_electrons=2, active_orbitals=1)
    assert_as_pyscf(system, element, basis, ecp=ecp)


def test_labels_that_change_nothing_keep_the_symmetry():
    assert data_of(rc.molecule("H1 0 0 0; H2 0 0 1", "sto-3g")).origin.mol.groupname == "Dooh"


@pytest.mark.parametrize(
    ("atoms", "basis", "options", "message"),
    [
        (XYZ + XYZ, "sto-3g", {}, "further geometries"),
        (XYZ.replace("long", "Bohr"), "sto-3g", {}, "mentions bohr"),
        (XYZ.replace("long", 'Lattice="2 0 0 0 2 0 0 0 2"'), "sto-3g", {}, "periodic Lattice"),
        ("H1 0 0 0; H 0 0 1", {"H": "6-31g", "default": "sto-3g"}, {}, "H1 takes the default of basis"),
        (H2, {"H": "sto-3g", "H1": "6-31g"}, {}, "no atom is labelled H1"),
        ("He", {"He": NWCHEM}, {}, "basis for H, and is used for He"),
        (H2, "sto-3g", {"ecp": "cc-pvdz"}, "to none of the atoms"),
        ("Be", [[0, [0.3, 1.0]], [0, [0.1, 1.0]]], {}, "is ecp missing"),
    ],
)
def test_what_may_be_a_slip_is_named(atoms, basis, options, message):
    with pytest.warns(UserWarning, match=message):
        rc.molecule(atoms, basis, **options)


@pytest.mark.parametrize(
    ("atoms", "basis", "options", "message"),
    [
        ("gone.xyz", "sto-3g", {}, "cannot read gone.xyz"),
        (XYZ.replace("2", "3", 1) + "H 1 0 x", "sto-3g", {}, "atom 3 of 3"),
        (XYZ + "H 1 0 0", "sto-3g", {}, "counts 2 atoms, but 3 follow"),
        ("2\n\nH 1.0 0 0 0\nH 1.0 0 0 1", "sto-3g", {}, "nuclear charges"),
        ("2\nProperties=species:S:1:q:R:1:pos:R:3\nH 0 0 0 0\nH 0 0 0 1", "sto-3g", {}, "species and pos"),
        (f"0 1\n{H2}", "sto-3g", {}, "charge and multiplicity"),
        ("H 0 0 0 # first; H 0 0 1", "sto-3g", {}, "two ways"),
        ("He 0 0 0; @He 0 0 1", "sto-3g", {}, "ghost atom in some programs"),
        ("Li+ 0 0 0", "sto-3g", {}, "looks like an ion"),
        (gto.Mole(), "sto-3g", {}, "use from_mean_field"),
        (H2, "sto-3g", {"unit": "nm"}, "unknown unit"),
        (H2, "sto-3g", {"nucmod": "point"}, "unknown nucmod"),
        (H2, "sto-3g", {"cart": "false"}, "true or false"),
        (H2, "gone.nw", {}, "no file 'gone.nw'"),
        ("He", "my.nw", {}, "my.nw has no basis for He"),
        (H2, {"He": "sto-3g"}, {}, "no entry for H"),
        (H2, "sto-3g@2s", {}, "more s functions"),
        (H2, "H 0\nS 1 1.00\n 0.5 1.0\n****", {}, "line 1: .* NWChem's or CP2K's"),
        (H2, [[0, [-1.0, 1.0]]], {}, "positive exponents"),
        (H2, "gth-szv", {}, "needs a core potential for H"),
        ("Cu", "cc-pvdz-pp-nr", {}, "needs a core potential for Cu"),
        ("Na", "lanl2dz", {"ecp": "lanl2dzz"}, "did you mean 'lanl2dz'"),
        ("Na", "lanl2dz", {"ecp": "lanl2dz", "pseudo": "gth-pade"}, "both ecp and pseudo"),
        ("Na", "lanl2dz", {"ecp": [10, "terms"]}, "not in PySCF's form"),
    ],
)
def test_what_cannot_be_meant_is_refused_by_name(atoms, basis, options, message):
    with pytest.raises(rc.InputError, match=message):
        rc.molecule(atoms, basis, **options)


CODE = "__import__('os').mkdir('ran')"


@pytest.mark.parametrize("is_file", [False, True])
@pytest.mark.parametrize(
    ("key", "text"),
    [
        ("atoms", f"1\n\nNa 0 0 {CODE}"),
        ("atoms", f"Na\nH 1 {CODE}"),
        ("basis", f"Na S\n 1.0 {CODE}"),
        ("basis", f"Na SZV-GTH\n1\n1 0 0 1 1\n 1.0 {CODE}"),
        ("ecp", f"ECP\nNa nelec 10\nNa ul\n2 1.0 {CODE}\nEND"),
        ("pseudo", f"Na nelec 10\nNa ul\n2 1.0 {CODE}"),
    ],
)
def test_no_text_runs_as_code(key, text, is_file):
    Path("text").write_text(text)
    with pytest.raises(rc.InputError):
        rc.molecule(**{"atoms": "Na", "basis": "sto-3g", key: "text" if is_file else text})
    assert not Path("ran").exists()


def test_a_file_does_not_hide_a_basis_of_the_library():
    Path("sto-3g").write_text(f"H S\n 1.0 {CODE}")
    with pytest.warns(UserWarning, match="write ./sto-3g"):
        system = rc.molecule(H2, "sto-3g")
    assert_as_pyscf(system, H2, "sto3g")
    assert not Path("ran").exists()


def test_a_problem_names_files_relative_to_itself(tmp_path, monkeypatch):
    Path("bond.xyz").write_text(XYZ.replace("0 0.74", "0 {r}"))
    Path("own").write_text(NWCHEM)
    Path("h2.toml").write_text(
        '[system]\nkind = "molecule"\natoms = "h2.xyz"\nbasis = {H = "unc-own"}\npseudo = "gth.pp"'
    )
    monkeypatch.chdir(tmp_path.parent)
    problem = rc.load_problem(tmp_path / "h2.toml")
    basis = gto.uncontract(SHELLS)
    assert_as_pyscf(problem.system, H2, basis, pseudo=GTH)
    assert_as_pyscf(problem.with_values(atoms="bond.xyz", r=1).system, "H 0 0 0; H 0 0 1", basis, pseudo=GTH)
