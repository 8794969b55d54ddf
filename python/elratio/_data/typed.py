"""A column with its type: what every argument becomes, whatever held it."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Iterable
from copy import copy
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._support import Floats, Indices, Mask, optional
from . import text

Kind: TypeAlias = Literal[
    "number", "boolean", "text", "date", "duration", "complex", "nested", "other"
]
#: How numbers are handed to pandas: all as float64; with integers and booleans kept; or with
#: float32 as the decimals that it was rounded from.
Form: TypeAlias = Literal["wide", "whole", "written"]

_KINDS: dict[str, Kind] = {"f": "number", "i": "number", "u": "number", "b": "boolean"}
_KINDS |= {"U": "text", "S": "text", "M": "date", "m": "duration", "c": "complex", "V": "nested"}
_REMEDIES = {
    "complex": "complex numbers; pass their real and imaginary parts as columns",
    "duration": "timedeltas; divide by a unit, such as np.timedelta64(1, 'D'), to get numbers",
    "date": "dates; subtract an origin and divide by a unit, such as np.timedelta64(1, 'D')",
    "nested": "nested values or structured records; make each field a column of its own",
}


class Column(NamedTuple):
    """Values in their own dtype. Those from NumPy may have any number of dimensions."""

    kind: Kind
    #: With `levels`, each row's place among them. What a masked row holds has no meaning.
    values: NDArray[Any]
    #: The rows that are missing, other than by being NaN or NaT.
    mask: Mask | None = None
    #: The distinct values, none of them missing.
    levels: Column | None = None
    #: Whether the levels and their order are the user's own, and not only a way to store text.
    is_categorical: bool = False
    is_ordered: bool = False
    #: The time zone of dates, which are held in UTC.
    zone: Any = None

    @property
    def epsilon(self) -> float:
        """The relative spacing of floats that are coarser than float64, and otherwise zero."""
        dtype = (self.levels or self).values.dtype
        return float(np.finfo(dtype).eps) if dtype.kind == "f" and dtype.itemsize < 8 else 0.0

    @property
    def is_long(self) -> bool:
        """Whether it has integers that float64 would round."""
        return self.values.dtype.kind in "iu" and bool((abs(1.0 * self.values) >= 2**53).any())

    def missing(self) -> Mask:
        values = self.values
        if values.dtype.kind not in "fMm":
            return np.zeros(values.shape, bool) if self.mask is None else self.mask.copy()
        return np.asarray(values != values if self.mask is None else (values != values) | self.mask)

    def take(self, rows: Indices | Mask) -> Column:
        mask = None if self.mask is None else self.mask[rows]
        return self._replace(values=self.values[rows], mask=mask)

    def copied(self, rows: Indices | None) -> Column:
        """These rows, or all, in memory of their own."""
        if rows is not None:
            return self.take(rows)
        return self._replace(values=self.values.copy(), mask=copy(self.mask))

    def decoded(self) -> Column:
        """The values themselves, in place of their levels."""
        if self.levels is None:
            return self
        missing = self.missing()
        if missing.all():
            return Column("number", np.full(missing.shape, np.nan))
        return self.levels.take(np.where(missing, 0, self.values))._replace(mask=self.mask)

    def floats(self, name: str) -> Floats:
        """Numbers, with NaN where they are missing. Native float64 and float32 are not copied."""
        column = self.decoded()
        values, mask = column.values, column.mask
        if column.kind not in ("number", "boolean"):
            raise TypeError(f"{name} must hold real numbers, but holds {column.contents()}")
        if values.dtype == object:
            present = values if mask is None else np.where(mask, np.nan, values)
            return np.fromiter(map(_float, present.flat), float, values.size).reshape(values.shape)
        if values.dtype != np.float64:
            with np.errstate(over="ignore"):
                values = values.astype(np.float32 if column.epsilon else np.float64, copy=False)
        if mask is None or not mask.any():
            return values
        return np.where(mask, values.dtype.type(np.nan), values)

    def contents(self) -> str:
        """What it holds in place of numbers, and what to do about that."""
        if self.kind in _REMEDIES:
            return _REMEDIES[self.kind]
        present = self.decoded().values[~self.missing()]
        if self.kind == "text":
            return text.describe(present.tolist())
        odd = (item for item in present if _kind_of(type(item)) not in ("number", "boolean"))
        return f"a value of type {type(next(odd, None)).__name__}"

    def ordered_levels(self, name: str) -> tuple[Indices, Column]:
        """As `sorted_levels`, but categories keep the order in which they were declared."""
        if self.levels is None or not self.is_categorical:
            return self.sorted_levels(name)
        missing = self.missing()
        present = self.values[~missing] if (has_gaps := missing.any()) else self.values
        used = _used(present, len(self.levels.values))
        if used.all() and not has_gaps:
            return present.astype(np.int64, copy=False), self.levels
        places = np.append(np.cumsum(used) - 1, -1)
        return places[np.where(missing, -1, self.values.astype(np.int64))], self.levels.take(used)

    def sorted_levels(self, name: str) -> tuple[Indices, Column]:
        """Each row's place, or −1 if it is missing, among the values that occur, in order."""
        missing = self.missing()
        present = self.values[~missing] if missing.any() else self.values
        if self.levels is not None:
            used = _used(present, len(self.levels.values))
            ranks, levels = self.levels._replace(mask=~used).sorted_levels(name)
            found = present if np.array_equal(ranks, np.arange(len(ranks))) else ranks[present]
        else:
            if present.dtype == object:
                distinct = _distinct(present, name)
                lookup = {label: place for place, label in enumerate(distinct)}
                found = np.fromiter(map(lookup.__getitem__, present), np.int64, len(present))
            else:
                distinct, found = _unique(present)
            levels = Column(self.kind, distinct, zone=self.zone)
        if len(found) == len(missing):
            return found.astype(np.int64, copy=False), levels
        places = np.full(len(missing), -1, np.int64)
        places[~missing] = found
        return places, levels

    def labels(self) -> NDArray[Any]:
        """Values with none missing, as a user would know them: dates are in their own zone."""
        if self.zone is None:
            return self.values
        try:
            return np.asarray(self.series().to_numpy(object))
        except ImportError:
            moments = self.values.astype("datetime64[us]").tolist()
            return np.array([moment.replace(tzinfo=datetime.UTC) for moment in moments])

    def series(self, form: Form = "whole", index: Any = None) -> Any:
        """A pandas series that shares no memory with the user's data."""
        pandas = optional("pandas", "formula")
        return pandas.Series(self._for_pandas(form, pandas), index=index, copy=True)

    def _for_pandas(self, form: Form, pandas: Any) -> Any:
        if self.levels is not None and self.is_categorical:
            return pandas.Categorical.from_codes(
                np.where(self.missing(), -1, self.values),
                pandas.Index(self.levels._for_pandas("whole", pandas), tupleize_cols=False),
                self.is_ordered,
            )
        if self.levels is not None:
            return self.decoded()._for_pandas(form, pandas)
        values, stored = self.values, self.values.dtype.kind
        gaps = self.mask if self.mask is not None and self.mask.any() else None
        if form == "written" and self.epsilon:
            return _written(self.floats(""), values.dtype)
        if stored == "b" and gaps is None:
            return values
        if stored in "iu" and form == "whole":
            whole = values.astype(np.uint64 if values.max(initial=0) >= 2**63 else np.int64)
            return whole if gaps is None else pandas.arrays.IntegerArray(whole, gaps)
        if stored == "b" and form == "whole":
            return pandas.arrays.BooleanArray(values, gaps)
        if self.kind in ("number", "boolean"):
            return self.floats("").astype(float, copy=False)
        if stored in "Mm":
            values = (
                values if gaps is None else np.where(gaps, np.array("NaT", values.dtype), values)
            )
            if self.zone is None:
                return values
            return pandas.DatetimeIndex(values, tz="UTC").tz_convert(self.zone).array
        values = values.astype(object)
        return values if gaps is None else np.where(gaps, np.array(None), values)


