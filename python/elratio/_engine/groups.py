"""Recipes for `by=`. A question about some of the groups involves those alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .._design import compatibility
from .._design.rows import Source
from .._support import Floats, lazy
from .derived import Joined
from .nodes import Node


def used_groups(matrix: Floats, count: int) -> tuple[list[int], Floats]:
    """The groups that these combinations involve, and their columns of the matrix."""
    blocks = matrix.reshape(len(matrix), count, -1)
    used = np.flatnonzero(blocks.any(axis=(0, 2))).tolist() or [0]
    return used, blocks[:, used].reshape(len(matrix), -1)


class Grouped(Joined):
    """Groups with the same parameters each. They are independent unless `is_spanned`."""

    is_deferred = True
    #: Whether units or strata span the groups, so that no joint question has an answer.
    is_spanned: bool
    #: All the rows, while all the groups are here.
    whole: Source | None

    def __init__(
        self, parts: Sequence[Node], is_spanned: bool = False, whole: Source | None = None
    ) -> None:
        self._set(parts=tuple(parts), is_spanned=is_spanned, whole=whole)

    def build(self) -> _core.Profile:
        if self.is_spanned:
            compatibility.require(compatibility.SHARED_UNITS, compatibility.JOINT)
        return super().build()

    @lazy
    def estimate(self) -> Floats:
        return np.concatenate([part.estimate for part in self.parts])

    @lazy
    def errors(self) -> Floats:
        return np.concatenate([part.errors for part in self.parts])

    @property
    def size(self) -> float:
        return (
            self.whole.design.units
            if self.whole and self.is_spanned
            else sum(part.size for part in self.parts)
        )

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        used, columns = used_groups(matrix, len(self.parts))
        if len(used) == 1:
            return self.parts[used[0]].linear(columns, offset)
        some = (
            self
            if len(used) == len(self.parts)
            else Grouped([self.parts[k] for k in used], self.is_spanned)
        )
        return Joined.linear(some, columns, offset)

    def select(self, chosen: list[int], width: int) -> Node:
        each = width // len(self.parts)
        groups = [j // each for j in chosen]
        if len(set(groups)) not in (1, len(groups)) or len(set(chosen)) < len(chosen):
            return super().select(chosen, width)
        if len(set(groups)) > 1:
            return Grouped([self.select([j], width) for j in chosen], self.is_spanned)
        within, part = [j % each for j in chosen], self.parts[groups[0]]
        return part if within == list(range(each)) else part.select(within, each)

    def arranged(self, values: Floats) -> Floats:
        known = [leaf.source.for_question().complete for leaf in self.leaves]
        places = np.concatenate([np.zeros(0, int), *(each for each in known if each is not None)])
        if len(places) != len(values):
            return values
        complete = None if self.whole is None else self.whole.for_question().complete
        if complete is None:
            return values[np.argsort(places)]
        return 1.0 * np.bincount(np.searchsorted(complete, places), values, len(complete))
