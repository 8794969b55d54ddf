"""A design as its units see it, for statistics that have one value for each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import Columns
from .._support import Floats, Mask
from .design import Design
from .rows import Rows


def name(source: Rows, unit: int) -> str:
    """A unit as an error names it."""
    if (labels := source.design.unit_labels) is None:
        return source.row_name(unit)
    return f"the cluster of {source.row_name(int(np.argmax(labels == unit)))}"


def unsampled(design: Design) -> float:
    """The share of a variance that is left, where much of the population was sampled."""
    if design.population_size is None or (strata := design.stratification) is None:
        return 1.0
    sizes = np.bincount(strata.labels, design.unit_counts)
    left = design.by_row((strata.shrinks**2 * (1 - 1 / sizes))[strata.labels])
    squares = design.masses() ** 2
    return float(left @ squares / squares.sum())


class Events(NamedTuple):
    """The rows of a design that carry most of the information, as rare events do."""

    design: Design
    rows: Mask
    name: str = "an event"
    #: How many units each is worth. An event is more than one, since the rest are known too.
    worth: float = 1.5

    @classmethod
    def of(cls, design: Design, y: Floats) -> Events | None:
        """The rarer of zeros and ones, or the values other than zero if those are the fewer."""
        if (rows := y != 0).all():
            return None
        # A product by BLAS would leave its threads spinning on the cores that the search needs.
        if design.masses().sum(where=rows) <= 0.5:
            return cls(design, rows)
        return cls(design, ~rows, "a zero") if (y[rows] == 1).all() else None

    def size(self) -> float:
        """Their effective number of units. Heavy units that happened to have none lower it."""
        design, weights = self.design, self.design.sampling_weights
        if design.is_simple and design.counts is None:
            return self.worth * int(np.count_nonzero(self.rows))
        if not (expected := float(design.masses()[self.rows].sum()) * design.effective_rows):
            return 0.0
        # A censored row's mass depends on the other rows, so those must stay.
        held = (
            design._replace(sampling_weights=self.rows * (1.0 if weights is None else weights))
            if design.is_censored
            else design.take(np.flatnonzero(self.rows))
        )
        return self.worth * min(held.effective_size * (design.block_length or 1), expected)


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
    firsts = design.examples
    rows = Rows({"x": values}, design.take(firsts)._replace(side=side, counts=None))
    return rows._replace(origin=source.given(firsts))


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
