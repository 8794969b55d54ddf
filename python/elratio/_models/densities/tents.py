"""The log-concave density of several columns. Its logarithm is a tent over the points."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._data import arrays
from ..._design.rows import Rows
from ..._display import curves
from ..._support import Axes, Data, Floats, Numbers, Record, read_only, unit_scales
from . import draws

#: The most distinct points, by dimension. Each takes a minute or two.
MAX_POINTS = {2: 10_000, 3: 2_000, 4: 500}
#: How far the mean log likelihood may be from its maximum. Under so many points, it is less.
TOLERANCE, FEW_POINTS = 1e-4, 500
#: In standard deviations: a width that counts as none.
THIN = 1e-9
#: The most products of points and planes that are held at once.
MAX_PRODUCTS = 2**18


def _roof(points: Floats, levels: Floats) -> tuple[Any, Floats]:
    """The tent's simplices, and the slopes and level at the origin of each."""
    from scipy.spatial import ConvexHull

    # A point below gives even a flat tent a volume, and joggling resolves every tie. The joggle is
    # in proportion to the largest coordinate, so the heights are stretched to match.
    reach = np.abs(points).max()
    lifted, stretch = np.empty((len(points) + 1, points.shape[1] + 1)), reach / (1 + np.ptp(levels))
    lifted[:-1, :-1], lifted[:-1, -1] = points, (levels - levels.max()) * stretch
    lifted[-1] = *points.mean(axis=0), -2 * reach
    hull = ConvexHull(lifted, qhull_options="QJ Pp")
    is_roof = (hull.equations[:, -2] > 0) & (hull.simplices.max(axis=1) < len(points))
    equations = hull.equations[is_roof]
    planes = np.delete(equations, -2, 1) / (-stretch * equations[:, -2:-1])
    planes[:, -1] += levels.max()
    return hull.simplices[is_roof], planes


def _least(planes: Floats, points: Floats) -> tuple[Floats, Any]:
    """At each point, the least of these affine functions, and which it is."""
    which, step = np.zeros(len(points), np.int64), 1 + MAX_PRODUCTS // len(planes)
    for first in range(0, len(points), step):
        found = points[first : first + step] @ planes[:, :-1].T + planes[:, -1]
        which[first : first + step] = found.argmin(axis=1)
    return np.einsum("ij,ij->i", points, planes[which, :-1]) + planes[which, -1], which


class Tent(NamedTuple):
    """Over whitened points. Its exponential is a density with a mean of zero."""

    knots: Floats
    levels: Floats
    simplices: Any
    masses: Floats
    #: Each simplex's slopes, and then its level at the origin.
    planes: Floats

    @classmethod
    def over(cls, knots: Floats, levels: Floats) -> Tent:
        """With the affine function added that gives it that mass and mean."""
        from scipy.optimize import root

        simplices, planes = _roof(knots, levels)
        edges = knots[simplices[:, 1:]] - knots[simplices[:, :1]]
        is_solid = np.abs(np.linalg.det(edges)) > THIN * np.linalg.norm(edges, axis=2).prod(axis=1)
        simplices, planes = simplices[is_solid], planes[is_solid]
        terms, corners = np.c_[knots, np.ones(len(knots))], simplices.ravel()

        def masses(tilt: Floats) -> Floats:
            return _core.corner_masses(knots, levels + terms @ tilt, corners)

        def with_top_at_zero(slopes: Floats) -> Floats:
            return np.append(slopes, -(knots @ slopes + levels).max())

        def mean(moved: Floats) -> Floats:
            found = masses(with_top_at_zero(moved - 1))
            return np.asarray(found @ knots[corners] / found.sum())

        # The search's steps are relative to its start, so that is one and not zero.
        tilt = with_top_at_zero(root(mean, np.ones(knots.shape[1]), tol=1e-13).x - 1)
        tilt[-1] -= np.log(masses(tilt).sum())
        each = masses(tilt).reshape(simplices.shape).sum(axis=1)
        return cls(knots, levels + terms @ tilt, simplices, each, planes + tilt)


def _pruned(points: Floats, shares: Floats, levels: Floats, needed: float) -> tuple[Any, Tent]:
    """The search leaves slight bends at most points. From the hull's corners, each simplex's
    highest point is made a knot, until the mean log likelihood is as high as is `needed`."""
    from scipy.spatial import ConvexHull

    vertices = np.unique(_roof(points, levels)[0])
    chosen = np.intersect1d(ConvexHull(points, qhull_options="QJ Pp").vertices, vertices)
    for _ in vertices:
        tent = Tent.over(points[chosen], levels[chosen])
        heights, which = _least(tent.planes, points)
        terms = np.c_[points, np.ones(len(points))]
        tilt = np.linalg.lstsq(terms[chosen], tent.levels - levels[chosen], rcond=None)[0]
        excess = levels + terms @ tilt - heights
        excess[chosen] = 0
        if shares @ heights >= needed or excess.max() < THIN:
            break
        order = np.argsort(-excess)[: np.count_nonzero(excess > excess.max() / 2)]
        chosen = np.union1d(chosen, order[np.unique(which[order], return_index=True)[1]])
    return chosen, tent


