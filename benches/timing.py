"""What the benchmarks share. They write their tables and figures as the studies do."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import elratio as el
import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1] / "studies"))

from common import IMAGES as IMAGES, print_table as print_table

#: A limit is for the median over this many data sets, and the worst may be this many times over it.
SEEDS, WORST = 10, 3


class Job(NamedTuple):
    name: str
    ours: Callable[[], Any]
    yardstick: Callable[[], Any]
    #: Our time over the yardstick's.
    limit: float
    aim: float
    #: How closely the two sides agree, relative to the largest value, if they compute one thing.
    tolerance: float | None = None


def interleaved(*jobs: Callable[[], Any], seconds: float = 2.0, rounds: int = 5) -> list[float]:
    """The median time of each job, taking turns for about this long and at least these rounds."""
    times: list[list[float]] = [[] for _ in jobs]
    deadline = time.perf_counter() + seconds
    while len(times[0]) < rounds or time.perf_counter() < deadline:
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


def _times(job: Job, is_first: bool) -> list[float]:
    if is_first:
        # This also loads whatever either side imports.
        ours, theirs = job.ours(), job.yardstick()
        if job.tolerance is not None:
            slack = job.tolerance * np.abs(np.asarray(theirs)).max()
            np.testing.assert_allclose(ours, theirs, atol=slack, err_msg=job.name)
    return interleaved(job.ours, job.yardstick, seconds=0.3, rounds=1)


def compare(
    families: Sequence[Callable[[int], Iterable[Job]]], as_speed_ups: bool = False
) -> list[list[str]]:
    """Time the jobs that each family makes from each seed, and print their table. Words on the
    command line choose among them by name, and a number there sets how many seeds."""
    warnings.simplefilter("ignore")
    el.set_num_threads(2)
    words = [word for word in sys.argv[1:] if not word.isdigit()]
    seeds = next((int(word) for word in sys.argv[1:] if word.isdigit()), SEEDS)
    found: dict[str, tuple[float, float, list[list[float]]]] = {}
    for family in families:
        for seed in range(seeds):
            jobs = (j for j in family(seed) if not words or any(word in j.name for word in words))
            before = sum(len(each[2]) for each in found.values())
            for job in jobs:
                times = found.setdefault(job.name, (job.limit, job.aim, []))[2]
                times.append(_times(job, not times))
            if before == sum(len(each[2]) for each in found.values()):
                break

    def shown(ratio: float) -> str:
        return f"{float(f'{1 / ratio:.3g}'):,g}×" if as_speed_ups else f"{float(f'{ratio:.2g}'):g}"

    rows = []
    for name, (limit, aim, times) in found.items():
        ratios = np.divide(*np.transpose(times))
        usual, worst = np.median(ratios), ratios.max()
        is_met = usual <= limit and worst <= WORST * limit
        verdict = "MISSED" if not is_met else "aim met" if usual <= aim else "met"
        figures = map(shown, (usual, worst, limit, aim))
        rows.append([name, *map(duration, np.median(times, axis=0)), *figures, verdict])
    print_table(["Job", "elratio", "Yardstick", "Median", "Worst", "Limit", "Aim", ""], rows)
    return rows


def status(rows: list[list[str]]) -> int:
    return int(any(row[-1] == "MISSED" for row in rows))
