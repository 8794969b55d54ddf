"""The per-row arguments of a constructor, aligned, checked, and stripped of missing rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .. import _core
from .._support import Data, DataWarning, Floats, Indices, lazy, unit_scales, warn
from . import arrays, censoring, scalars, surveys
from .arrays import Columns
from .checks import ROW, Numbering, check_alignment, check_counts, find_missing, refuse_rows
from .options import DEFAULTS, PER_ROW, Options, is_constant, per_row, replaced

T = TypeVar("T")
#: Blocks need the series in order, so counts are expanded for them, up to this many rows.
MAX_EXPANDED = 10**8
#: The arguments that may have more than one column.
_WIDE = ("x", "z", "X", "Z", "data", "m(start, data)")
#: The per-row options under which rows are no longer independent and alike.
_DESIGN = PER_ROW.keys() - {"counts", "by"}


class Scales(NamedTuple):
    """The factors that bring the side conditions and the sampling weights near one."""

    side: Floats
    weights: float


class Source(Protocol):
    """Rows that are here, or in blocks elsewhere."""

    #: The arguments by name. For rows that are elsewhere, the columns are empty.
    data: dict[str, Columns]
    block_length: int | None
    #: What a summary should say about how the data were read.
    notes: Mapping[str, str]

    @property
    def units(self) -> int:
        """The number of distinct rows, clusters or blocks."""

    @property
    def total(self) -> float:
        """The rows' total count."""

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        """The function's result on each block of rows."""

    def sample(self, make: Callable[[Rows], _core.Sample]) -> _core.Sample:
        """The sample that `make` would give if all the rows were here."""


class Rows:
    """Rows that are here. Those with a count of zero are left out, and `restore` puts them back."""

    block_length: int | None = None
    notes: Mapping[str, str] = {}
    #: The given row that each row came from, unless they are the same.
    origin: Indices | None = None
    #: The given rows with nothing missing, where `origin` is set.
    complete: Indices | None = None
    #: A user's own data, for estimating equations.
    payload: Any = None
    #: What makes a formula's columns from other rows.
    encoder: Any = None

    def __init__(self, data: dict[str, Columns]) -> None:
        self.data = data
        self.count = next(iter(data.values())).rows

    def get(self, name: str) -> Floats | None:
        return self.data[name].column(0) if name in self.data else None

    def arrays(self, *names: str) -> list[Floats]:
        """The arrays of those of these arguments that were given."""
        return [array for name in names if name in self.data for array in self.data[name].arrays]

    @property
    def total(self) -> float:
        counts = self.get("counts")
        return self.count if counts is None else float(counts.sum(dtype=float))

    @property
    def units(self) -> int:
        clusters = self.get("clusters")
        if clusters is not None:
            return int(clusters.max(initial=-1)) + 1
        return self.count + 1 - (self.block_length or 1)

    @property
    def unit_counts(self) -> Floats | None:
        """How often each unit occurs. Within clusters, counts are only weights."""
        return None if "clusters" in self.data else self.get("counts")

    @property
    def binds_groups(self) -> bool:
        """Whether, in a sample that spans groups, every row bears on every group."""
        return "side" in self.data or self.is_survey

    @property
    def is_survey(self) -> bool:
        return "strata" in self.data or "population_size" in self.data

    @lazy
    def strata(self) -> surveys.Strata | None:
        return (
            surveys.strata_of(self.data, self.unit_counts, self.count) if self.is_survey else None
        )

    @property
    def counted(self) -> float:
        """The total count of the rows that have any weight."""
        if "sampling_weights" not in self.data:
            return self.total
        counts, is_live = self.get("counts"), ~surveys.idle(self.data, self.count)
        return float(is_live.sum() if counts is None else counts[is_live].sum(dtype=float))

    @lazy
    def live_clusters(self) -> tuple[int, int]:
        """How many clusters have any weight, and how many strata they are in, if several."""
        clusters, is_live = self.data["clusters"], np.ones(self.units, bool)
        if (weights := self.get("sampling_weights")) is not None and not weights.all():
            is_live = np.bincount(clusters.places(), weights) > 0
        strata = 1 if self.strata is None else len(np.unique(self.strata.labels[is_live]))
        return int(is_live.sum()), strata if strata > 1 else 0

    @property
    def has_design(self) -> bool:
        return self.block_length is not None or not self.data.keys().isdisjoint(_DESIGN)

    def map(self, function: Callable[[Rows], T]) -> list[T]:
        return [function(self)]

    def sample(self, make: Callable[[Rows], _core.Sample]) -> _core.Sample:
        return make(self)

    def masses(self) -> Floats:
        """Each row's share of the population, by its count and its sampling weight."""
        masses = np.ones(self.count)
        for factor in self.arrays("counts", "sampling_weights"):
            masses *= factor.ravel() / factor.max()
        masses /= masses.sum()
        return masses

    def refuse(self, bad: Any, values: Floats, rule: str, remedy: str = "") -> None:
        """As `refuse_rows`, numbering the rows as they were given."""
        refuse_rows(bad, values, rule, remedy, self.origin)

    def design(self, scales: Scales | None, runs: Any = None) -> _core.Design:
        """The sampling design or, with no `scales`, the counts alone."""
        counts, weights, clusters = map(self.get, ("counts", "sampling_weights", "clusters"))
        if scales is None:
            return _core.Design(counts, None, None, None, None)
        side = labels = None
        if "side" in self.data:
            columns = self.data["side"]
            if "trials" in self.data:
                # The trials weigh a row's own equations, and must not weigh these.
                shares: list[Floats] = [
                    columns.column(j) / self.data["trials"].column(0) for j in range(columns.width)
                ]
                columns = columns._replace(arrays=shares)
            side = _core.Table(columns.arrays, scales.side * 0, scales.side)
        if weights is not None:
            weights = weights.astype(float) * scales.weights
        if (trials := self.get("trials")) is not None:
            weights = trials * (1 if weights is None else weights)
        if clusters is not None:
            labels = clusters.astype(np.int64)
            if counts is not None:
                weights, counts = counts if weights is None else weights * counts, None
        return _core.Design(counts, side, weights, labels, self.block_length, self.strata, runs)

    def part(self, chosen: Indices) -> Rows:
        """Some of the rows, as a sample of their own that is no longer in groups."""
        data = {name: each.take(chosen) for name, each in self.data.items() if name != "by"}
        part = Rows(data).compacted()
        part.origin = chosen if self.origin is None else self.origin[chosen]
        is_sorted = (part.origin[1:] > part.origin[:-1]).all()
        part.complete = part.origin if is_sorted else np.unique(part.origin)
        part.block_length = self.block_length
        part.payload = self.payload and self.payload.on(part.origin)
        return part.filled()

    def filled(self) -> Rows:
        """Give the rows with no weight the values of one that has some."""
        is_idle = surveys.idle(self.data, self.count)
        if is_idle.any() and not is_idle.all():
            live = int(is_idle.argmin())
            self.data = {k: surveys.filled(each, k, is_idle, live) for k, each in self.data.items()}
            if self.payload is not None:
                given = np.arange(self.count) if self.origin is None else self.origin
                self.payload = self.payload.on(np.where(is_idle, given[live], given))
        return self

    def compacted(self) -> Rows:
        """Drop the labels that have lost all their rows."""
        self.data |= {
            k: each.compacted() for k, each in self.data.items() if each.levels is not None
        }
        return self

    def population(self, weights: Floats) -> Floats:
        """As `restore`, for the core's probabilities, which count each trial."""
        if (trials := self.get("trials")) is not None:
            own = weights[: self.count] / trials
            weights = np.append(
                own * (weights[: self.count].sum() / own.sum()), weights[self.count :]
            )
        return self.restore(weights)

    def restore(self, weights: Floats) -> Floats:
        """Probabilities on these rows, and any added after them, as ones on the complete rows."""
        if self.origin is None or self.complete is None or self.origin is self.complete:
            return weights
        places = np.searchsorted(self.complete, self.origin)
        own = np.bincount(places, weights[: self.count], len(self.complete))
        return np.concatenate([own, weights[self.count :]])

    def spread(self, values: Floats) -> Floats:
        """A value for each unit as one for each complete row, and zero for a row not counted."""
        clusters = self.get("clusters")
        return self.restore(values if clusters is None else values[clusters.astype(np.int64)])


