"""Censored rows as a design: the events hold all the mass, and the other rows give only times."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._support import DataWarning, Floats, Indices, warn
from . import censoring, lifetimes, surveys
from .rows import Rows, Scales

#: The share of the mass that may rest on censored rows at the largest time without a warning.
TAIL = 0.05


def _check_last(source: Rows, is_late: Any) -> None:
    for name in (name for name in source.data if name not in censoring.NEEDED):
        values = np.column_stack([each[is_late] for each in source.arrays(name)])
        if (gaps := ~np.isfinite(values).all(axis=1)).any():
            row = np.flatnonzero(is_late)[gaps.argmax()]
            row = row if source.origin is None else source.origin[row]
            raise ValueError(
                f"{name} has no finite value in row {row}, which is censored at the largest time "
                "and so counts as an event; give it one, or end follow-up earlier"
            )


class Events(Rows):
    """The rows that hold mass. They come in runs, with some censored times before each."""

    #: All the rows, and for each its unit: an event, or else a run's censored times.
    whole: Rows
    owners: Indices
    #: Each event's run, and the count censored before each run but the first.
    runs: Indices
    censored: Floats

    @property
    def total(self) -> float:
        return self.whole.total

    @property
    def units(self) -> int:
        return self.count + len(self.censored)

    @property
    def unit_counts(self) -> Floats:
        return 1.0 * np.bincount(self.owners, self.whole.get("counts"))

    def inflations(self) -> Floats:
        """For each event, one over the product-limit chance of being uncensored until then."""
        sizes = np.bincount(self.runs, self.get("counts"), len(self.censored) + 1)
        at_risk = np.cumsum((sizes[1:] + self.censored)[::-1])[::-1]
        return np.append(1.0, np.cumprod(at_risk / (at_risk - self.censored)))[self.runs]

    def masses(self) -> Floats:
        masses = super().masses() * self.inflations()
        return np.asarray(masses / masses.sum())

    def design(self, scales: Scales | None, runs: Any = None) -> _core.Design:
        return super().design(scales, (self.runs, self.censored))

    def spread(self, values: Floats) -> Floats:
        return self.whole.restore(values[self.owners])


def events(source: Rows) -> Rows:
    """One sample's rows that hold mass, if it is censored."""
    if "censoring" not in source.data:
        return source
    columns = source.data["censoring"]
    (time,), event = lifetimes.tied(columns.select([0])), columns.column(1)
    lifetimes.check_events(source, event, "the event of censoring")
    is_used = (event == 1) | (time == time.max())
    _check_last(source, is_used & (event == 0) & ~surveys.idle(source.data, source.count))

    if not event.any():
        raise ValueError("censoring has no events: every row is censored")
    used, unused = np.flatnonzero(is_used), np.flatnonzero(~is_used)
    part, found = source.part(used), object.__new__(Events)
    vars(found).update(vars(part), whole=source, notes=source.notes)
    found.complete = np.arange(source.count) if source.complete is None else source.complete
    # A censored time comes after the events that tie with it.
    times = np.unique(time[used])
    starts, gaps = np.unique(np.searchsorted(times, time[unused], "right"), return_inverse=True)
    found.runs = np.searchsorted(times[starts], time[used], "right")
    found.owners = np.empty(source.count, np.int64)
    found.owners[used], found.owners[unused] = np.arange(len(used)), len(used) + gaps
    found.censored = found.unit_counts[len(used) :]
    if part.counted < 2:
        raise ValueError("censoring leaves fewer than two events that have any weight")
    if (tail := found.masses()[event[used] == 0].sum()) > TAIL:
        warn(
            f"{tail:.0%} of the distribution lies beyond the last event, and is placed on the rows "
            f"censored at the largest time, {times[-1]:g}; the fit is biased unless the values "
            "would be the same at any later time, as for np.minimum(time, tau)",
            DataWarning,
        )
    return found
