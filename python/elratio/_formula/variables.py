"""A formula's variables: columns of its data, and values for each row from the caller's scope."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._data import arrays, checks, containers
from .._data.arrays import Columns
from .._data.typed import Column, Form
from .._support import Data, Indices, Mask, optional


class Variables:
    """Only the columns that are asked for are read, so the others can hold anything."""

    count: int
    #: The data's own index, or else that of the first series from the caller's scope, or None.
    index: Any = None

    def __init__(self, data: Data) -> None:
        coordinates = [*getattr(data, "coords", [])] if isinstance(data, Mapping) else []
        keys = [*data, *coordinates] if isinstance(data, Mapping) else None
        found = containers.frame(data, "data") if keys is None else (keys, lambda j: data[keys[j]])
        if found is None:
            kind = "one that Dask holds" if containers.is_lazy(data) else type(data).__name__
            raise TypeError(f"with a formula, data must be a data frame, not {kind}")
        self.labels, self._get = [str(label) for label in found[0]], found[1]
        #: Coordinates and a stored index can be named, but are no part of ".".
        self.hidden = {*map(str, coordinates), *containers.index_columns(data, self.labels)}
        self.columns: dict[str, Column] = {}
        #: Frames from the caller's scope, and the variables from it that were NumPy arrays.
        self.tables: dict[str, Any] = {}
        self.bare: set[str] = set()
        self._data_has_index = False

    def with_column(self, name: str, column: Column) -> Variables:
        changed = copy(self)
        changed.columns = self.columns | {name: column}
        return changed

    def given(self, label: str) -> Data:
        """A column of the data, as the user holds it."""
        if self.labels.count(label) > 1:
            raise ValueError(f"data has two columns named {label!r}; rename one")
        return self._get(self.labels.index(label))

    def unknown(self, name: str) -> str:
        """The rest of a sentence that says that the data have no such column."""
        shown = ", ".join([*map(repr, self.labels[:12]), *["..."] * (len(self.labels) > 12)])
        folded = {label.strip("\ufeff \t\xa0").casefold(): label for label in self.labels}
        if any(name in label and set(label) & set(";\t|,") for label in self.labels[:3]):
            hint = "; the file seems to have been read with the wrong separator"
        elif close := get_close_matches(name.casefold(), folded, 1, 0.8):
            hint = f"; rename {folded[close[0]]!r} if that is meant"
        else:
            hint = ""
        return f"is not a column of data, which has {shown:.400}{hint}"

    def load(self, labels: Iterable[str], name: str = "") -> None:
        """Read these columns of the data, which decide the rows. With none, `name` is blamed."""
        wanted, shapes = set(labels), {}
        if not wanted or (absent := sorted(wanted.difference(self.labels))):
            name = absent[0] if wanted else name
            raise ValueError(f"the formula's {name!r} {self.unknown(name)}")
        for label in dict.fromkeys(label for label in self.labels if label in wanted):
            value, place = self.given(label), f"column {label!r} of data"
            self.columns[label] = column = arrays.read(value, place)
            if not 1 <= column.values.ndim <= 2:
                raise ValueError(f"{place} must have a value for each row")
            shapes[label] = Columns([], len(column.values), 1, None, containers.row_labels(value))
        checks.check_alignment(shapes)
        self.count = next(iter(shapes.values())).rows
        indexes = (shape.row_labels for shape in shapes.values())
        self.index = next((index for index in indexes if index is not None), None)
        self._data_has_index = self.index is not None

    def adopt(self, name: str, value: Data) -> bool:
        """Take in a value from the caller's scope, if it has an entry for each row."""
        index, order = containers.row_labels(value), None
        try:
            count = -1 if isinstance(value, str | bytes | Mapping | set) else len(value)
        except TypeError:
            return False
        if index is not None and self._data_has_index and not index.equals(self.index):
            order = checks.positions(index, self.index)
            if order is None and count == self.count:
                raise ValueError(checks.misaligned(name))
        if order is None and count != self.count:
            return False
        if index is not None and not self._data_has_index:
            checks.check_indexes({"the formula's other series": self.index, name: index})
            self.index = index
        if containers.is_pandas(value, "DataFrame"):
            self.tables[name] = value if order is None else value.iloc[order]
            return True
        if containers.frame(value, name) is not None:
            return False
        column = arrays.read(value, name)
        if column.values.ndim == 0:
            return False
        self.columns[name] = column if order is None else column.take(order)
        if isinstance(value, np.ndarray):
            self.bare.add(name)
        return True

    def place(self, name: str) -> str:
        return f"column {name!r} of data" if name in self.labels else f"the variable {name}"

    def missing(self, name: str) -> Mask:
        found = self.columns[name].missing() if name in self.columns else np.zeros(self.count, bool)
        return found if found.ndim == 1 else np.asarray(found.any(axis=1))

    def index_of(self, chosen: Indices | None) -> Any:
        pandas = optional("pandas", "formula")
        index = pandas.RangeIndex(self.count) if self.index is None else self.index
        return index if chosen is None else index[chosen]

    def value(self, name: str, form: Form | None, chosen: Indices | None, index: Any) -> Any:
        """What a term sees: a copy of the chosen rows, so that no term can change the data.
        With no `form` it is the column, for a term that only declares it a factor."""
        if name in self.tables:
            table = self.tables[name]
            return (table if chosen is None else table.iloc[chosen]).set_axis(index).copy()
        column = self.columns[name] if chosen is None else self.columns[name].take(chosen)
        if column.values.ndim > 1:
            return column.floats(self.place(name)).astype(float)
        if column.kind == "nested" and not column.values.any():
            column.floats(self.place(name))
        if form is None:
            return column
        series = column.series(form, index)
        return series.to_numpy(copy=True) if name in self.bare else series
