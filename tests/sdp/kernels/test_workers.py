import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from rdmcvx.sdp import Settings, solve
from rdmcvx.sdp.kernels import cones, workers
from rdmcvx.sdp.kernels.workers import workers_for
from tests.sdp.programs import planted


@pytest.mark.parametrize("solver", ["interior-point", "boundary-point"])
@pytest.mark.slow_except("interior-point")
def test_two_threads_give_the_same_energy(solver, monkeypatch):
    monkeypatch.setattr(workers, "THREADED_LENGTH", 0)
    monkeypatch.setattr(workers, "THREADED_NONZEROS", 0)
    monkeypatch.setattr(cones, "THREADED_CHUNK_ENTRIES", 40)
    known = planted(1)
    solution = solve(known.program, solver, Settings(threads=2, tol=1e-4))
    assert solution.status == "optimal"
    assert solution.energy == pytest.approx(known.optimum, abs=1e-4)


def test_threads_follow_the_limit_on_blas_and_restore_it():
    program = planted(1, sizes=(320,), variables=4).program
    for limit in (1, 2):
        with threadpool_limits(limit):
            before = threadpool_info()
            with workers_for(program, None) as pool:
                assert pool.count == limit
            assert threadpool_info() == before
