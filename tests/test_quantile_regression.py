"""Quantile regression."""

import elratio as el
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

pytestmark = [
    pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning"),
    pytest.mark.filterwarnings("ignore:only about"),
]

N, R = 300, np.random.default_rng(29)
D = pd.DataFrame({"x": R.uniform(0, 2, N), "g": R.choice([*"abc"], N), "c": np.arange(N) // 5})
D = D.assign(y=D.x + (1 + D.x) * R.normal(size=N), w=R.uniform(1, 3, N), n=R.integers(1, 4, N))


@pytest.mark.filterwarnings("ignore:the fit of the")
@pytest.mark.parametrize("seed", range(24))
def test_the_loss_is_a_linear_programmes_least(seed):
    r = np.random.default_rng(seed)
    n, p, q = r.integers(30, 150), r.integers(1, 7), r.choice([0.05, 0.25, 0.5, 0.9])
    X = np.c_[np.ones(n), r.normal(size=(n, p - 1)) if seed % 2 else r.integers(0, 2, (n, p - 1))]
    y = r.poisson(2, n) if seed % 3 else r.standard_cauchy(n)
    w = r.integers(0, 4, n) + 0.0 if seed % 4 == 1 else np.ones(n)
    fit = el.quantile_regression(y, X, q=q, sampling_weights=w)
    costs, rows = np.r_[np.zeros(p), q * w, (1 - q) * w], np.c_[X, np.eye(n), -np.eye(n)]
    best = optimize.linprog(
        costs, A_eq=rows, b_eq=y, bounds=[(None, None)] * p + [(0, None)] * 2 * n
    )
    residuals = y - X @ np.atleast_1d(fit.estimate)
    assert w @ (residuals * (q - (residuals < 0))) == pytest.approx(best.fun, rel=1e-9)
    low, high = fit.confidence_interval()
    assert np.all((low <= fit.estimate) & (fit.estimate <= high))


def test_the_standard_error_is_the_textbooks_in_a_large_sample():
    x, q = R.normal(size=20_000), 0.75
    # Each rests on a density, which is known to about 6%.
    fits = [el.quantile_regression(R.normal(x), np.c_[x**0, x], q=q) for _ in range(10)]
    expected = np.sqrt(q * (1 - q) / len(x)) / stats.norm.pdf(stats.norm.ppf(q))
    assert_allclose(np.mean([fit.standard_error for fit in fits], axis=0), expected, 0.05)


DESIGNS = [{}, {"clusters": "c"}, {"strata": "g", "sampling_weights": "w"}, {"block_length": 4}]


@pytest.mark.parametrize("design", [*DESIGNS, {"by": "g"}, {"by": "g", "clusters": "c"}], ids=list)
def test_several_quantiles_keep_each_ones_answers(design):
    both = el.quantile_regression("y ~ x", D, q=[0.25, 0.75], **design)
    one = el.quantile_regression("y ~ x", D, q=0.75, **design)
    assert both.names[-1].endswith("0.75: x")
    ends = one[-1].confidence_interval()
    assert_allclose(both[-1].confidence_interval(), ends, 1e-6)
    assert_allclose([one[-1].test(end).pvalue for end in ends], 0.05, 1e-4)
    weights = np.zeros(len(both.names))
    weights[[-3, -1]] = -1, 1
    spread = np.sqrt(weights @ both.covariance @ weights)
    # Blocks give the rows at the ends less weight in each density, and influence rows do not.
    rel = 0.1 if "block_length" in design else 1e-6
    assert both.contrast(weights).standard_error == pytest.approx(spread, rel=rel)
    assert both.predict({"x": [1]}).estimate[-1] == pytest.approx(one.estimate[-2:].sum())
    assert both.marginal_effects().estimate[-1] == pytest.approx(one.estimate[-1])
    assert len(both.test_terms().names) == len(both.names) // 2
    assert [ax.get_ylabel() for ax in both.plot().figure.axes] == ["Intercept", "x"]


def test_counts_are_repeated_rows_and_nothing_has_units():
    fit = el.quantile_regression("y ~ x + g", D, q=0.3, counts="n")["x"]
    moved = D.loc[D.index.repeat(D.n)].sample(frac=1, random_state=1)
    other = el.quantile_regression("I(1e-9 * y) ~ I(x + 1e4) + g", moved, q=0.3)[1]
    assert_allclose(np.multiply(other.confidence_interval(), 1e9), fit.confidence_interval(), 1e-5)


def test_ties_and_thin_tails_warn():
    with pytest.warns(el.DataWarning, match="many ties"):
        fit = el.quantile_regression("np.maximum(y, 2) ~ x", D)
    assert not np.isnan(fit.confidence_interval()).any()
    with pytest.warns(el.DataWarning, match="only about 3 rows"):
        el.quantile_regression("y ~ x", D, q=0.99)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.quantile_regression("y ~ x", D, q=1), "q"),
        (lambda: el.quantile_regression("y ~ x + I(2 * x)", D), "collinear"),
        (lambda: el.quantile_regression("y ~ x", D[:2]), "too few"),
        (lambda: el.quantile_regression("y ~ x", D, side="x"), "balance"),
        (lambda: el.quantile_regression("y ~ x", D).marginal_effects(fixed_rows=False), "hold"),
        (lambda: el.quantile_regression(D.x * 0, D.x**0), "exactly"),
    ],
)
@pytest.mark.filterwarnings("ignore:the fit of the")
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
