"""Many parameters in one plot, each with its interval, labelled as a reader would name them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support import Axes, Floats
from .plots import MARKED, axes, legend, logarithmic

MAX_LABELS = 60


class Factor(NamedTuple):
    #: As it is written in the parameters' names, and the variable that it is made from.
    term: str
    variable: str
    levels: tuple[str, ...]
    baseline: int


class Look(NamedTuple):
    """What a plot may know of the parameters, beyond their names."""

    #: What they are, if they are ratios, and what their exponentials are, if those are.
    ratio: str | None = None
    exponential: str | None = None
    factors: tuple[Factor, ...] = ()


class Tick(NamedTuple):
    #: The parameter's position, or None for a baseline.
    place: int | None
    #: Its name without the level, and the level, if it has one.
    family: str
    level: str | None


def _read(name: str, factors: Sequence[Factor]) -> tuple[str, Factor | None, int, bool]:
    """A name without its factor's level, that factor and level, and whether it is against a
    baseline. Of several factors, all but the one with most levels are written out."""
    found = []
    for factor in factors:
        if f"{factor.term}[" in name:
            tokens = (
                (f"{factor.term}[{mark}{level}]", factor, k, bool(mark))
                for k, level in enumerate(factor.levels)
                for mark in ("T.", "")
            )
            found += [each for each in tokens if each[0] in name][:1]
    if not found:
        return name, None, 0, False
    *others, (token, factor, level, has_baseline) = sorted(found, key=lambda x: len(x[1].levels))
    for other, each, k, _ in others:
        name = name.replace(other, f"{each.variable} = {each.levels[k]}")
    return name.replace(token, factor.variable), factor, level, has_baseline


def ticks(names: Sequence[str], factors: Sequence[Factor], has_null: bool) -> list[Tick]:
    """With each baseline in its place among its factor's levels."""
    found: list[Tick] = []
    read = [_read(name, factors) for name in names]
    for j, (family, factor, level, has_baseline) in enumerate(read):
        found.append(Tick(j, family, factor and factor.levels[level]))
        if factor and has_baseline and has_null:
            baseline = Tick(None, family, factor.levels[factor.baseline])
            is_last = all(other[0] != family for other in read[j + 1 :])
            if (level > factor.baseline or is_last) and baseline not in found:
                found.insert(len(found) - (level > factor.baseline), baseline)
    return found


def forest(
    names: Sequence[str],
    estimate: Floats,
    nested: Sequence[tuple[float, Floats]],
    marks: tuple[Sequence[float] | None, float],
    look: Look,
    is_vertical: bool,
    ax: Axes | None,
) -> Axes:
    """Each of `nested` is a level, and the ends of its intervals. `marks` are the values to mark,
    and that of a baseline, or NaN."""
    (mark, null), rows = marks, ticks(names, look.factors, marks[1] == marks[1])
    is_one = len({row.family for row in rows}) == 1 and rows[0].level is not None
    titles = rows[0].family if is_one else "", look.ratio or "estimate"

    def turned(along: Any, across: Any) -> tuple[Any, Any]:
        return (along, across) if is_vertical else (across, along)

    is_new, ax = ax is None, axes(ax, *turned(*titles))
    places = np.flatnonzero([row.place is not None for row in rows])
    (points,) = ax.plot(*turned(places, estimate), "o", markersize=5, zorder=3)
    colour, shown = points.get_color(), np.hstack([estimate, *nested[-1][1], mark or []])
    if len(baselines := np.flatnonzero([row.place is None for row in rows])):
        style: dict[str, Any] = {"color": colour, "markerfacecolor": "white", "zorder": 3}
        ax.plot(
            *turned(baselines, baselines * 0 + null), "o", markersize=5, label="baseline", **style
        )
        shown = np.append(shown, null)
    is_logarithmic = look.ratio is not None and not (np.hstack([estimate, mark or []]) < 0).any()
    with np.errstate(all="ignore"):
        shown = np.log(shown) if is_logarithmic else shown
    shown = shown[np.isfinite(shown)] if np.isfinite(shown).any() else np.zeros(1)
    margin = 0.08 * (np.ptp(shown) or 1)
    span = np.array([shown.min() - margin, shown.max() + margin])
    span = np.exp(span) if is_logarithmic else span
    for rank, (level, ends) in enumerate(nested):
        style = {"linewidth": 1.5 * (len(nested) - rank), "label": f"{100 * level:g}% interval"}
        lines = ax.vlines if is_vertical else ax.hlines
        lines(places, *np.clip(ends, *span), color=colour, **style)
    if mark is not None and len(set(mark)) == 1:
        (ax.axhline if is_vertical else ax.axvline)(mark[0], **MARKED)
    elif mark is not None:
        ax.plot(*turned(places, mark), "x", color="black", label="reference")
    labels = [
        family
        if level is None
        else f"{family}: " * (not is_one) + re.sub(r"^(-?\d+)\.0$", r"\1", level)
        for _, family, level in rows
    ]
    step = 1 + len(rows) // (MAX_LABELS // 2 if is_vertical else MAX_LABELS)
    along, across = turned(ax.xaxis, ax.yaxis)
    is_crowded = is_vertical and sum(len(each) + 1 for each in labels[::step]) > 75
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    along.set_ticks(range(0, len(rows), step), labels[::step], parse_math=False, **slant)
    xlim, ylim = turned((-0.5, len(rows) - 0.5)[:: 1 if is_vertical else -1], span)
    ax.set(xlim=xlim, ylim=ylim)
    if is_logarithmic:
        logarithmic(ax, across.axis_name)
    if is_new and not is_vertical:
        ax.figure.set_figheight(1.2 + 0.28 * min(max(len(rows), 5), MAX_LABELS))  # type: ignore[union-attr]
    return legend(ax, is_above=True)
