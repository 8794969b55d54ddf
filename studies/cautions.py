"""How often the warnings and the note appear on healthy data, and checks of the advice.

python studies/cautions.py
"""

from __future__ import annotations

import warnings
from collections.abc import Callable

import elratio as el
import numpy as np
from common import print_table
from problems import Random

SAMPLES = 500


def _factor(r: Random) -> el.Fit:
    X = np.c_[np.eye(5)[r.integers(0, 5, 200)], r.normal(size=200)]
    return el.ols(r.normal(X[:, -1]), X)


def _logistic(r: Random) -> el.Fit:
    x = r.normal(size=200)
    return el.glm(r.logistic(x) > 0, np.c_[np.ones(200), x], family="binomial")


HEALTHY: dict[str, Callable[[Random], el.Fit]] = {
    "mean, normal, n = 30": lambda r: el.mean(r.normal(size=30)),
    "mean, exponential, n = 100": lambda r: el.mean(r.exponential(size=100)),
    "mean, lognormal, n = 1,000": lambda r: el.mean(r.lognormal(size=1000)),
    "mean, 30 clusters": lambda r: el.mean(r.normal(size=300), clusters=np.arange(300) % 30),
    "difference, 10% ones, 200 and 200": lambda r: el.difference(
        *map(el.mean, r.random((2, 200)) < 0.1)
    ),
    "0.9 quantile, n = 50": lambda r: el.quantile(r.normal(size=50), 0.9),
    "correlation, n = 200": lambda r: el.correlation(*r.normal(size=(2, 200))),
    "ols with a factor, n = 200": _factor,
    "logistic, n = 200": _logistic,
    "jackknife of a spread, counts, n = 300": lambda r: el.jackknife(np.std, r.poisson(2, 300)),
}


def rates(name: str) -> list[str]:
    rng, found = np.random.default_rng(0), []
    for _ in range(SAMPLES):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            text = str(HEALTHY[name](rng).summary())
        found.append([bool(caught), "calibrated()" in text])
    return [name, *(f"{100 * share:.1f}" for share in np.mean(found, axis=0))]


def one_sided(likelihood: str) -> list[str]:
    fit = el.batch.mean(
        np.random.default_rng(0).exponential(size=(30, 40_000)), likelihood=likelihood
    )
    misses = (np.mean(fit.test(1, alternative=side).pvalue < 0.05) for side in ("greater", "less"))
    return [likelihood, *(f"{100 * share:.1f}" for share in misses)]


def by_size(law: str, truth: float) -> list[str]:
    draw = getattr(np.random.default_rng(0), law)
    pvalues = (el.batch.mean(draw(size=(n, 10_000))).test(truth).pvalue for n in (30, 100, 1000))
    return [law, *(f"{100 * np.mean(each > 0.05):.1f}" for each in pvalues)]


def largest_weight(likelihood: str) -> list[str]:
    """The side condition is wrong by a third of a standard deviation."""
    draws = np.random.default_rng(0).normal(size=(200, 2, 1000))
    found = [
        1000 * el.mean(y, side=x + 1 / 3, likelihood=likelihood).weights.max() for y, x in draws
    ]
    return [likelihood, f"{np.median(found):.1f}"]


if __name__ == "__main__":
    print_table(["Healthy data", "Warned, %", "Noted, %"], map(rates, HEALTHY))
    header = ["30 exponential values", "Lower bound misses, %", "Upper bound misses, %"]
    print_table(header, map(one_sided, ("empirical", "location_adjusted")))
    laws = {"normal": 0, "exponential": 1, "lognormal": np.exp(0.5)}
    print_table(
        ["Default", "n = 30", "n = 100", "n = 1,000"], (by_size(*each) for each in laws.items())
    )
    likelihoods = ("empirical", "hellinger", "exponential")
    print_table(["Likelihood", "Largest weight, times n"], map(largest_weight, likelihoods))
