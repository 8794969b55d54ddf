import elratio as el
import numpy as np
import pandas as pd
import pytest
import slow
from numpy.testing import assert_allclose
from scipy import optimize

RNG = np.random.default_rng(16)
N = 96
STRATUM = np.array([*"abc"])[RNG.permutation(np.repeat([0, 1, 2], [16, 32, 48]))]
X = RNG.normal(size=N)
Y = RNG.lognormal(0, 0.6, N) + X / 2 + 3 * (STRATUM == "a")
V = RNG.uniform(1, 4, N)
SIZE = pd.Series(STRATUM).map({"a": 20, "b": 64, "c": 1000}).to_numpy()
CLUSTER = pd.Series(Y).groupby(STRATUM).cumcount().to_numpy() // 2
DESIGN = {"strata": STRATUM, "population_size": SIZE, "sampling_weights": V}


def plain_rows(z, clusters=None):
    """The units, shrunk within strata, and then a column that holds the mass of each stratum."""
    keys = [STRATUM, np.arange(N) if clusters is None else clusters]
    units = pd.DataFrame(z).groupby(keys).sum()
    sizes = pd.Series(SIZE).groupby(keys).first().to_numpy()
    groups = units.groupby(level=0)
    n, means = groups[0].transform("size").to_numpy(), groups.transform("mean").to_numpy()
    shrunk = means + np.sqrt((1 - n / sizes) * n / (n - 1))[:, None] * (units.to_numpy() - means)
    dummies = pd.get_dummies(units.index.get_level_values(0), dtype=float).to_numpy()[:, 1:]
    return np.c_[shrunk, dummies - dummies.mean(axis=0)]


@pytest.mark.parametrize("clusters", [None, CLUSTER], ids=["rows", "clusters"])
def test_the_statistic_is_that_of_the_shrunk_rows_with_an_equation_for_each_stratum(clusters):
    fit = el.mean(np.c_[Y, X], clusters=clusters, **DESIGN)
    for steps in (0.01, 1, -3, 5, 40):
        value = fit.estimate + steps * fit.standard_error * [1, -0.5]
        expected = slow.statistic(plain_rows(V[:, None] * (np.c_[Y, X] - value), clusters))
        assert fit.test(value).statistic == pytest.approx(expected, 1e-8)


@pytest.mark.parametrize("clusters", [None, CLUSTER], ids=["rows", "clusters"])
def test_a_profile_is_the_least_of_those(clusters):
    design, y = np.c_[np.ones(N), X], np.exp(Y / 4)
    fit = el.glm(y, design, family="poisson", clusters=clusters, **DESIGN)
    for end in fit[1].confidence_interval():

        def statistic(intercept, end=end):
            scores = design * (V * (y - np.exp(design @ [intercept, end])))[:, None]
            return slow.statistic(plain_rows(scores, clusters))

        near = fit.estimate[0] + np.array([-2, 2]) * fit.standard_error[0]
        assert optimize.minimize_scalar(statistic, bounds=near).fun == pytest.approx(3.841459, 1e-5)


@pytest.mark.parametrize(
    "make", [el.mean, el.median, el.total, el.variance], ids=lambda make: make.__name__
)
@pytest.mark.parametrize("clusters", [None, CLUSTER], ids=["rows", "clusters"])
def test_calibration_weights_meet_their_targets(make, clusters):
    side = np.c_[X, (Y > 2) - 0.3]
    weights = make(Y, side=side, clusters=clusters, **DESIGN).weights
    assert_allclose([*(weights @ side), weights.sum()], [0, 0, 1], atol=1e-12)


def test_a_total_has_the_usual_variance():
    fit, units = el.total(Y, clusters=CLUSTER, **DESIGN), plain_rows((V * Y)[:, None], CLUSTER)
    residuals = (
        units[:, 0]
        - np.c_[np.ones(48), units[:, 1:]]
        @ np.linalg.lstsq(np.c_[np.ones(48), units[:, 1:]], units[:, 0], rcond=None)[0]
    )
    assert_allclose([fit.estimate, fit.standard_error], [V @ Y, np.linalg.norm(residuals)])
    assert_allclose(el.total(Y, **DESIGN).weights, V / V.sum())


