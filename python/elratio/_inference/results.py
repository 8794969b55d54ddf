"""What the questions return."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._display import plots
from .._engine.nodes import Leaf, Node
from .._support import Axes, Data, Floats, Numbers, Record, data_frame, lazy, read_only, unwrap


class Status(StrEnum):
    """How a test ended: with an answer, on or outside the hull, or with neither.

    Examples
    --------
    >>> el.mean([1, 2, 3]).test(4).status == "outside_hull"
    True
    """

    CONVERGED = "converged"
    OUTSIDE_HULL = "outside_hull"
    NOT_CONVERGED = "not_converged"


#: By the core's codes.
STATUSES = tuple(Status)


class ConfidenceInterval(NamedTuple):
    """The ends of an interval: floats for a scalar fit, and otherwise arrays.

    An end that does not exist is infinite, or the limit of the parameter's range. One that could
    not be found is NaN.

    Examples
    --------
    >>> el.median(range(1, 21)).confidence_interval()
    ConfidenceInterval(low=6.0, high=15.0)
    """

    low: Numbers
    high: Numbers


class TestResult(Record):
    """The result of a test.

    Attributes
    ----------
    statistic
        −2 log R, or the chosen likelihood's analogue. It is infinite outside the hull, and NaN if
        the search did not converge. Calibration never changes it.
    pvalue
        Under the chosen calibration and alternative.
    df
        The degrees of freedom: the rank of the hypothesis.
    status
        A `Status`.
    iterations
        The Newton steps taken.
    decrement
        The final Newton decrement.
    hypothesis, likelihood, calibration, alternative
        What was tested and how, in words.
    null_distribution
        The resampled statistics under a bootstrap calibration, and otherwise None.

    Examples
    --------
    >>> result = el.mean([1, 2, 4, 9]).test(3)
    >>> round(result.statistic, 3), round(result.pvalue, 3), result.df
    (0.525, 0.469, 1)
    >>> result.weights.round(3)
    array([0.357, 0.294, 0.217, 0.132])
    """

    __test__ = False

    statistic: float
    pvalue: float
    df: int
    status: Status
    iterations: int
    decrement: float
    likelihood: str
    calibration: str
    alternative: str
    null_distribution: Floats | None
    #: The hypothesis in words, or the names and their values.
    _claim: str | tuple[Sequence[str], Sequence[float]]
    #: The optima, each with the recipe whose samples it has states for.
    _optima: Sequence[tuple[Node, _core.Optimum]]

    @property
    def hypothesis(self) -> str:
        if isinstance(self._claim, str):
            return self._claim
        terms = [f"{name} = {value:.10g}" for name, value in zip(*self._claim, strict=True)]
        return ", ".join(terms if len(terms) <= 6 else [*terms[:5], "..."])

    @property
    def _states(self) -> list[tuple[Leaf, _core.Optimum, int]]:
        return [
            (leaf, optimum, index)
            for node, optimum in self._optima
            for index, leaf in enumerate(node.leaves)
        ]

    @lazy
    def weights(self) -> Floats | None:
        """The maximising probabilities on the rows, or None unless converged.

        Under the sampling options they describe the population. Rows that the adjusted and
        balanced likelihoods add come last. Independent samples follow one another, and each sums
        to one, less any mass at a limit of a known `support`. The pseudo-values and exact tests
        of a calibrated fit give no weights, `parameter` or `multiplier`. Nor does a likelihood that
        is scaled to a design, or is of its influence rows.
        """
        if self.status != Status.CONVERGED or not self._optima:
            return None

        parts = [leaf.weights(optimum, index) for leaf, optimum, index in self._states]
        return read_only(self._optima[0][0].arranged(np.concatenate(parts)))

    @lazy
    def _solution(self) -> tuple[Numbers, Numbers]:
        if self.status != Status.CONVERGED or not self._optima:
            return None, None
        described = [leaf.describe(optimum, index) for leaf, optimum, index in self._states]
        parameter, multiplier = (
            unwrap(np.concatenate(part)) for part in zip(*described, strict=True)
        )
        return parameter, multiplier

    @property
    def parameter(self) -> Numbers:
        """The whole θ at the constrained optimum, or None unless converged."""
        return self._solution[0]

    @property
    def multiplier(self) -> Numbers:
        """The Lagrange multiplier λ in the data's units, or None unless converged."""
        return self._solution[1]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the bootstrap statistics against the chi-square quantiles.

        Examples
        --------
        >>> result = el.mean(range(30)).test(12, calibration=el.Bootstrap(999, rng=1))
        >>> ax = result.plot()
        """
        if (null := self.null_distribution) is None:
            raise ValueError(
                "only a test with calibration='bootstrap' has resampled statistics to plot"
            )
        return plots.null_distribution(null, self.df, self.statistic, self.hypothesis, ax)

    def to_frame(self) -> Any:
        """A pandas frame of one row, indexed by the hypothesis."""
        columns = {name: [getattr(self, name)] for name in ("statistic", "df", "pvalue", "status")}
        return data_frame(columns, [self.hypothesis])

    def __getstate__(self) -> dict[str, object]:
        """The core's optimum cannot be pickled, so what it would tell is."""
        state = {**vars(self), "_solution": self._solution, "_optima": ()}
        try:
            return {**state, "weights": self.weights}
        except ValueError:
            return {**state, "weights": None}

    def __repr__(self) -> str:
        side = "" if self.alternative == "two-sided" else f", alternative={self.alternative!r}"
        return (
            f"TestResult(statistic={self.statistic:.6g}, pvalue={self.pvalue:.4g}, df={self.df}, "
            f"status='{self.status}',\n           hypothesis={self.hypothesis!r}{side}, "
            f"likelihood={self.likelihood!r}, calibration={self.calibration!r})"
        )


