"""What crosses into the core: shapes, sizes beyond memory, and references to Python objects."""

import gc
import subprocess
import sys
import weakref

import elratio as el
import numpy as np
import pytest
from elratio._core import Batch, Curve, Design, Profile, Table  # noqa: F401 (the calls are text)

X, W, PLAIN = np.arange(6.0), np.arange(12.0).reshape(6, 2) ** 2, ("empirical", np.nan)
ONE, TWO = (Profile.mean([x], None, PLAIN, None) for x in (X, W))
NONE = Design(None, None, None, None, None)
MANY = Batch(W[None], None, None, "empirical", np.zeros(1), None)


@pytest.mark.parametrize(
    "slip",
    [
        "Table([X, X[1:]])",
        "Table([])",
        "Table([W], X, X)",
        "Table([W], None, None, W)",
        "Profile.mean([X], X[1:], PLAIN, None)",
        "Profile.mean([X[:0]], None, PLAIN, None)",
        "Profile.mean([W], None, PLAIN, X)",
        "Profile.joined([])",
        "Profile.ends([(TWO, 1.0, 1.0)])",
        "ONE.test([])",
        "ONE.statistics(W)",
        "ONE.affine(W, X)",
        "ONE.ratio()",
        "ONE.affine(X[:1], X[:1], [(1, 0)])",
        "Profile.pooled(X, None, [0, 7], X[:1], [(0, 1)], (1, 1))",
        "el._core.deleted('gini', [X, X, X], None)",
        "el._core.deleted('gini', [X, X, X, X], -np.arange(6))",
        "ONE.boundary(1.0, 5)",
        "ONE.formulas([('kurtosis', 0)], X[:1], X[:1], [(0, 1)], (1, 1))",
        "ONE.weights(ONE.test([99.0]), 0)",
        "TWO.interval(1.0)",
        "NONE.means(Table([X]), [[1]])",
        "NONE.means(Table([X]), []).fit(PLAIN, X)",
        "NONE.means(Table([X]), []).spread(X)",
        "NONE.means(Table([X]), []).answer(b'')",
        "NONE.regression(Table([W]), Table([X]), Table([X]), 'gaussian', 'identity')",
        "NONE.regression(Table([W]), None, Table([X[1:]]), 'gaussian', 'identity')",
        "NONE.quantile(X[:2], X, 0.5, PLAIN)",
        "Design(X[1:], None, None, None, None).means(Table([X]), [])",
        "Design(None, None, None, -np.arange(6), None).means(Table([X]), [])",
        "Design(None, None, None, None, 7).means(Table([X]), [])",
        "Curve(X, X[1:], None, None)",
        "Batch(W[None], None, [0, 9], 'empirical', np.zeros(1), None)",
        "Batch(W[None], W[None], None, 'empirical', np.zeros(1), None)",
        "MANY.test(W)",
        "MANY.ends(np.ones(1))",
        "MANY.bootstrap(0, 0, 5, 0, 2)",
    ],
)
def test_a_wrong_shape_is_an_error_and_not_a_panic(slip):
    with pytest.raises((ValueError, TypeError)):
        eval(slip)


@pytest.mark.skipif(sys.platform != "linux", reason="the address space is limited through /proc")
def test_a_request_too_large_for_memory_is_a_memory_error():
    script = """
import resource, numpy as np, elratio as el, scipy.special
x = np.random.default_rng(0).random((10**7, 2), "f4")
one, two, line = el.mean(x[:, 0]), el.mean(x), el.ols(x[:, 0], x[:, 1])
small, event = el.mean(x[:9, 0]), np.broadcast_to(1.0, len(x))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 6 * 10**7, resource.RLIM_INFINITY))
for call in [
    lambda: small.test(0.5, calibration=el.Bootstrap(10**8)),
    lambda: one.test(0.5, calibration="bootstrap"),
    lambda: one.test(0.5).weights,
    lambda: two.test(0.5, calibration="bartlett"),
    lambda: line.test(0.7, calibration="bootstrap"),
    lambda: two.influence(),
    lambda: el.mean(x, block_length=5),
    lambda: el.kaplan_meier(x[:, 0], event).times,
    lambda: el.batch.mean(x, axis=1).confidence_interval(),
]:
    try:
        call()
    except MemoryError:
        print("refused")
print(round(one.test(0.5).df))
"""
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.split() == ["refused"] * 9 + ["1"]


class Study:
    def residual(self, theta, x):
        return x - theta[0]

    def square(self, theta):
        return theta**2


@pytest.mark.parametrize(
    "make",
    [
        lambda owner: el.estimating_equations(owner.residual, X, [1.0]),
        lambda owner: el.mean(X).transform(owner.square),
        lambda owner: el.difference(el.mean(X).transform(owner.square), el.mean(X + 1)),
        lambda owner: el.estimating_equations(owner.residual, X, [1.0], likelihood="extended"),
    ],
)
def test_a_cycle_through_a_fit_is_collected_and_not_before(make):
    owner = Study()
    owner.fit = make(owner)
    gc.collect()
    owner.result = owner.fit.test(owner.fit.estimate + 0.1)
    assert owner.result.status == "converged"
    owner = weakref.ref(owner)
    gc.collect()
    assert owner() is None
