"""From whatever holds a user's numbers to float arrays that the core can read in place."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._support import Data, Floats, Indices
from . import containers, snapshots

if TYPE_CHECKING:
    from .typed import Column

MAX_COLUMNS = 2000
_READABLE = (np.dtype(np.float64), np.dtype(np.float32))
_SINGLE = 2.0**-23


class Columns(NamedTuple):
    """Numeric columns side by side, in one or more arrays. A missing value is NaN."""

    arrays: list[Floats]
    rows: int
    width: int
    labels: tuple[str, ...] | None = None
    #: The index of a pandas or xarray object.
    row_labels: Any = None
    #: As `epsilons` gives it, where the arrays' dtypes do not tell.
    precision: tuple[float, ...] | None = None
    #: If the first column is of places among labels, those labels.
    levels: Any = None

    def column(self, j: int) -> Floats:
        for array in self.arrays:
            if array.ndim == 1 and j == 0:
                return array
            if array.ndim == 2 and j < array.shape[1]:
                return array[:, j]
            j -= 1 if array.ndim == 1 else array.shape[1]
        raise IndexError(j)

    def select(self, chosen: list[int]) -> Columns:
        labels = self.labels and tuple(self.labels[j] for j in chosen)
        precision = self.precision and tuple(self.precision[j] for j in chosen)
        arrays = [self.column(j) for j in chosen]
        return Columns(arrays, self.rows, len(chosen), labels, None, precision)

    def take(self, rows: Indices | slice) -> Columns:
        arrays = [
            array[rows] if isinstance(rows, slice) or array.ndim > 1 else array.take(rows)
            for array in self.arrays
        ]
        return self._replace(arrays=arrays, rows=len(arrays[0]), row_labels=None)

    def places(self) -> Indices:
        """For labels with none missing, each row's place among the levels."""
        return self.column(0).astype(np.int64)

    def compacted(self) -> Columns:
        """The same labels, without the levels that have no rows."""
        places = self.places()
        used = np.zeros(len(self.levels), bool)
        used[places] = True
        if used.all():
            return self
        arrays = [(np.cumsum(used) - 1.0)[places], *self.arrays[1:]]
        return self._replace(arrays=arrays, levels=self.levels[used])

    def level(self, place: int) -> str:
        """A label as a name."""
        return written(self.levels[place])

    def epsilons(self) -> tuple[float, ...]:
        """Each column's relative rounding if it came in less than float64, and otherwise zero.

        It is NaN for a column that a formula computed from the variables of earlier ones.
        """
        return self.precision or tuple(
            _SINGLE * (array.itemsize == 4)
            for array in self.arrays
            for _ in range(1 if array.ndim == 1 else array.shape[1])
        )

    def describe(self, j: int, name: str) -> str:
        """A column as an error message names it."""
        if self.labels:
            return f"column {self.labels[j]!r} of {name}"
        return name if self.width == 1 else f"column {j} of {name}"


def without_intercept(columns: Columns, model: str) -> Columns:
    """A column that only has the name of an intercept stays."""
    labels = enumerate(columns.labels or [""] * columns.width)
    kept = [
        j
        for j, label in labels
        if label != "Intercept" or np.nanmin(x := columns.column(j)) < np.nanmax(x)
    ]
    if not kept:
        raise ValueError(f"with {model} there is no intercept, so the model needs a regressor")
    return columns.select(kept)


def written(label: Any) -> str:
    """A label as a name. A date has no more digits than it needs."""
    if isinstance(label, datetime.date | np.datetime64) and not getattr(label, "tzinfo", None):
        return str(np.datetime_as_string(np.datetime64(label), "auto"))
    return str(label)


def read(value: Data, name: str) -> Column:
    """The typed reading. Its modules wait for the first input that is not a float array."""
    return _reader()(value, name)


@cache
def _reader() -> Callable[[Data, str], Column]:
    from . import readers

    return readers.read


def _numbers(value: Data, name: str, keep: bool) -> tuple[Floats, float]:
    """A column or an array as floats, and the precision that they came in."""
    if containers.is_pandas(value, "Series") and value.dtype is _READABLE[0]:
        # The commonest column has no type but its floats.
        return snapshots.of_array(value.values, value) if keep else value.values, 0.0
    column = read(value, name)
    array = column.floats(name)
    if keep and array is column.values and not isinstance(value, list | tuple):
        array = snapshots.of_array(array, value)
    return array, column.epsilon


def floats(value: Data, name: str, keep: bool = False) -> Floats:
    """An array of any shape. To `keep` it is to have it safe from later edits to a frame."""
    if type(value) is np.ndarray and value.dtype in _READABLE:
        return snapshots.of_array(value, value) if keep else value
    if type(value) in (float, np.float64) or (type(value) is int and abs(value) < 2**63):
        return np.array(value, float)
    if not isinstance(value, list | tuple | int):
        if named := containers.frame_columns(value, name):
            parts = [_numbers(each, f"column {key!r} of {name}", False)[0] for key, each in named]
            return np.array(parts).T
        if fields := containers.fields(value):
            return np.stack([floats(field, name) for field in fields], axis=1)
        if named is not None:
            return np.empty((len(value), 0))
    return _numbers(value, name, keep)[0]


