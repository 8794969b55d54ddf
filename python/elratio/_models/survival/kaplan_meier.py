"""Survival curves, from censored and truncated data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _core
from ..._data import arrays, scalars, ties
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import estimator
from ..._design.request import Request, present
from ..._design.rows import Rows
from ..._display import curves
from ..._inference.calibrations import ChiSquare
from ..._inference.fit import Fit
from ..._inference.problem import warn_of_ends
from ..._inference.results import ConfidenceInterval
from ..._settings.bootstrap import Bootstrap
from ..._settings.likelihoods import EMPIRICAL
from ..._support import Axes, Data, Floats, Frozen, data_frame, lazy, read_only, unit_scales
from ..fitting import make_fit
from . import bands, lifetimes
from .bands import ConfidenceBand
from .groups import curves_of
from .leaves import HazardLeaf, curve_fit, survival_past, warn_of_gap
from .lifetimes import Lifetimes

MAX_TIMES = 200


class SurvivalCurve(Frozen):
    """A product-limit estimate. `kaplan_meier` and `lynden_bell` make one.

    Examples
    --------
    >>> curve = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0])
    >>> curve.times, curve.probabilities.round(2)
    (array([2., 3., 5.]), array([0.8, 0.6, 0.3]))
    """

    _rows: Rows
    _time: Floats
    _event: Floats
    #: A row is at risk after this time.
    _entry: Floats | None
    _label: str
    #: The precision in which the times came.
    _epsilon: float

    def __init__(self, source: Rows, name: str, times: Lifetimes) -> None:
        labels, (epsilon,) = source.data[name].labels, source.data[name].epsilons()
        (time, event, entry), label = times, labels[0] if labels else name
        self._set(
            _rows=source, _time=time, _event=event, _entry=entry, _label=label, _epsilon=epsilon
        )
        if entry is not None and (
            lifetimes.has_gap(entry, time)
            or (self.probabilities[self.times <= entry.max()] == 0).any()
        ):
            warn_of_gap()

    @lazy
    def _curve(self) -> _core.Curve:
        return _core.Curve(self._time, self._event, self._entry, self._rows.design.counts)

    @lazy
    def _table(self) -> Floats:
        return read_only(self._curve.table())

    def __repr__(self) -> str:
        events = f"{self.events.sum():.0f} events at {len(self.times)} times"
        return f"<SurvivalCurve: n={self.n}, {events}>"

    @property
    def n(self) -> int:
        """The number of subjects."""
        return round(self._rows.design.total)

    @property
    def times(self) -> Floats:
        """The distinct event times."""
        return np.asarray(self._table[0])

    @property
    def at_risk(self) -> Floats:
        """The number at risk at each event time."""
        return np.asarray(self._table[1])

    @property
    def events(self) -> Floats:
        """The number of events at each event time."""
        return np.asarray(self._table[2])

    @property
    def probabilities(self) -> Floats:
        """The chance of survival just after each event time."""
        return np.asarray(self._table[3])

    def _fit(self, question: str, argument: float) -> Fit:
        return curve_fit(self, question, f"{question}({argument:g})", "product-limit", argument)

    @lazy
    def _span(self) -> Floats:
        return np.array([self._time.min(), self._time.max()])

    def _moment(self, time: object, name: str) -> float:
        return lifetimes.moment(time, name, self.times, self._epsilon, self._span)

    def _within_follow_up(self, time: object, name: str) -> float:
        value, last = self._moment(time, name), self._span[1]
        if value > last and not (self.probabilities[-1:] == 0).any():
            raise ValueError(
                f"{name} = {value:g} is beyond the follow-up, which ends with a censored time of "
                f"{last:g}; the curve is unknown there, so choose a smaller {name}"
            )
        return value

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
        if np.ndim(t) > 1 or not 0 < len(t) <= MAX_TIMES:
            raise ValueError(
                f"t must be a time, or a list of 1 to {MAX_TIMES}; see confidence_band"
            )
        times = [self._within_follow_up(each, "t") for each in t]
        names = tuple(f"survival({time:g})" for time in times)
        if len(set(names)) < len(names):
            raise ValueError("t must not repeat a time, to six digits")
        return make_fit(survival_past(self, times), names, "product-limit survival", False)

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
        if not (len(times) or self._entry is None or self._entry.min() < time):
            raise ValueError(f"t must be after the first entry, {self._entry.min():g}")
        scale, name = (
            float(unit_scales(np.abs(weights).max(initial=0))),
            f"cumulative_hazard({time:g})",
        )
        leaf = HazardLeaf(self._rows, EMPIRICAL, curve=self, question="cumulative_hazard")
        leaf = leaf._replace(arguments=(time, weights * scale), scale=scale)
        return make_fit(leaf, (name,), f"Nelson–Aalen {name}", False)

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
        if limit <= 0 or self._time.min() < 0:
            raise ValueError(
                "a restricted mean needs a positive tau, and values that are not negative"
            )
        return self._fit("restricted_mean", limit)

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The pointwise interval of `survival` just after each event time.

        Examples
        --------
        >>> el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).confidence_interval().low.round(2)
        array([0.37, 0.2 , 0.02])
        """
        return self._pointwise(ChiSquare(1).critical(scalars.probability(confidence_level)))

    def _pointwise(self, critical: float) -> ConfidenceInterval:
        ends = self._curve.pointwise(critical)
        warn_of_ends(ends)
        return ConfidenceInterval(*ends)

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
        variances = np.cumsum(
            self.events / self.at_risk / np.maximum(self.at_risk - self.events, 0.5)
        )
        critical = bands.threshold(
            variances[chosen], self.events[chosen], level, Bootstrap(rng=rng)._seed
        )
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
        counts = {"at_risk": self.at_risk.astype(np.int64), "events": self.events.astype(np.int64)}
        interval = self.confidence_interval(confidence_level)._asdict()
        return data_frame(
            {"time": self.times, **counts, "estimate": self.probabilities, **interval}
        )

    def plot(
        self, ax: Axes | None = None, *, confidence_level: float = 0.95, label: str | None = None
    ) -> Axes:
        """Plot the curve, its intervals and its censored times. `label` is for the legend.

        Examples
        --------
        >>> el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).plot().get_ylabel()
        'survival'
        """
        heights = self.probabilities, *self.confidence_interval(confidence_level)
        first = min(self._time.min(), 0.0 if self._entry is None else self._entry.min())
        times = np.concatenate([[first], self.times, [self._time.max()]])
        censored = np.unique(self._time[self._event == 0])
        return curves.survival(times, heights, censored, self._label, label, ax)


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


