"""Each job beside its yardstick, and the thread, growth and import requirements.

    python benches/speed.py [word ...]      only the jobs whose names hold one of the words

A job starts from the raw array and caches nothing. The exit status is 1 if a target is missed.
"""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import elratio as el
import numpy as np
import statsmodels.api as sm
from scipy import special, stats
from statsmodels.emplike.descriptive import DescStat
from timing import Job, compare, interleaved, print_table, status

RESAMPLES = 10_000


def faster(
    name: str,
    ours: Callable[[], Any],
    yardstick: Callable[[], Any],
    must: float,
    aim: float,
    tolerance: float | None = None,
) -> Job:
    """A job whose targets are speed-ups."""
    return Job(name, ours, yardstick, 1 / must, 1 / aim, tolerance)


def lognormal(seed: int, *shape: int) -> np.ndarray:
    return np.random.default_rng(seed).lognormal(size=shape)


def hypothesis(x: np.ndarray) -> Any:
    return x.mean(axis=0) + (2 if x.ndim == 1 else 1) * x.std(axis=0) / len(x) ** 0.5


def mean_jobs(
    seed: int, n: int, label: str, test: tuple[float, float], interval: tuple[float, float]
) -> Iterator[Job]:
    x = lognormal(seed, n)
    value = hypothesis(x)
    yield faster(
        f"Test of a mean, n = {label}",
        lambda: el.mean(x).test(value).pvalue,
        lambda: DescStat(x).test_mean(value)[1],
        *test,
        1e-4,
    )
    yield faster(
        f"Interval for a mean, n = {label}",
        lambda: el.mean(x).confidence_interval(),
        lambda: DescStat(x).ci_mean(),
        *interval,
        1e-5,
    )


