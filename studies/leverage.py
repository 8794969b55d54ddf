"""Regressions with one or two rows far out in the design.

    python studies/leverage.py [samples]

Beyond some distance it is cheaper to down-weight such a row until it no longer constrains the fit,
and the profile leaps to another branch. Each interval end is compared with points on that branch,
made from fits that count the far rows for less. The exit status is 1 if one of them has a lower
statistic.
"""

from __future__ import annotations

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import elratio as el
import numpy as np
from common import print_table
from stress import by_descent

KINDS = ("ols", "poisson", "iv", "binomial", "gamma")


def case(seed: int) -> tuple[Callable[..., el.Fit], int]:
    """A constructor that awaits its options, and the number of far rows, which come first."""
    rng = np.random.default_rng(seed)
    p, n, far = 2 + seed % 3, int(40 * 60 ** rng.random()), 1 + (seed % 5 > 2)
    X = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    slopes = rng.normal(size=p) * rng.choice([0, 1, 3]) / np.sqrt(n)
    X[:far, 1:] *= np.sqrt(n) * 10 ** rng.uniform(-0.3, 1.5, (far, 1))
    kind, predictor = KINDS[seed // 3 % 5], X @ slopes
    if kind == "ols":
        y = rng.normal(size=n)
        y[:far] *= 10 ** rng.uniform(0, 2.5)
        return partial(el.ols, y, X), far
    if kind == "iv":
        return partial(el.iv, rng.normal(size=n), X, np.c_[X, rng.normal(size=n)]), far
    y = {
        "poisson": lambda: rng.poisson(np.exp(np.minimum(1 + predictor, 5))),
        "gamma": lambda: rng.gamma(2, np.exp(np.clip(predictor, -5, 5))),
        "binomial": lambda: rng.logistic(size=n) < predictor,
    }[kind]()
    return partial(el.glm, y, X, family=kind, link="log" if kind == "gamma" else None), far


def examine(seed: int) -> Counter[str]:
    make, far = case(seed)
    fit, rivals, tally = make(), [], Counter[str]()
    for count in (0, 1, 10, 100):
        for rows in [[0]] if far == 1 else [[0], [1], [0, 1]]:
            counts = np.full(fit.n, 1000)
            counts[rows] = count
            with suppress(ValueError):
                rivals.append(make(counts=counts))
    for level in (0.95, 0.9999):
        for j, ends in enumerate(np.column_stack(fit.confidence_interval(level))):
            critical = fit[j].critical_value(level)
            for end in ends:
                points = [
                    rival.estimate
                    + rival.covariance[j] / rival.covariance[j, j] * (end - rival.estimate[j])
                    for rival in rivals
                ]
                tally["ends"] += 1
                tally["wrong"] += not abs(by_descent(fit[j]).profile(end) - critical) < 1e-5
                tally["beaten"] += np.nanmin(fit.profile(points)) < critical - 1e-4
    return tally


def main() -> int:
    warnings.simplefilter("ignore")
    total = Counter[str]()
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 500):
        found = examine(seed)
        if found["wrong"] or found["beaten"]:
            print(f"seed {seed}: {dict(found)}", file=sys.stderr)
        total += found
    columns = ["ends", "wrong", "beaten"]
    print_table(columns, [[f"{total[column]:,}" for column in columns]])
    return int(total["wrong"] + total["beaten"] > 0)


if __name__ == "__main__":
    sys.exit(main())
