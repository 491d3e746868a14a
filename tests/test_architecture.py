"""The rules of docs/architecture.md. Every import counts, also one inside a function or under TYPE_CHECKING."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES_SECTION = (ROOT / "docs/architecture.md").read_text().partition("## Packages")[2].partition("\n## ")[0]
ROWS = re.findall(r"^\| (`.*?`) \|", PACKAGES_SECTION, re.MULTILINE)
LEVELS = {name: level for level, row in enumerate(ROWS) for name in re.findall(r"`(\w+)`", row)}
# These lie below `sdp` in the table, but have no use for a solver.
PHYSICS_ONLY = ("algebra", "symmetry", "systems", "exact")
TESTS_OF_THE_WHOLE = ("reference", "release", "validation")


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


TREES = {module_name(path): ast.parse(path.read_text()) for path in sorted((ROOT / "rdmcvx").rglob("*.py"))}


def imported_names(tree):
    """The dotted name of everything that is imported from rdmcvx."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.partition(".")[0] == "rdmcvx"]


def source_of(name):
    """The module that an imported name comes from. A package may export a function under a submodule's name."""
    parent, _, last = name.rpartition(".")
    if name in TREES and not (parent and f"{name}.{last}" in imported_names(TREES[parent])):
        return name
    return parent


def find_circle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


IMPORTS = {module: {source_of(name) for name in imported_names(tree)} for module, tree in TREES.items()}


def test_the_checks_see_hidden_imports_and_circles():
    hidden = "if TYPE_CHECKING:\n    from rdmcvx.model import Model\ndef f():\n    import rdmcvx.cli.run, numpy"
    assert {source_of(name) for name in imported_names(ast.parse(hidden))} == {"rdmcvx.model", "rdmcvx.cli.run"}
    assert "rdmcvx.model.relaxation" in find_circle(IMPORTS | {"rdmcvx.model.relaxation": {"rdmcvx.model.model"}})


def test_the_page_lists_every_package():
    assert {module.split(".")[1] for module in TREES if "." in module} - {"__main__"} == set(LEVELS)


@pytest.mark.parametrize("package", LEVELS)
def test_a_package_imports_only_from_the_rows_above_it(package):
    allowed = {other for other in LEVELS if LEVELS[other] < LEVELS[package]} | {package}
    if package in PHYSICS_ONLY:
        allowed.remove("sdp")
    own = [module for module in TREES if package_of(module) == package]
    assert [(module, other) for module in own for other in IMPORTS[module] if package_of(other) not in allowed] == []


def package_of(module):
    return module.removeprefix("rdmcvx.").partition(".")[0]


def test_no_modules_import_each_other_in_a_circle():
    assert find_circle(IMPORTS) is None


def test_no_module_imports_a_private_name():
    assert [(module, name) for module, tree in TREES.items() for name in imported_names(tree) if "._" in name] == []


def test_the_tests_mirror_the_packages():
    packages = {path.parent.relative_to(ROOT / "rdmcvx") for path in (ROOT / "rdmcvx").rglob("__init__.py")}
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    mirrored = {folder for folder in folders if folder.parts and folder.parts[0] not in TESTS_OF_THE_WHOLE}
    assert mirrored - packages == set()
    untested = {package.parts[0] for package in packages if package.parts} - {folder.parts[0] for folder in mirrored}
    assert untested == set()


def test_solving_a_ring_imports_nothing_heavy_and_leaves_the_collector_on():
    code = "import gc, sys; from rdmcvx.cli import main; main(['solve', 'problems/ring.toml']); print(*sys.modules)"
    code += "; assert gc.isenabled()"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "optimal" in loaded
    assert {"cvxpy", "sympy", "pyscf", "matplotlib", "h5py", "distributed", "rich"} & set(loaded.split()) == set()
