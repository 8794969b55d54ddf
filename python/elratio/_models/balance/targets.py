"""The means to be met, from the ways in which a user can give them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._data import arrays, checks, scalars
from ..._data.missing import Screen
from ..._support import Data, Floats, Indices


class Factor(NamedTuple):
    """A factor that is a term by itself."""

    #: The level of each row that has weight, the levels' names, and its columns.
    places: Indices
    levels: list[str]
    columns: list[int]


def factors(encoder: Any, names: tuple[str, ...]) -> dict[str, Factor]:
    known = {} if encoder is None else encoder.categories
    found = {} if not known else encoder.evaluate(encoder.fitted_rows())
    return {
        name: Factor(
            each.places(found[name].parts[None], name),
            [*each.labels],
            [names.index(label) for label in encoder.terms[name] if label in names],
        )
        for name, each in known.items()
        if name in encoder.terms and None in found[name].parts
    }


def sample(target: Data, encoder: Any, names: tuple[str, ...], is_named: bool) -> Floats:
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


def known(
    target: Data, terms: Floats, names: tuple[str, ...], among: Mapping[str, Factor]
) -> Floats:
    """From a list, or from a dict by term or by factor. `terms` are of the rows with weight."""
    if not hasattr(target, "items"):
        values = np.atleast_1d(target).tolist()
        if len(values) != len(names):
            raise ValueError(f"target has {len(values)} means, for the terms {[*names]!s:.300}")
        target = dict(zip(names, values, strict=True))
    means: dict[str, float] = {}
    for key, value in target.items():
        if (name := next((k for k in (str(key), f"C({key})") if k in among), None)) is not None:
            places, levels, columns = among[name]
            examples = terms[np.unique(places, return_index=True)[1]][:, columns]
            found = _shares(name, value, levels) @ examples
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
