"""Recipes that are made of others: side by side, or through a function."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from .. import _core
from .._design.rows import Source
from .._support import Floats, Indices, lazy
from .functions.derivatives import Transformation
from .nodes import Change, Derived, Leaf, Node, Snap, View, check_joint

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


class Function(Protocol):
    def value(self, theta: Floats, /) -> Floats: ...
    def jacobian(self, theta: Floats, /) -> Floats: ...


class Curved(Derived):
    """Any smooth function."""

    function: Function

    def of_profile(self, argument: _core.Profile) -> _core.Profile:
        raise NotImplementedError

    def build(self) -> _core.Profile:
        return self.of_profile(self.inner.core)

    def slopes(self) -> Floats:
        return self.function.jacobian(self.inner.estimate)

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        changes = super().carry(moves, exactly)
        if not exactly or any(len(change.moves) > MAX_EXACT_MOVES for change in changes):
            return changes
        centre, value = self.inner.estimate, self.core.estimate()
        inner = {id(change.leaf): change for change in self.inner.carry(moves, exactly)}
        for change in changes:
            _, first, steps = inner[id(change.leaf)]
            points = centre + np.pad(steps, [(0, 0), (first, len(centre) - first - steps.shape[1])])
            found = np.array([self.function.value(point) for point in points]) - value
            np.copyto(change.moves, found, where=np.isfinite(found))
        return changes


class Transformed(Curved):
    """A Python function."""

    function: Transformation
    is_connected = False

    @classmethod
    def of(
        cls,
        inner: Node,
        g: Callable[[Any], Any],
        gradient: Callable[[Any], Any] | None = None,
        is_trusted: bool = False,
    ) -> Transformed:
        """A function that the package knows is trusted."""
        function = Transformation(g, gradient, inner.estimate, inner.root)
        if not is_trusted:
            function.check(inner.estimate, inner.root)
        return cls(inner=inner, function=function)

    def of_profile(self, argument: _core.Profile) -> _core.Profile:
        return argument.transformed(self.function)


class Elementwise(Derived):
    """One function of each parameter, so that a selection needs only those selected."""

    g: Callable[[Floats], Floats]
    #: Whether g rises on the whole line, and whether it is one of those that `images` knows.
    is_increasing: bool
    is_piecewise: bool

    @lazy
    def general(self) -> Transformed:
        check_joint(self.outputs)
        return Transformed.of(self.inner, self.g, is_trusted=self.is_piecewise)

    def build(self) -> _core.Profile:
        return self.general.core

    @property
    def is_deferred(self) -> bool:  # type: ignore[override]
        return self.is_increasing or super().is_deferred

    @property
    def is_connected(self) -> bool:  # type: ignore[override]
        return self.is_increasing and self.inner.is_connected

    @property
    def outputs(self) -> int:
        return self.inner.width

    @property
    def rank(self) -> int:
        return self.inner.rank if self.is_increasing else self.core.rank()

    def value(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.g(self.inner.estimate)

    @lazy
    def rates(self) -> Floats:
        centre, errors = self.inner.estimate, np.nan_to_num(self.inner.errors, posinf=0)
        step = np.maximum(1e-4 * np.minimum(errors, 1), 1e-9 * np.abs(centre)) + 1e-300
        with np.errstate(all="ignore"):
            return np.asarray((self.g(centre + step) - self.g(centre - step)) / (2 * step))

    @lazy
    def root(self) -> Floats:
        return self.rates[:, None] * self.inner.root if self.is_deferred else self.core.root()

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        return [
            change._replace(
                moves=change.moves * self.rates[change.first :][: change.moves.shape[1]]
            )
            for change in self.inner.carry(moves, exactly)
        ]

    def select(self, chosen: list[int], width: int) -> Node:
        return self._replace(inner=self.inner.select(chosen, width))


class Ratio(Derived):
    is_connected = False

    def build(self) -> _core.Profile:
        return self.inner.core.ratio()

    def slopes(self) -> Floats:
        top, bottom = self.inner.estimate
        return np.array([[1 / bottom, -top / bottom / bottom]])


class Quotients(Derived):
    """For each pair of positions, the first parameter over the second."""

    pairs: Indices
    is_deferred, is_connected = True, False

    def build(self) -> _core.Profile:
        count = len(self.pairs)
        both = self.inner.linear(np.eye(self.inner.width)[self.pairs.ravel()]).core
        formulas = [("quotient", 2 * k) for k in range(count)]
        return both.formulas(formulas, np.ones(count), np.zeros(count), [(-np.inf, np.inf)] * count)

    def value(self) -> Floats:
        return np.asarray(np.divide(*self.inner.estimate[self.pairs.T]))

    def slopes(self) -> Floats:
        top, bottom = np.eye(self.inner.width)[self.pairs.T]
        return np.asarray(
            (top - self.estimate[:, None] * bottom) / (bottom @ self.inner.estimate)[:, None]
        )

    def select(self, chosen: list[int], width: int) -> Node:
        return quotients(self.inner, self.pairs[chosen])


def quotients(inner: Node, pairs: Indices) -> Node:
    if len(pairs) > 1:
        return Quotients(inner=inner, pairs=pairs)
    return Ratio(inner=inner.select(pairs[0].tolist(), inner.width))


class Joined(Node):
    parts: tuple[Node, ...]

    def __init__(self, parts: Sequence[Node]) -> None:
        nested = (
            part.parts if isinstance(part, Joined) and not part.is_rescaled else (part,)
            for part in parts
        )
        self._set(parts=tuple(part for group in nested for part in group))

    @property
    def leaves(self) -> Sequence[Leaf]:
        return [leaf for part in self.parts for leaf in part.leaves]

    @property
    def is_connected(self) -> bool:  # type: ignore[override]
        return all(part.is_connected for part in self.parts)

    @lazy
    def is_rescaled(self) -> bool:
        return any(part.is_rescaled for part in self.parts)

    @property
    def sources(self) -> Sequence[Source]:
        return [source for part in self.parts for source in part.sources]

    @property
    def size(self) -> float:
        return sum(part.size for part in self.parts)

    def unfolded(self, view: View) -> Node:
        if not self.is_rescaled:
            return self
        return self._replace(parts=tuple(part.unfolded(view) for part in self.parts))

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
            carried = part.carry(moves, exactly)
            changes += [change._replace(first=start + change.first) for change in carried]
            start += part.width
        return changes

    def rebuilt(self, replacement: Callable[[Leaf], Leaf]) -> Node:
        return self._replace(parts=tuple(part.rebuilt(replacement) for part in self.parts))
