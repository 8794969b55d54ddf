"""The option censoring=, against the EM algorithm and the product-limit curve."""

import pickle

import elratio as el
import numpy as np
import pandas as pd
import pytest
import slow_censored
from catalogue import MODELS, columns
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

CRITICAL = 3.841458820694124


def sample(seed, n=60, is_tied=False):
    """Times that end with an event, a regressor, and an instrument."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=n)
    x = z + rng.normal(size=n)
    life = np.exp(0.3 * x + 0.5 * rng.normal(size=n))
    time = np.minimum(life, rng.exponential(rng.uniform(1.5, 5), n))
    event = (time == life) | (time == time.max())
    time = np.ceil(4 * time) / 4 if is_tied else time
    return pd.DataFrame({"time": time, "event": event | (time == time.max()), "x": x, "z": z})


def slow(rows, d):
    return slow_censored.censored(np.asarray(rows), d.time.to_numpy(), d.event.to_numpy())


@pytest.mark.parametrize("seed", range(4))
def test_a_mean_agrees_with_the_em_algorithm(seed):
    d = sample(seed, is_tied=seed % 2)
    fit = el.mean(d[["time", "x"]], censoring=(d.time, d.event))
    value = fit.estimate + fit.standard_error * [2, -1]
    assert fit.test(value).statistic == pytest.approx(slow(d[["time", "x"]] - value, d), 1e-7)
    for end in fit["x"].confidence_interval():
        assert slow(d.x - end, d) == pytest.approx(CRITICAL, 1e-6)
    weights = fit.test(value).weights
    assert_allclose([weights.sum(), *weights @ d[["time", "x"]]], [1, *value], 1e-9)
    assert not weights[~d.event].any()
    assert fit.n == len(d)


def test_a_slope_agrees_with_the_em_algorithm():
    d = sample(5, 40)
    fit, X = el.ols("np.log(time) ~ x", d, censoring=("time", "event")), np.c_[np.ones(40), d.x]
    end = fit["x"].confidence_interval().high
    at = fit["x"].test(end).parameter[0]
    rows = lambda a: X * (np.log(d.time) - X @ [a, end]).to_numpy()[:, None]  # noqa: E731
    found = minimize_scalar(lambda a: slow(rows(a), d), (at - 0.02, at + 0.02), tol=1e-4)
    assert found.fun == pytest.approx(CRITICAL, 1e-5)


@pytest.mark.parametrize("is_tied", [False, True])
def test_it_is_the_product_limit_likelihood(is_tied):
    d = sample(1, 200, is_tied)
    curve, option = el.kaplan_meier(d.time, d.event), {"censoring": (d.time, d.event)}
    pairs = [
        (el.mean(np.minimum(d.time, 2), **option), curve.restricted_mean(2)),
        (el.proportion(d.time > 1, **option), curve.survival(1)),
    ]
    for ours, theirs in pairs:
        assert_allclose(ours.confidence_interval(), theirs.confidence_interval(), 1e-8)
        assert ours.standard_error == pytest.approx(theirs.standard_error, 1e-9)
        assert_allclose(ours.influence()[d.time < 3], theirs.influence()[d.time < 3], 1e-5, 1e-10)
    median = el.median(d.time, **option)
    assert median.confidence_interval() == curve.quantile(0.5).confidence_interval()
    assert median.estimate == curve.quantile(0.5).estimate


@pytest.mark.parametrize(
    "name",
    [
        *("variance", "correlation", "ratio_of_means", "quantile", "gamma", "iv", "total"),
        *("equations", "mean, side", "mean, sampling_weights"),
    ],
)
def test_every_model_takes_it(name):
    def make(d, **options):
        x, time, z = d[["x", "time", "z"]].to_numpy().T
        data = columns(x, time, z) | {"Z": np.c_[z**0, z, z**3], "weight": 2 + np.sin(z)}
        data |= {"ratio_of_means": {"y": x, "denominator": time}, "iv": {"y": np.log(time)}}.get(
            name, {}
        )
        model, _, option = name.partition(", ")
        options |= {option: data["z" if option == "side" else "weight"]} if option else {}
        return MODELS[model].fit(data, **options)[-1]

    d = sample(2, 80)
    whole = make(d, censoring=(d.time, np.ones(80)))
    assert_allclose(whole.confidence_interval(), make(d).confidence_interval(), 1e-7)
    counts = 1 + np.arange(80) % 3
    fit, long = make(d, censoring=(d.time, d.event), counts=counts), d.loc[d.index.repeat(counts)]
    long = long.reset_index(drop=True)
    ends = make(long, censoring=(long.time, long.event)).confidence_interval()
    assert_allclose(fit.confidence_interval(), ends, 1e-7)
    assert_allclose(pickle.loads(pickle.dumps(fit)).confidence_interval(), ends, 1e-7)
    assert fit.weights.shape == fit.influence().shape == (80,)
    assert 2.5 < fit.critical_value(calibration=el.Bootstrap(99, rng=1)) < 12
    wider = fit.calibrated(n_resamples=499, rng=1).confidence_interval()
    assert 0.9 < np.ptp(wider) / np.ptp(ends) < 2
    assert "n: 159" in str(fit.summary())


def test_the_standard_error_is_the_profiles_curvature():
    d = sample(3, 300)
    slope = el.ols("np.log(time) ~ x", d, censoring=("time", "event"))["x"]
    near = slope.estimate + 1e-3 * slope.standard_error * np.array([-1, 1])
    assert slope.profile(near).mean() == pytest.approx(1e-6, 1e-3)


@pytest.mark.parametrize("junk", [np.nan, 1e300, -5])
@pytest.mark.parametrize("policy", ["raise", "omit"])
def test_a_censored_rows_values_go_unused(junk, policy):
    d = sample(4)
    other, option = d.assign(y=d.time.where(d.event, junk)), {"censoring": ("time", "event")}
    fit = el.glm("y ~ x", other, family="poisson", nan_policy=policy, **option)
    plain = el.glm("time ~ x", d, family="poisson", **option)
    assert_allclose(fit.confidence_interval(), plain.confidence_interval())
    assert_allclose(fit.predict({"x": [1]}).estimate, plain.predict({"x": [1]}).estimate)
    mean = el.mean(other.y, censoring=(d.time, d.event), nan_policy=policy)
    assert mean.estimate == el.mean(d.time, censoring=(d.time, d.event)).estimate


def test_a_censored_row_needs_no_weight():
    d = sample(4)
    fits = [
        el.mean(d.time, censoring=(d.time, d.event), sampling_weights=weights, nan_policy="omit")
        for weights in (1 / d.time, 1 / d.time.where(d.event))
    ]
    assert fits[0].confidence_interval() == fits[1].confidence_interval()


def test_a_value_that_is_missing_in_any_row_drops_censored_rows_too():
    d = sample(4)
    d.loc[::5, "x"] = np.nan
    option = {"censoring": ("time", "event")}
    fit = el.ols("time ~ x", d, nan_policy="omit", **option)
    assert_allclose(fit.estimate, el.ols("time ~ x", d.dropna(), **option).estimate)
    assert len(fit.weights) == len(d.dropna())


def test_groups_have_their_own_censoring():
    a, b = sample(1), sample(2)
    d = pd.concat([a, b], ignore_index=True).assign(arm=np.repeat([*"ab"], 60)).sample(frac=1)
    fit = el.mean(d.time, censoring=(d.time, d.event), by=d.arm)
    apart = [el.mean(each.time, censoring=(each.time, each.event)) for each in (b, a)]
    assert_allclose(
        fit.compare().confidence_interval(), el.difference(*apart).confidence_interval()
    )
    assert ((fit.weights > 0) == d.event).all()


def test_the_hull_is_that_of_the_events():
    fit = el.mean([1, 2, 50, 3, 4], censoring=([1, 2, 3, 4, 5], [1, 1, 0, 1, 1]))
    assert [fit.test(v).status for v in (1, 4, 10)] == ["outside_hull"] * 3
    assert 50 < fit.test(4 - 1e-9).statistic < fit.test(1 + 1e-9).statistic < np.inf


def test_mass_at_the_end_of_follow_up_is_announced():
    with pytest.warns(el.DataWarning, match="50% of the distribution"):
        assert el.mean([1, 2, 3, 4], censoring=([1, 2, 3, 4], [1, 1, 0, 0])).estimate == 2.75


X, PAIR = np.arange(1.0, 9), (np.arange(1.0, 9), [1, 0, 1, 1, 0, 1, 1, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.mean(X, censoring=(X, X * 0)), "no events"),
        (lambda: el.mean(X, censoring=(X, X)), "row 1 has 2"),
        (lambda: el.mean(X, censoring=X), "a pair of columns"),
        (lambda: el.mean(X, censoring=(X, [1])), "8 times but 1 events"),
        (lambda: el.mean(X, censoring=PAIR, clusters=X % 4), "with clusters"),
        (lambda: el.mean(X, censoring=PAIR, block_length=2), "with block_length"),
        (lambda: el.mean(X, censoring=PAIR, strata=X % 2), "with strata"),
        (lambda: el.mean(X, censoring=PAIR, likelihood="adjusted"), "not adjusted"),
        (lambda: el.mean([*X[:7], np.nan], censoring=(X, X < 8)), "row 7, which is censored at"),
        (lambda: el.ols(X, np.vander(X, 6), censoring=PAIR), "too few events"),
        (lambda: el.ols(X, np.c_[X, X == 2], censoring=PAIR), "among the events"),
        (lambda: el.ols(X, X**2, absorb=X % 2, censoring=PAIR), "absorb cannot"),
        (lambda: el.gini(X, censoring=PAIR), "does not take censoring"),
        (lambda: el.jackknife(np.std, X, censoring=PAIR), "does not take censoring"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_share_with_no_successes_is_binomial_on_the_effective_events():
    d = sample(4)
    fit = el.proportion(0 * d.time, censoring=(d.time, d.event))
    size = 1 / np.sum(el.mean(d.time, censoring=(d.time, d.event)).weights ** 2)
    assert fit.confidence_interval() == pytest.approx((0, -np.expm1(-CRITICAL / 2 / size)))
