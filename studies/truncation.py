"""The coverage of `lynden_bell` under double and right truncation, and how often it warns.

    python studies/truncation.py [samples]

The values are uniform on (0, 1). The median's chance and the mean are tested at their truths.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable

import elratio as el
import numpy as np
from common import print_table

Limits = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]


def sliding(first: float, last: float, width: float) -> Limits:
    return lambda rng, size: (low := rng.uniform(first, last, size), low + width)


def capped(top: float, shape: float) -> Limits:
    return lambda rng, size: (np.full(size, -np.inf), top * rng.beta(1, shape, size))


DESIGNS = {
    "Windows half as wide as the range": sliding(-0.5, 1, 0.5),
    "Windows a quarter as wide": sliding(-0.25, 1, 0.25),
    "An upper limit only": capped(1.3, 1),
    "The chance of being seen falls to zero at the bottom": sliding(0, 0.8, 0.5),
    "It does so quadratically, at the top": capped(1, 2),
}


def sample(limits: Limits, n: int, rng: np.random.Generator) -> list[np.ndarray]:
    x, (low, high) = rng.random(40 * n), limits(rng, 40 * n)
    return [each[(low <= x) & (x <= high)][:n] for each in (x, low, high)]


def outcome(x: np.ndarray, low: np.ndarray, high: np.ndarray) -> list[float]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", el.DataWarning)
        try:
            curve = el.lynden_bell(x, low, upper=high)
        except ValueError:
            return [np.nan] * 3
    tests = curve.survival(0.5).test(0.5), curve.mean().test(0.5)
    return [*(each.pvalue > 0.05 for each in tests), bool(caught)]


def main(samples: int) -> None:
    rows, rng = [], np.random.default_rng(0)
    for name, limits in DESIGNS.items():
        for n in (50, 200, 1000):
            found = np.array([outcome(*sample(limits, n, rng)) for _ in range(samples)])
            shares = [*np.nanmean(found, axis=0), np.isnan(found[:, 0]).mean()]
            rows.append([name, f"{n:,}", *(f"{100 * each:.1f}" for each in shares)])
    print_table(["Windows", "n", "Survival", "Mean", "Warned", "Refused"], rows)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1000)
