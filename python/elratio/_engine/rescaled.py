"""Fits whose design acts on their influence rows, and not on their likelihood.

The working likelihood ignores some of the design. The mean of the units' influence rows has the
right variance, and is what is resampled. A question is put to that mean or, where the working
likelihood has a shape worth keeping, to that one scaled to the mean's variance.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .. import _core
from .._data import arrays
from .._design import compatibility, influences
from .._design.design import Design
from .._design.influences import Influences
from .._design.rows import Rows, Source
from .._settings.likelihoods import EMPIRICAL
from .._support import Floats, Frozen, lazy
from .derived import Bounded, Ratio
from .groups.independent import Grouped, selected
from .means import MeanLeaf, mean_leaf
from .nodes import Change, Derived, Leaf, Linear, Node, Snap, View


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
        a, b, both = ((each / scales).T @ (each / scales) for each in totals)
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


class Totals(Frozen):
    """The influences of a working fit, added up within the units of the whole design."""

    working: Node
    whole: Source

    def __init__(self, working: Node, whole: Source) -> None:
        self._set(working=working, whole=whole)

    def _placed(self, moves: Callable[[Leaf], Floats]) -> list[Influences]:
        """Moves that are each of one of their leaf's units."""
        whole, found = self.whole.for_question(compatibility.RESCALED), []
        for leaf, first, values in self.working.unfolded(View.WORKING).carry(moves):
            own = leaf.source.for_question()
            places = own.places_in(whole)
            places = places[own.design.examples] if own.design.is_clustered else places
            found.append(Influences(places, first, values))
        return found

    def _by_way(
        self, parts: Sequence[Influences], has_leverage: bool = False
    ) -> tuple[list[Rows], list[Floats]]:
        width = self.working.width
        found = influences.balanced(self.whole.for_question(), parts, width, has_leverage)
        rows, parts = influences.narrowed(*found)
        ways = rows.design.ways()
        totals = [influences.sums(parts, width, each.unit_labels, each.units) for each in ways]
        totals += [influences.shared_by_both(rows.design, parts, width)] if ways[1:] else []
        return [rows._replace(design=each) for each in ways], totals

    @lazy
    def _influences(self) -> list[Influences]:
        return self._placed(lambda leaf: leaf.influences())

    @lazy
    def shares(self) -> Floats | None:
        """Each unit's share of the target of balancing weights, unless those are all alike."""
        balancing, design = self.whole.design.balancing, self.linear[0][0].design
        is_total = any(leaf.is_total for leaf in self.working.leaves)
        if is_total or (found := balancing and balancing.shares) is None:
            return None
        found = found if design.unit_labels is None else np.bincount(design.unit_labels, found)
        each = found if design.unit_counts is None else found / design.unit_counts
        return 1.0 * found if np.ptp(each) > 1e-12 * each.max() else None

    @lazy
    def linear(self) -> tuple[list[Rows], list[Floats]]:
        """For each way of clustering, the rows and their units' totals. Of two, the cells' too."""
        return self._by_way(self._influences)

    @lazy
    def jackknife(self) -> tuple[list[Rows], list[Floats]]:
        """The same, from the changes that leaving out each cluster makes."""
        if self.whole.design.is_balanced:
            return self._by_way(self._influences, has_leverage=True)
        (ways, totals), whole = self.linear, self.whole.for_question()

        def moves(design: Design, leaf: Leaf) -> Floats:
            own = leaf.source.for_question()
            if design.clusters is None or own.design.is_clustered:
                return leaf.influences()
            clustered = Design(
                count=own.count, clusters=design.clusters.take(own.places_in(whole)).compacted()
            )
            assert clustered.clusters is not None
            if (deletions := leaf.without_clusters(clustered.clusters)) is None:
                return leaf.influences()
            found = np.zeros((own.count, leaf.width))
            found[clustered.examples] = deletions * (1 / len(deletions) - 1)
            return found

        each = (self._by_way(self._placed(partial(moves, way))) for way in whole.design.ways())
        return ways, [*(found[k] for k, (_, found) in enumerate(each)), *totals[len(ways) :]]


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
        return cls(inner=working, totals=Totals(working, whole))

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
        ways, totals = self.totals.linear if view is View.LINEAR else self.totals.jackknife
        totals = totals if self.matrix is None else [each @ self.matrix.T for each in totals]
        if ways[1:]:
            return TwoWay.of(ways, totals, self.inner)
        if view is View.LINEAR and self.width == 1 and (shares := self.totals.shares) is not None:
            # The target's rows alone carry the parameter, so the equation is that of a ratio.
            both = np.c_[totals[0] - totals[0].sum() * shares[:, None], shares]
            return of_means(mean_leaf(influences.as_means(ways[0], both)), None, self.inner)
        leaf = mean_leaf(influences.as_means(ways[0], totals[0]))
        matrix = (
            _matching(leaf.root, self.inner.root) if self.is_model_based else np.eye(self.width)
        )
        return of_means(leaf, matrix, self.inner)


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
