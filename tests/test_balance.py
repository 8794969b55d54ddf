"""Balancing weights, and the fits that allow for them."""

import pickle

import dask.dataframe
import elratio as el
import numpy as np
import pandas as pd
import pytest
from catalogue import MODELS, sample
from elratio._design import compatibility as table
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning")

N = 120
DATA, R = sample(3, N), np.random.default_rng(5)
D = pd.DataFrame({k: DATA[k] for k in ("x", "y", "z", "label")})
# The arms are nearly alike, so that Euclidean weights are positive too.
D = D.assign(
    arm=np.argsort(np.argsort(D.x + R.normal(size=N))) % 2,
    v=R.uniform(1, 3, N),
    c=np.arange(N) % 20,
)
D["n"] = R.integers(1, 4, N)
TARGETS = {"all": None, "level": 1, "known": [0.02, -0.02]}
METHODS = ["entropy", "empirical", "euclidean"]


def weights(target=1, **options):
    return el.balance(D[["x", "z"]], by=D.arm, target=target, **options)


def check_against_refits(fit, **options):
    """The standard error must be the infinitesimal jackknife's, of the weights and then the fit."""

    def moved(k, step):
        found = weights(sampling_weights=D.v * (1 + step * (D.c == k)), **options)
        return np.atleast_1d(fit(sampling_weights=found.weights).estimate)

    slopes = np.array([(moved(k, 1e-3) - moved(k, -1e-3)) / 2e-3 for k in range(20)])
    found = fit(sampling_weights=weights(sampling_weights=D.v, **options), clusters=D.c)
    assert_allclose(found.standard_error, np.sqrt(20 * slopes.var(axis=0)), 2e-4)
    return found


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("model", [el.mean, el.total])
@pytest.mark.filterwarnings("ignore:the groups of by are taken")
def test_each_target_and_method_has_its_sandwich(method, target, model):
    options = {"target": TARGETS[target], "method": method}
    check_against_refits(lambda **o: model(D.y, by=D.arm, **o), **options)


SMOOTH = ["means", "moments", "correlation", "ratio_of_means", "function_of_means", "proportion"]
SMOOTH += ["ols", "formula", "binomial", "equations", "survival", "incidence"]


@pytest.mark.parametrize("name", SMOOTH)
def test_each_model_has_its_sandwich(name):
    check_against_refits(lambda **o: MODELS[name].fit(DATA, **o))


def test_absorbed_levels_and_shares_have_their_sandwiches():
    check_against_refits(lambda **o: el.proportion(D.label, by=D.arm, **o))
    y, level = np.floor(2 * D.y) * (D.c % 5 > 0), D.c % 5
    check_against_refits(lambda **o: el.glm(y, D.x, family="poisson", absorb=level, **o))
    check_against_refits(lambda **o: el.cox(D.y, D.arm, ties="breslow", **o))


TAKERS = [k for k, each in MODELS.items() if table.allows(*each.features, "sampling_weights")]


@pytest.mark.parametrize("name", TAKERS)
@pytest.mark.parametrize("by", [None, D.arm], ids=["whole", "groups"])
def test_tests_and_intervals_agree(name, by):
    if not table.allows(*MODELS[name].features, *["by"] * (by is not None)):
        by = None
    fit = MODELS[name].fit(DATA, sampling_weights=weights(), by=by)[-1]
    for each in (fit, fit.calibrated(n_resamples=199, rng=1)):
        low, high = each.confidence_interval()
        assert low <= fit.estimate <= high and low < high
        assert each.test(high + (high - low) / 20).pvalue < 0.051
        assert each.test(low + (high - low) * 0.4).pvalue > 0.05
    assert fit.test(low, calibration=el.Bootstrap(19, rng=1)).pvalue < 0.5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_the_balance_is_exact_in_any_units(method, unit):
    X = np.c_[D.x + 50, D.z, D.x - D.z, D.x * 0 + 0.1] * unit
    w = el.balance(X, by=D.arm, target=1, method=method, sampling_weights=D.v * unit).weights
    sums = pd.DataFrame(np.c_[w, X * w[:, None]]).groupby(D.arm).sum()
    assert_allclose(sums.loc[0], sums.loc[1], 1e-9)
    assert_allclose(w / unit, weights(method=method, sampling_weights=D.v).weights, 1e-7)


@pytest.mark.parametrize(
    "target", [*TARGETS.values(), np.c_[D.x, D.z][:40]], ids=[*TARGETS, "other"]
)
def test_counts_are_repeated_rows(target):
    def answers(d, **options):
        w = el.balance(d[["x", "z"]], by=d.arm, target=target, **options)
        fit = el.mean(d.y, by=d.arm, sampling_weights=w, **options).compare(0)
        return [*w.effective_size, fit.estimate, fit.standard_error, *fit.confidence_interval()]

    repeated = D.loc[D.index.repeat(D.n - 1)].reset_index()
    assert_allclose(answers(D, counts=D.n - 1), answers(repeated), 1e-7)


