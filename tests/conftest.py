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
