"""Recipes for `by=`. A question about some of the groups involves those alone."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .. import _core
from .._design import compatibility
from .._design.rows import Rows
from .._settings.likelihoods import Likelihood
from .._support import Floats, Indices, lazy
from .derived import Joined
from .nodes import DesignedLeaf, Leaf, ModelLeaf, Node, Share


def _used(matrix: Floats, count: int) -> tuple[list[int], Floats]:
    """The groups that these combinations involve, and their columns of the matrix."""
    blocks = matrix.reshape(len(matrix), count, -1)
    used = np.flatnonzero(blocks.any(axis=(0, 2))).tolist() or [0]
    return used, blocks[:, used].reshape(len(matrix), -1)


class Grouped(Joined):
    """Groups with the same parameters each. They are independent unless `is_spanned`."""

    is_deferred = True
    #: Whether units or strata span the groups, so that no joint question has an answer.
    is_spanned: bool
    #: All the rows, while all the groups are here.
    whole: Rows | None

    def __init__(
        self, parts: Sequence[Node], is_spanned: bool = False, whole: Rows | None = None
    ) -> None:
        self._set(parts=tuple(parts), is_spanned=is_spanned, whole=whole)

    def build(self) -> _core.Profile:
        if self.is_spanned:
            compatibility.require(compatibility.SHARED_UNITS, compatibility.JOINT)
        return super().build()

    @lazy
    def estimate(self) -> Floats:
        return np.concatenate([part.estimate for part in self.parts])

    @lazy
    def errors(self) -> Floats:
        return np.concatenate([part.errors for part in self.parts])

    @property
    def size(self) -> float:
        return (
            self.whole.design.units
            if self.whole and self.is_spanned
            else sum(part.size for part in self.parts)
        )

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        used, columns = _used(matrix, len(self.parts))
        if len(used) == 1:
            return self.parts[used[0]].linear(columns, offset)
        some = (
            self
            if len(used) == len(self.parts)
            else Grouped([self.parts[k] for k in used], self.is_spanned)
        )
        return Joined.linear(some, columns, offset)

    def select(self, chosen: list[int], width: int) -> Node:
        each = width // len(self.parts)
        groups = [j // each for j in chosen]
        if len(set(groups)) not in (1, len(groups)) or len(set(chosen)) < len(chosen):
            return super().select(chosen, width)
        if len(set(groups)) > 1:
            return Grouped([self.select([j], width) for j in chosen], self.is_spanned)
        within, part = [j % each for j in chosen], self.parts[groups[0]]
        return part if within == list(range(each)) else part.select(within, each)

    def arranged(self, values: Floats) -> Floats:
        known = [leaf.source.for_question().complete for leaf in self.leaves]
        places = np.concatenate([np.zeros(0, int), *(each for each in known if each is not None)])
        if len(places) != len(values):
            return values
        if self.whole is None or self.whole.complete is None:
            return values[np.argsort(places)]
        return 1.0 * np.bincount(
            np.searchsorted(self.whole.complete, places), values, len(self.whole.complete)
        )


class StackedLeaf(DesignedLeaf):
    """Groups that share units or strata, as one sample. Their rows come first in it, in turn."""

    source: Rows
    #: Each group fitted alone, and its rows in `whole`.
    parts: Sequence[ModelLeaf]
    members: Sequence[Indices]
    whole: Rows

    @classmethod
    def of(
        cls,
        whole: Rows,
        likelihood: Likelihood,
        parts: Sequence[ModelLeaf],
        members: Sequence[Indices],
    ) -> StackedLeaf:
        chosen = np.concatenate(members)
        if whole.design.has_constraints:
            chosen = np.append(chosen, np.setdiff1d(np.arange(whole.count), chosen, True))
        source = whole.part(chosen)
        if len(chosen) == whole.count and whole.complete is not None:
            source = source._replace(complete=whole.complete)
        return cls(source, likelihood, parts=parts, members=members, whole=whole)

    @property
    def samples(self) -> Sequence[Leaf]:
        return [self, *self.parts]

    @property
    def share(self) -> Share | None:
        return None if self.parts[1:] else self.parts[0].share

    @property
    def surplus(self) -> int:
        return super().surplus + sum(part.surplus for part in self.parts)

    @property
    def has_counts(self) -> bool:  # type: ignore[override]
        return all(part.has_counts for part in self.parts)

    @property
    def efficiency(self) -> float:  # type: ignore[override]
        return self.parts[0].efficiency

    @property
    def levels(self) -> float:
        return max(part.levels for part in self.parts)

    @property
    def sensitivities(self) -> Floats | None:
        from scipy.linalg import block_diag

        blocks = [each for part in self.parts if (each := part.sensitivities) is not None]
        if len(blocks) < len(self.parts):
            return None
        found = block_diag(*blocks)
        return np.pad(found, [(0, self.source.count - len(found)), (0, 0)])

    @lazy
    def _equations(self) -> list[_core.Sample]:
        return [part.equations() for part in self.parts]

    @lazy
    def sample(self) -> _core.Profile:
        stacked = self.design.core(self.scales).stacked(self._equations, self.source.count)
        start = np.concatenate([part.fitted.estimate() for part in self.parts])
        return stacked.fit(self.likelihood.choice, start)

    @property
    def has_deletions(self) -> bool:
        return True

    @property
    def strength(self) -> float:  # type: ignore[override]
        return min(part.strength for part in self.parts)

    def build(self) -> _core.Profile:
        blocks = np.split(np.eye(len(self.sample.estimate())), len(self.parts))
        marginals = (self.sample.affine(block, np.zeros(len(block))) for block in blocks)
        return self.sample.side_by_side(
            [part.model.report(each) for part, each in zip(self.parts, marginals, strict=True)]
        )

    def convert(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        cuts = np.cumsum([(0, 0), *(sample.shape() for sample in self._equations)], axis=0)
        found = [
            part.convert(theta[start[1] : stop[1]], multiplier[start[0] : stop[0]])
            for part, (start, stop) in zip(self.parts, pairwise(cuts), strict=True)
        ]
        return np.concatenate([each[0] for each in found]), np.concatenate(
            [each[1] for each in found]
        )

    @lazy
    def _is_separable(self) -> bool:
        """Whether profiling a group out is the same as leaving its equations out."""
        shapes = (sample.shape() for sample in self._equations)
        return self.likelihood.is_marginal and all(q == p for q, p in shapes)

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        used, columns = _used(matrix, len(self.parts))
        if len(used) == len(self.parts) or not self._is_separable:
            return super().linear(matrix, offset)
        if len(used) == 1 and not self.whole.design.has_constraints:
            return self.parts[used[0]].linear(columns, offset)
        parts, members = [self.parts[k] for k in used], [self.members[k] for k in used]
        return self.of(self.whole, self.likelihood, parts, members).linear(columns, offset)
