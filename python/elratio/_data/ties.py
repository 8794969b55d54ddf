"""Values that are equal but for rounding, at the precision in which they came."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._support import Floats, Mask
from .arrays import Columns

_DOUBLE, _SINGLE = 2.0**-52, 2.0**-23
#: The tolerance of R's survival package. It allows for times that are differences of dates.
_RELATIVE = 2.0**-26


def representation(epsilon: float) -> float:
    """The relative error of a value that was rounded once, or computed briefly in float64."""
    return max(epsilon / 2, 4 * _DOUBLE)


def tolerance(values: Floats, epsilon: float, span: float) -> Floats:
    """How far from each value a tie may lie, among values whose range is `span`.

    It is relative, so that it has no units, and the span keeps a distant origin from widening it.
    """
    size = np.abs(values)
    rounding = 2 * epsilon if epsilon == _SINGLE else representation(epsilon)
    return np.asarray(np.maximum(rounding * size, _RELATIVE * np.minimum(size, span)))


def tied(columns: Sequence[Floats], epsilon: float) -> list[Floats]:
    """The columns, with each run of values that differ only by rounding set to its least."""
    ordered = np.sort(np.concatenate(columns)).astype(float, copy=False)
    low, high = float(ordered[0]), float(ordered[-1])
    # Halving first cannot overflow.
    gaps, span = ordered[1:] / 2 - ordered[:-1] / 2, high - low
    (near,) = ((gaps <= max(epsilon, _RELATIVE) * max(-low, high)) & (gaps > 0)).nonzero()
    if not len(near):
        return [column.astype(float, copy=False) for column in columns]
    lower, upper = ordered[near], ordered[near + 1]
    is_tie = (upper - lower <= tolerance(upper, epsilon, span)) & ~(
        _is_whole(lower) & _is_whole(upper)
    )
    lower, upper = lower[is_tie], upper[is_tie]
    if not len(lower):
        return [column.astype(float, copy=False) for column in columns]
    begins = np.append(True, lower[1:] != upper[:-1])
    run = np.cumsum(begins) - 1
    least, greatest = lower[begins][run], upper[np.append(begins[1:], True)][run]
    # A long run is data so dense that neighbours are close, and its ends are truly apart.
    is_short = greatest - least <= 4 * tolerance(greatest, epsilon, span)
    return [_replaced(column, upper[is_short], least[is_short]) for column in columns]


def tied_columns(*given: Columns) -> list[Floats]:
    """As `tied`, for single columns that may hold infinities."""
    columns = [each.column(0) for each in given]
    epsilon = max(each.epsilons()[0] for each in given)
    if all(np.isfinite(column).all() for column in columns):
        return tied(columns, epsilon)
    columns, masks = [each.astype(float) for each in columns], [*map(np.isfinite, columns)]
    if finite := [(each, mask) for each, mask in zip(columns, masks, strict=True) if mask.any()]:
        found = tied([column[mask] for column, mask in finite], epsilon)
        for (column, mask), values in zip(finite, found, strict=True):
            column[mask] = values
    return columns


def _is_whole(values: Floats) -> Mask:
    return np.asarray(values == np.floor(values))


def _replaced(column: Floats, old: Floats, new: Floats) -> Floats:
    values = column.astype(float)
    # Few values change, and a table of some of their bits finds them without a search for each.
    table = np.zeros(2**16, bool)
    table[(old.view(np.int64) >> 30) & 0xFFFF] = True
    rows = np.flatnonzero(table[(values.view(np.int64) >> 30) & 0xFFFF])
    if len(old):
        places = np.minimum(np.searchsorted(old, values[rows]), len(old) - 1)
        values[rows] = np.where(old[places] == values[rows], new[places], values[rows])
    return values


def snapped(values: Floats, knots: Floats, within: Floats) -> Floats:
    """Each value, or the nearest of the sorted `knots` if that is `within` its distance."""
    if not len(knots):
        return values
    places = np.searchsorted(knots, values)
    below, above = knots[np.maximum(places - 1, 0)], knots[np.minimum(places, len(knots) - 1)]
    with np.errstate(over="ignore", invalid="ignore"):
        nearest = np.where(values - below < above - values, below, above)
        is_near = (np.abs(nearest - values) <= within) & np.isfinite(values)
    return np.where(is_near & ~(_is_whole(values) & _is_whole(nearest)), nearest, values)


def time(value: float, knots: Floats, epsilon: float, low: float, high: float) -> float:
    """A time as the knot that it ties with, if any, or as the `high` end of the data's range."""
    reach = max(2 * epsilon, _RELATIVE) * abs(value)
    first, last = knots.searchsorted((value - reach, value + reach))
    if first == last and abs(value - high) > reach:
        return value
    given = np.array(value)
    return float(snapped(given, np.append(knots, high), tolerance(given, epsilon, high - low)))


def on_knots(knots: Floats, epsilon: float, values: Floats) -> Floats:
    """Each value, or the knot that it became when it was rounded as the data were."""
    if not epsilon:
        return snapped(values, knots, representation(0.0) * np.abs(values))
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32 if epsilon <= _SINGLE else np.float16).astype(float)
    return np.where(np.isin(rounded, knots), rounded, values)
