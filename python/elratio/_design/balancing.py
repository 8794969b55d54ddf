"""Sampling weights that were estimated, as a linear map of the rows' influences.

Of a weighted row's influence, only what its terms do not explain is left. What they do explain
passes to the rows of the target.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._data.arrays import Columns
from .._support import Floats, Frozen, Indices, Record, lazy
from .design import Design
from .influences import Influences
from .rows import Rows

#: A direction of the scaled terms with less than this share of the largest variance is redundant.
REDUNDANT = 1e-12
#: The share of what the terms explain that is left in. The balance is exact only to rounding, and a
#: balanced term's own standard error must not be less than that, or its test would be of noise.
LEFT_IN = 1e-7
REMEDY = (
    "balance the rows that are fitted, or keep them all and give the others no weight, as in "
    "sampling_weights=w * y.notna()"
)
#: The argument in which a Dask block has each row's group, base mass and terms.
TABLE = "the terms of sampling_weights"


class Group(NamedTuple):
    """The rows of a group that have weight."""

    rows: Indices
    #: One to a row: a one, and then each term less the target's mean, over its deviation.
    terms: Floats
    #: The base weights and the balancing ones, each times the row's count.
    base: Floats
    masses: Floats

    def slopes(self, power: int) -> Floats:
        """Of the masses in the multiplier, up to a constant."""
        return self.masses if power == 1 else self.base * (self.masses / self.base) ** power


class Balancing(Record):
    """What the inference needs to know of some balancing weights."""

    #: That of a row's factor in its slope.
    power: int
    #: For each group: its mass, and the inverse of its terms' products, or zeros if it is left be.
    totals: Floats
    inverses: Floats
    #: The groups that make up the target. Or whether the means are known and the size is not. Or
    #: the terms of another sample.
    target: Sequence[int] = ()
    has_sizes: bool = False
    others: Floats | None = None
    #: The number of rows here, their groups and their counts. Rows that are elsewhere have none.
    count: int = 0
    groups: Sequence[Group] = ()
    counts: Floats | None = None

    def on(self, block: Rows) -> Self:
        """For a block of the rows that are elsewhere."""
        labels, base, *terms = map(block.data[TABLE].column, range(block.data[TABLE].width))
        masses, groups = block.design.raw_masses(), []
        for k in range(len(self.totals)):
            rows = np.flatnonzero((labels == k) & (masses > 0))
            own = np.array([np.ones(len(rows)), *(each[rows] for each in terms)])
            groups.append(Group(rows, own, base[rows], masses[rows]))
        return self._replace(count=block.count, groups=groups, counts=block.design.counts)

    @lazy
    def _labels(self) -> Any:
        found = np.full(self.count, len(self.groups), np.int16)
        for k, group in enumerate(self.groups):
            found[group.rows] = k
        return found

    def pieces(self, parts: Sequence[Influences]) -> list[tuple[int, slice, Floats]]:
        """Each part on each group's rows: the group, the parameters, and a column for each."""
        found = []
        for places, first, values in parts:
            columns = slice(first, first + values.shape[1])
            if same := [k for k, own in enumerate(self.groups) if np.array_equal(places, own.rows)]:
                found.append((same[0], columns, values))
                continue
            labels = self._labels[places]
            for k in range(labels.min(), min(labels.max() + 1, len(self.groups))):
                rows, is_in = self.groups[k].rows, labels == k
                own = np.zeros((len(rows), values.shape[1]), order="F")
                own[np.searchsorted(rows, places[is_in])] = values[is_in]
                found.append((k, columns, own))
        return found

    def coefficients(self, pieces: Sequence[tuple[int, slice, Floats]], width: int) -> Floats:
        """Of each group's regression of the influences on the terms. They add up over blocks."""
        found = np.zeros((*self.inverses.shape[:2], width))
        for k, columns, values in pieces:
            group = self.groups[k]
            factors = None if self.power == 1 else group.slopes(self.power) / group.masses
            sums = _core.Table([group.terms.T]).products(factors, _core.Table([values]))
            found[k, :, columns] += self.inverses[k] @ sums
        return found

    def _leverages(self, k: int, design: Design) -> Floats:
        """Of a group's rows on its weights. In clusters, at least the cluster's share of those."""
        rows, terms, _, masses = group = self.groups[k]
        found = np.einsum("ji,ji->i", self.inverses[k] @ terms, terms) * group.slopes(self.power)
        found /= 1 if self.counts is None else self.counts[rows]
        if design.unit_labels is not None:
            labels = design.unit_labels[rows]
            found = np.maximum(found, np.bincount(labels, masses)[labels] / self.totals[k])
        # A row that a term fits exactly has no residual to enlarge.
        return np.asarray(np.where(found < 1 - 1e-6, found, 0))

    def _cut(self, rows: Floats) -> list[Floats]:
        """Each group's part of some rows that are in turn."""
        return np.split(rows, np.cumsum([len(group.rows) for group in self.groups]))[:-1]

    def mapped(
        self,
        pieces: Sequence[tuple[int, slice, Floats]],
        coefficients: Floats,
        design: Design | None,
    ) -> Floats:
        """The influences with the weights estimated, of the rows `in_turn` and then of any other
        sample's. Given the design, each residual allows for its leverage."""
        total, more = coefficients.sum(axis=0), 0 if self.others is None else self.others.shape[1]
        # Fresh pages that are read before they are written would be mapped twice.
        shape = self.count + more, total.shape[1]
        found = _core.full(shape[0] * shape[1], 0).reshape(shape, order="F")
        for k, ((_, terms, base, masses), own) in enumerate(
            zip(self.groups, self._cut(found), strict=True)
        ):
            pull = None if design is None else 1 / (1 - self._leverages(k, design))
            for group, columns, values in pieces:
                if group == k:
                    _core.Table([values]).add_to([*own.T[columns]], pull)
            passed = total * (k in self.target)
            passed[0] += coefficients[k, 0] * self.has_sizes
            explained = (LEFT_IN - 1) * coefficients[k], masses if pull is None else masses * pull
            for mixing, factors in (explained, (passed, base)):
                if len(used := np.flatnonzero(mixing.any(axis=0))):
                    table = _core.Table([terms.T], mixing=mixing[:, used])
                    table.add_to([own[:, j] for j in used], factors)
        if self.others is not None:
            found[self.count :] = self.others.T @ total
        return found

    def sizes(self) -> Floats | None:
        """Each row's share of the one population that every group stands for, if there is one."""
        if self.others is not None:
            return np.repeat([0, 1 / self.totals[0]], [self.count, self.others.shape[1]])
        if not (chosen := [0] if self.has_sizes and len(self.totals) == 1 else self.target):
            return None
        found = np.zeros(self.count)
        parts = self._cut(found)
        for k in chosen:
            parts[k][:] = self.groups[k].base / self.totals[0]
        return found

    def in_turn(self, given: Design) -> Design:
        """The design of the units alone: each group's rows in turn, those of none, and then any
        other sample's, as further units in a stratum of their own."""
        design = given._replace(
            sampling_weights=None, by=None, absorb=(), trials=None, balancing=None
        )
        if any(design.columns()):
            design = design.take(np.argsort(self._labels, kind="stable"))
        if self.others is None:
            return design
        more = self.others.shape[1]

        def extended(labels: Columns | None, new: Indices) -> Columns | None:
            if labels is None:
                return None
            places = np.append(labels.column(0), len(labels.levels) + new).astype(float)
            return Columns([places], len(places), 1, levels=np.arange(int(places.max()) + 1))

        def filled(values: Floats | None, value: float) -> Floats | None:
            return None if values is None else np.append(values, np.full(more, value))

        whole = Columns([np.zeros(design.count)], design.count, 1, levels=np.zeros(1))
        strata = design.strata or (whole if design.is_survey else None)
        return Design(
            count=design.count + more,
            counts=filled(design.counts, 1),
            clusters=extended(design.clusters, np.arange(more)),
            second_clusters=extended(design.second_clusters, np.arange(more)),
            strata=extended(strata, np.zeros(more, np.int64)),
            population_size=filled(design.population_size, 2.0**52),
        )


