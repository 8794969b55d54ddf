"""Hazards, joint chances and bands of a survival curve; Turnbull's curve; log-concave densities."""

import pickle
import warnings
from itertools import pairwise

import elratio as el
import numpy as np
import pytest
import slow_censored
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special

CRITICAL = 3.841458820694124


@pytest.fixture
def curve(rng):
    life, censoring = rng.exponential([[5], [9]], (2, 80))
    time = np.ceil(2 * np.minimum(life, censoring)) / 2
    return el.kaplan_meier(time, life < censoring, entry=time * rng.uniform(-1, 0.5, 80).clip(0))


@pytest.mark.parametrize("weight", [None, np.sqrt, np.cos, lambda t: -1e100 if t > 2 else 0])
def test_a_cumulative_hazard_has_the_poisson_likelihood(curve, weight):
    fit, early = curve.cumulative_hazard(6, weight=weight), curve.times <= 6
    d, r = curve.events[early], curve.at_risk[early]
    g = np.array([1.0 if weight is None else weight(t) for t in curve.times[early]])
    assert_allclose([fit.estimate, fit.standard_error], [g @ (d / r), np.sqrt(g**2 @ (d / r**2))])
    for end in fit.confidence_interval():
        h = d / (r + fit.test(end).multiplier * g)
        assert_allclose([g @ h, 2 * special.kl_div(d, r * h).sum()], [end, CRITICAL], 1e-7)
    assert 2 < fit.critical_value(calibration=el.Bootstrap(199, rng=1)) < 8


def test_no_event_yet_leaves_a_hazard_one_end():
    fit = el.kaplan_meier(np.arange(10, 30)).cumulative_hazard(5)
    assert_allclose([fit.estimate, *fit.confidence_interval()], [0, 0, CRITICAL / 40])


def test_joint_chances_without_censoring_are_multinomial(rng):
    time = rng.exponential(size=50)
    fit = el.kaplan_meier(time).survival([1.5, 0.3, 0.8])
    plain = el.mean(time[:, None] > [1.5, 0.3, 0.8])
    assert_allclose(fit.covariance, plain.covariance)
    value = [0.2, 0.8, 0.4]
    for ask in (
        lambda f: f.test(value).statistic,
        lambda f: f.test(value).weights,
        lambda f: f.confidence_interval(),
        lambda f: f.contrast([-1, 1, 0]).confidence_interval(),
        lambda f: f.compare(0, ratio=True).confidence_interval(),
        lambda f: f[:2].confidence_region(n_points=6).boundary,
        lambda f: f.contrast([1, 1, 1]).test(1.5).weights,
    ):
        assert_allclose(ask(fit), ask(plain), 1e-6)
    assert fit.test([0.5, 0.8, 0.4]).status == "outside_hull"


def test_joint_chances_profile_to_their_own(curve):
    fit, own = curve.survival([2, 6]), curve.survival(6)
    assert fit[1].confidence_interval() == own.confidence_interval()
    least = optimize.minimize_scalar(lambda v: fit.profile([v, 0.2]), bounds=(0.3, 0.95))
    assert least.fun == pytest.approx(own.test(0.2).statistic, 1e-6)
    assert 4 < fit.critical_value(calibration=el.Bootstrap(199, rng=1)) < 10
    with pytest.raises(ValueError, match="no event since"):
        curve.survival([2.1, 2.2]).contrast([1, -1])


def test_joint_chances_with_no_event_between_are_one_parameter():
    curve = el.kaplan_meier([1, 2, 3, 4, 5, 6], [1, 0, 0, 0, 0, 0])
    fit = curve.survival([2.5, 5.5])
    assert (fit.test([0.8, 0.25]).status, fit.test(0.25).df) == ("outside_hull", 1)
    assert fit.test(0.25).statistic == pytest.approx(curve.survival(5.5).test(0.25).statistic)


def test_a_value_whose_square_overflows_is_not_accepted(curve):
    with warnings.catch_warnings(action="ignore", category=el.ConvergenceWarning):
        assert not curve.cumulative_hazard(6).test(1e160).pvalue > 0


