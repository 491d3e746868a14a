"""How a run shares out its time, on a clock that counts the solver's steps."""

import time

import pytest

import rdmcvx as rc
from rdmcvx.growth import rounds
from rdmcvx.growth.splitting import Splitting


@pytest.fixture
def steps_before_certificates(monkeypatch):
    """Each step takes a second. The list gets, for each certificate, the steps since the end of the one before."""
    now = certified = 0
    counts = []
    step, certify = Splitting.step, rounds.certify

    def timed_step(splitting):
        nonlocal now
        now += 1
        step(splitting)

    def counted_certify(splitting):
        nonlocal certified
        counts.append(now - certified)
        certificate = certify(splitting)
        certified = now
        return certificate

    monkeypatch.setattr(time, "perf_counter", lambda: now)
    monkeypatch.setattr(Splitting, "step", timed_step)
    monkeypatch.setattr(rounds, "certify", counted_certify)
    monkeypatch.setattr(rounds, "_FASTEST_GROWTH", 1.03)  # Small programs are enough.
    return counts


def test_a_certificate_on_the_way_leaves_the_last_rows_their_steps(steps_before_certificates):
    # With this limit, the second certificate falls due when little more than the last rows' time is left.
    result = rc.Model(rc.hubbard("infinite", density=1, U=4)).solve(time_limit=395, threads=1)
    assert result.status == "time_limit"
    assert steps_before_certificates[-1] >= result.iterations // 2
