"""A formula's factors, each evaluated on the rows that it should see."""

from __future__ import annotations

from collections import Counter
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from .._data import arrays, containers, text
from .._data.typed import Column
from .._support import DataWarning, Floats, Indices, Mask, optional, warn
from .expressions import ADD, WATCH, Expression
from .variables import Variables, misaligned, positions

#: The most rows that counts are expanded to, for a transform such as `center`.
MAX_REPEATED = 10**7


class Coding(NamedTuple):
    """What `C` was told."""

    contrasts: Any
    levels: list[Any] | None
    spans_intercept: bool


class Factor(NamedTuple):
    """A factor's value on some of the rows."""

    #: Its columns by their keys. A lone column has the key None.
    parts: dict[Any, Column]
    #: Which of the data's rows they hold, or None for all.
    rows: Mask | None
    #: The rows, among those, in which a missing value was compared with something.
    compared: Mask | None = None
    #: formulaic's account of a transform's result, and what the transform learned.
    metadata: Any = None
    state: dict[str, Any] | None = None
    coding: Coding | None = None

    def where(self, found: Mask) -> Mask:
        """A mask of its own rows as one of the data's."""
        if self.rows is None:
            return found
        whole = np.zeros(len(self.rows), bool)
        whole[self.rows] = found
        return whole

    def missing(self) -> Mask:
        masks = [part.missing() for part in self.parts.values()]
        return self.where(np.any(masks + ([] if self.compared is None else [self.compared]), 0))

    def on(self, rows: Mask) -> Factor:
        """Its value on some of its rows."""
        chosen = rows if self.rows is None else rows[self.rows]
        if chosen.all():
            return self
        parts = {key: part.take(chosen) for key, part in self.parts.items()}
        return self._replace(parts=parts, rows=rows, compared=None)


def evaluate(
    expression: Expression, variables: Variables, rows: Mask, counts: Floats | None = None
) -> Factor:
    """The factor on these rows. With `counts`, it is as if they were repeated."""
    is_whole = bool(rows.all())
    chosen = None if is_whole else np.flatnonzero(rows)
    if not expression.is_code:
        name = expression.text
        if name not in variables.columns and name not in variables.tables:
            raise ValueError(
                f"the formula's {name!r} {variables.unknown(name)}; the variable of that name does "
                f"not have a value for each of the {variables.count} rows, or cannot be aligned"
            )
        if name in variables.columns:
            return Factor(_split(variables.columns[name], None), None).on(rows)
        return Factor(_parts(variables.tables[name], None, name), None).on(rows)
    if counts is None or not expression.is_pooled or expression.is_serial:
        factor = _run(expression, variables, chosen, variables.index_of(chosen))
        return factor._replace(rows=None if is_whole else rows)
    if counts[rows].sum() > MAX_REPEATED:
        if not expression.is_stateful and expression.is_opaque:
            return evaluate(expression, variables, rows)
        raise ValueError(
            f"the counts are too large for {expression.text} to be learned from the repeated "
            "rows; compute it first"
        )
    repeats = counts[rows].astype(np.int64)
    repeated = np.repeat(np.flatnonzero(rows), repeats)
    factor = _run(expression, variables, repeated, variables.index_of(repeated))
    first = np.cumsum(repeats) - repeats
    return factor._replace(
        parts={key: part.take(first) for key, part in factor.parts.items()},
        rows=None if is_whole else rows,
        compared=None if factor.compared is None else factor.compared[first],
    )


class _Run:
    """One evaluation of a factor's code, with what was seen on the way."""

    def __init__(self, expression: Expression, inputs: dict[str, Any], count: int) -> None:
        self.count = count
        self.compared: Mask | None = None
        self.adds_booleans = False
        self.codings: list[tuple[Any, Coding]] = []
        self.state: dict[str, Any] = deepcopy(expression.state)
        self.declare = optional("formulaic.transforms", "formula").C
        names = {k: self.factor if v is self.declare else v for k, v in expression.names.items()}
        names |= inputs | {WATCH: self.watch, ADD: self.add}
        with np.errstate(all="ignore"):
            if expression.is_stateful:
                run = optional("formulaic.utils.stateful_transforms", "formula").stateful_eval
                self.result = run(expression.code, names, None, self.state, None)
            else:
                self.result = eval(expression.code, names)

    def watch(self, value: Any) -> Any:
        """A comparison with a missing value gives False, which would pass for an answer."""
        if getattr(value, "shape", None) == (self.count,):
            found = np.asarray(optional("pandas", "formula").isna(value))
            self.compared = found if self.compared is None else self.compared | found
        return value

    def add(self, left: Any, right: Any) -> Any:
        total = left + right
        self.adds_booleans |= getattr(getattr(total, "dtype", None), "kind", "") == "b"
        return total

    def factor(
        self, data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
    ) -> Any:
        levels = None if levels is None else list(levels)
        made = self.declare(data, contrasts, levels=levels, spans_intercept=spans_intercept)
        self.codings.append((made, Coding(contrasts, levels, spans_intercept)))
        return made


