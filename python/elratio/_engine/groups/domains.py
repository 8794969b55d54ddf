"""Groups that share units or strata, as one sample. A question about some involves those alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ... import _core
from ..._design import compatibility
from ..._design.design import Scales
from ..._design.domains import Partition
from ..._design.rows import Rows
from ..._settings.likelihoods import Likelihood
from ..._support import Floats, Indices, lazy
from ..models import Model, ModelLeaf
from ..nodes import Leaf, Node, Share
from ..rescaled import Rescaled, Shared
from .independent import used_groups


class Domains(ModelLeaf):
    """Its rows are those of the groups that are `used`, in turn, and then any others."""

    partition: Partition
    used: Sequence[int]

    def of_groups(self, places: Sequence[int]) -> Leaf:
        """The same model for some of its groups."""
        raise NotImplementedError

    @property
    def is_separable(self) -> bool:
        """Whether profiling a group out is the same as leaving its equations out."""
        return self.likelihood.is_marginal

    @lazy
    def is_deferred(self) -> bool:
        return len(self.used) > 1 and self.is_separable

    @lazy
    def singles(self) -> Sequence[Leaf]:
        return [self.of_groups([k]) for k in range(len(self.used))]

    @lazy
    def estimate(self) -> Floats:
        if not self.is_deferred:
            return super().estimate
        return np.concatenate([each.estimate for each in self.singles])

    @lazy
    def errors(self) -> Floats:
        if not self.is_deferred:
            return super().errors
        return np.concatenate([each.errors for each in self.singles])

    @property
    def size(self) -> float:
        return self.design.size

    @lazy
    def is_deficient(self) -> bool:
        if self.is_deferred:
            return any(each.is_deficient for each in self.singles)
        return self.rank < self.width

    @lazy
    def lone_directions(self) -> Floats:
        from scipy.linalg import block_diag

        if not self.is_deferred:
            return super().lone_directions
        return np.asarray(block_diag(*(each.lone_directions for each in self.singles)))

    def select(self, chosen: list[int], width: int) -> Node:
        each = width // len(self.used)
        if not self.is_deferred or len({j // each for j in chosen}) > 1:
            return Node.select(self, chosen, width)
        single, within = self.singles[chosen[0] // each], [j % each for j in chosen]
        return single if within == list(range(each)) else single.select(within, each)

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        places, columns = used_groups(matrix, len(self.used))
        if len(places) == len(self.used) or not self.is_deferred:
            return super().linear(matrix, offset)
        some = self.singles[places[0]] if len(places) == 1 else self.of_groups(places)
        return some.linear(columns, offset)


def _stacked(models: Sequence[Model], places: Indices, scales: Scales, rows: Rows) -> _core.Sample:
    """For a block of rows that are elsewhere, whose `by` has these places."""
    assert rows.design.by is not None
    labels = rows.design.by.places()
    parts = (rows.take(np.flatnonzero(labels == place), None) for place in places)
    samples = [
        m.sample(part, part.design.counts_only()) for m, part in zip(models, parts, strict=True)
    ]
    return rows.design.core(scales).stacked(samples, rows.count)


class StackedLeaf(Domains):
    """Each group's equations are zero outside its rows."""

    #: Each group fitted alone.
    parts: Sequence[ModelLeaf]

    @classmethod
    def of(
        cls,
        partition: Partition,
        used: Sequence[int],
        likelihood: Likelihood,
        parts: Sequence[ModelLeaf],
    ) -> StackedLeaf:
        source = partition.rows(used, partition.whole.design.has_constraints)
        start = np.concatenate([part.fitted.estimate() for part in parts])
        leaf = cls(source, likelihood, partition=partition, used=used, parts=parts, start=start)
        return leaf._replace(whole=partition.whole)

    def of_groups(self, places: Sequence[int]) -> Leaf:
        parts = [self.parts[k] for k in places]
        if len(parts) == 1 and not self.design.has_constraints:
            return parts[0]
        return self.of(self.partition, [self.used[k] for k in places], self.likelihood, parts)

    @property
    def is_separable(self) -> bool:
        shapes = (sample.shape() for sample in self._equations)
        return super().is_separable and all(q == p for q, p in shapes)

    def by_group(self, function: Callable[[Node], Node]) -> Node:
        starts, whole = [function(part) for part in self.parts], self.partition.whole
        leaves = [each for each in starts if isinstance(each, ModelLeaf)]
        if len(leaves) == len(starts):
            return self.of(self.partition, self.used, self.likelihood, leaves)
        compatibility.require(compatibility.SHARED_UNITS, *whole.features)
        parts = [Rescaled.of(each, whole) for each in starts] if whole.design.is_survey else starts
        return Shared(parts, starts, whole)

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
    def is_smoothed(self) -> bool:  # type: ignore[override]
        return self.parts[0].is_smoothed

    @property
    def has_counts(self) -> bool:  # type: ignore[override]
        return all(part.has_counts for part in self.parts)

    @property
    def efficiency(self) -> float:  # type: ignore[override]
        return self.parts[0].efficiency

    @property
    def may_be_constant(self) -> bool:  # type: ignore[override]
        return self.parts[0].may_be_constant

    @property
    def levels(self) -> float:
        return max(part.levels for part in self.parts)

    @property
    def strength(self) -> float:  # type: ignore[override]
        return min(part.strength for part in self.parts)

    def sensitivities(self, direction: Floats) -> Callable[[Rows], Floats] | None:
        if not isinstance(self.source, Rows):
            return None
        each = zip(self.parts, np.split(direction, len(self.parts)), strict=True)
        found: list[Any] = [(part, part.sensitivities(own)) for part, own in each]
        if not all(function for _, function in found):
            return None
        moves = np.concatenate([function(part.source) for part, function in found])
        return lambda rows: np.pad(moves, (0, rows.count - len(moves)))

    @lazy
    def _equations(self) -> list[_core.Sample]:
        return [part.equations() for part in self.parts]

    @property
    def maker(self) -> Callable[[Rows], _core.Sample]:
        if isinstance(self.source, Rows):
            return lambda rows: rows.design.core(self.scales).stacked(self._equations, rows.count)
        places = np.concatenate([self.partition.members[k] for k in self.used])
        return partial(_stacked, [part.model for part in self.parts], places, self.scales)

    def build(self) -> _core.Profile:
        blocks = np.split(np.eye(len(self.start)), len(self.parts))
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
        thetas, multipliers = zip(*found, strict=True)
        return np.concatenate(thetas), np.concatenate(multipliers)
