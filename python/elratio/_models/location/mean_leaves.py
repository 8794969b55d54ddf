"""The recipes for a mean, which other constructors also build on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import arrays
from ..._design.rows import Rows, Source, column_scales
from ..._design.units import Events
from ..._engine.nodes import Leaf, ModelLeaf, Node, Share
from ..._settings import likelihoods
from ..._settings.likelihoods import Likelihood
from ..._support import Floats, lazy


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
        columns, weights = self.source.data[self.argument], self.core.weights(optimum, index)
        whole = np.hstack([weights @ array for array in columns.arrays])
        whole[self.chosen] = mean
        return whole, np.bincount(self.chosen, multiplier, columns.width).astype(float)

    def fitted_weights(self) -> Floats:
        return self.source.restore(self.source.design.masses())

    @lazy
    def share(self) -> Share | None:
        return (
            _share(self.source, self.points(), None) if self.width == 1 and self.of_values else None
        )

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

    @property
    def _values(self) -> Floats | None:
        """Its one column, if that holds the data's own values and they are at hand."""
        is_one = self.width == 1 and self.of_values and isinstance(self.source, Rows)
        return self.source.data["x"].column(0) if is_one else None

    @lazy
    def share(self) -> Share | None:
        x = self._values
        return None if x is None else _share(self.source.for_question(), x, self.model.limits)

    @lazy
    def events(self) -> Events | None:
        return self.marked if (x := self._values) is None else Events.of(self.design, x)


def _share(rows: Rows, x: Floats, limits: tuple[float, float] | None) -> Share | None:
    """If the values are the two ends of a known support, or else zeros and ones."""
    low, high = limits if limits and np.isfinite(limits).all() else (0.0, 1.0)
    is_low, is_high = x == low, x == high
    return (
        Share(rows, (low, high))
        if is_low.any() and is_high.any() and (is_low | is_high).all()
        else None
    )


def mean_leaf(
    source: Source,
    likelihood: Likelihood,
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
