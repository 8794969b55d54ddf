"""Plots. Every label is drawn literally, so a `$` in a name is not mathematics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._engine.nodes import Leaf
from .._inference.calibrations import CalibrationLike, special
from .._inputs import arrays, parameters, scalars
from .._support import Data, optional

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._inference.fit import Fit
    from .._inference.results import ConfidenceRegion, TestResult
    from .._models.grenander import GrenanderDensity
    from .._models.survival import SurvivalCurve

#: Beyond this many, points are thinned: more would only fill the picture.
MAX_MARKS = 2000


def _axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if not isinstance(ax, optional("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    labelled: Axes = ax
    labelled.set_xlabel(x, parse_math=False)
    labelled.set_ylabel(y, parse_math=False)
    return labelled


def _legend(ax: Axes) -> Axes:
    for text in ax.legend(frameon=False, fontsize="small").get_texts():
        text.set_parse_math(False)
    return ax


def _thinned(count: int) -> slice:
    return slice(None, None, max(1, count // MAX_MARKS))


def likelihood(
    fit: Fit, confidence_level: Data, calibration: CalibrationLike, reference: Data, ax: Axes | None
) -> Axes:
    if len(fit.names) > 2:
        raise ValueError("a plot shows one or two parameters; select them, as in fit[[0, 1]]")
    default = [0.95] if len(fit.names) == 1 else [0.5, 0.9, 0.95, 0.99]
    given = arrays.finite(
        default if confidence_level is None else confidence_level, "confidence_level"
    )
    levels = sorted(map(scalars.probability, given.ravel() if given.size else [0]))
    mark = None if reference is None else parameters.point(reference, fit.names, "reference")
    if len(fit.names) == 1:
        return _profile(fit, levels, calibration, mark, ax)
    nested = [fit.confidence_region(level, calibration=calibration) for level in levels]
    return regions(fit, nested, ax, mark)


def _profile(
    fit: Fit,
    levels: Sequence[float],
    calibration: CalibrationLike,
    mark: Sequence[float] | None,
    ax: Axes | None,
) -> Axes:
    ax = _axes(ax, fit.names[0], "likelihood ratio")
    intervals = np.array(
        [fit.confidence_interval(level, calibration=calibration) for level in levels]
    )
    shown = np.array([fit.estimate, *intervals[np.isfinite(intervals)]])
    spread = (
        fit.standard_error if 0 < fit.standard_error < np.inf else abs(fit.estimate) / 10 or 1.0
    )
    margin = 0.4 * np.ptp(shown) if np.isfinite(intervals).all() and np.ptp(shown) else 4 * spread
    span = np.clip(
        [min(shown.min() - margin, *(mark or shown)), max(shown.max() + margin, *(mark or shown))],
        *fit._problem.core.range()[0],
    )
    grid = np.union1d(
        np.linspace(span[0], span[1], 600 if fit._problem.node.core.is_stepped() else 200), shown
    )
    (line,) = ax.plot(grid, np.exp(-fit.profile(grid) / 2))
    for level, ends in zip(levels, np.clip(intervals, *span), strict=True):
        height = np.exp(-fit.critical_value(level, calibration=calibration) / 2)
        ax.plot(
            ends,
            [height] * 2,
            "|-",
            color=line.get_color(),
            linewidth=2.5,
            markersize=9,
            alpha=0.6,
            label=f"{100 * level:g}% interval",
        )
    if mark is not None:
        ax.axvline(
            mark[0], color="0.35", linestyle="--", linewidth=1, label=f"reference {mark[0]:g}"
        )
    ax.set_ylim(0, 1.05)
    return _legend(ax)


def regions(
    fit: Fit,
    nested: Sequence[ConfidenceRegion],
    ax: Axes | None,
    mark: Sequence[float] | None = None,
) -> Axes:
    ax = _axes(ax, *fit.names)
    node = fit._problem.node
    if isinstance(node, Leaf) and (points := node.points()) is not None:
        x, y = points[_thinned(len(points))].T
        ax.scatter(x, y, s=14, color="0.45", linewidths=0, zorder=2)
    (centre,) = ax.plot(*fit.estimate, "+", markersize=9, zorder=3)
    for rank, region in enumerate(nested):
        closed, colour = np.vstack([region.boundary, region.boundary[:1]]), centre.get_color()
        ax.plot(
            *closed.T,
            color=colour,
            linewidth=1.2,
            alpha=1 - 0.7 * rank / len(nested),
            label=f"{100 * region.confidence_level:g}%",
        )
        if np.isfinite(closed).all():
            ax.fill(*closed.T, color=colour, alpha=0.1, linewidth=0)
    if mark is not None:
        ax.plot(*mark, "x", color="black", label="reference")
    return _legend(ax)


def null_distribution(result: TestResult, ax: Axes | None) -> Axes:
    if result.null_distribution is None:
        raise ValueError(
            "only a test with calibration='bootstrap' has resampled statistics to plot"
        )
    ax = _axes(ax, f"chi-square quantile, df = {result.df}", "bootstrap statistic")
    null = np.sort(result.null_distribution)
    count, finite = len(null), int(np.isfinite(null).sum())
    # The upper tail, which decides a test, is never thinned.
    places = np.union1d(
        np.arange(finite)[_thinned(finite)], np.arange(max(finite - 300, 0), finite)
    )
    expected = special().chdtri(max(result.df, 1), 1 - (places + 0.5) / count)
    infinite = f" ({count - finite} infinite)" if finite < count else ""
    ax.plot(expected, null[places], ".", markersize=4, label=f"{count} resamples{infinite}")
    ax.axline((0, 0), slope=1, color="0.35", linewidth=1, label="chi-square")
    if np.isfinite(result.statistic):
        ax.axhline(
            result.statistic,
            color="0.35",
            linestyle="--",
            linewidth=1,
            label=f"observed, {result.hypothesis}",
        )
    return _legend(ax)


def survival(curve: SurvivalCurve, level: float, label: str | None, ax: Axes | None) -> Axes:
    low, high = curve.confidence_interval(level)
    ax = _axes(ax, curve._label, "survival")
    first = min(curve._time.min(), 0.0 if curve._entry is None else curve._entry.min())
    times = np.concatenate([[first], curve.times, [curve._time.max()]])
    estimate, low, high = (
        np.pad(np.append(1.0, each), (0, 1), "edge") for each in (curve.probabilities, low, high)
    )
    (line,) = ax.step(times, estimate, where="post", label=label)
    ax.fill_between(
        times[1:], low[1:], high[1:], step="post", color=line.get_color(), alpha=0.18, linewidth=0
    )
    censored = np.unique(curve._time[curve._event == 0])
    censored = censored[_thinned(len(censored))]
    ax.plot(
        censored,
        estimate[np.searchsorted(curve.times, censored, "right")],
        "|",
        color=line.get_color(),
    )
    ax.set_ylim(0, 1.03)
    return ax if label is None else _legend(ax)


def density(fit: GrenanderDensity, ax: Axes | None) -> Axes:
    ax = _axes(ax, fit._label, "density")
    (line,) = ax.step(fit.knots, np.append(fit.density, 0), where="post")
    ax.stairs(fit.density, fit.knots, fill=True, color=line.get_color(), alpha=0.18)
    ax.set_ylim(bottom=0)
    return ax
