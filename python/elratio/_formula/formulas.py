"""From a formula and a data frame to the columns of a regression."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection
from copy import copy
from functools import reduce

import numpy as np

from .._data import checks
from .._data.arrays import Columns
from .._data.missing import Screen
from .._support import DataWarning, Indices, Mask, caller, warn
from . import cells, matrices, syntax
from .encoders import Encoder, portable
from .expressions import Expression
from .factors import Factor
from .probes import Trial
from .runs import CHOOSING
from .variables import Variables

_OF_ROWS = ("variables", "shape", "screen", "unobserved")


class Formula:
    """A parsed formula, with its variables read. It stands for the arguments of these `names`: a
    response, regressors, and perhaps instruments. The `taken` columns are no part of "."."""

    #: Whether the rows are one block of many, and what encodes them alike, once that is known.
    is_block = False
    pilot: Encoder | None = None
    response_labels: tuple[str, ...] = ()

    def __init__(
        self, text: str, variables: Variables, taken: Collection[str], names: tuple[str, ...]
    ) -> None:
        available = [k for k in variables.labels if k not in taken and k not in variables.hidden]
        codes, self.sides = syntax.parse(text, {*variables.labels}, available, len(names) > 2)
        labels = [label for code in codes.values() for label in code.columns.values()]
        variables.load(labels, min(codes, default=""))
        frame = caller()[0]
        scope = ChainMap(dict(frame.f_locals), frame.f_globals)
        self.expressions = {k: Expression(code, scope, variables) for k, code in codes.items()}
        self.names, self.variables, self.used = names, variables, labels
        self.shape = Columns([], variables.count, 1, None, variables.index)
        for term, _ in [*self.sides[0].terms(), *self.sides[3].terms()] if names[2:] else ():
            if self._reads(term) and self._reads(term) <= self._reads(self.sides[2].factors()):
                raise ValueError(
                    f"{':'.join(term)} is endogenous, but is also among the instruments or the "
                    "exogenous terms; every term that is made from it goes before the ~ in the "
                    "brackets"
                )

    def __getstate__(self) -> dict[str, object]:
        """A block brings its own rows."""
        state = {k: v for k, v in vars(self).items() if k not in _OF_ROWS}
        return state | {"expressions": portable(self.expressions, False)}

    def __copy__(self) -> Formula:
        other = object.__new__(Formula)
        vars(other).update(vars(self))
        return other

    def on(self, variables: Variables) -> Formula:
        """The same formula for another block of rows."""
        variables.load(self.used)
        other = copy(self)
        other.variables, other.is_block = variables, True
        other.shape = Columns([], variables.count, 1, None, variables.index)
        return other

    def examples(self, screen: Screen, ordinary: int) -> Indices:
        """A row from each cell of each term, and this many of the first. Whether a number is zero,
        one, or neither makes cells too, since the columns that are dropped depend on that."""
        if (found := self._factors(screen)) is None:
            return np.zeros(0, np.int64)
        kept, classes = (
            np.flatnonzero(self.kept),
            {k: matrices.sorting(v) for k, v in found.items()},
        )
        terms = [term for side in self.sides[:2] for term, _ in side.terms() if term]
        chosen = [cells.first_rows([each for k in term for each in classes[k]]) for term in terms]
        return np.union1d(kept[np.concatenate(chosen)], kept[:ordinary])

    def as_pilot(self) -> tuple[Formula, dict[str, str], Encoder]:
        """For rows that hold every cell: the formula that encodes any block as it does these."""
        self.is_block = False
        if not self.variables.count:
            checks.check_size(0, 0, "data")
        self._check_row_wise()
        _, notes, encoder = self.evaluate(Screen("raise"))
        fitted = copy(self)
        fitted.pilot = encoder
        return fitted, notes, encoder

    def _check_row_wise(self) -> None:
        """On Dask, a term sees one block at a time."""
        every = np.ones(self.variables.count, bool)
        for each in (each for each in self.expressions.values() if not each.is_column):
            trial = Trial.widest(each, self.variables, every)
            if any(trial.fitted.state.values()) or not trial.is_row_wise():
                raise ValueError(
                    f"{each.place} depends on other rows than its own, which Dask input does not "
                    "allow; compute it as a column first"
                )

    def _reads(self, texts: list[str]) -> set[str]:
        return {name for text in texts for name in self.expressions[text].variables}

    def evaluate(self, screen: Screen) -> tuple[dict[str, Columns], dict[str, str], Encoder]:
        """The arguments, what a summary should say of them, and what makes them for other rows."""
        found, kept = self._factors(screen), self.kept
        if found is None:
            # No row of this block is used, so its columns need only their shapes.
            assert self.pilot is not None
            labels = (self.response_labels, self.pilot.labels)
            blank = (Columns([np.zeros((len(kept), len(k)))], len(kept), len(k), k) for k in labels)
            return dict(zip(self.names, blank, strict=True)), {}, self.pilot
        model = matrices.ModelMatrix(found, self.variables, int(np.count_nonzero(kept)))
        response = model.response(self.sides[0])
        instruments = [model.regressors(side)[0] for side in self.sides[2:3]]
        if self.pilot is None:
            regressors, notes, terms = model.regressors(self.sides[1])
            self.response_labels = response.labels or ()
            encoder = Encoder(model, self.sides[1], terms, kept, regressors.labels or ())
        else:
            notes, encoder = {}, self.pilot
            regressors = model.like(self.sides[1], encoder.categories, encoder.labels)
        made = dict(zip(self.names, (response, regressors, *instruments), strict=True))
        for name, columns in made.items() if not kept.all() else ():
            whole = np.full((len(kept), columns.width), np.nan, order="F")
            whole[kept] = np.column_stack(columns.arrays)
            made[name] = columns._replace(arrays=[whole], rows=len(whole))
        return made, notes | self.notes, encoder

    @property
    def kept(self) -> Mask:
        """The rows whose values are used."""
        # A single True or False is far slower to broadcast than a mask is to read.
        masks = (
            each for each in (self.screen.kept, ~self.screen.weightless) if each is not np.True_
        )
        return reduce(np.logical_and, masks, ~self.unobserved)

    def _drop(self, found: Mask, place: str, fault: str = "has a missing value (NaN)") -> None:
        if not found.any():
            return
        self.unobserved |= self.screen.due_to_censoring(found)
        self.screen.drop(found, place, fault=fault)
        if not (self.is_block or self.kept.any()):
            raise ValueError(f"no rows are left: {place} {fault} in all the complete ones")

    def _check_size(self) -> None:
        if self.is_block:
            return
        count, counts = int(np.count_nonzero(self.kept)), self.screen.counts
        checks.check_size(count, count if counts is None else counts[self.kept].sum(), "data")

    def _factors(self, screen: Screen) -> dict[str, Factor] | None:
        """Each factor, on the rows in which all have a value. It sees those alone, repeated by
        their counts, so that a missing row has no say in its levels or its centring. A block
        may have no such rows."""
        self.screen, self.notes = screen, dict[str, str]()
        #: The censored rows that lack a value, which they do not need.
        self.unobserved = np.zeros(self.variables.count, bool)
        variables, counts, expressions = self.variables, self.screen.counts, self.expressions
        plain = [text for text, each in expressions.items() if each.is_column]
        for name in filter(self._reads(plain).__contains__, variables.columns):
            self._drop(variables.missing(name), variables.place(name))
        self.screen.check_counts()
        self._check_size()
        if self.is_block:
            # Its terms are row-wise, so counts change nothing.
            counts = None
            if not self.kept.any():
                return None
        rest = (each for each in expressions.values() if not each.is_column)
        trials = {each.text: Trial.widest(each, variables, self.kept) for each in rest}
        for trial in trials.values():
            for name in (name for name, gaps in trial.gaps.items() if (gaps & self.kept).any()):
                self._drop(trial.unfilled(name), variables.place(name))
        kept = self.kept
        finals = {text: trial.on_sample(kept, counts) for text, trial in trials.items()}
        serial = {
            k for k, trial in trials.items() if finals[k] is not trial and trial.reads_neighbours()
        }
        if serial and counts is not None:
            self.notes["Counts"] = "no term repeats the rows, as some read their neighbours"
        for text, trial in trials.items():
            if not serial:
                trials[text] = finals[text] or Trial(trial.expression, variables, kept, counts)
            elif text not in serial:
                # A series keeps all its rows while its terms are computed.
                trials[text] = Trial(trial.expression, variables, kept | ~trial.lacking)
            elif len(trial.rows) < variables.count:
                message = "reads neighbouring rows, but fails on some, and so sees none of the gaps"
                warn(f"{trial.expression.place} {message}; fill them first", DataWarning)
        trials |= {text: Trial(expressions[text], variables, kept) for text in plain}
        for text, trial in trials.items():
            self._judge(trial, text in serial)
        self._check_size()
        kept = self.kept
        return {k: trials[k].on(kept) for k in expressions} if kept.any() else None

    def _judge(self, trial: Trial, is_serial: bool) -> None:
        """Refuse a factor that is infinite, and deal with the rows in which it has no value."""
        factor, place, columns = trial.value, trial.expression.place, self.variables.columns
        done = factor.run.operations if factor.run else set()
        if "boolean sum" in done:
            warn(
                f"{place} adds booleans, which gives their 'or' and not their count; write "
                "1 * a + b to count them, or a | b",
                DataWarning,
            )
        measured = [part.values for part in factor.parts.values() if part.values.dtype.kind == "f"]
        for values in measured if not matrices.is_categorical(factor) else []:
            if (rows := np.isinf(values)).any() and (rows := trial.where(rows) & self.kept).any():
                raise ValueError(f"{place} must be finite, but is infinite in row {rows.argmax()}")
        if not (
            (found := factor.missing()).any() and (found := trial.where(found) & self.kept).any()
        ):
            return
        if is_serial or not trial.expression.is_code:
            return self._drop(found, place)
        row, read = int(found.argmax()), [k for k in trial.expression.variables if k in columns]
        inputs = ", ".join(f"{name} = {columns[name].decoded().values[row]}" for name in read[:4])
        fault = "is undefined" if trial.lacking[row] or not read else f"is undefined (at {inputs})"
        self._drop(found, place, fault)
        if (found & self.screen.missing).any() and measured and CHOOSING.isdisjoint(done):
            warn(
                f"{place} {fault} in row {row}, though nothing is missing from it; {found.sum()} "
                "such row(s) are dropped, which may bias the fit",
                DataWarning,
            )
