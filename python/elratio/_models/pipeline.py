"""The steps of every constructor. A `Request` has checked the options. Here its rows are read and
split into groups, and the model is fitted to each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from .._data import arrays
from .._design import compatibility, groups, reading
from .._design.censoring import events
from .._design.domains import Partition
from .._design.request import Request
from .._design.rows import Rows, Source
from .._engine.groups.domains import StackedLeaf
from .._engine.groups.independent import Grouped
from .._engine.groups.lone import Partial
from .._engine.models import ModelLeaf
from .._engine.nodes import Node
from .._engine.rescaled import Rescaled, Shared
from .._inference.diagnostics import overidentification
from .._inference.fit import Fit
from .._inference.problem import Problem
from .._support import DataWarning, hushed, warn
from .fitting import make_fit

T = TypeVar("T")
#: A model: the fit to one sample. It is given `Rows`, unless the table lets it take Dask input.
Estimate: TypeAlias = Callable[[Any, Request], Fit]
#: The p-value below which side conditions are taken not to be meant for each group.
_UNMEANT = 1e-3


def fit(request: Request, estimate: Estimate) -> Fit:
    return fit_rows(read(request), request, estimate)


def read(request: Request) -> Source:
    if not request.is_distributed:
        return reading.read(request)
    from .._design.dask import distributed, pilots

    weights = request.estimated_weights
    request = request.with_table(weights._table) if weights else request
    source = pilots.read(request) if request.formula else distributed.DistributedRows.of(request)
    return source._replace(design=weights._joined(source.design, None)) if weights else source


def fit_rows(source: Source, request: Request, estimate: Estimate) -> Fit:
    """The fit to these rows or, if they are in groups, to each group's."""

    def fit_sample(sample: Source) -> Fit:
        sample.check_strata()
        if sample.design.needs_influences or (request.is_working and not sample.design.is_simple):
            return rescaled(estimate(sample.of_rows(), request), sample)
        return estimate(events(sample) if isinstance(sample, Rows) else sample, request)

    if source.design.needs_influences:
        source = source.with_note("Design", source.design.description)
    if not source.design.is_grouped:
        return fit_sample(source)
    parts, lone = groups.split(source)
    if groups.are_one_sample(source.design):
        found = _one_sample(source, parts, fit_sample, request)
    else:
        found = _independent_groups(source, parts, fit_sample)
    return with_lone(found, {k: partial(fit_sample, rows) for k, rows in lone.items()}, source)


def rescaled(working: Fit, whole: Source) -> Fit:
    """A fit that ignores some of the design, as one to the whole."""
    return working._with_node(Rescaled.of(working._problem.node, whole))


def each_group(parts: Mapping[str, Source], function: Callable[[Any], T]) -> dict[str, T]:
    """The function of each group's rows, by its label."""
    return {k: in_group(k, lambda rows: function(rows.check()), part) for k, part in parts.items()}


def in_group(label: str, function: Callable[[Any], T], argument: Any) -> T:
    """The function's result. An error names the group."""
    try:
        return function(argument)
    except ValueError as error:
        raise ValueError(f"in the group {label!r} of by, {error}") from error


def _independent_groups(
    source: Source, parts: Mapping[str, Source], fit_sample: Callable[[Source], Fit]
) -> Fit:
    if source.design.side is None:
        return together(each_group(parts, fit_sample), source)
    parts = {k: part.with_note("Side", "holds within each group") for k, part in parts.items()}
    whole = together(each_group(parts, fit_sample), source)
    if (test := overidentification(whole._problem, if_valid=True)) and test.pvalue < _UNMEANT:
        warn(
            "side is taken to have a mean of zero within each group of by, which the data reject "
            f"(p = {test.pvalue:.2g}); if it holds only for all the groups together, pass strata "
            "too, with one label for every row if there are none",
            DataWarning,
        )
    return whole


