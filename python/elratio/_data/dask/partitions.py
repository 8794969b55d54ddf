"""Dask collections as one graph of blocks, each with the same rows of every argument.

Dask optimises each collection apart, and may then cut or order the rows of each in its own way.
So the arguments are taken from one unoptimised graph, in which they share their common steps.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Mapping
from itertools import accumulate, pairwise, permutations
from typing import Any

import numpy as np

from ..._support import Data, DataWarning, optional, warn
from .. import arrays, checks, containers
from ..arrays import Columns

#: Blocks that can be read again one at a time are held only if they come to no more bytes.
MAX_HELD = 2**26
#: Dask's names for the steps of a frame whose order of rows may change from run to run, for those
#: that put it in order again, and for all that are too costly to repeat on every pass. An array's
#: "rechunk-merge" and "shuffle-taker" are none of these.
_SHUFFLES = re.compile(r"(disk|task|simple|p2p).?shuffle|shuffle.?(p2p|transfer)|hash.?join")
_SORTS = re.compile(r"sort.?(values|index)|set.?index|set.?partitions")
_MERGES = re.compile(r"blockwise.?merge|broadcast.?join|hash.?join")
_COSTLY = re.compile(rf"{_SHUFFLES.pattern}|{_SORTS.pattern}|{_MERGES.pattern}|groupby")


class Piece:
    """One block's share of some arguments. Dask would search a bare dict for its own keys."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values

    def runs(self, length: int) -> Iterator[tuple[int, Piece]]:
        """Its rows in runs of at most this length, each with its first."""

        def cut(value: Any, rows: slice) -> Any:
            return (
                value.take(rows)
                if isinstance(value, Columns)
                else getattr(value, "iloc", value)[rows]
            )

        lead = next(iter(self.values.values()))
        count = lead.rows if isinstance(lead, Columns) else len(lead)
        if count <= length:
            yield 0, self
        for first in range(0, count * (count > length), length):
            yield (
                first,
                Piece({k: cut(v, slice(first, first + length)) for k, v in self.values.items()}),
            )

    def __sizeof__(self) -> int:
        # Dask sizes a column of objects from a sample, which it draws from NumPy's global stream.
        sizeof = optional("dask.sizeof", "dask").sizeof
        return sum(
            int(np.sum(each.memory_usage(deep=True)))
            if hasattr(each, "memory_usage")
            else sizeof(each)
            for each in self.values.values()
        )


class Partitions:
    """`blocks` are delayed pieces. `starts` has each one's first row, if that is known."""

    def __init__(self, named: Mapping[str, Data], convert: Callable[[Data, str], Any]) -> None:
        """`convert` reads an argument that is in memory, as an array or as `Columns`."""
        dask = optional("dask", "dask")
        indexes = {name: containers.row_labels(value) for name, value in named.items()}
        checks.check_indexes(indexes)
        lazy = {name: _checked(v, name) for name, v in named.items() if containers.is_lazy(v)}
        leaders = _leaders(lazy, indexes)
        parts = _delayed(leaders)
        steps = {name: _steps(parts.get(name, lazy.get(name))) for name in named}
        _check_order(named, steps)
        self.blocks = [
            dask.delayed(_pack)(k, tuple(parts), *block)
            for k, block in enumerate(zip(*parts.values(), strict=True))
        ]
        #: The same blocks, as they can be computed anywhere.
        self.recipes = self.blocks
        self.is_held = False
        lengths = self._hold(leaders, any(map(_COSTLY.search, set().union(*steps.values()))))
        _check_origins(lazy, steps, self.blocks)
        others = {
            name: lazy[name] if name in lazy else convert(value, name)
            for name, value in named.items()
            if name not in leaders
        }
        if others:
            lengths = lengths or [length for length, _ in _measured(self.blocks)]
            self._add(others, lengths, next(iter(leaders)))
        self.starts = lengths and [0, *accumulate(lengths)]

    def __getstate__(self) -> dict[str, object]:
        # What a cluster holds is of no use in another process.
        return {**vars(self), "blocks": self.recipes, "is_held": False}

    def _hold(self, leaders: dict[str, Any], is_costly: bool) -> list[int] | None:
        """Compute and keep the blocks if they are costly or small. Give their lengths, if known."""
        dask, lead = optional("dask", "dask"), next(iter(leaders.values()))
        if not _has_unknown_length(lead):
            if is_costly or sum(array.nbytes for array in leaders.values()) <= MAX_HELD:
                self.blocks, self.is_held = list(dask.persist(*self.blocks)), True
            return list(lead.chunks[0])
        held: list[Any] = []
        sizes: list[tuple[int, int]] = []
        count = len(self.blocks)
        while len(held) < count:
            # The first blocks foretell the size of the rest, which are taken in growing strides.
            stop = count if is_costly else max(2, 8 * len(held))
            batch = dask.persist(*self.blocks[len(held) : stop])
            held, sizes = [*held, *batch], [*sizes, *_measured(batch)]
            if not is_costly and sum(size for _, size in sizes) * count > MAX_HELD * len(held):
                return [length for length, _ in sizes] if len(held) == count else None
        self.blocks, self.is_held = held, True
        return [length for length, _ in sizes]

    def _add(self, others: dict[str, Any], lengths: list[int], lead: str) -> None:
        """Cut the remaining arguments at the leaders' rows."""
        dask, bounds = optional("dask", "dask"), list(pairwise([0, *accumulate(lengths)]))
        for name, value in others.items():
            is_lazy = containers.is_lazy(value)
            if is_lazy and _has_unknown_length(value):
                value = value.copy().compute_chunk_sizes()
            count = value.rows if isinstance(value, Columns) else len(value)
            checks.check_alignment(
                {lead: Columns([], sum(lengths), 1), name: Columns([], count, 1)}
            )
            if is_lazy:
                cut = _delayed({name: value.rechunk((tuple(lengths), *value.shape[1:]))})[name]
                pieces = [dask.delayed(_pack)(k, (name,), part) for k, part in enumerate(cut)]
                self.is_held = False
            else:
                take = value.take if isinstance(value, Columns) else value.__getitem__
                pieces = [dask.delayed(Piece({name: take(slice(*ends))})) for ends in bounds]
            self.blocks, self.recipes = (
                list(map(dask.delayed(_join), blocks, pieces))
                for blocks in (self.blocks, self.recipes)
            )


