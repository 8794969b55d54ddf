"""The one way in: each library's column, read as a typed `Column`.

NumPy's own conversion of a foreign column loses its nulls, categories and time zone, so it is
used only on what no reader here knows.
"""

from __future__ import annotations

import importlib
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support import Data
from . import containers, typed
from .containers import is_from, is_pandas
from .typed import Column, from_numpy

_NUMBERS = (float, int, np.floating, np.integer, np.bool_)
_EXACT = 2**53 - 1


def read(value: Data, name: str) -> Column:
    """A column, or an array of any shape. The result may share the memory of `value`."""
    if isinstance(value, np.ndarray):
        return from_numpy(value)
    if isinstance(value, list | tuple):
        return _from_list(value, name)
    value = containers.native(value)
    if is_pandas(value, "Series", "Index") or is_from(
        "pandas.api.extensions", value, "ExtensionArray"
    ):
        return _from_pandas(value)
    if containers.is_lazy(value):
        raise TypeError(
            f"{name} is a Dask collection, which only a model's data can be, and then its options "
            "too; call .compute() if it fits in memory"
        )
    if is_from("pyarrow", value, "Array", "ChunkedArray"):
        return _from_arrow(value)
    if is_from("xarray", value, "DataArray", "Variable"):
        return read(value.data, name)
    if is_from("polars", value, "Series"):
        return _from_polars(value)
    if hasattr(value, "__arrow_c_array__") or hasattr(value, "__arrow_c_stream__"):
        return _from_capsule(value, name)
    return from_numpy(_rectangular(value, name))


def _rectangular(value: Data, name: str) -> NDArray[Any]:
    try:
        array: NDArray[Any] = np.asanyarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular, with rows of one length") from error
    return array


def _from_list(value: Data, name: str) -> Column:
    """NumPy's conversion is quick, but it makes "nan" of a NaN among text, and drops masks."""
    types = set(map(type, value))
    if types == {float}:
        return Column("number", np.array(value))
    if types <= {list, tuple, np.ndarray}:
        array = _rectangular(value, name)
        is_nested = array.ndim > 2 and not types <= {np.ndarray}
        if array.dtype.kind in "fiub" and not is_nested:
            return from_numpy(array)
    elif np.timedelta64 not in types and all(issubclass(each, _NUMBERS) for each in types):
        array = np.asarray(value)
        # Among floats, large integers would be rounded, and distinct labels merged.
        if array.dtype.kind != "f" or not (np.abs(array, dtype=float) > _EXACT).any():
            return from_numpy(array)
    if any(hasattr(each, "__len__") and _is_row(each) for each in types):
        return _stacked([read(row, name).decoded() for row in value], name)
    return _from_objects(value)


def _is_row(kind: type) -> bool:
    return not issubclass(kind, str | bytes | dict | set | frozenset | type(np.ma.masked))


def _stacked(rows: list[Column], name: str) -> Column:
    if len({row.values.shape for row in rows}) > 1:
        raise ValueError(f"{name} must be rectangular, with rows of one length")
    is_mixed = any(row.kind not in ("number", "boolean") for row in rows)
    values = np.array([row.values for row in rows], object if is_mixed else None)
    for row in rows:
        if row.kind in ("date", "duration"):
            return Column(row.kind, values)
    return from_numpy(np.ma.array(values, mask=[row.missing() for row in rows]))


def _from_pandas(value: Data) -> Column:
    pandas, dtype = sys.modules["pandas"], value.dtype
    if isinstance(dtype, np.dtype):
        return from_numpy(np.asarray(getattr(value, "values", value)))
    array: Any = getattr(value, "array", value)
    if isinstance(dtype, pandas.CategoricalDtype):
        levels, places = _from_pandas(dtype.categories).decoded(), array.codes.astype(np.int64)
        return Column(levels.kind, places, places < 0, levels, True, bool(dtype.ordered))
    if isinstance(dtype, pandas.StringDtype):
        places, distinct = array.factorize()
        return Column("text", places, places < 0, Column("text", np.asarray(distinct, object)))
    if hasattr(dtype, "pyarrow_dtype"):
        return _from_arrow(array.__arrow_array__())
    if isinstance(dtype, pandas.DatetimeTZDtype):
        return Column("date", array.tz_convert(None).to_numpy(), zone=dtype.tz)
    if dtype.kind in "fiub" and hasattr(dtype, "numpy_dtype"):
        values = array.to_numpy(dtype.numpy_dtype, na_value=dtype.numpy_dtype.type(0))
        return from_numpy(values)._replace(mask=np.array(array.isna()))
    column = from_numpy(np.asarray(array))
    return column._replace(mask=column.missing() | np.asarray(array.isna()))


