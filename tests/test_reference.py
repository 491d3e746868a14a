import csv
from functools import cache
from pathlib import Path

import pytest

import rdmcvx as rc

FOLDER = Path(__file__).parent / "reference"
CASES = {
    row["case"]: (float(row["energy"]), float(row["uncertainty"]))
    for row in csv.DictReader((FOLDER / "energies.tsv").read_text().splitlines(), delimiter="\t")
}
SMALL = ["ring6-n6-pqg", "ring6-n5-highest", "ring6-n5-gutzwiller", "ring6-n5-hopping", "h6-sto3g"]


def model_of(case):
    return rc.load_problem(FOLDER / f"{case}.toml").model


small_model_of = cache(model_of)  # compiled once for all solvers


def assert_agrees(case, solver):
    energy, uncertainty = CASES[case]
    result = (small_model_of if case in SMALL else model_of)(case).solve(solver)
    assert result.status == "optimal"
    assert result.energy == pytest.approx(energy, abs=1e-6 + uncertainty, rel=0)
    assert result.lower_bound <= energy + uncertainty


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow_except(
    "ring6-n2-p",
    "ring6-n6-pqg",
    "ring6-n5-highest",
    "ring6-n5-gutzwiller",
    "ring6-n5-hopping",
    "ring6-n5-lifting",
    "h6-sto3g",
    "be-ccpvdz",
)
def test_reference_energy(case):
    assert_agrees(case, "auto")


@pytest.mark.parametrize("solver", ["scs", "clarabel", "boundary-point"])
@pytest.mark.parametrize("case", SMALL)
@pytest.mark.slow_except("ring6-n5-hopping-*")
def test_every_kind_of_solver_reaches_it(case, solver):
    assert_agrees(case, solver)
