"""What a factor does, learned by running it on other rows.

One that is unchanged on a subset of the rows is row-wise. One that changes there, but not under a
permutation, pools them. Any other reads its neighbours.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from itertools import combinations, islice
from typing import Any, TypeVar

import numpy as np

from .._data.typed import Column
from .._support import Floats, Indices, Mask, optional
from . import factors
from .expressions import Expression
from .factors import Factor
from .variables import Variables

T = TypeVar("T")
#: The most rows that counts are expanded to, for a factor that pools them.
MAX_REPEATED = 10**7
#: Values agree within this share of their spread. A pooled factor may come from an optimiser.
_POOLED, _ROW_WISE = 1e-4, 1e-9


def _quietly(function: Callable[..., T], *arguments: Any) -> T | None:
    """The user did not ask for this run, so its errors and warnings are of no concern."""
    with suppress(ValueError, TypeError), warnings.catch_warnings(action="ignore"):
        return function(*arguments)
    return None


def _gaps(expression: Expression, variables: Variables) -> dict[str, Mask]:
    return {k: gaps for k in expression.variables if (gaps := variables.missing(k)).any()}


def _agree(first: Factor, second: Factor | None, tolerance: float = _ROW_WISE) -> Mask:
    """In which rows two values are the same."""
    if second is None or second.parts.keys() != first.parts.keys():
        return np.zeros_like(first.missing())
    found = np.ones_like(first.missing())
    for key, part in first.parts.items():
        one, other = part.decoded(), second.parts[key].decoded()
        if {one.kind, other.kind} <= {"number", "boolean"}:
            x, y = one.floats(""), other.floats("")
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
        self.expression, self.variables, self.rows = expression, variables, np.flatnonzero(seen)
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
        self.lacking = np.any([np.zeros_like(seen), *self.gaps.values()], axis=0)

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
            trial = _quietly(cls, expression, variables, seen)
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

    def _again(self, chosen: Indices, index: Any = None) -> Factor | None:
        return _quietly(factors.evaluate, self.fitted, self.variables, self.rows[chosen], index)

    def is_row_wise(self) -> bool:
        """Given what its transforms have learned. Two halves may share a median, so lone rows are
        tried too, though some code cannot take one."""
        order = np.random.default_rng(0).permutation(len(self.rows))
        for rows in (*np.array_split(order, 2), *order[:4, None]):
            found = self._again(rows) if len(rows) else None
            if (found or len(rows) > 1) and not _agree(self.value.take(rows), found).all():
                return False
        return True

    def reads_neighbours(self) -> bool:
        """Code that sorts the rows itself passes a permutation, but tells a row from its copy.
        The rows that lack a value are among those copied, for it may borrow only there."""
        rng, count = np.random.default_rng(0), len(self.rows)
        order = rng.permutation(count)
        if not _agree(self.value.take(order), self._again(order), _POOLED).all():
            return True
        copied = np.append(order[:50], np.resize(np.flatnonzero(self.lacking[self.rows]), 50))
        order = rng.permutation(np.append(order, copied))
        fresh = optional("pandas", "formula").RangeIndex(len(order))
        found = self._again(order) or self._again(order, fresh)
        firsts = np.unique(order, return_index=True)[1][order]
        return found is None or not _agree(found, found.take(firsts), _POOLED).all()

    def unfilled(self, name: str) -> Mask:
        """The rows that have no value because this variable is missing. Code that never looked for
        that is given other values there: it has not filled a row in which they meet a threshold."""
        gaps, run = self.gaps[name], self.value.run
        missing = self.value.missing()
        doubtful = gaps[self.rows] & ~missing & (~(run.tested | run.filled) if run else True)
        if doubtful.any() and (self.value.is_discrete or self.is_row_wise()):
            found = [each and each.take(doubtful) for each in self._substituted(name, gaps)]
            pairs = [_agree(a, b) for a, b in combinations(filter(None, found), 2)]
            is_smooth = ~np.any(pairs, axis=0) & (not self.value.is_discrete)
            missing[doubtful] = ~(np.all(pairs, axis=0) | is_smooth) if pairs else True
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
            yield _quietly(factors.evaluate, self.fitted, changed, self.rows)
