"""Problems solved in lockstep, against the descent and against plain NumPy."""

import io
import pickle
import sys
import time
from collections import Counter

import elratio as el
import numpy as np
import pytest
import resamples
import slow
from numpy.testing import assert_allclose, assert_array_equal

# Each is fitted to the same regression, so that it can be held against plain NumPy.
FITS = {
    "ols": el.ols,
    "poisson": lambda y, X, **options: el.glm(
        np.floor(np.exp(np.tanh(y) + 1)), X, family="poisson", offset=X[:, 2] ** 2 / 20, **options
    ),
    "iv": lambda y, X, **options: el.iv(y, X, np.c_[X, np.cos(np.arange(len(y)))], **options),
    "variance": lambda y, X, **options: el.variance(y, **options),
}


def regression(n, p, seed=0):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(n), rng.normal(size=(n, p - 1))]
    return X @ np.linspace(1, -1, p) + rng.normal(size=n) * (1 + np.abs(X[:, 1])), X


def designs(n):
    rng = np.random.default_rng(1)
    weights, side = rng.uniform(1, 3, n), rng.normal(size=n)
    return {
        "plain": {},
        "counts": {"counts": rng.integers(1, 4, n)},
        "weights": {"sampling_weights": weights},
        "clusters": {"clusters": rng.integers(0, n // 2, n), "sampling_weights": weights},
        "blocks": {"block_length": 3, "side": side},
        "side": {"side": side, "sampling_weights": weights},
        "strata": {"strata": np.arange(n) % 4, "population_size": n, "sampling_weights": weights},
        "survey": {"strata": np.arange(n) % 2, "clusters": np.arange(n) // 2, "side": side},
        "censoring": {"censoring": (weights.round(2), (side < 0.5) | (weights > 2.8))},
        "exponential": {"likelihood": "exponential", "counts": rng.integers(1, 3, n)},
        "hellinger": {"likelihood": "hellinger", "clusters": np.arange(n) // 2},
        "quartic": {"likelihood": "quartic"},
        "adjusted": {"likelihood": "adjusted", "block_length": 2},
        "balanced": {"likelihood": "balanced", "counts": rng.integers(1, 3, n)},
        "balanced blocks": {"likelihood": "balanced", "block_length": 2},
    }


def fitted(model, n, **options):
    return FITS[model](*regression(n, 3), **options)


def routes(fit):
    """How many of a fit's problems, and of those that share its sample, have taken each route."""
    return Counter(dict(fit._problem.core._routes()))


def routes_of(fit, ask):
    before = routes(fit)
    ask()
    return routes(fit) - before


def bootstrap_routes(fit, count):
    return routes_of(fit, lambda: fit._problem.core.bootstrap(1, 0, count))


@pytest.mark.parametrize("n", [70, 2000])
@pytest.mark.parametrize("design", designs(4))
@pytest.mark.parametrize("model", ["ols", "poisson", "iv"])
def test_ends_and_tests_are_those_of_the_descent(model, design, n):
    fit = fitted(model, n, **designs(n)[design])[1]
    # A map that is not known to be affine is left to the descent.
    descent = fit.transform(lambda value: value, gradient=lambda _: 1.0)
    ends = fit.confidence_interval()
    ours, taken = fit.test(ends.high), routes(fit)
    is_connected = model != "iv" and design not in ("quartic", "adjusted")
    is_few = n == 70 and (not is_connected or (model, design) == ("poisson", "blocks"))
    if is_few or design.startswith("balanced"):
        # Few units whose regions may be in pieces, and very few that are curved, are left to the
        # descent. So is the balanced likelihood.
        assert set(+taken) == {"Descent"}
    else:
        assert (taken.total(), taken["Descent"]) == (3, 0)
    assert_allclose(ends, descent.confidence_interval(), rtol=0, atol=1e-6 * fit.standard_error)
    theirs = descent.test(ends.high)
    assert set(routes(fit) - taken) == {"Descent"}
    assert_allclose([ours.statistic, theirs.statistic], 3.841458821, rtol=1e-7)
    assert_allclose(ours.weights, theirs.weights, rtol=1e-5)
    assert_allclose(ours.multiplier, theirs.multiplier, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("design", designs(4))
@pytest.mark.parametrize("model", FITS)
def test_resamples_are_those_of_a_refit(model, design):
    fit = fitted(model, 150, **designs(150)[design])[-1]
    assert_allclose(*resamples.both(fit, 20), rtol=1e-5, atol=1e-5)
    taken = bootstrap_routes(fit, 20)
    assert taken["Descent"] <= (model == "iv")
    assert taken["Newton"] + taken["Multistart"] >= 20


@pytest.mark.parametrize(
    ("n", "options", "of_ends", "of_resamples"),
    [
        (3000, {}, "FrozenHessian", "SinglePrecision"),
        (3000, {"block_length": 2}, "FrozenHessian", "Newton"),
        (280, {}, "Newton", "Newton"),
        (280, {"strata": np.arange(280) % 3}, "Newton", "Newton"),
        (280, {"likelihood": "adjusted"}, "Newton", "Newton"),
        (280, {"likelihood": "balanced"}, "Descent", "Newton"),
        (280, {"likelihood": el.CressieRead(0.005)}, "Descent", None),
    ],
)
def test_each_problem_takes_the_cheapest_route_that_suits_it(n, options, of_ends, of_resamples):
    fit = fitted("ols", n, **options)[2]
    assert routes_of(fit, fit.confidence_interval) == {of_ends: 2}
    assert bootstrap_routes(fit, 8) == ({of_resamples: 8} if of_resamples else {})


def test_a_far_row_brings_further_starts():
    y, X = regression(300, 3)
    X[0, 2] = 200
    fit = el.ols(y, X)[2]
    assert routes_of(fit, fit.confidence_interval) == {"Multistart": 2}


def test_resamples_of_a_users_equations_run_in_lockstep():
    taken = bootstrap_routes(resamples.models(0)["own equations, n = 50"](), 50)
    assert taken["Newton"] >= 40


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
@pytest.mark.parametrize("name", resamples.models(0))
def test_small_resamples_are_near_a_thorough_search(name):
    ours, thorough = resamples.both(resamples.models(0)[name](), 25)
    assert_allclose(ours, thorough, rtol=0.01, atol=0.01)


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
def test_resamples_of_a_rare_level_seldom_miss_a_lower_minimum():
    rng = np.random.default_rng(0)
    y = rng.lognormal(size=600)
    fit = el.ols(y, np.c_[np.ones(600), np.arange(600) < 5, rng.normal(size=600)])[1]
    ours, thorough = resamples.both(fit, 2000)
    assert np.mean(ours > 1.01 * thorough + 0.01) < 0.002


@pytest.mark.parametrize("sizes", [(5, 6), (100, 3000)])
@pytest.mark.parametrize(
    "compare",
    [
        el.difference,
        el.ratio,
        lambda a, b: el.independent(a, el.mean([1, 2, 4]), b).contrast([3, 0, -1]),
    ],
)
def test_the_fast_contrast_of_means_is_the_general_one(compare, sizes, rng):
    a, b = (rng.lognormal(size=size) for size in sizes)
    fit = compare(el.mean(a * 1e3), el.mean(b, counts=1 + np.arange(len(b)) % 2))
    assert_allclose(*resamples.both(fit, 60), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    "name", ["variance, extended, n = 20", "own equations, n = 50", "ols, 25 clusters"]
)
def test_a_resample_does_not_depend_on_its_neighbours(name):
    core = resamples.models(1)[name]()._problem.core
    whole = core.bootstrap(7, 0, 60)
    el.set_num_threads(1)
    assert_array_equal(whole[::-1], [core.bootstrap(7, k, k + 1)[0] for k in range(59, -1, -1)])


@pytest.mark.filterwarnings("ignore:.* rests on a single row")
def test_a_level_seen_once_fixes_nothing_else(rng):
    y, X = regression(60, 3)
    rare = np.c_[X, np.arange(60) == 0]
    found = np.array(el.ols(y, rare).confidence_interval())[:, :3]
    assert_allclose(found, el.ols(y[1:], X[1:]).confidence_interval(), rtol=1e-7)


@pytest.mark.parametrize("n", [300, 5000])
def test_a_summary_bounds_a_far_test_and_its_frame_gives_the_number(n):
    y, X = regression(n, 3)
    y = y + 3 * X[:, 0]
    fit = el.ols(y, X)
    summary = fit.summary()
    assert str(summary).splitlines()[6].split()[-4:] == [">", "100", "<", "1.53e-23"]
    assert "&gt; 100" in summary._repr_html_()
    result = fit[0].test(0)
    assert result.statistic > 100
    assert_allclose(slow.statistic(X * (y - X @ result.parameter)[:, None]), result.statistic)
    for each in (summary, pickle.loads(pickle.dumps(summary))):
        assert_allclose(each.to_frame().statistic, fit.test_each(0).statistic)
        assert str(each) == str(summary)


def test_a_bounded_statistic_is_not_called_large():
    rng = np.random.default_rng(0)
    z, u = rng.normal(size=(2, 3000))
    x = 0.1 * z + u
    one = np.ones(3000)
    fit = el.iv(30 * x + u, np.c_[one, x], np.c_[one, z])
    assert ">" not in str(fit.summary())
    assert fit[1].test(0).statistic < 100


def test_a_long_search_shows_progress_on_a_terminal(monkeypatch):
    screen, x, pauses = io.StringIO(), np.arange(20.0), []
    screen.isatty = lambda: True
    fit = el.estimating_equations(lambda t, _: (pauses and time.sleep(0.03), x - t)[1], None, [1.0])
    pauses.append(True)
    monkeypatch.setattr(sys, "stderr", screen)
    fit.profile(np.linspace(5, 12, 85))
    assert "/85" in screen.getvalue()


LONG = {
    "an odd number of rows": lambda y, X, u: el.variance(np.exp(y[1:] / 4)),
    "two samples": lambda y, X, u: el.difference(el.variance(y[:333]), el.variance(u)),
    "ties": lambda y, X, u: el.correlation(y > 1, np.round(3 * u)),
    "a near-perfect correlation": lambda y, X, u: el.correlation(y, y + 3e-3 * u),
    "weights": lambda y, X, u: el.ols(y, X, sampling_weights=u)[1],
    "counts": lambda y, X, u: el.ols(y, X, counts=np.ceil(5 * u))[1],
    "huge counts": lambda y, X, u: el.variance(y, counts=np.ceil(1e13 * u)),
    "an offset": lambda y, X, u: el.glm(y, X, family="gaussian", offset=1e6 * u)[1],
    "a near-perfect fit": lambda y, X, u: el.ols(X[:, 1] + 1e-5 * y, X)[2],
    "near collinearity": lambda y, X, u: el.ols(y, np.c_[X, X[:, 1] + u / 20])[1],
    "a rare baseline": lambda y, X, u: el.ols(y, np.c_[X, np.arange(len(y)) > 3])[1],
    "a far row": lambda y, X, u: el.ols(y, np.c_[X, np.r_[40, u[1:]]])[1],
}


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
@pytest.mark.parametrize("name", LONG)
def test_single_precision_costs_a_long_resample_nothing(name, rng):
    X = np.c_[np.ones(600), rng.normal(size=(600, 2))]
    fit = LONG[name](X.sum(axis=1) + rng.normal(size=600), X, rng.random(600))
    assert_allclose(*resamples.both(fit, 100), 1e-3, 5e-3)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_long_resamples_do_not_depend_on_earlier_ones_and_agree_with_refits(family, rng):
    X = np.c_[np.ones(600), rng.normal(size=(600, 2))]
    y, bootstrap = rng.poisson(np.exp(0.5 * X[:, 1])), el.Bootstrap(200, rng=1)
    fit, fresh = (el.glm(y, X, family=family) for _ in range(2))
    fit.confidence_interval(calibration=el.Bootstrap(150, rng=1))
    later, first = (
        each[1].test(0, calibration=bootstrap).null_distribution for each in (fit, fresh)
    )
    assert (later == first).all()
    assert_allclose(*resamples.both(fit[1], 200), 1e-3, 5e-3)


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
def test_marginal_effects_of_few_large_clusters_are_those_of_the_descent():
    y, X = regression(2400, 3)
    whole = el.glm(y > 1, X, family="binomial", clusters=np.arange(2400) % 30)
    fit = whole.marginal_effects()[0]
    assert "Descent" not in routes_of(fit, fit.confidence_interval)
    descent = fit.transform(lambda value: value, gradient=lambda _: 1.0)
    slack = 1e-6 * fit.standard_error
    assert_allclose(fit.confidence_interval(), descent.confidence_interval(), rtol=0, atol=slack)