@estimator(Gives.OBJECTIVE)
def kaplan_meier(
    time: Data,
    event: Data = None,
    *,
    entry: Data = None,
    by: Data = None,
    counts: Data = None,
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
    counts, nan_policy
        As for `mean`.

    Examples
    --------
    >>> curve = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0])
    >>> round(curve.survival(4).test(0.9).pvalue, 3)
    0.078
    """
    options = {"by": by, "counts": counts, "nan_policy": nan_policy, **others}
    request = Request("kaplan_meier", options, time=time, **present(event=event, entry=entry))
    return curves_of(request, _product_limit)


def _product_limit(source: Rows) -> SurvivalCurve:
    return SurvivalCurve(source, "time", lifetimes.read(source))


@estimator(Gives.OBJECTIVE)
def lynden_bell(
    x: Data, threshold: Data, *, counts: Data = None, nan_policy: str = "raise", **others: Any
) -> SurvivalCurve:
    """Lynden-Bell's estimate of P(X > t), from values that are seen only when `x >= threshold`.

    `counts` and `nan_policy` are as for `mean`.

    Examples
    --------
    >>> el.lynden_bell([2, 3, 5, 8], [0, 1, 3, 2]).probabilities.round(2)
    array([0.67, 0.44, 0.22, 0.  ])
    """
    request = Request("lynden_bell", {"counts": counts, "nan_policy": nan_policy, **others}, x=x)
    values = arrays.column(x, "x")
    if np.isscalar(threshold):
        limit, precision = scalars.real(threshold, "threshold"), (lifetimes.epsilon_of(threshold),)
        threshold = arrays.Columns(
            [np.full(values.rows, limit)], values.rows, 1, None, None, precision
        )
    source = reading.read(request.with_arguments(x=values, threshold=threshold))
    seen, limits = ties.tied_columns(source.data["x"], source.data["threshold"])
    source.refuse(limits > seen, limits, "threshold must not exceed x")
    return SurvivalCurve(
        source, "x", Lifetimes(seen, np.broadcast_to(1.0, len(seen)), np.nextafter(limits, -np.inf))
    )
