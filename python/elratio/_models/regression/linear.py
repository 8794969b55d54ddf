"""Least squares, generalised linear models, instrumental variables, and the ratio of means."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import numpy as np

from ... import _core
from ..._data.missing import TABLE
from ..._design import absorbing
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator
from ..._design.request import As, Request, present
from ..._design.rows import Rows, Source, column_scales
from ..._engine.models import ModelLeaf
from ..._inference.fit import Fit
from ..._support import Data, Floats
from .. import pipeline
from ..fitting import make_fit
from . import absorbed, families
from .equations import Basis, Regression, independent_basis, strength
from .leaves import RegressionLeaf
from .predictions import Regressors, look

LINEAR = ("gaussian", "identity")


def regression_request(
    request: Request, formula: Data, data: Data, response: str, **given: Data
) -> Request:
    """The request with the `given` response and matrices, or with a formula that makes them."""
    if isinstance(given[response], str) and formula is None:
        formula, given = given[response], given | {response: None}
        given["X"], data = (None, given["X"]) if data is None else (given["X"], data)
    if isinstance(formula, str) and data is not None and all(x is None for x in given.values()):
        return request.with_formula(formula, data, tuple(given))
    if any(value is None for value in given.values()) or not (formula is data is None):
        matrices = "matrices X and Z" if "Z" in given else "matrix X"
        raise TypeError(
            f"pass the response {response} and the {matrices}, or a formula and a data frame"
        )
    arguments = {k: each if k == response else As(TABLE, each) for k, each in given.items()}
    return request.with_arguments(**arguments, **request.arguments)


def _regression(
    request: Request, family: str, link: str, estimate: pipeline.Estimate, offset: Data = None
) -> Fit:
    source = given = pipeline.read(request)
    if source.design.absorb and (family, link) != LINEAR:
        source = absorbed.without_perfect_levels(source.for_question(), family)
    fit = pipeline.fit_rows(source, request, estimate)
    regressors = Regressors(given, link, fit, offset)
    return fit._replace(_regressors=regressors, _look=look(given, families.ratio(family, link)))


def _as_shares(source: Source) -> Source:
    """Successes as shares of their trials, which weigh each row's equations."""
    if (trials := source.design.trials) is None:
        return source
    rows, y = source.for_question(), source.data["y"].column(0)
    rows.refuse((trials < 1) | (trials % 1 != 0), trials, "trials must be whole and positive")
    rows.refuse(y % 1 != 0, y, "with trials, y counts successes", "; do not divide it by them")
    rows.refuse((y < 0) | (y > trials), y, "y must be from 0 to the row's trials")
    return rows.with_data(y=rows.data["y"]._replace(arrays=[y / trials.astype(float)]))


def check_rows(source: Source, name: str, can_absorb: bool = True) -> None:
    width, design, unit = source.data[name].width, source.design, source.design.unit
    if design.is_censored and design.count <= width:
        raise ValueError(
            f"too few events: {name} has {width} columns, which needs at least {width + 1} rows "
            f"that are not censored, and there are {design.count}"
        )
    if design.units < width or design.observations <= width:
        use = "use absorb=" if can_absorb else "use ols or glm, which can absorb it"
        remedy = f"; for a factor that is nested in the {unit}s, {use}" * design.is_clustered
        raise ValueError(
            f"too few {unit}s: {name} has {width} columns, which needs at least {width + 1} "
            f"{unit}s, and there are {design.units}{remedy}"
        )


def _fit(source: Source, model: Regression, start: Floats, title: str, request: Request) -> Fit:
    columns = source.data["X"]
    names = columns.labels or tuple(f"x{j}" for j in range(columns.width))
    leaf = RegressionLeaf(source, request.likelihood, model=model, start=start)
    if model.instruments is not None:
        leaf = leaf._replace(strength=strength(source, model.regressors, model.instruments))
    return make_fit(leaf, names, title, True)


def _generalised(family: str, link: str, title: str, source: Source, request: Request) -> Fit:
    source, beta = _as_shares(source), None
    if source.design.absorb and (family, link) != LINEAR:
        source, beta = absorbed.absorbed(source.for_question(), family, link)
    elif source.design.absorb:
        source = absorbing.absorbed(source.for_question())
    check_rows(source, "X")
    extents = source.extents("X", "y", "offset")
    design, response, offset = np.split(extents, source.data["X"].width + np.arange(2), axis=1)
    predictor = families.constant_predictor(family, link, *response[:, 0])
    basis, ones = independent_basis(source, "X", design)
    if (family, link) == LINEAR:
        scale = column_scales(np.hstack([response, offset])).min()
        return _fit(source, Regression(basis, None, scale), ones * 0, title, request)
    model = Regression(basis, None, 1.0, family, link)
    # If the mean offset leaves some row's mean out of range, the least or the greatest may not.
    starts = [ones * (predictor - shift) for shift in (offset[::-1, 0] if offset.size else [0.0])]
    for start in starts if beta is None else [np.linalg.solve(basis.matrix, beta)]:
        try:
            return _fit(source, model, start, title, request)
        except _core.FitError as error:
            if error.cause == "infeasible":
                raise
            if error.cause != "undefined":
                break
    raise ValueError(families.failure(source, family, link))


