"""Survival curves from times that are known only to lie between two limits."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _core
from ..._data import arrays, scalars
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import among, estimator
from ..._design.request import Request, present
from ..._design.rows import Rows
from ..._display import curves
from ..._inference.calibrations import ChiSquare
from ..._inference.fit import Fit
from ..._inference.problem import warn_of_ends
from ..._inference.results import ConfidenceInterval
from ..._support import Axes, Data, DataWarning, Floats, data_frame, lazy, read_only, warn
from . import lifetimes
from .curves import Curve
from .groups import curves_of
from .leaves import check_links, curve_fit, refused, warn_of_gap

#: A plot has intervals at no more than this many times, since each is a search of its own.
MAX_BARS = 20


_INEXACT = (
    "needs exact event times, which turnbull does not have; use survival(t), or kaplan_meier or "
    "lynden_bell if there is no censoring but on the right"
)


class TurnbullCurve(Curve):
    """The most likely survival curve for censored and truncated times. `turnbull` makes one.

    Examples
    --------
    >>> curve = el.turnbull([0, 1, 3, 5], [2, 4, 6, np.inf])
    >>> curve.times, curve.probabilities.round(2)
    (array([2., 6.]), array([0.5, 0. ]))
    """

    #: The left and right limits, and any entry and upper limit.
    _limits: tuple[Floats, Floats, Floats | None, Floats | None]

    def __init__(self, source: Rows) -> None:
        given = lifetimes.tied(source, *source.data)
        left, right = given["left"], given["right"]
        entry, upper = given.get("entry"), given.get("upper")
        source.refuse(left > right, left, "left must not be above right")
        source.refuse(
            (left == right) & np.isinf(left), left, "left must be below an infinite right"
        )
        if upper is not None:
            is_late = (upper < left) | ((upper == left) & (left < right))
            source.refuse(is_late, upper, "upper must be after left, or at an exact time")
            right, upper = np.minimum(right, upper), None if np.isinf(upper).all() else upper
        if np.isinf(right).all():
            raise ValueError("there are no events: right is infinite in every row")
        if entry is not None:
            source.refuse(entry >= right, entry, "entry must be before right, and before any upper")
            left = np.maximum(left, entry)
        self._set(_rows=source, _whole=source, _limits=(left, right, entry, upper))
        last = self._table[1, -1:]
        if upper is not None:
            self._check_links(np.full(source.count, -np.inf) if entry is None else entry, upper)
        elif entry is not None and (gap := lifetimes.first_gap(entry, right, last)) is not None:
            warn_of_gap(gap)

    def _check_links(self, entry: Floats, upper: Floats) -> None:
        ends, survival = self._table[1], np.append(1, self._table[2])
        first, last = np.searchsorted(ends, [entry, upper], "right")
        rates = self._rows.design.raw_masses() / np.maximum(survival[first] - survival[last], 1e-12)
        changes = np.bincount(first, rates, len(survival)) - np.bincount(last, rates, len(survival))
        check_links(ends, -np.diff(survival), 1 / np.maximum(np.cumsum(changes)[:-1], 1), self.n)

    @lazy
    def _curve(self) -> _core.Turnbull:
        return _core.Turnbull(*self._limits, self._rows.design.counts)

    @lazy
    def _table(self) -> Floats:
        return read_only(self._curve.table())

    @lazy
    def _span(self) -> Floats:
        limits = np.concatenate(self._limits[:2])
        return np.array([extreme(limits[np.isfinite(limits)]) for extreme in (np.min, np.max)])

    def __repr__(self) -> str:
        return f"<TurnbullCurve: n={self.n}, mass on {self._table.shape[1]} intervals>"

    @property
    def n(self) -> int:
        """The number of subjects."""
        return round(self._rows.design.total)

    @property
    def times(self) -> Floats:
        """The finite right ends of the intervals that have mass, which is put there."""
        return np.asarray(self._table[1, : np.isfinite(self._table[1]).sum()])

    @property
    def probabilities(self) -> Floats:
        """The chance of survival just after each of those times."""
        return np.asarray(self._table[2, : len(self.times)])

    def survival(self, t: float) -> Fit:
        """The fit of the chance of surviving beyond time `t`, over all distributions.

        Inside an interval that has mass, a range of values is equally likely, and the estimate is
        the greatest. With no exact times, and inspections that rarely tie, the chi-square is
        conservative. Under late entry, no mass is put before every window and `t`: whoever entered
        first was alone at risk, so that would leave no lower limit worth having. Under an upper
        limit, likewise, none is put after them.

        Examples
        --------
        >>> fit = el.turnbull([0, 1, 3, 5], [2, 4, 6, np.inf]).survival(2.5)
        >>> np.round(fit.confidence_interval(), 2)
        array([0.11, 0.96])
        """
        if np.ndim(t):
            raise ValueError("turnbull has no joint fit; ask survival for one t at a time")
        knots = np.unique(np.concatenate(self._limits[:2]))
        epsilon = max(self._rows.data[name].epsilons()[0] for name in ("left", "right"))
        time = lifetimes.moment(t, "t", knots[np.isfinite(knots)], epsilon, self._span)
        if time > self._span[1] and np.isinf(self._table[1, -1]):
            raise lifetimes.beyond("t", time, self._span[1])
        if (entry := self._limits[2]) is not None and time <= entry.min():
            raise ValueError(f"t must be after the first entry, {entry.min():g}")
        if (upper := self._limits[3]) is not None and time >= upper.max():
            raise ValueError(f"t must be before the last upper limit, {upper.max():g}")
        return self._designed(curve_fit(self, "survival", f"survival({time:g})", "Turnbull", time))

    quantile, mean = refused("quantile", _INEXACT), refused("mean", _INEXACT)
    restricted_mean = refused("restricted_mean", _INEXACT)
    cumulative_hazard = refused("cumulative_hazard", _INEXACT)
    confidence_band = refused("confidence_band", _INEXACT)

    def _pointwise(self, times: Floats, level: float) -> ConfidenceInterval:
        critical = ChiSquare(1).critical(scalars.probability(level))
        ends = self._curve.pointwise(times, critical)
        warn_of_ends(ends)
        return ConfidenceInterval(*ends + (np.nan if self._is_lone else 0))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The pointwise interval of `survival` at each of `times`. Each is a search of its own."""
        return self._pointwise(self.times, confidence_level)

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """A pandas frame with a row for each interval that has mass, from `left` to `time`."""
        columns = {"left": self._table[0, : len(self.times)], "time": self.times}
        interval = self.confidence_interval(confidence_level)._asdict()
        return data_frame({**columns, "estimate": self.probabilities, **interval})

    def plot(
        self, ax: Axes | None = None, *, confidence_level: float = 0.95, label: str | None = None
    ) -> Axes:
        """Plot the curve, with a box where it is not determined, and intervals at some times."""
        chosen = self.times[:: 1 + len(self.times) // (MAX_BARS + 1)]
        span = np.array([min(self._span[0], 0.0), self._span[1]])
        bars = chosen, *self._pointwise(chosen, confidence_level)
        return curves.windows(self._table[:, : len(self.times)], span, bars, label, ax)


@estimator(Gives.OBJECTIVE)
def turnbull(
    left: Data,
    right: Data,
    *,
    entry: Data = None,
    upper: Data = None,
    by: Data = None,
    counts: Data = None,
    nan_policy: str = "raise",
    **others: Any,
) -> Any:
    """Turnbull's survival curve, from times known only to lie in (left, right].

    Parameters
    ----------
    left, right
        Equal limits are an exact time. For right censoring `right` is infinite, and for left
        censoring `left` is minus infinity, or the origin.
    entry
        Left truncation: a row was seen only because its time came after this.
    upper
        Right truncation: a row was seen only because its time was at most this. The curve is then
        that of the times up to the last such limit.
    by
        A label for each row. The result is then a `SurvivalCurves`, and not a `TurnbullCurve`.
    counts, nan_policy
        As for `mean`.

    Examples
    --------
    >>> round(el.turnbull([0, 1, 3, 5], [2, 4, 6, np.inf]).survival(2.5).estimate, 6)
    0.5
    """
    request = Request("turnbull", among(locals()) | others, left=left, right=right)
    given = {name: arrays.column(each, name) for name, each in (("left", left), ("right", right))}
    if given["left"].rows == given["right"].rows:
        lone = np.isnan(given["left"].column(0)) != np.isnan(given["right"].column(0))
        remedy = "if it means that the time has no such limit, write infinity or minus infinity"
        message = (
            f"one of left and right is missing (NaN) in row {lone.argmax() if lone.any() else 0}"
        )
        if lone.any() and nan_policy == "raise":
            raise ValueError(f"{message}; {remedy}, and otherwise pass nan_policy='omit'")
        if lone.any():
            warn(f"{message}, and such rows are dropped; {remedy}", DataWarning)
    windows, count = given | present(entry=entry, upper=upper), given["left"].rows
    limits = {name: lifetimes.limit(each, name, count) for name, each in windows.items()}
    source = reading.read(request.with_arguments(**limits))
    return curves_of(source, TurnbullCurve)
