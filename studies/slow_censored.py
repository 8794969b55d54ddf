"""Plain, slow likelihoods for censored data, to check the engine against."""

from __future__ import annotations

import numpy as np
from scipy.optimize import minimize


def _tilted(z: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The masses that maximise Σ count·log p, and give the rows a mean of zero."""
    terms = np.full(len(z), counts.sum())
    for _ in range(200 if z.size else 0):
        scaled = z * (np.sqrt(counts) / terms)[:, None]
        change = scaled @ np.linalg.lstsq(scaled, np.sqrt(counts), rcond=None)[0] / np.sqrt(counts)
        terms = terms * (1 + change / max(1, -1.5 * change.min()))
        if counts @ change**2 < 1e-22:
            break
    return counts / terms


def censored(z: np.ndarray, time: np.ndarray, event: np.ndarray) -> float:
    """−2 log R for a mean of zero under right censoring, by the EM algorithm."""
    seen = (event == 1) | (time == time.max())
    later = 1.0 * (time[seen] > time[~seen, None])

    def greatest(rows: np.ndarray) -> float:
        p = np.full(len(rows), 1 / len(rows))
        for _ in range(20_000):
            p, before = _tilted(rows, 1 + p * (1 / (later @ p) @ later)), p
            if np.abs(p / before - 1).max() < 1e-9:
                break
        return np.log(p).sum() + np.log(later @ p).sum()

    rows = np.reshape(z, (len(z), -1))[seen]
    return 2 * (greatest(rows[:, :0]) - greatest(rows))


def partial(eta: np.ndarray, data: dict[str, np.ndarray], ties: str) -> float:
    """Minus twice Cox's log partial likelihood, at these linear predictors."""
    time, event, entry, strata = (data[name] for name in ("time", "event", "entry", "strata"))
    total = -eta[event].sum()
    for stratum, t in set(zip(strata[event], time[event], strict=True)):
        at_risk = (strata == stratum) & (entry < t) & (t <= time)
        fails = (event & (time == t))[at_risk]
        gone = np.arange(fails.sum()) / fails.sum() * (ties == "efron")
        total += (top := eta[at_risk].max()) * len(gone)
        total += np.log((1 - gone[:, None] * fails) @ np.exp(eta[at_risk] - top)).sum()
    return 2 * total


def cox(X: np.ndarray, offset: np.ndarray, data: dict[str, np.ndarray], ties: str) -> float:
    """The least of that over the coefficients of X."""
    if not X.size:
        return partial(offset, data, ties)
    start = np.zeros(X.shape[1])
    return minimize(
        lambda b: partial(X @ b + offset, data, ties), start, jac="3-point", tol=1e-8
    ).fun


def turnbull(
    left: np.ndarray, right: np.ndarray, entry: np.ndarray, t: float, chance: float | None = None
) -> float:
    """Minus twice the greatest log likelihood, with this chance beyond t. The variables are the
    hazards at every limit, and between each pair."""
    limits = np.unique([*left, *right[np.isfinite(right)], *entry[np.isfinite(entry)], t])
    atoms = np.union1d(limits, limits[1:] / 2 + limits[:-1] / 2)
    atoms = atoms[atoms > entry.min()]
    inside = ((left[:, None] < atoms) & (atoms <= right[:, None])) | (atoms == right[:, None])
    survived = ((entry[:, None] < atoms) & (atoms <= left[:, None]) & ~inside).sum(axis=0)
    inside = 1.0 * inside[np.isfinite(right)]

    def deviance(h: np.ndarray) -> tuple[float, np.ndarray]:
        chances = -np.expm1(-np.maximum(inside @ h, 1e-300))
        return 2 * (survived @ h - np.log(chances).sum()), 2 * (
            survived - (1 / chances - 1) @ inside
        )

    early = 1.0 * (atoms <= t)
    held = {"type": "eq", "fun": lambda h: early @ h + np.log(chance), "jac": lambda _: early}
    start = np.where(early, -np.log(chance or 0.5) / early.sum(), 1 / len(atoms))
    return minimize(
        deviance,
        start,
        jac=True,
        method="SLSQP",
        bounds=[(1e-12, 40)] * len(atoms),
        constraints=[] if chance is None else held,
        tol=1e-13,
        options={"maxiter": 2000},
    ).fun
