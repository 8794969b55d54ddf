"""A bounded summary of the jackknife's deletions, for a sample that is long or elsewhere."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _core
from .._design.rows import Rows, Source
from .._support import Floats

#: A sample of more units than this is summarised, in about as many rows at most.
MAX_UNITS = 2**15


class Moves(NamedTuple):
    """Changes in some parameters, one to a row, and how many units make each, if not one."""

    rows: Floats
    counts: Floats | None


def line(slopes: Floats) -> tuple[Floats, Floats] | None:
    """The matrix as a column times a row, if it has rank one."""
    column = slopes[:, np.abs(slopes).max(axis=0).argmax()]
    place = np.abs(column).argmax()
    row = slopes[place] / (column[place] or 1)
    return (column, row) if np.allclose(np.outer(column, row), slopes, 1e-12, 0) else None


def summarised(moves: Moves, kept: int) -> Moves:
    """One column keeps its moments to about seven digits. Several keep their `kept` largest rows,
    and the mean and covariance of the rest."""
    rows, width = moves.rows, moves.rows.shape[1]
    if len(rows) <= kept + 2 * width:
        return moves
    if width == 1:
        values, counts = _core.summary(rows[:, 0], moves.counts, 0.0)
        return Moves(values[:, None], counts)
    counts = np.ones(len(rows)) if moves.counts is None else moves.counts.astype(float)
    scales = np.maximum(np.abs(rows).max(axis=0), 1e-300)
    rows = rows / scales
    sizes = (rows @ np.linalg.pinv(rows.T * counts @ rows, hermitian=True) * rows).sum(axis=1)
    largest, rest = np.argpartition(sizes, -kept)[-kept:], counts.copy()
    rest[largest] = 0
    centred = rows - (mean := rest @ rows / rest.sum())
    values, axes = np.linalg.eigh(centred.T * rest @ centred / rest.sum())
    spread = (axes * np.sqrt(width * np.maximum(values, 0))).T
    points = np.vstack([rows[largest], mean + spread, mean - spread]) * scales
    return Moves(points, np.append(counts[largest], np.full(2 * width, rest.sum() / (2 * width))))


def merged(parts: list[Moves], kept: int) -> Moves:
    counts = (np.ones(len(rows)) if counts is None else counts for rows, counts in parts)
    return summarised(
        Moves(np.vstack([part.rows for part in parts]), np.concatenate([*counts])), kept
    )


class Jackknife(NamedTuple):
    """What a block needs to find the change in θ from leaving out each of its units."""

    make: Callable[[Rows], _core.Sample]
    theta: Floats
    multiplier: Floats
    #: The Jacobian of the conditions that the estimate meets, summed over all the blocks.
    whole: Floats

    @classmethod
    def of(
        cls,
        source: Source,
        make: Callable[[Rows], _core.Sample],
        fitted: _core.Profile,
        is_empirical: bool,
    ) -> Jackknife:
        theta, multiplier = fitted.describe(fitted.test(fitted.estimate().tolist()), 0)
        # Only under the empirical likelihood do the deletions move the weights.
        multiplier = multiplier * is_empirical
        parts = source.map(lambda rows: make(rows).system(theta, multiplier))
        return cls(make, theta, multiplier, np.sum(parts, axis=0))

    def _of_block(self, slopes: Floats, kept: int, rows: Rows) -> Moves:
        found = self.make(rows).deletions(self.theta, self.multiplier, self.whole) @ slopes
        return summarised(Moves(found, rows.design.unit_counts), kept)

    def influences(self, slopes: Floats, rows: Rows) -> Floats:
        """As `Leaf.influences`, for a block. They are the deletions from a vastly larger sample."""
        found = self.make(rows).deletions(self.theta, self.multiplier, self.whole * 2.0**64)
        counts = rows.design.unit_counts
        return found @ slopes * -(2.0**64) * (1 if counts is None else counts[:, None])

    def moves(self, source: Source, slopes: Floats) -> Moves:
        """The changes times `slopes`: every unit's, unless those are too many."""
        kept = MAX_UNITS if source.design.units <= MAX_UNITS else MAX_UNITS // 64
        of_block = partial(self._of_block, slopes, kept)
        return source.fold(of_block, lambda parts: merged(parts, MAX_UNITS))
