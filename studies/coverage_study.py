"""Coverage under the sampling options, of simultaneous intervals, and for a correlation."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from itertools import combinations

import elratio as el
import numpy as np
import pandas as pd
from common import TABLES, print_table
from scipy import signal

SAMPLES = 2000
Design = Callable[[np.random.Generator], tuple[np.ndarray, dict[str, object]]]


def clustered(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, object]]:
    labels = np.repeat(np.arange(100), rng.integers(2, 9, 100))
    return rng.normal(size=100)[labels] + rng.normal(size=len(labels)), {"clusters": labels}


def serial(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, object]]:
    return signal.lfilter([1], [1, -0.5], rng.normal(size=2050))[50:], {"block_length": 25}


def assisted(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, object]]:
    known, noise = rng.normal(size=(2, 300))
    return 2 * known + noise, {"side": known}


def biased(rng: np.random.Generator) -> tuple[np.ndarray, dict[str, object]]:
    x = rng.normal(size=1000)
    chance = np.where(x > 0, 0.45, 0.15)
    seen = rng.random(1000) < chance
    return x[seen], {"sampling_weights": 1 / chance[seen]}


def designs() -> Iterator[list[object]]:
    """Every population has a mean and a median of zero."""
    for design in (clustered, serial, assisted, biased):
        for model in (el.mean, el.median):
            rng, found = np.random.default_rng(1), []
            for _ in range(SAMPLES):
                x, options = design(rng)
                fit, bootstrap = model(x, **options), el.Bootstrap(199, rng=rng)
                found.append(
                    [
                        fit.confidence_interval(),
                        fit.confidence_interval(calibration=bootstrap),
                        model(x).confidence_interval(),
                    ]
                )
            low, high = np.transpose(found)
            cells = zip(
                100 * ((low <= 0) & (high >= 0)).mean(axis=1),
                np.median(high - low, axis=1),
                strict=True,
            )
            yield [
                f"`{next(iter(options))}`",
                model.__name__,
                *(f"{share:.1f} ({length:.2f})" for share, length in cells),
            ]


def families() -> Iterator[list[object]]:
    pairs = [np.eye(4)[j] - np.eye(4)[k] for j, k in combinations(range(4), 2)]

    def groups(rng: np.random.Generator) -> el.Fit:
        return el.independent(
            *(el.mean((k + 1) * (rng.gamma(4, size=100) - 4)) for k in range(4))
        ).contrast(pairs)

    def coefficients(rng: np.random.Generator) -> el.Fit:
        X = np.c_[np.ones(400), rng.uniform(size=(400, 3))]
        return el.ols(rng.normal(size=400) * (0.5 + X[:, 1]), X)

    for name, make in (
        ("6 pairs of 4 means, n = 100 each", groups),
        ("4 coefficients of `ols`, n = 400", coefficients),
    ):
        rng, missed = np.random.default_rng(1), []
        for _ in range(SAMPLES):
            fit = make(rng)
            options = [
                {},
                {"simultaneous": True},
                {"simultaneous": True, "calibration": el.Bootstrap(99, rng=rng)},
            ]
            missed.append(
                [(np.prod(fit.confidence_interval(**each), axis=0) > 0).any() for each in options]
            )
        yield [name, *(f"{100 * share:.1f}" for share in np.mean(missed, axis=0))]


def correlations() -> Iterator[list[object]]:
    for rho, n, *printed in pd.read_csv(TABLES / "hall_la_scala_correlation.csv").itertuples(
        index=False
    ):
        draws = np.random.default_rng(n).normal(size=(SAMPLES, 2, n))
        low, high = np.transpose(
            [
                el.correlation(x, rho * x + (1 - rho**2) ** 0.5 * e).confidence_interval()
                for x, e in draws
            ]
        )
        figures = (100.0 * ((low < rho) & (rho < high)), (low + high) / 2, high - low)
        cells = []
        for values, theirs, digits in zip(figures, printed, (1, 3, 3), strict=True):
            errors = values.std() / np.sqrt([1000, SAMPLES])
            cells += [
                f"{mean:.{digits}f} ± {error:.{digits}f}"
                for mean, error in zip((theirs, values.mean()), errors, strict=True)
            ]
        yield [f"{rho:g}", n, *cells]


if __name__ == "__main__":
    warnings.simplefilter("ignore", el.CalibrationWarning)
    print_table(["Option", "Model", "With it", "With it and a bootstrap", "Without it"], designs())
    print_table(
        ["Family", "Separate", "Simultaneous, normal", "Simultaneous, bootstrap"], families()
    )
    sources = [
        f"{figure}, {source}"
        for figure in ("Coverage", "Midpoint", "Length")
        for source in ("printed", "here")
    ]
    print_table(["ρ", "n", *sources], correlations())
