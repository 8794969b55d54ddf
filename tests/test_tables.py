"""Crossed labels, groups of one unit, shares, regressions by group, tables and their plots."""

import pickle

import elratio as el
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from catalogue import sample
from numpy.testing import assert_allclose
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")
ROWS = np.arange(240)
DATA = pd.DataFrame({name: sample(0, 240)[name] for name in ("x", "y", "label", "flag")})
DATA = DATA.assign(
    a=ROWS % 2, b=np.array([10, 2, 3])[ROWS // 80], unit=ROWS // 6, t=ROWS // 2 % 5 - 2
)


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "by",
    [["a", "b"], [DATA.a, DATA.b], ("a", DATA.b), DATA[["a", "b"]], np.c_[DATA.a, DATA.b]],
    ids=lambda by: type(by).__name__,
)
def test_a_crossing_is_the_labels_joined_in_their_own_order(by):
    fit, cells = el.ols("y ~ 1", DATA, by=by), DATA.groupby(["a", "b"]).y.mean()
    assert fit.names == tuple(f"{a}, {b}" for a, b in cells.index)
    assert_allclose(fit.estimate, cells)


def test_crossed_strata_missing_labels_and_empty_cells():
    both = el.mean(DATA.y, strata=pl.DataFrame({"a": ROWS % 2, "b": ROWS // 80}))
    assert both.standard_error == el.mean(DATA.y, strata=ROWS % 2 * 3 + ROWS // 80).standard_error
    gaps = DATA.b.where((DATA.a == 0) | (DATA.b < 10))
    assert len(el.mean(DATA.y, by=[DATA.a, gaps], nan_policy="omit").names) == 5
    with pytest.raises(ValueError, match="missing"):
        el.mean(DATA.y, by=[DATA.a, gaps])
    with pytest.raises(ValueError, match="indexes"):
        el.mean(DATA.y, by=[DATA.a, DATA.b[::-1]])
    assert el.mean([1, 2, 3, 5], by=["a", "a", "b", "b"]).names == ("a", "b")


@pytest.mark.parametrize("model", [el.mean, el.median])
@pytest.mark.parametrize("design", ["none", "clusters", "strata"])
def test_a_group_of_one_unit_has_only_its_estimate(model, design):
    own = np.less(ROWS, 6 if design == "clusters" else 1)
    labels = np.where(own, "b", np.where(ROWS % 2, "a", "c"))
    options = {"clusters": {"clusters": DATA.unit}, "strata": {"strata": DATA.b}}.get(design, {})
    with pytest.warns(el.DataWarning, match="single .* 'b'") as caught:
        fit = model(DATA.y, by=labels, **options)
    assert len(caught) == 1
    assert_allclose(fit.estimate[1], getattr(np, model.__name__)(DATA.y[own]))
    others = model(DATA.y[~own], by=labels[~own], **{k: v[~own] for k, v in options.items()})
    for each in (
        fit,
        fit.calibrated(rng=1),
        pickle.loads(pickle.dumps(fit)),
        fit.transform(np.log),
    ):
        frame = each.summary().to_frame(standard_error=True)
        assert frame.iloc[:, :4].isna().sum(axis=1).tolist() == [0, 3, 0]
    assert_allclose(fit[[0, 2]].confidence_interval(), others.confidence_interval(), 1e-3)
    for ratio in (False, True):
        pairs = fit.compare("a", ratio=ratio)
        assert np.isfinite(pairs.estimate).all()
        assert np.isnan(pairs.test_each(1).pvalue).tolist() == [True, False]
        assert "single unit" in str(pairs.summary())
    assert np.isnan([fit["b"].test(1).pvalue, el.anova(fit).pvalue, fit.covariance[1, 1]]).all()
    fit.plot()


@pytest.mark.parametrize(
    "options", [{}, {"clusters": DATA.unit}, {"strata": DATA.b, "by": DATA.a}, {"by": DATA.a}]
)
def test_each_share_is_that_levels_own_proportion(options):
    fit = el.proportion(DATA.label, **options)
    alone = el.proportion(DATA.label == "b", **options)
    assert_allclose(
        np.array(fit.confidence_interval())[:, 1::3].squeeze(), alone.confidence_interval()
    )
    assert_allclose(fit.standard_error[1::3], alone.standard_error)
    assert_allclose(fit.covariance.sum(axis=1), 0, atol=1e-12)
    assert_allclose(
        *(each.calibrated(rng=1).confidence_interval() for each in (fit[-2], alone[-1]))
    )


def test_the_joint_test_of_shares_is_the_multinomials():
    fit = el.proportion(pd.Categorical(DATA.label, ["c", "a", "b"]))
    assert fit.names == ("c", "a", "b")
    expected = stats.power_divergence(240 * fit.estimate, [60, 84, 96], lambda_=0)
    result = fit.test([0.25, 0.35, 0.4])
    assert_allclose([result.statistic, result.pvalue, result.df], [*expected, 2])
    assert el.proportion(pd.Categorical([0, 1, 1])).names == ("proportion",)


def test_a_level_that_a_group_lacks_has_an_upper_limit():
    fit = el.proportion(np.where(DATA.a & (ROWS < 99), "x", "y"), by=DATA.a)
    assert fit.confidence_interval().high[0] == el.proportion(0, 120).confidence_interval().high


@pytest.mark.parametrize("options", [{}, {"clusters": "unit"}, {"clusters": ["unit", "t"]}])
def test_a_regression_by_group_answers_as_each_group_would(options):
    def fit(data, **more):
        return el.glm("flag ~ x + label", data, family="binomial", **options, **more)

    whole, alone = fit(DATA, by="a"), fit(DATA[DATA.a == 1])
    questions = [
        lambda f: f.predict({"x": [0, 1], "label": ["a", "b"]}),
        lambda f: f.marginal_effects(),
        lambda f: f.marginal_effects(fixed_rows=False),
    ]
    for ask in questions:
        found, expected = ask(whole), ask(alone)
        assert found["1"].names == tuple(f"1: {name}" for name in expected.names)
        assert_allclose(found["1"].confidence_interval(), expected.confidence_interval(), 1e-5)
        assert np.isfinite(found.compare(0)[0].confidence_interval()).all()
    assert whole.test_terms().names == ("0: x", "0: label", "1: x", "1: label")
    assert_allclose(whole.test_terms().statistic[2:], alone.test_terms().statistic, 1e-6)


def test_a_table_matches_parameters_and_keeps_its_labels_as_text():
    small, large = (
        el.ols("y ~ x", DATA),
        el.ols("y ~ t + x", DATA, clusters="unit").calibrated(rng=1),
    )
    table = el.table(small, large, names=["<i>", r"[a_b] & \c"], confidence_level=0.9)
    frame = table.to_frame()
    assert list(frame.index) == ["Intercept", "x", "t"]
    assert_allclose(frame.iloc[1, 3:], [large.estimate[2], *large["x"].confidence_interval(0.9)])
    assert frame["<i>"].loc["t"].isna().all()
    assert all(word in str(table) for word in ("240", "clusters (40)", "calibrated", "90%"))
    assert "<i>" not in table._repr_html_()
    assert r"{[}a\_b{]} \& \textbackslash{}c" in table.to_latex()
    with pytest.raises(ValueError, match="heading"):
        el.table(small, large, names=["one"])
    with pytest.raises(TypeError, match="unpack"):
        el.table([small, large])


def test_an_event_study_is_labelled_by_its_periods_with_the_baseline_among_them():
    ax = el.ols("y ~ C(t, contr.treatment(-1))", DATA, absorb="b").plot(vertical=True)
    assert [each.get_text() for each in ax.get_xticklabels()] == ["-2", "-1", "0", "1", "2"]
    assert (ax.get_xlabel(), ax.lines[1].get_xydata().tolist()) == ("t", [[1, 0]])


def test_a_ratio_has_a_logarithmic_axis_that_names_it():
    odds = el.glm("flag ~ x + label", DATA, family="binomial").transform(np.exp)[1:]
    ax = odds.plot()
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "odds ratio")
    labels = [each.get_text() for each in ax.get_yticklabels()]
    assert labels == ["x", "label: a", "label: b", "label: c"]
    assert el.mean(DATA.y, by=DATA.a).compare(ratio=True).plot().get_xscale() == "log"
    assert el.ols("y ~ x + label", DATA).plot().get_xscale() == "linear"


def test_two_ways_calibrate_population_effects_as_one_does_if_the_other_is_the_rows():
    def effects(clusters):
        fit = el.glm("flag ~ x", DATA.assign(row=ROWS), family="binomial", clusters=clusters)
        return fit.marginal_effects(fixed_rows=False).calibrated(rng=1).confidence_interval()

    found, expected = effects(["unit", "row"]), effects("unit")
    assert_allclose(found, expected, atol=0.05 * np.ptp(expected))