def _written(values: Floats, dtype: Any) -> Floats:
    """Each value, or the short decimal that rounds to it in this dtype."""
    found, digits = values.astype(float), np.finfo(dtype).precision
    with np.errstate(all="ignore"):
        places = -1 - np.floor(np.log10(np.abs(found)))
        for scale in (10 ** (places + digits + 1), 10 ** (places + digits)):
            decimals = np.rint(values * scale) / scale
            found = np.where((decimals.astype(dtype) == values) & (scale >= 1), decimals, found)
    return found


def categories(places: NDArray[Any], mask: Mask, levels: Column, is_ordered: bool) -> Column:
    """A categorical column, from levels among which some may be missing or repeated."""
    ranks, distinct = levels.sorted_levels("a category")
    order = np.argsort(np.unique(ranks[ranks >= 0], return_index=True)[1])
    renumbered = np.append(np.argsort(order), -1)[np.append(ranks, -1)]
    places = renumbered[np.where(mask, -1, places.astype(np.int64))]
    return Column(levels.kind, places, places < 0, distinct.take(order), True, is_ordered)


def from_numpy(array: NDArray[Any]) -> Column:
    masked = (
        type(array) is not np.ndarray and np.ma.isMaskedArray(array) and array.dtype.kind != "V"
    )
    mask, array = np.ma.getmaskarray(array) if masked else None, np.asarray(array)
    if array.dtype.kind in _KINDS:
        return Column(_KINDS[array.dtype.kind], array, mask)
    array = array.astype(object, copy=False)
    types = set(map(type, array.flat))
    if not types <= {str, int, bool}:
        found = np.fromiter(map(_is_missing, array.flat), bool, array.size).reshape(array.shape)
        mask = found if mask is None else mask | found
    if mask is not None:
        types = set(map(type, array[~mask]))
    kinds = set(map(_kind_of, types))
    if kinds <= {"number", "boolean"}:
        return _from_numbers(array, mask, types)
    kinds -= {"number", "boolean"}
    return Column(kinds.pop() if len(kinds) == 1 else "other", array, mask)


