"""Coverage and length of each method on the grid of Tsao and Wu's Tables 1 to 3.

    python studies/choosing.py [table ...]

It prints the tables of docs/choosing.md and, when run on all three, draws its plot.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator

import elratio as el
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import IMAGES, print_table
from populations import CELLS, LEVELS, draw, table_of
from scipy import stats

#: The samples in each cell: without a bootstrap, and with one for each table.
SAMPLES, RESAMPLED = 10_000, {1: 10_000, 2: 2000, 3: 600}
RESAMPLES = 199
#: Samples share a bootstrap seed only in groups of this size, so that its error averages out.
GROUP = 20
METHODS = {
    "plain": ("empirical", "chi2"),
    "plain, F": ("empirical", "f"),
    "plain, Bartlett": ("empirical", "bartlett"),
    "extended": ("extended", "chi2"),
    "extended, F": ("extended", "f"),
    "balanced": ("balanced", "chi2"),
    "plain, bootstrap": ("empirical", "bootstrap"),
    "extended, bootstrap": ("extended", "bootstrap"),
    "balanced, bootstrap": ("balanced", "bootstrap"),
    "t or T²": (None, None),
}


def classical(z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    _, n, d = z.shape
    means = z.mean(axis=1)
    covariance = np.einsum("sij,sik->sjk", z - means[:, None], z - means[:, None]) / (n - 1)
    square = n * np.einsum("sj,sjk,sk->s", means, np.linalg.pinv(covariance), means)
    lengths = 2 * stats.t.ppf(0.975, n - 1) * np.sqrt(covariance[:, 0, 0] / n)
    return stats.f.sf(square * (n - d) / (d * (n - 1)), d, n - d), lengths, np.zeros(len(z), bool)


def run(
    z: np.ndarray, likelihood: str, calibration: object
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each sample's p-value, and its 95% set's length (if d = 1) and whether it is unbounded."""
    if z.shape[2] == 1:
        fit = el.batch.mean(z[:, :, 0], axis=1, likelihood=likelihood)
        low, high = fit.confidence_interval(calibration=calibration)
        return fit.test(0, calibration=calibration).pvalue, high - low, np.isinf(high)
    if not isinstance(calibration, el.Bootstrap):
        pvalues = el.batch.solve(z, likelihood=likelihood, calibration=calibration).pvalue
        return pvalues, np.full(len(z), np.nan), np.zeros(len(z), bool)
    fits = [el.mean(rows, likelihood=likelihood) for rows in z]
    found = np.array(
        [
            (
                fit.test(0, calibration=calibration).pvalue,
                fit.critical_value(calibration=calibration),
            )
            for fit in fits
        ]
    )
    return found[:, 0], np.full(len(z), np.nan), np.isinf(found[:, 1])


def measure(population: str, d: int, n: int) -> Iterator[dict[str, object]]:
    z = draw(population, d, n, SAMPLES)
    usual = np.median(classical(z)[1])
    for method, (likelihood, calibration) in METHODS.items():
        if calibration == "bootstrap":
            groups = enumerate(
                np.split(z[: RESAMPLED[table_of(d)]], RESAMPLED[table_of(d)] // GROUP)
            )
            parts = [
                run(group, likelihood, el.Bootstrap(RESAMPLES, rng=[n, d, k]))
                for k, group in groups
            ]
            pvalues, lengths, unbounded = map(np.concatenate, zip(*parts, strict=True))
        else:
            pvalues, lengths, unbounded = (
                run(z, likelihood, calibration) if likelihood else classical(z)
            )
        for level in LEVELS:
            yield {
                "table": table_of(d),
                "population": population,
                "d": d,
                "n": n,
                "method": method,
                "level": level,
                "error": 100 * (np.mean(pvalues > 1 - level + 1e-9) - level),
                "noise": 100 * (level * (1 - level) / len(pvalues)) ** 0.5,
                "length": np.median(lengths) / usual,
                "unbounded": 100 * unbounded.mean(),
            }


def report(table: int, results: pd.DataFrame) -> None:
    def row(method: str) -> list[str]:
        own = results[results.method == method]
        worst = own.error[own.error.abs().idxmax()]
        length = (
            [f"{own.length.median():.2f}", f"{own.length[own.n == 10].median():.2f}"]
            if table == 1
            else []
        )
        return [
            method,
            f"{own.error.abs().mean():.2f}",
            f"{worst:+.1f}",
            f"{own.noise.mean():.2f}",
            *length,
            f"{own.unbounded.max():.2g}%".replace("1e+02", "100"),
        ]

    print(f"\nTable {table}")
    length = ["Length", "Length, n = 10"] if table == 1 else []
    print_table(
        ["Method", "Mean error", "Worst error", "Simulation error", *length, "Unbounded"],
        map(row, METHODS),
    )


def plot(results: pd.DataFrame) -> None:
    figure, axes = plt.subplots(1, 3, figsize=(10, 3.8), sharey=True, layout="constrained")
    for ax, (table, own) in zip(axes, results[results.level == 0.95].groupby("table"), strict=True):
        few = own.n / own.d <= (10, 5, 2)[table - 1]
        places = own.method.map(list(METHODS).index)
        ax.axvline(95, color="0.4", linewidth=1)
        ax.plot(
            95 + own.error[few],
            places[few] - 0.12,
            "o",
            markersize=4,
            alpha=0.7,
            label="the fewest rows for d",
        )
        ax.plot(
            95 + own.error[~few],
            places[~few] + 0.12,
            "o",
            markersize=4,
            alpha=0.7,
            label="the other cells",
        )
        ax.set(
            title=("d = 1", "d = 2", "d = 5, 10 and 15")[table - 1],
            xlabel="coverage of a 95% set (%)",
        )
        ax.grid(axis="y", color="0.92")
    axes[0].set_yticks(range(len(METHODS)), METHODS)
    axes[0].invert_yaxis()
    axes[2].legend(frameon=False, fontsize="small", loc="lower left")
    figure.savefig(IMAGES / "choosing.png", dpi=110)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = []
    for table in map(int, sys.argv[1:] or "123"):
        found.append(
            pd.DataFrame(
                row for cell in CELLS if table_of(cell[1]) == table for row in measure(*cell)
            )
        )
        report(table, found[-1])
    if len(found) == 3:
        plot(pd.concat(found, ignore_index=True))
