"""A model's arguments on the rows that count, with their design."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from .. import _core
from .._data import checks
from .._data.arrays import Columns
from .._support import Floats, Frozen, Indices, Mask, unit_scales
from . import compatibility, strata
from .design import Design, Scales
from .options import PER_ROW

T = TypeVar("T")


class Source(Frozen):
    """Rows that are here, or in blocks elsewhere."""

    #: The arguments by name. For rows that are elsewhere, the columns are empty.
    data: Mapping[str, Columns]
    design: Design
    #: What a summary should say about how the data were read.
    notes: Mapping[str, str] = {}
    #: A user's own equations and data, and what makes a formula's columns from other rows.
    payload: Any = None
    encoder: Any = None
    #: Whether the rows that the user gave are in Dask collections.
    is_distributed = True

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        """The function's result on each block of rows."""
        raise NotImplementedError

    def fold(self, function: Callable[[Rows], T], merge: Callable[[list[T]], T]) -> T:
        """Those results merged, a few at a time, where they are."""
        return merge(self.map(function))

    def part(self, chosen: Indices) -> Self:
        """Some of a design's `members`, as a sample apart that is no longer in groups."""
        raise NotImplementedError

    def in_turn(self, chosen: Indices) -> Self:
        """As `part`, for several groups' members, one after another."""
        raise NotImplementedError

    def sample(self, make: Callable[[Rows], _core.Sample]) -> _core.Sample:
        """The sample that `make` would give if all the rows were here."""
        raise NotImplementedError

    @property
    def features(self) -> list[str]:
        """What the table of what goes together knows it by."""
        return self.design.features + [compatibility.DASK] * self.is_distributed

    def for_question(self, *question: str) -> Rows:
        """The rows in memory, unless the table refuses this question of them."""
        compatibility.require(*question, *self.features)
        assert isinstance(self, Rows)
        return self

    def with_design(self, **fields: object) -> Self:
        return self._replace(design=self.design._replace(**fields))

    def then(self, step: Callable[[Rows], Rows]) -> Source:
        """With this done to each block's rows."""
        raise NotImplementedError

    def of_rows(self) -> Source:
        """As if the rows were independent, with their counts and fixed weights."""
        return self.then(lambda rows: rows._replace(design=rows.design.of_rows()))

    def with_note(self, key: str, note: str) -> Self:
        return self._replace(notes={**self.notes, key: note})

    def check(self) -> Self:
        """Refuse a sample too small to have any spread."""
        design = self.design
        checks.check_size(design.count, design.total, next(iter(self.data)))
        if design.total_with_weight < 2:
            raise ValueError("sampling_weights must be positive for at least two observations")
        if design.units < 2 and design.is_clustered:
            raise ValueError(f"{design.unit}s must have at least two distinct labels")
        if design.units < 2 and design.is_series:
            raise ValueError(f"block_length must be less than the number of rows, {design.count}")
        return self

    def check_strata(self) -> None:
        """Refuse strata that can have no variance, and warn of those that lack their weights."""
        design, found = self.design, self.design.stratification
        is_known = design.population_size is not None and design.sampling_weights is None
        if found and design.strata and is_known:
            sizes = np.bincount(found.labels, design.unit_counts)
            strata.check_proportions(design.strata, np.asarray(design.population_size), sizes)

    def extents(self, *names: str) -> Floats:
        """Rows of the least, greatest and mean values of these arguments, ignoring counts."""
        return self.extents_of(lambda rows: rows.arrays(*names))

    def extents_of(self, arrays: Callable[[Rows], Any]) -> Floats:
        found = self.map(lambda rows: (rows.count, _core.Table(arrays(rows)).extents()))
        return merged_extents(*zip(*found, strict=True))

    def side_extents(self) -> Floats:
        return self.extents_of(lambda rows: rows.design.side and rows.design.side.arrays)

    def design_scales(self) -> Scales:
        side = np.ones(0) if self.design.side is None else column_scales(self.side_extents())
        if self.design.sampling_weights is None:
            return Scales(side, 1.0)
        weights = self.extents_of(lambda rows: [rows.design.sampling_weights])
        return Scales(side, float(column_scales(weights)[0]))


def merged_extents(sizes: Sequence[float], parts: Sequence[Floats]) -> Floats:
    if len(parts) == 1:
        return parts[0]
    low, high, mean = np.stack(parts, axis=1)
    return np.array([low.min(axis=0), high.max(axis=0), np.divide(sizes, sum(sizes)) @ mean])


def column_scales(extents: Floats) -> Floats:
    return unit_scales(np.abs(extents[:2]).max(axis=0))


