"""Rows in Dask collections. Functions go to the blocks, and only their small results come back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .. import _core
from .._support import Data, optional
from . import arrays, rows
from .arrays import Columns
from .options import DEFAULTS, PER_ROW, Options, per_row, replaced
from .rows import Rows, Source

T = TypeVar("T")


def holds_lazy(value: object) -> bool:
    """Whether this is a Dask collection, or a tuple, list or dict of a few that has one."""
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple | list) and len(value) <= 64:
        return any(map(arrays.is_lazy, value))
    return arrays.is_lazy(value)


def read(arguments: Mapping[str, Data], options: Options) -> Source:
    """As `rows.read`, for a constructor that takes Dask input."""
    if any(map(arrays.is_lazy, arguments.values())):
        return Blocks(arguments, options)
    return rows.read(arguments, options)


def _partitions(named: Mapping[str, Data]) -> list[dict[str, Any]]:
    """The arguments cut at the same rows, as delayed values. Frames alone stay frames."""
    dask = optional("dask.array", "dask")
    frames = {name: value for name, value in named.items() if hasattr(value, "divisions")}
    if len({frame.divisions for frame in frames.values()}) > 1:
        raise ValueError(f"{' and '.join(frames)} have different Dask divisions; align them first")
    if frames and (
        indexed := [name for name in named if arrays.row_labels(named[name]) is not None]
    ):
        raise ValueError(
            f"the index of {indexed[0]} cannot be matched to a Dask frame's; make it a column "
            "of that frame"
        )
    if len(frames) == len(named):
        cut = {name: frame.to_delayed() for name, frame in frames.items()}
    else:
        whole = {name: _lazy_array(dask, value, name) for name, value in named.items()}
        lead = next(array for name, array in whole.items() if arrays.is_lazy(named[name]))
        rows.check_alignment({name: Columns([], len(array), 1) for name, array in whole.items()})
        cut = {
            name: array.rechunk((lead.chunks[0], *array.shape[1:])).to_delayed().ravel()
            for name, array in whole.items()
        }
    return [dict(zip(cut, block, strict=True)) for block in zip(*cut.values(), strict=True)]


def _lazy_array(dask: Any, value: Data, name: str) -> Any:
    if not arrays.is_lazy(value):
        value = dask.from_array(arrays.floats(value, name), name=False)
    elif hasattr(value, "to_dask_array"):
        value = value.to_dask_array(lengths=True)
    elif not isinstance(value, dask.Array):
        raise TypeError(f"{name} must be a Dask array, series or frame, not {type(value).__name__}")
    elif np.isnan(value.shape).any():
        value = value.copy().compute_chunk_sizes()
    arrays.check_shape(value.shape, name)
    return value


def _on_block(
    function: Callable[[Rows], T],
    reader: Callable[[dict[str, Any], Options], Rows],
    nan_policy: str,
    block: dict[str, Any],
) -> list[T]:
    given = {name: block.pop(name) for name in PER_ROW if name in block}
    found = reader(block, replaced(DEFAULTS, **given, nan_policy=nan_policy))
    return [function(found)] if found.count else []


def _answer(make: Callable[[Rows], _core.Sample], request: bytes, block: Rows) -> bytes:
    return make(block).answer(request)


def _outline(block: Rows) -> tuple[int, float, dict[str, int]]:
    return block.count, block.total, {name: columns.width for name, columns in block.data.items()}


class Blocks:
    """A `Source` whose rows stay where Dask has them. `reader` makes the `Rows` of one block."""

    block_length: int | None = None

    def __init__(
        self,
        arguments: Mapping[str, Data],
        options: Options,
        reader: Callable[[dict[str, Any], Options], Rows] = rows.read_block,
    ) -> None:
        for name in ("clusters", "block_length"):
            if options.get(name) is not None:
                raise ValueError(f"{name} is not supported on Dask input: it spans blocks of rows")
        self.blocks = _partitions({**arguments, **per_row(options)})
        self.reader, self.nan_policy = reader, options["nan_policy"]
        outlines = self.map(_outline)
        self.units, self.total = (sum(outline[k] for outline in outlines) for k in (0, 1))  # type: ignore[misc]
        rows.check_size(self.units, self.total, next(iter(arguments)))
        rows.check_counts(np.array([self.total], dtype=float))
        self.data = {
            name: Columns([np.empty((0, width))], 0, width, _labels(arguments.get(name)))
            for name, width in outlines[0][2].items()
        }

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        dask = optional("dask", "dask")
        task = dask.delayed(partial(_on_block, function, self.reader, self.nan_policy))
        return [found for part in dask.compute(*map(task, self.blocks)) for found in part]

    def sample(self, make: Callable[[Rows], _core.Sample]) -> _core.Sample:
        def broadcast(request: bytes) -> list[bytes]:
            return self.map(partial(_answer, make, request))

        return make(Rows(self.data)).remote(broadcast, self.units, self.total)


def _labels(value: Data) -> tuple[str, ...] | None:
    if not hasattr(value, "divisions"):
        return None
    labels = value.columns if value.ndim == 2 else [value.name]
    return None if None in list(labels) else tuple(map(str, labels))