def test_turnbull_takes_huge_counts():
    curve = el.turnbull([0, 1, 2], [2, 3, np.inf], counts=[10**9, 1, 1000])
    assert curve.probabilities[0] == pytest.approx(1000 / (10**9 + 1001))


def test_a_band_is_the_intervals_at_one_threshold(curve):
    band = curve.confidence_band(start=1, stop=8, rng=1)
    assert (band.times[0], band.times[-1]) == (1, curve.times[curve.times <= 8][-1])
    assert CRITICAL < band.critical_value < special.chdtri(1, 0.05 / len(band.times))
    for t, *ends in zip(band.times, band.low, band.high, strict=True):
        assert_allclose(curve.survival(t).profile(ends), band.critical_value, 1e-7)
    assert band.critical_value == curve.confidence_band(start=1, stop=8, rng=1).critical_value
    assert curve.confidence_band(start=2, stop=2).critical_value == pytest.approx(CRITICAL, 0.05)
    assert band.plot().get_ylabel() == "survival" and len(band.to_frame()) == len(band.times)


def windows(seed, n=25):
    """Left, right and interval censoring, with exact times, ties and late entry by turns."""
    rng = np.random.default_rng(seed)
    time, visits = rng.weibull(1.5, n) * 4, np.cumsum(rng.exponential(2, (n, 3)), axis=1)
    visits = np.ceil(visits) if seed % 2 else visits
    left = np.where(visits < time[:, None], visits, 0).max(axis=1)
    right = np.where(visits >= time[:, None], visits, np.inf).min(axis=1)
    is_exact = rng.random(n) < seed % 3 / 4
    left, right = np.where(is_exact, time, [left, right])
    return left, right, left * rng.uniform(-1, 1, n).clip(0) * (seed % 5 > 2)


