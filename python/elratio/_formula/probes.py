"""What a factor does, learned by running it on other rows.

One that is unchanged on a subset of the rows is row-wise. One that changes there, but not under a
permutation, pools them. Any other reads its neighbours.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from functools import cached_property, partial, reduce
from itertools import combinations, islice
from typing import Any, TypeVar

import numpy as np

from .._data.typed import Column
from .._support import Floats, Indices, Mask, optional
from . import factors, runs
from .expressions import Expression
from .factors import Factor
from .variables import Variables

T = TypeVar("T")
#: The most rows that counts are expanded to, for a factor that pools them.
MAX_REPEATED = 10**7
#: Values agree within this share of their spread. A pooled factor may come from an optimiser.
_POOLED, _ROW_WISE = 1e-4, 1e-9


def quietly(function: Callable[..., T], *arguments: Any) -> T | None:
    """The user did not ask for this run, so its errors and warnings are of no concern."""
    with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        return function(*arguments)
    return None


def _gaps(expression: Expression, variables: Variables) -> dict[str, Mask]:
    return {k: gaps for k in expression.variables if (gaps := variables.missing(k)).any()}


def agree(first: Factor, second: Factor | None, tolerance: float = _ROW_WISE) -> Mask:
    """In which rows two values are the same."""
    if second is None or second.parts.keys() != first.parts.keys():
        return np.zeros_like(first.missing())
    found = np.ones_like(first.missing())
    for key, part in first.parts.items():
        one, other = part.decoded(), second.parts[key].decoded()
        if {one.kind, other.kind} <= {"number", "boolean"}:
            x, y = one.floats(""), other.floats("")
            if np.array_equal(x, y):
                continue
            spread = np.std(finite) if (finite := x[np.isfinite(x)]).size else 0
            found &= np.isclose(x, y, 1e-12, tolerance * spread, equal_nan=True)
        else:
            is_equal = one.values.astype(object) == other.values.astype(object)
            found &= np.where(one.missing(), other.missing(), is_equal & ~other.missing())
    return found


class Trial:
    """A factor's `value` on some `rows`, from which to learn what it does."""

    def __init__(
        self, expression: Expression, variables: Variables, seen: Mask, counts: Floats | None = None
    ) -> None:
        """With `counts`, the factor sees the rows repeated."""
        self.expression, self.variables, self.seen = expression, variables, seen.copy()
        if counts is None:
            self.value = factors.evaluate(expression, variables, None if seen.all() else self.rows)
        elif (repeats := counts[seen].astype(np.int64)).sum() <= MAX_REPEATED:
            value = factors.evaluate(expression, variables, np.repeat(self.rows, repeats))
            self.value = value.take(np.cumsum(repeats) - repeats)
        else:
            raise ValueError(
                f"the counts are too large for {expression.text} to be learned from the repeated "
                "rows; compute it first"
            )
        #: The same code, with what its transforms have learned from these rows.
        self.fitted = copy(expression)
        self.fitted.state = self.value.run.state if self.value.run else {}
        #: The data's rows that lack each of its variables, and those that lack any.
        self.gaps = _gaps(expression, variables)
        self.lacking = reduce(np.logical_or, self.gaps.values(), np.zeros_like(seen))

    @cached_property
    def rows(self) -> Indices:
        return np.flatnonzero(self.seen)

    @classmethod
    def widest(cls, expression: Expression, variables: Variables, kept: Mask) -> Trial:
        """On all the rows or, if it fails there, without those that lack what it needs."""
        gaps = [*_gaps(expression, variables).values()]
        choices = (each for k in range(len(gaps)) for each in combinations(gaps, k))
        *wider, narrowest = (
            base & ~np.any([np.zeros_like(kept), *chosen], axis=0)
            for chosen in [*islice(choices, 32), gaps]
            for base in ([kept] if kept.all() else [np.True_, kept])
        )
        for seen in wider:
            trial = quietly(cls, expression, variables, seen)
            if trial and not trial.value.missing().all():
                return trial
        return cls(expression, variables, narrowest)

    def where(self, found: Mask) -> Mask:
        """A mask of its rows as one of the data's."""
        whole = np.zeros(self.variables.count, bool)
        whole[self.rows[found]] = True
        return whole

    def on(self, kept: Mask) -> Factor:
        return self.value.take(None if kept.all() else kept[self.rows])

    def is_defined(self) -> bool:
        return not (self.value.missing() & ~self.lacking[self.rows]).any()

    def on_sample(self, kept: Mask, counts: Floats | None) -> Trial | None:
        """On the rows that are fitted, or None if it fails there, or itself if it is the same."""
        if counts is not None and counts[kept].sum() > 10**5 + 10 * len(counts):
            counts = None if not self.fitted.state and self.is_row_wise() else counts
        if (is_defined := self.is_defined()) and counts is None and kept.all():
            return self
        found = quietly(Trial, self.expression, self.variables, kept, counts)
        is_same = found and is_defined and agree(self.on(kept), found.value, 0).all()
        return self if is_same and not self.fitted.state else found

    def _agrees_on(self, chosen: Indices, tolerance: float = _ROW_WISE) -> bool:
        """Some code needs the data's index, and some needs one with no repeats."""
        again = partial(quietly, factors.evaluate, self.fitted, self.variables, self.rows[chosen])
        found = again() or again(optional("pandas", "formula").RangeIndex(len(chosen)))
        return bool(agree(self.value.take(chosen), found, tolerance).all())

    def is_row_wise(self) -> bool:
        """Given what its transforms have learned. The subsets are disjoint, and each is swamped by
        copies of one row, which moves any mean, mode or quantile."""
        order = np.random.default_rng(0).permutation(len(self.rows))[:160]
        gaps = np.flatnonzero(self.lacking[self.rows])[:5]
        subsets = np.array_split(order, min(8, len(order)))
        return all(self._agrees_on(np.r_[np.full(500, k[0]), gaps, k]) for k in subsets)

    def reads_neighbours(self) -> bool:
        """Code that puts the rows in order itself passes a permutation. It is found out by the
        values that it lacks at the start, or when its key is the same in every row."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        if not self._agrees_on(order, _POOLED) or not (self.is_defined() or self.is_row_wise()):
            return True
        for name in self.expression.variables if self.expression.variables[1:] else ():
            if (column := self.variables.columns.get(name)) is not None:
                same = column.take(np.full(self.variables.count, column.missing().argmin()))
                seen = self.where(np.ones(len(order), bool))
                tied = quietly(Trial, self.fitted, self.variables.with_column(name, same), seen)
                if tied and not tied._agrees_on(order, _POOLED):
                    return True
        return False

    def unfilled(self, name: str) -> Mask:
        """The rows that have no value because this variable is missing. Code that never looked for
        that is given other values there: it has not filled a row in which they meet a threshold."""
        gaps, run = self.gaps[name], self.value.run
        missing = self.value.missing()
        doubtful = gaps[self.rows] & ~missing & (~run.handled if run else True)
        if doubtful.any() and (self.value.is_discrete or self.is_row_wise()):
            found = [each and each.take(doubtful) for each in self._substituted(name, gaps)]
            pairs = [agree(a, b) for a, b in combinations(filter(None, found), 2)]
            is_smooth = ~np.any(pairs, axis=0) & (not self.value.is_discrete)
            is_lost = ~(np.all(pairs, axis=0) | is_smooth) if pairs else np.True_
            again = partial(factors.evaluate, self.fitted, self.variables, self.rows[doubtful][:1])
            missing[doubtful] = is_lost & (not is_lost.any() or not runs.looks_for_missing(again))
        return gaps & ~self.where(~missing)

    def _substituted(self, name: str, gaps: Mask) -> Iterator[Factor | None]:
        """The factor with one value in all the gaps: some that give it different values, and for
        a number, zero and some beyond any threshold."""
        column, part = self.variables.columns[name], next(iter(self.value.parts.values()))
        if column.values.ndim > 1:
            return
        seen = np.flatnonzero(~gaps[self.rows])
        firsts = np.unique(part.take(seen).sorted_levels(name)[0], return_index=True)[1]
        donors = self.rows[seen[firsts[:: 1 + len(firsts) // 6]]]
        columns = [column.take(np.where(gaps, row, np.arange(len(gaps)))) for row in donors]
        if column.kind in ("number", "boolean") and column.levels is None:
            x = column.floats(name).astype(float)
            far = 1e6 * (np.abs(x[~gaps]).max(initial=0) or 1) * np.array([-2, -1, 0, 1, 2])
            values = np.unique(np.append(x[donors], far))
            columns = [Column("number", np.where(gaps, each, x)) for each in values]
        for changed in (self.variables.with_column(name, each) for each in columns):
            yield quietly(factors.evaluate, self.fitted, changed, self.rows)
