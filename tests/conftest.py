import os

import pytest

# The test problems are small, and BLAS threads only slow them down. This must precede the import of NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def small_operators(monkeypatch):
    """Three-index blocks of any order become operators, so that small models test that path."""
    monkeypatch.setattr("rdmcvx.compiler.operators.LEAST_ORDER", 2)
    monkeypatch.setattr("rdmcvx.compiler.operators.LEAST_SAVING", 0)
