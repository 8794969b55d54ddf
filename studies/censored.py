"""The coverage of 95% intervals and bands from censored data."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple

import elratio as el
import numpy as np
from common import print_table
from elratio._models.survival import bands
from scipy import optimize

SAMPLES = int(sys.argv[1]) if sys.argv[1:] else 2000
CELLS = [(n, share) for n in (50, 200) for share in (0.2, 0.5)]
SLOPE, SHAPE = 0.5, 2.0
MEAN, MEDIAN = np.sqrt(np.pi) / 2, np.log(2) ** (1 / SHAPE)


class Sample(NamedTuple):
    x: np.ndarray
    life: np.ndarray
    censoring: np.ndarray
    rng: np.random.Generator

    @property
    def time(self) -> np.ndarray:
        return np.minimum(self.life, self.censoring)

    @property
    def event(self) -> np.ndarray:
        return self.life < self.censoring


def lives(rng: np.random.Generator, n: int, slope: float) -> tuple[np.ndarray, np.ndarray]:
    """Weibull times, whose hazards are proportional and whose logarithms are linear in x."""
    x = rng.normal(size=n)
    return x, np.exp(slope * x) * rng.weibull(SHAPE, n)


def draws(n: int, share: float, slope: float, is_cut: bool) -> Iterator[Sample]:
    """Censoring is exponential or, if `is_cut`, uniform, so that follow-up has an end."""
    rng = np.random.default_rng(n)
    unit = rng.random if is_cut else rng.standard_exponential
    ratios = lives(rng, 10**5, slope)[1] / unit(10**5)
    scale = optimize.brentq(lambda scale: np.mean(ratios > scale) - share, 0.01, 100)
    for _ in range(SAMPLES):
        yield Sample(*lives(rng, n, slope), scale * unit(n), rng)


def mean(s: Sample) -> el.Fit:
    return el.mean(s.time, censoring=(s.time, s.event))


def slope(s: Sample) -> el.Fit:
    return el.ols(np.log(s.time), np.c_[s.x * 0 + 1, s.x], censoring=(s.time, s.event))[1]


def covers(make: Callable[[Sample], el.Fit], truth: float) -> Callable[[Sample], bool]:
    return lambda s: make(s).test(truth).pvalue > 0.05


def calibrated(make: Callable[[Sample], el.Fit]) -> Callable[[Sample], el.Fit]:
    return lambda s: make(s).calibrated(n_resamples=399, rng=s.rng)


def band(s: Sample, is_between: bool) -> bool:
    found = el.kaplan_meier(s.time, s.event).confidence_band(rng=s.rng)
    true = np.exp(-(found.times**SHAPE))
    holds = ((found.low <= true) & (true <= found.high)).all()
    return holds and not (is_between and (true[1:] < found.low[:-1]).any())


def inspected(s: Sample, is_scheduled: bool) -> el.Fit:
    """Visits go on until the time of censoring, at set times or at random ones."""
    shape = len(s.x), 40
    gaps = np.ones(shape) if is_scheduled else s.rng.standard_exponential(shape)
    visits = np.cumsum(gaps, axis=1) * MEDIAN / 2
    visits[visits > s.censoring[:, None]] = np.nan
    left = np.where(visits < s.life[:, None], visits, 0).max(axis=1)
    right = np.where(visits >= s.life[:, None], visits, np.inf).min(axis=1)
    return el.turnbull(left, right).survival(MEDIAN)


#: Each has its test of a sample, the slope of the times, and whether follow-up has an end.
PROBLEMS: dict[str, tuple[Callable[[Sample], bool], float, bool]] = {
    "Mean": (covers(mean, MEAN), 0, False),
    "Mean, `calibrated()`": (covers(calibrated(mean), MEAN), 0, False),
    "Slope of log time": (covers(slope, SLOPE), SLOPE, False),
    "Slope, `calibrated()`": (covers(calibrated(slope), SLOPE), SLOPE, False),
    "Slope, when follow-up ends early": (covers(slope, SLOPE), SLOPE, True),
    "Hazard ratio": (
        covers(lambda s: el.cox(s.time, s.x, event=s.event), -SHAPE * SLOPE),
        SLOPE,
        False,
    ),
    "Band, at the event times": (lambda s: band(s, False), 0, False),
    "Band, at all times": (lambda s: band(s, True), 0, False),
    "`turnbull`, scheduled visits": (covers(lambda s: inspected(s, True), 0.5), 0, False),
    "`turnbull`, random visits": (covers(lambda s: inspected(s, False), 0.5), 0, False),
}


def row(name: str) -> list[str]:
    holds, *design = PROBLEMS[name]
    return [name, *(f"{100 * np.mean([*map(holds, draws(*cell, *design))]):.1f}" for cell in CELLS)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", el.DataWarning)
    warnings.simplefilter("ignore", el.CalibrationWarning)
    # The threshold's own error is then still far below this study's.
    bands.PATHS = 2000
    print_table(
        ["Problem", *(f"n = {n}, {share:.0%} censored" for n, share in CELLS)], map(row, PROBLEMS)
    )
