"""A share under a sampling design, as a binomial one on its effective sample size.

This follows Korn and Graubard (1998). Their size comes from the estimated variance alone, which
with few events misses the heavy units that happened to have none. So it is drawn toward Kish's
size, which depends only on the weights.
"""

from __future__ import annotations

import numpy as np

from .. import _core
from .._design import units
from .._engine.nodes import Leaf
from .._settings.likelihoods import EXACT
from . import coverage

#: Kish's size counts as this many events. With fewer, one more event could lower an end.
PRIOR_EVENTS = 3


class Binomial(Leaf):
    """The mid-p test of a `chance` in so many `trials`, which need not be whole."""

    chance: float
    trials: float
    limits: tuple[float, float]

    def build(self) -> _core.Profile:
        counts = self.trials * np.array([1 - self.chance, self.chance])
        values = np.array(self.limits)[counts > 0]
        return _core.Profile.mean([values], counts[counts > 0], EXACT.choice, None, self.limits)


def binomial(leaf: Leaf) -> Binomial:
    assert leaf.share is not None
    rows, (low, high) = leaf.share
    share = float(np.clip((leaf.estimate[0] - low) / (high - low), 0, 1))
    trials = rows.design.total
    if not leaf.design.is_simple:
        prior = units.unsampled(leaf.design) / rows.design.effective_rows
        variance = coverage.law(leaf)[1][0] * leaf.errors[0] ** 2 if leaf.has_deletions else 0
        spread, events = share * (1 - share), PRIOR_EVENTS * prior
        trials = (spread + events) / (variance / (high - low) ** 2 + events * prior)
    return Binomial(leaf.source, EXACT, chance=share, trials=trials, limits=(low, high))
