import itertools
import time

import pytest


@pytest.fixture
def ticking_clock(monkeypatch):
    """Each look at the clock takes a second."""
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
