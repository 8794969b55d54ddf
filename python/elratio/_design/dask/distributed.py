"""Rows in Dask collections. Functions go to the blocks, and only their small results come back."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple, Self, TypeAlias, TypeVar

import numpy as np

from ... import _core
from ..._data import arrays, checks, containers
from ..._data.arrays import Columns
from ..._data.dask import labels, shuffles
from ..._data.dask.partitions import Partitions, Piece
from ..._support import Data, Floats, Indices, optional
from .. import reading
from ..design import Design
from ..request import As, Request
from ..rows import Rows, Source
from .tallies import DistributedDesign, Tally

T = TypeVar("T")
Reader: TypeAlias = Callable[[Request, checks.Numbering], Rows]
Step: TypeAlias = Callable[[Rows], Rows]
#: A block is read in runs of at most this many rows, which bounds a worker's copies of it.
MAX_RUN = 2**20
#: How many blocks' results one task merges.
FAN_IN = 16


class Reading(NamedTuple):
    """How a worker makes the `Rows` of a block. The request holds none of the data."""

    reader: Reader
    request: Request

    def requests(
        self, piece: Piece, number: int, start: int | None
    ) -> Iterator[tuple[Request, checks.Numbering]]:
        for first, run in piece.runs(MAX_RUN):
            yield _with_values(self.request, run.values), partial(_row_name, number, start, first)

    def __call__(self, piece: Piece, number: int, start: int | None) -> Iterator[Rows]:
        return starmap(self.reader, self.requests(piece, number, start))


def _with_values(request: Request, values: dict[str, Data]) -> Request:
    arguments = {name: As(each.role, values[name]) for name, each in request.arguments.items()}
    options = {name: values.get(name, value) for name, value in request.options.items()}
    formula = request.formula and request.formula._replace(data=values["data"])
    return request._replace(arguments=arguments, options=options, formula=formula)


def _row_name(number: int, start: int | None, first: int, row: int) -> str:
    if start is None:
        return f"row {first + row} of Dask block {number}"
    return f"row {start + first + row} (in Dask block {number})"


def _named(rows: Rows) -> list[tuple[str, Columns]]:
    return [*rows.data.items(), *rows.design.columns()]


def _from_frame(empty: Rows, piece: Piece, *_: object) -> Any:
    """The rows of a block that has been shuffled."""
    found = shuffles.from_frame(piece.values["frame"], _named(empty))
    data = {name: each for name, each in found if name in empty.data}
    design = Design(count=found[0][1].rows).with_columns(
        each for each in found if each[0] not in data
    )
    yield Rows(data, design)


def _to_frame(read: Any, dtypes: dict[str, Any], piece: Piece, *place: Any) -> Any:
    return shuffles.to_frame([_named(rows) for rows in read(piece, *place)], dtypes)


def _stepped(steps: tuple[Step, ...], rows: Rows) -> Rows:
    for step in steps:
        rows = step(rows)
    return rows


class Task(NamedTuple):
    read: Callable[[Piece, int, int | None], Any]
    steps: tuple[Step, ...]
    function: Callable[[Rows], Any]
    is_marked: bool

    def __call__(self, piece: Piece, number: int, start: int | None) -> tuple[list[Any], Floats]:
        """The function's result on each run that has rows, and a mark by which to know them."""
        results, marks = [], list[Floats]([np.zeros((3, 1))])
        for rows in (each for each in self.read(piece, number, start) if each.count):
            if self.is_marked:
                marks.append(np.full((3, 1), rows.count))
                marks.append(
                    _core.Table([a for _, each in _named(rows) for a in each.arrays]).extents()
                )
            rows = _stepped(self.steps, rows)
            results += [self.function(rows)] if rows.count else []
        return results, np.hstack(marks)


def _is_same(before: Floats, after: Floats) -> bool:
    """Whether two marks agree. The means depend, in their last digits, on the order of the rows."""
    if before.shape != after.shape:
        return False
    return bool((np.abs(after - before) <= 1e-10 * np.abs(before).max(axis=0)).all())


def _merged(merge: Callable[[list[T]], T] | None, *parts: Any) -> tuple[list[T], list[Floats]]:
    results = [result for found, _ in parts for result in found]
    marks = [mark for _, found in parts for mark in (found if isinstance(found, list) else [found])]
    return [merge(results)] if merge and results else results, marks


