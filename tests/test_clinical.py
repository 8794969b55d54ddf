"""Survival under a design, predicted curves, and competing risks."""

import elratio as el
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

pytestmark = pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")


def patients(seed=1, n=120):
    r = np.random.default_rng(seed)
    d = pd.DataFrame({"x": r.normal(size=n), "g": np.arange(n) % 2, "c": r.integers(0, 24, n)})
    d["entry"], d["w"], d["h"] = r.integers(0, 3, n), r.uniform(0.5, 4, n), d.c % 3
    d["t"] = d.entry + np.ceil(r.exponential(6 * np.exp(-0.5 * d.x)))
    d["cause"] = r.choice(3, n, p=[0.25, 0.45, 0.3])
    return d.assign(e=1 * (d.cause > 0))


D, NEW = patients(), {"x": [1, -1], "h": [0, 2]}


def cox(ties="efron", **options):
    return el.cox("t ~ x", D, event="e", entry="entry", strata="h", ties=ties, **options)


def curve(**options):
    return el.kaplan_meier(D.t, D.e, entry=D.entry, **options)


QUESTIONS = {
    "breslow": lambda **o: cox("breslow", **o),
    "predicted": lambda **o: cox("breslow", **o).predict_survival(NEW, 6),
    "survival": lambda **o: curve(**o).survival([4, 9]),
    "restricted mean": lambda **o: curve(**o).restricted_mean(9),
    "hazard": lambda **o: curve(**o).cumulative_hazard(7),
    "difference": lambda **o: curve(by=D.g, **o).survival(6).compare(0),
    "incidence": lambda **o: el.aalen_johansen(D.t, D.cause, **o).incidence([4, 9], cause=1),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_the_standard_error_is_the_infinitesimal_jackknifes(name):
    def moved(k, step):
        return QUESTIONS[name](sampling_weights=D.w * (1 + step * (D.c == k))).estimate

    slopes = np.array([(moved(k, 1e-3) - moved(k, -1e-3)) / 2e-3 for k in set(D.c)])
    fit = QUESTIONS[name](sampling_weights=D.w, clusters=D.c)
    assert_allclose(fit.standard_error, np.sqrt(np.square(slopes).sum(axis=0)), 1e-4)
    ends = fit[0].confidence_interval()
    assert_allclose([fit[0].test(end).pvalue for end in ends], 0.05, 1e-5)
    low, high = fit[0].calibrated(rng=1).confidence_interval()
    assert low < fit[0].estimate < high


@pytest.mark.parametrize("name", QUESTIONS)
def test_weights_have_no_scale(name):
    first, second = (QUESTIONS[name](sampling_weights=D.w * k) for k in (1, 1e9))
    assert_allclose(first.confidence_interval(), second.confidence_interval(), 1e-6)


def test_a_deleted_cluster_moves_cox_as_a_refit_does():
    fit = el.cox("t ~ x", D, event="e", clusters="c")
    moves = [el.cox("t ~ x", D[D.c != k], event="e").estimate - fit.estimate for k in set(D.c)]
    found = fit.calibrated()._problem.sampled.errors[0]
    assert found > fit.standard_error
    assert found == pytest.approx(np.std(moves) * np.sqrt(len(moves) - 1), rel=0.05)


@pytest.mark.parametrize(
    "options",
    [{}, {"entry": D.entry}, {"sampling_weights": D.w, "clusters": D.c, "strata": D.h}],
    ids=list,
)
@pytest.mark.parametrize("jitter", [0, 1])
def test_a_table_has_each_times_own_interval(options, jitter):
    time = D.t + jitter * np.random.default_rng(2).random(len(D))
    cause = D.cause.where(time < time.max(), 1)
    risks = el.aalen_johansen(time, cause, **options)
    for row in risks.to_frame().itertuples():
        found = risks.incidence(row.time, cause=row.cause).confidence_interval()
        assert_allclose(found, [row.low, row.high], atol=1e-6)
    any_cause = el.kaplan_meier(time, cause > 0, **options)
    for row in any_cause.to_frame().itertuples():
        found = any_cause.survival(row.time).confidence_interval()
        assert_allclose(found, [row.low, row.high], atol=1e-8)


@pytest.mark.parametrize(("survivors", "value"), [(2, 0.6), (2, 0.1), (0, 0.2), (0, 0.65)])
def test_the_incidence_has_the_multinomial_likelihood(survivors, value):
    last = [1, 2, 0, 0] if survivors else [1, 1, 1, 1]
    time, cause = [1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3], [1, 2, 0, 1, 1, 2, 0, *last]
    counts = np.array([[1, 1, 9], [2, 1, 5], [last.count(k) for k in (1, 2, 0)]])

    def chances(z):
        return special.softmax(np.c_[z.reshape(3, 2), np.zeros(3)], axis=1)

    def gap(z):
        return chances(z)[:, 0] @ np.append(1, np.cumprod(chances(z)[:2, 2])) - value

    def loss(z):
        return 2 * special.rel_entr(counts, chances(z) * counts.sum(axis=1)[:, None]).sum()

    best = optimize.minimize(loss, np.zeros(6), constraints={"type": "eq", "fun": gap}, tol=1e-12)
    found = el.aalen_johansen(time, cause).incidence(3, cause=1).test(value).statistic
    assert found == pytest.approx(best.fun, rel=1e-5)


def test_one_cause_is_the_complement_of_survival():
    found = el.aalen_johansen(D.t, D.e).incidence(6, cause=1).confidence_interval()
    assert_allclose(1 - np.flip(found), el.kaplan_meier(D.t, D.e).survival(6).confidence_interval())


def test_an_adjusted_curve_is_the_mean_of_the_rows():
    fit = cox()
    each = [fit.predict_survival(D, t).estimate.mean() for t in (3, 6)]
    assert_allclose(fit.predict_survival(D, [3, 6], average=True).estimate, each)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.aalen_johansen(D.t, D.cause).incidence(5, cause=3), "never occurs"),
        (lambda: el.aalen_johansen(D.t, D.cause - 1), "positive whole number"),
        (lambda: el.aalen_johansen([1, 2, 3], [1, 2, 0]).incidence(9, cause=1), "beyond"),
        (lambda: el.kaplan_meier(D.t, D.cause), "aalen_johansen"),
        (lambda: cox().predict_survival(NEW, 1e6), "beyond"),
        (lambda: cox().predict_survival({"x": [0], "h": [7]}, 5), "7"),
        (lambda: el.cox("t ~ C(g)", D, event="e").predict_survival({"g": [5]}, 5), "5"),
        (lambda: el.anova(curve(by=D.g)), "cox"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("name", ["predicted", "survival", "incidence"])
def test_a_function_of_several_has_the_designs_error(name):
    fit = QUESTIONS[name](clusters=D.c)
    ratio, slopes = fit.transform(lambda p: p[0] / p[1]), [1, -1] / fit.estimate
    expected = ratio.estimate * np.sqrt(slopes @ fit.covariance @ slopes)
    assert ratio.standard_error == pytest.approx(expected, rel=1e-5)
    for each in (ratio, fit.contrast([1, -1]), ratio.calibrated(rng=1)):
        assert_allclose([each.test(end).pvalue for end in each.confidence_interval()], 0.05, 0.01)
