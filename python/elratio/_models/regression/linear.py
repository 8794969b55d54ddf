"""Least squares, generalised linear models, instrumental variables, and the ratio of means."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Unpack

import numpy as np

from ... import _core
from ..._engine.nodes import ModelLeaf
from ..._inference.fit import Fit
from ..._inference.regressions import Regressors
from ..._inputs import arrays, blocks, containers, likelihoods, rows
from ..._inputs.events import Events
from ..._inputs.options import Options, complete, takes_options
from ..._inputs.rows import Rows, Source
from ..._support import Data, Floats
from ..absorbing import absorbed, factors
from ..fitting import make_fit
from ..grouping import each_group
from . import families
from .equations import Basis, Regression, independent_basis, strength


def read_regression(
    given: dict[str, Data], formula: Data, data: Data, extras: dict[str, Data], options: Options
) -> Source:
    """The rows from the `given` arrays, of which the response is the first, or from a formula."""
    extras, y = {name: each for name, each in extras.items() if each is not None}, next(iter(given))
    if isinstance(given[y], str) and formula is None:
        formula, given = given[y], given | {y: None}
        given["X"], data = (None, given["X"]) if data is None else (given["X"], data)
    if isinstance(formula, str) and data is not None and all(x is None for x in given.values()):
        from ..._inputs import formulas

        formula, instruments = (
            formulas.split_instruments(formula) if "Z" in given else (formula, None)
        )
        return formulas.read(formula, data, extras, options, instruments)
    if any(value is None for value in given.values()) or not (formula is data is None):
        matrices = "matrices X and Z" if "Z" in given else "matrix X"
        raise TypeError(f"pass the response {y} and the {matrices}, or a formula and a data frame")
    others = [name for name in extras if name != "offset"]
    if others and containers.is_lazy(given["X"]):
        raise ValueError(f"{others[0]} is not supported on Dask input")
    read = rows.read if others or "Z" in given else blocks.read
    return read(given | extras, options)


def _each_group(
    source: Source, link: str, fit: Callable[[Source], Fit], offset: Data = None
) -> Fit:
    """The fit, or each group's, after any factors have been absorbed."""
    found = each_group(
        source,
        lambda group: fit(_with_trials(absorbed(group)) if isinstance(group, Rows) else group),
    )
    if "by" in source.data:
        return found
    return found._with(_regressors=Regressors(source, link, found.names, offset))


def _with_trials(source: Rows) -> Rows:
    """Successes as shares of their trials, which then weigh each row's equations."""
    if (trials := source.get("trials")) is not None:
        y = source.data["y"].column(0)
        source.refuse((trials < 1) | (trials % 1 != 0), trials, "trials must be whole and positive")
        source.refuse(
            y % 1 != 0, y, "with trials, y counts successes", "; do not divide it by them"
        )
        source.refuse((y < 0) | (y > trials), y, "y must be from 0 to the row's trials")
        source.data["y"] = source.data["y"]._replace(arrays=[y / trials.astype(float)])
    return source


def _check_rows(source: Source, name: str) -> None:
    width = source.data[name].width
    if isinstance(source, Events) and source.count <= width:
        raise ValueError(
            f"too few events: {name} has {width} columns, which needs at least {width + 1} rows "
            f"that are not censored, and there are {source.count}"
        )
    if source.units < width or rows.observations(source) <= width:
        units = (
            "clusters" if "clusters" in source.data else "blocks" if source.block_length else "rows"
        )
        remedy = "; for a factor that is nested in the clusters, use absorb=" * (
            units == "clusters"
        )
        raise ValueError(
            f"too few {units}: {name} has {width} columns, which needs at least {width + 1} "
            f"{units}, and there are {source.units}{remedy}"
        )


def _fit(source: Source, model: Regression, start: Floats, title: str, options: Options) -> Fit:
    columns = source.data["X"]
    names = columns.labels or tuple(f"x{j}" for j in range(columns.width))
    leaf = ModelLeaf(source, likelihoods.parse(options["likelihood"]), model=model, start=start)
    if model.instruments is not None:
        leaf = leaf.replace(strength=strength(source, model.regressors, model.instruments))
    return make_fit(leaf, names, title, True)


def _generalised(source: Source, family: str, link: str, title: str, options: Options) -> Fit:
    _check_rows(source, "X")
    extents = rows.extents(source, "X", "y", "offset")
    design, response, offset = np.split(extents, source.data["X"].width + np.arange(2), axis=1)
    predictor = families.constant_predictor(family, link, *response[:, 0])
    basis, ones = independent_basis(source, "X", design)
    if (family, link) == ("gaussian", "identity"):
        scale = rows.column_scales(np.hstack([response, offset])).min()
        return _fit(source, Regression(basis, None, scale), ones * 0, title, options)
    model = Regression(basis, None, 1.0, family, link)
    # If the mean offset leaves some row's mean out of range, the least or the greatest may not.
    for shift in offset[::-1, 0] if offset.size else [0.0]:
        try:
            return _fit(source, model, ones * (predictor - shift), title, options)
        except _core.FitError as error:
            if error.cause == "infeasible":
                raise
            if error.cause != "undefined":
                break
    raise ValueError(families.failure(source, family, link))


