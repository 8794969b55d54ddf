"""How often a user's function is called. These are counts, and never times."""

import elratio as el
import numpy as np
import pytest
from numpy.testing import assert_allclose


def euler(seed, n=200):
    rng = np.random.default_rng(seed)
    growth = np.zeros(n + 1)
    for t, shock in enumerate(rng.normal(0, 0.02, n)):
        growth[t + 1] = 0.01 + 0.5 * growth[t] + shock
    returns = np.exp(2 * growth + rng.normal(0, 0.05, n + 1)) / 0.97
    instruments = np.c_[np.ones(n), np.exp(growth[:-1]), returns[:-1]]

    def m(theta, _):
        return instruments * (theta[0] * np.exp(-theta[1] * growth[1:]) * returns[1:] - 1)[:, None]

    return m, [0.9, 1.0]


def curve(seed, n=100):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 4, n)
    y = 1 + 3 * np.exp(-x) + rng.normal(0, 0.3, n)

    def m(theta, _):
        decay = np.exp(-theta[2] * x)
        return np.c_[np.ones(n), decay, x * decay] * (y - theta[0] - theta[1] * decay)[:, None]

    return m, [1.0, 2.0, 0.8]


def gamma(seed, n=60):
    x = np.random.default_rng(seed).gamma(3, 2, n)
    return lambda t, _: np.c_[x - t[0] * t[1], x**2 - t[0] * (t[0] + 1) * t[1] ** 2], [2.0, 2.0]


def huber(seed, n=200):
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(n), rng.normal(size=(n, 2))]
    y = X @ [1, 2, -1] + rng.standard_t(3, n)
    return lambda theta, _: X * np.clip(y - X @ theta, -1.345, 1.345)[:, None], [0.0, 0.0, 0.0]


def counted(m, start):
    calls = []
    return el.estimating_equations(lambda *given: calls.append(0) or m(*given), None, start), calls


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("model", [euler, curve, gamma])
def test_a_smooth_model_and_its_intervals_take_few_calls(model, seed):
    fit, calls = counted(*model(seed))
    ends = np.column_stack(fit.confidence_interval())
    assert len(calls) < 2000
    for j, pair in enumerate(ends):
        assert_allclose(fit[j].profile(pair), 3.841459, rtol=1e-5)


@pytest.mark.parametrize("model", [euler, huber])
def test_resamples_share_their_evaluations(model):
    fit, calls = counted(*model(0))
    before, bootstrap = len(calls), el.Bootstrap(100, rng=1)
    null = fit[1].test(fit.estimate[1], calibration=bootstrap).null_distribution
    assert len(calls) - before < 100 * 12
    refitted = fit[1]._problem.core.bootstrap(bootstrap._seed, 0, 100, True)
    # A descent can stall on a kink of Huber's equations.
    known = ~np.isnan(refitted)
    assert known.sum() >= 95
    assert_allclose(null[known], refitted[known], rtol=0.01, atol=0.003)
