"""The bootstrap against a thorough search of the same resamples.

    python studies/resamples.py [resamples] [samples]

The thorough search fits each resample as a sample of its own, and tests it by the descent with all
its further starts. Each error is the largest over the samples, as a share of the Monte Carlo error
of 9,999 resamples: for the thresholds at 0.9, 0.95 and 0.99, and for p-values from 0.01 to 0.5.
The exit status is 1 if one is over a fifth.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable

import elratio as el
import numpy as np
from common import print_table

LEVELS, TAILS = np.array([0.9, 0.95, 0.99]), np.array([0.01, 0.025, 0.05, 0.1, 0.25, 0.5])


def models(seed: int) -> dict[str, Callable[[], el.Fit]]:
    rng = np.random.default_rng(seed)
    x, y = rng.lognormal(0, 0.5, (2, 30))
    X = np.c_[np.ones(50), rng.normal(size=(50, 3))]
    w = X @ [1, 0.3, -0.3, -1] + rng.normal(size=50) * (1 + np.abs(X[:, 1]))
    events, two = rng.poisson(np.exp(1 + X[:, 1] / 2)), X[:, :2]
    # From 100 rows for each parameter, a resample may stop a step sooner.
    long = rng.lognormal(0, 1, (2, 500))
    rare = np.c_[np.ones(200), np.arange(200) < 5, rng.normal(size=200)]
    return {
        "ols, n = 200, a level of five rows": lambda: el.ols(long[0, :200], rare)[1],
        "variance, n = 200": lambda: el.variance(long[0, :200]),
        "correlation, n = 500": lambda: el.correlation(*long),
        "ols, n = 500": lambda: el.ols(long[0] * long[1], np.c_[np.ones(500), long[1]])[1],
        "variance, n = 20": lambda: el.variance(x[:20]),
        "variance, extended, n = 20": lambda: el.variance(x[:20], likelihood="extended"),
        "correlation, n = 30": lambda: el.correlation(x, y),
        "skewness, n = 30": lambda: el.skewness(x),
        "difference of means, 10 and 12": lambda: el.difference(el.mean(x[:10]), el.mean(y[:12])),
        "ols, n = 25, p = 3": lambda: el.ols(w[:25], X[:25, :3])[1],
        "ols, n = 50, p = 4": lambda: el.ols(w, X)[1],
        "ols, 25 clusters": lambda: el.ols(w, two, clusters=np.arange(50) // 2)[1],
        "poisson, n = 50": lambda: el.glm(events, X[:, :3], family="poisson")[1],
        "iv, over-identified, n = 50": lambda: el.iv(w, two, X[:, :3])[1],
        "own equations, n = 50": lambda: el.estimating_equations(
            lambda theta, _: two * np.tanh((w - two @ theta) / 3)[:, None], None, [0.0, 0.0]
        )[1],
    }


def both(fit: el.Fit, resamples: int) -> tuple[np.ndarray, np.ndarray]:
    bootstrap = el.Bootstrap(resamples, rng=1)
    thorough = fit._problem.core.bootstrap(bootstrap._seed, 0, resamples, is_refitted=True)
    ours = fit.test(fit.estimate, calibration=bootstrap).null_distribution
    return ours, np.where(np.isnan(thorough), np.inf, thorough)


def errors(ours: np.ndarray, thorough: np.ndarray) -> tuple[float, float]:
    def quantiles(null: np.ndarray, levels: np.ndarray) -> np.ndarray:
        return np.minimum(np.quantile(null, levels, method="inverted_cdf"), 1e300)

    def error(chance: np.ndarray) -> np.ndarray:
        return np.sqrt(chance * (1 - chance) / 9999)

    # A threshold's error is that of its level, times the slope of the quantile function.
    spread = quantiles(thorough, LEVELS + 3 * error(LEVELS)) - quantiles(
        thorough, LEVELS - 3 * error(LEVELS)
    )
    threshold = np.abs(quantiles(ours, LEVELS) - quantiles(thorough, LEVELS)) / (
        spread / 6 + 1e-300
    )
    ordered, places = np.sort(thorough), (len(thorough) * (1 - TAILS)).astype(int)
    observed = (ordered[places] + ordered[places - 1])[:, None] / 2
    pvalue = np.abs((ours >= observed).mean(axis=1) - (thorough >= observed).mean(axis=1))
    return threshold.max(), (pvalue / error(TAILS)).max()


def main() -> int:
    warnings.simplefilter("ignore")
    resamples, samples = (*map(int, sys.argv[1:]), *(9999, 2)[len(sys.argv) - 1 :])
    worst = 0.0

    def row(name: str) -> list[str]:
        nonlocal worst
        pairs = [both(models(seed)[name](), resamples) for seed in range(samples)]
        largest = np.max([errors(*pair) for pair in pairs], axis=0)
        worst = max(worst, *largest)
        ours, thorough = np.hstack(pairs)
        differ = [(ours > thorough * 1.01 + 0.01).sum(), (thorough > ours * 1.01 + 0.01).sum()]
        return [name, *map(str, differ), *(f"{each:.2f}" for each in largest)]

    print_table(["Model", "1% higher", "1% lower", "Threshold", "p-value"], map(row, models(0)))
    return int(worst > 0.2)


if __name__ == "__main__":
    sys.exit(main())
