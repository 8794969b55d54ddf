"""The steps of every constructor. A `Request` has checked the options. Here its rows are read and
split into groups, and the model is fitted to each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from .._data import arrays
from .._design import compatibility, groups, reading
from .._design.absorbing import absorbed
from .._design.censoring import events
from .._design.domains import Partition
from .._design.request import Request
from .._design.rows import Rows, Source
from .._engine.domains import StackedLeaf
from .._engine.groups import Grouped
from .._engine.models import ModelLeaf
from .._inference.fit import Fit
from .._inference.problem import Problem
from .._support import DataWarning, warn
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

    return pilots.read(request) if request.formula else distributed.DistributedRows.of(request)


def fit_rows(source: Source, request: Request, estimate: Estimate) -> Fit:
    """The fit to these rows or, if they are in groups, to each group's."""

    def fit_sample(sample: Source) -> Fit:
        sample.check_strata()
        return estimate(absorbed(events(sample)) if isinstance(sample, Rows) else sample, request)

    if not source.design.is_grouped:
        return fit_sample(source)
    if groups.are_one_sample(source.design):
        return _one_sample(source, fit_sample)
    return _independent_groups(source, fit_sample)


def each_group(source: Source, function: Callable[[Any], T]) -> dict[str, T]:
    """The function of each group's rows, by its label."""
    return {
        label: in_group(label, lambda rows: function(source.part(rows).check()), chosen)
        for label, chosen in source.design.members().items()
    }


def in_group(label: str, function: Callable[[Any], T], argument: Any) -> T:
    """The function's result. An error names the group."""
    try:
        return function(argument)
    except ValueError as error:
        raise ValueError(f"in the group {label!r} of by, {error}") from error


def _independent_groups(source: Source, fit_sample: Callable[[Source], Fit]) -> Fit:
    if source.design.side is None:
        return together(each_group(source, fit_sample), source)
    source = source.with_note("Side", "holds within each group")
    whole = together(each_group(source, fit_sample), source)
    if (test := whole.overidentification) and test.pvalue < _UNMEANT:
        warn(
            "side is taken to have a mean of zero within each group of by, which the data reject "
            f"(p = {test.pvalue:.2g}); if it holds only for all the groups together, pass strata "
            "too, with one label for every row if there are none",
            DataWarning,
        )
    return whole


def _one_sample(source: Source, fit_sample: Callable[[Source], Fit]) -> Fit:
    """Groups that share units or strata. Their equations are stacked, if they are smooth."""
    source.check_strata()
    fits = each_group(source, lambda group: fit_sample(groups.as_start(group)))
    members, first = source.design.members(), next(iter(fits.values()))
    parts = [node for each in fits.values() if isinstance(node := each._problem.node, ModelLeaf)]
    partition = Partition(whole=source, members=[*members.values()])
    if len(parts) == len(fits):
        _mark_as_parts(fits, source)
        leaf = StackedLeaf.of(partition, range(len(parts)), first._problem.likelihood, parts)
        whole = make_fit(leaf, group_names([*fits], first.names), _title(first, source), False)
        return whole._replace(_groups=tuple(fits), _nulls=first._nulls * len(fits))
    compatibility.require(compatibility.SHARED_UNITS, *source.features)
    if source.design.is_survey:
        fits = {
            label: in_group(label, fit_sample, partition.domain(k)) for k, label in enumerate(fits)
        }
    _mark_as_parts(fits, source)
    return together(fits, source, is_spanned=True)


def _mark_as_parts(fits: dict[str, Fit], whole: Source) -> None:
    """So that no two are later taken for independent samples."""
    for fit in fits.values():
        for leaf in fit._problem.node.leaves:
            leaf._set(whole=whole)


def group_names(labels: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    if len(labels) * len(names) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"the groups have more than the limit of {arrays.MAX_COLUMNS:,} parameters"
        )
    if len(names) == 1:
        return tuple(labels)
    return tuple(f"{label}: {name}" for label in labels for name in names)


def together(fits: dict[str, Fit], whole: Source, is_spanned: bool = False) -> Fit:
    """The groups' fits as one, with no equations in common."""
    first, labels = next(iter(fits.values())), tuple(fits)
    names, nodes = group_names(labels, first.names), [fit._problem.node for fit in fits.values()]
    node = Grouped(nodes, is_spanned, whole) if len(nodes) > 1 else nodes[0]
    problem = Problem(node, first._problem.likelihood, len(names))
    found = Fit(problem, names, _title(first, whole), first._nulls * len(labels))
    return found._replace(_groups=labels)


def _title(first: Fit, whole: Source) -> str:
    return f"{first._title}, by {groups.variable(whole.design)}"
