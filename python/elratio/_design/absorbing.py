"""Fixed effects, as residuals from least squares on their dummies."""

from __future__ import annotations

import numpy as np

from .. import _core
from .._data import arrays
from .._support import DataWarning, unit_scales, warn
from .groups import straddling
from .rows import Rows

#: A column is absorbed whole if no more than this share of its spread is left.
WHOLE = 1e-9
#: The share of the rows that the levels may take before their estimation matters.
MANY_LEVELS = 0.1


def absorbed(source: Rows) -> Rows:
    """The same rows with y, X and Z replaced by their residuals, and with no intercept."""
    design, levels = source.design, source.design.absorb
    if not levels:
        return source
    data, places, columns = dict(source.data), [], []
    for name in data:
        data[name] = arrays.without_intercept(data[name], "absorb")
        places += [(name, data[name].describe(j, name)) for j in range(data[name].width)]
        columns += data[name].arrays
    low, high, _ = _core.Table(columns).extents()
    scales = unit_scales(high / 2 - low / 2)
    centred = [
        (column - centre) * scale
        for column, centre, scale in zip(columns, low, scales, strict=True)
    ]
    residuals = _core.absorbed(centred, [each.column(0) for each in levels], design.masses())
    left = np.abs(_core.Table(residuals).extents()[:2]).max(axis=0)
    rounding = 1e-14 * np.maximum(np.abs(low), np.abs(high)) * scales
    for (_, place), size in zip(places, left - rounding, strict=True):
        if size <= WHOLE:
            raise ValueError(
                f"{place} is absorbed whole: it does not vary once the factors in absorb are "
                "allowed for; remove it"
            )
    for residual, scale in zip(residuals, scales, strict=True):
        residual /= scale
    for name in dict.fromkeys(name for name, _ in places):
        columns = [each for each, place in zip(residuals, places, strict=True) if place[0] == name]
        data[name] = data[name]._replace(arrays=columns, precision=None)
    # A level that lies within one unit costs nothing.
    units = design.unit_labels
    free = sum(len(f.levels) if units is None else straddling(f.places(), units) for f in levels)
    if free > MANY_LEVELS * design.total:
        warn(
            f"absorb has {free:,} levels that are not nested in a cluster, for {design.total:,.0f} "
            "rows, and the intervals do not allow for estimating so many; cluster by the factor "
            "with the most levels",
            DataWarning,
        )
    named = (
        f"{(each.labels or ('a factor',))[0]} ({len(each.levels):,} levels)" for each in levels
    )
    return source.with_data(**data).with_note("Absorbed", ", ".join(named))
