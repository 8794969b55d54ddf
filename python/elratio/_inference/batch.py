"""Many independent means."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from .. import _core
from .._data import arrays, parameters, scalars
from .._data.stacks import Stack
from .._settings.bootstrap import Bootstrap
from .._settings.likelihoods import EMPIRICAL, Likelihood
from .._support import Data, Floats, Frozen, Numbers, Record, data_frame, lazy, optional, read_only
from . import calibrations, cautions
from .calibrations import ALTERNATIVES, CalibrationLike, ChiSquare, Reduction
from .problem import warn_of_ends, warn_of_statistics
from .results import STATUSES, ConfidenceInterval

#: The most replicates that are held at once.
MAX_HELD = 4_000_000


def _frame(columns: dict[str, Any], labels: Any) -> Any:
    shape = next(iter(columns.values())).shape
    if labels is None and len(shape) > 1:
        labels = optional("pandas", "formula").MultiIndex.from_product([*map(range, shape)])
    return data_frame({name: each.flatten() for name, each in columns.items()}, labels)


class Problems(Frozen):
    """A stack of means under one likelihood, as a calibration's subject."""

    stack: Stack
    likelihood: Likelihood
    numbers: Floats
    width: int
    size: Floats
    default_bootstrap: Bootstrap
    support: tuple[float, float] | None

    def __init__(
        self, stack: Stack, likelihood: Likelihood, support: tuple[float, float] | None = None
    ) -> None:
        numbers = calibrations.likelihood_number(
            likelihood, lambda: Problems(stack, EMPIRICAL), stack.sizes
        )
        self._set(
            stack=stack, likelihood=likelihood, numbers=np.broadcast_to(numbers, len(stack.sizes))
        )
        self._set(support=support)
        self._set(width=stack.data.shape[2], size=stack.sizes, default_bootstrap=Bootstrap())

    @lazy
    def core(self) -> _core.Batch:
        return _core.Batch(*self.stack[:3], self.likelihood.name, self.numbers, self.support)

    @property
    def freedom(self) -> Floats:
        return self.size - 1

    @lazy
    def df(self) -> Numbers:
        return np.nan_to_num(self.core.ranks()[:, 0]).astype(np.int64)

    @lazy
    def estimates(self) -> Floats:
        """Columns of the estimates, the centres and the standard errors."""
        return read_only(self.core.estimates())

    def formula(self, kind: str) -> Floats:
        return self.core.bartlett(kind)[:, 0]

    def _replicate(self, which: slice, seed: int, start: int, stop: int) -> Floats:
        return self.core.bootstrap(seed, start, stop, which.start, which.stop)

    def reduce(self, bootstrap: Bootstrap, reduction: Reduction) -> Floats:
        count, length = len(self.size), max(1, MAX_HELD // bootstrap.n_resamples)
        parts = []
        for first in range(0, count, length):
            which = slice(first, min(first + length, count))
            null = bootstrap._run(partial(self._replicate, which))
            null[self.size[which] < 2] = 0
            parts.append(reduction(calibrations.count_failures_as_infinite(null), which))
        return np.concatenate(parts)

    def shaped(self, values: Numbers) -> Any:
        return read_only(np.array(values).reshape(self.stack.shape))

    def test(self, values: Floats, calibration: CalibrationLike, alternative: str) -> BatchResult:
        scalars.choice(alternative, "alternative", ALTERNATIVES)
        reference = calibrations.reference(calibration, self)
        codes, statistic, iterations, decrement = self.core.test(values).T
        warn_of_statistics(statistic)
        if flat := int(((self.df == 0) & (self.size > 1)).sum()):
            cautions.warn_of_no_spread(f"{flat} of the samples")
        if alternative == "two-sided":
            pvalue = reference.pvalue(statistic)
        else:
            pvalue = reference.tail(statistic, self.estimates[:, 1] - values[:, 0], alternative)
        status = np.array(STATUSES)[np.nan_to_num(codes, nan=2).astype(int)]
        steps = np.nan_to_num(iterations).astype(int)
        found = statistic, pvalue, self.df, status, steps, decrement
        statistic, pvalue, df, status, steps, decrement = map(self.shaped, found)
        return BatchResult(statistic, pvalue, df, status, steps, decrement, self.stack.labels)


@dataclass(frozen=True, eq=False)
class BatchResult:
    """The results of many tests: arrays of the members of `TestResult`, one entry to a problem.

    Examples
    --------
    >>> el.batch.mean([[1, 1], [2, 2], [4, 3]]).test(3).status.tolist()
    ['converged', 'outside_hull']
    """

    statistic: Floats
    pvalue: Floats
    df: Any
    status: Any
    iterations: Any
    decrement: Floats
    _labels: Any = field(default=None, repr=False)

    def to_frame(self) -> Any:
        """A pandas frame with a row for each problem, indexed by its label or its place."""
        return _frame({k: each for k, each in vars(self).items() if k[0] != "_"}, self._labels)


class BatchFit(Record):
    """Many scalar means. `batch.mean` makes one. Its members are those of `Fit`, as arrays.

    A problem with fewer than two observations has a NaN test and interval, with a warning, and
    the status "not_converged".

    Examples
    --------
    >>> fit = el.batch.mean([1, 5, 2, 9], by=["a", "b", "a", "b"])
    >>> fit.labels.tolist(), fit.estimate
    (['a', 'b'], array([1.5, 7. ]))
    """

    _problems: Problems

    def __repr__(self) -> str:
        shape, likelihood = self._problems.stack.shape, self._problems.likelihood.label
        return f"<BatchFit of means: shape {shape}, likelihood={likelihood}>"

    @property
    def labels(self) -> Any:
        """The sorted labels of `by`, or a frame's column labels, or None."""
        return self._problems.stack.labels

    @lazy
    def n(self) -> Any:
        """The sample sizes."""
        return self._problems.shaped(self._problems.size.astype(np.int64))

    @lazy
    def estimate(self) -> Any:
        """The means."""
        return self._problems.shaped(self._problems.estimates[:, 0])

    @lazy
    def standard_error(self) -> Any:
        """Their standard errors, with divisor n."""
        return self._problems.shaped(self._problems.estimates[:, 2])

    def test(
        self, value: Data, *, calibration: CalibrationLike = None, alternative: str = "two-sided"
    ) -> BatchResult:
        """Test each mean, as `Fit.test` does. `value` is broadcast over the problems."""
        if self.labels is not None:
            parameters.check_order(value, [*map(str, self.labels)], "value")
        values, shape = arrays.finite(value, "value"), self._problems.stack.shape
        try:
            values = np.broadcast_to(values, shape)
        except ValueError:
            raise ValueError(
                f"value has shape {values.shape}, which does not broadcast to {shape}"
            ) from None
        return self._problems.test(values.reshape(-1, 1), calibration, alternative)

    def critical_value(
        self, confidence_level: float = 0.95, *, calibration: CalibrationLike = None
    ) -> Any:
        """Each problem's threshold on the statistic."""
        level, problems = scalars.probability(confidence_level), self._problems
        critical = calibrations.reference(calibration, problems).critical(level)
        return problems.shaped(np.broadcast_to(critical, len(problems.size)))

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        calibration: CalibrationLike = None,
        alternative: str = "two-sided",
    ) -> ConfidenceInterval:
        """Each mean's interval, as `Fit.confidence_interval` gives it."""
        level, problems = scalars.probability(confidence_level), self._problems
        is_plain = calibrations.parse(calibration, problems) == "chi2"
        # The ranks are not needed: a constant sample's interval is one point regardless.
        reference = ChiSquare(1) if is_plain else calibrations.reference(calibration, problems)
        wanted = reference.ends(level, alternative)
        criticals = np.broadcast_to(wanted[alternative == "less"][1], len(problems.size))
        both = problems.core.ends(criticals)
        warn_of_ends(both[criticals != np.inf])
        if problems.support is None and (
            flat := int(((both[:, 0] == both[:, 1]) & (criticals > 0)).sum())
        ):
            cautions.warn_of_no_spread(f"{flat} of the samples")
        ends = [both[:, int(side > 0)] for side, _ in wanted]
        if alternative != "two-sided":
            place = int(alternative == "greater")
            ends[place] = np.full(len(both), (problems.support or (-np.inf, np.inf))[place])
        return ConfidenceInterval(*map(problems.shaped, ends))

    def to_frame(
        self, confidence_level: float = 0.95, *, calibration: CalibrationLike = None
    ) -> Any:
        """A pandas frame of each problem's size, estimate and interval."""
        ends = self.confidence_interval(confidence_level, calibration=calibration)._asdict()
        return _frame({"n": self.n, "estimate": self.estimate, **ends}, self.labels)
