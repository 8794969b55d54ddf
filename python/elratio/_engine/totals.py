"""The influences of a working fit, added up within the units of the whole design."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import starmap
from typing import Any

import numpy as np

from .._design import compatibility, influences
from .._design.design import Design
from .._design.influences import Influences
from .._design.rows import Rows, Source
from .._support import Floats, Frozen, lazy
from .nodes import Leaf, Node, View


def _as_means(rows: Rows, totals: Floats, sizes: Floats | None) -> Rows:
    if sizes is not None:
        labels = rows.design.unit_labels
        sizes = sizes if labels is None else 1.0 * np.bincount(labels, sizes)
        totals = np.array([totals[:, 0], sizes]).T
    return influences.as_means(rows, totals)


class Totals(Frozen):
    working: Node
    whole: Source

    def __init__(self, working: Node, whole: Source) -> None:
        self._set(working=working, whole=whole)

    def _placed(self, moves: Callable[[Leaf], Floats]) -> list[Influences]:
        """Moves that are each of one of their leaf's units."""
        whole, found = self.whole.for_question(compatibility.RESCALED), []
        for leaf, first, values in self.working.unfolded(View.WORKING).carry(moves):
            own = leaf.source.for_question()
            places = own.places_in(whole)
            places = places[own.design.examples] if own.design.is_clustered else places
            found.append(Influences(places, first, values))
        return found

    def _narrowed(
        self, parts: Sequence[Influences], has_leverage: bool = False
    ) -> tuple[Rows, list[Influences]]:
        whole, width = self.whole.for_question(), self.working.width
        return influences.narrowed(*influences.balanced(whole, parts, width, has_leverage))

    def _by_way(self, has_leverage: bool = False) -> tuple[list[Rows], list[Floats]]:
        (rows, parts), width = self._narrowed(self._influences, has_leverage), self.working.width
        ways = rows.design.ways()
        totals = [influences.by_unit(parts, width, each) for each in ways]
        totals += [influences.shared_by_both(rows.design, parts, width)] if ways[1:] else []
        return [rows._replace(design=each) for each in ways], totals

    @lazy
    def _influences(self) -> list[Influences]:
        return self._placed(lambda leaf: leaf.influences())

    @lazy
    def linear(self) -> tuple[list[Rows], list[Floats]]:
        """For each way of clustering, the rows and their units' totals. Of two, the cells' too."""
        return self._by_way()

    @lazy
    def jackknife(self) -> tuple[list[Rows], list[Floats]]:
        """The same, from the changes that leaving out each cluster makes."""
        if self.whole.design.is_balanced:
            return self._by_way(has_leverage=True)
        (ways, totals), whole = self.linear, self.whole.for_question()

        def moves(design: Design, leaf: Leaf) -> Floats:
            own = leaf.source.for_question()
            if design.clusters is None or own.design.is_clustered:
                return leaf.influences()
            clustered = Design(
                count=own.count, clusters=design.clusters.take(own.places_in(whole)).compacted()
            )
            assert clustered.clusters is not None
            if (deletions := leaf.without_clusters(clustered.clusters)) is None:
                return leaf.influences()
            found = np.zeros((own.count, leaf.width))
            found[clustered.examples] = deletions * (1 / len(deletions) - 1)
            return found

        def by_unit(k: int, way: Design) -> Floats:
            rows, parts = self._narrowed(self._placed(partial(moves, way)))
            return influences.by_unit(parts, self.working.width, rows.design.ways()[k])

        return ways, [*starmap(by_unit, enumerate(whole.design.ways())), *totals[len(ways) :]]

    def of(self, view: View, matrix: Floats | None) -> tuple[list[Rows], list[Floats]]:
        ways, totals = self.linear if view is View.LINEAR else self.jackknife
        return ways, totals if matrix is None else [each @ matrix.T for each in totals]

    def as_means(self, view: View, matrix: Floats | None, has_sizes: bool) -> Source:
        """For one way of clustering: rows whose sum is the error in those combinations. With
        `has_sizes`, each unit's part in any target of balancing weights follows as a column."""
        (rows,), (totals,) = self.of(view, matrix)
        return _as_means(rows, totals, self.whole.design.balancing.sizes() if has_sizes else None)


def _parts(leaves: Sequence[tuple[Any, ...]], block: Rows) -> list[Influences]:
    found = []
    for step, function, first, matrix in leaves:
        if (rows := step(block)).count:
            found.append(Influences(rows.places_in(block), first, function(rows) @ matrix))
    return found


class BlockTotals(Totals):
    """The same for rows that are elsewhere, under balancing weights. They stay there."""

    @lazy
    def _of_block(self) -> Callable[[Rows], list[Influences]]:
        changes: Any = self.working.unfolded(View.WORKING).carry(lambda leaf: np.eye(leaf.width))
        leaves = [
            (leaf.source.step_from(self.whole), leaf.block_influences(), first, matrix)
            for leaf, first, matrix in changes
        ]
        return partial(_parts, leaves)

    @lazy
    def _coefficients(self) -> Floats:
        parts, balancing, width = self._of_block, self.whole.design.balancing, self.working.width

        def of_block(block: Rows) -> Floats:
            here = balancing.on(block)
            return np.asarray(here.coefficients(here.pieces(parts(block)), width))

        return self.whole.fold(of_block, lambda each: np.sum(each, axis=0))

    def as_means(self, view: View, matrix: Floats | None, has_sizes: bool) -> Source:
        parts, known, width = self._of_block, self._coefficients, self.working.width
        balancing, has_leverage = self.whole.design.balancing, view is View.JACKKNIFE

        def step(block: Rows) -> Rows:
            whole = block.with_design(balancing=(here := balancing.on(block)))
            rows, found = influences.balanced(whole, parts(block), width, has_leverage, known)
            totals = influences.by_unit(found, width, rows.design)
            totals = totals if matrix is None else totals @ matrix.T
            return _as_means(rows, totals, here.sizes() if has_sizes else None)

        return self.whole.then(step)


def totals_of(working: Node, whole: Source) -> Totals:
    is_spread = whole.design.is_balanced and not isinstance(whole, Rows)
    return (BlockTotals if is_spread else Totals)(working, whole)
