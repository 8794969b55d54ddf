"""A design as its units see it, for statistics that have one value for each."""

from __future__ import annotations

import numpy as np

from .._data.arrays import Columns
from .._support import Floats
from .design import Design
from .rows import Rows


def name(source: Rows, unit: int) -> str:
    """A unit as an error names it."""
    if (labels := source.design.unit_labels) is None:
        return source.row_name(unit)
    return f"the cluster of {source.row_name(int(np.argmax(labels == unit)))}"


def effective_size(design: Design) -> float:
    """Kish's: the number of equally weighted units whose mean would be as precise."""
    masses, labels, counts = design.masses(), design.unit_labels, design.counts
    if labels is not None:
        masses, counts = 1.0 * np.bincount(labels, masses), None
    squares = masses**2 if counts is None else masses**2 / counts
    return float(1 / squares.sum() / (design.block_length or 1))


def as_rows(source: Rows, values: Columns) -> Rows:
    """A value for each unit as the argument x. The values hold the sampling weights already."""
    design, labels, side = source.design, source.design.unit_labels, source.design.side
    if side is not None:
        counts = design.unit_counts
        masses = design.masses() * design.size / (1 if counts is None else counts)
        columns = [side.column(j) * masses for j in range(side.width)]
        if labels is not None:
            columns = [1.0 * np.bincount(labels, column) for column in columns]
        side = Columns(columns, values.rows, side.width, side.labels)
    design = design._replace(sampling_weights=None, side=None)
    if labels is None:
        return source._replace(data={"x": values}, design=design._replace(side=side))
    firsts = np.unique(labels, return_index=True)[1]
    return Rows({"x": values}, design.take(firsts)._replace(side=side, counts=None))


def as_totals(source: Rows, y: Columns) -> tuple[Rows, Floats]:
    """Rows whose mean is the population's total of y: a unit's is n times its weighted sum. A row
    is a share of its unit, and its sampling weight over that share is given too."""
    design, labels = source.design, source.design.unit_labels
    sizes = np.ones(source.count) if labels is None else np.bincount(labels, design.counts)[labels]
    factors = sizes * np.asarray(design.sampling_weights)

    def scaled(columns: Columns, by: Floats) -> Columns:
        return columns._replace(arrays=[columns.column(j) * by for j in range(columns.width)])

    side = design.side and scaled(design.side, factors)
    rows = source.with_design(sampling_weights=1 / sizes, side=side, by=None)
    return rows._replace(data={"x": scaled(y, factors * design.size)}), factors