@pytest.mark.parametrize(
    "seed", [0, 1, 2, 9, 13, *(pytest.param(k, marks=pytest.mark.slow) for k in range(14, 40))]
)
def test_turnbull_agrees_with_a_general_optimiser(seed):
    left, right, entry = windows(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the risk set")
        curve, t = el.turnbull(left, right, entry=entry if entry.any() else None), 1 + seed % 7 / 2
    fit, least = curve.survival(t), slow_censored.turnbull(left, right, entry, t)
    for value, statistic in [
        (fit.estimate, 0),
        *((v, CRITICAL) for v in fit.confidence_interval()),
    ]:
        if 0 < value < 1:
            found = slow_censored.turnbull(left, right, entry, t, value) - least
            assert found == pytest.approx(statistic, abs=1e-4)
            assert fit.test(value).statistic == pytest.approx(statistic, abs=1e-6)


def test_turnbull_of_right_censored_times_is_kaplan_meier(datasets):
    d = datasets["channing"].query("entry < time")
    ours = el.turnbull(
        d.time + 0.5 * (d.event == 0), np.where(d.event == 1, d.time, np.inf), entry=d.entry
    )
    theirs = el.kaplan_meier(d.time, d.event, entry=d.entry)
    assert_allclose([ours.times, ours.probabilities], [theirs.times, theirs.probabilities], 1e-7)
    ends = theirs.survival(1000).confidence_interval()
    assert_allclose(ours.survival(1000).confidence_interval(), ends, 1e-7)


def test_turnbull_of_current_status_is_isotonic_regression(rng):
    visit = np.sort(rng.exponential(size=3000))
    is_past = rng.exponential(size=3000) < visit
    curve = el.turnbull(np.where(is_past, -np.inf, visit), np.where(is_past, visit, np.inf))
    expected = 1 - optimize.isotonic_regression(is_past).x
    assert_allclose(curve.probabilities, expected[visit.searchsorted(curve.times)], 1e-6, 1e-9)


def test_turnbull_composes(datasets):
    d = datasets["cosmesis"]
    counted = d.groupby(["left", "right"]).size().reset_index(name="n")
    curve, whole = (
        el.turnbull(counted.left, counted.right, counts=counted.n),
        el.turnbull(d.left, d.right),
    )
    assert_allclose(curve.to_frame(), pickle.loads(pickle.dumps(whole)).to_frame(), 1e-6, 1e-9)
    assert 2 < whole.survival(25).critical_value(calibration=el.Bootstrap(99, rng=1)) < 9
    curves = el.turnbull(d.left, d.right, by=d.arm)
    gap = curves.survival(25).compare()
    assert gap.test(gap.confidence_interval().low).statistic == pytest.approx(CRITICAL, 1e-4)
    assert len(curves.plot().get_legend().texts) == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.turnbull([1, 5], [2, 3]), "left must not be above right, but row 1"),
        (lambda: el.turnbull([1, 2], [np.inf, np.inf]), "no events"),
        (lambda: el.turnbull([1, 2], [3, np.nan]), "write infinity"),
        (lambda: el.turnbull([1, 2], [3, 4], entry=[0, 4]), "entry must be before right"),
        (lambda: el.turnbull([1, 4], [3, np.inf]).survival(5), "beyond the follow-up"),
        (lambda: el.turnbull([1, 2], [3, 4]).quantile(0.5), "quantile needs exact"),
        (lambda: el.turnbull([1, 2], [3, 4]).confidence_band(), "confidence_band needs exact"),
        (lambda: el.kaplan_meier([1, 2]).confidence_band(start=3), "no events from start"),
        (lambda: el.kaplan_meier([1, 2]).cumulative_hazard(2, weight=lambda t: 0), "other than"),
        (lambda: el.kaplan_meier([1, 2]).survival([1, 1]), "must not repeat"),
        (lambda: el.log_concave([3, 3, 3]), "constant"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("seed", range(15))
def test_a_log_concave_density_meets_its_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    draw = [rng.normal, rng.exponential, rng.standard_cauchy, rng.random, rng.lognormal][seed % 5]
    x = np.sort(draw(size=[3, 40, 150][seed % 3]).round(1 + seed % 4))
    fit = el.log_concave(x)
    assert (np.diff(np.diff(np.log(fit.pdf(fit.knots))) / np.diff(fit.knots)) < 0).all()
    # The integral of the distribution function never exceeds the sample's, and meets it at knots.
    points = np.unique(x)
    areas = [integrate.quad(fit.cdf, a, b)[0] for a, b in pairwise(points)]
    excess = np.cumsum([0, *areas]) - (points[:, None] - x).clip(0).mean(axis=1)
    assert excess.max() < 1e-9 * np.ptp(x)
    assert_allclose(excess[np.isin(points, fit.knots)], 0, atol=1e-9 * np.ptp(x))
    assert integrate.quad(fit.pdf, x[0], x[-1], points=fit.knots)[0] == pytest.approx(1)


@pytest.mark.parametrize("scale", [1e-200, -3.7, 1e200])
def test_a_log_concave_density_has_no_units(rng, scale):
    x, counts = rng.gamma(3, size=2000), rng.integers(0, 4, 2000)
    fit, other = el.log_concave(np.repeat(x, counts)), el.log_concave(x * scale, counts=counts)
    assert_allclose(np.sort(other.knots / scale), fit.knots)
    assert_allclose(other.pdf(x * scale) * abs(scale), fit.pdf(x), 1e-8)
    assert other.mode == pytest.approx(fit.mode * scale)
    assert fit.plot().get_ylabel() == "density"


def test_a_region_has_its_full_width_where_an_estimate_is_one():
    fit = el.kaplan_meier(np.arange(1, 21)).survival([0.5, 10])
    outline = Path(fit.confidence_region().boundary)
    grid = np.stack(np.mgrid[0.8:0.995:30j, 0.2:0.8:30j], axis=-1).reshape(-1, 2)
    assert outline.contains_points(grid[fit.profile(grid) < 0.97 * fit.critical_value()]).all()
