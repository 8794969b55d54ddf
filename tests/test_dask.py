import os
import pickle
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import elratio as el
import numpy as np
import pandas as pd
import pytest
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal

RNG = np.random.default_rng(5)
X = np.c_[np.ones(4000), RNG.normal(size=4000)]
Y = RNG.poisson(np.exp(X @ [0.5, 0.3])) + 0.0
JOBS = {
    "mean": lambda wrap: el.mean(wrap(Y)),
    "options": lambda wrap: el.mean(
        wrap(np.c_[Y, Y**2]),
        side=wrap(X[:, 1]),
        sampling_weights=wrap(2 + np.cos(Y)),
        counts=np.arange(4000) % 3,
    ),
    "omit": lambda wrap: el.mean(
        wrap(np.where(np.arange(4000) < 1500, np.nan, Y)), nan_policy="omit", likelihood="extended"
    ),
    "ols": lambda wrap: el.ols(wrap(Y), wrap(X), likelihood="adjusted"),
    "glm": lambda wrap: el.glm(wrap(Y), wrap(X), family="poisson", offset=wrap(X[:, 1] ** 2 / 9)),
    "equations": lambda wrap: el.estimating_equations(
        lambda t, d: d["X"] * np.tanh(d["y"] - d["X"] @ t)[:, None],
        {"y": wrap(Y), "X": wrap(X)},
        [0, 0],
    ),
}


def lazy(array):
    return da.from_array(array, chunks=(1100, 1)[: array.ndim])


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("job", JOBS)
def test_a_cluster_gives_the_local_answer(job, client):
    local = JOBS[job](np.asarray)[-1]
    with dask.config.set(scheduler=client):
        remote = JOBS[job](lazy)[-1]
        assert remote.n == local.n
        assert_allclose(remote.confidence_interval(), local.confidence_interval(), rtol=1e-7)
        value = local.estimate + local.standard_error
        assert_allclose(remote.test(value).statistic, local.test(value).statistic, rtol=1e-6)


def test_frames_keep_their_names():
    frame = pd.DataFrame({"y": Y, "one": 1.0, "x": X[:, 1]})
    parts = dd.from_pandas(frame, npartitions=3)
    fit = el.ols(parts.y, parts[["one", "x"]])
    assert fit.names == ("one", "x")
    assert_allclose(fit.estimate, el.ols(Y, X).estimate)
    assert el.mean(parts.y[parts.x > 0]).test(-1).status == "outside_hull"
    assert_allclose(el.estimating_equations(lambda t, d: d.y - t[0], parts, 0).estimate, Y.mean())


