"""One suite for every solver."""

import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from rdmcvx.errors import InputError
from rdmcvx.sdp import SOLVERS, Settings, solve
from rdmcvx.sdp.adapters.external import require_mosek
from rdmcvx.sdp.program import Block, Program
from tests.sdp.programs import linear, planted, with_inequalities


def available():
    try:
        require_mosek()
    except InputError:
        return [name for name in SOLVERS if name not in ("auto", "mosek")]
    return [name for name in SOLVERS if name != "auto"]


@pytest.fixture(params=available())
def solver(request):
    return request.param


def assert_solved(solution, optimum, tol=1e-6):
    assert solution.status == "optimal"
    assert abs(solution.energy - optimum) <= tol
    assert optimum - 2 * tol <= solution.lower_bound <= optimum + 1e-11 * (1 + abs(optimum))


@pytest.mark.parametrize("limits", [True, False])
@pytest.mark.slow_except("*-True", "interior-point-False")
def test_finds_the_planted_optimum(solver, limits):
    known = planted(0, limits=limits)
    program, solution = known.program, solve(known.program, solver)
    assert_solved(solution, known.optimum)
    assert (solution.solver, solution.choice) == (solver, "")
    assert solution.energy == pytest.approx(program.cost @ solution.y + program.offset, abs=1e-10)
    np.testing.assert_allclose(program.equalities @ solution.y, program.targets, atol=1e-10)
    balance = program.adjoint(solution.dual) + program.equalities.T @ solution.multipliers
    np.testing.assert_allclose(balance, program.cost, atol=1e-5)
    assert solution.history[-1].iteration == solution.iterations


@pytest.mark.parametrize("factor", [1e-4, 1e4])
@pytest.mark.slow_except("scs-*", "clarabel-*", "interior-point-*", "primal-dual-cg-*")
def test_the_scale_of_the_energy_does_not_matter(solver, factor):
    known = planted(1)
    program = replace(known.program, cost=factor * known.program.cost, offset=factor * known.program.offset)
    assert_solved(solve(program, solver, Settings(tol=1e-6 * factor)), factor * known.optimum, 1e-6 * factor)


def test_lowest_eigenvalue_with_dependent_equalities_and_empty_blocks(solver):
    block = Block("rho", 5)
    hamiltonian = np.random.default_rng(2).normal(size=(5, 5))
    hamiltonian += hamiltonian.T
    blocks = Block("none", 0), block, Block("no rows", 0, diagonal=True)
    rows = sp.csr_array(np.array([block.identity(), -2 * block.identity(), np.zeros(15)]))
    matrix = sp.eye_array(15, format="csr")
    program = Program(block.pack(hamiltonian), 0.0, blocks, matrix, np.zeros(15), rows, np.array([1.0, -2.0, 0.0]))
    assert_solved(solve(program, solver), np.linalg.eigvalsh(hamiltonian)[0])


@pytest.mark.parametrize(
    ("program", "optimum"),
    [
        pytest.param(linear([], [], [], offset=2.0), 2.0, id="nothing"),
        pytest.param(linear([], [[], []], [1, 0], [[]], [0], offset=2.0), 2.0, id="no variables"),
        pytest.param(linear([1, 1], [], [], [[1, 1]], [3]), 3.0, id="no blocks"),
        pytest.param(linear([1, 2], [[1, 0]], [0], np.eye(2), [0, 1]), 2.0, id="fixed by equalities"),
        pytest.param(linear([1, 0], [[1, 0]], [1]), -1.0, id="a variable nowhere"),
        pytest.param(linear([0, 1], [[1, 0], [-1, 0]], [1, 1], [[2, 1]], [0]), -2.0, id="in equalities only"),
        pytest.param(linear([0, 0], [[1, 1], [-1, 0]], [-1, -2]), 0.0, id="no cost"),
        pytest.param(linear([1, 1], [[1, 0], [-1, 0], [0, 1]], [-1, 1, 0]), 1.0, id="no interior"),
        pytest.param(linear([1], [[1], [0]], [1, 0]), -1.0, id="a zero row"),
    ],
)
def test_degenerate_programs(solver, program, optimum):
    solution = solve(program, solver)
    assert_solved(solution, optimum)
    assert (program.constant + program.apply(solution.y)).min(initial=0) > -1e-6