def resampled_means(x: np.ndarray, at_a_time: int) -> None:
    rng = np.random.default_rng(1)
    for _ in range(RESAMPLES // at_a_time):
        x[rng.integers(0, len(x), (at_a_time, len(x)))].mean(1)


def bootstrap_jobs(seed: int, resamples: int = RESAMPLES) -> list[Job]:
    x, wide = lognormal(seed, 1000), lognormal(seed, 1000, 5)
    value = hypothesis(wide)
    return [
        faster(
            "Bootstrap interval, n = 1,000",
            lambda: el.mean(x).confidence_interval(calibration=el.Bootstrap(resamples, rng=1)),
            lambda: resampled_means(x, RESAMPLES),
            3,
            8,
        ),
        faster(
            "Bootstrap test, n = 1,000, d = 5",
            lambda: el.mean(wide).test(value, calibration=el.Bootstrap(resamples, rng=1)),
            lambda: resampled_means(wide, 500),
            3,
            6,
        ),
    ]


def regression_jobs(seed: int) -> Iterator[Job]:
    rng = np.random.default_rng(seed)
    X = np.c_[np.ones(10_000), rng.lognormal(size=(10_000, 4))]
    y = X.sum(axis=1) + rng.lognormal(size=len(X))
    z = (rng.random(len(X)) < special.expit(X @ [-0.5, 0.3, -0.3, 0.2, 0.1])).astype(float)
    yield faster(
        "All intervals of ols, n = 10⁴, p = 5",
        lambda: el.ols(y, X).confidence_interval(),
        lambda: sm.OLS(y, X).fit(cov_type="HC0").conf_int().T,
        1 / 10,
        1 / 2,
        0.01,
    )
    yield faster(
        "All intervals of a logistic glm, n = 10⁴, p = 5",
        lambda: el.glm(z, X, family="binomial").confidence_interval(),
        lambda: sm.GLM(z, X, sm.families.Binomial()).fit(cov_type="HC0").conf_int().T,
        1 / 6,
        1,
        0.01,
    )


def jobs(seed: int) -> Iterator[Job]:
    yield from mean_jobs(seed, 10**6, "10⁶", (60, 200), (150, 1000))
    wide = lognormal(seed, 10**5, 10)
    value = hypothesis(wide)
    yield faster(
        "Test of a mean, n = 10⁵, d = 10",
        lambda: el.mean(wide).test(value).pvalue,
        lambda: DescStat(wide).mv_test_mean(value)[1],
        8,
        15,
        1e-4,
    )
    yield from mean_jobs(seed, 30, "30", (8, 20), (40, 100))
    yield from bootstrap_jobs(seed)
    normal = np.random.default_rng(seed).normal(size=10_000)
    yield faster(
        "Interval for a variance, n = 10⁴",
        lambda: el.variance(normal).confidence_interval(),
        lambda: DescStat(normal).ci_var(),
        200,
        1000,
        1e-4,
    )
    pair = np.c_[normal[:1000], 0.5 * normal[:1000] + normal[1000:2000]]
    yield faster(
        "Interval for a correlation, n = 1,000",
        lambda: el.correlation(*pair.T).confidence_interval(),
        lambda: DescStat(pair).ci_corr(),
        500,
        2000,
        1e-3,
    )
    yield from regression_jobs(seed)
    time, event = lognormal(seed, 10**5), np.arange(10**5) % 3 > 0
    yield faster(
        "Interval for a restricted mean, n = 10⁵",
        lambda: el.kaplan_meier(time, event).restricted_mean(10).confidence_interval(),
        lambda: stats.ecdf(
            stats.CensoredData.right_censored(time, ~event)
        ).sf.confidence_interval(),
        1 / 3,
        1,
    )
    many = lognormal(seed, 30, 10_000)
    yield faster(
        "10,000 intervals, n = 30, by batch.mean",
        lambda: el.batch.mean(many).confidence_interval(),
        lambda: stats.ttest_1samp(many, 0).confidence_interval(),
        1 / 2,
        2,
    )
    x = lognormal(seed, 10**6)
    yield faster(
        "Interval for a mean, n = 10⁶, against the t-interval",
        lambda: el.mean(x).confidence_interval(),
        lambda: stats.ttest_1samp(x, 0).confidence_interval(),
        1,
        1,
        1e-3,
    )


def on_threads(count: int, job: Callable[[], Any]) -> Callable[[], Any]:
    return lambda: (el.set_num_threads(count), job())


def requirements() -> Iterator[list[str]]:
    def row(name: str, value: float, unit: str, low: float, high: float) -> list[str]:
        target = f"at least {low:g}{unit}" if low else f"at most {high:g}{unit}"
        return [name, f"{value:.3g}{unit}", target, "met" if low <= value <= high else "MISSED"]

    for job, longer in zip(bootstrap_jobs(0), bootstrap_jobs(0, 10 * RESAMPLES), strict=True):
        one, two, tenfold = interleaved(
            on_threads(1, job.ours), on_threads(2, job.ours), longer.ours, seconds=6
        )
        yield row(f"{job.name}: two threads against one", one / two, "×", 1.7, np.inf)
        yield row(f"{job.name}: ten times the resamples", tenfold / two, "×", 0, 12)
    x = lognormal(0, 4 * 10**8)
    # Each part is read once in a round, so that none is still in the cache.
    times = interleaved(
        *(
            lambda part=part: el.mean(part).confidence_interval()
            for part in (x[: len(x) // 11], x[len(x) // 11 :])
        )
    )
    yield row(
        "Interval for a mean: ten times the rows, from 3.6·10⁷", times[1] / times[0], "×", 0, 12
    )
    script = "import numpy, time; t = time.time(); import elratio; print(time.time() - t)"
    imports = [float(subprocess.check_output([sys.executable, "-c", script])) for _ in range(7)]
    yield row("Import, after NumPy", 1e3 * median(imports), " ms", 0, 50)


def main() -> int:
    rows, words = compare([jobs], as_speed_ups=True), sys.argv[1:]
    if not words or "requirements" in words:
        print_table(["Requirement", "Measured", "Target", ""], checked := list(requirements()))
        rows += checked
    return status(rows)


if __name__ == "__main__":
    sys.exit(main())
