"""Bootstraps with nuisance parameters, and summaries of regressions, beside their yardsticks.

    python benches/models.py [word ...]      only the jobs whose names hold one of the words

The figures are our time over the yardstick's. The exit status is 1 if a limit is exceeded.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import elratio as el
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats
from timing import Job, compare, status

# isort: split
from real_data import Study, studies


def regression(seed: int, n: int, p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A response, the regressors, and a binary response."""
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    predictor = X @ np.linspace(1, -1, p)
    y = predictor + rng.normal(size=n) * (1 + np.abs(X[:, 1]))
    return y, X, 1.0 * (rng.random(n) < special.expit(predictor))


def bootstrap(
    name: str,
    make: Callable[..., el.Fit],
    statistic: Callable[..., Any],
    data: Any,
    targets: tuple[float, float],
    paired: bool = True,
) -> Job:
    return Job(
        f"Bootstrap {name}",
        lambda: make(*data).confidence_interval(calibration=el.Bootstrap(rng=1)),
        lambda: stats.bootstrap(data, statistic, paired=paired and len(data) > 1, batch=500, rng=1),
        *targets,
    )


def correlation(x: np.ndarray, y: np.ndarray, axis: int = -1) -> np.ndarray:
    x, y = (each - each.mean(axis, keepdims=True) for each in (x, y))
    return (x * y).sum(axis) / np.sqrt((x * x).sum(axis) * (y * y).sum(axis))


def least_squares(y: np.ndarray, *columns: np.ndarray, axis: int = -1) -> np.ndarray:
    transposed = np.stack(columns, axis=-2)
    products = transposed @ np.swapaxes(transposed, -1, -2)
    return np.moveaxis(np.linalg.solve(products, transposed @ y[..., None])[..., 0], -1, 0)


def bootstrap_jobs(seed: int) -> Iterator[Job]:
    def draw(n: int) -> np.ndarray:
        return np.random.default_rng(seed).lognormal(0, 0.5, (2, n))

    for n, targets in ((20, (20, 3)), (1000, (1, 0.1))):
        yield bootstrap(
            f"interval for a variance, n = {n:,}", el.variance, np.var, draw(n)[:1], targets
        )
    for n, targets in ((30, (20, 3)), (1000, (0.5, 0.1))):
        yield bootstrap(
            f"interval for a correlation, n = {n:,}", el.correlation, correlation, draw(n), targets
        )
    yield bootstrap(
        "interval for a difference of means, 100 and 100",
        lambda x, y: el.difference(el.mean(x), el.mean(y)),
        lambda x, y, axis=-1: x.mean(axis) - y.mean(axis),
        draw(100),
        (1, 0.3),
        paired=False,
    )
    for n, targets in ((50, (20, 3)), (1000, (1, 0.1))):
        y, X, _ = regression(seed, n, 4)
        yield bootstrap(
            f"intervals for all of `ols`, n = {n:,}, p = 4",
            lambda y, *columns: el.ols(y, np.column_stack(columns)),
            least_squares,
            (y, *X.T),
            targets,
        )


def jackknife_jobs(seed: int) -> Iterator[Job]:
    for n, targets in ((50, (3, 1)), (1000, (0.5, 0.1))):
        y, X, _ = regression(seed, n, 4)
        name = f"`calibrated()` intervals for all of `ols`, n = {n:,}, p = 4"
        yield Job(
            name,
            lambda y=y, X=X: el.ols(y, X).calibrated(rng=1).confidence_interval(),
            bootstrap(name, el.ols, least_squares, (y, *X.T), targets).yardstick,
            *targets,
        )
    x, noise = np.random.default_rng(seed).lognormal(size=(2, 10**6))
    y, labels = x + noise, x + noise > 3
    yield Job(
        "`auc` interval, n = 10⁶, against `mannwhitneyu`",
        lambda: el.auc(labels, x).confidence_interval(),
        lambda: stats.mannwhitneyu(x[labels], x[~labels]),
        1,
        0.3,
    )
    yield Job(
        "`kendall_tau` interval, n = 10⁶, against `kendalltau`",
        lambda: el.kendall_tau(x, y).confidence_interval(),
        lambda: stats.kendalltau(x, y),
        3,
        1,
    )


def summary_jobs(seed: int) -> Iterator[Job]:
    def linear(name: str, n: int, p: int, limit: float, show: Callable[[Any], Any] = str) -> Job:
        y, X, _ = regression(seed, n, p)
        return Job(
            name,
            lambda: show(el.ols(y, X).summary()),
            lambda: str(sm.OLS(y, X).fit(cov_type="HC0").summary()),
            limit,
            limit / 3,
        )

    def of(study: Study) -> Job:
        fit = study.fit()
        name = f"Summary of {study.name}, {len(study.data):,} × {len(fit.names)}"
        return Job(
            name, lambda: str(study.fit().summary()), lambda: str(study.wald().summary()), 20, 3
        )

    yield linear("`ols` summary, n = 10⁴, p = 10", 10**4, 10, 3)
    yield linear(
        "The same, with `to_frame()`", 10**4, 10, 10, lambda table: (str(table), table.to_frame())
    )
    yield linear("`ols` summary, n = 10⁵, p = 50", 10**5, 50, 3)
    _, X, z = regression(seed, 10**4, 30)
    yield Job(
        "Logistic summary, n = 10⁴, p = 30",
        lambda: str(el.glm(z, X, family="binomial").summary()),
        lambda: str(sm.GLM(z, X, sm.families.Binomial()).fit(cov_type="HC0").summary()),
        3,
        1,
    )
    (y, W, _), rng = regression(seed, 2000, 2), np.random.default_rng([1, seed])
    firm = rng.integers(0, 50, 2000)
    panel = pd.DataFrame({"y": y + rng.normal(size=50)[firm], "x": W[:, 1], "firm": firm})
    yield of(Study("`y ~ x + C(firm)`", "y ~ x + C(firm)", panel))
    yield from map(of, studies() if seed < 3 else ())