@takes_options
def ols(
    y: Data = None,
    X: Data = None,
    *,
    formula: str | None = None,
    data: Data = None,
    absorb: Data = None,
    **options: Unpack[Options],
) -> Fit:
    """Least squares: the β with E x(y − xᵀβ) = 0. The errors need not have a common variance.

    Call it as `ols(y, X)` or `ols(formula, data)`. Arrays get no implicit intercept, and formulas
    do. A formula is evaluated as Python code, so never pass one from an untrusted source. The
    options are those of `mean`; with a formula, each may also name a column.

    Parameters
    ----------
    absorb
        One or more factors with fixed effects, as columns or as their names. Every column is
        replaced by its residual on them, and there is then no intercept.


    Examples
    --------
    >>> data = {"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [2, 1, 4, 5, 4, 8, 6, 9]}
    >>> fit = el.ols("y ~ x", data)
    >>> fit.names, fit.estimate.round(2)
    (('Intercept', 'x'), array([0.32, 1.01]))
    """
    options = complete(options, "ols")
    source = read_regression({"y": y, "X": X}, formula, data, factors(absorb), options)
    return _each_group(
        source,
        "identity",
        lambda group: _generalised(group, "gaussian", "identity", "ols", options),
    )


@takes_options
def glm(
    y: Data = None,
    X: Data = None,
    *,
    family: str,
    link: str | None = None,
    offset: Data = None,
    trials: Data = None,
    formula: str | None = None,
    data: Data = None,
    **options: Unpack[Options],
) -> Fit:
    """A generalised linear model: the β with E x(y − μ)μ′/V(μ) = 0. Only the mean need be right.

    Call it with arrays or a formula, as `ols`, and with the options of `mean`.

    Parameters
    ----------
    family
        "gaussian", "binomial", "poisson" or "gamma".
    link
        "identity", "log", "logit", "probit", "cloglog", "inverse" or "sqrt". The default is the
        family's canonical link.
    offset
        A known term of the linear predictor, such as the logarithm of an exposure.
    trials
        For the binomial family, each row's trials, of which `y` counts the successes. The row is
        still the unit, so overdispersion is allowed for.


    Examples
    --------
    >>> data = {"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [0, 0, 1, 0, 1, 0, 1, 1]}
    >>> el.glm("y ~ x", data, family="binomial").estimate.round(2)
    array([-2.67,  0.59])
    """
    options = complete(options, "glm")
    family, link = families.parse(family, link)
    if trials is not None and family != "binomial":
        raise ValueError("trials is for family='binomial'; for an exposure, use offset")
    source = read_regression(
        {"y": y, "X": X}, formula, data, {"offset": offset, "trials": trials}, options
    )
    fit = partial(
        _generalised,
        family=family,
        link=link,
        title=f"glm ({family}, {link} link)",
        options=options,
    )
    return _each_group(source, link, fit, offset)


@takes_options
def iv(
    y: Data = None,
    X: Data = None,
    Z: Data = None,
    *,
    formula: str | None = None,
    data: Data = None,
    absorb: Data = None,
    **options: Unpack[Options],
) -> Fit:
    """Instrumental variables: the β with E z(y − xᵀβ) = 0.

    Call it as `iv("y ~ w + [x ~ z1 + z2]", data)`, where x is endogenous, or with arrays: `Z` then
    holds every instrument, the exogenous columns of `X` included. With more instruments than
    regressors, `overidentification` tests them. If they may be weak, use `confidence_set`. The
    options are those of `ols`.

    Examples
    --------
    >>> z1, z2, u = np.random.default_rng(1).normal(size=(3, 500))
    >>> x = z1 + z2 + u
    >>> fit = el.iv(2 * x + u, x, np.c_[z1, z2])
    >>> round(fit.estimate, 1), fit.overidentification.df
    (2.1, 1)
    """
    options = complete(options, "iv")
    source = read_regression({"y": y, "X": X, "Z": Z}, formula, data, factors(absorb), options)
    return _each_group(source, "identity", partial(_instrumented, options=options))


def _instrumented(source: Source, options: Options) -> Fit:
    p, q = source.data["X"].width, source.data["Z"].width
    if q < p:
        raise ValueError(
            f"too few instruments: Z has {q} columns and X has {p}; Z must include the "
            "exogenous columns of X"
        )
    _check_rows(source, "Z")
    regressors, instruments = (
        independent_basis(source, name, rows.extents(source, name))[0] for name in "XZ"
    )
    model = Regression(regressors, instruments, rows.column_scales(rows.extents(source, "y"))[0])
    try:
        return _fit(source, model, np.zeros(p), "iv", options)
    except _core.FitError as error:
        if error.cause == "infeasible":
            raise
    raise ValueError(
        "the instruments Z do not identify the coefficients: they are unrelated to some "
        "combination of X"
    )


@takes_options
def ratio_of_means(y: Data, x: Data, **options: Unpack[Options]) -> Fit:
    """E y / E x, from paired rows, with the options of `mean`.

    If E x could be zero, the interval is unbounded, and `confidence_set` gives both its pieces.

    Examples
    --------
    >>> el.ratio_of_means([2, 1, 5, 12], [1, 2, 4, 9]).estimate
    1.25
    """
    options = complete(options, "ratio_of_means")
    source = rows.read({"y": y, "x": arrays.column(x, "x")}, options)
    return each_group(source, partial(_ratio, options=options))


def _ratio(source: Rows, options: Options) -> Fit:
    scales = rows.column_scales(rows.extents(source, "y", "x"))
    x, ones = Basis("x", scales[1:]), Basis(None, np.ones(1))
    leaf = ModelLeaf(
        source,
        likelihoods.parse(options["likelihood"]),
        model=Regression(x, ones, scales[0]),
        start=np.zeros(1),
    )
    if rows.extents(source, "x")[:2].prod() < 0:
        leaf = leaf.replace(strength=strength(source, x, ones))
    try:
        return make_fit(leaf, ("ratio",), "ratio of means", False)
    except _core.FitError as error:
        if error.cause == "infeasible":
            raise
    raise ValueError("the mean of x, the denominator, is zero, so the ratio has no estimate")
