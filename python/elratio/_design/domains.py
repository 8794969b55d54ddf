"""Groups that share units or strata, and the sample as some of them see it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._support import Floats, Indices, Record, lazy
from .rows import Rows, Source


class Partition(Record):
    whole: Source
    #: Each group's rows.
    members: Sequence[Indices]

    def rows(self, used: Sequence[int], needs_rest: bool) -> Source:
        """These groups' rows in turn, and then perhaps the rest, which add nothing to them."""
        whole, chosen = self.whole, np.concatenate([self.members[k] for k in used])
        is_small = 4 * len(chosen) < whole.design.count and whole.design.side is None
        if needs_rest and is_small and isinstance(whole, Rows):
            return self._with_stand_ins(whole, chosen)
        others = sorted(set(range(len(self.members))).difference(used)) if needs_rest else []
        return whole.in_turn(np.concatenate([chosen, *(self.members[k] for k in others)]))

    def domain(self, group: int) -> Rows:
        """The whole design, with weight on one group's rows alone."""
        rows, own = self.rows([group], True).for_question(), len(self.members[group])
        given, weights = rows.design.sampling_weights, np.zeros(rows.count)
        weights[:own] = 1 if given is None else given[:own]
        return rows.with_design(sampling_weights=weights).filled()

    @lazy
    def cells(self) -> tuple[Indices, Indices, Floats]:
        """Each row's cluster or else stratum, a row of each of those, and rows of each one's count
        and mass."""
        design = self.whole.design
        labels = design.unit_labels
        if labels is None:
            labels = design.strata.places() if design.strata else np.zeros(design.count, np.int64)
        examples = np.zeros(labels.max() + 1, np.int64)
        examples[labels] = np.arange(design.count)
        return labels, examples, np.array([np.bincount(labels, each) for each in self.sizes])

    @lazy
    def sizes(self) -> Floats:
        """Rows of each row's count and mass."""
        design = self.whole.design
        counts = np.ones(design.count) if design.counts is None else design.counts.astype(float)
        return np.array([counts, design.raw_masses()])

    def _with_stand_ins(self, whole: Rows, chosen: Indices) -> Rows:
        """One row stands for the rest of each cell, so a group costs no more than its own rows."""
        (labels, examples, totals), own = self.cells, self.sizes[:, chosen]
        rest = totals - [np.bincount(labels[chosen], each, len(examples)) for each in own]
        kept = np.flatnonzero(rest[0] > 0)
        counts, masses = np.hstack([own, np.maximum(rest[:, kept], 0)])
        rows = whole.with_design(by=None).take(np.append(chosen, examples[kept]), None)
        rows = rows.with_design(counts=counts, sampling_weights=masses / counts)
        return rows._as(DomainRows, partition=self, chosen=chosen, kept=kept)


class DomainRows(Rows):
    """The `chosen` rows of a whole, and then a row for the rest of each cell that is `kept`."""

    partition: Partition
    chosen: Indices
    kept: Indices

    def _on_whole(self, values: Floats, shares: Floats | float) -> Floats:
        labels, examples, _ = self.partition.cells
        found = np.bincount(self.kept, values[len(self.chosen) :], len(examples))[labels] * shares
        found[self.chosen] = values[: len(self.chosen)]
        return self.partition.whole.for_question().restore(found)

    def restore(self, weights: Floats) -> Floats:
        labels, masses = self.partition.cells[0], self.partition.sizes[1].copy()
        masses[self.chosen] = 0
        totals = np.bincount(labels, masses)
        return self._on_whole(weights, masses / np.where(totals > 0, totals, 1)[labels])

    def spread(self, values: Floats) -> Floats:
        return self._on_whole(self.design.by_row(values), 1.0)
