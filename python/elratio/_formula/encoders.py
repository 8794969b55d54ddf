"""A fitted formula, applied to other rows: new ones, or its own with one variable changed."""

from __future__ import annotations

import importlib
import pickle
from collections.abc import Iterator, Mapping
from copy import copy
from types import ModuleType
from typing import Any

import numpy as np

from .._data.typed import Column
from .._support import Data, Floats, Indices, Mask
from . import factors
from .factors import Factor
from .matrices import ModelMatrix
from .variables import Variables

#: A derivative's step, as a share of the variable's spread, or of the value if that is smaller.
STEP = 1e-5


class _Module(str):
    """A module's name, in a pickle."""


def _portable(value: Any) -> Any:
    if isinstance(value, ModuleType):
        return _Module(value.__name__)
    try:
        pickle.dumps(value)
    except Exception:
        # Only a prediction needs it, and that will say which factor it cannot evaluate.
        return None
    return value


class Encoder:
    """The right side of a formula, with its transforms' state, its levels, and its own rows."""

    def __init__(self, model: ModelMatrix, terms: Any, kept: Mask, labels: tuple[str, ...]) -> None:
        self.formula, self.labels, self.terms = terms, labels, model.terms
        used = {factor.expr for term in terms for factor in term.factors}
        self.expressions = {k: each for k, each in model.expressions.items() if k in used}
        self.categories = {k: each for k, each in model.categories.items() if k in used}
        for name, expression in self.expressions.items():
            expression.state = model.factors[name].state or {}
        self.variables = list(
            dict.fromkeys(v for e in self.expressions.values() for v in e.variables)
        )
        given, rows = model.variables, np.flatnonzero(kept)
        self.columns = {
            k: given.columns[k].take(rows) for k in self.variables if k in given.columns
        }
        self.bare, self.count = given.bare, len(rows)

    def __getstate__(self) -> dict[str, Any]:
        expressions = {name: copy(each) for name, each in self.expressions.items()}
        for each in expressions.values():
            each.names = {key: _portable(value) for key, value in each.names.items()}
        return {**vars(self), "expressions": expressions}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for each in self.expressions.values():
            modules = {key: name for key, name in each.names.items() if type(name) is _Module}
            each.names |= {key: importlib.import_module(name) for key, name in modules.items()}

    def fitted_rows(self, rows: Indices | None = None) -> Variables:
        """The variables on the rows that were fitted, or on some of them."""
        if absent := [name for name in self.variables if name not in self.columns]:
            raise ValueError(f"the formula's {absent[0]} is a whole frame; put its columns in data")
        if rows is None:
            return Variables.of(self.columns, self.count, self.bare)
        return Variables.of(
            {k: each.take(rows) for k, each in self.columns.items()}, len(rows), self.bare
        )

    def read(self, data: Data) -> Variables:
        """The variables of new rows."""
        variables = Variables(data)
        if absent := [name for name in self.variables if name not in variables.labels]:
            raise ValueError(f"the formula's {absent[0]!r} {variables.unknown(absent[0])}")
        variables.load(self.variables or variables.labels[:1])
        variables.bare = self.bare
        if not variables.count:
            raise ValueError("data has no rows")
        return variables

    def evaluate(self, variables: Variables) -> dict[str, Factor]:
        everything, found = np.ones(variables.count, bool), {}
        for name, expression in self.expressions.items():
            found[name] = factors.evaluate(expression, variables, everything)
            gaps = [variables.missing(variable) for variable in expression.needed]
            if (missing := np.any([found[name].missing(), *gaps], axis=0)).any():
                raise ValueError(f"the formula's {name} has no value in row {missing.argmax()}")
        return found

    def _whole(self, variables: Variables, found: Mapping[str, Factor]) -> dict[str, Floats]:
        model = ModelMatrix(self.expressions, found, variables, variables.count, self.categories)
        matrix, labels, _ = model.encoded(self.formula)
        if not np.isfinite(matrix).all():
            row, j = np.argwhere(~np.isfinite(matrix))[0]
            raise ValueError(f"the formula's {labels[j]} is not finite in row {row}")
        columns = dict(zip(labels, matrix.T, strict=True))
        if absent := [label for label in self.labels if label not in columns]:
            raise ValueError(f"the formula's column {absent[0]} cannot be made from these rows")
        return columns

    def matrix(self, variables: Variables, found: Mapping[str, Factor] | None = None) -> Floats:
        """The fitted columns. A row is refused if it needs one that was dropped as empty."""
        columns = self._whole(variables, found or self.evaluate(variables))
        matrix = np.column_stack([columns[label] for label in self.labels])
        if dropped := [k for each in self.terms.values() for k in each if k not in self.labels]:
            fitted = self._whole(self.fitted_rows(), self.evaluate(self.fitted_rows()))
            kept, lost = (
                np.column_stack([fitted[k] for k in each]) for each in (self.labels, dropped)
            )
            sizes = np.abs(kept).max(axis=0)
            implied = matrix / sizes @ np.linalg.lstsq(kept / sizes, lost, rcond=None)[0]
            wanted = np.column_stack([columns[label] for label in dropped])
            if (
                odd := np.abs(implied - wanted)
                > 1e-6 * (np.abs(wanted).max(axis=0) + np.abs(lost).max(axis=0) + (wanted == 0))
            ).any():
                raise ValueError(
                    f"row {odd.any(axis=1).argmax()} needs a combination of levels that had no "
                    f"rows at fitting: see {dropped[odd.any(axis=0).argmax()]}"
                )
        return matrix

    def check(self, fitted: Mapping[str, Floats]) -> None:
        """Refuse a formula whose value in a row depends on the other rows, as `x - x.mean()`
        does. `fitted` are its columns as they were fitted."""
        length = min(self.count // 2, 50)
        for rows in (np.arange(length), np.arange(self.count - length, self.count)):
            try:
                again = self._whole(self.fitted_rows(rows), self.evaluate(self.fitted_rows(rows)))
            except ValueError as error:
                raise ValueError(f"the formula cannot be applied to other rows: {error}") from error
            for label, column in fitted.items():
                if np.abs(again[label] - column[rows]).max() > 1e-9 * np.abs(column).max():
                    raise ValueError(
                        f"the formula's {label} depends on all the rows, and has no fitted state "
                        "for others; use center or scale, or compute it as a column first"
                    )

    def changes(self) -> Iterator[tuple[str, Floats, Floats | None]]:
        """For each variable: its name, the columns' derivatives, and None. For each level of a
        factor: its name, and the columns with every row at that level, and at the baseline."""
        variables = self.fitted_rows()
        found = self.evaluate(variables)
        discrete = {name: levels for name in found if (levels := self._levels(name, found[name]))}
        sources = [v for name in discrete for v in self.expressions[name].variables]
        if shared := [name for name in sources if sources.count(name) > 1]:
            raise ValueError(f"{shared[0]} is in two of the formula's factors; write it as one")
        done: set[str] = set()
        for name, expression in self.expressions.items():
            if name in discrete:
                (_, base), *others = discrete[name]
                baseline = self.matrix(variables, found | {name: Factor({None: base}, None)})
                for label, column in others:
                    changed = found | {name: Factor({None: column}, None)}
                    yield label, self.matrix(variables, changed), baseline
                continue
            for variable in (each for each in expression.variables if each not in done):
                done.add(variable)
                yield variable, self._slopes(variable, {k: found[k] for k in discrete}), None

    def _levels(self, name: str, factor: Factor) -> list[tuple[str, Column]]:
        """For a discrete factor: each level's name and constant column, the baseline's first."""
        if (known := self.categories.get(name)) is not None:
            order = sorted(range(len(known.labels)), key=lambda k: k != known.baseline)
            return [
                (f"{name}[T.{known.labels[k]}]", known.column(np.full(self.count, k)))
                for k in order
            ]
        if None in factor.parts and factor.parts[None].kind == "boolean":
            return [(name, Column("boolean", np.full(self.count, each))) for each in (False, True)]
        return []

    def _slopes(self, variable: str, held: Mapping[str, Factor]) -> Floats:
        column = self.columns[variable]
        rough = ValueError(
            f"the formula is not a smooth function of {variable}, so that has no marginal effect; "
            "for a factor, use C(...) or a comparison such as I(x > 0)"
        )
        if column.kind != "number" or column.values.ndim > 1:
            raise rough
        x = column.floats(variable).astype(float)

        def at(values: Floats) -> Floats:
            moved = Variables.of(
                self.columns | {variable: Column("number", values)}, self.count, self.bare
            )
            return self.matrix(moved, {**self.evaluate(moved), **held})

        def slopes(step: Floats) -> Floats:
            # A spline may be defined only over the range of the data.
            up, down = np.minimum(x + step, x.max()), np.maximum(x - step, x.min())
            return np.asarray((at(up) - at(down)) / (up - down)[:, None])

        if not (spread := x.std()):
            raise rough
        step = STEP * np.where((x.min() > 0) & (x < spread), x, spread)
        fine, coarse = slopes(step), slopes(2 * step)
        if (
            not fine.any()
            or (np.abs(fine - coarse).max(axis=0) > 0.1 * np.abs(fine).max(axis=0)).any()
        ):
            raise rough
        return fine