def _from_arrow(array: Data) -> Column:
    arrow, compute = sys.modules["pyarrow"], importlib.import_module("pyarrow.compute")
    types, kind = arrow.types, array.type
    if getattr(kind, "extension_name", "").startswith("pandas."):
        return _from_pandas(array.to_pandas())
    if types.is_dictionary(kind):
        return _from_dictionary(getattr(array, "chunks", [array]), kind, arrow)
    if str(kind).startswith("run_end_encoded"):
        return _from_arrow(compute.run_end_decode(array))
    if types.is_nested(kind):
        return Column("nested", np.empty(len(array), object))
    if str(kind) in ("string", "large_string", "string_view"):
        coded = _from_arrow(array.cast(arrow.large_string()).dictionary_encode())
        return coded._replace(is_categorical=False)
    mask = _array_of(array.is_null()) if array.null_count else None
    if types.is_integer(kind) or types.is_boolean(kind):
        array = array if mask is None else array.fill_null(False if kind == arrow.bool_() else 0)
    elif not any(
        test(kind)
        for test in (types.is_floating, types.is_timestamp, types.is_date, types.is_duration)
    ):
        return _from_objects(array.to_pylist())
    return from_numpy(_array_of(array))._replace(mask=mask, zone=getattr(kind, "tz", None))


def _array_of(array: Data) -> NDArray[Any]:
    return np.asarray(array.to_numpy(zero_copy_only=False))


def _from_objects(items: list[Any]) -> Column:
    return from_numpy(np.fromiter(items, object, len(items)))


def _from_dictionary(chunks: list[Any], kind: Any, arrow: Any) -> Column:
    """Each chunk has a dictionary of its own, and a null may be in it or in the indices."""
    dictionaries: list[Any] = []
    places, start = [np.empty(0, np.int64)], 0
    for chunk in chunks:
        if not (dictionaries and chunk.dictionary.equals(dictionaries[-1])):
            start += len(dictionaries[-1]) if dictionaries else 0
            dictionaries.append(chunk.dictionary)
        indices = _array_of(chunk.indices.cast(arrow.int64()).fill_null(-1))
        places.append(np.where(indices < 0, -1, indices + start))
    entries = arrow.chunked_array(dictionaries, kind.value_type)
    is_text = str(kind.value_type) in ("string", "large_string", "string_view")
    levels = _from_objects(entries.to_pylist()) if is_text else _from_arrow(entries).decoded()
    joined = np.concatenate(places)
    if levels.kind == "nested":
        return Column("nested", np.empty(len(joined), object))
    return typed.categories(joined, joined < 0, levels, kind.ordered)


def _from_polars(value: Data) -> Column:
    import narwhals

    series = narwhals.from_native(value, series_only=True)
    kind, name = series.dtype, type(value.dtype).__name__
    if name in ("List", "Array", "Struct"):
        return Column("nested", np.empty(len(series), object))
    mask = series.is_null().to_numpy() if series.null_count() else None
    if name == "Enum":
        places = value.to_physical().fill_null(0).to_numpy().astype(np.int64)
        return Column(
            "text", places, mask, _from_objects(value.dtype.categories.to_list()), True, True
        )
    if kind == narwhals.Boolean or (kind.is_integer() and "128" not in name):
        series = series if mask is None else series.fill_null(False if name == "Boolean" else 0)
    elif name in ("String", "Categorical"):
        # The order in which Polars stores a Categorical's levels is an accident of the process.
        return Column("text", series.cast(narwhals.String).to_numpy(), mask)
    elif not name.startswith(("Float", "Date", "Duration")):
        return _from_objects(series.to_list())
    column = from_numpy(series.to_native().to_numpy())
    return column._replace(mask=mask, zone=getattr(kind, "time_zone", None))


def _from_capsule(value: Data, name: str) -> Column:
    """A column of any other library that speaks Arrow's protocol."""
    try:
        arrow = importlib.import_module("pyarrow")
    except ImportError as error:
        raise ImportError(f"{name} is Arrow data, and reading it needs pyarrow") from error
    is_array = hasattr(value, "__arrow_c_array__")
    return _from_arrow(arrow.array(value) if is_array else arrow.chunked_array(value))
