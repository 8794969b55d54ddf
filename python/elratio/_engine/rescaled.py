"""Fits whose design acts on their influence rows, and not on their likelihood.

The working likelihood ignores some of the design. The mean of the units' influence rows has the
right variance, and is what is resampled. A question is put to that mean or, where the working
likelihood has a shape worth keeping, to that one scaled to the mean's variance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .. import _core
from .._data import arrays
from .._design.rows import Rows, Source
from .._settings.likelihoods import EMPIRICAL
from .._support import Floats, lazy
from .derived import Bounded, Ratio
from .groups.independent import Grouped, selected
from .means import MeanLeaf, mean_leaf
from .nodes import Change, Derived, Leaf, Linear, Node, Snap, View
from .totals import Totals, totals_of


def of_means(
    leaf: Leaf, matrix: Floats | None, like: Node, kind: type[Bounded] = Bounded
) -> Bounded:
    """The parameter of `like`, as this combination of influence rows' means, or their ratio."""
    efficiency = min(each.efficiency for each in like.leaves)
    leaf = leaf._replace(
        of_values=False, efficiency=efficiency, likelihood=like.leaves[0].likelihood
    )
    low, high = np.transpose(like.core.range())
    inner, matrix = (Ratio(inner=leaf), np.eye(1)) if matrix is None else (leaf, matrix)
    offset = like.estimate - matrix @ inner.estimate
    return kind(inner=inner, matrix=matrix, offset=offset, limits=(low.min(), high.max()))


def _power(matrix: Floats, power: float) -> Floats:
    """Of a symmetric matrix of about unit size, on its positive part."""
    values, axes = np.linalg.eigh(matrix)
    is_kept = values > 1e-13
    return np.asarray(axes[:, is_kept] * values[is_kept] ** power @ axes[:, is_kept].T)


def _matching(root: Floats, wanted: Floats) -> Floats:
    """The map that gives a vector whose covariance has the first root the second."""
    scales = np.hypot.reduce(wanted, axis=1, initial=0.0)[:, None]
    scales[scales == 0] = 1
    given, goal = ((each / scales) @ (each / scales).T for each in (root, wanted))
    return np.asarray(scales * (_power(goal, 0.5) @ _power(given, -0.5)) / scales.T)


def _independent(root: Floats, rank: int) -> tuple[list[int], Floats]:
    """So many of the parameters whose covariance has this root, and the map from those to all."""
    from scipy.linalg import qr

    sizes = np.hypot.reduce(root, axis=1, initial=0.0)
    sizes[sizes == 0] = 1
    _, triangle, order = qr(root.T / sizes, mode="economic", pivoting=True)
    expansion = np.zeros((len(root), rank))
    expansion[order] = np.linalg.solve(triangle[:rank, :rank], triangle[:rank]).T
    return order[:rank].tolist(), sizes[:, None] * expansion / sizes[order[:rank]]


class Pooled(MeanLeaf):
    """The clusters of both ways as one sample, as in Chiang, Matsushita and Otsu (2024)."""

    argument = "x"
    ways: Sequence[Rows]

    @property
    def samples(self) -> Sequence[Leaf]:
        return [Leaf(rows, self.likelihood) for rows in self.ways]


class TwoWay(Bounded):
    """The mean of those, whose variance is the sum of the two ways', less what they share."""

    inner: Pooled

    #: The standard errors, and the correlations that are reported with them.
    deviations: Floats
    correlations: Floats

    @classmethod
    def of(cls, ways: Sequence[Rows], totals: Sequence[Floats], like: Node) -> Node:
        """`totals` are by each of the clusterings, and by their cells."""
        scales = np.maximum(np.abs(totals[0]).max(axis=0), np.abs(totals[1]).max(axis=0))
        scales[scales == 0] = 1
        a, b, both = (each.T @ each for each in (k / scales for k in totals))
        plain, whiten, root = a + b - both, _power(a + b, -0.5), _power(a + b, 0.5)
        # A joint question takes a covariance that is in no direction below either one-way one.
        raised = whiten @ plain @ whiten
        for each in (a, b):
            raised += _power(whiten @ each @ whiten - raised, 1)
        shrink = scales[:, None] * (root @ _power(raised, 0.5) @ whiten) / scales
        variances = np.max([np.diag(each) for each in (plain, a, b)], axis=0)
        np.fill_diagonal(plain, variances)
        shown = plain if np.linalg.eigvalsh(plain)[0] >= 0 else root @ raised @ root
        sizes = np.sqrt(np.where(np.diag(shown) > 0, np.diag(shown), 1))
        rows = np.vstack([each - each.mean(axis=0) for each in totals[:2]])
        pooled = Pooled(Rows({"x": arrays.columns(rows * len(rows), "x")}), EMPIRICAL, ways=ways)
        return of_means(pooled, shrink, like, cls)._replace(
            deviations=scales * np.sqrt(variances), correlations=shown / np.outer(sizes, sizes)
        )

    @lazy
    def root(self) -> Floats:
        return self.deviations[:, None] * _power(self.correlations, 0.5)

    @property
    def size(self) -> float:
        return min(rows.design.units for rows in self.inner.ways)


