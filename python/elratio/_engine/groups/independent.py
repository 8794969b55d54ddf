"""Recipes for `by=`. A question about some of the groups involves those alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..._design.rows import Source
from ..._support import Floats, lazy
from ..derived import Joined
from ..nodes import Node, distinct


def used_groups(matrix: Floats, count: int) -> tuple[list[int], Floats]:
    """The groups that these combinations involve, and their columns of the matrix."""
    blocks = matrix.reshape(len(matrix), count, -1)
    used = np.flatnonzero(blocks.any(axis=(0, 2))).tolist() or [0]
    return used, blocks[:, used].reshape(len(matrix), -1)


def selected(node: Node, chosen: list[int]) -> Node:
    return node if chosen == list(range(node.width)) else node.select(chosen, node.width)


class Grouped(Joined):
    """Independent groups, with the same parameters each."""

    is_deferred = True
    #: All the rows, while all the groups are here.
    whole: Source | None

    def __init__(self, parts: Sequence[Node], whole: Source | None = None) -> None:
        self._set(parts=tuple(parts), whole=whole)

    def some(self, chosen: Sequence[tuple[int, list[int]]]) -> Grouped:
        """Some of the groups, each with some of its parameters."""
        return Grouped([selected(self.parts[k], within) for k, within in chosen])

    def by_group(self, function: Callable[[Node], Node]) -> Node:
        return self._replace(parts=tuple(part.by_group(function) for part in self.parts))

    @lazy
    def estimate(self) -> Floats:
        return np.concatenate([part.estimate for part in self.parts])

    @lazy
    def errors(self) -> Floats:
        return np.concatenate([part.errors for part in self.parts])

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        used, columns = used_groups(matrix, len(self.parts))
        if len(used) == 1:
            return self.parts[used[0]].linear(columns, offset)
        # A group that is itself several fits can leave some of them out.
        is_kept = columns.any(axis=0).reshape(len(used), -1).any(axis=0)
        is_kept |= not self.parts[0].is_rescaled
        if is_kept.all() and len(used) == len(self.parts):
            return Joined.linear(self, columns, offset)
        some = self.some([(k, np.flatnonzero(is_kept).tolist()) for k in used])
        return Joined.linear(some, columns[:, np.tile(is_kept, len(used))], offset)

    def select(self, chosen: list[int], width: int) -> Node:
        each = width // len(self.parts)
        groups = [j // each for j in chosen]
        if len(set(groups)) not in (1, len(groups)) or len(set(chosen)) < len(chosen):
            return super().select(chosen, width)
        if len(set(groups)) > 1:
            return self.some([(j // each, [j % each]) for j in chosen])
        return selected(self.parts[groups[0]], [j % each for j in chosen])

    def arranged(self, values: Floats) -> Floats:
        known = [leaf.source.for_question().complete for leaf in distinct(self.leaves)]
        places = np.concatenate([np.zeros(0, int), *(each for each in known if each is not None)])
        if len(places) != len(values):
            return values
        complete = None if self.whole is None else self.whole.for_question().complete
        if complete is None:
            return values[np.argsort(places)]
        return 1.0 * np.bincount(np.searchsorted(complete, places), values, len(complete))
