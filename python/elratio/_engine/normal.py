"""A working likelihood for estimates that have only a covariance and influence rows: Wald's."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import _core
from .._settings import likelihoods
from .._support import Floats, lazy
from .nodes import Leaf, Node, check_joint


class Normal(Leaf):
    """It is always rescaled, which keeps its core from being resampled."""

    has_own_shape = may_be_constant = True
    is_deficient = False
    #: The estimates, and a root of their covariance.
    centre: Floats
    spread: Floats
    #: What finds the rows' influences on some other parameters, and the map from those to these.
    of_rows: Callable[[], Floats]
    matrix: Floats

    @property
    def is_deferred(self) -> bool:  # type: ignore[override]
        return self.width > 1

    @lazy
    def estimate(self) -> Floats:
        return self.centre

    @lazy
    def root(self) -> Floats:
        return self.spread

    def build(self) -> _core.Profile:
        """The Euclidean statistic of a mean is Wald's, so these rows need only that covariance."""
        check_joint(self.width)
        half = np.asarray(np.linalg.qr(self.spread.T, mode="r"))
        rows = np.vstack([half, -half]) * np.sqrt(2) * len(half)
        mean = _core.Profile.mean([rows], None, likelihoods.parse("euclidean").choice, None)
        return mean.affine(np.eye(self.width), self.centre)

    def influences(self) -> Floats:
        return self.of_rows() @ self.matrix.T

    def linear(self, matrix: Floats, offset: Floats | None = None) -> Node:
        centre = matrix @ self.centre + (0 if offset is None else offset)
        return self._replace(
            centre=centre, spread=matrix @ self.spread, matrix=matrix @ self.matrix
        )

    def select(self, chosen: list[int], width: int) -> Node:
        parts = {name: getattr(self, name)[chosen] for name in ("centre", "spread", "matrix")}
        return self._replace(**parts)
