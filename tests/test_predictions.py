import pickle

import elratio as el
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

RNG = np.random.default_rng(15)
N = 240
DATA = pd.DataFrame({"x": RNG.uniform(1, 4, N), "w": RNG.normal(size=N), "site": [*"abc"] * 80})
DATA["y"] = RNG.poisson(np.exp(0.3 * DATA.x + 0.2 * DATA.w))
DATA["yes"] = 1 * (DATA.y > 2)
NEW = pd.DataFrame({"x": [1.5, 2.0, 3.5], "w": [0.0, 1, -1], "site": [*"cca"]})


def peer(formula, family):
    return smf.glm(formula, DATA, family=getattr(sm.families, family.title())()).fit(
        cov_type="HC0", tol=1e-13
    )


@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ center(x) * site + scale(w)", "gaussian"),
        ("y ~ bs(x, df=4) + C(site, Sum)", "gaussian"),
        ("y ~ np.log(x) + site + I(w > 0)", "poisson"),
        ("yes ~ x * w + C(site, Treatment('b'))", "binomial"),
    ],
)
def test_predictions_agree_with_statsmodels(formula, family):
    fit = pickle.loads(pickle.dumps(el.glm(formula, DATA, family=family))).predict(NEW)
    theirs = peer(formula, family).get_prediction(NEW)
    assert_allclose(
        [fit.estimate, fit.standard_error], [theirs.predicted_mean, theirs.se_mean], 1e-6
    )
    assert fit[1].test(fit.confidence_interval().high[1]).pvalue == pytest.approx(0.05)


@pytest.mark.parametrize(
    "model", [smf.logit, smf.probit, smf.poisson], ids=["logit", "probit", "log"]
)
def test_marginal_effects_agree_with_statsmodels(model, request):
    link = request.node.callspec.id
    formula, family = ("y", "poisson") if link == "log" else ("yes", "binomial")
    formula += " ~ I(site == 'a') + x + w"
    theirs = model(formula, DATA).fit(cov_type="HC0", disp=0, tol=1e-12).get_margeff(dummy=True)
    fit = el.glm(formula, DATA, family=family, link=link).marginal_effects()
    assert_allclose([fit.estimate, fit.standard_error], [theirs.margeff, theirs.margeff_se], 1e-5)


def test_an_effect_follows_its_variable_through_the_formula():
    fit = el.glm("yes ~ np.log(x) * site + I(x**2)", DATA, family="binomial", sampling_weights="x")

    def mean(**changes):
        return np.average(fit.predict(DATA.assign(**changes)).estimate, weights=DATA.x)

    slope = (mean(x=DATA.x + 1e-5) - mean(x=DATA.x - 1e-5)) / 2e-5
    effects = fit.marginal_effects()
    assert effects.names == ("x", "site[T.b]", "site[T.c]")
    assert_allclose(effects.estimate, [slope, *(mean(site=k) - mean(site="a") for k in "bc")], 1e-6)


def test_offsets_arrays_and_the_link_scale():
    fit = el.glm("y ~ x", DATA, family="poisson", offset="w")
    link = fit.predict(NEW, scale="link")
    assert_allclose(link.estimate, fit.estimate[0] + fit.estimate[1] * NEW.x + NEW.w)
    arrays = el.glm(DATA.y, np.c_[np.ones(N), DATA.x], family="poisson", offset=DATA.w)
    found = arrays.predict(np.c_[np.ones(3), NEW.x], offset=NEW.w).confidence_interval()
    assert_allclose(found, np.exp(link.confidence_interval()))


def test_a_long_curve_is_one_call_and_plots_with_its_band():
    fit = el.glm("yes ~ x", DATA, family="binomial")
    curve = fit.predict({"x": np.linspace(1, 4, 2500)})
    assert_allclose(curve.estimate[-1], special.expit(fit.estimate @ [1, 4]))
    assert_allclose(curve[-1].confidence_interval(), fit.predict({"x": [4]}).confidence_interval())
    ax = fit.calibrated(n_resamples=99, rng=1).predict({"x": [1, 3, 2, 4]}).plot()
    assert (ax.get_xlabel(), ax.get_ylabel(), len(ax.collections)) == ("x", "yes", 1)


def test_several_parameters_plot_as_a_forest_with_literal_labels():
    ax = el.mean(DATA.y, by=DATA.site.map({"a": "$a_", "b": "$1$", "c": "<b>"})).plot()
    ax.figure.canvas.draw()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["$1$", "$a_", "<b>"]


def test_terms_are_joint_tests():
    fit = el.ols("y ~ x * site", DATA)
    table = fit.test_terms().to_frame()
    assert list(table.index) == ["x", "site", "x:site"]
    assert table.statistic["x:site"] == pytest.approx(fit[-2:].test(0).statistic)
    assert list(fit.test_each(0).to_frame().index) == list(fit.names)
    assert el.batch.mean(DATA.y, by=DATA.site).test(2).to_frame().df.to_dict() == dict.fromkeys(
        "abc", 1
    )


def test_contrasts_by_name():
    fit = el.ols("y ~ np.log(x) + x * site", DATA)
    found = fit.contrast(["-(x - 2*np.log(x)) / 4", "x:site[T.b] - `site[T.c]` * 1e1 + 3"])
    theta = dict(zip(fit.names, fit.estimate, strict=True))
    expected = [
        (2 * theta["np.log(x)"] - theta["x"]) / 4,
        theta["x:site[T.b]"] - 10 * theta["site[T.c]"] + 3,
    ]
    assert_allclose(found.estimate, expected)


def test_a_ufunc_keeps_the_names_and_the_old_ones_still_select():
    fit = el.ols("y ~ x", DATA).transform(np.exp)
    assert fit.names == ("Intercept", "x")
    assert fit["exp[1]"].estimate == fit["x"].estimate


FIT = el.ols("y ~ x + site", DATA)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FIT.predict(NEW.assign(site="d")), "'d', which was not seen"),
        (lambda: FIT.predict(NEW[["site"]]), "'x' is not a column"),
        (lambda: FIT.predict(NEW.assign(x=[1, np.nan, 2])), "row 1"),
        (lambda: el.ols("y ~ I(x - x.mean())", DATA).predict(NEW), "depends on all the rows"),
        (
            lambda: el.ols("y ~ site * C(x > 2)", DATA.query("site != 'a' or x < 2")).predict(NEW),
            "row 2",
        ),
        (lambda: el.ols("y ~ np.floor(x)", DATA).marginal_effects(), "not a smooth"),
        (lambda: el.ols("y ~ x", DATA, absorb="site").predict(NEW), "absorbed"),
        (lambda: el.ols("y ~ x", DATA).predict(NEW, offset=1), "no offset"),
        (lambda: FIT[0].test_terms(), "whole fit"),
        (lambda: FIT.contrast("x - sight[T.b]"), r"nearest names are 'site\[T.b\]'"),
        (lambda: FIT.contrast("x * x"), "not linear"),
        (lambda: FIT.contrast("x = 0"), "equals sign"),
        (lambda: FIT.contrast("print(x)"), "'print'"),
        (lambda: FIT.contrast("(" * 999 + "x"), "deeply"),
        (lambda: FIT.contrast("x / 0"), "finite"),
    ],
)
def test_a_refusal_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
