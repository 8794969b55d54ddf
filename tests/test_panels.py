"""Fixed effects, instruments, grouped trials and bounds."""

import elratio as el
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

RNG = np.random.default_rng(15)
N = 600
DATA = pd.DataFrame(
    {name: RNG.integers(0, k, N) for name, k in dict(firm=30, year=8, shop=5).items()}
)
DATA["z"], DATA["v"] = RNG.normal(size=N), RNG.uniform(1, 3, N)
DATA["x"] = DATA.z + RNG.normal(DATA.firm / 9)
DATA["y"] = RNG.normal(DATA.x + DATA.year + 1e4 * DATA.firm)


def residuals(columns, factors, weights):
    dummies = pd.get_dummies(DATA[factors].astype(str), dtype=float).to_numpy()
    roots = np.sqrt(weights)[:, None]
    return columns - dummies @ np.linalg.lstsq(dummies * roots, columns * roots, rcond=None)[0]


@pytest.mark.parametrize("factors", [["firm"], ["year", "firm"], ["firm", "year", "shop"]], ids=len)
@pytest.mark.parametrize("weights", [np.ones(N), DATA.v.to_numpy()], ids=["plain", "weighted"])
def test_absorbing_equals_residuals_on_the_dummies(factors, weights):
    y, x, z = residuals(DATA[["y", "x", "z"]].to_numpy(), factors, weights).T
    options = {"clusters": DATA.firm, "sampling_weights": weights}
    for found, slow in [
        (el.ols("y ~ x + z", DATA, absorb=factors, **options), el.ols(y, np.c_[x, z], **options)),
        (el.ols(DATA.y, DATA.x, absorb=DATA[factors], **options), el.ols(y, x, **options)),
        (el.iv("y ~ [x ~ z]", DATA, absorb=factors, **options), el.iv(y, x, z, **options)),
    ]:
        assert_allclose(found.confidence_interval(), slow.confidence_interval(), 1e-7, 1e-9)


def test_a_weakly_connected_panel_converges():
    worker = np.arange(4000) // 4
    firm = (np.arange(4000) + 2) // 4
    x, noise = np.random.default_rng(0).normal(size=(2, 4000))
    fits = [el.ols(x + noise + k * firm**2, x + k * worker, absorb=[worker, firm]) for k in (0, 1)]
    with pytest.warns(el.CalibrationWarning, match="levels"):
        fits[0].test(1)
    assert fits[0].estimate == pytest.approx(fits[1].estimate, 1e-6)


def test_an_instrumental_formula_is_the_arrays():
    fit = el.iv("y ~ C(shop, levels=[4, 3, 2, 1, 0]) + [x ~ z + I(z**2)] + v", DATA)
    exogenous = np.c_[np.eye(5)[DATA.shop], DATA.v]
    arrays = el.iv(DATA.y, np.c_[DATA.x, exogenous], np.c_[exogenous, DATA.z, DATA.z**2])
    assert_allclose(fit["x"].estimate, arrays[0].estimate, 1e-6)


def weak(seed, count):
    z, error, own = np.split(
        np.random.default_rng(seed).normal(size=(100, count + 2)), [count, -1], 1
    )
    x = 0.1 * z.sum(axis=1) + 0.9 * error[:, 0] + 0.4 * own[:, 0]
    return el.iv(x + error[:, 0], x, z)


@pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
@pytest.mark.parametrize(
    ("count", "seed"), [(count, seed) for count in (1, 3) for seed in range(8)]
)
def test_the_set_is_what_the_test_accepts(count, seed):
    fit = weak(seed, count)
    grid = fit.estimate + np.tan(np.linspace(-1.57, 1.57, 300))
    pieces = fit.confidence_set()
    inside = np.any([(low <= grid) & (grid <= high) for low, high in pieces], axis=0)
    assert (inside == (fit.profile(grid) <= fit.critical_value())).all()
    if len(pieces) > 1:
        with pytest.warns(el.CalibrationWarning, match="confidence_set"):
            fit.confidence_interval()


@pytest.mark.filterwarnings("ignore:the confidence set is unbounded")
def test_a_function_of_one_parameter_has_the_image_of_its_set():
    x = np.arange(1.0, 21)
    ratio, near_zero = el.ratio_of_means(x, x - 10), el.mean([-2, -1, 0, 1, 2, 1])
    assert_allclose(ratio.transform(np.exp).confidence_set(), np.exp(ratio.confidence_set()))
    low, high = near_zero.confidence_interval()
    assert near_zero.transform(np.square).confidence_interval() == (0, high**2)
    assert near_zero.transform(np.log).confidence_interval() == (-np.inf, np.log(high))
    assert near_zero.transform(np.reciprocal).confidence_set() == [
        (-np.inf, 1 / low),
        (1 / high, np.inf),
    ]
    with pytest.warns(el.CalibrationWarning, match="turns"):
        assert near_zero.transform(np.square).calibrated(rng=1).confidence_interval().low == 0


