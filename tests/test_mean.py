import elratio as el
import numpy as np
import pytest
import slow
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

SEEDS = range(25)


def sample(seed):
    rng = np.random.default_rng(seed)
    n, d = int(rng.integers(8, 400)), int(rng.integers(1, 5))
    x = rng.lognormal(sigma=rng.uniform(0.2, 2), size=(n, d))
    return rng, x, rng.dirichlet(np.full(n, 0.3)) @ x


@pytest.mark.parametrize("seed", SEEDS)
def test_weights_solve_the_problem(seed):
    _, x, value = sample(seed)
    result = el.mean(x).test(value)
    weights = result.weights
    assert (weights > 0).all()
    assert_allclose(weights.sum(), 1, rtol=1e-9)
    assert_allclose(weights @ x, value, rtol=1e-9)
    assert_allclose(weights, 1 / (len(x) * (1 + (x - value) @ np.atleast_1d(result.multiplier))))
    assert_allclose(result.statistic, slow.statistic(x - value), rtol=1e-9)
    assert_allclose(result.parameter, value)


@pytest.mark.parametrize("seed", SEEDS)
def test_affine_maps_row_order_and_counts_change_nothing(seed):
    rng, x, value = sample(seed)
    expected = el.mean(x).test(value).statistic
    matrix = rng.normal(size=(len(value),) * 2) * 10.0 ** rng.integers(-30, 30, len(value))
    assert_allclose(el.mean((x + 3) @ matrix).test((value + 3) @ matrix).statistic, expected, 1e-7)
    assert_allclose(el.mean(rng.permutation(x)).test(value).statistic, expected, 1e-9)
    counts = rng.integers(0, 4, len(x)) + (np.arange(len(x)) < 8)
    counted, repeated = el.mean(x, counts=counts), el.mean(np.repeat(x, counts, axis=0))
    assert_allclose(counted.profile(value), repeated.profile(value), 1e-9)
    assert_allclose(counted.confidence_interval(), repeated.confidence_interval(), 1e-9)
    assert_allclose(counted.covariance, repeated.covariance)
    assert_allclose(counted.weights, counts / counts.sum())


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("level", [0.01, 0.95, 1 - 1e-9])
@pytest.mark.filterwarnings("ignore:confidence_level=0.01 asks")
def test_the_statistic_at_an_end_is_the_critical_value(seed, level):
    x = sample(seed)[1][:, 0]
    for end in el.mean(x).confidence_interval(level):
        assert_allclose(slow.statistic(x - end), stats.chi2.ppf(level, 1), rtol=1e-7)


def is_inside(z):
    """Whether some strictly positive weights give the rows mean zero."""
    program = optimize.linprog(
        np.zeros(len(z)), A_eq=z.T, b_eq=np.zeros(z.shape[1]), bounds=(1, None)
    )
    return program.status == 0


@pytest.mark.parametrize("d", [1, 2, 3, 4])
@pytest.mark.filterwarnings("ignore:there is no spread")
def test_hull_status_agrees_with_a_linear_program(d, rng):
    seen = set()
    for _ in range(300):
        x = rng.integers(-2, 3, (rng.integers(2, 4 * d + 2), d))
        chosen = x[rng.integers(0, len(x), rng.integers(1, 2 * d + 2))]
        total = chosen.sum(axis=0) + (rng.random() < 0.2)
        expected = "converged" if is_inside(len(chosen) * x - total) else "outside_hull"
        assert el.mean(x).test(total / len(chosen)).status == expected, (x, total, len(chosen))
        seen.add(expected)
    assert len(seen) == 2


@pytest.mark.parametrize("power", [20, 40, 100, 300])
def test_near_a_face_the_statistic_has_its_closed_form(power):
    gap = 2.0**-power
    found = el.mean([[0, 0], [1, 0], [0, 1]]).test([0.25, gap]).statistic
    assert_allclose(found, -2 * np.log(27 * 0.25 * gap * (0.75 - gap)), rtol=1e-10)


