"""The groups of `by`, and what each keeps of the design."""

from __future__ import annotations

import numpy as np

from .._support import DataWarning, abridged, warn
from .design import Design
from .rows import Rows, Source


def variable(design: Design) -> str:
    """The name of the column that makes the groups."""
    return design.by.labels[0] if design.by and design.by.labels else "group"


def split(source: Source) -> tuple[dict[str, Source], dict[str, Rows]]:
    """Each group's rows, by its label; and apart, with a warning, those that have a single unit."""
    parts = {label: source.part(rows) for label, rows in source.design.members().items()}
    lone = [label for label, part in parts.items() if _is_lone(part.design)]
    # Where every group has one, or its rows are elsewhere, that is an error.
    if not 0 < len(lone) < len(parts) or not isinstance(source, Rows):
        return parts, {}
    warn(
        f"these groups of by have a single {source.design.unit}, which shows no spread, so their "
        f"intervals and tests are NaN: {abridged([*map(repr, lone)], len(lone))}",
        DataWarning,
    )
    apart = {label: _as_estimate(parts.pop(label).for_question()) for label in lone}
    return parts, apart


def _is_lone(design: Design) -> bool:
    """Whether a group has a single unit, which can show no spread."""
    if design.is_two_way:
        return any(map(_is_lone, design.ways()))
    return design.total_with_weight < 2 or (design.is_clustered and design.units_with_weight[0] < 2)


def _as_estimate(group: Rows) -> Rows:
    """Such a group as a sample whose only use is its estimate."""
    design = group.design.of_rows()._replace(side=None)
    if design.total_with_weight < 2:
        design = design._replace(counts=np.full(design.count, 2.0))
    return group._replace(design=design._replace(block_length=None))


def are_one_sample(design: Design) -> bool:
    """Whether some stratum, or else some cluster, has rows in more than one group. A survey's
    side conditions are of its whole population, and so span the groups too."""
    if design.by is None:
        return False
    if design.is_balanced:
        return True
    if design.is_two_way:
        return any(map(are_one_sample, design.ways()))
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