def design_jobs(seed: int) -> Iterator[Job]:
    (y, X, _), rng = regression(seed, 10**6, 4), np.random.default_rng([1, seed])
    firm, year = rng.integers(0, [[50_000], [20]], (2, 10**6))
    y, X = y + rng.normal(size=50_000)[firm], X[:, 1:].copy()

    def absorbing() -> Any:
        return el.ols(y, X, absorb=[firm, year], clusters=firm).confidence_interval()

    name = "`ols` intervals, n = 10⁶, p = 3, absorbing 50,000 firms and 20 years"
    yield Job(
        f"{name}, against statsmodels with nothing absorbed",
        absorbing,
        lambda: sm.OLS(y, X).fit(cov_type="cluster", cov_kwds={"groups": firm}).conf_int(),
        2,
        0.5,
    )
    survey = pd.DataFrame({"y": rng.lognormal(size=10**6), "h": rng.integers(0, 5000, 10**6)})
    values, strata, weights = survey.y.to_numpy(), survey.h.to_numpy(), rng.uniform(1, 9, 10**6)
    yield Job(
        "Weighted mean's interval, n = 10⁶, 5,000 strata, against pandas' `groupby().var()`",
        lambda: el.mean(values, sampling_weights=weights, strata=strata).confidence_interval(),
        lambda: survey.groupby("h").var(),
        10,
        3,
    )
    if find_spec("pyfixest"):
        frame = pd.DataFrame(
            {"y": y, **dict(zip("abc", X.T, strict=True)), "firm": firm, "year": year}
        )
        theirs = partial(
            import_module("pyfixest").feols, "y ~ a + b + c | firm + year", frame, {"CRV1": "firm"}
        )
        ours, peer = el.ols(y, X, absorb=[firm, year], clusters=firm), theirs()
        assert np.allclose([ours.estimate, ours.standard_error], [peer.coef(), peer.se()], 1e-4, 0)
        yield Job(f"{name}, against pyfixest", absorbing, lambda: theirs().confint(), 1, 1)


def censoring_jobs(seed: int) -> Iterator[Job]:
    (_, X, _), rng = regression(seed, 10**4, 6), np.random.default_rng([1, seed])
    X, beta = X[:, 1:].copy(), np.linspace(0.5, -0.5, 5)
    life, censoring = rng.exponential(np.exp(X @ beta)), rng.exponential(3, 10**4)
    time, event = np.minimum(life, censoring), life < censoring

    def cox() -> Any:
        return el.cox(time, X, event=event).confidence_interval()

    def yardstick() -> Any:
        return sm.PHReg(time, X, event).fit().conf_int()

    yield Job(
        "`cox` intervals, n = 10⁴, p = 5, against statsmodels' `PHReg`", cox, yardstick, 0.1, 0.01
    )
    W = np.c_[np.ones(10**4), X[:, 1:]]
    yield Job(
        "`ols` intervals with `censoring`, the same size and yardstick",
        lambda: el.ols(np.log(time), W, censoring=(time, event)).confidence_interval(),
        yardstick,
        0.5,
        0.01,
    )
    if find_spec("lifelines"):
        frame = pd.DataFrame(X).assign(time=time, event=event)
        theirs = partial(import_module("lifelines").CoxPHFitter().fit, frame, "time", "event")
        ours, peer = el.cox(time, X, event=event), theirs()
        found = [peer.params_, peer.standard_errors_]
        assert np.allclose([ours.estimate, ours.standard_error], found, 1e-4, 1e-6)
        yield Job("`cox` intervals, against lifelines' Wald intervals", cox, theirs, 1, 1)


def scaling_jobs(seed: int) -> Iterator[Job]:
    """Here the yardstick is a smaller job of our own."""
    (y, X, z), small = regression(seed, 10**6, 10), slice(10**5)
    models: dict[str, Callable[[slice], el.Fit]] = {
        "`ols`": lambda rows: el.ols(y[rows], X[rows]),
        "logistic `glm`": lambda rows: el.glm(z[rows], X[rows], family="binomial"),
    }
    for name, make in models.items():
        yield Job(
            f"Scaling: summary of {name}, n = 10⁶ against 10⁵",
            lambda make=make: make(slice(None)).summary(),
            lambda make=make: make(small).summary(),
            12,
            10,
        )
        slope = make(slice(10**4))[1]
        near = slope.estimate + 2 * slope.standard_error
        yield Job(
            f"Scaling: far test against near, {name}, n = 10⁴",
            lambda make=make: make(slice(10**4))[1].test(0),
            lambda make=make, near=near: make(slice(10**4))[1].test(near),
            20,
            5,
        )


FAMILIES = (bootstrap_jobs, jackknife_jobs, summary_jobs, design_jobs, censoring_jobs, scaling_jobs)

if __name__ == "__main__":
    sys.exit(status(compare(FAMILIES)))
