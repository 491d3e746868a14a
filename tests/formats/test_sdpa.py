import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import rdmcvx as rc

REFERENCE = -3.87809991  # tests/reference/ring6-n6-pqg
SMALL = (Path(__file__).parent / "small.dat-s").read_text()
PRECISE = "".join(f"{value} -\n" for value in [100, 1e-8, 100, 2, -1e5, 1e5, 0.1, 0.2, 0.9, 1e-8, *["%+.15e"] * 4])


@pytest.fixture(scope="module")
def model():
    return rc.Model(rc.hubbard(6, electrons=6, U=4), spin=0)


@pytest.mark.parametrize("name", ["csdp", "sdpa"])
def test_a_foreign_solver_returns_our_energy(tmp_path, model, name):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    rc.write_sdpa(model, tmp_path / "ring.dat-s")
    (tmp_path / "param.sdpa").write_text(PRECISE)
    arguments = ["ring.dat-s", "out"] if name == "csdp" else ["-ds", "ring.dat-s", "-o", "out", "-p", "param.sdpa"]
    log = subprocess.run([name, *arguments], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    printed = re.search(r"(?:Primal objective value:|objValPrimal =) *(\S+)", log)[1]
    assert float(printed) == pytest.approx(REFERENCE, abs=1e-6)
    result = rc.read_sdpa_solution(model, tmp_path / "out", tol=1e-5)
    assert (result.status, result.solver, result.energy) == ("optimal", name, pytest.approx(REFERENCE, abs=1e-6))
    assert np.trace(result.rdm1()) == pytest.approx(6)
    with pytest.raises(rc.InputError, match="not a solution of this model"):
        rc.read_sdpa_solution(rc.Model(rc.hubbard(4, electrons=4, U=4)), tmp_path / "out")


def test_our_solvers_read_the_format(tmp_path, model):
    rc.write_sdpa(model, tmp_path / "ring.dat-s.gz")
    assert rc.solve_program(rc.read_sdpa(tmp_path / "ring.dat-s.gz")).energy == pytest.approx(REFERENCE, abs=1.1e-6)
    (tmp_path / "small").write_text(SMALL)
    solution = rc.solve_program(rc.read_sdpa(tmp_path / "small"))
    assert (solution.status, solution.energy) == ("optimal", pytest.approx(2.5, abs=1e-6))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("3 1 1 1 1", "out of range"),
        ("1 2 1 2 1", "out of range"),
        ("1 1 1 1", "expected"),
        ("1 1 1 1 nan", "finite"),
        ("0 1 2 1 3", "given before"),
    ],
)
def test_a_broken_line_is_named(tmp_path, line, message):
    (tmp_path / "small").write_text(SMALL + line)
    with pytest.raises(rc.InputError, match=f"line 11: .*{message}"):
        rc.read_sdpa(tmp_path / "small")
