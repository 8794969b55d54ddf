"""Competing risks."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._data import scalars
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import among, estimator
from ..._design.request import Request, present
from ..._design.rows import Rows
from ..._display import curves
from ..._engine.rescaled import Shared
from ..._inference.calibrations import ChiSquare
from ..._inference.fit import Fit
from ..._inference.problem import Problem, warn_of_ends
from ..._settings.likelihoods import EMPIRICAL
from ..._support import Axes, Data, Floats, data_frame
from ..fitting import make_fit
from . import lifetimes
from .curves import ProductLimit
from .groups import Curves, curves_of
from .leaves import SurvivalLeaf

MAX_CAUSES = 50


class IncidenceCurve(ProductLimit):
    """The chance of each of several competing events, over time. `aalen_johansen` makes one.

    Attributes
    ----------
    causes
        The codes of the causes that occur.

    Examples
    --------
    >>> curve = el.aalen_johansen([2, 3, 4, 5, 8], [1, 2, 0, 1, 0])
    >>> curve.causes, round(curve.incidence(5, cause=1).estimate, 2)
    ((1, 2), 0.5)
    """

    causes: tuple[int, ...]

    def __init__(self, causes: tuple[int, ...], source: Rows) -> None:
        event = source.data["cause"]._replace(arrays=[1.0 * (source.data["cause"].column(0) > 0)])
        super().__init__(source, "time", lifetimes.read(source.with_data(event=event)))
        self._set(causes=causes)

    def __repr__(self) -> str:
        return f"<IncidenceCurve: n={self.n}, causes {self.causes} at {len(self.times)} times>"

    def _is_own(self, cause: object) -> Floats:
        if (code := scalars.real(cause, "cause")) not in self.causes:
            raise ValueError(f"the cause {code:g} never occurs; the causes are {list(self.causes)}")
        return np.asarray(1.0 * (self._rows.data["cause"].column(0) == code))

    def _steps(self, is_own: Floats) -> tuple[Floats, Floats, Floats]:
        """At each event time: the cause's events, the survival before, and its incidence after."""
        events, before = (
            self._risks.of_events(self._masses * is_own),
            np.append(1, self._table[3])[:-1],
        )
        return events, before, np.minimum(np.cumsum(before * events / self._table[1]), 1)

    def _influence_rows(self, question: str, time: float, is_own: Floats) -> Floats:
        (_, before, incidence), is_early = self._steps(is_own), self.times <= time
        to_come = (incidence[is_early].max(initial=0) - incidence) * is_early
        found = self._influences(before * is_early, is_own)
        return (found - self._influences(to_come * self._log_slopes))[:, None]

    def incidence(self, t: Data, *, cause: int) -> Fit:
        """The fit of the chance of this event by time `t`, or the joint fit for several times.

        Examples
        --------
        >>> fit = el.aalen_johansen([2, 3, 4, 5, 8], [1, 2, 0, 1, 0]).incidence(3, cause=1)
        >>> np.round(fit.confidence_interval(), 3)
        array([0.013, 0.628])
        """
        is_own, times = self._is_own(cause), self._listed(t, "incidence")
        leaf = SurvivalLeaf(self._rows, EMPIRICAL, curve=self, question="incidence")
        leaves = [
            leaf._replace(arguments=(k, is_own), features=("aalen_johansen",))
            for k in times.values()
        ]
        title = f"Aalen–Johansen incidence of cause {cause:g}"
        if not leaves[1:]:
            return self._designed(make_fit(leaves[0], tuple(times), title, False))
        problem = Problem(Shared(leaves, leaves, self._rows), EMPIRICAL, len(leaves))
        return self._designed(Fit(problem, tuple(times), title, (np.nan,) * len(leaves)))

    def _design_effects(self, cause: int) -> Floats:
        is_own = self._is_own(cause)
        (own, before, incidence), (_, at_risk, events, _) = self._steps(is_own), self._table
        slopes, ones = self._log_slopes, np.ones(len(own))
        # The multinomial variance, with the terms in the incidence at the time taken apart.
        spread = events * (at_risk - events) / at_risk**3 * slopes**2
        shared = own * (at_risk - events) / at_risk**3 * slopes * before
        direct = own * (at_risk - own) / at_risk**3 * before**2
        working = np.cumsum(direct + incidence * (2 * shared + incidence * spread))
        working += incidence * (
            incidence * np.cumsum(spread) - 2 * np.cumsum(shared + incidence * spread)
        )
        fixed = np.add(self._integrands(before, is_own)[0], self._integrands(incidence * slopes)[0])
        rates = self._integrands(before, is_own)[1] + self._integrands(incidence * slopes)[1]
        sums = [(fixed, rates, ones), (*self._integrands(slopes), -incidence)]
        return self._effects(
            sums,
            working * (working > 1e-12 * np.cumsum(direct)),
            partial(self.incidence, cause=cause),
        )

    def _columns(self, level: float) -> dict[int, Floats]:
        """By cause: rows of its event times, those at risk, its events, the estimate and ends."""
        critical = np.full(len(self.times), ChiSquare(1).critical(scalars.probability(level)))
        self._check_coverage(partial(self.incidence, cause=self.causes[0]))
        marks, is_simple = [*map(self._is_own, self.causes)], self._whole.design.is_simple
        criticals = (
            critical if is_simple else critical * self._design_effects(k) for k in self.causes
        )
        asked = [*zip(marks, criticals, strict=True)]
        found = {}
        for cause, is_own, ends in zip(
            self.causes, marks, self._curve.incidences(asked), strict=True
        ):
            warn_of_ends(ends)
            events, _, incidence = self._steps(is_own)
            rows = np.array([self.times, self.at_risk, self._as_given(events), incidence])
            ends += np.nan if self._is_lone else 0
            found[cause] = np.vstack([rows[:, events > 0][:, : ends.shape[1]], ends])
        return found

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """A pandas frame with a row for each cause at each of its event times.

        Examples
        --------
        >>> list(el.aalen_johansen([2, 3, 5], [1, 2, 0]).to_frame())
        ['cause', 'time', 'at_risk', 'events', 'estimate', 'low', 'high']
        """
        found = self._columns(confidence_level)
        time, at_risk, events, estimate, low, high = np.hstack([*found.values()])
        cause = np.repeat([*found], [each.shape[1] for each in found.values()])
        counts = {"at_risk": self._counted(at_risk), "events": self._counted(events)}
        ends = {"estimate": estimate, "low": low, "high": high}
        return data_frame({"cause": cause, "time": time, **counts, **ends})

    def plot(
        self,
        ax: Axes | None = None,
        *,
        cause: int | None = None,
        confidence_level: float = 0.95,
        label: str | None = None,
        at_risk: bool = False,
    ) -> Axes:
        """Plot the incidence of one `cause`, or of each, with its intervals.

        `label` is for the legend. With `at_risk`, the numbers at risk go under the axis.

        Examples
        --------
        >>> el.aalen_johansen([2, 3, 5], [1, 2, 0]).plot().get_ylabel()
        'cumulative incidence'
        """
        if cause is not None:
            self._is_own(cause)
        variable = (self._rows.data["cause"].labels or ("cause",))[0]
        for code, (times, _, _, *heights) in self._columns(confidence_level).items():
            if cause in (None, code):
                words = [label, f"{variable} {code}" if cause is None or label is None else None]
                edges = np.concatenate([self._edges[:1], times, self._edges[-1:]])
                name = ", ".join(filter(None, words))
                ax = curves.incidence(edges, heights, self._label, name, ax)
        assert ax is not None
        if scalars.flag(at_risk, "at_risk"):
            curves.at_risk(ax, {label or "": self._numbers_at_risk})
        return ax


