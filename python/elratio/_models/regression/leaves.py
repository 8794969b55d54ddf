"""The recipe for a regression, with what its jackknife must know of absorbed effects."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ..._design.absorbing import free_levels, slopes
from ..._design.design import Design
from ..._design.rows import Rows
from ..._design.strata import straddling
from ..._design.units import Events
from ..._engine.models import ModelLeaf
from ..._engine.nodes import PRODUCT
from ..._support import Floats, Indices, lazy
from . import families
from .equations import Basis, Regression

#: Absorbed levels that are fewer than this share of the units change no deletion that matters.
NEGLIGIBLE = 0.005
#: Keeps a deletion finite where its unit alone determines some direction.
RIDGE = 1e-9
#: A level with fewer rows than this covers under 90% by itself.
FEW_ROWS = 9
#: So many rows show of most columns that they have no such level.
PROBED = 4096


def _may_be_binary(x: Floats) -> bool:
    """The first few rows spare a pass over most columns."""
    return len(set(x[:8].tolist())) <= 2


def _weighted(basis: Basis, scale: float, rows: Rows) -> Floats:
    return basis.values(rows, 1) * (rows.design.raw_masses() * scale)[:, None]


def _is_binary(rows: Rows) -> bool:
    y = rows.data["y"].column(0)
    return _may_be_binary(y) and bool(((y == 0) | (y == 1)).all())


def predictor(leaf: ModelLeaf) -> tuple[Floats, Floats]:
    """Each row's response, and its linear predictor at the estimate."""
    rows = leaf.source.for_question()
    offset = sum(each.ravel() for each in rows.arrays("offset"))
    return rows.data["y"].column(0), np.column_stack(rows.arrays("X")) @ leaf.estimate + offset


class RegressionLeaf(ModelLeaf):
    model: Regression

    @lazy
    def levels(self) -> float:
        return self.source.data["X"].width + free_levels(self.design)

    @property
    def efficiency(self) -> float:  # type: ignore[override]
        """A slope's equation is a product, as a correlation's is."""
        return PRODUCT if self.levels > 1 else 1.0

    @lazy
    def _products(self) -> Floats:
        basis, scale = self.model.regressors, self.scales.weights

        def products(rows: Rows) -> Floats:
            return np.asarray(_weighted(basis, scale, rows).T @ basis.values(rows, 1))

        return np.asarray(np.sum(self.source.map(products), axis=0))

    def sensitivities(self, direction: Floats) -> Callable[[Rows], Floats] | None:
        model, design = self.model, self.design
        # Under censoring the masses depend on the responses, so the estimate is not linear in them.
        if model.link != "identity" or model.instruments or design.is_series or design.is_censored:
            return None
        basis, scale = model.regressors, self.scales.weights
        solved = np.linalg.solve(self._products, direction @ basis.matrix)
        return lambda rows: _weighted(basis, scale, rows) @ solved

    @property
    def surplus(self) -> int:
        data = self.source.data
        return super().surplus + data.get("Z", data["X"]).width - data["X"].width

    @lazy
    def has_counts(self) -> bool:
        return self.model.family in ("binomial", "poisson") or all(self.source.map(_is_binary))

    @lazy
    def has_small_levels(self) -> bool:
        columns, counts = self.source.data["X"], self.design.counts
        if self.design.absorb or not isinstance(self.source, Rows):
            return bool(self.design.absorb)
        for x in filter(_may_be_binary, map(columns.column, range(columns.width))):
            is_first = x[:PROBED] == x[0]
            if min(is_first.sum(), (~is_first).sum()) >= FEW_ROWS:
                continue
            is_first = x == x[0]
            size = is_first.sum() if counts is None else counts @ is_first
            if 0 < min(size, self.design.total - size) < FEW_ROWS and np.ptp(x[~is_first]) == 0:
                return True
        return False

    @lazy
    def events(self) -> Events | None:
        is_counted = isinstance(self.source, Rows) and self.has_counts
        return Events.of(self.design, self.source.data["y"].column(0)) if is_counted else None

    @lazy
    def deletions(self) -> Floats:
        """The core holds absorbed effects fixed. Here they are estimated again, which is exact for
        one factor, and takes several to be orthogonal."""
        fixed, design = self.newton_steps(), self.design
        if design.is_series or self.levels - self.width <= NEGLIGIBLE * design.size:
            return fixed
        rows, trials = self.source.for_question(), 1 if design.trials is None else design.trials
        scores, weights = families.working(self.model.family, self.model.link, *predictor(self))
        masses = design.masses() * weights * trials
        x = z = self.model.regressors.values(rows, 1)
        residuals = scores / np.maximum(weights, 1e-300)
        if self.model.instruments is not None:
            z, roots = self.model.instruments.values(rows, 1), np.sqrt(masses)[:, None]
            z = z @ np.linalg.lstsq(z * roots, x * roots, rcond=None)[0]
        find = _of_clusters if design.is_clustered else _of_rows
        change = (
            find(design, masses, z, np.c_[x, residuals], z.T * masses @ x)
            @ self.model.regressors.matrix.T
        )
        if (strata := design.stratification) is not None:
            change *= strata.shrinks[strata.labels, None]
        return np.asarray(fixed + change)


