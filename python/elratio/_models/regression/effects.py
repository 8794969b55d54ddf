"""Average marginal effects, of the sample's rows or of the population."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np

from ... import _core
from ..._data import arrays
from ..._data.arrays import Columns
from ..._engine.derived import Curved
from ..._engine.functions import links
from ..._engine.means import means_model
from ..._engine.models import ModelLeaf
from ..._engine.nodes import Leaf, Node
from ..._support import Floats, Indices, Record, lazy
from ..fitting import make_fit
from . import families
from .equations import Regression
from .leaves import predictor

#: A matrix as its columns that are not all zero, by position.
Sparse: TypeAlias = dict[int, Floats]


def sparse(matrix: Floats, like: Sparse) -> Sparse:
    """It shares the memory of any columns that are those of `like`."""
    return {
        j: like[j] if j in like and np.array_equal(like[j], x) else x.copy()
        for j, x in enumerate(matrix.T)
        if x.any()
    }


class Average(NamedTuple):
    """The mean response at these regressors or, given their `rates` in a variable, its slope."""

    sign: float
    regressors: Sparse
    rates: Sparse


class Effects(Record):
    """Average marginal effects as a function of β. Each is a sum of averages."""

    link: str
    width: int
    offset: Floats
    masses: Floats
    sums: Sequence[Sequence[Average]]

    @lazy
    def core(self) -> _core.Effects:
        def term(sign: float, x: Sparse, rates: Sparse) -> tuple[float, Any, list[int], int]:
            columns = [*x.values(), *rates.values(), self.offset, self.masses]
            return sign, columns, [*x, *rates], len(x)

        terms = [[term(*each) for each in averages] for averages in self.sums]
        return _core.Effects(self.link, terms, self.width)

    def value(self, beta: Floats) -> Floats:
        return self.core.value(np.atleast_1d(beta))

    def jacobian(self, beta: Floats) -> Floats:
        return self.core.jacobian(np.atleast_1d(beta))

    def on(self, rows: Indices) -> Effects:
        """The averages over some of the rows."""

        def cut(matrix: Sparse) -> Sparse:
            return {j: column[rows] for j, column in matrix.items()}

        sums = [[Average(s, cut(x), cut(rates)) for s, x, rates in each] for each in self.sums]
        masses = self.masses[rows] / self.masses[rows].sum()
        return self._replace(offset=self.offset[rows], masses=masses, sums=sums)

    def by_row(self, beta: Floats) -> Floats:
        """Each effect in each row."""

        def times(matrix: Sparse) -> Any:
            return sum(beta[j] * column for j, column in matrix.items())

        def term(sign: float, x: Sparse, rates: Sparse) -> Any:
            mean, slope, _ = links.LINKS[self.link].derivatives(times(x) + self.offset)
            return sign * (slope * times(rates) if rates else mean)

        return np.column_stack([sum(term(*each) for each in averages) for averages in self.sums])


class Averaged(Curved):
    """Marginal effects, of which a selection computes only those selected."""

    function: Effects

    @property
    def is_connected(self) -> bool:  # type: ignore[override]
        return links.LINKS[self.function.link].is_increasing and self.inner.is_connected

    def of_profile(self, argument: _core.Profile) -> _core.Profile:
        return argument.averaged(self.function.core)

    def select(self, chosen: list[int], width: int) -> Node:
        sums = [self.function.sums[j] for j in chosen]
        return self._replace(function=self.function._replace(sums=sums))


class PopulationEffects(ModelLeaf):
    """The mean of each row's effect plus its influence through the coefficients."""

    #: The mean of the rows' effects alone, and the coefficients' linear part in the effects.
    direct: ModelLeaf
    through: Node

    def _summed(self, moves: Callable[[Leaf], Floats]) -> Floats:
        return np.asarray(
            moves(self.direct) + sum(each.moves for each in self.through.carry(moves))
        )

    @lazy
    def deletions(self) -> Floats:
        return self._summed(lambda leaf: leaf.deletions)

    def _without(self, clusters: Columns) -> Floats:
        return self._summed(lambda leaf: cast(ModelLeaf, leaf)._without(clusters))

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
    score, rate, _ = families.scores(model.family, model.link, *predictor(leaf))
    trials, masses = 1 if rows.design.trials is None else rows.design.trials, rows.design.masses()
    scores, jacobian = z * (trials * score)[:, None], z.T * (masses * trials * -rate) @ x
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
    direct = effects.by_row(node.estimate)[places]
    gradient = effects.jacobian(node.estimate)
    leaf = _mean_of(node, direct + _influences(node, gradient))
    leaf = leaf._as(PopulationEffects, direct=_mean_of(node, direct), through=node.linear(gradient))
    return make_fit(leaf, names, "", False)._problem.node
