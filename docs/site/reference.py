"""Writes docs/generated/: the docstrings of the public names, and the files of problems/. Links the pages to them."""

import importlib
import inspect
import re
import sys
import textwrap
from pathlib import Path

from docutils import nodes
from navigation import toctree
from sphinx import addnodes
from sphinx.pycode import ModuleAnalyzer

import rdmcvx as rc

# The pages of the reference. A public name goes on the first whose packages have it.
SUBJECTS = {
    "Operators and conditions": ["algebra", "conditions"],
    "Systems": ["systems", "symmetry", "exact"],
    "Models and results": ["model", "errors"],
    "Analysis": ["analysis"],
    "Files and proofs": ["formats", "proofs"],
    "Solvers and scans": ["sdp", "studies", "pyscf"],
}
# Users get these from the library, and never call their constructors.
ONLY_RETURNED = (rc.Condition, rc.ExactState, rc.Operator, rc.Problem, rc.Result, rc.SavedResult)
# Elsewhere, a word such as `scan` or `G` may be a command or the name of a condition.
PAGES_THAT_LIST_NAMES = ("api", "observables")
PROBLEMS = Path(rc.__file__).parents[1] / "problems"


def heading(title: str, rule: str = "=") -> str:
    return f"{title}\n{rule * len(title)}\n"


def with_equations(text: str) -> str:
    """From the $ and $$ of a docstring to reStructuredText."""

    def displayed(match: re.Match) -> str:
        indent, equation = match.groups()
        return f"\n{indent}.. math:: {' '.join(equation.split())}\n"

    text = re.sub(r"^( *)\$\$(.+?)\$\$", displayed, text, flags=re.MULTILINE | re.DOTALL)
    return re.sub(r"\$([^$]+)\$", r"\\ :math:`\1`\\ ", text)


def docstring_of_constant(name: str) -> str:
    """Python does not keep the string below an assignment, so it is read from the source."""
    for module in sorted(module for module in sys.modules if module.startswith("rdmcvx.")):
        if name in vars(sys.modules[module]):
            lines = ModuleAnalyzer.for_module(module).find_attr_docs().get(("", name))
            if lines:
                return "\n".join(lines)
    raise LookupError(f"{name} has no docstring")


def entry(module, name: str) -> str:
    value = getattr(module, name)
    if value is rc.InputError:
        return f".. autoexception:: {name}\n"
    if inspect.isclass(value):
        return f".. autoclass:: {name}\n   :members:\n   :inherited-members:\n"
    if inspect.isroutine(value):
        return f".. autofunction:: {name}\n"
    return f".. py:data:: {name}\n\n{textwrap.indent(with_equations(docstring_of_constant(name)), '   ')}\n"


def page_of_names(title: str, module, names: list[str]) -> str:
    entries = [entry(module, name) for name in sorted(names, key=str.lower)]
    reached_as = f"These names are reached as `{module.__name__}.NAME`.\n"
    return "\n".join([heading(title), f".. currentmodule:: {module.__name__}\n", reached_as, *entries])


def page_of_problems() -> str:
    parts = [
        heading("Example problems"),
        "The files of the folder `problems`, which the examples in this manual use.\n",
    ]
    for path in sorted([*PROBLEMS.glob("*.toml"), *PROBLEMS.glob("*.py")]):
        language = "toml" if path.suffix == ".toml" else "python"
        parts += [f".. _problems/{path.name}:\n", heading(path.name, "-")]
        parts.append(f".. literalinclude:: ../../problems/{path.name}\n   :language: {language}\n")
    return "\n".join(parts)


def generated_pages() -> dict[str, str]:
    """The text of each page, by its title."""
    pages = {}
    left = set(rc.__all__) - {"properties"}
    for title, packages in SUBJECTS.items():
        modules = [importlib.import_module(f"rdmcvx.{package}") for package in packages]
        names = [name for name in left if any(vars(module).get(name) is getattr(rc, name) for module in modules)]
        left -= set(names)
        pages[title] = page_of_names(title, rc, names)
    if left:
        raise LookupError(f"SUBJECTS has no package for {sorted(left)}")
    pages["Properties"] = page_of_names("Properties", rc.properties, rc.properties.__all__)
    return pages


def file_name(title: str) -> str:
    return title.lower().replace(" ", "-")


def write_pages(app) -> None:
    folder = Path(app.srcdir, "generated")
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for title, text in (generated_pages() | {"problems": page_of_problems()}).items():
        (folder / f"{file_name(title)}.rst").write_text(text, encoding="utf-8")


def add_to_sidebar(app, page: str, source: list[str]) -> None:
    if page == "api":
        source[0] += toctree([f"generated/{file_name(title)}" for title in [*SUBJECTS, "Properties"]])
    elif page == "formats":
        source[0] += toctree(["generated/problems"])


def mark_results_as_untyped(app, what, name, value, options, lines: list[str]) -> None:
    """Napoleon would take whatever precedes a colon in the first line of a result or a property for its type."""
    if lines and what in ("property", "attribute"):
        lines[0] = ": " + lines[0]
    for number, line in enumerate(lines):
        if line == "Returns:":
            lines[number + 1] = "    : " + lines[number + 1].strip()


def typeset_docstring(app, what, name, value, options, lines: list[str]) -> None:
    lines[:] = with_equations("\n".join(lines)).split("\n")


def public_signature(app, what, name, value, options, signature, returned) -> tuple[str, None] | None:
    """Leaves out constructors and arguments that are not for users."""
    if what != "class":
        return None
    if value in ONLY_RETURNED:
        return "", None
    parameters = inspect.signature(value).parameters.values()
    public = [one.replace(annotation=one.empty) for one in parameters if not one.name.startswith("_")]
    return str(inspect.Signature(public)), None


def link_for(text: str, page: str) -> dict[str, str] | None:
    """The attributes of the cross-reference for a piece of code, if it names something."""
    if text.startswith("problems/") and (PROBLEMS.parent / text).is_file():
        return {"refdomain": "std", "reftype": "ref", "reftarget": text, "refwarn": True}
    name = text.partition("(")[0]
    for module in (rc, rc.properties) if page in PAGES_THAT_LIST_NAMES else ():
        if name in module.__all__ and name != "properties":
            return {"refdomain": "py", "reftype": "obj", "reftarget": f"{module.__name__}.{name}", "refwarn": True}
    return None


def link_names(app, tree: nodes.document) -> None:
    page = app.env.docname
    for code in list(tree.findall(nodes.literal)):
        attributes = link_for(code.astext(), page)
        if attributes and not isinstance(code.parent, nodes.reference | nodes.inline | addnodes.pending_xref):
            code.replace_self(addnodes.pending_xref("", code.deepcopy(), refdoc=page, refexplicit=True, **attributes))


def setup(app) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_to_sidebar)
    # Napoleon runs between these two, at the default priority of 500.
    app.connect("autodoc-process-docstring", mark_results_as_untyped, priority=400)
    app.connect("autodoc-process-docstring", typeset_docstring, priority=600)
    app.connect("autodoc-process-signature", public_signature)
    app.connect("doctree-read", link_names)
