"""Recipes for the core's profiles. A recipe can be pickled, and builds the same profile again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from .. import _core
from .._inputs.likelihoods import EMPIRICAL, Likelihood
from .._inputs.rows import Rows, Scales, Source, design_scales
from .._support import DataWarning, Floats, Frozen, Record, lazy, warn

#: Moves hypotheses onto the observations that they equal up to rounding.
Snap: TypeAlias = Callable[[Floats], Floats]


class Change(NamedTuple):
    """Moves of one sample's parameters, one to a row, as moves of a node's. They have a column
    for each of its parameters from `first` on, as far as that sample has a part."""

    leaf: Leaf
    first: int
    moves: Floats


class Node(Frozen):
    """A parameter of one or more independent samples."""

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

    @property
    def width(self) -> int:
        return len(self.core.estimate())

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        """The effects of moves of the samples that matter: to first order, unless `exactly`."""
        raise NotImplementedError

    def rebuilt(self, replacement: Callable[[Leaf], Leaf]) -> Node:
        """The same parameter of other leaves."""
        raise NotImplementedError

    def replace(self, **attributes: object) -> Self:
        copy = object.__new__(type(self))
        copy._set(**{**self.__getstate__(), **attributes})
        return copy

    def linear(self, matrix: Floats) -> Node:
        return Linear(inner=self, matrix=matrix)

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
    is_censored = False
    #: For a quantile of rows, the share of the population below it.
    level: float | None = None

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
    def has_deletions(self) -> bool:
        """Whether the jackknife applies."""
        return False

    @lazy
    def deletions(self) -> Floats:
        """The change in the estimate from leaving out each unit, one to a row."""
        return self.core.deletions()

    @lazy
    def lone_directions(self) -> Floats:
        """The directions of the parameter, one to a row, that a single unit determines."""
        is_sought = self.has_deletions and self.core.rank() < self.width
        return self.core.lone_directions() if is_sought else np.zeros((0, self.width))

    def exact(self) -> tuple[Leaf, str] | None:
        """The same parameter with the statistic of an exact test, and that test's name."""
        return None

    def rows(self, purpose: str) -> Rows:
        if not isinstance(self.source, Rows):
            raise ValueError(f"{purpose} is not supported on Dask input, as it needs every row")
        return self.source

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        """The whole parameter and the multiplier, in the data's units."""
        return self.sample.describe(optimum, index)

    def weights(self, optimum: _core.Optimum, index: int) -> Floats:
        return self.rows("weights").restore(self.sample.weights(optimum, index))

    def fitted_weights(self) -> Floats:
        rows = self.rows("weights")
        weights = self.sample.weights(self.sample.test(self.sample.centre().tolist()), 0)
        if len(weights) > rows.count:
            weights = weights[: rows.count] / weights[: rows.count].sum()
        if "side" in rows.data and self.likelihood.name in ("adjusted", "balanced"):
            weights = self._calibrated(weights)
        return rows.restore(weights)

    def _calibrated(self, otherwise: Floats) -> Floats:
        """Weights that meet the side conditions without the help of the likelihood's added rows."""
        try:
            plain = self.replace(likelihood=EMPIRICAL).sample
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


class Model(Protocol):
    """Smooth estimating equations, in units of the model's choosing."""

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample: ...

    def report(self, fitted: _core.Profile) -> _core.Profile:
        """The parameter that the user asked for."""

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        """The whole parameter and the model's own multiplier, in the data's units."""


class DesignedLeaf(Leaf):
    """A sample under any of the sampling options."""

    scales: Scales

    def __init__(self, source: Source, likelihood: Likelihood, **attributes: object) -> None:
        if likelihood.name == "location_adjusted":
            raise ValueError(
                "likelihood='location_adjusted' is defined only for the mean of independent, "
                "equally likely rows in memory (no Dask input); use 'extended' or "
                "calibration='bootstrap'"
            )
        super().__init__(source, likelihood, scales=design_scales(source), **attributes)

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        theta, multiplier = self.sample.describe(optimum, index)
        own = len(multiplier) - len(self.scales.side)
        theta, converted = self.convert(theta, multiplier[:own])
        side = multiplier[own:] * self.scales.side
        return theta, np.concatenate([converted, side]) * self.scales.weights

    def convert(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        return theta, multiplier


class ModelLeaf(DesignedLeaf):
    model: Model
    start: Floats

    @lazy
    def fitted(self) -> _core.Profile:
        # What goes to a Dask worker must not refer to this recipe, which holds every block.
        model, scales = self.model, self.scales
        sample = self.source.sample(lambda rows: model.sample(rows, rows.design(scales)))
        return sample.fit(self.likelihood.choice, self.start)

    @property
    def sample(self) -> _core.Profile:
        return self.fitted

    @property
    def has_deletions(self) -> bool:
        return isinstance(self.source, Rows)

    def build(self) -> _core.Profile:
        return self.model.report(self.fitted)

    def convert(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        return self.model.describe(theta, multiplier)


class Derived(Node, Record):
    """A function of another node's parameters."""

    inner: Node

    @property
    def leaves(self) -> Sequence[Leaf]:
        return self.inner.leaves

    def slopes(self) -> Floats:
        """The function's Jacobian at the estimate."""
        raise NotImplementedError

    def carry(self, moves: Callable[[Leaf], Floats], exactly: bool = False) -> list[Change]:
        slopes, changes = self.slopes(), []
        for leaf, first, inner in self.inner.carry(moves, exactly):
            if (own := slopes[:, first : first + inner.shape[1]]).any():
                changes.append(Change(leaf, 0, inner @ own.T))
        return changes

    def rebuilt(self, replacement: Callable[[Leaf], Leaf]) -> Node:
        return self.replace(inner=self.inner.rebuilt(replacement))


class Linear(Derived):
    matrix: Floats

    def build(self) -> _core.Profile:
        return self.inner.core.affine(self.matrix, np.zeros(len(self.matrix)))

    def slopes(self) -> Floats:
        return self.matrix

    def linear(self, matrix: Floats) -> Node:
        return Linear(inner=self.inner, matrix=matrix @ self.matrix)

    def snaps(self) -> dict[int, Snap]:
        return {
            int(row): snap
            for j, snap in self.inner.snaps().items()
            for row in np.flatnonzero(self.matrix[:, j] == 1)
            if np.count_nonzero(self.matrix[row]) == 1
        }
