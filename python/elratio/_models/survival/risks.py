"""Risk sets as arrays, for the influence of each row on hazards."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._support import Floats, Frozen, Indices
from .lifetimes import Lifetimes

#: A risk set is lost in the rounding if it is below this share of the rows that enter later.
RESOLUTION = 1e-9


class RiskSets(Frozen):
    """The event times of each stratum in turn, which are its steps."""

    times: Floats
    #: Where each stratum's steps start, and last their number.
    cuts: Indices
    #: Each row's stratum, and the steps from which, and until which, it is at risk.
    strata: Indices
    first: Indices
    stop: Indices
    #: The rows that fail, and their steps.
    failed: Indices
    steps: Indices

    def __init__(self, lives: Lifetimes, masses: Floats, strata: Indices | None = None) -> None:
        time, event, entry = lives
        strata = np.zeros(len(time), np.int64) if strata is None else strata
        values, ranks = np.unique(time, return_inverse=True)
        failed, width = np.flatnonzero((event == 1) & (masses > 0)), len(values)
        keys = strata * width + ranks
        seen = np.sort(keys[failed])
        seen = seen[np.diff(seen, prepend=-1) > 0]
        cuts = np.searchsorted(seen, np.arange(strata.max() + 2) * width)
        if len(cuts) == 2:
            stop = np.bincount(seen, minlength=width).cumsum()[ranks]
        else:
            stop = np.searchsorted(seen, keys, "right")
        first = cuts[strata]
        if entry is not None:
            first = np.searchsorted(seen, strata * width + np.searchsorted(values, entry, "right"))
        self._set(times=values[seen % width], cuts=cuts, strata=strata, first=first, stop=stop)
        self._set(failed=failed, steps=stop[failed] - 1)

    def accumulated(self, values: Floats, is_backward: bool = False) -> Floats:
        """Running sums within each stratum. None is a difference, so none loses its digits."""
        way = slice(None, None, -1 if is_backward else 1)
        if len(self.cuts) == 2:
            return np.cumsum(values[way])[way]
        homes = np.repeat(np.arange(len(self.cuts) - 1), np.diff(self.cuts))[way]
        sums = values[way].copy()
        for shift in 2 ** np.arange(int(np.diff(self.cuts).max()).bit_length()):
            sums[shift:] += np.where(homes[shift:] == homes[:-shift], sums[:-shift], 0)
        return sums[way]

    def of_events(self, values: Floats) -> Floats:
        """For each step, the sum over the rows that fail there."""
        return 1.0 * np.bincount(self.steps, values[self.failed], len(self.times))

    def of_risk_sets(self, values: Floats, is_checked: bool = False) -> Floats:
        """For each step, the sum over the rows at risk."""

        def later(ends: Indices) -> Floats:
            is_inside = ends > self.cuts[self.strata]
            sums = np.bincount(ends * is_inside, values, len(self.times) + 1)[1:]
            return self.accumulated(1.0 * sums, True)

        present, absent = later(self.stop), later(self.first)
        if is_checked and (present - absent <= RESOLUTION * absent).any():
            raise ValueError(
                "some rows' hazards are billions of times others'; check X and the weights"
            )
        return present - absent

    def before(self, totals: Floats, ends: Indices) -> Floats:
        """For each row, the `accumulated` total of its stratum's steps before this one."""
        return np.append(0, totals)[ends * (ends > self.cuts[self.strata])]

    def exposures(self, values: Floats) -> Floats:
        """For each row, the sum over the steps at which it is at risk."""
        totals = self.accumulated(values)
        return self.before(totals, self.stop) - self.before(totals, self.first)

    def residuals(self, at_events: Floats, rates: Floats) -> Floats:
        """The values of the rows that fail, less each row's exposure to these rates."""
        found = -self.exposures(rates)
        found[self.failed] += at_events
        return found

    def squares(
        self, sums: Sequence[tuple[Floats, Floats, Floats]], owners: Indices, factors: Floats
    ) -> Floats:
        """For each step of one stratum, the sum of the squares of the owners' influences.

        A row's is its factor times a combination of `residuals` up to that step. Each of `sums` has
        their two arguments, and its weight at each step. An owner's changes only when one of its
        rows enters or leaves, apart from the number that it has at risk.
        """
        count, (entering, leaving), weights = len(self.times), ([], []), []
        shared = np.zeros(count)
        for at_events, rates, weight in sums:
            totals = self.accumulated(rates)
            entering.append(self.before(totals, self.first))
            leaving.append(-self.before(totals, self.stop))
            leaving[-1][self.failed] += at_events
            weights.append(weight)
            shared -= weight * totals
        ones = np.ones(len(owners))
        changes = np.hstack([[*entering, ones], [*leaving, -ones]]) * np.tile(factors, 2)
        when = np.append(self.first, np.maximum(self.stop - 1, self.first))
        order = np.argsort(np.tile(owners, 2) * (count + 1) + when)
        changes, when, owner = changes[:, order], when[order], np.tile(owners, 2)[order]
        after = np.cumsum(changes, axis=1)
        starts = np.flatnonzero(np.diff(owner, prepend=-1))
        after -= np.repeat((after - changes)[:, starts], np.diff(starts, append=len(owner)), axis=1)
        found, weights = np.zeros(count), [*weights, shared]
        for j, k in zip(*np.triu_indices(len(weights)), strict=True):
            steps = changes[j] * after[k] + (after[j] - changes[j]) * changes[k]
            products = np.bincount(when, steps, count + 1)[:count].cumsum()
            found += (1 + (j < k)) * weights[j] * weights[k] * products
        return np.maximum(found, 0)
