import pytest

import rdmcvx as rc

DIMER = rc.Model(rc.hubbard(2, electrons=2, U=3))


def idle(program, settings):
    return 0 * program.cost, 0 * program.constant


def test_only_the_wrong_solver_is_in_disagreement_and_far_from_the_best_2rdm():
    comparison = rc.compare(DIMER, ["interior-point", idle, "boundary-point"])
    assert [sentence.split(" differ")[0] for sentence in comparison.disagreements] == [
        "interior-point and idle",
        "idle and boundary-point",
    ]
    assert [difference > 0.01 for difference in comparison.differences] == [False, True, False]
    header, first, *_ = repr(comparison).splitlines()
    assert header.split()[:3] == ["solver", "status", "energy"]
    assert float(first.split()[2]) == pytest.approx(-1, abs=1e-6)


@pytest.mark.parametrize(("solvers", "message"), [("scs", "at least two"), (["scs", "sc"], "did you mean 'scs'")])
def test_bad_solvers_are_refused(solvers, message):
    with pytest.raises(rc.InputError, match=message):
        rc.compare(DIMER, solvers)
