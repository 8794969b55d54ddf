"""A formula's factors, each evaluated on some of the rows."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._data import arrays, checks, containers, text
from .._data.typed import Column
from .._support import Indices, Mask
from .expressions import Coded, Expression
from .runs import Run
from .variables import Variables


class Factor(NamedTuple):
    """A factor's value on some of the rows."""

    expression: Expression
    #: Its columns by their keys. A lone column has the key None.
    parts: dict[Any, Column]
    #: What `C` was told, or formulaic's account of a transform's result.
    coding: Any = None
    #: The run that made it, unless it is a variable as it stands.
    run: Run | None = None

    def missing(self) -> Mask:
        return reduce(np.logical_or, (part.missing() for part in self.parts.values()))

    def take(self, rows: Indices | Mask | None) -> Factor:
        parts = {k: part if rows is None else part.take(rows) for k, part in self.parts.items()}
        return self._replace(parts=parts)

    @property
    def is_discrete(self) -> bool:
        """Whether it holds labels, booleans or integers."""
        return all(p.levels is not None or p.values.dtype.kind != "f" for p in self.parts.values())


def evaluate(
    expression: Expression, variables: Variables, rows: Indices | None = None, index: Any = None
) -> Factor:
    """The factor on these rows, or on all. They have the data's index, unless another is given."""
    name = expression.text
    if not expression.is_code:
        (label,) = expression.variables
        given = variables.columns.get(label) or variables.tables[label]
        return Factor(expression, _parts(given, name)).take(rows)
    index = variables.index_of(rows) if index is None else index
    run, value = _run(expression, variables, rows, index)
    coding = getattr(value, "__formulaic_metadata__", None)
    if isinstance(value, Coded):
        value, coding = value.data, value._replace(data=None)
    while hasattr(value, "__formulaic_metadata__"):
        value = value.__wrapped__
    parts = _parts(value, f"the formula's {name}", getattr(coding, "column_names", None))
    count = max(len(part.values) for part in parts.values())
    order = _order(expression, containers.row_labels(value), count, index)
    if order is None and count != len(index):
        if count != variables.count:
            raise ValueError(f"the formula's {name} has {count} rows, not {variables.count}")
        order = rows
    factor = Factor(expression, parts, coding, run).take(order)
    for key, part in factor.parts.items() if (unknown := run.unknown()).any() else ():
        factor.parts[key] = part._replace(mask=part.missing() | unknown)
    return factor


def _run(expression: Expression, variables: Variables, rows: Any, index: Any) -> tuple[Run, Any]:
    """Arithmetic is done in float64, which cannot wrap. If the code turns out to need a variable's
    exact digits, it is run again with those."""
    columns = {k: variables.columns[k] for k in expression.variables if k in variables.columns}

    def attempt(exact: Any) -> tuple[Run, Any]:
        inputs, forms = {}, dict.fromkeys(expression.variables, "wide") | exact
        for alias, (name, is_whole) in expression.inputs.items():
            form: Any = None if expression.is_column else "whole" if is_whole else forms[name]
            inputs[alias] = variables.value(name, form, rows, index)
        run = Run(expression, inputs, index)
        coarse = (each for each in columns.values() if each.epsilon)
        run.coarse = [each.floats("")[slice(None) if rows is None else rows] for each in coarse]
        return run, run.result(expression.code)

    whole = [name for name, column in columns.items() if column.values.dtype.kind in "iub"]
    try:
        run, value = attempt({})
    except MemoryError:
        raise
    except Exception as error:
        # Some operations exist only for integers.
        with suppress(Exception):
            if whole:
                return attempt(dict.fromkeys(whole, "whole"))
        raise ValueError(_failure(expression, variables, error)) from error
    dtype = getattr(value.data if isinstance(value, Coded) else value, "dtype", np.dtype(float))
    done = run.operations | ({"comparison", "isin"} if dtype.kind != "f" else set())
    exact = {name: "written" for name in columns if columns[name].epsilon and "isin" in done}
    for name in whole:
        if "labels" in done or (done & {"comparison", "__mod__"} and columns[name].is_long):
            exact[name] = "whole"
    return attempt(exact) if exact else (run, value)


def _failure(expression: Expression, variables: Variables, error: Exception) -> str:
    message = f"the formula cannot be evaluated at {expression.text}"
    cause = f"{type(error).__name__}: {error!s:.300}"
    for name in expression.variables:
        column = variables.columns.get(name)
        if column is None or column.kind in ("number", "boolean", "other"):
            continue
        present = column.decoded().values[~column.missing()]
        if column.kind != "text" or text.as_numbers(Counter(present.tolist())):
            return f"{message} ({cause}): {variables.place(name)} holds {column.contents()}"
    return f"{message}: {cause}"


def _parts(value: Any, name: str, keys: Any = None) -> dict[Any, Column]:
    named = [*value.items()] if isinstance(value, dict) else containers.frame_columns(value, name)
    if named:
        parts = {key: arrays.read(each, name) for key, each in named}
        if len(parts) < len(named):
            raise ValueError(f"{name} has two columns of the same name; rename one")
    else:
        value = value.toarray() if hasattr(value, "toarray") else value
        parts = {None: (column := value if isinstance(value, Column) else arrays.read(value, name))}
        if column.values.ndim == 2:
            keys = enumerate(keys or range(column.values.shape[1]))
            parts = {key: column.take(np.s_[:, j]) for j, key in keys}  # type: ignore[arg-type]
    if len(shapes := {part.values.shape for part in parts.values()}) != 1 or len(*shapes) != 1:
        raise ValueError(f"{name} must have a value for each row")
    return parts


def _order(expression: Expression, labels: Any, count: int, index: Any) -> Indices | None:
    """Where the rows of `index` are in a result with these `labels`, or None if it is in order."""
    if labels is None or expression.has_lookup or labels.equals(index):
        return None
    order = checks.positions(labels, index)
    # The index 0, 1, 2, ... may be a new one, or the data's own labels put in order.
    is_fresh = labels.nlevels == 1 and np.array_equal(labels, np.arange(len(labels)))
    if (order is None) != bool(is_fresh and expression.variables and count == len(index)):
        raise ValueError(checks.misaligned(f"the formula's {expression.text}"))
    return order
