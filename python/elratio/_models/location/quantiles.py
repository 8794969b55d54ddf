"""Quantiles."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Unpack

import numpy as np

from ... import _core
from ..._data import arrays, parameters, ties
from ..._design import compatibility
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator
from ..._design.request import Request
from ..._design.rows import Rows, Source
from ..._design.units import Events
from ..._engine.means import mean_leaf
from ..._engine.models import DesignedLeaf
from ..._engine.nodes import Leaf, Node, Snap, View
from ..._engine.rescaled import Shared, of_means
from ..._inference.fit import Fit
from ..._inference.problem import Problem
from ..._settings import likelihoods
from ..._support import Data, Floats, lazy
from .. import pipeline
from ..fitting import make_fit
from .pages import Paged, Pages


def _above_and_at(x: Floats, masses: Floats, value: float) -> list[float]:
    return [masses.sum(where=x > value), masses.sum(where=x == value)]


def _part_above(level: float, above: float, at: float) -> float:
    """The part of each row at the estimate that counts as above it, given those two masses."""
    return float(np.clip((1 - level - above) / (at or 1), 0, 1))


class QuantileLeaf(DesignedLeaf):
    source: Rows
    level: float

    def snaps(self) -> dict[int, Snap]:
        columns = self.source.data["x"]
        (epsilon,) = columns.epsilons()
        return {0: partial(ties.on_knots, columns.column(0), epsilon)} if epsilon else {}

    def exact(self) -> Leaf | None:
        return self._replace(likelihood=likelihoods.EXACT) if self.design.is_simple else None

    @lazy
    def events(self) -> Events | None:
        if self.design.is_simple:
            return None
        x, value = self.source.data["x"].column(0), self.estimate[0]
        beyond = x <= value if self.level < 0.5 else x >= value
        return Events(self.design, beyond, "a value beyond the quantile")

    @lazy
    def indicator(self) -> Floats:
        """Whether each row is above the estimate. Those at it are so in part."""
        x, value = self.source.data["x"].column(0), self.estimate[0]
        part = _part_above(self.level, *_above_and_at(x, self.design.masses(), value))
        return np.asarray((x > value) + (x == value) * part)

    @lazy
    def working_root(self) -> Floats:
        """The standard error, or where the interval is a point or unbounded, a gap in the data."""
        if 0 < self.errors[0] < np.inf:
            return self.root
        gaps = np.abs(self.source.data["x"].column(0) - self.estimate[0])
        gap = gaps.max() if self.errors[0] else gaps.min(where=gaps > 0, initial=gaps.max())
        return np.array([[gap / 4]], float)

    @lazy
    def _share(self) -> Leaf:
        return mean_leaf(self.source.with_data(x=arrays.column(self.indicator, "x")))

    @property
    def slope(self) -> float:
        """Of the quantile in the share above it, as in Woodruff (1952)."""
        return float(self.working_root[0, 0] / (self._share.errors[0] or np.inf))

    def influences(self) -> Floats:
        return self._share.influences() * self.slope

    def build(self) -> _core.Profile:
        x, design = self.source.data["x"].column(0), self.design.core(self.scales)
        ordered = np.sort(x).astype(float, copy=False)
        return design.quantile(x, ordered, self.level, self.likelihood.choice)


class PagedLeaf(DesignedLeaf):
    """The same, for rows that are elsewhere."""

    level: float

    @lazy
    def pages(self) -> Pages:
        return Pages(self.source, self.level, self.scales.weights)

    def exact(self) -> Leaf | None:
        if not self.design.is_simple:
            return None
        return self._replace(likelihood=likelihoods.EXACT, pages=self.pages)

    def block_influences(self) -> Callable[[Rows], Floats]:
        """As `QuantileLeaf` has them."""
        value, level, mass = self.estimate[0], self.level, self.design.mass

        def masses(rows: Rows) -> list[float]:
            return _above_and_at(rows.data["x"].column(0), rows.design.raw_masses() / mass, value)

        above, at = np.sum(self.source.map(masses), axis=0)
        part = _part_above(level, above, at)

        def of_share(rows: Rows) -> Floats:
            x = rows.data["x"].column(0)
            gaps = (x > value) + (x == value) * part - (above + at * part)
            return np.asarray(gaps * rows.design.raw_masses() / mass)[:, None]

        def squares(rows: Rows) -> float:
            counts = rows.design.counts
            return float(np.sum(of_share(rows)[:, 0] ** 2 / (1 if counts is None else counts)))

        if not 0 < self.errors[0] < np.inf:
            raise ValueError(
                "the quantile's interval is a point or unbounded, so the weights' error cannot be "
                "allowed for a block at a time; call .compute() on the columns"
            )
        slope = self.errors[0] / (np.sqrt(sum(self.source.map(squares))) or np.inf)
        return lambda rows: of_share(rows) * slope

    def build(self) -> _core.Profile:
        host = Paged(self.pages, self.likelihood)
        return _core.Profile.paged(host, host.centre)


class Quantiles(Shared):
    """Several of one sample. Their errors are correlated as the shares above them are."""

    def unfolded(self, view: View) -> Node:
        if view is View.WORKING:
            return super().unfolded(View.WORKING)
        rows = self.sample.for_question(compatibility.RESCALED)
        leaves = [leaf for leaf in self.parts if isinstance(leaf, QuantileLeaf)]
        shares = arrays.columns(np.column_stack([leaf.indicator for leaf in leaves]), "x")
        return of_means(
            mean_leaf(rows.with_data(x=shares)), np.diag([k.slope for k in leaves]), self
        )


def _fit(levels: dict[str, float], title: str, source: Source, request: Request) -> Fit:
    """`levels` are by name. A single one with no name takes that of the column."""
    kind = QuantileLeaf if isinstance(source, Rows) else PagedLeaf
    alone = source.data["x"].labels or (title,)
    fits = [
        make_fit(
            kind(source, request.likelihood, level=q), (name,) if name else alone, title, False
        )
        for name, q in levels.items()
    ]
    if not fits[1:]:
        return fits[0]
    nodes, likelihood = [fit._problem.node for fit in fits], fits[0]._problem.likelihood
    problem = Problem(Quantiles(nodes, nodes, source), likelihood, len(fits))
    return Fit(problem, tuple(levels), title, (np.nan,) * len(fits))


@estimator(Gives.EQUATIONS)
def quantile(x: Data, q: Data, **options: Unpack[Options]) -> Fit:
    """A quantile of one column: a value v with F(v−) ≤ q ≤ F(v).

    The estimate is NumPy's "averaged_inverted_cdf". The statistic is a step function, and an
    interval's ends are observations. A list for `q` gives a joint fit, named by the levels, so that
    an interquartile range is a contrast. The options are those of `mean`.

    Examples
    --------
    >>> el.quantile(range(1, 101), 0.9).confidence_interval()
    ConfidenceInterval(low=84.0, high=96.0)
    """
    request = Request("quantile", options, x=x)
    levels = parameters.quantile_levels(q)
    title = "quantiles" if "" not in levels else f"quantile({levels['']:g})"
    return pipeline.fit(request, partial(_fit, levels, title))


@estimator(Gives.EQUATIONS)
def median(x: Data, **options: Unpack[Options]) -> Fit:
    """The median of one column: `quantile(x, 0.5)`, with the options of `mean`.

    Examples
    --------
    >>> el.median([1, 2, 4, 9]).estimate
    3.0
    """
    return pipeline.fit(Request("median", options, x=x), partial(_fit, {"": 0.5}, "median"))
