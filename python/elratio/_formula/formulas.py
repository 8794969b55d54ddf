"""From a formula and a data frame to the columns of a regression."""

from __future__ import annotations

import re
from collections import ChainMap
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from .. import _core
from .._data import checks
from .._data.arrays import Columns
from .._data.missing import Screen
from .._support import DataWarning, Mask, caller, optional, warn
from . import factors
from .encoders import Encoder
from .expressions import Expression
from .factors import Factor
from .matrices import ModelMatrix
from .variables import Variables


class Formula:
    """A parsed formula, with its variables read. It stands for the arguments of these `names`: a
    response, regressors, and perhaps instruments. The `taken` columns are no part of "."."""

    def __init__(
        self, text: str, variables: Variables, taken: Collection[str], names: tuple[str, ...]
    ) -> None:
        available = tuple(k for k in variables.labels if k not in {*taken, *variables.hidden})
        text, instruments = _split_instruments(text) if names[2:] else (text, None)
        self.parsed, self.names, self.variables = _parse(text, available), names, variables
        self.instruments = [] if instruments is None else _parse(instruments[0], available).rhs
        terms = [*self.parsed.lhs, *self.parsed.rhs, *self.instruments]
        self.expressions = _expressions(terms, variables)
        if instruments is not None:
            endogenous = [*self.parsed.lhs, *_parse(instruments[1], available).rhs]
            _check_endogenous(endogenous, self.instruments, self.expressions)
        self.shape = Columns([], variables.count, 1, None, variables.index)

    def evaluate(self, screen: Screen) -> tuple[dict[str, Columns], dict[str, str], Encoder]:
        """The arguments, what a summary should say of them, and what makes them for other rows.

        The terms see the complete rows alone, so that a missing row has no say in their levels or
        their centring.
        """
        rows = _Evaluation(self.variables, screen)
        found = rows.evaluate(self.expressions)
        matrix = ModelMatrix(self.expressions, found, self.variables, int(rows.kept.sum()))
        response = matrix.response(self.parsed.lhs)
        instruments = [matrix.regressors(self.instruments)[0] for _ in self.names[2:]]
        matrix.unused = []
        regressors, notes = matrix.regressors(self.parsed.rhs)
        made = zip(self.names, (response, regressors, *instruments), strict=True)
        encoder = Encoder(matrix, self.parsed.rhs, rows.kept, regressors.labels or ())
        return {name: rows.placed(columns, name) for name, columns in made}, notes, encoder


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
        if (inputs := variables(term)) and inputs <= exogenous:
            raise ValueError(
                f"{term} is endogenous, but is also among the instruments or the exogenous terms; "
                "every term that is made from it goes before the ~ in the brackets"
            )


def _split_instruments(formula: str) -> tuple[str, tuple[str, str]]:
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


class _Evaluation:
    """A formula's factors, and the rows that their missing values take from the screen."""

    def __init__(self, variables: Variables, screen: Screen) -> None:
        self.variables, self.screen, self.counts = variables, screen, screen.counts
        #: The censored rows that lack a value, which they do not need.
        self.unobserved = np.zeros(variables.count, bool)

    @property
    def kept(self) -> Mask:
        """The rows whose values are used."""
        return np.asarray(self.screen.kept & ~self.screen.weightless & ~self.unobserved)

    def _drop(self, found: Mask, place: str, fault: str = "has a missing value (NaN)") -> None:
        self.unobserved |= self.screen.due_to_censoring(found)
        had_rows = self.kept.any()
        self.screen.drop(found, place, fault=fault)
        if had_rows and not self.kept.any():
            raise ValueError(
                f"no rows are left: {place} {fault} in all that are otherwise complete"
            )

    def evaluate(self, expressions: Mapping[str, Expression]) -> dict[str, Factor]:
        """Each factor, on the rows in which all have a value."""
        variables = self.variables
        gaps = {name: variables.missing(name) for name in [*variables.columns, *variables.tables]}
        needed = set().union(*(expression.needed for expression in expressions.values()))
        for name in filter(needed.__contains__, gaps):
            self._drop(gaps[name], variables.place(name))
        self.screen.check_counts()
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
                inputs = (
                    [] if expression.is_serial else [gaps[name] for name in expression.variables]
                )
                seen = kept | ~np.any([np.zeros_like(kept), *inputs], axis=0)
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
        checks.check_size(count, count if self.counts is None else self.counts[kept].sum(), "data")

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
            is_unknown = expression.is_opaque and not expression.is_aware
            if not (is_unknown and (expression.is_ordering or factors.is_discrete(factor))):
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
        is_dropped = (found & self.screen.missing).any()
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

    def placed(self, columns: Columns, name: str) -> Columns:
        """Columns for the kept rows as ones for all, with NaN in the rest."""
        if not (is_finite := np.isfinite(_core.Table(columns.arrays).extents()[2])).all():
            raise ValueError(f"{columns.describe(int(is_finite.argmin()), name)} must be finite")
        if columns.rows == self.variables.count:
            return columns
        whole = np.full((self.variables.count, columns.width), np.nan, order="F")
        whole[self.kept] = columns.arrays[0].reshape(columns.rows, columns.width)
        return columns._replace(arrays=[whole], rows=len(whole))
