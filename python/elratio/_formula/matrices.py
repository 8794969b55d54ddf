"""From a formula's evaluated factors to its response and its design matrix."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._data import arrays, text
from .._data.arrays import Columns
from .._data.typed import Column
from .._support import DataWarning, Floats, Indices, abridged, optional, warn
from . import cells
from .cells import Classes
from .expressions import Expression
from .factors import Coding, Factor
from .variables import Variables


def _is_categorical(factor: Factor) -> bool:
    if factor.metadata is not None and factor.metadata.kind.value != "unknown":
        return bool(factor.metadata.kind.value == "categorical")
    lone = factor.parts.get(None)
    if lone is None:
        return False
    # Calendar days and Python's dates are objects to pandas, and so labels to formulaic.
    is_label = lone.kind in ("date", "duration") and lone.values.dtype in (object, "M8[D]")
    return lone.is_categorical or is_label or lone.kind in ("text", "other")


class Categories(NamedTuple):
    """A categorical factor as it was fitted."""

    levels: Column
    labels: list[Any]
    is_ordered: bool
    coding: Coding | None

    def column(self, places: Indices) -> Column:
        return Column(self.levels.kind, places, None, self.levels, True, self.is_ordered)

    def value(self, places: Indices) -> Any:
        """What formulaic encodes."""
        series = self.column(places).series()
        if self.coding is None:
            return series
        contrasts, levels, spans = self.coding
        declare = optional("formulaic.transforms", "formula").C
        return declare(series, contrasts, levels=levels, spans_intercept=spans)

    def places(self, column: Column, place: str) -> Indices:
        """Where other rows' labels are among its levels."""
        places, levels = column.ordered_levels(place)
        known, labels = {label: k for k, label in enumerate(self.labels)}, _labels(levels)
        if unseen := [label for label in labels if label not in known]:
            raise ValueError(
                f"{place} has the level {unseen[0]!r}, which was not seen at fitting; the levels "
                f"are {self.labels!s:.300}"
            )
        return np.array([known[label] for label in labels])[places]

    @property
    def baseline(self) -> int:
        contrasts, levels, _ = self.coding or (None, None, None)
        wanted = [getattr(contrasts, "base", None), *(levels or self.labels)]
        return next(self.labels.index(label) for label in wanted if label in self.labels)


def _labels(levels: Column) -> list[Any]:
    return list(levels.labels().tolist() if levels.kind != "date" else levels.series().tolist())


