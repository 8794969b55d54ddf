"""What the client knows of rows that are elsewhere: sums, which add up over their blocks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._support import Floats, Indices
from ..design import Design
from ..rows import Rows, merged_extents


def _norm(values: Floats) -> float:
    largest = values.max(initial=0)
    return float(largest and largest * np.linalg.norm(values / largest))


class Tally(NamedTuple):
    #: The rows, their total count, that of those with weight, the units, those with weight, the
    #: sum of the weights, and how many units lie in several groups.
    sums: Floats
    #: The roots of the sums of squares of the rows' weights, and of the units'.
    norms: Floats
    #: Each argument's least, greatest and mean values.
    extents: dict[str, Floats]
    #: By label, the same for each group of `by`.
    groups: dict[Any, Tally]

    @classmethod
    def of(cls, rows: Rows) -> Tally:
        design, counts = rows.design, 1.0 if rows.design.counts is None else rows.design.counts
        mass, norms = design.total, [design.total**0.5] * 2
        if design.sampling_weights is not None or design.is_clustered:
            masses = design.raw_masses()
            mass, norms = masses.sum(), [_norm(masses / np.sqrt(counts))] * 2
            if design.unit_labels is not None:
                norms[1] = _norm(1.0 * np.bincount(design.unit_labels, masses))
        sizes = [rows.count, design.total, design.total_with_weight]
        sums = [*sizes, design.units, design.units_with_weight[0], mass, design.shared_units]
        extents = {name: _core.Table(each.arrays).extents() for name, each in rows.data.items()}
        labels = design.by.levels.tolist() if design.by else []
        members = zip(labels, design.members().values() if labels else [], strict=True)
        groups = {label: cls.of(rows.part(chosen)) for label, chosen in members if len(chosen)}
        return cls(np.array(sums, float), np.array(norms), extents, groups)

    @classmethod
    def merged(cls, parts: Sequence[Tally]) -> Tally:
        sizes, labels = [each.sums[0] for each in parts], {k for each in parts for k in each.groups}
        return cls(
            np.sum([each.sums for each in parts], axis=0),
            np.hypot.reduce([each.norms for each in parts], axis=0),
            {
                k: merged_extents(sizes, [each.extents[k] for each in parts])
                for k in parts[0].extents
            },
            {k: cls.merged([each.groups[k] for each in parts if k in each.groups]) for k in labels},
        )


class DistributedDesign(Design):
    """The design of all the blocks together. Its columns are empty."""

    tally: Tally

    @classmethod
    def of(cls, empty: Design, tally: Tally) -> DistributedDesign:
        return empty._as(cls, count=int(tally.sums[0]), tally=tally)

    @property
    def total(self) -> float:
        return float(self.tally.sums[1])

    @property
    def total_with_weight(self) -> float:
        return float(self.tally.sums[2])

    @property
    def units(self) -> int:
        return int(self.tally.sums[3])

    @property
    def units_with_weight(self) -> tuple[int, int]:
        return int(self.tally.sums[4]), 0

    @property
    def mass(self) -> float:
        return float(self.tally.sums[5])

    @property
    def effective_rows(self) -> float:
        return float((self.mass / self.tally.norms[0]) ** 2)

    @property
    def effective_size(self) -> float:
        return float((self.mass / self.tally.norms[1]) ** 2)

    @property
    def shared_units(self) -> int:
        return int(self.tally.sums[6])

    def _rows_by_level(self, count: int) -> list[Indices]:
        """A group is known by its place."""
        return list(np.arange(count)[:, None])