@pytest.mark.parametrize(
    "make", [el.mean, el.median, el.total, el.gini, el.std], ids=lambda make: make.__name__
)
def test_a_group_is_a_subpopulation(make):
    y, inside = Y + 2, X > 0
    own = DESIGN | {"sampling_weights": V * inside}
    domain = make(np.where(inside, y, np.nan), **own).confidence_interval()
    assert_allclose(make(y, by=inside, **DESIGN)["True"].confidence_interval(), domain, 1e-6)


def test_idle_rows_may_be_missing_in_a_formula_and_in_equations():
    inside = X > -1
    data = {"y": np.where(inside, Y, np.nan), "x": X, "kind": np.where(inside, CLUSTER % 2, 7)}
    own = DESIGN | {"sampling_weights": V * inside}
    fit, design = el.ols("y ~ x + C(kind)", data, **own), np.c_[np.ones(N), X, CLUSTER % 2]
    mine = el.estimating_equations(
        lambda t, y: design * (y - design @ t)[:, None], data["y"], [0] * 3, **own
    )
    assert_allclose(fit.confidence_interval(), mine.confidence_interval(), 1e-6)
    assert fit.marginal_effects().estimate[0] == pytest.approx(fit.estimate[1])


def test_counts_are_repeated_rows():
    counts = 1 + np.arange(N) % 2
    fits = (
        el.mean(Y, strata=STRATUM, counts=counts),
        el.mean(np.repeat(Y, counts), strata=np.repeat(STRATUM, counts)),
    )
    assert_allclose(*(fit.confidence_interval() for fit in fits))


