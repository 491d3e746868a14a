"""How much memory a step takes. Unlike tracemalloc, the resident size includes what compiled solvers allocate."""

from __future__ import annotations

import math
import mmap
import threading
from pathlib import Path
from typing import Self

_SECONDS_BETWEEN_SAMPLES = 0.02


class MemoryMeter:
    """A context that samples the resident size of the process from another thread."""

    def __init__(self) -> None:
        self._samples: list[float] = []
        self._done = threading.Event()
        self._sampler = threading.Thread(target=self._keep_sampling, daemon=True)

    @property
    def growth(self) -> float:
        """The bytes by which the size rose at its peak, or NaN on a system that does not tell."""
        return max(self._samples) - self._samples[0]

    def __enter__(self) -> Self:
        self._samples.append(_resident_bytes())
        self._sampler.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._sampler.join()
        self._samples.append(_resident_bytes())

    def _keep_sampling(self) -> None:
        while not self._done.wait(_SECONDS_BETWEEN_SAMPLES):
            self._samples.append(_resident_bytes())


def _resident_bytes() -> float:
    try:
        _total_pages, resident_pages, *_ = Path("/proc/self/statm").read_text().split()
    except OSError:
        return math.nan
    return int(resident_pages) * mmap.PAGESIZE
