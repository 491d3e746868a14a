"""The independent model against values from a third implementation. Its slow cases are tested through their record."""

import csv
import subprocess
import sys
import tomllib

import pytest

from validation.independent import model, systems
from validation.outcomes import ROOT

REFERENCE = ROOT / "tests/reference"
OPTIMA = {line["case"]: line for line in csv.DictReader((REFERENCE / "energies.tsv").open(), delimiter="\t")}
CASES = [
    *(f"ring6-{case}" for case in ("n2-p", "n6-pq", "n6-pqg", "n5-free", "n5-ensemble", "n5-highest", "n5-t1t2")),
    "ring10-n10-pqg",
]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_except("ring6-n2-p", "ring6-n6-pq", "ring6-n5-ensemble")
def test_reference_rings(case):
    problem = tomllib.loads((REFERENCE / f"{case}.toml").read_text())
    ring = systems.ring(*problem["system"]["shape"], problem["system"]["electrons"], problem["system"]["U"])
    conditions = ",".join(problem["model"].pop("conditions"))
    found = model.minimise(ring, conditions, 1e-7, **problem["model"])
    expected = OPTIMA[case]
    assert found["status"] == "optimal"
    assert abs(found["energy"] - float(expected["energy"])) <= float(expected["uncertainty"]) + 1e-7


def test_an_unreached_tolerance_is_not_optimal():
    assert model.minimise(systems.ring(4, 4, 4), "P,Q,G", 1e-30, spin=0)["status"] == "inaccurate"


def test_it_imports_nothing_of_rdmcvx():
    code = (
        "import sys; from validation import independent; independent.ring(4, 2, 4, 'P', 0, 1e-4); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "validation.independent.solver" in loaded
    assert "rdmcvx" not in loaded.split()
