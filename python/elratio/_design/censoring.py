"""Censored rows as a design: the events hold all the mass, and the other rows give only times."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .. import _core
from .._data import ties
from .._support import DataWarning, Floats, Indices, Mask, lazy, read_only, warn
from .design import Design, Scales
from .rows import Rows

#: The share of the mass that may rest on censored rows at the largest time without a warning.
TAIL = 0.05
#: The p-value below which censoring is taken to depend on a variable.
DEPENDENT = 1e-3


def check_events(source: Rows, event: Floats, name: str) -> None:
    remedy = "; if 1 means censored and 2 an event, as in R, pass event == 2"
    if (event > 1).any() and len(codes := np.unique(event)) > 2 and codes[0] == 0:
        remedy = (
            "; for competing risks use aalen_johansen, since to censor the other causes overstates "
            "the chance of one, though it does give cox that cause's own hazard"
        )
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
    #: For each run but the first, whether it is the first of its group to follow a censored time.
    firsts: Mask

    @property
    def total(self) -> float:
        return self.whole.total

    @property
    def units(self) -> int:
        return len(self.unit_counts)

    @property
    def unit_counts(self) -> Floats:
        return self._unit_counts

    @lazy
    def _unit_counts(self) -> Floats:
        return read_only(1.0 * np.bincount(self.owners, self.whole.counts))

    @property
    def censored(self) -> Floats:
        """The count censored before each run but the first."""
        return self.unit_counts[self.count :]

    def masses(self) -> Floats:
        return self._inflated

    @lazy
    def _inflated(self) -> Floats:
        """Each event's is inflated by one over the product-limit chance of being uncensored."""
        censored, inflations = self.censored, list[Floats]([np.ones(1)])
        sizes = np.bincount(self.runs, self.counts, len(censored) + 1)[1:]
        for runs in np.split(np.arange(len(censored)), np.flatnonzero(self.firsts)):
            at_risk = np.cumsum((sizes[runs] + censored[runs])[::-1])[::-1]
            inflations.append(np.cumprod(at_risk / (at_risk - censored[runs])))
        masses = super().masses() * np.concatenate(inflations)[self.runs]
        return read_only(masses / masses.sum())

    def by_row(self, values: Floats) -> Floats:
        return values[self.owners]

    def core(self, scales: Scales, runs: Any = None) -> _core.Design:
        return super().core(scales, (self.runs, self.censored, self.firsts.tolist()))


class EventRows(Rows):
    whole: Rows

    def spread(self, values: Floats) -> Floats:
        return self.whole.restore(self.design.by_row(values))


def _warn_of_dependence(source: Rows, ranks: Indices, is_censored: Mask) -> None:
    """The log-rank score test, of the censoring times on each regressor and on the weights."""
    design, named = source.design, []
    if x_columns := source.data.get("X"):
        named += [(x_columns.describe(j, "X"), x_columns.column(j)) for j in range(x_columns.width)]
    if design.sampling_weights is not None:
        named.append(("sampling_weights", design.sampling_weights))
    if not named:
        return None
    counts = np.ones(source.count) if design.counts is None else design.counts

    def later(values: Floats) -> Floats:
        """For each row, the sum over those censored at its time, and all those after it."""
        whole = np.cumsum(np.bincount(ranks, values)[::-1])[::-1]
        return np.asarray((whole - np.bincount(ranks, values * ~is_censored))[ranks[is_censored]])

    sizes, each = later(counts), counts[is_censored]
    for name, x in named:
        if not (np.isfinite(x).all() and (spread := float(np.ptp(x)))):
            continue
        x = (x - x[0]) / spread
        means = later(counts * x) / sizes
        gaps = x[is_censored] - means
        # The greater of two variances keeps one far row from passing for a trend.
        variance = max(each @ (later(counts * x * x) / sizes - means**2), each @ gaps**2, 1e-9)
        pvalue = math.erfc(abs(each @ gaps) / math.sqrt(2 * variance))
        if pvalue * len(named) < DEPENDENT:
            return warn(
                f"censoring depends on {name} (p = {pvalue:.1g}), which biases the fit; pass "
                "that, or for a number a few classes of it, as censoring_by",
                DataWarning,
            )


def events(source: Rows) -> Rows:
    """One sample's rows that hold mass, if it is censored."""
    if (columns := source.design.censoring) is None:
        return source
    (time,), event = ties.tied_columns(columns.select([0])), columns.column(1)
    check_events(source, event, "the event of censoring")
    by, (times, ranks) = source.design.censoring_by, np.unique(time, return_inverse=True)
    groups = np.zeros(source.count, np.int64) if by is None else by.places()
    # Each group's times come after all of those of the group before.
    keys, lasts = groups * len(times) + ranks, np.zeros(groups.max() + 1, np.int64)
    np.maximum.at(lasts, groups, keys)
    is_used = (event == 1) | (keys == lasts[groups])
    _check_last(source, is_used & (event == 0) & ~source.design.weightless)
    if not event.any():
        raise ValueError("censoring has no events: every row is censored")
    used, unused = np.flatnonzero(is_used), np.flatnonzero(~is_used)
    part = source.part(used)
    if part.design.total_with_weight < 2:
        raise ValueError("censoring leaves fewer than two events that have any weight")
    # A censored time comes after the events that tie with it.
    places = ranks if by is None else np.unique(keys, return_inverse=True)[1]
    passed = np.cumsum(np.bincount(places, is_used) > 0)[places]
    # Number the distinct events from nought. A run starts at each that follows a censored time.
    is_start = np.bincount(passed[unused], minlength=passed.max() + 1) > 0
    started, owners = np.cumsum(is_start), np.empty(source.count, np.int64)
    owners[used], owners[unused] = np.arange(len(used)), len(used) + started[passed[unused]] - 1
    runs, homes = started[passed[used] - 1], np.full(started[-1] + 1, -1)
    homes[started[passed[unused]]] = groups[unused]
    runs[homes[runs] != groups[used]] = 0
    design = part.design._as(
        EventDesign, whole=source.design, owners=owners, runs=runs, firsts=np.diff(homes) > 0
    )
    if (tail := design.masses()[event[used] == 0].sum()) > TAIL:
        largest = f", {times[-1]:g}" if by is None else " in each group of censoring_by"
        warn(
            f"{tail:.0%} of the distribution lies beyond the last event, and is placed on the rows "
            f"censored at the largest time{largest}; the fit is biased unless the values "
            "would be the same at any later time, as for np.minimum(time, tau)",
            DataWarning,
        )
    if by is None and len(unused):
        _warn_of_dependence(source, ranks, ~is_used)
    complete = np.arange(source.count) if source.complete is None else source.complete
    return part._as(EventRows, design=design, whole=source, complete=complete)
