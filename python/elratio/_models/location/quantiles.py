"""Quantiles."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import numpy as np

from ... import _core
from ..._data import scalars, ties
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator
from ..._design.request import Request
from ..._design.rows import Rows, Source
from ..._design.units import Events
from ..._engine.models import DesignedLeaf
from ..._engine.nodes import Leaf, Snap
from ..._inference.fit import Fit
from ..._settings import likelihoods
from ..._support import Data, lazy
from .. import pipeline
from ..fitting import make_fit
from .pages import Paged, Pages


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

    def build(self) -> _core.Profile:
        host = Paged(self.pages, self.likelihood)
        return _core.Profile.paged(host, host.centre)


def _fit(level: float, title: str, source: Source, request: Request) -> Fit:
    kind = QuantileLeaf if isinstance(source, Rows) else PagedLeaf
    leaf = kind(source, request.likelihood, level=level)
    return make_fit(leaf, source.data["x"].labels or (title,), title, False)


@estimator(Gives.EQUATIONS)
def quantile(x: Data, q: float, **options: Unpack[Options]) -> Fit:
    """A quantile of one column: a value v with F(v−) ≤ q ≤ F(v).

    The estimate is NumPy's "averaged_inverted_cdf". The statistic is a step function, and an
    interval's ends are observations. The options are those of `mean`.

    Examples
    --------
    >>> el.quantile(range(1, 101), 0.9).confidence_interval()
    ConfidenceInterval(low=84.0, high=96.0)
    """
    request = Request("quantile", options, x=x)
    level = scalars.probability(q, "q")
    return pipeline.fit(request, partial(_fit, level, f"quantile({level:g})"))


@estimator(Gives.EQUATIONS)
def median(x: Data, **options: Unpack[Options]) -> Fit:
    """The median of one column: `quantile(x, 0.5)`, with the options of `mean`.

    Examples
    --------
    >>> el.median([1, 2, 4, 9]).estimate
    3.0
    """
    return pipeline.fit(Request("median", options, x=x), partial(_fit, 0.5, "median"))
