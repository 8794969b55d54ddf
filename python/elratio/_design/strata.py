"""Strata and finite populations."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._data.arrays import Columns
from .._support import DataWarning, Floats, Indices, warn

#: Unweighted strata are out of proportion if this share of the sample would have to change stratum.
_DISPROPORTION = 0.05


class Stratification(NamedTuple):
    #: Each unit's stratum, and for each stratum the root of (1 − n/N)·n/(n − 1).
    labels: Indices
    shrinks: Floats


def straddling(labels: Indices, others: Indices) -> int:
    """How many of the `labels` are on rows with more than one of the `others`."""
    one = np.zeros(labels.max() + 1, np.min_scalar_type(others.max()))
    one[labels] = others
    return int(np.count_nonzero(np.bincount(labels[one[labels] != others])))


def nested(units: Columns, strata: Columns) -> Columns:
    """Units whose labels are read within strata."""
    width = len(units.levels)
    pairs, places = np.unique(strata.places() * width + units.places(), return_inverse=True)
    return units._replace(arrays=[1.0 * places], levels=units.levels[pairs % width])


def stratify(
    count: int,
    strata: Columns | None,
    population_size: Floats | None,
    unit: str,
    unit_labels: Indices | None,
    unit_counts: Floats | None,
) -> Stratification:
    """A stratum that can have no variance estimate is refused."""
    of_row = of_unit = np.zeros(count, np.int64) if strata is None else strata.places()

    def refuse(wrong: Any, fault: str) -> None:
        if wrong.any():
            h = int(wrong.argmax())
            place = "the sample" if strata is None else f"the stratum {strata.level(h)!r}"
            raise ValueError(fault.format(place=place, n=sizes[h], population=populations[h]))

    if unit_labels is not None:
        of_unit = np.zeros(unit_labels.max() + 1, np.int64)
        of_unit[unit_labels] = of_row
    sizes = np.bincount(of_unit, unit_counts)
    populations = np.full(len(sizes), np.inf)
    if population_size is not None:
        populations[of_row] = population_size
        varies = np.bincount(of_row, populations[of_row] != population_size) > 0
        refuse(varies, "population_size must be the same in every row of {place}")
        refuse(
            populations < sizes,
            f"population_size is {{population:g}} for {{place}}, which has {{n:g}} {unit}s; it "
            f"must be the number of {unit}s in the population, and not a share",
        )
    refuse(
        (sizes == 1) & (populations > 1),
        f"{{place}} has a single {unit}, which says nothing of its variance; merge it with a "
        "similar stratum or, if it was certain to be sampled, give it a population_size of 1",
    )
    shrinks = np.sqrt((1 - sizes / populations) * sizes / np.maximum(sizes - 1, 1))
    return Stratification(of_unit, shrinks)


def check_proportions(strata: Columns, population_size: Floats, sizes: Any) -> None:
    """Warn if the population's sizes show that unweighted strata of these sizes need weights."""
    populations = np.zeros(len(sizes))
    populations[strata.places()] = population_size
    if np.abs(sizes / sizes.sum() - populations / populations.sum()).sum() > 2 * _DISPROPORTION:
        warn(
            "the strata were sampled at different rates, so the estimate is that of the sample's "
            "mix and not the population's; pass sampling_weights, such as each stratum's "
            "population_size over its sample size",
            DataWarning,
        )
