"""Studies with structure: what calibrated() does under a design, and when the default warns."""

import warnings

import elratio as el
import numpy as np
import pandas as pd
import pytest
from elratio._inference.pseudo_values import pseudo_values
from numpy.testing import assert_allclose
from scipy import optimize, special, stats


def paired_trial(pairs=8, seed=0):
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(2 * pairs), rng.integers(5, 15, 2 * pairs))
    y = rng.normal(size=2 * pairs)[school] + rng.normal(size=len(school))
    columns = {"y": y, "x": rng.normal(size=len(y)), "arm": school % 2, "school": school}
    return pd.DataFrame(columns | {"pair": school // 2})


def test_absorbed_effects_are_estimated_again_in_each_deletion():
    data = paired_trial()
    fit = el.ols("y ~ arm + x", data, absorb="pair", clusters="school")
    X = np.c_[data.arm, data.x, np.eye(8)[data.pair]]
    left = [np.linalg.lstsq(X[data.school != k], data.y[data.school != k])[0][0] for k in range(16)]
    rows = pseudo_values(fit["arm"]._problem.node)[0][:, 0]
    assert_allclose(abs(np.corrcoef(rows, left)[0, 1]), 1, atol=1e-9)
    dummies = el.ols("y ~ arm + x + C(pair)", data, clusters="school")
    found, expected = (each["arm"].calibrated(rng=0) for each in (fit, dummies))
    assert_allclose(found.confidence_interval(), expected.confidence_interval(), rtol=0.02)
    with pytest.warns(el.CalibrationWarning, match="16 clusters.*calibrated"):
        fit["arm"].confidence_interval()


def mid_p_ends(events, trials):
    def tail(p, target):
        upper = special.betainc(events, trials - events + 1, p)
        return (upper + special.betainc(events + 1, trials - events, p)) / 2 - target

    return [optimize.brentq(tail, 1e-9, 0.5, (each,), xtol=1e-14) for each in (0.025, 0.975)]


def test_zeros_and_ones_get_the_exact_interval_however_they_are_given():
    x, expected = np.arange(400) < 3, mid_p_ends(3, 400)
    assert_allclose(el.mean(1.0 * x).calibrated().confidence_interval(), expected, rtol=1e-6)
    for fit in (el.mean, el.proportion):
        found = fit(x, sampling_weights=np.full(400, 7.0)).calibrated().confidence_interval()
        assert_allclose(found, expected, rtol=0.03)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_few_events_in_a_glm_give_about_the_exact_interval(family):
    fit = el.glm(1.0 * (np.arange(400) < 3), np.ones((400, 1)), family=family)
    found, exact = np.ravel(fit.calibrated(rng=0).confidence_interval()), np.log(mid_p_ends(3, 400))
    assert found[0] < exact[0] and exact[1] < found[1] and np.ptp(found) < 2 * np.ptp(exact)


@pytest.mark.parametrize("seed", range(4))
def test_one_more_event_never_lowers_an_end_of_a_weighted_share(seed):
    weights = np.where(np.arange(300) < 30, 10.0, 1.0)
    order = np.random.default_rng(seed).permutation(300)
    fits = (el.proportion(order < k, sampling_weights=weights) for k in range(1, 15))
    ends = np.array([tuple(fit.calibrated().confidence_interval()) for fit in fits])
    assert (np.diff(ends, axis=0) > 0).all() and ends[0, 0] > 0


def test_zero_is_outside_when_a_stratified_survey_saw_events():
    clusters = np.arange(600) // 20
    fit = el.proportion(np.isin(np.arange(600), [0, 250]), clusters=clusters, strata=clusters // 2)
    assert fit.calibrated().confidence_interval().low > 0
    with pytest.warns(el.CalibrationWarning, match="an event"):
        fit.confidence_interval()


def test_no_events_say_nothing_of_the_dependence_within_clusters():
    fit = el.proportion(np.zeros(600), clusters=np.arange(600) // 20)
    with pytest.warns(el.CalibrationWarning, match="how alike"):
        assert fit.calibrated().confidence_interval().high < fit.confidence_interval().high


def test_a_joint_test_is_judged_by_its_equations_against_the_degrees_of_freedom():
    rng, clusters = np.random.default_rng(0), np.arange(3200) // 100
    design = {"clusters": clusters, "strata": clusters // 2}
    with pytest.warns(el.CalibrationWarning, match="32 clusters in 16 strata"):
        el.mean(rng.normal(size=(3200, 4)), **design).test(np.zeros(4))


def test_an_auc_is_judged_by_its_smaller_class():
    scores = np.random.default_rng(0).normal(size=500)
    with pytest.warns(el.CalibrationWarning, match="a positive.*calibrated"):
        el.auc(np.arange(500) < 3, scores).confidence_interval()
    with warnings.catch_warnings(action="error"):
        el.auc(np.arange(500) < 100, scores).confidence_interval()


def unequal_follow_up(n=600, seed=0):
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % 2
    life = np.minimum(rng.exponential(2 + arm), 3)
    stop = rng.exponential(np.where(arm, 2, 20))
    return pd.DataFrame({"time": np.minimum(life, stop), "event": life <= stop, "arm": arm})


def product_limit_masses(time, event):
    order = np.lexsort((~event, time))
    hazards = event[order] / np.arange(len(time), 0, -1)
    masses = np.empty(len(time))
    masses[order] = -np.diff(np.cumprod(1 - hazards), prepend=1)
    return masses


def test_censoring_by_gives_each_group_its_own_product_limit():
    data = unequal_follow_up()
    arms = [data[data.arm == k] for k in (0, 1)]
    means = [product_limit_masses(each.time.values, each.event.values) @ each.time for each in arms]
    fit = el.ols("time ~ arm", data, censoring=("time", "event"), censoring_by="arm")
    assert_allclose(fit.estimate, [means[0], means[1] - means[0]], rtol=1e-9)
    # The model is saturated, so its likelihood is that of two separate samples.
    apart = el.difference(*(el.mean(e.time, censoring=(e.time, e.event)) for e in arms[::-1]))
    ends = apart.confidence_interval()
    assert_allclose(fit["arm"].confidence_interval(), ends, rtol=1e-6)
    assert_allclose(fit["arm"].calibrated(rng=0).confidence_interval(), ends, atol=0.03)
    critical = fit["arm"].critical_value(calibration=el.Bootstrap(n_resamples=499, rng=0))
    assert 0.7 < critical / stats.chi2.ppf(0.95, 1) < 1.4


def test_censoring_that_depends_on_a_regressor_or_the_weights_warns():
    data = unequal_follow_up()
    with pytest.warns(el.DataWarning, match="depends on.*arm.*censoring_by"):
        el.ols("time ~ arm", data, censoring=("time", "event"))
    options = {"censoring": (data.time, data.event), "sampling_weights": 1 + data.arm}
    with pytest.warns(el.DataWarning, match="depends on sampling_weights"):
        el.mean(data.time, **options)
    assert el.mean(data.time, censoring_by=data.arm, **options).confidence_interval().high < 3
    with pytest.raises(ValueError, match="censoring_by"):
        el.mean(data.time, censoring_by=data.arm)


def test_effects_of_the_population_agree_with_stacked_equations():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 2000))
    y = x * (1 + 2 * z) + rng.normal(size=2000)
    fit = el.ols("y ~ x * z", {"y": y, "x": x, "z": z})
    fixed, free = (fit.marginal_effects(fixed_rows=each) for each in (True, False))
    X = np.c_[np.ones(2000), x, z, x * z]

    def equations(theta, _):
        return np.c_[X * (y - X @ theta[:4])[:, None], theta[1] + theta[3] * z - theta[4]]

    stacked = el.estimating_equations(equations, y, np.append(fit.estimate, 1))[4]
    assert_allclose(free.estimate, fixed.estimate)
    assert_allclose(free["x"].confidence_interval(), stacked.confidence_interval(), atol=1e-3)
    assert "population" in str(free.summary()) and "population" not in str(fixed.summary())
