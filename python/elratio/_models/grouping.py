"""`by=`: one constructor's fit to each group, as one `Fit`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._engine.groups import Grouped, StackedLeaf
from .._engine.nodes import ModelLeaf
from .._inference.fit import Fit
from .._inference.problem import Problem
from .._inputs import arrays, rows
from .._inputs.rows import Rows
from .._support import Indices
from .fitting import make_fit

T = TypeVar("T")


def split(source: Rows) -> dict[str, Indices]:
    """Each group's label and rows."""
    by = source.data["by"]
    if len(by.levels) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"by has {len(by.levels):,} groups, and the limit is {arrays.MAX_COLUMNS:,}; for the "
            "means of more, use batch.mean"
        )
    places = by.column(0).astype(np.int16)
    members = np.split(np.argsort(places, kind="stable"), np.cumsum(np.bincount(places))[:-1])
    found = {by.level(k): each for k, each in enumerate(members)}
    if len(found) < len(members):
        raise ValueError("two labels of by are written alike, as 1 and '1' are; make them one type")
    return found


def in_group(label: str, function: Callable[..., T], *arguments: Any) -> T:
    """The function's result. An error names the group."""
    try:
        return function(*arguments)
    except ValueError as error:
        raise ValueError(f"in the group {label!r} of by, {error}") from error


def _is_spanned(source: Rows) -> bool:
    if "clusters" not in source.data:
        return False
    clusters, groups = source.data["clusters"].places(), source.data["by"].column(0)
    owners = np.zeros(source.units)
    owners[clusters] = groups
    return bool((owners[clusters] != groups).any())


def _names(labels: Sequence[str], first: Fit) -> tuple[str, ...]:
    if len(labels) * len(first.names) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"the groups have more than the limit of {arrays.MAX_COLUMNS:,} parameters"
        )
    if len(first.names) == 1:
        return tuple(labels)
    return tuple(f"{label}: {name}" for label in labels for name in first.names)


def together(fits: dict[str, Fit], whole: Rows, is_spanned: bool = False) -> Fit:
    """The groups' fits as one, with no equations in common."""
    first, labels = next(iter(fits.values())), tuple(fits)
    names, nodes = _names(labels, first), [fit._problem.node for fit in fits.values()]
    for leaf in nodes[0].leaves:
        leaf.rows("by").notes = whole.notes
    node = Grouped(nodes, is_spanned, whole) if len(nodes) > 1 else nodes[0]
    problem = Problem(node, first._problem.likelihood, len(names))
    return Fit(problem, names, _title(first, whole), first._nulls * len(labels))._with(
        _groups=labels
    )


def _title(first: Fit, whole: Rows) -> str:
    return f"{first._title}, by {(whole.data['by'].labels or ('group',))[0]}"


def each_group(source: Any, fit: Callable[[Any], Fit]) -> Fit:
    """The fit to these rows or, if they are in groups, to each group's."""
    if "by" not in source.data:
        return fit(source)
    members, is_spanned = split(source), _is_spanned(source)

    def alone(chosen: Indices) -> Fit:
        part = source.part(chosen)
        if is_spanned:
            # The side conditions are then those of the whole sample.
            part.data.pop("side", None)
        rows.check(part)
        return fit(part)

    fits = {label: in_group(label, alone, chosen) for label, chosen in members.items()}
    parts = [node for each in fits.values() if isinstance(node := each._problem.node, ModelLeaf)]
    if is_spanned and len(parts) == len(fits):
        first = next(iter(fits.values()))
        leaf = StackedLeaf.of(source, first._problem.likelihood, parts, [*members.values()])
        leaf.source.notes = source.notes
        whole = make_fit(leaf, _names([*fits], first), _title(first, source), False)
        return whole._with(_groups=tuple(fits), _nulls=first._nulls * len(fits))
    if is_spanned and "side" in source.data:
        raise ValueError("with clusters that span the groups of by, this model cannot take side")
    return together(fits, source, is_spanned)
