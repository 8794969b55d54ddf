"""The curves of several groups."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import methodcaller
from typing import Any, NoReturn

from ..._data import parameters, scalars
from ..._design import groups
from ..._design.rows import Rows
from ..._display import curves, plots
from ..._inference.fit import Fit
from ..._support import Axes, Data, Frozen, optional
from .. import pipeline


class Curves(Frozen):
    _rows: Rows
    _curves: dict[str, Any]

    def __init__(self, source: Rows, estimate: Callable[[Rows], Any]) -> None:
        parts, lone = groups.split(source)
        found = pipeline.each_group(parts, estimate)
        if source.design.binds_groups and groups.are_one_sample(source.design):
            found = {label: curve._within(source) for label, curve in found.items()}
        found |= {label: estimate(rows)._within(rows, True) for label, rows in lone.items()}
        self._set(_rows=source, _curves={label: found[label] for label in source.design.members()})

    def __repr__(self) -> str:
        sizes = ", ".join(f"{label} (n={curve.n})" for label, curve in self._curves.items())
        return f"<{type(self).__name__}: {sizes:.200}>"

    @property
    def names(self) -> tuple[str, ...]:
        """The groups' labels."""
        return tuple(self._curves)

    def __getitem__(self, key: str | int) -> Any:
        """One group's curve, by its label or its position."""
        return self._curves[self.names[parameters.positions([key], self.names)[0]]]

    def _each(self, method: str, *arguments: Data, **keywords: object) -> Fit:
        ask, every = methodcaller(method, *arguments, **keywords), self._curves.items()
        fits = {k: pipeline.in_group(k, ask, curve) for k, curve in every if not curve._is_lone}
        starts = fits if groups.are_one_sample(self._rows.design) else None
        lone = {label: partial(ask, curve) for label, curve in every if curve._is_lone}
        return pipeline.with_lone(pipeline.together(fits, self._rows, starts), lone, self._rows)

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """The groups' frames, one after another, indexed first by their labels."""
        frames = {label: curve.to_frame(confidence_level) for label, curve in self._curves.items()}
        return optional("pandas", "formula").concat(frames)

    def _plot(self, ax: Axes | None, at_risk: bool, **keywords: object) -> Axes:
        at_risk = scalars.flag(at_risk, "at_risk")
        if at_risk and not hasattr(self[0], "_numbers_at_risk"):
            raise ValueError("at_risk needs exact times, which turnbull does not have")
        for label, curve in self._curves.items():
            ax = curve.plot(ax, label=label, **keywords)
        assert ax is not None
        if at_risk:
            curves.at_risk(ax, {k: curve._numbers_at_risk for k, curve in self._curves.items()})
        return plots.legend(ax, title=groups.variable(self._rows.design))


class SurvivalCurves(Curves):
    """What `kaplan_meier`, `lynden_bell` and `turnbull` make with `by`. Its fits have a parameter
    for each group.

    Examples
    --------
    >>> curves = el.kaplan_meier([2, 3, 5, 8, 4, 6, 9, 12], by=[*"aaaabbbb"])
    >>> curves.names, curves["a"].n, curves.survival(5).compare().estimate
    (('a', 'b'), 4, 0.5)
    """

    def survival(self, t: Data) -> Fit:
        """Each group's chance of surviving beyond time `t`."""
        return self._each("survival", t)

    def cumulative_hazard(self, t: float, *, weight: Callable[[Any], Any] | None = None) -> Fit:
        """Each group's sum of hazards up to time `t`."""
        return self._each("cumulative_hazard", t, weight=weight)

    def confidence_band(self, *_: object, **__: object) -> NoReturn:
        """Refused: a band is for one curve."""
        raise ValueError(
            "a band is for one curve; select a group, as in curves[0].confidence_band()"
        )

    def quantile(self, q: float) -> Fit:
        """Each group's first event time at which survival is at most 1 − q."""
        return self._each("quantile", q)

    def restricted_mean(self, tau: float) -> Fit:
        """Each group's area under the curve from 0 to `tau`."""
        return self._each("restricted_mean", tau)

    def mean(self) -> Fit:
        """Each group's mean, if every curve reaches zero."""
        return self._each("mean")

    def plot(
        self, ax: Axes | None = None, *, confidence_level: float = 0.95, at_risk: bool = False
    ) -> Axes:
        """Plot the curves together. With `at_risk`, the numbers at risk go under the axis."""
        return self._plot(ax, at_risk, confidence_level=confidence_level)


def curves_of(
    source: Rows, estimate: Callable[[Rows], Any], kind: type[Curves] = SurvivalCurves
) -> Any:
    """The curve or, if the rows are in groups, their curves."""
    source.check_strata()
    return kind(source, estimate) if source.design.is_grouped else estimate(source)
