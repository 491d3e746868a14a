"""Models whose three-index blocks are operators, from solving to files."""

import dataclasses
import pickle

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx import errors
from rdmcvx.sdp import dispatch, operators_of
from rdmcvx.sdp.choice import Choice
from rdmcvx.sdp.kernels import panels, workers
from rdmcvx.sdp.kernels.lowest import Spectrum
from rdmcvx.sdp.methods.low_rank import iteration, quasi_newton
from rdmcvx.sdp.program.cores import OperatorValue
from rdmcvx.sdp.program.operators import Operators
from tests.test_reference import CASES, FOLDER

pytestmark = pytest.mark.usefixtures("small_operators")

NAME = "ring6-n5-t1t2p"
OPTIMUM = CASES[NAME][0]


@pytest.fixture
def model():
    model = rc.load_problem(FOLDER / f"{NAME}.toml").model
    assert operators_of(model.program)
    return model


@pytest.fixture
def never_formed(monkeypatch):
    def refuse(*_):
        raise AssertionError("a block was formed")

    def forbid():
        monkeypatch.setattr(Operators, "formed", refuse)
        monkeypatch.setattr(OperatorValue, "dense", refuse)

    return forbid


def test_a_solve_and_its_files_form_no_block(model, never_formed, monkeypatch, tmp_path):
    checkpoint = tmp_path / "run.h5"
    with monkeypatch.context():
        never_formed()
        assert max(model.inspect().blocks["T2'"]) == 37
        early = model.solve("low-rank", max_iterations=20, checkpoint=checkpoint)
        result = model.solve("low-rank", tol=1e-4, checkpoint=checkpoint)
        rc.save_result(result, tmp_path / "result.h5")
        loaded = rc.load_result(tmp_path / "result.h5")
        assert "T2'" in result.active()
    monkeypatch.undo()
    assert (early.status, result.status) == ("iteration_limit", "optimal")
    assert early.lower_bound <= result.lower_bound <= OPTIMUM + 1e-7
    assert result.energy == pytest.approx(OPTIMUM, abs=1e-4)
    assert result.history[: len(early.history)] == early.history

    for name, block in result.blocks.items():
        assert loaded.blocks[name] == pytest.approx(block)
        assert loaded.duals[name] == pytest.approx(result.duals[name])
    # Formed, the point obeys the equations of the whole program.
    program = model.program
    packed = program.pack(list(loaded.duals.values()))
    residual = program.cost - program.adjoint(packed)
    multipliers = np.linalg.lstsq(program.equalities.T.toarray(), residual)[0]
    assert program.equalities.T @ multipliers == pytest.approx(residual, abs=1e-4)
    assert packed @ program.pack(list(loaded.blocks.values())) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("first", "second"), [("low-rank", "interior-point"), ("interior-point", "low-rank")])
@pytest.mark.slow_except("low-rank-interior-point")
def test_checkpoints_and_starts_pass_between_stored_and_operator_blocks(model, first, second, tmp_path):
    checkpoint = tmp_path / "run.h5"
    early = model.solve(first, tol=1e-2, checkpoint=checkpoint)
    for passed in ({"checkpoint": checkpoint}, {"start": early}):
        later = model.solve(second, tol=1e-9, max_iterations=1, **passed)
        assert early.lower_bound - 1e-6 < later.lower_bound <= OPTIMUM + 1e-7


def test_under_a_time_limit_the_bound_is_that_of_the_stored_blocks_at_least(model):
    two_index = rc.Model(model.system, spin=model.spin).solve()
    early = model.solve("low-rank", time_limit=1e3, max_iterations=1)
    assert two_index.lower_bound - 1e-6 <= early.lower_bound <= OPTIMUM


def test_single_precision_is_given_up_before_it_limits_the_accuracy(monkeypatch, caplog):
    monkeypatch.setattr(iteration, "LEAST_SINGLE_WORK", 0)
    model = rc.Model(rc.hubbard(4, electrons=3, U=2), "P,Q,G,T1,T2'")
    with caplog.at_level("DEBUG", "rdmcvx.sdp"):
        result = model.solve("low-rank", tol=1e-8)
    assert any("rounding errors" in message for message in caplog.messages)
    assert result.status == "optimal"
    assert result.energy == pytest.approx(model.solve("interior-point", tol=1e-9).energy, abs=1.1e-8)


def test_a_margin_raises_the_energy_within_the_tolerance(monkeypatch):
    model = rc.Model(rc.hubbard(5, electrons=4, U=2), "P,Q,G,T2")
    optimum = model.solve("interior-point", tol=1e-7).energy
    monkeypatch.setattr(iteration, "LEAST_MARGIN_VARIABLES", 0)
    monkeypatch.setattr(iteration, "MARGIN_FROM", np.inf)
    result = model.solve("low-rank", tol=1e-3)
    assert result.status == "optimal"
    assert result.lower_bound < optimum + 1e-7 < result.energy < optimum + 1e-3


