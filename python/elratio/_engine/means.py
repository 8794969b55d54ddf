"""The recipes for a mean, which other constructors also build on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import _core
from .._data import arrays
from .._data.arrays import Columns
from .._design.rows import Rows, Source, column_scales
from .._design.units import Events
from .._settings import likelihoods
from .._settings.likelihoods import Likelihood
from .._support import Floats, lazy
from .deletions import Moves
from .models import ModelLeaf
from .nodes import Leaf, Node, Share


def _whole(
    columns: Columns, chosen: list[int], weights: Floats, mean: Floats, multiplier: Floats
) -> tuple[Floats, Floats]:
    """The parameter and multiplier of every column, from those of the `chosen` and any sides."""
    whole, (own, sides) = (
        np.hstack([weights @ each for each in columns.arrays]),
        np.split(multiplier, [len(chosen)]),
    )
    whole[chosen] = mean
    return whole, np.append(np.bincount(chosen, own, columns.width), sides)


class MeanLeaf(Leaf):
    """The mean of independent rows in memory, or of the `chosen` columns of them."""

    source: Rows
    argument: str
    chosen: list[int] | None = None
    start: Floats | None = None

    def build(self) -> _core.Profile:
        columns = self.source.data[self.argument]
        columns = columns if self.chosen is None else columns.select(self.chosen)
        return _core.Profile.mean(
            columns.arrays, self.source.design.counts, self.likelihood.choice, self.start
        )

    @property
    def has_deletions(self) -> bool:
        return True

    @lazy
    def deletions(self) -> Floats:
        return (self.core.estimate() - self.points()) / (self.source.design.total - 1)

    def influences(self) -> Floats:
        return np.asarray((self.points() - self.estimate) * self.design.masses()[:, None])

    def moves_along(self, direction: Floats) -> Moves:
        if self.width > 1:
            return super().moves_along(direction)
        return Moves(self._summary.rows * direction, self._summary.counts)

    @lazy
    def _column(self) -> Floats:
        return self.source.data[self.argument].column(self.chosen[0] if self.chosen else 0)

    @lazy
    def _summary(self) -> Moves:
        values, counts = _core.summary(self._column, self.design.counts, self.estimate[0])
        return Moves(values[:, None] / (1 - self.design.total), counts)

    def select(self, chosen: list[int], width: int) -> Node:
        if not self.likelihood.is_marginal:
            return super().select(chosen, width)
        return self._replace(
            chosen=chosen if self.chosen is None else [self.chosen[j] for j in chosen]
        )

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        mean, multiplier = super().describe(optimum, index)
        if self.chosen is None:
            return mean, multiplier
        weights = self.core.weights(optimum, index)
        return _whole(self.source.data[self.argument], self.chosen, weights, mean, multiplier)

    def fitted_weights(self) -> Floats:
        return self.source.for_question("weights").restore(self.design.masses())

    @lazy
    def share(self) -> Share | None:
        is_binary = self.width == 1 and self.of_values and _is_at(self._column, (0.0, 1.0))
        return Share(self.source, (0.0, 1.0)) if is_binary and np.ptp(self._column) else None

    def points(self) -> Floats:
        columns = self.source.data[self.argument]
        return np.column_stack([columns.column(j) for j in self.chosen or range(columns.width)])


class ColumnLeaf(MeanLeaf):
    """The mean of a float column with no options. Its `source` is made only if it is needed."""

    argument, likelihood = "x", likelihoods.EMPIRICAL
    column: Floats

    @lazy
    def source(self) -> Rows:  # type: ignore[override]
        return Rows({"x": arrays.columns(self.column, "x")})


class Means(NamedTuple):
    """The mean under a sampling design, or of rows held elsewhere."""

    scales: Floats
    limits: tuple[float, float] = (-np.inf, np.inf)

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample:
        return design.means(_core.Table(rows.data["x"].arrays, self.scales * 0, self.scales), [])

    def report(self, fitted: _core.Profile) -> _core.Profile:
        return fitted.affine(
            np.diag(1 / self.scales), self.scales * 0, [self.limits] * len(self.scales)
        )

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        return theta / self.scales, multiplier * self.scales


class DesignedMeanLeaf(ModelLeaf):
    model: Means
    #: If its columns were chosen from more: those, and their places among them.
    among: tuple[Columns, list[int]] | None = None

    def select(self, chosen: list[int], width: int) -> Node:
        is_plain = isinstance(self.source, Rows) and type(self.model) is Means
        if not (is_plain and self.likelihood.is_marginal and len(set(chosen)) == len(chosen)):
            return super().select(chosen, width)
        x = self.source.data["x"]
        columns, places = self.among or (x, list(range(width)))
        return self._replace(
            source=self.source.for_question().with_data(x=x.select(chosen)),
            model=self.model._replace(scales=self.model.scales[chosen]),
            start=self.fitted.estimate()[chosen],
            among=(columns, [places[j] for j in chosen]),
            of_values=False,
            whole=self.whole or self.source,
        )

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        found = super().describe(optimum, index)
        if self.among is None:
            return found
        return _whole(*self.among, self.sample.weights(optimum, index), *found)

    @lazy
    def share(self) -> Share | None:
        if self.width > 1 or not self.of_values:
            return None
        low, high = limits = (
            self.model.limits if np.isfinite(self.model.limits).all() else (0.0, 1.0)
        )
        is_spanned = self.source.extents("x")[:2, 0].tolist() == [low, high]
        is_binary = is_spanned and all(
            self.source.map(lambda rows: _is_at(rows.arrays("x")[0], limits))
        )
        return Share(self.source, limits) if is_binary else None

    @lazy
    def events(self) -> Events | None:
        if self.width == 1 and self.of_values and isinstance(self.source, Rows):
            return Events.of(self.design, self.source.data["x"].column(0))
        return self.marked


def _is_at(x: Floats, limits: tuple[float, float]) -> bool:
    """Whether every value is one of these. The first rows spare a pass over most columns."""
    return all(((each == limits[0]) | (each == limits[1])).all() for each in (x[:999], x))


def mean_leaf(
    source: Source,
    likelihood: Likelihood = likelihoods.EMPIRICAL,
    limits: tuple[float, float] = (-np.inf, np.inf),
) -> Leaf:
    """The means of the argument x. Under a design, the parameter is held within these limits."""
    if isinstance(source, Rows) and source.design.is_simple:
        return MeanLeaf(source, likelihood, argument="x")
    return means_model(source, likelihood, limits)


def means_model(
    source: Source, likelihood: Likelihood, limits: tuple[float, float] = (-np.inf, np.inf)
) -> ModelLeaf:
    extents = source.extents("x")
    scales = column_scales(extents)
    start = extents[2]
    if isinstance(source, Rows) and source.design.is_survey:
        # Passes under strata are dear, and the weighted mean saves one.
        start = np.hstack(
            [np.einsum("i,i...", source.design.masses(), each) for each in source.arrays("x")]
        )
    return DesignedMeanLeaf(source, likelihood, model=Means(scales, limits), start=start * scales)
