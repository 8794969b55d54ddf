"""Optima on the edge of a hull or of a model's domain, and rank at the limits of precision."""

import elratio as el
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

ORDINAL = np.repeat([0.0, 1, 2], [14, 15, 1])
PAIR = np.c_[ORDINAL, ORDINAL > 0]


@pytest.mark.parametrize("scale", [1, 1e-7, 0.1, 3e8, 0.0371, 7.7])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"counts": np.arange(30) % 3 + 1},
        {"sampling_weights": 1 + np.arange(30) / 7},
        {"clusters": np.arange(30) // 3},
        {"side": np.cos(np.arange(30))},
        {"likelihood": "hellinger"},
    ],
    ids=lambda options: next(iter(options), "plain"),
)
@pytest.mark.filterwarnings("ignore:with only 10 clusters")
def test_a_contrast_on_the_hull_is_outside_it(options, scale):
    fit = el.mean(PAIR * scale, **options).contrast([1, -1])
    assert fit.test(0).status == "outside_hull"
    assert fit.test(1e-3 * scale).status == "converged"


def test_a_comparison_on_the_hull_is_outside_it():
    a, b = el.mean([0.1, 0.4, 0.7, 0.7]), el.mean([0.7, 0.9, 1.3, 2])
    assert el.difference(a, b).test(0).status == "outside_hull"
    assert el.ratio(a, b).test(1).status == "outside_hull"
    assert el.anova(a, b).status == "outside_hull"


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("family", "link"), [("binomial", "log"), ("binomial", "identity")])
def test_an_end_on_the_edge_of_the_domain_is_the_constrained_optimum(family, link, seed):
    X = np.c_[np.ones(40), np.linspace(0, 1, 40)]
    for attempt in range(100):
        y = 1.0 * (np.random.default_rng([seed, attempt]).random(40) < 0.25 + 0.6 * X[:, 1])
        try:
            fit = el.glm(y, X, family=family, link=link)
            break
        except ValueError:
            continue

    def statistic(intercept, slope):
        mean = np.exp(X @ [intercept, slope]) if link == "log" else X @ [intercept, slope]
        score = (y - mean) / (1 - mean) / (1 if link == "log" else mean)
        return min(el.solve(X * score[:, None]).statistic, 1e3)

    for slope in fit[1].confidence_interval():
        if link == "identity" and slope > 1 - 1e-9:
            assert statistic(1e-9, 1 - 2e-9) < 3.841459
            continue
        low, high = (-5, -max(slope, 0)) if link == "log" else (max(-slope, 0), min(1 - slope, 1))
        grid = np.linspace(low + 1e-9, high - 1e-9, 60)
        values = [statistic(intercept, slope) for intercept in grid]
        near = grid[np.clip(np.argmin(values) + np.array([-1, 1]), 0, 59)]
        best = optimize.minimize_scalar(statistic, bounds=near, args=(slope,)).fun
        assert_allclose(min(best, *values), 3.841459, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"sampling_weights": 1 + np.arange(200) % 4}, {"likelihood": "extended"}]
)
@pytest.mark.parametrize("model", [el.mean, el.variance])
def test_rank_is_judged_at_the_precision_of_the_data(model, options, rng):
    parts = rng.gamma(5, size=(200, 2))
    shares = parts / parts.sum(axis=1, keepdims=True)
    value = [0.49, 0.51] if model is el.mean else 0.022
    single, double = (model(x, **options).test(value) for x in (shares.astype("f4"), shares))
    assert single.df == double.df == 1
    assert_allclose(single.statistic, double.statistic, rtol=1e-4)


def test_side_shares_in_single_precision_are_one_condition_fewer(rng):
    side, x = rng.dirichlet([2, 3, 5], 200) - [0.2, 0.3, 0.5], rng.normal(size=200)
    for model in (el.mean, el.median):
        single, double = (model(x, side=each) for each in (side.astype("f4"), side[:, :2]))
        assert single.overidentification.df == 2
        assert_allclose(single.confidence_interval(), double.confidence_interval(), rtol=1e-5)


def test_single_precision_keeps_the_variation_that_it_has(rng):
    x = (1e6 + rng.integers(0, 10, (100, 2))).astype("f4")
    for model in (el.mean, el.variance, el.kurtosis):
        single, double = model(x), model(x.astype(float))
        assert single.test(double.estimate).df == 2
        assert_allclose(single.standard_error, double.standard_error, rtol=1e-9)


@pytest.mark.parametrize(
    "derive",
    [
        lambda a, b: el.difference(el.median(a), el.median(b)),
        lambda a, b: el.median(a).contrast([2]),
        lambda a, b: el.median(a).transform(lambda value: value - 2),
    ],
)
def test_a_function_of_single_precision_quantiles_has_the_same_ties(derive, rng):
    a, b = np.round(rng.uniform(1, 4, (2, 40)), 1)
    single, double = derive(a.astype("f4"), b.astype("f4")), derive(a, b)
    values = np.round(double.estimate + np.arange(-6, 7) / 10, 1)
    inward = np.clip(double.estimate - values, -1e-12, 1e-12)
    assert_allclose(single.profile(values), double.profile(values + inward))


@pytest.mark.parametrize("n", [12, 200])
def test_a_nearly_perfect_correlation_keeps_its_interval(n):
    # As the noise shrinks, the distance from one is in proportion to its square.
    x, z = np.random.default_rng(0).normal(size=(2, n))
    wide, narrow = (
        (1 - np.array(el.correlation(x, x + noise * z).confidence_interval())) / noise**2
        for noise in (1e-3, 3e-4)
    )
    assert_allclose(narrow, wide, rtol=2e-3)


@pytest.mark.parametrize("n", [5, 100])
@pytest.mark.parametrize(
    ("model", "code"), [(el.skewness, 1e7), (el.kurtosis, 1e5), (el.moments, 1e7)]
)
def test_powers_that_rounding_alone_tells_apart_warn(model, code, n, rng):
    x = rng.normal(size=n)
    with pytest.warns(el.DataWarning, match="dwarf the spread"):
        model(np.r_[x, code])
    assert np.isfinite(model(np.r_[x > 0, 0, 1]).estimate).all()


def test_a_correlation_within_rounding_of_one_warns(rng):
    x, z = rng.normal(size=(2, 50))
    with pytest.warns(el.DataWarning, match="on a line"):
        el.correlation(x, x + 1e-6 * z)


def test_a_function_whose_terms_all_but_cancel_warns(rng):
    x, z = rng.normal(size=(2, 50))
    fit = el.function_of_means(lambda m: np.exp(m[0]) - np.exp(m[1]), np.c_[x, x + 1e-8 * z])
    with pytest.warns(el.DataWarning, match="terms cancel"):
        fit.confidence_interval()
