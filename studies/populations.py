"""The populations of Tsao and Wu (2013), section 4, and the cells of their Tables 1 to 3."""

from __future__ import annotations

import zlib
from functools import cache

import elratio as el
import numpy as np
import pandas as pd
from common import TABLES

LEVELS = (0.90, 0.95, 0.99)
PUBLISHED = pd.read_csv(TABLES / "tsao_wu_coverage.csv").set_index(
    ["population", "d", "n", "level"]
)
CELLS = list(dict.fromkeys(key[:3] for key in PUBLISHED.index))


def table_of(d: int) -> int:
    return min(d, 3)


def draw(population: str, d: int, n: int, samples: int) -> np.ndarray:
    """Seeded samples less the true mean, of shape (samples, n, d)."""
    rng = np.random.default_rng([zlib.crc32(population.encode()), d, n])
    shape, ln2 = (samples, n, d), np.log(2)
    if population in ("bv1", "bv2", "bv3"):
        mixing = rng.uniform(1, 2, shape[:2])
        first = {
            "bv1": lambda: rng.normal(0, mixing),
            "bv2": lambda: rng.poisson(mixing) - 1.5,
            "bv3": lambda: rng.gamma(mixing) - 1.5,
        }[population]()
        second = rng.poisson(1 / mixing) if population == "bv2" else rng.gamma(1 / mixing)
        return np.stack([first, second - ln2], axis=2)
    return {
        "normal": lambda: rng.normal(size=shape),
        "t5": lambda: rng.standard_t(5, shape),
        "chi2_1": lambda: rng.chisquare(1, shape) - 1,
        "bv4": lambda: rng.chisquare(1, shape) - 1,
        "mixture": lambda: rng.normal(2.0 * (rng.random(shape) < 0.7)) - 1.4,
    }[population]()


@cache
def bartlett_constant(population: str, d: int) -> float:
    """The population's constant: exact where that is simple, and otherwise from 4·10⁶ rows."""
    exact = {"normal": (d + 2) / 2, "t5": 4.5, "chi2_1": 29 / 6, "bv4": 16 / 3}
    if population in exact:
        return exact[population]
    fit = el.mean(draw(population, d, 4 * 10**6, 1)[0])
    return fit.n * (fit.critical_value(calibration="bartlett") / fit.critical_value() - 1)
