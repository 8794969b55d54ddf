"""What the curves of exact times have in common: their steps, their design, and their plots."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ... import _core
from ..._design import influences
from ..._design.rows import Rows
from ..._engine.groups.lone import Partial
from ..._inference import cautions
from ..._inference.fit import Fit
from ..._support import Data, Floats, Frozen, Mask, lazy, read_only
from .. import pipeline
from . import lifetimes
from .leaves import warn_of_gap
from .lifetimes import Lifetimes
from .risks import RiskSets

MAX_TIMES = 200


class Curve(Frozen):
    #: The rows as if they were independent, and the sample with its whole design.
    _rows: Rows
    _whole: Rows
    #: Whether it is a group of one unit, which has only estimates.
    _is_lone = False

    def _within(self, whole: Rows, is_lone: bool = False) -> Self:
        return self._replace(_whole=whole, _is_lone=is_lone)

    def _designed(self, fit: Fit) -> Fit:
        """A question of the rows as one of the design."""
        if self._is_lone:
            node, none = fit._problem.node, np.zeros(len(fit.names), bool)
            return fit._with_node(
                Partial(
                    values=node.estimate, has_more=none, inner=node, whole=self._whole, groups=1
                )
            )
        return fit if self._whole.design.is_simple else pipeline.rescaled(fit, self._whole)


class ProductLimit(Curve):
    _lives: Lifetimes
    _label: str
    #: The precision in which the times came.
    _epsilon: float

    def __init__(self, source: Rows, name: str, lives: Lifetimes) -> None:
        labels, (epsilon,) = source.data[name].labels, source.data[name].epsilons()
        self._set(_rows=source._replace(design=source.design.of_rows()), _whole=source)
        self._set(_lives=lives, _label=labels[0] if labels else name, _epsilon=epsilon)
        self._check_risk_sets()

    def _check_risk_sets(self) -> None:
        (time, _, entry), zeros = self._lives, self.times[self._table[3] == 0]
        if entry is not None and (gap := lifetimes.first_gap(entry, time, zeros)) is not None:
            warn_of_gap(gap)

    @lazy
    def _masses(self) -> Floats:
        """Each row's count times its scaled weight, rounded so that every sum of them is exact."""
        design = self._rows.design
        if (weights := design.scaled_weights()) is None:
            return design.raw_masses()
        masses = weights if design.counts is None else weights * design.counts
        grid = 4 * np.spacing(masses.sum())
        return np.asarray(np.ceil(masses / grid) * grid)

    @lazy
    def _curve(self) -> _core.Curve:
        return _core.Curve(*self._lives, self._masses)

    @lazy
    def _table(self) -> Floats:
        """Rows of the event times, the masses at risk and failing, and the survival after."""
        return read_only(self._curve.table())

    @lazy
    def _risks(self) -> RiskSets:
        return RiskSets(self._lives, self._masses)

    @lazy
    def _span(self) -> Floats:
        return np.array([self._lives.time.min(), self._lives.time.max()])

    @property
    def n(self) -> int:
        """The number of subjects."""
        return round(self._rows.design.total)

    @property
    def times(self) -> Floats:
        """The distinct event times."""
        return np.asarray(self._table[0])

    @property
    def at_risk(self) -> Floats:
        """The number at risk at each event time, or their total sampling weight."""
        return self._as_given(self._table[1])

    def _as_given(self, masses: Floats) -> Floats:
        design = self._rows.design
        return masses if design.is_simple else masses * (design.mass / self._masses.sum())

    def _counted(self, numbers: Floats) -> Any:
        """As a column of a frame."""
        return numbers.astype(np.int64) if self._rows.design.is_simple else numbers

    def _moment(self, time: object, name: str) -> float:
        return lifetimes.moment(time, name, self.times, self._epsilon, self._span)

    def _within_follow_up(self, time: object, name: str) -> float:
        value, last = self._moment(time, name), self._span[1]
        if value > last and not (self._table[3, -1:] == 0).any():
            raise lifetimes.beyond(name, value, last)
        return value

    def _listed(self, t: Data, question: str) -> dict[str, float]:
        """A time, or a list of them, by the names of their parameters."""
        times = [self._within_follow_up(each, "t") for each in lifetimes.listed(t, MAX_TIMES)]
        return lifetimes.named(question, times)

    def _integrands(self, slopes: Floats, is_own: Floats | None = None) -> tuple[Floats, Floats]:
        """For a parameter with these slopes in the hazards, of all events or of some rows', the
        arguments of the residuals that are the rows' influences on it."""
        risks, at_risk = self._risks, self._table[1]
        events = self._table[2] if is_own is None else risks.of_events(self._masses * is_own)
        at_events = (slopes / at_risk)[risks.steps] * (
            1 if is_own is None else is_own[risks.failed]
        )
        return at_events, slopes * events / at_risk**2

    def _influences(self, slopes: Floats, is_own: Floats | None = None) -> Floats:
        return self._masses * self._risks.residuals(*self._integrands(slopes, is_own))

    @lazy
    def _log_slopes(self) -> Floats:
        """Of minus the logarithm of survival in each hazard. One of one cannot move."""
        _, at_risk, events, _ = self._table
        return np.asarray(at_risk / np.where(at_risk > events, at_risk - events, np.inf))

    def _effects(
        self, sums: Sequence[tuple[Floats, Floats, Floats]], working: Floats, ask: Any
    ) -> Floats:
        """The design effect at each step on an estimate with these influences, as in `squares`.
        Balancing weights have no running sums, so then the fits that `ask` gives serve."""
        if self._whole.design.is_balanced:
            return self._asked_effects(ask, working > 0)

        def squares(owners: Any, factors: Floats) -> Floats:
            return self._risks.squares(sums, owners, factors * self._masses)

        places = self._rows.places_in(self._whole)
        found = influences.variances(self._whole.design, places, squares)
        return np.divide(found, working, out=np.ones(len(found)), where=working > 0)

    def _asked_effects(self, ask: Any, is_varied: Mask) -> Floats:
        """Exact at up to `MAX_TIMES` of the steps, and interpolated between those."""
        if not len(steps := np.flatnonzero(is_varied)):
            return np.ones(len(is_varied))
        steps = steps[
            np.linspace(0, len(steps) - 1, min(len(steps), MAX_TIMES)).round().astype(int)
        ]
        problems = (ask(time)._problem for time in self.times[steps])
        found = [(each.errors[0] / each.node.errors[0]) ** 2 for each in problems]
        return np.where(is_varied, np.interp(np.arange(len(is_varied)), steps, found), 1)

    def _check_coverage(self, ask: Any) -> None:
        """Warn of too few units, as the question `ask` would at the middle event."""
        if len(self.times) and not self._is_lone and not self._whole.design.is_simple:
            fit = ask(self.times[len(self.times) // 2])
            cautions.check_coverage(fit._problem, fit.names, None)

    def _numbers_at_risk(self, times: Floats) -> Floats:
        """The subjects at risk at these times, whatever their weights."""
        (time, _, entry), design = self._lives, self._rows.design
        counts = ~design.weightless * (1.0 if design.counts is None else design.counts)
        entry = np.full(len(time), -np.inf) if entry is None else entry
        return np.array([counts[(time >= each) & (entry <= each)].sum() for each in times])

    @property
    def _edges(self) -> Floats:
        """The event times, between the start and the end of follow-up."""
        entry = self._lives.entry
        first = 0.0 if entry is None else entry[np.isfinite(entry)].min(initial=np.inf)
        first = min(self._span[0], first)
        return np.concatenate([[first], self.times, self._span[1:]])
