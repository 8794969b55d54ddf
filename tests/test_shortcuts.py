"""What is done otherwise for long samples and many groups, against the general way."""

import warnings

import elratio as el
import numpy as np
import pytest
import resamples
from catalogue import MODELS, sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, sparse, stats

pytestmark = pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
CRITICAL = stats.chi2.ppf(0.95, 1)


def resampled_fits():
    data = sample(3, 300)
    yield "cox", MODELS["cox"].fit(data)[0]
    yield "cox with ties", el.cox(np.ceil(4 * data["y"]), data["pair"][:, 0], event=data["event"])
    yield "cox in strata", MODELS["cox"].fit(data, strata=data["label"])[0]
    for name in ("binomial", "poisson"):
        yield f"{name} effects", MODELS[name].fit(data).marginal_effects()[-1]
    end = 3 * np.exp(data["z"])
    time = np.minimum(data["y"], end)
    yield "censoring", el.ols(time, data["X"], censoring=(time, time < end))[1]
    yield "counts", MODELS["ols"].fit(data, counts=np.arange(300) % 4)[1]
    for likelihood in ("exponential", "euclidean", "adjusted"):
        yield likelihood, MODELS["ols"].fit(data, likelihood=likelihood)[1]


@pytest.mark.parametrize(("name", "fit"), list(resampled_fits()), ids=lambda each: str(each)[:15])
def test_resamples_side_by_side_are_those_of_a_refit(name, fit):
    assert_allclose(*np.sqrt(resamples.both(fit, 24)), atol=5e-3)


def test_anova_of_many_groups_is_the_least_sum_of_their_statistics():
    rng, labels = np.random.default_rng(0), np.arange(1500) % 30
    y = rng.gamma(3, size=1500)
    fits = [el.mean(y[labels == k]) for k in range(30)]
    least = optimize.minimize_scalar(
        lambda mean: sum(fit.test(mean).statistic for fit in fits), (2.9, 3.1)
    )
    assert_allclose(el.anova(el.mean(y, by=labels)).statistic, least.fun, rtol=1e-9)


def test_a_long_turnbull_table_has_the_ends_of_each_time():
    rng = np.random.default_rng(0)
    time, is_exact = rng.exponential(size=600), rng.random(600) < 0.5
    left = np.where(is_exact, time, np.floor(4 * time) / 4)
    curve = el.turnbull(left, np.where(is_exact, time, left + 0.25))
    for _, row in list(curve.to_frame().iterrows())[5:-5:37]:
        fit = curve.survival(row["time"])
        assert_allclose([fit.test(row[end]).statistic for end in ("low", "high")], CRITICAL, 1e-6)


def test_effects_on_a_long_chain_are_absorbed_as_dummies_would_be():
    rng, rows = np.random.default_rng(0), np.arange(2400)
    worker, firm = rows // 8, (rows + 4) // 8
    x = rng.normal(size=2400) + worker / 50
    y = x + np.sqrt(firm) + rng.normal(size=2400)
    dummies = [sparse.coo_array((np.ones(2400), (rows, each))).toarray() for each in (worker, firm)]
    expected = np.linalg.lstsq(np.c_[x, *dummies], y)[0][0]
    assert_allclose(el.ols(y, x, absorb=np.c_[worker, firm]).estimate, expected, rtol=1e-9)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_a_quantile_of_many_clusters_tests_their_sums(level):
    rng = np.random.default_rng(1)
    labels = rng.integers(0, 20_000, 80_000)
    y = rng.lognormal(size=80_000) * rng.lognormal(size=20_000)[labels]
    fit = el.quantile(y, level, clusters=labels)
    for value in np.quantile(y, level + np.array([-0.03, -0.003, 0.001, 0.004])):
        sums = np.bincount(labels, (y <= value) - level)[np.unique(labels)]
        assert_allclose(fit.test(value).statistic, el.mean(sums).test(0).statistic, rtol=1e-7)


