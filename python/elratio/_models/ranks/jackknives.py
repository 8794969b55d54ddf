"""Any statistic that a user can write, by the jackknife."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from ..._data import arrays, parameters, scalars
from ..._data.missing import TABLE
from ..._design import reading, units
from ..._design.compatibility import Gives
from ..._design.options import Options, estimator
from ..._design.request import As, Request
from ..._design.rows import Rows
from ..._display.progress import counted
from ..._inference.fit import Fit
from ..._support import Data, DataWarning, Floats, Indices, warn
from .. import pipeline
from . import pseudo_values
from .pseudo_values import Deleted

#: Pseudo-values with no more than this many values, from data with over four times as many, are
#: those of a statistic that is not smooth, or that only counts. A median has three, and an
#: interquartile range nine.
FEW_VALUES = 9


class Observations:
    """Arguments that share their rows."""

    def __init__(self, source: Rows, given: Mapping[str, Data]) -> None:
        self.source = source
        if self.source.design.total > reading.MAX_EXPANDED:
            raise ValueError(
                f"for jackknife, counts must add up to at most {reading.MAX_EXPANDED:,}"
            )
        self.arrays: list[Floats] = []
        for name in source.data:
            table = np.column_stack(self.source.arrays(name)).astype(float)
            self.arrays.append(
                table if np.ndim(given[name]) > 1 or table.shape[1] > 1 else table[:, 0]
            )
        counts = self.source.design.counts
        #: The row that each observation is a copy of.
        self.copies = np.repeat(
            np.arange(self.source.count), 1 if counts is None else counts.astype(np.int64)
        )

    def deletions(self) -> Iterator[Indices]:
        """The observations that are left without each unit."""
        if (of_row := self.source.design.unit_labels) is not None:
            labels = of_row[self.copies]
            return (self.copies[labels != unit] for unit in range(self.source.design.units))
        firsts = np.searchsorted(self.copies, np.arange(self.source.count))
        return (np.delete(self.copies, first) for first in firsts)

    def replaced(self, stand_ins: Indices, unit: int) -> Indices:
        """The observations left without this unit, with each of the others as its stand-in."""
        if (of_row := self.source.design.unit_labels) is None:
            return stand_ins[np.delete(self.copies, np.searchsorted(self.copies, unit))]
        labels = of_row[self.copies]
        members = {each: self.copies[labels == each] for each in np.unique(stand_ins)}
        return np.concatenate([members[each] for each in np.delete(stand_ins, unit)])


def _evaluate(
    statistic: Callable[..., Any],
    samples: Sequence[Observations],
    kept: Sequence[Indices],
    place: str,
) -> Floats:
    arguments = [
        array[rows] for sample, rows in zip(samples, kept, strict=True) for array in sample.arrays
    ]
    try:
        result = statistic(*arguments)
    except Exception as error:
        if not place:
            raise
        raise ValueError(f"the statistic raised {error!r}{place}") from error
    value = np.array(arrays.floats(result, "the result of statistic"), float)
    if value.ndim > 1 or not 0 < value.size <= arrays.MAX_COLUMNS:
        raise ValueError(
            f"statistic must return a number or a vector, not shape {value.shape}{place}"
        )
    if not np.isfinite(value).all():
        raise ValueError(f"the statistic is not finite (NaN or infinity){place}")
    return value.ravel()


def _is_rough(sample: Observations, values: Floats, evaluate: Callable[[Indices], Floats]) -> bool:
    """Whether the deletions have few values, for a reason other than that the statistic only
    counts the units of a few kinds, as an error rate does. Then any unit can stand for its kind."""
    distinct = len(np.unique(np.column_stack(sample.arrays), axis=0))
    for j, column in enumerate(values.T):
        order, rounding = np.argsort(column), 1e-12 * np.abs(column).max()
        steps = np.flatnonzero(np.diff(column[order]) > rounding) + 1
        if not 0 < len(steps) < min(FEW_VALUES, min(distinct, len(values)) / 4):
            continue
        kinds = np.searchsorted(steps, np.argsort(order), side="right")
        for chosen in (order[np.r_[0, steps]], order[np.r_[steps - 1, -1]]):
            try:
                again = [evaluate(sample.replaced(chosen[kinds], unit))[j] for unit in chosen]
            except ValueError:
                return True
            if np.abs(again - column[chosen]).max() > 10 * rounding:
                return True
    return False


def _fit(statistic: Callable[..., Any], read: Sequence[Observations], request: Request) -> Fit:
    whole = [sample.copies for sample in read]
    estimate, found = _evaluate(statistic, read, whole, ""), []

    def evaluate(k: int, kept: Indices, place: str = " with stand-ins") -> Floats:
        value = _evaluate(statistic, read, [*whole[:k], kept, *whole[k + 1 :]], place)
        if len(value) != len(estimate):
            raise ValueError(f"the statistic has another length{place}")
        return value

    for k, sample in enumerate(read):
        owner = f" of sample {k}" if len(read) > 1 else ""
        values = [
            evaluate(k, left, f" without {units.name(sample.source, unit)}{owner}")
            for unit, left in enumerate(counted(sample.deletions(), "jackknife"))
        ]
        found.append(Deleted(sample.source, np.array(values)))
    if any(_is_rough(read[k], each.values, partial(evaluate, k)) for k, each in enumerate(found)):
        warn(
            "the pseudo-values take only a few distinct values, so the statistic is not smooth "
            "enough for the jackknife, and the interval is wrong; for a median or another "
            "quantile, use quantile",
            DataWarning,
        )
    name = getattr(statistic, "__name__", "statistic").replace("<lambda>", "statistic")
    names = parameters.numbered(name, len(estimate))
    return pseudo_values.fit(estimate, found, request.likelihood, names, f"jackknife of {name}")


@estimator(Gives.INFLUENCE)
def jackknife(
    statistic: Callable[..., Any], *samples: Data, paired: bool = False, **options: Unpack[Options]
) -> Fit:
    """Any smooth statistic, by the empirical likelihood of its jackknife pseudo-values.

    The statistic is called once for each row or cluster. It must not be a quantile, or otherwise
    depend on the order of a few rows. The options are those of `mean`, but for
    `sampling_weights`. With independent samples, a per-row option is a list with an entry for each.

    Parameters
    ----------
    statistic
        It is given each sample as a float array, and returns a number or a vector.
    samples
        Columns or tables, with a row for each observation.
    paired
        Whether the samples share their rows. Otherwise they are independent.

    Examples
    --------
    >>> fit = el.jackknife(lambda x: x.std() / x.mean(), np.arange(1, 31) ** 2)
    >>> np.round(fit.confidence_interval(), 2)
    array([0.67, 1.1 ])
    """
    scalars.function(statistic, "statistic")
    if not samples:
        raise TypeError("jackknife needs at least one sample")
    named = {f"sample {k}" if samples[1:] else "the sample": x for k, x in enumerate(samples)}
    request = Request("jackknife", options, **{name: As(TABLE, x) for name, x in named.items()})
    if scalars.flag(paired, "paired") or not samples[1:]:
        return pipeline.fit(
            request, lambda rows, _: _fit(statistic, [Observations(rows, named)], request)
        )
    read = (reading.read(each) for each in request.independent_samples())
    return _fit(statistic, [Observations(rows, named) for rows in read], request)
