import elratio as el
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

RNG = np.random.default_rng(3)
N = 48
X = RNG.poisson(6, N) + 0.0
Y = np.round(X + RNG.normal(0, 3, N))
COUNTS, CLUSTERS = 1 + np.arange(N) % 3, RNG.permutation(N) % 16


def gini(x):
    return np.abs(x[:, None] - x).sum() / (len(x) - 1) / (2 * x.sum())


def auc(a, b):
    return stats.mannwhitneyu(a, b, method="asymptotic").statistic / len(a) / len(b)


SLOW = {
    el.gini: (gini, [X]),
    el.kendall_tau: (lambda x, y: stats.kendalltau(x, y).statistic, [X, Y]),
    el.spearman_rho: (lambda x, y: stats.spearmanr(x, y).statistic, [X, Y]),
}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"counts": COUNTS},
        {"clusters": CLUSTERS, "counts": COUNTS},
        {"likelihood": "extended"},
        {"side": Y - 6},
        {"block_length": 3},
    ],
    ids="+".join,
)
@pytest.mark.parametrize("fast", SLOW, ids=lambda fast: fast.__name__)
def test_a_built_in_statistic_is_the_jackknife_of_its_definition(fast, options):
    statistic, data = SLOW[fast]
    ours, slow = fast(*data, **options), el.jackknife(statistic, *data, paired=True, **options)
    assert_allclose(
        [ours.estimate, *ours.confidence_interval()], [slow.estimate, *slow.confidence_interval()]
    )


def test_auc_is_two_samples_unless_clusters_tie_them():
    won = Y > 6
    slow = el.jackknife(auc, X[won], X[~won], counts=[COUNTS[won], COUNTS[~won]])
    assert_allclose(el.auc(won, X, counts=COUNTS).confidence_interval(), slow.confidence_interval())
    slow = el.jackknife(
        lambda w, x: auc(x[w == 1], x[w == 0]), won, X, paired=True, clusters=CLUSTERS
    )
    assert_allclose(
        el.auc(won, X, clusters=CLUSTERS).confidence_interval(), slow.confidence_interval()
    )


def test_sampling_weights_weigh_each_pair():
    def weighted(x, v):
        pairs = np.outer(v, v) - np.diag(v**2)
        return (pairs * np.abs(x[:, None] - x)).sum() / (pairs * (x[:, None] + x)).sum()

    slow = el.jackknife(weighted, X, 1 + Y**2, paired=True)
    assert_allclose(
        el.gini(X, sampling_weights=1 + Y**2).confidence_interval(), slow.confidence_interval()
    )


def test_counts_are_repeated_rows():
    fits = el.kendall_tau(X, Y, counts=COUNTS), el.kendall_tau(*np.repeat([X, Y], COUNTS, axis=1))
    assert_allclose(*(fit.confidence_interval() for fit in fits))


def test_many_clusters_of_ranks_agree_with_rows(rng):
    x, noise = rng.normal(size=(2, 17_000))
    fits = (el.spearman_rho(x, x + noise, clusters=each) for each in (None, np.arange(len(x))))
    assert_allclose(*(fit.confidence_interval() for fit in fits))


def test_a_vector_of_means_is_the_mean():
    table = np.c_[X, Y]
    fit = el.jackknife(lambda rows: rows.mean(axis=0), table)
    assert fit.test([6, 6]).statistic == pytest.approx(el.mean(table).test([6, 6]).statistic)


def test_a_tests_parameter_is_the_statistic():
    assert el.gini(X).test(0.2).parameter == pytest.approx(0.2)


def test_ends_stay_in_range():
    fit = el.auc([0] * 8 + [1] * 8, [*range(8), 6.5, *range(8, 15)])
    assert (
        fit.confidence_interval(0.9999).high
        <= 1
        >= fit.calibrated(rng=1).confidence_interval().high
    )


def test_the_callers_data_is_safe_from_the_statistic():
    x = X.copy()
    el.jackknife(lambda rows: (rows.sort(), rows.mean())[1], x)
    assert (x == X).all()


@pytest.mark.parametrize("statistic", [np.median, np.max, stats.iqr])
def test_a_rough_statistic_is_announced(statistic, rng):
    for x in (rng.normal(size=50), rng.normal(size=51), np.arange(51.0)):
        with pytest.warns(el.DataWarning, match="quantile"):
            el.jackknife(statistic, x)


@pytest.mark.parametrize(
    "options", [{}, {"counts": np.arange(80) % 3}, {"clusters": np.arange(80) // 2}]
)
def test_a_statistic_that_only_counts_is_not_called_rough(options, rng):
    x = rng.normal(size=80)
    assert_allclose(
        el.jackknife(lambda x: (x > 0).mean(), x, **options).confidence_interval(),
        el.mean(x > 0, **options).confidence_interval(),
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.jackknife(lambda x: x.mean() if 7 in x else np.nan, range(9)), "without row 7"),
        (lambda: el.jackknife(lambda a, b: [*b].index(2), [1, 2], [1, 3, 2]), "row 2 of sample 1"),
        (lambda: el.jackknife(np.unique, range(5)), "another length"),
        (lambda: el.jackknife(np.mean, X, sampling_weights=COUNTS), "sampling_weights"),
        (lambda: el.jackknife(auc, X, Y, counts=COUNTS), "list"),
        (lambda: el.auc([0, 0, 1, 0], [1, 2, 3, 4]), "without row 2"),
        (lambda: el.auc([1, 2, 2, 1], [1, 2, 3, 4]), "zeros and ones"),
        (lambda: el.gini([1, -2, 3]), "row 1"),
        (lambda: el.kendall_tau(X, np.ones(N)), "constant"),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("likelihood", ["empirical", "extended"])
def test_an_end_is_right_when_side_moves_the_estimate_out_of_range(likelihood, rng):
    x = np.r_[1e6, rng.exponential(size=39)]
    fit = el.gini(x, side=np.r_[-3, np.linspace(-1, 1.4, 39)], likelihood=likelihood)
    low, high = fit.confidence_interval()
    assert fit.estimate == high == 1
    assert fit.test(low).pvalue == pytest.approx(0.05)
