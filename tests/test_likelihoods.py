import warnings

import elratio as el
import numpy as np
import pytest
import slow
from catalogue import MODELS, columns
from numpy.testing import assert_allclose
from scipy import optimize, stats

RNG = np.random.default_rng(1)
N = 60
X, NOISE = RNG.gamma(8, size=N), RNG.normal(size=N)
Y, DESIGN = X + NOISE, np.c_[np.ones(N), X]
DATA = columns(X + 3 * NOISE, X, Y[::-1])
DATA |= {"X": np.c_[np.ones(N), np.arange(N) % 5]}
CHOSEN = ["mean", "means", "variance", "correlation", "median", "ols", "poisson", "equations"]
CHOSEN += ["difference"]
DESIGNS = {
    "plain": {},
    "counts": {"counts": np.arange(N) % 3},
    "weights": {"sampling_weights": RNG.uniform(1, 2, N)},
    "clusters": {"clusters": np.arange(N) // 2},
    "blocks": {"block_length": 2},
    "side": {"side": RNG.normal(size=N)},
}
LIKELIHOODS = [
    "empirical",
    "extended",
    el.Extended(2, 2.0),
    "adjusted",
    "balanced",
    "location_adjusted",
    "quartic",
    "euclidean",
    "exponential",
    "hellinger",
    el.CressieRead(1),
]
BOOTSTRAP = el.Bootstrap(19, rng=1)
# The third that is not marked slow has every pair of choices.
GRID = [
    pytest.param(model, design, likelihood, marks=[pytest.mark.slow] if (i + j + k) % 3 else [])
    for i, model in enumerate(CHOSEN)
    for j, design in enumerate(DESIGNS)
    for k, likelihood in enumerate(LIKELIHOODS)
]


@pytest.mark.parametrize(("model", "design", "likelihood"), GRID, ids=str)
def test_the_whole_grid(model, design, likelihood):
    """Each combination's interval agrees with its test, or it is refused with the reason."""
    options = {"likelihood": likelihood, **DESIGNS[design]}
    is_mean = model in ("mean", "means", "difference") and design in ("plain", "counts")
    if likelihood == "location_adjusted" and not is_mean:
        with pytest.raises(ValueError, match="only for the mean"):
            MODELS[model].fit(DATA, **options)
        return
    fit = MODELS[model].fit(DATA, **options)[-1]
    for calibration in ("chi2", "f", el.Bartlett(2), el.Bartlett(BOOTSTRAP), BOOTSTRAP):
        low, high = fit.confidence_interval(0.8, calibration=calibration)
        critical, step = fit.critical_value(0.8, calibration=calibration), 1e-5 * (high - low)
        if model == "median":
            step = 1e-7
        else:
            assert_allclose(fit.profile([low, high]), critical, rtol=1e-6)
        inside, outside = (
            [fit.test(value, calibration=calibration).pvalue for value in (low + s, high - s)]
            for s in (step, -step)
        )
        assert min(inside) > 0.2 >= max(outside)


@pytest.mark.parametrize("power", [-3, -1.5, -1, -0.5, 0.5, 2, "quartic"])
def test_a_divergence_equals_its_primal_problem(power):
    z = np.c_[X, NOISE][:12] - [X[:12].mean() + 1, 0.2]

    def cost(ratios):
        y = ratios - 1
        if power == "quartic":
            return 2 * np.sum(y**2 / 2 - y**3 / 3 + y**4 / 4)
        return (
            2 * np.sum(ratios * np.log(ratios))
            if power == -1
            else 2 / (power * (power + 1)) * np.sum(ratios**-power - 1)
        )

    constraint = optimize.LinearConstraint(np.c_[np.ones(12), z].T, [12, 0, 0], [12, 0, 0])
    bounds = [(None if power == "quartic" else 1e-12, None)] * 12
    primal = optimize.minimize(
        cost, np.ones(12), method="SLSQP", bounds=bounds, constraints=constraint, tol=1e-13
    )
    result = el.mean(z, likelihood=power if power == "quartic" else el.CressieRead(power)).test(0)
    assert_allclose(result.statistic, primal.fun, rtol=1e-7)
    assert_allclose(12 * result.weights, primal.x, atol=1e-4)


@pytest.mark.parametrize("likelihood", ["adjusted", "balanced"])
def test_added_rows_follow_the_nuisance_parameters(likelihood):
    def rows(mean):
        z = np.c_[X - mean, (X - mean) ** 2 - 12]
        middle = z.mean(axis=0)
        far = 1.9 * middle / np.sqrt(middle @ np.linalg.solve(np.cov(z.T), middle))
        return np.vstack(
            [z, -np.log(N) / 2 * middle]
            if likelihood == "adjusted"
            else [z, -far, 2 * middle + far]
        )

    result = el.variance(X, likelihood=likelihood).test(12)
    assert_allclose(result.statistic, slow.profile(rows, [[7], [8], [9]]), rtol=1e-8)
    assert_allclose(
        result.weights @ np.c_[np.ones(len(result.weights)), rows(result.parameter[0])],
        [1, 0, 0],
        atol=1e-7,
    )


@pytest.mark.parametrize(
    "likelihood", ["extended", el.Extended(2, 1.5), "balanced", "quartic", "euclidean"], ids=str
)
@pytest.mark.parametrize("direction", [[1], [-1], [1, -0.3], [0, 1]], ids=str)
def test_unbounded_statistics_rise_smoothly_to_a_hundred_ranges(likelihood, direction):
    x = np.c_[X, NOISE][:15, : len(direction)]
    fit = el.mean(x, likelihood=likelihood)
    points = fit.estimate + np.geomspace(1e-3, 100, 2000)[:, None] * np.ptp(x, axis=0) * direction
    statistics = fit.profile(points).ravel()
    assert np.isfinite(statistics).all()
    assert (statistics[1:] > statistics[:-1]).all()
    assert (statistics[1:] < 1.3 * statistics[:-1]).all()


@pytest.mark.parametrize("likelihood", ["extended", "balanced", "quartic", "euclidean"])
@pytest.mark.parametrize("model", ["variance", "ols", "difference"])
def test_they_stay_finite_with_nuisance_parameters(model, likelihood):
    fit = MODELS[model].fit(DATA, likelihood=likelihood)[-1]
    statistics = fit.profile(fit.estimate + fit.standard_error * np.array([1, 3, 10, 100, 3000]))
    assert np.isfinite(statistics).all()
    assert (np.diff(statistics) > 0).all()


@pytest.mark.filterwarnings("ignore:the .* quantile lies beyond")
def test_a_bounded_statistic_gives_an_unbounded_interval_and_a_warning():
    for fit, expected in [
        (el.mean([1, 2, 4, 9], likelihood="adjusted"), -np.inf),
        (el.variance(X[:5], likelihood=el.Adjusted(3)), 0),
        (el.median(X[:5], likelihood="adjusted"), -np.inf),
    ]:
        with pytest.warns(el.CalibrationWarning, match="unbounded"):
            assert fit.confidence_interval(0.999) == (expected, np.inf)


def test_the_adjusted_bound_decides_whether_an_interval_is_finite():
    fit = el.mean(X[:9], likelihood=el.Adjusted(2))
    bound = stats.chi2.cdf(fit.profile(1e9), 1)
    assert np.isfinite(fit.confidence_interval(bound - 1e-4)).all()
    with pytest.warns(el.CalibrationWarning, match="unbounded"):
        assert el.kurtosis(X[:9], likelihood=el.Adjusted(2)).confidence_interval(bound + 1e-4) == (
            -2,
            np.inf,
        )


@pytest.mark.parametrize("likelihood", ["empirical", "adjusted", "balanced", "quartic"])
@pytest.mark.filterwarnings("ignore:confidence_level=0.1 asks")
@pytest.mark.filterwarnings("ignore:there is no spread")
def test_a_constant_parameter_has_an_interval_of_one_point(likelihood):
    constant = el.mean(np.c_[X, np.ones(N)], likelihood=likelihood).contrast([0, 1])
    assert constant.confidence_interval() == (1, 1)
    assert_allclose(
        el.correlation([0.3, 1.1], [2, 0.7], likelihood=likelihood).confidence_interval(0.1), -1
    )


def test_signed_weights_can_take_a_spread_to_zero():
    x = [1, 1, 2, 2, 3, 3, 4, 10]
    assert_allclose(
        np.square(el.std(x, likelihood="euclidean").confidence_interval()),
        el.variance(x, likelihood="euclidean").confidence_interval(),
    )


def test_no_likelihood_reaches_off_the_span_of_the_data():
    for likelihood in set(LIKELIHOODS) - {"adjusted"}:
        assert el.mean([2, 2, 2], likelihood=likelihood).profile([2, 3]).tolist() == [0, np.inf]
        collinear, single = (
            el.mean(np.c_[X, 2 * X], likelihood=likelihood),
            el.mean(X, likelihood=likelihood),
        )
        assert_allclose(collinear.profile([[8.5, 17], [8.5, 18]]), [single.profile(8.5), np.inf])


def test_bartlett_constants():
    y = (X - X.mean()) / X.std()
    expected = 3.841458820694124 * (1 + (np.mean(y**4) / 2 - np.mean(y**3) ** 2 / 3) / N)
    for fit in (
        el.mean(X),
        el.estimating_equations(lambda t, x: x - t, X, 0),
        el.mean(np.c_[X, X]),
    ):
        assert_allclose(fit.critical_value(calibration="bartlett"), expected)
    assert "no formula" in el.variance(X).test(8, calibration="bartlett").calibration
    with pytest.raises(ValueError, match="n > 4"):
        el.mean(X[:4]).test(8, calibration=el.Bartlett("bias_corrected"))
    with pytest.warns(el.CalibrationWarning, match="plain"):
        fit = el.mean([0, 0, 0, 1, 1, 1])
        assert fit.critical_value(calibration=el.Bartlett("bias_corrected")) == fit.critical_value(
            calibration="bartlett"
        )
    with pytest.warns(el.CalibrationWarning, match="infinite"):
        el.mean(X[:5]).test(8, calibration=el.Bartlett(el.Bootstrap(99, rng=1)))


def test_a_slice_of_the_published_coverage():
    import tsao_wu

    with warnings.catch_warnings(action="ignore"):
        for cell in [("normal", 1, 10), ("chi2_1", 1, 30), ("bv2", 2, 30), ("normal", 5, 10)]:
            compared = tsao_wu.compare(*cell, samples=1500)
            assert len(compared) == 24
            assert all(abs(row.score) < 4 for row in compared if not row.exception), cell
