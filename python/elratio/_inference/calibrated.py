"""What `Fit.calibrated` asks its questions of: the method that holds its level for a parameter.

A smooth parameter becomes a mean of jackknife pseudo-values, with a smoothed bootstrap. A lone
quantile or proportion has an exact test. Any other keeps its own statistic, under the F.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._engine.derived import Curved, Elementwise, Ratio
from .._engine.functions import images
from .._engine.nodes import Leaf, Node, View
from .._settings.bootstrap import Bootstrap
from .._settings.likelihoods import Likelihood
from .._support import Floats, Numbers, lazy, read_only
from . import calibrations, coverage, shares
from .calibrations import CalibrationLike, ChiSquare, Fisher, Reference, Resampled, among
from .problem import Problem
from .pseudo_values import involved, pseudo_values

#: A function is applied to an interval's ends if it is monotone out to this statistic.
_FAR = 50.0
#: Otherwise it is jackknifed itself, with a warning unless it is monotone out to this one.
_NEAR = 10.0
#: A variance that no more than this many events carry is not bootstrapped.
_FEW = 12
#: Of k events, the jackknife has (k/(k − 1))² times the sandwich's variance. More than two would
#: give comes from a unit's leverage, and not from few events.
_MOST_INFLATION = 4
#: With this many degrees of freedom Student's t is no floor worth having.
_MANY = 100
#: Factors on the bootstrap's blur and noise. `studies/smoothing.py` varies them.
SMOOTHING = (1.0, 1.0)


class Jackknifed(NamedTuple):
    core: _core.Profile
    #: The profile whose resamples serve, and the sign that makes them those of `core`.
    resampled: _core.Profile
    sign: float = 1.0
    #: Whether it is a function, taken to be linear, that turns or fails among plausible arguments.
    is_folded: bool = False


def _pooled(node: Node) -> _core.Profile:
    limits = node.core.range()
    if isinstance(node, Elementwise) and node.is_piecewise:
        found = (images.image(node.g, [each]) for each in node.inner.core.range())
        limits = [(pieces[0][0], pieces[-1][1]) for pieces in found]
    return _core.Profile.pooled(*pseudo_values(node), node.estimate, limits, SMOOTHING)


def _direction(node: Curved, low: float, high: float) -> float:
    """1 or −1 if the function is finite and monotone between these arguments, and otherwise 0."""
    if not np.isfinite([low, high]).all():
        return 0.0
    with np.errstate(all="ignore"):
        steps = np.diff([node.function.value(each)[0] for each in np.c_[low:high:33j]])
    sign = float(np.sign(node.slopes()[0, 0]))
    return sign if np.isfinite(steps).all() and (sign * steps >= 0).all() else 0.0


def _jackknifed(node: Node) -> Jackknifed:
    """A ratio is tested as a − v·b = 0, and a monotone function as its argument."""
    if isinstance(node, Ratio):
        return Jackknifed(_pooled(node.inner).ratio(), _pooled(node))
    function, is_folded = node.general if isinstance(node, Elementwise) else node, False
    if isinstance(function, Curved) and function.width == function.inner.width == 1:
        inner = _jackknifed(function.inner)
        if sign := _direction(function, *inner.core.interval(_FAR)):
            return inner._replace(core=function.of_profile(inner.core), sign=inner.sign * sign)
        is_folded = not _direction(function, *function.inner.core.interval(_NEAR))
    core = _pooled(node)
    return Jackknifed(core, core, 1.0, is_folded)


class Signed(Resampled):
    """Replicates with the signs of their errors, so that each side has its own tail."""

    def __init__(self, null: Floats, bootstrap: Bootstrap, freedom: float) -> None:
        """No threshold is below that of Student's t with this `freedom`."""
        super().__init__(among(read_only(np.abs(null)), bootstrap).reduce, bootstrap)
        self.null, self.floor = null, Fisher(1, 1 + freedom) if freedom < _MANY else None

    def pvalue(self, statistic: Numbers) -> Numbers:
        found = super().pvalue(statistic)
        return found if self.floor is None else np.maximum(found, self.floor.pvalue(statistic))

    def critical(self, level: float) -> Numbers:
        return max(super().critical(level), self.floor.critical(level) if self.floor else 0)

    def tail(self, statistic: Numbers, excess: Numbers, alternative: str) -> Numbers:
        sign = 1.0 if alternative == "greater" else -1.0
        found = among(sign * self.null, self.bootstrap).pvalue(
            np.copysign(statistic, sign * excess)
        )
        return np.maximum(
            found, self.floor.tail(statistic, excess, alternative) if self.floor else 0
        )

    def bound(self, level: float, outward: float) -> tuple[float, Numbers]:
        critical = among(-outward * self.null, self.bootstrap).critical(level)
        if self.floor is not None:
            side, least = self.floor.bound(level, 1.0)
            critical = max(critical, side * least)
        return outward if critical >= 0 else -outward, abs(critical)


