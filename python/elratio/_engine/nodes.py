"""Recipes for the core's profiles. A recipe can be pickled, and builds the same profile again."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._data.arrays import MAX_COLUMNS, Columns
from .._design.design import Design
from .._design.rows import Rows, Source
from .._design.units import Events
from .._settings.likelihoods import EMPIRICAL, Likelihood
from .._support import DataWarning, Floats, Frozen, Mask, Record, lazy, warn
from .deletions import MAX_UNITS, Moves, line, summarised

#: Moves hypotheses onto the observations that they equal up to rounding.
Snap: TypeAlias = Callable[[Floats], Floats]


def check_joint(width: int) -> None:
    if width > MAX_COLUMNS:
        raise ValueError(
            f"a joint question about {width:,} parameters is beyond the limit of {MAX_COLUMNS:,}; "
            "select some, or ask for their separate intervals"
        )


#: The `efficiency` of an equation that is a product of two normal variables.
PRODUCT = 0.6


class Share(NamedTuple):
    """The rows of a mean whose every value is one of two limits."""

    rows: Source
    limits: tuple[float, float]


class Change(NamedTuple):
    """Moves of one sample's parameters, one to a row, as moves of a node's. They have a column
    for each of its parameters from `first` on, as far as that sample has a part."""

    leaf: Leaf
    first: int
    moves: Floats


class View(Enum):
    """The forms of a parameter whose likelihood ignores some of the design."""

    #: That working likelihood alone.
    WORKING = auto()
    #: The mean of the units' influence rows; and the same with each unit's leverage allowed for.
    LINEAR = auto()
    JACKKNIFE = auto()


class Node(Frozen):
    """A parameter of one or more independent samples."""

    #: Whether its parameters are so many that the core is built only for a joint question.
    is_deferred = False
    #: Whether the values that are not rejected are known to be one interval.
    is_connected = True
    #: Whether its core is only a working likelihood, which ignores some of the design.
    is_rescaled = False

    def build(self) -> _core.Profile:
        raise NotImplementedError

    def snaps(self) -> dict[int, Snap]:
        """By position, for the parameters whose statistic steps at rounded observations."""
        return {}

    @property
    def leaves(self) -> Sequence[Leaf]:
        """The samples, in the order of an optimum's states."""
        raise NotImplementedError

    @lazy
    def core(self) -> _core.Profile:
        return self.build()

    @lazy
    def estimate(self) -> Floats:
        return self.core.estimate()

    @lazy
    def root(self) -> Floats:
        """Its product with its transpose is the covariance."""
        return self.core.root()

    @lazy
    def errors(self) -> Floats:
        return np.asarray(np.hypot.reduce(np.abs(self.root), axis=1, initial=0.0))

    @property
    def width(self) -> int:
        return len(self.estimate)

    @property
    def size(self) -> float:
        return self.core.size()

    @property
    def rank(self) -> int:
        return self.core.rank()

    def arranged(self, values: Floats) -> Floats:
        """Values for the rows of each sample in turn, in the order that the user knows."""
        return values

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        """The effects of moves of the samples that matter: to first order, unless `exactly`."""
        raise NotImplementedError

    def rebuilt(self, replacement: Callable[[Leaf], Leaf]) -> Node:
        """The same parameter of other leaves."""
        raise NotImplementedError

    def unfolded(self, view: View) -> Node:
        """The same parameter in one of those forms, with nothing left to rescale."""
        return self

    def by_group(self, function: Callable[[Node], Node]) -> Node:
        """The same groups and design, with this function of each group's own fit in its place."""
        return function(self)

    @property
    def known(self) -> Mask | None:
        """The parameters that have more than an estimate, unless all do."""
        return None

    @property
    def sources(self) -> Sequence[Source]:
        """The samples, with their whole designs."""
        return [leaf.source for leaf in self.leaves]

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        return Linear(
            inner=self, matrix=matrix, offset=np.zeros(len(matrix)) if offset is None else offset
        )

    def select(self, chosen: list[int], width: int) -> Node:
        matrix = np.zeros((len(chosen), width))
        matrix[np.arange(len(chosen)), chosen] = 1
        return self.linear(matrix)

    def points(self) -> Floats | None:
        """The observations, if they lie in the space of the parameter."""
        return None


