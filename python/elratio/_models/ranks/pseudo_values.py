"""From a statistic's values with each unit left out to its `Fit`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._engine.derived import Bounded, Joined
from ..._inference.fit import Fit
from ..._inference.problem import Problem
from ..._inputs import arrays, likelihoods, rows
from ..._inputs.likelihoods import LikelihoodLike
from ..._inputs.options import Options
from ..._inputs.rows import Rows
from ..._support import Data, Floats
from ..fitting import make_fit
from ..location.mean_leaves import mean_leaf


class Deleted(NamedTuple):
    """One independent sample, and the statistic without each of its units, one to a row."""

    source: Rows
    values: Floats


def check_options(options: Options) -> None:
    if options["censoring"] is not None:
        raise ValueError(
            "a statistic of the jackknife does not take censoring, since it needs every row's "
            "values; use a model of estimating equations, such as mean or ols"
        )


def read(arguments: Mapping[str, Data], options: Options) -> Rows:
    check_options(options)
    return rows.read(arguments, options)


def unit_name(source: Rows, unit: int) -> str:
    """A unit as an error names it."""
    if (clusters := source.get("clusters")) is None:
        return f"row {unit if source.origin is None else source.origin[unit]}"
    row = int(np.argmax(clusters == unit))
    return f"the cluster of row {row if source.origin is None else source.origin[row]}"


def _rows(deleted: Deleted, estimate: Floats) -> Rows:
    """The pseudo-values as the argument x, under the options that they do not already hold."""
    source, changes = deleted.source, deleted.values - estimate
    counts, clusters = source.unit_counts, source.get("clusters")
    n = len(changes) if counts is None else source.total
    data = {
        "x": arrays.columns(estimate + (n - 1) * (np.average(changes, 0, counts) - changes), "x")
    }
    if counts is not None:
        data["counts"] = source.data["counts"]
    firsts = np.arange(source.count)
    if clusters is not None:
        data["clusters"] = arrays.groups(np.arange(n), "clusters")
        firsts = np.unique(clusters, return_index=True)[1]
    data |= {
        k: source.data[k].take(firsts) for k in ("strata", "population_size") if k in source.data
    }
    if (side := source.data.get("side")) is not None:
        masses = source.masses() * n / (1 if counts is None else counts)
        columns = [side.column(j) * masses for j in range(side.width)]
        if clusters is not None:
            columns = [1.0 * np.bincount(clusters.astype(np.int64), column) for column in columns]
        data["side"] = arrays.Columns(columns, len(changes), side.width, side.labels)
    pseudo = Rows(data)
    pseudo.block_length = source.block_length
    if clusters is None:
        pseudo.origin, pseudo.complete = source.origin, source.complete
    return pseudo


def fit(
    estimate: Floats,
    samples: Sequence[Deleted],
    likelihood: LikelihoodLike,
    names: tuple[str, ...],
    title: str,
    limits: tuple[float, float] = (-np.inf, np.inf),
    has_natural_zero: bool = False,
) -> Fit:
    """The parameter is the statistic, plus how far each sample's mean is from it."""
    chosen = likelihoods.parse(likelihood)
    means = [
        make_fit(mean_leaf(_rows(each, estimate), chosen), names, title, False) for each in samples
    ]
    nodes = [mean._problem.node for mean in means]
    inner = nodes[0] if len(nodes) == 1 else Joined(nodes)
    matrix = np.tile(np.eye(len(names)), len(nodes))
    # Each mean is the statistic, but for rounding, unless side conditions or blocks have moved it.
    is_moved = any("side" in each.source.data or each.source.block_length for each in samples)
    offset = estimate - (len(nodes) * estimate if is_moved else matrix @ inner.estimate)
    node = Bounded(inner=inner, matrix=matrix, offset=offset, limits=limits)
    return Fit(
        Problem(node, chosen, len(names)),
        names,
        title,
        (0.0 if has_natural_zero else np.nan,) * len(names),
    )
