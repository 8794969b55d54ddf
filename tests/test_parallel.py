import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import elratio as el
import numpy as np
import pytest
import slow
from elratio._support import interruptibly
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

X = np.random.default_rng(0).lognormal(size=(300_000, 2))


def centred(theta, x):
    return x - theta


def answers(_=None):
    bootstrap = el.Bootstrap(200, rng=1)
    fits = [el.mean(X[:99, 0]), el.mean(X[:99]), el.variance(X[:99, 0]), el.median(X[:99, 0])]
    nulls = [fit.test(1.5, calibration=bootstrap).null_distribution for fit in fits]
    large = [
        el.mean(X[:, 0]).profile(1.7),
        el.mean(X).profile([1.6, 1.7]),
        el.ols(*X.T).confidence_interval(),
    ]
    return np.hstack(nulls + large)


def test_the_bits_do_not_depend_on_the_threads():
    found = []
    for threads in (1, 2, 5):
        el.set_num_threads(threads)
        found.append(answers())
    assert_array_equal(found[0], found[1])
    assert_array_equal(found[0], found[2])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "method", [m for m in ("fork", "spawn") if m in multiprocessing.get_all_start_methods()]
)
def test_a_child_process_works_after_the_pool_has_been_used(method):
    el.set_num_threads(2)
    expected = answers()
    with multiprocessing.get_context(method).Pool(1) as pool:
        assert_array_equal(pool.apply_async(answers).get(60), expected)


def test_eight_threads_share_a_fit():
    x = X[:300]
    fits = [
        el.mean(x),
        el.estimating_equations(centred, x, [0, 0]),
        el.variance(x).transform(np.log),
        el.median(x[:, 0], clusters=np.arange(300) // 3),
        el.kaplan_meier(x[:, 0], x[:, 1] < 3).restricted_mean(2),
        el.ols(*x.T, sampling_weights=el.balance(x[:, 1], target=[1.6])),
    ]

    def ask(k):
        fit, bootstrap = fits[k // 8], el.Bootstrap(50, rng=k % 2)
        return np.hstack([*fit.confidence_interval(), fit.critical_value(calibration=bootstrap)])

    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(ask, range(48)))
    assert_array_equal(np.hstack(found), np.hstack([ask(k) for k in range(48)]))


@pytest.mark.parametrize(
    "make", [lambda x: el.mean(x), lambda x: el.estimating_equations(centred, x, [0, 0])[0]]
)
def test_an_executor_gives_the_same_bits(make):
    fit = make(X[:80])
    expected = fit.test(1.5, calibration=el.Bootstrap(160, rng=3)).null_distribution
    for executor in (
        ThreadPoolExecutor(3),
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")),
    ):
        with executor:
            spread = el.Bootstrap(160, rng=3, executor=executor)
            assert_array_equal(
                make(X[:80]).test(1.5, calibration=spread).null_distribution, expected
            )


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(
    "endless",
    [
        lambda: el.mean(X[:, 0]).critical_value(calibration=el.Bootstrap(10**7)),
        lambda: el.ols(*X.T).influence(),
        lambda: el.mean(X).confidence_region(n_points=10**6),
        lambda: el.variance(X[:, 0]).profile(np.linspace(3, 6, 10**6)),
        lambda: el.batch.mean(X).test(1, calibration=el.Bootstrap(10**6)),
    ],
)
def test_an_interrupt_stops_a_call_that_would_take_hours(endless):
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer.start()
    try:
        with pytest.raises(KeyboardInterrupt):
            endless()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert el.mean(X).test(1.65).status == "converged"


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"RAYON_NUM_THREADS": "3", "OMP_NUM_THREADS": "5"}, 3),
        ({"RAYON_NUM_THREADS": "", "OMP_NUM_THREADS": "5,2"}, 5),
    ],
)
def test_the_default_threads_and_a_light_import(variables, expected):
    heavy = "{'scipy', 'narwhals', 'pandas'} & {*sys.modules}"
    script = f"import elratio, sys; print(elratio.get_num_threads(), {heavy})"
    assert (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | variables, text=True
        ).strip()
        == f"{expected} set()"
    )


def test_a_progress_bar_changes_nothing(capsys):
    shown, silent = (
        el.mean(X[:50]).test(1.5, calibration=el.Bootstrap(700, rng=1, progress=progress))
        for progress in (True, None)
    )
    assert "700/700" in capsys.readouterr().err
    assert_array_equal(shown.null_distribution, silent.null_distribution)


