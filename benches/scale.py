"""Large samples: time, memory beyond the input, accuracy, and how soon an interrupt is heard.

    python benches/scale.py [plot]      with "plot", also draw time against n for the docs

Memory is the growth of the peak resident size, which needs Linux.
"""

from __future__ import annotations

import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import elratio as el
import numpy as np
from scipy import special, stats
from timing import IMAGES, duration, interleaved, print_table

# isort: split
from truncation import sample, sliding


def resident(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measured(name: str, make: Callable[[], el.Fit], tested: bool = True) -> list[str]:
    Path("/proc/self/clear_refs").write_text("5")
    before, start = resident("VmRSS"), time.perf_counter()
    fit = make()
    ends = fit.confidence_interval()
    if tested:
        assert fit.test(ends.high).status == "converged"
    return [name, duration(time.perf_counter() - start), f"{resident('VmHWM') - before:.1f} MB"]


def sizes(x: np.ndarray) -> Iterator[list[str]]:
    el.ols(x[:999], x[1000:1999]).summary()
    single, X = x.astype(np.float32), x[: 5 * 10**7].reshape(-1, 5)
    y = X.sum(axis=1) + x[-(10**7) :] - np.exp(0.5)
    yield measured("`mean`, n = 10⁸", lambda: el.mean(x))
    yield measured("`mean`, n = 10⁸, float32, reversed", lambda: el.mean(single[::-1]))
    yield measured("`mean`, n = 10⁷, d = 5", lambda: el.mean(X))
    yield measured("`variance`, n = 10⁷", lambda: el.variance(x[: 10**7]))
    yield measured("`ols`, n = 10⁷, p = 5", lambda: el.ols(y, X))
    wide = x[: 5 * 10**6].reshape(-1, 50)
    response = wide.sum(axis=1) + x[-(10**5) :]
    yield measured("`ols`, n = 10⁵, p = 50", lambda: el.ols(response, wide))


def accuracy() -> Iterator[list[str]]:
    """Two values make every sum's rounding pile up one way, and have a closed form."""
    n = 10**8
    x = np.where(np.arange(n) % 4 == 0, 1.1, 0.1)
    for share in (0.2501, 0.4):
        excess = n / 4 - n * share
        exact = 2 * (
            special.xlog1py(n / 4, excess / (n * share))
            + special.xlog1py(0.75 * n, -excess / (n - n * share))
        )
        fits = (el.mean(x), el.ols(x, np.broadcast_to(1.0, n)))
        yield [
            f"{exact:.6g}",
            *(f"{abs(fit.test(0.1 + share).statistic / exact - 1):.0e}" for fit in fits),
        ]


def interrupts(x: np.ndarray) -> Iterator[list[str]]:
    X = x[: 5 * 10**7].reshape(-1, 50)
    jobs = {
        "Bootstrap, n = 1,000": lambda: el.mean(x[:1000]).test(2, calibration=el.Bootstrap(10**8)),
        "Bootstrap, n = 10⁷": lambda: el.mean(x[: 10**7]).test(2, calibration="bootstrap"),
        "Intervals of `ols`, n = 10⁶, p = 50": lambda: el.ols(
            x[-(10**6) :], X
        ).confidence_interval(),
        "Test of a mean, d = 2,000": lambda: el.mean(x.reshape(-1, 2000)).test(1.65),
    }
    for name, job in jobs.items():
        sent: list[float] = []
        threading.Timer(
            1.5,
            lambda sent=sent: (
                sent.append(time.perf_counter()),
                os.kill(os.getpid(), signal.SIGINT),
            ),
        ).start()
        try:
            job()
        except KeyboardInterrupt:
            yield [name, duration(time.perf_counter() - sent[0])]


def truncated_and_densities() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    x, low, high = sample(sliding(-0.5, 1, 0.5), 10_000, rng)
    jobs = {
        "A doubly truncated curve and its mean's interval, n = 10⁴": lambda: (
            el.lynden_bell(x, low, upper=high).mean().confidence_interval()
        ),
        "Its table of intervals, n = 1,000": lambda: el.lynden_bell(
            x[:1000], low[:1000], upper=high[:1000]
        ).confidence_interval(),
    }
    for shape in [(5000, 2), (500, 3), (200, 4)]:
        name = "`log_concave` of {:,} normal points in {} dimensions".format(*shape)
        jobs[name] = partial(el.log_concave, rng.normal(size=shape))
    for name, job in jobs.items():
        yield [name, duration(*interleaved(job, seconds=1, rounds=1))]


def plot(x: np.ndarray) -> None:
    import matplotlib.pyplot as plt

    jobs = {
        "t-interval (SciPy)": lambda part: stats.ttest_1samp(part, 0).confidence_interval(),
        "variance interval": lambda part: el.variance(part).confidence_interval(),
        "mean interval": lambda part: el.mean(part).confidence_interval(),
        "x.sum()": np.sum,
    }
    counts = 10 ** np.arange(1, 9)
    times = [
        interleaved(*(lambda job=job, n=n: job(x[:n]) for job in jobs.values()), seconds=1)
        for n in counts
    ]
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    for (name, style), taken in zip(
        zip(jobs, ("k--", "C1o-", "C0o-", "k:"), strict=True), np.transpose(times), strict=True
    ):
        ax.loglog(counts, taken, style, markersize=4, label=name)
    ax.set(xlabel="n", ylabel="seconds")
    ax.legend(frameon=False)
    figure.savefig(IMAGES / "scaling.png", dpi=110)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    data = np.random.default_rng(0).lognormal(size=10**8)
    print_table(["All intervals and a test", "Time", "Memory beyond the input"], sizes(data))
    print_table(
        ["Exact statistic, n = 10⁸", "Relative error, `mean`", "Relative error, `ols`"], accuracy()
    )
    print_table(["Interrupted call", "Heard after"], interrupts(data))
    print_table(["Job", "Time"], truncated_and_densities())
    if "plot" in sys.argv:
        plot(data)
