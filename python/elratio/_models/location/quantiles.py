"""Quantiles."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import numpy as np

from ... import _core
from ..._engine.nodes import DesignedLeaf, Leaf, Snap
from ..._inference.fit import Fit
from ..._inputs import arrays, likelihoods, rows, scalars, ties
from ..._inputs.options import Options, complete, takes_options
from ..._inputs.rows import Rows
from ..._support import Data
from ..fitting import make_fit
from ..grouping import each_group


class QuantileLeaf(DesignedLeaf):
    source: Rows
    level: float

    def snaps(self) -> dict[int, Snap]:
        columns = self.source.data["x"]
        (epsilon,) = columns.epsilons()
        return {0: partial(ties.on_knots, columns.column(0), epsilon)} if epsilon else {}

    def exact(self) -> tuple[Leaf, str] | None:
        is_binomial = not self.source.has_design
        return (
            (self.replace(likelihood=likelihoods.EXACT), "the exact binomial test")
            if is_binomial
            else None
        )

    def build(self) -> _core.Profile:
        knots, ranks = np.unique(self.source.data["x"].column(0), return_inverse=True)
        return self.source.design(self.scales).quantile(
            knots, ranks.astype(float), self.level, self.likelihood.choice
        )


def _quantile(x: Data, level: float, title: str, options: Options) -> Fit:
    source = rows.read({"x": arrays.column(x, "x")}, options)
    likelihood, names = (
        likelihoods.parse(options["likelihood"]),
        source.data["x"].labels or (title,),
    )
    return each_group(
        source,
        lambda group: make_fit(QuantileLeaf(group, likelihood, level=level), names, title, False),
    )


@takes_options
def quantile(x: Data, q: float, **options: Unpack[Options]) -> Fit:
    """A quantile of one column: a value v with F(v−) ≤ q ≤ F(v).

    The estimate is NumPy's "averaged_inverted_cdf". The statistic is a step function, and an
    interval's ends are observations. The options are those of `mean`.

    Examples
    --------
    >>> el.quantile(range(1, 101), 0.9).confidence_interval()
    ConfidenceInterval(low=84.0, high=96.0)
    """
    options = complete(options, "quantile")
    level = scalars.probability(q, "q")
    return _quantile(x, level, f"quantile({level:g})", options)


@takes_options
def median(x: Data, **options: Unpack[Options]) -> Fit:
    """The median of one column: `quantile(x, 0.5)`, with the options of `mean`.

    Examples
    --------
    >>> el.median([1, 2, 4, 9]).estimate
    3.0
    """
    return _quantile(x, 0.5, "median", complete(options, "median"))
