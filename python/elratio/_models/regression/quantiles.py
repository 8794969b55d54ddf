"""Quantile regression.

The estimate is exact. Its equations are steps, so tests use smooth ones (Whang 2006): each row's
score at the estimate, less the change in a logistic function of its residual. Those are the
equations of a logit, so the searches and the designs need nothing new.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple, Unpack

import numpy as np

from ... import _core
from ..._data import arrays, parameters
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator
from ..._design.request import Request
from ..._design.rows import Rows
from ..._engine.models import ModelLeaf
from ..._engine.nodes import PRODUCT, Leaf, Node
from ..._engine.rescaled import Shared
from ..._inference.fit import Fit
from ..._inference.plotting import Along
from ..._inference.problem import Problem
from ..._support import Data, DataWarning, Floats, Mask, special, warn
from .. import pipeline
from ..fitting import make_fit
from .equations import Basis, Regression, independent_basis
from .linear import check_rows, regression_request
from .predictions import Regressors, look

#: Ties are broken by this share of a response's size, and a residual below the second is zero.
JITTER, ROUNDING = 1e-10, 1e-12
#: The rows for each parameter that should lie beyond the quantile.
ENOUGH = 10
#: The bandwidth, as a share of the reach of the residuals that show the density.
NARROWING = 0.2


class Smoothed(NamedTuple):
    """A logit whose parameter is the distance from the estimate, in bandwidths."""

    logit: Regression
    estimate: Floats
    bandwidth: float

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample:
        return self.logit.sample(rows, design)

    def report(self, fitted: _core.Profile) -> _core.Profile:
        return fitted.affine(self.logit.regressors.matrix * self.bandwidth, self.estimate)

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        steps, multiplier = self.logit.describe(theta, multiplier)
        return self.estimate + steps * self.bandwidth, multiplier


class QuantileRegressionLeaf(ModelLeaf):
    efficiency = PRODUCT
    is_smoothed = has_own_shape = True

    @property
    def levels(self) -> float:
        return self.source.data["X"].width


def _exact(source: Rows, basis: Basis, x: Floats, q: float) -> tuple[Floats, Floats]:
    """The coefficients of the basis, whose columns are `x`, and the residuals."""
    y, masses = source.data["y"].column(0).astype(float), source.design.masses()
    gaps = np.abs(y - np.median(y))
    sizes = gaps + (np.median(gaps[gaps > 0]) if gaps.any() else 1) + 1e-3 * np.abs(y)
    jittered = y + JITTER * sizes * np.random.default_rng(0).random(len(y))
    try:
        vertex = _core.best_vertex(basis.table(source), jittered, masses, q)
    except _core.FitError as error:
        raise ValueError(
            "no estimate was found; X may be collinear among the rows that have weight"
        ) from error
    theta = np.linalg.solve(x[vertex], y[vertex])
    residuals = y - np.einsum("ij,j", x, theta)
    sizes = np.einsum("ij,j", np.abs(x), np.abs(theta))
    residuals[np.abs(residuals) <= ROUNDING * sizes] = residuals[vertex] = 0
    return theta, residuals


def _scores(x: Floats, residuals: Floats, masses: Floats, q: float) -> Floats:
    """The loss's slopes. The rows on the fit take the least that make the equations hold."""
    is_on = residuals == 0
    found = np.where(is_on, 0, q - (residuals < 0))
    own = x[is_on]
    gradient = np.einsum("ij,i", x, found * masses)
    found[is_on] = -own @ np.linalg.solve(own.T * masses[is_on] @ own, gradient)
    return found


def _bandwidth(residuals: Floats, masses: Floats, size: float, q: float) -> float:
    """From the residuals that lie within Hall and Sheather's (1988) share of the quantile."""
    z, is_off = special().ndtri(q), (residuals != 0) & (masses > 0)
    if not is_off.any():
        raise ValueError("the model fits every row exactly, so there is no spread to infer from")
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    share = (5.76 * density**2 / (2 * z * z + 1) / size) ** (1 / 3)
    sizes, share = np.abs(residuals[is_off]), min(2 * share, 1)
    if not np.ptp(masses):
        return float(NARROWING * np.quantile(sizes, share, method="inverted_cdf"))
    below = np.cumsum(masses[is_off][order := np.argsort(sizes)])
    return float(NARROWING * sizes[order[np.searchsorted(below, share * below[-1])]])


