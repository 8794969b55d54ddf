"""Keeping a fit's data as it was, whatever is later done to the frame that it came from."""

from __future__ import annotations

import copy
import sys
from typing import Any

import numpy as np

from .._support import Data, Floats
from .containers import is_from, is_pandas, native

#: An array with no more values than this is copied, which costs next to nothing.
SMALL = 2**16


class _Pinned:
    """An array's memory, with a series that shares it, so that pandas copies before it writes."""

    def __init__(self, array: Floats, series: Data) -> None:
        self.held = array, series.copy(deep=False)
        self.__array_interface__ = array.__array_interface__


def _copies_on_write() -> bool:
    return int(sys.modules["pandas"].__version__.partition(".")[0]) >= 3


def _is_read_only_map(array: Any) -> bool:
    while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        array = array.base
    return isinstance(array, np.memmap) and array.mode == "r"


def of_array(array: Floats, source: Data) -> Floats:
    """The floats that were read in place from `source`, as a fit may keep them."""
    if array.size > SMALL:
        if isinstance(source, np.ndarray | memoryview) or _is_read_only_map(array):
            return array
        if is_pandas(source, "Series") and source.dtype == array.dtype and _copies_on_write():
            return np.asarray(_Pinned(array, source))
    return array.copy(order="K")


def of_data(data: Any, depth: int = 4) -> Any:
    """A user's own data, with a copy of each frame or column in it. If it has none, itself."""
    if isinstance(data, np.ndarray):
        # A read-only view is what `to_numpy` gives of a frame's memory.
        is_view = data.base is not None and not data.flags.writeable and data.size <= SMALL
        return data.copy(order="K") if is_view and not _is_read_only_map(data) else data
    if is_pandas(data, "Series", "DataFrame"):
        return data.copy(deep=data.size <= SMALL or not _copies_on_write())
    if is_from("polars", native(data), "Series", "DataFrame"):
        return data.clone() if hasattr(data, "clone") else data
    if is_from("xarray", data, "DataArray", "Dataset", "Variable") or is_from(
        "pandas.api.extensions", data, "ExtensionArray"
    ):
        return copy.deepcopy(data)
    items = members(data) if depth else {}
    copies = {key: of_data(item, depth - 1) for key, item in items.items()}
    if all(copies[key] is item for key, item in items.items()):
        return data
    if isinstance(data, tuple):
        return getattr(type(data), "_make", type(data))(copies.values())
    other = copy.copy(data)
    for key, item in copies.items():
        (other if isinstance(other, dict | list) else vars(other))[key] = item
    return other


def members(data: Any) -> dict[Any, Any]:
    """What a dict, a tuple, a list or a user's object holds. A list of numbers is not searched."""
    if isinstance(data, dict):
        return data
    if isinstance(data, tuple | list):
        return {} if len(data) > 64 and np.isscalar(data[0]) else dict(enumerate(data))
    home = type(data).__module__.partition(".")[0]
    if callable(data) or home in ("builtins", "pandas", "polars", "pyarrow", "xarray", "narwhals"):
        return {}
    return getattr(data, "__dict__", {})
