"""Values that are seen only in windows, against a general optimiser and against one another."""

import pickle
import tracemalloc

import elratio as el
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from truncation import capped, sample, sliding

pytestmark = pytest.mark.filterwarnings("ignore:so few windows reach")
CRITICAL = stats.chi2.ppf(0.95, 1)


def seen(seed=0, n=30, limits=sliding(-0.6, 1, 0.7)):  # noqa: B008
    return sample(limits, n, np.random.default_rng(seed))


def greatest(sets, windows, gaps=None):
    """The log likelihood of masses on some points. Each row has those in its set and its window."""

    def loss(roots):
        return np.log(windows @ roots**2).sum() - np.log(sets @ roots**2).sum()

    rules = [lambda roots: roots @ roots - 1, *[lambda roots: gaps @ roots**2] * (gaps is not None)]
    start, options = np.full(sets.shape[1], sets.shape[1] ** -0.5), {"ftol": 1e-13, "maxiter": 999}
    rules = [{"type": "eq", "fun": each} for each in rules]
    return -optimize.minimize(loss, start, constraints=rules, options=options).fun


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("limits", [sliding(-0.6, 1, 0.7), capped(1.5, 1)], ids=["double", "right"])
def test_the_ends_are_those_of_a_general_optimiser(seed, limits):
    x, low, high = seen(seed, 20, limits)
    curve, points = el.lynden_bell(x, low, upper=high), np.append(x, x.max() + 1e-9)
    sets, windows = x[:, None] == points, (low[:, None] <= points) & (points <= high[:, None])
    questions = [(curve.mean(), x), (curve.restricted_mean(0.6), np.minimum(x, 0.6))]
    questions += [(curve.survival(0.5), x > 0.5), (curve.survival(x.max()), points > x.max())]
    for fit, values in questions:
        own = sets[:, : len(values)], windows[:, : len(values)]
        for end in set(fit.confidence_interval()) - {0}:
            fall = greatest(sets[:, :-1], windows[:, :-1]) - greatest(*own, values - end)
            assert_allclose(2 * fall, CRITICAL, 1e-5)
            weights = fit.test(end).weights
            assert_allclose(np.append(weights, 1 - weights.sum())[: len(values)] @ values, end)


def test_right_truncation_is_left_truncation_reflected():
    x, _, high = seen(1, 60, capped(1.3, 1))
    curve, mirror = el.lynden_bell(x, upper=high), el.lynden_bell(-x, -high)
    for t in (x.min() - 0.01, 0.4, x.max() + 0.01):
        fit, other = curve.survival(t), mirror.survival(-t)
        assert_allclose(
            fit.confidence_interval(), 1 - np.array(other.confidence_interval()[::-1]), atol=1e-8
        )
        assert_allclose(fit.standard_error, other.standard_error)
    for fit, other in [(curve.mean(), mirror.mean()), (curve.quantile(0.3), mirror.quantile(0.7))]:
        assert_allclose(fit.confidence_interval(), np.negative(other.confidence_interval()[::-1]))


@pytest.mark.parametrize("limits", [sliding(-0.6, 1, 0.7), capped(1.5, 1)], ids=["double", "right"])
def test_a_table_has_each_times_own_interval_and_turnbull_agrees(limits):
    x, low, high = seen(2, 150, limits)
    x, low, high = x.round(2), np.floor(100 * low) / 100, np.ceil(100 * high) / 100 + 0.005
    curve, other = (
        el.lynden_bell(x, low, upper=high),
        el.turnbull(x, x, entry=low - 0.001, upper=high),
    )
    expected = np.transpose([curve.survival(t).confidence_interval() for t in curve.times])
    for each in (curve, other):
        assert_allclose(each.confidence_interval(), expected, atol=1e-7)
    assert_allclose(other.probabilities, curve.probabilities, atol=1e-7)
    assert [*curve.at_risk] == [((low <= t) & (t <= x)).sum() for t in curve.times]
    assert len(curve.plot().lines[0].get_xdata()) == len(curve.times) + 2


@pytest.mark.parametrize("seed", range(6))
def test_censored_values_in_windows_have_the_greatest_likelihood(seed):
    x, low, high = (np.ceil(8 * each) for each in seen(seed, 60))
    rng, low = np.random.default_rng(seed), low - 1 if seed % 2 else np.full(60, -np.inf)
    left, right = x - rng.integers(1, 3, 60), x + rng.integers(0, 2, 60)
    curve = el.turnbull(left, right, entry=low, upper=high)
    points = np.arange(np.maximum(left, low).min() + 1, np.minimum(right, high).max() + 1)
    windows = (low[:, None] < points) & (points <= high[:, None])
    sets = windows & (left[:, None] < points) & (points <= right[:, None])
    fit = curve.survival(4)
    for value, statistic in zip(
        [fit.estimate, *fit.confidence_interval()], [0, CRITICAL, CRITICAL], strict=True
    ):
        fall = greatest(sets, windows) - greatest(sets, windows, (points > 4) - value)
        assert_allclose(2 * fall, statistic, atol=1e-4)