class ModelMatrix:
    """The factors, on rows with nothing missing, as formulaic will encode them."""

    def __init__(
        self,
        expressions: Mapping[str, Expression],
        factors: Mapping[str, Factor],
        variables: Variables,
        count: int,
        fitted: Mapping[str, Categories] | None = None,
    ) -> None:
        self.expressions, self.factors, self.variables = expressions, factors, variables
        self.count, self.fitted = count, fitted
        self.categories: dict[str, Categories] = {}
        #: The columns of each term of the last matrix that was made.
        self.terms: dict[str, tuple[str, ...]] = {}

        self.classes: dict[str, Classes] = {}
        self.numbers: dict[str, list[Floats]] = {}
        #: The levels that were declared, and have no rows.
        self.unused: list[str] = []
        #: For each factor that has any, the values that are not among its declared levels.
        self.outside: dict[str, list[Any]] = {}

    def _place(self, name: str) -> str:
        if self.expressions[name].is_code:
            return f"the formula's {name}"
        return self.variables.place(name)

    def response(self, terms: Any) -> Columns:
        names = [f.expr for term in terms for f in term.factors if f.expr in self.factors]
        for name in filter(lambda name: _is_categorical(self.factors[name]), names):
            column = next(iter(self.factors[name].parts.values()))
            holds = column.contents() if column.kind in ("text", "date", "duration") else ""
            if not holds.startswith(("numbers", "dates", "timedeltas")):
                level = column.decoded().values[:1].tolist()[0]
                example = f"I({name} == {level!r})" if name.isidentifier() else "I(y == 'yes')"
                holds = f"classes; code them as 0 and 1, as in {example}, or make it numeric"
            raise ValueError(
                f"the response, {self._place(name)}, must be numeric, but holds {holds}"
            )
        if len(terms) == len(names) == len(terms[0].factors) == 1:
            parts = self.factors[names[0]].parts
            if None in parts:
                values = parts[None].floats(self._place(names[0])).astype(float)
                return Columns([values], self.count, 1, (names[0],))
        matrix, labels, _ = self.encoded(terms)
        if len(labels) != 1:
            raise ValueError(f"the formula's response must be one column, but is {list(labels)}")
        return Columns([matrix], self.count, 1, labels)

    def regressors(self, terms: Any) -> tuple[Columns, dict[str, str]]:
        """The matrix without the columns of empty cells, and what a summary should say of them."""
        if not len(terms):
            raise ValueError("the formula has no terms; write 'y ~ 1' for an intercept alone")
        matrix, labels, spans = self.encoded(terms)
        self.terms = {
            str(term): tuple(labels[j] for j in span.columns)
            for term, span in zip(terms, spans, strict=True)
        }
        classes = self.classes | self._indicators(spans)
        dropped, empty, count = cells.redundant(matrix, spans, classes, self.numbers)
        precision, notes = self._precision(spans), {}
        if count or self.unused:
            notes["Empty cells"] = abridged(self.unused + empty, len(self.unused) + count)
        absent = [":".join(term.factors) for term in spans if not term.columns]
        if absent:
            notes["Terms with one level"] = abridged(absent, len(absent))
        if dropped:
            notes["Dropped columns"] = abridged([labels[j] for j in dropped], len(dropped))
            kept = sorted(set(range(len(labels))).difference(dropped))
            matrix, labels = matrix[:, kept], tuple(labels[j] for j in kept)
            precision = [precision[j] for j in kept]
        arrays.check_shape((max(matrix.shape), len(labels)), "the formula's matrix")
        return Columns([matrix], self.count, len(labels), labels, None, tuple(precision)), notes

    def encoded(self, terms: Any) -> tuple[Floats, tuple[str, ...], list[cells.Term]]:
        used = [[f.expr for f in term.factors if f.expr in self.factors] for term in terms]
        values = {name: self._value(name) for name in dict.fromkeys(n for u in used for n in u)}
        if all(
            len(term.factors) == 1 and (lone == "1" or type(values.get(lone)) is np.ndarray)
            for term in terms
            for lone in [term.factors[0].expr]
        ):
            # Columns that need no encoding, which would take most of a small fit's time.
            matrix = np.array([values[u[0]] if u else np.ones(self.count) for u in used]).T
            labels = tuple(names[0] if names else "Intercept" for names in used)
            return matrix, labels, [cells.Term(u, range(j, j + 1)) for j, u in enumerate(used)]
        return self._by_formulaic(terms, used, values)

    def _by_formulaic(
        self, terms: Any, used: list[list[str]], values: dict[str, Any]
    ) -> tuple[Floats, tuple[str, ...], list[cells.Term]]:
        formulaic, pandas = optional("formulaic", "formula"), optional("pandas", "formula")
        kinds = optional("formulaic.parser.types", "formula")
        looked_up = [
            kinds.Term(
                kinds.Factor(f.expr, eval_method="lookup") if f.expr in values else f
                for f in term.factors
            )
            for term in terms
        ]
        try:
            with np.errstate(all="ignore"):
                found = formulaic.Formula(looked_up, _ordering="none").get_model_matrix(
                    pandas.DataFrame(index=pandas.RangeIndex(self.count)),
                    context=values,
                    # A frame is slower to make, but spares a large matrix two transpositions.
                    output="numpy" if self.count < 10_000 else "pandas",
                    na_action="ignore",
                )
        except (formulaic.errors.FormulaicError, ValueError, TypeError) as error:
            raise ValueError(f"the formula cannot be evaluated: {error}") from error
        unwanted = self._unwanted(found.model_spec.structure)
        labels = tuple(map(str, found.model_spec.column_names))
        is_kept = [not any(part in label for part in unwanted) for label in labels]
        spans, start, seen = [], 0, 0
        for names, structure in zip(used, found.model_spec.structure, strict=True):
            width = sum(is_kept[seen : seen + len(structure.columns)])
            spans.append(cells.Term(names, range(start, start + width)))
            start, seen = start + width, seen + len(structure.columns)
        matrix = np.asfortranarray(found.__wrapped__, float)
        if unwanted:
            matrix, labels = matrix[:, is_kept], tuple(compress(labels, is_kept))
        return matrix, labels, spans

    def _unwanted(self, structure: Any) -> list[str]:
        """How columns name the values outside a factor's levels, if each level has an indicator.

        Among contrasts, such a value would pass for the baseline, and falsify every name.
        """
        scoped = [f for term in structure for each in term.scoped_terms for f in each.factors]
        for name, values in self.outside.items():
            if any(each.reduced for each in scoped if each.factor.expr == name):
                raise ValueError(_not_a_level(self._place(name), values[0]))
            warn(
                f"{self._place(name)} has the value {values[0]!r}, which is not among its levels, "
                "so all its indicators are zero in those rows",
                DataWarning,
            )
        return [f"{name}[{value}]" for name, values in self.outside.items() for value in values]

    def _value(self, name: str) -> Any:
        factor, place = self.factors[name], self._place(name)
        wrap = optional("formulaic.materializers.types", "formula").FactorValues
        if self.fitted is not None and name in self.fitted:
            return self.fitted[name].value(self.fitted[name].places(factor.parts[None], place))
        if not _is_categorical(factor) or (self.fitted is not None and factor.metadata is None):
            if None in factor.parts and factor.parts[None].kind in ("date", "duration"):
                raise TypeError(
                    f"{place} must hold real numbers, but holds {factor.parts[None].contents()}; "
                    f"or, for a level at each value, write C({name})"
                )
            parts = {
                key: part.floats(place).astype(float, copy=False)
                for key, part in factor.parts.items()
            }
            self.numbers[name] = list(parts.values())
            value = parts.get(None, parts)
        elif None not in factor.parts:
            raise ValueError(f"{place} must be one column of labels")
        elif factor.metadata is not None and factor.coding is None:
            self.numbers[name] = [np.ones(self.count)]
            value = factor.parts[None].series()
        else:
            return self._categories(name, factor.parts[None], place)
        return value if factor.metadata is None else wrap(value, metadata=factor.metadata)

    def _categories(self, name: str, column: Column, place: str) -> Any:
        """A factor with only the levels that have rows, in the user's order or else sorted."""
        coding = self.factors[name].coding
        (places, levels), unused = column.ordered_levels(place), []
        if column.levels is not None and column.is_categorical:
            used = np.bincount(column.values, minlength=len(column.levels.values)) > 0
            unused = column.levels.take(~used).labels().tolist()
        labels = _labels(levels)
        if coding is None and levels.kind in ("date", "duration") and not column.is_categorical:
            if len(labels) == len(places):
                raise TypeError(f"{place} must hold real numbers, but holds {column.contents()}")
            if len(labels) > text.MANY_LEVELS:
                warn(
                    f"{place} is taken as a factor of {len(labels)} levels, but holds "
                    f"{column.contents()}, for a trend. If it is a factor, write C({name})",
                    DataWarning,
                )
        elif coding is None:
            self._check_numbers(name, labels, places, column.is_categorical)
        if len(labels) > arrays.MAX_COLUMNS + 1:
            raise ValueError(
                f"{place} has {len(labels):,} levels, and the limit is {arrays.MAX_COLUMNS:,}"
            )
        text.check_labels(labels, place)
        self.classes[name] = Classes(places, labels)

        if coding is not None:
            contrasts, wanted = coding.contrasts, coding.levels
            if wanted is not None:
                if outside := [label for label in labels if label not in wanted]:
                    if contrasts is not None or len(outside) == len(labels):
                        raise ValueError(_not_a_level(place, outside[0]))
                    self.outside[name], wanted = outside, wanted + outside
                unused = [level for level in wanted if level not in labels]
                if _suits_any_levels(contrasts):
                    wanted = [level for level in wanted if level in labels]
                else:
                    ranks = np.array([wanted.index(label) for label in labels])
                    self.classes[name], unused = Classes(ranks[places], wanted), []
            if hasattr(contrasts, "base") and contrasts.base in unused:
                contrasts = None
            coding = coding._replace(contrasts=contrasts, levels=wanted)
        self.unused += [f"{name} = {level}" for level in unused]
        self.categories[name] = Categories(levels, labels, column.is_ordered, coding)
        return self.categories[name].value(places)

    def _check_numbers(self, name: str, labels: list[Any], places: Any, is_declared: bool) -> None:
        """Warn if a factor that the formula does not mark as one has numbers for its levels."""
        expression = self.expressions[name]
        if is_declared and (
            len(labels) <= text.MANY_LEVELS
            or expression.is_code
            or all(str(label).removesuffix(".0").strip().isdigit() for label in labels)
        ):
            return
        if expression.is_code and not any(
            self.variables.columns[variable].kind == "text"
            for variable in expression.variables
            if variable in self.variables.columns
        ):
            return
        if found := text.as_numbers(dict(zip(labels, np.bincount(places).tolist(), strict=True))):
            shown = name if name.isidentifier() or expression.is_code else f"`{name}`"
            warn(
                f"{self._place(name)} is taken as a factor of {len(labels)} levels, but holds "
                f"numbers as {'categories' if is_declared else 'text'}, such as {found}. If it is "
                f"a factor, write C({shown})",
                DataWarning,
            )

    def _indicators(self, terms: list[cells.Term]) -> dict[str, Classes]:
        """The columns of zeros and ones in interactions, which make cells as factors do."""
        found = {}
        for name in {name for term in terms if len(term.factors) > 1 for name in term.factors}:
            if len(columns := self.numbers.get(name, [])) == 1:
                ones = columns[0] == 1
                if ones.any() and not ones.all() and (ones | (columns[0] == 0)).all():
                    found[name] = Classes(ones.astype(np.int64), (0, 1))
        return found

    def _precision(self, terms: list[cells.Term]) -> list[float]:
        """The relative rounding that each column inherits from variables coarser than float64."""
        roundings = {name: self._rounding(name) for name in self.numbers}
        precision: list[float] = []
        seen: set[tuple[frozenset[str], frozenset[str]]] = set()
        for term in terms:
            measured = [name for name in term.factors if name in self.numbers]
            rounding = sum(roundings[name] for name in measured)
            read = frozenset(v for name in measured for v in self.expressions[name].variables)
            key = read, frozenset(term.factors).difference(measured)
            # Powers or products of the same variables share their rounding, which cannot then
            # be what sets them apart.
            is_derived = key in seen or (len(read) > 1 and read <= {v for k, _ in seen for v in k})
            precision += [math.nan if rounding and is_derived else rounding] * len(term.columns)
            seen.add(key)
        return precision

    def _rounding(self, name: str) -> float:
        expression, columns = self.expressions[name], self.numbers[name]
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


def _not_a_level(place: str, value: Any) -> str:
    return (
        f"{place} has the value {value!r}, which is not among its levels; add it to them, leave "
        "out its rows, or recode it as the level that it should join"
    )


def _suits_any_levels(contrasts: Any) -> bool:
    """Whether contrasts are a rule, and not numbers given for a certain set of levels."""
    kinds = optional("formulaic.transforms.contrasts", "formula")
    if contrasts is None or isinstance(contrasts, type):
        return True
    return (
        isinstance(contrasts, kinds.Contrasts)
        and not isinstance(contrasts, kinds.CustomContrasts)
        and getattr(contrasts, "scores", None) is None
    )
