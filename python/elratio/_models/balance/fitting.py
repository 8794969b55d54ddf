"""The constructor of balancing weights."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from ..._data import containers, scalars
from ..._data.arrays import Columns
from ..._data.missing import TABLE
from ..._design import groups
from ..._design.balancing import Balancing
from ..._design.compatibility import Gives
from ..._design.options import among, estimator
from ..._design.request import As, Request
from ..._design.rows import Rows, Source
from ..._support import Data, Floats, read_only
from .. import pipeline
from . import solving, targets, weighing
from .results import Balance, BalanceSummary
from .weighing import Goal, Weighed


def _read(X: Data, data: Data, options: dict[str, Any]) -> Source:
    if isinstance(X, str) != (data is not None):
        raise TypeError("pass a formula and a data frame, or a matrix X")
    if not isinstance(X, str):
        request = Request("balance", options, X=As(TABLE, X))
    else:
        left, _, right = X.rpartition("~")
        if left.strip() and options["by"] is not None:
            raise ValueError("the formula's left side is by, so leave one of them out")
        names = [each.strip(" `") for each in left.split("+") if each.strip()]
        options |= {"by": names if names[1:] else names[0]} if names else {}
        request = Request("balance", options).with_formula(f"1 ~ {right}", data, ("y", "X"))
    if request.estimated_weights:
        raise ValueError("the base weights are themselves balanced; balance all the terms at once")
    return _without_intercept(pipeline.read(request))


def _terms(chosen: list[int], rows: Rows) -> Rows:
    return rows._replace(data={"X": rows.data["X"].select(chosen)})


def _without_intercept(source: Source) -> Source:
    """A formula's own, which every balance has anyway."""
    if source.encoder is None or "Intercept" in source.encoder.variables:
        return source
    labels = source.data["X"].labels or ()
    if not (chosen := [j for j, label in enumerate(labels) if label != "Intercept"]):
        raise ValueError("the formula has no term to balance")
    return source.then(partial(_terms, chosen))


def _summary(
    found: Mapping[Any, Weighed], goal: Goal, means: Floats, header: dict[str, str]
) -> BalanceSummary:
    named = {"" if label is None else f"{label}: ": each for label, each in found.items()}
    columns = {"target": means}
    for prefix, (_, tilt, before, after) in named.items():
        columns |= {f"{prefix}before": before.means, f"{prefix}after": after.means} if tilt else {}
    sizes = ", ".join(f"{prefix}{each.effective_size:,.1f}" for prefix, each in named.items())
    return BalanceSummary(
        _header=header | {"Effective size": sizes},
        _notes=["differences from the target are in standard deviations of all the rows"],
        _names=goal.names,
        _columns=columns,
    )


def _on_rows(
    source: Any, found: Mapping[Any, Weighed], goal: Goal, balancing: Balancing, given: Data
) -> dict[str, object]:
    """The attributes of the result that have a value for each row."""
    if not isinstance(source, Rows):
        of_block = partial(weighing.block_table, goal.scaled, {k: v.tilt for k, v in found.items()})
        return {"_table": source.table(of_block, 3 + len(goal.names)), "_balancing": balancing}
    own = [weighing.placed(k.tilt, k.source.for_question(), source) for k in found.values()]
    weights, index = read_only(weighing.as_given(source, own)[:, 0]), containers.row_labels(given)
    return {
        "_column": Columns([weights], len(weights), 1, None, index),
        "_places": source.origin,
        "_by": source.design.by,
        "_balancing": balancing._replace(
            count=source.count, groups=own, counts=source.design.counts
        ),
    }


@estimator(Gives.EQUATIONS)
def balance(
    X: Data,
    data: Data = None,
    *,
    by: Data = None,
    target: Data = None,
    method: str = "entropy",
    population: float | None = None,
    sampling_weights: Data = None,
    counts: Data = None,
    nan_policy: str = "raise",
    **others: Any,
) -> Balance:
    """Weights under which each group has the target's means, exactly.

    Pass the result as `sampling_weights` to any fit on the same rows, whose intervals then allow
    for the weights having been estimated.

    Parameters
    ----------
    X, data
        A matrix of terms, or a formula and its data. The formula's left side, if any, is `by`.
    target
        None for all the rows together; a level of `by`; known means, as a list or as a dict in
        which a factor has a dict of its levels' shares or counts; or another sample's rows.
    method
        "entropy", "empirical" or "euclidean": how nearness to the base weights is measured.
    population
        With known means, the known size of the population. The weights then add up to it.
    sampling_weights
        The base weights.
    by, counts, nan_policy
        As for `mean`.

    Examples
    --------
    >>> w = el.balance([1, 2, 3, 4, 5, 3, 4, 5], by=[*"aaaaabbb"], target="b")
    >>> round(np.average([1, 2, 3, 4, 5], weights=w.weights[:5]), 9).item()
    4.0
    """
    source = _read(X, data, among(locals()) | others)
    scalars.choice(method, "method", tuple(solving.METHODS))
    design, columns = source.design, source.data["X"]
    names = columns.labels or tuple(f"x{j}" for j in range(columns.width))
    parts: dict[Any, Source] = {None: source}
    if design.is_grouped:
        parts = {label: source.part(rows) for label, rows in design.members().items()}
    factors = cache(partial(targets.factors, source.encoder, names))
    means, size, kind, level, sample = targets.resolved(target, source, parts, names, factors)
    if population is not None:
        if size is not None:
            raise ValueError("population goes with known means; otherwise the target has a size")
        if not 0 < (size := scalars.real(population, "population")) < np.inf:
            raise ValueError("population must be positive and finite")
    scaled = partial(solving.scaled, means, targets.deviations(source, means))
    goal = Goal(scaled, size, method, names, factors)
    found = {
        k: goal.weigh(
            part, "the sample" if k is None else f"the group {k!r}", k is not None and k == level
        )
        for k, part in parts.items()
    }
    if population is not None or design.sampling_weights is not None:
        targets.check_counts(target, next(iter(found.values())).mass)
    balancing = Balancing(
        power=solving.METHODS[method][1],
        totals=np.array([each.mass for each in found.values()]),
        inverses=np.array([each.inverse for each in found.values()]),
        target=[k for k, each in enumerate(found.values()) if target is None or not each.tilt],
        has_sizes=size is None,
        others=None if sample is None else solving.as_group(scaled(sample)).terms,
    )
    title = method + f", by {groups.variable(design)}" * design.is_grouped
    return Balance(
        _sizes=np.array([each.effective_size for each in found.values()]),
        _sizes_read=(design.count, design.total),
        _summary=_summary(found, goal, means, {"Weights": title, "Target": kind}),
        **_on_rows(source, found, goal, balancing, X if data is None else data),
    )
