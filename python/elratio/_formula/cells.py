"""The cells of a formula's terms that hold no rows, and the columns that they make redundant."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from .._support import MAX_NAMED, Floats, Indices


class Classes(NamedTuple):
    """A factor that sorts the rows: each row's place among the levels."""

    places: Indices
    levels: Sequence[Any]


class Term(NamedTuple):
    factors: list[str]
    #: Its columns in the matrix.
    columns: range


def redundant(
    matrix: Floats,
    terms: list[Term],
    classes: Mapping[str, Classes],
    numbers: Mapping[str, list[Floats]],
) -> tuple[list[int], list[str], int]:
    """The columns to drop, the names of the first empty cells, and how many of those there are.

    An empty cell leaves a column of zeros or, if it is a baseline, a column that earlier ones
    add up to. No more are dropped than the empty cells explain, so other collinearity is refused.
    """
    dropped: list[int] = []
    names: list[str] = []
    total = 0
    for position, term in enumerate(terms):
        sorting = [name for name in term.factors if name in classes]
        measured = {name for name in term.factors if name not in classes}
        # Every level has rows.
        if not sorting or len(term.factors) == 1:
            continue
        nonzero = np.ones(len(matrix), bool)
        for name in measured:
            nonzero &= np.any(numbers[name], axis=0)
        first = _first_rows([classes[name] for name in sorting], nonzero)
        empty = math.prod(len(classes[name].levels) for name in sorting) - len(first)
        if not empty or not len(first):
            continue
        kin = [t for t in terms[: position + 1] if set(t.factors) - classes.keys() == measured]
        width = math.prod(len(numbers[name]) for name in measured)
        among = {name: classes[name] for t in kin for name in t.factors if name in classes}
        rows = _first_rows([*among.values()], nonzero) if width == 1 else np.flatnonzero(nonzero)
        columns = [j for t in kin for j in t.columns if j not in dropped]
        found = [columns[k] for k in _dependent(matrix[rows[:, None], columns])]
        found = sorted(set(found) & set(term.columns), key=lambda j: (matrix[:, j].any(), j))
        if found:
            dropped += found[: empty * width]
            names += _empty_names({name: classes[name] for name in sorting}, first, measured)
            total += empty
    return sorted(dropped), names, total


def occupied(factors: list[Classes]) -> int:
    """How many cells have rows."""
    return len(first_rows(factors))


def first_rows(factors: list[Classes]) -> Indices:
    """One row from each cell that has any."""
    if not factors:
        return np.zeros(0, np.int64)
    return _first_rows(factors, np.ones(len(factors[0].places), bool))


def _first_rows(factors: list[Classes], nonzero: Any) -> Indices:
    """One of the `nonzero` rows from each cell that has any."""
    rows = np.flatnonzero(nonzero)
    cell, count = np.zeros(len(rows), np.int64), 1
    for factor in factors:
        cell, count = cell * len(factor.levels) + factor.places[rows], count * len(factor.levels)
        if count > len(rows):
            cell, count = np.unique(cell, return_inverse=True)[1], len(rows)
    found = np.full(count, -1)
    found[cell] = rows
    return np.asarray(found[found >= 0])


def _dependent(matrix: Floats) -> list[int]:
    """The columns that are combinations of earlier ones, by Gram–Schmidt."""
    sizes = np.abs(matrix).max(axis=1, keepdims=True)
    matrix = matrix / np.where(sizes > 0, sizes, 1)
    basis, rank, found = np.empty((min(matrix.shape), len(matrix))), 0, []
    for j, column in enumerate(matrix.T):
        left = column
        for _ in range(2 if column.any() else 0):
            left = left - (basis[:rank] @ left) @ basis[:rank]
        length = np.linalg.norm(left)
        if length <= 1e-10 * np.linalg.norm(column):
            found.append(j)
        else:
            basis[rank], rank = left / length, rank + 1
    return found


def _empty_names(factors: Mapping[str, Classes], rows: Indices, measured: set[str]) -> list[str]:
    seen = set(zip(*(factor.places[rows].tolist() for factor in factors.values()), strict=True))
    every = product(*(range(len(factor.levels)) for factor in factors.values()))
    names = []
    for cell in islice((cell for cell in every if cell not in seen), MAX_NAMED):
        levels = [f"{k} = {factors[k].levels[j]}" for k, j in zip(factors, cell, strict=True)]
        names.append(", ".join(levels + [f"{name} != 0" for name in sorted(measured)]))
    return names
