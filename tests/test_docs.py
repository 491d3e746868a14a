import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

import rdmcvx as rc
from rdmcvx.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
NOTEBOOKS = sorted(ROOT.glob("docs/gallery/*.md"))
WITH_EXAMPLES = [page for page in PAGES if BLOCK.search(page.read_text())]
WITH_EXAMPLES += [pytest.param(notebook, marks=pytest.mark.slow) for notebook in NOTEBOOKS]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_examples_run(page, tmp_path, monkeypatch):
    """Python blocks share a namespace, TOML blocks are problems, and the rdmcvx commands of sh blocks succeed."""
    shutil.copytree(ROOT / "problems", tmp_path / "problems")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "toml":
            Path("problem.toml").write_text(code)
            assert rc.load_problem("problem.toml").model.program.variables
        else:
            for command in re.findall(r"(?:^|&& )rdmcvx ([^&\n]*)", code, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0, command


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text() + (ROOT / "docs/observables.md").read_text()
    assert [name for name in [*rc.__all__, *rc.properties.__all__] if not re.search(rf"`{name}\b", text)] == []


def test_the_citation_has_the_version_of_the_package():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