def _one_sample(
    source: Source,
    parts: Mapping[str, Source],
    fit_sample: Callable[[Source], Fit],
    request: Request,
) -> Fit:
    """Groups that share units or strata. Their equations are stacked, if they are smooth."""
    source.check_strata()
    if source.design.is_balanced:
        apart = each_group(parts, lambda rows: fit_sample(rows.of_rows()))
        return together({k: rescaled(fit, source) for k, fit in apart.items()}, source, apart)
    fits = starts = each_group(parts, lambda group: fit_sample(groups.as_start(group)))
    members, first = source.design.members(), next(iter(fits.values()))
    used = [k for k, label in enumerate(members) if label in fits]
    leaves = [node for each in fits.values() if isinstance(node := each._problem.node, ModelLeaf)]
    partition = Partition(whole=source, members=[*members.values()])
    if len(leaves) == len(fits):
        mark_as_parts(leaves, source)
        leaf = StackedLeaf.of(partition, used, first._problem.likelihood, leaves)
        whole = make_fit(leaf, group_names([*fits], first.names), _title(first, source), False)
        return whole._replace(_groups=tuple(fits), _nulls=first._nulls * len(fits))
    compatibility.require(compatibility.SHARED_UNITS, *source.features)
    if source.design.is_survey and request.takes_weights and not request.is_working:
        places = zip(fits, used, strict=True)
        fits = {label: in_group(label, fit_sample, partition.domain(k)) for label, k in places}
    elif source.design.is_survey:
        fits = {label: rescaled(start, source) for label, start in starts.items()}
    return together(fits, source, starts)


def mark_as_parts(nodes: Iterable[Node], whole: Source) -> None:
    """So that no two are later taken for independent samples."""
    for node in nodes:
        for leaf in node.leaves:
            leaf._set(whole=whole)


def with_lone(others: Fit, lone: Mapping[str, Callable[[], Fit]], source: Source) -> Fit:
    """The fit of the other groups, with the estimates of these of one unit in their places."""
    if not lone:
        return others
    assert others._groups is not None
    labels, each = [*source.design.members()], len(others.names) // len(others._groups)
    has_more = np.repeat([label not in lone for label in labels], each)
    values = np.full(len(has_more), np.nan)
    values[has_more] = others.estimate
    for label, fit_alone in lone.items():
        # Most models have no estimate from a single row.
        with suppress(ValueError), hushed():
            values.reshape(-1, each)[labels.index(label)] = fit_alone().estimate
    inner, own = others._problem, own_names(others._groups, others.names)
    node = Partial(
        values=values, has_more=has_more, inner=inner.node, whole=source, groups=len(labels)
    )
    problem, nulls = (
        Problem(node, inner.likelihood, len(values)),
        others._nulls[:each] * len(labels),
    )
    return Fit(problem, group_names(labels, own), others._title, nulls)._replace(_groups=(*labels,))


def group_names(labels: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    if len(labels) * len(names) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"the groups have more than the limit of {arrays.MAX_COLUMNS:,} parameters"
        )
    if len(names) == 1:
        return tuple(labels)
    return tuple(f"{label}: {name}" for label in labels for name in names)


def own_names(labels: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """What `group_names` made these from. A group's only parameter has no name of its own."""
    return tuple(name[len(labels[0]) + 2 :] for name in names[: len(names) // len(labels)])


def together(fits: dict[str, Fit], whole: Source, starts: dict[str, Fit] | None = None) -> Fit:
    """The groups' fits as one. If they share units, `starts` are their fits apart from the rest."""
    first, labels = next(iter(fits.values())), tuple(fits)
    names, nodes = group_names(labels, first.names), [fit._problem.node for fit in fits.values()]
    node: Node = Grouped(nodes, whole)
    if starts is not None:
        apart = [fit._problem.node for fit in starts.values()]
        mark_as_parts([*nodes, *apart], whole)
        node = Shared(nodes, apart, whole)
    problem = Problem(node if nodes[1:] else nodes[0], first._problem.likelihood, len(names))
    found = Fit(problem, names, _title(first, whole), first._nulls * len(labels))
    return found._replace(_groups=labels)


def _title(first: Fit, whole: Source) -> str:
    return f"{first._title}, by {groups.variable(whole.design)}"
