from pathlib import Path

import elratio as el
import matplotlib
import numpy as np
import pandas as pd
import pytest

matplotlib.use("Agg")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def datasets():
    folder = Path(__file__).parent / "reference" / "data"
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


@pytest.fixture(autouse=True)
def _restore_state():
    import matplotlib.pyplot as plt

    threads = el.get_num_threads()
    yield
    el.set_num_threads(threads)
    plt.close("all")


@pytest.fixture
def workers():
    """Dask computes on two worker processes."""
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster):
        yield