def is_frame(value: Data) -> bool:
    return hasattr(type(value), "divisions")


def _has_unknown_length(value: Data) -> bool:
    return is_frame(value) or math.isnan(value.shape[0])


def _checked(value: Data, name: str) -> Any:
    value = value.data if containers.is_from("xarray", value, "DataArray") else value
    if is_frame(value) and getattr(value, "ndim", None):
        return value
    if not isinstance(value, optional("dask.array", "dask").Array):
        raise TypeError(f"{name} must be a Dask array, series or frame, not {type(value).__name__}")
    if np.isnan(value.shape[1:]).any():
        value = value.copy().compute_chunk_sizes()
    arrays.check_shape(value.shape, name)
    return value.rechunk({1: -1}) if value.ndim == 2 else value


def _leaders(lazy: dict[str, Any], indexes: dict[str, Any]) -> dict[str, Any]:
    """The arguments whose blocks are computed together, and decide where the rest are cut."""
    frames = {name: value for name, value in lazy.items() if is_frame(value)}
    if len({frame.divisions for frame in frames.values()}) > 1:
        raise ValueError(
            f"{' and '.join(frames)} have different Dask divisions; make them columns of one frame"
        )
    if frames and (indexed := [name for name, index in indexes.items() if index is not None]):
        raise ValueError(
            f"the index of {indexed[0]} cannot be matched to a Dask frame's; make it a column "
            "of that frame"
        )
    if unknown := {name: value for name, value in lazy.items() if _has_unknown_length(value)}:
        count = next(iter((frames or unknown).values())).npartitions
        return {name: value for name, value in unknown.items() if value.npartitions == count}
    checks.check_alignment({name: Columns([], len(array), 1) for name, array in lazy.items()})
    lengths = next(iter(lazy.values())).chunks[0]
    return {name: array.rechunk({0: lengths}) for name, array in lazy.items()}


def _delayed(collections: dict[str, Any]) -> dict[str, list[Any]]:
    """Each collection's blocks, in a graph that they share."""
    dask = optional("dask", "dask")
    if (selected := _selection(collections)) is not None:
        table, keys = selected
        parts = table.to_delayed()
        return {
            name: [dask.delayed(_select)(part, Piece({name: key})) for part in parts]
            for name, key in keys.items()
        }
    alone = len(collections) == 1 and is_frame(next(iter(collections.values())))
    cut = {name: value.to_delayed(optimize_graph=alone) for name, value in collections.items()}
    return {
        name: parts if isinstance(parts, list) else list(parts.flat) for name, parts in cut.items()
    }


def _selection(collections: dict[str, Any]) -> tuple[Any, dict[str, Any]] | None:
    """If all are columns of one frame: that frame, cut down to them, and each one's labels.

    It can be optimised as a whole, so that a file's other columns are never read.
    """
    steps = [getattr(value, "expr", None) for value in collections.values()]
    if len(steps) < 2 or any(type(step).__name__ != "Projection" for step in steps):
        return None
    parents: list[Any] = [step.frame for step in steps if step is not None]
    if len({parent._name for parent in parents}) > 1 or parents[0].ndim != 2:
        return None
    keys = {name: [*v.columns] if v.ndim == 2 else v.name for name, v in collections.items()}
    wanted = {label for key in keys.values() for label in (key if type(key) is list else [key])}
    table = optional("dask.dataframe.dask_expr", "dask").new_collection(parents[0])
    if not table.columns.is_unique or table.columns.nlevels > 1:
        return None
    return table[[label for label in table.columns if label in wanted]], keys


def _steps(value: Any) -> set[str]:
    """The names of the steps that compute an array, or a list of delayed blocks."""
    if value is None:
        return set()
    graph = (value[0] if isinstance(value, list) else value).__dask_graph__()
    layers = getattr(graph, "layers", {"": graph})
    names = set(map(str, layers))
    for layer in layers.values():
        if isinstance(layer, dict) or layer.is_materialized():
            names.update(str(key[0] if isinstance(key, tuple) else key) for key in layer)
    return {name.lower() for name in names}


