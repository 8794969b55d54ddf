"""Plots of survival curves and densities."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._support import Axes, Floats, optional
from .plots import axes, legend, thinned


def _steps(
    ax: Axes, times: Floats, curves: Sequence[Floats], start: float, label: str | None
) -> tuple[Any, Floats]:
    estimate, low, high = (np.pad(np.append(start, each), (0, 1), "edge") for each in curves)
    (line,) = ax.step(times, estimate, where="post", label=label)
    ax.fill_between(
        times[1:], low[1:], high[1:], step="post", color=line.get_color(), alpha=0.18, linewidth=0
    )
    return line, estimate


def incidence(
    times: Floats, curves: Sequence[Floats], name: str, label: str, ax: Axes | None
) -> Axes:
    """As `survival`, for a curve that rises from zero."""
    ax = axes(ax, name, "cumulative incidence")
    line, _ = _steps(ax, times, curves, 0.0, label)
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
    return legend(ax, line)


def at_risk(ax: Axes, rows: Mapping[str, Callable[[Floats], Floats]]) -> None:
    """Under the axis, a row of numbers for each label, from its function of the ticks' times."""
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    colours = {line.get_label(): line.get_color() for line in ax.lines}

    def write(text: str, x: float, depth: int, **style: Any) -> None:
        place = "axes fraction" if "ha" in style else ("data", "axes fraction")
        offset = -18 * (style.get("ha") == "right"), -38 - 12 * depth
        style |= {"va": "top", "size": "small", "parse_math": False}
        style.setdefault("ha", "center")
        ax.annotate(text, (x, 0), offset, place, "offset points", annotation_clip=False, **style)

    write("Number at risk", 0, 0, ha="left", weight="bold")
    for depth, (label, count) in enumerate(rows.items(), 1):
        write(label, 0, depth, ha="right", color=colours.get(label))
        for tick, number in zip(ticks, count(ticks), strict=True):
            write(f"{number:,.0f}", tick, depth, color=colours.get(label))
    ax.set_xticks(ticks)


def survival(
    times: Floats,
    curves: Sequence[Floats],
    censored: Floats,
    name: str,
    label: str | None,
    ax: Axes | None,
) -> Axes:
    """The estimate and its two limits after each event. `times` adds follow-up's start and end."""
    ax = axes(ax, name, "survival")
    line, estimate = _steps(ax, times, curves, 1.0, label)
    censored = censored[thinned(len(censored))]
    heights = estimate[np.searchsorted(times[1:-1], censored, "right")]
    ax.plot(censored, heights, "|", color=line.get_color())
    ax.set_ylim(0, 1.03)
    return ax if label is None else legend(ax, line)


def density(knots: Floats, heights: Floats, name: str, ax: Axes | None) -> Axes:
    ax = axes(ax, name, "density")
    (line,) = ax.step(knots, np.append(heights, 0), where="post")
    ax.stairs(heights, knots, fill=True, color=line.get_color(), alpha=0.18)
    ax.set_ylim(bottom=0)
    return ax


def smooth_density(
    grid: Floats, heights: Floats, knots: Floats, name: str, ax: Axes | None
) -> Axes:
    ax = axes(ax, name, "density")
    (line,) = ax.plot(grid, heights)
    ax.fill_between(grid, heights, color=line.get_color(), alpha=0.18, linewidth=0)
    knots = knots[thinned(len(knots))]
    ax.plot(knots, np.interp(knots, grid, heights), "o", markersize=3, color=line.get_color())
    ax.set_ylim(bottom=0)
    return ax


def contours(
    points: Floats,
    tent: tuple[Floats, Any, Floats],
    heights: Mapping[float, Any],
    names: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """`tent` has the knots, their triangles and their levels. `heights` are those of the contours,
    rising, by the share of the mass inside."""
    from scipy.spatial import ConvexHull

    ax, (knots, triangles, levels) = axes(ax, *names), tent
    x, y = points[thinned(len(points))].T
    ax.scatter(x, y, s=8, color="0.45", linewidths=0, zorder=2)
    outline = knots[ConvexHull(knots / np.ptp(knots, axis=0)).vertices]
    (line,) = ax.plot(*np.vstack([outline, outline[:1]]).T, linewidth=0.8, linestyle=":")
    ax.use_sticky_edges = False
    # A flat density has no contours.
    if np.ptp(levels) <= 1e-3:
        return ax
    mesh, colour = (
        optional("matplotlib.tri", "plot").Triangulation(*knots.T, triangles),
        line.get_color(),
    )
    for rank, (share, height) in enumerate(reversed(list(heights.items()))):
        alpha = 1 - 0.7 * rank / len(heights)
        ax.tricontour(mesh, levels, [height], colors=colour, linestyles="-", alpha=alpha)
        ax.plot([], [], color=colour, alpha=alpha, label=f"{share:.0%}")
    return legend(ax)


def band(times: Floats, curves: Sequence[Floats], name: str, label: str, ax: Axes | None) -> Axes:
    """The estimate and its two limits, from the first of these times to the last."""
    ax, (estimate, low, high) = axes(ax, name, "survival"), curves
    (line,) = ax.step(times, estimate, where="post")
    colour = line.get_color()
    shaded = ax.fill_between(
        times, low, high, step="post", color=colour, alpha=0.18, linewidth=0, label=label
    )
    ax.set_ylim(0, 1.03)
    return legend(ax, shaded)


def windows(
    steps: Floats, span: Floats, bars: Sequence[Floats], label: str | None, ax: Axes | None
) -> Axes:
    """`steps` are the limits of the intervals with mass, and the survival after each. `bars` are
    some times, and the ends of their confidence intervals."""
    ax, (left, right, after) = axes(ax, "time", "survival"), steps
    heights = np.append(1.0, after)
    times = np.concatenate([span[:1], right, span[1:]])
    (line,) = ax.step(times, np.append(heights, heights[-1]), where="post", label=label)
    colour, left = line.get_color(), np.maximum(left, span[0])
    corners = np.c_[left, right].ravel(), *(np.repeat(each, 2) for each in (after, heights[:-1]))
    is_box = np.repeat(left < right, 2)
    # A box ends where the next begins, and the step between them must not be filled.
    x, low, high = (
        np.c_[each[is_box].reshape(-1, 2), np.full(is_box.sum() // 2, np.nan)].ravel()
        for each in corners
    )
    ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    ax.vlines(bars[0], bars[1], bars[2], color=colour, linewidth=0.8, alpha=0.6)
    ax.set_ylim(0, 1.03)
    return ax if label is None else legend(ax, line)
