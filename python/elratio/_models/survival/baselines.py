"""The baseline hazard of a proportional hazards fit, and each row's influence on the fit."""

from __future__ import annotations

import numpy as np

from ... import _core
from ..._design.design import Design
from ..._support import Floats, Frozen, Indices, lazy
from .lifetimes import Lifetimes
from .risks import RiskSets


class Baseline(Frozen):
    """Each step has one term, or under Efron's rule several, from which some risk has gone."""

    sets: RiskSets
    x: Floats
    #: Each row's mass and risk, and what is taken from the linear predictors of each stratum.
    masses: Floats
    risks: Floats
    shifts: Floats
    #: For each term: its step, the share gone, its part of the step's events, its risk set's size,
    #: and its hazard.
    steps: Indices
    gone: Floats
    shares: Floats
    sizes: Floats
    hazards: Floats

    def __init__(
        self, lives: Lifetimes, design: Design, strata: Indices, x: Floats, beta: Floats, ties: str
    ) -> None:
        counts = np.ones(len(x)) if design.counts is None else design.counts.astype(float)
        weights, eta = design.scaled_weights(), x @ beta
        masses = counts if weights is None else counts * weights
        sets, shifts = RiskSets(lives, masses, strata), np.full(strata.max() + 1, -np.inf)
        np.maximum.at(shifts, strata, eta)
        events = sets.of_events(counts)
        steps, gone, repeats = _core.tied_terms(events, ties)
        steps = steps.astype(np.int64)
        self._set(sets=sets, x=x, masses=masses, risks=np.exp(eta - shifts[strata]), shifts=shifts)
        self._set(steps=steps, gone=gone, shares=repeats / events[steps])
        self._set(sizes=self._of_terms(masses * self.risks, is_checked=True))
        self._set(hazards=sets.of_events(masses)[steps] * self.shares / self.sizes)

    def _of_terms(self, values: Floats, is_checked: bool = False) -> Floats:
        whole = self.sets.of_risk_sets(values, is_checked)[self.steps]
        return whole - self.gone * self.sets.of_events(values)[self.steps]

    def _by_step(self, terms: Floats) -> Floats:
        return 1.0 * np.bincount(self.steps, terms, len(self.sets.times))

    def _expected(self, values: Floats) -> Floats:
        """For each row, the sum of these terms' values times its hazard."""
        sets, rates = self.sets, self.hazards * values
        expected = sets.exposures(self._by_step(rates))
        expected[sets.failed] -= self._by_step(self.gone * rates)[sets.steps]
        return self.risks * expected

    def _residuals(self, values: Floats) -> Floats:
        """For each row: the mean of these terms' values at its event, less their expected sum."""
        found = -self._expected(values)
        found[self.sets.failed] += self._by_step(self.shares * values)[self.sets.steps]
        return found

    @lazy
    def exposures(self) -> Floats:
        """Each row's cumulative hazard."""
        return self._expected(np.ones(len(self.steps)))

    def information(self, directions: Floats) -> Floats:
        """About each row's part in the information along a direction of its own."""
        exposure = self.exposures
        each = zip(directions.T, self.x.T, self.means, strict=True)
        gaps = np.sum([way * (x * exposure - self._expected(means)) for way, x, means in each], 0)
        return np.asarray(self.masses * gaps**2 / np.where(exposure > 0, exposure, np.inf))

    @lazy
    def means(self) -> Floats:
        """Of each covariate in each term's risk set, one covariate to a row."""
        return (
            np.array([self._of_terms(self.masses * self.risks * x) for x in self.x.T]) / self.sizes
        )

    @lazy
    def scores(self) -> Floats:
        """Each row's part in the partial likelihood's gradient."""
        surprise = self._residuals(np.ones(len(self.steps)))
        each = zip(self.x.T, self.means, strict=True)
        return np.array(
            [(x * surprise - self._residuals(means)) * self.masses for x, means in each]
        ).T

    def ends(self, strata: Indices, times: Floats) -> Indices:
        """For each stratum and time, the first step after it."""
        cuts, steps = self.sets.cuts, self.sets.times
        found = (
            cuts[h] + np.searchsorted(steps[cuts[h] : cuts[h + 1]], times, "right") for h in strata
        )
        return np.array([*found])

    def totals(self, strata: Indices, ends: Indices) -> Floats:
        """Up to those steps: the cumulative hazard, its variance, and minus its slopes in β."""
        terms = [self.hazards, self.hazards / self.sizes, *(self.hazards * self.means)]
        places = ends * (ends > self.sets.cuts[strata, None])
        return np.array(
            [np.append(0, self.sets.accumulated(self._by_step(k)))[places] for k in terms]
        )

    def influences(self, stratum: int, end: int) -> Floats:
        """Each row's on that cumulative hazard, with β held."""
        is_early = (self.steps >= self.sets.cuts[stratum]) & (self.steps < end)
        return self.masses * self._residuals(is_early / self.sizes)
