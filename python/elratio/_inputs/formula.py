"""From a formula and a data frame to a response and a design matrix."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import Data, caller, optional
from . import arrays, rows
from .arrays import Columns
from .rows import Options


def read(
    formula: str, data: Data, offset: Data, options: Options
) -> tuple[dict[str, Data], Options]:
    """The arguments `y`, `X` and `offset`, and the options, with a row for each row of `data`.

    The formula is evaluated on the complete rows alone, so that a missing row has no say in its
    levels or its centring. Those rows are missing in the result too.
    """
    formulaic, pandas = optional("formulaic", "formula"), optional("pandas", "formula")
    named = _named_columns(data)
    given = {name: _look_up(value, name, named) for name, value in options.per_row().items()}
    options = options._replace(**given)
    others = {} if offset is None else {"offset": _look_up(offset, "offset", named)}
    try:
        parsed = formulaic.Formula(
            formula, _context={"__formulaic_variables_available__": [*named]}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"the formula cannot be parsed: {error}") from error
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
        raise ValueError("the formula must have a response and one set of terms, as in 'y ~ x'")
    used = _variables(formula, parsed, named)
    frame = pandas.DataFrame({label: _for_pandas(named[label], pandas) for label in used})
    absent = Columns(
        [np.where(frame.isna(), np.nan, 0.0)], len(frame), len(used), used, arrays.row_labels(data)
    )
    found = rows.read({"data": absent, **others}, options._replace(block_length=None))
    kept = np.arange(len(frame)) if found.origin is None else found.origin
    frame = frame.iloc[kept].reset_index(drop=True)
    for label in frame.select_dtypes("category"):
        frame[label] = frame[label].cat.remove_unused_categories()
    scope = caller()[0]
    try:
        with np.errstate(all="ignore"):
            context = {**scope.f_globals, **scope.f_locals}
            matrices = parsed.get_model_matrix(frame, context=context, na_action="ignore")
    except formulaic.errors.FormulaicError as error:
        raise ValueError(f"the formula cannot be evaluated: {error}") from error
    if matrices.lhs.shape[1] != 1:
        raise ValueError(
            "the formula's response must be one numeric column; code classes as 0 and 1"
        )

    def placed(matrix: Any, name: str) -> Columns:
        columns = arrays.columns(pandas.DataFrame(matrix), name)
        whole = np.zeros((absent.rows, columns.width), order="F")
        whole[np.isnan(absent.arrays[0]).any(axis=1)] = np.nan
        whole[kept] = np.column_stack(columns.arrays)
        return Columns([whole], *whole.shape, columns.labels)

    return {"y": placed(matrices.lhs, "y"), "X": placed(matrices.rhs, "X"), **others}, options


def _named_columns(data: Data) -> dict[str, Any]:
    if arrays.is_lazy(data):
        raise ValueError("a formula is not supported on Dask input; pass y and X as columns")
    named = list(data.items()) if isinstance(data, Mapping) else arrays.frame_columns(data, "data")
    if named is None:
        raise TypeError(f"with a formula, data must be a data frame, not {type(data).__name__}")
    columns = {str(label): column for label, column in named}
    if len(columns) < len(named):
        raise ValueError("data has two columns of one name; rename one")
    return columns


def _look_up(value: Data, name: str, named: dict[str, Any]) -> Data:
    if not isinstance(value, str):
        return value
    if value not in named:
        raise ValueError(f"{name} names {value!r}, which is not a column of data")
    return named[value]


def _variables(formula: str, parsed: Any, named: dict[str, Any]) -> tuple[str, ...]:
    """The columns that the formula reads, in the frame's order."""
    wanted = set(re.findall(r"""Q\(\s*["'](.+?)["']\s*\)""", formula))
    for term in [*parsed.lhs, *parsed.rhs]:
        for factor in term.factors:
            code = re.sub(r"""(["']).*?\1""", "", factor.expr)
            wanted.update([factor.expr], re.findall(r"`(.+?)`", code))
            if factor.expr not in named:
                wanted.update(re.findall(r"(?<![\w.])(\w+)\b(?!\s*(?:\(|=[^=]))", code))
    used = tuple(label for label in named if label in wanted)
    if not used:
        raise ValueError(f"the formula uses none of the columns of data, which are {[*named]}")
    return used


def _for_pandas(column: Any, pandas: Any) -> Any:
    if isinstance(column, pandas.Series):
        return column.reset_index(drop=True)
    values = (
        np.ma.filled(column.astype(object), np.nan) if np.ma.isMA(column) else np.asarray(column)
    )
    # A Polars Enum has an order of its own, whose first level is the reference.
    if type(getattr(column, "dtype", None)).__name__ == "Enum":
        return pandas.Categorical(values, categories=list(column.dtype.categories))
    return pandas.Series(values).infer_objects()
