"""Which rows a fit can use. A missing value is found here, and nowhere else."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._support import Data, Floats, Mask
from . import arrays, checks, labels
from .arrays import Columns


class Role(NamedTuple):
    """How an argument with a value for each row is read, and which rows must have one."""

    read: Callable[[Data, str], Columns] = arrays.column
    #: Whether one number may stand for every row's.
    may_be_constant: bool = False
    may_be_infinite: bool = False
    is_needed_without_weight: bool = False
    is_needed_if_censored: bool = False
    #: Whether it is labels, which may come in several columns.
    has_parts: bool = False


COLUMN, TABLE, LABELS = Role(), Role(arrays.columns), Role(labels.crossing, has_parts=True)


class Screen:
    """The rows that remain, as missing values come to light. With no `nan_policy`, the caller has
    no way to omit them."""

    counts: Floats | None = None
    #: Whether the caller could pass sampling weights in place of counts that are not whole.
    takes_weights = False
    #: 1 for an event and 0 for a censored row, if there is censoring.
    events: Floats | None = None

    #: The rows that are dropped, and those with a sampling weight of zero, whose values play no
    #: part. A single False stands for none, so that clean data needs no memory.
    missing: Any = np.False_
    weightless: Any = np.False_

    def __init__(self, nan_policy: str | None, numbering: checks.Numbering = checks.ROW) -> None:
        self.nan_policy, self.numbering = nan_policy, numbering

    @property
    def kept(self) -> Any:
        return ~self.missing if self.counts is None else ~self.missing & (self.counts > 0)

    def check_counts(self) -> None:
        if self.counts is not None:
            counts = np.where(self.missing, 0, self.counts)
            checks.check_counts(counts, self.takes_weights, self.numbering)

    def scan(self, columns: Columns, name: str, role: Role = COLUMN) -> None:
        """Drop the rows in which these columns are missing. Infinity is refused."""
        means = _core.Table(columns.arrays).extents()[2] if columns.rows else np.zeros(0)
        for j in np.flatnonzero(~np.isfinite(means)).tolist():
            column, place = columns.column(j), columns.describe(j, name)
            is_wrong = np.isinf(column) & (not role.may_be_infinite)
            if not role.is_needed_without_weight:
                is_wrong &= ~self.weightless
            if not role.is_needed_if_censored and self.events is not None:
                is_wrong &= self.events != 0
            checks.refuse_rows(is_wrong, column, f"{place} must be finite", "", self.numbering)
            self.drop(np.isnan(column), place, role)

    def drop(
        self,
        found: Mask,
        place: str,
        role: Role = COLUMN,
        fault: str = "has a missing value (NaN)",
    ) -> None:
        """Drop the rows that lack a value which they need, or refuse them."""
        found = found if role.is_needed_without_weight else found & ~self.weightless
        found = found if role.is_needed_if_censored else found & ~self.due_to_censoring(found)
        if self.nan_policy != "omit" and found.any():
            remedy = "pass nan_policy='omit' to drop" if self.nan_policy else "drop"
            row = self.numbering(int(found.argmax()))
            raise ValueError(f"{place} {fault} in {row}; {remedy} such rows")
        self.missing = self.missing | found

    def due_to_censoring(self, found: Mask) -> Mask:
        """Which of a column's missing values are there only because their rows are censored: no
        event lacks it, or every censored row does. To drop those rows would bias the fit."""
        if self.events is None:
            return np.zeros_like(found)
        found, is_censored = found & ~self.weightless, self.events == 0
        is_explained = not found[self.events == 1].any() or found[is_censored].all()
        return np.asarray(found & is_censored & is_explained)
