import elratio as el
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

CRITICAL = stats.chi2.ppf(0.95, 1)


def slow(x, mean, low, high):
    found = optimize.minimize_scalar(
        lambda t: -np.log1p(t * (x - mean)).sum(),
        bounds=(-1 / (high - mean), 1 / (mean - low)),
        options={"xatol": 1e-13},
    )
    return -2 * found.fun


@pytest.mark.parametrize("seed", range(8))
def test_the_statistic_is_the_dual_within_the_limits_bounds(seed):
    x = np.random.default_rng(seed).beta(1, 4, 3 + 4 * seed).round(1)
    fit, values = el.mean(x, support=(0, 1)), np.linspace(0.02, 0.98, 25)
    assert_allclose(fit.profile(values), [slow(x, value, 0, 1) for value in values], 1e-5, 1e-6)
    assert_allclose(fit.profile(fit.confidence_interval()), CRITICAL)
    weights = fit.test(0.9).weights
    assert weights @ x + (1 - weights.sum()) == pytest.approx(0.9)


def test_an_infinite_limit_leaves_its_side_open():
    fit = el.mean([1, 2, 4, 9], support=(0, np.inf))
    assert fit.test(1e9).statistic == 0
    assert np.isfinite(fit.confidence_interval(alternative="greater").low)


@pytest.mark.parametrize("events", [(0, 3, 5), (0, 0, 1), (20, 7, 0), (4, 9, 2)])
def test_equal_proportions_are_the_g_test(events):
    table = np.array([events, np.subtract(20, events)])
    found = el.anova(*(el.proportion(k, 20) for k in events))
    expected = stats.chi2_contingency(table, lambda_="log-likelihood")
    assert (found.statistic, found.df) == (pytest.approx(expected.statistic), 2)


def test_no_events_in_either_arm_is_not_a_certainty():
    low, high = el.difference(el.proportion(0, 50), el.proportion(0, 200)).confidence_interval()
    assert_allclose([-low, high], -np.expm1(-CRITICAL / np.array([400, 100])), 1e-6)
    assert el.ratio(el.proportion(0, 50), el.proportion(5, 50)).confidence_interval().low == 0


def test_columns_of_trials_are_pooled():
    assert (
        el.proportion([1, 0, 6], [10, 5, 15]).confidence_interval()
        == el.proportion(7, 30).confidence_interval()
    )


def test_no_events_in_clusters_counts_the_clusters():
    fit = el.proportion(np.zeros(400), clusters=np.arange(400) % 20)
    assert_allclose(fit.confidence_interval(), el.proportion(0, 20).confidence_interval())
    assert len(fit.test(0.01).weights) == 400


def test_a_batch_equals_single_fits(rng):
    x = rng.random((12, 30)) < 0.1
    single = [el.proportion(column).confidence_interval() for column in x.T]
    assert_allclose(np.transpose(el.batch.mean(x, support=(0, 1)).confidence_interval()), single)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.mean([1, 2], support=(3, 0)), "low below high"),
        (lambda: el.mean([[1, 2], [2, 1]], support=(0, 3)), "one column"),
        (
            lambda: el.mean([1, 2, 1], support=(0, 3), sampling_weights=[1, 2, 3]),
            "leave out support",
        ),
        (lambda: el.batch.mean([1, 4], support=(0, 3)), "has 4"),
        (lambda: el.proportion([0, 0.5]), "row 1"),
        (lambda: el.proportion(5, 4), "exceed"),
        (lambda: el.proportion(0.5, 4), "whole"),
        (lambda: el.proportion(1, 4, likelihood="euclidean"), "likelihood"),
        (lambda: el.proportion(0, 9).test(0.1, calibration="bootstrap"), "no spread"),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
