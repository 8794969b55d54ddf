"""Variances, higher moments, covariances and correlations."""

from __future__ import annotations

from typing import Unpack, cast

import numpy as np

from ..._data import arrays, parameters
from ..._data.missing import TABLE
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator
from ..._design.request import As, Request
from ..._design.rows import Rows
from ..._engine.models import ModelLeaf
from ..._engine.nodes import Node
from ..._inference.fit import Fit
from ..._support import Data, DataWarning, unit_scales, warn
from .. import pipeline
from ..fitting import make_fit
from .moment_equations import KINDS, Moments

#: Below this share of the largest, a direction of the powers has too few digits to search.
_FAINT = 1e-10


class MomentLeaf(ModelLeaf):
    model: Moments

    @property
    def efficiency(self) -> float:  # type: ignore[override]
        return KINDS[self.model.kinds[-1]].efficiency if len(self.model.kinds) == 1 else 1.0

    def select(self, chosen: list[int], width: int) -> Node:
        if (
            len(self.model.kinds) > 1
            or not self.likelihood.is_marginal
            or len(self.model.groups) == 1
        ):
            return super().select(chosen, width)
        return self._replace(
            model=self.model.select(chosen), start=np.zeros(len(chosen) * len(self.model.powers))
        )


def _fit(source: Rows, request: Request) -> Fit:
    title, columns = request.name, source.data["x"]
    names: tuple[str, ...]
    kinds = names = ("mean", "variance", "skewness", "kurtosis") if title == "moments" else (title,)
    if len(kinds) == 1 and "y" not in source.data:
        names = columns.labels or parameters.numbered(title, columns.width)
    arguments = [name for name in ("x", "y") if name in source.data]
    low, high, centres = source.extents(*arguments)
    places = [
        source.data[name].describe(j, name)
        for name in arguments
        for j in range(source.data[name].width)
    ]
    if (low == high).any():
        raise ValueError(
            f"{places[(low == high).argmax()]} is constant, so it has no {title} to estimate"
        )
    if (counts := source.design.counts) is not None:
        shares = counts / source.design.total
        centres = np.hstack([shares @ array for array in source.arrays(*arguments)])
    model = Moments(kinds, list(range(len(low))), centres, unit_scales(high / 2 - low / 2))
    equations = len(model.groups) * len(model.powers)
    if equations > arrays.MAX_COLUMNS:
        raise ValueError(
            f"that takes {equations:,} equations, and the limit is {arrays.MAX_COLUMNS:,}; "
            "pass fewer columns"
        )
    if not ((model.units() > 1e-290) & (model.units() < 1e290)).all():
        raise ValueError(
            f"the {title} of these values is beyond the range of a float; rescale them"
        )
    leaf = MomentLeaf(source, request.likelihood, model=model, start=np.zeros(equations))
    nulls = tuple(KINDS[kind].has_natural_zero for _ in model.groups for kind in kinds)
    fit = make_fit(leaf, names, title, nulls)
    if kinds[-1] in ("skewness", "kurtosis", "correlation"):
        _check_digits(cast(MomentLeaf, fit._problem.node), places)
    return fit


def _check_digits(leaf: MomentLeaf, places: list[str]) -> None:
    """Warns if the powers of the data are so nearly dependent that rounding tells them apart."""
    model, source, width = leaf.model, leaf.source, len(leaf.model.powers)
    root = leaf.fitted.root()
    if not root.size or not np.isfinite(root).all():
        return
    blocks = np.linalg.svd(root.reshape(len(model.groups), width, -1), compute_uv=False)
    for (j, *others), sizes in zip(model.groups, blocks, strict=True):
        if (sizes > _FAINT * sizes[0]).sum() == width:
            continue
        # Ties, or the design, may be the cause, and those do no harm.
        if others or not isinstance(source, Rows):
            is_faint = ((sizes > 1e-15 * sizes[0]) & (sizes < _FAINT * sizes[0])).any()
        else:
            values = np.unique(np.hstack(source.data["x"].select([j]).arrays))
            powers = np.vander((values - model.centres[j]) * model.scales[j], width + 1)
            is_faint = np.linalg.cond(powers / np.linalg.norm(powers, axis=0)) > 1 / _FAINT
        if is_faint:
            cause = "lie almost exactly on a line" if others else "dwarf the spread of the rest"
            subject = "x and y" if others else f"a few values of {places[j]}"
            warn(
                f"{subject} {cause}, so rounding may spoil tests and intervals for the "
                f"{model.kinds[-1]}; check for a code that stands for a missing value",
                DataWarning,
            )
            return


@estimator(Gives.EQUATIONS)
def variance(x: Data, **options: Unpack[Options]) -> Fit:
    """The variance of each column, with divisor n. The options are those of `mean`.

    Examples
    --------
    >>> el.variance([1, 2, 4, 9]).estimate
    9.5
    """
    return pipeline.fit(Request("variance", options, x=As(TABLE, x)), _fit)


@estimator(Gives.EQUATIONS)
def std(x: Data, **options: Unpack[Options]) -> Fit:
    """The standard deviation of each column, with divisor n. The options are those of `mean`.

    Examples
    --------
    >>> round(el.std([1, 2, 4, 9]).estimate, 3)
    3.082
    """
    return pipeline.fit(Request("std", options, x=As(TABLE, x)), _fit)


@estimator(Gives.EQUATIONS)
def skewness(x: Data, **options: Unpack[Options]) -> Fit:
    """The skewness of each column, E(x − μ)³/σ³. The options are those of `mean`.

    Examples
    --------
    >>> round(el.skewness([1, 2, 4, 9]).estimate, 3)
    0.768
    """
    return pipeline.fit(Request("skewness", options, x=As(TABLE, x)), _fit)


@estimator(Gives.EQUATIONS)
def kurtosis(x: Data, **options: Unpack[Options]) -> Fit:
    """The excess kurtosis of each column, E(x − μ)⁴/σ⁴ − 3. The options are those of `mean`.

    Examples
    --------
    >>> round(el.kurtosis([1, 2, 4, 9, 10]).estimate, 3)
    -1.703
    """
    return pipeline.fit(Request("kurtosis", options, x=As(TABLE, x)), _fit)


@estimator(Gives.EQUATIONS)
def covariance(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """The covariance of paired columns, with divisor n. The options are those of `mean`.

    Examples
    --------
    >>> el.covariance([1, 2, 4, 9], [2, 1, 5, 8]).estimate
    8.0
    """
    return pipeline.fit(Request("covariance", options, x=x, y=y), _fit)


@estimator(Gives.EQUATIONS)
def correlation(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """Pearson's correlation of paired columns. The options are those of `mean`.

    Examples
    --------
    >>> round(el.correlation([1, 2, 4, 9], [2, 1, 5, 8]).estimate, 3)
    0.948
    """
    return pipeline.fit(Request("correlation", options, x=x, y=y), _fit)


@estimator(Gives.EQUATIONS)
def moments(x: Data, **options: Unpack[Options]) -> Fit:
    """The mean, variance, skewness and excess kurtosis of one column, jointly.

    The options are those of `mean`.

    Examples
    --------
    >>> fit = el.moments(np.random.default_rng(1).normal(size=200))
    >>> fit[["skewness", "kurtosis"]].test(0).df
    2
    """
    return pipeline.fit(Request("moments", options, x=x), _fit)
