"""Rows in Dask collections. Functions go to the blocks, and only their small results come back."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .. import _core
from .._data import arrays, checks, containers
from .._data.dask.partitions import Partitions, Piece
from .._support import Data, Floats, optional
from . import reading
from .design import Design
from .request import As, Request
from .rows import Rows, Source

T = TypeVar("T")
Reader: TypeAlias = Callable[[Request, checks.Numbering], Rows]


class Reading(NamedTuple):
    """How a worker makes the `Rows` of a block. The request holds none of the data."""

    reader: Reader
    request: Request

    def rows(self, piece: Piece, numbering: checks.Numbering) -> Rows:
        return self.reader(_with_values(self.request, piece.values), numbering)


def _with_values(request: Request, values: dict[str, Data]) -> Request:
    arguments = {name: As(each.role, values[name]) for name, each in request.arguments.items()}
    options = {name: values.get(name, value) for name, value in request.options.items()}
    return request._replace(arguments=arguments, options=options)


def _on_block(
    function: Callable[[Rows], T],
    reading: Reading,
    is_held: bool,
    piece: Piece,
    number: int,
    start: int | None,
) -> tuple[list[T], Floats]:
    """The function's result, if the block has rows, and a mark by which to know them again."""
    found = reading.rows(piece, partial(_row_name, number, start))
    if not found.count:
        return [], np.zeros(1)
    held = found.arrays(*found.data) + [
        a for _, each in found.design.columns() for a in each.arrays
    ]
    extents: Any = [] if is_held else _core.Table(held).extents().ravel()
    return [function(found)], np.append(found.count, extents)


def _row_name(number: int, start: int | None, row: int) -> str:
    if start is None:
        return f"row {row} of Dask block {number}"
    return f"row {start + row} (in Dask block {number})"


def _is_same(before: Floats, after: Floats) -> bool:
    """Whether two marks agree. The means depend, in their last digits, on the order of the rows."""
    if before[0] != after[0] or len(before) != len(after) or len(before) == 1:
        return bool(before[0] == after[0])
    old, new = before[1:].reshape(3, -1), after[1:].reshape(3, -1)
    return bool((np.abs(new - old) <= 1e-10 * np.abs(old).max(axis=0)).all())


def _answer(make: Callable[[Rows], _core.Sample], request: bytes, block: Rows) -> bytes:
    return make(block).answer(request)


def _outline(block: Rows) -> tuple[int, float, Rows]:
    """A block's rows and total count, and its columns without any rows."""
    empty = Rows(block.data, block.design).take(np.empty(0, np.int64), None)
    return block.count, block.design.total, empty


def _layout(empty: Rows) -> dict[str, Any]:
    named = [*empty.data.items(), *empty.design.columns()]
    return {name: (columns.width, columns.labels) for name, columns in named}


class DistributedDesign(Design):
    """The design of all the blocks together. Its columns are empty."""

    summed: float

    @property
    def total(self) -> float:
        return self.summed


class DistributedRows(Source):
    """Rows that stay where Dask has them. `reader` makes the `Rows` of one block, and is given
    the arguments as arrays."""

    partitions: Partitions
    reading: Reading
    #: The columns with no rows, and for each block a mark by which to know it again.
    empty: Rows
    marks: list[Floats]

    def __init__(self, request: Request, reader: Reader | None = None) -> None:
        given = request.arguments | request.per_row_options()
        named = {name: each.value for name, each in given.items()}

        def convert(value: Data, name: str) -> Any:
            if reader is None or name not in request.arguments:
                return given[name].role.read(value, name)
            array = arrays.floats(value, name, keep=True)
            arrays.check_shape(array.shape, name)
            return array

        template = Reading(
            reader or reading.read_block, _with_values(request, dict.fromkeys(named))
        )
        self._set(partitions=Partitions(named, convert), reading=template, marks=[])
        outlines = self.map(_outline)
        count, total = sum(each[0] for each in outlines), sum(each[1] for each in outlines)
        checks.check_size(count, total, next(iter(named)))
        checks.check_counts(np.array([total], dtype=float))
        empty = outlines[0][2]
        for name, layout in _layout(empty).items():
            if any(_layout(other)[name] != layout for *_, other in outlines):
                raise ValueError(f"{name} does not have the same columns in every Dask block")
        data = dict(empty.data)
        for name, columns in empty.data.items():
            is_labelled = containers.is_from("xarray", named.get(name), "DataArray")
            labels = containers.column_labels(named[name]) if is_labelled else None
            if labels and len(labels) == columns.width:
                data[name] = columns._replace(labels=labels)
        design = empty.design._as(DistributedDesign, count=count, summed=total)
        self._set(empty=empty, data=data, design=design)

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        dask, parts = optional("dask", "dask"), self.partitions
        task = dask.delayed(partial(_on_block, function, self.reading, parts.is_held))
        starts: list[Any] = parts.starts or [None] * len(parts.blocks)
        found = dask.compute(*(task(block, k, starts[k]) for k, block in enumerate(parts.blocks)))
        self.marks[:] = self.marks or [mark for _, mark in found]
        for number, (_, mark) in enumerate(found):
            if not _is_same(self.marks[number], mark):
                raise ValueError(
                    f"Dask block {number} has changed since the fit first read it; call .persist() "
                    "on data that can change, and fit again"
                )
        return [result for results, _ in found for result in results]

    def sample(self, make: Callable[[Rows], _core.Sample]) -> _core.Sample:
        def broadcast(request: bytes) -> list[bytes]:
            return self.map(partial(_answer, make, request))

        return make(self.empty).remote(broadcast, self.design.count, self.design.total)
