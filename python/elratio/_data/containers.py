"""What kind of container holds a user's data. No library is imported that the user has not."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._support import Data

#: What pandas calls an index that has no name, when it stores it as a column.
_INDEX = re.compile(r"__index_level_\d+__")


def is_from(library: str, value: object, *kinds: str) -> bool:
    if (module := sys.modules.get(library)) is None:
        return False
    return isinstance(value, tuple([getattr(module, kind) for kind in kinds]))


def is_pandas(value: object, *kinds: str) -> bool:
    return is_from("pandas", value, *kinds)


def is_lazy(value: Data) -> bool:
    """Whether Dask holds it. An xarray object speaks Dask's protocol even when it is in memory."""
    return hasattr(type(value), "__dask_graph__") and (
        not is_from("xarray", value, "DataArray", "Dataset", "Variable") or bool(value.chunks)
    )


def holds_lazy(value: object) -> bool:
    """Whether this is a Dask collection, or a tuple, list or dict of a few that has one."""
    if isinstance(value, dict):
        return any(map(is_lazy, value.values()))
    if isinstance(value, tuple | list) and len(value) <= 64:
        return any(map(is_lazy, value))
    return is_lazy(value)


def native(value: Data) -> Data:
    """What a narwhals object wraps, or anything else as it is."""
    return value.to_native() if type(value).__module__.startswith("narwhals") else value


def row_labels(value: Data) -> Any:
    """The index of a pandas or xarray object, or None."""
    value = native(value)
    if is_pandas(value, "Series", "DataFrame"):
        return value.index
    if is_from("xarray", value, "DataArray", "Dataset") and value.dims:
        return value.indexes.get(next(iter(value.dims)))
    return None


def column_labels(value: Data) -> tuple[str, ...] | None:
    """The name of a lone column, or the labels along the second axis of an xarray matrix."""
    if is_from("xarray", value, "DataArray") and value.ndim == 2:
        labels = value.indexes.get(value.dims[1])
        return None if labels is None else tuple(map(str, labels))
    label = getattr(value, "name", None)
    return None if label is None or str(label) == "" else (str(label),)


def frame(value: Data, name: str) -> tuple[list[Any], Callable[[int], Data]] | None:
    """A data frame's labels and a way to get a column by position, or None for anything else."""
    if isinstance(value, list | tuple | np.ndarray):
        return None
    value = native(value)
    if is_pandas(value, "DataFrame"):
        labels, plain = list(value.columns), value.columns.is_unique and value.columns.nlevels == 1
        # A lookup by label is several times as fast.
        return (
            labels,
            lambda j: value[labels[j]] if plain and type(labels[j]) is str else value.iloc[:, j],
        )
    if is_lazy(value):
        return None
    if is_from("xarray", value, "Dataset"):
        labels = [*value.data_vars]
        if len(value.dims) != 1:
            raise ValueError(f"{name} must have one dimension, not {[*value.dims]}; stack them")
        return labels, lambda j: value[labels[j]]
    if hasattr(type(value), "column_names"):
        return list(value.column_names), partial(_arrow_column, value)
    if not hasattr(type(value), "columns"):
        return None
    import narwhals

    table = narwhals.from_native(value, eager_only=True, pass_through=True)
    if not isinstance(table, narwhals.DataFrame):
        raise TypeError(f"{name} must be a data frame in memory; collect a lazy one first")
    labels = list(table.columns)
    return labels, lambda j: table.get_column(labels[j]).to_native()


def _arrow_column(table: Data, j: int) -> Data:
    """Until pandas has been loaded, Arrow has its periods as bare integers."""
    field = table.schema.field(j) if hasattr(table, "schema") else None
    if (getattr(field, "metadata", None) or {}).get(b"ARROW:extension:name") == b"pandas.period":
        return table.select([j]).to_pandas().reset_index()[table.column_names[j]].array
    return table.column(j)


def index_columns(value: Data, labels: list[Any]) -> set[str]:
    """The columns that only store a pandas index, unless there are no others."""
    is_arrow = is_from("pyarrow", native(value), "Table", "RecordBatch")
    stored = (is_arrow and native(value).schema.pandas_metadata) or {}
    found = {k for k in labels if k in stored.get("index_columns", ()) or _INDEX.fullmatch(str(k))}
    return found if len(found) < len(labels) else set()


def frame_columns(value: Data, name: str) -> list[tuple[Any, Any]] | None:
    """The labels and columns of a data frame, or None for anything else."""
    if is_pandas(value, "DataFrame"):
        return list(value.items())
    if (found := frame(value, name)) is None:
        return None
    hidden = index_columns(value, found[0])
    return [(label, found[1](j)) for j, label in enumerate(found[0]) if label not in hidden]


def fields(value: Data) -> list[Data] | None:
    """The columns within a Polars column of structs or of arrays, or None for anything else."""
    if not is_from("polars", value, "Series"):
        return None
    kind = type(value.dtype).__name__
    if kind not in ("Array", "Struct"):
        return None
    return list((value.arr.to_struct() if kind == "Array" else value).struct.unnest())
