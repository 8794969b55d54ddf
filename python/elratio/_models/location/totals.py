"""Population totals."""

from __future__ import annotations

from copy import copy
from typing import Unpack

import numpy as np

from ... import _core
from ..._engine.nodes import ModelLeaf
from ..._inference.fit import Fit
from ..._inputs import arrays, likelihoods, parameters, rows
from ..._inputs.arrays import Columns
from ..._inputs.options import Options, complete, takes_options
from ..._inputs.rows import Rows
from ..._support import Data, DataWarning, Floats, warn
from .. import grouping
from ..fitting import make_fit
from .mean_leaves import Means


class TotalLeaf(ModelLeaf):
    """The mean over the units of n times their weighted sums. A row is a share of its unit."""

    #: Each row's sampling weight, over that share.
    factors: Floats

    def _population(self, optimum: _core.Optimum, index: int) -> Floats:
        weights, source = self.sample.weights(optimum, index), self.rows("weights")
        own = weights[: source.count]
        own *= self.factors * (own.sum() / (own @ self.factors))
        return weights


def _fit(source: Rows, y: Columns, names: tuple[str, ...], options: Options) -> Fit:
    counts, clusters = source.get("counts"), source.data.get("clusters")
    sizes = (
        np.ones(source.count)
        if clusters is None
        else np.bincount(clusters.places(), counts)[clusters.places()]
    )
    factors = sizes * source.data["sampling_weights"].column(0)

    def scaled(columns: Columns, by: Floats) -> Columns:
        return columns._replace(arrays=[columns.column(j) * by for j in range(columns.width)])

    units = copy(source)
    units.data = {name: each for name, each in source.data.items() if name not in ("y", "by")}
    units.data["x"] = scaled(y, factors * (source.total if clusters is None else source.units))
    units.data["sampling_weights"] = arrays.column(1 / sizes, "sampling_weights")
    if "side" in source.data:
        units.data["side"] = scaled(source.data["side"], factors)
    extents = rows.extents(units, "x")
    scales, likelihood = rows.column_scales(extents), likelihoods.parse(options["likelihood"])
    leaf = TotalLeaf(
        units, likelihood, model=Means(scales), start=extents[2] * scales, factors=factors
    )
    return make_fit(leaf, names, "total", False)


@takes_options
def total(y: Data, **options: Unpack[Options]) -> Fit:
    """The population total of each column, with the options of `mean`.

    `sampling_weights` must be given, as the inverse chances of being sampled themselves.

    Examples
    --------
    >>> fit = el.total([3, 5, 4, 10, 14], sampling_weights=[10, 10, 10, 2, 2], strata=[*"aaabb"])
    >>> round(fit.estimate, 6), round(fit.standard_error, 1)
    (168.0, 19.1)
    """
    options = complete(options, "total")
    if options["sampling_weights"] is None:
        raise ValueError(
            "total needs sampling_weights: one over each row's chance of being sampled"
        )
    given = arrays.columns(y, "y")
    source = rows.read({"y": given}, options)
    if source.complete is not None and len(source.complete) < given.rows:
        warn(
            "the total leaves out the share of the rows that were omitted, and its interval takes "
            "them never to have been sampled; for a subpopulation, give them a sampling weight of "
            "zero instead",
            DataWarning,
        )
    columns = source.data["y"]
    names = columns.labels or parameters.numbered("total", columns.width)
    if "by" not in source.data or not grouping.is_spanned(source):
        if "by" in source.data and not source.is_survey:
            warn(
                "the groups of by are taken to be separate samples, of sizes fixed beforehand; if "
                "they are parts of one sample these intervals are far too short, so pass strata, "
                "with one label for every row if there are none (or, if they are separate, the "
                "groups themselves)",
                DataWarning,
            )
        return grouping.each_group(
            source, lambda group: _fit(group, group.data["y"], names, options)
        )
    # A group's total is that of a column which is zero outside it.
    labels, places = tuple(grouping.split(source)), source.data["by"].places()
    names = grouping.group_names(labels, names)
    own = [
        columns.column(j) * (places == k) for k in range(len(labels)) for j in range(columns.width)
    ]
    return _fit(source, Columns(own, source.count, len(own)), names, options)._with(_groups=labels)
