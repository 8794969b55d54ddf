"""How often the intervals of `calibrated()` cover, beside the default's and two peers'.

    python studies/calibrated.py [part ...]      everyday, harder, special, joint

It prints the tables of docs/choosing.md, and `everyday` draws its picture. Lengths are medians,
over the spread of the middle 95% of the estimates. A NaN end is a miss.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import elratio as el
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import peers
import populations
from common import IMAGES, print_table
from problems import EVERYDAY, FITS, HARDER, Problem, Random
from scipy import signal, stats

SAMPLES, RESAMPLES = 2000, 999
#: SciPy's bootstrap is the slowest by far.
PEER_SAMPLES = 500


def ends(fit: el.Fit) -> peers.Ends:
    bounds = (fit.confidence_interval(alternative=side) for side in ("greater", "less"))
    return (*fit.confidence_interval(), next(bounds).low, next(bounds).high)


METHODS: dict[str, Callable[..., peers.Ends | None]] = {
    "calibrated()": lambda kind, data, rng: ends(
        FITS[kind](*data).calibrated(n_resamples=RESAMPLES, rng=rng)
    ),
    "default": lambda kind, data, _: ends(FITS[kind](*data)),
    "SciPy's BCa bootstrap": peers.bca,
    "statsmodels' HC3": peers.hc3,
}


def measure(problems: dict[str, Problem], methods: list[str]) -> Iterator[dict[str, Any]]:
    for number, (name, (kind, truth, draw)) in enumerate(problems.items()):
        drawn, estimates = [], []
        for seed in range(SAMPLES):
            data = draw(np.random.default_rng([14, number, seed]))
            try:
                estimates.append(FITS[kind](*data).estimate)
            except ValueError:
                continue
            drawn.append(data)
        spread, rng = np.ptp(np.quantile(estimates, [0.025, 0.975])), np.random.default_rng(number)
        for method in methods:
            used = (
                drawn
                if method == "calibrated()"
                else drawn[: PEER_SAMPLES * (1 + ("BCa" not in method))]
            )
            if METHODS[method](kind, used[0], rng) is None:
                continue
            low, high, least, most = np.array([METHODS[method](kind, each, rng) for each in used]).T
            misses = 100 - 100 * np.mean([least <= truth, truth <= most], axis=1)
            yield {
                "problem": name,
                "method": method,
                "covers": 100 * np.mean((low <= truth) & (truth <= high)),
                "sided": np.abs(misses - 5).mean(),
                "length": np.nanmedian(high - low) / spread,
                "unbounded": 100 * np.isinf(high - low).mean(),
            }


def report(found: pd.DataFrame) -> None:
    wide = found.pivot_table("covers", "problem", "method", sort=False)
    print_table(
        ["Problem", *wide], ([name, *(f"{x:.1f}" for x in row)] for name, row in wide.iterrows())
    )

    def row(method: str, own: pd.DataFrame) -> list[object]:
        errors = (own.covers - 95).abs()
        figures = errors.mean(), errors.max(), own.sided.mean()
        lengths = stats.gmean(own.length), own.length.max()
        return [
            method,
            len(own),
            *(f"{x:.1f}" for x in figures),
            *(f"{x:.2f}" for x in lengths),
            f"{own.unbounded.max():.1f}%",
        ]

    header = ["Problems", "Mean error", "Worst", "One-sided", "Length", "Longest", "Unbounded"]
    print_table(["Method", *header], (row(*each) for each in found.groupby("method", sort=False)))


def everyday() -> None:
    found = pd.DataFrame(measure(EVERYDAY, list(METHODS)))
    report(found)
    figure, ax = plt.subplots(figsize=(7.2, 5.4), layout="constrained")
    ax.axvline(95, color="0.35", linewidth=1)
    for (method, own), style in zip(
        found.groupby("method", sort=False), ("C0o", "C1s", "C2^", "C3x"), strict=True
    ):
        ax.plot(own.covers, own.problem, style, label=method, markersize=8 if "()" in method else 5)
    ax.set(xlabel="per cent of 95% intervals that cover")
    ax.invert_yaxis()
    ax.grid(axis="y", color="0.92")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    figure.savefig(IMAGES / "coverage.png", dpi=110)


def harder() -> None:
    report(pd.DataFrame(measure(HARDER, ["calibrated()", "default"])))


def _curve(r: Random, n: int) -> el.SurvivalCurve:
    life, follow_up = r.exponential(1, n), r.uniform(0.5, 4, n)
    return el.kaplan_meier(np.minimum(life, follow_up), life <= follow_up)


def _series(r: Random, n: int, length: int) -> el.Fit:
    return el.mean(signal.lfilter([1], [1, -0.5], r.normal(size=n + 50))[50:], block_length=length)


def _instrumented(r: Random, n: int) -> el.Fit:
    Z, error = r.normal(size=(n, 3)), r.normal(size=n)
    x = Z.sum(axis=1) + error + r.normal(size=n)
    return el.iv(x + error * (1 + np.abs(Z[:, 0])), np.c_[np.ones(n), x], np.c_[np.ones(n), Z])[1]


def _known_covariate(r: Random) -> el.Fit:
    x = r.normal(size=30)
    return el.mean(x + r.exponential(size=30), side=x)


def _clustered_median(r: Random) -> el.Fit:
    labels = np.arange(100) // 10
    return el.median(r.normal(r.normal(size=10)[labels]), clusters=labels)


def _rates(r: Random, rate: float, *sizes: int) -> el.Fit:
    fits = [el.proportion(r.binomial(n, rate), n) for n in sizes]
    return el.difference(*fits) if fits[1:] else fits[0]


SPECIAL: dict[str, tuple[float, Callable[[Random], el.Fit]]] = {
    "median, n = 20": (0, lambda r: el.median(r.normal(size=20))),
    "0.9 quantile, n = 50": (0.9, lambda r: el.quantile(r.random(50), 0.9)),
    "median, 10 clusters": (0, _clustered_median),
    "difference of medians, 15 and 15": (
        0,
        lambda r: el.difference(*map(el.median, r.exponential(size=(2, 15)))),
    ),
    "proportion 0.04, n = 60": (0.04, lambda r: _rates(r, 0.04, 60)),
    "proportion 0.3, n = 20": (0.3, lambda r: _rates(r, 0.3, 20)),
    "two proportions of 0.02, 100 and 300": (0, lambda r: _rates(r, 0.02, 100, 300)),
    "two proportions of 0.3, 15 and 15": (0, lambda r: _rates(r, 0.3, 15, 15)),
    "survival probability, n = 20": (np.exp(-0.5), lambda r: _curve(r, 20).survival(0.5)),
    "restricted mean, n = 20": (1 - np.exp(-1), lambda r: _curve(r, 20).restricted_mean(1)),
    "median survival, n = 30": (np.log(2), lambda r: _curve(r, 30).quantile(0.5)),
    "autoregression ½, n = 100, blocks of 10": (0, partial(_series, n=100, length=10)),
    "autoregression ½, n = 400, blocks of 20": (0, partial(_series, n=400, length=20)),
    "mean with `side`, n = 30": (1, _known_covariate),
    "`iv` with two surplus instruments, n = 60": (1, partial(_instrumented, n=60)),
}


def special() -> None:
    def row(name: str) -> list[str]:
        (truth, make), rng, covered = SPECIAL[name], np.random.default_rng(14), []
        for _ in range(SAMPLES):
            try:
                fit = make(rng)
            except ValueError:
                continue
            tests = [each.test(truth) for each in (fit, fit.calibrated(n_resamples=199, rng=rng))]
            covered.append([test.pvalue > 0.05 for test in tests])
        method = tests[1].calibration.removeprefix("calibrated, by ").partition(" (")[0]
        return [name, *(f"{100 * share:.1f}" for share in np.mean(covered, axis=0)), method]

    print_table(["Problem", "Default", "`calibrated()`", "By"], map(row, SPECIAL))


def joint() -> None:
    """Tsao and Wu's populations, at levels 0.90, 0.95 and 0.99."""

    def row(name: str, cells: list[tuple[str, int, int]], samples: int) -> list[str]:
        errors, unbounded, rng = [], 0, np.random.default_rng(14)
        for cell in cells:
            fits = [
                el.mean(z).calibrated(n_resamples=99, rng=rng)
                for z in populations.draw(*cell, samples)
            ]
            pvalues = np.array([fit.test(0).pvalue for fit in fits])
            unbounded += sum(np.isinf(fit.critical_value(0.99)) for fit in fits)
            errors += [
                100 * (np.mean(pvalues > 1.000001 - each) - each) for each in populations.LEVELS
            ]
        noise = np.mean([100 * np.sqrt(each * (1 - each) / samples) for each in populations.LEVELS])
        return [
            name,
            f"{np.abs(errors).mean():.2f}",
            f"{max(errors, key=abs):+.1f}",
            f"{noise:.2f}",
            str(unbounded),
        ]

    tables = (("2", 2, 1000), ("5 to 15", 3, 300))
    print_table(
        ["d", "Mean error", "Worst", "Simulation error", "Unbounded"],
        (
            row(name, [c for c in populations.CELLS if populations.table_of(c[1]) == table], n)
            for name, table, n in tables
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (everyday, harder, special, joint)}
    for name in sys.argv[1:] or parts:
        parts[name]()
