"""Two-way clusters, and joint questions about fits that have no joint likelihood."""

import pickle

import elratio as el
import numpy as np
import pytest
from catalogue import MODELS, sample
from numpy.testing import assert_allclose
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
RNG = np.random.default_rng(0)
A, B = RNG.integers(0, 30, 600), RNG.integers(0, 20, 600)
X, ERROR = (
    RNG.normal(size=(2, 30))[:, A] + RNG.normal(size=(2, 20))[:, B] + RNG.normal(size=(2, 600))
)
Y, DESIGN = X + ERROR, np.c_[np.ones(600), X]


def clustered(rows, labels):
    sums = np.array([np.bincount(labels, column) for column in rows.T])
    return sums @ sums.T


@pytest.mark.parametrize("option", [None, "sampling_weights", "counts"])
def test_a_two_way_covariance_is_the_two_less_what_they_share(option):
    w = 1.0 + np.arange(600) % 3 * bool(option)
    fit = el.ols(Y, DESIGN, clusters=[A, B], **({option: w} if option else {}))
    rows = (DESIGN.T * w * (Y - DESIGN @ fit.estimate)).T @ np.linalg.inv(DESIGN.T * w @ DESIGN)
    a, b, both = (clustered(rows, each) for each in (A, B, 20 * A + B))
    assert_allclose(fit.covariance, a + b - both)
    assert_allclose(fit.contrast([1, 2]).standard_error ** 2, [1, 2] @ (a + b - both) @ [1, 2])
    assert fit.n == fit[1].n == 20


@pytest.mark.parametrize("seed", range(6))
def test_no_two_way_error_is_below_a_one_way_one(seed):
    y, X = sample(seed, 600)["y"], sample(seed, 600)["Z"]
    fit, *ways = (el.ols(y, X, clusters=each) for each in ([A, B], A, B))
    assert (fit.standard_error >= np.max([k.standard_error for k in ways], 0) * (1 - 1e-9)).all()
    assert_allclose(np.diag(fit.covariance), fit.standard_error**2)
    assert np.linalg.eigvalsh(fit.covariance)[0] >= 0


SMOOTH = ["mean", "variance", "correlation", "ratio_of_means", "binomial", "poisson", "equations"]


@pytest.mark.parametrize("name", [*SMOOTH, "function_of_means", "proportion", "auc", "gini"])
def test_a_clustering_that_is_nested_in_the_other_adds_nothing(name):
    data, labels = sample(0, 600), np.arange(600) // 5
    two, one = (MODELS[name].fit(data, clusters=k) for k in ([labels, labels], labels))
    assert_allclose(two.standard_error, one.standard_error, 1e-7 if name in SMOOTH else 0.05)


@pytest.mark.parametrize("calibration", [None, "f", "calibrated", el.Bootstrap(199, rng=1)])
def test_two_way_tests_and_intervals_agree(calibration):
    whole = el.ols(Y, DESIGN, clusters=[A, B])
    for fit in (whole[1], whole.predict([[1, 2]]), whole.transform(lambda t: t[0] / t[1])):
        fit, given = (
            (fit.calibrated(rng=1), None) if calibration == "calibrated" else (fit, calibration)
        )
        statistics = fit.profile(fit.confidence_interval(calibration=given))
        assert_allclose(statistics, fit.critical_value(calibration=given), 1e-5)
    assert pickle.loads(pickle.dumps(whole[1])).test(1).pvalue == whole[1].test(1).pvalue


def test_a_two_way_joint_test_is_near_walds_and_has_no_units():
    fit, other = (el.ols(Y * k, DESIGN * [1, 1 / k], clusters=[A, B]) for k in (1, 1e6))
    gap = 0.1 * fit.standard_error
    found = fit.test(fit.estimate + gap).statistic
    assert_allclose(found, gap @ np.linalg.solve(fit.covariance, gap), 0.03)
    assert_allclose(other.test((fit.estimate + gap) * [1e6, 1e12]).statistic, found, 1e-6)