def test_large_clusters_of_a_linear_model_test_their_sums():
    data, labels = sample(0, 6000), np.arange(6000) // 100
    fit = MODELS["ols"].fit(data, clusters=labels)
    theta = fit.estimate + fit.standard_error
    sums = MODELS["ols"].rows(data)(theta).reshape(60, 100, 2).sum(axis=1)
    assert_allclose(fit.test(theta).statistic, el.mean(sums).test(0).statistic, rtol=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
def test_least_squares_on_millions_of_rows_tests_their_equations(weighted):
    rng, n = np.random.default_rng(0), 4_000_000
    X, y = np.c_[np.ones(n), rng.random(n) < 0.3], rng.lognormal(size=n) * (rng.random(n) < 0.2)
    weights = rng.uniform(1, 3, n) if weighted else None
    fit = el.ols(y, X, sampling_weights=weights)
    for distance in (0.1, 1, 30):
        theta = fit.estimate + distance * fit.standard_error
        expected = el.mean(X * (y - X @ theta)[:, None], sampling_weights=weights).test(0)
        assert_allclose(fit.test(theta).statistic, expected.statistic, rtol=1e-6)
    slope = el.mean(y, by=X[:, 1], sampling_weights=weights).contrast([-1, 1])
    ends = fit[1].confidence_interval()
    assert_allclose([slope.test(end).statistic for end in ends], CRITICAL, rtol=1e-6)


def test_functions_of_millions_of_rows_means_test_their_equations():
    rng, n = np.random.default_rng(0), 2_000_000
    a, b = rng.lognormal(size=(2, n)) * (rng.random((2, n)) < 0.3)
    fit = el.mean(np.c_[a, b]).transform(lambda m: m[0] / m[1])
    for value in (*fit.confidence_interval(), fit.estimate + 30 * fit.standard_error):
        assert_allclose(fit.test(value).statistic, el.mean(a - value * b).test(0).statistic, 1e-6)
    x = rng.gamma(3, size=n)
    for end in el.variance(x).confidence_interval():
        least = optimize.minimize_scalar(
            lambda mean, end=end: el.solve(np.c_[x - mean, (x - mean) ** 2 - end]).statistic,
            (x.mean() - 0.003, x.mean() + 0.003),
            tol=1e-7,
        )
        assert_allclose(least.fun, CRITICAL, rtol=1e-6)


def test_a_calibrated_mean_of_many_rows_is_near_the_plain_one():
    y = np.random.default_rng(0).lognormal(size=200_000)
    fit = el.mean(y)
    ends = fit.calibrated(rng=1).confidence_interval()
    assert_allclose(ends, fit.confidence_interval(), atol=0.1 * fit.standard_error)


def test_a_group_in_shared_strata_is_a_mean_with_no_weight_elsewhere():
    data, strata = sample(0, 600), np.arange(600) // 100
    fit = el.mean(data["y"], by=data["label"], strata=strata)
    for k, label in enumerate("abc"):
        alone = el.mean(data["y"], strata=strata, sampling_weights=1.0 * (data["label"] == label))
        assert_allclose(fit[k].confidence_interval(), alone.confidence_interval(), rtol=1e-8)
    with pytest.raises(ValueError, match="independent"):
        el.difference(fit[0], fit[1])


def test_values_that_differ_in_their_last_bits_are_ranked_apart():
    rng = np.random.default_rng(0)
    x = rng.choice([-1.0, -0.0, 0.0, 1.0, 1e308], 5000) * (1 + rng.integers(0, 99, 5000) * 2.0**-52)
    for q in (0.1, 0.5, 0.7):
        fit, weighted = el.quantile(x, q), el.quantile(x, q, sampling_weights=np.full(5000, 3.0))
        assert_allclose(fit.estimate, np.quantile(x, q, method="averaged_inverted_cdf"), 2e-16)
        assert_array_equal(fit.confidence_interval(), weighted.confidence_interval())


@pytest.mark.parametrize("distance", [9, 10.5, 14])
def test_an_extended_summary_stops_at_the_ceiling_only_if_it_is_passed(distance):
    data = sample(0, 2000)
    plain = MODELS["ols"].fit(data)
    y = data["y"] - data["x"] * (plain.estimate[1] - distance * plain.standard_error[1])
    fit = el.ols(y, data["X"], likelihood="extended")
    line = next(line for line in str(fit.summary()).splitlines() if line.startswith("x1"))
    assert ("> 100" in line) <= (fit[1].test(0).statistic > 100)
    assert "> 100" in line or distance < 14


@pytest.mark.parametrize("kind", ["adjusted", "balanced", "euclidean", "iv"])
def test_a_statistic_that_can_fall_again_is_printed_as_over_the_ceiling_only_if_it_is(kind):
    stopped = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        z, u, e = rng.normal(size=(3, 1500))
        x = 0.5 * (seed + 1) * z + rng.lognormal(0, 0.7, 1500) + u
        y, X = 4 * x + 3 * u + e, np.c_[np.ones(1500), x]
        fit = (
            el.iv(y, X, np.c_[X[:, 0], z, z * z]) if kind == "iv" else el.ols(y, X, likelihood=kind)
        )
        if "> 100" in str(summary := fit[1].summary()):
            stopped += 1
            assert summary.to_frame()["statistic"].iloc[0] > 100
    assert stopped


@pytest.mark.parametrize("kind", ["entry", "counts", "few exact", "ties"])
def test_every_row_of_a_turnbull_table_is_that_times_own_interval(kind):
    rng = np.random.default_rng(2)
    time = rng.exponential(size=120).round(1 if kind == "ties" else 9) + 0.1
    is_exact = rng.random(120) < (0.1 if kind == "few exact" else 0.6)
    left = np.where(is_exact, time, time * rng.random(120))
    right = np.where(is_exact, time, np.where(time > 2, np.inf, time + rng.random(120)))
    options = {
        "entry": {"entry": left * (np.arange(120) % 2) / 2},
        "counts": {"counts": 1 + is_exact},
    }
    curve = el.turnbull(left, right, **options.get(kind, {}))
    expected = [curve.survival(t).confidence_interval() for t in curve.times]
    assert_allclose(np.transpose(curve.confidence_interval()), expected, atol=2e-8)


def test_a_median_in_shared_strata_is_one_with_no_weight_elsewhere():
    y, strata, labels = sample(0, 900)["y"], np.arange(900) // 100, np.arange(900) % 7
    fit = el.median(y, by=labels, strata=strata)
    for k in (0, 6):
        alone = el.median(y, strata=strata, sampling_weights=1.0 * (labels == k))
        assert fit[k].confidence_interval() == alone.confidence_interval()
        assert_allclose(fit[k].test(1.2).weights, alone.test(1.2).weights, atol=1e-12)


@pytest.mark.parametrize("model", ["mean", "ratio_of_means", "proportion", "equations"])
@pytest.mark.parametrize("design", ["shuffled", "counts", "clusters", "census", "rare"])
def test_large_strata_resampled_apart_are_those_of_a_refit(model, design):
    data, rows = sample(2, 1200), np.arange(1200)
    strata = np.random.default_rng(0).permutation(1200) % 3
    options = {
        "shuffled": {"strata": strata, "sampling_weights": data["weight"]},
        "counts": {"strata": strata, "counts": 1 + rows % 3},
        "clusters": {"strata": rows // 400, "clusters": rows // 4},
        "census": {"strata": strata, "population_size": 400 * (1 + strata)},
        "rare": {"strata": strata},
    }[design]
    if design == "rare":
        # One stratum has no spread, and another often has none in a resample.
        is_kept = (strata == 0) | (rows == np.argmax(strata == 1))
        data |= {"y": data["y"] * is_kept, "flag": is_kept & (data["flag"] | (strata == 1))}
    with warnings.catch_warnings(action="ignore", category=el.DataWarning):
        fit = MODELS[model].fit(data, **options)[-1]
    # A rare value can send a resample to the lanes, which are less exact.
    assert_allclose(*resamples.both(fit, 24), rtol=1e-5, atol=1e-3 if design == "rare" else 1e-6)


@pytest.mark.parametrize("family", ["binomial", "poisson", "gamma"])
@pytest.mark.parametrize("has_side", [False, True])
def test_clusters_whose_rows_repeat_are_those_whose_rows_do_not(family, has_side):
    rng, n = np.random.default_rng(0), 3000
    X, labels = np.c_[np.ones(n), rng.integers(0, 2, (n, 2))], rng.integers(0, 60, n)
    y = rng.random(n) < 0.3 + 0.1 * X[:, 1] if family == "binomial" else rng.gamma(2, size=n)
    options = {"family": family, "clusters": labels, "offset": rng.integers(0, 2, n) / 4}
    options |= {"sampling_weights": rng.uniform(0, 2, n) * (rng.random(n) < 0.9)}
    options |= {"side": rng.normal(size=n)} if has_side else {}
    merged, apart = (el.glm(y, X + size * rng.random((n, 3)), **options) for size in (0, 1e-11))
    for ask in (
        lambda fit: fit.confidence_interval(),
        lambda fit: fit[1].test(fit.estimate[1] + 0.05).weights * n,
        lambda fit: fit[1].calibrated(n_resamples=199, rng=1).confidence_interval(),
        lambda fit: fit[1].confidence_interval(calibration=el.Bootstrap(199, rng=1)),
        lambda fit: fit.influence(),
    ):
        assert_allclose(ask(merged), ask(apart), atol=1e-6)


@pytest.mark.parametrize("kind", ["plain", "sorted", "far", "tiny", "late", "collinear"])
def test_a_long_mean_whose_first_rows_may_mislead_is_that_of_its_counts(kind):
    x = np.random.default_rng(0).lognormal(size=(6000, 3))
    x = {
        "plain": x,
        "sorted": x[np.argsort(x[:, 0])],
        "far": x + 1e9,
        "tiny": x * [1e-200, 1, 1e200],
        "late": x * np.where(np.arange(6000) < 300, 1e-250, 1)[:, None],
        "collinear": np.c_[x, x[:, 0] - x[:, 1]],
    }[kind]
    fit, doubled = el.mean(x), el.mean(x, counts=np.full(6000, 2))
    value = fit.estimate + 0.01 * (x[-1] - fit.estimate)
    assert_allclose(fit.estimate, doubled.estimate, rtol=1e-13)
    assert_allclose(fit.standard_error, np.sqrt(2) * doubled.standard_error, rtol=1e-7)
    assert_allclose(2 * fit.test(value).statistic, doubled.test(value).statistic, rtol=1e-9)
    assert fit.test(value).df == 3


@pytest.mark.parametrize(
    ("model", "n", "likelihood"),
    [("covariance", 1000, "empirical"), ("skewness", 20_000, "exponential")],
)
def test_a_summary_stops_at_the_ceiling_on_a_side_that_is_steep(model, n, likelihood):
    fit = MODELS[model].fit(sample(0, n), likelihood=likelihood)
    assert "> 100" in str(fit.summary()) and fit.test(0).statistic > 100
