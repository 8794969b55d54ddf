"""The option `censoring=(time, event)`, as it is read. `events` turns it into a design."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._support import Data
from . import arrays, likelihoods
from .arrays import Columns

#: The arguments that a censored row must have. Its other values go unused.
NEEDED = ("censoring", "counts", "by")


def read(value: Data, name: str) -> Columns:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise TypeError(f"{name} must be a pair of columns, (time, event)")
    time, event = (
        each if isinstance(each, Columns) else arrays.column(each, f"the {part} of {name}")
        for each, part in zip(value, ("time", "event"), strict=True)
    )
    if time.rows != event.rows:
        raise ValueError(f"{name} has {time.rows} times but {event.rows} events")
    indexes = [each.row_labels for each in (time, event) if each.row_labels is not None]
    if len(indexes) == 2 and not indexes[0].equals(indexes[1]):
        raise ValueError(f"the time and the event of {name} have different indexes; align them")
    columns, precision = [time.column(0), event.column(0)], time.epsilons() + event.epsilons()
    return Columns(columns, time.rows, 2, ("time", "event"), next(iter(indexes), None), precision)


def check_options(options: Mapping[str, Any]) -> None:
    for name in ("clusters", "block_length", "strata", "population_size"):
        if options.get(name) is not None:
            raise ValueError(
                f"censoring cannot be combined with {name}: its likelihood is for independent rows"
            )
    if (chosen := likelihoods.parse(options["likelihood"])).name not in ("empirical", "extended"):
        raise ValueError(
            f"censoring is defined for likelihood='empirical' or 'extended', not {chosen.label}; "
            "for a small sample, use calibrated()"
        )


def spared(found: Any, censoring: Columns | None) -> Any:
    """Which of one column's missing values are there only because their rows are censored: no event
    lacks it, or every censored row does. To drop those rows would bias the fit."""
    if censoring is None:
        return np.False_
    event = np.where(np.isnan(censoring.column(0)), np.nan, censoring.column(1))
    is_explained = not found[event == 1].any() or found[event == 0].all()
    return found & (event == 0) & is_explained