def cut_below_the_optimum(limits):
    known = planted(3, limits=limits)
    return with_inequalities(known.program, -known.program.cost, [known.optimum - known.program.offset - 1.0])


@pytest.mark.parametrize(
    "program",
    [
        pytest.param(linear([1], [[1]], [0], [[1], [1]], [1, 2]), id="equalities"),
        pytest.param(linear([], [[]], [-1]), id="constant"),
        pytest.param(linear([1, 1], [[1, 0], [0, 1], [-1, -1]], [0, 0, -1]), id="linear"),
        pytest.param(linear([0, 0], [[1, 0], [0, 1], [-1, -1]], [0, 0, -1]), id="no cost"),
        pytest.param(cut_below_the_optimum(True), id="semidefinite"),
        pytest.param(cut_below_the_optimum(False), id="semidefinite without limits"),
    ],
)
@pytest.mark.slow_except("*-semidefinite", "interior-point-*", "scs-*")
def test_infeasible(solver, program):
    assert solve(program, solver).status == "infeasible"


def parabola():
    """Maximise b subject to [[1 + b, a], [a, b]] >= 0 and a = 1."""
    block = Block("M", 2)
    matrix = sp.csr_array(np.array([block.pack(1 - np.eye(2)), block.identity()]).T)
    rows = sp.csr_array(np.array([[1.0, 0.0]]))
    return Program(np.array([0.0, -1.0]), 0.0, (block,), matrix, np.array([1.0, 0, 0]), rows, np.ones(1))


@pytest.mark.parametrize(
    "program",
    [
        pytest.param(linear([1], [], []), id="no blocks"),
        pytest.param(linear([1, 1], [[1, 0]], [0]), id="a variable nowhere"),
        pytest.param(linear([-1, 3], [[1, -1], [0, 1], [0, -1]], [0, 1, 1]), id="linear"),
        pytest.param(parabola(), id="semidefinite"),
    ],
)
@pytest.mark.slow_except("*-semidefinite", "*-no blocks", "*-a variable nowhere")
def test_unbounded(solver, program):
    solution = solve(program, solver)
    assert (solution.status, solution.lower_bound) == ("unbounded", -math.inf)


@pytest.mark.parametrize("limit", [1, 2, 4])
def test_an_iteration_limit_leaves_a_finite_bound(solver, limit):
    known = planted(4)
    solution = solve(known.program, solver, Settings(max_iterations=limit))
    assert (solution.status, solution.iterations) == ("iteration_limit", limit)
    assert -math.inf < solution.lower_bound <= known.optimum


def test_a_time_limit_leaves_a_finite_bound(solver):
    known = planted(4, sizes=(12, 12), variables=60)
    solution = solve(known.program, solver, Settings(time_limit=1e-9))
    assert solution.status == "time_limit"
    assert -math.inf < solution.lower_bound <= known.optimum


@pytest.mark.slow_except("scs", "clarabel", "interior-point", "boundary-point")
def test_bound_and_status_hold_at_every_stopping_point(solver):
    known = planted(5)
    for tol in (1.0, 1e-1, 1e-2, 1e-3, 1e-5):
        solution = solve(known.program, solver, Settings(tol=tol))
        assert_solved(solution, known.optimum, tol)
        bounds = [row.lower_bound for row in solution.history]
        assert bounds == sorted(bounds)


@pytest.mark.slow_except("scs", "interior-point", "low-rank")
def test_starts_from_a_program_with_another_cost_and_fewer_cuts(solver):
    known = planted(6)
    old = with_inequalities(known.program, np.eye(20)[:1], [50.0])
    start = solve(replace(old, cost=old.cost + 0.01 * np.cos(np.arange(20))), "interior-point")
    new = with_inequalities(with_inequalities(known.program, np.eye(20)[:3], [50.0] * 3), np.ones(20), [90.0], "more")
    assert_solved(solve(new, solver, start=start), known.optimum)


@pytest.mark.slow_except("scs", "interior-point")
def test_ignores_a_start_that_does_not_fit(solver):
    known = planted(7)
    start = solve(planted(8, sizes=(3,), variables=5).program, "interior-point")
    assert_solved(solve(known.program, solver, start=start), known.optimum)
