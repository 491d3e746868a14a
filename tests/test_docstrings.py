"""The public interface is documented in the Google style, and every example in a docstring runs."""

import ast
import doctest
import importlib
import inspect
import itertools
import re
from functools import cached_property
from pathlib import Path

import pytest

import rdmcvx as rc

ROOT = Path(__file__).parents[1]
REFERENCE = (ROOT / "docs/api.md").read_text()
SOURCES = {path: path.read_text() for path in sorted((ROOT / "rdmcvx").rglob("*.py"))}

PUBLIC = {name: getattr(rc, name) for name in rc.__all__}
PUBLIC |= {f"properties.{name}": getattr(rc.properties, name) for name in rc.properties.__all__}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
# Users get these from the library, and never call their constructors.
ONLY_RETURNED = ("Condition", "ExactState", "InputError", "Operator", "Problem", "Result", "SavedResult")


def members(owner):
    """The public methods and properties of a class, inherited ones included."""
    ours = [base for base in reversed(owner.__mro__) if base.__module__.startswith("rdmcvx.")]
    found = {name: value for base in ours for name, value in vars(base).items() if not name.startswith("_")}
    return {name: v for name, v in found.items() if inspect.isfunction(v) or isinstance(v, property | cached_property)}


MEMBERS = {f"{name}.{member}": value for name, owner in CLASSES.items() for member, value in members(owner).items()}
DOCUMENTED = {name: value for name, value in PUBLIC.items() if inspect.isroutine(value)} | CLASSES | MEMBERS


def own_docstring(value):
    return inspect.cleandoc(value.__doc__ or "")


def entries(value, title):
    """The names that a section of a docstring explains."""
    section = re.search(rf"^{title}:\n((?: +.*\n?)+)", own_docstring(value), re.MULTILINE)
    return set(re.findall(r"^    \**(\w+)(?: \(.*?\))?: \S", section[1] if section else "", re.MULTILINE))


def shortcomings(name, value):
    if not own_docstring(value):
        return ["a docstring"]
    if not callable(value) or name in ONLY_RETURNED:
        return []
    signature = inspect.signature(value)
    arguments = {word for word in signature.parameters if word != "self" and not word.startswith("_")}
    explained = entries(value, "Args") or (entries(value, "Attributes") if inspect.isclass(value) else set())
    missing = [f"Args: {word}" for word in sorted(arguments - explained)]
    if inspect.isfunction(value):
        missing += [f"no argument {word}" for word in sorted(explained - set(signature.parameters))]
        if signature.return_annotation not in (None, "None") and "\nReturns:\n" not in own_docstring(value):
            missing.append("Returns")
    return missing


def test_the_check_finds_what_a_docstring_lacks():
    def careless(first, second) -> int:
        """A summary.

        Args:
            first: Explained.
            third: Gone.
        """

    assert shortcomings("careless", careless) == ["Args: second", "no argument third", "Returns"]


def test_every_public_function_class_and_member_explains_its_arguments_and_result():
    found = {name: shortcomings(name, value) for name, value in DOCUMENTED.items()}
    assert {name: missing for name, missing in found.items() if missing} == {}


@pytest.mark.parametrize(("name", "listed"), re.findall(r"^\| `([A-Z]\w+)[(`].*?\| (.*) \|$", REFERENCE, re.MULTILINE))
def test_every_member_in_the_reference_is_explained(name, listed):
    explained = set(members(CLASSES[name]))
    for base in CLASSES[name].__mro__:
        explained |= entries(base, "Attributes") | entries(base, "Args")
    assert set(re.findall(r"`(\w+)`", listed)) - explained == set()


def test_every_public_constant_is_followed_by_a_docstring():
    constants = {name for name, value in PUBLIC.items() if name not in DOCUMENTED and not inspect.ismodule(value)}
    explained = set()
    for source in SOURCES.values():
        for statement, following in itertools.pairwise(ast.parse(source).body):
            if isinstance(following, ast.Expr) and isinstance(following.value, ast.Constant):
                names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
                explained |= {node.id for node in names if isinstance(node.ctx, ast.Store)}
    assert "P" in constants
    assert constants - explained == set()


WITH_EXAMPLES = [path.relative_to(ROOT).with_suffix("") for path, source in SOURCES.items() if ">>> " in source]


@pytest.mark.parametrize("module", [".".join(path.parts).removesuffix(".__init__") for path in WITH_EXAMPLES])
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(importlib.import_module(module), verbose=False)
    assert attempted
    assert not failed
