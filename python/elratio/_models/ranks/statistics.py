"""Statistics of pairs and ranks, by the jackknife."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from ... import _core
from ..._inference.fit import Fit
from ..._inputs import arrays, parameters, rows
from ..._inputs.options import Options, complete, takes_options
from ..._inputs.rows import Rows
from ..._support import Data, Floats, Indices, unit_scales
from ..grouping import each_group
from . import pseudo_values
from .pseudo_values import Deleted


def _deleted(
    statistic: str, source: Rows, x: Floats, y: Floats, cause: str
) -> tuple[float, Floats]:
    """The statistic, and its value without each unit. `cause` is what would leave it undefined."""
    counts, clusters = source.get("counts"), source.get("clusters")
    weights = source.get("sampling_weights")
    each = np.ones(source.count) if weights is None else weights * unit_scales(weights.max())
    labels = None if clusters is None else clusters.astype(np.int64)
    columns = [x, y, each, each if counts is None else each * counts.astype(float)]
    whole, without = _core.deleted(statistic, columns, labels)
    if not np.isfinite(whole):
        raise ValueError(f"there is no {statistic}, because {cause}")
    if not (defined := np.isfinite(without)).all():
        unit = pseudo_values.unit_name(source, int(defined.argmin()))
        raise ValueError(f"the jackknife needs the {statistic} without {unit}, but then {cause}")
    return whole, without


def _counts_of(source: Rows, chosen: Indices) -> Rows:
    """Some of the rows, with no more than their pseudo-values need."""
    kept = [name for name in ("labels", "counts") if name in source.data]
    return Rows({name: source.data[name].take(chosen) for name in kept})


def _auc(source: Rows, options: Options) -> Fit:
    labels, scores = source.data["labels"].column(0), source.data["scores"]
    remedy = "; pass labels == the positive class"
    source.refuse((labels != 0) & (labels != 1), labels, "labels must be zeros and ones", remedy)
    found = [
        _deleted("auc", source, scores.column(j), labels, "labels has only one class")
        for j in range(scores.width)
    ]
    estimate, without = (np.array(each) for each in zip(*found, strict=True))
    samples = [Deleted(source, without.T)]
    # Clusters, strata, blocks and side conditions tie the classes together.
    if not (source.block_length or source.binds_groups or "clusters" in source.data):
        classes = (np.flatnonzero(labels == label) for label in (1, 0))
        samples = [Deleted(_counts_of(source, each), without.T[each]) for each in classes]
    names = scores.labels or parameters.numbered("auc", scores.width)
    return pseudo_values.fit(estimate, samples, options["likelihood"], names, "auc", (0, 1))


@takes_options
def auc(labels: Data, scores: Data, **options: Unpack[Options]) -> Fit:
    """The area under the ROC curve: the chance that a positive outscores a negative.

    Ties count half. The options are those of `mean`.

    Parameters
    ----------
    labels
        1 or true for a positive, and 0 for a negative.
    scores
        A column for each classifier. Contrasts between them are paired.

    Examples
    --------
    >>> round(el.auc([0, 0, 0, 1, 1, 1], [1, 2, 4, 3, 4, 9]).estimate, 3)
    0.833
    """
    options = complete(options, "auc")
    source = pseudo_values.read(
        {"labels": labels, "scores": arrays.columns(scores, "scores")}, options
    )
    return each_group(source, lambda group: _auc(group, options))


def _scalar(statistic: str, source: Rows, options: Options) -> Fit:
    if rows.observations(source) < 3:
        raise ValueError(f"the jackknife of {statistic} needs at least three rows, or clusters")
    x = y = source.data["x"].column(0)
    if statistic == "gini":
        source.refuse(x < 0, x, "x must not be negative")
        x, cause, limits = x * unit_scales(x.max()), "x is all zeros", (0, 1)
    else:
        y, cause, limits = source.data["y"].column(0), "x or y is constant", (-1, 1)
    whole, without = _deleted(statistic, source, x, y, cause)
    samples, likelihood = [Deleted(source, without[:, None])], options["likelihood"]
    return pseudo_values.fit(
        np.array([whole]), samples, likelihood, (statistic,), statistic, limits, limits[0] < 0
    )


def _fit(statistic: str, options: Options, **arguments: Data) -> Fit:
    options = complete(options, statistic)
    source = pseudo_values.read(
        {name: arrays.column(each, name) for name, each in arguments.items()}, options
    )
    return each_group(source, lambda group: _scalar(statistic, group, options))


@takes_options
def gini(x: Data, **options: Unpack[Options]) -> Fit:
    """Gini's index: the mean of |xᵢ − xⱼ| over i ≠ j, over twice the mean, for x ≥ 0.

    The options are those of `mean`.

    Examples
    --------
    >>> round(el.gini([1, 2, 4, 9]).estimate, 3)
    0.542
    """
    return _fit("gini", options, x=x)


@takes_options
def kendall_tau(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """Kendall's tau-b of paired columns. The options are those of `mean`.

    Examples
    --------
    >>> round(el.kendall_tau([1, 2, 4, 9, 10], [2, 1, 5, 8, 7]).estimate, 3)
    0.6
    """
    return _fit("kendall_tau", options, x=x, y=y)


@takes_options
def spearman_rho(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """Spearman's rank correlation of paired columns. The options are those of `mean`.

    Examples
    --------
    >>> round(el.spearman_rho([1, 2, 4, 9, 10], [2, 1, 5, 8, 7]).estimate, 3)
    0.8
    """
    return _fit("spearman_rho", options, x=x, y=y)
