"""Many samples in one array: along its leading axes, or grouped by labels."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._support import Data, Floats
from . import arrays, checks, containers, scalars
from .arrays import Columns
from .missing import Screen


class Stack(NamedTuple):
    #: Samples by rows by columns or, with `bounds`, one long sample that they cut into many.
    data: Floats
    counts: Floats | None
    bounds: list[int] | None
    #: The shape of a result, and each sample's total count.
    shape: tuple[int, ...]
    sizes: Floats
    labels: Any = None


def _at(counts: Floats | None, index: Any) -> Floats | None:
    return None if counts is None else counts[index]


def _ragged(
    data: Floats, counts: Floats | None, groups: Any, shape: tuple[int, ...], labels: Any
) -> Stack:
    """From rows in the order of their groups."""
    bounds = np.searchsorted(groups, np.arange(math.prod(shape) + 1)).tolist()
    sizes = np.bincount(groups, counts, math.prod(shape)).astype(float)
    return Stack(data[None], _at(counts, np.s_[None, :, None]), bounds, shape, sizes, labels)


def stacked(
    data: Floats, counts: Data, name: str, nan_policy: str | None, labels: Any = None
) -> Stack:
    """From an array of shape (..., n, d), and counts that broadcast to (..., n)."""
    *shape, count, width = data.shape
    arrays.check_shape((count, width), name)
    checks.check_size(count, count if counts is None else 2 * count, name)
    if not math.prod(shape):
        raise ValueError(f"{name} is empty: it needs at least one problem")
    try:
        counts = (
            None if counts is None else np.broadcast_to(counts, data.shape[:-1]).reshape(-1, count)
        )
    except ValueError:
        raise ValueError(
            f"counts must have one value for each row, or for each value of {name}"
        ) from None
    data = data.reshape(-1, count, width)
    kept: Any = np.True_
    for label, values in ((name, data), ("counts", counts)):
        if values is not None and not _is_finite(values):
            numbering = partial(_row_name, values.shape, tuple(shape), labels)
            screen = Screen(nan_policy, numbering)
            screen.scan(arrays.columns(values.ravel(), label), label)
            kept = kept & ~screen.missing.reshape(len(data), count, -1).any(axis=2)
    if counts is not None:
        numbering = partial(_row_name, counts.shape, tuple(shape), labels)
        checks.check_counts(np.where(kept, counts, 0), numbering=numbering)
        kept = kept & (counts > 0)
    if not kept.all():
        return _ragged(data[kept], _at(counts, kept), np.nonzero(kept)[0], tuple(shape), labels)
    sizes = np.full(len(data), float(count)) if counts is None else counts.sum(axis=1, dtype=float)
    return Stack(data, _at(counts, np.s_[..., None]), None, tuple(shape), sizes, labels)


def _row_name(sizes: tuple[int, ...], shape: tuple[int, ...], labels: Any, flat: int) -> str:
    sample, row = map(int, np.unravel_index(flat, sizes)[:2])
    if labels is not None:
        return f"row {row} of column {labels.tolist()[sample]!r}"
    place = ", ".join(map(str, np.unravel_index(sample, shape)))
    return f"row {row} of sample [{place}]" if shape else f"row {row}"


def _is_finite(values: Floats) -> bool:
    flat = values.ravel(order="K")
    return bool(np.isfinite(_core.Table([flat]).extents()[2, 0]))


def along(x: Data, axis: int, counts: Data, nan_policy: str | None) -> Stack:
    """Samples that run along one axis."""
    frame, data = containers.frame_columns(x, "x"), arrays.floats(x, "x", keep=True)
    labels = None if frame is None else np.array([label for label, _ in frame])
    if data.ndim == 0:
        raise ValueError("x must have at least one dimension")
    axis = scalars.whole_number(axis, "axis", -data.ndim, data.ndim - 1) % data.ndim
    if counts is not None:
        _check_labels(x, counts, axis)
        counts = arrays.floats(counts, "counts", keep=True)
        counts = np.moveaxis(counts, axis, -1) if counts.ndim == data.ndim else counts
    samples = np.moveaxis(data, axis, -1)[..., None]
    return stacked(samples, counts, "x", nan_policy, labels if axis == 0 else None)


def _check_labels(x: Data, counts: Data, axis: int) -> None:
    """Refuse counts whose labels would pair them with other values than their positions do."""
    if all(containers.is_from("xarray", each, "DataArray") for each in (x, counts)):
        return _check_dimensions(x, counts, axis)
    frame, other = containers.frame(x, "x"), containers.frame(counts, "counts")
    index = containers.row_labels(counts)
    if axis == 0 or other is not None:
        checks.check_indexes({"x": containers.row_labels(x), "counts": index})
    given = other[0] if other is not None else index if axis == 1 else None
    if frame is not None and given is not None and frame[0] != [*given] and {*frame[0]} == {*given}:
        raise ValueError(f"counts is labelled {[*given]}; put it in the order of x, {frame[0]}")


def _check_dimensions(x: Data, counts: Data, axis: int) -> None:
    """xarray pairs values by the names of dimensions, and by their coordinates."""
    others = [*x.dims[:axis], *x.dims[axis + 1 :]]
    paired = x.dims if counts.ndim == x.ndim else (*others, x.dims[axis])[x.ndim - counts.ndim :]
    for dimension, other in zip(paired, counts.dims, strict=False):
        if dimension != other and other in x.dims:
            raise ValueError(
                f"counts has the dimensions {counts.dims} and x has {x.dims}; give it those of x, "
                "as with counts.broadcast_like(x).transpose(*x.dims)"
            )
        checks.check_indexes({"x": x.indexes.get(dimension), "counts": counts.indexes.get(other)})


def grouped(x: Columns, by: Columns, counts: Floats | None, labels: Any) -> Stack:
    """Samples that share a place among these labels."""
    groups = by.places()
    order = np.argsort(groups, kind="stable")
    values = x.column(0)[order, None]
    return _ragged(values, _at(counts, order), groups[order], (len(labels),), labels)