class Rows(Source):
    """Rows that are here. Those with a count of zero are left out, and `restore` puts them back."""

    #: The given row that each row came from, unless they are the same.
    origin: Indices | None = None
    #: The given rows with nothing missing, where `origin` is set.
    complete: Indices | None = None
    #: How many of the given rows had a missing value.
    omitted = 0
    is_distributed = False

    def __init__(self, data: Mapping[str, Columns], design: Design | None = None) -> None:
        self._set(data=data, design=design or Design(count=next(iter(data.values())).rows))

    @property
    def count(self) -> int:
        return self.design.count

    @property
    def given_count(self) -> int:
        """With those that were omitted, or had no count."""
        return self.count if self.complete is None else len(self.complete) + self.omitted

    def get(self, name: str) -> Floats | None:
        return self.data[name].column(0) if name in self.data else None

    def arrays(self, *names: str) -> list[Floats]:
        """The arrays of those of these arguments that were given."""
        return [array for name in names if name in self.data for array in self.data[name].arrays]

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        return [function(self)]

    def then(self, step: Callable[[Rows], Rows]) -> Rows:
        return step(self)

    def sample(self, make: Callable[[Rows], _core.Sample]) -> _core.Sample:
        return make(self)

    def with_data(self, **arguments: Columns) -> Rows:
        return self._replace(data={**self.data, **arguments})

    def given(self, rows: Indices) -> Indices:
        """The places of some rows among those that the user gave."""
        return rows if self.origin is None else self.origin[rows]

    def places_in(self, whole: Rows) -> Indices:
        """The places of these rows in a sample that they are a part of."""
        given = np.arange(self.count) if self.origin is None else self.origin
        return given if whole.origin is None else np.searchsorted(whole.origin, given)

    def row_name(self, row: int) -> str:
        """A row as an error names it, by its place among those given."""
        return checks.ROW(row if self.origin is None else self.origin[row])

    def refuse(self, bad: Any, values: Floats, rule: str, remedy: str = "") -> None:
        checks.refuse_rows(bad, values, rule, remedy, self.row_name)

    def take(self, chosen: Indices, complete: Indices | None) -> Rows:
        return self._replace(
            data={name: columns.take(chosen) for name, columns in self.data.items()},
            design=self.design.take(chosen),
            origin=self.given(chosen),
            complete=complete,
        )

    def without(self, is_dropped: Mask) -> Rows:
        """The other rows. Where rows bear on one another, these stay, and lose their weight."""
        design = self.design
        if design.binds_groups or design.is_series or design.side is not None:
            given = 1.0 if design.sampling_weights is None else design.sampling_weights
            return self.with_design(sampling_weights=given * ~is_dropped).filled().compacted()
        complete = np.arange(self.count) if self.complete is None else self.complete
        return self.take(np.flatnonzero(~is_dropped), complete).compacted()

    def in_turn(self, chosen: Indices) -> Rows:
        part, is_whole = self.part(chosen), len(chosen) == self.count and self.complete is not None
        return part._replace(complete=self.complete) if is_whole else part

    def part(self, chosen: Indices) -> Rows:
        origin = self.given(chosen)
        is_sorted = (origin[1:] > origin[:-1]).all()
        part = self.with_design(by=None).take(chosen, origin if is_sorted else _distinct(origin))
        payload = self.payload and self.payload.on(origin)
        return part._replace(origin=origin, payload=payload, encoder=None).compacted().filled()

    def _mapped(self, function: Callable[[str, Columns], Columns]) -> Rows:
        """The function is given each option's name, or no name for an argument."""
        data = {name: function("", columns) for name, columns in self.data.items()}
        options = ((name, function(name, columns)) for name, columns in self.design.columns())
        return self._replace(data=data, design=self.design.with_columns(options))

    def compacted(self) -> Rows:
        """Without the labels that have lost all their rows."""
        return self._mapped(lambda _, each: each if each.levels is None else each.compacted())

    def filled(self) -> Rows:
        """With the values of a row that has weight in the rows that have none. They then can be
        neither missing, nor out of range, nor a level that no other row has."""
        if self.design.sampling_weights is None:
            return self
        weightless = self.design.weightless
        if weightless.all() or not weightless.any():
            return self
        donor = int(weightless.argmin())
        rows = self._mapped(lambda name, columns: _filled(name, columns, weightless, donor))
        if self.payload is None:
            return rows
        given = np.arange(self.count) if self.origin is None else self.origin
        return rows._replace(payload=self.payload.on(np.where(weightless, given[donor], given)))

    def population(self, weights: Floats) -> Floats:
        """As `restore`, for the core's probabilities, which count each trial."""
        if (trials := self.design.trials) is not None:
            on_rows, added = np.split(weights, [self.count])
            each = on_rows / trials
            weights = np.append(each * (on_rows.sum() / each.sum()), added)
        return self.restore(weights)

    def restore(self, weights: Floats) -> Floats:
        """Probabilities on these rows, and any added after them, as ones on the complete rows."""
        if self.origin is None or self.complete is None or self.origin is self.complete:
            return weights
        places = np.searchsorted(self.complete, self.origin)
        on_rows = np.bincount(places, weights[: self.count], len(self.complete))
        return np.concatenate([on_rows, weights[self.count :]])

    def spread(self, values: Floats) -> Floats:
        """A value for each unit as one for each complete row, and zero for a row not counted."""
        return self.restore(self.design.by_row(values))


def _distinct(rows: Indices) -> Indices:
    """As `np.unique`, without a sort."""
    return np.flatnonzero(np.bincount(rows))


def _filled(option: str, columns: Columns, weightless: Mask, donor: int) -> Columns:
    if option and PER_ROW[option].is_needed_without_weight:
        return columns
    if option == "by":
        # Such a row stays in its group, unless that has no other rows.
        labels = columns.column(0)
        weightless = weightless & ~np.isin(labels, labels[~weightless])
    arrays = [array.copy() for array in columns.arrays]
    for array in arrays:
        array[weightless] = array[donor]
    return columns._replace(arrays=arrays)
