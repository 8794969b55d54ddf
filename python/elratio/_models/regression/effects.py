"""Average marginal effects, of the sample's rows or of the population."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._data import arrays
from ..._engine import links
from ..._engine.derived import Transformed
from ..._engine.nodes import ModelLeaf, Node
from ..._support import Floats, Indices, lazy
from ..fitting import make_fit
from ..location.mean_leaves import means_model
from .equations import Regression
from .families import VARIANCES


class Shift(NamedTuple):
    """A change in some columns of the regressors."""

    columns: Indices
    values: Floats

    @classmethod
    def of(cls, change: Floats) -> Shift:
        columns = np.flatnonzero(change.any(axis=0))
        return cls(columns, change[:, columns])

    def times(self, beta: Floats) -> Floats:
        return self.values @ beta[self.columns]

    def transposed_times(self, weights: Floats, width: int) -> Floats:
        return 1.0 * np.bincount(self.columns, weights @ self.values, width)


class Effects(NamedTuple):
    """Average marginal effects as a function of β. Each is a derivative of the columns and None,
    or their shifts to a level and to the baseline."""

    link: str
    X: Floats
    offset: Floats
    masses: Floats
    changes: Sequence[tuple[Shift, Shift | None]]

    def each(self, beta: Floats) -> Iterator[tuple[Floats, Floats]]:
        """For each effect: its value in each row, and the gradient of its average."""
        derivatives, eta = links.LINKS[self.link].derivatives, self.X @ beta + self.offset
        masses, width = self.masses, self.X.shape[1]
        for change, base in self.changes:
            if base is None:
                (_, slope, bend), rate = derivatives(eta), change.times(beta)
                yield (
                    slope * rate,
                    masses * bend * rate @ self.X + change.transposed_times(masses * slope, width),
                )
                continue
            (high, up, _), (low, down, _) = (
                derivatives(eta + each.times(beta)) for each in (change, base)
            )
            direct = change.transposed_times(masses * up, width) - base.transposed_times(
                masses * down, width
            )
            yield high - low, masses * (up - down) @ self.X + direct

    def value(self, beta: Floats) -> Floats:
        return np.array([self.masses @ values for values, _ in self.each(np.atleast_1d(beta))])

    def gradient(self, beta: Floats) -> Floats:
        return np.array([gradient for _, gradient in self.each(np.atleast_1d(beta))])


class Averaged(Transformed):
    """Marginal effects, of which a selection computes only those selected."""

    effects: Effects

    @classmethod
    def over(cls, inner: Node, effects: Effects) -> Node:
        return cls.of(inner, effects.value, effects.gradient, is_trusted=True)._replace(
            effects=effects
        )

    def select(self, chosen: list[int], width: int) -> Node:
        changes = [self.effects.changes[j] for j in chosen]
        return self.over(self.inner, self.effects._replace(changes=changes))


class PopulationEffects(ModelLeaf):
    """The mean of each row's effect plus its influence through the coefficients."""

    #: The mean of the rows' effects alone, and the coefficients' linear part in the effects.
    direct: ModelLeaf
    through: Node

    @lazy
    def deletions(self) -> Floats:
        changes = self.through.carry(lambda leaf: leaf.deletions)
        return np.asarray(self.direct.deletions + sum(change.moves for change in changes))

    @property
    def levels(self) -> float:
        return self.through.leaves[0].levels


def _influences(leaf: ModelLeaf, gradient: Floats) -> Floats:
    """Each row's part in the error of `gradient @ β`, as a term of the rows' weighted mean."""
    model, rows = leaf.model, leaf.source.for_question()
    assert isinstance(model, Regression)
    x, z = (
        each.values(rows, 1) for each in (model.regressors, model.instruments or model.regressors)
    )
    eta = np.column_stack(rows.arrays("X")) @ leaf.estimate + sum(
        a.ravel() for a in rows.arrays("offset")
    )
    mean, slope, bend = links.LINKS[model.link].derivatives(eta)
    variance, growth = VARIANCES[model.family](mean)
    with np.errstate(all="ignore"):
        residual, factor = rows.data["y"].column(0) - mean, np.nan_to_num(slope / variance)
        rate = np.nan_to_num(residual * (bend / variance - factor**2 * growth)) - slope * factor
    trials, masses = 1 if rows.design.trials is None else rows.design.trials, rows.design.masses()
    scores, jacobian = z * (trials * residual * factor)[:, None], z.T * (masses * trials * rate) @ x
    left = np.eye(len(jacobian))
    if model.instruments is not None and len(jacobian) > jacobian.shape[1]:
        # Surplus equations are combined as efficiently as the design allows.
        root = _mean_of(leaf, scores).root
        left = jacobian.T @ np.linalg.pinv(root @ root.T, hermitian=True)
    found = (
        -scores @ (gradient @ model.regressors.matrix @ np.linalg.solve(left @ jacobian, left)).T
    )
    return np.asarray(found if rows.design.side is not None else found - masses @ found)


def _mean_of(leaf: ModelLeaf, values: Floats) -> ModelLeaf:
    rows = leaf.source.for_question().with_design(trials=None, absorb=())
    return means_model(rows._replace(data={"x": arrays.columns(values, "x")}), leaf.likelihood)


def of_population(node: Node, effects: Effects, places: Indices, names: tuple[str, ...]) -> Node:
    """`places` are those of the regression's rows among the effects'."""
    assert isinstance(node, ModelLeaf)
    direct = np.column_stack([values for values, _ in effects.each(node.estimate)])[places]
    gradient = effects.gradient(node.estimate)
    leaf = _mean_of(node, direct + _influences(node, gradient))
    leaf = leaf._as(PopulationEffects, direct=_mean_of(node, direct), through=node.linear(gradient))
    return make_fit(leaf, names, "", False)._problem.node