def _run(
    expression: Expression, variables: Variables, chosen: Indices | None, index: Any
) -> Factor:
    def attempt(keeps_integers: bool) -> _Run:
        inputs = {
            alias: variables.value(name, "exact" if keeps_integers else form, chosen, index)
            for alias, (name, form) in expression.inputs.items()
        }
        return _Run(expression, inputs, len(index))

    try:
        run = attempt(False)
    except MemoryError:
        raise
    except Exception as error:
        columns = [variables.columns[k] for k in expression.variables if k in variables.columns]
        try:
            # Some operations exist only for integers.
            if not any(c.levels is None and c.values.dtype.kind in "iu" for c in columns):
                raise
            run = attempt(True)
        except Exception:
            raise ValueError(_failure(expression, variables, error)) from error
    if run.adds_booleans:
        warn(
            f"the formula's {expression.text} adds booleans, which gives their 'or' and not their "
            "count; write 1 * a + b to count them, or a | b",
            DataWarning,
        )
    value, metadata = run.result, getattr(run.result, "__formulaic_metadata__", None)
    coding = next((coding for made, coding in run.codings if made is value), None)
    while hasattr(value, "__formulaic_metadata__"):
        value = value.__wrapped__
    name = f"the formula's {expression.text}"
    parts = _parts(value, metadata, name)
    order = _order(expression, variables, value, parts, chosen, index)
    if order is not None:
        parts = {key: part.take(order) for key, part in parts.items()}
    return Factor(parts, None, run.compared, metadata, run.state, coding)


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


def _split(column: Column, metadata: Any) -> dict[Any, Column]:
    if column.values.ndim == 1:
        return {None: column}
    keys = getattr(metadata, "column_names", None) or range(column.values.shape[1])
    return {key: column.take(np.s_[:, j]) for j, key in enumerate(keys)}  # type: ignore[arg-type]


def _parts(value: Any, metadata: Any, name: str) -> dict[Any, Column]:
    if isinstance(value, dict):
        named = [(key, each) for key, each in value.items() if not str(key).startswith("__")]
    else:
        named = containers.frame_columns(value, name) or []
    if named:
        parts = {key: arrays.read(each, name) for key, each in named}
    else:
        column = arrays.read(value.toarray() if hasattr(value, "toarray") else value, name)
        parts = _split(column, metadata) if 1 <= column.values.ndim <= 2 else {}
    if not parts or any(part.values.ndim != 1 for part in parts.values()):
        raise ValueError(f"{name} must have a value for each row")
    return parts


def _order(
    expression: Expression,
    variables: Variables,
    value: Any,
    parts: dict[Any, Column],
    chosen: Indices | None,
    index: Any,
) -> Indices | None:
    """Where the chosen rows are in a result, or None if they are the result's own, in order."""
    lengths = {len(part.values) for part in parts.values()}
    labels = None if expression.has_lookup else containers.row_labels(value)
    if labels is not None and not labels.equals(index):
        order = positions(labels, index)
        is_fresh = labels.nlevels == 1 and labels.equals(
            optional("pandas", "formula").RangeIndex(len(labels))
        )
        if not (is_fresh and expression.variables and lengths == {len(index)}):
            if order is None:
                raise ValueError(misaligned(f"the formula's {expression.text}"))
            return order
        # The index 0, 1, 2, ... may be a new one, or the data's own labels put in order.
        if order is not None:
            raise ValueError(misaligned(f"the formula's {expression.text}"))
    if lengths == {len(index)}:
        return None
    if lengths == {variables.count}:
        return chosen
    raise ValueError(
        f"the formula's {expression.text} has {max(lengths)} rows but data has {variables.count}; "
        "they must have the same length"
    )


def is_discrete(factor: Factor) -> bool:
    """Whether it may be the outcome of comparisons, as classes and indicators are."""
    return all(
        part.kind != "number"
        or part.is_categorical
        or part.values.dtype.kind in "iu"
        or len(np.unique(part.values[~part.missing()])) <= 2
        for part in factor.parts.values()
    )
