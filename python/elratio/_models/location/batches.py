"""The constructors of `elratio.batch`."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data import arrays, scalars, stacks
from ..._data.missing import LABELS
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import estimator
from ..._design.request import Request
from ..._inference.batch import BatchFit, BatchResult, Problems
from ..._inference.calibrations import CalibrationLike
from ..._settings.likelihoods import LikelihoodLike
from ..._support import Data
from . import supports


@estimator(Gives.EQUATIONS, "batch.")
def mean(
    x: Data,
    *,
    axis: int = 0,
    by: Data = None,
    support: Data = None,
    counts: Data = None,
    likelihood: LikelihoodLike = "empirical",
    nan_policy: str = "raise",
    **others: Any,
) -> BatchFit:
    """Many independent scalar means: along an axis of an array, or for each group of a column.

    Parameters
    ----------
    x
        An array of any shape or, with `by`, one column.
    axis
        The axis along which each sample runs.
    by
        A label for each row. The groups come in sorted order.
    counts
        One for each row, or for each value of `x`.
    support, likelihood, nan_policy
        As for `elratio.mean`. "omit" drops a missing value from its own sample alone.

    Examples
    --------
    >>> el.batch.mean([[1, 2, 4, 9], [0, 1, 0, 1]], axis=1).confidence_interval().low.round(3)
    array([1.845, 0.107])
    """
    options = {"counts": counts, "likelihood": likelihood, "nan_policy": nan_policy, **others}
    request = Request("batch.mean", options, x=x)
    if by is not None and scalars.whole_number(axis, "axis", -1, 0) != 0:
        raise ValueError("pass axis or by, not both")
    if by is None:
        stack = stacks.along(x, axis, counts, nan_policy)
    else:
        # The labels are an argument here, so that a group stays though it loses all its rows.
        labels = LABELS.read(by, "by")
        rows = reading.read(request.with_arguments(x=x, by=labels._replace(levels=None)))
        stack = stacks.grouped(rows.data["x"], rows.data["by"], rows.design.counts, labels.levels)
    limits = None if support is None else supports.read(support, request)
    if limits is not None:
        values = stack.data.ravel()
        outside = values[(values < limits[0]) | (values > limits[1])]
        if outside.size:
            raise ValueError(f"{supports.rule(limits)}, but has {outside[0]:g}")
    return BatchFit(_problems=Problems(stack, request.likelihood, limits))


@estimator(Gives.EQUATIONS, "batch.")
def solve(
    z: Data,
    *,
    counts: Data = None,
    likelihood: LikelihoodLike = "empirical",
    calibration: CalibrationLike = None,
    nan_policy: str = "raise",
    **others: Any,
) -> BatchResult:
    """Test that the rows have mean zero, over the leading axes of an array of shape (..., n, d).

    `counts` broadcasts to (..., n). The other options are those of `mean` and `Fit.test`.

    Examples
    --------
    >>> z = np.random.default_rng(1).normal(size=(4, 3, 50, 2))
    >>> el.batch.solve(z).pvalue.shape
    (4, 3)
    """
    options = {"likelihood": likelihood, "nan_policy": nan_policy, **others}
    request = Request("batch.solve", options, z=z)
    data = arrays.floats(z, "z")
    if data.ndim < 2:
        raise ValueError(f"z must have at least two dimensions, (..., n, d), but has {data.ndim}")
    stack = stacks.stacked(
        data, None if counts is None else arrays.floats(counts, "counts"), "z", nan_policy
    )
    problems = Problems(stack, request.likelihood)
    return problems.test(
        np.broadcast_to(0.0, (len(stack.sizes), data.shape[-1])), calibration, "two-sided"
    )
