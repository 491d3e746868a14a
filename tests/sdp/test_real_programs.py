"""Compiled programs, against optima from a separate spin-orbital implementation with a dense interior-point solver."""

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.certificate.verdict import Certifier
from rdmcvx.sdp.kernels.cones import Cones
from rdmcvx.sdp.kernels.overlap import Overlap
from rdmcvx.sdp.kernels.scaled_program import ScaledProgram
from rdmcvx.sdp.kernels.workers import Workers
from rdmcvx.sdp.methods.boundary_point.projection import Projection
from rdmcvx.sdp.methods.boundary_point.semismooth import Lagrangian
from tests.sdp.programs import planted

THREE_INDEX = ["P", "Q", "G", "T1", "T2"]


def ring(U, conditions=THREE_INDEX):
    return rc.Model(rc.hubbard(6, electrons=5, U=U), conditions).program


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point", "primal-dual-cg", "potential-reduction"])
def test_every_certificate_on_the_way_brackets_the_optimum(solver, monkeypatch):
    """At U = 50 small violations move the energy far, and the dual point grows slowly."""
    optimum, uncertainty, verdicts, certify = -2.29315559, 1e-7, [], Certifier.__call__
    monkeypatch.setattr(Certifier, "__call__", lambda *arguments: verdicts.append(certify(*arguments)) or verdicts[-1])
    solution = solve(ring(50), solver)
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(optimum, abs=1e-6 + uncertainty)
    assert len(verdicts) > 10
    for verdict in verdicts:
        assert -np.inf < verdict.lower_bound <= optimum + uncertainty
        assert abs(verdict.energy - optimum) <= verdict.error(verdict.lower_bound) + uncertainty


def test_the_interior_point_keeps_its_digits_at_large_repulsion():
    solution = solve(ring(1000), "interior-point", Settings(tol=1e-8))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(-2.03127787, abs=1e-5)


def test_a_nearly_exact_molecule():
    pytest.importorskip("pyscf")
    system = rc.molecule("Li 0 0 0; H 0 0 1.6", "sto-6g")
    solution, exact = solve(rc.Model(system, THREE_INDEX).program, settings=Settings(tol=1e-8)), rc.ground_state(system)
    assert solution.status == "optimal"
    assert exact.energy - 1e-5 < solution.lower_bound <= exact.energy


def test_the_overlap_of_invariant_conditions_needs_no_iteration():
    problem = ScaledProgram(rc.Model(rc.hubbard(10, electrons=8, U=4)).program)
    overlap, force = Overlap(problem), problem.project(np.cos(np.arange(len(problem.cost))))
    assert overlap.exact
    np.testing.assert_allclose(overlap(overlap.solve(force)), force, atol=1e-10)


@pytest.mark.parametrize("shift", [-1.0, 1.0])
def test_the_projections_derivative_matches_differences(shift):
    cones, random = Cones(planted(0).program, Workers()), np.random.default_rng(0)
    point, change = random.normal(size=cones.length) + cones.embed(shift), random.normal(size=cones.length)
    difference = (cones.project(point + 1e-6 * change) - cones.project(point - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(Projection(cones, point).derivative(change), difference, atol=1e-7)
    nearby = point + 1e-5 * change
    np.testing.assert_allclose(Projection(cones, point, np.float32).near(nearby), cones.project(nearby), atol=1e-8)


def test_the_newton_finish_converges_by_itself():
    known = planted(0)
    problem = ScaledProgram(known.program)
    v, dual = np.zeros_like(problem.cost), np.zeros_like(problem.scale)
    for penalty in 5.0 ** np.arange(7):
        *_, split = Lagrangian(problem, dual, penalty).minimise(v)
        v, dual = split.v, split.dual
    assert problem.energy(v) == pytest.approx(known.optimum, abs=1e-7)


def test_three_index_conditions_reach_the_tolerance_at_huge_repulsion():
    system = rc.hubbard(8, electrons=8, U=1e5)
    result = rc.Model(system, "P,Q,G,T1,T2").solve()
    assert result.status == "optimal"
    assert result.lower_bound <= rc.ground_state(system).energy
