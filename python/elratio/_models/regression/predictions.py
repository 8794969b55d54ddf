"""What a regression knows beyond its coefficients: predictions, marginal effects and terms."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from itertools import product

import numpy as np

from ..._data import arrays, containers, scalars
from ..._data.missing import Screen
from ..._design import compatibility
from ..._design.censoring import EventRows
from ..._design.rows import Rows, Source
from ..._display.forest import Factor, Look
from ..._engine.derived import Elementwise
from ..._engine.functions import links
from ..._engine.groups import lone
from ..._engine.nodes import Node
from ..._inference.fit import Fit
from ..._inference.plotting import Along
from ..._support import Data, Floats, Frozen, Indices, lazy
from .effects import Average, Averaged, Effects, of_population, sparse


def row_names(data: Data, count: int) -> list[str]:
    index = containers.row_labels(data) if np.ndim(data) == 2 else None
    return [*map(str, index if index is not None and index.is_unique else range(count))]


def look(source: Source, exponential: str | None) -> Look:
    """What a plot of the coefficients may know of them."""
    encoder = source.encoder
    factors = (
        Factor(
            term,
            ", ".join(encoder.expressions[term].variables) or term,
            (*map(str, each.labels),),
            each.baseline,
        )
        for term, each in (encoder.categories if encoder else {}).items()
    )
    return Look(None, exponential, (*factors,))


class Regressors(Frozen):
    source: Source
    #: None for proportional hazards, which model no mean.
    link: str | None
    #: The names of the coefficients, and of the offset's column if a formula's data had one.
    names: tuple[str, ...]
    offset_name: str | None
    #: The labels of `by`. Each group has all those coefficients.
    groups: tuple[str, ...] | None
    #: What the table of what goes together knows the model by, if it refuses any question.
    features: tuple[str, ...] = ()

    def __init__(self, source: Source, link: str | None, fit: Fit, offset: Data = None) -> None:
        names = fit.names
        if groups := fit._groups:
            given, width = source.data["X"], len(names) // len(groups)
            names = given.labels or tuple(f"x{j}" for j in range(given.width))
            # The fit may have left out an intercept.
            names = tuple(name for name in names if len(names) == width or name != "Intercept")
        self._set(source=source, link=link, names=names, groups=groups)
        self._set(offset_name=offset if isinstance(offset, str) else None)

    @lazy
    def _encoder(self) -> Data:
        """The formula's, once it is known to apply to other rows. Arrays have none."""
        if self.source.encoder is not None:
            self.source.encoder.check()
        return self.source.encoder

    def _distinct(self) -> tuple[Rows, Indices]:
        """The rows, and the places of those that were fitted, once each: blocks repeat some."""
        rows = self.source.for_question()
        if rows.design.is_series and rows.origin is not None:
            return rows, np.unique(rows.origin, return_index=True)[1]
        # A censored row may lack its values.
        is_whole = np.isfinite(np.column_stack(rows.arrays("X", "offset"))).all(axis=1)
        return rows, np.flatnonzero(is_whole & ~rows.design.weightless)

    def require(self, question: str) -> None:
        features = [*self.source.features, *self.features]
        is_curved = bool(self.source.design.absorb) and self.link != "identity"
        compatibility.require(question, *features, *[compatibility.ABSORBED_GLM] * is_curved)

    def _named(self, names: Iterable[str]) -> tuple[str, ...]:
        """Each of these for each group in turn."""
        prefixes = [f"{label}: " for label in self.groups or ()] or [""]
        return tuple(map("".join, product(prefixes, names)))

    @property
    def _count(self) -> int:
        return len(self.groups or [""])

    def _mean_link(self) -> str:
        self.require(compatibility.MEAN_RESPONSE)
        assert self.link is not None
        return self.link

    def terms(self) -> dict[str, list[int]]:
        """The positions of each term's coefficients, leaving out the intercept."""
        if (encoder := self.source.encoder) is None:
            raise ValueError("only a formula has terms; use test_each, or fit[[...]].test(0)")
        places = {name: j for j, name in enumerate(self.names)}
        found = {
            term: [places[k] for k in labels if k in places]
            for term, labels in encoder.terms.items()
        }
        found = {term: chosen for term, chosen in found.items() if chosen and term != "1"}
        firsts = range(0, self._count * len(places), len(places))
        shifted = ([first + j for j in chosen] for first in firsts for chosen in found.values())
        return dict(zip(self._named(found), shifted, strict=True))

    def _new_rows(self, data: Data) -> tuple[Floats, dict[str, Floats | None]]:
        """The regressors, and the variables that differ among the rows: numbers, or else None."""
        if (encoder := self._encoder) is not None:
            variables = encoder.read(data)
            matrix, varied = encoder.matrix(variables), {}
            for name in encoder.variables:
                column = variables.columns[name].decoded()
                if (column.values != column.values[:1]).any():
                    is_measured = column.kind == "number" and column.values.ndim == 1
                    varied[name] = (
                        column.floats(name)
                        if is_measured and name not in encoder.categories
                        else None
                    )
            return matrix[:, [encoder.labels.index(name) for name in self.names]], varied
        columns, width = arrays.columns(data, "data"), len(self.names)
        Screen(None).scan(columns, "data")
        matrix = np.column_stack(columns.arrays).astype(float)
        if columns.labels and self.source.data["X"].labels and columns.labels != self.names:
            if absent := [name for name in self.names if name not in columns.labels]:
                raise ValueError(f"data lacks the column {absent[0]!r} of X")
            matrix = matrix[:, [columns.labels.index(name) for name in self.names]]
        matrix = matrix.T if np.ndim(data) == 1 and len(matrix) == width else matrix
        if matrix.shape[1] != width or not len(matrix):
            raise ValueError(
                f"data must have rows of the {width} columns of X, but has shape {matrix.shape}"
            )
        return matrix, {self.names[j]: matrix[:, j] for j in np.flatnonzero(np.ptp(matrix, axis=0))}

    def _new_offset(self, data: Data, offset: Data, count: int) -> Floats:
        if "offset" not in self.source.data:
            if offset is not None:
                raise ValueError("the model was fitted with no offset; leave it out")
            return np.zeros(count)
        offset = self.offset_name if offset is None else offset
        if isinstance(offset, str) and self._encoder is not None:
            variables = self._encoder.read(data)
            offset = variables.given(offset) if offset in variables.labels else None
        if offset is None:
            raise ValueError("the model has an offset, so pass offset= for the new rows, if only 0")
        values = arrays.finite(offset, "offset")
        if values.shape not in ((), (count,)):
            raise ValueError(f"offset must be a number, or have one for each of the {count} rows")
        return np.broadcast_to(values, count)

    def predict(
        self, node: Node, data: Data, scale: str, offset: Data
    ) -> tuple[Node, tuple[str, ...], Along | None]:
        is_link = scalars.choice(scale, "scale", ("response", "link")) == "link"
        matrix, varied = self._new_rows(data)
        shifts = np.tile(self._new_offset(data, offset, len(matrix)), self._count)
        node = node.linear(np.kron(np.eye(self._count), matrix), shifts)
        if not is_link and (link := self._mean_link()) != "identity":
            g, rises = partial(links.mean, link), links.LINKS[link].is_increasing
            node = lone.each(
                node, g, lambda x: Elementwise(inner=x, g=g, is_increasing=rises, is_piecewise=True)
            )
        names = self._named(row_names(data, len(matrix)))
        response = "linear predictor" if is_link else (self.source.data["y"].labels or ("y",))[0]
        (name, values), *others = [*varied.items()] or [("", None)]
        return (
            node,
            names,
            None if others or values is None else Along(name, np.array(values), response),
        )

    def predict_survival(self, fit: Fit, data: Data, t: Data, average: Data, strata: Data) -> Fit:
        raise ValueError("predict_survival is for cox; use predict")

    def marginal_effects(self, node: Node, fixed_rows: bool) -> tuple[Node, tuple[str, ...]]:
        if not fixed_rows:
            self.require(compatibility.POPULATION_EFFECTS)
        link, (source, first) = self._mean_link(), self._distinct()
        masses, offset = source.design.masses(), source.get("offset")
        if source.design.is_censored and not np.isclose(masses[first].sum(), 1, 0, 1e-12):
            raise ValueError(
                "marginal effects average over all rows, and some censored rows lack values"
            )
        masses, width = np.add.reduceat(masses, first), source.data["X"].width
        X = sparse(np.array([source.data["X"].column(j)[first] for j in range(width)], float).T, {})
        found: dict[str, list[Average]] = {}
        if self._encoder is None:
            for j in (j for j, x in X.items() if np.ptp(x)):
                found[self.names[j]] = [Average(1.0, X, {j: np.ones(len(first))})]
        else:
            if self.offset_name in self._encoder.variables:
                raise ValueError(
                    f"{self.offset_name} is both the offset, which is held fixed, and a variable "
                    "of the formula; copy it to a column of another name for the offset"
                )
            kept = [self._encoder.labels.index(name) for name in self.names]
            X, width = {k: X[j] for k, j in enumerate(kept) if j in X}, len(kept)
            baselines: dict[int, tuple[Floats, Average]] = {}
            for name, change, base in self._encoder.changes():
                if base is None:
                    found[name] = [Average(1.0, X, sparse(change[:, kept], {}))]
                    continue
                if id(base) not in baselines:
                    baselines = {id(base): (base, Average(-1.0, sparse(base[:, kept], X), {}))}
                found[name] = [Average(1.0, sparse(change[:, kept], X), {}), baselines[id(base)][1]]
        if not found:
            raise ValueError("the model has no variable, only an intercept")
        shift = np.zeros(len(first)) if offset is None else offset[first]
        effects = Effects(
            link=link, width=width, offset=shift, masses=masses, sums=[*found.values()]
        )
        places = np.searchsorted(first, np.arange(source.count), "right") - 1

        def of_group(coefficients: Node) -> Node:
            own, rows = effects, places
            if self.groups:
                part = coefficients.leaves[0].source.for_question()
                part = part.whole if isinstance(part, EventRows) else part
                among = places[part.places_in(source)]
                chosen = np.unique(among[~part.design.weightless])
                own, rows = effects.on(chosen), np.searchsorted(chosen, among) % len(chosen)
            if not fixed_rows:
                return of_population(coefficients, own, rows, tuple(found))
            if link == "identity":
                return coefficients.linear(own.jacobian(coefficients.estimate))
            return Averaged(inner=coefficients, function=own)

        return node.by_group(of_group), self._named(found)