@pytest.mark.parametrize("outlier", [0, 30, 1e4, 1e40])
@pytest.mark.parametrize("place", [0, -1])
def test_the_power_series_agrees_with_the_general_solver(outlier, place, rng):
    x = rng.lognormal(size=200_000)
    x[place] += outlier
    fast, general = el.mean(x), el.mean(x, sampling_weights=np.ones(len(x)))
    values = fast.estimate + fast.standard_error * np.array([-0.5, 0.01, 2, 10, 100])
    assert_allclose(fast.profile(values), general.profile(values), rtol=1e-9)
    assert_allclose(fast.confidence_interval(), general.confidence_interval(), rtol=1e-9)
    assert_allclose(fast.standard_error, x.std() / len(x) ** 0.5, rtol=1e-10)


def test_a_large_vector_test_agrees_with_the_slow_solver(rng):
    x = rng.lognormal(size=(30_001, 7))
    value = x.mean(axis=0) + x.std(axis=0) / 150
    for layout in (x, np.asfortranarray(x), x[::-1]):
        result = el.mean(layout).test(value)
        assert_allclose(result.statistic, slow.statistic(x - value), rtol=1e-10)
        assert_allclose(result.weights @ layout, value, rtol=1e-10)


@pytest.mark.parametrize("n", [1e6, 1e12, 2.0**53 - 2**20])
def test_huge_counts_give_the_binomial_likelihood_ratio(n):
    k = n // 4
    value = 0.25 + 1 / n**0.5
    excess = k - n * value
    expected = 2 * (
        special.xlog1py(k, excess / (n * value)) + special.xlog1py(n - k, -excess / (n - n * value))
    )
    assert_allclose(el.mean([0, 1], counts=[n - k, k]).test(value).statistic, expected, rtol=1e-6)


def test_values_at_the_limits_of_a_float():
    x = np.array([-1.0, -0.5, 0.25, 1.0])
    for scale in (1.7e308, 1e-305):
        assert_allclose(
            np.array(el.mean(x * scale).confidence_interval()) / scale,
            el.mean(x).confidence_interval(),
        )
        wide = np.c_[x, x**2]
        assert_allclose(
            el.mean(wide * scale).profile([0, 0.6 * scale]), el.mean(wide).profile([0, 0.6])
        )


def test_a_warm_start_changes_only_the_steps(rng):
    z = rng.normal(0.2, size=(100, 3))
    cold = el.solve(z)
    warm, wild = el.solve(z, start=cold.multiplier), el.solve(z, start=[1e6, -1e6, 3])
    assert warm.iterations < cold.iterations
    assert_allclose([warm.statistic, wild.statistic], cold.statistic, rtol=1e-10)


@pytest.mark.parametrize("level", [0.2, 0.5, 0.9])
@pytest.mark.parametrize("calibration", ["chi2", "f", "bartlett"])
def test_one_sided_bounds_agree_with_one_sided_tests(level, calibration, rng):
    fit = el.mean(rng.exponential(size=40))
    for alternative, index in (("greater", 0), ("less", 1)):
        options = {"alternative": alternative, "calibration": calibration}
        ends = fit.confidence_interval(level, **options)
        assert np.isinf(ends[1 - index])
        assert_allclose(fit.test(ends[index], **options).pvalue, 1 - level, rtol=1e-6)


def test_a_selected_column_reports_the_whole_parameter(rng):
    x = rng.normal(size=(50, 3))
    fast, general = el.mean(x)[1].test(0.3), el.mean(x).contrast([0, 1, 0]).test(0.3)
    for member in ("statistic", "parameter", "multiplier", "weights"):
        assert_allclose(getattr(fast, member), getattr(general, member), atol=1e-8)


def test_results_are_frozen_and_readable():
    fit = el.mean([1, 2, 4, 9])
    result = fit.test(3, calibration="f")
    assert all(word in repr(result) for word in ("mean = 3", "empirical", "'f'", "converged"))
    assert fit.test(10).weights is None
    for frozen in (fit, result):
        with pytest.raises(AttributeError):
            frozen.df = 2
    with pytest.raises(TypeError):
        tuple(result)
