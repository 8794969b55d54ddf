"""What common functions make of an interval. A function of one parameter is not rejected exactly
where some argument is not, so its ends need no search of their own."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import numpy as np

#: These ufuncs are monotone, or undefined, between consecutive breaks. The first rise everywhere.
INCREASING = ("exp", "expit")
_NAMES = """absolute arcsin arcsinh arctan arctanh cbrt exp2 expm1 fabs log log10 log1p log2 logit
ndtr negative reciprocal sinh sqrt square tanh"""
PIECEWISE = (*INCREASING, *_NAMES.split())
BREAKS = (-1.0, 0.0, 1.0)


def image(
    g: Callable[[Any], Any], intervals: Iterable[tuple[float, float]]
) -> list[tuple[float, float]]:
    """The values that such a function takes on these intervals, as disjoint ones in order."""
    pieces = []
    for low, high in intervals:
        if low != low or high != high:
            return [(np.nan, np.nan)]
        for ends in pairwise([low, *(each for each in BREAKS if low < each < high), high]):
            with np.errstate(all="ignore"):
                values, inside = g(np.array(ends)), g(np.nextafter(ends, ends[::-1]))
            if not np.isnan(inside).any():
                # At a pole the limit is the one from within.
                pieces.append(
                    sorted(
                        np.where(np.isfinite(values), values, np.copysign(np.inf, inside)).tolist()
                    )
                )
    merged: list[tuple[float, float]] = []
    for low, high in sorted(pieces):
        if merged and low <= merged[-1][1]:
            low, high = merged[-1][0], max(merged.pop()[1], high)
        merged.append((low, high))
    return merged


def around(value: float, pieces: list[tuple[float, float]]) -> tuple[float, float]:
    """The piece that holds this value."""
    return min(pieces, key=lambda piece: max(piece[0] - value, value - piece[1]))
