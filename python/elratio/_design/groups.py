"""The groups of `by`, and what each keeps of the design."""

from __future__ import annotations

import numpy as np

from .design import Design
from .rows import Source


def variable(design: Design) -> str:
    """The name of the column that makes the groups."""
    return design.by.labels[0] if design.by and design.by.labels else "group"


def are_one_sample(design: Design) -> bool:
    """Whether some stratum, or else some cluster, has rows in more than one group. A survey's
    side conditions are of its whole population, and so span the groups too."""
    if design.by is None:
        return False
    if design.is_survey and design.side is not None:
        return True
    if design.strata is None and design.population_size is not None:
        return len(design.by.levels) > 1
    return design.shared_units > 0


def as_start(group: Source) -> Source:
    """A group of one sample, without what belongs to the whole. Its fit is only a start."""
    group = group.with_design(side=None, strata=None, population_size=None)
    # Only a model's equations can be stacked, and a plain mean would skip them.
    is_plain = group.design.is_simple
    return group.with_design(sampling_weights=np.ones(group.design.count)) if is_plain else group