class Calibrated(Problem):
    is_calibrated, view = True, View.JACKKNIFE
    bootstrap: Bootstrap

    def __init__(
        self, node: Node, likelihood: Likelihood, width: int, bootstrap: Bootstrap
    ) -> None:
        super().__init__(node, likelihood, width)
        self._set(bootstrap=bootstrap)

    def derived(self, node: Node, width: int) -> Problem:
        return Calibrated(node, self.likelihood, width, self.bootstrap)

    @lazy
    def _samples(self) -> Sequence[Leaf]:
        return involved(self.sampled)

    @lazy
    def _exact(self) -> tuple[_core.Profile, str] | None:
        """Two shares are compared by the sum of their exact statistics. For two quantiles that
        would only add to a margin that the steps already give."""
        samples = self._samples
        if (
            self.width > 1
            or self.node.is_rescaled
            or len(samples) > (2 if all(each.share for each in samples) else 1)
        ):
            return None
        found = {
            id(each): shares.binomial(each) if each.share else each.exact() for each in samples
        }
        if not all(found.values()):
            return None
        try:
            core = self.node.rebuilt(lambda leaf: found.get(id(leaf)) or leaf).core
        except ValueError:
            # Only a smooth likelihood can be put through any function.
            return None
        if not samples[0].share:
            return core, "the exact binomial test"
        is_simple = all(each.design.is_simple for each in samples)
        return core, "the mid-p binomial test" + ", on the effective sample size" * (not is_simple)

    @lazy
    def _is_sparse(self) -> bool:
        """Whether a few events, all on one side, carry the variance. A resample may lack them
        all, and then says nothing of its own error, though the count of events does."""
        is_counted = all(leaf.has_deletions and leaf.has_counts for leaf in self._samples)
        if self.width > 1 or not (is_counted or self.is_working):
            return False
        rows, counts, _ = pseudo_values(self.sampled)
        squares = np.square(values := rows[:, 0])
        second, third, fourth = (
            np.average(squares * each, weights=counts) for each in (np.ones(1), values, squares)
        )
        n = len(rows) if counts is None else counts.sum()
        is_few = _FEW * fourth >= n * second**2 and 2 * third**2 >= second * fourth
        return bool(is_few and coverage.law(self.sampled)[1][0] <= _MOST_INFLATION)

    @lazy
    def _jackknife(self) -> Jackknifed | None:
        # With no spread, the deletions are only rounding.
        is_smooth = coverage.has_jackknife(self.sampled) and not self._exact and self.df > 0
        return _jackknifed(self.sampled) if is_smooth and not self._is_sparse else None

    @lazy
    def core(self) -> _core.Profile:
        if self._exact is not None:
            return self._exact[0]
        if self.is_working:
            return self._unextended
        if self._jackknife is not None:
            return self._jackknife.core
        return Problem(self.node, self.likelihood, self.width).core

    @property
    def is_exact(self) -> bool:
        """Whether its method rests on counts of events, and so holds however few they are."""
        return self._exact is not None or (self._is_sparse and not self.node.is_rescaled)

    @property
    def is_folded(self) -> bool:
        return self._jackknife is not None and self._jackknife.is_folded

    @property
    def label(self) -> str:
        is_jackknife = self._jackknife and not self.is_working
        return "binomial" if self._exact else "jackknife" if is_jackknife else super().label

    def has_states(self) -> bool:
        return super().has_states() and not (self._exact or self._jackknife)

    def parse(self, calibration: CalibrationLike) -> None:
        if calibration is not None:
            raise ValueError(
                "a calibrated fit has its own calibration; leave calibration out, or use the fit "
                "that calibrated() was called on"
            )

    def reference(self, calibration: CalibrationLike) -> Reference:
        self.parse(calibration)
        return self._reference

    @lazy
    def _reference(self) -> Reference:
        reference: Reference
        if self._exact is not None:
            is_simple = all(leaf.design.is_simple for leaf in self._samples)
            reference = ChiSquare(1) if is_simple else Fisher(1, 1 + coverage.freedom(self.node))
            method = self._exact[1]
        elif self._jackknife is not None:
            null = self.bootstrap._run(self._jackknife.resampled.bootstrap) * self._jackknife.sign
            freedom = coverage.by_leverage(self.sampled) if self.width == 1 else np.inf
            if self.is_working:
                # Its statistic allows for its own skew, and takes only the threshold.
                null = np.abs(null) * (-1) ** np.arange(len(null))
            if self.node.is_rescaled and self.width == 1:
                freedom = min(freedom, coverage.balanced_freedom(self.sampled))
            reference = Signed(
                calibrations.count_failures_as_infinite(null), self.bootstrap, freedom
            )
            method = f"smoothed {reference.label}"
        elif self._is_sparse:
            (freedom,), (inflation,) = coverage.law(self.sampled)
            reference = Fisher(1, 1 + freedom, inflation)
            method = "f, on the jackknife" if self.node.is_rescaled else "f, on the events"
        else:
            freedom = coverage.freedom(self.node)
            if self.width == 1 and all(leaf.is_smoothed for leaf in self._samples):
                # A few rows may carry the variance, as they do far out in a tail.
                freedom = min(freedom, coverage.law(self.sampled)[0][0])
            reference, method = Fisher(self.df, 1 + freedom), "f"
        reference.label = f"calibrated, by {method}"
        return reference
