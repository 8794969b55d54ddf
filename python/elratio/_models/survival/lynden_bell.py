"""Curves of values that were seen only within windows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _core
from ..._data import arrays
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import among, estimator
from ..._design.request import Request, present
from ..._design.rows import Rows
from ..._inference.fit import Fit
from ..._inference.problem import warn_of_ends
from ..._inference.results import ConfidenceInterval
from ..._support import Data, Floats, lazy, read_only
from . import lifetimes
from .groups import curves_of
from .kaplan_meier import SurvivalCurve
from .leaves import check_links, refused
from .lifetimes import Lifetimes

#: A plot has intervals at no more than this many values, since each is a search of its own.
MAX_PLOTTED = 200
_NO_HAZARDS = "rests on hazards, which an upper limit leaves unknown; use survival(t)"


class TruncatedCurve(SurvivalCurve):
    """The most likely curve of values that were seen only up to a limit, or between two.
    `lynden_bell` makes one. It is the curve of the values that some window could have held.

    Examples
    --------
    >>> curve = el.lynden_bell([1, 2, 3, 4], [0, 1, 1, 2], upper=[3, 4, 4, 9])
    >>> curve.probabilities.round(2)
    array([0.71, 0.5 , 0.29, 0.  ])
    """

    _method = "truncated"
    _lower: Floats
    _upper: Floats

    def __init__(self, source: Rows, lives: Lifetimes, lower: Floats, upper: Floats) -> None:
        self._set(_lower=lower, _upper=upper)
        super().__init__(source, "x", lives)

    def _check_risk_sets(self) -> None:
        """The core refuses windows that do not link the values."""
        _ = self._curve

    @lazy
    def _curve(self) -> _core.Truncated:  # type: ignore[override]
        return _core.Truncated(self._lives.time, self._lower, self._upper, self._masses)

    @lazy
    def _table(self) -> Floats:
        times, events, survival = self._curve.table()
        entered = np.bincount(np.searchsorted(times, self._lower), self._masses, len(times))
        at_risk = np.cumsum(entered - events) + events
        return read_only(np.array([times, at_risk, events, survival]))

    def survival(self, t: Data) -> Fit:
        """The fit of the chance of a value above `t`."""
        if np.ndim(t):
            raise ValueError("with upper there is no joint fit; ask survival for one t at a time")
        time, low, high = self._moment(t, "t"), self._lower.min(), self._upper.max()
        if not low <= time < high:
            raise ValueError(f"t must be within some window: from {low:g}, and below {high:g}")
        return self._fit("survival", time)

    def restricted_mean(self, tau: float) -> Fit:
        """The fit of the mean of the lesser of the value and `tau`."""
        if self._moment(tau, "tau") <= self.times[0]:
            raise ValueError(f"tau must be above the least value, {self.times[0]:g}")
        return super().restricted_mean(tau)

    cumulative_hazard = refused("cumulative_hazard", _NO_HAZARDS)
    confidence_band = refused("confidence_band", _NO_HAZARDS)

    def _pointwise(self, critical: float, chosen: slice = slice(None)) -> ConfidenceInterval:
        if (self._lower <= self.times[0]).all():
            # Right truncation is left truncation reflected, whose table needs no searches.
            (time, event, _), entry = self._lives, np.nextafter(-self._upper, -np.inf)
            mirror = _core.Curve(-time, event, entry, self._masses)
            inner = 1 - mirror.pointwise(np.full(len(self.times), critical))[::-1, -2::-1]
            ends = np.c_[inner, self._curve.pointwise(self.times[-1:], critical)][:, chosen]
        else:
            ends = self._curve.pointwise(self.times[chosen], critical)
        warn_of_ends(ends)
        return ConfidenceInterval(*ends + (np.nan if self._is_lone else 0))

    def _plotted(self, critical: float) -> ConfidenceInterval:
        """Between those that are found, the intervals keep their distances from the curve."""
        chosen = slice(
            (len(self.times) - 1) % (step := -(-len(self.times) // MAX_PLOTTED)), None, step
        )
        gaps = np.array(self._pointwise(critical, chosen)) - self.probabilities[chosen]
        ends = (
            self.probabilities + np.interp(self.times, self.times[chosen], each) for each in gaps
        )
        return ConfidenceInterval(*(np.clip(each, 0, 1) for each in ends))


def _curve(source: Rows) -> SurvivalCurve:
    given = lifetimes.tied(source, *source.data)
    seen, none = given["x"], np.full(source.count, np.inf)
    lower, upper = given.get("threshold", -none), given.get("upper", none)
    source.refuse(lower > seen, lower, "threshold must not exceed x")
    source.refuse(upper < seen, upper, "upper must not be below x")
    lives = Lifetimes(seen, np.broadcast_to(1.0, len(seen)), np.nextafter(lower, -np.inf))
    is_bounded = np.isfinite(upper).any()
    curve = (
        TruncatedCurve(source, lives, lower, upper)
        if is_bounded
        else SurvivalCurve(source, "x", lives)
    )
    masses = -np.diff(curve.probabilities, prepend=1)
    check_links(curve.times, masses, masses / curve.events, curve.n)
    return curve


@estimator(Gives.OBJECTIVE)
def lynden_bell(
    x: Data,
    threshold: Data = None,
    *,
    upper: Data = None,
    by: Data = None,
    counts: Data = None,
    nan_policy: str = "raise",
    **others: Any,
) -> Any:
    """The curve P(X > t), from values that were seen only when `threshold <= x <= upper`.

    Parameters
    ----------
    threshold, upper
        The limits of each row's window, or one number for all. Either may be left out, or be
        infinite. Without `upper` the result is Lynden-Bell's `SurvivalCurve`, and with it a
        `TruncatedCurve`.
    by
        A label for each row. The result is then a `SurvivalCurves`.
    counts, nan_policy
        As for `mean`.

    Examples
    --------
    >>> el.lynden_bell([2, 3, 5, 8], [0, 1, 3, 2]).probabilities.round(2)
    array([0.67, 0.44, 0.22, 0.  ])
    """
    request, values = Request("lynden_bell", among(locals()) | others, x=x), arrays.column(x, "x")
    given = present(threshold=threshold, upper=upper)
    limits = {name: lifetimes.limit(each, name, values.rows) for name, each in given.items()}
    return curves_of(reading.read(request.with_arguments(x=values, **limits)), _curve)
