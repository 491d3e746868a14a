"""The site: `sphinx-build -W docs build/site`. The pages stay plain Markdown, and docs/site/ adds the rest."""

import sys
import tomllib
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS / "site"), str(DOCS.parent)]

project = "rdmcvx"
release = tomllib.loads((DOCS.parent / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "mathml", "navigation", "reference"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
# In these pages <n> is an expectation value, and no tag.
myst_disable_syntax = ["html_inline"]
# Dashes only: the prime of T2' is no quotation mark.
smartquotes_action = "D"
highlight_language = "none"

# A name in backquotes links to its entry, if it has one.
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_member_order = "bysource"
# The annotations name private types. The docstrings say in words what an argument takes.
autodoc_typehints = "none"
napoleon_numpy_docstring = False
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_math_renderer = "mathml"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_show_copyright = False
