"""Checks of per-row arguments, whose errors name the row at fault."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .. import _core
from .._support import Floats, Indices, public_options
from . import censoring
from .arrays import Columns

#: How an error message names a row.
Numbering: TypeAlias = Callable[[int], str]
ROW: Numbering = "row {}".format
MAX_TOTAL = 2**53
#: The arguments that may be infinite.
_LIMITS = ("left", "right")


def check_alignment(data: Mapping[str, Columns]) -> None:
    (first, lead), *others = data.items()
    for name, columns in others:
        if columns.rows != lead.rows:
            raise ValueError(
                f"{name} has {columns.rows} rows but {first} has {lead.rows}; "
                "they must have the same length"
            )
    check_indexes({name: columns.row_labels for name, columns in data.items()})


def check_indexes(indexes: Mapping[str, Any]) -> None:
    indexed = [(name, index) for name, index in indexes.items() if index is not None]
    for name, index in indexed[1:]:
        if not index.equals(indexed[0][1]):
            raise ValueError(
                f"{name} and {indexed[0][0]} have different indexes; align them, or pass "
                ".to_numpy() to pair them by position"
            )


def find_missing(
    columns: Columns,
    name: str,
    omit: bool,
    numbering: Numbering = ROW,
    times: Columns | None = None,
) -> Any:
    """Which rows have a missing value, or None if none has. Infinity is refused. `times` are those
    of any censoring, which can explain a missing value."""
    if columns.rows == 0:
        return None
    missing = None
    for j in np.flatnonzero(~np.isfinite(_core.Table(columns.arrays).extents()[2])).tolist():
        column, place = columns.column(j), columns.describe(j, name)
        own = None if name in censoring.NEEDED else times
        is_wrong = np.isinf(column) & (name not in _LIMITS) & (own is None or own.column(1) != 0)
        refuse_rows(is_wrong, column, f"{place} must be finite", numbering=numbering)
        found = np.isnan(column)
        if not (found := found & ~censoring.spared(found, own)).any():
            continue
        if not omit:
            remedy = (
                "pass nan_policy='omit' to drop" if "nan_policy" in public_options() else "drop"
            )
            raise ValueError(
                f"{place} has a missing value (NaN) in {numbering(int(found.argmax()))}; "
                f"{remedy} such rows"
            )
        missing = found if missing is None else missing | found
    return missing


def refuse_rows(
    bad: Any,
    values: Floats,
    rule: str,
    remedy: str = "",
    origin: Indices | None = None,
    numbering: Numbering = ROW,
) -> None:
    if bad.any():
        row = bad.argmax()
        raise ValueError(
            f"{rule}, but {numbering(row if origin is None else origin[row])} has "
            f"{_shown(values.flat[row])}{remedy}"
        )


def _shown(value: Any) -> str:
    """A number with all its digits if fewer would make it look whole."""
    short = f"{value:g}"
    return str(value) if float(short).is_integer() and float(short) != value else short


def check_counts(counts: Floats, numbering: Numbering = ROW) -> None:
    """Check counts that are finite. Each row of a matrix is a separate sample."""
    refuse_rows(counts < 0, counts, "counts must not be negative", numbering=numbering)
    if (fractions := counts != np.floor(counts)).any():
        remedy = "; round them if they are frequencies"
        if "sampling_weights" in public_options():
            remedy += ", or for unequal chances of being sampled, use sampling_weights"
        refuse_rows(fractions, counts, "counts must be whole numbers", remedy, None, numbering)
    roughly_within = (np.minimum(counts, 1e30).sum(axis=-1, dtype=float) <= 2 * MAX_TOTAL).all()
    if not (roughly_within and (counts.astype(np.int64).sum(axis=-1) <= MAX_TOTAL).all()):
        raise ValueError("counts must add up to at most 2**53")
