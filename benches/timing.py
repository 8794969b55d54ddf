"""What the benchmarks share. They write their tables and figures as the studies do."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

sys.path.append(str(Path(__file__).resolve().parents[1] / "studies"))

from common import IMAGES as IMAGES, print_table as print_table


def interleaved(*jobs: Callable[[], Any], seconds: float = 2.0) -> list[float]:
    """The median time of each job, taking turns for about this long and at least five rounds."""
    times: list[list[float]] = [[] for _ in jobs]
    for job in jobs:
        job()
    deadline = time.perf_counter() + seconds
    while len(times[0]) < 5 or time.perf_counter() < deadline:
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [median(taken) for taken in times]


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"
