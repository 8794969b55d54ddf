"""The means to be met, from the ways in which a user can give them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._data import arrays, checks, containers, scalars
from ..._data.missing import Screen
from ..._design.rows import Rows, Source
from ..._support import Data, DataWarning, Floats, warn


class Factor(NamedTuple):
    """A factor that is a term by itself."""

    levels: list[str]
    #: Its columns among the terms, and a row of their values for each level.
    columns: list[int]
    codes: Floats


def factors(encoder: Any, names: tuple[str, ...]) -> dict[str, Factor]:
    if encoder is None or not encoder.categories:
        return {}
    rows, found = encoder.fitted_rows(), {}
    values = encoder.evaluate(rows)
    matrix = encoder.matrix(rows, values)
    for name, each in encoder.categories.items():
        if name in encoder.terms and None in values[name].parts:
            labels = [label for label in encoder.terms[name] if label in names]
            examples = np.unique(each.places(values[name].parts[None], name), return_index=True)[1]
            codes = matrix[np.ix_(examples, [*map(encoder.labels.index, labels)])]
            found[name] = Factor([*each.labels], [*map(names.index, labels)], codes)
    return found


def _moments(source: Source) -> Floats:
    """The total mass, and then each term's mean."""

    def of_block(rows: Rows) -> Floats:
        masses, X = rows.design.raw_masses(), rows.data["X"]
        sums = [np.einsum("i,i", masses, X.column(j), dtype=float) for j in range(X.width)]
        return np.array([masses.sum(dtype=float), *sums])

    mass, *sums = np.sum(source.map(of_block), axis=0)
    # A constant term must be met exactly.
    return np.append(mass, np.clip(np.divide(sums, mass), *source.extents("X")[:2]))


def deviations(source: Source, means: Floats) -> Floats:
    """Of each term over all the rows. A constant one has its size, so that rounding is no gap."""
    low, high, centres = source.extents("X")
    sizes = np.max(np.abs([low, high, means]), axis=0)
    sizes[sizes == 0] = 1

    def of_block(rows: Rows) -> list[float]:
        gaps = ((rows.data["X"].column(j) - centres[j]) / k for j, k in enumerate(sizes))
        return [np.einsum("i,i", each, each) for each in gaps]

    found = np.sqrt(np.sum(source.map(of_block), axis=0) / source.design.count)
    return np.asarray(np.where(low < high, found, 1) * sizes)


def _is_sample(target: Data) -> bool:
    if isinstance(target, Mapping):
        return all(np.ndim(each) == 1 and not hasattr(each, "items") for each in target.values())
    return len(target.shape if hasattr(target, "shape") else np.shape(target)) == 2


def _sample(target: Data, encoder: Any, names: tuple[str, ...], is_named: bool) -> Floats:
    """The terms of another sample's rows."""
    if encoder is not None:
        encoder.check()
        matrix = encoder.matrix(encoder.read(target))
        found = np.asarray(matrix[:, [encoder.labels.index(name) for name in names]])
    else:
        columns = arrays.columns(target, "target")
        if is_named and columns.labels:
            if absent := [name for name in names if name not in columns.labels]:
                raise ValueError(f"target has no column {absent[0]!r}")
            columns = columns.select([columns.labels.index(name) for name in names])
        if columns.width != len(names):
            raise ValueError(f"target has {columns.width} columns, and X has {len(names)}")
        Screen(None).scan(columns, "target")
        found = np.column_stack(columns.arrays).astype(float)
    checks.check_size(len(found), len(found), "target")
    return found


def _shares(name: str, given: Any, levels: list[str]) -> Floats:
    """A factor's shares, or its counts, as shares of its levels."""
    if not hasattr(given, "items"):
        raise ValueError(
            f"{name} is a factor, so its target is a dict of its levels, {levels!s:.300}"
        )
    found = {arrays.written(k): scalars.real(v, f"the target of {name}") for k, v in given.items()}
    if absent := [level for level in levels if level not in found]:
        raise ValueError(f"the target of {name} omits the level {absent[0]!r}")
    if unseen := [level for level in found if level not in levels and found[level]]:
        raise ValueError(f"the target of {name} has the level {unseen[0]!r}, which no row has")
    values = np.array([found[level] for level in levels])
    if not (values > 0).all() or not np.isfinite(values).all():
        raise ValueError(
            f"the target of {name} must be positive for each level; drop the rows of any other"
        )
    if (values < 1).any() and abs(values.sum() - 1) > 1e-6:
        raise ValueError(f"the shares in the target of {name} add up to {values.sum():.6g}, not 1")
    return np.asarray(values / values.sum())


