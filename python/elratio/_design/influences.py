"""Each row's part in an estimate's error, and what a design makes of those parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data import arrays, labels
from .._support import Floats, Indices
from . import units
from .design import Design
from .rows import Rows


class Influences(NamedTuple):
    """Some rows of a sample, and their parts in the errors of the parameters from `first` on."""

    #: None stands for all the rows, in order.
    places: Any
    first: int
    values: Floats


def sums(parts: Sequence[Influences], width: int, of_row: Indices | None, count: int) -> Floats:
    """Their totals within `count` units."""
    places, _, values = parts[0]
    is_whole = of_row is None and len(parts) == 1 and values.shape == (count, width)
    if is_whole and (places is None or (places[1:] > places[:-1]).all()):
        return values
    found = np.zeros((count, width), order="F")
    for places, first, values in parts:
        owners = places if of_row is None else of_row if places is None else of_row.take(places)
        for j, column in enumerate(values.T):
            found[:, first + j] += np.bincount(owners, column, count)
    return found


def balanced(
    whole: Rows,
    parts: Sequence[Influences],
    width: int,
    has_leverage: bool,
    known: Floats | None = None,
) -> tuple[Rows, list[Influences]]:
    """With any estimated weights allowed for, on the rows of a design that has only its units. For
    a block of rows, the regressions' coefficients are `known`."""
    if (balancing := whole.design.balancing) is None:
        return whole, [*parts]
    pieces = balancing.pieces(parts)
    coefficients = balancing.coefficients(pieces, width) if known is None else known
    found = balancing.mapped(pieces, coefficients, whole.design if has_leverage else None)
    return Rows({}, balancing.in_turn(whole.design)), [Influences(None, 0, found)]


def narrowed(whole: Rows, parts: Sequence[Influences]) -> tuple[Rows, list[Influences]]:
    """Without the rows that have no part, unless those count in their strata. The influences
    allow for any weights, side conditions and effects already."""
    plain = dict.fromkeys(("side", "by", "trials", "sampling_weights", "balancing"))
    rows = whole._replace(data={}, payload=None).with_design(**plain, absorb=())
    if parts[0].places is None:
        return rows, [*parts]
    is_used = np.zeros(whole.count, bool)
    for each in parts:
        is_used[each.places] = True
    is_used &= ~whole.design.weightless
    if is_used.all() or whole.design.is_survey or whole.design.is_series:
        return rows, [*parts]
    # A row with no weight has no influence, so any place will do for it.
    places = np.maximum(np.cumsum(is_used) - 1, 0)
    moved = [each._replace(places=places[each.places]) for each in parts]
    return rows.take(np.flatnonzero(is_used), None).compacted(), moved


def as_means(rows: Rows, totals: Floats) -> Rows:
    """The units' totals as an argument x, each shared among its count."""
    counts = rows.design.unit_counts
    values = totals if counts is None else totals / counts[:, None]
    return units.as_rows(rows, arrays.columns(values, "x"))


def by_unit(parts: Sequence[Influences], width: int, design: Design) -> Floats:
    """Their totals within the units of a design that has one way of clustering."""
    labels = design.unit_labels
    return sums(parts, width, labels, design.count if labels is None else len(design.examples))


def _cells(design: Design) -> tuple[Indices, Indices]:
    first, second = (each.unit_labels for each in design.ways())
    assert first is not None and second is not None
    return labels.cells(first, second)


def shared_by_both(design: Design, parts: Sequence[Influences], width: int) -> Floats:
    """Of two-way clusters, the totals over the rows that share both labels."""
    cells, examples = _cells(design)
    return sums(parts, width, cells, len(examples))


def variances(
    design: Design, places: Indices, squares: Callable[[Indices, Floats], Floats]
) -> Floats:
    """The design's variances of many estimates at once, from the influences of the rows at these
    `places`. Given an owner and a factor for each such row, `squares` adds up the squares of the
    owners' totals."""
    if design.is_two_way:
        first, second = (variances(each, places, squares) for each in design.ways())
        both = squares(_cells(design)[0][places], np.ones(len(places)))
        return np.asarray(np.max([first, second, first + second - both], axis=0))
    owners = places if design.unit_labels is None else design.unit_labels[places]
    counts = (
        np.ones(design.units) if design.unit_counts is None else design.unit_counts.astype(float)
    )
    if (strata := design.stratification) is None:
        return squares(owners, counts[owners] ** -0.5)
    homes, sizes = strata.labels[owners], np.bincount(strata.labels, counts)
    found = squares(owners, strata.shrinks[homes] / np.sqrt(counts[owners]))
    return np.maximum(found - squares(homes, (strata.shrinks / np.sqrt(sizes))[homes]), 0)
