"""Coverage in studies with structure: panels, survival under a design, and the rest.

python studies/structure.py [samples] [word ...]      only the problems whose names hold a word
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from functools import partial

import elratio as el
import numpy as np
from common import print_table
from scipy import stats
from statsmodels.regression.quantile_regression import QuantReg

Random = np.random.Generator


def two_way(r: Random, firms: int, years: int, shock: float) -> el.Fit:
    firm, year = np.divmod(np.arange(firms * years), years)
    x, error = r.normal(
        shock * (r.normal(size=(2, firms))[:, firm] + r.normal(size=(2, years))[:, year])
    )
    return el.ols(x + error, np.c_[x**0, x], clusters=[firm, year])[1]


def patents(r: Random) -> el.Fit:
    firm = np.arange(400) // 8
    size = r.normal(size=50)[firm]
    x = r.normal(size / 2)
    y = r.negative_binomial(3, 3 / (3 + np.exp(size + x / 4)))
    return el.glm(y, x, family="poisson", absorb=firm, clusters=firm)


def hospitals(r: Random, count: int, effect: float) -> tuple[np.ndarray, ...]:
    """Each patient's life is exponential, and those of a hospital are dependent."""
    hospital = np.arange(10 * count) // 10
    x, z = (r.normal(r.normal(size=count)[hospital]) / np.sqrt(2) for _ in range(2))
    life, stop = -stats.norm.logsf(z) / np.exp(effect * x), r.uniform(0.5, 3, len(x))
    return np.minimum(life, stop), life <= stop, x, hospital


def hazard_ratio(r: Random) -> el.Fit:
    time, event, x, hospital = hospitals(r, 30, 0.4)
    return el.cox(time, x, event=event, clusters=hospital)


def survival(r: Random) -> el.Fit:
    time, event, _, hospital = hospitals(r, 20, 0)
    weights = r.uniform(1, 4, len(time))
    return el.kaplan_meier(time, event, clusters=hospital, sampling_weights=weights).survival(1)


def predicted(r: Random) -> el.Fit:
    x, stop = r.normal(size=100), r.uniform(0.5, 3, 100)
    life = r.exponential(np.exp(-0.4 * x))
    return el.cox(np.minimum(life, stop), x, event=life <= stop).predict_survival([[1.0]], 0.5)


def incidence(r: Random) -> el.Fit:
    times = r.exponential([2, 4, 4 / 3], (100, 3))
    return el.aalen_johansen(times.min(axis=1), times.argmin(axis=1)).incidence(1, cause=1)


def effect(r: Random, target: int | None, model: Callable[..., el.Fit] = el.mean) -> el.Fit:
    X = r.normal(size=(300, 5))
    treated = 1 * (r.logistic(size=300) < X[:, :3].sum(axis=1) / 2)
    y = X.sum(axis=1) + treated + r.exponential(size=300)
    weights = el.balance(X, by=treated, target=target)
    return model(y, by=treated, sampling_weights=weights).compare(0)


def labelled(r: Random) -> el.Fit:
    guess = r.normal(size=(1080, 1))
    return el.mean(
        r.normal(guess[:80, 0]) ** 2,
        sampling_weights=el.balance(guess[:80] ** 2, target=guess[80:] ** 2),
    )


def slope(r: Random, q: float, n: int, fan: float, size: int = 1) -> tuple[np.ndarray, ...]:
    """Rows whose slope at this quantile is one, in clusters of some size."""
    cluster = np.arange(n) // size
    x, z = (r.normal(r.normal(size=n)[cluster]) / np.sqrt(2) for _ in range(2))
    x = np.exp(0.8 * x)
    return x + (1 + fan * x) * (z - stats.norm.ppf(q)), np.c_[x**0, x], cluster


SLOPES = {
    "Median, n = 60": (0.5, 60, 0, 1),
    "Median, spread growing with x, n = 300": (0.5, 300, 2, 1),
    "0.9 quantile, the same": (0.9, 300, 2, 1),
    "0.99 quantile, n = 4,000": (0.99, 4000, 0, 1),
    "Median, 40 clusters of 12": (0.5, 480, 0, 12),
}


def slope_row(name: str, samples: int) -> list[str]:
    (q, *_, size), rng, covered = SLOPES[name], np.random.default_rng(29), []
    for _ in range(samples):
        y, X, cluster = slope(rng, *SLOPES[name])
        fit = el.quantile_regression(y, X, q=q, clusters=cluster if size > 1 else None)[1]
        low, high = QuantReg(y, X).fit(q).conf_int()[1]
        covered.append(
            [*(k.test(1).pvalue > 0.05 for k in (fit, fit.calibrated())), low < 1 < high]
        )
    return [name, *(f"{100 * share:.1f}" for share in np.mean(covered, axis=0))]


PROBLEMS: dict[str, tuple[float, Callable[[Random], el.Fit]]] = {
    "Two-way clusters, 50 firms by 12 years": (1, partial(two_way, firms=50, years=12, shock=0.6)),
    "Two-way clusters that are not needed": (1, partial(two_way, firms=50, years=12, shock=0)),
    "Poisson, 50 absorbed firms": (0.25, patents),
    "Hazard ratio, 30 clusters": (0.4, hazard_ratio),
    "Survival, 20 clusters and weights": (np.exp(-1), survival),
    "Predicted survival, n = 100": (np.exp(-0.5 * np.exp(0.4)), predicted),
    "Incidence, n = 100": ((1 - np.exp(-1)) / 4, incidence),
    "Balanced: average effect, n = 300": (1, partial(effect, target=None)),
    "Balanced: effect on the treated": (1, partial(effect, target=1)),
    "Balanced: difference of medians": (1, partial(effect, target=None, model=el.median)),
    "Balanced: 80 skewed labels, 1,000 predictions": (2, labelled),
}


def row(name: str, samples: int) -> list[str]:
    (truth, make), rng, covered = PROBLEMS[name], np.random.default_rng(26), []
    for _ in range(samples):
        fit = make(rng)
        fits = fit, fit.calibrated(n_resamples=399, rng=rng)
        covered.append([each.test(truth).pvalue > 0.05 for each in fits])
    return [name, *(f"{100 * share:.1f}" for share in np.mean(covered, axis=0))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples, words = int(sys.argv[1]) if sys.argv[1:] else 2000, sys.argv[2:] or [""]
    chosen = [name for name in PROBLEMS if any(word in name for word in words)]
    print_table(["Problem", "Default", "`calibrated()`"], (row(each, samples) for each in chosen))
    chosen = [name for name in SLOPES if any(word in f"slope {name}" for word in words)]
    header = ["Slope", "Default", "`calibrated()`", "statsmodels"]
    print_table(header, (slope_row(each, samples) for each in chosen))
