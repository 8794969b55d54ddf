"""Several tests at once, and the distribution of the largest of their statistics."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .. import _core
from .._engine.nodes import check_joint
from .._settings.bootstrap import Bootstrap
from .._support import Floats, Numbers, special
from .calibrations import CalibrationLike, ChiSquare, Reference, among
from .problem import Problem, warn_of_statistics
from .results import STATUSES

#: Of a statistic above this, a printed summary may say only that.
CEILING = 100.0
#: The core's code for such a statistic.
_ABOVE = len(STATUSES)


def test_each(
    parts: Sequence[Problem],
    values: Sequence[float],
    calibration: CalibrationLike,
    ceiling: float = np.inf,
) -> Floats:
    """Rows of the statistic, p-value and status code of each scalar problem at its value."""
    wanted = [(part.core, value) for part, value in zip(parts, values, strict=True)]
    found = [optimum.unpack() for optimum in _core.Profile.tests(wanted, ceiling)]
    codes, statistic = ([each[k] for each in found] for k in (0, 1))
    warn_of_statistics(statistic)
    references = (part.reference(calibration) for part in parts)
    pvalue = [each.pvalue(value) for each, value in zip(references, statistic, strict=True)]
    return np.array([statistic, pvalue, codes], dtype=float)


def natural_tests(
    whole: Problem,
    nulls: Numbers,
    wanted: Numbers,
    calibration: CalibrationLike,
    ceiling: float = np.inf,
) -> Floats:
    """Rows of statistics, p-values, and whether those are only bounds. NaN where not wanted."""
    tests, chosen = np.full((3, whole.width), np.nan), np.flatnonzero(wanted).tolist()
    parts, calibration = [whole.marginals[j] for j in chosen], whole.parse(calibration)
    tests[:, chosen] = test_each(parts, [nulls[j] for j in chosen], calibration, ceiling)
    tests[2] = tests[2] == _ABOVE
    return tests


def label(whole: Problem, calibration: CalibrationLike) -> str:
    """The calibration of the tests of each parameter, in words."""
    words = whole.marginals[0].reference(whole.parse(calibration)).label
    # Several parameters each have their own Bartlett constant.
    return words if whole.width == 1 else re.sub(r"constant [^,]*, ", "", words)


def criticals(whole: Problem, calibration: CalibrationLike, level: float) -> list[float]:
    """Thresholds that hold for all the parameters at once."""
    critical = float(largest(whole, calibration).critical(level))
    if not whole.is_calibrated:
        return [critical] * whole.width
    # Each parameter's own reference is read at the level that the normal theory asks of it.
    each = 1 - float(ChiSquare(1).pvalue(critical))
    return [float(part.reference(None).critical(each)) for part in whole.marginals]


def adjusted(whole: Problem, reference: Reference, statistic: Floats, pvalue: Floats) -> Floats:
    """Family-wise p-values, from the reference that `largest` gives."""
    statistic = special().chdtri(1, pvalue) if whole.is_calibrated else statistic
    return np.asarray(np.maximum(reference.pvalue(statistic), pvalue))


def largest(whole: Problem, calibration: CalibrationLike) -> Reference:
    """The reference for the largest of the parameters' statistics."""
    check_joint(whole.width)
    chosen = whole.parse(calibration)
    if isinstance(chosen, Bootstrap):
        # One seed gives every part the same resamples.
        return among(
            reduce(np.maximum, (part.replicates(chosen) for part in whole.marginals)), chosen
        )
    if chosen not in ("chi2", None):
        raise ValueError(
            "the largest of several statistics has no F or Bartlett calibration; "
            "use calibration='chi2' or 'bootstrap'"
        )
    return NormalMaximum(whole.root)


class NormalMaximum(Reference):
    """The largest square of a normal vector with the fit's correlations.

    The chance that any of k squares exceeds c is k times the chance that one does, times the mean
    of 1/(how many do) given that one does. Simulating that mean, with a fixed seed, has a small
    relative error however far out c lies.
    """

    label = "chi2"

    def __init__(self, root: Floats) -> None:
        # A parameter with an infinite standard error is correlated only with its like.
        root = np.where(np.isinf(root).any(axis=1, keepdims=True), np.isinf(root), root)
        sizes = np.hypot.reduce(root, axis=1, initial=0.0)
        root = root[sizes > 0] / sizes[sizes > 0, None]
        self.count = len(root)
        draws = self.count * -(
            -min(60_000, max(2000, 10**6 // max(self.count, 1))) // max(self.count, 1)
        )
        generator = np.random.default_rng(0)
        chosen = np.arange(draws) % max(self.count, 1)
        normal = generator.standard_normal((draws, root.shape[1])) @ root.T
        self.slopes = (root @ root.T)[chosen]
        self.rest = normal - self.slopes * normal[np.arange(draws), chosen, None]
        self.uniform = (np.arange(draws) + 0.5) / max(draws, 1)

    def _tail(self, statistic: float) -> float:
        single = float(ChiSquare(1).pvalue(statistic))
        if self.count < 2 or not 1e-290 < single < 1:
            return min(single * max(self.count, 1), 1.0) if single == single else single
        beyond = -special().ndtri(0.5 * single * self.uniform)
        exceeding = (np.abs(self.rest + self.slopes * beyond[:, None]) >= statistic**0.5).sum(
            axis=1
        )
        sidak = -np.expm1(self.count * np.log1p(-single))
        return float(min(self.count * single * np.mean(1 / np.maximum(exceeding, 1)), sidak))

    def pvalue(self, statistic: Numbers) -> Numbers:
        return np.array([self._tail(float(each)) for each in statistic])

    def critical(self, level: float) -> float:
        from scipy.optimize import brentq

        low, high = (ChiSquare(1).critical(level ** (1 / k)) for k in (1, max(self.count, 1)))
        if self._tail(low) <= (1 - level) * (1 + 1e-9):
            return float(low)
        if not np.isfinite(high) or self._tail(high) >= (1 - level) * (1 - 1e-9):
            return float(high)
        return float(brentq(lambda value: self._tail(value) - (1 - level), low, high, xtol=1e-10))