class Rescaled(Derived):
    """A working fit, and the whole design. A combination of its parameters is another such."""

    is_rescaled = True
    totals: Totals
    #: From the parameters of those totals to its own, unless they are the same.
    matrix: Floats | None = None
    #: Whether the working fit's own variance is trusted, so that the units serve only to resample.
    is_model_based = False

    @classmethod
    def of(cls, working: Node, whole: Source) -> Rescaled:
        return cls(inner=working, totals=totals_of(working, whole))

    @property
    def is_deferred(self) -> bool:  # type: ignore[override]
        return self.inner.is_deferred

    def value(self) -> Floats:
        return self.inner.estimate

    def build(self) -> _core.Profile:
        return self.inner.core

    def slopes(self) -> Floats:
        """So its root, like its core, is the working one. The design's is that of its views."""
        return np.eye(self.width)

    def snaps(self) -> dict[int, Snap]:
        return self.inner.snaps()

    @property
    def size(self) -> float:
        return self.totals.whole.design.size

    @property
    def sources(self) -> Sequence[Source]:
        return [self.totals.whole._replace(notes=self.inner.sources[0].notes)]

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        return self.inner.carry(moves, exactly)

    def by_group(self, function: Callable[[Node], Node]) -> Node:
        return self.of(self.inner.by_group(function), self.totals.whole)

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        combined = matrix if self.matrix is None else matrix @ self.matrix
        return self._replace(inner=self.inner.linear(matrix, offset), matrix=combined)

    def select(self, chosen: list[int], width: int) -> Node:
        matrix = (
            1.0 * np.equal.outer(chosen, range(width))
            if self.matrix is None
            else self.matrix[chosen]
        )
        return self._replace(inner=self.inner.select(chosen, width), matrix=matrix)

    def unfolded(self, view: View) -> Node:
        if view is View.WORKING:
            return self.inner.unfolded(view)
        design = self.totals.whole.design
        if design.is_two_way:
            return TwoWay.of(*self.totals.of(view, self.matrix), self.inner)
        is_relative = design.is_balanced and not any(leaf.is_total for leaf in self.leaves)
        if is_relative and self.inner.rank < self.width:
            return self._reduced(view)
        # The target's rows alone carry the parameter, so its equation is that of a ratio.
        has_sizes = is_relative and view is View.LINEAR and self.width == 1
        rows = self.totals.as_means(view, self.matrix, has_sizes)
        if rows.data["x"].width > self.width:
            if np.ptp(rows.extents("x")[:2, 1]) > 0:
                return of_means(mean_leaf(rows), None, self.inner)
            rows = rows.then(lambda each: each.with_data(x=each.data["x"].select([0])))
        leaf = mean_leaf(rows)
        matrix = np.eye(self.width) * (rows.design.count if design.is_series else rows.design.size)
        if self.is_model_based:
            matrix = _matching(matrix @ leaf.root, self.inner.root) @ matrix
        return of_means(leaf, matrix, self.inner)

    def _reduced(self, view: View) -> Node:
        """Balancing cancels most of each row, and its rounding would then pass for spread in a
        combination that has none. So only parameters that are free to vary are unfolded."""
        if not self.inner.rank:
            return self.inner.unfolded(View.WORKING)
        chosen, expansion = _independent(self.inner.root, self.inner.rank)
        offset = self.estimate - expansion @ self.estimate[chosen]
        offset[np.abs(offset) < 1e-9 * self.inner.errors] = 0
        return self.select(chosen, self.width).unfolded(view).linear(expansion, offset)


class Shared(Grouped):
    """Fits to parts of one sample. Each has its own likelihood, and together they are rescaled."""

    is_rescaled = True
    #: The parts again, with nothing of the design that belongs to the whole.
    starts: tuple[Node, ...]
    sample: Source

    def __init__(self, parts: Sequence[Node], starts: Sequence[Node], sample: Source) -> None:
        self._set(parts=tuple(parts), starts=tuple(starts), sample=sample, whole=sample)

    def some(self, chosen: Sequence[tuple[int, list[int]]]) -> Grouped:
        parts, starts = (
            tuple(selected(nodes[k], within) for k, within in chosen)
            for nodes in (self.parts, self.starts)
        )
        return self._replace(parts=parts, starts=starts, whole=None)

    def by_group(self, function: Callable[[Node], Node]) -> Node:
        starts = tuple(each.by_group(function) for each in self.starts)
        return super().by_group(function)._replace(starts=starts)

    @lazy
    def _together(self) -> Node:
        return Rescaled.of(Grouped(self.starts), self.sample)

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        found = super().linear(matrix, offset)
        is_balanced = self.sample.design.is_balanced
        if is_balanced and isinstance(found, Linear) and isinstance(found.inner, Shared):
            # The groups stand for one population, so their contrast is one equation.
            return found.inner._together.linear(found.matrix, found.offset)
        return found

    def build(self) -> _core.Profile:
        return self._together.core

    @property
    def size(self) -> float:
        return self.sample.design.size

    @property
    def sources(self) -> Sequence[Source]:
        return [self.sample._replace(notes=each.notes) for each in super().sources]

    def unfolded(self, view: View) -> Node:
        return self._together.unfolded(view)