def test_passes_are_few():
    passes = []
    with Callback(start=passes.append):
        el.mean(lazy(Y)).confidence_interval()
    assert len(passes) <= 12


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: el.variance(x), "Dask"),
        (lambda x: el.mean(Y, counts=x), "counts is a Dask"),
        (lambda x: el.mean(x, strata=x), "strata"),
        (lambda x: el.median(x, side=x), "side"),
        (lambda x: el.proportion(x > 1).weights, "weights"),
        (lambda x: el.proportion(x > 1).test(0.5, calibration="bootstrap"), "calibrated"),
        (lambda x: el.mean(x, block_length=3), "block_length"),
        (lambda x: el.mean(x).weights, "weights"),
        (lambda x: el.mean(x).influence(), "influence"),
        (lambda x: el.mean(x).test(2, calibration="bootstrap"), "bootstrap"),
        (lambda x: el.mean(x).test(2, calibration="bartlett"), "Bartlett"),
        (lambda x: el.mean(x * np.nan), "nan_policy"),
    ],
)
def test_what_needs_every_row_is_refused_by_name(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call(lazy(Y))


TABLE = pd.DataFrame({"id": np.arange(4000), "y": Y + 2 * X[:, 1], "one": 1.0, "x": X[:, 1]})


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    for k in range(4):
        TABLE.iloc[k::4].to_parquet(folder / f"{k}.parquet", index=False)
    return folder


STEPS = {
    "read": lambda frame: frame,
    "filter": lambda frame: frame[frame.id % 4 > 0],
    "shuffle": lambda frame: frame.shuffle("id", ignore_index=True),
    "merge": lambda frame: frame[["id", "y"]].merge(
        frame[["id", "one", "x"]].repartition(npartitions=3), on="id", broadcast=False
    ),
}


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("is_remote", [False, True])
def test_the_rows_of_a_frame_stay_paired(step, is_remote, files, client):
    rows = TABLE[TABLE.id % 4 > 0] if step == "filter" else TABLE
    expected = el.ols(rows.y, rows[["one", "x"]], sampling_weights=1 + rows.id % 3).estimate
    with dask.config.set(scheduler=client if is_remote else "threads"):
        frame = STEPS[step](dd.read_parquet(files))
        fit = el.ols(frame.y, frame[["one", "x"]], sampling_weights=1 + frame.id % 3)
        assert fit.names == ("one", "x")
        assert_allclose(fit.estimate, expected)
        assert_allclose(el.ols(frame.y, frame[["one", "x"]]).estimate[1], expected[1], 0.05)


def test_a_graph_is_computed_once():
    calls = []
    frame = dd.from_pandas(TABLE, npartitions=5)
    frame = frame.map_partitions(lambda part: calls.append(1) or part, meta=TABLE[:0])
    fit = el.ols(frame.y + 1, frame[["one", "x"]], counts=np.arange(4000) % 3)
    fit.confidence_interval()
    assert len(calls) == 5
    local = el.ols(TABLE.y + 1, TABLE[["one", "x"]], counts=np.arange(4000) % 3)
    assert_allclose(fit.estimate, local.estimate)


def test_a_large_source_is_not_held_and_must_not_change(monkeypatch, tmp_path):
    monkeypatch.setattr("elratio._data.dask.partitions.MAX_HELD", 1000)
    for k in range(4):
        TABLE.iloc[k::4].to_parquet(tmp_path / f"{k}.parquet", index=False)
    frame = dd.from_map(pd.read_parquet, sorted(tmp_path.iterdir()))
    fit = el.ols(frame.y, frame[["one", "x"]])
    assert_allclose(fit.estimate, el.ols(TABLE.y, X).estimate)
    TABLE.iloc[2::4].assign(x=0.0).to_parquet(tmp_path / "2.parquet", index=False)
    with pytest.raises(ValueError, match="block 2 has changed"):
        fit.confidence_interval()


def test_an_error_says_which_row():
    frame = dd.from_pandas(TABLE.assign(x=TABLE.x.where(TABLE.id != 3210)), npartitions=4)
    with pytest.raises(ValueError, match=r"'x' of x .* row 3210 \(in Dask block 3\)"):
        el.mean(frame, counts=np.ones(4000))
    with pytest.raises(ValueError, match="row 1234"):
        el.mean(lazy(Y), counts=np.where(np.arange(4000) == 1234, -1, 1))
    with pytest.raises(ValueError, match="same rows in Dask block 0"):
        el.ols(frame.y[frame.id > 5], frame[["one"]])


def test_pairing_by_position_with_a_shuffle_is_announced():
    frame = dd.from_pandas(TABLE, npartitions=2).shuffle("id")
    with pytest.warns(el.DataWarning, match="order of rows"):
        el.mean(frame.y, counts=np.arange(4000) % 3)
    merged = STEPS["merge"](dd.from_pandas(TABLE, npartitions=2))
    with pytest.raises(ValueError, match="order of rows"):
        el.ols(merged.y, merged[["one", "x"]].to_dask_array())


def test_an_arrays_own_rearranging_is_no_reason_to_hold_it(monkeypatch):
    monkeypatch.setattr("elratio._data.dask.partitions.MAX_HELD", 1000)
    calls = []
    y = lazy(Y).map_blocks(lambda block: calls.append(1) or block, meta=Y[:0])
    fit = el.ols(y, da.from_array(X, chunks=(700, 1))[:, [1, 0]])
    assert_allclose(fit.estimate, el.ols(Y, X).estimate[::-1])
    assert len(calls) > 2 * y.npartitions


def test_a_clients_executor_gives_the_same_bits(client):
    found = [
        el.variance(Y).test(2, calibration=el.Bootstrap(200, rng=1, executor=executor))
        for executor in (None, client.get_executor())
    ]
    assert_array_equal(found[0].null_distribution, found[1].null_distribution)


def test_killing_a_worker_mid_run_changes_nothing(client):
    passes, victim = [], next(iter(client.run(os.getpid).values()))

    def scheduler(graph, keys, **options):
        futures = client.get(graph, keys, sync=False)
        passes.append(keys)
        if len(passes) == 8:
            os.kill(victim, signal.SIGKILL)
        return client.gather(futures)

    with dask.config.set(scheduler=client):
        expected = JOBS["glm"](lazy).confidence_interval()
    with dask.config.set(scheduler=scheduler):
        assert_array_equal(JOBS["glm"](lazy).confidence_interval(), expected)
    assert len(passes) > 8


def halves():
    left, right = TABLE[["id", "y"]], TABLE[["id", "x"]].sample(frac=1, random_state=0)
    return (dd.from_pandas(each.reset_index(drop=True), npartitions=3) for each in (left, right))


def test_columns_of_two_merges_are_refused():
    a, b = halves()
    with pytest.raises(ValueError, match="order of rows"):
        el.ols(a.merge(b).y, b.merge(a)[["x"]])


@pytest.mark.parametrize(("method", "scheduler"), [("tasks", "threads"), ("disk", "sync")])
def test_arrays_of_one_merge_are_paired_if_its_order_is_repeated(method, scheduler):
    a, b = halves()
    merged = a.merge(b, shuffle_method=method)
    with dask.config.set(scheduler=scheduler), pytest.warns(el.DataWarning, match="order of rows"):
        fit = el.ols(merged.y.to_dask_array(), merged[["x"]].to_dask_array())
    assert_allclose(fit.estimate, el.ols(TABLE.y, TABLE[["x"]]).estimate)


def test_columns_persisted_apart_are_not_paired_by_a_repeated_index():
    frame = dd.from_pandas(TABLE.assign(k=TABLE.id % 5), npartitions=8).set_index("k")
    expected = el.ols(TABLE.y, TABLE[["x"]]).estimate
    with pytest.raises(ValueError, match="repeated labels"):
        el.ols(frame.y.persist(), frame[["x"]])
    for held in (
        lambda column: column.persist(),
        lambda column: column.persist().to_dask_array(True),
    ):
        # On Dask's threads, pandas' own `catch_warnings` can displace the recorder.
        y, x = held(frame.y), held(frame.x)
        with pytest.warns(el.DataWarning, match="computed apart"):
            el.ols(y, x)
    for each in (frame, frame.persist()):
        assert el.ols(each.y * 1, each[["x"]]).estimate == pytest.approx(expected)


def test_a_fit_leaves_the_global_random_stream_alone():
    with dask.config.set({"dataframe.convert-string": False}):
        frame = dd.from_pandas(TABLE.set_axis(TABLE.id.astype(str).astype(object)), npartitions=2)
        before = pickle.dumps(np.random.get_state())  # noqa: NPY002
        el.mean(frame.y)
        assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002
