"""A fitted formula, applied to other rows: new ones, or its own with one variable changed."""

from __future__ import annotations

import importlib
import pickle
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import copy
from itertools import repeat
from types import ModuleType
from typing import Any

import numpy as np

from .._data.typed import Column
from .._support import Data, DataWarning, Floats, Indices, Mask, warn
from .expressions import Expression
from .factors import Factor
from .matrices import ModelMatrix
from .probes import Trial
from .syntax import Side
from .variables import Variables

#: A derivative's step, as a share of the variable's spread, or of the value if that is smaller.
STEP = 1e-5


class _Import(str):
    """A module's name, which a pickle turns back into the module."""

    def __reduce__(self) -> Any:
        return importlib.import_module, (str(self),)


def portable(expressions: Mapping[str, Expression], may_drop: bool) -> dict[str, Expression]:
    """Copies to pickle. If they `may_drop` what cannot be, it is None, and only a prediction
    needs it, which will say which factor it cannot evaluate."""

    def convert(value: Any) -> Any:
        if isinstance(value, ModuleType):
            return _Import(value.__name__)
        with suppress(Exception):
            return value if not may_drop or pickle.dumps(value) else None

    copies = {name: copy(each) for name, each in expressions.items()}
    for each in copies.values():
        each.names = {key: convert(value) for key, value in each.names.items()}
    return copies


