"""Every pair of sampling options on several models, against a plain slow implementation.

Each pair either gives intervals at whose ends the slow statistic is the critical value, or is
refused by an error that names an option. The exit status is 1 if any does neither.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from itertools import combinations
from typing import Any

import elratio as el
import numpy as np
import slow
import slow_censored
from catalogue import MODELS, sample
from common import print_table
from scipy.optimize import minimize

N, CRITICAL = 96, 3.841458820694124
_rng, DATA = np.random.default_rng(2), sample(1, N)
Y, ONES = DATA["y"], np.ones(N)
OPTIONS: dict[str, Any] = {
    "counts": _rng.integers(0, 3, N),
    "sampling_weights": _rng.uniform(1, 3, N) * (np.arange(N) % 16 > 0),
    "clusters": np.arange(N) // 3,
    "block_length": 3,
    "side": np.log(Y) + _rng.normal(size=N),
    "by": np.arange(N) % 2,
    "strata": np.arange(N) // 24,
    "population_size": 300,
    "censoring": (Y, (_rng.random(N) < 0.75) | (np.quantile(Y, 0.9) < Y)),
}
CHOSEN = ("mean", "proportion", "ratio_of_means", "variance", "ols", "poisson", "equations")


def statistic(z: np.ndarray, given: dict[str, Any]) -> float:
    """For a mean of zero, with the last group's equations, by the definitions in the manual."""
    kept = np.repeat(np.arange(N), given.get("counts", 1))
    if "by" in given:
        is_spanned = not given.keys().isdisjoint(["clusters", "strata", "population_size"])
        z, kept = z * given["by"][:, None], kept if is_spanned else kept[given["by"][kept] == 1]
    z = np.c_[z, given["side"]] if "side" in given else z
    z = (z * given.get("sampling_weights", ONES)[:, None])[kept]
    if "censoring" in given:
        return slow_censored.censored(z, *(each[kept] for each in given["censoring"]))
    if length := given.get("block_length"):
        blocks = np.lib.stride_tricks.sliding_window_view(z, length, axis=0).mean(axis=2)
        return slow.statistic(blocks) * len(z) / (len(blocks) * length)
    strata = given.get("strata", ONES)[kept]
    if "clusters" in given:
        members = given["clusters"][kept] == np.unique(given["clusters"][kept])[:, None]
        z, strata = members @ z, strata[members.argmax(axis=1)]
    if given.keys().isdisjoint(["strata", "population_size"]):
        return slow.statistic(z)
    dummies = strata[:, None] == np.unique(strata)
    sizes = dummies.sum(axis=0)
    means = dummies @ (dummies.T @ z / sizes[:, None])
    shrinks = np.sqrt((1 - sizes / given.get("population_size", np.inf)) * sizes / (sizes - 1))
    shrunk = means + (dummies @ shrinks)[:, None] * (z - means)
    return slow.statistic(np.c_[shrunk, (dummies - sizes / len(z))[:, 1:]])


def least(objective: Callable[[np.ndarray], float], start: np.ndarray) -> float:
    if not len(start):
        return objective(start)
    simplex = start + 0.02 * np.tri(len(start) + 1, len(start), -1)
    options = {"xatol": 1e-4, "fatol": 1e-7, "initial_simplex": simplex}
    return minimize(objective, start, method="Nelder-Mead", options=options).fun


def examine(name: str, pair: tuple[str, str]) -> str:
    model, given = MODELS[name], {key: OPTIONS[key] for key in pair}
    try:
        with warnings.catch_warnings(action="ignore", category=el.CalibrationWarning):
            fit = model.fit(DATA, **given)
            end = fit[-1].confidence_interval().high
    except ValueError as error:
        return "refused" if all(key in str(error) for key in pair) else f"unnamed: {error}"
    rows, centre = model.rows(DATA), np.append(model.start[:-1], fit[-1].estimate)
    lowest = least(lambda t: statistic(rows(t), given), centre) if "side" in given else 0
    found = least(lambda t: statistic(rows(np.append(t, end)), given), centre[:-1]) - lowest
    return "agrees" if abs(found - CRITICAL) < 1e-4 else f"wrong: {found:.5f}"


def main() -> int:
    outcomes = {pair: [examine(name, pair) for name in CHOSEN] for pair in combinations(OPTIONS, 2)}
    print_table(["Options", *CHOSEN], ([", ".join(pair), *row] for pair, row in outcomes.items()))
    return int(any(each not in ("agrees", "refused") for row in outcomes.values() for each in row))


if __name__ == "__main__":
    sys.exit(main())