class Leaf(Node):
    """One sample."""

    source: Source
    likelihood: Likelihood
    #: What the table of what goes together knows it by, besides its source.
    features: tuple[str, ...] = ()
    is_censored = False
    #: If its source is only a view of a sample, whatever all the views of that have in common.
    whole: object = None
    #: For a quantile of rows, the share of the population below it.
    level: float | None = None
    #: For instruments or a denominator, about the statistic for their having no effect.
    strength = math.inf
    #: Whether a mean is of the data's own values, and not of pseudo-values.
    of_values = True
    #: Whether a parameter with no spread is to be expected.
    may_be_constant = False
    #: Whether it grows with the sampling weights, and not only with their proportions.
    is_total = False
    #: Whether its equations are smoothed steps, whose slopes are too noisy for the jackknife.
    is_smoothed = False
    #: Whether its response counts events.
    has_counts = False
    #: What a unit is worth to it, against a normal mean's. A square or a product has longer tails.
    efficiency = 1.0
    #: Whether some level of a regression's factors may hold few rows.
    has_small_levels = False
    #: The rows that carry most of the information, if they may be few, where they are told to it.
    marked: Events | None = None

    def __init__(self, source: Source, likelihood: Likelihood, **attributes: object) -> None:
        self._set(source=source, likelihood=likelihood, **attributes)

    @property
    def leaves(self) -> Sequence[Leaf]:
        return (self,)

    @property
    def sample(self) -> _core.Profile:
        """The profile that knows the sample's states."""
        return self.core

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        return [Change(self, 0, moves(self))]

    def rebuilt(self, replacement: Callable[[Leaf], Leaf]) -> Node:
        return replacement(self)

    @property
    def is_connected(self) -> bool:  # type: ignore[override]
        is_bounded = self.likelihood.name in ("adjusted", "balanced")
        has_payload = isinstance(self.source, Rows) and self.source.payload is not None
        return self.strength == math.inf and not has_payload and not is_bounded

    @property
    def samples(self) -> Sequence[Leaf]:
        """The whole sample, and any groups within it that have parameters of their own."""
        return [self]

    @property
    def share(self) -> Share | None:
        return None

    @property
    def events(self) -> Events | None:
        return self.marked

    def sensitivities(self, direction: Floats) -> Callable[[Rows], Floats] | None:
        """For a linear model, the derivative of `direction @ θ` in each row's response."""
        return None

    @property
    def surplus(self) -> int:
        """The equations beyond its parameters."""
        return 0 if self.design.side is None else self.design.side.width

    @property
    def levels(self) -> float:
        """A regression's coefficients, with those of absorbed levels that span units."""
        return 1

    @property
    def has_deletions(self) -> bool:
        """Whether the jackknife applies."""
        return False

    @lazy
    def deletions(self) -> Floats:
        """The change in the estimate from leaving out each unit, one to a row."""
        return self.core.deletions()

    def influences(self) -> Floats:
        """Each unit's part in the estimate's error, to first order, with its count. They are asked
        only of a sample whose units are rows or clusters, with no strata."""
        raise NotImplementedError

    def block_influences(self) -> Callable[[Rows], Floats]:
        """For rows that are elsewhere, what finds those of a block."""
        raise NotImplementedError

    def without_clusters(self, clusters: Columns) -> Floats | None:
        """For a sample of rows, the `deletions` of these clusters of them, if leverage matters."""
        return None

    @property
    def has_own_shape(self) -> bool:
        """Whether its statistic has steps or limits that the mean of its influences would lose."""
        return self.level is not None or self.share is not None

    @property
    def working_root(self) -> Floats:
        """As `root`, but finite, and on the scale of those influences."""
        return self.root

    @property
    def repeats(self) -> Floats | None:
        """How many units each of those stands for, if not one."""
        return self.design.unit_counts

    @property
    def is_long(self) -> bool:
        """Whether its deletions are too many to use one by one."""
        return self.design.units > MAX_UNITS and not (
            self.design.is_survey or self.design.is_series
        )

    def moves(self, slopes: Floats) -> Moves:
        """The deletions of a long sample times `slopes`, summarised if they lie on a line."""
        if (found := line(slopes)) is None:
            return Moves(self.deletions @ slopes, self.repeats)
        rows, counts = self.moves_along(found[0])
        return Moves(rows * found[1], counts)

    def moves_along(self, direction: Floats) -> Moves:
        return summarised(Moves(self.deletions @ direction[:, None], self.repeats), 0)

    @lazy
    def is_deficient(self) -> bool:
        """Whether some combination of its parameters has no spread."""
        return self.rank < self.width

    @lazy
    def lone_directions(self) -> Floats:
        """The directions of the parameter, one to a row, that a single unit determines."""
        is_sought = self.has_deletions and self.is_deficient and isinstance(self.source, Rows)
        return self.core.lone_directions() if is_sought else np.zeros((0, self.width))

    @property
    def runaway(self) -> Floats:
        """If the estimate is infinite: the way there, and then every direction that is flat."""
        return np.zeros((0, self.width))

    def exact(self) -> Leaf | None:
        """The same quantile, with the statistic of the exact test."""
        return None

    @property
    def design(self) -> Design:
        return self.source.design

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        """The whole parameter and the multiplier, in the data's units."""
        return self.sample.describe(optimum, index)

    def weights(self, optimum: _core.Optimum, index: int) -> Floats:
        return self.source.for_question("weights", *self.features).population(
            self._population(optimum, index)
        )

    def _population(self, optimum: _core.Optimum, index: int) -> Floats:
        return self.sample.weights(optimum, index)

    def fitted_weights(self) -> Floats:
        rows = self.source.for_question("weights", *self.features)
        weights = self._population(self.sample.test(self.sample.centre().tolist()), 0)
        if len(weights) > rows.count:
            weights = weights[: rows.count] / weights[: rows.count].sum()
        if rows.design.side is not None and self.likelihood.name in ("adjusted", "balanced"):
            weights = self._calibrated(weights)
        return rows.population(weights)

    def _calibrated(self, otherwise: Floats) -> Floats:
        """Weights that meet the side conditions without the help of the likelihood's added rows."""
        try:
            plain = self._replace(likelihood=EMPIRICAL).sample
            for centre in (self.sample.centre(), plain.centre()):
                if np.isfinite((optimum := plain.test(centre.tolist())).unpack()[1]):
                    return plain.weights(optimum, 0)
        except _core.FitError:
            pass
        warn(
            "these weights do not give side a mean of zero: no positive weights on the rows do, "
            f"and the {self.likelihood.name} likelihood meets it only by its added rows",
            DataWarning,
        )
        return otherwise


