"""The share of each level of a factor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ... import _core
from ..._data import arrays, containers
from ..._data.arrays import Columns
from ..._data.missing import Role
from ..._design import compatibility, reading
from ..._design.request import As, Request
from ..._design.rows import Rows, Source
from ..._engine.groups.independent import selected
from ..._engine.groups.lone import Partial
from ..._engine.means import mean_leaf
from ..._engine.nodes import Change, Leaf, Node, View
from ..._inference.fit import Fit
from ..._support import Data, Floats, Record, hushed, lazy
from .. import pipeline
from ..fitting import make_fit

#: The most values that the levels' indicators may have in all.
MAX_CELLS = 2 * 10**8


def is_factor(x: Data) -> bool:
    """Whether it is text, or categories other than zero and one."""
    if (
        containers.is_lazy(x)
        or isinstance(x, str)
        or getattr(x, "dtype", None) in (float, int, bool)
    ):
        return False
    named = containers.frame_columns(x, "x") or [("", x)]
    column = arrays.read(named[0][1], "x")
    if column.levels is None or not column.is_categorical:
        return column.kind == "text"
    return column.kind == "text" or not set(column.levels.values.tolist()) <= {0, 1}


class Shares(Node, Record):
    """A question about one level is put to its own proportion, and any other to the mean of the
    indicators. Within each group the parameters are the levels in turn."""

    is_deferred = is_rescaled = True
    levels: Sequence[Node]
    joint: Node

    def build(self) -> _core.Profile:
        return self.joint.core

    @lazy
    def estimate(self) -> Floats:
        return np.column_stack([level.estimate for level in self.levels]).ravel()

    @property
    def size(self) -> float:
        return self.joint.size

    @property
    def leaves(self) -> Sequence[Leaf]:
        return self.joint.leaves

    @property
    def sources(self) -> Sequence[Source]:
        return self.joint.sources

    def arranged(self, values: Floats) -> Floats:
        return self.joint.arranged(values)

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        return self.joint.carry(moves, exactly)

    def unfolded(self, view: View) -> Node:
        return self.joint.unfolded(view)

    def select(self, chosen: list[int], width: int) -> Node:
        groups, levels = np.divmod(chosen, len(self.levels))
        if np.ptp(levels):
            return self.joint.select(chosen, width)
        return selected(self.levels[levels[0]], groups.tolist())

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        first, *others = {*(np.flatnonzero(matrix.any(axis=0)) % len(self.levels)).tolist()}
        if others:
            return self.joint.linear(matrix, offset)
        return self.levels[first].linear(matrix[:, first :: len(self.levels)], offset)


def _joint(source: Rows, request: Request) -> Fit:
    # A level with no rows has its own proportion, which needs no warning.
    leaf = mean_leaf(source, request.likelihood, (0.0, 1.0))._replace(may_be_constant=True)
    return make_fit(leaf, source.data["x"].labels or (), request.name, False)


def fit(request: Request, x: Data, proportion: pipeline.Estimate) -> Fit:
    request.require(compatibility.SHARES)
    role = Role(lambda value, name: arrays.groups(value, name, keeps_order=True))
    source = reading.read(request.with_arguments(x=As(role, x)))
    given = source.data["x"]
    names = tuple(map(given.level, range(len(given.levels))))
    if len(names) > min(arrays.MAX_COLUMNS, MAX_CELLS / source.count):
        raise ValueError(
            f"x has {len(names):,} levels, which is too many for {source.count:,} rows; merge the "
            "rare ones, or pass each distinct row once, with counts"
        )
    if len(set(names)) < len(names):
        raise ValueError("two labels of x are written alike, as 1 and '1' are; make them one type")
    columns: list[Any] = [1.0 * (given.column(0) == k) for k in range(len(names))]
    indicators = Columns(columns, source.count, len(names), names)
    if not names[1:]:
        return pipeline.fit_rows(source.with_data(x=indicators), request, proportion)
    whole = pipeline.fit_rows(source.with_data(x=indicators), request, _joint)
    with hushed():
        each = (source.with_data(x=indicators.select([k])) for k in range(len(names)))
        nodes = [pipeline.fit_rows(rows, request, proportion)._problem.node for rows in each]
    joint, *levels = (
        node.inner if isinstance(node, Partial) else node for node in (whole._problem.node, *nodes)
    )
    pipeline.mark_as_parts([joint, *levels], source)
    node: Node = Shares(levels=levels, joint=joint)
    if isinstance(whole._problem.node, Partial):
        node = whole._problem.node._replace(inner=node)
    return whole._with_node(node)
