from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx import sdp
from rdmcvx.sdp.program import Block, Program
from rdmcvx.sdp.program.presolve import presolve


def largest_margin(program):
    """The largest t, up to 1, with every block at least t."""
    units = np.concatenate([block.identity() for block in program.blocks])
    margin = replace(
        program,
        cost=-np.eye(program.variables + 1)[-1],
        offset=0.0,
        blocks=(*program.blocks, Block("cap", 1, diagonal=True)),
        matrix=sp.block_array([[program.matrix, -units[:, None]], [None, [[-1.0]]]], format="csr"),
        constant=np.append(program.constant, 1),
        equalities=sp.hstack([program.equalities, sp.csr_array((len(program.targets), 1))], format="csr"),
        balls=(),
    )
    return -sdp.solve(margin, "clarabel", sdp.Settings(tol=1e-5)).energy


@pytest.mark.parametrize(
    ("electrons", "options"),
    [
        (4, {"spin": 0}),
        (2, {"spin": 0}),
        (2, {"spin": 0, "symmetry": "none"}),
        (6, {"spin": 1}),
        (3, {"spin": 1.5}),
        (3, {"spin": 0.5, "spin_mode": "highest-weight"}),
        (1, {}),
        (7, {}),
    ],
)
@pytest.mark.slow_except("4-options0", "2-options2", "3-options4", "7-options7")
def test_forced_null_vectors_are_removed_so_that_an_interior_exists(electrons, options):
    program = rc.Model(rc.hubbard(4, electrons=electrons, U=4), **options).program
    assert largest_margin(program) > 1e-3
    assert np.linalg.matrix_rank(program.equalities.toarray()) == len(program.targets)


@pytest.mark.parametrize(("target", "status"), [(2.0, "optimal"), (2.5, "infeasible")])
def test_dependent_equalities_are_dropped_unless_they_contradict(target, status):
    rows = sp.csr_array([[1.0, 1, 0, 0], [0, 1, 1, 0], [1, 2, 1, 0], [0, 0, 0, 2]])
    blocks = (Block("x", 4, diagonal=True),)
    cost, targets = np.array([1.0, 3, 1, 1]), np.array([1, 1, target, 1])
    presolved = presolve(Program(cost, 0.0, blocks, sp.eye_array(4, format="csr"), np.zeros(4), rows, targets))
    solution = sdp.solve(presolved.program)
    assert solution.status == status
    if status == "optimal":
        assert solution.energy == pytest.approx(2.5, abs=1e-6)
        assert presolved.restore(solution.y) == pytest.approx([1, 0, 1, 0.5], abs=1e-5)


@pytest.mark.parametrize("count", [20, 300])
def test_inequalities_that_meet_are_found_among_few_and_among_many(count):
    """Half of them are multiples of y0, with both signs, so they vanish. The others are slack at the origin."""
    random = np.random.default_rng(count)
    matrix = random.normal(size=(count, 3))
    matrix[::2, 1:] = 0
    block = Block("many", count, diagonal=True)
    constant = np.arange(count) % 2 * 1.0
    program = Program(np.ones(3), 0.0, (block,), sp.csr_array(matrix), constant, sp.csr_array((0, 3)), np.zeros(0))
    assert largest_margin(program) < 1e-4
    assert largest_margin(presolve(program).program) > 0.5
