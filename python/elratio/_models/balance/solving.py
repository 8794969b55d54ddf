"""One group's weights, by the dual solver, or the terms that stand in their way."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from ... import _core
from ..._design.balancing import REDUNDANT
from ..._settings import likelihoods
from ..._support import Floats

#: Each method's likelihood, and the power of a row's factor in that factor's slope.
METHODS = {
    "entropy": ("exponential", 1),
    "empirical": ("empirical", 2),
    "euclidean": ("euclidean", 0),
}
#: In standard deviations.
TOLERANCE = 1e-9
#: A smallest set of terms is sought among at most this many sets.
MAX_SETS = 200


def shares(terms: Floats, masses: Floats, method: str) -> Floats | None:
    """Each row's share, under which these scaled terms have a mean of zero, if there are any."""
    from scipy.linalg import lapack

    # What is left of a redundant term is rounding, which must not be balanced too.
    _, order, rank, _ = lapack.dpstrf(terms.T @ terms / len(terms), tol=REDUNDANT)
    for chosen in dict.fromkeys([(*sorted(order[:rank] - 1),), (*range(len(order)),)]):
        found = _solved([terms[:, j] for j in chosen], masses, method)
        if found is None or np.abs(np.einsum("i,ij", found, terms)).max() <= TOLERANCE:
            return found
    return None


def _solved(columns: list[Floats], masses: Floats, method: str) -> Floats | None:
    if not columns:
        return np.asarray(masses / masses.sum())
    # The solver takes them as counts, and wants none below one.
    counts = None if np.ptp(masses) == 0 else masses / masses.min()
    choice = likelihoods.parse(METHODS[method][0]).choice
    try:
        profile = _core.Profile.mean(columns, counts, choice, None)
        optimum = profile.test([0.0] * len(columns))
        return profile.weights(optimum, 0) if np.isfinite(optimum.unpack()[1]) else None
    except _core.FitError:
        return None


def obstacles(terms: Floats, masses: Floats, method: str) -> Sequence[int]:
    """Terms that cannot be met together, though all but any one of them can."""

    def fails(chosen: Sequence[int]) -> bool:
        return bool(chosen) and shares(terms[:, [*chosen]], masses, method) is None

    needed, tried = [*range(terms.shape[1])], 0
    for size in range(1, len(needed)):
        sets = [*zip(range(MAX_SETS + len(needed)), combinations(needed, size), strict=False)]
        if size > 1 and (tried := tried + len(sets)) > MAX_SETS:
            break
        if found := next((chosen for _, chosen in sets if fails(chosen)), None):
            return found
    for term in needed[::-1]:
        if fails(rest := [each for each in needed if each != term]):
            needed = rest
    return needed
