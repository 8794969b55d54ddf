import elratio as el
import numpy as np
import pandas as pd
import pytest
import survival_study
from numpy.testing import assert_allclose
from scipy import stats

RNG = np.random.default_rng(3)
TIME, EVENT = RNG.exponential(10, 3000).round(2), RNG.random(3000) < 0.7


def test_the_curve_and_its_errors_equal_scipys():
    curve = el.kaplan_meier(TIME, EVENT)
    peer = stats.ecdf(stats.CensoredData.right_censored(TIME, ~EVENT)).sf
    assert_allclose(curve.probabilities, peer.evaluate(curve.times), atol=1e-13)
    early = curve.times <= 5
    greenwood = np.sum(
        (curve.events / (curve.at_risk * (curve.at_risk - curve.events) + ~early))[early]
    )
    assert_allclose(curve.survival(5).standard_error, curve.survival(5).estimate * greenwood**0.5)


def test_without_censoring_the_fits_are_the_usual_ones():
    x = TIME[:25].round()
    curve, values = el.kaplan_meier(x), np.arange(-1, 60, 0.5)
    assert_allclose(curve.survival(7).confidence_interval(), el.mean(x > 7).confidence_interval())
    assert_allclose(
        curve.survival(7).profile([1e-30, 0.1, 0.999]), el.mean(x > 7).profile([1e-30, 0.1, 0.999])
    )
    assert_allclose(
        curve.quantile(0.3).profile(values), el.quantile(x, 0.3).profile(values), atol=1e-10
    )
    assert curve.quantile(0.3).confidence_interval(0.999) == el.quantile(
        x, 0.3
    ).confidence_interval(0.999)
    for tau in (12, 1000):
        ours, mean = curve.restricted_mean(tau), el.mean(np.minimum(x, tau))
        assert_allclose(ours.profile(values), mean.profile(values), rtol=1e-8)
        assert_allclose(ours.test(6).weights[x < tau], mean.test(6).weights[x < tau])


def test_pointwise_intervals_meet_the_definition_along_the_curve():
    frame = el.kaplan_meier(TIME, EVENT).to_frame()
    r, d = frame.at_risk.to_numpy(float), frame.events.to_numpy(float)
    for j in [0, 5, 100, 800, len(frame) - 3]:
        for end in (frame.low[j], frame.high[j]):
            shift = el.kaplan_meier(TIME, EVENT).survival(frame.time[j]).test(end).multiplier
            hazards = (d / (r + shift))[: j + 1]
            assert_allclose(np.prod(1 - hazards), end, rtol=1e-6)
            assert_allclose(
                survival_study.deviance(hazards, d[: j + 1], r[: j + 1]), 3.841459, rtol=1e-5
            )


@pytest.mark.parametrize("seed", range(25))
def test_a_restricted_mean_equals_a_constrained_optimiser(seed):
    assert survival_study.examine(seed) < 1e-5


def test_a_difference_equals_a_constrained_optimiser(datasets):
    arms = [el.kaplan_meier(arm.time, arm.event) for _, arm in datasets["aml"].groupby("arm")]
    d, r = (
        np.concatenate([getattr(arm, name)[:4] for arm in arms]) for name in ("events", "at_risk")
    )
    for end in el.difference(*(arm.survival(25) for arm in arms)).confidence_interval():
        found = survival_study.optimise(
            lambda h, end=end: np.prod(1 - h[:4]) - np.prod(1 - h[4:]) - end, d, r
        )
        assert_allclose(found, 3.841459, rtol=1e-6)


