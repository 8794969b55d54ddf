import pickle

import elratio as el
import numpy as np
import pandas as pd
import pytest
from catalogue import MODELS, columns, take
from numpy.testing import assert_allclose

RNG = np.random.default_rng(15)
N = 150
ARM, USER = np.array([*"cab"])[np.arange(N) % 3], np.arange(N) // 5
X = RNG.lognormal(0, 0.5, N)
Y = X + RNG.exponential(size=N)
ONES = np.ones(N)
DATA = columns(X, Y, RNG.normal(size=N)) | {"flag": Y > 2, "denominator": X}
DATA |= {"Z": np.c_[DATA["X"], X**0.5]}
CHOSEN = ["mean", "variance", "correlation", "ratio_of_means", "proportion", "ols", "poisson", "iv"]
CHOSEN += ["equations", "median", "gini", "auc", "function_of_means", "jackknife"]
ALL = slice(None)


def fitted(name, rows, **options):
    data = DATA | {"y": X} if name == "auc" else DATA
    return MODELS[name].fit(take(data, rows), **options)


@pytest.mark.parametrize(
    "options",
    [{}, {"counts": np.arange(N) % 4}, {"clusters": USER}, {"clusters": np.arange(N) % 60}],
    ids=["plain", "counts", "spanning", "nested"],
)
@pytest.mark.parametrize("name", CHOSEN)
def test_each_group_is_its_own_fit(name, options):
    fit = fitted(name, ALL, by=ARM, **options)
    alone = fitted(name, ARM == "b", **{key: value[ARM == "b"] for key, value in options.items()})
    # Surplus equations in other groups bear on this one's, through the clusters that they share.
    is_own = name != "iv" or options.get("clusters") is not USER
    found, own = ([each.estimate, *each.confidence_interval()] for each in (fit["b"], alone))
    assert np.allclose(found, own, 1e-6) == is_own


def test_names_follow_labels_and_categories():
    assert el.mean(Y, by=pd.Categorical(ARM, [*"cxba"])).names == ("c", "b", "a")
    fit = el.ols("y ~ x", {"y": Y, "x": X, "late": USER > 9}, by="late")
    assert fit.names[1:3] == ("False: x", "True: Intercept")
    assert fit.compare(False).names == ("True - False: Intercept", "True - False: x")
    assert el.mean(Y, by=USER % 3 + 1).contrast("3 - 2 * 1").names == ("3 - 2 * 1",)


@pytest.mark.parametrize("name", ["mean", "ratio_of_means", "median", "proportion"])
def test_comparisons_are_those_of_independent_fits(name):
    fit, (a, b, c) = fitted(name, ALL, by=ARM), (fitted(name, k == ARM) for k in "abc")
    for ratio, pair in ((False, el.difference), (True, el.ratio)):
        found = np.transpose(fit.compare("b", ratio=ratio).confidence_interval())
        assert_allclose(found, [pair(each, b).confidence_interval() for each in (a, c)], 1e-6)
        found = fit.compare(ratio=ratio).calibrated(n_resamples=99, rng=1).summary().to_frame()
        assert list(found.index) == [f"{y} {'-/'[ratio]} {x}" for x, y in ("ab", "ac", "bc")]
    assert el.anova(fit).statistic == pytest.approx(el.anova(a, b, c).statistic)


def test_a_ratio_is_tested_at_one_and_families_are_wider():
    fit = el.mean(Y, by=ARM)
    ratios, differences = (fit.compare(ratio=each) for each in (True, False))
    assert_allclose(*(each.summary().to_frame().pvalue for each in (ratios, differences)), 1e-6)
    assert ratios.test(1).statistic == pytest.approx(el.anova(fit).statistic)
    assert (
        ratios.confidence_interval(simultaneous=True).low < ratios.confidence_interval().low
    ).all()


