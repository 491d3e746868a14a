import logging
import os
import subprocess
import sys
import time
import warnings

import numpy as np
import pytest

import rdmcvx as rc
from rdmcvx.formats import problem_data
from rdmcvx.model import relaxation
from rdmcvx.studies.scan_file import problem_digest, read_scan


@pytest.fixture
def dimer(tmp_path):
    (tmp_path / "dimer.toml").write_text('[system]\nkind = "hubbard"\nshape = [2]\nelectrons = 2\nU = 4\n')
    return tmp_path / "dimer.toml"


def assert_exact(rows, values):
    assert [(row["U"], row["status"]) for row in rows] == [(value, "optimal") for value in values]
    expected = np.divide(values, 2) - np.sqrt(4 + np.square(values) / 4)
    assert [row["energy"] for row in rows] == pytest.approx(expected, abs=1e-6)


def test_a_scan_compiles_once(dimer, monkeypatch):
    calls, original = [], relaxation.compile_conditions
    monkeypatch.setattr(relaxation, "compile_conditions", lambda *a: calls.append(a) or original(*a))
    assert_exact(rc.scan(rc.load_problem(dimer), "U", [1, 2.5, -3], dimer.with_suffix(".csv")), [1, 2.5, -3])
    assert len(calls) == 1


def test_a_failing_point_is_recorded_and_another_problems_file_is_left_alone(dimer):
    problem, output = rc.load_problem(dimer), dimer.with_suffix(".csv")
    rows = rc.scan(problem, "electrons", [1, 5, 4], output)
    assert [row["status"] for row in rows] == ["optimal", "error", "optimal"]
    assert "do not fit" in read_scan(output).rows[2]["message"]
    before = output.read_bytes()
    with pytest.raises(rc.InputError, match="another problem"):
        rc.scan(problem.with_values(U=5), "electrons", [1], output)
    assert output.read_bytes() == before


def test_a_default_spin_is_told_once_and_leaves_the_file_as_it_was(tmp_path):
    path = tmp_path / "h2.toml"
    path.write_text('[system]\nkind = "molecule"\natoms = "H 0 0 0; H 0 0 {r}"\nbasis = "sto-3g"\nr = 1\n')
    with pytest.warns(UserWarning) as told:
        rows = rc.scan(rc.load_problem(path), "r", [0.7, 0.8], tmp_path / "default.csv")
    assert [str(warning.message) for warning in told] == [
        "the bound is for spin 0 only, which was the default (first at r = 0.7; the CSV file does not record this)"
    ]
    assert [row["message"] for row in rows] == ["", ""]
    assert read_scan(tmp_path / "default.csv").rows == rows
    with warnings.catch_warnings(action="error", category=UserWarning):
        rc.scan(rc.load_problem(path).with_values(spin=0), "r", [0.7], tmp_path / "chosen.csv")


def test_a_scan_resumes_after_a_kill(dimer):
    output, command = dimer.with_suffix(".csv"), [sys.executable, "-m", "rdmcvx", "scan", str(dimer)]
    with subprocess.Popen([*command, "U=0:2000:1", "-o", str(output)], stderr=subprocess.PIPE) as process:
        for _ in range(3):
            process.stderr.readline()
        process.kill()
    done, new = len(read_scan(output).rows), []
    assert done >= 3
    assert_exact(rc.scan(rc.load_problem(dimer), "U", range(done + 2), output, callback=new.append), range(done + 2))
    assert len(new) == 2


def test_a_cluster_whose_worker_leaves_finishes_the_scan(dimer, idle_cluster):
    idle_cluster.scale(2)
    idle_cluster.wait_for_workers(2)
    leaving = list(idle_cluster.workers.values())[:1]

    def close_one(_):
        while leaving:
            idle_cluster.sync(leaving.pop().close)

    problem, address = rc.load_problem(dimer), idle_cluster.scheduler_address
    rows = rc.scan(problem, "U", range(5), dimer.with_suffix(".csv"), scheduler=address, callback=close_one)
    assert len(idle_cluster.scheduler.workers) == 1
    assert_exact(rows, range(5))


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_finishes_the_scan(dimer):
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options, silence_logs=50) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())[:1]

        def kill_one(_):
            while victims:
                os.kill(victims.pop(), 9)
                time.sleep(0.1)

        problem, address = rc.load_problem(dimer), cluster.scheduler_address
        rows = rc.scan(problem, "U", range(8), dimer.with_suffix(".csv"), scheduler=address, callback=kill_one)
    assert not victims
    assert_exact(rows, range(8))


