import os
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
        (lambda x: el.median(x), "Dask"),
        (lambda x: el.mean(Y, counts=x), "counts is a Dask"),
        (lambda x: el.mean(x, clusters=x), "clusters"),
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