def distinct(leaves: Sequence[Leaf]) -> list[Leaf]:
    """One for each sample, since several quantiles of it are a leaf each."""
    return [*{id(leaf.source): leaf for leaf in leaves}.values()]


class Derived(Node, Record):
    """A function of another node's parameters."""

    inner: Node

    @property
    def leaves(self) -> Sequence[Leaf]:
        return self.inner.leaves

    @property
    def is_deferred(self) -> bool:  # type: ignore[override]
        return self.inner.is_deferred and self.outputs > 1

    @property
    def is_connected(self) -> bool:  # type: ignore[override]
        return self.inner.is_connected

    @property
    def is_rescaled(self) -> bool:  # type: ignore[override]
        return self.inner.is_rescaled

    @property
    def sources(self) -> Sequence[Source]:
        return self.inner.sources

    def unfolded(self, view: View) -> Node:
        return self._replace(inner=self.inner.unfolded(view)) if self.is_rescaled else self

    @property
    def outputs(self) -> int:
        """Its width, if it may be deferred."""
        return 1

    def value(self) -> Floats:
        """The function at the estimate, if it may be deferred."""
        raise NotImplementedError

    @lazy
    def estimate(self) -> Floats:
        return self.value() if self.is_deferred else self.core.estimate()

    @lazy
    def root(self) -> Floats:
        if not self.is_deferred:
            return self.core.root()
        inner, slopes = self.inner.root, self.slopes()
        root = slopes @ np.where(np.isinf(inner), 0, inner)
        return (
            np.where(np.abs(slopes) @ np.isinf(inner), np.inf, root)
            if np.isinf(inner).any()
            else root
        )

    @property
    def size(self) -> float:
        return self.inner.size

    def arranged(self, values: Floats) -> Floats:
        return self.inner.arranged(values)

    def slopes(self) -> Floats:
        """The function's Jacobian at the estimate."""
        raise NotImplementedError

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        slopes, changes = self.slopes(), []
        for leaf, first, inner in self.inner.carry(moves, exactly):
            if (block := slopes[:, first : first + inner.shape[1]]).any():
                changes.append(Change(leaf, 0, inner @ block.T))
        return changes

    def rebuilt(self, replacement: Callable[[Leaf], Leaf]) -> Node:
        return self._replace(inner=self.inner.rebuilt(replacement))


class Linear(Derived):
    matrix: Floats
    offset: Floats

    def build(self) -> _core.Profile:
        check_joint(len(self.matrix))
        return self.inner.core.affine(self.matrix, self.offset)

    @property
    def is_deferred(self) -> bool:  # type: ignore[override]
        return super().is_deferred or self.outputs > self.matrix.shape[1]

    @property
    def outputs(self) -> int:
        return len(self.matrix)

    def value(self) -> Floats:
        return self.matrix @ self.inner.estimate + self.offset

    def slopes(self) -> Floats:
        return self.matrix

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        shift = matrix @ self.offset
        return self.inner.linear(matrix @ self.matrix, shift if offset is None else shift + offset)

    def select(self, chosen: list[int], width: int) -> Node:
        return self.inner.linear(self.matrix[chosen], self.offset[chosen])

    def snaps(self) -> dict[int, Snap]:
        return {
            int(row): snap
            for j, snap in self.inner.snaps().items()
            for row in np.flatnonzero(self.matrix[:, j] == 1)
            if np.count_nonzero(self.matrix[row]) == 1 and self.offset[row] == 0
        }
