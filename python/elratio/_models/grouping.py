"""`by=`: one constructor's fit to each group, as one `Fit`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._engine.groups import Grouped, StackedLeaf
from .._engine.nodes import ModelLeaf
from .._inference.fit import Fit
from .._inference.problem import Problem
from .._inputs import arrays, rows, surveys
from .._inputs.events import events
from .._inputs.rows import Rows
from .._support import DataWarning, Indices, warn
from .fitting import make_fit

T = TypeVar("T")
#: The p-value below which side conditions are taken not to be meant for each group.
_UNMEANT = 1e-3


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


def is_spanned(source: Rows) -> bool:
    """Whether some stratum, or else some cluster, has rows in more than one group. A survey's
    side conditions are of its whole population, and so span the groups too."""
    if source.is_survey and "side" in source.data:
        return True
    name = next(
        (name for name in ("strata", "population_size", "clusters") if name in source.data), None
    )
    if name is None:
        return False
    groups = source.data["by"].column(0)
    labels = (
        np.zeros(source.count, np.int64)
        if name == "population_size"
        else source.data[name].places()
    )
    owners = np.zeros(labels.max() + 1)
    owners[labels] = groups
    return bool((owners[labels] != groups).any())


def _domain(source: Rows, chosen: Indices) -> Rows:
    """The whole design, with weight on these rows alone."""
    whole, weights = source.part(np.arange(source.count)), source.get("sampling_weights")
    own = np.zeros(source.count)
    own[chosen] = 1 if weights is None else weights[chosen]
    whole.data["sampling_weights"] = arrays.column(own, "sampling_weights")
    return whole.filled()


def group_names(labels: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    if len(labels) * len(names) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"the groups have more than the limit of {arrays.MAX_COLUMNS:,} parameters"
        )
    if len(names) == 1:
        return tuple(labels)
    return tuple(f"{label}: {name}" for label in labels for name in names)


def together(fits: dict[str, Fit], whole: Rows, is_one: bool = False) -> Fit:
    """The groups' fits as one, with no equations in common."""
    first, labels = next(iter(fits.values())), tuple(fits)
    names, nodes = group_names(labels, first.names), [fit._problem.node for fit in fits.values()]
    for leaf in nodes[0].leaves:
        leaf.rows("by").notes = whole.notes
    node = Grouped(nodes, is_one, whole) if len(nodes) > 1 else nodes[0]
    problem = Problem(node, first._problem.likelihood, len(names))
    return Fit(problem, names, _title(first, whole), first._nulls * len(labels))._with(
        _groups=labels
    )


def _title(first: Fit, whole: Rows) -> str:
    return f"{first._title}, by {(whole.data['by'].labels or ('group',))[0]}"


def each_group(source: Any, fit: Callable[[Any], Fit]) -> Fit:
    """The fit to these rows or, if they are in groups, to each group's."""
    is_one = "by" not in source.data or is_spanned(source)
    if (strata := getattr(source, "strata", None)) is not None and is_one:
        surveys.check_proportions(source.data, strata, source.unit_counts)
    if "by" not in source.data:
        return fit(events(source))
    members = split(source)

    def alone(chosen: Indices) -> Fit:
        part = source.part(chosen)
        # These belong to the whole sample, and a group's own fit is then only a start.
        for name in ("side", "strata", "population_size") if is_one else ():
            part.data.pop(name, None)
        if is_one and not part.has_design:
            # Only a model's equations can be stacked, and a plain mean would skip them.
            part.data["sampling_weights"] = arrays.column(np.ones(part.count), "sampling_weights")
        rows.check(part)
        return fit(events(part))

    fits = {label: in_group(label, alone, chosen) for label, chosen in members.items()}
    parts = [node for each in fits.values() if isinstance(node := each._problem.node, ModelLeaf)]
    if is_one and len(parts) == len(fits):
        first = next(iter(fits.values()))
        leaf = StackedLeaf.of(source, first._problem.likelihood, parts, [*members.values()])
        leaf.source.notes = source.notes
        whole = make_fit(leaf, group_names([*fits], first.names), _title(first, source), False)
        return whole._with(_groups=tuple(fits), _nulls=first._nulls * len(fits))
    if is_one and "side" in source.data:
        raise ValueError(
            "with clusters or strata that span the groups of by, this model cannot take side"
        )
    if is_one and source.is_survey:
        fits = {
            label: in_group(label, fit, _domain(source, chosen))
            for label, chosen in members.items()
        }
    if "side" not in source.data:
        return together(fits, source, is_one)
    source.notes = {**source.notes, "Side": "holds within each group"}
    whole = together(fits, source, is_one)
    if (test := whole.overidentification) and test.pvalue < _UNMEANT:
        warn(
            "side is taken to have a mean of zero within each group of by, which the data reject "
            f"(p = {test.pvalue:.2g}); if it holds only for all the groups together, pass strata "
            "too, with one label for every row if there are none",
            DataWarning,
        )
    return whole
