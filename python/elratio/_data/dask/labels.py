"""Labels that each block numbers in its own way."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._support import Indices
from .. import arrays
from ..arrays import Columns
from .partitions import Piece


def emptied(columns: Columns) -> Columns:
    """With no more of its levels than show their type."""
    return columns if columns.levels is None else columns._replace(levels=columns.levels[:1])


def declared(piece: Piece, name: str) -> list[Any] | None:
    """The categories of an argument, in their order, if it has any."""
    value = piece.values[name]
    found = (
        value.levels
        if isinstance(value, Columns)
        else getattr(getattr(value, "dtype", None), "categories", None)
    )
    return None if found is None else np.asarray(found).tolist()


def united(parts: Sequence[Any], order: list[Any]) -> Any:
    """The levels that occur in any block: in this order, or else sorted."""
    levels = arrays.read(np.concatenate(parts), "by").sorted_levels("by")[1].values
    ranks = {label: k for k, label in enumerate(dict.fromkeys(order))}
    return levels[np.argsort([ranks.get(label, 0) for label in levels.tolist()], kind="stable")]


def positions(levels: Any, among: Any) -> Indices:
    places = {label: k for k, label in enumerate(among.tolist())}
    return np.array([places[label] for label in levels.tolist()], np.int64)
