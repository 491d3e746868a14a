import time
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp

import rdmcvx as rc
from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import OutOfTime, Workers
from rdmcvx.sdp.methods.interior_point import cholesky, iteration
from rdmcvx.sdp.methods.interior_point.schur import SchurFactor
from rdmcvx.sdp.methods.interior_point.tiny_blocks import is_tiny
from tests.sdp.programs import planted

THREE_INDEX = ["P", "Q", "G", "T1", "T2"]


@pytest.mark.parametrize(("way", "accuracy"), [("single", 1e-2), ("double", 1e-9), ("square root", 1e-9)])
@pytest.mark.parametrize("equalities", [1, 7])
def test_the_factor_inverts_the_map(equalities, way, accuracy):
    known = planted(0, sizes=(25, 25, 9, 2), inequalities=8, variables=300, equalities=equalities)
    scaled = ScaledProgram(known.program)
    random = np.random.default_rng(0)
    roots = [random.normal(size=(batch.count, batch.size, 3 * batch.size)) for batch in scaled.cones.batches]
    scalings = [root @ root.transpose(0, 2, 1) for root in roots]
    v = la.null_space(scaled.program.equalities.toarray()) @ random.normal(size=300 - equalities)
    factor = SchurFactor(scaled)
    if way == "single":
        assert factor.factorise_single(scalings)
    elif way == "double":
        factor.factorise_double(scalings)
    else:
        factor.factorise_square_root([np.linalg.cholesky(stack) for stack in scalings])
    found = factor.solve(scaled.adjoint(scaled.cones.congruence(scalings, scaled.apply(v))))
    np.testing.assert_allclose(found, v, atol=accuracy)


def test_the_factor_inverts_the_map_of_many_tiny_blocks():
    scaled = ScaledProgram(rc.Model(rc.pairing(5, electrons=4, g=1), "P,G,T2,seniority-zero").program)
    assert {2, 3} <= {batch.size for batch in scaled.cones.batches if is_tiny(batch, scaled.matrix)}
    random = np.random.default_rng(0)
    roots = [random.normal(size=(batch.count, batch.size, 3 * batch.size)) for batch in scaled.cones.batches]
    scalings = [root @ root.transpose(0, 2, 1) for root in roots]
    v = scaled.project(random.normal(size=scaled.variables))
    factor = SchurFactor(scaled)
    factor.factorise_double(scalings)
    found = factor.solve(scaled.adjoint(scaled.cones.congruence(scalings, scaled.apply(v))))
    np.testing.assert_allclose(found, v, atol=1e-9)


def test_the_factor_by_panels_is_lapacks_and_can_be_interrupted(monkeypatch, ticking_clock):
    monkeypatch.setattr(cholesky, "PANEL", 7)
    monkeypatch.setattr(cholesky, "SLOWEST_FLOPS", 0.0)
    root = np.random.default_rng(0).normal(size=(30, 40))
    matrix, workers = np.asfortranarray(np.tril(root @ root.T)), Workers()
    with workers.until(time.perf_counter() + 100):
        assert not cholesky.cholesky(-matrix, workers)
        assert cholesky.cholesky(factor := matrix.copy(order="F"), workers)
    np.testing.assert_allclose(np.tril(factor), np.linalg.cholesky(root @ root.T), atol=1e-12)
    with workers.until(time.perf_counter() + 3), pytest.raises(OutOfTime):
        cholesky.cholesky(matrix, workers)


def _with_variables_outside_the_blocks(known, coupling, random):
    """Three new equalities in six new variables, which can always meet them. So the optimum stays."""
    program, extra = known.program, random.normal(size=6)
    new_rows = np.hstack([coupling * random.normal(size=(3, program.variables)), random.normal(size=(3, 6))])
    rows = np.vstack([np.pad(program.equalities.toarray(), ((0, 0), (0, 6))), new_rows])
    rows = random.normal(size=(len(rows), len(rows))) @ rows
    return replace(
        program,
        cost=np.pad(program.cost, (0, 6)),
        matrix=sp.csr_array(np.pad(program.matrix.toarray(), ((0, 0), (0, 6)))),
        equalities=sp.csr_array(rows),
        targets=rows @ np.concatenate([known.y, extra]),
    )


@pytest.mark.parametrize("way", ["SINGLE", "DOUBLE", "SQUARE_ROOT"])
@pytest.mark.parametrize("coupling", [0, 0.1, 1])
def test_variables_that_occur_in_equalities_but_in_no_block(coupling, way, monkeypatch):
    class Forced(iteration._NewtonSolver):
        def __init__(self, scaled):
            super().__init__(scaled)
            self._kind = iteration._Factorisation[way]

    monkeypatch.setattr(iteration, "_NewtonSolver", Forced)
    known = planted(0)
    program = _with_variables_outside_the_blocks(known, coupling, np.random.default_rng(0))
    solution = solve(program, "interior-point", Settings(tol=1e-8))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(known.optimum, abs=1e-8)


def test_the_interior_point_keeps_its_digits_at_large_repulsion():
    """The optimum is from a separate spin-orbital implementation with a dense interior-point solver."""
    program = rc.Model(rc.hubbard(6, electrons=5, U=1000), THREE_INDEX).program
    solution = solve(program, "interior-point", Settings(tol=1e-8))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(-2.03127787, abs=1e-5)


@pytest.mark.slow
def test_a_nearly_exact_molecule():
    pytest.importorskip("pyscf")
    system = rc.molecule("Li 0 0 0; H 0 0 1.6", "sto-6g")
    solution, exact = solve(rc.Model(system, THREE_INDEX).program, settings=Settings(tol=1e-8)), rc.ground_state(system)
    assert solution.status == "optimal"
    assert exact.energy - 1e-5 < solution.lower_bound <= exact.energy


@pytest.mark.slow
def test_three_index_conditions_reach_the_tolerance_at_huge_repulsion():
    system = rc.hubbard(8, electrons=8, U=1e5)
    result = rc.Model(system, "P,Q,G,T1,T2").solve()
    assert result.status == "optimal"
    assert result.lower_bound <= rc.ground_state(system).energy
