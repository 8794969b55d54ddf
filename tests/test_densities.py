"""Log-concave densities of several columns, and draws from every density."""

import pickle

import elratio as el
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

RNG = np.random.default_rng(0)
SAMPLES = {
    "normal": RNG.normal(size=(60, 2)),
    "heavy": RNG.standard_cauchy((40, 2)),
    "grid": RNG.binomial(3, 0.4, (200, 3)),
    "four": RNG.exponential(size=(14, 4)),
}


@pytest.fixture(scope="module", params=SAMPLES)
def fitted(request):
    return SAMPLES[request.param], el.log_concave(SAMPLES[request.param])


def test_it_is_concave_and_no_concave_function_is_higher_on_the_sample(fitted, rng):
    """The maximum's optimality conditions: on average a convex function is no greater under it."""
    X, fit = fitted
    drawn = fit.sample(100_000, rng=1)
    logs = np.log(fit.pdf(drawn))
    assert (np.log(fit.pdf((drawn[1:] + drawn[:-1]) / 2)) > (logs[1:] + logs[:-1]) / 2 - 1e-6).all()
    assert abs(logs.mean() - np.log(fit.pdf(X)).mean()) < 4 * logs.std() / 316
    assert logs.max() <= np.log(fit.pdf(fit.mode)) + 1e-6
    assert (np.abs(drawn.mean(0) - X.mean(0)) < 4 * drawn.std(0) / 316).all()
    for slopes in rng.normal(size=(20, X.shape[1], 3)):
        own, other = (((rows - fit.mode) @ slopes).max(axis=1) for rows in (X, drawn))
        assert other.mean() < own.mean() + 4 * other.std() / 316


def test_it_is_equivariant_and_counts_are_repeated_rows(fitted, rng):
    X, fit = fitted
    matrix = rng.normal(size=(X.shape[1],) * 2) * 10.0 ** rng.integers(-6, 6, X.shape[1])
    rows, counts = np.unique(X, axis=0, return_counts=True)
    other = pickle.loads(pickle.dumps(el.log_concave((rows + 5) @ matrix, counts=counts)))
    gaps = np.log(other.pdf((X + 5) @ matrix) * abs(np.linalg.det(matrix)) / fit.pdf(X))
    assert abs(gaps.mean()) < 2e-6 and np.abs(gaps).max() < 0.03


@pytest.mark.parametrize("width", [2, 3, 4])
def test_the_corners_of_a_cube_give_a_product_of_exponentials(width):
    corners = np.array(np.meshgrid(*[[0, 1]] * width)).reshape(width, -1).T
    fit = el.log_concave(corners, counts=3 ** corners.sum(axis=1))
    rate = optimize.brentq(lambda k: 1 / -np.expm1(-k) - 1 / k - 0.75, 1, 9)
    points = np.vstack([corners, RNG.random((20, width))])
    assert_allclose(
        fit.pdf(points), np.exp(rate * points.sum(1)) / special.exprel(rate) ** width, 3e-3
    )
    assert fit.pdf([1.001] * width) == 0 and fit.pdf([np.inf] * width) == 0
    assert_array_equal(fit.mode, [1] * width)
    drawn = fit.sample(20_000, rng=2)
    assert stats.kstest(drawn[:, -1], lambda x: np.expm1(rate * x) / np.expm1(rate)).pvalue > 0.001


@pytest.mark.parametrize("count", [1500, 10**6])
def test_a_heavy_point_gives_a_steep_pyramid(count):
    fit = el.log_concave([[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]], counts=[count, 1, 1, 1, 1])
    assert_allclose(fit.pdf([[0, 0], [0.9, 0]]), [(count + 4) ** 2 / 16, 0], 1e-3, 1e-200)
    assert_array_equal(fit.mode, [0, 0])


def test_single_precision_keeps_the_points_that_it_was_rounded_from():
    assert el.log_concave((SAMPLES["normal"] + 50).astype("f")).pdf(SAMPLES["normal"] + 50).all()


@pytest.mark.parametrize("model", [el.log_concave, el.grenander])
def test_draws_on_the_line_have_the_fitted_distribution(model, rng):
    fit = model(rng.lognormal(size=50))
    assert stats.kstest(fit.sample(50_000, rng=1), fit.cdf).pvalue > 0.001
    assert_array_equal(fit.sample((2, 3), rng=1).ravel(), fit.sample(6, rng=1))
    assert fit.sample(0).shape == (0,)


def test_columns_go_by_name_and_label_the_plot():
    frame = pd.DataFrame(SAMPLES["normal"], columns=["a", "b"])
    fit = el.log_concave(frame)
    assert_array_equal(fit.pdf(frame[["b", "a"]]), fit.pdf(frame.to_numpy()))
    ax = fit.plot()
    assert ax.get_ylabel() == "b" and {each.get_text() for each in ax.get_legend().texts} >= {
        "50%",
        "75%",
    }
    assert el.log_concave([[0, 0], [2, 0], [0, 1]]).plot().get_xlabel() == "x0"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: el.log_concave(np.c_[X, X @ [1, 0.3]]), "subspace"),
        (lambda X: el.log_concave(np.c_[X, X @ [1, 0.3]].astype("f")), "subspace"),
        (lambda X: el.log_concave(np.c_[X, np.full(60, 0.1)]), "subspace"),
        (lambda X: el.log_concave(X[:2]), "subspace"),
        (lambda X: el.log_concave(X * 1e200), "rescale"),
        (lambda X: el.log_concave(np.c_[X, X**2, X**3]), "one to four"),
        (lambda X: el.log_concave(RNG.random((10**6, 2))), "at most 10,000"),
        (lambda X: el.log_concave(X[:9]).pdf([1, 2, 3]), "2 columns"),
        (lambda X: el.log_concave(X[:9]).sample(-1), "size"),
        (lambda X: el.log_concave(np.c_[X, X[::-1, 0]][:9]).plot(), "two columns"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(SAMPLES["normal"])