@estimator(Gives.EQUATIONS)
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
        replaced by its residual on them, and there is then no intercept. With a formula,
        "state[year]" gives each state a level and a slope in year, and "state^year" is a crossing.

    Examples
    --------
    >>> data = {"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [2, 1, 4, 5, 4, 8, 6, 9]}
    >>> fit = el.ols("y ~ x", data)
    >>> fit.names, fit.estimate.round(2)
    (('Intercept', 'x'), array([0.32, 1.01]))
    """
    request = Request("ols", {**options, "absorb": absorb})
    request = regression_request(request, formula, data, "y", y=y, X=X)
    return _regression(request, *LINEAR, partial(_generalised, *LINEAR, "ols"))


@estimator(Gives.EQUATIONS)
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
    absorb: Data = None,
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
    absorb
        As for `ols`. Rows that the effects fit perfectly, such as a firm's with no events, are
        dropped, and the summary counts them.

    Examples
    --------
    >>> data = {"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [0, 0, 1, 0, 1, 0, 1, 1]}
    >>> el.glm("y ~ x", data, family="binomial").estimate.round(2)
    array([-2.67,  0.59])
    """
    request = Request(
        "glm", {**options, "trials": trials, "absorb": absorb}, **present(offset=offset)
    )
    family, link = families.parse(family, link)
    if trials is not None and family != "binomial":
        raise ValueError("trials is for family='binomial'; for an exposure, use offset")
    request = regression_request(request, formula, data, "y", y=y, X=X)
    title = f"glm ({family}, {link} link)"
    return _regression(request, family, link, partial(_generalised, family, link, title), offset)


@estimator(Gives.EQUATIONS)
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
    request = Request("iv", {**options, "absorb": absorb})
    request = regression_request(request, formula, data, "y", y=y, X=X, Z=Z)
    return _regression(request, *LINEAR, _instrumented)


def _instrumented(source: Source, request: Request) -> Fit:
    source = absorbing.absorbed(source.for_question()) if source.design.absorb else source
    p, q = source.data["X"].width, source.data["Z"].width
    if q < p:
        raise ValueError(
            f"too few instruments: Z has {q} columns and X has {p}; Z must include the "
            "exogenous columns of X"
        )
    check_rows(source, "Z")
    regressors, instruments = (
        independent_basis(source, name, source.extents(name))[0] for name in "XZ"
    )
    model = Regression(regressors, instruments, column_scales(source.extents("y"))[0])
    try:
        return _fit(source, model, np.zeros(p), "iv", request)
    except _core.FitError as error:
        if error.cause == "infeasible":
            raise
    raise ValueError(
        "the instruments Z do not identify the coefficients: they are unrelated to some "
        "combination of X"
    )


@estimator(Gives.EQUATIONS)
def ratio_of_means(y: Data, x: Data, **options: Unpack[Options]) -> Fit:
    """E y / E x, from paired rows, with the options of `mean`.

    If E x could be zero, the interval is unbounded, and `confidence_set` gives both its pieces.

    Examples
    --------
    >>> el.ratio_of_means([2, 1, 5, 12], [1, 2, 4, 9]).estimate
    1.25
    """
    return pipeline.fit(Request("ratio_of_means", options, y=y, x=x), _ratio)


def _ratio(source: Rows, request: Request) -> Fit:
    scales = column_scales(source.extents("y", "x"))
    x, ones = Basis("x", scales[1:]), Basis(None, np.ones(1))
    leaf = ModelLeaf(
        source,
        request.likelihood,
        model=Regression(x, ones, scales[0]),
        start=np.zeros(1),
    )
    if source.extents("x")[:2].prod() < 0:
        leaf = leaf._replace(strength=strength(source, x, ones))
    try:
        return make_fit(leaf, ("ratio",), "ratio of means", False)
    except _core.FitError as error:
        if error.cause == "infeasible":
            raise
    raise ValueError("the mean of x, the denominator, is zero, so the ratio has no estimate")
