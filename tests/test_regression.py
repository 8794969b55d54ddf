from itertools import combinations

import elratio as el
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import slow
import statsmodels.api as sm
from numpy.testing import assert_allclose

RNG = np.random.default_rng(2)
N = 150
X = np.c_[np.ones(N), RNG.uniform(size=(N, 2))]
MEAN = 0.25 + 0.2 * X[:, 1] + 0.1 * X[:, 2]
RESPONSES = {
    "gaussian": MEAN + RNG.normal(size=N) * X[:, 1] / 5,
    "binomial": RNG.random(N) < MEAN,
    "poisson": RNG.poisson(MEAN),
    "gamma": RNG.gamma(4, MEAN / 4),
}
LINKS = {
    "identity": "Identity",
    "log": "Log",
    "logit": "Logit",
    "probit": "Probit",
    "cloglog": "CLogLog",
    "inverse": "InversePower",
    "sqrt": "Sqrt",
}
FRAME = pd.DataFrame(
    {"y": RESPONSES["gaussian"], "x": X[:, 1], "g": RNG.choice(list("abc"), N), "unused": np.nan}
)


@pytest.mark.filterwarnings("ignore:The .* link function")
@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("family", RESPONSES)
def test_every_family_and_link(family, link):
    y, offset = RESPONSES[family] + 0.0, X[:, 1] ** 2 / 20
    theirs = getattr(sm.families, family.title())(
        getattr(sm.families.links, LINKS[link])(), check_link=False
    )
    fit = el.glm(y, X, family=family, link=link, offset=offset)
    model = sm.GLM(y, X, theirs, offset=offset)
    peer = model.fit(start_params=fit.estimate * 0.98, method="newton", cov_type="HC0", tol=1e-12)
    assert_allclose(fit.estimate, peer.params, rtol=1e-6)
    assert_allclose(fit.standard_error, peer.bse, rtol=1e-5)
    result = fit[1].test(fit.estimate[1] + fit.standard_error[1])
    assert_allclose(slow.statistic(model.score_obs(result.parameter, scale=1)), result.statistic)
    assert 0.7 < result.statistic < 1.4


def test_least_squares_equals_statsmodels_and_ignores_order_units_and_origin():
    y = RESPONSES["gaussian"]
    fit, peer = el.ols(y, X), sm.OLS(y, X).fit(cov_type="HC0")
    assert_allclose(fit.estimate, peer.params)
    assert_allclose(fit.covariance, peer.cov_params())
    ends, order = np.array(fit.confidence_interval()), RNG.permutation(N)
    assert_allclose(el.ols(y[order], X[order]).confidence_interval(), ends, rtol=1e-9)
    assert_allclose(
        el.ols(y, X * [1, 1e8, 1e-8]).confidence_interval(), ends / [1, 1e8, 1e-8], rtol=1e-9
    )
    assert_allclose(
        el.ols(y + 1e6, X + np.array([0, 1e6, 0]))[1:].confidence_interval(), ends[:, 1:], rtol=1e-6
    )
    assert_allclose(el.iv(y, X, X).confidence_interval(), ends)


def test_a_row_with_its_own_coefficient_changes_nothing_else():
    y = RESPONSES["gaussian"]
    fit = el.ols(y, np.c_[X, np.arange(N) == 0])
    assert_allclose(fit[:3].confidence_interval(), el.ols(y[1:], X[1:]).confidence_interval())


def test_a_far_hypothesis_is_answered():
    y = X @ [1, 5, 0] + RNG.normal(size=N)
    result = el.ols(y, X)[1].test(0)
    assert 100 < result.statistic < np.inf
    assert_allclose(slow.statistic(X * (y - X @ result.parameter)[:, None]), result.statistic)
    assert el.ols(X[:, 1] ** 3, X[:, :2])[1].test(-1).status == "outside_hull"


@pytest.mark.parametrize(
    "frame", [FRAME, pl.from_pandas(FRAME), FRAME.to_dict("list")], ids=["pandas", "polars", "dict"]
)
def test_a_formula_builds_the_design_and_names(frame):
    def double(x):
        return 2 * x

    fit = el.ols(formula="y ~ double(x) + g", data=frame)
    assert fit.names == ("Intercept", "double(x)", "g[T.b]", "g[T.c]")
    assert_allclose(
        fit.estimate,
        el.ols(FRAME.y, np.c_[np.ones(N), 2 * FRAME.x, FRAME.g == "b", FRAME.g == "c"]).estimate,
    )


