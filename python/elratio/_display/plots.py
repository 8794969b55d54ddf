"""Plots. Every label is drawn literally, so a `$` in a name is not mathematics."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from .._support import Axes, Floats, optional, special

#: Beyond this many, points are thinned: more would only fill the picture.
MAX_MARKS = 2000
LABELLED = "labelled"
MARKED: dict[str, Any] = {"color": "0.35", "linestyle": "--", "linewidth": 1}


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


def grid(count: int) -> list[Axes]:
    """So many panels in a new figure, three to a row."""
    columns, rows = min(count, 3), -(-count // 3)
    size = max(6.4, 3.2 * columns), 0.4 + 2.8 * rows
    figure = optional("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def legend(ax: Axes, *labelled: Any, title: str | None = None, is_above: bool = False) -> Axes:
    """The `labelled` artists have labels that come from the user."""
    for each in labelled:
        each.set_gid(LABELLED)
    # Left to itself, Matplotlib drops a label that starts with an underscore.
    found = ax.get_legend_handles_labels()[0]
    handles = [each for each in ax.get_children() if each in found or each.get_gid() == LABELLED]
    handles += [each for each in found if each not in handles]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small"}
    if is_above:
        style |= {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": 4, "borderaxespad": 0}
    box = ax.legend(handles, ["-"] * len(handles), title=title, **style)
    box.get_title().set_parse_math(False)
    for text, handle in zip(box.get_texts(), handles, strict=True):
        text.set_text(handle.get_label())
        text.set_parse_math(False)
    return ax


def logarithmic(ax: Axes, name: str) -> Axes:
    """Give the "x" or "y" axis a logarithmic scale with plain numbers, if its range is positive."""
    ticker, axis = optional("matplotlib.ticker", "plot"), getattr(ax, f"{name}axis")
    low, high = getattr(ax, f"get_{name}lim")()
    if low > 0:
        ax.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
        steps = (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
        spaced = ticker.LogLocator(subs=steps if high < 500 * low else (1,))
        axis.set_major_locator(spaced if high > 3 * low else ticker.MaxNLocator(6, steps=[1, 2, 5]))
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        axis.set_minor_locator(ticker.NullLocator())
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
    ratio: str | None,
    ax: Axes | None,
) -> Axes:
    """`ratio` says what the parameter is, if it is one."""
    name = fit.names[0] if ratio in (None, fit.names[0]) else f"{ratio}: {fit.names[0]}"
    ax = axes(ax, name, "likelihood ratio")
    intervals = np.array(
        [fit.confidence_interval(level, calibration=calibration) for level in levels]
    )
    shown = np.append(fit.estimate, intervals)
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    spread = fit.standard_error if 0 < fit.standard_error < np.inf else abs(shown[0]) / 10 or 1.0
    spread = spread if np.isfinite(fit.estimate) else max(abs(shown[0]), 1.0)
    margin = 0.4 * np.ptp(shown) if np.isfinite(intervals).all() and np.ptp(shown) else 4 * spread
    is_logarithmic = ratio is not None and min([*shown, *(mark or ())]) > 0
    least = shown.min() ** 1.4 / shown.max() ** 0.4 if is_logarithmic else shown.min() - margin
    # A mark at the very edge would be hidden by the frame.
    beside = shown if mark is None else [each + (each - shown[0]) / 20 for each in mark]
    beside = np.maximum(beside, np.min(mark) / 2) if is_logarithmic and mark else beside
    span = np.clip(
        [min(least, *beside), max(shown.max() + margin, *beside)],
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
        ax.axvline(mark[0], **MARKED, label=f"reference {mark[0]:g}")
    ax.set_ylim(0, 1.05)
    if is_logarithmic and span[0] < span[1]:
        ax.set_xlim(*span)
        logarithmic(ax, "x")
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


def bands(
    estimate: Floats,
    along: tuple[str, Floats, str],
    groups: Sequence[str] | None,
    nested: Sequence[tuple[float, Floats]],
    mark: Sequence[float] | None,
    ax: Axes | None,
) -> Axes:
    """Each group's predictions against the variable that they differ in, given with both axes'
    names."""
    name, x, response = along
    ax, order, lines = axes(ax, name, response), np.argsort(x), []
    for k, group in enumerate(groups or [None]):
        rows, is_last = order + k * len(x), (k + 1) * len(x) == len(estimate)
        lines += ax.plot(x[order], estimate[rows], label=group)
        for level, (low, high) in nested:
            style: dict[str, Any] = {"color": lines[-1].get_color(), "alpha": 0.18, "linewidth": 0}
            label = f"{100 * level:g}% pointwise band" if is_last else None
            ax.fill_between(x[order], low[rows], high[rows], label=label, **style)
        if mark is not None:
            ax.plot(
                x[order], np.array(mark)[rows], **MARKED, label="reference" if is_last else None
            )
    return legend(ax, *lines if groups else ())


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
        ax.axhline(statistic, **MARKED, label=f"observed, {hypothesis}")
    return legend(ax)