def _answer(make: Callable[[Rows], _core.Sample], request: bytes, block: Rows) -> bytes:
    return make(block).answer(request)


def _emptied(block: Rows) -> Rows:
    """Its columns without any rows, and with at most one of a cluster's labels."""
    empty = Rows(block.data, block.design).take(np.empty(0, np.int64), None)
    return empty._mapped(lambda name, each: each if name == "by" else labels.emptied(each))


def _layout(empty: Rows) -> dict[str, Any]:
    return {name: (columns.width, columns.labels) for name, columns in _named(empty)}


def _in_turn(levels: Any, places: Indices, block: Rows) -> Rows:
    """The rows of the groups at these places among all the `levels`, with `by` in those terms."""
    by = block.design.by
    assert by is not None
    own, members = labels.positions(by.levels, levels), list(block.design.members().values())
    found = dict(zip(own.tolist(), members, strict=True))
    chosen = [found.get(place, np.empty(0, np.int64)) for place in places.tolist()]
    rows = block.part(np.concatenate(chosen))
    column = np.repeat(1.0 * places, [len(each) for each in chosen])
    return rows.with_design(by=by._replace(arrays=[column], rows=rows.count, levels=levels))


class DistributedRows(Source):
    """Rows that stay where Dask has them. `reader` makes the `Rows` of one block, and is given
    the arguments as arrays. The rows of a cluster are brought into one block."""

    design: DistributedDesign
    partitions: Partitions
    read: Callable[[Piece, int, int | None], Any]
    #: What is done to each block's rows once they are read.
    steps: tuple[Step, ...] = ()
    #: The columns with no rows, and for each block a mark by which to know it again.
    empty: Rows
    marks: list[Floats]

    @classmethod
    def of(cls, request: Request, reader: Reader | None = None) -> Self:
        return cls.unread(request, reader).outlined(request)

    @classmethod
    def unread(cls, request: Request, reader: Reader | None = None) -> Self:
        """The blocks and how to read them, and as yet nothing that is in them."""
        given = request.arguments | request.per_row_options()
        named = {name: each.value for name, each in given.items()}

        def convert(value: Data, name: str) -> Any:
            if reader is None or name not in request.arguments:
                return given[name].role.read(value, name)
            array = arrays.floats(value, name, keep=True)
            arrays.check_shape(array.shape, name)
            return array

        named |= {"data": request.formula.data} if request.formula else {}
        template = _with_values(request, dict.fromkeys(named))
        rows, read = cls(), Reading(reader or reading.read_block, template)
        return rows._replace(partitions=Partitions(named, convert), read=read, marks=[])

    def outlined(self, request: Request) -> Self:
        named = {name: each.value for name, each in request.arguments.items()}
        is_clustered = "clusters" in request.options
        found = self.map(lambda rows: (_emptied(rows), None if is_clustered else Tally.of(rows)))
        checks.check_size(2 * len(found), 2 * len(found), next(iter(named), "data"))
        empties, tallies = zip(*found, strict=True)
        empty = empties[0]
        for name, layout in _layout(empty).items():
            if any(_layout(other)[name] != layout for other in empties):
                raise ValueError(f"{name} does not have the same columns in every Dask block")
        if (by := empty.design.by) is not None:
            levels = labels.united(
                [each.design.by.levels for each in empties], self._declared(request.options["by"])
            )
            empty = empty.with_design(by=by._replace(levels=levels))
        if is_clustered:
            dtypes = shuffles.dtypes([_named(each) for each in empties])
            packed = self._tasks(partial(_to_frame, self.read, dtypes))
            example = shuffles.to_frame([_named(empty)], dtypes)
            self._set(partitions=shuffles.shuffled(self.partitions, packed, example, "clusters"))
            self._set(read=partial(_from_frame, empty), marks=[])
            tallies = tuple(self.map(Tally.of))
        data = dict(empty.data)
        for name, columns in empty.data.items():
            is_labelled = containers.is_from("xarray", named.get(name), "DataArray")
            names = containers.column_labels(named[name]) if is_labelled else None
            if names and len(names) == columns.width:
                data[name] = columns._replace(labels=names)
        design = DistributedDesign.of(empty.design, Tally.merged(tallies))
        self._set(empty=empty, data=data, design=design)
        checks.check_counts(np.array([design.total], dtype=float))
        return self.check()

    def _declared(self, by: Data) -> list[Any]:
        """The order of the groups, if the user has given one."""
        if containers.is_lazy(by) and not hasattr(getattr(by, "dtype", None), "categories"):
            return []
        found = self.each_piece(lambda piece, *_: labels.declared(piece, "by"))
        return [label for each in found for label in each or ()]

    def _tasks(self, function: Callable[[Piece, int, int | None], Any]) -> list[Any]:
        task, parts = optional("dask", "dask").delayed(function), self.partitions
        starts: list[Any] = parts.starts or [None] * len(parts.blocks)
        return [task(block, k, starts[k]) for k, block in enumerate(parts.blocks)]

    def each_piece(self, function: Callable[[Piece, int, int | None], T]) -> list[T]:
        """The function of each block as it was given, its number, and its first row if known."""
        return list(optional("dask", "dask").compute(*self._tasks(function)))

    def _run(self, function: Callable[[Rows], T], merge: Callable[[list[T]], T] | None) -> list[T]:
        dask = optional("dask", "dask")
        # Blocks that are held cannot change, but a pickled copy reads them anew.
        is_marked = not (self.partitions.is_held and self.marks)
        found = self._tasks(Task(self.read, self.steps, function, is_marked).__call__)
        while merge and len(found) > FAN_IN:
            join = dask.delayed(partial(_merged, merge))
            found = [join(*found[k : k + FAN_IN]) for k in range(0, len(found), FAN_IN)]
        results, marks = _merged(merge, *dask.compute(*found))
        self.marks[:] = self.marks or marks
        for number, mark in enumerate(marks if is_marked else ()):
            if not _is_same(self.marks[number], mark):
                raise ValueError(
                    f"Dask block {number} has changed since the fit first read it; call .persist() "
                    "on data that can change, and fit again"
                )
        return results

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        return self._run(function, None)

    def fold(self, function: Callable[[Rows], T], merge: Callable[[list[T]], T]) -> T:
        return self._run(function, merge)[0]

    def sample(self, make: Callable[[Rows], _core.Sample]) -> _core.Sample:
        def broadcast(request: bytes) -> list[bytes]:
            return self.map(partial(_answer, make, request))

        design = self.design
        return make(self.empty).remote(broadcast, design.count, design.units, design.size)

    def extents(self, *names: str) -> Floats:
        known = self.design.tally.extents
        return np.hstack([known[name] for name in names if name in known])

    def then(self, step: Step, tally: Tally | None = None) -> Self:
        """With this done to each block's rows. Unless their `tally` is given, it takes a pass."""
        rows = self._replace(steps=(*self.steps, step), empty=step(self.empty))
        if rows.empty.data.keys() != self.data.keys() or any(
            rows.empty.data[k].width != v.width for k, v in self.data.items()
        ):
            rows = rows._replace(data=rows.empty.data)
        tally = tally or Tally.merged(rows.map(Tally.of))
        return rows._replace(design=DistributedDesign.of(rows.empty.design, tally))

    def step_from(self, whole: DistributedRows) -> Step:
        """What makes its blocks from those of a sample that it is a part of."""
        return partial(_stepped, self.steps[len(whole.steps) :])

    def table(self, function: Callable[[Rows], Floats], width: int) -> Any:
        """A Dask array of the function's rows, which are one for each row that was given."""
        array, read = optional("dask.array", "dask"), self.read
        lengths = self.each_piece(lambda *place: sum(rows.given_count for rows in read(*place)))
        steps = self.steps

        def of_piece(*place: Any) -> Floats:
            runs = (_stepped(steps, each) for each in read(*place))
            return np.vstack([np.zeros((0, width)), *map(function, runs)])

        tasks = self._tasks(of_piece)
        each = zip(tasks, lengths, strict=True)
        return array.concatenate([array.from_delayed(task, (k, width), float) for task, k in each])

    def with_design(self, **fields: object) -> Self:
        return self.then(lambda rows: rows.with_design(**fields), self.design.tally)

    def in_turn(self, chosen: Indices) -> Self:
        """Here `chosen` are the places of groups."""
        assert self.design.by is not None
        levels, tally = self.design.by.levels, self.design.tally
        known = tally if len(chosen) == len(levels) else None
        if len(chosen) == 1:
            known = tally.groups[levels[chosen].tolist()[0]]
        return self.then(partial(_in_turn, levels, chosen), known)

    def part(self, chosen: Indices) -> Self:
        return self.in_turn(chosen).with_design(by=None)
