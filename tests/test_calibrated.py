import pickle

import elratio as el
import numpy as np
import pytest
import statsmodels.api as sm
from catalogue import MODELS, columns
from elratio._inference.pseudo_values import pseudo_values
from numpy.testing import assert_allclose, assert_array_equal
from problems import EVERYDAY, FITS
from scipy import optimize, stats

RNG = np.random.default_rng(14)
N = 36
X = np.c_[np.ones(N), RNG.normal(size=(N, 2))]
Y = RNG.poisson(np.exp(1 + X[:, 1] / 2)) + RNG.random(N)
Z = np.c_[X, X[:, 1] ** 2]
OPTIONS = {
    "plain": {},
    "counts": {"counts": 1 + np.arange(N) % 3},
    "weights": {"sampling_weights": 1 + RNG.random(N)},
    "clusters": {"clusters": np.arange(N) // 3, "sampling_weights": 1 + RNG.random(N)},
}
DATA = columns(X[:, 1], Y, X[:, 2]) | {"X": X}


def jackknife_covariance(fit):
    rows, counts, _ = pseudo_values(fit._problem.node)
    counts = np.ones(len(rows)) if counts is None else counts
    return rows.T * counts @ rows / counts.sum() ** 2


def refitted_covariance(make, options):
    labels, counts = options.get("clusters", np.arange(N)), options.get("counts", np.ones(N))
    found = [make(**options | {"counts": counts - (labels == k)}).estimate for k in set(labels)]
    times = counts[: len(found)]
    return np.cov(np.transpose(found), fweights=times, ddof=0) * (times.sum() - 1)


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize(
    "name", ["means", "correlation", "ols", "ratio_of_means", "function_of_means", "written"]
)
def test_deletions_equal_refits_for_linear_equations(name, options, monkeypatch):
    # With few units for each coefficient, part of the jackknife's excess is otherwise taken out.
    monkeypatch.setattr("elratio._inference.pseudo_values.MARGIN", 1)

    def make(**options):
        if name != "written":
            return MODELS[name].fit(DATA, **options)
        rows = MODELS["ols"].rows(DATA)
        return el.estimating_equations(lambda t, _: rows(t), None, [0, 0, 0], **options)

    assert_allclose(jackknife_covariance(make(**options)), refitted_covariance(make, options), 1e-6)


@pytest.mark.parametrize(
    "make",
    [
        lambda **o: el.glm(Y, X, family="poisson", **o),
        lambda **o: el.iv(Y, X, Z, **o),
        lambda **o: el.mean(Y, side=X[:, 1], **o),
    ],
)
def test_a_newton_step_is_near_a_refit(make):
    found, slow = jackknife_covariance(make()), np.atleast_2d(refitted_covariance(make, {}))
    assert_allclose(np.diag(found) ** 0.5, np.diag(slow) ** 0.5, 0.12)


def test_the_statistic_is_the_lesser_of_the_extended_and_the_jackknife_t():
    fit, stretch = el.mean(Y).calibrated(rng=1), np.sqrt(N / (N - 1))
    values = np.linspace(-1, 12, 27)
    extended = el.mean(Y.mean() + (Y - Y.mean()) * stretch, likelihood="extended").profile(values)
    assert_allclose(
        fit.profile(values), np.minimum(extended, ((values - Y.mean()) / stats.sem(Y)) ** 2), 1e-8
    )


def test_least_squares_has_the_variance_of_hc3():
    hc3 = sm.OLS(Y, X).fit(cov_type="HC3").bse
    assert_allclose(
        np.diag(jackknife_covariance(el.ols(Y, X))) ** 0.5, hc3 * (1 - 1 / N) ** 0.5, 5e-3
    )


CURVE = el.kaplan_meier(Y, np.arange(N) % 4 > 0)
FITS_OF_EVERY_KIND = {
    "mean": lambda: el.mean(Y),
    "slope": lambda: el.glm(Y, X, family="poisson")[1],
    "rate ratio": lambda: el.glm(Y, X, family="poisson").transform(np.exp)[1],
    "decreasing": lambda: el.mean(Y).transform(lambda m: -np.exp(m)),
    "blocks": lambda: el.mean(Y, block_length=3),
    "side": lambda: el.variance(Y, side=X[:, 1]),
    "difference": lambda: el.difference(el.mean(Y[:9]), el.std(Y[9:])),
    "ratio": lambda: el.ratio(el.mean(Y[:20]), el.mean(Y[20:])),
    "gini": lambda: el.gini(Y),
    "proportion": lambda: el.proportion(3, 40),
    "proportions": lambda: el.difference(el.proportion(3, 40), el.proportion(0, 30)),
    "survival": lambda: CURVE.restricted_mean(4),
}


@pytest.mark.parametrize("make", FITS_OF_EVERY_KIND.values(), ids=FITS_OF_EVERY_KIND)
def test_tests_agree_with_intervals_and_bounds(make):
    plain = make()
    fit = (
        pickle.loads(pickle.dumps(plain.calibrated(n_resamples=999, rng=1)))
        if plain.names[0][:2] != "g("
        else plain.calibrated(n_resamples=999, rng=1)
    )
    assert (fit.estimate, fit.names) == (plain.estimate, plain.names)
    step = 1e-4 * fit.standard_error
    for alternative in ("two-sided", "less", "greater"):
        ends = fit.confidence_interval(0.9, alternative=alternative)
        for end, outward in list(zip(ends, (-1, 1), strict=True))[
            alternative == "less" : 2 - (alternative == "greater")
        ]:
            inside, outside = (
                fit.test(end + k * outward * step, alternative=alternative) for k in (-1, 1)
            )
            assert inside.pvalue > 0.1 >= outside.pvalue
            assert inside.calibration.startswith("calibrated, by ")


def test_derived_fits_stay_calibrated_and_refuse_another_calibration():
    fit = el.ols(Y, X).calibrated(n_resamples=499, rng=1)
    low, high = fit.confidence_interval()
    assert_allclose(fit.contrast([0, 2, 0]).confidence_interval(), (2 * low[1], 2 * high[1]), 1e-4)
    assert_allclose(fit.transform(np.exp).confidence_interval(), np.exp([low, high]))
    assert (fit.confidence_interval(simultaneous=True).high > high).all()
    assert (fit.test_each(0).adjusted_pvalue >= fit.test_each(0).pvalue).all()
    region = fit[:2].confidence_region(n_points=8)
    assert_allclose(fit[:2].profile(region.boundary), region.critical_value, 1e-6)
    assert "calibrated" in el.difference(fit[1], el.mean(Y)).test(0).calibration
    for ask in (fit.summary, fit.confidence_interval, fit[0].critical_value):
        with pytest.raises(ValueError, match="own calibration"):
            ask(calibration="chi2")


def test_dependent_contrasts_are_tested_by_their_rank():
    groups = el.independent(*(el.mean(1e6 + each) for each in Y.reshape(3, -1)))
    fit = groups.calibrated(n_resamples=199, rng=1)
    three, two = (fit.contrast([[1, -1, 0], [1, 0, -1], [0, 1, -1]][:k]).test(0) for k in (3, 2))
    assert three.df == 2
    assert three.statistic == pytest.approx(two.statistic, 1e-6)


def test_the_resamples_depend_on_neither_the_threads_nor_the_units():
    found = []
    for threads, unit in ((1, 1), (2, 2.0**-400)):
        el.set_num_threads(threads)
        found.append(el.mean(Y * unit).calibrated(n_resamples=499, rng=3).test(0).null_distribution)
    assert_array_equal(*found)


def test_counts_are_repeated_rows():
    counts = OPTIONS["counts"]["counts"]
    fits = el.mean(Y, counts=counts), el.mean(np.repeat(Y, counts))
    assert_allclose(
        *(fit.calibrated(n_resamples=499, rng=1).confidence_interval() for fit in fits), 1e-5
    )


@pytest.mark.parametrize("n", [3000, 100_000])
def test_a_large_sample_has_the_chi_square_threshold(n, rng):
    critical = el.mean(rng.exponential(size=n)).calibrated(rng=1).critical_value()
    assert critical == pytest.approx(3.84, abs=0.25)


@pytest.mark.parametrize(("n", "d"), [(2, 1), (3, 1), (4, 2), (7, 5), (12, 10)])
def test_no_region_is_unbounded(n, d, rng):
    assert np.isfinite(
        el.mean(rng.normal(size=(n, d))).calibrated(n_resamples=199, rng=1).critical_value(0.99)
    )


@pytest.mark.parametrize(("n", "q"), [(12, 0.5), (70, 0.9), (5001, 0.02)])
def test_a_quantile_has_the_exact_binomial_interval(n, q, rng):
    x = rng.normal(size=n)
    assert el.quantile(x, q).calibrated().confidence_interval() == tuple(
        stats.quantile_test(x, p=q).confidence_interval()
    )


@pytest.mark.parametrize(
    ("k", "n"), [(0, 20), (1, 7), (7, 30), (40, 40), (5, 10**12), (4000, 10**5)]
)
def test_a_proportion_has_the_mid_p_interval(k, n):
    def end(tail):
        return optimize.brentq(
            lambda p: stats.binom.cdf(k, n, p) - stats.binom.pmf(k, n, p) / 2 - tail,
            0,
            1,
            xtol=1e-25,
        )

    expected = end(0.975) if k else 0, end(0.025) if k < n else 1
    assert_allclose(el.proportion(k, n).calibrated().confidence_interval(), expected, 1e-8)


@pytest.mark.parametrize("name", ["mean, exponential, n = 15", "ols, 10 clusters"])
def test_it_covers(name, rng):
    kind, truth, draw = EVERYDAY[name]
    fits = (FITS[kind](*draw(rng)).calibrated(n_resamples=99, rng=rng) for _ in range(600))
    assert 0.92 < np.mean([fit.test(truth).pvalue > 0.05 for fit in fits]) < 0.975
