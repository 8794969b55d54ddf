"""Plots. Every label is drawn literally, so a `$` in a name is not mathematics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._support import Axes, Floats, optional, special

#: Beyond this many, points are thinned: more would only fill the picture.
MAX_MARKS = 2000
MAX_LABELS = 60
LABELLED = "labelled"
_MARKED: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}


class Profiled(Protocol):
    """An estimate, and the statistic about it."""

    names: tuple[str, ...]

    @property
    def estimate(self) -> Any: ...
    @property
    def standard_error(self) -> Any: ...
    def profile(self, values: Floats) -> Floats: ...
    def critical_value(self, level: float, /, *, calibration: Any) -> float: ...
    def confidence_interval(self, level: float, /, *, calibration: Any) -> Sequence[Any]: ...


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        ax = optional("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
    if not isinstance(ax, optional("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be a matplotlib Axes, not {type(ax).__name__}")
    labelled: Axes = ax
    labelled.set_xlabel(x, parse_math=False)
    labelled.set_ylabel(y, parse_math=False)
    return labelled


def legend(ax: Axes, *labelled: Any) -> Axes:
    """The `labelled` artists have labels that come from the user."""
    for each in labelled:
        each.set_gid(LABELLED)
    # Left to itself, Matplotlib drops a label that starts with an underscore.
    found = ax.get_legend_handles_labels()[0]
    handles = [each for each in ax.get_children() if each in found or each.get_gid() == LABELLED]
    handles += [each for each in found if each not in handles]
    box = ax.legend(handles, ["-"] * len(handles), frameon=False, fontsize="small")
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
        text.set_parse_math(False)
    return ax


def thinned(count: int) -> slice:
    return slice(None, None, max(1, count // MAX_MARKS))


def profile(
    fit: Profiled,
    levels: Sequence[float],
    calibration: object,
    limits: tuple[float, float],
    is_stepped: bool,
    mark: Sequence[float] | None,
    ax: Axes | None,
) -> Axes:
    ax = axes(ax, fit.names[0], "likelihood ratio")
    intervals = np.array(
        [fit.confidence_interval(level, calibration=calibration) for level in levels]
    )
    shown = np.append(fit.estimate, intervals)
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    spread = fit.standard_error if 0 < fit.standard_error < np.inf else abs(shown[0]) / 10 or 1.0
    spread = spread if np.isfinite(fit.estimate) else max(abs(shown[0]), 1.0)
    margin = 0.4 * np.ptp(shown) if np.isfinite(intervals).all() and np.ptp(shown) else 4 * spread
    span = np.clip(
        [min(shown.min() - margin, *(mark or shown)), max(shown.max() + margin, *(mark or shown))],
        *limits,
    )
    grid = np.union1d(np.linspace(span[0], span[1], 600 if is_stepped else 200), shown)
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
        ax.axvline(mark[0], **_MARKED, label=f"reference {mark[0]:g}")
    ax.set_ylim(0, 1.05)
    return legend(ax)


def regions(
    fit: Profiled,
    nested: Sequence[tuple[float, Floats]],
    points: Floats | None,
    mark: Sequence[float] | None,
    ax: Axes | None,
) -> Axes:
    """Each region is a level and its boundary. `points` are observations to draw under them."""
    ax = axes(ax, *fit.names)
    if points is not None:
        x, y = points[thinned(len(points))].T
        ax.scatter(x, y, s=14, color="0.45", linewidths=0, zorder=2)
    (centre,) = ax.plot(*fit.estimate, "+", markersize=9, zorder=3)
    for rank, (level, boundary) in enumerate(nested):
        closed, colour = np.vstack([boundary, boundary[:1]]), centre.get_color()
        ax.plot(
            *closed.T,
            color=colour,
            linewidth=1.2,
            alpha=1 - 0.7 * rank / len(nested),
            label=f"{100 * level:g}%",
        )
        if np.isfinite(closed).all():
            ax.fill(*closed.T, color=colour, alpha=0.1, linewidth=0)
    if mark is not None:
        ax.plot(*mark, "x", color="black", label="reference")
    return legend(ax)


def forest(
    fit: Profiled,
    nested: Sequence[tuple[float, Sequence[Floats]]],
    mark: Sequence[float] | None,
    ax: Axes | None,
) -> Axes:
    """A row for each parameter. Each of `nested` is a level, and the ends of its intervals."""
    is_new, ax = ax is None, axes(ax, "estimate", "")
    rows = np.arange(len(fit.names))
    (points,) = ax.plot(fit.estimate, rows, "o", markersize=5, zorder=3)
    shown = np.hstack([fit.estimate, *nested[-1][1], mark or []])
    shown = shown[np.isfinite(shown)]
    margin = 0.08 * (np.ptp(shown) or 1)
    span = shown.min() - margin, shown.max() + margin
    for rank, (level, ends) in enumerate(nested):
        width, label = 1.5 * (len(nested) - rank), f"{100 * level:g}% interval"
        ax.hlines(
            rows, *np.clip(ends, *span), color=points.get_color(), linewidth=width, label=label
        )
    if mark is not None and len(set(mark)) == 1:
        ax.axvline(mark[0], **_MARKED)
    elif mark is not None:
        ax.plot(mark, rows, "x", color="black", label="reference")
    step = 1 + len(rows) // MAX_LABELS
    ax.set_yticks(rows[::step], fit.names[::step], parse_math=False)
    ax.set(xlim=span, ylim=(len(rows) - 0.5, -0.5))
    if is_new:
        ax.figure.set_figheight(1.2 + 0.28 * min(max(len(rows), 5), MAX_LABELS))  # type: ignore[union-attr]
    return legend(ax)


def band(
    estimate: Floats,
    along: tuple[str, Floats, str],
    nested: Sequence[tuple[float, Sequence[Floats]]],
    mark: Sequence[float] | None,
    ax: Axes | None,
) -> Axes:
    """Predictions against the variable that they differ in, given with both axes' names."""
    name, x, response = along
    ax, order = axes(ax, name, response), np.argsort(x)
    (line,) = ax.plot(x[order], estimate[order])
    for level, (low, high) in nested:
        label = f"{100 * level:g}% pointwise band"
        ax.fill_between(
            x[order],
            low[order],
            high[order],
            color=line.get_color(),
            alpha=0.18,
            linewidth=0,
            label=label,
        )
    if mark is not None:
        ax.plot(x[order], np.array(mark)[order], **_MARKED, label="reference")
    return legend(ax)


def null_distribution(
    null: Floats, df: int, statistic: float, hypothesis: str, ax: Axes | None
) -> Axes:
    ax = axes(ax, f"chi-square quantile, df = {df}", "bootstrap statistic")
    null = np.sort(null)
    count, finite = len(null), int(np.isfinite(null).sum())
    # The upper tail, which decides a test, is never thinned.
    places = np.union1d(np.arange(finite)[thinned(finite)], np.arange(max(finite - 300, 0), finite))
    expected = special().chdtri(max(df, 1), 1 - (places + 0.5) / count)
    infinite = f" ({count - finite} infinite)" if finite < count else ""
    ax.plot(expected, null[places], ".", markersize=4, label=f"{count} resamples{infinite}")
    ax.axline((0, 0), slope=1, color="0.35", linewidth=1, label="chi-square")
    if np.isfinite(statistic):
        ax.axhline(statistic, **_MARKED, label=f"observed, {hypothesis}")
    return legend(ax)
