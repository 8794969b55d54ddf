"""The object that every constructor returns, and the questions that it answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .. import _core
from .._data import parameters, scalars
from .._display.forest import Look
from .._display.summary import Summary
from .._engine import comparisons, runaways
from .._engine.derived import Elementwise, Transformed
from .._engine.functions import images
from .._engine.groups import lone
from .._engine.nodes import Node, distinct
from .._settings.bootstrap import Bootstrap
from .._support import Axes, Data, Floats, Frozen, Numbers, lazy, read_only, unwrap
from . import calibrations, cautions, diagnostics, plotting, questions
from .calibrated import Calibrated
from .calibrations import CalibrationLike
from .plotting import Along
from .problem import Problem, warn_of_ends, warn_of_statistics
from .results import ConfidenceInterval, ConfidenceRegion, MultipleTestResult, TermTests, TestResult

MAX_POINTS = 10**6
_TWO_SIDED = "two-sided"


class Regressors(Protocol):
    """What a regression knows beyond its coefficients."""

    def require(self, question: str) -> None: ...
    def predict_survival(
        self, fit: Fit, data: Data, t: Data, average: Data, strata: Data
    ) -> Fit: ...
    def terms(self) -> dict[str, list[int]]: ...
    def marginal_effects(self, node: Node, fixed_rows: bool) -> tuple[Node, tuple[str, ...]]: ...
    def predict(
        self, node: Node, data: Data, scale: str, offset: Data
    ) -> tuple[Node, tuple[str, ...], Along | None]: ...


class Fit(Frozen):
    """An estimate and its likelihood. Constructors such as `mean` make one.

    A fit with one parameter is scalar: it takes and gives floats. A fit is immutable, and can be
    used from several threads. Editing a frame that it came from does not change it, but it may
    borrow a NumPy array, so leave that unchanged. It can be pickled, to pass it between processes
    of one version of the package.

    Attributes
    ----------
    names
        The parameters' names, from column labels where there are any.

    Examples
    --------
    >>> fit = el.moments([1, 2, 2, 3, 5, 8, 13, 21])
    >>> fit.names
    ('mean', 'variance', 'skewness', 'kurtosis')
    >>> fit["mean"].estimate
    6.875
    """

    names: tuple[str, ...]
    _problem: Problem
    #: The model, in words.
    _title: str
    #: For each parameter, its natural hypothesis, or NaN.
    _nulls: tuple[float, ...]
    #: The labels of `by`; what a regression knows; the variable that predictions run along; and
    #: other names that select the parameters.
    _groups: tuple[str, ...] | None = None
    _regressors: Regressors | None = None
    _along: Along | None = None
    _aliases: tuple[str, ...] = ()
    _look = Look()

    def __init__(
        self, problem: Problem, names: tuple[str, ...], title: str, nulls: tuple[float, ...]
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError("a Fit is made by a constructor, such as elratio.mean")
        if not problem.node.is_deferred:
            _ = (
                problem.node.core
                if problem.is_calibrated or problem.node.is_rescaled
                else problem.core
            )
        self._set(_problem=problem, names=names, _title=title, _nulls=nulls)

    def _derived(self, node: Node, names: tuple[str, ...], title: str, null: float) -> Fit:
        return Fit(self._problem.derived(node, len(names)), names, title, (null,) * len(names))

    def _with_node(self, node: Node) -> Fit:
        return self._replace(_problem=self._problem.derived(node, len(self.names)))

    def __repr__(self) -> str:
        values = np.atleast_1d(self.estimate)
        terms = [f"{name}={value:.6g}" for name, value in zip(self.names[:6], values, strict=False)]
        shown = ", ".join(terms + ["..."] * (len(values) > 6))
        method = (
            "calibrated" if self._problem.is_calibrated else f"likelihood={self._problem.label}"
        )
        return f"<Fit of {self._title}: {shown}; n={self.n}, {method}>"

    @lazy
    def estimate(self) -> Numbers:
        """The maximum likelihood estimate."""
        return unwrap(runaways.estimate(self._problem.node))

    @property
    def n(self) -> int:
        """The sample size: the total count, or one for each cluster."""
        return round(self._problem.size)

    @lazy
    def standard_error(self) -> Numbers:
        """The sandwich estimate, with divisor n. For a quantile, the 95% length / 3.92."""
        return unwrap(self._problem.errors.copy())

    @lazy
    def covariance(self) -> Numbers:
        """The sandwich estimate of the estimate's covariance, with divisor n."""
        root = self._problem.root
        with np.errstate(over="ignore", invalid="ignore"):
            product = np.where(np.abs(np.sign(root)) @ np.abs(np.sign(root)).T, root @ root.T, 0)
        errors = self._problem.errors
        np.fill_diagonal(product, np.where(np.isfinite(errors), product.diagonal(), errors))
        return unwrap(product.ravel() if product.size == 1 else product)

    @lazy
    def weights(self) -> Floats:
        """The probabilities on the rows at the estimate. With `side`, calibration weights."""
        node = self._problem.node
        return read_only(
            node.arranged(np.concatenate([leaf.fitted_weights() for leaf in distinct(node.leaves)]))
        )

    @lazy
    def overidentification(self) -> TestResult | None:
        """The chi-square test of the surplus equations, or None if there are none."""
        return diagnostics.overidentification(self._problem)

    def calibrated(self, *, n_resamples: int = 9999, rng: Any = None) -> Fit:
        """The same fit, with tests and intervals that hold their level in small or skewed samples.

        Whatever is derived from it stays calibrated, and takes no other `calibration`. The method
        suits the parameter, and may improve between releases; each result names it.

        Parameters
        ----------
        n_resamples, rng
            As for `Bootstrap`, where the method resamples. The seed is drawn once, so a test and
            an interval agree.

        Examples
        --------
        >>> fit = el.mean(np.arange(15) ** 2).calibrated(rng=1)
        >>> np.round(fit.confidence_interval())
        array([ 35., 109.])
        """
        node, likelihood = self._problem.node, self._problem.likelihood
        problem = Calibrated(node, likelihood, len(self.names), Bootstrap(n_resamples, rng=rng))
        return self._replace(_problem=problem)

    def test(
        self, value: Data, *, calibration: CalibrationLike = None, alternative: str = "two-sided"
    ) -> TestResult:
        """Test that the parameter has this value.

        Parameters
        ----------
        value
            One number for each parameter, or one for all.
        calibration
            "chi2", "f", "bartlett", "bootstrap", a `Bartlett` or a `Bootstrap`. The default is the
            fit's own: "chi2", unless it came from `calibrated`.
        alternative
            "two-sided" or, for a scalar fit, "less" or "greater".

        Examples
        --------
        >>> round(el.mean([1, 2, 4, 9]).test(2, alternative="greater").pvalue, 3)
        0.04
        """
        return questions.test(self._problem, self.names, value, calibration, alternative)

    def confidence_interval(
        self,
        confidence_level: float = 0.95,
        *,
        calibration: CalibrationLike = None,
        alternative: str = _TWO_SIDED,
        simultaneous: bool = False,
    ) -> ConfidenceInterval:
        """The values not rejected: for each parameter, with the others profiled out.

        Parameters
        ----------
        confidence_level
            Between 0 and 1.
        calibration, alternative
            As for `test`. "less" gives an upper bound, and "greater" a lower one.
        simultaneous
            Whether the level is for all the intervals together, under "chi2" or a bootstrap.

        Examples
        --------
        >>> np.round(el.mean([1, 2, 4, 9]).confidence_interval(0.9), 2)
        array([2.08, 6.72])
        """
        level, problem = scalars.probability(confidence_level), self._problem
        is_usual = calibration is None and alternative is _TWO_SIDED and simultaneous is False
        if is_usual and problem.is_brief:
            # The defaults, without the calls that would double a small sample's time.
            low, high = problem.core.interval(calibrations.chi_square_point(1, level))
            if -math.inf < low < high < math.inf:
                return ConfidenceInterval(low, high)
        return questions.intervals(
            problem, self.names, level, calibration, alternative, simultaneous
        )[0]

    def confidence_set(
        self, confidence_level: float = 0.95, *, calibration: CalibrationLike = None
    ) -> list[ConfidenceInterval]:
        """Every value of a scalar parameter that is not rejected, as a sorted list of intervals.

        A weak instrument, or a denominator that could be zero, gives more than one.

        Examples
        --------
        >>> x = np.arange(1.0, 21)
        >>> np.round(el.ratio_of_means(x, x - 10).confidence_set(), 1)
        array([[-inf, -4. ],
               [ 4.3,  inf]])
        """
        level = scalars.probability(confidence_level)
        return questions.confidence_set(self._problem, self.names, level, calibration)

    def confidence_region(
        self,
        confidence_level: float = 0.95,
        *,
        calibration: CalibrationLike = None,
        n_points: int = 100,
    ) -> ConfidenceRegion:
        """The pairs of values that the test does not reject, for a fit with two parameters.

        Examples
        --------
        >>> fit = el.moments(np.arange(30) ** 2)[["mean", "variance"]]
        >>> fit.confidence_region(0.9, n_points=12).boundary.shape
        (12, 2)
        """
        points = scalars.whole_number(n_points, "n_points", 3, MAX_POINTS)
        if len(self.names) != 2:
            raise ValueError(
                f"a region needs two parameters, and this fit has {len(self.names)}; select "
                "two, as in fit[[0, 1]], or use confidence_interval"
            )
        if self._problem.df < 2:
            raise ValueError(
                "the two parameters are constant or collinear; use confidence_interval"
            )
        critical = self.critical_value(confidence_level, calibration=calibration)
        cautions.check(self._problem, self.names, calibration, float(confidence_level))
        cautions.check_coverage(self._problem, self.names, calibration, is_joint=True)
        boundary = read_only(self._problem.core.boundary(critical, points))
        if math.isfinite(critical):
            warn_of_ends(boundary)
        return ConfidenceRegion(
            boundary, critical, float(confidence_level), self, self._problem.node
        )

    def critical_value(
        self, confidence_level: float = 0.95, *, calibration: CalibrationLike = None
    ) -> float:
        """The threshold on the statistic of `test`.

        Examples
        --------
        >>> round(el.mean(range(10)).critical_value(calibration="f"), 3)
        5.117
        """
        level = scalars.probability(confidence_level)
        return float(self._problem.reference(calibration).critical(level))

    def profile(self, values: Data) -> Floats:
        """The statistic at each value. For a vector fit the last axis is the parameter's.

        Examples
        --------
        >>> el.mean([1, 2, 4, 9]).profile([3, 4, 9]).round(3)
        array([0.525, 0.   ,   inf])
        """
        points, shape = parameters.points(values, self.names)
        points = self._problem.snapped(points) if self._problem.may_snap else points
        statistics = self._problem.core.statistics(points)
        warn_of_statistics(statistics)
        return statistics.reshape(shape)

    def __getitem__(self, key: str | int | slice | Sequence[str | int]) -> Fit:
        """The fit of these parameters, by name or position, with the others profiled out."""
        chosen = parameters.positions(key, self.names, self._aliases, self._groups)
        if chosen == list(range(len(self.names))):
            return self
        names, nulls = (tuple(each[j] for j in chosen) for each in (self.names, self._nulls))
        fit = Fit(self._problem.select(chosen), names, self._title, nulls)  # type: ignore[arg-type]
        return fit._replace(_look=self._look)

    def contrast(self, matrix: Data) -> Fit:
        """The fit of `matrix @ θ`, whose rows may be linearly dependent.

        It may be written in the parameters' names, as "wt - 2 * hp" or a list of such. A name that
        could be misread goes in backquotes.

        Examples
        --------
        >>> fit = el.mean([[1, 3], [2, 2], [4, 7], [5, 6]]).contrast([-1, 1])
        >>> fit.names, fit.estimate
        (('-mean[0] + mean[1]',), 1.5)
        """
        texts = [matrix] if isinstance(matrix, str) else matrix
        if isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts):
            from .._data import contrasts

            (weights, offset), names = contrasts.parse(texts, self.names), tuple(texts)
        else:
            (weights, names), offset = parameters.contrast(matrix, self.names), None
        node = self._problem.node.linear(weights, offset)
        fit = self._derived(node, names, f"a contrast of {self._title}", 0.0)
        return fit._replace(_look=Look(exponential=self._look.exponential))

    def compare(self, reference: Any = None, *, ratio: bool = False) -> Fit:
        """The fit of each group or parameter against `reference` or, by default, of all pairs.

        They are differences, "b - a", or with `ratio`, "b / a". With `simultaneous=True`, their
        intervals are Dunnett's or Tukey's.

        Examples
        --------
        >>> fit = el.mean([1, 2, 3, 4, 6, 8], by=[*"aaabbb"]).compare("a", ratio=True)
        >>> fit.names, fit.estimate
        (('b / a',), 3.0)
        """
        ratio = scalars.flag(ratio, "ratio")
        node, names = comparisons.compare(
            self._problem.node, self.names, self._groups, reference, ratio
        )
        return self._derived(
            node, names, f"{'ratios' if ratio else 'differences'} of {self._title}", float(ratio)
        )._replace(_look=Look("ratio" if ratio else None))

    def _regression(self, method: str) -> Regressors:
        if self._regressors is None:
            raise ValueError(f"{method} needs the whole fit of a regression")
        self._regressors.require(method)
        return self._regressors

    def predict(self, data: Data, *, scale: str = "response", offset: Data = None) -> Fit:
        """The fit of a regression's mean response at each new row.

        Parameters
        ----------
        data
            A frame with the formula's variables or, for arrays, rows of `X`.
        scale
            "response", or "link" for the linear predictor.
        offset
            The new rows' offset, if the model has one that `data` does not hold.

        Examples
        --------
        >>> fit = el.ols("y ~ x", {"x": [1, 2, 3, 4, 5, 6], "y": [2, 1, 4, 5, 4, 8]})
        >>> fit.predict({"x": [2, 5]}).estimate.round(2)
        array([2.29, 5.71])
        """
        node, names, along = self._regression("predict").predict(
            self._problem.node, data, scale, offset
        )
        return self._derived(node, names, f"predictions of {self._title}", math.nan)._replace(
            _along=along, _groups=self._groups
        )

    def predict_survival(
        self, data: Data, t: Data, *, average: Data = False, strata: Data = None
    ) -> Fit:
        """For `cox`, the fit of the chance of surviving beyond `t` at each new row.

        The error of the baseline hazard counts too. The statistic is Wald's, on the logarithm of
        the cumulative hazard.

        Parameters
        ----------
        data
            As for `predict`.
        t
            A time, or a list of them, of which `plot()` draws the curve.
        average
            True for the mean over the rows, which are held fixed: an adjusted curve. Labels, or the
            name of a column of `data`, give the mean within each, and `compare` their differences.
        strata
            The new rows' strata, if the model has some that `data` does not hold by name.

        Examples
        --------
        >>> data = {"time": [2, 3, 5, 8, 4, 6, 9, 12], "arm": [*"aaaabbbb"]}
        >>> el.cox("time ~ arm", data).predict_survival({"arm": ["a", "b"]}, 5).estimate.round(2)
        array([0.33, 0.73])
        """
        return self._regression("predict_survival").predict_survival(self, data, t, average, strata)

    def marginal_effects(self, *, fixed_rows: bool = True) -> Fit:
        """The fit of the mean response's derivative in each variable, averaged over the rows.

        A variable is followed through interactions and transforms. A factor or a boolean gives each
        level's difference from the baseline.

        Parameters
        ----------
        fixed_rows
            Whether the average is over these very rows. Otherwise it is the population's, and the
            rows' own sampling error counts too, which matters where effects differ among them.

        Examples
        --------
        >>> data = {"x": [1, 2, 3, 4, 5, 6, 7, 8], "y": [0, 0, 1, 0, 1, 0, 1, 1]}
        >>> round(el.glm("y ~ x", data, family="binomial").marginal_effects().estimate, 2)
        0.1
        """
        fixed_rows, regressors = (
            scalars.flag(fixed_rows, "fixed_rows"),
            self._regression("marginal_effects"),
        )
        node, names = regressors.marginal_effects(self._problem.node, fixed_rows)
        over = "with the rows held fixed" if fixed_rows else "averaged over the population"
        fit = self._derived(node, names, f"marginal effects of {self._title}, {over}", 0.0)
        return fit._replace(_groups=self._groups, _look=Look(factors=self._look.factors))

    def test_terms(self, *, calibration: CalibrationLike = None) -> TermTests:
        """One joint test for each term of a regression's formula, given all the others.

        Examples
        --------
        >>> data = {"y": np.arange(30.0) % 7, "site": [*"abc"] * 10}
        >>> list(el.ols("y ~ site", data).test_terms().to_frame())
        ['statistic', 'df', 'pvalue', 'status']
        """
        terms = self._regression("test_terms").terms()
        return questions.test_terms(self._problem, self.names, terms, calibration)

    def transform(
        self, g: Callable[[Any], Any], *, gradient: Callable[[Any], Any] | None = None
    ) -> Fit:
        """The fit of a smooth function g(θ), which may return a number or a vector.

        A NumPy ufunc applies to each parameter, and keeps the names.


        Parameters
        ----------
        g
            It is given a float by a scalar fit, and otherwise an array. Where it is undefined it
            should return NaN.
        gradient
            Its derivative, with a row for each output. By default, central differences.

        Examples
        --------
        >>> fit = el.mean([1, 2, 4, 9]).transform(np.log)
        >>> np.exp(fit.confidence_interval()).round(3)
        array([1.845, 7.179])
        """
        inner, title = self._problem.node, f"a function of {self._title}"
        label = getattr(g, "__name__", "g").replace("<lambda>", "g")
        label = f"{label}({self.names[0]})" if len(self.names) == 1 else label
        undefined = ValueError("g must be finite and differentiable at the estimate")
        try:
            if not (isinstance(g, np.ufunc) and g.nin == g.nout == 1):
                node = Transformed.of(inner, g, gradient)
                return self._derived(
                    node, parameters.numbered(label, node.function.outputs), title, math.nan
                )
            rises, is_piecewise = g.__name__ in images.INCREASING, g.__name__ in images.PIECEWISE

            def of_each(inner: Node) -> Node:
                if gradient is not None:
                    return Transformed.of(inner, g, gradient)
                return Elementwise(inner=inner, g=g, is_increasing=rises, is_piecewise=is_piecewise)

            title = f"{g.__name__} of {self._title}"
            fit = self._derived(lone.each(inner, g, of_each), self.names, title, math.nan)
        except _core.FitError as error:
            raise undefined from error
        if not np.isfinite(fit._problem.node.estimate[np.isfinite(inner.estimate)]).all():
            raise undefined
        nulls = tuple(g(self._nulls).tolist()) if rises else fit._nulls
        return fit._replace(
            _nulls=nulls,
            _groups=self._groups,
            _along=self._along,
            _look=Look(self._look.exponential if g is np.exp else None, None, self._look.factors),
            _aliases=parameters.numbered(label, len(self.names)),
        )

    def test_each(self, values: Data, *, calibration: CalibrationLike = None) -> MultipleTestResult:
        """Test each parameter in turn, and adjust for their number under "chi2" or a bootstrap.

        Examples
        --------
        >>> x = np.random.default_rng(1).normal([0, 1], size=(50, 2))
        >>> el.mean(x).test_each(0).adjusted_pvalue < 0.05
        array([False,  True])
        """
        return questions.test_each(self._problem, self.names, values, calibration)

    def influence(self) -> Floats:
        """For each row, the statistic at the estimate made without that row.

        With `counts` one copy of the row is left out. A row in a cluster is left out with it.

        Examples
        --------
        >>> el.mean([1, 2, 4, 9]).influence().round(2)
        array([0.37, 0.17, 0.  , 1.82])
        """
        return diagnostics.influence(self._problem)

    def summary(
        self, confidence_level: float = 0.95, *, calibration: CalibrationLike = None
    ) -> Summary:
        """A table of estimates and intervals, with any natural test: of zero, or of a ratio of one.

        A statistic over 100 may be printed as "> 100". `to_frame` gives the number.

        Examples
        --------
        >>> print(el.variance(range(20)).summary())
        Model: variance
        n: 20
        Likelihood: empirical
        Calibration: chi2
        <BLANKLINE>
                  estimate  95% low  95% high
        variance     33.25  21.5626   47.1983
        Note: a 95% interval may cover only 88% of the time here; use calibrated()
        """
        level = scalars.probability(confidence_level)
        return questions.summary(
            self._problem, self.names, self._title, self._nulls, level, calibration
        )

    def plot(
        self,
        ax: Axes | None = None,
        *,
        confidence_level: float | Sequence[float] | None = None,
        calibration: CalibrationLike = None,
        reference: Data = None,
        vertical: bool | None = None,
    ) -> Axes:
        """Plot the likelihood ratio of one parameter, nested regions for two, or a forest of more.

        Predictions along one variable are a curve with its band. A ratio gets a logarithmic axis. A
        factor's terms are labelled by their levels, and its baseline is shown.

        Parameters
        ----------
        ax
            Where to draw. By default, a new figure.
        confidence_level
            One level or several. The default is 0.95, and for regions also 0.5, 0.9 and 0.99.
        calibration
            As for `test`.
        reference
            A value of the parameter to mark.
        vertical
            True puts the parameters along the x axis, as for an event study, and False along the y
            axis, however few they are.

        Examples
        --------
        >>> el.mean([1, 2, 4, 9]).plot(reference=5).get_xlabel()
        'mean'
        """
        vertical = None if vertical is None else scalars.flag(vertical, "vertical")
        return plotting.plot(self, ax, confidence_level, calibration, reference, vertical)
