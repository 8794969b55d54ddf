"""Survival curves, from censored and truncated data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._display import plots
from .._engine.nodes import Leaf, Snap
from .._inference.calibrations import ChiSquare
from .._inference.fit import Fit
from .._inference.problem import warn_of_ends
from .._inference.results import ConfidenceInterval
from .._inputs import arrays, rows, scalars, ties
from .._inputs.likelihoods import EMPIRICAL
from .._inputs.options import DEFAULTS, replaced
from .._inputs.rows import Rows
from .._support import Axes, Data, DataWarning, Floats, Frozen, data_frame, lazy, read_only, warn
from .fitting import make_fit
from .survival_groups import SurvivalCurves


class SurvivalLeaf(Leaf):
    is_censored = True
    curve: SurvivalCurve
    #: The method of the core's curve, and its argument.
    question: str
    argument: float

    def build(self) -> _core.Profile:
        ask: Callable[[float], _core.Profile] = getattr(self.curve._curve, self.question)
        return ask(self.argument)

    def snaps(self) -> dict[int, Snap]:
        if self.question != "quantile":
            return {}
        return {0: partial(ties.on_knots, self.curve.times, self.curve._epsilon)}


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

    def __init__(
        self, source: Rows, name: str, time: Floats, event: Floats | None, entry: Floats | None
    ) -> None:
        labels, (epsilon,) = source.data[name].labels, source.data[name].epsilons()
        event = np.broadcast_to(1.0, len(time)) if event is None else event
        label = labels[0] if labels else name
        self._set(
            _rows=source, _time=time, _event=event, _entry=entry, _label=label, _epsilon=epsilon
        )
        if entry is not None:
            order = np.argsort(entry)
            gaps = entry[order][1:] > np.maximum.accumulate(time[order])[:-1]
            if gaps.any() or (self.probabilities[self.times <= entry.max()] == 0).any():
                warn(
                    "the risk set is empty before the last row enters, so the curve beyond that "
                    "time is not identified; condition on survival to a later time",
                    DataWarning,
                )

    @lazy
    def _curve(self) -> _core.Curve:
        return _core.Curve(self._time, self._event, self._entry, self._rows.get("counts"))

    @lazy
    def _table(self) -> Floats:
        return read_only(self._curve.table())

    def __repr__(self) -> str:
        events = f"{self.events.sum():.0f} events at {len(self.times)} times"
        return f"<SurvivalCurve: n={self.n}, {events}>"

    @property
    def n(self) -> int:
        """The number of subjects."""
        return round(self._rows.total)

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
        leaf = SurvivalLeaf(self._rows, EMPIRICAL, curve=self, question=question, argument=argument)
        name = f"{question}({argument:g})"
        return make_fit(leaf, (name,), f"product-limit {name}", False)

    def _within_follow_up(self, time: object, name: str) -> float:
        value, last = scalars.real(time, name), float(self._time.max())
        epsilon = max(self._epsilon, _epsilon_of(time))
        value = ties.time(value, self.times, epsilon, float(self._time.min()), last)
        if value > last and not (self.probabilities[-1:] == 0).any():
            raise ValueError(
                f"{name} = {value:g} is beyond the follow-up, which ends with a censored time of "
                f"{last:g}; the curve is unknown there, so choose a smaller {name}"
            )
        return value

    def survival(self, t: float) -> Fit:
        """The fit of the chance of surviving beyond time `t`.

        Examples
        --------
        >>> fit = el.kaplan_meier([2, 3, 3, 5, 8], [1, 1, 0, 1, 0]).survival(4)
        >>> np.round(fit.confidence_interval(), 3)
        array([0.199, 0.919])
        """
        return self._fit("survival", self._within_follow_up(t, "t"))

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
        ends = self._curve.pointwise(ChiSquare(1).critical(scalars.probability(confidence_level)))
        warn_of_ends(ends)
        return ConfidenceInterval(*ends)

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
        curves = self.probabilities, *self.confidence_interval(confidence_level)
        first = min(self._time.min(), 0.0 if self._entry is None else self._entry.min())
        times = np.concatenate([[first], self.times, [self._time.max()]])
        censored = np.unique(self._time[self._event == 0])
        return plots.survival(times, curves, censored, self._label, label, ax)


def _epsilon_of(number: object) -> float:
    """The precision of a single number."""
    return arrays.read(number, "").epsilon if isinstance(number, np.generic | np.ndarray) else 0.0


def _tied(source: Rows, *names: str) -> list[Floats]:
    """Those of these columns that were given, with values that differ only by rounding equal."""
    given = [source.data[name] for name in names if name in source.data]
    return ties.tied([each.column(0) for each in given], max(each.epsilons()[0] for each in given))


def kaplan_meier(
    time: Data,
    event: Data = None,
    *,
    entry: Data = None,
    by: Data = None,
    counts: Data = None,
    nan_policy: str = "raise",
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
    given = {
        name: value for name, value in (("event", event), ("entry", entry)) if value is not None
    }
    source = rows.read(
        {"time": time, **given}, replaced(DEFAULTS, by=by, counts=counts, nan_policy=nan_policy)
    )
    return _product_limit(source) if by is None else SurvivalCurves(source, _product_limit)


def _product_limit(source: Rows) -> SurvivalCurve:
    times, *rest = _tied(source, "time", "entry")
    events, entries = source.get("event"), rest[0] if rest else None
    source.refuse(times < 0, times, "time must not be negative")
    if events is not None:
        remedy = "; if 1 means censored and 2 an event, as in R, pass event == 2"
        neither = (events != 0) & (events != 1)
        source.refuse(neither, events, "event must be 1 for an event or 0 for censoring", remedy)
    if entries is not None:
        late = (entries > times) | ((entries == times) & (True if events is None else events == 1))
        source.refuse(late, entries, "entry must be before time")
    return SurvivalCurve(source, "time", times, events, entries)


def lynden_bell(
    x: Data, threshold: Data, *, counts: Data = None, nan_policy: str = "raise"
) -> SurvivalCurve:
    """Lynden-Bell's estimate of P(X > t), from values that are seen only when `x >= threshold`.

    `counts` and `nan_policy` are as for `mean`.

    Examples
    --------
    >>> el.lynden_bell([2, 3, 5, 8], [0, 1, 3, 2]).probabilities.round(2)
    array([0.67, 0.44, 0.22, 0.  ])
    """
    values = arrays.column(x, "x")
    if np.isscalar(threshold):
        limit, precision = scalars.real(threshold, "threshold"), (_epsilon_of(threshold),)
        threshold = arrays.Columns(
            [np.full(values.rows, limit)], values.rows, 1, None, None, precision
        )
    source = rows.read_counted({"x": values, "threshold": threshold}, counts, nan_policy)
    seen, limits = _tied(source, "x", "threshold")
    source.refuse(limits > seen, limits, "threshold must not exceed x")
    return SurvivalCurve(source, "x", seen, None, np.nextafter(limits, -np.inf))
