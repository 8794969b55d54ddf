"""The maximum likelihood estimate of a density whose logarithm is concave."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import _core
from ..._data import arrays
from ..._data.missing import TABLE
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import estimator
from ..._design.request import As, Request
from ..._display import curves
from ..._support import Axes, Data, Floats, Numbers, Record, read_only, special
from . import draws, tents


class LogConcaveDensity(Record):
    """A density whose logarithm is concave, and linear between knots. `log_concave` makes one.

    Attributes
    ----------
    knots
        The observations at which the logarithm bends, with the least and the greatest. Outside
        those the density is zero.

    Examples
    --------
    >>> fit = el.log_concave([0, 1, 1, 1, 1, 2])
    >>> fit.mode, round(fit.cdf(1), 6)
    (1.0, 0.5)
    """

    knots: Floats
    #: At each knot, the logarithm of the density times the range.
    _levels: Floats
    _label: str

    def __repr__(self) -> str:
        span = f"[{self.knots[0]:g}, {self.knots[-1]:g}]"
        return f"<LogConcaveDensity: {len(self.knots)} knots on {span}, mode {self.mode:g}>"

    @property
    def mode(self) -> float:
        """The knot at which the density is greatest."""
        return float(self.knots[self._levels.argmax()])

    def _share(self, gaps: Floats) -> Floats:
        return np.asarray(gaps / (self.knots[-1] - self.knots[0]))

    def _located(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """For each point: its segment, its distance into it, and the level there."""
        inside = np.clip(points, self.knots[0], self.knots[-1])
        k = np.searchsorted(self.knots[1:-1], inside, "right")
        gone = (gap := inside - self.knots[k]) / np.diff(self.knots)[k]
        return k, gap, (1 - gone) * self._levels[k] + gone * self._levels[k + 1]  # type: ignore[return-value]

    def _area(self, gap: Floats, first: Floats, last: Floats) -> Floats:
        mean = np.exp(np.maximum(first, last)) * special().exprel(-np.abs(last - first))
        return np.asarray(self._share(gap) * mean)

    def pdf(self, x: Data) -> Numbers:
        """The density at each value."""
        points = arrays.finite(x, "x", infinite=True)
        is_inside = (self.knots[0] <= points) & (points <= self.knots[-1])
        heights = self._share(np.exp(self._located(points)[2])) * is_inside
        return heights if points.ndim else float(heights)

    def cdf(self, x: Data) -> Numbers:
        """The distribution function at each value."""
        points, levels = arrays.finite(x, "x", infinite=True), self._levels
        below = np.append(0, np.cumsum(self._area(np.diff(self.knots), levels[:-1], levels[1:])))
        k, gap, level = self._located(points)
        shares = (below[k] + self._area(gap, levels[k], level)) / below[-1]  # type: ignore[index]
        return shares if points.ndim else float(shares)

    def sample(self, size: int, *, rng: Any = None) -> Floats:
        """Draw so many values. `rng` is a seed or a `numpy.random.Generator`."""
        levels = np.c_[self._levels[:-1], self._levels[1:]]
        return draws.on_line(
            self.knots, levels, self._area(np.diff(self.knots), *levels.T), size, rng
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the density, with its knots marked."""
        grid = np.union1d(np.linspace(self.knots[0], self.knots[-1], 400), self.knots)
        return curves.smooth_density(grid, self.pdf(grid), self.knots, self._label, ax)


@estimator(Gives.OBJECTIVE)
def log_concave(x: Data, *, counts: Data = None, nan_policy: str = "raise", **others: Any) -> Any:
    """The most likely density among those whose logarithm is concave.

    It needs no bandwidth, has one mode, and has the sample's mean.

    Parameters
    ----------
    x
        One column, for a `LogConcaveDensity`, or two to four, for a `JointLogConcaveDensity`. Those
        may have at most 10,000, 2,000 and 500 distinct rows.
    counts, nan_policy
        As for `mean`.

    Examples
    --------
    >>> el.log_concave([0, 1, 1, 1, 1, 2]).knots
    array([0., 1., 2.])
    """
    options = {"counts": counts, "nan_policy": nan_policy, **others}
    source = reading.read(Request("log_concave", options, x=As(TABLE, x)))
    if source.data["x"].width > 1:
        return tents.fit(source)
    values, labels = source.data["x"].column(0).astype(float), source.data["x"].labels
    if (counts := source.design.counts) is None:
        distinct, masses = np.unique(values, return_counts=True)
    else:
        distinct, places = np.unique(values, return_inverse=True)
        masses = np.bincount(places, counts)
    if len(distinct) < 2:
        raise ValueError("x is constant, so it has no density; it needs two distinct values")
    if not 1e-290 < distinct[-1] / 2 - distinct[0] / 2 < 1e290:
        raise ValueError("the density of these values is beyond the range of a float; rescale them")
    chosen, levels = zip(*_core.log_concave(distinct, masses / source.design.total), strict=True)
    knots, label = read_only(distinct[list(chosen)]), labels[0] if labels else "x"
    return LogConcaveDensity(knots=knots, _levels=np.array(levels), _label=label)
