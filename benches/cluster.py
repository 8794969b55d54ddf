"""An experiment's calibrated lift on Dask: its passes, its time, and the memory that it takes.

    python benches/cluster.py [rows]

The rows are generated anew in each pass, so none is stored. Memory is the peak resident size of
the whole process, which needs Linux.
"""

from __future__ import annotations

import resource
import sys
import time

import dask.array as da
import elratio as el
from dask.callbacks import Callback
from dask.distributed import Client
from timing import duration, print_table


def lift(rows: int) -> str:
    rng, shape = da.random.default_rng(0), {"size": rows, "chunks": 10**6}
    arm, y = rng.integers(0, 2, **shape), rng.exponential(**shape)
    start = time.perf_counter()
    el.mean(y, by=arm).compare(0, ratio=True).calibrated(rng=1).confidence_interval()
    return duration(time.perf_counter() - start)


def main() -> None:
    rows, passes = int(float(sys.argv[1])) if sys.argv[1:] else 10**8, []
    with Callback(start=passes.append):
        found = [["2 threads", lift(rows)]]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{len(passes)} passes, and a peak of {peak:.0f} MB")
    for workers in (1, 2):
        with Client(n_workers=workers, threads_per_worker=1, dashboard_address=None):
            lift(10**6)
            found.append([f"{workers} worker processes", lift(rows)])
    print_table(["On", "Time"], found)


if __name__ == "__main__":
    main()
