"""The survival curves of several groups."""

from __future__ import annotations

from collections.abc import Callable
from operator import methodcaller
from typing import Any, NoReturn

from ..._data import parameters
from ..._design import groups, reading
from ..._design.request import Request
from ..._design.rows import Rows
from ..._inference.fit import Fit
from ..._support import Axes, Data, Frozen, optional
from .. import pipeline


class SurvivalCurves(Frozen):
    """What `kaplan_meier` and `turnbull` make with `by`. Its fits have a parameter for each group.

    Examples
    --------
    >>> curves = el.kaplan_meier([2, 3, 5, 8, 4, 6, 9, 12], by=[*"aaaabbbb"])
    >>> curves.names, curves["a"].n, curves.survival(5).compare().estimate
    (('a', 'b'), 4, 0.5)
    """

    _rows: Rows
    _curves: dict[str, Any]

    def __init__(self, source: Rows, estimate: Callable[[Rows], Any]) -> None:
        self._set(_rows=source, _curves=pipeline.each_group(groups.split(source), estimate))

    def __repr__(self) -> str:
        return (
            f"<SurvivalCurves: {', '.join(f'{k} (n={c.n})' for k, c in self._curves.items()):.200}>"
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The groups' labels."""
        return tuple(self._curves)

    def __getitem__(self, key: str | int) -> Any:
        """One group's curve, by its label or its position."""
        return self._curves[self.names[parameters.positions([key], self.names)[0]]]

    def _each(self, method: str, argument: Data, **keywords: object) -> Fit:
        ask = methodcaller(method, argument, **keywords)
        return pipeline.together(
            {k: pipeline.in_group(k, ask, curve) for k, curve in self._curves.items()}, self._rows
        )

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

    def to_frame(self, confidence_level: float = 0.95) -> Any:
        """The groups' frames, one after another, indexed first by their labels."""
        frames = {label: curve.to_frame(confidence_level) for label, curve in self._curves.items()}
        return optional("pandas", "formula").concat(frames)

    def plot(self, ax: Axes | None = None, *, confidence_level: float = 0.95) -> Axes:
        """Plot the curves together."""
        for label, curve in self._curves.items():
            ax = curve.plot(ax, confidence_level=confidence_level, label=label)
        assert ax is not None
        return ax


def curves_of(request: Request, estimate: Callable[[Rows], Any]) -> Any:
    """The curve or, if the rows are in groups, their curves."""
    source = reading.read(request)
    return SurvivalCurves(source, estimate) if source.design.is_grouped else estimate(source)
