"""Fixed effects, as residuals from least squares on their dummies."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _core
from .._data import arrays, checks, labels
from .._data.arrays import Columns
from .._support import Floats, Indices, abridged, interruptibly, unit_scales
from .design import Design
from .rows import Rows
from .strata import straddling

#: A column is absorbed whole if no more than this share of its spread is left.
WHOLE = 1e-9
#: A combination of columns is looked into if no more than this share is left.
SUSPECT = 1e-5
#: The relative error of a float64 column, after a few operations.
ROUNDING = 1e-14
#: The part of a residual that the effects may still explain, as a share of its length.
TOLERANCE = 1e-12


def parse(term: str) -> tuple[list[str], list[str]] | None:
    """The factors to cross and the variables with slopes, in a term such as "state^sex[year]"."""
    found = re.fullmatch(r"([^\[\]]+)(?:\[([^\[\]]+)\])?\s*", term)
    if not found or (found[1] == term and "^" not in term):
        return None
    slopes = re.split(r"[,+]", found[2]) if found[2] else []
    return [name.strip() for name in found[1].split("^")], [name.strip() for name in slopes]


def factor(term: str, crossed: Sequence[Columns], slopes: Sequence[Columns]) -> Columns:
    levels = labels.crossed(crossed)
    names = (term, *(each.labels[0] for each in slopes if each.labels))
    checks.check_alignment(dict(zip(names, (levels, *slopes), strict=True)))
    columns = [each.column(0) for each in (levels, *slopes)]
    return levels._replace(arrays=columns, width=len(columns), labels=names)


def slopes(factor: Columns, weights: Floats) -> list[Floats]:
    """Its variables, made orthogonal within each level to its dummy and to one another. Where one
    adds nothing to those, it is zero."""
    if factor.width == 1:
        return []
    places, found = factor.places(), list[Floats]([np.ones(factor.rows)])

    def sums(values: Floats) -> Floats:
        return np.asarray(np.bincount(places, weights * values))

    for x in (factor.column(j).astype(float) for j in range(1, factor.width)):
        x *= unit_scales(np.abs(x).max())
        before = sums(x * x)
        # The second round takes out the rounding of the first.
        for each in 2 * found:
            x -= each * (sums(each * x) / np.maximum(sums(each * each), 1e-300))[places]
        found.append(x * (sums(x * x) > ROUNDING**2 * before)[places])
    return found[1:]


def residuals(
    columns: Sequence[Floats], design: Design, weights: Floats, tolerance: float = TOLERANCE
) -> list[Floats]:
    """Columns of about unit size, less their fit on the effects by weighted least squares."""
    factors = [
        (each.column(0), x) for each in design.absorb for x in (None, *slopes(each, weights))
    ]
    return _core.absorbed(columns, factors, weights, tolerance)


def _rounding(columns: Columns, j: int) -> float:
    """The relative rounding of a column. Whole numbers held in float32 have none of float32's."""
    epsilon, x = np.nan_to_num(columns.epsilons()[j]), columns.column(j)
    return float(epsilon) if epsilon and (x != np.floor(x)).any() else ROUNDING


def checked_residuals(columns: Columns, name: str, design: Design, masses: Floats) -> Columns:
    """Rank is judged after the effects are out, against each column's size before."""

    def absorb(values: list[Floats]) -> list[Floats]:
        return residuals(values, design, masses)

    low, high, _ = _core.Table(columns.arrays).extents()
    scales, places = unit_scales(high / 2 - low / 2), range(columns.width)
    found = absorb([(columns.column(j) - low[j]) * scales[j] for j in places])
    noise = np.maximum(-low, high) * scales * [_rounding(columns, j) for j in places]
    left = np.abs(_core.Table(found).extents()[:2]).max(axis=0)
    if whole := [columns.describe(j, name) for j in places if left[j] <= WHOLE + noise[j]]:
        raise ValueError(
            f"{abridged(whole, len(whole))} {'are' if whole[1:] else 'is'} absorbed whole: nothing "
            "varies once the factors in absorb are allowed for; remove "
            + ("them" if whole[1:] else "it")
        )
    if alike := columns.width > 1 and _collinear(found, masses, noise, absorb):
        *others, last = (columns.labels[j] if columns.labels else f"column {j}" for j in alike)
        raise ValueError(
            f"in {name}, {last} is collinear with {abridged(others, len(others))}, once the "
            "factors in absorb are allowed for; remove one, as by making a period the baseline of "
            "an event study"
        )
    for residual, scale in zip(found, scales, strict=True):
        residual /= scale
    return columns._replace(arrays=found, precision=None)


def _collinear(
    residuals: list[Floats], masses: Floats, noise: Floats, absorb: Callable[..., list[Floats]]
) -> list[int]:
    """The first column that those before it add up to, after the ones that take part."""
    roots = np.sqrt(masses)
    weighted = np.array([each * roots for each in residuals]).T
    size = weighted.size * len(residuals)
    least = interruptibly(size, lambda: np.linalg.eigvalsh(weighted.T @ weighted)[0])
    if least > (SUSPECT + noise.sum()) ** 2:
        return []
    triangle: Any = interruptibly(4 * size, lambda: np.linalg.qr(weighted, mode="r"))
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
        f.width * (len(f.levels) if units is None else straddling(f.places(), units))
        for f in design.absorb
    )


def noted(source: Rows) -> Rows:
    named = (
        f"{(each.labels or ('a factor',))[0]} ({len(each.levels):,} levels)"
        for each in source.design.absorb
    )
    return source.with_note("Absorbed", ", ".join(named))


def absorbed(source: Rows) -> Rows:
    """The same rows with each argument replaced by its residuals, and with no intercept."""
    design = source.design
    data = {
        name: checked_residuals(
            arrays.without_intercept(each, "absorb"), name, design, design.masses()
        )
        for name, each in source.data.items()
    }
    return noted(source.with_data(**data))


def levels_within_groups(design: Design) -> list[Indices]:
    """For each factor, each row's place among the effects. Each group of `by` has its own."""
    found = (each.places() for each in design.absorb)
    return [
        each if design.by is None else labels.cells(design.by.places(), each)[0] for each in found
    ]