def _is_shuffled(first: Columns, second: Columns) -> bool:
    """Whether two columns have one name and the same labels, but on other rows."""
    is_same = first.labels == second.labels and np.array_equal(first.levels, second.levels)
    return is_same and not np.array_equal(first.column(0), second.column(0))


class Estimated(Frozen):
    """Weights that `sampling_weights` takes together with the way that they were found."""

    #: A weight for each row that was given, and the places of those that were balanced, unless all.
    _column: Columns
    _places: Indices | None
    _balancing: Balancing
    #: The groups' labels, on those rows.
    _by: Columns | None = None
    #: For Dask input, in place of the first two: an array of the weights and then the `TABLE`, and
    #: the number of rows that were balanced, and of the observations.
    _table: Any = None
    _sizes_read: tuple[int, float]

    def _check_length(self, count: int) -> None:
        if count != self._column.rows:
            raise ValueError(
                f"sampling_weights were balanced on {self._column.rows:,} rows, and the data have "
                f"{count:,} rows; {REMEDY}"
            )

    def _joined(self, design: Design, places: Indices | None) -> Design:
        """The design of a fit to the rows at these places, or to all, which must be the weights'
        own. Dask's rows have none, but any that was not balanced has no weight."""
        count, total = self._sizes_read
        is_same = places is None or (
            self._places is not None and np.array_equal(places, self._places)
        )
        if design.count != count or not is_same:
            raise ValueError(
                f"sampling_weights were balanced on {count:,} rows, and without those with missing "
                f"values or no count, {design.count:,} are fitted; {REMEDY}"
            )
        own, given = (1 if k is None else k for k in (self._balancing.counts, design.counts))
        if design.total != total or (self._table is None and np.any(own != given)):
            raise ValueError("pass the same counts to balance and to the fit")
        if self._by and design.by and self._by.labels and _is_shuffled(self._by, design.by):
            raise ValueError(
                f"{self._by.labels[0]} is not as it was when the weights were balanced; keep the "
                "rows in their order, or balance them again"
            )
        return design._replace(balancing=self._balancing)
