import inspect
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdmcvx as rc
from rdmcvx.formats import problem_data
from rdmcvx.formats.problem_schema import SYSTEM_KINDS
from rdmcvx.systems import data_of

RING = (
    '[system]\nkind = "hubbard"\nshape = [4]\nelectrons = 3\nU = 4\n\n[model]\nspin = "1/2"\n\n[solver]\ntol = 1e-4\n'
)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "problem.toml"

    def load(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return rc.load_problem(path)

    return load


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(load, encoding):
    model = load(("# Hückel\n" + RING).replace("\n", "\r\n"), encoding).model
    assert (model.spin, model.system.electrons, [c.name for c in model.conditions]) == (0.5, 3, ["P", "Q", "G"])


def test_a_file_name_in_another_code_page_is_refused(load):
    text = RING + 'checkpoint = "Hückel.h5"\n'
    assert problem_data(load(text)).solver_options()["checkpoint"].name == "Hückel.h5"
    with pytest.raises(rc.InputError, match="checkpoint has letters .* UTF-8"):
        load(text, "cp1252")


def test_paths_are_relative_to_the_problem(tmp_path, monkeypatch):
    (tmp_path / "inner").mkdir()
    rc.write_fcidump(rc.hubbard(3, electrons=3, U=2), tmp_path / "inner" / "ring")
    (tmp_path / "inner" / "p.toml").write_text('[system]\nkind = "fcidump"\npath = "ring"\n')
    monkeypatch.chdir(tmp_path)
    assert rc.load_problem("inner/p.toml").model.spin == rc.load_problem("inner/ring").model.spin == 0.5


@pytest.mark.parametrize("name", SYSTEM_KINDS)
def test_the_schema_agrees_with_the_builder_and_the_docs(name):
    kind = SYSTEM_KINDS[name]
    parameters = inspect.signature(kind.builder).parameters
    assert kind.required == tuple(key for key in parameters if parameters[key].default is inspect.Parameter.empty)
    assert {*kind.required, *kind.optional} == parameters.keys() - {"spin", "symmetries"}
    assert kind.takes_spin == ("spin" in parameters)
    page = (Path(__file__).parents[2] / "docs/formats.md").read_text()
    row = re.search(rf"^\| `{name}` \|(.*)", page, re.MULTILINE)[1]
    assert set(re.findall(r"`(\w+)`", row)) == set(kind.keys) - {
        "spin_orbital_generators",
        "kind",
        "symmetry_generators",
        "u1_generators",
        "su2_generators",
    }


def test_a_distance_fills_its_placeholders(load):
    problem = load(
        '[system]\nkind = "molecule"\natoms = "H 0 0 {-r}; H 0 0 {0.5r}"\nr = 1\nbasis = "sto-3g"\nunit = "bohr"'
    )
    assert data_of(problem.with_values(r=2).system).expansion.constant == pytest.approx(1 / 3)
    with pytest.raises(rc.InputError, match="r must be a finite real number"):
        problem.with_values(r="2").solve()


def test_a_geometry_never_runs_as_code(load, tmp_path):
    code = f"__import__('os').mkdir('{tmp_path}/ran')"
    for key, other in (("atoms", 'basis = "sto-3g"'), ("basis", 'atoms = "He 0 0 0"')):
        with pytest.raises(rc.InputError):
            load(f'[system]\nkind = "molecule"\n{other}\n{key} = "He 0 0 {code}"').solve()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("electrons", "electron", "did you mean 'electrons'"),
        ("[model]", "[modle]", "did you mean 'model'"),
        ("[model]", "", r"belongs in \[model\]"),
        ('"hubbard"', '"hubard"', "did you mean 'hubbard'"),
        ("U = 4", "", "needs U"),
        ("U = 4", 'U = "4"', "U must be a finite real number"),
        ("U = 4", "U = 4,5", "line 5"),
        ("tol = 1e-4", 'name = "sc"', "did you mean 'scs'"),
        ("1e-4", "-1", "tol must be positive"),
        ("[system]", "format_version = 2\n[system]", "reads version 1"),
        ("[system]", 'format_version = "1"\n[system]', "a number without quotes"),
        ("U = 4", "U =\N{NO-BREAK SPACE}4", r"line 5.*'U =\\xa04'"),
        ("[system]", "```toml\n[system]", "line 1.*'```toml'"),
    ],
)
def test_mistakes_are_named(load, old, new, message):
    with pytest.raises(rc.InputError, match=message):
        load(RING.replace(old, new)).solve()


VALUES = [
    "true",
    "-1",
    "2.5",
    "nan",
    '""',
    '"x"',
    "[]",
    "[[]]",
    '[1, "a"]',
    "{}",
    "{name = 1}",
    "[{name = 'P', a = 1}]",
    "1979-05-27",
]
KEYS = {
    "[system]": ["kind", "shape", "electrons", "U", "t", "boundary", "V", "symmetry_generators"],
    "[model]": ["conditions", "spin", "spin_mode", "angular_momentum", "symmetry"],
    "[solver]": ["name", "tol", "time_limit", "max_iterations", "threads"],
}


@settings(derandomize=True, max_examples=120, deadline=None, database=None)
@given(st.sampled_from([(table, key) for table, keys in KEYS.items() for key in keys]), st.sampled_from(VALUES))
def test_a_value_of_any_type_gives_a_model_or_one_clear_error(load, place, value):
    table, key = place
    text = "\n".join(line for line in RING.splitlines() if not line.startswith(f"{key} ="))
    try:
        model = load(text.replace(table, f"{table}\n{key} = {value}")).model
    except rc.InputError as error:
        assert "\n" not in str(error)
    else:
        assert value in ("-1", "2.5", "[]") and model.system.orbitals == 4
