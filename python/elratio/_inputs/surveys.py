"""Strata, finite populations, and rows that are in the design but not in the estimate."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._support import DataWarning, Floats, Indices, warn
from .arrays import Columns

#: The arguments that describe the design, which an idle row is still part of.
_DESIGN = ("counts", "sampling_weights", "clusters", "strata", "population_size", "censoring")
#: Unweighted strata are out of proportion if this share of the sample would have to change stratum.
_DISPROPORTION = 0.05


class Strata(NamedTuple):
    #: Each unit's stratum, and for each stratum the root of (1 − n/N)·n/(n − 1).
    labels: Indices
    shrinks: Floats


def idle(data: Mapping[str, Columns], count: int) -> Any:
    """Which rows have a sampling weight of zero."""
    return (
        data["sampling_weights"].column(0) == 0
        if "sampling_weights" in data
        else np.zeros(count, bool)
    )


def filled(columns: Columns, name: str, is_idle: Any, source: int | None = None) -> Columns:
    """The argument with each idle row's values replaced by those of row `source`, or by zeros.

    They then can be neither missing, nor out of range, nor a level that no other row has.
    """
    if name in _DESIGN or not is_idle.any():
        return columns
    if name == "by":
        # An idle row stays in its group, unless that has no other rows.
        labels = columns.column(0)
        is_idle = is_idle & ~np.isin(labels, labels[~is_idle])
    arrays = [array.copy() for array in columns.arrays]
    for array in arrays:
        array[is_idle] = 0 if source is None else array[source]
    return columns._replace(arrays=arrays)


def nested(clusters: Columns, strata: Columns) -> Columns:
    """Clusters whose labels are read within strata."""
    width = len(clusters.levels)
    pairs, places = np.unique(strata.places() * width + clusters.places(), return_inverse=True)
    return clusters._replace(arrays=[1.0 * places], levels=clusters.levels[pairs % width])


def strata_of(data: Mapping[str, Columns], counts: Floats | None, count: int) -> Strata:
    """`counts` are the units' own. A stratum that can have no variance estimate is refused."""
    given = data.get("strata")
    labels = np.zeros(count, np.int64) if given is None else given.places()

    def refuse(wrong: Any, fault: str) -> None:
        if wrong.any():
            h = int(wrong.argmax())
            place = "the sample" if given is None else f"the stratum {given.level(h)!r}"
            raise ValueError(fault.format(place=place, n=sizes[h], population=populations[h]))

    own = labels
    if "clusters" in data:
        clusters = data["clusters"].places()
        own = np.zeros(clusters.max() + 1, np.int64)
        own[clusters] = labels
    sizes, unit = np.bincount(own, counts), "cluster" if "clusters" in data else "row"
    populations = np.full(len(sizes), np.inf)
    if "population_size" in data:
        populations[labels] = values = data["population_size"].column(0)
        varies = np.bincount(labels, populations[labels] != values) > 0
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
    return Strata(own, np.sqrt((1 - sizes / populations) * sizes / np.maximum(sizes - 1, 1)))


def check_proportions(data: Mapping[str, Columns], strata: Strata, counts: Floats | None) -> None:
    """Warn if the population's sizes show that the rows need weights which they lack."""
    if "sampling_weights" in data or not {"strata", "population_size"} <= data.keys():
        return
    sizes = np.bincount(strata.labels, counts)
    populations = np.zeros(len(sizes))
    populations[data["strata"].places()] = data["population_size"].column(0)
    if np.abs(sizes / sizes.sum() - populations / populations.sum()).sum() > 2 * _DISPROPORTION:
        warn(
            "the strata were sampled at different rates, so the estimate is that of the sample's "
            "mix and not the population's; pass sampling_weights, such as each stratum's "
            "population_size over its sample size",
            DataWarning,
        )
