import pickle

import elratio as el
import numpy as np
import pandas as pd
import pytest
import slow_censored
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

CRITICAL = 3.841458820694124


def sample(seed, n=40):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=n), rng.random(n) < 0.4, rng.lognormal(size=n)]
    life = rng.exponential(np.exp(-X @ [0.5, -1, 0.2]))
    time = np.minimum(life, rng.exponential(3, n))
    data = {"event": time == life, "time": np.ceil(5 * time) if seed % 2 else time}
    data["entry"] = data["time"] * rng.uniform(0, 0.9, n) * (seed % 4 > 1)
    return X, data | {"strata": rng.integers(0, 1 + seed % 3, n)}


def fitted(X, data, **options):
    entry = data["entry"] if data["entry"].any() else None
    return el.cox(X=X, **data | {"entry": entry}, **options)


def slow_statistic(X, data, j, value, ties="efron"):
    held = slow_censored.cox(np.delete(X, j, 1), X[:, j] * value, data, ties)
    return held - slow_censored.cox(X, X[:, 0] * 0, data, ties)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("seed", range(6))
def test_it_agrees_with_statsmodels_and_a_slow_profile(seed, ties):
    X, data = sample(seed)
    fit, j = fitted(X, data, ties=ties), seed % 3
    peer = PHReg(data["time"], X, data["event"], data["entry"], data["strata"], ties=ties).fit()
    assert_allclose([fit.estimate, fit.standard_error], [peer.params, peer.bse], 1e-6)
    end = fit[j].confidence_interval()[seed % 2]
    assert slow_statistic(X, data, j, end, ties) == pytest.approx(CRITICAL, 1e-6)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_counts_are_repeats(ties):
    (X, data), counts = sample(3), np.arange(40) ** 2 % 97
    long = {name: np.repeat(each, counts) for name, each in data.items()}
    ends = fitted(np.repeat(X, counts, 0), long, ties=ties).confidence_interval()
    assert_allclose(fitted(X, data, counts=counts, ties=ties).confidence_interval(), ends, 1e-8)
    assert np.isfinite(
        fitted(X, data, counts=counts * 10**9, ties=ties).confidence_interval()
    ).all()