class Tabular:
    """A dataclass of arrays, with a row for each of its `names`."""

    names: tuple[str, ...]

    def to_frame(self) -> Any:
        """A pandas frame, indexed by name."""
        columns = {key: np.array(value) for key, value in vars(self).items() if key != "names"}
        return data_frame(columns, list(self.names))


@dataclass(frozen=True, eq=False)
class TermTests(Tabular):
    """For each term of a formula, the joint test that its coefficients are zero.

    Attributes
    ----------
    names
        The terms, without the intercept.
    statistic, df, pvalue, status
        Arrays, as in `TestResult`.

    Examples
    --------
    >>> data = {"y": np.arange(30.0) % 7, "x": np.arange(30), "site": [*"abc"] * 10}
    >>> tests = el.ols("y ~ x + site", data).test_terms()
    >>> tests.names, tests.df.tolist()
    (('x', 'site'), [1, 2])
    """

    names: tuple[str, ...]
    statistic: Floats
    df: Any
    pvalue: Floats
    status: Any


@dataclass(frozen=True, eq=False)
class MultipleTestResult(Tabular):
    """One test for each parameter, with the others profiled out.

    Attributes
    ----------
    names
        The parameters.
    statistic, pvalue, status
        Arrays, as in `TestResult`.
    adjusted_pvalue
        The chance that the largest of the statistics is as large as this one. Rejecting by it
        controls the family-wise error.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(50, 3))
    >>> result = el.mean(x).test_each(0)
    >>> bool((result.adjusted_pvalue >= result.pvalue).all())
    True
    """

    names: tuple[str, ...]
    statistic: Floats
    pvalue: Floats
    adjusted_pvalue: Floats
    status: Any


@dataclass(frozen=True, eq=False)
class ConfidenceRegion:
    """A joint confidence region for two parameters.

    Attributes
    ----------
    boundary
        Points on its edge, anticlockwise, one to a row.
    critical_value
        The statistic there.
    confidence_level
        Its level.

    Examples
    --------
    >>> x = np.random.default_rng(1).normal(size=(50, 2))
    >>> region = el.mean(x).confidence_region()
    >>> region.boundary.shape, region.contains([0, 0]), region.contains([1, 1])
    ((100, 2), True, False)
    """

    boundary: Floats = field(repr=False)
    critical_value: float
    confidence_level: float
    _fit: plots.Profiled = field(repr=False)
    _node: Node = field(repr=False)

    def contains(self, point: Data) -> Any:
        """Whether the test accepts a point, or each row of an array of points."""
        inside = self._fit.profile(point) <= self.critical_value * (1 + 1e-9) + math.ulp(0)
        return bool(inside) if inside.ndim == 0 else inside

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the region and the estimate, over the data if they are in the same space."""
        alone = [(self.confidence_level, self.boundary)]
        return plots.regions(self._fit, alone, self._node.points(), None, ax)