@pytest.mark.parametrize("design", [{}, {"strata": "label"}, {"clusters": "c"}], ids=list)
def test_another_sample_adds_the_error_of_its_means(design):
    other, design = pd.DataFrame({"x": R.normal(size=300)}), {k: D[v] for k, v in design.items()}
    found = el.balance("~ x", D, target=other)
    known = el.balance("~ x", D, target={"x": other.x.mean()}, population=300)
    fit, part = (el.mean(D.y, sampling_weights=w, **design) for w in (found, known))
    slope = np.polyfit(D.x, D.y, 1, w=found.weights**0.5)[0]
    expected = part.standard_error**2 + slope**2 * other.x.var(ddof=0) / 300
    assert fit.standard_error**2 == pytest.approx(expected, rel=0.005)


def test_a_factor_is_raked_by_shares_or_counts_in_any_coding():
    shares = {"a": 0.5, "b": 0.3, "c": 0.2}
    for formula, scale in [("~ label", 1), ("~ C(label)", 1000), ("~ 0 + label", 1)]:
        w = el.balance(formula, D, target={"label": {k: v * scale for k, v in shares.items()}})
        assert_allclose(
            el.proportion(D.label, sampling_weights=w.weights).estimate, [0.5, 0.3, 0.2]
        )


def test_a_curves_table_allows_for_the_weights():
    curve = el.kaplan_meier(D.y, DATA["event"], by=D.arm, sampling_weights=weights())["0"]
    for row in curve.to_frame()[::5].itertuples():
        assert_allclose(curve.survival(row.time).confidence_interval(), [row.low, row.high], 1e-7)


def test_omitted_rows_must_be_omitted_from_both():
    gaps = D.assign(x=D.x.mask(D.index == 7))
    w = el.balance("arm ~ x", gaps, nan_policy="omit")
    assert np.isnan(w.weights[7]) and len(np.asarray(w)) == N
    fit = el.mean(D.y, sampling_weights=pickle.loads(pickle.dumps(w)), nan_policy="omit")
    rest = el.mean(D.y.drop(7), sampling_weights=el.balance("arm ~ x", D.drop(7)))
    assert_allclose(fit.confidence_interval(), rest.confidence_interval())
    with pytest.raises(ValueError, match="balance the rows that are fitted"):
        el.mean(D.y.mask(D.index == 9), sampling_weights=w, nan_policy="omit")


def test_a_subpopulation_keeps_the_allowance_and_may_lack_its_other_values():
    y, w = D.y.where(D.z > -0.5), weights()
    fit = el.mean(y, by=D.arm, sampling_weights=w * y.notna()).compare(0)
    cells = el.mean(D.y, by=[y.notna(), D.arm], sampling_weights=w).compare((True, 0))[-1]
    assert_allclose(fit.confidence_interval(), cells.confidence_interval())
    check_against_refits(
        lambda sampling_weights, **o: el.total(
            y, sampling_weights=sampling_weights * y.notna(), **o
        )
    )
    assert_allclose(w * D.v, w.weights * D.v)


@pytest.mark.parametrize("method", METHODS)
def test_a_term_that_was_balanced_shows_no_difference(method):
    w = el.balance("arm ~ x + label", D, method=method)
    for fit in (
        el.proportion(D.label, by=D.arm, sampling_weights=w),
        el.mean(D.x, by=D.arm, sampling_weights=w),
    ):
        gaps = fit.compare(0)
        assert el.anova(fit).pvalue > 0.9 and np.abs(gaps.confidence_interval()).max() < 1e-6
        assert gaps.calibrated(n_resamples=199, rng=1).test_each(0).pvalue.min() > 0.9


@pytest.mark.filterwarnings("ignore::elratio.DataWarning")
@pytest.mark.parametrize("seed", range(6))
def test_shares_that_were_balanced_still_add_up_to_one(seed):
    data = D.assign(x=np.random.default_rng(seed).normal(size=N))
    w = el.balance("arm ~ x + label", data)
    gaps = el.proportion(D.label, by=D.arm, sampling_weights=w).compare(0)
    for fit in (gaps, gaps.contrast([1, 1, 1])):
        assert fit.test(0).statistic < 1e-9
        assert fit.calibrated(n_resamples=99, rng=1).test(0).pvalue > 0.9
    assert gaps.test([1e-3, 0, 0]).status == "outside_hull"


def test_counts_that_are_not_the_populations_warn():
    options = {"target": {"label": {"a": 500, "b": 300, "c": 200}}, "sampling_weights": "v"}
    with pytest.warns(el.DataWarning, match="population=1000"):
        el.balance("~ label", D, **options)
    assert el.balance("~ label", D, population=1000, **options).weights.sum() == pytest.approx(1000)


def test_the_summary_and_the_plot_show_before_and_after():
    w = el.balance("arm ~ x + label", D, target=1)
    frame, gap = w.summary().to_frame(), -D.groupby("arm").x.mean().diff()[1] / D.x.std(ddof=0)
    assert frame.loc["x", "0: before"] == pytest.approx(gap)
    assert frame["0: after"].abs().max() < 1e-9 and "label[T.b]" in str(w.summary())
    assert [each.get_text() for each in w.plot().get_yticklabels()] == [*frame.index]