def test_units_and_origins_do_not_matter():
    X, data = sample(2)
    scales = np.array([1e-150, 1, 1e150])
    moved = fitted((X + 1000) * scales, data).confidence_interval()
    assert_allclose(moved * scales, fitted(X, data).confidence_interval(), 1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_coefficient_that_runs_off_keeps_its_finite_end(seed):
    X, data = sample(seed)
    data["event"] = data["event"] & (X[:, 1] == 0)
    with pytest.warns(el.DataWarning, match="'x1': the partial likelihood keeps rising"):
        fit = fitted(X, data)
    low, high = fit.confidence_interval()
    assert (fit.estimate[1], fit.standard_error[1], low[1]) == (-np.inf, np.inf, -np.inf)
    assert slow_statistic(X, data, 1, high[1]) == pytest.approx(CRITICAL, 1e-4)
    assert fit[1].test(0).statistic == pytest.approx(slow_statistic(X, data, 1, 0), 1e-4)
    # In the limit, the level's rows are never at risk.
    rest = fitted(X[X[:, 1] == 0][:, ::2], {k: v[X[:, 1] == 0] for k, v in data.items()})
    assert_allclose([low[::2], high[::2]], rest.confidence_interval(), 1e-5)
    assert_allclose(fit.standard_error[::2], rest.standard_error, 1e-5)
    ratio = fit[1].transform(np.exp)
    assert_allclose([ratio.estimate, *ratio.confidence_interval()], [0, 0, np.exp(high[1])])


@pytest.mark.parametrize("n", [5, 40, 1000, 20_000])
def test_a_covariate_that_orders_the_times(n):
    time = np.arange(1.0, n + 1)
    with pytest.warns(el.DataWarning, match="runs off"):
        low, high = el.cox(time, -time).confidence_interval()
    deviance = 2 * np.log(np.expm1(-low * time) / np.expm1(-low)).sum()
    assert (deviance, high) == (pytest.approx(CRITICAL, 1e-6), np.inf)


def test_two_coefficients_that_run_off():
    time, level = np.arange(1.0, 13), np.tile([0, 1, 2], 4)
    with pytest.warns(el.DataWarning, match="runs off"):
        both = el.cox(time, np.c_[level == 1, level == 2], event=level == 0)
        one = el.cox(time[level < 2], level[level < 2], event=level[level < 2] == 0)
    assert_allclose(both[0].confidence_interval(), one.confidence_interval(), 1e-6)
    assert both[0].test(0).statistic == pytest.approx(one.test(0).statistic)
    assert one.plot().get_xlim()[0] < -2
    with pytest.raises(ValueError, match="no bootstrap"):
        both[0].test(0, calibration="bootstrap")


@pytest.mark.parametrize("code", [1e5, 9999999, 1e9, 1e12])
def test_one_extreme_value_is_not_a_runaway(code):
    time = np.arange(1.0, 21)
    X = np.c_[np.sin(time) - time / 10, np.cos(3 * time)]
    rest, X[0, 0] = el.cox(time[1:], X[1:].copy()), code
    fit = el.cox(time, X)
    assert_allclose([fit.estimate, fit.standard_error], [rest.estimate, rest.standard_error], 1e-6)
    assert_allclose(fit.confidence_interval(), rest.confidence_interval(), 1e-6)


def test_a_baseline_with_no_events_leaves_the_other_levels_comparable():
    d = pd.DataFrame({"time": np.arange(1, 31), "arm": [*"abcbca"] * 5})
    with pytest.warns(el.DataWarning, match="runs off"):
        fit = el.cox("time ~ arm", d, event=d.arm != "a")
    assert (fit.estimate == np.inf).all() and (fit.confidence_interval().high == np.inf).all()
    alone, gap = el.cox("time ~ arm", d[d.arm != "a"]), fit.contrast([-1, 1])
    assert_allclose(
        [gap.estimate, gap.standard_error], [alone.estimate, alone.standard_error], 1e-5
    )
    assert_allclose(gap.confidence_interval(), alone.confidence_interval(), 1e-5)


def test_it_answers_what_any_fit_does(datasets):
    d = datasets["stanford"].assign(band=lambda d: pd.cut(d.age, [0, 35, 48, 99], labels=[*"abc"]))
    fit = el.cox("time ~ band", d, event="event")
    peer = PHReg.from_formula("time ~ band", d, d.event, ties="efron").fit()
    ratio = 2 * (peer.llf - peer.model.loglike(np.zeros(2)))
    assert (*fit.test_terms().statistic, *fit.test_terms().df) == (pytest.approx(ratio), 2)
    assert fit.predict({"band": ["c"]}, scale="link").estimate == fit.estimate[1]
    assert pickle.loads(pickle.dumps(fit)).test(0).statistic == pytest.approx(ratio)
    assert fit.confidence_region(n_points=8).contains(fit.estimate)
    assert 4 < fit.critical_value(calibration=el.Bootstrap(199, rng=1)) < 9
    assert fit.calibrated().test(0).pvalue > fit.test(0).pvalue
    assert fit.influence().shape == (len(d),)
    assert "band[T.c]" in str(fit.transform(np.exp).summary())
    groups = el.cox("time ~ age", d, event="event", by="band", strata=d.index % 2)
    assert groups.names == ("a", "b", "c") and el.anova(groups).df == 2


T = np.arange(1.0, 9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.cox(T, T % 3, event=T * 0), "no events"),
        (lambda: el.cox(T, np.c_[T % 3, T % 2], event=T == 1), "only 1 events"),
        (lambda: el.cox(T, T % 3, entry=9 - T), "entry must be before time, but row 0"),
        (lambda: el.cox(T, np.c_[T % 3, T * 0 + 0.1]), "column 1 of X is constant"),
        (lambda: el.cox(T, T % 2, strata=T % 2), "constant within strata"),
        (lambda: el.cox(T, np.c_[T % 3, 1 - T % 3]), "column 1 of X is collinear"),
        (lambda: el.cox(T, T == 1, event=T > 1), "among the rows at risk"),
        (lambda: el.cox(T, T % 3, ties="exact"), "ties"),
        (lambda: el.cox(T, T % 3, block_length=2), "does not take block_length"),
        (lambda: el.cox(T, T % 3, likelihood="adjusted"), "does not take likelihood"),
        (lambda: el.cox("t ~ 1", {"t": T}), "needs a regressor"),
        (lambda: el.cox(T, T % 3).weights, "no weights"),
        (lambda: el.cox(T, T % 3).predict([1]), "models no mean"),
        (lambda: el.cox(T, T % 3).marginal_effects(), "models no mean"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_hazard_ratios_against_a_level_with_no_events(rng):
    data = {"time": rng.exponential(size=60), "arm": np.resize([*"abc"], 60)}
    with pytest.warns(el.DataWarning, match="infinit"):
        fit = el.cox("time ~ arm", data, event=data["arm"] != "a")
    ratios = fit.transform(np.exp)
    assert (ratios.estimate == np.inf).all()
    assert_allclose(ratios.confidence_interval(), np.exp(fit.confidence_interval()))