@pytest.mark.parametrize("options", [{}, {"side": X - 1.1}, {"sampling_weights": X}], ids="".join)
def test_groups_that_share_clusters_are_one_sample(options, monkeypatch):
    # The jackknife's excess is taken out by the count of coefficients, which the two see apart.
    monkeypatch.setattr("elratio._inference.pseudo_values.MARGIN", 1)
    dummies = 1.0 * (ARM[:, None] == [*"abc"])
    fit = el.ols(Y, np.c_[ONES, X], by=ARM, clusters=USER, **options)
    slow = el.ols(
        Y, (dummies[:, :, None] * np.c_[ONES, X][:, None]).reshape(N, 6), clusters=USER, **options
    )
    assert_allclose(fit.covariance, slow.covariance, 1e-6, 1e-12)
    assert_allclose(fit.weights, slow.weights, 1e-6)
    wanted = slow.contrast([0, -1, 0, 0, 0, 1])
    found = pickle.loads(pickle.dumps(fit)).compare("a")["c - a: x1"]
    assert_allclose(found.confidence_interval(), wanted.confidence_interval(), 1e-6)
    assert_allclose(
        *(each.calibrated(n_resamples=99, rng=1).confidence_interval() for each in (found, wanted)),
        1e-3,
    )


@pytest.mark.parametrize("name", ["variance", "equations"])
def test_curved_models_share_clusters_too(name):
    def rows(t, _):
        a, b = (k == ARM for k in "ab")
        if name == "equations":
            return np.c_[a * np.tanh((Y - t[0]) / 3), b * np.tanh((Y - t[1]) / 3)]
        return np.c_[
            a * ((Y - t[2]) ** 2 - t[0]),
            b * ((Y - t[3]) ** 2 - t[1]),
            a * (Y - t[2]),
            b * (Y - t[3]),
        ]

    slow = el.estimating_equations(rows, None, [2, 2] * (1 + (name == "variance")), clusters=USER)
    found = fitted(name, ALL, by=ARM, clusters=USER).compare("a")[0]
    assert_allclose(found.confidence_interval(), slow[:2].compare().confidence_interval(), 1e-5)


def test_weights_and_influence_are_in_the_order_of_the_rows():
    counts = np.arange(N) % 4
    fit = el.mean(Y, by=ARM, counts=counts)
    assert_allclose(fit.weights[ARM == "c"], counts[ARM == "c"] / counts[ARM == "c"].sum())
    assert fit.test(2).weights @ (Y * (ARM == "a")) == pytest.approx(2)
    assert_allclose(
        el.mean(Y, by=ARM).influence()[ARM == "b"], el.mean(Y[ARM == "b"]).influence(), atol=1e-9
    )


def test_labels_need_not_be_text_and_a_lost_group_is_announced():
    days = pd.to_datetime(["2020-01-01", "2020-01-02"] * 75)
    assert el.mean(Y, by=days).compare(days[1]).names == ("2020-01-01 - 2020-01-02",)
    assert el.mean(Y, by=USER % 2.0).compare(1).names == ("0.0 - 1.0",)
    with pytest.raises(ValueError, match="'5'"):
        el.mean(Y, by=USER % 3).contrast("1 - 5")
    with pytest.warns(el.DataWarning, match=r"left out: \['a'\]"):
        el.mean(np.where(ARM == "a", np.nan, Y), by=ARM, nan_policy="omit")


def test_many_groups_never_build_the_joint_problem(rng):
    fit = el.mean(rng.normal(size=12_000), by=np.arange(12_000) % 300).compare(0)
    assert np.isfinite(fit.summary().to_frame().to_numpy()).all()
    assert "core" not in vars(fit._problem.node)


def test_survival_curves_by_group():
    event = np.arange(N) % 5 > 0
    curves, alone = (
        el.kaplan_meier(Y, event, by=ARM),
        el.kaplan_meier(Y[ARM == "c"], event[ARM == "c"]),
    )
    assert (
        curves.restricted_mean(2)["c"].confidence_interval()
        == alone.restricted_mean(2).confidence_interval()
    )
    assert curves.to_frame().loc["c"].equals(alone.to_frame())
    assert len(curves.plot().get_legend().get_texts()) == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.mean([1, 2], by=["lonely", "too"]), "'lonely'.* one observation"),
        (lambda: el.mean(Y, by=ARM).compare("d"), "not among"),
        (lambda: el.mean(Y).compare(), "two"),
        (lambda: el.proportion(ARM == "a", by=ARM).compare("b", ratio=True), "'b', a denominator"),
        (lambda: el.kaplan_meier(Y, Y < 2, by=ARM).survival(99), "group 'a'"),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