def _check_order(named: Mapping[str, Data], steps: dict[str, set[str]]) -> None:
    """Rows cannot be paired by position with those of a shuffle that they had no part in."""
    shuffles = {name: set(filter(_SHUFFLES.search, names)) for name, names in steps.items()}
    merges = {name: set(filter(_MERGES.search, names)) for name, names in steps.items()}
    for name, other in permutations(named, 2):
        pair = named[name], named[other]
        # Two merges can share their shuffles, and each numbers its rows afresh in its own order.
        is_one_merge = merges[name] == merges[other]
        if not shuffles[name] or (shuffles[name] == shuffles[other] and is_one_merge):
            continue
        are_frames = all(map(is_frame, pair))
        # Their indexes, which each block compares, then say which row is which.
        if are_frames and (
            pair[0].known_divisions
            or (is_one_merge and not shuffles[name].isdisjoint(shuffles[other]))
        ):
            continue
        message = (
            f"{name} comes from a Dask merge or shuffle, whose order of rows can change from run "
            f"to run, so its rows may not be paired with those of {other}; pass both as columns "
            "of one Dask frame, or persist that frame before taking arrays from it"
        )
        if are_frames:
            # A further merge, with a table to look values up in, can keep the order.
            is_hopeless = is_one_merge or not (
                merges[name] < merges[other] or merges[other] < merges[name]
            )
        else:
            # Each array has its own copy of a shuffle, and the copies agree unless they race.
            apart = shuffles[name] ^ shuffles[other]
            is_hopeless = not apart or _is_race(apart)
        if shuffles[other] and is_hopeless and not any(map(_SORTS.search, steps[name])):
            raise ValueError(message)
        return warn(message, DataWarning)


def _check_origins(lazy: dict[str, Any], steps: dict[str, set[str]], blocks: Any) -> None:
    """Collections that were computed apart may have their rows in different orders. Equal indexes
    rule that out only if no label repeats. What was persisted shows a sort only in its name."""
    shuffles = [frozenset(filter(_SHUFFLES.search, steps[name])) for name in lazy]
    sorts = [frozenset(filter(_SORTS.search, steps[name])) for name in lazy]
    walks = (each.expr.walk() if is_frame(each) else () for each in lazy.values())
    held = [frozenset(k._name for k in walk if type(k).__name__ == "FromGraph") for walk in walks]
    is_reordered, are_frames = any(shuffles + sorts), all(map(is_frame, lazy.values()))
    if len({*zip(shuffles, held, strict=True)}) < 2 and (are_frames or len({*sorts}) < 2):
        return
    dask = optional("dask", "dask")
    has_repeats = any(dask.compute(*map(dask.delayed(_has_repeats), blocks)))
    is_indexed = are_frames and all(each.known_divisions for each in lazy.values())
    # `_check_order` has spoken for shuffles that are still to run, unless it trusted an index.
    if has_repeats or (is_reordered and not is_indexed and not any(shuffles)):
        message = (
            f"{' and '.join(lazy)} were computed apart, and have no index without repeated labels, "
            "so after a shuffle or set_index their rows may not be paired; pass them as columns of "
            "one Dask frame, and persist that frame and not its columns"
        )
        if len({*shuffles}) > 1:
            raise ValueError(message)
        warn(message, DataWarning)


def _has_repeats(piece: Piece) -> bool:
    indexes = map(containers.row_labels, piece.values.values())
    return any(index is not None and not index.is_unique for index in indexes)


def _is_race(shuffles: set[str]) -> bool:
    """Whether rows are written to disk by tasks that run at once, in the order that they finish."""
    scheduler = optional("dask.base", "dask").get_scheduler()
    is_serial = scheduler is optional("dask.local", "dask").get_sync
    return not is_serial and any("disk" in step for step in shuffles)


def _select(table: Any, wanted: Piece) -> Any:
    (key,) = wanted.values.values()
    return table[key]


def _pack(number: int, names: tuple[str, ...], *values: Any) -> Piece:
    named = dict(zip(names, values, strict=True))
    shapes = {k: Columns([], len(v), 1, None, containers.row_labels(v)) for k, v in named.items()}
    try:
        checks.check_alignment(shapes)
    except ValueError:
        raise ValueError(
            f"{' and '.join(names)} do not have the same rows in Dask block {number}, by their "
            "lengths or their indexes; make them columns of one frame, and filter that"
        ) from None
    return Piece(named)


def _join(first: Piece, second: Piece) -> Piece:
    return Piece(first.values | second.values)


def _measure(piece: Piece) -> tuple[int, int]:
    return len(next(iter(piece.values.values()))), piece.__sizeof__()


def _measured(blocks: Any) -> list[tuple[int, int]]:
    """Each block's rows and bytes."""
    dask = optional("dask", "dask")
    return list(dask.compute(*map(dask.delayed(_measure), blocks)))
