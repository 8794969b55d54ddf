"""Fixed effects, as residuals from least squares on their dummies."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _core
from .._data import arrays
from .._data.arrays import Columns
from .._support import Floats, abridged, unit_scales
from .design import Design
from .rows import Rows
from .strata import straddling

#: A column is absorbed whole if no more than this share of its spread is left.
WHOLE = 1e-9
#: A combination of columns is looked into if no more than this share is left.
SUSPECT = 1e-5
#: The relative error of a float64 column, after a few operations.
ROUNDING = 1e-14


def _rounding(columns: Columns, j: int) -> float:
    """The relative rounding of a column. Whole numbers held in float32 have none of float32's."""
    epsilon, x = np.nan_to_num(columns.epsilons()[j]), columns.column(j)
    return float(epsilon) if epsilon and (x != np.floor(x)).any() else ROUNDING


def _residuals(columns: Columns, name: str, design: Design, masses: Floats) -> Columns:
    """Rank is judged after the effects are out, against each column's size before."""

    def absorb(values: list[Floats]) -> list[Floats]:
        return _core.absorbed(values, [each.column(0) for each in design.absorb], masses)

    low, high, _ = _core.Table(columns.arrays).extents()
    scales, places = unit_scales(high / 2 - low / 2), range(columns.width)
    residuals = absorb([(columns.column(j) - low[j]) * scales[j] for j in places])
    noise = np.maximum(-low, high) * scales * [_rounding(columns, j) for j in places]
    left = np.abs(_core.Table(residuals).extents()[:2]).max(axis=0)
    if whole := [columns.describe(j, name) for j in places if left[j] <= WHOLE + noise[j]]:
        raise ValueError(
            f"{abridged(whole, len(whole))} {'are' if whole[1:] else 'is'} absorbed whole: nothing "
            "varies once the factors in absorb are allowed for; remove "
            + ("them" if whole[1:] else "it")
        )
    if found := columns.width > 1 and _collinear(residuals, masses, noise, absorb):
        *others, last = (columns.labels[j] if columns.labels else f"column {j}" for j in found)
        raise ValueError(
            f"in {name}, {last} is collinear with {abridged(others, len(others))}, once the "
            "factors in absorb are allowed for; remove one, as by making a period the baseline of "
            "an event study"
        )
    for residual, scale in zip(residuals, scales, strict=True):
        residual /= scale
    return columns._replace(arrays=residuals, precision=None)


def _collinear(
    residuals: list[Floats], masses: Floats, noise: Floats, absorb: Callable[..., list[Floats]]
) -> list[int]:
    """The first column that those before it add up to, after the ones that take part."""
    roots = np.sqrt(masses)
    weighted = np.array([each * roots for each in residuals]).T
    if np.linalg.eigvalsh(weighted.T @ weighted)[0] > (SUSPECT + noise.sum()) ** 2:
        return []
    triangle: Any = np.linalg.qr(weighted, mode="r")
    for j in range(1, len(triangle)):
        weights = np.append(-np.linalg.solve(triangle[:j, :j], triangle[:j, j]), 1)
        rounding = np.abs(weights) @ (noise[: j + 1] + ROUNDING)
        if abs(triangle[j, j]) <= SUSPECT + rounding:
            # What is left may be only the error of the iteration, which another takes out.
            (rest,) = absorb([sum(w * each for w, each in zip(weights, residuals, strict=False))])
            if np.linalg.norm(rest * roots) <= rounding:
                return [k for k in range(j + 1) if abs(weights[k]) > SUSPECT]
    return []


def free_levels(design: Design) -> int:
    """The absorbed levels that are not nested in a unit. One that is costs nothing."""
    units = design.unit_labels
    return sum(
        len(f.levels) if units is None else straddling(f.places(), units) for f in design.absorb
    )


def absorbed(source: Rows) -> Rows:
    """The same rows with each argument replaced by its residuals, and with no intercept."""
    design, levels = source.design, source.design.absorb
    if not levels:
        return source
    masses = design.masses()
    data = {
        name: _residuals(arrays.without_intercept(columns, "absorb"), name, design, masses)
        for name, columns in source.data.items()
    }
    named = (
        f"{(each.labels or ('a factor',))[0]} ({len(each.levels):,} levels)" for each in levels
    )
    return source.with_data(**data).with_note("Absorbed", ", ".join(named))
