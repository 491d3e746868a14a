import pytest

from validation.fuzz_conditions import run_case


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow_except("5")
def test_the_optimum_depends_on_neither_symmetry_nor_scale(seed):
    outcome = run_case(seed)
    assert outcome.faults == [], outcome.description
    assert outcome.undecided == 0