def _from_numbers(array: NDArray[Any], mask: Mask | None, types: set[type]) -> Column:
    """Python objects in the dtype that holds them exactly, if there is one."""
    dtype: type = object
    if types and types <= {bool, np.bool_}:
        dtype = bool
    elif all(issubclass(each, int | np.integer) for each in types):
        dtype = np.int64
    elif len(types) == 1 and types <= {float, np.float64, np.float32, np.float16}:
        (dtype,) = types
    try:
        values: NDArray[Any] = (array if mask is None else np.where(mask, 0, array)).astype(dtype)
    except OverflowError:
        values = array
    return Column("boolean" if dtype is bool else "number", values, mask)


def _kind_of(kind: type) -> Kind:
    if issubclass(kind, datetime.timedelta | np.timedelta64):
        return "duration"
    if issubclass(kind, datetime.date | np.datetime64) or kind.__name__ == "Period":
        return "date"
    if issubclass(kind, bool | np.bool_):
        return "boolean"
    if issubclass(kind, numbers.Real) or kind.__name__ == "Decimal":
        return "number"
    if issubclass(kind, str | bytes):
        return "text"
    return "nested" if issubclass(kind, list | np.ndarray) else "other"


def _is_missing(item: object) -> bool:
    if type(item) is str:
        return False
    if isinstance(item, float | np.datetime64 | numbers.Number):
        return bool(item != item)
    return item is None or item is np.ma.masked or type(item).__name__ in ("NAType", "NaTType")


def _float(item: Any) -> float:
    try:
        return float(item)
    except OverflowError:
        return np.inf


def _used(places: NDArray[Any], count: int) -> Mask:
    """Which levels occur. In a long column, the first rows mostly have them all."""
    used = np.bincount(places[:4096], minlength=count) > 0
    return used if used.all() else used | (np.bincount(places[4096:], minlength=count) > 0)


def _unique(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The distinct values, and each one's place among them. Close integers need no sort."""
    if values.dtype.kind in "ib" and len(values) > 1000:
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values):
            offsets = np.subtract(values, low, dtype=np.int64)
            used = np.bincount(offsets) > 0
            places = offsets if used.all() else (np.cumsum(used) - 1)[offsets]
            return (np.flatnonzero(used) + low).astype(values.dtype), places
    return np.unique(values, return_inverse=True)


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
