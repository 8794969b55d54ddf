"""Better starts for estimating equations on which Newton's method has failed."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._support import Floats


def restarts(rows: Callable[[Floats], Floats], start: Floats) -> Iterator[Floats]:
    """Starts to try in turn, from methods that need no good derivative."""
    from scipy.optimize import least_squares

    def means(theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(rows(theta.copy()).mean(axis=0))

    # Solving each equation for its own parameter suits moments, and bounded scores where flat.
    theta = start.copy()
    for sweeps in (2, 10):
        for j in [*range(len(theta))] * sweeps:
            theta[j] = _solve_one(means, theta, j)
        yield theta.copy()
    sizes = np.abs(rows(start.copy())).mean(axis=0)
    sizes = np.where(sizes > 0, sizes, 1)

    def scaled(theta: Floats) -> Floats:
        return np.asarray(means(theta) / sizes)

    try:
        with np.errstate(all="ignore"):
            theta = least_squares(scaled, start, x_scale="jac").x
    except (ValueError, np.linalg.LinAlgError):
        return
    yield theta


def _solve_one(means: Callable[[Floats], Floats], theta: Floats, j: int) -> float:
    """A rough root of equation j in parameter j, or where it stands if none can be bracketed."""

    def sign(value: float) -> float:
        return float(np.sign(means(np.where(np.arange(len(theta)) == j, value, theta))[j]))

    here = float(theta[j])
    first_sign, unit = sign(here), abs(here) or 1.0
    trials = (
        trial
        for k in range(-2, 25)
        for trial in (here + unit * 3.0**k, here - unit * 3.0**k, here / 3.0 ** (k + 3))
    )
    near, far = here, next((trial for trial in trials if sign(trial) == -first_sign), here)
    for _ in range(30 if first_sign and far != here else 0):
        middle = (near + far) / 2
        near, far = (middle, far) if sign(middle) == first_sign else (near, middle)
    return near
