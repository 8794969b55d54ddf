"""Recipes that are made of others: side by side, or through a function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .. import _core
from .._support import Floats
from .derivatives import Transformation
from .nodes import Change, Derived, Leaf, Node, Snap

#: A sample of more units than this moves so little that a user's function is taken to be linear.
MAX_EXACT_MOVES = 2000


class Bounded(Derived):
    """An affine function whose values are known to lie within limits."""

    matrix: Floats
    offset: Floats
    limits: tuple[float, float]

    def build(self) -> _core.Profile:
        return self.inner.core.affine(self.matrix, self.offset, [self.limits] * len(self.offset))

    def slopes(self) -> Floats:
        return self.matrix


class Transformed(Derived):
    function: Transformation

    @classmethod
    def of(
        cls, inner: Node, g: Callable[[Any], Any], gradient: Callable[[Any], Any] | None = None
    ) -> Transformed:
        errors = np.hypot.reduce(np.abs(inner.core.root()), axis=1, initial=0.0)
        return cls(inner=inner, function=Transformation(g, gradient, inner.core.estimate(), errors))

    def build(self) -> _core.Profile:
        return self.inner.core.transformed(self.function)

    def slopes(self) -> Floats:
        return self.function.jacobian(self.inner.core.estimate())

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        changes = super().carry(moves, exactly)
        if not exactly or any(len(change.moves) > MAX_EXACT_MOVES for change in changes):
            return changes
        centre, value = self.inner.core.estimate(), self.core.estimate()
        inner = {id(change.leaf): change for change in self.inner.carry(moves, exactly)}
        for change in changes:
            _, first, steps = inner[id(change.leaf)]
            points = centre + np.pad(steps, [(0, 0), (first, len(centre) - first - steps.shape[1])])
            found = np.array([self.function.value(point) for point in points]) - value
            np.copyto(change.moves, found, where=np.isfinite(found))
        return changes


class Elementwise(Transformed):
    """One function of each parameter, so that a selection needs only its own."""

    def select(self, chosen: list[int], width: int) -> Node:
        return self.of(self.inner.select(chosen, width), self.function.g)


class Ratio(Derived):
    def build(self) -> _core.Profile:
        return self.inner.core.ratio()

    def slopes(self) -> Floats:
        top, bottom = self.inner.core.estimate()
        return np.array([[1 / bottom, -top / bottom / bottom]])


class Joined(Node):
    parts: tuple[Node, ...]

    def __init__(self, parts: Sequence[Node]) -> None:
        nested = (part.parts if isinstance(part, Joined) else (part,) for part in parts)
        self._set(parts=tuple(part for group in nested for part in group))

    @property
    def leaves(self) -> Sequence[Leaf]:
        return [leaf for part in self.parts for leaf in part.leaves]

    def build(self) -> _core.Profile:
        return _core.Profile.joined([part.core for part in self.parts])

    def snaps(self) -> dict[int, Snap]:
        found: dict[int, Snap] = {}
        start = 0
        for part in self.parts:
            found |= {start + j: snap for j, snap in part.snaps().items()}
            start += part.width
        return found

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        changes, start = [], 0
        for part in self.parts:
            own = part.carry(moves, exactly)
            changes += [change._replace(first=start + change.first) for change in own]
            start += part.width
        return changes

    def rebuilt(self, replacement: Callable[[Leaf], Leaf]) -> Node:
        return type(self)([part.rebuilt(replacement) for part in self.parts])
