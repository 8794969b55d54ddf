"""Plain, slow empirical likelihood in NumPy and SciPy, to check the engine against."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from scipy.optimize import minimize


def statistic(z: np.ndarray) -> float:
    """−2 log R for a mean of zero, or infinity unless weights that prove it are found."""
    z = np.reshape(z, (len(z), -1))
    if not np.isfinite(z).all():
        return np.inf
    left, sizes, _ = np.linalg.svd(
        z / np.maximum(np.abs(z).max(axis=0), 1e-300), full_matrices=False
    )
    z = left[:, sizes > 1e-12 * sizes[0]]
    terms = np.ones(len(z))
    for _ in range(200):
        scaled = z / terms[:, None]
        change = scaled @ np.linalg.lstsq(scaled, np.ones(len(z)), rcond=None)[0]
        if change @ change < 1e-16:
            return float(2 * np.log(terms).sum())
        if change.min() >= 0:
            break
        terms = terms * (1 + change / max(1, -1.5 * change.min(), 0.5 * np.sqrt(change @ change)))
    return np.inf


def profile(
    rows: Callable[[np.ndarray], np.ndarray], starts: Iterable[np.ndarray], polished: int = 4
) -> float:
    """The least statistic of `rows(nuisance)`: Nelder–Mead from the best of many starts."""

    def objective(nuisance: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return min(statistic(rows(nuisance)), 1e30)

    ranked = sorted((objective(start), tuple(start)) for start in starts)
    options = {"xatol": 1e-6, "fatol": 1e-9, "maxfev": 1500}
    # The best starts tend to share a basin, so take some from further down the ranking too.
    feasible = [start for value, start in ranked if value < 1e30]
    chosen = {
        feasible[k * k * len(feasible) // (2 * polished * polished)]
        for k in range(polished)
        if feasible
    }
    return min(
        (minimize(objective, start, method="Nelder-Mead", options=options).fun for start in chosen),
        default=np.inf,
    )
