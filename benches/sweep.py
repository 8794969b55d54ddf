"""Every constructor, question and calibration at three sizes, to find what is out of line.

    python benches/sweep.py [word ...]      only the constructors whose names hold one of the words

Each cell is timed once, constructor included. A bootstrap of 9,999 resamples is timed on fewer, and
its own part of the time scaled up, which overstates it where the ends at its threshold are hard to
find. The table shows the slowest cells.
"""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import elratio as el
import numpy as np
from timing import duration, print_table

RESAMPLES = {20: 199, 200: 199, 10_000: 64}


def constructors(n: int) -> dict[str, Callable[[], el.Fit]]:
    rng = np.random.default_rng(0)
    x, noise = rng.lognormal(0, 0.5, (2, n))
    y, event = x + noise, np.arange(n) % 3 > 0
    X = np.c_[np.ones(n), x, rng.normal(size=n)]
    Z = np.c_[X[:, [0, 2]], x[:, None] + rng.normal(0, 0.3, (n, 2))]
    weak = np.c_[X[:, [0, 2]], 3 * x / np.sqrt(n) + rng.normal(0, 0.5, n)]
    successes, events = rng.random(n) < x / (1 + x), rng.poisson(x)
    curve = partial(el.kaplan_meier, x, event)
    single = ("mean", "variance", "std", "skewness", "kurtosis", "moments", "median", "gini")
    paired = ("covariance", "correlation", "ratio_of_means", "kendall_tau", "spearman_rho")
    designs: dict[str, Any] = {
        "counts": 1 + np.arange(n) % 3,
        "sampling_weights": noise,
        "clusters": np.arange(n) // 2,
        "block_length": 2,
        "side": rng.normal(size=n),
        "strata": np.arange(n) % 4,
        "censoring": (y, event),
    }
    return {
        **{name: partial(getattr(el, name), x) for name in single},
        **{name: partial(getattr(el, name), y, x) for name in paired},
        "mean of three columns": lambda: el.mean(np.c_[x, y, X[:, 2]]),
        "function_of_means": lambda: el.function_of_means(lambda m: m[0] * m[1], np.c_[x, y]),
        "estimating_equations": lambda: el.estimating_equations(
            lambda t, _: X[:, :2] * np.tanh(y - X[:, :2] @ t)[:, None], None, [1.0, 1.0]
        ),
        "ols": partial(el.ols, y, X),
        **{f"ols, {name}": partial(el.ols, y, X, **{name: each}) for name, each in designs.items()},
        **{
            f"ols, {name}": partial(el.ols, y, X, likelihood=name)
            for name in ("extended", "adjusted", "balanced", "exponential")
        },
        "glm, logit": partial(el.glm, successes, X, family="binomial"),
        "glm, probit": partial(el.glm, successes, X, family="binomial", link="probit"),
        "glm, poisson": partial(el.glm, events, X, family="poisson"),
        "glm, gamma": partial(el.glm, y, X, family="gamma", link="log"),
        "ols, absorb": partial(el.ols, y, X[:, 1:], absorb=np.arange(n) % 4),
        "auc": partial(el.auc, event, x),
        "proportion": partial(el.proportion, event),
        "cox": partial(el.cox, y, X[:, 1:], event=event),
        "turnbull": lambda: el.turnbull(x, x + noise / 4).survival(1),
        "ratio of groups": lambda: el.mean(x, by=event).compare(ratio=True),
        "iv": partial(el.iv, y, X, Z),
        "iv, weak": partial(el.iv, y, X, weak),
        "difference of means": lambda: el.difference(el.mean(x), el.mean(noise)),
        "difference of medians": lambda: el.difference(el.median(x), el.median(noise)),
        "ratio of variances": lambda: el.ratio(el.variance(x), el.variance(noise)),
        "survival": lambda: curve().survival(1),
        "survival quantile": lambda: curve().quantile(0.4),
        "restricted_mean": lambda: curve().restricted_mean(1.2),
        "difference of survival": lambda: el.difference(
            curve().survival(1), el.kaplan_meier(noise).survival(1)
        ),
    }


def questions(fit: el.Fit, calibration: Any) -> Iterator[tuple[str, Callable[[el.Fit], Any]]]:
    near = fit.estimate + np.nan_to_num(fit.standard_error, posinf=1.0) / 2
    yield "test", lambda fit: fit.test(near, calibration=calibration)
    yield "intervals", lambda fit: fit.confidence_interval(calibration=calibration)
    if calibration in ("chi2", "f"):
        yield "summary", lambda fit: str(fit.summary(calibration=calibration))
    if calibration == "chi2":
        yield "calibrated", lambda fit: str(fit.calibrated(rng=1).summary())
        yield "test_each", lambda fit: fit.test_each(0)
        yield (
            "profile",
            lambda fit: fit[-1].profile(np.linspace(*fit[-1].confidence_interval(0.5), 50)),
        )
        if len(fit.names) > 1:
            yield "region", lambda fit: fit[:2].confidence_region()
        if fit.n < 1000:
            yield "influence", lambda fit: fit.influence()


def cells(words: list[str]) -> Iterator[tuple[float, str, str, str, int]]:
    for n, resamples in RESAMPLES.items():
        bootstrap = el.Bootstrap(resamples, rng=1)
        resampled = {"bootstrap": bootstrap, "bartlett": el.Bartlett(bootstrap)}
        for name, make in constructors(n).items():
            if words and not any(word in name for word in words):
                continue
            plain: dict[str, float] = {}
            for label, calibration in {"chi2": "chi2", "f": "f", **resampled}.items():
                for question, ask in questions(make(), calibration):
                    start = time.perf_counter()
                    try:
                        ask(make())
                    except ValueError:
                        continue
                    seconds = time.perf_counter() - start
                    fixed = min(plain.setdefault(question, seconds), seconds)
                    factor = 9999 / resamples if label in resampled else 1
                    yield fixed + (seconds - fixed) * factor, name, question, label, n


def main() -> None:
    warnings.simplefilter("ignore")
    found = sorted(cells(sys.argv[1:]), reverse=True)
    for calibrations in (("chi2", "f"), ("bootstrap", "bartlett")):
        own = [cell for cell in found if cell[3] in calibrations]
        print(f"\n{len(own)} cells, with a median of {duration(own[len(own) // 2][0])}")
        slowest: dict[tuple[str, int], list[str]] = {}
        for seconds, name, question, label, n in own:
            slowest.setdefault((name, n), [name, f"{n:,}", question, label, duration(seconds)])
        print_table(
            ["Constructor", "n", "Question", "Calibration", "Time"], [*slowest.values()][:30]
        )


if __name__ == "__main__":
    main()
