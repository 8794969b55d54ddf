"""The families and links of `glm`: their ranges, a start, and why a fit can fail."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._data import scalars
from ..._design.rows import Rows, Source
from ..._engine.functions.links import LINKS
from ..._support import Floats

CANONICAL = {"gaussian": "identity", "binomial": "logit", "poisson": "log", "gamma": "inverse"}
#: Each family's variance function, and its derivative.
VARIANCES: dict[str, Callable[[Any], tuple[Any, Any]]] = {
    "gaussian": lambda mean: (1.0, 0.0),
    "binomial": lambda mean: (mean * (1 - mean), 1 - 2 * mean),
    "poisson": lambda mean: (mean, 1.0),
    "gamma": lambda mean: (mean * mean, 2 * mean),
}


def parse(family: str, link: str | None) -> tuple[str, str]:
    family = scalars.choice(family, "family", CANONICAL)
    return family, CANONICAL[family] if link is None else scalars.choice(link, "link", LINKS)


def ratio(family: str, link: str) -> str | None:
    """What the exponential of a coefficient is, if it is a ratio."""
    names = {"binomial": "risk ratio", "poisson": "rate ratio"}
    return {"logit": "odds ratio", "log": names.get(family, "ratio of means")}.get(link)


def scores(family: str, link: str, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's score in its predictor, minus that one's derivative, and what that is expected to
    be. They are NaN where the mean is out of range."""
    with np.errstate(all="ignore"):
        mean, slope, bend = LINKS[link].derivatives(eta)
        if (family, link) in (("gaussian", "identity"), ("binomial", "logit"), ("poisson", "log")):
            return y - mean, slope, slope
        variance, growth = VARIANCES[family](mean)
        factor = np.where(variance > 0, slope / variance, 0)
        is_outside = (variance < 0) | ((mean <= 0) & (family == "gamma"))
        residual = np.where(is_outside | ((variance == 0) & (y != mean)), np.nan, y - mean)
        rate = np.where(variance > 0, bend / variance, 0) - factor**2 * growth
        return residual * factor, slope * factor - residual * rate, slope * factor + 0 * residual


def working(family: str, link: str, y: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """The scores, and weights for least squares: their curvatures, unless one is not positive."""
    score, observed, expected = scores(family, link, y, eta)
    return score, expected if ((observed <= 0) & (expected > 1e-12)).any() else np.abs(observed)


def constant_predictor(family: str, link: str, low: float, high: float, mean: float) -> float:
    """The linear predictor that gives the mean response, which must be in the family's range."""
    allowed, rule = {
        "gaussian": (True, ""),
        "binomial": (low >= 0 and high <= 1, "from 0 to 1"),
        "poisson": (low >= 0, "non-negative"),
        "gamma": (low > 0, "positive"),
    }[family]
    if not allowed:
        remedy = (
            "; for counts of successes, pass trials" if family == "binomial" and low >= 0 else ""
        )
        raise ValueError(
            f"the response y of a {family} model must be {rule}, but ranges from {low:g} to "
            f"{high:g}{remedy}"
        )
    if (family in ("binomial", "poisson") and high == 0) or (family == "binomial" and low == 1):
        raise ValueError(
            f"the response y is always {low:g}, which is perfect separation: there is no estimate"
        )
    with np.errstate(all="ignore"):
        predictor = float(LINKS[link].predictor(np.float64(mean)))
    if not np.isfinite(predictor):
        raise ValueError(
            f"the {link} link cannot give the mean response, {mean:g}; choose another link"
        )
    return predictor


def failure(source: Source, family: str, link: str) -> str:
    """Why a model has no estimate."""
    if family in ("binomial", "poisson") and link not in ("identity", "inverse", "sqrt"):
        if not isinstance(source, Rows):
            return "no estimate was found; the usual cause is perfect separation of the response"
        if (
            columns := _separating_columns(source, family == "binomial" and link != "log")
        ) is not None:
            return (
                f"there is perfect separation of the response, by {columns}, so a coefficient is "
                "infinite; remove that column, or merge its levels"
            )
    return out_of_range(family, link)


def out_of_range(family: str, link: str) -> str:
    return (
        f"no estimate was found at which every mean is within the range of the {family} family "
        f"and the {link} link; try the {'logit' if family == 'binomial' else 'log'} link"
    )


def _separating_columns(rows: Rows, bounded_above: bool) -> str | None:
    """Columns of a predictor that is negative only where y = 0, and positive only where y = 1."""
    from scipy.optimize import linprog

    columns, y = rows.data["X"], rows.data["y"].column(0)
    x = np.column_stack(columns.arrays).astype(float)
    x /= np.abs(x).max(axis=0)
    sign = np.where(y == 0, -1.0, (y == 1) * float(bounded_above))
    signed, fixed = (
        np.unique(x[sign != 0] * sign[sign != 0, None], axis=0),
        np.linalg.qr(x[sign == 0], mode="r"),
    )
    found = linprog(
        -signed.sum(axis=0),
        -signed,
        np.zeros(len(signed)),
        fixed,
        np.zeros(len(fixed)),
        (-1, 1),
        options={"time_limit": 20},
    )
    if not found.success or found.fun is None or found.x is None or found.fun > -1e-7:
        return None
    used = [j for j in np.flatnonzero(np.abs(found.x) > 1e-7).tolist() if np.ptp(x[:, j]) > 0]
    return " and ".join(columns.describe(j, "X") for j in used[:4]) or "X"
