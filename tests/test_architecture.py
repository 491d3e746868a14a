import ast
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
ROWS = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
LEVELS = {name: level for level, row in enumerate(ROWS) for name in re.findall(r"`(\w+)`", row)}
MODULES = [path for path in sorted((ROOT / "rdmcvx").rglob("*.py")) if not path.match("rdmcvx/__*.py")]


def imported_packages(node):
    """Our packages that a module imports when it runs. Imports for type annotations do not count."""
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return set()
    names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
    if isinstance(node, ast.ImportFrom):
        names = [f"{node.module}.{name}" for name in names]
    own = {name.split(".")[1] for name in names if name.startswith("rdmcvx.")}
    return own.union(*map(imported_packages, ast.iter_child_nodes(node)))


def test_imports_follow_the_architecture_page():
    wrong = []
    for path in MODULES:
        package = path.relative_to(ROOT / "rdmcvx").parts[0].removesuffix(".py")
        for other in imported_packages(ast.parse(path.read_text())) - {package}:
            mixes_physics_and_solvers = (
                package
                in (
                    "algebra",
                    "symmetry",
                    "systems",
                    "exact",
                )
                and other == "sdp"
            )
            if LEVELS[other] >= LEVELS[package] or mixes_physics_and_solvers:
                wrong.append(f"{path.relative_to(ROOT)} imports {other}")
    assert MODULES
    assert wrong == []


def test_solving_a_ring_imports_nothing_heavy():
    code = "import sys; from rdmcvx.cli import main; main(['solve', 'problems/ring.toml']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "optimal" in loaded
    assert {"cvxpy", "sympy", "pyscf", "matplotlib", "h5py", "distributed"} & set(loaded.split()) == set()