def test_omit_looks_at_the_columns_used_and_keeps_the_options_aligned():
    frame = FRAME.assign(w=RNG.uniform(1, 2, N), c=np.arange(N) // 2).set_axis(np.arange(N)[::-1])
    expected = el.ols("y ~ center(x) + g", frame[3:], sampling_weights="w", clusters="c")
    frame.iloc[0, 1], frame.iloc[1, 2], frame.iloc[2, 4] = np.nan, None, np.nan
    found = el.ols(
        "y ~ center(x) + g",
        data=frame,
        sampling_weights=frame.w,
        clusters=frame.c,
        nan_policy="omit",
    )
    assert_allclose(found.confidence_interval(), expected.confidence_interval())
    with pytest.raises(ValueError, match=r"'x'.*nan_policy"):
        el.ols("y ~ x", frame)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: el.ols(MEAN, np.c_[X, X @ [0.1, 0.3, 0.7]]), "column 3 of X is collinear"),
        (lambda: el.ols(MEAN[:3], X[:3]), "too few rows"),
        (lambda: el.ols(MEAN, X, clusters=np.arange(N) % 3), "too few clusters"),
        (lambda: el.iv(MEAN, X, X[:, :2]), "too few instruments"),
        (lambda: el.iv(MEAN[:4], [1, -1, 1, -1], [1, 1, 2, 2]), "identify"),
        (lambda: el.glm(MEAN + 1, X, family="binomial"), "from 0 to 1"),
        (lambda: el.glm(-MEAN, X, family="poisson"), "non-negative"),
        (lambda: el.glm(RESPONSES["poisson"], X, family="gamma"), "positive"),
        *(
            (lambda link=link: el.glm(X[:, 1] > 0.5, X, family="binomial", link=link), "separation")
            for link in ("logit", "probit", "cloglog")
        ),
        *(
            (
                lambda level=level: el.glm(
                    "I(1 * (g != level) * (y > 0.4)) ~ g", FRAME, family="binomial"
                ),
                "separation",
            )
            for level in "ab"
        ),
        (lambda: el.glm("I(1 * (g != 'a')) ~ x + g", FRAME, family="poisson"), "separation"),
        (lambda: el.ols("y ~ nothing", FRAME), "nothing"),
        (lambda: el.ols("~ x", FRAME), "response"),
        (lambda: el.ols("g ~ x", FRAME), "response"),
    ],
)
def test_a_model_with_no_estimate_names_the_cause(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_formulas_terms_are_computed_as_if_beforehand():
    frame = FRAME.assign(
        k=np.arange(N, dtype="u1"), level=pd.Categorical(np.arange(N) % 3, [2, 0, 1])
    )
    frame.loc[3, "x"] = np.nan
    made = frame.assign(
        square=frame.k**2.0,
        bin=pd.cut(frame.x, [0, 0.4, 0.8]),
        lagged=frame.x.shift(1),
        boxed=frame.x.astype(object),
    )
    for inline, before in [
        ("I(k * k)", "square"),
        ("pd.cut(x, [0, 0.4, 0.8])", "bin"),
        ("x.shift(1)", "lagged"),
        ("boxed", "x"),
    ]:
        found, expected = (
            el.ols(f"y ~ {term}", made, nan_policy="omit") for term in (inline, before)
        )
        assert_allclose([*found.estimate, found.n], [*expected.estimate, expected.n])
    assert el.ols("y ~ level", pa.Table.from_pandas(frame)).names == (
        "Intercept",
        "level[T.0]",
        "level[T.1]",
    )
    assert el.ols("y ~ C(j)", FRAME.assign(j=np.arange(N) % 2)).names[1] == "C(j)[T.1]"
    counts = np.arange(N) % 4
    assert_allclose(
        el.ols("y ~ scale(x)", FRAME, counts=counts).estimate,
        el.ols("y ~ scale(x)", FRAME.loc[FRAME.index.repeat(counts)]).estimate,
    )
    assert el.ols("y ~ .", FRAME[["y", "x"]].assign(w=1 + MEAN), sampling_weights="w").names == (
        "Intercept",
        "x",
    )
    with pytest.raises(ValueError, match="indexes"):
        el.ols("y ~ x", {"y": FRAME.y, "x": FRAME.x.sort_values()})


@pytest.mark.parametrize("seed", [255, 1629, 5882])
def test_weak_instruments_do_not_carry_the_estimate_off_to_infinity(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([20, 40, 80]))
    z, u = rng.normal(size=(n, 3)), rng.normal(size=n)
    x = z @ [0.25, 0.15, 0.1] + 0.7 * u + rng.normal(size=n)
    scanned = min(
        slow.statistic(z * (x + u - slope * x)[:, None])
        for slope in np.tan(np.linspace(-1.57, 1.57, 300))
    )
    assert scanned - 0.01 < el.iv(x + u, x, z).overidentification.statistic <= scanned


def test_influence_is_the_statistic_at_each_leave_one_out_estimate():
    y, x = RESPONSES["gaussian"][:25], X[:25]
    for make in (
        lambda rows: el.ols(y[rows], x[rows]),
        lambda rows: el.mean(y[rows]),
        lambda rows: el.median(y[rows]),
    ):
        fit = make(slice(None))
        assert_allclose(
            fit.influence(),
            [fit.test(make(np.arange(25) != row).estimate).statistic for row in range(25)],
            atol=1e-9,
        )


def test_a_summary_is_one_table_with_labels_escaped():
    summary = el.ols(FRAME.y, pd.DataFrame({"one": 1.0, "<b>&": FRAME.x})).summary(0.9)
    html, frame = summary._repr_html_(), summary.to_frame()
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html
    assert all(
        f"{frame.low.iloc[1]:.6g}" in text and "90% low" in text for text in (html, str(summary))
    )
    assert el.moments(MEAN).summary().to_frame().pvalue.isna().tolist() == [
        True,
        True,
        False,
        False,
    ]
    assert "Over-identification" in str(el.mean(MEAN, side=X[:, 1] - 0.5).summary())


GROUPS = [RNG.gamma(4, size=n).round(1) for n in (15, 22, 30)]
PAIRS = np.array([np.eye(3)[j] - np.eye(3)[k] for j, k in combinations(range(3), 2)])


@pytest.mark.parametrize(
    "make", [el.mean, pytest.param(el.variance, marks=pytest.mark.slow), el.median]
)
def test_comparisons_are_profiles_of_the_summed_statistics(make):
    a, b, c = map(make, GROUPS)
    tolerance = 1e-9 if make is el.median else 2e-3
    grid = np.arange(100, 900, 5 if make is el.median else 2) / 100
    for fit, other in ((el.difference(a, b), np.add), (el.ratio(a, b), np.multiply)):
        for value in (*fit.confidence_interval(), fit.estimate + 0.3):
            points = np.union1d(
                grid, (np.subtract if other is np.add else np.divide)(GROUPS[0], value)
            )
            scanned = (
                a.profile(other(points, value).round(11)) + b.profile(points.round(11))
            ).min()
            assert scanned - tolerance <= fit.test(value).statistic <= scanned + 1e-9
        low, high = fit.confidence_interval()
        assert (
            fit.profile([low, high]).max()
            <= 3.8414589
            < fit.profile([low - 1e-6, high + 1e-6]).min()
        )
    scanned = (a.profile(grid) + b.profile(grid) + c.profile(grid)).min()
    for result in (el.anova(a, b, c), el.independent(a, b, c).contrast(PAIRS).test(0)):
        assert result.df == 2
        assert scanned - tolerance <= result.statistic <= scanned + 1e-9
        assert_allclose(result.weights.sum(), 3)


def test_a_smooth_parameter_can_be_compared_with_a_quantile():
    a, b = el.mean(GROUPS[0]), el.median(GROUPS[1])
    points = np.append(GROUPS[1], a.estimate - 1)
    assert_allclose(
        el.difference(a, b).test(1).statistic,
        (a.profile(points + 1) + b.profile(points)).min(),
        atol=1e-9,
    )


def test_dependent_fits_are_not_compared():
    fit = el.ols(MEAN + RESPONSES["gaussian"], X)
    with pytest.raises(ValueError, match="contrast"):
        el.difference(fit[1], fit[2])


def test_a_ratio_whose_denominator_may_be_zero_is_unbounded():
    with pytest.warns(el.CalibrationWarning, match="unbounded"):
        low, high = el.ratio(
            el.mean(GROUPS[0]), el.mean(GROUPS[1] - GROUPS[1].mean() + 0.1)
        ).confidence_interval()
    assert 0 < low < high == np.inf


def test_the_normal_maximum_has_its_known_quantiles():
    from scipy import stats

    same = el.independent(*(el.mean(GROUPS[2].copy()) for _ in range(3)))
    for fit, critical in (
        (same, stats.chi2.ppf(0.95 ** (1 / 3), 1)),
        (same.contrast(PAIRS), stats.studentized_range.ppf(0.95, 3, np.inf) ** 2 / 2),
    ):
        assert_allclose(
            fit[0].profile(fit.confidence_interval(simultaneous=True).high[0]), critical, rtol=2e-3
        )


@pytest.mark.parametrize("calibration", ["chi2", el.Bootstrap(199, rng=1)], ids=str)
def test_simultaneous_intervals_agree_with_adjusted_pvalues(calibration):
    fit = el.independent(*map(el.mean, GROUPS)).contrast(PAIRS)
    low, _ = fit.confidence_interval(0.9, calibration=calibration, simultaneous=True)
    inside, outside = (fit.test_each(low + step, calibration=calibration) for step in (1e-3, -1e-3))
    assert (inside.adjusted_pvalue > 0.1).all()
    assert (outside.adjusted_pvalue <= 0.1).all()
    assert (inside.pvalue < inside.adjusted_pvalue).all()
