"""Samples whose statistic has several local minima in the nuisance parameters."""

import elratio as el
import leverage
import numpy as np
import pytest
import slow
import statsmodels.api as sm
import stress
from numpy.testing import assert_allclose
from scipy.optimize import minimize


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        ("skewness", 56),
        ("kurtosis", 471),
        ("moments", 1),
        ("correlation", 41),
        ("function_of_means", 86),
        ("gamma", 103),
        ("variance", 519),
        ("binomial", 192),
        pytest.param("binomial", 802, marks=pytest.mark.slow),
        ("iv", 23),
        ("iv", 1377),
        ("iv", 3423),
    ],
)
def test_samples_with_several_minima(name, seed):
    tally = stress.examine(name, seed)
    assert tally["wrong"] == tally["flagged"] == 0


def test_a_small_variance_takes_the_best_of_its_minima():
    x = np.array([-3.2, -3.0, -2.7, 0.1, 2.8, 2.9, 3.0, 3.3, 7.0])
    for value in (0.3, 2.0, 6.0):
        scanned = min(
            slow.statistic(np.c_[x - mean, (x - mean) ** 2 - value])
            for mean in np.linspace(-3.2, 7, 500)
        )
        assert scanned - 0.1 < el.variance(x).test(value).statistic <= scanned + 1e-9


@pytest.mark.parametrize("seed", [3715, 4341, 9709, 14773, 15179])
def test_the_estimate_is_in_the_lowest_basin(seed):
    (fit, rows), _ = stress.sample("iv", seed)
    lowest, rng = fit.overidentification.statistic, np.random.default_rng(0)
    assert_allclose(slow.statistic(rows(fit.estimate)), lowest, rtol=1e-7)
    starts = rng.normal(size=(600, fit.estimate.size)) * 30 ** rng.random((600, 1))
    found = slow.profile(lambda u: rows(fit.estimate + fit.standard_error * u), starts)
    assert lowest - 1e-6 < found < np.inf


@pytest.mark.parametrize("seed", [0, 3, 6, 9, 12, 149, 358, 456, 624, 832, 10087])
def test_ends_allow_for_giving_up_a_far_row(seed):
    tally = leverage.examine(seed)
    assert tally["ends"] >= 8
    assert tally["wrong"] == tally["beaten"] == 0


@pytest.mark.parametrize("n", [400, pytest.param(30_000, marks=pytest.mark.slow)])
def test_a_mistyped_regressor_does_not_pin_the_slopes(n):
    rng = np.random.default_rng(3)
    X, y = np.c_[np.ones(n), rng.normal(size=(n, 2))], rng.normal(size=n)
    X[0, 1:] = 10 * np.sqrt(n), 25 * np.sqrt(n)
    y[0] = 0
    fit, rest = el.ols(y, X), el.ols(y[1:], X[1:])
    value = rest.estimate[2] + 3.5 * rest.standard_error[2]
    starts = rng.normal(size=(5, 2))

    def rows(u):
        beta = np.r_[rest.estimate[:2] + u * rest.standard_error[:2], value]
        return X * (y - X @ beta)[:, None]

    result = fit[2].test(value)
    assert result.weights[0] < 0.01 / n
    assert_allclose(result.statistic, slow.profile(rows, starts, 1), rtol=1e-5)


def test_a_closely_fitted_far_row_leaves_no_spike_in_the_profile():
    case, _ = stress.sample("poisson", 37)
    slope = case.fit[1]
    values = np.linspace(slope.confidence_interval(0.999).low, slope.estimate, 61)
    assert (np.diff(slope.profile(values)) < 0).all()


@pytest.mark.parametrize(("seed", "least"), [(103, 42.68), (109, 246.51)])
def test_a_far_test_reaches_the_lower_branch(seed, least):
    fit = stress.sample("poisson", seed)[0].fit
    assert np.abs(fit.test_each(0).statistic - least).min() < 0.01


def test_a_variance_near_its_fold_takes_the_better_of_its_two_means():
    x, pairs = np.random.default_rng(526).normal(size=257) > 0, np.arange(257) // 2
    gaps, mean = np.linspace(0.001, 0.02, 40), el.mean(x, clusters=pairs)
    assert_allclose(
        el.variance(x, clusters=pairs).profile(0.25 - gaps**2),
        np.minimum(mean.profile(0.5 - gaps), mean.profile(0.5 + gaps)),
        atol=1e-9,
    )


@pytest.mark.parametrize(("j", "value"), [(0, -61), (2, 1.5)])
def test_a_local_minimum_on_a_kink_is_found_and_a_small_sample_is_told_of_others(j, value):
    data = sm.datasets.stackloss.load_pandas().data
    X, y = np.c_[np.ones(21), data.AIRFLOW, data.WATERTEMP], data.STACKLOSS.to_numpy()

    def huber(theta, _=None):
        return X * np.clip(y - X @ theta, -3, 3)[:, None]

    def statistic(others):
        return min(el.solve(huber(np.insert(others, j, value))).statistic, 1e3)

    with pytest.warns(el.DataWarning, match="kinks"):
        result = el.estimating_equations(huber, y, [0, 0, 0])[j].test(value)
    el.estimating_equations(lambda t, _: X * np.tanh((y - X @ t) / 3)[:, None], y, result.parameter)
    found, options = np.delete(result.parameter, j), {"xatol": 1e-9, "fatol": 1e-10}
    options["initial_simplex"] = found * (1 + 1e-4 * np.eye(3, 2))
    assert np.abs(np.abs(y - X @ result.parameter) - 3).min() < 1e-4
    least = minimize(statistic, found, method="Nelder-Mead", options=options).fun
    assert_allclose([statistic(found), least], result.statistic, 1e-6)


def test_a_narrow_minimum_of_the_adjusted_likelihood_is_found():
    rng = np.random.default_rng(0)
    y, x, z = rng.normal(size=(3, 20))
    X = np.c_[np.resize(x[:3], 20), 1 + 1e-9 * z]
    fit = el.glm(np.abs(y), X, family="gamma", likelihood=el.Adjusted(0.3))
    # A test of both coefficients needs no search, and bounds the profile from above.
    assert fit.test(fit[1].test(0.73).parameter).statistic < fit[1].critical_value(0.999)
    assert fit[1].confidence_interval(0.999).low < 0.73
