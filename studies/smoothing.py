"""What each part of the smoothed bootstrap earns, on populations that it was not developed on.

    python studies/smoothing.py [samples]

Each part is removed in turn, on the same samples and resamples. The figures are averages over the
problems, in points from the nominal level. Real data sets serve as populations, and are sampled
with replacement.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import elratio as el
import numpy as np
from common import print_table
from elratio._inference import calibrated
from scipy import stats

VARIANTS = {
    "Both": (1.0, 1.0),
    "No blur": (0.0, 1.0),
    "No noise": (1.0, 0.0),
    "Neither": (0.0, 0.0),
}
GRID = (np.arange(20_000) + 0.5) / 20_000


def real(name: str, *columns: str) -> np.ndarray:
    data = el.datasets.load(name)
    return np.column_stack([data[column] for column in columns]).astype(float)


def slope(rows: np.ndarray) -> el.Fit:
    return el.ols(rows[:, 0], np.c_[np.ones(len(rows)), rows[:, 1:]])[1]


def correlation(rows: np.ndarray) -> el.Fit:
    return el.correlation(*rows.T)


EARNINGS, FOOD = real("training", "earnings"), real("engel", "food", "income")
FIRMS = real("grunfeld", "invest", "value", "capital")
SCHOOLS = real("schools", "score", "previous", "meals")
#: For each problem: its model, its population, and the sample's size.
PROBLEMS: dict[str, tuple[Callable[[np.ndarray], el.Fit], np.ndarray, int]] = {
    "mean, Weibull 0.7": (el.mean, stats.weibull_min.ppf(GRID, 0.7), 20),
    "mean, Pareto 3": (el.mean, stats.pareto.ppf(GRID, 3), 40),
    "mean, Laplace": (el.mean, stats.laplace.ppf(GRID), 8),
    "mean, beta 0.5 and 3": (el.mean, stats.beta.ppf(GRID, 0.5, 3), 12),
    "mean, t with 2.5": (el.mean, stats.t.ppf(GRID, 2.5), 15),
    "variance, logistic": (el.variance, stats.logistic.ppf(GRID), 40),
    "mean, earnings": (el.mean, EARNINGS, 15),
    "mean, investment": (el.mean, FIRMS[:, 0], 25),
    "variance, food": (el.variance, FOOD[:, 0], 60),
    "Gini, earnings": (el.gini, EARNINGS, 30),
    "correlation, food and income": (correlation, FOOD, 25),
    "slope, food on income": (slope, FOOD, 40),
    "slope, investment": (slope, FIRMS, 50),
    "slope, school scores": (slope, SCHOOLS, 20),
    "3 means, schools": (el.mean, SCHOOLS, 7),
    "3 means, schools, more": (el.mean, SCHOOLS, 15),
    "2 means, food and income": (el.mean, FOOD, 8),
    "3 means, firms": (el.mean, FIRMS, 30),
}


def study(samples: int, name: str) -> np.ndarray:
    """For each variant: the coverage, the two one-sided coverages, and the median length. For a
    region, that is the root of its critical value."""
    el.set_num_threads(1)
    warnings.simplefilter("ignore")
    model, population, n = PROBLEMS[name]
    truth, found = model(population).estimate, []
    for seed in range(samples):
        rng = np.random.default_rng([seed, *name.encode()])
        plain = model(population[rng.integers(0, len(population), n)])
        for calibrated.SMOOTHING in VARIANTS.values():
            fit = plain.calibrated(n_resamples=299 if np.ndim(truth) else 999, rng=seed)
            if np.ndim(truth):
                found.append(
                    [fit.test(truth).pvalue > 0.05, np.nan, np.nan, fit.critical_value() ** 0.5]
                )
                continue
            low, high = fit.confidence_interval()
            sides = (
                fit.test(truth, alternative=side).pvalue > 0.05 for side in ("less", "greater")
            )
            found.append([low <= truth <= high, *sides, high - low])
    table = np.reshape(found, (samples, len(VARIANTS), 4))
    return np.c_[100 * table[..., :3].mean(axis=0), np.median(table[..., 3], axis=0)]


def main() -> None:
    with ProcessPoolExecutor() as pool:
        samples = int(sys.argv[1]) if sys.argv[1:] else 2000
        found = np.array([*pool.map(partial(study, samples), PROBLEMS)])
    rows = zip(PROBLEMS, found, strict=True)
    print_table(["Coverage", *VARIANTS], ([k, *(f"{c:.1f}" for c in row[:, 0])] for k, row in rows))
    errors, is_scalar = np.abs(found[..., :3] - 95), ~np.isnan(found[:, 0, 1])
    lengths = found[..., 3] / found[:, :1, 3]
    columns = {
        "Interval: error": errors[is_scalar, :, 0].mean(axis=0),
        "worst": errors[is_scalar, :, 0].max(axis=0),
        "one-sided": errors[is_scalar, :, 1:].mean(axis=(0, 2)),
        "length": stats.gmean(lengths[is_scalar]),
        "Region: error": errors[~is_scalar, :, 0].mean(axis=0),
        "size": stats.gmean(lengths[~is_scalar]),
    }
    rows = zip(VARIANTS, np.transpose([*columns.values()]), strict=True)
    print_table(["", *columns], ([name, *(f"{each:.2f}" for each in row)] for name, row in rows))


if __name__ == "__main__":
    main()