def labelled(electrons):
    """Random integrals in four orbitals of three irreps."""
    random = np.random.default_rng(0)
    labels = np.array([0, 1, 0, 2])
    pairs = labels[:, None] ^ labels
    h1 = random.normal(size=(4, 4))
    eri = random.normal(size=(4,) * 4) / 8
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        eri = eri + eri.transpose(axes)
    eri *= pairs[:, :, None, None] == pairs
    return rc.from_integrals((h1 + h1.T) * (pairs == 0), eri, electrons, spin="free", orbsym=labels.tolist())


RESTRICTED_STATES = {
    "an irrep": (4, "P,Q,G,T1,T2'", {"spin": 0, "irrep": 1}),
    "an irrep that fixes a count": (3, "P,Q,G,T2'", {"spin": 0.5, "irrep": 3}),
    "seniority zero": (4, "P,Q,G,T1,T2',DOCI", {}),
}


@pytest.mark.parametrize(("electrons", "conditions", "options"), RESTRICTED_STATES.values(), ids=RESTRICTED_STATES)
@pytest.mark.slow_except("an irrep that*")
def test_a_restricted_state_has_the_optimum_of_its_stored_blocks(electrons, conditions, options, monkeypatch):
    stored = rc.Model(labelled(electrons), conditions, **options)
    assert operators_of(stored.program) is None  # With a symmetry of the state, blocks as small as these stay so.
    expected = stored.solve("interior-point", tol=1e-7)
    monkeypatch.setattr("rdmcvx.compiler.small_blocks._SMALL_ORDER", 0)
    model = rc.Model(labelled(electrons), conditions, **options)
    assert operators_of(model.program)
    result = model.solve("low-rank", tol=1e-4)
    assert result.status == expected.status == "optimal"
    assert result.energy == pytest.approx(expected.energy, abs=1e-4)
    assert result.lower_bound <= expected.energy + 1e-7


def test_threads_take_the_same_steps(model, monkeypatch):
    monkeypatch.setattr(workers, "THREADED_LENGTH", 0)
    monkeypatch.setattr(panels, "_THREADED_TIME", 0)
    monkeypatch.setattr(quasi_newton, "_THREADED_VARIABLES", 0)
    one, three = (model.solve("low-rank", max_iterations=1, threads=count).history[-1] for count in (1, 3))
    assert three.energy == pytest.approx(one.energy, rel=1e-3)
    assert three.dual_residual == pytest.approx(one.dual_residual, rel=1e-3)


def test_no_point_is_optimal_before_the_thorough_search_agrees(monkeypatch):
    model = rc.Model(rc.hubbard(5, electrons=4, U=2), "P,Q,G,T2")
    result = model.solve("low-rank", tol=1e-2)
    assert result.status == "optimal"
    monkeypatch.setattr(Spectrum, "find_below", lambda self, depth, generator: self.random_vectors(generator))
    assert model.solve("low-rank", tol=1e-2, max_iterations=result.iterations + 15).status == "iteration_limit"


def test_the_interior_point_takes_over_from_a_trial(model, monkeypatch):
    monkeypatch.setattr(dispatch, "choose", lambda *_: Choice("low-rank", "", 6))
    result = model.solve()
    assert (result.status, result.solver) == ("optimal", "interior-point")
    assert result.energy == pytest.approx(OPTIMUM, abs=2e-6)
    assert [row.iteration for row in result.history[:3]] == [2, 6, 7]


def test_infeasibility_that_only_the_operators_show(model):
    two_index = rc.Model(model.system, spin=model.spin).solve().energy
    too_low = (rc.expect(model.system.hamiltonian) <= (two_index + OPTIMUM) / 2).named("too low")
    solution = rc.solve_program(model.with_conditions(too_low).program, "low-rank")
    assert (solution.status, solution.lower_bound) == ("infeasible", np.inf)


def test_blocks_that_cannot_fit_are_refused_by_name(model, monkeypatch):
    monkeypatch.setattr("rdmcvx.model.matrices._MOST_ENTRIES_AT_ONCE", 0)
    result = model.solve("low-rank", max_iterations=1)
    solution = rc.solve_program(model.program, "low-rank", max_iterations=1)
    monkeypatch.setattr(errors, "memory_limit", lambda: 10_000)
    name = "T2'[S=0.5,k=1]"
    assert name in result.blocks
    assert result.blocks["G[S=0,k=1]"].shape == (6, 6)
    for ask in (lambda: result.blocks[name], lambda: result.duals[name], lambda: model.program.matrix):
        with pytest.raises(rc.InputError, match=r"forming the blocks? (of T1 and )?T2'.* needs about"):
            ask()
    with pytest.raises(rc.InputError, match="forming the packed dual"):
        solution.dual  # noqa: B018
    with pytest.raises(rc.InputError, match="the solver 'low-rank' needs the least"):
        model.solve("interior-point")


def test_it_is_a_program_like_any_other(model):
    program = pickle.loads(pickle.dumps(model.program))
    doubled = dataclasses.replace(program, cost=2 * program.cost, offset=2 * program.offset)
    assert isinstance(program, rc.Program)
    assert rc.solve_program(doubled).energy == pytest.approx(2 * OPTIMUM, abs=2e-6)
