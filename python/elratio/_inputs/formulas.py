"""From a formula and a data frame to a response and a design matrix."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from .._support import Data, Floats, caller, optional
from . import arrays, rows
from .arrays import Columns
from .options import Options, per_row, replaced

#: Transforms that read neighbouring rows, and so must see the gaps.
_SERIAL = re.compile(r"\b(lag|shift|roll|rolling|diff|pct_change|ewm|expanding|cum\w+)\(")
#: The most rows that counts are expanded to, for a transform such as `center`.
MAX_REPEATED = 10**7


def read(
    formula: str, data: Data, offset: Data, options: Options
) -> tuple[dict[str, Data], Options]:
    """The arguments `y`, `X` and `offset`, and the options, with a row for each row of `data`.

    The formula is evaluated on the complete rows alone, so that a missing row has no say in its
    levels or its centring. Those rows are missing in the result too.
    """
    pandas, named = optional("pandas", "formula"), _named_columns(data)
    given = per_row(options) | ({} if offset is None else {"offset": offset})
    taken = [value for value in given.values() if isinstance(value, str)]
    given = {name: _look_up(value, name, named) for name, value in given.items()}
    others = {"offset": given.pop("offset")} if "offset" in given else {}
    options = replaced(options, **given)
    parsed = _parse(formula, [label for label in named if label not in taken])
    used = _variables(formula, parsed, named)
    rows.check_alignment(
        {
            label: Columns([], len(named[label]), 1, None, arrays.row_labels(named[label]))
            for label in used
        }
    )
    frame = pandas.DataFrame(
        {label: _for_pandas(named[label], label, formula, pandas) for label in used}
    )
    absent, index = np.where(frame.isna(), np.nan, 0.0), arrays.row_labels(named[used[0]])
    found = rows.read(
        {"data": Columns([absent], len(frame), len(used), used, index), **others},
        replaced(options, block_length=None),
    )
    counts = found.get("counts")
    if _SERIAL.search(formula):
        counts = None
    elif found.origin is not None:
        frame = frame.iloc[found.origin].copy()
    for label in frame.select_dtypes("category"):
        frame[label] = frame[label].cat.remove_unused_categories()
    matrices = _evaluate(parsed, frame, counts)

    def placed(matrix: Any, name: str) -> Columns:
        columns = arrays.columns(pandas.DataFrame(matrix), name)
        whole = np.zeros((len(absent), columns.width), order="F")
        whole[np.isnan(absent).any(axis=1)] = whole[frame.index] = np.nan
        whole[matrix.index] = np.column_stack(columns.arrays)
        return Columns([whole], len(whole), columns.width, columns.labels)

    return {"y": placed(matrices.lhs, "y"), "X": placed(matrices.rhs, "X"), **others}, options


def _parse(formula: str, available: list[str]) -> Any:
    formulaic = optional("formulaic", "formula")
    try:
        parsed = formulaic.Formula(
            formula, _context={"__formulaic_variables_available__": available}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"the formula cannot be parsed: {error}") from error
    if not hasattr(parsed, "lhs") or isinstance(parsed.rhs, tuple):
        raise ValueError("the formula must have a response and one set of terms, as in 'y ~ x'")
    return parsed


def _evaluate(parsed: Any, frame: Any, counts: Floats | None) -> Any:
    """The two sides' matrices, without the rows in which a term is missing."""
    scope = caller()[0]
    context = {**scope.f_globals, **scope.f_locals}

    def matrices(recipe: Any, part: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                found = recipe.get_model_matrix(part.reset_index(drop=True), context=context)
        except optional("formulaic.errors", "formula").FormulaicError as error:
            raise ValueError(f"the formula cannot be evaluated: {error}") from error
        for side in (found.lhs, found.rhs):
            side.index = part.index[side.index]
        return found

    found = matrices(parsed, frame)
    if found.lhs.shape[1] != 1:
        raise ValueError(
            "the formula's response must be one numeric column; code classes as 0 and 1"
        )
    learned = [name for side in (found.lhs, found.rhs) for name in side.model_spec.transform_state]
    if counts is None or not learned:
        return found
    if counts.sum() > MAX_REPEATED:
        raise ValueError(
            f"the counts are too large for {learned[0]} to be learned from the repeated rows; "
            "compute it first"
        )
    return matrices(
        matrices(parsed, frame.loc[frame.index.repeat(counts.astype(int))]).model_spec, frame
    )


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


def _for_pandas(column: Any, label: str, formula: str, pandas: Any) -> Any:
    """A column with its categories kept, and its numbers as floats, whose products cannot wrap."""
    if isinstance(column, pandas.Series):
        series = column.reset_index(drop=True)
    elif hasattr(column, "to_pylist"):
        series = column.to_pandas()
    elif type(getattr(column, "dtype", None)).__name__ == "Enum":
        series = pandas.Series(pandas.Categorical(column.to_list(), list(column.dtype.categories)))
    else:
        series = pandas.Series(
            np.ma.asarray(column).tolist() if np.ma.isMA(column) else np.asarray(column)
        )
    if series.dtype.kind in "iu" and re.search(rf"\bC\(\W*(Q\(.)?{re.escape(label)}\b", formula):
        # The levels of an explicit factor keep their integer names.
        return series if series.hasnans else series.astype(np.int64)
    if series.dtype.kind in "iuf" or series.dtype == object:
        with suppress(TypeError):
            return pandas.Series(arrays.floats(series, label), dtype=float)
    return series
