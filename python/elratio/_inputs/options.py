"""The options of every constructor, declared once.

A constructor ends its signature with `**options: Unpack[Options]`, is decorated with
`takes_options`, and passes what it is given through `complete`.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypedDict, TypeVar, cast

import numpy as np

from .._support import Data
from . import arrays, censoring
from .likelihoods import LikelihoodLike

F = TypeVar("F", bound=Callable[..., Any])


class Options(TypedDict, total=False):
    """Each is passed by keyword.

    Other Parameters
    ----------------
    by
        A label for each row. Each group gets its own parameters, named by its label. Groups are
        independent samples, unless clusters or strata span them.
    counts
        How often each row occurs: whole numbers, at least zero.
    sampling_weights
        One over each row's chance of being sampled, up to a constant. Zero keeps a row in the
        design and out of the estimate, and its values may then be missing.
    clusters
        A label for each row. Clusters are independent; rows within one need not be.
    strata
        A label for each row. Strata were sampled independently; clusters are read within them.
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
    likelihood: LikelihoodLike
    nan_policy: str


DEFAULTS: dict[str, Any] = dict.fromkeys(Options.__annotations__)
DEFAULTS.update(likelihood="empirical", nan_policy="raise")
#: The options that have a value for each row, and how each is read.
PER_ROW: dict[str, Callable[[Data, str], arrays.Columns]] = {
    "counts": arrays.column,
    "sampling_weights": arrays.column,
    "clusters": arrays.groups,
    "strata": arrays.groups,
    "population_size": arrays.column,
    "side": arrays.columns,
    "censoring": censoring.read,
    "by": partial(arrays.groups, keeps_order=True),
}


def complete(given: Options, constructor: str) -> Options:
    """The options that were given, and the defaults of the rest."""
    for name in given:
        if name not in DEFAULTS:
            raise TypeError(f"{constructor}() got an unexpected keyword argument {name!r}")
    return replaced(DEFAULTS, **given)


def replaced(options: Any, /, **changes: Any) -> Options:
    return cast(Options, options | changes)


def refuse_others(given: Any, constructor: str, why: str) -> None:
    """For a constructor that spells out the options that it takes."""
    for name, value in complete(given, constructor).items():
        if not are_defaults(replaced({}, **{name: value})):
            raise ValueError(f"{constructor} does not take {name}, which {why} cannot allow for")


def are_defaults(given: Options) -> bool:
    # Only strings are compared, because an array's == has no single answer.
    return given.keys() <= DEFAULTS.keys() and all(
        value == DEFAULTS[name] if type(value) is str else value is DEFAULTS[name]
        for name, value in given.items()
    )


def is_constant(name: str, value: Data) -> bool:
    """Whether this is one number that may stand for every row's."""
    return name in ("population_size", "trials") and isinstance(value, int | float | np.number)


def per_row(options: Options) -> dict[str, Data]:
    """The options that were given a value for each row."""
    given = ((name, options.get(name)) for name in PER_ROW)
    return {
        name: value for name, value in given if value is not None and not is_constant(name, value)
    }


def takes_options(constructor: F) -> F:
    """Spell the options out for `help`. The function is not wrapped, so a call costs no more."""
    signature = inspect.signature(constructor)
    *own, _ = signature.parameters.values()
    vars(constructor)["__signature__"] = signature.replace(parameters=own + _KEYWORDS)
    if constructor.__doc__:
        text = inspect.cleandoc(constructor.__doc__)
        constructor.__doc__ = text.replace("\nExamples\n", f"\n{_PARAGRAPHS}\n\nExamples\n")
    return constructor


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
