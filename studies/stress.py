"""Every built-in model on awkward samples.

    python studies/stress.py [samples] [model ...]

For each model: seeded samples of normal, lognormal, t₃ and heavily tied data, n from 8 (or 4p) to
500, scales from 1e-9 to 1e9, at levels 0.95 and 0.999. Regressions have heteroscedastic errors,
and a third have a row of high leverage. One sample in 41 of those up to n = 60 is also searched
by brute force. The exit status is 1 if anything is wrong, or over 0.1% of ends are flagged.
"""

from __future__ import annotations

import re
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import elratio as el
import numpy as np
import slow
from catalogue import MODELS, columns
from common import print_table
from scipy import special

#: The refusals of degenerate data that docs/limits.md describes.
REFUSALS = re.compile(
    "constant|collinear|separation|denominator|identify|all the equations|no estimate|events"
)
Equations = Callable[[np.ndarray], np.ndarray]


class Case(NamedTuple):
    fit: el.Fit
    #: The model's rows as a function of the whole θ, for a brute-force search.
    rows: Equations | None = None


def draw(rng: np.random.Generator, law: int, *shape: int) -> np.ndarray:
    return [
        rng.normal(size=shape),
        rng.lognormal(size=shape),
        rng.standard_t(3, shape),
        rng.poisson(1.0, shape) + 0.0,
    ][law]


def size(rng: np.random.Generator, least: int) -> int:
    return int(least * (500 / least) ** rng.random())


def simple(name: str, rng: np.random.Generator, law: int, scale: float) -> Case:
    x, noise = draw(rng, law, 2, size(rng, 8))
    x, y = x * scale, (x + noise) * scale
    is_censored, name = name.startswith("censored "), name.removeprefix("censored ")
    # A model of one column is given x.
    data = columns(x, y if "x" in MODELS[name].columns or name == "ratio_of_means" else x, y)
    data |= {
        "denominator": x + scale,
        "q": 0.8,
        "pair": np.c_[x + 3 * scale, y],
        "z": noise * scale,
    }
    data |= {"flag": x > scale if name == "proportion" else np.arange(len(x)) % 3 == 0}
    data |= {"weight": 2 + np.tanh(noise), "event": noise < 1.5}
    data |= {"left": np.minimum(x, y), "right": np.maximum(x, y)}
    data["t"] = scale / 2 if name == "turnbull" else np.median(np.abs(x))
    options = {"strata": np.arange(len(x)) % 3} if name == "total" else {}
    options |= {"censoring": (x, data["event"])} if is_censored else {}
    return Case(MODELS[name].fit(data, **options))


def with_rows(name: str, **data: np.ndarray) -> Case:
    return Case(MODELS[name].fit(data), MODELS[name].rows(data))


def regression(name: str, rng: np.random.Generator, law: int, scale: float) -> Case:
    p = int(rng.integers(2, 6))
    n = size(rng, 4 * p)
    X = np.c_[np.ones(n), draw(rng, law, n, p - 1)]
    X[0, 1:] *= 5 if rng.random() < 1 / 3 else 1
    predictor = np.tanh(X[:, 1:].sum(axis=1) / 2)
    errors = draw(rng, law, n) * (0.5 + np.abs(X[:, 1]))
    X[:, -1] *= scale
    if name == "ols":
        return with_rows(name, y=predictor + errors, X=X)
    if name == "cox":
        life, censoring = rng.exponential([np.exp(predictor), np.full(n, 3)])
        time = np.minimum(life, censoring)
        return Case(el.cox(np.ceil(time) if law == 3 else time, X[:, 1:], event=life < censoring))
    if name == "censored ols":
        time = np.minimum(y := predictor + errors, rng.normal(4, 3, n))
        return Case(el.ols(time, X, censoring=(time, time == y)))
    if name == "iv":
        Z = np.c_[X, rng.normal(size=n)]
        W = np.c_[X[:, :-1], X[:, -1] + scale * (Z[:, -1] + 0.3 * np.tanh(errors))]
        return with_rows(name, y=W[:, -1] / scale + errors, X=W, Z=Z)
    y = {
        "binomial": rng.random(n) < special.expit(predictor),
        "poisson": rng.poisson(np.exp(1 + predictor) * rng.gamma(2, 0.5, n)),
        "gamma": np.exp(predictor) * rng.gamma(2, 0.5, n),
    }[name]
    return with_rows(name, flag=y, size=y, X=X, offset=np.zeros(n))