@pytest.fixture
def idle_cluster():
    from distributed import LocalCluster

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=0, processes=False, silence_logs=50, **options) as cluster:
        yield cluster


def test_a_scan_says_that_it_waits_for_workers(dimer, idle_cluster):
    told = []

    def start_a_worker(message, *_):
        if "waiting for workers" in str(message):
            told.append(str(message))
            idle_cluster.scale(1)

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = start_a_worker
        rows = rc.scan(
            rc.load_problem(dimer), "U", [1, 2], dimer.with_suffix(".csv"), scheduler=idle_cluster.scheduler_address
        )
    assert_exact(rows, [1, 2])
    assert len(told) == 1 and idle_cluster.scheduler_address in told[0]


@pytest.mark.filterwarnings("ignore:waiting for workers")
def test_a_lost_scheduler_gives_one_message_and_a_file_to_resume(dimer, idle_cluster, caplog):
    problem, output, address = rc.load_problem(dimer), dimer.with_suffix(".csv"), idle_cluster.scheduler_address
    idle_cluster.scale(1)
    logging.getLogger("distributed.client").addHandler(caplog.handler)
    with pytest.raises(rc.InputError, match="lost the Dask scheduler at .* run the scan again"):
        rc.scan(problem, "U", range(6), output, scheduler=address, callback=lambda _: idle_cluster.close())
    logging.getLogger("distributed.client").removeHandler(caplog.handler)
    assert not [record for record in caplog.records if record.name == "distributed.client" and record.exc_info]
    assert [row["status"] for row in read_scan(output).rows] == ["optimal"]
    assert_exact(rc.scan(problem, "U", range(6), output), range(6))


def _mean_of(matrix):
    return rc.expect(rc.one_body(np.array(matrix)))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (_mean_of([[1, 0], [0, 0]]) >= 1.2, _mean_of([[2, 0], [0, 0]]) >= 1.2),
        (rc.expect(rc.number(0)) >= 0.4, (rc.expect(rc.number(0)) >= 0.4).orbit()),
        tuple(rc.expect(rc.number(0)) >= rc.auxiliary("x", lower, 1) for lower in (0, 0.7)),
    ],
    ids=["tensor", "orbit", "auxiliary"],
)
def test_conditions_that_print_alike_do_not_share_a_file(dimer, first, second):
    assert str(first) == str(second)
    problem, output = rc.load_problem(dimer), dimer.with_suffix(".csv")
    rc.scan(problem.with_values(conditions=["P", first]), "U", [1], output)
    rc.scan(problem.with_values(conditions=["P", first]), "U", [2], output)
    with pytest.raises(rc.InputError, match="another problem"):
        rc.scan(problem.with_values(conditions=["P", second]), "U", [1], output)


def test_a_file_that_knows_a_tensor_only_by_name_resumes_with_a_warning(dimer):
    problem = rc.load_problem(dimer).with_values(conditions=["P", _mean_of(np.eye(2)) >= 0])
    output = dimer.with_suffix(".csv")
    (row,) = rc.scan(problem, "U", [1], output)
    released = problem_digest(problem_data(problem), "U", as_printed=True)
    output.write_text(output.read_text().replace(row["problem"], released))
    with pytest.warns(UserWarning, match="do not record the problem's arrays"):
        assert_exact(rc.scan(problem, "U", [1, 2], output), [1, 2])


def test_a_shorter_run_does_not_replace_a_better_bound(dimer):
    problem, output = rc.load_problem(dimer).with_values(solver="interior-point"), dimer.with_suffix(".csv")
    rows = [rc.scan(problem.with_values(max_iterations=steps), "U", [3], output)[0] for steps in (1, 3, 1)]
    assert [(row["status"], row["iterations"]) for row in rows] == [("iteration_limit", steps) for steps in (1, 3, 3)]
    assert read_scan(output).rows[0]["lower_bound"] == rows[1]["lower_bound"] > rows[0]["lower_bound"]


def test_a_model_is_no_problem(dimer):
    with pytest.raises(rc.InputError, match="from load_problem, not Model"):
        rc.scan(rc.load_problem(dimer).model, "U", [1], dimer.with_suffix(".csv"))