def test_counts_and_omitted_rows():
    counts = np.arange(40) % 3
    expected = el.kaplan_meier(np.repeat(TIME[:40], counts), np.repeat(EVENT[:40], counts))
    found = el.kaplan_meier(
        [*TIME[:40], np.nan], [*EVENT[:40], 1], counts=[*counts, 5], nan_policy="omit"
    )
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_the_ends_of_the_curve_are_binomial():
    curve, bound = el.kaplan_meier([2, 3, 5, 8]), np.exp(-3.841458820694124 / 8)
    assert_allclose(curve.survival(1).confidence_interval(), [bound, 1])
    assert_allclose(curve.survival(9).confidence_interval(), [0, 1 - bound])
    assert_allclose(
        el.kaplan_meier([2, 3, 5, 8], [0] * 4).survival(2).confidence_interval(), [bound, 1]
    )
    other = el.kaplan_meier(TIME[:30]).survival(9)
    grid = np.linspace(0, 0.9, 9001)
    scanned = (other.profile(grid + 0.1) + curve.survival(9).profile(grid)).min()
    assert_allclose(el.difference(other, curve.survival(9)).test(0.1).statistic, scanned, rtol=1e-5)


@pytest.mark.parametrize(
    "question",
    [lambda c: c.survival(8), lambda c: c.restricted_mean(15), lambda c: c.quantile(0.4)],
)
def test_every_question_works_through_the_general_code(question):
    a, b, c = (
        question(el.kaplan_meier(TIME[k : k + 200], EVENT[k : k + 200])) for k in (0, 200, 400)
    )
    bootstrap = el.Bootstrap(499, rng=1)
    for fit in (a, el.difference(a, b), el.ratio(a, b)):
        assert 2.3 < fit.critical_value(calibration=bootstrap) < 5
        low, high = fit.confidence_interval()
        assert (
            fit.profile([low, high]).max()
            <= 3.8414589
            < fit.profile([low - 1e-5, high + 1e-5]).min()
        )
        assert fit.summary().to_frame().low.iloc[0] == low
    assert el.anova(a, b, c).df == 2
    assert len(a.influence()) == len(a.weights) == 200


def test_lynden_bell_counts_a_value_at_its_threshold():
    x, threshold = np.array([1.0, 2, 2, 3, 5]), np.array([0, 1, 2, 1, 3])
    hazards = [np.sum(x == t) / np.sum((threshold <= t) & (t <= x)) for t in np.unique(x)]
    assert_allclose(el.lynden_bell(x, threshold).probabilities, np.cumprod(1 - np.array(hazards)))


def test_an_empty_risk_set_is_warned_of():
    for event in (1, 0):
        with pytest.warns(el.DataWarning, match="risk set"):
            el.kaplan_meier([2, 9, 8], [event, 1, 1], entry=[0, 5, 5])


CENSORED = el.kaplan_meier([1, 2, 3, 4], [1, 0, 0, 0])


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: CENSORED.survival(5), ValueError, "beyond the follow-up"),
        (lambda: CENSORED.restricted_mean(5), ValueError, "tau"),
        (lambda: CENSORED.quantile(0.5), ValueError, "never reached"),
        (lambda: el.kaplan_meier([1, 2], [0, 0]).quantile(0.5), ValueError, "no events"),
        (lambda: el.kaplan_meier([1, 2], [1, 2]), ValueError, "event == 2"),
        (lambda: el.kaplan_meier([1, -2]), ValueError, "negative"),
        (lambda: el.kaplan_meier([1, 2], entry=[0, 2]), ValueError, "entry"),
        (lambda: el.kaplan_meier(pd.to_timedelta([1, 2], "D")), TypeError, "timedelta"),
        (lambda: el.lynden_bell([1, 2], [0, 3]), ValueError, "threshold"),
        (lambda: el.grenander([0, 1]), ValueError, "positive"),
    ],
)
def test_edge_cases_are_explained(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_grenander_is_the_least_concave_majorant():
    x = np.sort(TIME[:60] + 1)
    fit, empirical = el.grenander(x), np.searchsorted(x, x, "right") / 60
    assert (np.diff(fit.density) < 0).all()
    assert (fit.cdf(x) >= empirical - 1e-12).all()
    assert_allclose(fit.cdf(fit.knots), np.searchsorted(x, fit.knots, "right") / 60)
    assert fit.pdf([-1, 0, x[-1], x[-1] + 1]).tolist() == [0, fit.density[0], fit.density[-1], 0]
