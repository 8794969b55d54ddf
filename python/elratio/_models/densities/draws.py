"""Draws from a density whose logarithm is linear on each of some simplices."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data import scalars
from ..._settings.bootstrap import Bootstrap
from ..._support import Floats

#: At least one proposal in 24 is accepted, so no draw is left after this many.
MAX_ROUNDS = 2000


def draws(corners: Floats, levels: Floats, masses: Floats, size: Any, rng: Any) -> Floats:
    """Each simplex has its corners, the logarithm at each, and a mass. `size` may be a shape."""
    shape = [
        scalars.whole_number(each, "size", 0, 2**40)
        for each in (size if isinstance(size, tuple) else [size])
    ]
    count, generator = int(np.prod(shape)), np.random.default_rng(Bootstrap(rng=rng)._seed)
    order = np.argsort(-levels, axis=1)
    corners = np.take_along_axis(corners, order[:, :, None], 1)
    falls = np.take_along_axis(levels.max(axis=1, keepdims=True) - levels, order[:, 1:], 1) + 1e-30
    chosen = generator.choice(len(masses), count, p=masses / masses.sum())
    shares, left = np.zeros((count, falls.shape[1])), np.arange(count)
    # The shares of the edges from the highest corner are exponential, given that they fit inside.
    for _ in range(MAX_ROUNDS):
        rates = falls[chosen[left]]
        shares[left] = -np.log1p(generator.random(rates.shape) * np.expm1(-rates)) / rates
        if not len(left := left[shares[left].sum(axis=1) > 1]):
            break
    found = corners[chosen, 0]
    for k, share in enumerate(shares.T, 1):
        found += share[:, None] * (corners[:, k] - corners[:, 0])[chosen]
    return np.asarray(found.reshape(*shape, corners.shape[2]))


def on_line(knots: Floats, levels: Floats, masses: Floats, size: Any, rng: Any) -> Floats:
    return draws(np.c_[knots[:-1], knots[1:]][:, :, None], levels, masses, size, rng)[..., 0]
