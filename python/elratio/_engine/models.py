"""Recipes for a sample under any of the sampling options."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Protocol

import numpy as np

from .. import _core
from .._data.arrays import Columns
from .._design.design import Scales
from .._design.rows import Rows, Source
from .._settings.likelihoods import EMPIRICAL, Likelihood
from .._support import Floats, lazy
from .deletions import Jackknife, Moves
from .nodes import Leaf


class Model(Protocol):
    """Smooth estimating equations, in units of the model's choosing."""

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample: ...

    def report(self, fitted: _core.Profile) -> _core.Profile:
        """The parameter that the user asked for."""

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        """The whole parameter and the multiplier of the model's equations, in the data's units."""


class DesignedLeaf(Leaf):
    """A sample under any of the sampling options."""

    scales: Scales

    def __init__(self, source: Source, likelihood: Likelihood, **attributes: object) -> None:
        super().__init__(source, likelihood, scales=source.design_scales(), **attributes)

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        theta, multiplier = self.sample.describe(optimum, index)
        count = len(multiplier) - len(self.scales.side)
        theta, converted = self.convert(theta, multiplier[:count])
        side = multiplier[count:] * self.scales.side
        return theta, np.concatenate([converted, side]) * self.scales.weights

    def convert(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        return theta, multiplier


class ModelLeaf(DesignedLeaf):
    model: Model
    start: Floats

    @lazy
    def fitted(self) -> _core.Profile:
        return self.equations().fit(self.likelihood.choice, self.start)

    @property
    def maker(self) -> Callable[[Rows], _core.Sample]:
        # What goes to a Dask worker must not refer to this recipe, which holds every block.
        model, scales = self.model, self.scales
        return lambda rows: model.sample(rows, rows.design.core(scales))

    def equations(self) -> _core.Sample:
        return self.source.sample(self.maker)

    @property
    def sample(self) -> _core.Profile:
        return self.fitted

    @property
    def has_deletions(self) -> bool:
        return not self.is_smoothed

    @lazy
    def _jackknife(self) -> Jackknife:
        return Jackknife.of(
            self.source, self.maker, self.fitted, self.likelihood.choice == EMPIRICAL.choice
        )

    @lazy
    def _gathered(self) -> Moves:
        return self._jackknife.moves(self.source, self.core.slopes().T)

    @lazy
    def deletions(self) -> Floats:
        return self.newton_steps()

    def influences(self) -> Floats:
        found, counts = self.fitted.influences(self.core.slopes()), self.design.unit_counts
        return found if counts is None else found * counts[:, None]

    def block_influences(self) -> Callable[[Rows], Floats]:
        return partial(self._jackknife.influences, self.core.slopes().T)

    def _without(self, clusters: Columns) -> Floats:
        return self._replace(source=self.source.with_design(clusters=clusters)).deletions

    def without_clusters(self, clusters: Columns) -> Floats | None:
        try:
            return self._without(clusters)
        except _core.FitError:
            # Too few clusters may leave surplus equations that no weights can meet.
            return None

    def newton_steps(self) -> Floats:
        """The deletions, by one step from the estimate."""
        return self.core.deletions() if isinstance(self.source, Rows) else self._gathered.rows

    @property
    def repeats(self) -> Floats | None:
        return super().repeats if isinstance(self.source, Rows) else self._gathered.counts

    def moves_along(self, direction: Floats) -> Moves:
        if isinstance(self.source, Rows) or self.width == 1:
            return super().moves_along(direction)
        return self._jackknife.moves(self.source, self.core.slopes().T @ direction[:, None])

    def build(self) -> _core.Profile:
        return self.model.report(self.fitted)

    def convert(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        return self.model.describe(theta, multiplier)
