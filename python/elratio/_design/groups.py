"""The groups of `by`, and what each keeps of the design."""

from __future__ import annotations

import numpy as np

from .._data import arrays
from .._support import Indices
from .design import Design
from .rows import Rows


def members(design: Design) -> dict[str, Indices]:
    """Each group's label and rows."""
    by = design.by
    assert by is not None
    if len(by.levels) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"by has {len(by.levels):,} groups, and the limit is {arrays.MAX_COLUMNS:,}; for the "
            "means of more, use batch.mean"
        )
    places = by.column(0).astype(np.int16)
    rows = np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])
    found = {by.level(k): each for k, each in enumerate(rows)}
    if len(found) < len(rows):
        raise ValueError("two labels of by are written alike, as 1 and '1' are; make them one type")
    return found


def variable(design: Design) -> str:
    """The name of the column that makes the groups."""
    return design.by.labels[0] if design.by and design.by.labels else "group"


def straddling(labels: Indices, others: Indices) -> int:
    """How many of the `labels` are on rows with more than one of the `others`."""
    one = np.zeros(labels.max() + 1, np.int64)
    one[labels] = others
    return int(np.count_nonzero(np.bincount(labels, one[labels] != others)))


def are_one_sample(design: Design) -> bool:
    """Whether some stratum, or else some cluster, has rows in more than one group. A survey's
    side conditions are of its whole population, and so span the groups too."""
    if design.by is None:
        return False
    if design.is_survey and design.side is not None:
        return True
    if design.strata is None and design.population_size is not None:
        return len(design.by.levels) > 1
    labels = design.strata.places() if design.strata else design.unit_labels
    return labels is not None and straddling(labels, design.by.places()) > 0


def as_start(group: Rows) -> Rows:
    """A group of one sample, without what belongs to the whole. Its fit is only a start."""
    group = group.with_design(side=None, strata=None, population_size=None)
    # Only a model's equations can be stacked, and a plain mean would skip them.
    is_plain = group.design.is_simple
    return group.with_design(sampling_weights=np.ones(group.count)) if is_plain else group


def domain(source: Rows, chosen: Indices) -> Rows:
    """The whole design, with weight on these rows alone."""
    given, weights = source.design.sampling_weights, np.zeros(source.count)
    weights[chosen] = 1 if given is None else given[chosen]
    return source.part(np.arange(source.count)).with_design(sampling_weights=weights).filled()
