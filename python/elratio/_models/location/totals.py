"""Population totals."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from ... import _core
from ..._data import parameters
from ..._data.arrays import Columns
from ..._data.missing import TABLE
from ..._design import groups, reading, units
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator
from ..._design.request import As, Request
from ..._design.rows import Rows, column_scales
from ..._inference.fit import Fit
from ..._support import Data, DataWarning, Floats, warn
from .. import pipeline
from ..fitting import make_fit
from .mean_leaves import DesignedMeanLeaf, Means


class TotalLeaf(DesignedMeanLeaf):
    """The mean over the units of n times their weighted sums. A row is a share of its unit."""

    #: Each row's sampling weight, over that share.
    factors: Floats
    share = None

    def _population(self, optimum: _core.Optimum, index: int) -> Floats:
        weights = self.sample.weights(optimum, index)
        on_rows = weights[: self.design.count]
        on_rows *= self.factors * (on_rows.sum() / (on_rows @ self.factors))
        return weights


def _names(y: Columns) -> tuple[str, ...]:
    return y.labels or parameters.numbered("total", y.width)


def _fit(source: Rows, request: Request) -> Fit:
    rows, factors = units.as_totals(source, source.data["y"])
    extents = rows.extents("x")
    scales = column_scales(extents)
    leaf = TotalLeaf(
        rows, request.likelihood, model=Means(scales), start=extents[2] * scales, factors=factors
    )
    return make_fit(leaf, _names(source.data["y"]), "total", False)


def _of_domains(source: Rows, request: Request) -> Fit:
    """A group's total is that of a column which is zero outside it."""
    y, members = source.data["y"], groups.members(source.design)
    names = pipeline.group_names([*members], _names(y))
    inside = (np.bincount(rows, minlength=source.count) for rows in members.values())
    columns = [y.column(j) * (each > 0) for each in inside for j in range(y.width)]
    whole = source.with_data(y=Columns(columns, source.count, len(names), names))
    return _fit(whole, request)._replace(_groups=tuple(members))


@estimator(Gives.EQUATIONS)
def total(y: Data, **options: Unpack[Options]) -> Fit:
    """The population total of each column, with the options of `mean`.

    `sampling_weights` must be given, as the inverse chances of being sampled themselves.

    Examples
    --------
    >>> fit = el.total([3, 5, 4, 10, 14], sampling_weights=[10, 10, 10, 2, 2], strata=[*"aaabb"])
    >>> round(fit.estimate, 6), round(fit.standard_error, 1)
    (168.0, 19.1)
    """
    request = Request("total", options, y=As(TABLE, y))
    source = reading.read(request)
    if source.design.sampling_weights is None:
        raise ValueError(
            "total needs sampling_weights: one over each row's chance of being sampled"
        )
    if source.omitted:
        warn(
            "the total leaves out the share of the rows that were omitted, and its interval takes "
            "them never to have been sampled; for a subpopulation, give them a sampling weight of "
            "zero instead",
            DataWarning,
        )
    if groups.are_one_sample(source.design):
        return _of_domains(source, request)
    if source.design.is_grouped and not source.design.is_survey:
        warn(
            "the groups of by are taken to be separate samples, of sizes fixed beforehand; if "
            "they are parts of one sample these intervals are far too short, so pass strata, "
            "with one label for every row if there are none (or, if they are separate, the "
            "groups themselves)",
            DataWarning,
        )
    return pipeline.fit_rows(source, request, _fit)
