import traceback

import elratio as el
import numpy as np
import pytest
import slow
import stress
from catalogue import MODELS, sample
from numpy.testing import assert_allclose
from scipy import stats

RNG = np.random.default_rng(0)
X = RNG.gamma(4, size=80)
Y = X + RNG.normal(size=80)
SIDE = X - 4 + RNG.normal(size=80)
DESIGNS = {
    "plain": {},
    "counts": {"counts": np.arange(80) % 3},
    "weights": {"sampling_weights": RNG.uniform(1, 3, 80)},
    "clusters": {"clusters": np.arange(80) // 2},
    "blocks": {"block_length": 3},
    "side": {"side": SIDE},
}


DATA = sample(3, 80)
MOMENTS = ["mean", "variance", "std", "skewness", "kurtosis", "covariance", "correlation"]


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("name", [*MOMENTS, "ratio_of_means"])
def test_a_built_in_equals_its_equations(name, design):
    model, rows = MODELS[name], MODELS[name].rows(DATA)
    built_in = model.fit(DATA, **DESIGNS[design])
    written = el.estimating_equations(lambda t, _: rows(t), None, model.start, **DESIGNS[design])[
        -1
    ]
    assert_allclose(built_in.estimate, written.estimate, rtol=1e-7)
    if design != "side":
        # With surplus equations the rows' mean is not zero, so a sandwich depends on their form.
        assert_allclose(built_in.standard_error, written.standard_error, rtol=1e-5)
    assert_allclose(built_in.confidence_interval(), written.confidence_interval(), rtol=1e-6)
    value = built_in.estimate + built_in.standard_error
    ours, theirs = built_in.test(value), written.test(value)
    assert_allclose(ours.parameter, theirs.parameter, rtol=1e-5)
    assert_allclose(ours.weights, theirs.weights, rtol=1e-4)


@pytest.mark.parametrize("name", ["variance", "covariance", "correlation", "ratio_of_means"])
def test_the_multiplier_belongs_to_the_documented_rows(name):
    fit = MODELS[name].fit(DATA)
    result = fit.test(fit.estimate - fit.standard_error)
    z = MODELS[name].rows(DATA)(np.atleast_1d(result.parameter))
    assert_allclose(result.weights, 1 / (80 * (1 + z @ np.atleast_1d(result.multiplier))))


def test_the_designs_follow_their_definitions():
    weights, labels = DESIGNS["weights"]["sampling_weights"], DESIGNS["clusters"]["clusters"]
    fit = el.mean(X, sampling_weights=weights, clusters=labels, side=Y - X)
    rows = lambda mean: (np.c_[X - mean, Y - X] * weights[:, None]).reshape(40, 2, 2).sum(axis=1)  # noqa: E731
    lowest = slow.statistic(rows(0)[:, 1])
    result = fit.test(4.3)
    assert fit.n == 40
    assert_allclose(
        [fit.overidentification.statistic, result.statistic],
        [lowest, slow.statistic(rows(4.3)) - lowest],
    )
    assert_allclose(result.weights @ np.c_[np.ones(80), X, Y - X], [1, 4.3, 0], atol=1e-9)
    assert_allclose(fit.weights @ np.c_[X, Y - X], [fit.estimate, 0], atol=1e-9)
    blocks = np.convolve(X - 4.3, np.ones(7) / 7, "valid")
    assert_allclose(
        el.mean(X, block_length=7).test(4.3).statistic, slow.statistic(blocks) * 80 / (74 * 7)
    )


@pytest.mark.parametrize("design", ["weights", "clusters", "blocks", "side"])
@pytest.mark.parametrize("make", [el.variance, el.median])
def test_counts_equal_repeated_rows_under_every_design(design, make):
    counts = DESIGNS["counts"]["counts"]
    repeated = {
        name: np.repeat(value, counts) if np.ndim(value) else value
        for name, value in DESIGNS[design].items()
    }
    expected = make(np.repeat(X, counts), **repeated)
    found = make(X, counts=counts, **DESIGNS[design])
    assert_allclose(found.confidence_interval(), expected.confidence_interval())
    assert_allclose(
        found.weights, np.bincount(np.repeat(np.arange(80), counts), expected.weights, 80)
    )


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.filterwarnings("ignore:the .* quantile lies beyond")
def test_a_quantile_is_the_binomial_likelihood_ratio(seed):
    rng = np.random.default_rng(seed)
    x, q = rng.integers(0, 12, rng.integers(2, 40)), rng.choice([0.1, 0.25, 0.5, 0.7])
    values, n = np.arange(-1, 13, 0.5), len(x)
    k = np.clip(n * q, (x < values[:, None]).sum(1), (x <= values[:, None]).sum(1))
    expected = np.where(
        (k == 0) | (k == n), np.inf, 2 * n * stats.entropy([k, n - k], [[q], [1 - q]])
    )
    accepted = values[expected <= stats.chi2.ppf(0.95, 1)]
    for fit in (el.quantile(x, q), el.quantile(x, q, sampling_weights=np.full(n, 3))):
        assert fit.estimate == np.quantile(x, q, method="averaged_inverted_cdf")
        assert_allclose(fit.profile(values), expected, atol=1e-9)
        assert fit.confidence_interval() == (accepted.min(), accepted.max())


@pytest.mark.filterwarnings("ignore:there is no spread")
def test_a_side_condition_may_fix_a_parameter():
    fit = el.mean(np.c_[X, Y], side=X - 4)
    assert_allclose(
        np.transpose(fit.confidence_interval()),
        [[4, 4], el.mean(Y, side=X - 4).confidence_interval()],
    )
    assert fit.overidentification.df == fit.test(fit.estimate).df == 1
    known = el.variance(X, side=X - 4).confidence_interval()
    assert_allclose(known, el.mean((X - 4) ** 2, side=X - 4).confidence_interval())


def test_a_transformation_that_flattens_out_keeps_its_statistic():
    fit = el.mean(30 * (X - 4))
    assert_allclose(
        fit.transform(np.exp).profile(np.exp([-40, -10, 10, 40])), fit.profile([-40, -10, 10, 40])
    )
    assert fit.transform(np.exp).test(-1).status == "outside_hull"
    assert_allclose(fit.transform(np.square).profile(400), fit.profile([-20, 20]).min())


def test_a_peak_in_a_ratios_statistic_is_not_stepped_over():
    with pytest.warns(el.CalibrationWarning, match="unbounded"):
        fit = el.ratio_of_means(Y, X - X.mean() + 0.002)
        low, high = fit.confidence_interval()
    assert 0 < low < high == np.inf
    assert_allclose(fit.profile(low), 3.841459)


def test_a_quantile_under_side_conditions():
    fit, value = el.median(X, side=X - 4), np.sort(X)[30:32].mean()
    expected = slow.statistic(np.c_[(value >= X) - 0.5, X - 4]) - slow.statistic(X - 4)
    assert_allclose(fit.test(value).statistic, expected)
    assert fit.test(fit.estimate).statistic == 0
    assert_allclose(fit.transform(np.log).confidence_interval(), np.log(fit.confidence_interval()))
    assert_allclose(fit.transform(lambda v: -np.log(v)).profile(-np.log(X)), fit.profile(X))


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
@pytest.mark.filterwarnings("ignore:.* beyond the last event")
@pytest.mark.parametrize("name", stress.DRAWS)
def test_awkward_samples(name):
    tally = sum(
        (stress.examine(name, seed, searched=seed == 2) for seed in range(8)), stress.Counter()
    )
    assert tally["ends"] >= 24
    assert tally["wrong"] == tally["flagged"] == tally["beaten"] == 0


def test_the_variance_of_binary_data():
    for ones in (10, 20):
        x = np.arange(40) < ones
        assert_allclose(el.variance(x).test(0.16).statistic, el.mean(x).test(0.2).statistic)
        assert el.variance(x).profile([0, 0.26]).tolist() == [np.inf, np.inf]
    assert_allclose(el.variance(x).confidence_interval().high, 0.25)


def test_proportions_that_sum_to_one_can_be_transformed():
    onehot = np.eye(3)[np.repeat([0, 1, 2], [10, 25, 15])]
    whole = el.function_of_means(stats.entropy, onehot)
    reduced = el.function_of_means(lambda p: stats.entropy([*p, 1 - p.sum()]), onehot[:, :2])
    assert_allclose(whole.confidence_interval(), reduced.confidence_interval(), rtol=1e-7)


@pytest.mark.parametrize(
    "fit", [el.mean(np.c_[X, Y]), el.moments(X)[:2], el.independent(el.mean(X), el.std(Y))]
)
def test_a_region_is_where_the_statistic_is_the_critical_value(fit):
    region = fit.confidence_region(0.9, n_points=16)
    assert_allclose(fit.profile(region.boundary), stats.chi2.ppf(0.9, 2), rtol=1e-7)
    offsets = region.boundary - fit.estimate
    assert region.contains(fit.estimate + 0.99 * offsets).all()
    assert not region.contains(fit.estimate + 1.01 * offsets).any()


@pytest.mark.parametrize("start", [-1e6, -30, 0, 60, 1e4])
def test_a_rough_start_converges(start):
    def fit(start):
        return el.estimating_equations(lambda t, x: np.tanh(x - t[0]), X, start)

    assert_allclose(fit(start).confidence_interval(), fit(4).confidence_interval(), rtol=1e-8)


@pytest.mark.parametrize("start", [[0, 1, 0], [100, 1, 0], [-5, 100, 5]])
def test_a_rough_start_converges_for_moments(start):
    assert_allclose(
        el.estimating_equations(MODELS["kurtosis"].equations, X, start).estimate,
        el.moments(X).estimate[:3],
    )


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_nan_at_a_trial_point_shortens_the_step(scale):
    fit = el.estimating_equations(lambda t, x: np.log(x) - np.log(t[0]), X * scale, 500 * scale)
    assert_allclose(
        fit.confidence_interval(), np.exp(el.mean(np.log(X * scale)).confidence_interval())
    )


def test_a_kink_is_handled_and_a_jump_refused():
    design = np.c_[np.ones(80), X]

    def huber(t, _):
        return design * np.clip(Y - design @ t, -1, 1)[:, None]

    fit = el.estimating_equations(huber, None, [0, 0])
    for end in fit[1].confidence_interval():
        assert_allclose(
            slow.profile(
                lambda a, end=end: huber(np.append(a, end), None), np.linspace(-2, 2, 9)[:, None]
            ),
            3.841459,
            rtol=1e-5,
        )
    for m in (
        lambda t, x: np.sign(x - t[0]),
        lambda t, x: (x <= t[0]) - 0.3,
        lambda t, x: x - t[0] + 0.2 * (x > t[0]),
    ):
        for start in (0, 4):
            with pytest.raises(ValueError, match="not smooth"):
                el.estimating_equations(m, X, start)


def test_the_function_is_called_seldom_and_a_jacobian_saves_calls():
    calls = []

    def m(t, x):
        calls.append(t)
        return np.c_[x - t[0], (x - t[0]) ** 2 - t[1]]

    def jacobian(t, x):
        return np.stack([np.c_[-np.ones(80), -2 * (x - t[0])], np.tile([0, -1], (80, 1))], axis=2)

    found = []
    for given in (None, jacobian):
        calls.clear()
        found.append(
            (
                el.estimating_equations(m, X, [0, 1], jacobian=given)[0].confidence_interval(),
                len(calls),
            )
        )
    assert_allclose(found[0][0], found[1][0])
    assert found[1][1] < found[0][1] < 700
    with pytest.raises(ValueError, match="jacobian disagrees"):
        el.estimating_equations(m, X, [0, 1], jacobian=lambda t, x: 1.2 * jacobian(t, x))


def test_the_users_exception_arrives_with_its_traceback():
    def fussy(t, x):
        if t[0] > 20:
            raise LookupError("too far")
        return x - t[0]

    with pytest.raises(LookupError, match="too far") as caught:
        el.estimating_equations(fussy, X, 0).test(21)
    assert traceback.extract_tb(caught.tb)[-1].name == "fussy"


@pytest.mark.parametrize(
    ("m", "words"),
    [
        (lambda t, x: x.mean() - t[0], "dimension"),
        (lambda t, x: np.array([x - t[0], x**2 - t[0]]), "transpose"),
        (lambda t, x: x[x > t[0]] - t[0], "always return"),
        (lambda t, x: x**2 + t[0] ** 2, "no estimate|singular"),
        (lambda t, x: np.c_[x - t[0], x - t[0] + 1 + t[0] ** 2], "hold together"),
    ],
)
def test_bad_equations_are_explained(m, words):
    with pytest.raises(ValueError, match=words):
        el.estimating_equations(m, X, [1.0])


@pytest.mark.parametrize(
    "make",
    [
        el.variance,
        el.std,
        lambda x: el.correlation(x, x + x[::-1] ** 2),
        lambda x: el.mean(x, side=x**2 - 1),
        lambda x: el.mean(x, block_length=2),
        lambda x: el.mean(x, clusters=np.arange(200) // 2),
    ],
)
def test_the_bootstrap_is_near_chi_square_whatever_is_tested(make):
    x, bootstrap = np.random.default_rng(5).normal(size=200), el.Bootstrap(999, rng=1)
    assert 3.1 < make(x).critical_value(calibration=bootstrap) < 5.4
    assert_allclose(
        *(
            make(x).test(value, calibration=el.Bootstrap(20, rng=1)).null_distribution
            for value in (0.1, 0.9)
        )
    )