@pytest.mark.parametrize("unit", [1e-100, 1, 1e100])
def test_with_no_truncation_the_mean_is_the_ordinary_one(rng, unit):
    x = (rng.lognormal(size=40) - 3) * unit
    expected = el.mean(x).confidence_interval()
    for curve in (el.lynden_bell(x), el.lynden_bell(x, -9 * unit, upper=99 * unit)):
        assert_allclose(curve.mean().confidence_interval(), expected, 1e-8)
        assert_allclose(curve.mean().standard_error, el.mean(x).standard_error)


def test_a_mean_under_a_design_is_the_last_restricted_one(rng):
    time, event = np.sort(rng.exponential(size=80)), np.append(rng.random(79) < 0.7, True)
    curve = el.kaplan_meier(time, event, clusters=np.arange(80) % 40, by=np.arange(80) > 99)
    expected = curve.restricted_mean(time[-1]).confidence_interval()
    assert_allclose(curve.mean().confidence_interval(), expected)


def test_groups_counts_and_resamples():
    x, low, high = seen(3, 120)
    by, counts = np.arange(120) % 2, 1 + np.arange(120) % 3
    curves = pickle.loads(pickle.dumps(el.lynden_bell(x, low, upper=high, by=by, counts=counts)))
    rows = [np.repeat(np.arange(120), counts * (by == k)) for k in (1, 0)]
    apart = [el.lynden_bell(x[each], low[each], upper=high[each]) for each in rows]
    for ask in (lambda c: c.mean(), lambda c: c.survival(0.5), lambda c: c.quantile(0.5)):
        fit = ask(curves).compare()
        assert_allclose(
            fit.confidence_interval(), el.difference(*map(ask, apart)).confidence_interval()
        )
    fit = curves.mean().compare()
    ends = fit.calibrated(n_resamples=399, rng=1).confidence_interval()
    assert_allclose(ends, fit.confidence_interval(), atol=0.6 * fit.standard_error)


def test_a_long_chain_of_windows_has_its_closed_form():
    """A link has two rows on its lower value and one on its upper, so the masses halve."""
    lows = np.repeat(np.arange(50.0), 3)
    curve = el.lynden_bell(lows + np.tile([0, 0, 1], 50), lows, upper=lows + 1)
    assert_allclose(
        curve.probabilities[:-1], (0.5 ** np.arange(1, 51) - 0.5**51) / (1 - 0.5**51), 1e-8
    )


def test_ten_thousand_rows_take_no_square_of_memory():
    x, low, high = seen(0, 10_000)
    tracemalloc.start()
    fit = el.lynden_bell(x, low, upper=high).mean()
    ends, peak = fit.confidence_interval(0.9999), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert ends.low < 0.5 < ends.high and peak < 100 * x.nbytes


def test_a_thin_link_warns_and_its_remedy_works(datasets):
    d = datasets["quasars"]
    with pytest.warns(el.DataWarning, match="reach -2.34.* 49% of the mass"):
        el.lynden_bell(d.luminosity, d.low, upper=d.high)
    with pytest.warns(el.DataWarning, match="reach -2.34.* 49% of the mass"):
        el.turnbull(d.luminosity, d.luminosity, entry=d.low - 1e-6, upper=d.high)
    d = d[d.luminosity > -0.5]
    with pytest.raises(pytest.fail.Exception), pytest.warns(el.DataWarning):
        el.lynden_bell(d.luminosity, d.low, upper=d.high)


CURVE = el.lynden_bell([1, 2, 3], 0, upper=[3, 4, 5])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.lynden_bell([1, 2, 5, 6], upper=[3, 3, 9, 9]), "from 1 to 2 are cut off"),
        (lambda: el.lynden_bell([1, 2, 3], [0, 2, 0], upper=[9, 2, 9]), "from 2 to 2 are cut"),
        (lambda: el.turnbull([0, 0, 4], [1, 2, 5], upper=[2, 3, 9]), "from 0 to 1 are cut off"),
        (lambda: el.lynden_bell([1, 2], upper=[0, 3]), "upper must not be below x"),
        (lambda: el.lynden_bell([1, 2], upper=[np.nan, 3]), "missing"),
        (lambda: el.turnbull([1, 2], [2, 3], upper=[1, 5]), "upper must be after left"),
        (lambda: el.kaplan_meier([1, 2], [1, 0]).mean(), "restricted_mean"),
        (lambda: el.turnbull([1, 2], [2, 3]).mean(), "exact"),
        (lambda: CURVE.survival(5), "within some window"),
        (lambda: CURVE.survival([1, 2]), "one t at a time"),
        (lambda: CURVE.restricted_mean(1), "above the least value"),
        (lambda: CURVE.confidence_band(), "hazards"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