def _known(target: Data, names: tuple[str, ...], among: Mapping[str, Factor]) -> Floats:
    """From a list, or from a dict by term or by factor."""
    if not hasattr(target, "items"):
        values = np.atleast_1d(target).tolist()
        if len(values) != len(names):
            raise ValueError(f"target has {len(values)} means, for the terms {[*names]!s:.300}")
        target = dict(zip(names, values, strict=True))
    means: dict[str, float] = {}
    for key, value in target.items():
        if (name := next((k for k in (str(key), f"C({key})") if k in among), None)) is not None:
            levels, columns, codes = among[name]
            found = _shares(name, value, levels) @ codes
            means |= {names[j]: mean for j, mean in zip(columns, found, strict=True)}
        elif str(key) not in names:
            raise ValueError(
                f"target names {key!r}, which is not among the terms {[*names]!s:.300}"
            )
        elif hasattr(value, "items"):
            raise ValueError(
                f"{key} is a number, so its target is a mean; for a factor, write C({key})"
            )
        else:
            means[str(key)] = scalars.real(value, f"the target of {key}")
    if absent := [name for name in names if not np.isfinite(means.get(name, np.nan))]:
        raise ValueError(f"target omits the term {absent[0]!r}, or gives it no finite mean")
    return np.array([means[name] for name in names])


def _level(target: Data, members: Mapping[Any, Source]) -> str | None:
    """The group that is the target, if one is."""
    if not np.isscalar(target) or (None in members and not isinstance(target, str)):
        return None
    is_number = isinstance(target, int | float | np.number | np.bool_) and target in (0, 1)
    spellings = [target, *([int(target), bool(target)] if is_number else [])]  # type: ignore[arg-type]
    for label in map(arrays.written, spellings):
        if label in members:
            return label
    found = f"the levels of by are {[*members]!s:.300}" if None not in members else "there is no by"
    raise ValueError(f"target is {target!r}, but {found}; give known means as a list or a dict")


class Target(NamedTuple):
    means: Floats
    #: Its total mass, if it has rows.
    size: float | None
    kind: str
    #: The group that it is, or the other sample's terms.
    level: str | None = None
    sample: Rows | None = None


def resolved(
    target: Data,
    source: Source,
    parts: Mapping[Any, Source],
    names: tuple[str, ...],
    among: Callable[[], Mapping[str, Factor]],
) -> Target:
    if target is None and len(parts) == 1:
        raise ValueError("balance needs a target, or two or more groups in by")
    if (level := _level(target, parts)) is not None or target is None:
        found = _moments(source if level is None else parts[level])
        kind = "all the rows" if level is None else f"the group {level}"
        return Target(found[1:], found[0], kind, level)
    if not _is_sample(target):
        return Target(_known(target, names, among()), None, "known means")
    if source.is_distributed or containers.holds_lazy(target):
        raise ValueError(
            "with Dask, the target cannot be another sample; put both in one frame, and name the "
            "target's level of by"
        )
    matrix = _sample(target, source.encoder, names, bool(source.data["X"].labels))
    rows = Rows({"X": arrays.columns(matrix, "target")})
    return Target(_moments(rows)[1:], len(matrix), "another sample", sample=rows)


def check_counts(target: Data, size: float) -> None:
    """Warn if a factor's counts are not of the population that the weights stand for."""
    for name, given in target.items() if isinstance(target, Mapping) else ():
        total = sum(value for _, value in given.items()) if hasattr(given, "items") else size
        # Shares and percentages say nothing of the size.
        if all(abs(total / each - 1) > 0.01 for each in (size, 1, 100)):
            warn(
                f"the counts of {name} add up to {total:,.0f}, but serve only as shares, and the "
                f"weights add up to {size:,.0f}; for totals, pass population={total:.0f}",
                DataWarning,
            )