def extents(source: Source, *names: str) -> Floats:
    """Rows of the least, greatest and mean values of these arguments' columns, ignoring counts."""

    def scan(rows: Rows) -> tuple[int, Floats]:
        return rows.count, _core.Table(rows.arrays(*names)).extents()

    sizes, parts = zip(*source.map(scan), strict=True)
    if len(parts) == 1:
        return np.asarray(parts[0])
    low, high, mean = np.stack(parts, axis=1)
    return np.array([low.min(axis=0), high.max(axis=0), np.divide(sizes, sum(sizes)) @ mean])


def observations(source: Source) -> float:
    """How many terms the likelihood has: the clusters, the blocks, or the total count."""
    grouped = "clusters" in source.data or source.block_length is not None
    return source.units if grouped else source.total


def independent_units(source: Source) -> float:
    """As `observations`, with blocks that do not overlap."""
    return source.total / source.block_length if source.block_length else observations(source)


def lost_to_strata(source: Source) -> int:
    """The degrees of freedom that strata take, beyond the one that any mean takes."""
    return len(source.data["strata"].levels) - 1 if "strata" in source.data else 0


def column_scales(low_and_high: Floats) -> Floats:
    return unit_scales(np.abs(low_and_high[:2]).max(axis=0))


def design_scales(source: Source) -> Scales:
    side, weights = (
        column_scales(extents(source, name)) if name in source.data else np.ones(0)
        for name in ("side", "sampling_weights")
    )
    return Scales(side, float(weights.prod()))


