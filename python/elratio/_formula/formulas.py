"""From a formula and a data frame to the columns of a regression."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Collection

import numpy as np

from .._data import checks
from .._data.arrays import Columns
from .._data.missing import Screen
from .._support import DataWarning, Mask, caller, warn
from . import matrices, syntax
from .encoders import Encoder
from .expressions import Expression
from .factors import Factor
from .probes import Trial
from .runs import CHOOSING
from .variables import Variables


class Formula:
    """A parsed formula, with its variables read. It stands for the arguments of these `names`: a
    response, regressors, and perhaps instruments. The `taken` columns are no part of "."."""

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
        self.names, self.variables = names, variables
        self.shape = Columns([], variables.count, 1, None, variables.index)
        for term, _ in [*self.sides[0].terms(), *self.sides[3].terms()] if names[2:] else ():
            if self._reads(term) and self._reads(term) <= self._reads(self.sides[2].factors()):
                raise ValueError(
                    f"{':'.join(term)} is endogenous, but is also among the instruments or the "
                    "exogenous terms; every term that is made from it goes before the ~ in the "
                    "brackets"
                )

    def _reads(self, texts: list[str]) -> set[str]:
        return {name for text in texts for name in self.expressions[text].variables}

    def evaluate(self, screen: Screen) -> tuple[dict[str, Columns], dict[str, str], Encoder]:
        """The arguments, what a summary should say of them, and what makes them for other rows."""
        self.screen, self.notes = screen, dict[str, str]()
        #: The censored rows that lack a value, which they do not need.
        self.unobserved = np.zeros(self.variables.count, bool)
        found, kept = self._factors(), self.kept
        model = matrices.ModelMatrix(found, self.variables, int(kept.sum()))
        response = model.response(self.sides[0])
        instruments = [model.regressors(side)[0] for side in self.sides[2:3]]
        regressors, notes, terms = model.regressors(self.sides[1])
        made = dict(zip(self.names, (response, regressors, *instruments), strict=True))
        for name, columns in made.items() if not kept.all() else ():
            whole = np.full((len(kept), columns.width), np.nan, order="F")
            whole[kept] = np.column_stack(columns.arrays)
            made[name] = columns._replace(arrays=[whole], rows=len(whole))
        encoder = Encoder(model, self.sides[1], terms, kept, regressors.labels or ())
        return made, notes | self.notes, encoder

    @property
    def kept(self) -> Mask:
        """The rows whose values are used."""
        return np.asarray(self.screen.kept & ~self.screen.weightless & ~self.unobserved)

    def _drop(self, found: Mask, place: str, fault: str = "has a missing value (NaN)") -> None:
        self.unobserved |= self.screen.due_to_censoring(found)
        self.screen.drop(found, place, fault=fault)
        if found.any() and not self.kept.any():
            raise ValueError(f"no rows are left: {place} {fault} in all the complete ones")

    def _check_size(self) -> None:
        count, counts = int(self.kept.sum()), self.screen.counts
        checks.check_size(count, count if counts is None else counts[self.kept].sum(), "data")

    def _factors(self) -> dict[str, Factor]:
        """Each factor, on the rows in which all have a value. It sees those alone, repeated by
        their counts, so that a missing row has no say in its levels or its centring."""
        variables, counts, expressions = self.variables, self.screen.counts, self.expressions
        plain = [text for text, each in expressions.items() if each.is_column]
        for name in filter(self._reads(plain).__contains__, variables.columns):
            self._drop(variables.missing(name), variables.place(name))
        self.screen.check_counts()
        self._check_size()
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
        return {k: trials[k].on(self.kept) for k in expressions}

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
            if (rows := trial.where(np.isinf(values)) & self.kept).any():
                raise ValueError(f"{place} must be finite, but is infinite in row {rows.argmax()}")
        if not (found := trial.where(factor.missing()) & self.kept).any():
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
