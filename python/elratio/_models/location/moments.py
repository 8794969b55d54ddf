"""Variances, higher moments, covariances and correlations."""

from __future__ import annotations

from typing import Unpack, cast

import numpy as np

from ..._engine.nodes import ModelLeaf, Node
from ..._inference.fit import Fit
from ..._inputs import arrays, likelihoods, parameters, rows
from ..._inputs.options import Options, complete, takes_options
from ..._inputs.rows import Rows
from ..._support import Data, DataWarning, unit_scales, warn
from ..fitting import make_fit
from ..grouping import each_group
from .moment_equations import KINDS, Moments

#: Below this share of the largest, a direction of the powers has too few digits to search.
_FAINT = 1e-10


class MomentLeaf(ModelLeaf):
    model: Moments

    def select(self, chosen: list[int], width: int) -> Node:
        if (
            len(self.model.kinds) > 1
            or not self.likelihood.is_marginal
            or len(self.model.groups) == 1
        ):
            return super().select(chosen, width)
        return self.replace(
            model=self.model.select(chosen), start=np.zeros(len(chosen) * len(self.model.powers))
        )


def _fit(source: Rows, kinds: tuple[str, ...], names: tuple[str, ...], options: Options) -> Fit:
    return each_group(source, lambda group: _one(group, kinds, names, options))


def _one(source: Rows, kinds: tuple[str, ...], names: tuple[str, ...], options: Options) -> Fit:
    arguments = [name for name in ("x", "y") if name in source.data]
    title = kinds[0] if len(kinds) == 1 else "moments"
    low, high, centres = rows.extents(source, *arguments)
    places = [
        source.data[name].describe(j, name)
        for name in arguments
        for j in range(source.data[name].width)
    ]
    if (low == high).any():
        raise ValueError(
            f"{places[(low == high).argmax()]} is constant, so it has no {title} to estimate"
        )
    if (counts := source.get("counts")) is not None:
        shares = counts / source.total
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
    leaf = MomentLeaf(
        source, likelihoods.parse(options["likelihood"]), model=model, start=np.zeros(equations)
    )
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


def _of_columns(x: Data, kind: str, options: Options) -> Fit:
    source = rows.read({"x": x}, options)
    columns = source.data["x"]
    return _fit(
        source, (kind,), columns.labels or parameters.numbered(kind, columns.width), options
    )


def _of_pair(x: Data, y: Data, kind: str, options: Options) -> Fit:
    source = rows.read({"x": arrays.column(x, "x"), "y": y}, options)
    return _fit(source, (kind,), (kind,), options)


@takes_options
def variance(x: Data, **options: Unpack[Options]) -> Fit:
    """The variance of each column, with divisor n. The options are those of `mean`.

    Examples
    --------
    >>> el.variance([1, 2, 4, 9]).estimate
    9.5
    """
    return _of_columns(x, "variance", complete(options, "variance"))


@takes_options
def std(x: Data, **options: Unpack[Options]) -> Fit:
    """The standard deviation of each column, with divisor n. The options are those of `mean`.

    Examples
    --------
    >>> round(el.std([1, 2, 4, 9]).estimate, 3)
    3.082
    """
    return _of_columns(x, "std", complete(options, "std"))


@takes_options
def skewness(x: Data, **options: Unpack[Options]) -> Fit:
    """The skewness of each column, E(x − μ)³/σ³. The options are those of `mean`.

    Examples
    --------
    >>> round(el.skewness([1, 2, 4, 9]).estimate, 3)
    0.768
    """
    return _of_columns(x, "skewness", complete(options, "skewness"))


@takes_options
def kurtosis(x: Data, **options: Unpack[Options]) -> Fit:
    """The excess kurtosis of each column, E(x − μ)⁴/σ⁴ − 3. The options are those of `mean`.

    Examples
    --------
    >>> round(el.kurtosis([1, 2, 4, 9, 10]).estimate, 3)
    -1.703
    """
    return _of_columns(x, "kurtosis", complete(options, "kurtosis"))


@takes_options
def covariance(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """The covariance of paired columns, with divisor n. The options are those of `mean`.

    Examples
    --------
    >>> el.covariance([1, 2, 4, 9], [2, 1, 5, 8]).estimate
    8.0
    """
    return _of_pair(x, y, "covariance", complete(options, "covariance"))


@takes_options
def correlation(x: Data, y: Data, **options: Unpack[Options]) -> Fit:
    """Pearson's correlation of paired columns. The options are those of `mean`.

    Examples
    --------
    >>> round(el.correlation([1, 2, 4, 9], [2, 1, 5, 8]).estimate, 3)
    0.948
    """
    return _of_pair(x, y, "correlation", complete(options, "correlation"))


@takes_options
def moments(x: Data, **options: Unpack[Options]) -> Fit:
    """The mean, variance, skewness and excess kurtosis of one column, jointly.

    The options are those of `mean`.

    Examples
    --------
    >>> fit = el.moments(np.random.default_rng(1).normal(size=200))
    >>> fit[["skewness", "kurtosis"]].test(0).df
    2
    """
    options = complete(options, "moments")
    names = ("mean", "variance", "skewness", "kurtosis")
    return _fit(rows.read({"x": arrays.column(x, "x")}, options), names, names, options)
