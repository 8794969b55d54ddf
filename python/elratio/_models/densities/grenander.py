"""The maximum likelihood estimate of a non-increasing density."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data import arrays, ties
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import estimator
from ..._design.request import Request
from ..._display import curves
from ..._support import Axes, Data, Floats, Numbers, Record, read_only
from . import draws


class GrenanderDensity(Record):
    """A non-increasing step density on [0, ∞). `grenander` makes one.

    Attributes
    ----------
    knots
        The ends of the steps, from zero to the largest value.
    density
        The height of each step, which includes its right end. There is one fewer than the knots.

    Examples
    --------
    >>> fit = el.grenander([1, 1, 2, 6])
    >>> fit.pdf(1.5), fit.cdf(4)
    (0.25, 0.875)
    """

    knots: Floats
    density: Floats
    _label: str
    _epsilon: float

    def __repr__(self) -> str:
        return f"<GrenanderDensity: {len(self.density)} steps on [0, {self.knots[-1]:g}]>"

    def pdf(self, x: Data) -> Numbers:
        """The density at each value."""
        points = arrays.finite(x, "x", infinite=True)
        points = ties.on_knots(self.knots, self._epsilon, points) if self._epsilon else points
        heights = np.append(self.density, 0)[np.searchsorted(self.knots[1:], points)] * (
            points >= 0
        )
        return heights if points.ndim else float(heights)

    def cdf(self, x: Data) -> Numbers:
        """The distribution function at each value: the least concave majorant of the sample's."""
        points = arrays.finite(x, "x", infinite=True)
        masses = np.append(0, np.cumsum(self.density * np.diff(self.knots)))
        shares = np.interp(points, self.knots, masses / masses[-1])
        return shares if points.ndim else float(shares)

    def sample(self, size: int, *, rng: Any = None) -> Floats:
        """Draw so many values. `rng` is a seed or a `numpy.random.Generator`."""
        masses = self.density * np.diff(self.knots)
        return draws.on_line(self.knots, np.zeros((len(masses), 2)), masses, size, rng)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the density."""
        return curves.density(self.knots, self.density, self._label, ax)


@estimator(Gives.OBJECTIVE)
def grenander(
    x: Data, *, counts: Data = None, nan_policy: str = "raise", **others: Any
) -> GrenanderDensity:
    """Grenander's estimate of a density that does not increase on [0, ∞).

    It is the slope of the least concave majorant of the empirical distribution function.
    `counts` and `nan_policy` are as for `mean`.

    Examples
    --------
    >>> fit = el.grenander([1, 1, 2, 6])
    >>> fit.knots, fit.density
    (array([0., 1., 2., 6.]), array([0.5   , 0.25  , 0.0625]))
    """
    from scipy.optimize import isotonic_regression

    options = {"counts": counts, "nan_policy": nan_policy, **others}
    source = reading.read(Request("grenander", options, x=x))
    values, labels = source.data["x"].column(0), source.data["x"].labels
    source.refuse(
        values <= 0, values, "x must be positive", "; a value of zero would have infinite density"
    )
    distinct, places = np.unique(values, return_inverse=True)
    knots, masses = (
        np.append(0.0, distinct),
        np.bincount(places, source.design.counts) / source.design.total,
    )
    with np.errstate(over="ignore"):
        slopes = masses / np.diff(knots)
    if not np.isfinite(slopes).all():
        raise ValueError("x has values so close together that their density overflows; rescale it")
    pooled = isotonic_regression(slopes, weights=np.diff(knots), increasing=False)
    knots, density = read_only(knots[pooled.blocks]), read_only(pooled.x[pooled.blocks[:-1]])
    label, (epsilon,) = labels[0] if labels else "x", source.data["x"].epsilons()
    return GrenanderDensity(knots=knots, density=density, _label=label, _epsilon=epsilon)
