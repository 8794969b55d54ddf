"""Many samples in one array: along its leading axes, or grouped by labels."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._support import Data, Floats
from . import arrays, checks, containers, rows, scalars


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


def stacked(data: Floats, counts: Data, name: str, nan_policy: str, labels: Any = None) -> Stack:
    """From an array of shape (..., n, d), and counts that broadcast to (..., n)."""
    omit = scalars.choice(nan_policy, "nan_policy", ("raise", "omit")) == "omit"
    *shape, count, width = data.shape
    arrays.check_shape((count, width), name)
    rows.check_size(count, count if counts is None else 2 * count, name)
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
    data, kept = data.reshape(-1, count, width), np.True_
    for label, values in ((name, data), ("counts", counts)):
        if values is not None and not _is_finite(values):
            numbering = partial(_row_name, values.shape, tuple(shape), labels)
            missing = checks.find_missing(
                arrays.columns(values.ravel(), label), label, omit, numbering
            )
            if missing is not None:
                kept = kept & ~missing.reshape(len(data), count, -1).any(axis=2)
    if counts is not None:
        numbering = partial(_row_name, counts.shape, tuple(shape), labels)
        checks.check_counts(np.where(kept, counts, 0), numbering)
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


def along(x: Data, axis: int, counts: Data, nan_policy: str) -> Stack:
    """Samples that run along one axis."""
    frame, data = containers.frame(x, "x"), arrays.floats(x, "x", keep=True)
    labels = None if frame is None else np.array(frame[0])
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
    own, other = containers.frame(x, "x"), containers.frame(counts, "counts")
    index = containers.row_labels(counts)
    if axis == 0 or other is not None:
        checks.check_indexes({"x": containers.row_labels(x), "counts": index})
    given = other[0] if other is not None else index if axis == 1 else None
    if own is not None and given is not None and own[0] != [*given] and {*own[0]} == {*given}:
        raise ValueError(f"counts is labelled {[*given]}; put it in the order of x, {own[0]}")


def _check_dimensions(x: Data, counts: Data, axis: int) -> None:
    """xarray pairs values by the names of dimensions, and by their coordinates."""
    others = [*x.dims[:axis], *x.dims[axis + 1 :]]
    paired = x.dims if counts.ndim == x.ndim else (*others, x.dims[axis])[x.ndim - counts.ndim :]
    for own, other in zip(paired, counts.dims, strict=False):
        if own != other and other in x.dims:
            raise ValueError(
                f"counts has the dimensions {counts.dims} and x has {x.dims}; give it those of x, "
                "as with counts.broadcast_like(x).transpose(*x.dims)"
            )
        checks.check_indexes({"x": x.indexes.get(own), "counts": counts.indexes.get(other)})


def grouped(x: Data, by: Data, counts: Data, nan_policy: str) -> Stack:
    """Samples that share a label, in the sorted order of the labels."""
    places = arrays.groups(by, "by")
    source = rows.read_counted(
        {"x": arrays.column(x, "x"), "by": places._replace(levels=None)}, counts, nan_policy
    )
    groups, kept = source.data["by"].places(), source.get("counts")
    order = np.argsort(groups, kind="stable")
    values = source.data["x"].column(0)[order, None]
    return _ragged(values, _at(kept, order), groups[order], (len(places.levels),), places.levels)
