"""Survival curves, from censored and truncated data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._data import arrays, scalars
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import among, estimator
from ..._design.request import Request, present
from ..._design.rows import Rows
from ..._display import curves
from ..._engine.nodes import View
from ..._engine.rescaled import Rescaled
from ..._inference.calibrations import ChiSquare
from ..._inference.fit import Fit
from ..._inference.problem import warn_of_ends
from ..._inference.results import ConfidenceInterval
from ..._settings.bootstrap import Bootstrap
from ..._settings.likelihoods import EMPIRICAL
from ..._support import Axes, Data, Floats, data_frame, lazy, read_only, unit_scales
from ..fitting import make_fit
from . import bands, lifetimes
from .bands import ConfidenceBand
from .curves import ProductLimit
from .groups import curves_of
from .leaves import HazardLeaf, curve_fit, survival_past


class SurvivalCurve(ProductLimit):
    """A product-limit estimate. `kaplan_meier` and `lynden_bell` make one.

    Examples
    --------
    >>> curve = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0])
    >>> curve.times, curve.probabilities.round(2)
    (array([2., 3., 5.]), array([0.8, 0.6, 0.3]))
    """

    _method = "product-limit"

    def __repr__(self) -> str:
        events = f"{self.events.sum():.0f} events at {len(self.times)} times"
        return f"<{type(self).__name__}: n={self.n}, {events}>"

    @property
    def events(self) -> Floats:
        """The number of events at each event time, or their total sampling weight."""
        return self._as_given(self._table[2])

    @property
    def probabilities(self) -> Floats:
        """The chance of survival just after each event time."""
        return np.asarray(self._table[3])

    def _fit(self, question: str, argument: float, name: str = "") -> Fit:
        name = name or f"{question}({argument:g})"
        return self._designed(curve_fit(self, question, name, self._method, argument))

    @lazy
    def _greenwood(self) -> Floats:
        """The working variance of the logarithm of each probability, where that is not zero."""
        return np.cumsum(self._log_slopes * self._table[2] / self._table[1] ** 2)

    def _influence_rows(self, question: str, argument: Any, weights: Any = None) -> Floats:
        """A quantile's are in units of its standard error."""
        times, survival = self.times, np.append(1.0, self.probabilities)
        if question == "cumulative_hazard":
            return self._influences(np.pad(weights, (0, len(times) - len(weights))))[:, None]
        if question == "restricted_mean":
            end = argument if argument < np.inf else times[-1]
            pieces = np.diff(np.minimum(times, end), append=end) * survival[1:]
            slopes = [-np.cumsum(pieces[::-1])[::-1]]
        elif question == "quantile":
            step = min(np.searchsorted(-survival[1:], argument - 1 - 1e-12), len(times) - 1)
            slopes = [(times <= times[step]) / np.sqrt(self._greenwood[step] or np.inf)]
        else:
            ends = np.searchsorted(times, np.atleast_1d(argument), "right")
            slopes = [-survival[end] * (np.arange(len(times)) < end) for end in ends]
        return np.array([self._influences(each * self._log_slopes) for each in slopes]).T

    def survival(self, t: Data) -> Fit:
        """The fit of the chance of surviving beyond time `t`, or the joint fit for several times.

        Examples
        --------
        >>> fit = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).survival(4)
        >>> np.round(fit.confidence_interval(), 3)
        array([0.199, 0.919])
        """
        if not np.ndim(t):
            return self._fit("survival", self._within_follow_up(t, "t"))
        times = self._listed(t, "survival")
        leaf = survival_past(self, [*times.values()])
        return self._designed(make_fit(leaf, tuple(times), "product-limit survival", False))

    def cumulative_hazard(self, t: float, *, weight: Callable[[Any], Any] | None = None) -> Fit:
        """The fit of the hazards' sum up to time `t`, as in the Nelson–Aalen estimate.

        Parameters
        ----------
        weight
            A function of an array of event times, by whose values the hazards are multiplied.

        Examples
        --------
        >>> fit = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).cumulative_hazard(4)
        >>> np.round([fit.estimate, *fit.confidence_interval()], 2)
        array([0.45, 0.07, 1.41])
        """
        time = self._within_follow_up(t, "t")
        scalars.function(weight, "weight", required=False)
        times = self.times[self.times <= time]
        weights = np.ones(len(times)) if weight is None else _weights(weight, times)
        if (entry := self._lives.entry) is not None and not (len(times) or entry.min() < time):
            raise ValueError(f"t must be after the first entry, {entry.min():g}")
        scale, name = (
            float(unit_scales(np.abs(weights).max(initial=0))),
            f"cumulative_hazard({time:g})",
        )
        leaf = HazardLeaf(self._rows, EMPIRICAL, curve=self, question="cumulative_hazard")
        leaf = leaf._replace(arguments=(time, weights * scale), scale=scale)
        return self._designed(make_fit(leaf, (name,), f"Nelson–Aalen {name}", False))

    def quantile(self, q: float) -> Fit:
        """The fit of the first event time at which survival is at most 1 − q.

        An interval's ends are event times. The upper one is infinite if the test does not reject
        beyond the last.

        Examples
        --------
        >>> el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).quantile(0.5).confidence_interval()
        ConfidenceInterval(low=2.0, high=inf)
        """
        level, lowest = scalars.probability(q, "q"), self.probabilities.min(initial=1.0)
        if lowest > (1 - level) * (1 + 4 * np.finfo(float).eps * len(self.times)):
            cause = f"falls only to {lowest:.4g}" if len(self.times) else "has no events"
            raise ValueError(
                f"the {level:g} quantile is never reached, as the curve {cause}; use a smaller q, "
                "survival or restricted_mean"
            )
        return self._fit("quantile", level)

    def restricted_mean(self, tau: float) -> Fit:
        """The fit of the area under the curve from 0 to `tau`.

        Examples
        --------
        >>> fit = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).restricted_mean(8)
        >>> round(fit.estimate, 2)
        4.9
        """
        limit = self._within_follow_up(tau, "tau")
        if limit <= 0 or self._span[0] < 0:
            raise ValueError(
                "a restricted mean needs a positive tau, and values that are not negative"
            )
        return self._fit("restricted_mean", limit)

    def mean(self) -> Fit:
        """The fit of the mean, if the curve reaches zero. Otherwise use `restricted_mean`.

        Examples
        --------
        >>> fit = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 1]).mean()
        >>> np.round([fit.estimate, *fit.confidence_interval()], 2)
        array([4.9 , 3.12, 6.95])
        """
        if (lowest := self.probabilities.min(initial=1.0)) > 0:
            raise ValueError(
                f"the curve falls only to {lowest:.4g}, so the mean is unknown; use "
                f"restricted_mean(tau), with a tau of at most {float(self._span[1])}"
            )
        return self._fit("restricted_mean", np.inf, "mean")

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The pointwise interval of `survival` just after each event time.

        Examples
        --------
        >>> el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).confidence_interval().low.round(2)
        array([0.37, 0.2 , 0.02])
        """
        return self._pointwise(ChiSquare(1).critical(scalars.probability(confidence_level)))

    def _pointwise(self, critical: float) -> ConfidenceInterval:
        criticals = np.full(len(self.times), critical)
        if not self._whole.design.is_simple:
            self._check_coverage(self.survival)
            sums = [(*self._integrands(self._log_slopes), np.ones(len(self.times)))]
            criticals *= self._effects(sums, self._greenwood * (self._table[3] > 0), self.survival)
        ends = self._curve.pointwise(criticals)
        warn_of_ends(ends)
        return ConfidenceInterval(*ends + (np.nan if self._is_lone else 0))

    def _plotted(self, critical: float) -> ConfidenceInterval:
        return self._pointwise(critical)

    def _root(self, times: Floats) -> Floats:
        """A root of the covariance of the estimates at these times, under the design."""
        leaf = survival_past(self, times.tolist())
        return Rescaled.of(leaf, self._whole).unfolded(View.LINEAR).root

    def confidence_band(
        self,
        confidence_level: float = 0.95,
        *,
        start: float | None = None,
        stop: float | None = None,
        rng: Any = None,
    ) -> ConfidenceBand:
        """The pointwise intervals, at a threshold that holds for all the event times at once.

        Parameters
        ----------
        start, stop
            The range of times. By default, from the first event to the last.
        rng
            As for `Bootstrap`: the threshold is found by simulation.

        Examples
        --------
        >>> band = el.kaplan_meier(np.arange(1, 41)).confidence_band(rng=1)
        >>> np.round([band.low[19], band.high[19]], 2)
        array([0.26, 0.74])
        """
        level = scalars.probability(confidence_level)
        first = -np.inf if start is None else self._moment(start, "start")
        last = np.inf if stop is None else self._moment(stop, "stop")
        if not (chosen := (first <= self.times) & (self.times <= last)).any():
            raise ValueError("there are no events from start to stop, so there is no band")
        # The last to be at risk may all fail, and half a survivor keeps that variance finite.
        times, at_risk, events, _ = self._table
        variances = np.cumsum(events / at_risk / np.maximum(at_risk - events, 0.5))[chosen]
        root = None if self._whole.design.is_simple else lambda k: self._root(times[chosen][k])
        critical = bands.threshold(variances, events[chosen], level, Bootstrap(rng=rng)._seed, root)
        critical = max(critical, ChiSquare(1).critical(level))
        columns = self.times, self.probabilities, *self._pointwise(critical)
        times, estimate, low, high = (read_only(each[chosen]) for each in columns)
        return ConfidenceBand(
            times=times,
            low=low,
            high=high,
            critical_value=critical,
            confidence_level=level,
            _estimate=estimate,
            _label=self._label,
        )

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """A pandas frame with a row for each event time.

        Examples
        --------
        >>> list(el.kaplan_meier([2, 3, 5]).to_frame())
        ['time', 'at_risk', 'events', 'estimate', 'low', 'high']
        """
        counts = {"at_risk": self._counted(self.at_risk), "events": self._counted(self.events)}
        interval = self.confidence_interval(confidence_level)._asdict()
        return data_frame(
            {"time": self.times, **counts, "estimate": self.probabilities, **interval}
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        confidence_level: float = 0.95,
        label: str | None = None,
        at_risk: bool = False,
    ) -> Axes:
        """Plot the curve, its intervals and its censored times.

        `label` is for the legend. With `at_risk`, the numbers at risk go under the axis.

        Examples
        --------
        >>> el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).plot().get_ylabel()
        'survival'
        """
        critical = ChiSquare(1).critical(scalars.probability(confidence_level))
        heights = self.probabilities, *self._plotted(critical)
        censored = np.unique(self._lives.time[self._lives.event == 0])
        ax = curves.survival(self._edges, heights, censored, self._label, label, ax)
        if scalars.flag(at_risk, "at_risk"):
            curves.at_risk(ax, {label or "": self._numbers_at_risk})
        return ax


def _weights(weight: Callable[[Any], Any], times: Floats) -> Floats:
    try:
        found = weight(times.copy())
    except (TypeError, ValueError):
        # A function that is written for one time at a time.
        found = [weight(time) for time in times.tolist()]
    values = arrays.finite(found, "weight(times)") if len(times) else times
    if values.shape not in ((), times.shape):
        raise ValueError(f"weight must give a number for each of the {len(times)} event times")
    if not values.any():
        raise ValueError("no event up to t has a weight other than zero; choose a larger t")
    return np.broadcast_to(values, times.shape)


@estimator(Gives.WORKING)
def kaplan_meier(
    time: Data,
    event: Data = None,
    *,
    entry: Data = None,
    by: Data = None,
    counts: Data = None,
    sampling_weights: Data = None,
    clusters: Data = None,
    strata: Data = None,
    population_size: Data = None,
    nan_policy: str = "raise",
    **others: Any,
) -> Any:
    """The Kaplan–Meier curve, whose questions have likelihood-ratio tests and intervals.

    Parameters
    ----------
    time
        Each subject's time of event or censoring, as a number. Times that differ only by rounding
        are tied.
    event
        1 or true for an event, and 0 for right censoring. By default, all are events.
    entry
        Left truncation: a row is at risk at t when entry < t ≤ time.
    by
        A label for each row. The result is then a `SurvivalCurves`, and not a `SurvivalCurve`.
    counts, sampling_weights, clusters, strata, population_size, nan_policy
        As for `mean`. Every row counts with its weight, censored or not. Under a design, standard
        errors are the infinitesimal jackknife's.

    Examples
    --------
    >>> curve = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0])
    >>> round(curve.survival(4).test(0.9).pvalue, 3)
    0.078
    """
    options = among(locals()) | others
    request = Request("kaplan_meier", options, time=time, **present(event=event, entry=entry))
    return curves_of(reading.read(request), _product_limit)


def _product_limit(source: Rows) -> SurvivalCurve:
    return SurvivalCurve(source, "time", lifetimes.read(source))
