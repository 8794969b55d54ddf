"""From whatever holds a user's numbers to float arrays that the core can read in place."""

from __future__ import annotations

import numbers
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._support import Data, Floats, Indices

MAX_COLUMNS = 2000
_READABLE = (np.dtype(np.float64), np.dtype(np.float32))
_REMEDIES = {
    "c": "complex numbers; pass their real and imaginary parts as columns",
    "m": "timedeltas; divide by a unit, such as np.timedelta64(1, 'D'), to get numbers",
    "M": "dates; subtract an origin and divide by a unit, such as np.timedelta64(1, 'D')",
    "V": "structured records; select a field, or make a data frame",
}


class Columns(NamedTuple):
    """Numeric columns side by side, in one or more arrays. A missing value is NaN."""

    arrays: list[Floats]
    rows: int
    width: int
    labels: tuple[str, ...] | None = None
    #: The index of a pandas object.
    row_labels: Any = None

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
        return Columns([self.column(j) for j in chosen], self.rows, len(chosen), labels)

    def take(self, rows: Indices) -> Columns:
        return Columns([array[rows] for array in self.arrays], len(rows), self.width, self.labels)

    def describe(self, j: int, name: str) -> str:
        """A column as an error message names it."""
        if self.labels:
            return f"column {self.labels[j]!r} of {name}"
        return name if self.width == 1 else f"column {j} of {name}"


def is_lazy(value: object) -> bool:
    return hasattr(type(value), "__dask_graph__")


def is_pandas(value: object, *kinds: str) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, tuple(getattr(pandas, kind) for kind in kinds))


def row_labels(value: Data) -> Any:
    return value.index if is_pandas(value, "Series", "DataFrame") else None


def is_missing(item: object) -> bool:
    if item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(item, numbers.Number) and item != item


def _as_array(value: Data, name: str, dtype: type | None = None) -> NDArray[Any]:
    if is_lazy(value):
        raise TypeError(
            f"{name} is a Dask collection, which is not supported here; only mean, ols, glm and "
            "estimating_equations take Dask input. Call .compute() if it fits in memory"
        )
    if isinstance(value, list | tuple) and np.ma.MaskedArray in map(type, value[:1]):
        value = np.ma.array(value)
    try:
        return np.asanyarray(value, dtype=dtype)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular, with rows of one length") from error


def floats(value: Data, name: str) -> Floats:
    """An array of any shape. Native float64 and float32 are not copied."""
    array = _as_array(value, name)
    mask = np.ma.getmask(array) if type(array) is not np.ndarray else np.False_
    array, kind = np.asarray(array), array.dtype.kind
    if kind == "O":
        array = _from_objects(np.where(mask, None, array), name)  # type: ignore[call-overload]
    elif kind not in "fiub":
        holds = _REMEDIES.get(kind, "text; select the numeric columns, or encode it")
        raise TypeError(f"{name} must hold real numbers, but holds {holds}")
    elif array.dtype not in _READABLE:
        with np.errstate(over="ignore"):
            array = array.astype(np.float64)
    return np.where(mask, np.nan, array) if mask.any() else array


def _from_objects(array: NDArray[Any], name: str) -> Floats:
    def convert(item: Any) -> float:
        if is_missing(item):
            return np.nan
        real = isinstance(item, numbers.Real | np.bool_) or type(item).__name__ == "Decimal"
        if not real or isinstance(item, np.timedelta64):
            kind = type(item).__name__
            holds = _REMEDIES["m"] if "timedelta" in kind.lower() else f"a value of type {kind}"
            raise TypeError(f"{name} must hold real numbers, but holds {holds}")
        try:
            return float(item)
        except OverflowError:
            return np.inf

    return np.fromiter(map(convert, array.flat), float, array.size).reshape(array.shape)


def finite(value: Data, name: str, infinite: bool = False) -> Floats:
    """A float64 copy of a small argument, such as a hypothesis, with nothing missing."""
    array = np.array(floats(value, name), dtype=float)
    if np.isnan(array).any() or not (infinite or np.isfinite(array).all()):
        raise ValueError(f"{name} must be finite, with no missing values")
    return array


def frame_columns(value: Data, name: str) -> list[tuple[Any, Any]] | None:
    """The labels and columns of a data frame, or None for anything else."""
    if is_pandas(value, "DataFrame"):
        return list(value.items())
    if is_lazy(value) or isinstance(value, list | tuple | np.ndarray):
        return None
    if hasattr(type(value), "column_names"):
        return list(zip(value.column_names, value.columns, strict=True))
    if not hasattr(type(value), "columns"):
        return None
    import narwhals

    frame = narwhals.from_native(value, eager_only=True, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(f"{name} must be a data frame in memory; collect a lazy one first")
    return [(label, frame.get_column(label).to_native()) for label in frame.columns]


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
    """A column or a table. Its values are not yet checked for being finite."""
    if type(value) is np.ndarray and value.ndim == 1 and value.dtype in _READABLE:
        return Columns([value], len(value), 1)
    if isinstance(value, Columns):
        return value
    if isinstance(shape := getattr(value, "shape", None), tuple) and not is_lazy(value):
        check_shape(shape, name)
    if (named := frame_columns(value, name)) is not None:
        arrays = [floats(column, f"column {label!r} of {name}") for label, column in named]
        labels = tuple(str(label) for label, _ in named)
        return Columns(arrays, len(arrays[0]), len(arrays), labels, row_labels(value))
    label = None if is_lazy(value) else getattr(value, "name", None)
    label = None if label is None or label == "" else str(label)
    array = floats(value, name if label is None else f"{name} ({label!r})")
    check_shape(array.shape, name)
    if array.ndim == 2:
        return Columns([array], *array.shape)
    return Columns([array], len(array), 1, None if label is None else (label,), row_labels(value))


def column(value: Data, name: str) -> Columns:
    """As `columns`, where only one is allowed."""
    found = columns(value, name)
    if found.width > 1:
        raise ValueError(f"{name} must be one column, but has {found.width}")
    return found


def codes(value: Data, name: str) -> tuple[Columns, NDArray[Any]]:
    """Labels as a column of their places in sorted order, and the distinct labels."""
    array = _as_array(value, name, object if isinstance(value, list | tuple) else None)
    listed = getattr(value, "to_pylist", None) or getattr(value, "to_list", None)
    if listed and array.dtype.kind == "f" and np.isnan(array).any():
        # A null has turned integers into floats, which would merge large ones.
        array = np.array(listed(), dtype=object)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must have one dimension, with a label for each row")
    missing, array = np.ma.getmaskarray(array), np.asarray(array)
    missing = missing | (
        np.fromiter(map(is_missing, array), bool) if array.dtype == object else array != array
    )
    places = np.full(len(array), np.nan)
    if array.dtype == object:
        distinct = _distinct(array[~missing], name)
        lookup = {label: place for place, label in enumerate(distinct)}
        places[~missing] = [lookup[label] for label in array[~missing]]
    else:
        distinct, places[~missing] = np.unique(array[~missing], return_inverse=True)
    return Columns([places], len(places), 1, None, row_labels(value)), distinct


def _distinct(labels: Iterable[Any], name: str) -> NDArray[Any]:
    try:
        seen = list(dict.fromkeys(labels))
    except TypeError as error:
        raise TypeError(f"{name} must hold labels, such as numbers or strings") from error
    try:
        seen = sorted(seen)
    except TypeError:
        seen = sorted(seen, key=repr)
    return np.fromiter(seen, object, len(seen))