@pytest.mark.parametrize("counts", [None, [1, 1, 1, 1], [30, 1, 20, 9]])
def test_the_bootstrap_has_the_exact_distribution(counts):
    """Four distinct values have few enough resamples to list, each with its multinomial chance."""
    x, shares = np.array([0.0, 1, 3, 7]), np.ones(4) if counts is None else np.array(counts, float)
    n = int(shares.sum())
    fit = el.mean(x, counts=counts)
    null = fit.test(2, calibration=el.Bootstrap(20_000, rng=1)).null_distribution
    draws = np.random.default_rng(1).multinomial(n, shares / n, 1500)
    expected = np.array([slow.statistic(np.repeat(x, draw) - fit.estimate) for draw in draws])
    assert (
        stats.ks_2samp(np.minimum(null, 1e9).round(6), np.minimum(expected, 1e9).round(6)).pvalue
        > 0.001
    )


def test_the_pvalue_and_the_critical_value_follow_their_definitions():
    fit, bootstrap = el.mean(X[:40, 0]), el.Bootstrap(999, rng=np.random.default_rng(1))
    result = fit.test(2.2, calibration=bootstrap)
    assert result.pvalue == (1 + (result.null_distribution >= result.statistic).sum()) / 1000
    assert fit.critical_value(calibration=bootstrap) == np.sort(result.null_distribution)[949]
    high = fit.confidence_interval(calibration="bootstrap").high
    assert (
        fit.test(high - 1e-6, calibration="bootstrap").pvalue
        > 0.05
        >= fit.test(high + 1e-6, calibration="bootstrap").pvalue
    )


def test_counts_resample_as_the_repeated_rows_do():
    counts, bootstrap = np.arange(20) % 4, el.Bootstrap(99, rng=1)
    for x in (X[:20, 0], X[:20]):
        counted, repeated = el.mean(x, counts=counts), el.mean(np.repeat(x, counts, axis=0))
        assert_allclose(
            *(fit.test(1, calibration=bootstrap).null_distribution for fit in (counted, repeated)),
            1e-7,
            1e-9,
        )


def test_huge_counts_resample_at_the_cost_of_the_distinct_rows():
    fit = el.variance([0, 1, 5], counts=[10**14, 3 * 10**14, 10**13])
    assert fit.critical_value(calibration=el.Bootstrap(3000, rng=1)) == pytest.approx(
        3.84, rel=0.12
    )


def test_infeasible_resamples_make_the_interval_the_whole_range():
    with pytest.warns(el.CalibrationWarning, match="extended"):
        assert el.variance([1, 2, 4, 30]).confidence_interval(
            calibration=el.Bootstrap(199, rng=1)
        ) == (0, np.inf)
    with pytest.warns(el.CalibrationWarning, match="too few"):
        assert el.mean(X[:50, 0]).critical_value(calibration=el.Bootstrap(9)) == np.inf


@pytest.mark.parametrize("disabled", ["", "1"])
def test_a_progress_bar_obeys_the_environment_and_leaves_multiprocessing_alone(disabled):
    script = """
import elratio as el, multiprocessing, sys
from elratio._display.progress import Waiting
sys.stderr = type("Terminal", (), dict(isatty=lambda _: True, write=len, flush=lambda _: 0))()
el.mean(range(9)).test(3, calibration=el.Bootstrap(9))
waiting = Waiting(2.0)
waiting.show((1, 2)), waiting.close()
sys.stderr = sys.__stderr__
print(multiprocessing.get_start_method(allow_none=True), waiting.bar is None)
"""
    environment = os.environ | ({"TQDM_DISABLE": disabled} if disabled else {})
    printed = subprocess.check_output([sys.executable, "-c", script], text=True, env=environment)
    assert printed.split() == ["None", str(bool(disabled))]


def test_long_algebra_hears_an_interrupt_and_passes_on_its_result_or_error():
    assert interruptibly(1e12, lambda: 3) == 3
    with pytest.raises(ZeroDivisionError):
        interruptibly(1e12, lambda: 1 / 0)
    release, previous = threading.Event(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(1e12, lambda: (signal.raise_signal(signal.SIGINT), release.wait(60)))
    finally:
        release.set()
        signal.signal(signal.SIGINT, previous)
