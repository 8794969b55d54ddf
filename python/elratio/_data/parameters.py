"""Arguments that refer to a fit's parameters: values, selections and contrasts."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._support import Data, Floats
from . import arrays, containers, scalars


class UnknownNameError(KeyError, ValueError):
    __str__ = ValueError.__str__


class UnknownPositionError(IndexError, ValueError):
    pass


def numbered(name: str, count: int) -> tuple[str, ...]:
    return (name,) if count == 1 else tuple(f"{name}[{j}]" for j in range(count))


def check_order(value: Data, names: Sequence[str], name: str) -> None:
    """Refuse an object that is labelled by these names, but in another order."""
    if isinstance(value, list | tuple | np.ndarray | int | float):
        return
    if (frame := containers.frame(value, name)) is not None:
        given = frame[0]
    elif containers.is_from("xarray", value, "DataArray") and value.ndim:
        given = value.indexes.get(value.dims[-1], [])
    else:
        given = value.index if containers.is_pandas(value, "Series") else []
    labels = [str(label) for label in given]
    if labels != list(names) and sorted(labels) == sorted(names):
        raise ValueError(f"{name} is labelled {labels}; put it in the order {list(names)}")


def point(value: Data, names: Sequence[str], name: str) -> list[float]:
    """One value for each parameter. A single number serves for all."""
    if isinstance(value, float) and math.isfinite(value):
        return [float(value)] * len(names)
    check_order(value, names, name)
    array = arrays.finite(value, name)
    if array.shape not in ((), (len(names),)):
        raise ValueError(
            f"{name} must be a number, or have one for each of the {len(names)} parameters, "
            f"but has shape {array.shape}; to test several values, use profile"
        )
    return list(np.broadcast_to(array, len(names)).tolist())


def points(values: Data, names: Sequence[str]) -> tuple[Floats, tuple[int, ...]]:
    """Points as the rows of a matrix, and the shape in which to give a result for each."""
    check_order(values, names, "values")
    array = arrays.finite(values, "values")
    if len(names) == 1:
        return array.reshape(-1, 1), array.shape
    if array.shape[-1:] != (len(names),):
        raise ValueError(
            f"the last axis of values must have the {len(names)} parameters, but its shape is "
            f"{array.shape}"
        )
    return array.reshape(-1, len(names)), array.shape[:-1]


def levels(confidence_level: Data) -> list[float]:
    """One level or several, in increasing order."""
    given = arrays.finite(confidence_level, "confidence_level")
    return sorted(map(scalars.probability, given.ravel() if given.size else [0]))


def quantile_levels(q: Data) -> dict[str, float]:
    """The levels in a list, by name. One that is not in a list has no name."""
    if isinstance(q, str) or not np.ndim(q):
        return {"": scalars.probability(q, "q")}
    given = arrays.finite(q, "q")
    found = {f"{level:g}": scalars.probability(level, "q") for level in given.ravel().tolist()}
    if given.ndim > 1 or not 0 < len(found) == len(given) <= arrays.MAX_COLUMNS:
        raise ValueError("q must be a level, or a list of levels that differ in six digits")
    return found


def positions(
    key: object,
    names: Sequence[str],
    aliases: Sequence[str] = (),
    groups: Sequence[str] | None = None,
) -> list[int]:
    """The label of one of the `groups` stands for all its parameters."""
    if isinstance(key, str) and groups and key in groups:
        each = len(names) // len(groups)
        return [each * groups.index(key) + j for j in range(each)]

    def position(item: object) -> int:
        if isinstance(item, str) and item in aliases and item not in names:
            return aliases.index(item)
        if isinstance(item, str):
            if names.count(item) != 1:
                problem = "names more than one of" if item in names else "is not among"
                raise UnknownNameError(f"{item!r} {problem} the parameters, {list(names)!s:.1000}")
            return names.index(item)
        if isinstance(item, bool) or not isinstance(item, int | np.integer):
            raise TypeError(f"select parameters by name or position, not by {type(item).__name__}")
        if not -len(names) <= item < len(names):
            raise UnknownPositionError(f"there is no parameter {item} among {len(names)}")
        return int(item) % len(names)

    if isinstance(key, slice):
        key = range(len(names))[key]
    listed = isinstance(key, list | tuple | range) or np.ndim(key) == 1  # type: ignore[arg-type]
    if listed and not 0 < len(key) <= arrays.MAX_COLUMNS:  # type: ignore[arg-type]
        raise ValueError(f"select from 1 to {arrays.MAX_COLUMNS:,} parameters")
    return [position(item) for item in (key if listed else [key])]  # type: ignore[attr-defined]


def contrast(matrix: Data, names: Sequence[str]) -> tuple[Floats, tuple[str, ...]]:
    """A contrast matrix, and a name for each row."""
    if math.prod(getattr(matrix, "shape", ())) > arrays.MAX_COLUMNS**2:
        raise ValueError(f"matrix must have at most {arrays.MAX_COLUMNS:,} rows and columns")
    check_order(matrix, names, "matrix")
    weights = np.atleast_2d(arrays.finite(matrix, "matrix"))
    if weights.shape[1:] != (len(names),) or not 0 < len(weights) <= arrays.MAX_COLUMNS:
        raise ValueError(
            f"matrix must have a column for each of the {len(names)} parameters, and from 1 to "
            f"{arrays.MAX_COLUMNS:,} rows, but has shape {weights.shape}"
        )
    if not weights.any(axis=1).all():
        raise ValueError(f"row {weights.any(axis=1).argmin()} of matrix is all zeros; remove it")
    if containers.is_pandas(matrix, "DataFrame") and all(
        isinstance(row, str) for row in matrix.index
    ):
        return weights, tuple(matrix.index)
    return weights, tuple(_written(row, names) for row in weights)


def _written(row: Floats, names: Sequence[str]) -> str:
    used = np.flatnonzero(row)
    terms = [
        f"{'-' if row[j] < 0 else '+'} {'' if abs(row[j]) == 1 else f'{abs(row[j]):g}*'}"
        + (f"({names[j]})" if " " in names[j] and len(used) > 1 else names[j])
        for j in used[:8]
    ]
    text = " ".join(terms + ["..."] * (len(used) > 8))
    return text[2:] if text[0] == "+" else "-" + text[2:]
