import os
from fnmatch import fnmatchcase

import pytest

# The test problems are small, and BLAS threads only slow them down. This must precede the import of NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.hookimpl(wrapper=True)
def pytest_pycollect_makeitem(collector, name):
    """Turn a function's `slow_except` into `slow` on its cases. A pattern that matches none would lose a quick test."""
    cases = yield
    marks = getattr(getattr(collector.obj, name, None), "pytestmark", []) if isinstance(cases, list) else []
    for patterns in (mark.args for mark in marks if mark.name == "slow_except"):
        quick = set()
        for pattern in patterns:
            matching = {case for case in cases if fnmatchcase(case.callspec.id, pattern)}
            if not matching:
                raise collector.CollectError(f"no case of {name} matches {pattern!r} in slow_except")
            quick |= matching
        for case in set(cases) - quick:
            case.add_marker("slow")
    return cases


@pytest.fixture
def small_operators(monkeypatch):
    """Three-index blocks of any order become operators, so that small models test that path."""
    monkeypatch.setattr("rdmcvx.compiler.operators.LEAST_ORDER", 2)
    monkeypatch.setattr("rdmcvx.compiler.operators.LEAST_SAVING", 0)
