"""Tables 1 to 4 of Tsao and Wu (2013), "Empirical likelihood on the full parameter space".

Every cell more than four standard errors from the printed one is listed. The exit status is 1 if
one is not a known exception.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import elratio as el
import numpy as np
from common import print_table
from populations import CELLS, LEVELS, PUBLISHED, bartlett_constant, draw, table_of
from scipy import stats

SAMPLES = 10_000
#: Table 4: mean lengths for normal data, from 1,000 samples, by n and level.
LENGTH_COLUMNS = ("oel", "eel1", "bel_est", "ael_est", "eel2_est")
LENGTHS = {
    10: [
        (0.965, 1.096, 1.044, np.inf, 1.077),
        (1.149, 1.370, 1.242, np.inf, 1.298),
        (1.499, 1.996, 1.615, np.inf, 1.731),
    ],
    30: [
        (0.589, 0.616, 0.606, 0.606, 0.608),
        (0.706, 0.752, 0.726, 0.727, 0.731),
        (0.940, 1.044, 0.967, 0.969, 0.976),
    ],
    50: [
        (0.460, 0.473, 0.467, 0.468, 0.468),
        (0.551, 0.572, 0.560, 0.560, 0.561),
        (0.732, 0.780, 0.744, 0.744, 0.747),
    ],
}


class Row(NamedTuple):
    cell: tuple[str, int, int]
    level: float
    column: str
    printed: float
    found: float
    #: The difference, in its standard errors.
    score: float
    exception: str


def settings(b: float, n: int) -> dict[str, tuple[object, object]]:
    """Each column's likelihood and calibration. The paper's Bartlett threshold is c/(1 − b/n)."""
    return {
        "oel": ("empirical", "chi2"),
        "eel1": ("extended", "chi2"),
        "bel": ("empirical", el.Bartlett(b / (1 - b / n))),
        "ael": (el.Adjusted(b / 2), "chi2"),
        "eel2": (el.Extended(2, b), "chi2"),
        "bel_est": ("empirical", el.Bartlett("bias_corrected")),
        "ael_est": (el.Adjusted("bartlett"), "chi2"),
        "eel2_est": (el.Extended(2), "chi2"),
    }


def pvalues(z: np.ndarray, column: str, b: float) -> np.ndarray:
    likelihood, calibration = settings(b, z.shape[1])[column]
    result = el.batch.solve(z, likelihood=likelihood, calibration=calibration)
    assert not np.isnan(result.statistic).any()
    if column != "bel_est":
        return result.pvalue
    # Recover each sample's 1 + b/n, and use it as the paper does. If b > n, that is a miss.
    df = np.maximum(result.df, 1)
    shrink = 2 - result.statistic / stats.chi2.isf(result.pvalue, df)
    return np.where(shrink > 0, stats.chi2.sf(result.statistic * shrink, df), 0)


def exception(population: str, column: str) -> str:
    if population.startswith("bv") and column.startswith("ael"):
        return "the bivariate adjustment is not spelled out"
    if population == "mixture" and column in ("bel", "ael", "eel2"):
        return "the printed columns imply too small a constant"
    return ""


def compare(population: str, d: int, n: int, samples: int = SAMPLES) -> list[Row]:
    z, rows = draw(population, d, n, samples), []
    for column in PUBLISHED:
        found = pvalues(z, column, bartlett_constant(population, d))
        for level in LEVELS:
            printed, share = PUBLISHED[column][population, d, n, level], np.mean(found > 1 - level)
            pooled = (printed * SAMPLES + share * samples) / (SAMPLES + samples)
            error = max(pooled * (1 - pooled) * (1 / SAMPLES + 1 / samples), 1e-12) ** 0.5
            rows.append(
                Row(
                    (population, d, n),
                    level,
                    column,
                    printed,
                    share,
                    (share - printed) / error,
                    exception(population, column),
                )
            )
    return rows


def lengths() -> Iterator[list[object]]:
    for n, printed in LENGTHS.items():
        x = draw("normal", 1, n, SAMPLES)[:, :, 0]
        for level, row in zip(LEVELS, printed, strict=True):
            cells = []
            for column, theirs in zip(LENGTH_COLUMNS, row, strict=True):
                likelihood, calibration = settings(1.5, n)[column]
                low, high = el.batch.mean(x, axis=1, likelihood=likelihood).confidence_interval(
                    level, calibration=calibration
                )
                ours = high - low
                if np.isinf(theirs):
                    cells.append(f"{np.isinf(ours).mean():.1%} unbounded")
                else:
                    score = (ours.mean() - theirs) / (ours.std() * (1 / 1000 + 1 / SAMPLES) ** 0.5)
                    cells.append(f"{ours.mean():.3f} ({theirs:.3f}, {score:+.1f})")
            yield [n, level, *cells]


def main() -> int:
    warnings.simplefilter("ignore")
    rows = [row for cell in CELLS for row in compare(*cell)]

    def agreement(table: int, column: str) -> str:
        scores = [
            abs(row.score)
            for row in rows
            if table_of(row.cell[1]) == table and row.column == column
        ]
        return f"{sum(score < 4 for score in scores)}/{len(scores)}"

    print_table(
        ["Within 4 standard errors", *PUBLISHED],
        (
            [f"Table {table}", *(agreement(table, column) for column in PUBLISHED)]
            for table in (1, 2, 3)
        ),
    )
    apart = [row for row in rows if abs(row.score) >= 4]
    print_table(
        ["Cell", "Level", "Column", "Printed", "Found", "Score", "Known cause"],
        ([*row[:5], f"{row.score:+.1f}", row.exception] for row in apart),
    )
    print("\nTable 4: mean length (printed, difference in standard errors)")
    print_table(["n", "Level", *LENGTH_COLUMNS], lengths())
    return int(any(not row.exception for row in apart))


if __name__ == "__main__":
    sys.exit(main())