def read(arguments: Mapping[str, Data], options: Options, trusting: bool = False) -> Rows:
    """Read a constructor's arguments, which must come to at least two observations.

    If `trusting`, a lone argument is not scanned: the caller will notice a value that is not
    finite in its own first pass, and then read again.
    """
    if options["censoring"] is not None:
        censoring.check_options(options)
    rows = read_block(arguments, options, ROW, trusting)
    check(rows)
    if options["block_length"] is not None:
        length = scalars.whole_number(
            options["block_length"], "block_length", 1, int(rows.total) - 1
        )
        if rows.is_survey:
            raise ValueError(
                "block_length is for one series, and takes no strata or population_size"
            )
        if options["clusters"] is not None:
            raise ValueError(
                "block_length and clusters cannot be combined: clusters already allow any "
                "dependence within them, so use clusters alone, or block_length for one series"
            )
        rows = _expanded(rows)
        rows.block_length = length
    return rows


def read_counted(arguments: Mapping[str, Data], counts: Data, nan_policy: str) -> Rows:
    """As `read`, for a function whose only options are these."""
    return read(arguments, replaced(DEFAULTS, counts=counts, nan_policy=nan_policy))


def check(rows: Rows) -> None:
    """Refuse a sample too small to have any spread."""
    check_size(rows.count, rows.total, next(iter(rows.data)))
    if rows.counted < 2:
        raise ValueError("sampling_weights must be positive for at least two observations")
    if rows.units < 2 and "clusters" in rows.data:
        raise ValueError("clusters must have at least two distinct labels")
    if rows.units < 2 and rows.block_length is not None:
        raise ValueError(f"block_length must be less than the number of rows, {rows.count}")


def check_size(count: int, total: float, name: str) -> None:
    if total < 2:
        state = "is empty" if count == 0 else "has one observation"
        raise ValueError(
            f"{name} {state}, not counting missing rows and counts of zero; at least two are needed"
        )


def read_block(
    arguments: Mapping[str, Data],
    options: Options,
    numbering: Numbering = ROW,
    trusting: bool = False,
) -> Rows:
    """As `read`, for any number of rows."""
    omit = scalars.choice(options["nan_policy"], "nan_policy", ("raise", "omit")) == "omit"
    given = {**arguments, **per_row(options)}
    if options.get("population_size") is not None:
        given["population_size"] = options["population_size"]
    data = {
        name: convert(value, name) for name, value in given.items() if not is_constant(name, value)
    }
    count = next(iter(data.values())).rows
    for name in given.keys() - data.keys():
        data[name] = arrays.column(np.full(count, scalars.real(given[name], name)), name)
    if len(data) == 1 and trusting:
        return Rows(data)
    check_alignment(data)
    is_idle = surveys.idle(data, count) if "sampling_weights" in data else np.False_
    missing = None
    for name, columns in data.items():
        found = find_missing(
            surveys.filled(columns, name, is_idle), name, omit, numbering, data.get("censoring")
        )
        missing = missing if found is None else found if missing is None else missing | found
    rows = Rows(data)
    kept = np.True_ if missing is None else ~missing
    if (weights := rows.get("sampling_weights")) is not None:
        rule = "sampling_weights must not be negative"
        refuse_rows((weights < 0) & kept, weights, rule, numbering=numbering)
    if (counts := rows.get("counts")) is not None:
        check_counts(np.where(kept, counts, 0), numbering)
        kept = kept & (counts > 0)
    if not kept.all():
        origin = np.flatnonzero(kept)
        complete = np.arange(rows.count) if missing is None else np.flatnonzero(~missing)
        rows = Rows({name: columns.take(origin) for name, columns in data.items()})
        rows.origin, rows.complete = origin, complete
    if is_idle.any() or not kept.all():
        rows = rows.filled().compacted()
        if (
            "by" in data
            and data["by"].levels is not None
            and rows.count
            and len(rows.data["by"].levels) < len(data["by"].levels)
        ):
            left = set(map(arrays.written, rows.data["by"].levels))
            lost = [label for label in map(arrays.written, data["by"].levels) if label not in left]
            warn(
                f"these groups of by have no rows that count, and are left out: {lost!s:.300}",
                DataWarning,
            )
    if "strata" in data and "clusters" in data:
        rows.data["clusters"] = surveys.nested(rows.data["clusters"], rows.data["strata"])
    return rows


def convert(value: Data, name: str, place: str | None = None) -> Columns:
    """The argument of this name. An error calls it `place`, if that is given."""
    if isinstance(value, Columns):
        return value
    reader = PER_ROW.get(name, arrays.columns if name in _WIDE else arrays.column)
    reader = arrays.groups if name.startswith("absorb") else reader
    return reader(value, place or name)


def _expanded(rows: Rows) -> Rows:
    """The rows repeated by their counts."""
    counts = rows.get("counts")
    if counts is None:
        return rows
    if rows.total > MAX_EXPANDED:
        raise ValueError(f"with block_length, counts must add up to at most {MAX_EXPANDED:,}")
    repeated = np.repeat(np.arange(rows.count), counts.astype(np.int64))
    whole = Rows({name: c.take(repeated) for name, c in rows.data.items() if name != "counts"})
    whole.origin = repeated if rows.origin is None else rows.origin[repeated]
    whole.complete = np.arange(rows.count) if rows.complete is None else rows.complete
    return whole
