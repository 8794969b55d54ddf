"""Experiments on Dask: groups, clusters, formulas, quantiles and calibration, against the same
call in memory."""

import pickle
import tracemalloc

import dask
import dask.array as da
import dask.dataframe as dd
import elratio as el
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from elratio._design.dask import distributed
from elratio._engine import deletions, nodes
from elratio._models.location import pages
from numpy.testing import assert_allclose, assert_array_equal

N = 3000


def experiment(n=N):
    rng = np.random.default_rng(3)
    user, x = rng.integers(0, n // 5, n), rng.normal(size=n)
    y = rng.lognormal(0.3 * x + 0.3 * rng.normal(size=n // 5)[user] + 0.1 * (user % 3), 0.6)
    return pd.DataFrame(
        {
            "y": y,
            "spend": np.round(y * (rng.random(n) < 0.4), 1),
            "x": x,
            "w": rng.uniform(0, 2, n) * (np.arange(n) % 50 > 0),
            "k": rng.integers(0, 3, n),
            "gappy": np.where((np.arange(n) < n // 3) | (x > 2), np.nan, y),
            "user": user,
            "name": [f"u{each}" for each in user],
            "arm": pd.Categorical.from_codes(user % 3, ["control", "b", "a"]),
            # The last level is in the last block alone.
            "site": np.array([*"pqrs"])[np.arange(n) ** 2 * 4 // n**2],
            "year": rng.integers(0, 12, n),
        }
    )


DATA = experiment()
CALLS = {
    "groups": lambda d: el.mean(d.y, by=d.arm),
    "lifts": lambda d: el.mean(d.spend, by=d.arm, clusters=d.name).compare("control", ratio=True),
    "groups that share clusters": lambda d: el.mean(d.y, by=d.site, clusters=d.user).compare("p"),
    "the same with side": lambda d: el.mean(d.y, by=d.k, clusters=d.user, side=d.x - d.x)[1],
    "omitted": lambda d: el.mean(d.gappy, by=d.arm, counts=d.k, nan_policy="omit").compare("a"),
    "shares": lambda d: el.proportion(d.spend > 0, by=d.site, counts=d.k).compare("p"),
    "no events": lambda d: el.proportion(d.y < 0, sampling_weights=d.w),
    "a clustered share": lambda d: el.proportion(d.y > 4, clusters=d.user, sampling_weights=d.w),
    "a ratio": lambda d: el.ratio_of_means(d.spend, d.y, clusters=d.user, counts=d.k),
    "quantiles": lambda d: el.quantile(d.y, 0.9, by=d.arm).compare("a"),
    "a tied quantile": lambda d: el.quantile(d.spend, 0.61, counts=d.k),
    "a clustered quantile": lambda d: el.quantile(d.y, 0.1, clusters=d.user, sampling_weights=d.w),
    "a weighted median": lambda d: el.median(d.spend + d.k, sampling_weights=d.w),
    "a formula": lambda d: el.ols("np.log(y) ~ arm + site * I(x > 0)", d, sampling_weights="w"),
    "an empty cell": lambda d: el.ols("y ~ C(k) * C(year * (k > 0) > 5)", d)[1:3],
    "missing values": lambda d: el.ols("gappy ~ x + site", d, nan_policy="omit"),
    "few clusters": lambda d: el.ols("y ~ x", d, clusters="year"),
    "a glm by group": lambda d: el.glm("k ~ x", d, family="poisson", by="arm", clusters="user")[1],
}


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="sync"):
        yield


def answers(fit):
    calibrated = fit.calibrated(n_resamples=999, rng=1)
    test = fit[0].test(np.atleast_1d(fit.confidence_interval(0.999).low)[0] - 0.01)
    plain = [fit.estimate, fit.standard_error, fit.confidence_interval(), test.statistic, fit.n]
    return (
        fit.names,
        np.hstack([np.ravel(each) for each in plain]),
        calibrated.confidence_interval(),
    )


def assert_same(found, expected):
    assert found[0] == expected[0]
    assert_allclose(found[1], expected[1], rtol=1e-6, atol=1e-9)
    # The resamples differ where the rows come in another order.
    assert_allclose(found[2], expected[2], rtol=0, atol=0.05 * np.max(np.diff(expected[2], axis=0)))


@pytest.mark.filterwarnings("ignore::elratio.DataWarning", "ignore::elratio.CalibrationWarning")
@pytest.mark.parametrize("name", CALLS)
def test_an_experiment_agrees_with_the_same_call_in_memory(name):
    found = answers(CALLS[name](dd.from_pandas(DATA, npartitions=4)))
    assert_same(found, answers(CALLS[name](DATA)))


@pytest.mark.filterwarnings("ignore::elratio.DataWarning", "ignore::elratio.CalibrationWarning")
@pytest.mark.parametrize(
    "name", [name for name in CALLS if "quantile" in name or name in ("lifts", "a weighted median")]
)
def test_it_does_so_when_little_may_come_to_the_client(name, monkeypatch):
    expected = answers(CALLS[name](DATA))
    monkeypatch.setattr(pages, "MAX_ROWS", 40)
    monkeypatch.setattr(pages, "MAX_CUTS", 12)
    monkeypatch.setattr(distributed, "FAN_IN", 2)
    monkeypatch.setattr(distributed, "MAX_RUN", 700)
    for module in (deletions, nodes):
        monkeypatch.setattr(module, "MAX_UNITS", 128)
    assert_same(answers(CALLS[name](dd.from_pandas(DATA, npartitions=3))), expected)


@pytest.mark.parametrize("level", [0.01, 0.5, 0.99])
def test_a_paged_quantile_has_the_same_statistic_at_every_value(level, monkeypatch):
    monkeypatch.setattr(pages, "MAX_ROWS", 30)
    x = np.round(DATA.y.to_numpy()[:600], 2)
    fit, paged = (el.quantile(each, level) for each in (x, da.from_array(x, 250)))
    values = np.r_[-1, x.min(), np.sort(x)[::23], np.sort(x)[5::23] + 0.001, x.max(), 99]
    assert_allclose(paged.profile(values), fit.profile(values), rtol=1e-9)
    with pytest.warns(el.CalibrationWarning) if level != 0.5 else np.errstate():
        assert_array_equal(*(each.confidence_interval(1 - 1e-12) for each in (paged, fit)))


def test_worker_processes_run_an_experiment_from_parquet_files(tmp_path, workers):
    dd.from_pandas(DATA, npartitions=4).to_parquet(tmp_path)
    frame = dd.read_parquet(tmp_path)
    for name in ("lifts", "quantiles", "few clusters"):
        assert_same(answers(CALLS[name](frame)), answers(CALLS[name](DATA)))


@pytest.mark.parametrize("term", ["center(x)", "I(x - x.mean())", "x.shift()", "bs(x, df=4)"])
def test_a_term_that_reads_other_rows_is_refused_by_name(term):
    with pytest.raises(ValueError, match=r"formula's .*x.* depends on other rows"):
        el.ols(f"y ~ {term}", dd.from_pandas(DATA, npartitions=4), nan_policy="omit")


def test_a_formula_fit_predicts_and_can_be_pickled():
    fit, expected = (el.ols("y ~ site + x", d) for d in (dd.from_pandas(DATA, 3), DATA))
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.predict(DATA[-2:]).estimate, expected.predict(DATA[-2:]).estimate)
    assert_allclose(fit.test_terms().statistic, expected.test_terms().statistic, rtol=1e-6)


def test_a_formula_takes_a_dict_of_arrays():
    data = {name: da.from_array(DATA[name].to_numpy(), 900) for name in "yxk"}
    assert_allclose(*(el.ols("y ~ x + C(k)", each).estimate for each in (data, DATA)))


def test_a_few_clusters_are_warned_of_and_cost_few_passes():
    passes = []
    with Callback(start=passes.append), pytest.warns(el.CalibrationWarning, match="4 clusters"):
        el.ols("y ~ x", dd.from_pandas(DATA, 3), clusters="site").summary()
    assert len(passes) < 20


def test_a_calibrated_lift_takes_few_passes_and_no_memory_for_its_rows():
    rng, passes, n = da.random.default_rng(0), [], 10**7
    y, arm = rng.lognormal(size=n, chunks=10**5), rng.integers(0, 2, n, chunks=10**5)
    tracemalloc.start()
    with Callback(start=passes.append):
        ends = el.mean(y, by=arm).compare(ratio=True).calibrated(rng=1).confidence_interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(ends.high - ends.low, 2 * 1.96 * np.sqrt(4 * (np.e - 1) / n), rtol=0.05)
    assert len(passes) <= 10
    assert peak < y.nbytes / 3
