"""Means, and the bare solver."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from ... import _core
from ..._data import parameters, snapshots
from ..._data.arrays import Columns
from ..._data.missing import TABLE
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator, is_default
from ..._design.request import As, Request
from ..._design.rows import Source
from ..._engine.means import ColumnLeaf, MeanLeaf, mean_leaf
from ..._inference.fit import Fit
from ..._inference.problem import Problem
from ..._inference.results import TestResult
from ..._settings import likelihoods
from ..._support import Data, Floats
from .. import pipeline
from ..fitting import make_fit

_FLOAT, _EMPIRICAL_CHOICE = np.dtype(float), likelihoods.EMPIRICAL.choice
#: A mean of more rows than this gets no warning of its coverage.
FEW_ROWS = 12


def _column_fit(column: Floats) -> Fit:
    """What `_mean` would make of a plain column. For a small sample, the checks and constructors
    that this skips cost several times what the likelihood does."""
    core = _core.Profile.mean([column], None, _EMPIRICAL_CHOICE, None)
    leaf, problem, fit = object.__new__(ColumnLeaf), object.__new__(Problem), object.__new__(Fit)
    vars(leaf).update(column=column, core=core)
    vars(problem).update(node=leaf, likelihood=leaf.likelihood, width=1, core=core)
    vars(problem).update(is_brief=len(column) > FEW_ROWS)
    vars(fit).update(_problem=problem, names=("mean",), _title="mean", _nulls=(np.nan,))
    return fit


def _names(columns: Columns) -> tuple[str, ...]:
    return columns.labels or parameters.numbered("mean", columns.width)


def _of_sample(source: Source, request: Request) -> Fit:
    return make_fit(mean_leaf(source, request.likelihood), _names(source.data["x"]), "mean", False)


def _mean(request: Request, estimate: pipeline.Estimate) -> Fit:
    # The core's first pass finds any value that is not finite, so clean data is read only once.
    if (rows := reading.unscreened(request)) is not None:
        try:
            return estimate(rows, request)
        except _core.FitError as error:
            if error.cause != "undefined":
                raise
    return pipeline.fit(request, estimate)


@estimator(Gives.EQUATIONS)
def mean(x: Data, *, support: Data = None, **options: Unpack[Options]) -> Fit:
    """The mean of a column, or the means of several.

    The options are those of every constructor.

    Parameters
    ----------
    x
        Shape (n,) or (n, d), with a row for each observation: a list, an array, or a pandas,
        Polars, Arrow or Dask column or table.
    support
        For one column, its possible range `(low, high)`. The distribution may then put mass
        anywhere in that range, seen or not. Either limit may be infinite.


    Examples
    --------
    >>> fit = el.mean([1, 2, 10], counts=[50, 5, 1])
    >>> fit.estimate, fit.n
    (1.25, 56)
    >>> np.round(fit.confidence_interval(), 3)
    array([1.072, 1.774])
    """
    if support is not None:
        from .proportions import supported

        return supported(Request("mean", options, x=As(TABLE, x)), support)
    if (
        type(x) is np.ndarray
        and x.dtype is _FLOAT
        and x.ndim == 1
        and len(x) > 1
        and (not options or all(is_default(*each) for each in options.items()))
    ):
        try:
            # A read-only view is what `to_numpy` gives of a frame, which may yet be edited.
            is_stable = x.base is None or x.flags.writeable
            return _column_fit(x if is_stable else snapshots.of_array(x, x))
        except _core.FitError:
            pass
    return _mean(Request("mean", options, x=As(TABLE, x)), _of_sample)


@estimator(Gives.EQUATIONS)
def function_of_means(
    g: Callable[[Any], Any],
    x: Data,
    *,
    gradient: Callable[[Any], Any] | None = None,
    **options: Unpack[Options],
) -> Fit:
    """The parameter g(E x): the same as `mean(x).transform(g)`, with the options of `mean`.

    Examples
    --------
    >>> x = np.array([1.0, 2, 4, 9])
    >>> fit = el.function_of_means(lambda m: np.sqrt(m[1] - m[0] ** 2) / m[0], np.c_[x, x**2])
    >>> round(fit.estimate, 3)
    0.771
    """
    return _mean(
        Request("function_of_means", options, x=As(TABLE, x)),
        lambda source, request: _of_sample(source, request).transform(g, gradient=gradient),
    )


@estimator(Gives.EQUATIONS)
def solve(z: Data, *, counts: Data = None, start: Data = None, **others: Any) -> TestResult:
    """Test that the rows of `z` have mean zero: the bare solver, to build on.

    Parameters
    ----------
    z
        Shape (n,) or (n, d).
    counts
        How often each row occurs.
    start
        A multiplier to start from. It changes the number of steps, and not the answer.

    Examples
    --------
    >>> result = el.solve([-1, 2])
    >>> result.weights.round(3), round(result.multiplier, 3)
    (array([0.667, 0.333]), 0.25)
    """

    def estimate(source: Source, request: Request) -> Fit:
        names = _names(source.data["z"])
        first = None if start is None else np.array(parameters.point(start, names, "start"))
        leaf = MeanLeaf(source, request.likelihood, argument="z", start=first)
        return make_fit(leaf, names, "mean", False)

    return _mean(Request("solve", {"counts": counts, **others}, z=As(TABLE, z)), estimate).test(0.0)
