"""Constraints that a user adds in CVXPY. Each is another way to write <doubles> >= 0.6 on the ring of four sites."""

import cvxpy as cp
import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.sdp.cvxpy_interface.cone_form import CURVED, Cone, Kind, supporting_planes

DOUBLES = sum(rc.number(i, rc.UP) * rc.number(i, rc.DOWN) for i in range(4))
MODEL = rc.Model(rc.hubbard(4, electrons=4, U=4), spin=0)


def solved(extra, solver="CLARABEL", objective=None, **options):
    base = MODEL.to_cvxpy()
    doubles = base.expectation(DOUBLES)
    problem = cp.Problem(objective or base.objective, base.constraints + extra(doubles))
    problem.solve(solver, **options)
    return problem


@pytest.fixture(scope="module")
def optimum():
    return solved(lambda d: [d >= 0.6]).value


def matrix_variable(d, **attributes):
    m = cp.Variable((2, 2), **attributes)
    return [m[0, 0] == d, m[1, 1] == 0.6, m[0, 1] == 0.6, *([] if "PSD" in attributes else [m >> 0])]


def two_in_a_ball(d):
    z = cp.Variable(2)
    return [cp.norm(z) <= 0.1, d == 0.7 + 0.6 * z[0] + 0.8 * z[1]]


def with_an_idle_variable(d):
    return [d >= 0.6, cp.Variable(nonneg=True) >= d]


SPELLINGS = {
    "nonneg": lambda d: [d == 0.6 + cp.Variable(nonneg=True)],
    "nonpos": lambda d: [d == 0.6 - cp.Variable(nonpos=True)],
    "bounds": lambda d: [d == cp.Variable(bounds=[0.6, 2])],
    "half-open bounds": lambda d: [d == cp.sum(cp.Variable(2, bounds=[np.full(2, 0.3), np.array([np.inf, 1])]))],
    "PSD": lambda d: matrix_variable(d, PSD=True),
    "symmetric": lambda d: matrix_variable(d, symmetric=True),
    "hermitian": lambda d: matrix_variable(d, hermitian=True),
    "matrix": lambda d: [cp.bmat([[d, 0.6, 0], [0.6, 0.6, 0], [0, 0, 1]]) >> 0],
    "pos": lambda d: [cp.pos(0.6 - d) <= 0],
    "abs": lambda d: [cp.abs(d - 0.7) <= 0.1],
    "norm_inf": lambda d: [cp.norm_inf(cp.hstack([d - 0.7, 0 * d])) <= 0.1],
    "norm1 at a kink": lambda d: [cp.norm1(cp.hstack([d - 0.7, d - 0.6])) <= 0.1],
    "lambda_min": lambda d: [cp.lambda_min(cp.bmat([[d, 0.1, 0.1], [0.1, d, 0.1], [0.1, 0.1, d]])) >= 0.5],
    "norm": two_in_a_ball,
    "huber": lambda d: [cp.huber(d - 0.7) <= 0.01],
    "sqrt": lambda d: [cp.sqrt(d) >= 0.6**0.5],
    "log": lambda d: [cp.log(d) >= np.log(0.6)],
    "power cone": lambda d: [cp.PowCone3D(d, cp.Constant(1.0), cp.Constant(0.6**0.3), 0.3)],
    "parameter": lambda d: [d >= cp.Parameter(value=0.6)],
    "idle variable": with_an_idle_variable,
    "idle atom": lambda d: [d >= 0.6, cp.abs(d - cp.Variable()) <= cp.Variable()],
    "idle beside an atom": lambda d: [cp.abs(d - 0.7) <= 0.1, cp.Variable() >= d],
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_bound(name, optimum):
    result = MODEL.from_cvxpy(solved(SPELLINGS[name]), tol=1e-5)
    assert optimum - 1e-5 <= result.lower_bound <= optimum + 1e-7
    assert result.status == "optimal"
    assert result.expectation(DOUBLES) == pytest.approx(0.6, abs=1e-5)


def test_a_rough_solution_still_gives_a_bound(optimum):
    result = MODEL.from_cvxpy(solved(SPELLINGS["nonneg"], "SCS", eps=1e-2))
    assert result.status == "inaccurate"
    assert optimum - 0.3 < result.lower_bound <= optimum


@pytest.mark.parametrize("solver", ["CLARABEL", "SCS"])
@pytest.mark.parametrize(
    "extra", [lambda d: [d == 3 + cp.Variable(nonneg=True)], lambda d: [cp.abs(d) <= 0.1, cp.log(d) >= 0]]
)
@pytest.mark.slow_except("<lambda>0-SCS", "<lambda>1-CLARABEL")
def test_infeasibility_is_proved(extra, solver):
    assert MODEL.from_cvxpy(solved(extra, solver)).status == "infeasible"


def test_a_false_claim_of_infeasibility_is_not_repeated(optimum):
    limit = cp.Parameter(value=3.0)
    problem = solved(lambda d: [d >= limit])
    limit.value = 0.6
    result = MODEL.from_cvxpy(problem)
    assert (problem.status, result.status) == ("infeasible", "inaccurate")
    assert result.lower_bound <= optimum + 1e-7


def test_another_objective_being_unbounded_says_nothing_of_the_energy(optimum):
    t = cp.Variable()
    problem = solved(lambda d: [d >= 0.6, t <= d], objective=cp.Minimize(t))
    result = MODEL.from_cvxpy(problem)
    assert (problem.status, result.status) == ("unbounded", "inaccurate")
    assert result.lower_bound <= optimum + 1e-7


def test_an_energy_that_nothing_limits_is_unbounded():
    base = MODEL.to_cvxpy()
    problem = cp.Problem(base.objective, [base.expectation(DOUBLES) >= 0.6])
    problem.solve("CLARABEL")
    assert MODEL.from_cvxpy(problem).status == "unbounded"


@pytest.mark.parametrize("kind", CURVED)
def test_planes_support_their_cone_whatever_the_multiplier(kind):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, 500))
    boundary = {
        Kind.SECOND_ORDER: [np.hypot(a, b), a, b],
        Kind.EXPONENTIAL: [a, abs(b) + 0.1, (abs(b) + 0.1) * np.exp(a / (abs(b) + 0.1))],
        Kind.POWER: [abs(a), abs(b), np.sign(a) * abs(a) ** 0.3 * abs(b) ** 0.7],
    }[kind]
    for multiplier in [np.zeros(3), *random.normal(size=(40, 3))]:
        planes, _ = supporting_planes(Cone(kind, None, None, exponent=0.3), multiplier)
        assert (planes @ np.array(boundary)).min() > -1e-12


def test_a_bare_solve_works_and_a_named_solver_is_used():
    problem = MODEL.to_cvxpy()
    assert problem.solve() == pytest.approx(MODEL.solve().energy, abs=1e-4)
    for arguments, options in ((("SCS",), {}), ((), {"solver": "SCS"})):
        problem.solve(*arguments, **options)
        assert problem.solver_stats.solver_name == "SCS"
