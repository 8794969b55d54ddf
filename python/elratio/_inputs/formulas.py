"""From a formula and a data frame to the rows of a regression."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from .._support import Data, DataWarning, Floats, caller, optional, warn
from . import censoring, checks, factors, rows, scalars, surveys
from .arrays import Columns
from .encoders import Encoder
from .expressions import Expression
from .factors import Factor
from .matrices import Design
from .options import Options, is_constant, per_row, replaced
from .rows import Rows
from .typed import Mask
from .variables import Variables


def read(
    formula: str,
    data: Data,
    extras: Mapping[str, Data],
    options: Options,
    instruments: tuple[str, str] | None = None,
) -> Rows:
    """The rows `y` and `X`, and `Z` from the terms of any `instruments`. The `extras`, such as an
    offset, and the options may each name a column.

    The formula is evaluated on the complete rows alone, so that a missing row has no say in its
    levels or its centring.
    """
    variables = Variables(data)
    given = {**per_row(options), **{k: v for k, v in extras.items() if not is_constant(k, v)}}
    pair = options["censoring"] if isinstance(options["censoring"], tuple | list) else ()
    taken = {each for each in (*given.values(), *pair) if isinstance(each, str)} | variables.hidden
    given = {k: rows.convert(_look_up(v, k, variables), k) for k, v in given.items()}
    available = tuple(label for label in variables.labels if label not in taken)
    parsed = _parse(formula, available)
    further = [] if instruments is None else _parse(instruments[0], available).rhs
    expressions = _expressions([*parsed.lhs, *parsed.rhs, *further], variables)
    if instruments is not None:
        _check_endogenous(
            [*parsed.lhs, *_parse(instruments[1], available).rhs], further, expressions
        )
    omit = scalars.choice(options["nan_policy"], "nan_policy", ("raise", "omit")) == "omit"
    sample = _Sample(variables, given, omit)
    found = sample.evaluate(expressions)
    design = Design(expressions, found, variables, int(sample.kept.sum()))
    response = design.response(parsed.lhs)
    wide = {} if instruments is None else {"Z": design.regressors(further)[0]}
    design.unused = []
    regressors, notes = design.regressors(parsed.rhs)
    made = {"y": response, "X": regressors, **wide}
    arguments = {name: sample.placed(columns) for name, columns in made.items()}
    arguments |= {name: given.pop(name, value) for name, value in extras.items()}
    if times := given.get("censoring"):
        # The rows that are dropped must not seem to be events with missing values.
        time = np.where(sample.missing, np.nan, times.column(0))
        given["censoring"] = times._replace(arrays=[time, times.column(1)])
    source = rows.read(arguments, replaced(options, **given))
    source.notes, source.encoder = (
        notes,
        Encoder(design, parsed.rhs, sample.kept, regressors.labels or ()),
    )
    return source


def _check_endogenous(
    terms: list[Any], instruments: Any, expressions: Mapping[str, Expression]
) -> None:
    """Refuse a term that is made only of variables which also serve as instruments."""

    def variables(term: Any) -> set[str]:
        return {
            v for f in term.factors if f.expr in expressions for v in expressions[f.expr].variables
        }

    exogenous = set().union(*map(variables, instruments))
    for term in terms:
        if (own := variables(term)) and own <= exogenous:
            raise ValueError(
                f"{term} is endogenous, but is also among the instruments or the exogenous terms; "
                "every term that is made from it goes before the ~ in the brackets"
            )


def split_instruments(formula: str) -> tuple[str, tuple[str, str]]:
    """From "y ~ w + [x ~ z]", formulas for the regressors; and the instruments and endogenous."""
    opened, found = [], []
    for place, letter in enumerate(
        re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", lambda m: " " * len(m[0]), formula)
    ):
        if letter in "([{":
            opened.append([place])
        elif letter == "~" and len(opened) == 1 and formula[opened[0][0]] == "[":
            opened[0].append(place)
        elif letter in ")]}" and opened and len(marks := opened.pop()) == 2:
            found.append([*marks, place])
    if len(found) != 1:
        raise ValueError(
            "the formula must name the endogenous regressors and their instruments in one pair of "
            "brackets, as in 'y ~ w + [x ~ z1 + z2]'"
        )
    start, middle, stop = found[0]
    before, after = formula[:start], formula[stop + 1 :]
    inside, outside = formula[start + 1 : middle], formula[middle + 1 : stop]
    return before + inside + after, (before + outside + after, f"_ ~ {inside}")


def _look_up(value: Data, name: str, variables: Variables) -> Data:
    if name == "censoring" and isinstance(value, tuple | list) and len(value) == 2:
        return [_look_up(each, f"censoring[{k}]", variables) for k, each in enumerate(value)]
    if not isinstance(value, str):
        return value
    if value not in variables.labels:
        raise ValueError(f"{name} names {value!r}, which {variables.unknown(value)}")
    column = variables.given(value)
    # Read here, so that an error names the column even if its container does not.
    return rows.convert(column, name, f"{name} (column {value!r} of data)")._replace(
        labels=(value,)
    )


@lru_cache(maxsize=32)
def _parse(formula: str, available: tuple[str, ...]) -> Any:
    formulaic = optional("formulaic", "formula")
    try:
        parsed = formulaic.Formula(
            formula, _context={"__formulaic_variables_available__": list(available)}
        )
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        plain = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        hint = "; instruments in brackets are for iv" if formula.count("~") > 1 else ""
        raise ValueError(f"the formula cannot be parsed{hint}: {plain}") from error
    if not hasattr(parsed, "lhs") or not all(
        isinstance(side, formulaic.SimpleFormula) for side in (parsed.lhs, parsed.rhs)
    ):
        raise ValueError("the formula must have a response and one set of terms, as in 'y ~ x'")
    return parsed


def _expressions(terms: list[Any], variables: Variables) -> dict[str, Expression]:
    methods = {f.expr: f.eval_method.value for term in terms for f in term.factors}
    found = {
        text: Expression(text, method == "python", variables)
        for text, method in methods.items()
        if method != "literal"
    }
    frame = caller()[0]
    scope = ChainMap(dict(frame.f_locals), frame.f_globals)
    for expression in found.values():
        expression.resolve(scope, variables)
    variables.load(label for expression in found.values() for label in expression.labels)
    for expression in found.values():
        expression.bind(variables)
    return found


class _Sample:
    """The rows that remain, as missing values come to light."""

    def __init__(self, variables: Variables, given: Mapping[str, Columns], omit: bool) -> None:
        self.variables, self.omit = variables, omit
        self.missing = np.zeros(variables.count, bool)
        checks.check_alignment(
            {"data": Columns([], variables.count, 1, None, variables.index), **given}
        )
        #: The rows with a sampling weight of zero, whose values play no part.
        self.idle = surveys.idle(given, variables.count)
        #: Any censoring, and the censored rows that are idle because they lack a value.
        self.times, self.spared = given.get("censoring"), np.zeros(variables.count, bool)
        for name, columns in given.items():
            own = surveys.filled(columns, name, self.idle)
            if (found := checks.find_missing(own, name, omit, times=self.times)) is not None:
                self.missing |= found
        self.counts: Floats | None = given["counts"].column(0) if "counts" in given else None

    @property
    def kept(self) -> Mask:
        kept: Mask = ~self.missing & ~self.idle
        return kept if self.counts is None else kept & (self.counts > 0)

    def _drop(self, found: Mask, place: str, fault: str = "has a missing value (NaN)") -> None:
        self.spared |= censoring.spared(found | self.spared, self.times) & ~self.idle
        self.idle |= self.spared
        found = found & ~self.idle
        if not self.omit and found.any():
            raise ValueError(
                f"{place} {fault} in row {found.argmax()}; pass nan_policy='omit' to drop such rows"
            )
        if found.any() and not (self.kept & ~found).any():
            raise ValueError(
                f"no rows are left: {place} {fault} in all that are otherwise complete"
            )
        self.missing |= found

    def evaluate(self, expressions: Mapping[str, Expression]) -> dict[str, Factor]:
        """Each factor, on the rows in which all have a value."""
        variables = self.variables
        gaps = {name: variables.missing(name) for name in [*variables.columns, *variables.tables]}
        needed = set().union(*(expression.needed for expression in expressions.values()))
        for name in filter(needed.__contains__, gaps):
            self._drop(gaps[name], variables.place(name))
        if self.counts is not None:
            checks.check_counts(np.where(self.missing, 0, self.counts))
        self._check_size()
        tried = {
            text: self._try(expression, gaps)
            for text, expression in expressions.items()
            if not expression.is_serial
        }
        # A series keeps all its rows while its terms are computed, for they read their neighbours.
        is_series = any(expression.is_serial for expression in expressions.values())
        kept, found = self.kept, {}
        for text, expression in expressions.items():
            seen = kept
            if is_series:
                own = [] if expression.is_serial else [gaps[name] for name in expression.variables]
                seen = kept | ~np.any([np.zeros_like(kept), *own], axis=0)
            trial = tried.get(text)
            if trial is not None and np.array_equal(trial[0], seen):
                found[text] = trial[1]
            else:
                counts = None if is_series else self.counts
                found[text] = factors.evaluate(expression, variables, seen, counts)
        for text, factor in found.items():
            self._judge(expressions[text], factor, gaps)
        self._check_size()
        kept = self.kept
        return {text: factor.on(kept) for text, factor in found.items()}

    def _check_size(self) -> None:
        kept = self.kept
        count = int(kept.sum())
        rows.check_size(count, count if self.counts is None else self.counts[kept].sum(), "data")

    def _try(self, expression: Expression, gaps: Mapping[str, Mask]) -> tuple[Mask, Factor] | None:
        """Drop the rows whose missing values a factor might have filled, and does not."""
        kept = self.kept
        open_ = [name for name in expression.variables if (gaps[name] & kept).any()]
        if not open_:
            return None
        unfilled, trial = kept, None
        # A function that fails on a missing value, or only compares it, has not filled it.
        with suppress(ValueError):
            factor = factors.evaluate(expression, self.variables, kept, self.counts)
            is_blind = expression.is_opaque and not expression.is_aware
            if not (is_blind and (expression.is_ordering or factors.is_discrete(factor))):
                unfilled, trial = factor.missing(), (kept, factor)
        for name in open_:
            self._drop(gaps[name] & unfilled, self.variables.place(name))
        return trial

    def _judge(self, expression: Expression, factor: Factor, gaps: Mapping[str, Mask]) -> None:
        """Refuse a factor that is infinite, and deal with the rows in which it has no value."""
        place, kept = f"the formula's {expression.text}", self.kept
        place = place if expression.is_code else self.variables.place(expression.text)
        measured = [p for p in factor.parts.values() if p.values.dtype.kind == "f"]
        for part in measured if factor.coding is None else []:
            if (infinite := factor.where(np.isinf(part.values)) & kept).any():
                raise ValueError(
                    f"{place} must be finite, but is infinite in row {infinite.argmax()}"
                )
        if not (found := factor.missing() & kept).any():
            return
        if expression.is_serial or not expression.is_code:
            return self._drop(found, place)
        row = int(found.argmax())
        inputs = [
            f"{name} = {column.decoded().values[row]}"
            for name in expression.variables[:4]
            if (column := self.variables.columns.get(name)) and not gaps[name][row]
        ]
        shown = f" (at {', '.join(inputs)})" if inputs else ""
        self._drop(found, place, f"is undefined{shown}")
        is_dropped = (found & self.missing).any()
        if (
            is_dropped
            and measured
            and not (expression.is_choosing or expression.is_aware or expression.is_opaque)
        ):
            warn(
                f"{place} is undefined{shown} in row {row}, though nothing is missing from it; "
                f"{found.sum()} such row(s) are dropped, which may bias the fit",
                DataWarning,
            )

    def placed(self, columns: Columns) -> Columns:
        """Columns for the kept rows as ones for all: NaN if missing, and zero if not counted."""
        if columns.rows == len(self.missing):
            return columns
        whole = np.zeros((len(self.missing), columns.width), order="F")
        whole[self.missing | self.spared] = np.nan
        whole[self.kept] = columns.arrays[0].reshape(columns.rows, columns.width)
        return columns._replace(arrays=[whole], rows=len(whole))
