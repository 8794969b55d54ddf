"""What a regression knows beyond its coefficients: predictions, marginal effects and terms."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._data import arrays, containers, scalars
from ..._data.missing import Screen
from ..._design import compatibility
from ..._design.rows import Rows, Source
from ..._engine.derived import Elementwise
from ..._engine.functions import links
from ..._engine.nodes import Node
from ..._inference.fit import Along
from ..._support import Data, Floats, Frozen, Indices, lazy
from .effects import Average, Averaged, Effects, of_population, sparse


class Regressors(Frozen):
    source: Source
    #: None for proportional hazards, which model no mean.
    link: str | None
    #: The names of the coefficients, and of the offset's column if a formula's data had one.
    names: tuple[str, ...]
    offset_name: str | None

    def __init__(
        self, source: Source, link: str | None, names: tuple[str, ...], offset: Data = None
    ) -> None:
        self._set(source=source, link=link, names=names)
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
        compatibility.require(question, *self.source.features, *["cox"] * (self.link is None))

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
        return {term: chosen for term, chosen in found.items() if chosen and term != "1"}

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
            return matrix, varied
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
        if self.link is None and self._encoder is not None:
            matrix = matrix[:, [self._encoder.labels.index(name) for name in self.names]]
        node = node.linear(matrix, self._new_offset(data, offset, len(matrix)))
        if not is_link and (link := self._mean_link()) != "identity":
            rises = links.LINKS[link].is_increasing
            node = Elementwise(
                inner=node, g=partial(links.mean, link), is_increasing=rises, is_piecewise=True
            )
        index = containers.row_labels(data) if np.ndim(data) == 2 else None
        is_named = index is not None and index.is_unique
        names = tuple(map(str, index if is_named else range(len(matrix))))  # type: ignore[arg-type]
        response = "linear predictor" if is_link else (self.source.data["y"].labels or ("y",))[0]
        (name, values), *others = [*varied.items()] or [("", None)]
        return (
            node,
            names,
            None if others or values is None else Along(name, np.array(values), response),
        )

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
        if not fixed_rows:
            places = np.searchsorted(first, np.arange(source.count), "right") - 1
            return of_population(node, effects, places, tuple(found)), tuple(found)
        if link == "identity":
            matrix = effects.jacobian(node.estimate)
            return node.linear(matrix), tuple(found)
        return Averaged(inner=node, function=effects), tuple(found)
