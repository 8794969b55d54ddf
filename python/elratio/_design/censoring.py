"""Censored rows as a design: the events hold all the mass, and the other rows give only times."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._data import ties
from .._support import DataWarning, Floats, Indices, Mask, warn
from .design import Design, Scales
from .rows import Rows

#: The share of the mass that may rest on censored rows at the largest time without a warning.
TAIL = 0.05


def check_events(source: Rows, event: Floats, name: str) -> None:
    remedy = "; if 1 means censored and 2 an event, as in R, pass event == 2"
    rule = f"{name} must be 1 for an event or 0 for censoring"
    source.refuse((event != 0) & (event != 1), event, rule, remedy)


def _check_last(source: Rows, is_late: Mask) -> None:
    for name, columns in (*source.data.items(), *source.design.columns()):
        values = np.column_stack([each[is_late] for each in columns.arrays])
        if (gaps := ~np.isfinite(values).all(axis=1)).any():
            row = source.row_name(np.flatnonzero(is_late)[gaps.argmax()])
            raise ValueError(
                f"{name} has no finite value in {row}, which is censored at the largest time "
                "and so counts as an event; give it one, or end follow-up earlier"
            )


class EventDesign(Design):
    """The design of the rows that hold mass. They come in runs, with censored times before each."""

    #: The design of all the rows, and for each its unit: an event, or else a run's censored times.
    whole: Design
    owners: Indices
    #: Each event's run.
    runs: Indices

    @property
    def total(self) -> float:
        return self.whole.total

    @property
    def units(self) -> int:
        return int(self.owners.max()) + 1

    @property
    def unit_counts(self) -> Floats:
        return 1.0 * np.bincount(self.owners, self.whole.counts)

    @property
    def censored(self) -> Floats:
        """The count censored before each run but the first."""
        return self.unit_counts[self.count :]

    def masses(self) -> Floats:
        """Each event's is inflated by one over the product-limit chance of being uncensored."""
        censored = self.censored
        sizes = np.bincount(self.runs, self.counts, len(censored) + 1)
        at_risk = np.cumsum((sizes[1:] + censored)[::-1])[::-1]
        inflations = np.append(1.0, np.cumprod(at_risk / (at_risk - censored)))
        masses = super().masses() * inflations[self.runs]
        return np.asarray(masses / masses.sum())

    def by_row(self, values: Floats) -> Floats:
        return values[self.owners]

    def core(self, scales: Scales, runs: Any = None) -> _core.Design:
        return super().core(scales, (self.runs, self.censored))


class Events(Rows):
    whole: Rows

    def spread(self, values: Floats) -> Floats:
        return self.whole.restore(self.design.by_row(values))


def events(source: Rows) -> Rows:
    """One sample's rows that hold mass, if it is censored."""
    if (columns := source.design.censoring) is None:
        return source
    (time,), event = ties.tied_columns(columns.select([0])), columns.column(1)
    check_events(source, event, "the event of censoring")
    is_used = (event == 1) | (time == time.max())
    _check_last(source, is_used & (event == 0) & ~source.design.weightless)
    if not event.any():
        raise ValueError("censoring has no events: every row is censored")
    used, unused = np.flatnonzero(is_used), np.flatnonzero(~is_used)
    part = source.part(used)
    if part.design.total_with_weight < 2:
        raise ValueError("censoring leaves fewer than two events that have any weight")
    # A censored time comes after the events that tie with it.
    times, owners = np.unique(time[used]), np.empty(source.count, np.int64)
    starts, gaps = np.unique(np.searchsorted(times, time[unused], "right"), return_inverse=True)
    owners[used], owners[unused] = np.arange(len(used)), len(used) + gaps
    runs = np.searchsorted(times[starts], time[used], "right")
    design = part.design._as(EventDesign, whole=source.design, owners=owners, runs=runs)
    if (tail := design.masses()[event[used] == 0].sum()) > TAIL:
        warn(
            f"{tail:.0%} of the distribution lies beyond the last event, and is placed on the rows "
            f"censored at the largest time, {times[-1]:g}; the fit is biased unless the values "
            "would be the same at any later time, as for np.minimum(time, tau)",
            DataWarning,
        )
    complete = np.arange(source.count) if source.complete is None else source.complete
    return part._as(Events, design=design, whole=source, complete=complete)
