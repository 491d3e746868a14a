import cvxpy as cp
import numpy as np
import pytest

from rdmcvx.errors import InputError
from rdmcvx.sdp import solve
from rdmcvx.sdp.adapters.external import require_mosek
from rdmcvx.sdp.cvxpy_interface import from_cvxpy, to_cvxpy
from tests.sdp.programs import linear, planted

KNOWN = planted(0)
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def extended(form, extra):
    problem = cp.Problem(form.problem.objective, [*form.problem.constraints, *extra])
    problem.solve(**TIGHT)
    return problem


def test_blocks_are_named_and_hold_the_programs_matrices():
    form, program = to_cvxpy(KNOWN.program), KNOWN.program
    form.y.value = KNOWN.y
    for block, value in zip(program.blocks, program.unpack(program.constant + program.apply(KNOWN.y)), strict=True):
        np.testing.assert_allclose(form.blocks[block.name].value, value, atol=1e-12)
    assert set(form.constraints) == {"equalities", *form.blocks}
    assert form.problem.objective.value == pytest.approx(KNOWN.optimum)


@pytest.mark.parametrize(("options", "status"), [(TIGHT, "optimal"), ({"solver": "SCS", "eps": 1e-2}, "inaccurate")])
def test_reads_back_with_an_honest_status(options, status):
    form = to_cvxpy(KNOWN.program)
    form.problem.solve(**options)
    solution = from_cvxpy(form, form.problem)
    assert form.problem.status == "optimal"
    assert (solution.status, solution.solver) == (status, options["solver"].lower())
    assert -np.inf < solution.lower_bound <= KNOWN.optimum + 1e-10


def with_a_variable(y):
    extra = cp.Variable(2)
    return [extra == y[:2] - KNOWN.y[:2], extra[0] + 2 * extra[1] >= 0.3]


@pytest.mark.parametrize(
    "extra",
    [
        lambda y: [y[0] >= KNOWN.y[0] + 0.3],
        lambda y: [y[0] == KNOWN.y[0] + 0.3],
        lambda y: [cp.reshape(y[:4] - KNOWN.y[:4], (2, 2), order="C") <= np.array([[1, -0.01], [1, 1]])],
        lambda y: [cp.bmat([[y[0] - KNOWN.y[0], 0.3], [0.3, 1.0]]) >> 0],
        lambda y: [cp.square(y[0] - KNOWN.y[0] - 1) <= 0.5],
        lambda y: [cp.SOC(cp.Constant(0.5), y[:2] - KNOWN.y[:2] - np.array([1.0, 0.0]))],
        lambda y: [cp.ExpCone(cp.Constant(-1.0), cp.Constant(1.0), y[0] - KNOWN.y[0])],
        with_a_variable,
    ],
)
def test_a_users_constraint_enters_the_bound(extra):
    form = to_cvxpy(KNOWN.program)
    problem = extended(form, extra(form.y))
    solution = from_cvxpy(form, problem, tol=1e-4)
    assert problem.value > KNOWN.optimum + 1e-3
    assert solution.status == "optimal"
    assert problem.value - 1e-4 <= solution.lower_bound <= problem.value + 1e-8
    assert (solution.y.shape, solution.dual.shape) == (KNOWN.y.shape, KNOWN.dual.shape)


def test_a_dropped_block_leaves_the_bound():
    form = to_cvxpy(KNOWN.program)
    form.problem.solve(**TIGHT)
    kept = [constraint for name, constraint in form.constraints.items() if name != "linear"]
    problem = cp.Problem(form.problem.objective, kept)
    problem.solve(**TIGHT)
    solution = from_cvxpy(form, problem)
    assert solution.status == "optimal"
    assert solution.lower_bound <= problem.value + 1e-8 < KNOWN.optimum


def test_another_objective_is_not_called_optimal():
    form = to_cvxpy(KNOWN.program)
    problem = cp.Problem(cp.Maximize(form.y[0]), form.problem.constraints)
    problem.solve(**TIGHT)
    solution = from_cvxpy(form, problem)
    assert solution.status == "inaccurate"
    assert solution.lower_bound <= KNOWN.optimum < solution.energy


def test_an_infeasible_extension():
    form = to_cvxpy(KNOWN.program)
    assert from_cvxpy(form, extended(form, [form.y[0] >= 1, form.y[0] <= 0])).status == "infeasible"


def test_a_program_without_variables():
    form = to_cvxpy(linear([], [[]], [1.0], offset=3.0))
    form.problem.solve(solver="SCS")
    solution = from_cvxpy(form, form.problem)
    assert (solution.status, solution.energy, solution.y.shape) == ("optimal", 3.0, (0,))


def test_refuses_what_it_cannot_read():
    form = to_cvxpy(KNOWN.program)
    with pytest.raises(InputError, match="has not been solved"):
        from_cvxpy(form, form.problem)
    other = to_cvxpy(KNOWN.program).problem
    other.solve(**TIGHT)
    with pytest.raises(InputError, match="does not contain"):
        from_cvxpy(form, other)


def test_mosek_data_are_built_and_a_missing_licence_is_named():
    pytest.importorskip("mosek")
    data = to_cvxpy(KNOWN.program).problem.get_problem_data("MOSEK")[0]
    assert data["K_dir"]["s"][:3] == [6, 6, 4]
    try:
        require_mosek()
    except InputError:
        with pytest.raises(InputError, match="no valid licence"):
            solve(KNOWN.program, "mosek")
    else:
        assert solve(KNOWN.program, "mosek").energy == pytest.approx(KNOWN.optimum, abs=1e-6)
