"""Means with a known support, of which a proportion is the commonest."""

from __future__ import annotations

from functools import partial
from typing import Unpack

import numpy as np

from ... import _core
from ..._data import arrays, checks
from ..._design import compatibility, reading
from ..._design.compatibility import Gives
from ..._design.design import Design
from ..._design.options import Options, estimator
from ..._design.request import Request
from ..._design.rows import Rows, Source
from ..._engine.means import MeanLeaf, mean_leaf
from ..._engine.nodes import Leaf, Share
from ..._inference.fit import Fit
from ..._support import Data, Floats
from .. import pipeline
from ..fitting import make_fit
from . import shares, supports


class SupportedLeaf(MeanLeaf):
    argument = "x"
    limits: tuple[float, float]
    #: Whether every value is at a limit.
    is_binomial: bool

    def build(self) -> _core.Profile:
        return self._mean(self.source.data["x"].column(0), self.source.design.counts)

    def _mean(self, x: Floats, counts: Floats | None) -> _core.Profile:
        return _core.Profile.mean([x], counts, self.likelihood.choice, None, self.limits)

    @property
    def has_deletions(self) -> bool:
        return False

    @property
    def share(self) -> Share | None:
        return Share(self.source, self.limits) if self.is_binomial else None


class ConstantLeaf(SupportedLeaf):
    """No events, or nothing else, under a design. That is binomial on Kish's effective units."""

    def build(self) -> _core.Profile:
        count, size = self.design.units, max(self.design.effective_size, 1.0)
        count = 1 if self.source.is_distributed else count
        value = self.source.extents("x")[0, 0]
        return self._mean(np.full(count, value, float), np.full(count, size / count))

    def influences(self) -> Floats:
        return np.zeros((self.design.units, 1))

    def weights(self, optimum: _core.Optimum, index: int) -> Floats:
        return self.fitted_weights() * float(self.core.weights(optimum, index).sum())


def _fit(limits: tuple[float, float], source: Rows, request: Request) -> Fit:
    columns = source.data["x"]
    if columns.width > 1:
        raise ValueError(f"support is for one column, but x has {columns.width}; fit each alone")
    x = columns.column(0)
    source.refuse((x < limits[0]) | (x > limits[1]), x, supports.rule(limits))
    is_binomial = bool(((x == limits[0]) | (x == limits[1])).all())
    if not is_binomial:
        request.require(compatibility.INTERIOR)
    return _of_values(limits, is_binomial, source, request)


def _of_values(
    limits: tuple[float, float], is_binomial: bool, source: Source, request: Request
) -> Fit:
    likelihood, title, columns = request.likelihood, request.name, source.data["x"]
    leaf: Leaf
    if source.design.is_simple:
        leaf = SupportedLeaf(source, likelihood, limits=limits, is_binomial=is_binomial)
    elif not np.ptp(source.extents("x")[:2]):
        leaf = ConstantLeaf(source, likelihood, limits=limits, is_binomial=True)
    else:
        leaf = mean_leaf(source, likelihood, limits)
    return make_fit(leaf, columns.labels or (title,), title, False)


def supported(request: Request, support: Data) -> Fit:
    return pipeline.fit(request, partial(_fit, supports.read(support, request)))


def _outcomes(successes: Data, trials: Data, request: Request) -> Rows:
    """Each row of successes and trials as two counted rows, of a one and of a zero."""
    given = {"successes": successes, "trials": trials}
    length = next((len(each) for each in given.values() if np.ndim(each)), 1)
    given = {name: each if np.ndim(each) else [each] * length for name, each in given.items()}
    block = reading.read_block(request.with_arguments(**given))
    won, tried = (block.data[name].column(0).astype(float) for name in given)
    for name, values in zip(given, (won, tried), strict=True):
        block.refuse(
            (values < 0) | (values % 1 != 0), values, f"{name} must be whole and not negative"
        )
    block.refuse(won > tried, won, "successes must not exceed trials")
    repeats = np.ones(block.count) if block.design.counts is None else block.design.counts
    counts = (np.c_[won, tried - won] * repeats[:, None]).ravel()
    checks.check_counts(counts)
    design = block.design.take(np.repeat(np.arange(block.count), 2))._replace(counts=counts)
    outcomes = Rows({"x": arrays.column(np.tile([1.0, 0.0], block.count), "x")}, design)
    return reading.counted(outcomes).check()


@estimator(Gives.EQUATIONS)
def proportion(x: Data, trials: Data = None, **options: Unpack[Options]) -> Fit:
    """A probability, by the binomial likelihood ratio. No events is an answer, not a certainty.

    It is `mean(x, support=(0, 1))`, and takes the options of `mean`.

    Parameters
    ----------
    x
        Zeros and ones or, with `trials`, the number of successes. Text or categories give the share
        of each level.
    trials
        The number of independent trials. It and `x` may be columns, whose trials are pooled.

    Examples
    --------
    >>> np.round(el.proportion(0, 50).confidence_interval(), 4)
    array([0.    , 0.0377])
    """
    request = Request("proportion", options, x=x)
    if trials is not None:
        request.require(compatibility.POOLED_TRIALS)
        return pipeline.fit_rows(_outcomes(x, trials, request), request, _proportion)
    if np.isscalar(x) and not isinstance(x, str):
        raise TypeError("pass a column of zeros and ones, or proportion(successes, trials)")
    if shares.is_factor(x):
        return shares.fit(request, x, _proportion)
    return pipeline.fit(request, _proportion)


def _check_outcomes(rows: Rows) -> None:
    values, remedy = rows.data["x"].column(0), "; for shares, use mean(x, support=(0, 1))"
    rows.refuse((values != 0) & (values != 1), values, "x must be zeros and ones", remedy)


def _successes(rows: Rows) -> float:
    _check_outcomes(rows)
    return float(rows.design.raw_masses() @ rows.data["x"].column(0))


def _proportion(source: Source, request: Request) -> Fit:
    if isinstance(source, Rows) or not source.design.is_simple:
        source.map(_check_outcomes)
        return _of_values((0.0, 1.0), True, source, request)
    # Independent rows that are elsewhere come to two counts.
    successes, x = sum(source.map(_successes)), source.data["x"]
    counts = np.array([source.design.total - successes, successes])
    x = x._replace(arrays=[np.flatnonzero(counts) * 1.0], rows=int(np.count_nonzero(counts)))
    rows = Rows({"x": x}, Design(count=x.rows, counts=counts[counts > 0]))
    return _of_values((0.0, 1.0), True, rows._replace(is_distributed=True), request)