@pytest.mark.filterwarnings("ignore:the strata were sampled at different rates")
@pytest.mark.parametrize("make", [el.mean, el.median], ids=lambda make: make.__name__)
def test_resamples_are_near_the_chi_square_whatever_the_sampling_fraction(make):
    fit = make(Y, strata=STRATUM, population_size=np.where(STRATUM == "a", 16, SIZE // 10 + 32))
    null = fit.test(fit.estimate, calibration=el.Bootstrap(500, rng=1)).null_distribution
    assert 0.6 < null.mean() < 1.3


def test_calibration_keeps_the_design():
    fit = el.ols(Y, np.c_[np.ones(N), X], **DESIGN)[0]
    ratio = np.diff(fit.calibrated(rng=1).confidence_interval()) / np.diff(
        fit.confidence_interval()
    )
    assert 1 < ratio < 1.3
    assert np.isfinite(fit.influence()).all()


def test_degrees_of_freedom_are_units_less_strata():
    pairs = el.mean(Y[:28], strata=np.arange(28) // 2, clusters=np.arange(28) % 2)
    assert pairs.critical_value(calibration="f") == pytest.approx(4.6001, 1e-4)
    assert "use calibrated()" in str(pairs.summary())
    with pytest.warns(el.CalibrationWarning, match="16 clusters in 8 strata"):
        el.mean(Y[:16], strata=np.arange(16) // 2, clusters=np.arange(16) % 2).test(2)


def test_strata_are_not_equations(rng):
    assert el.mean(rng.normal(size=6000), strata=np.arange(6000) // 2).test(0).status == "converged"


@pytest.mark.filterwarnings("ignore:there is no spread")
def test_what_the_design_fixes_is_certain():
    for fit in (el.mean(STRATUM == "a", strata=STRATUM), el.mean(Y, population_size=N)):
        assert fit.standard_error < 1e-15
        assert fit.test(fit.estimate + 0.01).status == "outside_hull"
        assert_allclose(fit.confidence_interval(), fit.estimate)
    certain = el.total(
        [1, 2, 4, 90],
        sampling_weights=[5, 5, 5, 1],
        strata=[*"aaab"],
        population_size=[15, 15, 15, 1],
    )
    assert certain.standard_error == pytest.approx(5 * np.sqrt(0.8 * 3 * np.var([1, 2, 4], ddof=1)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": np.where(np.arange(N) == 5, "z", STRATUM)}, "'z' has a single row"),
        (
            {"strata": STRATUM, "clusters": np.where(STRATUM == "b", 0, CLUSTER)},
            "'b' has a single cluster",
        ),
        ({"strata": STRATUM, "population_size": 40}, "40 for the stratum 'c', which has 48"),
        ({"strata": STRATUM, "population_size": SIZE + (STRATUM == "b") * CLUSTER}, "same .* 'b'"),
        ({"strata": STRATUM, "block_length": 2}, "one series"),
        ({"strata": STRATUM, "likelihood": "adjusted"}, "not adjusted"),
        ({"sampling_weights": np.zeros(N)}, "positive"),
    ],
)
def test_a_refusal_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        el.mean(Y, **options)


def test_calibrated_stays_near_the_plain_interval_under_side_and_uneven_strata():
    rng, strata = np.random.default_rng(115), np.repeat(range(4), 120)
    y, side = rng.lognormal(size=480), (rng.random(480) < 0.5) - 0.5
    design = {"strata": strata, "sampling_weights": np.array([1, 2, 10, 1])[strata]}
    fit = el.mean(y, side=side, clusters=np.arange(480) // 10, **design)
    low, high = fit.calibrated(rng=1).confidence_interval()
    assert 1 < (high - low) / np.ptp(fit.confidence_interval()) < 2.5


@pytest.mark.parametrize("weight", [None, "weight"])
def test_side_holds_for_the_whole_survey_when_the_groups_are_its_strata(weight):
    schools = el.datasets.load("schools")
    y, kind, weights = schools["score"], schools["kind"], schools.get(weight)
    design = {"strata": kind, "sampling_weights": weights, "side": schools["previous"] - 631.9}
    masses = el.mean(y, **design).weights * (kind == np.unique(kind)[:, None])
    assert_allclose(el.mean(y, by=kind, **design).estimate, masses @ y / masses.sum(axis=1), 1e-6)
    if weight:
        totals = el.total(y, by=kind, **design).estimate
        assert_allclose(totals.sum(), el.total(y, **design).estimate, 1e-6)


@pytest.mark.parametrize("make", [el.mean, el.proportion], ids=lambda make: make.__name__)
@pytest.mark.parametrize("design", [{"strata": STRATUM}, {"population_size": 2 * N}])
def test_unweighted_subpopulations_compare_as_equally_weighted_ones(make, design):
    fits = (
        make(np.median(Y) < Y, by=X > 0, sampling_weights=weights, **design).compare()
        for weights in (None, np.ones(N))
    )
    assert_allclose(*(fit.confidence_interval() for fit in fits))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: el.mean(s["score"], by=s["meals"] > 50, side=s["previous"] - 631.9), "within"),
        (lambda s: el.total(s["score"], by=s["kind"], sampling_weights=s["weight"]), "fixed"),
        (lambda s: el.mean(s["score"], strata=s["kind"], population_size=s["population"]), "rates"),
        (
            lambda s: el.total(
                np.where(s["meals"] > 50, s["enrolled"], np.nan),
                sampling_weights=s["weight"],
                nan_policy="omit",
            ),
            "weight of zero",
        ),
    ],
)
def test_a_design_that_is_unlikely_to_be_meant_is_announced(call, message):
    with pytest.warns(el.DataWarning, match=message):
        call(el.datasets.load("schools"))


def test_a_census_is_not_said_to_lack_spread():
    strata = np.arange(30) // 15
    fit = el.mean(Y[:30], by=strata, strata=strata, population_size=np.array([99, 15])[strata])
    assert_allclose(fit.confidence_interval().high[1], Y[15:30].mean())
