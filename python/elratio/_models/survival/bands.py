"""A band that holds a whole survival curve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._display import curves
from ..._support import Axes, Floats, Indices, Record, data_frame

PATHS = 20_000
#: The simulated process is seen at no more than this many of the event times.
MAX_TIMES = 128
#: How much higher a Brownian path goes between two times, per root of their distance: −ζ(½)/√(2π).
OVERSHOOT = 0.5826
#: The share of that which is allowed between untied events. With all of it a 95% band holds at the
#: event times 97% of the time, and with none it holds between them 91% of the time.
BETWEEN = 2 / 3


class ConfidenceBand(Record):
    """Limits that hold a survival curve at all times in a range. `confidence_band` makes one.

    Attributes
    ----------
    times
        The event times in the range.
    low, high
        The limits, from each of those times until the next.
    critical_value
        The threshold on the statistic, which is the same at every time.
    confidence_level
        The chance that the whole curve is inside.

    Examples
    --------
    >>> band = el.kaplan_meier(np.arange(1, 41)).confidence_band(start=10, stop=30, rng=1)
    >>> len(band.times), round(band.critical_value)
    (21, 8)
    """

    times: Floats
    low: Floats
    high: Floats
    critical_value: float
    confidence_level: float
    _estimate: Floats
    _label: str

    def __repr__(self) -> str:
        span = f"{len(self.times)} times from {self.times[0]:g} to {self.times[-1]:g}"
        return f"<{100 * self.confidence_level:g}% ConfidenceBand: {span}>"

    def to_frame(self) -> Any:
        """A pandas frame with a row for each event time."""
        limits = {"low": self.low, "high": self.high}
        return data_frame({"time": self.times, "estimate": self._estimate, **limits})

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """Plot the curve in its band. `label` is for the legend."""
        label = f"{100 * self.confidence_level:g}% band" if label is None else label
        return curves.band(
            self.times, (self._estimate, self.low, self.high), self._label, label, ax
        )


def threshold(
    variances: Floats,
    events: Floats,
    level: float,
    seed: int,
    root: Callable[[Indices], Floats] | None,
) -> float:
    """The `level` point of the greatest statistic. The signed root is a Brownian motion over its
    standard deviation, on the clock of these Greenwood variances. Under a design, `root` gives that
    of the covariance at some of the times instead."""
    clock, rng = np.log(variances), np.random.default_rng(seed)
    marks = np.unique(np.searchsorted(clock, np.linspace(clock[0], clock[-1], MAX_TIMES)))
    gaps, times, counts = (np.diff(each) for each in (clock[marks], marks, events.cumsum()[marks]))
    # A path that is seen at k times in a gap falls short of its greatest by 1/√k as much.
    margins = OVERSHOOT * np.sqrt(gaps) * (1 - (1 - BETWEEN * times / counts) / np.sqrt(times))
    if root is None:
        decays = np.tril(np.exp(np.minimum(clock[marks] - clock[marks, None], 0) / 2))
        factor = decays * np.append(1, np.sqrt(-np.expm1(-gaps)))
    else:
        factor = root(marks)
        factor = factor / np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-300)
    paths = np.abs(factor @ rng.standard_normal((factor.shape[1], PATHS)))
    paths[1:] += margins[:, None]
    return float(np.quantile(paths.max(axis=0), level) ** 2)
