"""The options of the constructors, as users write them."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypedDict, TypeVar

from .._data import arrays, labels
from .._data.arrays import Columns
from .._data.missing import LABELS, TABLE, Role
from .._settings.likelihoods import LikelihoodLike
from .._support import Data
from .compatibility import ESTIMATORS, Gives

F = TypeVar("F", bound=Callable[..., Any])
SECOND = "second_clusters"


class Options(TypedDict, total=False):
    """Each is passed by keyword.

    Other Parameters
    ----------------
    by
        A label for each row, or a list of such columns to cross. Each group gets its own
        parameters, named by its label. Groups are independent samples, unless clusters or strata
        span them.
    counts
        How often each row occurs: whole numbers, at least zero.
    sampling_weights
        One over each row's chance of being sampled, up to a constant. Zero keeps a row in the
        design and out of the estimate, and its values may then be missing.
    clusters
        A label for each row. Clusters are independent; rows within one need not be. A list of two
        such columns is two-way clusters: rows may be dependent if they share either label.
    strata
        A label for each row, or a list of such columns to cross. Strata were sampled independently;
        clusters are read within them.
    population_size
        How many rows, or clusters, the population has in each row's stratum. One number serves all.
    block_length
        The rows are a stationary time series: use overlapping blocks of this length.
    side
        Shape (n,) or (n, k): values whose expectation is known to be zero.
    censoring
        A pair of columns, `(time, event)`, with event 0 where the row was right-censored at that
        time. Only the events hold mass, and the other rows' values and weights go unused, so
        censoring must be unrelated to those, and rows must not have been sampled by it.
    censoring_by
        A label for each row. Censoring need then be unrelated to the values only within each group,
        as when the arms of a trial were followed for different lengths of time.
    likelihood
        "empirical" (the default), "extended", "adjusted", "balanced", "location_adjusted",
        "quartic", "euclidean", "exponential" or "hellinger"; or an `Extended`, `Adjusted`,
        `Balanced` or `CressieRead`.
    nan_policy
        "raise" (the default), or "omit" to drop a row in which any argument is missing.
    """

    counts: Data
    sampling_weights: Data
    clusters: Data
    block_length: int | None
    side: Data
    by: Data
    strata: Data
    population_size: Data
    censoring: Data
    censoring_by: Data
    likelihood: LikelihoodLike
    nan_policy: str


def _censoring(value: Data, name: str) -> Columns:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a pair of columns, (time, event)")
    time, event = (
        arrays.column(each, f"the {part} of {name}")
        for each, part in zip(value, ("time", "event"), strict=True)
    )
    if time.rows != event.rows:
        raise ValueError(f"{name} has {time.rows} times but {event.rows} events")
    indexes = [each.row_labels for each in (time, event) if each.row_labels is not None]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise ValueError(f"the time and the event of {name} have different indexes; align them")
    columns, precision = [time.column(0), event.column(0)], time.epsilons() + event.epsilons()
    return Columns(columns, time.rows, 2, ("time", "event"), next(iter(indexes), None), precision)


_UNITS = LABELS._replace(is_needed_without_weight=True)
#: The options that have a value for each row, each of which is a field of `Design`. The last two
#: are for regressions, whose signatures spell them out. `SECOND` is given as a part of `clusters`.
PER_ROW = {
    "counts": Role(is_needed_without_weight=True, is_needed_if_censored=True),
    "sampling_weights": Role(is_needed_without_weight=True),
    "clusters": _UNITS,
    SECOND: _UNITS,
    "strata": _UNITS,
    "population_size": Role(may_be_constant=True, is_needed_without_weight=True),
    "side": TABLE,
    "censoring": Role(_censoring, is_needed_without_weight=True, is_needed_if_censored=True),
    "censoring_by": _UNITS._replace(is_needed_if_censored=True),
    "by": LABELS._replace(
        read=partial(labels.crossing, keeps_order=True), is_needed_if_censored=True
    ),
    "absorb": LABELS,
    "trials": Role(may_be_constant=True),
}
DEFAULTS: dict[str, Any] = dict.fromkeys([*Options.__annotations__, *PER_ROW.keys() - {SECOND}])
DEFAULTS.update(likelihood="empirical", nan_policy="raise")


def is_default(name: str, value: Data) -> bool:
    # Only strings are compared, because an array's == has no single answer.
    return name in DEFAULTS and (
        value == DEFAULTS[name] if type(value) is str else value is DEFAULTS[name]
    )


def among(arguments: dict[str, Data]) -> dict[str, Data]:
    """The options among the arguments of a constructor that spells out those that it takes."""
    return {name: value for name, value in arguments.items() if name in DEFAULTS}


def estimator(gives: Gives, prefix: str = "") -> Callable[[F], F]:
    """Enter a constructor in the table of what goes together. If its signature ends with
    `**options`, spell them out for `help`. It is not wrapped, so a call costs no more."""

    def declare(constructor: F) -> F:
        ESTIMATORS[prefix + constructor.__name__] = gives
        signature = inspect.signature(constructor)
        *arguments, last = signature.parameters.values()
        if last.name == "options":
            vars(constructor)["__signature__"] = signature.replace(parameters=arguments + _KEYWORDS)
            text = inspect.cleandoc(constructor.__doc__ or "")
            constructor.__doc__ = text.replace("\nExamples\n", f"\n{_PARAGRAPHS}\n\nExamples\n")
        return constructor

    return declare


_PARAGRAPHS = inspect.cleandoc(Options.__doc__ or "").partition("\n\n")[2]
_KEYWORDS = [
    inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=DEFAULTS[name],
        annotation=kind.__forward_arg__,
    )
    for name, kind in Options.__annotations__.items()
]