def _cells(
    design: Design, units: Indices, masses: Floats, each_copy: Floats
) -> Iterator[tuple[Indices, Indices, Floats]]:
    """For each factor: each row's cell of a level and a unit, each cell's unit, and the share of
    its level's mass that it has. A factor that only groups another's levels adds nothing."""
    factors = sorted((each.places() for each in design.absorb), key=lambda each: -each.max())
    for k, levels in enumerate(factors):
        if all(straddling(finer, levels) for finer in factors[:k]):
            width = levels.max() + 1
            keys, cells = np.unique(units * width + levels, return_inverse=True)
            totals = np.bincount(levels, masses)[keys % width]
            shares = np.bincount(cells, each_copy) / np.maximum(totals, 1e-300)
            yield cells, keys // width, np.where(shares < 1 - RIDGE, shares, 0)


def _of_rows(design: Design, masses: Floats, z: Floats, right: Floats, whole: Floats) -> Floats:
    """What estimating the effects again adds to each row's deletion. `right` has the regressors
    and then the residuals, and `whole` is the Jacobian."""
    one = masses / (1 if design.counts is None else design.counts)
    growth = 1 + sum(s / (1 - s) for *_, s in _cells(design, np.arange(design.count), masses, one))
    for factor in design.absorb:
        for x in slopes(factor, masses):
            totals = np.bincount(factor.places(), masses * x * x)[factor.places()]
            growth += one * x * x / np.maximum(totals, 1e-300)
    steps = np.linalg.solve(whole, z.T * one).T
    leverages = (steps * right[:, :-1]).sum(axis=1)
    factors = growth / (1 + RIDGE - growth * leverages) - 1 / (1 + RIDGE - leverages)
    return np.asarray(-steps * (factors * right[:, -1])[:, None])


def _of_clusters(design: Design, masses: Floats, z: Floats, right: Floats, whole: Floats) -> Floats:
    """As `_of_rows`. Without a unit, the other rows of each of its levels are centred again, which
    takes out of the sums a further multiple of the products of its cells' means."""
    from scipy.sparse import csr_array

    units, width = np.asarray(design.unit_labels), z.shape[1]

    def sums(labels: Indices, weights: Floats, values: Floats) -> Floats:
        return np.asarray(csr_array((weights, (labels, np.arange(len(labels))))) @ values)

    def products(labels: Indices, weights: Floats, left: Floats, right: Floats) -> Floats:
        return np.stack([sums(labels, weights * each, right) for each in left.T], axis=1)

    def steps(parts: Floats) -> Floats:
        return np.asarray(
            -np.linalg.solve(whole * (1 + RIDGE) - parts[..., :width], parts[..., width:])[..., 0]
        )

    fixed = again = products(units, masses, z, right)
    for cells, owners, shares in _cells(design, units, masses, masses):
        weights = shares / (1 - shares) / np.maximum(np.bincount(cells, masses), 1e-300)
        again = again + products(
            owners, weights, sums(cells, masses, z), sums(cells, masses, right)
        )
    return steps(again) - steps(fixed)