class Encoder:
    """The right side of a formula, with its transforms' state, its levels, and its own rows."""

    def __init__(self, model: ModelMatrix, side: Side, terms: Any, kept: Mask, labels: Any) -> None:
        self.side, self.labels, self.terms, used = side, labels, terms, side.factors()
        self.expressions = {name: model.factors[name].expression for name in used}
        self.categories = {k: each for k, each in model.categories.items() if k in used}
        for name, expression in self.expressions.items():
            expression.state = run.state if (run := model.factors[name].run) else {}
        self.variables = [*dict.fromkeys(v for e in self.expressions.values() for v in e.variables)]
        given, rows = model.variables, None if kept.all() else np.flatnonzero(kept)
        self.columns = {k: v.copied(rows) for k, v in given.columns.items() if k in self.variables}
        self.bare, self.count = given.bare, int(np.count_nonzero(kept))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "expressions": portable(self.expressions, True)}

    def fitted_rows(self) -> Variables:
        if absent := [name for name in self.variables if name not in self.columns]:
            raise ValueError(f"the formula's {absent[0]} is a whole frame; put its columns in data")
        variables = Variables(dict.fromkeys(self.columns))
        variables.columns, variables.count, variables.bare = self.columns, self.count, self.bare
        return variables

    def read(self, data: Data) -> Variables:
        """The variables of new rows."""
        variables = Variables(data)
        variables.load(self.variables or variables.labels[:1])
        variables.bare = self.bare
        if not variables.count:
            raise ValueError("data has no rows")
        return variables

    def trials(self, variables: Variables) -> Iterator[tuple[str, Trial]]:
        every = np.ones(variables.count, bool)
        return ((name, Trial(each, variables, every)) for name, each in self.expressions.items())

    def evaluate(self, variables: Variables) -> dict[str, Factor]:
        found = dict(self.trials(variables))
        for name, t in found.items():
            if (missing := np.any([t.value.missing(), *map(t.unfilled, t.gaps)], axis=0)).any():
                raise ValueError(
                    f"the formula's {name} has no value in row {missing.argmax()}; drop such rows, "
                    "or fill them in"
                )
        return {name: trial.value for name, trial in found.items()}

    def _whole(self, variables: Variables, found: Mapping[str, Factor]) -> dict[str, Floats]:
        model = ModelMatrix(found, variables, variables.count)
        model.categories, model.is_new = self.categories, True
        matrix, labels, _ = model.encoded(self.side)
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
            kept, lost = (np.column_stack([fitted[k] for k in e]) for e in (self.labels, dropped))
            sizes = np.abs(kept).max(axis=0)
            implied = matrix / sizes @ np.linalg.lstsq(kept / sizes, lost, rcond=None)[0]
            wanted = np.column_stack([columns[label] for label in dropped])
            reach = np.abs(wanted).max(axis=0) + np.abs(lost).max(axis=0) + (wanted == 0)
            if (odd := np.abs(implied - wanted) > 1e-6 * reach).any():
                raise ValueError(
                    f"row {odd.any(axis=1).argmax()} needs a combination of levels that had no "
                    f"rows at fitting: see {dropped[odd.any(axis=0).argmax()]}"
                )
        return matrix

    def check(self) -> None:
        """Refuse a formula whose value in a row depends on the others, as `x - x.mean()` does."""
        for name, trial in self.trials(self.fitted_rows()):
            if not (trial.expression.is_column or trial.is_row_wise()):
                raise ValueError(
                    f"the formula's {name} depends on all the rows, and has no fitted state for "
                    "others; use center or scale, or compute it as a column first"
                )

    def changes(self) -> Iterator[tuple[str, Floats, Floats | None]]:
        """For each variable: its name, the columns' derivatives, and None. For each level of a
        factor: its name, and the columns with every row at that level, and at the baseline."""
        variables = self.fitted_rows()
        found = self.evaluate(variables)
        discrete = {k: levels for k in found if (levels := self._levels(k, found[k]))}
        # A factor with a level for each value of its variable stands for it, in every term.
        leaders = {self._recoded(k, len(discrete[k][1])): k for k in reversed(discrete)}
        done = set(leaders)
        for name, expression in self.expressions.items():
            free = [each for each in expression.variables if each not in done]
            if name not in discrete:
                for variable in free:
                    done.add(variable)
                    yield variable, self._slopes(variable, {k: found[k] for k in discrete}), None
                continue
            places, labels = discrete[name]
            moved = [variable for variable in leaders if variable and leaders[variable] == name]
            if not moved and leaders.keys() >= {*expression.variables}:
                continue
            self._check_apart(name, [] if moved else expression.variables, discrete)
            matrices = (self._at(np.argmax(places == k), name, found, *moved) for k in labels)
            baseline = next(matrices)
            yield from zip([*labels.values()][1:], matrices, repeat(baseline), strict=False)

    def _at(self, row: Any, name: str, found: dict[str, Factor], variable: str = "") -> Floats:
        """The columns with this row's value of a factor, or of its variable, in every row."""
        rows, variables = np.full(self.count, row), self.fitted_rows()
        if not variable:
            return self.matrix(variables, found | {name: found[name].take(rows)})
        return self.matrix(variables.with_column(variable, self.columns[variable].take(rows)))

    def _recoded(self, name: str, count: int) -> str:
        """The variable that a discrete factor only renames, or no name."""
        variable, *others = self.expressions[name].variables or ["", ""]
        if others or (column := self.columns[variable]).values.ndim > 1 or column.missing().any():
            return ""
        return variable if len(column.sorted_levels(name)[1].values) == count > 1 else ""

    def _check_apart(self, name: str, variables: list[str], discrete: Mapping[str, Any]) -> None:
        """A factor that groups its variables' values cannot say which of them a level means."""
        for other, expression in self.expressions.items():
            for shared in (k for k in expression.variables if k in variables and other != name):
                if other in discrete:
                    raise ValueError(f"{shared} is in two factors; write it as one")
                return warn(
                    f"{shared} is both a number and part of the factor {name}, and the effect of "
                    "each holds the other fixed; for the whole effect of a change in it, compare "
                    "predictions, or if they are meant apart, make the factor a column",
                    DataWarning,
                )

    def _levels(self, name: str, factor: Factor) -> tuple[Indices, dict[int, str]] | None:
        """For a discrete factor: each row's place, and each place's name, the baseline's first."""
        lone = factor.parts.get(None)
        if lone is not None and (known := self.categories.get(name)) is not None:
            order = sorted(range(len(known.labels)), key=lambda k: k != known.baseline)
            return known.places(lone, name), {k: f"{name}[T.{known.labels[k]}]" for k in order}
        is_flag = lone is not None and lone.kind == "boolean" and np.ptp(1 * lone.values)
        return (lone.values.astype(np.int64), {0: name, 1: name}) if lone and is_flag else None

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
            moved = self.fitted_rows().with_column(variable, Column("number", values))
            return self.matrix(moved, {**self.evaluate(moved), **held})

        def slopes(step: Floats) -> Floats:
            # A spline may be defined only over the range of the data.
            up, down = np.minimum(x + step, x.max()), np.maximum(x - step, x.min())
            return np.asarray((at(up) - at(down)) / (up - down)[:, None])

        if not (spread := x.std()):
            raise rough
        step = STEP * np.where((x.min() > 0) & (x < spread), x, spread)
        fine, coarse = slopes(step), slopes(2 * step)
        if not fine.any() or (np.abs(fine - coarse) > 0.1 * np.abs(fine).max(axis=0)).any():
            raise rough
        return fine
