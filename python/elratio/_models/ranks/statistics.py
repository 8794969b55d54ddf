"""Statistics of pairs and ranks, by the jackknife."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from ... import _core
from ..._data import parameters
from ..._data.missing import TABLE
from ..._design import units
from ..._design.compatibility import Gives
from ..._design.design import Design
from ..._design.options import Options, estimator
from ..._design.request import As, Request
from ..._design.rows import Rows
from ..._design.units import Events
from ..._inference.fit import Fit
from ..._support import Data, Floats, Indices, Mask, unit_scales
from .. import pipeline
from . import pseudo_values
from .pseudo_values import Deleted


def _deleted(
    statistic: str, source: Rows, x: Floats, y: Floats, cause: str
) -> tuple[float, Floats]:
    """The statistic, and its value without each unit. `cause` is what would leave it undefined."""
    counts, weights = source.design.counts, source.design.sampling_weights
    each = np.ones(source.count) if weights is None else weights * unit_scales(weights.max())
    columns = [x, y, each, each if counts is None else each * counts.astype(float)]
    whole, without = _core.deleted(statistic, columns, source.design.unit_labels)
    if not np.isfinite(whole):
        raise ValueError(f"there is no {statistic}, because {cause}")
    if not (defined := np.isfinite(without)).all():
        unit = units.name(source, int(defined.argmin()))
        raise ValueError(f"the jackknife needs the {statistic} without {unit}, but then {cause}")
    return whole, without


def _counts_of(source: Rows, chosen: Indices) -> Rows:
    """Some of the rows, with no more than their pseudo-values need."""
    counts = source.design.counts
    design = Design(count=len(chosen), counts=None if counts is None else counts[chosen])
    return Rows({}, design)._replace(origin=source.given(chosen))


def _class(source: Rows, rows: Mask, name: str) -> Events:
    return Events(source.design, rows, name, worth=1)


def _auc(source: Rows, request: Request) -> Fit:
    labels, scores = source.data["labels"].column(0), source.data["scores"]
    remedy = "; pass labels == the positive class"
    source.refuse((labels != 0) & (labels != 1), labels, "labels must be zeros and ones", remedy)
    found = [
        _deleted("auc", source, scores.column(j), labels, "labels has only one class")
        for j in range(scores.width)
    ]
    estimate, without = (np.array(each) for each in zip(*found, strict=True))
    classes = {"a positive": labels == 1, "a negative": labels == 0}
    if source.design.has_independent_rows:
        samples = [
            Deleted(
                _counts_of(source, np.flatnonzero(rows)),
                without.T[rows],
                _class(source, rows, name),
            )
            for name, rows in classes.items()
        ]
    else:
        # Any other design ties the classes together.
        name = min(classes, key=lambda name: classes[name].sum())
        samples = [Deleted(source, without.T, _class(source, classes[name], name))]
    names = scores.labels or parameters.numbered("auc", scores.width)
    return pseudo_values.fit(estimate, samples, request.likelihood, names, "auc", (0, 1))


@estimator(Gives.INFLUENCE)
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
    return pipeline.fit(Request("auc", options, labels=labels, scores=As(TABLE, scores)), _auc)


def _scalar(source: Rows, request: Request) -> Fit:
    statistic = request.name
    if source.design.observations < 3:
        raise ValueError(f"the jackknife of {statistic} needs at least three {source.design.unit}s")
    x = y = source.data["x"].column(0)
    if statistic == "gini":
        source.refuse(x < 0, x, "x must not be negative")
        x, cause, limits = x * unit_scales(x.max()), "x is all zeros", (0, 1)
    else:
        y, cause, limits = source.data["y"].column(0), "x or y is constant", (-1, 1)
    whole, without = _deleted(statistic, source, x, y, cause)
    samples, likelihood = [Deleted(source, without[:, None])], request.likelihood
    return pseudo_values.fit(
        np.array([whole]), samples, likelihood, (statistic,), statistic, limits, limits[0] < 0
    )


@estimator(Gives.INFLUENCE)
def gini(x: Data, **options: Unpack[Options]) -> Fit:
    """Gini's index: the mean of |xᵢ − xⱼ| over i ≠ j, over twice the mean, for x ≥ 0.

    The options are those of `mean`.

    Examples
    --------
    >>> round(el.gini([1, 2, 4, 9]).estimate, 3)
    0.542
    """
    return pipeline.fit(Request("gini", options, x=x), _scalar)


@estimator(Gives.INFLUENCE)
def kendall_tau(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """Kendall's tau-b of paired columns. The options are those of `mean`.

    Examples
    --------
    >>> round(el.kendall_tau([1, 2, 4, 9, 10], [2, 1, 5, 8, 7]).estimate, 3)
    0.6
    """
    return pipeline.fit(Request("kendall_tau", options, x=x, y=y), _scalar)


@estimator(Gives.INFLUENCE)
def spearman_rho(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """Spearman's rank correlation of paired columns. The options are those of `mean`.

    Examples
    --------
    >>> round(el.spearman_rho([1, 2, 4, 9, 10], [2, 1, 5, 8, 7]).estimate, 3)
    0.8
    """
    return pipeline.fit(Request("spearman_rho", options, x=x, y=y), _scalar)