class IncidenceCurves(Curves):
    """What `aalen_johansen` makes with `by`. Its fits have a parameter for each group.

    Examples
    --------
    >>> curves = el.aalen_johansen([2, 3, 5, 4, 6, 9], [1, 2, 1, 1, 0, 2], by=[*"aaabbb"])
    >>> curves.incidence(4, cause=1).names
    ('a', 'b')
    """

    def incidence(self, t: Data, *, cause: int) -> Fit:
        """Each group's chance of this event by time `t`."""
        return self._each("incidence", t, cause=cause)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        cause: int | None = None,
        confidence_level: float = 0.95,
        at_risk: bool = False,
    ) -> Axes:
        """Plot the groups together, for one `cause` or for each."""
        return self._plot(ax, at_risk, cause=cause, confidence_level=confidence_level)


def _causes(source: Rows) -> tuple[int, ...]:
    cause = source.data["cause"].column(0)
    rule = "cause must be 0 for censoring, or the positive whole number of a kind of event"
    source.refuse((cause < 0) | (cause % 1 != 0), cause, rule)
    codes = tuple(int(code) for code in np.unique(cause[~source.design.weightless]) if code)
    if not 0 < len(codes) <= MAX_CAUSES:
        found = f"{len(codes):,} codes, and the limit is {MAX_CAUSES}" if codes else "no events"
        raise ValueError(f"cause has {found}")
    return codes


@estimator(Gives.WORKING)
def aalen_johansen(
    time: Data,
    cause: Data,
    *,
    entry: Data = None,
    by: Data = None,
    counts: Data = None,
    sampling_weights: Data = None,
    clusters: Data = None,
    strata: Data = None,
    population_size: Data = None,
    nan_policy: str = "raise",
    **others: Any,
) -> Any:
    """The Aalen–Johansen curves of competing events, of which each subject has at most one.

    To treat the other causes as censoring, in `kaplan_meier`, overstates the chance of each. The
    result is an `IncidenceCurve` or, with `by`, an `IncidenceCurves`.

    Parameters
    ----------
    time, entry, by, counts, sampling_weights, clusters, strata, population_size, nan_policy
        As for `kaplan_meier`.
    cause
        0 for censoring, and otherwise a whole number for the kind of event.

    Examples
    --------
    >>> curve = el.aalen_johansen([2, 3, 4, 5, 8], [1, 2, 0, 1, 0])
    >>> round(curve.incidence(5, cause=2).estimate, 2)
    0.2
    """
    options = among(locals()) | others
    request = Request("aalen_johansen", options, time=time, cause=cause, **present(entry=entry))
    source = reading.read(request)
    return curves_of(source, partial(IncidenceCurve, _causes(source)), IncidenceCurves)
