"""From a formula's evaluated factors to its response and its design matrix."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

from .._data import arrays, text
from .._data.arrays import Columns
from .._support import Floats, abridged
from . import categories, cells
from .categories import Categories
from .cells import Classes
from .expressions import Coded
from .factors import Factor
from .syntax import Side
from .variables import Variables

#: Columns beyond the limit are made only if empty cells may take them away, and if they hold no
#: more values than this.
MAX_VALUES = 2**27


def _multiply(factors: list[Any], scale: float, out: Floats) -> None:
    """Each factor is a column, or a function that writes one."""
    factors = [*factors, *[scale] * (scale != 1 or not factors)]
    if callable(factors[0]):
        factors[0](out=out)
    else:
        out[:] = factors[0]
    with np.errstate(all="ignore"):
        for each in factors[1:]:
            out *= each() if callable(each) else each


def is_categorical(factor: Factor) -> bool:
    kind = getattr(getattr(factor.coding, "kind", None), "value", "unknown")
    if isinstance(factor.coding, Coded) or kind != "unknown":
        return kind != "numerical"
    if (lone := factor.parts.get(None)) is None:
        return False
    # Calendar days and Python's dates are objects to pandas, and so labels.
    is_label = lone.kind in ("date", "duration") and lone.values.dtype in (object, "M8[D]")
    return lone.is_categorical or is_label or lone.kind in ("text", "other")


def sorting(factor: Factor) -> list[Classes]:
    """How a factor sorts the rows: by its levels, or by which numbers are zero, one, or neither."""
    place, parts = factor.expression.place, factor.parts.values()
    if is_categorical(factor):
        return [
            Classes(places, range(len(levels.values)))
            for places, levels in (k.sorted_levels(place) for k in parts)
        ]
    columns = (part.floats(place) for part in parts if part.kind in ("number", "boolean"))
    return [Classes((x != 0) + 1 * (x == 1), range(3)) for x in columns]


class ModelMatrix:
    """The factors, on rows with nothing missing. For new rows, the `categories` are set first."""

    is_new = False

    def __init__(self, factors: Mapping[str, Factor], variables: Variables, count: int) -> None:
        self.factors, self.variables, self.count = factors, variables, count
        self.categories: dict[str, Categories] = {}
        self.classes: dict[str, Classes] = {}
        self.numbers: dict[str, list[Floats]] = {}

    def response(self, side: Side) -> Columns:
        for factor in filter(is_categorical, (self.factors[name] for name in side.factors())):
            name, place = factor.expression.text, factor.expression.place
            column = next(iter(factor.parts.values()))
            holds = column.contents() if column.kind in ("text", "date", "duration") else ""
            if not holds.startswith(("numbers", "dates", "timedeltas")):
                level = column.decoded().values[:1].tolist()[0]
                example = f"I({name} == {level!r})" if name.isidentifier() else "I(y == 'yes')"
                holds = f"classes; code them as 0 and 1, as in {example}, or make it numeric"
            raise ValueError(f"the response, {place}, must be numeric, but holds {holds}")
        matrix, labels, _ = self.encoded(side)
        if len(labels) != 1:
            raise ValueError(f"the formula's response must be one column, but is {list(labels)}")
        return Columns([matrix], self.count, 1, labels)

    def regressors(self, side: Side) -> tuple[Columns, dict[str, str], dict[str, list[str]]]:
        """The matrix without the columns of empty cells, what a summary should say of them, and
        each term's columns."""
        if not (names := side.names()):
            raise ValueError("the formula has no terms; write 'y ~ 1' for an intercept alone")
        matrix, labels, spans = self.encoded(side)
        terms = {k: [labels[j] for j in spans[n].columns] for n, k in enumerate(names)}
        classes = self.classes | self._indicators(spans)
        dropped, empty, count = cells.redundant(matrix, spans, classes, self.numbers)
        fitted = ((k, self.categories[k]) for k in side.factors() if k in self.categories)
        unused = [f"{name} = {level}" for name, each in fitted for level in each.unused]
        absent = [term for term, columns in terms.items() if not columns]
        notes = {
            "Empty cells": abridged(unused + empty, len(unused) + count),
            "Terms with one level": abridged(absent, len(absent)),
            "Dropped columns": abridged([labels[j] for j in dropped], len(dropped)),
        }
        columns = Columns([matrix], self.count, len(labels), labels, None, self._precision(spans))
        if dropped:
            columns = columns.select(sorted(set(range(len(labels))).difference(dropped)))
        arrays.check_shape((max(matrix.shape), columns.width), "the formula's matrix")
        return columns, {key: note for key, note in notes.items() if note}, terms

    def like(self, side: Side, known: dict[str, Categories], labels: tuple[str, ...]) -> Columns:
        """These columns of the matrix, for the levels that were found in other rows."""
        self.categories, self.is_new = known, True
        matrix, made, spans = self.encoded(side)
        whole = Columns([matrix], self.count, len(made), made, None, self._precision(spans))
        return whole if made == labels else whole.select([made.index(label) for label in labels])

    def encoded(self, side: Side) -> tuple[Floats, tuple[str, ...], list[cells.Term]]:
        terms, blocks = [*side.terms()], side.blocks({*filter(self._read, side.factors())})
        coded = [[[self._columns(*each) for each in b.items()] for b in term] for term in blocks]
        width = sum(math.prod(len(names) for names, _ in block) for term in coded for block in term)
        if width > arrays.MAX_COLUMNS:
            sorting = ([self.classes[k] for k in t if k in self.classes] for t, _ in terms)
            filled = max(map(cells.occupied, sorting))
            if width * self.count > MAX_VALUES or filled >= min(arrays.MAX_COLUMNS + 1, self.count):
                raise ValueError(
                    f"the formula has {width:,} columns, and the limit is {arrays.MAX_COLUMNS:,}; "
                    "merge levels, leave out an interaction, or pass a factor as absorb"
                )
        matrix, labels, spans = np.empty((self.count, width), order="F"), list[str](), []
        for (factors, scale), term in zip(terms, coded, strict=True):
            start = len(labels)
            for block in term:
                # The first factor's columns change fastest.
                made = [[*zip(names, make(), strict=True)] for names, make in block[::-1]]
                for chosen in product(*made):
                    _multiply([values for _, values in chosen], scale, matrix[:, len(labels)])
                    labels.append(":".join(k for k, _ in chosen[::-1]) if chosen else "Intercept")
            spans.append(cells.Term(factors, range(start, len(labels))))
        if twins := [label for label, count in Counter(labels).items() if count > 1]:
            raise ValueError(f"two of the formula's columns have the name {twins[0]!r}; rename one")
        # Its factors are finite, so only a product can overflow.
        is_suspect = self.is_new or any(len(each) > 1 or scale != 1 for each, scale in terms)
        if is_suspect and not (is_finite := np.isfinite(matrix)).all():
            row, j = np.argwhere(~is_finite)[0]
            raise ValueError(f"the formula's {labels[j]} is not finite in row {row}")
        return matrix, tuple(labels), spans

    def _read(self, name: str) -> bool:
        """Take a factor in, as classes or as numbers. Say whether it spans the intercept."""
        factor = self.factors[name]
        lone, expression, place = factor.parts.get(None), factor.expression, factor.expression.place
        if name not in self.categories and (self.is_new or not is_categorical(factor)):
            if lone is not None and lone.kind in ("date", "duration"):
                raise TypeError(
                    f"{place} must hold real numbers, but holds {lone.contents()}; or, for a "
                    f"level at each value, write C({name})"
                )
            self.numbers[name] = [np.asarray(p.floats(place), float) for p in factor.parts.values()]
            return getattr(factor.coding, "spans_intercept", False)
        if lone is None:
            raise ValueError(f"{place} must be one column of labels")
        if self.is_new:
            self.classes[name] = Classes(self.categories[name].places(lone, place), ())
        elif name not in self.classes:
            self.categories[name], places = fitted, _ = categories.fit(lone, factor.coding, place)
            self.classes[name] = Classes(places, fitted.labels)
            read = (self.variables.columns.get(each) for each in expression.variables)
            is_text = any(each and each.kind == "text" for each in read) and not lone.is_categorical
            if factor.coding is None and (not expression.is_code or is_text or lone.kind == "date"):
                shown = name if name.isidentifier() or expression.is_code else f"`{name}`"
                text.check_undeclared(lone, places, fitted.labels, place, shown)
        return getattr(factor.coding, "spans_intercept", True)

    def _columns(self, name: str, is_reduced: bool) -> tuple[list[str], Any]:
        """The names of a factor's columns, and a function that makes them."""
        if (fitted := self.categories.get(name)) is None:
            columns = dict(zip(self.factors[name].parts, self.numbers[name], strict=True))
            columns.pop(self.factors[name].coding.drop_field if is_reduced else self, None)
            return [name if key is None else f"{name}[{key}]" for key in columns], columns.values
        if not self.is_new:
            fitted.check_outside(self.factors[name].expression.place, is_reduced)
        (suffixes, matrix), places = fitted.codings[is_reduced], self.classes[name].places
        makers = (
            partial(np.take, k, places, mode="clip") for k in matrix.toarray().T.astype(float)
        )
        return [name + each for each in suffixes], cache(lambda: [*makers])

    def _indicators(self, terms: list[cells.Term]) -> dict[str, Classes]:
        """The columns of zeros and ones in interactions, which make cells as factors do."""
        found = {}
        for name in {name for term in terms if len(term.factors) > 1 for name in term.factors}:
            if len(columns := self.numbers.get(name, [])) == 1:
                ones = columns[0] == 1
                if ones.any() and not ones.all() and (ones | (columns[0] == 0)).all():
                    found[name] = Classes(ones.astype(np.int64), (0, 1))
        return found

    def _precision(self, terms: list[cells.Term]) -> tuple[float, ...]:
        """The relative rounding that each column inherits from variables coarser than float64."""
        roundings = {name: self._rounding(name) for name in self.numbers}
        precision: list[float] = []
        seen: set[tuple[frozenset[str], frozenset[str]]] = set()
        for term in terms:
            measured = [name for name in term.factors if name in self.numbers]
            rounding = sum(roundings[name] for name in measured)
            read = frozenset(v for k in measured for v in self.factors[k].expression.variables)
            key = read, frozenset(term.factors).difference(measured)
            # Powers or products of the same variables share their rounding, which cannot then
            # be what sets them apart.
            is_derived = key in seen or (len(read) > 1 and read <= {v for k, _ in seen for v in k})
            precision += [math.nan if rounding and is_derived else rounding] * len(term.columns)
            seen.add(key)
        return tuple(precision)

    def _rounding(self, name: str) -> float:
        expression, columns = self.factors[name].expression, self.numbers[name]
        worst = 0.0
        for variable in expression.variables:
            column = self.variables.columns.get(variable)
            if column is None or not column.epsilon:
                continue
            values = column.floats(variable)
            values = values[np.isfinite(values)].astype(float)
            size, spread = (np.abs(values).max(), np.ptp(values)) if values.size else (0.0, 0.0)
            if size * column.epsilon <= 2 and (values == np.floor(values)).all():
                continue
            # Centring leaves the rounding as it was, and so larger against what remains.
            result = np.abs(columns).max()
            is_smooth = spread and result and len(np.unique(columns[0][:1000])) > 2
            growth = size / spread * np.ptp(columns[0]) / result if is_smooth else 1.0
            worst = max(worst, column.epsilon * (max(growth, 1.0) if len(columns) == 1 else 1.0))
        return float(worst)
