"""The intervals that users would otherwise take: SciPy's bootstrap, and statsmodels' HC3."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from scipy import special, stats

#: The two-sided ends, and then the lower and upper one-sided bounds.
Ends = tuple[float, float, float, float]


def slope(kind: str, y: np.ndarray, X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The second coefficient under each row of weights, by Newton's method."""
    beta = np.zeros((len(weights), X.shape[1]))
    beta[:, 0] = np.log(y.mean()) if kind == "poisson" else 0
    products = (X[:, :, None] * X[:, None, :]).reshape(len(X), -1)
    for _ in range(1 if kind == "ols" else 6):
        mean = {"ols": np.asarray, "binomial": special.expit, "poisson": np.exp}[kind](beta @ X.T)
        rate = {"ols": 1, "binomial": mean * (1 - mean), "poisson": mean}[kind]
        information = ((weights * rate) @ products).reshape(-1, *[X.shape[1]] * 2)
        score = ((weights * (y - mean)) @ X)[..., None]
        beta += np.linalg.solve(information + 1e-9 * np.eye(X.shape[1]), score)[..., 0]
    return beta[:, 1]


def _by_index(kind: str, y: Any, X: Any, labels: Any, drawn: np.ndarray, axis: int) -> np.ndarray:
    rows, units = np.atleast_2d(drawn), labels.max() + 1
    flat = (rows + units * np.arange(len(rows))[:, None]).ravel()
    counts = np.bincount(flat, minlength=units * len(rows)).reshape(-1, units)
    return slope(kind, y, X, counts[:, labels]).reshape(drawn.shape[:-1])


def _gini(x: np.ndarray, axis: int) -> np.ndarray:
    n = x.shape[-1]
    return np.sort(x) @ np.arange(1 - n, n, 2) / ((n - 1) * x.sum(axis))


STATISTICS: dict[str, Callable[..., Any]] = {
    "mean": np.mean,
    "variance": np.var,
    "gini": _gini,
    "difference": lambda a, b, axis: a.mean(axis) - b.mean(axis),
    "ratio_of_means": lambda y, x, axis: y.sum(axis) / x.sum(axis),
    "correlation": lambda x, y, axis: (stats.zscore(x, axis) * stats.zscore(y, axis)).mean(axis),
    "auc": lambda a, b, axis: (a[..., :, None] > b[..., None, :]).mean((-2, -1)),
}


def bca(kind: str, data: tuple[np.ndarray, ...], rng: np.random.Generator) -> Ends:
    statistic = STATISTICS.get(kind)
    if statistic is None:
        labels = data[2] if data[2:] else np.arange(len(data[0]))
        statistic, data = partial(_by_index, kind, *data[:2], labels), (np.unique(labels),)
    run = partial(
        stats.bootstrap, data, statistic, paired=kind in ("ratio_of_means", "correlation")
    )
    first = run(n_resamples=999, rng=rng)
    second = run(n_resamples=0, confidence_level=0.9, bootstrap_result=first)
    return (*first.confidence_interval, *second.confidence_interval)


def hc3(kind: str, data: tuple[np.ndarray, ...], _: object) -> Ends | None:
    """For least squares on independent rows, of which a mean and a difference are cases."""
    if kind in ("mean", "difference"):
        y = np.concatenate(data)
        data = y, np.column_stack([np.ones(len(y)), np.arange(len(y)) < len(data[0])][: len(data)])
    elif kind != "ols" or data[2:]:
        return None
    fit = sm.OLS(*data).fit(cov_type="HC3", use_t=True)
    return (*fit.conf_int(0.05)[int(kind != "mean")], *fit.conf_int(0.1)[int(kind != "mean")])
