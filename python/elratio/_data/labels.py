"""Labels that are given in several columns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._support import Data, Indices
from . import arrays, checks, containers
from .arrays import Columns

#: A list of more columns or names than this is a list of rows.
MAX_PARTS = 16


def are_names(value: Data) -> bool:
    """Whether this could be a list of the names of columns."""
    is_short = isinstance(value, list | tuple) and 0 < len(value) <= MAX_PARTS
    return is_short and all(isinstance(k, str) for k in value) and len(set(value)) == len(value)


def _is_column(value: Data) -> bool:
    if isinstance(value, Columns) or containers.is_lazy(value):
        return True
    return not isinstance(value, str | bytes) and np.ndim(value) > 0 and len(value) > 1


def parts(value: Data, name: str) -> list[Data]:
    """Each column: of a list of columns, of a table, or of a column alone."""
    if isinstance(value, Columns | str):
        return [value]
    if isinstance(value, list | tuple):
        is_several = len(value) <= MAX_PARTS and any(map(_is_column, value))
        found = [*value] if is_several or not value else [value]
    elif (named := containers.frame_columns(value, name)) is not None:
        found = [each if len(named) > 1 else value for _, each in named]
    else:
        is_table = isinstance(value, np.ndarray) and value.ndim == 2 and value.shape[1] <= MAX_PARTS
        found = [*value.T] if is_table else [value]
    if not found:
        raise ValueError(f"{name} is empty: it needs a label for each row")
    return found


def crossing(value: Data, name: str, keeps_order: bool = False) -> Columns:
    """As `arrays.groups`. Several columns give a label for each combination that occurs."""
    given = parts(value, name)
    names = [f"{name}[{k}]" if given[1:] else name for k in range(len(given))]
    read = {
        place: each if isinstance(each, Columns) else arrays.groups(each, place, keeps_order)
        for place, each in zip(names, given, strict=True)
    }
    checks.check_alignment(read)
    return crossed([*read.values()])


def cells(first: Indices, second: Indices) -> tuple[Indices, Indices]:
    """Each row's place among the pairs of places that occur, in order, and a row of each pair."""
    keys = first * (int(second.max(initial=0)) + 1) + second
    places = arrays.read(keys, "").sorted_levels("")[0]
    examples = np.zeros(places.max(initial=-1) + 1, np.int64)
    examples[places] = np.arange(len(places))
    return places, examples


def crossed(factors: Sequence[Columns]) -> Columns:
    """Each is named "a, b". A row that lacks any of its labels has none."""
    if len(factors) == 1:
        return factors[0]
    rows = np.flatnonzero(~np.isnan(sum(each.column(0) for each in factors)))
    codes = [each.column(0)[rows].astype(np.int64) for each in factors]
    places, examples = codes[0], rows
    for each in codes[1:]:
        places, examples = cells(places, each)
    words = (
        np.array([*map(arrays.written, each.levels)], object)[own[examples]]
        for each, own in zip(factors, codes, strict=True)
    )
    column = np.full(factors[0].rows, np.nan)
    column[rows] = places
    is_named = all(each.labels for each in factors)
    label = ", ".join(each.labels[0] for each in factors if each.labels)
    index = next((each.row_labels for each in factors if each.row_labels is not None), None)
    levels = np.array([*map(", ".join, zip(*words, strict=True))], object)
    return Columns([column], len(column), 1, (label,) if is_named else None, index, None, levels)