def test_negative_weights_warn_and_are_refused():
    with pytest.warns(el.DataWarning, match="negative"):
        w = el.balance(D.x, target=[0.8], method="euclidean")
    assert np.average(D.x, weights=w.weights) == pytest.approx(0.8)
    with pytest.raises(ValueError, match="negative"):
        el.mean(D.y, sampling_weights=w)


def test_weights_on_few_rows_warn():
    with pytest.warns(el.DataWarning, match="rest on few rows"):
        el.balance(D.x, target=[D.x.max() - 0.2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: el.balance("~ x + z", D, target={"x": 9, "z": 0}), "target of x is beyond"),
        (
            lambda: el.balance("~ z + x + I(x ** 2)", D, target=[0, 1, 0.5]),
            r"of x; I\(x.* together",
        ),
        (lambda: el.balance("~ x + I(2 * x)", D, target=[0, 0.1]), "together"),
        (lambda: el.balance(D.x > 0, target=[1]), "very edge"),
        (lambda: el.balance("~ x + z", D, target={"x": 0}), "omits the term 'z'"),
        (lambda: el.balance("~ x", D, target={"x": 0, "w": 1}), "names 'w'"),
        (lambda: el.balance("~ label", D, target={"label": {"a": 1, "b": 2}}), "the level 'c'"),
        (lambda: el.balance("~ label", D, target={"label": dict.fromkeys("abc", 0.3)}), "0.9"),
        (lambda: el.balance("arm ~ label", D[(D.arm == 1) | (D.label > "a")]), "label = a"),
        (lambda: el.balance("arm ~ x", D.assign(x=D.x.shift())), "missing"),
        (lambda: el.balance(D.x, target=np.c_[D.x.shift()]), "missing"),
        (lambda: el.balance(D.x), "needs a target"),
        (lambda: weights(2), "levels of by"),
        (lambda: weights(population=10), "known means"),
        (lambda: weights(method="raking"), "method"),
        (lambda: weights(clusters=D.c), "pass that option to the fit"),
        (lambda: el.mean(D.y[:50], sampling_weights=weights()), "balance the rows"),
        (lambda: el.mean(D.y[::-1], sampling_weights=weights()), "index"),
        (
            lambda: el.ols("y ~ x", D[::-1].reset_index(), by="arm", sampling_weights=weights()),
            "order",
        ),
        (lambda: el.mean(D.y, sampling_weights=weights(counts=D.n)), "same counts"),
        (lambda: el.mean(D.y, sampling_weights=weights(), block_length=3), r"their \.weights"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


ON_DASK = {
    "means": lambda d, **o: el.mean(d.y, by=d.arm, **o).compare(0),
    "lift": lambda d, **o: el.mean(d.y, by=d.arm, **o).compare(0, ratio=True),
    "medians": lambda d, **o: el.median(d.y, by=d.arm, **o).compare(0),
    "share": lambda d, **o: el.proportion(d.y > 1, **o),
    "ols": lambda d, **o: el.ols("y ~ arm + label", d, **o)[1],
}


@pytest.mark.parametrize(
    ("name", "target", "options"),
    [
        ("means", 1, {}),
        ("means", None, {"clusters": "c"}),
        ("lift", [0.02, -0.02], {"counts": "n"}),
        ("medians", 1, {"counts": "n"}),
        ("share", None, {}),
        ("ols", 1, {"clusters": "c"}),
    ],
)
def test_dask_agrees_with_memory(name, target, options):
    def answers(d):
        counts = {k: v for k, v in options.items() if k == "counts"}
        w = el.balance("arm ~ x + z", d, target=target, sampling_weights="v", **counts)
        fit = ON_DASK[name](d, sampling_weights=w, **{k: d[v] for k, v in options.items()})
        errors = fit.standard_error, fit.calibrated()._problem.sampled.errors[0]
        return [
            *np.asarray(w),
            *w.effective_size,
            fit.estimate,
            *errors,
            *fit.confidence_interval(),
        ]

    with dask.config.set(scheduler="sync"):
        assert_allclose(answers(dask.dataframe.from_pandas(D, 2)), answers(D), 1e-6)


def test_worker_processes_balance_rows_from_parquet_files(tmp_path, workers):
    def answers(d):
        w = el.balance("arm ~ x + label", d)
        fit = el.mean(d.y, by=d.arm, sampling_weights=w).compare(0, ratio=True)
        return [*w.effective_size, fit.estimate, *fit.confidence_interval()]

    dask.dataframe.from_pandas(D, 3).to_parquet(tmp_path)
    assert_allclose(answers(dask.dataframe.read_parquet(tmp_path)), answers(D), 1e-6)


def test_dask_weights_go_only_with_dask_rows():
    d = dask.dataframe.from_pandas(D, 2)
    for rows, w in ((D, el.balance(d.x, target=[0])), (d, weights())):
        with pytest.raises(ValueError, match="both be Dask"):
            el.mean(rows.y, sampling_weights=w)
