"""How some rows were sampled, as a value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from .. import _core
from .._data.arrays import MAX_COLUMNS, Columns
from .._support import Floats, Indices, Mask, Record, lazy, read_only
from .compatibility import BALANCED, TWO_WAY
from .options import PER_ROW, SECOND
from .strata import Stratification, straddling, stratify

#: The fields that are one plain array.
_NUMBERS = ("counts", "sampling_weights", "population_size", "trials")


class Scales(NamedTuple):
    """The factors that bring the side conditions and the sampling weights near one."""

    side: Floats
    weights: float


class Design(Record):
    """The options for `count` rows with nothing missing. A unit is what the likelihood takes to be
    independent: a row, a cluster or a block."""

    count: int
    counts: Floats | None = None
    sampling_weights: Floats | None = None
    clusters: Columns | None = None
    #: Rows that share one of these labels may be dependent too. The core never sees them.
    second_clusters: Columns | None = None
    strata: Columns | None = None
    population_size: Floats | None = None
    block_length: int | None = None
    side: Columns | None = None
    censoring: Columns | None = None
    censoring_by: Columns | None = None
    by: Columns | None = None
    #: Each has its levels, and then any variables in which they have slopes.
    absorb: tuple[Columns, ...] = ()
    trials: Floats | None = None
    #: How the sampling weights were estimated, if they were. It is of the whole sample alone.
    balancing: Any = None

    def columns(self) -> Iterator[tuple[str, Columns]]:
        """Each option that has a value for each row, with its name."""
        for name in PER_ROW:
            if name == "absorb":
                yield from ((name, each) for each in self.absorb)
            elif (value := getattr(self, name)) is not None:
                yield name, Columns([value], len(value), 1) if name in _NUMBERS else value

    def with_columns(self, columns: Iterable[tuple[str, Columns]]) -> Self:
        """The design with these in place of the options of the same names."""
        fields: dict[str, Any] = {}
        for name, each in columns:
            if name.startswith("absorb"):
                fields["absorb"] = (*fields.get("absorb", ()), each)
            else:
                fields[name] = each.column(0) if name in _NUMBERS else each
        return self._replace(**fields) if fields else self

    @property
    def features(self) -> list[str]:
        """The options that were given, for the table of what goes together."""
        names = [TWO_WAY if name == SECOND else name for name, _ in self.columns()]
        return names + ["block_length"] * self.is_series + [BALANCED] * self.is_balanced

    @property
    def description(self) -> str:
        """How the rows were sampled, in a few words."""

        def named(columns: Columns) -> str:
            return f"{len(columns.levels):,}" + (
                f" by {columns.labels[0]}" if columns.labels else ""
            )

        ways = " and ".join(map(named, filter(None, (self.clusters, self.second_clusters))))
        words = {
            f"clusters ({ways if self.second_clusters else f'{self.units:,}'})": self.clusters,
            f"strata ({self.lost_to_strata + 1:,})": self.strata,
            f"blocks of {self.block_length}": self.block_length,
            "balancing weights" if self.is_balanced else "weights": self.sampling_weights,
            "finite population": self.population_size,
            "side": self.side,
            "censoring": self.censoring,
        }
        return ", ".join(k for k, given in words.items() if given is not None) or "independent rows"

    def take(self, rows: Indices) -> Self:
        taken = ((name, columns.take(rows)) for name, columns in self.columns())
        return self.with_columns(taken)._replace(count=len(rows), balancing=None)

    @property
    def is_even(self) -> bool:
        """Whether no row counts or weighs more than another."""
        return self.counts is None and self.sampling_weights is None

    @property
    def is_clustered(self) -> bool:
        return self.clusters is not None

    @property
    def is_two_way(self) -> bool:
        return self.second_clusters is not None

    def ways(self) -> list[Self]:
        """Two-way clusters as two designs of one way each, and any other design alone."""
        if not self.is_two_way:
            return [self]
        first = self._replace(second_clusters=None)
        return [first, first._replace(clusters=self.second_clusters)]

    def of_rows(self) -> Self:
        """As if the rows were independent, with their counts and fixed weights."""
        names = "clusters", SECOND, "strata", "population_size", "balancing"
        return self._replace(**dict.fromkeys(names))

    @property
    def is_balanced(self) -> bool:
        return self.balancing is not None

    @property
    def needs_influences(self) -> bool:
        """Whether it acts on any model's influence rows, and not on its equations."""
        return self.is_two_way or self.is_balanced

    @property
    def binds_groups(self) -> bool:
        """Whether a group's error involves the rows outside it."""
        return self.is_survey or self.is_balanced

    @property
    def is_survey(self) -> bool:
        return self.strata is not None or self.population_size is not None

    @property
    def is_series(self) -> bool:
        return self.block_length is not None

    @property
    def is_censored(self) -> bool:
        return self.censoring is not None

    @property
    def is_grouped(self) -> bool:
        return self.by is not None

    @property
    def has_constraints(self) -> bool:
        """Whether there are side conditions or strata, by which every row bears on every other."""
        return self.side is not None or self.is_survey

    @property
    def has_independent_rows(self) -> bool:
        return not (self.is_clustered or self.is_series or self.has_constraints)

    @property
    def is_simple(self) -> bool:
        """Whether the rows are independent and alike."""
        return self.has_independent_rows and self.sampling_weights is None and not self.is_censored

    @property
    def unit(self) -> str:
        return "cluster" if self.is_clustered else "block" if self.is_series else "row"

    @lazy
    def unit_labels(self) -> Indices | None:
        """Each row's unit, if rows share them."""
        return None if self.clusters is None else self.clusters.places()

    @lazy
    def examples(self) -> Indices:
        """The first row of each unit."""
        if self.unit_labels is None:
            return np.arange(self.count)
        firsts = np.empty(self.unit_labels.max(initial=-1) + 1, np.int64)
        firsts[self.unit_labels[::-1]] = np.arange(self.count)[::-1]
        return firsts

    @property
    def units(self) -> int:
        """The number of distinct units. Of two-way clusters, it is the smaller."""
        if self.clusters is not None:
            return min(len(each.levels) for each in (self.clusters, self.second_clusters) if each)
        return self.count + 1 - (self.block_length or 1)

    @property
    def unit_counts(self) -> Floats | None:
        """How often each unit occurs. Within clusters, counts are only weights."""
        return None if self.is_clustered else self.counts

    @property
    def total(self) -> float:
        """The rows' total count."""
        return self.count if self.counts is None else float(self.counts.sum(dtype=float))

    @property
    def size(self) -> float:
        """The sample size, n: the clusters, or else the total count."""
        return self.units if self.is_clustered else self.total

    @property
    def observations(self) -> float:
        """How many terms the likelihood has: n, or else the blocks."""
        return self.units if self.is_series else self.size

    @property
    def independent_units(self) -> float:
        """As `observations`, with blocks that do not overlap."""
        return self.total / self.block_length if self.block_length else self.size

    @property
    def lost_to_strata(self) -> int:
        """The degrees of freedom that strata take, beyond the one that any mean takes."""
        return 0 if self.strata is None else len(self.strata.levels) - 1

    @lazy
    def stratification(self) -> Stratification | None:
        if not self.is_survey:
            return None
        units = self.unit, self.unit_labels, self.unit_counts
        return stratify(self.count, self.strata, self.population_size, *units)

    @lazy
    def weightless(self) -> Mask:
        """Which rows have a sampling weight of zero."""
        weights = self.sampling_weights
        return read_only(np.zeros(self.count, bool) if weights is None else weights == 0)

    @property
    def total_with_weight(self) -> float:
        """The total count of the rows that have any weight."""
        if self.sampling_weights is None or not self.weightless.any():
            return self.total
        weighs = ~self.weightless
        return float((weighs if self.counts is None else self.counts[weighs]).sum(dtype=float))

    @lazy
    def units_with_weight(self) -> tuple[int, int]:
        """How many units have any weight, and how many strata they are in, if several."""
        if self.is_series or not (self.is_clustered or self.is_survey):
            return round(self.total_with_weight / (self.block_length or 1)), 0
        weighs = ~self.weightless
        if weighs.all():
            return round(self.size), self.lost_to_strata and self.lost_to_strata + 1
        weighs = weighs if self.unit_labels is None else np.bincount(self.unit_labels, weighs) > 0
        found = self.stratification
        strata = int(np.count_nonzero(np.bincount(found.labels, weighs))) if found else 1
        count = weighs.sum() if self.is_clustered else self.total_with_weight
        return round(count), strata if strata > 1 else 0

    @lazy
    def effective_rows(self) -> float:
        """Kish's: how many equally weighted, independent rows would give as precise a mean."""
        if self.sampling_weights is None and not self.is_censored:
            return float(self.total)
        squares = self.masses() ** 2
        return float(1 / (squares if self.counts is None else squares / self.counts).sum())

    @lazy
    def effective_size(self) -> float:
        """As `effective_rows`, for the units."""
        if self.unit_labels is None:
            return self.effective_rows / (self.block_length or 1)
        sums = np.bincount(self.unit_labels, None if self.is_even else self.masses()).astype(float)
        return float(sums.sum() ** 2 / np.square(sums).sum())

    @property
    def shared_units(self) -> int:
        """How many strata, or else clusters, have rows in more than one group of `by`."""
        labels = self.strata.places() if self.strata else self.unit_labels
        return 0 if labels is None or self.by is None else straddling(labels, self.by.places())

    def members(self) -> dict[str, Indices]:
        """Each group's label and rows."""
        assert self.by is not None
        if (count := len(self.by.levels)) > MAX_COLUMNS:
            raise ValueError(
                f"by has {count:,} groups, and the limit is {MAX_COLUMNS:,}; for the means of "
                "more, use batch.mean"
            )
        found = {self.by.level(k): each for k, each in enumerate(self._rows_by_level(count))}
        if len(found) < count:
            raise ValueError(
                "two labels of by are written alike, as 1 and '1' are; make them one type"
            )
        return found

    def _rows_by_level(self, count: int) -> list[Indices]:
        assert self.by is not None
        return _core.members(self.by.column(0), count)

    def masses(self) -> Floats:
        """Each row's share of the population, by its count and its sampling weight."""
        return self._masses

    @lazy
    def _masses(self) -> Floats:
        given = (each for each in (self.counts, self.sampling_weights) if each is not None)
        factors = [np.divide(each, each.max(), dtype=float) for each in given]
        masses = np.multiply(*factors) if factors[1:] else (factors or [np.ones(self.count)])[0]
        masses /= masses.sum()
        return read_only(masses)

    def scaled_weights(self) -> Floats | None:
        """Any sampling weights, scaled so that with the counts they add up to Kish's size."""
        if self.sampling_weights is None:
            return None
        return self.masses() * self.effective_rows / (1 if self.counts is None else self.counts)

    def raw_masses(self) -> Floats:
        """Each row's count times its sampling weight."""
        masses = np.ones(self.count) if self.counts is None else self.counts.astype(float)
        return masses if self.sampling_weights is None else masses * self.sampling_weights

    @property
    def mass(self) -> float:
        """The sum of those."""
        return float(self.total if self.sampling_weights is None else self.raw_masses().sum())

    def by_row(self, values: Floats) -> Floats:
        """A value for each unit as one for each row."""
        return values if self.unit_labels is None else values[self.unit_labels]

    def counts_only(self) -> _core.Design:
        return _core.Design(self.counts, None, None, None, None)

    def core(self, scales: Scales, runs: Any = None) -> _core.Design:
        """The design as the core applies it to any model's rows."""
        assert not self.is_two_way
        counts, weights, trials, side = self.counts, self.sampling_weights, self.trials, None
        if self.side is not None:
            columns = self.side.arrays
            if trials is not None:
                # The trials weigh the model's equations, and must not weigh these.
                columns = [self.side.column(j) / trials for j in range(self.side.width)]
            side = _core.Table(columns, scales.side * 0, scales.side)
        if weights is not None:
            weights = np.multiply(weights, scales.weights, dtype=float)
        if trials is not None:
            weights = trials * (1 if weights is None else weights)
        if self.is_clustered and counts is not None:
            weights, counts = counts if weights is None else weights * counts, None
        return _core.Design(
            counts, side, weights, self.unit_labels, self.block_length, self.stratification, runs
        )
