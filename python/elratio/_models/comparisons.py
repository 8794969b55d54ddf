"""Comparisons of independent samples."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .. import _core
from .._data import arrays, parameters
from .._display.forest import Look
from .._engine import comparisons
from .._engine.derived import Joined, Ratio
from .._inference.calibrations import CalibrationLike
from .._inference.fit import Fit
from .._inference.problem import Problem
from .._inference.results import TestResult


def _check_unpacked(fits: Sequence[object], caller: str) -> None:
    if len(fits) == 1 and isinstance(fits[0], Iterable) and not isinstance(fits[0], str):
        values = ".values()" if isinstance(fits[0], Mapping) else ""
        raise TypeError(
            f"{caller} takes each fit as an argument of its own; unpack them, as in "
            f"{caller}(*fits{values})"
        )


def check_fits(fits: Sequence[Fit], caller: str) -> None:
    _check_unpacked(fits, caller)
    for fit in fits:
        if hasattr(fit, "to_frame") and (hasattr(fit, "survival") or hasattr(fit, "incidence")):
            raise TypeError(
                f"{caller} takes fits, and not curves. To test that whole curves are equal, use "
                "cox('time ~ C(group)', data, event=...).test_terms(), which is the log-rank "
                "test's likelihood ratio; for one time, pass curves.survival(t) or incidence(t)"
            )
        if not isinstance(fit, Fit):
            raise TypeError(
                f"{caller} takes fits, such as elratio.mean(x), not {type(fit).__name__}"
            )


def _joined(fits: Sequence[Fit], caller: str, scalar: bool) -> Fit:
    check_fits(fits, caller)
    for fit in fits:
        if fit._problem.node.known is not None:
            fit._problem.node.build()
        if scalar and len(fit.names) > 1:
            raise ValueError(
                f"{caller} takes scalar fits; select one parameter, as in fit[{fit.names[0]!r}]"
            )
    node = Joined([fit._problem.node for fit in fits])
    samples = [{id(leaf.whole or leaf.source) for leaf in fit._problem.node.leaves} for fit in fits]
    if len(set().union(*samples)) < sum(map(len, samples)):
        raise ValueError(
            f"{caller} needs independent samples, but two of these fits come from the same one; "
            "to compare parameters of one fit, use its contrast or transform"
        )
    likelihoods = {fit._problem.likelihood.label: fit._problem.likelihood for fit in fits}
    likelihood = next(iter(likelihoods.values()))
    if len(likelihoods) > 1:
        if any(each.name == "extended" for each in likelihoods.values()):
            raise ValueError(
                "the extended likelihood applies to the comparison as a whole, so give every "
                "fit the same one"
            )
        likelihood = likelihood._replace(name="mixed", label=", ".join(likelihoods), rule=None)
    names = tuple(name for fit in fits for name in fit.names)
    if len(names) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"that is {len(names):,} parameters, and the limit is {arrays.MAX_COLUMNS:,}"
        )
    if len(set(names)) < len(names):
        names = tuple(f"{name}[{index}]" for index, fit in enumerate(fits) for name in fit.names)
    title = f"independent samples ({', '.join(dict.fromkeys(fit._title for fit in fits))})"
    # If any of the fits is calibrated, so is the whole.
    calibrated = [fit._problem for fit in fits if fit._problem.is_calibrated]
    problem = Problem(node, likelihood, len(names))
    if calibrated:
        problem = calibrated[0].derived(node, len(names))
        problem._set(likelihood=likelihood)
    return Fit(problem, names, title, sum((fit._nulls for fit in fits), ()))


def independent(*fits: Fit) -> Fit:
    """The parameters of fits to independent samples, as one vector. Their statistics add.

    If names repeat, each gets its fit's position as a suffix.

    Examples
    --------
    >>> groups = el.independent(el.mean([1, 2, 4]), el.mean([2, 5, 8]), el.mean([3, 4, 8]))
    >>> pairs = groups.contrast([[1, -1, 0], [1, 0, -1], [0, 1, -1]])
    >>> pairs.names[0], pairs.test(0).df
    ('mean[0] - mean[1]', 2)
    """
    if not fits:
        raise ValueError("independent needs at least one fit")
    return _joined(fits, "independent", scalar=False)


def difference(a: Fit, b: Fit) -> Fit:
    """a − b, for scalar fits of any kind to independent samples.

    Examples
    --------
    >>> el.difference(el.median([3, 5, 9]), el.median([1, 2, 4])).estimate
    3.0
    """
    pair = _joined((a, b), "difference", scalar=True)
    node = pair._problem.node.linear(np.array([[1.0, -1.0]]))
    return pair._derived(node, ("difference",), f"difference of {pair._title}", 0.0)


def ratio(a: Fit, b: Fit) -> Fit:
    """a / b, for scalar fits of any kind to independent samples.

    If b could be zero, the interval is unbounded.

    Examples
    --------
    >>> el.ratio(el.mean([3, 6, 9]), el.mean([1, 2, 3])).estimate
    3.0
    """
    pair = _joined((a, b), "ratio", scalar=True)
    node = Ratio(inner=pair._problem.node)
    try:
        return pair._derived(node, ("ratio",), f"ratio of {pair._title}", 1.0)._replace(
            _look=Look("ratio")
        )
    except _core.FitError:
        raise ValueError(
            "the estimate of b, the denominator, is zero, so the ratio has none"
        ) from None


def anova(*fits: Fit, calibration: CalibrationLike = None) -> TestResult:
    """Test that scalar fits to independent samples share one value.

    Given one fit, it tests that all its groups, or all its parameters, are equal.

    Examples
    --------
    >>> result = el.anova(el.mean([1, 2, 3, 4]), el.mean([3.5, 10, 20, 30]))
    >>> round(result.statistic, 2), result.df
    (27.49, 1)
    """
    check_fits(fits, "anova")
    is_whole = len(fits) == 1 and isinstance(fits[0], Fit)
    whole = fits[0] if is_whole else _joined(fits, "anova", scalar=True) if fits else None
    if whole is None or len(labels := whole._groups or whole.names) < 2:
        raise ValueError("anova needs at least two fits, or one with several groups or parameters")
    matrix = comparisons.equality(whole.standard_error, len(labels))
    node, names = whole._problem.node.linear(matrix), parameters.numbered("difference", len(matrix))
    result = whole._derived(node, names, "", 0.0).test(0.0, calibration=calibration)
    result._set(_claim=" = ".join(labels if len(labels) <= 8 else [*labels[:7], "..."]))
    return result
