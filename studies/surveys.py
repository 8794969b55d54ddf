"""Coverage in repeated samples from fixed populations, beside the design-based Wald interval.

    python studies/surveys.py [samples]

Wald's interval has Student's t on units less strata. For the median it is Woodruff's.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import elratio as el
import numpy as np
from common import print_table
from scipy import stats


class Survey(NamedTuple):
    make: Callable[..., el.Fit]
    truth: Callable[[np.ndarray], float]
    #: For each stratum, a row of values for each unit; and how many units are drawn from each.
    strata: list[np.ndarray]
    sizes: list[int]


def surveys() -> dict[str, Survey]:
    r, sizes = np.random.default_rng(16), (6000, 3000, 1000)
    skewed = [r.lognormal(k, 1, (size, 1)) for k, size in enumerate(sizes)]
    rare = [1.0 * (r.random((size, 1)) < 0.01 * 2**k) for k, size in enumerate(sizes)]
    villages = [r.normal(r.normal(h / 5, 1 + h / 10, (40, 1)), 2, (40, 10)) for h in range(15)]
    small = [r.exponential(1 + k, (40, 1)) for k in range(3)]
    return {
        "Skewed total, 3 strata of 30": Survey(el.total, np.sum, skewed, [30] * 3),
        "Proportion near 2%, 3 strata of 100": Survey(el.proportion, np.mean, rare, [100] * 3),
        "Median, 3 strata of 30": Survey(el.median, np.median, skewed, [30] * 3),
        "Mean, 2 clusters in each of 15 strata": Survey(el.mean, np.mean, villages, [2] * 15),
        "Mean, half of 3 strata of 40": Survey(el.mean, np.mean, small, [20] * 3),
    }


def draw(survey: Survey, rng: np.random.Generator) -> tuple[np.ndarray, dict[str, Any]]:
    pairs = [*zip(survey.strata, survey.sizes, strict=True)]
    units = np.vstack([rng.choice(stratum, n, replace=False) for stratum, n in pairs])
    labels = np.repeat(np.arange(len(pairs)), np.multiply(survey.sizes, units.shape[1]))
    populations = np.array([len(stratum) for stratum in survey.strata])
    return units.ravel(), {
        "strata": labels,
        "population_size": populations[labels],
        "sampling_weights": (populations / survey.sizes)[labels],
        "clusters": np.arange(units.size) // units.shape[1] if units.shape[1] > 1 else None,
    }


def row(name: str, survey: Survey, samples: int) -> list[str]:
    truth, rng, found = survey.truth(np.vstack(survey.strata)), np.random.default_rng(0), []
    t = stats.t.ppf(0.975, sum(survey.sizes) - len(survey.sizes))
    for _ in range(samples):
        y, design = draw(survey, rng)
        fit = survey.make(y, **design)
        wald = abs(fit.estimate - truth) <= t * fit.standard_error
        if survey.make is el.median:
            margin = t * el.mean(y <= fit.estimate, **design).standard_error
            wald = abs(el.mean(y <= truth, **design).estimate - 0.5) <= margin
        fits = fit, fit.calibrated(n_resamples=399, rng=rng)
        found.append([wald, *(each.test(truth).pvalue > 0.05 for each in fits)])
    return [name, *(f"{100 * share:.1f}" for share in np.mean(found, axis=0))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    rows = (row(name, survey, count) for name, survey in surveys().items())
    print_table(["Survey", "Wald", "Default", "`calibrated()`"], rows)
