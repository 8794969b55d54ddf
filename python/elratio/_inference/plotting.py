"""Which picture suits a fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data import parameters
from .._display import plots
from .._display.forest import forest
from .._support import Axes, Data, Floats
from .calibrations import CalibrationLike


class Along(NamedTuple):
    """The one variable in which predictions differ."""

    name: str
    values: Floats
    response: str
    #: For parameters that each vary with it: their names, and the labels of any groups.
    panels: tuple[str, ...] = ()
    groups: tuple[str, ...] | None = None


def _panels(
    estimate: Floats, along: Along, ends: list[tuple[float, Floats]], mark: Any, ax: Axes | None
) -> Axes:
    """A panel for each parameter. It gives the last, whose `figure` has them all."""
    count = len(along.panels)
    if ax is not None and count > 1:
        raise ValueError("each coefficient needs a panel, so leave out ax, or select one to plot")
    for j, (name, own) in enumerate(
        zip(along.panels, [ax] if ax else plots.grid(count), strict=True)
    ):
        part = [(level, each[:, j::count]) for level, each in ends]
        variable = along.name, along.values, name
        ax = plots.bands(
            estimate[j::count], variable, along.groups, part, mark and mark[j::count], own
        )
    assert ax is not None
    return ax


def plot(
    fit: Any,
    ax: Axes | None,
    confidence_level: float | Sequence[float] | None,
    calibration: CalibrationLike,
    reference: Data,
    vertical: bool | None,
) -> Axes:
    problem, ratio = fit._problem, fit._look.ratio
    is_listed = problem.width > 2 or vertical is not None or problem.node.known is not None
    is_listed |= fit._along is not None and bool(fit._along.panels)
    default = [0.95] if is_listed or problem.width == 1 else [0.5, 0.9, 0.95, 0.99]
    levels = parameters.levels(default if confidence_level is None else confidence_level)
    mark = None if reference is None else parameters.point(reference, fit.names, "reference")
    if is_listed:
        intervals = (fit.confidence_interval(level, calibration=calibration) for level in levels)
        ends = [(k, np.reshape(each, (2, -1))) for k, each in zip(levels, intervals, strict=True)]
        estimate, nulls = np.atleast_1d(fit.estimate), fit._nulls
        if fit._along is not None and vertical is None:
            if fit._along.panels:
                return _panels(estimate, fit._along, ends, mark, ax)
            return plots.bands(estimate, fit._along[:3], fit._groups, ends, mark, ax)
        is_tested = not np.isnan(nulls).any()
        marks = mark or (nulls if is_tested else None), nulls[0] if is_tested else np.nan
        return forest(fit.names, estimate, ends, marks, fit._look, bool(vertical), ax)
    if problem.width == 1:
        limits, is_stepped = problem.core.range()[0], problem.node.core.is_stepped()
        return plots.profile(fit, levels, calibration, limits, is_stepped, mark, ratio, ax)
    regions = (fit.confidence_region(level, calibration=calibration) for level in levels)
    nested = [(region.confidence_level, region.boundary) for region in regions]
    ax = plots.regions(fit, nested, problem.node.points(), mark, ax)
    for axis, name in zip("xy", fit.names, strict=True) if ratio else ():
        getattr(plots.logarithmic(ax, axis), f"set_{axis}label")(f"{ratio}: {name}")
    return ax
