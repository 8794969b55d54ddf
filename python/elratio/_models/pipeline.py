"""The steps of every constructor. A `Request` has checked the options. Here its rows are read and
split into groups, and the model is fitted to each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from .._data import arrays
from .._design import compatibility, groups, reading
from .._design.absorbing import absorbed
from .._design.censoring import events
from .._design.request import Request
from .._design.rows import Rows, Source
from .._engine.groups import Grouped, StackedLeaf
from .._engine.nodes import ModelLeaf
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
    from .._design.distributed import DistributedRows

    return DistributedRows(request)


def fit_rows(source: Source, request: Request, estimate: Estimate) -> Fit:
    """The fit to these rows or, if they are in groups, to each group's."""
    if not isinstance(source, Rows):
        return estimate(source, request)

    def fit_sample(sample: Rows) -> Fit:
        sample.check_strata()
        return estimate(absorbed(events(sample)), request)

    if not source.design.is_grouped:
        return fit_sample(source)
    if groups.are_one_sample(source.design):
        return _one_sample(source, fit_sample)
    return _independent_groups(source, fit_sample)


def each_group(source: Rows, function: Callable[[Rows], T]) -> dict[str, T]:
    """The function of each group's rows, by its label."""
    return {
        label: in_group(label, lambda rows: function(source.part(rows).check()), chosen)
        for label, chosen in groups.members(source.design).items()
    }


def in_group(label: str, function: Callable[[Any], T], argument: Any) -> T:
    """The function's result. An error names the group."""
    try:
        return function(argument)
    except ValueError as error:
        raise ValueError(f"in the group {label!r} of by, {error}") from error


def _independent_groups(source: Rows, fit_sample: Callable[[Rows], Fit]) -> Fit:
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


def _one_sample(source: Rows, fit_sample: Callable[[Rows], Fit]) -> Fit:
    """Groups that share units or strata. Their equations are stacked, if they are smooth."""
    source.check_strata()
    fits = each_group(source, lambda group: fit_sample(groups.as_start(group)))
    members, first = groups.members(source.design), next(iter(fits.values()))
    parts = [node for each in fits.values() if isinstance(node := each._problem.node, ModelLeaf)]
    if len(parts) == len(fits):
        leaf = StackedLeaf.of(source, first._problem.likelihood, parts, [*members.values()])
        whole = make_fit(leaf, group_names([*fits], first.names), _title(first, source), False)
        return whole._replace(_groups=tuple(fits), _nulls=first._nulls * len(fits))
    source.for_question(compatibility.SHARED_UNITS)
    if source.design.is_survey:
        fits = {
            label: in_group(label, fit_sample, groups.domain(source, chosen))
            for label, chosen in members.items()
        }
    return together(fits, source, is_spanned=True)


def group_names(labels: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    if len(labels) * len(names) > arrays.MAX_COLUMNS:
        raise ValueError(
            f"the groups have more than the limit of {arrays.MAX_COLUMNS:,} parameters"
        )
    if len(names) == 1:
        return tuple(labels)
    return tuple(f"{label}: {name}" for label in labels for name in names)


def together(fits: dict[str, Fit], whole: Rows, is_spanned: bool = False) -> Fit:
    """The groups' fits as one, with no equations in common."""
    first, labels = next(iter(fits.values())), tuple(fits)
    names, nodes = group_names(labels, first.names), [fit._problem.node for fit in fits.values()]
    node = Grouped(nodes, is_spanned, whole) if len(nodes) > 1 else nodes[0]
    problem = Problem(node, first._problem.likelihood, len(names))
    found = Fit(problem, names, _title(first, whole), first._nulls * len(labels))
    return found._replace(_groups=labels)


def _title(first: Fit, whole: Rows) -> str:
    return f"{first._title}, by {groups.variable(whole.design)}"
