"""Effects that are absorbed from a glm, or have slopes, against the model with dummies."""

import elratio as el
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

pytestmark = pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")


def panel(seed=0, n=900):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=[*"xzt"])
    data = data.assign(firm=np.arange(n) % 12, year=rng.integers(0, 5, n), w=1 + np.arange(n) % 5)
    eta = 0.4 * data.x + 0.3 * rng.normal(size=12)[data.firm] + 0.1 * data.year
    return data.assign(
        poisson=rng.poisson(np.exp(eta)),
        binomial=1 * (rng.random(n) < special.expit(eta)),
        gamma=rng.gamma(3, np.exp(eta)),
        gaussian=np.exp(eta) + 0.1 * rng.normal(size=n),
        successes=rng.binomial(data.w, special.expit(eta)),
        unit=np.arange(n) // 9,
    )


def assert_alike(absorbed, dummies, rtol=1e-7):
    dummies = dummies[list(absorbed.names)]
    assert_allclose(absorbed.estimate, dummies.estimate, 1e-7)
    assert_allclose(absorbed.covariance, dummies.covariance, rtol)


@pytest.mark.parametrize(
    "options",
    [{}, {"sampling_weights": "w", "clusters": "unit"}, {"counts": "w"}, {"strata": "year"}],
    ids=str,
)
@pytest.mark.parametrize(
    "model",
    [
        "poisson log",
        "binomial logit",
        "binomial probit",
        "binomial cloglog",
        "gamma log",
        "gamma inverse",
    ],
)
def test_a_glm_has_the_estimate_and_the_sandwich_of_its_dummies(model, options):
    data, (family, link) = panel(), model.split()
    options = {"family": family, "link": link, **options}
    assert_alike(
        el.glm(f"{family} ~ x + z", data, absorb=["firm", "year"], **options),
        el.glm(f"{family} ~ x + z + C(firm) + C(year)", data, **options),
        1e-6,
    )


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("successes", {"family": "binomial", "trials": "w"}),
        ("poisson", {"family": "poisson", "offset": "t"}),
        ("poisson", {"family": "poisson", "clusters": ["unit", "firm"]}),
        ("gaussian", {"family": "gaussian", "link": "log"}),
    ],
)
def test_trials_offsets_and_two_way_clusters_go_with_it(response, options):
    fit = el.glm(f"{response} ~ x", panel(), absorb="firm", **options)
    assert_alike(fit, el.glm(f"{response} ~ x + C(firm)", panel(), **options), 1e-4)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize(
    ("absorb", "terms"),
    [
        (["firm[t]", "year"], "C(firm) * t + C(year)"),
        ("firm[t, z]", "C(firm) * (t + z)"),
        ("firm^year", "C(firm) * C(year)"),
        (["year[t]", "firm"], "C(year) * t + C(firm)"),
    ],
)
def test_slopes_and_crossings_are_their_dummies(family, absorb, terms):
    data = panel()
    fit = el.glm(f"{family} ~ x", data.assign(t=1e6 + data.t), family=family, absorb=absorb)
    assert_alike(fit, el.glm(f"{family} ~ x + {terms}", data, family=family), 1e-6)


def test_a_slope_that_is_constant_within_a_level_is_redundant_there():
    data = panel()
    data = data.assign(t=np.where(data.firm == 3, 0.1, data.t))
    terms = " + ".join(f"I((firm == {k}) * t)" for k in range(12) if k != 3)
    assert_alike(
        el.ols("gamma ~ x", data, absorb="firm[t]"), el.ols(f"gamma ~ x + C(firm) + {terms}", data)
    )


@pytest.mark.parametrize("options", [{}, {"clusters": "firm"}, {"by": "g", "clusters": "firm"}])
def test_a_level_with_no_events_is_dropped_and_counted(options):
    data = panel().assign(g=np.arange(900) // 450)
    data.loc[data.firm < 2, "poisson"] = 0
    fit, kept = (
        el.glm("poisson ~ x", rows, family="poisson", absorb="firm", **options)
        for rows in (data, data[data.firm >= 2])
    )
    assert_allclose(fit.confidence_interval(), kept.confidence_interval())
    assert fit.n == kept.n
    assert "Dropped: 150 rows" in str(fit.summary())
    assert len(fit.weights) == 900


def test_rows_that_a_slope_fits_perfectly_are_dropped_too():
    data = panel()
    data["binomial"] = np.where(data.firm == 0, data.t > 0, data.binomial)
    fit, kept = (
        el.glm("binomial ~ x", rows, family="binomial", absorb="firm[t]")
        for rows in (data, data[data.firm > 0])
    )
    assert_allclose(fit.confidence_interval(), kept.confidence_interval(), 1e-6)
    assert "75 rows" in str(fit.summary())


def test_the_jackknife_allows_for_the_effects_as_it_does_for_dummies():
    data = panel(1, 120)
    fit = el.glm("poisson ~ x", data, family="poisson", absorb="firm")
    dummies = el.glm("poisson ~ x + C(firm)", data, family="poisson")["x"]
    ends = (each.calibrated(rng=1).confidence_interval() for each in (fit, dummies))
    assert_allclose(*ends, 1e-3)


def test_a_binomial_model_with_small_levels_warns_of_its_bias():
    with pytest.warns(el.DataWarning, match="biased"):
        el.glm("binomial ~ x", panel(), family="binomial", absorb="unit")


@pytest.mark.parametrize(
    ("formula", "absorb", "match"),
    [
        ("poisson ~ x + I(firm % 2)", "firm", r"firm % 2.* absorbed whole"),
        ("poisson ~ x + t", "firm[t]", "'t' of X is absorbed whole"),
        ("poisson ~ x + I((poisson == 0) * (z > 1))", "firm", r"separation .*z > 1"),
        ("I(0 * poisson) ~ x", "firm", "every row"),
        ("poisson ~ x", "firm[tt]", "'tt', which is not a column"),
    ],
)
def test_a_refusal_names_its_cause(formula, absorb, match):
    with pytest.raises(ValueError, match=match):
        el.glm(formula, panel(), family="poisson", absorb=absorb)
