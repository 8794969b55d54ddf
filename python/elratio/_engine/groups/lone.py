"""Groups among which some have a single unit. What involves one of those has only an estimate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np

from ..._design.rows import Source
from ..._support import Floats, Mask, Record
from ..nodes import Leaf, Node
from .independent import selected


class Partial(Node, Record):
    is_deferred = True
    #: Every estimate, which of them have more than that, and the node of those.
    values: Floats
    has_more: Mask
    inner: Node
    whole: Source
    groups: int

    def build(self) -> NoReturn:
        raise ValueError(
            "a group with a single unit has only an estimate; select the other groups first"
        )

    @property
    def known(self) -> Mask:
        return self.has_more

    @property
    def estimate(self) -> Floats:
        return self.values

    @property
    def size(self) -> float:
        return self.whole.design.size

    @property
    def leaves(self) -> Sequence[Leaf]:
        return self.inner.leaves

    @property
    def sources(self) -> Sequence[Source]:
        return self.inner.sources

    def arranged(self, values: Floats) -> NoReturn:
        self.build()

    def by_group(self, function: Callable[[Node], Node]) -> Node:
        """What a group of one unit would give is not known."""
        inner, is_known = self.inner.by_group(function), self.has_more[:: self.width // self.groups]
        has_more = np.repeat(is_known, inner.width // is_known.sum())
        values = np.full(len(has_more), np.nan)
        values[has_more] = inner.estimate
        return self._replace(values=values, has_more=has_more, inner=inner)

    def mapped(self, values: Floats, inputs: Mask, make: Callable[[Mask], Node]) -> Node:
        """Functions of the parameters, from their estimates and which parameters each reads.
        `make` gives the node of those that read only the known."""
        has_more = np.asarray(~inputs[:, ~self.has_more].any(axis=1))
        inner = make(has_more) if has_more.any() else self.inner
        return (
            inner
            if has_more.all()
            else self._replace(values=values, has_more=has_more, inner=inner)
        )

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        shift = np.zeros(len(matrix)) if offset is None else offset
        return self.mapped(
            np.where(matrix != 0, matrix * self.values, 0).sum(axis=1) + shift,
            matrix != 0,
            lambda rows: self.inner.linear(matrix[rows][:, self.has_more], shift[rows]),
        )

    def select(self, chosen: list[int], width: int) -> Node:
        places = (np.cumsum(self.has_more) - 1)[chosen]
        return self.mapped(
            self.values[chosen],
            np.equal.outer(chosen, np.arange(width)),
            lambda rows: selected(self.inner, places[rows].tolist()),
        )


def each(node: Node, g: Callable[[Floats], Floats], make: Callable[[Node], Node]) -> Node:
    """One function of each parameter, whose node `make` gives."""
    if not isinstance(node, Partial):
        return make(node)
    with np.errstate(all="ignore"):
        return node.mapped(
            g(node.values), np.eye(node.width, dtype=bool), lambda _: make(node.inner)
        )