def finite(value: Data, name: str, infinite: bool = False) -> Floats:
    """A float64 copy of a small argument, such as a hypothesis, with nothing missing."""
    array = np.array(floats(value, name), dtype=float)
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise ValueError(f"{name} must be finite, with no missing values")
    return array


def check_shape(shape: tuple[int, ...], name: str) -> None:
    if not 1 <= len(shape) <= 2:
        raise ValueError(
            f"{name} must have one or two dimensions, with a row for each observation, "
            f"but has {len(shape)}"
        )
    width = shape[1] if len(shape) == 2 else 1
    if width == 0:
        raise ValueError(f"{name} is empty: it needs at least one column")
    if width > MAX_COLUMNS:
        hint = "; rows are observations, so try transposing it" if width > shape[0] else ""
        raise ValueError(f"{name} has {width:,} columns, and the limit is {MAX_COLUMNS:,}{hint}")


def columns(value: Data, name: str) -> Columns:
    """A column or a table, as a fit may keep it. Its values are not yet checked to be finite."""
    if type(value) is np.ndarray and value.dtype in _READABLE:
        check_shape(value.shape, name)
        width = 1 if value.ndim == 1 else value.shape[1]
        return Columns([snapshots.of_array(value, value)], len(value), width)
    if isinstance(value, Columns):
        return value
    if isinstance(value, str):
        raise TypeError(
            f"{name} is the text {value!r:.40}; pass the column itself, as only a formula's "
            "options can name one"
        )
    labels = index = None
    if containers.is_pandas(value, "Series"):
        labels, index = containers.column_labels(value), value.index
    elif not isinstance(value, list | tuple) and not containers.is_lazy(value):
        if isinstance(shape := getattr(value, "shape", None), tuple):
            check_shape(shape, name)
        index = containers.row_labels(value)
        if (named := containers.frame_columns(value, name)) is not None:
            return _table(named, name, index)
        labels = containers.column_labels(value)
        value = floats(value, name) if containers.fields(value) else value
    place = _place(name, labels)
    array, epsilon = _numbers(value, place, keep=True)
    check_shape(array.shape, name)
    width = 1 if array.ndim == 1 else array.shape[1]
    labels = labels if labels and len(labels) == width else None
    return Columns([array], len(array), width, labels, index, (epsilon,) * width)


def _place(name: str, labels: tuple[str, ...] | None) -> str:
    """An argument as an error names it: with its own label, unless the name has that already."""
    is_new = labels is not None and len(labels) == 1 and repr(labels[0]) not in name
    return f"{name} ({labels[0]!r})" if labels and is_new else name


def _table(named: list[tuple[Any, Data]], name: str, index: Any) -> Columns:
    check_shape((MAX_COLUMNS, len(named)), name)
    found = [_numbers(each, f"column {label!r} of {name}", keep=True) for label, each in named]
    arrays, labels = [array for array, _ in found], tuple(str(label) for label, _ in named)
    for label, array in zip(labels, arrays, strict=True):
        if array.ndim != 1:
            raise ValueError(f"column {label!r} of {name} must have one value for each row")
    precision = tuple(epsilon for _, epsilon in found)
    return Columns(arrays, len(arrays[0]), len(arrays), labels, index, precision)


def column(value: Data, name: str) -> Columns:
    """As `columns`, where only one is allowed."""
    found = columns(value, name)
    if found.width > 1:
        raise ValueError(f"{name} must be one column, but has {found.width}")
    return found


def groups(value: Data, name: str, keeps_order: bool = False) -> Columns:
    """Labels as a column of their places in sorted order or, if asked, in that of categories."""
    from . import text

    if isinstance(value, str):
        columns(value, name)
    index, named = containers.row_labels(value), containers.frame_columns(value, name)
    if named is not None and len(named) != 1:
        raise ValueError(f"{name} must be one column of labels, but has {len(named)}")
    value = value if named is None else named[0][1]
    found, labels = read(value, name), containers.column_labels(value)
    place = _place(name, labels)
    if found.values.shape[1:] == (1,):
        found = found.take(np.s_[:, 0])  # type: ignore[arg-type]
    if found.values.ndim != 1 or (found.kind == "nested" and not found.values.dtype.names):
        raise ValueError(f"{place} must have one dimension, with a label for each row")
    places, levels = found.ordered_levels(place) if keeps_order else found.sorted_levels(place)
    if levels.kind == "text":
        text.check_labels(levels.values.tolist(), places, place)
    array = places.astype(float)
    if places.min(initial=0) < 0:
        array[places < 0] = np.nan
    return Columns([array], len(array), 1, labels, index, None, levels.labels())
