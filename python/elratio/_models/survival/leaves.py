"""The recipes for the questions that a survival curve answers."""

from __future__ import annotations

from functools import partial
from typing import Any, NoReturn

import numpy as np

from ... import _core
from ..._data import ties
from ..._engine.nodes import Leaf, Node, Snap
from ..._inference.fit import Fit
from ..._settings.likelihoods import EMPIRICAL
from ..._support import DataWarning, Floats, lazy, warn
from ..fitting import make_fit

#: A link is thin if a row has so many times the average mass, and this share of their squares.
HEAVY, DOMINANT = 5, 0.08


def check_links(times: Floats, masses: Floats, each: Floats, n: int) -> None:
    """`each` is the mass that one row at each time stands for. Where few windows reach, values that
    were never seen may hold as much. `studies/truncation.py` has the coverage."""
    most = each.max()
    if most * n > HEAVY and most**2 > DOMINANT * (each @ masses) and masses.all():
        warn(
            f"so few windows reach {times[each.argmax()]:g} that one row there has "
            f"{min(most, 1):.0%} of the mass, and intervals may cover far too seldom; keep only "
            "the rows whose values lie in a range that many windows hold, and read the curve as "
            "that range's",
            DataWarning,
        )


def warn_of_gap(time: float) -> None:
    warn(
        f"the risk set is empty after {time:g}, before the last row enters, so the later rows are "
        "cut off and the curve beyond that time is not identified; condition on survival to a "
        "later time, by keeping only the rows whose times are later",
        DataWarning,
    )


def refused(name: str, why: str) -> Any:
    """A method of curves that this kind does not have."""

    def method(self: object, *_: object, **__: object) -> NoReturn:
        raise ValueError(f"{name} {why}")

    method.__doc__ = f"Refused: it {why}."
    return method


class SurvivalLeaf(Leaf):
    is_censored = has_own_shape = True
    curve: Any
    #: The method of the core's curve, and its arguments.
    question: str
    arguments: tuple[Any, ...]

    @lazy
    def sample(self) -> _core.Profile:
        profile: _core.Profile = getattr(self.curve._curve, self.question)(*self.arguments)
        return profile

    def build(self) -> _core.Profile:
        return self.sample

    def influences(self) -> Floats:
        found = self.curve._influence_rows(self.question, *self.arguments)
        if self.question != "quantile":
            return np.asarray(found)
        return np.asarray(found * self.working_root)

    @lazy
    def working_root(self) -> Floats:
        """Where a quantile's interval is a point or unbounded, a gap between events stands in."""
        if self.question != "quantile" or 0 < self.errors[0] < np.inf:
            return self.root
        gaps = np.abs(self.curve._edges - self.estimate[0])
        return np.array([[(gaps[-1] or gaps[0] or 1.0) / 2]])

    def snaps(self) -> dict[int, Snap]:
        if self.question != "quantile":
            return {}
        return {0: partial(ties.on_knots, self.curve.times, self.curve._epsilon)}


class HazardLeaf(SurvivalLeaf):
    """Its weights have been multiplied by `scale`."""

    scale: float
    features = ("cumulative_hazard",)

    def influences(self) -> Floats:
        return super().influences() / self.scale

    def build(self) -> _core.Profile:
        return self.sample.affine(np.array([[1 / self.scale]]), np.zeros(1))

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        value, multiplier = super().describe(optimum, index)
        return value / self.scale, multiplier * self.scale


class JointLeaf(SurvivalLeaf):
    """Survival past several times. A selection needs only the times selected."""

    def select(self, chosen: list[int], width: int) -> Node:
        return survival_past(self.curve, [self.arguments[0][j] for j in chosen])

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        used = np.flatnonzero(matrix.any(axis=0))
        if 0 < len(used) < matrix.shape[1]:
            return self.select(used.tolist(), 0).linear(matrix[:, used], offset)
        times, firsts = np.unique(self.arguments[0], return_index=True)
        chances = self.estimate[firsts]
        if (is_flat := (np.diff(chances, prepend=1) == 0) | (chances == 0)).any():
            raise ValueError(
                f"survival({times[is_flat.argmax()]:g}) is zero, or has no event since "
                "the time before, so it can be tested jointly but not in a contrast; choose times "
                "with an event between each pair"
            )
        return super().linear(matrix, offset)


def survival_past(curve: Any, times: list[float]) -> Leaf:
    kind, question = (JointLeaf, "joint_survival") if times[1:] else (SurvivalLeaf, "survival")
    arguments = (times if times[1:] else times[0],)
    return kind(curve._rows, EMPIRICAL, curve=curve, question=question, arguments=arguments)


def curve_fit(curve: Any, question: str, name: str, method: str, *arguments: Any) -> Fit:
    leaf = SurvivalLeaf(curve._rows, EMPIRICAL, curve=curve, question=question, arguments=arguments)
    return make_fit(leaf, (name,), f"{method} {name}", False)