SIMPLE = (
    "mean",
    "variance",
    "std",
    "skewness",
    "kurtosis",
    "moments",
    "covariance",
    "correlation",
    "ratio_of_means",
    "quantile",
    "median",
    "function_of_means",
    "difference",
    *("proportion", "support", "total", "jackknife", "auc", "gini", "kendall_tau", "spearman_rho"),
    *("censored variance", "cumulative_hazard", "turnbull"),
)
#: How each model's samples are drawn.
DRAWS = dict.fromkeys(SIMPLE, simple) | dict.fromkeys(
    ("ols", "binomial", "poisson", "gamma", "iv", "cox", "censored ols"), regression
)


#: A regression has several parameters, and each end is searched for twice.
SAMPLES = {simple: 500, regression: 300}


def brute_force(case: Case, j: int, value: float, rng: np.random.Generator) -> float:
    """The least statistic that a search from 300 starts finds with parameter j at this value."""
    fit, rows = case
    errors = fit.standard_error
    correlation = fit.covariance / np.outer(errors, errors)
    slope = np.delete(correlation[j], j)
    rest = np.delete(np.delete(correlation, j, 0), j, 1) - np.outer(slope, slope)
    axes, shift = (
        np.linalg.cholesky(rest + 1e-12 * np.eye(len(rest))),
        (value - fit.estimate[j]) / errors[j],
    )

    def at(u: np.ndarray) -> np.ndarray:
        return rows(fit.estimate + errors * np.insert(slope * shift + axes @ u, j, shift))

    starts = rng.normal(size=(300, len(slope))) * rng.uniform(0, 2 + abs(shift), (300, 1))
    lowest = fit.overidentification.statistic if fit.overidentification else 0.0
    return slow.profile(at, starts) - lowest


def by_descent(fit: el.Fit) -> el.Fit:
    """The same scalar parameter, behind a function. That keeps its tests from the lockstep stage,
    so that an end is checked by another route than the one that found it."""
    return fit.transform(lambda value: value, gradient=lambda _: 1.0)


def sample(name: str, seed: int) -> tuple[Case, np.random.Generator]:
    """The case that a seed stands for, and the generator that drew it."""
    rng = np.random.default_rng(seed)
    return DRAWS[name](name, rng, seed % 4, 10 ** rng.uniform(-9, 9)), rng


def examine(name: str, seed: int, searched: bool = False) -> Counter[str]:
    tally = Counter[str]()
    try:
        case, rng = sample(name, seed)
    except ValueError as error:
        if not REFUSALS.search(str(error)):
            raise
        return Counter(refused=1)
    for level in (0.95, 0.999):
        for j, ends in enumerate(np.column_stack(case.fit.confidence_interval(level))):
            part = by_descent(case.fit[j]) if case.rows else case.fit[j]
            critical = part.critical_value(level)
            for end in ends:
                tally["ends"] += 1
                found = part.profile(end) if np.isfinite(end) else abs(end)
                if not np.isfinite(end) or np.isnan(found):
                    tally["flagged" if np.isnan(found) else "unbounded"] += 1
                elif name in ("quantile", "median"):
                    tally["wrong"] += found > critical
                elif abs(found - critical) > 1e-6:
                    # The variance of binary data, say, can peak at accepted weights.
                    beyond = part.profile(end + 1e-6 * (end - ends.mean()))
                    tally["at a limit" if found < critical and beyond == np.inf else "wrong"] += 1
                elif searched and case.rows and case.fit.n <= 60 and j == 1:
                    tally["searched"] += 1
                    tally["beaten"] += brute_force(case, j, end, rng) < found - 1e-5
                tally["wrong"] += name == "correlation" and abs(end) > 1
    return tally


def main() -> int:
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if sys.argv[1:] else None
    headings = [
        "refused",
        "ends",
        "unbounded",
        "at a limit",
        "flagged",
        "wrong",
        "searched",
        "beaten",
    ]
    failed = False

    def row(name: str) -> list[object]:
        nonlocal failed
        tally = Counter[str]()
        for seed in range(samples or SAMPLES[DRAWS[name]]):
            found = examine(name, seed, searched=seed % 41 == 0)
            if found["wrong"] or found["beaten"] or found["flagged"]:
                print(f"{name}, seed {seed}: {dict(+found)}", file=sys.stderr)
            tally += found
        failed |= bool(tally["wrong"] or tally["beaten"] or tally["flagged"] > tally["ends"] / 1000)
        return [name, *(f"{tally[column]:,}" for column in headings)]

    print_table(["Model", *headings], map(row, sys.argv[2:] or DRAWS))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
