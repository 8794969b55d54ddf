"""Means, and the bare solver."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np

from ... import _core
from ..._inference.fit import Fit
from ..._inference.problem import Problem
from ..._inference.results import TestResult
from ..._inputs import containers, likelihoods, parameters, rows, snapshots
from ..._inputs.arrays import Columns
from ..._inputs.options import Options, are_defaults, complete, takes_options
from ..._inputs.rows import Source
from ..._support import Data, Floats
from ..fitting import make_fit
from .mean_leaves import ColumnLeaf, MeanLeaf, mean_leaf

_FLOAT, _EMPIRICAL_CHOICE = np.dtype(float), likelihoods.EMPIRICAL.choice


def _column_fit(column: Floats) -> Fit:
    """What `_mean` would make of a plain column. For a small sample, the checks and constructors
    that this skips cost several times what the likelihood does."""
    core = _core.Profile.mean([column], None, _EMPIRICAL_CHOICE, None)
    leaf, problem, fit = object.__new__(ColumnLeaf), object.__new__(Problem), object.__new__(Fit)
    vars(leaf).update(column=column, core=core)
    vars(problem).update(node=leaf, likelihood=leaf.likelihood, width=1, core=core, is_brief=True)
    vars(fit).update(_problem=problem, names=("mean",), _title="mean", _nulls=(np.nan,))
    return fit


def _names(columns: Columns) -> tuple[str, ...]:
    return columns.labels or parameters.numbered("mean", columns.width)


def _of_sample(source: Source, options: Options) -> Fit:
    leaf = mean_leaf(source, likelihoods.parse(options["likelihood"]))
    return make_fit(leaf, _names(source.data["x"]), "mean", False)


def _fit(source: Source, argument: str, options: Options, start: Data = None) -> Fit:
    if not source.data.keys().isdisjoint(("by", "censoring", "strata")):
        from ..grouping import each_group

        return each_group(source, lambda group: _of_sample(group, options))
    if argument == "x":
        return _of_sample(source, options)
    names = _names(source.data[argument])
    start = None if start is None else np.array(parameters.point(start, names, "start"))
    leaf = MeanLeaf(source, likelihoods.EMPIRICAL, argument=argument, start=start)
    return make_fit(leaf, names, "mean", False)


def _mean(data: Data, argument: str, options: Options, start: Data = None) -> Fit:
    if argument == "x" and containers.is_lazy(data):
        from ..._inputs.blocks import Blocks

        return _fit(Blocks({argument: data}, options), argument, options)
    # The core's first pass finds any value that is not finite, so clean data is read only once.
    source = rows.read({argument: data}, options, trusting=options["block_length"] is None)
    try:
        return _fit(source, argument, options, start)
    except _core.FitError as error:
        if error.cause != "undefined":
            raise
    return _fit(rows.read({argument: data}, options), argument, options, start)


@takes_options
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

        return supported(x, support, complete(options, "mean"))
    if (
        type(x) is np.ndarray
        and x.dtype is _FLOAT
        and x.ndim == 1
        and len(x) > 1
        and (not options or are_defaults(options))
    ):
        try:
            # A read-only view is what `to_numpy` gives of a frame, which may yet be edited.
            is_own = x.base is None or x.flags.writeable
            return _column_fit(x if is_own else snapshots.of_array(x, x))
        except _core.FitError:
            pass
    return _mean(x, "x", complete(options, "mean"))


@takes_options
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
    options = complete(options, "function_of_means")
    if options["by"] is None:
        return _mean(x, "x", options).transform(g, gradient=gradient)
    from ..grouping import each_group

    return each_group(
        rows.read({"x": x}, options),
        lambda group: _of_sample(group, options).transform(g, gradient=gradient),
    )


def solve(z: Data, *, counts: Data = None, start: Data = None) -> TestResult:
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
    return _mean(z, "z", complete({"counts": counts}, "solve"), start).test(0.0)