def test_a_two_way_quantile_inverts_the_test_of_its_share():
    fit = el.median(Y, clusters=[A, B])
    share = el.mean(1.0 * (fit.estimate >= Y), clusters=[A, B])
    assert_allclose(
        fit.confidence_interval(), np.quantile(Y, share.confidence_interval()), atol=0.03
    )


def test_quantiles_of_one_sample_are_correlated_as_order_statistics_are():
    x = np.random.default_rng(1).normal(size=20_000)
    fit = el.quantile(x, [0.25, 0.75])
    assert fit.names == ("0.25", "0.75")
    assert fit["0.75"].confidence_interval() == el.quantile(x, 0.75).confidence_interval()
    assert_allclose(fit.covariance[0, 1] / fit.standard_error.prod(), 1 / 3, 1e-6)
    spread = fit.contrast([-1, 1])
    assert_allclose(spread.standard_error, 0.5 / stats.norm.pdf(0.6745) / 20_000**0.5, 0.15)
    value = fit.estimate + fit.standard_error * [1.5, -1]
    counts = np.bincount(np.searchsorted(value, x))
    exact = stats.power_divergence(counts, [5000, 10_000, 5000], lambda_=0).statistic
    assert_allclose(fit.test(value).statistic, exact, 0.15)
    assert fit.weights.shape == x.shape


@pytest.mark.parametrize("design", ["clusters", "strata"])
def test_a_difference_of_medians_that_share_clusters_covers(design):
    covered, labels, arm = [], np.arange(400) // 10, np.arange(400) % 2
    options = {"clusters": labels} | ({"strata": labels // 4} if design == "strata" else {})
    for seed in range(150):
        rng = np.random.default_rng(seed)
        y = 2 * rng.normal(size=40)[labels] + rng.normal(size=400)
        low, high = el.median(y, by=arm, **options).compare().confidence_interval()
        covered.append((low <= 0 <= high, high - low))
    coverage, length = np.mean(covered, axis=0)
    # Taken to be independent, they would give 2.2.
    assert coverage > 0.91
    assert length < 1.3


@pytest.mark.parametrize("options", [{"clusters": A}, {"strata": B}, {"clusters": [A, B]}])
def test_shared_groups_answer_joint_questions(options):
    labels = np.arange(600) % 3
    for fit in (el.median(Y, by=labels, **options), el.gini(np.abs(Y), by=labels, **options)):
        assert el.anova(fit).df == 2
        assert 0 < el.anova(fit).pvalue <= 1
        for each in (fit.compare(0), fit.compare(0).calibrated(rng=1), fit.contrast([1, 1, -2])):
            low, high = each.confidence_interval()
            assert np.all((low < each.estimate) & (each.estimate < high))
    both = el.quantile(Y, [0.5, 0.9], by=labels, **options).compare(0)
    alone = el.quantile(Y, 0.9, by=labels, **options).compare(0)
    assert_allclose(both["2 - 0: 0.9"].confidence_interval(), alone[1].confidence_interval())


def test_a_jackknife_of_groups_in_shared_strata_reads_only_its_own_rows():
    options = {"by": np.arange(600) % 2, "strata": B}
    fit, mean = el.jackknife(np.mean, Y, **options), el.mean(Y, **options)
    assert_allclose([fit.estimate, fit.standard_error], [mean.estimate, mean.standard_error], 1e-7)
    assert_allclose(fit.compare().standard_error, mean.compare().standard_error, 1e-7)


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: el.mean(Y, clusters=[A, B, A]), "3 columns"),
        (lambda: el.mean(Y, clusters=[A, B[1:]]), "same length"),
        (lambda: el.mean(Y, clusters=[A, 0 * B]), "two distinct"),
        (lambda: el.mean(Y, clusters=[A, B], strata=A % 2), "two-way"),
        (lambda: el.mean(Y, clusters=[A, B], side=X).overidentification, "one column"),
        (lambda: el.mean(RNG.normal(size=(600, 9)), clusters=[A % 3, B % 3]).test(0), "fewer"),
        (lambda: el.quantile(Y, [0.5, 0.5]), "differ"),
        (lambda: el.quantile(Y, [0.5, 1]), "q"),
    ],
)
def test_a_refusal_names_its_cause(call, match):
    with pytest.raises(ValueError, match=match):
        call()
