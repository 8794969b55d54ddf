"""Rows in Dask collections. Functions go to the blocks, and only their small results come back."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from .. import _core
from .._support import Data, Floats, optional
from . import arrays, checks, containers, rows
from .arrays import Columns
from .options import DEFAULTS, PER_ROW, Options, per_row, replaced
from .partitions import Partitions, Piece
from .rows import Rows, Source

T = TypeVar("T")
Reader: TypeAlias = Callable[[dict[str, Any], Options, checks.Numbering], Rows]


def holds_lazy(value: object) -> bool:
    """Whether this is a Dask collection, or a tuple, list or dict of a few that has one."""
    if isinstance(value, dict):
        value = tuple(value.values())
    if isinstance(value, tuple | list) and len(value) <= 64:
        return any(map(containers.is_lazy, value))
    return containers.is_lazy(value)


def read(arguments: Mapping[str, Data], options: Options) -> Source:
    """As `rows.read`, for a constructor that takes Dask input."""
    if any(map(containers.is_lazy, arguments.values())):
        return Blocks(arguments, options)
    return rows.read(arguments, options)


class Reading(NamedTuple):
    """How a worker makes the `Rows` of a block."""

    reader: Reader
    names: tuple[str, ...]
    nan_policy: str

    def rows(self, piece: Piece, numbering: checks.Numbering) -> Rows:
        given = {name: piece.values[name] for name in PER_ROW if name in piece.values}
        options = replaced(DEFAULTS, **given, nan_policy=self.nan_policy)
        return self.reader({name: piece.values[name] for name in self.names}, options, numbering)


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
    extents: Any = [] if is_held else _core.Table(found.arrays(*found.data)).extents().ravel()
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


def _outline(block: Rows) -> tuple[int, float, dict[str, Columns]]:
    none = np.empty(0, np.int64)
    return block.count, block.total, {name: each.take(none) for name, each in block.data.items()}


def _convert(keeps_arrays: bool, value: Data, name: str) -> Any:
    if keeps_arrays and name not in PER_ROW:
        array = arrays.floats(value, name, keep=True)
        arrays.check_shape(array.shape, name)
        return array
    return arrays.columns(value, name)


class Blocks:
    """A `Source` whose rows stay where Dask has them. `reader` makes the `Rows` of one block."""

    block_length: int | None = None

    def __init__(
        self, arguments: Mapping[str, Data], options: Options, reader: Reader | None = None
    ) -> None:
        for name in ("clusters", "block_length", "by", "strata", "population_size", "censoring"):
            if options.get(name) is not None:
                raise ValueError(f"{name} is not supported on Dask input: it spans blocks of rows")
        named = {**arguments, **per_row(options)}
        self.partitions = Partitions(named, partial(_convert, reader is not None))
        self.reading = Reading(reader or rows.read_block, tuple(arguments), options["nan_policy"])
        self.notes: Mapping[str, str] = {}
        self.marks: list[Floats] = []
        outlines = self.map(_outline)
        self.units, self.total = (sum(outline[k] for outline in outlines) for k in (0, 1))  # type: ignore[misc]
        rows.check_size(self.units, self.total, next(iter(arguments)))
        checks.check_counts(np.array([self.total], dtype=float))
        self.data = outlines[0][2]
        for name, columns in self.data.items():
            if any(outline[2][name][2:4] != columns[2:4] for outline in outlines):
                raise ValueError(f"{name} does not have the same columns in every Dask block")
            if containers.is_from("xarray", named.get(name), "DataArray"):
                labels = containers.column_labels(named[name])
                if labels and len(labels) == columns.width:
                    self.data[name] = columns._replace(labels=labels)

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        dask, parts = optional("dask", "dask"), self.partitions
        task = dask.delayed(partial(_on_block, function, self.reading, parts.is_held))
        starts: list[Any] = parts.starts or [None] * len(parts.blocks)
        found = dask.compute(*(task(block, k, starts[k]) for k, block in enumerate(parts.blocks)))
        self.marks = self.marks or [mark for _, mark in found]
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

        return make(Rows(self.data)).remote(broadcast, self.units, self.total)