def _check_information(source: Rows, is_on: Mask, q: float) -> None:
    design, width = source.design, source.data["X"].width
    size = design.effective_rows
    if (beyond := size * min(q, 1 - q)) < ENOUGH * width:
        warn(
            f"only about {beyond:.0f} rows lie beyond the {q:g} quantile, for {width} "
            "parameters, so intervals may be too short; use fewer terms, or a less extreme q",
            DataWarning,
        )
    counts = ~design.weightless * (1 if design.counts is None else design.counts)
    on, rows = counts.sum(where=is_on), counts.sum()
    # More ties than the count below the quantile has deviations cannot be smoothed over.
    if on > 2 * width + np.sqrt(rows * q * (1 - q)):
        warn(
            f"the fit of the {q:g} quantile passes through {on / rows:.0%} of the rows, as y has "
            "many ties, so its intervals and tests are rough; for the share beyond a value use "
            "glm, or for groups use quantile with by",
            DataWarning,
        )


def _one(source: Rows, basis: Basis, x: Floats, q: float, request: Request) -> Leaf:
    design = source.design
    theta, residuals = _exact(source, basis, x, q)
    _check_information(source, residuals == 0, q)
    bandwidth = _bandwidth(residuals, design.masses(), design.effective_rows, q)
    offset = -residuals / bandwidth
    response = _scores(x, residuals, design.masses(), q) + special().expit(offset)
    rows = source.with_data(y=arrays.column(response, "y"), offset=arrays.column(offset, "offset"))
    logit = Regression(basis, None, 1.0, "binomial", "logit")
    model = Smoothed(logit, basis.matrix @ theta, bandwidth)
    leaf = QuantileRegressionLeaf(rows, request.likelihood, model=model, start=theta * 0)
    return make_fit(leaf, ("",) * len(theta), "", True)._problem.node.leaves[0]


def _fit(levels: dict[str, float], source: Rows, request: Request) -> Fit:
    check_rows(source, "X", can_absorb=False)
    columns, basis = source.data["X"], independent_basis(source, "X", source.extents("X"))[0]
    names = columns.labels or tuple(f"x{j}" for j in range(columns.width))
    x = basis.values(source, 1)
    leaves = [_one(source, basis, x, q, request) for q in levels.values()]
    node: Node = leaves[0]
    if leaves[1:]:
        apart = [
            k._replace(source=k.source.of_rows().with_design(block_length=None)) for k in leaves
        ]
        pipeline.mark_as_parts([*leaves, *apart], source)
        node = Shared(leaves, apart, source)
    if "" not in levels:
        names = tuple(f"{level}: {name}" for level in levels for name in names)
    title = "quantile_regression" + (f" at {levels['']:g}" if "" in levels else "")
    return Fit(Problem(node, leaves[0].likelihood, len(names)), names, title, (0.0,) * len(names))


@estimator(Gives.EQUATIONS)
def quantile_regression(
    y: Data = None,
    X: Data = None,
    *,
    q: Data = 0.5,
    formula: str | None = None,
    data: Data = None,
    **options: Unpack[Options],
) -> Fit:
    """A linear model of a quantile of y, which minimises the check loss exactly.

    Call it as `ols`. Its intervals assume no equal spreads. Where the minimum is not unique, the
    estimate is any one of them. The options are those of `mean`, without `side` and `censoring`.

    Parameters
    ----------
    q
        The quantile's level. A list gives a joint fit, whose parameters are named as "0.9: x".

    Examples
    --------
    >>> fit = el.quantile_regression("food ~ income", el.datasets.load("engel"), q=[0.1, 0.9])
    >>> round(fit["0.9: income"].estimate, 3)
    0.686
    """
    request, levels = Request("quantile_regression", options), parameters.quantile_levels(q)
    request = regression_request(request, formula, data, "y", y=y, X=X)
    source = pipeline.read(request)
    fit = pipeline.fit_rows(source, request, partial(_fit, levels))
    if "" not in levels:
        outer = [f"{label}: " for label in fit._groups or ()] or [""]
        groups = tuple(label + level for label in outer for level in levels)
        own = pipeline.own_names(groups, fit.names)
        along = Along("q", np.array([*levels.values()]), "", own, fit._groups)
        fit = fit._replace(_groups=groups, _along=along if len(levels) > 1 else None)
    regressors = Regressors(source, "identity", fit)._replace(features=(request.name,))
    return fit._replace(_regressors=regressors, _look=look(source, None))
