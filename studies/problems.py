"""Everyday problems with known answers: small, skewed, unbalanced or clustered samples."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import elratio as el
import numpy as np
from scipy import special, stats

Random = np.random.Generator


class Problem(NamedTuple):
    kind: str
    truth: float
    draw: Callable[[Random], tuple[np.ndarray, ...]]


def _classified(positives: np.ndarray, negatives: np.ndarray) -> el.Fit:
    scores = np.concatenate([positives, negatives])
    return el.auc(np.arange(len(scores)) < len(positives), scores)


FITS: dict[str, Callable[..., el.Fit]] = {
    **{name: getattr(el, name) for name in ("mean", "variance", "std", "skewness", "gini")},
    **{name: getattr(el, name) for name in ("correlation", "kendall_tau", "ratio_of_means")},
    "difference": lambda a, b: el.difference(el.mean(a), el.mean(b)),
    "ratio": lambda a, b: el.ratio(el.mean(a), el.mean(b)),
    "auc": _classified,
    "ols": lambda y, X, labels=None: el.ols(y, X, clusters=labels)[1],
    "binomial": lambda y, X: el.glm(y, X, family="binomial")[1],
    "poisson": lambda y, X: el.glm(y, X, family="poisson")[1],
}


def samples(kind: str, truth: float, law: str, *sizes: int, **shape: Any) -> Problem:
    return Problem(kind, truth, lambda r: tuple(getattr(r, law)(size=n, **shape) for n in sizes))


def pairs(kind: str, truth: float, n: int, rho: float) -> Problem:
    return Problem(
        kind, truth, lambda r: tuple(r.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n).T)
    )


def regression(
    kind: str, slope: float, n: int, p: int, respond: Callable[..., Any], law: str = "normal"
) -> Problem:
    """`respond` draws the response from the first regressor, whose slope is the parameter."""

    def draw(r: Random) -> tuple[np.ndarray, ...]:
        X = np.column_stack([np.ones(n), getattr(r, law)(size=(n, p - 1))])
        return np.asarray(respond(r, X[:, 1]), float), X

    return Problem(kind, slope, draw)


def fanning(r: Random, x: np.ndarray) -> np.ndarray:
    return r.normal(x, 0.5 + np.abs(x))


def yes_or_no(r: Random, x: np.ndarray) -> np.ndarray:
    return r.binomial(1, special.expit(0.8 * x - 0.5))


def overdispersed(r: Random, x: np.ndarray) -> np.ndarray:
    return r.poisson(r.gamma(2, np.exp(1 + x / 2) / 2))


def clusters(count: int, treated: int | None = None) -> Problem:
    """Half the variance of the error is between clusters, and so is half that of the regressor,
    unless it marks a few treated clusters."""

    def draw(r: Random) -> tuple[np.ndarray, ...]:
        labels = np.repeat(np.arange(count), r.integers(5, 30, count))
        x, error = r.normal(r.normal(size=(2, count))[:, labels])
        x = x if treated is None else 1.0 * (labels < treated)
        return x + error, np.column_stack([np.ones(len(x)), x]), labels

    return Problem("ols", 1, draw)


def few_treated(r: Random) -> tuple[np.ndarray, ...]:
    x = 1.0 * (np.arange(60) < 4)
    return r.normal(x, 1 + x), np.column_stack([np.ones(60), x])


def spending(r: Random) -> tuple[np.ndarray, ...]:
    return tuple(r.binomial(1, 0.05, n) * r.lognormal(size=n) for n in (500, 2000))


def clicks(r: Random) -> tuple[np.ndarray, ...]:
    views = r.geometric(0.1, 25) + 1
    return 1.0 * r.binomial(views, r.beta(2, 8, 25)), 1.0 * views


EVERYDAY = {
    "mean, exponential, n = 15": samples("mean", 1, "exponential", 15),
    "mean, lognormal, n = 50": samples("mean", np.exp(0.5), "lognormal", 50),
    "difference, exponential, 10 and 40": samples("difference", 0, "exponential", 10, 40),
    "difference, 5% spend, 500 and 2,000": Problem("difference", 0, spending),
    "variance, normal, n = 30": samples("variance", 1, "normal", 30),
    "variance, exponential, n = 100": samples("variance", 1, "exponential", 100),
    "correlation 0.5, n = 20": pairs("correlation", 0.5, 20, 0.5),
    "clicks per view, n = 25": Problem("ratio_of_means", 0.2, clicks),
    "ols, n = 30, p = 3": regression("ols", 1, 30, 3, fanning),
    "ols, n = 100, p = 20": regression("ols", 1, 100, 20, fanning),
    "ols, lognormal x, n = 100": regression("ols", 1, 100, 3, fanning, "lognormal"),
    "ols, 10 clusters": clusters(10),
    "logistic, n = 100, p = 5": regression("binomial", 0.8, 100, 5, yes_or_no),
    "Poisson, overdispersed, n = 50": regression("poisson", 0.5, 50, 3, overdispersed),
    "Gini, exponential, n = 40": samples("gini", 0.5, "exponential", 40),
    "AUC 0.85, 20 and 40": Problem(
        "auc",
        0.85,
        lambda r: (r.normal(np.sqrt(2) * stats.norm.ppf(0.85), 1, 20), r.normal(0, 1, 40)),
    ),
}
HARDER = {
    "mean, normal, n = 6": samples("mean", 0, "normal", 6),
    "mean, t₃, n = 20": samples("mean", 0, "standard_t", 20, df=3),
    "mean, uniform, n = 10": samples("mean", 0.5, "uniform", 10),
    "mean, χ²₁, n = 25": samples("mean", 1, "chisquare", 25, df=1),
    "mean, Poisson ½, n = 20": samples("mean", 0.5, "poisson", 20, lam=0.5),
    "difference, lognormal, 30 and 30": samples("difference", 0, "lognormal", 30, 30),
    "ratio, exponential, 15 and 15": samples("ratio", 1, "exponential", 15, 15),
    "std, normal, n = 15": samples("std", 1, "normal", 15),
    "skewness, gamma, n = 100": samples("skewness", 1, "gamma", 100, shape=4),
    "correlation 0.9, n = 25": pairs("correlation", 0.9, 25, 0.9),
    "Kendall's tau, n = 20": pairs("kendall_tau", 1 / 3, 20, 0.5),
    "Gini, lognormal, n = 100": samples("gini", special.erf(0.5), "lognormal", 100),
    "ols, 4 of 60 rows treated": Problem("ols", 1, few_treated),
    "ols, 4 of 20 clusters treated": clusters(20, 4),
    "ols, 6 clusters": clusters(6),
    "logistic, n = 50, p = 3": regression("binomial", 0.8, 50, 3, yes_or_no),
}
