"""The constructors of `elratio.batch`."""

from __future__ import annotations

import numpy as np

from ..._inference.batch import BatchFit, BatchResult, Problems
from ..._inference.calibrations import CalibrationLike
from ..._inputs import arrays, likelihoods, scalars, stacks, supports
from ..._inputs.likelihoods import LikelihoodLike
from ..._support import Data


def mean(
    x: Data,
    *,
    axis: int = 0,
    by: Data = None,
    support: Data = None,
    counts: Data = None,
    likelihood: LikelihoodLike = "empirical",
    nan_policy: str = "raise",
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
    chosen = likelihoods.parse(likelihood)
    if by is not None and scalars.whole_number(axis, "axis", -1, 0) != 0:
        raise ValueError("pass axis or by, not both")
    stack = (
        stacks.along(x, axis, counts, nan_policy)
        if by is None
        else stacks.grouped(x, by, counts, nan_policy)
    )
    limits = None if support is None else supports.read(support, chosen)
    if limits is not None:
        values = stack.data.ravel()
        outside = values[(values < limits[0]) | (values > limits[1])]
        if outside.size:
            raise ValueError(f"{supports.rule(limits)}, but has {outside[0]:g}")
    return BatchFit(_problems=Problems(stack, chosen, limits))


def solve(
    z: Data,
    *,
    counts: Data = None,
    likelihood: LikelihoodLike = "empirical",
    calibration: CalibrationLike = None,
    nan_policy: str = "raise",
) -> BatchResult:
    """Test that the rows have mean zero, over the leading axes of an array of shape (..., n, d).

    `counts` broadcasts to (..., n). The other options are those of `mean` and `Fit.test`.

    Examples
    --------
    >>> z = np.random.default_rng(1).normal(size=(4, 3, 50, 2))
    >>> el.batch.solve(z).pvalue.shape
    (4, 3)
    """
    data = arrays.floats(z, "z")
    if data.ndim < 2:
        raise ValueError(f"z must have at least two dimensions, (..., n, d), but has {data.ndim}")
    stack = stacks.stacked(
        data, None if counts is None else arrays.floats(counts, "counts"), "z", nan_policy
    )
    problems = Problems(stack, likelihoods.parse(likelihood))
    return problems.test(
        np.broadcast_to(0.0, (len(stack.sizes), data.shape[-1])), calibration, "two-sided"
    )