class JointLogConcaveDensity(Record):
    """A density of two to four columns, whose logarithm is concave, and linear on simplices between
    knots. `log_concave` makes one.

    Attributes
    ----------
    knots
        The rows at which the logarithm bends, with the corners of the data's convex hull. Outside
        that hull the density is zero. Some of the bends may be very slight.

    Examples
    --------
    >>> fit = el.log_concave([[0, 0], [2, 0], [0, 1]])
    >>> fit.pdf([[0.5, 0.25], [2, 1]]).round(6)
    array([1., 0.])
    """

    knots: Floats
    _tent: Tent
    #: A point less the centre, times the matrix, is whitened. There, the hull's walls are positive.
    _centre: Floats
    _matrix: Floats
    _walls: Floats
    _points: Floats
    _labels: tuple[str, ...] | None

    def __repr__(self) -> str:
        mode = ", ".join(f"{each:g}" for each in self.mode)
        return f"<JointLogConcaveDensity: {len(self.knots)} knots, mode ({mode})>"

    @property
    def mode(self) -> Floats:
        """The knot at which the density is greatest."""
        return np.asarray(self.knots[self._tent.levels.argmax()])

    def pdf(self, x: Data) -> Numbers:
        """The density at a point, or at each along the last axis. A frame's columns go by name."""
        if self._labels and hasattr(x, "columns") and (given := arrays.columns(x, "x")).labels:
            if absent := [name for name in self._labels if name not in given.labels]:
                raise ValueError(f"x has no column {absent[0]!r}")
            x = np.column_stack(given.select([*map(given.labels.index, self._labels)]).arrays)
        points = arrays.finite(x, "x", infinite=True)
        if points.shape[-1:] != self._centre.shape:
            raise ValueError(
                f"x must have {len(self._centre)} columns, but has shape {points.shape}"
            )
        with np.errstate(all="ignore"):
            whitened = (points.reshape(-1, len(self._centre)) - self._centre) @ self._matrix
            is_inside, heights = _least(self._walls, whitened)[0] >= 0, np.zeros(len(whitened))
        levels = _least(self._tent.planes, whitened[is_inside])[0]
        heights[is_inside] = np.exp(levels + np.linalg.slogdet(self._matrix)[1])
        return heights.reshape(points.shape[:-1]) if points.ndim > 1 else float(heights[0])

    def sample(self, size: int, *, rng: Any = None) -> Floats:
        """Draw so many rows. `rng` is a seed or a `numpy.random.Generator`."""
        _, levels, simplices, masses, _ = self._tent
        return draws.draws(self.knots[simplices], levels[simplices], masses, size, rng)

    def plot(self, ax: Axes | None = None) -> Axes:
        """For two columns, plot the contours that hold 25% to 95% of the mass, over the points."""
        if len(self._centre) > 2:
            raise ValueError("plot needs two columns; fit the pair that you want to see")
        _, levels, simplices, masses, _ = self._tent
        heights = draws.draws(levels[simplices, None], levels[simplices], masses, 20_000, 0)
        contours = {share: np.quantile(heights, 1 - share) for share in (0.95, 0.75, 0.5, 0.25)}
        names = self._labels or ("x0", "x1")
        return curves.contours(self._points, (self.knots, simplices, levels), contours, names, ax)


def _whitening(points: Floats, shares: Floats, epsilon: float) -> tuple[Floats, Floats]:
    spans = points.max(axis=0) / 2 - points.min(axis=0) / 2
    centre, scales = shares @ points, unit_scales(spans)
    _, sizes, axes = np.linalg.svd(np.sqrt(shares)[:, None] * (points - centre) * scales, False)
    rounding = max(epsilon, np.finfo(float).eps) * np.abs(points * scales).max()
    if len(points) <= points.shape[1] or not spans.all() or sizes[-1] < max(THIN, rounding):
        raise ValueError(
            "the points lie in a subspace, where they have no density; leave out a column that is "
            "constant or that the others determine, or add distinct rows"
        )
    if not abs(np.log10(scales).sum()) < 290:
        raise ValueError("the density of these values is beyond the range of a float; rescale them")
    return centre, scales[:, None] * axes.T / sizes


def fit(source: Rows) -> JointLogConcaveDensity:
    from scipy.spatial import ConvexHull

    columns = source.data["x"]
    if (most := MAX_POINTS.get(columns.width)) is None:
        raise ValueError(f"x has {columns.width} columns, and log_concave takes one to four")
    given = np.column_stack(columns.arrays).astype(float) + 0.0
    # The first rows refuse most samples that are too long, before any sort of them all.
    for rows in (given[: 2 * most], given):
        points, places = np.unique(rows, axis=0, return_inverse=True)
        if len(points) > most:
            raise ValueError(
                f"log_concave takes at most {most:,} distinct rows of {columns.width} columns; "
                "round the values so that more are tied, or fit a random sample of the rows"
            )
    shares = np.bincount(places.ravel(), source.design.counts) / source.design.total
    epsilon = max(columns.epsilons())
    centre, matrix = _whitening(points, shares, epsilon)
    whitened = (points - centre) @ matrix
    tolerance = TOLERANCE * np.clip(len(points) / FEW_POINTS, 0.03, 1) ** 2
    levels, bound = _core.tent(whitened, shares, tolerance, lambda y: _roof(whitened, y)[0].ravel())
    chosen, tent = _pruned(whitened, shares, levels, 1 - bound - tolerance)
    walls = -ConvexHull(whitened, qhull_options="QJ Pp").equations
    rounding = epsilon * np.abs(points).max(axis=0) @ np.abs(matrix @ walls[:, :-1].T)
    walls[:, -1] += THIN + rounding - min(_least(walls, whitened)[0].min(), 0)
    return JointLogConcaveDensity(
        knots=read_only(points[chosen]),
        _tent=tent,
        _centre=centre,
        _matrix=matrix,
        _walls=walls,
        _points=points,
        _labels=columns.labels,
    )
