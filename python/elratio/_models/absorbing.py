"""Fixed effects, as residuals from least squares on their dummies."""

from __future__ import annotations

from copy import copy

import numpy as np

from .. import _core
from .._inputs import arrays, containers
from .._inputs.arrays import Columns
from .._inputs.rows import Rows
from .._support import Data, DataWarning, Floats, unit_scales, warn

#: A column is absorbed whole if no more than this share of its spread is left.
WHOLE = 1e-9
#: The share of the rows that the levels may take before their estimation matters.
MANY_LEVELS = 0.1


def factors(absorb: Data) -> dict[str, Data]:
    """One argument for each factor: from a column, a name, a list of either, or a table."""
    if absorb is None:
        return {}
    if isinstance(absorb, list | tuple):
        is_columns = any(np.ndim(each) for each in absorb[:1])
        is_names = len(absorb) <= 16 and all(isinstance(each, str) for each in absorb)
        found = (
            [*absorb] if is_columns or (is_names and len(set(absorb)) == len(absorb)) else [absorb]
        )
    elif not isinstance(absorb, str) and (named := containers.frame_columns(absorb, "absorb")):
        found = [column for _, column in named]
    else:
        found = [*absorb.T] if isinstance(absorb, np.ndarray) and absorb.ndim == 2 else [absorb]
    if not found:
        raise ValueError("absorb must have at least one factor")
    return {"absorb" if len(found) == 1 else f"absorb[{k}]": each for k, each in enumerate(found)}


def _free_levels(factor: Columns, clusters: Floats | None) -> int:
    """The levels that are not nested in clusters."""
    if clusters is None:
        return len(factor.levels)
    places, owners = factor.places(), np.zeros(len(factor.levels))
    owners[places] = clusters
    return int(np.count_nonzero(np.bincount(places, owners[places] != clusters)))


def absorbed(source: Rows) -> Rows:
    """The same rows with y, X and Z replaced by their residuals, and with no intercept."""
    levels = [each for name, each in source.data.items() if name.startswith("absorb")]
    if not levels:
        return source
    if "censoring" in source.data:
        raise ValueError(
            "absorb cannot be combined with censoring; write the factors in the formula"
        )
    data, places, columns = dict(source.data), [], []
    for name in (name for name in ("y", "X", "Z") if name in data):
        data[name] = arrays.without_intercept(data[name], "absorb")
        places += [(name, data[name].describe(j, name)) for j in range(data[name].width)]
        columns += data[name].arrays
    low, high, _ = _core.Table(columns).extents()
    scales = unit_scales(high / 2 - low / 2)
    centred = [
        (column - centre) * scale
        for column, centre, scale in zip(columns, low, scales, strict=True)
    ]
    residuals = _core.absorbed(centred, [each.column(0) for each in levels], source.masses())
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
        own = [each for each, place in zip(residuals, places, strict=True) if place[0] == name]
        data[name] = data[name]._replace(arrays=own, precision=None)
    free = sum(_free_levels(each, source.get("clusters")) for each in levels)
    if free > MANY_LEVELS * source.total:
        warn(
            f"absorb has {free:,} levels that are not nested in clusters, for {source.total:,.0f} "
            "rows, and the intervals do not allow for estimating so many; cluster by the factor "
            "with the most levels",
            DataWarning,
        )
    result = copy(source)
    result.data = data
    named = (
        f"{(each.labels or ('a factor',))[0]} ({len(each.levels):,} levels)" for each in levels
    )
    result.notes = {**source.notes, "Absorbed": ", ".join(named)}
    return result
