"""Checks of per-row arguments, whose errors name the row at fault."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from .._support import Floats, Indices
from .arrays import Columns

#: How an error message names a row.
Numbering: TypeAlias = Callable[[int], str]
ROW: Numbering = "row {}".format
MAX_TOTAL = 2**53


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


def positions(index: Any, wanted: Any) -> Indices | None:
    """Where each wanted label is in the index, unless one is absent or the index repeats."""
    is_ambiguous = not index.is_unique or (len(index) == len(wanted) and not wanted.is_unique)
    if is_ambiguous or index.nlevels != wanted.nlevels:
        return None
    found: Indices = index.get_indexer(wanted)
    return None if (found < 0).any() else found


def misaligned(name: str) -> str:
    return (
        f"the index of {name} cannot be aligned with that of data; make it a column of data, or "
        "add .to_numpy() to pair the rows by position"
    )


def check_size(count: int, total: float, name: str) -> None:
    if total < 2:
        state = "is empty" if count == 0 else "has one observation"
        raise ValueError(
            f"{name} {state}, not counting missing rows and counts of zero; at least two are needed"
        )


def refuse_rows(
    bad: Any, values: Floats, rule: str, remedy: str = "", numbering: Numbering = ROW
) -> None:
    if bad.any():
        row = bad.argmax()
        raise ValueError(f"{rule}, but {numbering(row)} has {_shown(values.flat[row])}{remedy}")


def _shown(value: Any) -> str:
    """A number with all its digits if fewer would make it look whole."""
    short = f"{value:g}"
    return str(value) if float(short).is_integer() and float(short) != value else short


def check_counts(counts: Floats, takes_weights: bool = False, numbering: Numbering = ROW) -> None:
    """Check counts that are finite. Each row of a matrix is a separate sample."""
    refuse_rows(counts < 0, counts, "counts must not be negative", numbering=numbering)
    if (fractions := counts != np.floor(counts)).any():
        remedy = "; round them if they are frequencies"
        if takes_weights:
            remedy += ", or for unequal chances of being sampled, use sampling_weights"
        refuse_rows(fractions, counts, "counts must be whole numbers", remedy, numbering)
    roughly_within = (np.minimum(counts, 1e30).sum(axis=-1, dtype=float) <= 2 * MAX_TOTAL).all()
    if not (roughly_within and (counts.astype(np.int64).sum(axis=-1) <= MAX_TOTAL).all()):
        raise ValueError("counts must add up to at most 2**53")