def test_calibration_does_not_hide_weak_instruments():
    with pytest.warns(el.CalibrationWarning, match="weak"):
        weak(0, 1).calibrated(n_resamples=99).test(0)


def test_trials_are_grouped_binomial_data():
    trials = 1 + DATA.firm.to_numpy()
    wins, X = RNG.binomial(trials, 0.3), np.c_[np.ones(N), DATA.z]
    fit = el.glm(wins, X, family="binomial", trials=trials)
    theirs = sm.GLM(np.c_[wins, trials - wins], X, sm.families.Binomial()).fit()
    assert_allclose(fit.estimate, theirs.params, 1e-6)

    def scores(t, _):
        return X * (wins - trials / (1 + np.exp(-X @ t)))[:, None]

    fit = el.glm(wins, X, family="binomial", trials=trials, side=DATA.v - 2)
    slow = el.estimating_equations(scores, None, [0, 0], side=DATA.v - 2)
    assert_allclose(fit.confidence_interval(), slow.confidence_interval(), 1e-5)
    assert_allclose(fit.weights, slow.weights, 1e-6)


def test_m_is_never_called_outside_its_bounds():
    x = DATA.z.to_numpy()[:50] - DATA.z[:50].mean() + 0.1

    def m(t, _):
        assert 0 <= t[0] <= 9 and t[1] >= 0
        return np.c_[x - t[0], (x - t[0]) ** 2 - t[1]]

    fit = el.estimating_equations(m, None, [0, 1], bounds=[(0, 9), (0, None)])
    assert_allclose(fit[0].confidence_interval(), (0, el.mean(x).confidence_interval().high))
    assert fit[0].test(0).statistic == pytest.approx(el.mean(x).test(0).statistic)
    assert fit[0].test(-0.01).status == "outside_hull"
    assert fit[1].test(1.5).statistic == pytest.approx(el.variance(x).test(1.5).statistic, 0.05)


def test_leaving_a_near_optimum_is_announced():
    x, y = np.random.default_rng(1).normal(size=(2, 60))

    def m(t, _):
        return np.c_[0.6 * x + 1 - t[0] ** 2, 4 * y + 1 - t[0]]

    with pytest.warns(el.DataWarning, match=r"about \[-.*distant one, \[[01]"):
        assert el.estimating_equations(m, None, [-1.0]).estimate > 0
    assert el.estimating_equations(m, None, [-1.0], bounds=(None, 0)).estimate < 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: el.ols("y ~ x + I(firm + year)", DATA, absorb=["firm", "year"]),
            r"firm \+ year.* whole",
        ),
        (lambda: el.ols("y ~ 1", DATA, absorb="firm"), "needs a regressor"),
        (lambda: el.iv("y ~ x + z", DATA), "brackets"),
        (lambda: el.iv("y ~ x:v + [x ~ z]", DATA), "x is endogenous"),
        (lambda: el.iv("y ~ [x ~ z + y]", DATA), "y is endogenous"),
        (lambda: el.ols("y ~ [x ~ z]", DATA), "for iv"),
        (lambda: el.glm("I(year / 8) ~ x", DATA, family="binomial", trials=8), "do not divide"),
        (lambda: el.glm("year ~ x", DATA, family="binomial", trials="shop"), "trials"),
        (lambda: el.glm("year ~ x", DATA, family="poisson", trials="v"), "binomial"),
        (lambda: el.ols("y ~ x", DATA).confidence_set(), "scalar"),
        (
            lambda: el.estimating_equations(lambda t, x: x - t, DATA.x, [5], bounds=(0, 1)),
            r"start\[0\]",
        ),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def with_a_dominant_cluster():
    rng, firm, year = np.random.default_rng(0), np.arange(600) // 20, np.arange(600) % 20
    x = rng.normal(size=600) * np.where(firm == 0, 1, 0.01)
    return rng.poisson(200 * rng.lognormal(0.2 * x, 0.1)), x, firm, year


def test_two_way_clusters_warn_of_a_dominant_one_as_one_way_does():
    y, x, firm, year = with_a_dominant_cluster()
    for clusters in (firm, [firm, year]):
        with pytest.warns(el.CalibrationWarning, match="a few clusters carrying"):
            el.ols(y, x, absorb=firm, clusters=clusters).confidence_interval()


def test_a_dominant_cluster_of_many_events_is_not_taken_for_few_events():
    y, x, firm, _ = with_a_dominant_cluster()
    fit = el.glm(y, x, family="poisson", absorb=firm, clusters=firm).calibrated(rng=1)
    assert "smoothed" in fit.test(0).calibration and np.isfinite(fit.confidence_interval()).all()
