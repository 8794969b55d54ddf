"""Every model under every design, with few units, few events, and unequal weights and sizes.

    python studies/designs.py [samples] [model ...]

A cell has the share of samples whose 95% interval covers, and in brackets the share that warn:
first by default, and then with `calibrated()`. A sample is *missed in silence* if it does neither,
and is not refused. The exit status is 1 if the default misses over 10% so in some cell, or
`calibrated()` over 8%, beyond two standard errors; or if over 5% of healthy samples warn.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import elratio as el
import numpy as np
from catalogue import MODELS, columns
from common import print_table
from elratio._design.compatibility import allows
from scipy import signal, special

Random = np.random.Generator
CHOSEN = ["mean", "total", "proportion", "variance", "correlation", "ratio_of_means", "median"]
CHOSEN += ["ols", "binomial", "poisson", "iv", "equations", "auc", "gini", "kendall_tau", "cox"]
CHOSEN += ["survival"]
#: The models that a rare event bears on.
BINARY = ("proportion", "binomial", "auc")


def data(name: str, normal: np.ndarray, is_rare: bool) -> dict[str, Any]:
    """From four standard normal columns, however they depend from row to row."""
    x, noise, z, other = normal
    found = columns(x, np.exp(0.15 * x + 0.2 * noise), z)
    found |= {"flag": 0.4 * x + 0.4 * noise + 0.825 * other > (1.9 if is_rare else 0.25)}
    if name == "cox":
        # Lives whose hazards are proportional.
        found["size"] = -np.exp(0.2 * x) * special.log_ndtr(noise)
    return found | {"event": other < 0.8}


def rows(rng: Random, n: int, spread: float = 0) -> tuple[np.ndarray, dict[str, Any]]:
    """`spread` is that of the logarithms of the weights, whose sum has a mean of one."""
    weights = rng.lognormal(-(spread**2) / 2, spread, n) / n
    return rng.normal(size=(4, n)), {"sampling_weights": weights} if spread else {}


def clustered(rng: Random, count: int, spread: float = 0, strata: int = 0) -> tuple[Any, Any]:
    """A third of the variance is between clusters. `spread` is that of their sizes' logarithms."""
    sizes = np.ceil(6 * rng.lognormal(0, spread, count)).astype(int)
    labels = np.repeat(np.arange(count), sizes)
    normal = 0.6 * rng.normal(size=(4, count))[:, labels] + 0.8 * rng.normal(size=(4, len(labels)))
    return normal, {"clusters": labels} | ({"strata": labels % strata} if strata else {})


def series(rng: Random, n: int, length: int) -> tuple[Any, Any]:
    normal = signal.lfilter([0.91**0.5], [1, -0.3], rng.normal(size=(4, n + 9)))[:, 9:]
    return normal, {"block_length": length}


def censored(rng: Random, n: int) -> tuple[Any, Any]:
    """A time that is unrelated to the values, about two fifths of which are censored."""
    life, stop = np.minimum(rng.exponential(size=n), 1), rng.exponential(1.2, n)
    return rng.normal(size=(4, n)), {"censoring": (np.minimum(life, stop), life <= stop)}


def with_side(rng: Random, n: int) -> tuple[Any, Any]:
    normal = rng.normal(size=(4, n))
    return normal, {"side": np.c_[normal[1] + rng.normal(size=n), rng.normal(size=n)]}


DESIGNS: dict[str, Callable[[Random], tuple[Any, Any]]] = {
    "healthy: 300 rows": partial(rows, n=300),
    "healthy: 500 weighted rows": partial(rows, n=500, spread=0.3),
    "healthy: 100 clusters": partial(clustered, count=100, spread=0.3),
    "healthy: 120 clusters, 6 strata": partial(clustered, count=120, strata=6),
    "10 rows": partial(rows, n=10),
    "20 rows": partial(rows, n=20),
    "25 rows, side": partial(with_side, n=25),
    "100 rows, very unequal weights": partial(rows, n=100, spread=1.3),
    "6 clusters": partial(clustered, count=6),
    "16 clusters": partial(clustered, count=16),
    "30 very unequal clusters": partial(clustered, count=30, spread=1.1),
    "12 strata of 2 clusters": partial(clustered, count=24, strata=12),
    "10 blocks": partial(series, n=100, length=10),
    "30 rows, censored": partial(censored, n=30),
    "rare: 200 rows": partial(rows, n=200),
    "rare: 400 rows, unequal weights": partial(rows, n=400, spread=1),
    "rare: 50 clusters": partial(clustered, count=50, spread=0.3),
}


@cache
def truth(name: str, is_rare: bool) -> float:
    population = data(name, np.random.default_rng(0).normal(size=(4, 300_000)), is_rare)
    return float(MODELS["mean" if name == "total" else name].fit(population)[-1].estimate)


def outcome(fit: el.Fit, value: float) -> tuple[bool, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        low, high = fit.confidence_interval()
    return low <= value <= high, bool(caught)


def cell(samples: int, case: tuple[str, str]) -> np.ndarray | None:
    """For each sample that is not refused, and each method: whether it covers, and warns."""
    el.set_num_threads(1)
    (name, design), found = case, []
    is_rare = design.startswith("rare")
    for seed in range(samples):
        rng = np.random.default_rng([seed, *design.encode()])
        normal, options = DESIGNS[design](rng)
        is_weighed = name != "total" or "sampling_weights" in options
        if not (allows(*MODELS[name].features, *options) and is_weighed) or is_rare > (
            name in BINARY
        ):
            return None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                fit = MODELS[name].fit(data(name, normal, is_rare), **options)[-1]
            except ValueError:
                continue
        both = fit, fit.calibrated(n_resamples=499, rng=rng)
        found.append(
            np.array([outcome(each, truth(name, is_rare)) for each in both]) | [0, bool(caught)]
        )
    return np.array(found, bool)


def main() -> int:
    samples, names = int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or CHOSEN
    cases, faults = [(name, design) for design in DESIGNS for name in names], []

    def row(case: tuple[str, str], found: np.ndarray) -> list[str]:
        covers, warns = 100 * found.mean(axis=0).T
        silent, limits = 100 * (~found.any(axis=2)).mean(axis=0), np.array([10, 8])
        is_wrong = silent > limits + 2 * np.sqrt(limits * (100 - limits) / len(found))
        is_wrong |= case[1].startswith("healthy") & (warns > 5)
        faults.extend([case] * int(is_wrong.any()))
        shown = zip(covers, warns, silent, strict=True)
        return [*case[::-1], *(f"{c:.1f} ({w:.0f}) | {s:.1f}" for c, w, s in shown)]

    with ProcessPoolExecutor() as pool:
        results = zip(cases, pool.map(partial(cell, samples), cases), strict=True)
        header = ["Design", "Model", "Default", "In silence", "Calibrated", "In silence"]
        print_table(header, (row(case, found) for case, found in results if found is not None))
    print(f"\nCells that fail: {faults or 'none'}")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
