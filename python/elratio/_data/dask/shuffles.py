"""Bringing the rows that share a label into one block, by Dask's own shuffle."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, TypeAlias

import numpy as np

from ..._support import optional
from .. import arrays
from ..arrays import Columns
from .partitions import Partitions, Piece

Named: TypeAlias = Sequence[tuple[str, Columns]]


def dtypes(blocks: Sequence[Named]) -> dict[str, Any]:
    """For each column of labels, a type that holds those of every block."""
    names = (name for name, each in blocks[0] if each.levels is not None)
    return {
        name: np.concatenate([dict(block)[name].levels for block in blocks]).dtype for name in names
    }


def to_frame(runs: Sequence[Named], types: dict[str, Any]) -> Any:
    """Numbers as they were read, and labels as they were given."""
    pandas = optional("pandas", "dask")

    def columns(name: str, each: Columns) -> dict[str, Any]:
        if name not in types:
            return {f"{name} {j}": each.column(j).astype(float) for j in range(each.width)}
        # Adding zero makes −0 and 0 one label.
        levels = each.levels.astype(types[name]) + 0.0 if types[name].kind == "f" else each.levels
        dtype = object if types[name].kind in "OUS" else types[name]
        return {name: pandas.Series(levels.astype(dtype)[each.places()], dtype=dtype)}

    frames = [
        pandas.DataFrame({k: v for each in run for k, v in columns(*each).items()}) for run in runs
    ]
    return pandas.concat(frames, ignore_index=True)


def from_frame(frame: Any, empty: Named) -> list[tuple[str, Columns]]:
    def columns(name: str, like: Columns) -> Columns:
        if like.levels is None:
            values = [frame[f"{name} {j}"].to_numpy() for j in range(like.width)]
            return like._replace(arrays=values, rows=len(frame), precision=like.epsilons())
        places, levels = arrays.read(frame[name].to_numpy(), name).sorted_levels(name)
        return like._replace(arrays=[1.0 * places], rows=len(frame), levels=levels.values)

    return [(name, columns(name, like)) for name, like in empty]


def _packed(frame: Any, name: str) -> Piece:
    # Whole numbers from zero are quick to read on each pass.
    return Piece({"frame": frame.assign(**{name: frame[name].factorize()[0]})})


def shuffled(parts: Partitions, packed: list[Any], example: Any, name: str) -> Partitions:
    """`packed` has a delayed frame like `example` for each block. The result
    is held, since a shuffle is costly, and would give another order of rows each time."""
    dask, frames = optional("dask", "dask"), optional("dask.dataframe", "dask")
    with dask.config.set({"dataframe.convert-string": False}):
        whole = frames.from_delayed(packed, meta=example, verify_meta=False)
        blocks = whole.shuffle(name, ignore_index=True).to_delayed()
    found = copy(parts)
    found.recipes = [dask.delayed(_packed)(block, name) for block in blocks]
    found.blocks, found.is_held, found.starts = list(dask.persist(*found.recipes)), True, None
    return found
