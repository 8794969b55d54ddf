"""Means with a known support, of which a proportion is the commonest."""

from __future__ import annotations

from typing import Unpack

import numpy as np

from ... import _core
from ..._engine.nodes import Leaf
from ..._inference.fit import Fit
from ..._inputs import arrays, likelihoods, rows, supports
from ..._inputs.options import Options, complete, per_row, replaced, takes_options
from ..._inputs.rows import Rows
from ..._support import Data, Floats
from ..fitting import make_fit
from ..grouping import each_group
from .mean_leaves import MeanLeaf, mean_leaf


class SupportedLeaf(MeanLeaf):
    argument = "x"
    limits: tuple[float, float]
    #: Whether every value is at a limit.
    is_binomial: bool

    def build(self) -> _core.Profile:
        return self._mean(self.source.data["x"].column(0), self.source.get("counts"))

    def _mean(self, x: Floats, counts: Floats | None) -> _core.Profile:
        return _core.Profile.mean([x], counts, self.likelihood.choice, None, self.limits)

    @property
    def has_deletions(self) -> bool:
        return False

    def exact(self) -> tuple[Leaf, str] | None:
        if not self.is_binomial:
            return None
        return self.replace(likelihood=likelihoods.EXACT), "the mid-p binomial test"


class ConstantLeaf(SupportedLeaf):
    """No events, or nothing else, under a design. That is binomial on Kish's effective units."""

    def build(self) -> _core.Profile:
        source, masses = self.source, self.source.masses()
        if (clusters := source.get("clusters")) is not None:
            size = 1 / np.sum(np.bincount(clusters.astype(np.int64), masses) ** 2)
        else:
            counts = source.get("counts")
            size = 1 / np.sum(masses**2 / (1 if counts is None else counts))
        units = max(size / (source.block_length or 1), 1.0)
        value = source.data["x"].column(0)[0]
        return self._mean(
            np.full(source.units, value, float), np.full(source.units, units / source.units)
        )

    def weights(self, optimum: _core.Optimum, index: int) -> Floats:
        return self.fitted_weights() * float(self.core.weights(optimum, index).sum())

    def fitted_weights(self) -> Floats:
        return self.source.restore(self.source.masses())


def _fit(source: Rows, support: Data, title: str, options: Options) -> Fit:
    likelihood = likelihoods.parse(options["likelihood"])
    limits, x = supports.read(support, likelihood), source.data["x"].column(0)
    source.refuse((x < limits[0]) | (x > limits[1]), x, supports.rule(limits))
    is_binomial = bool(((x == limits[0]) | (x == limits[1])).all())
    leaf: Leaf
    if not source.has_design:
        leaf = SupportedLeaf(source, likelihood, limits=limits, is_binomial=is_binomial)
    elif not is_binomial:
        raise ValueError(
            "support takes counts, but no other sampling option unless every value is at one of "
            "its limits, as for a proportion; leave out support"
        )
    elif x.min() == x.max():
        leaf = ConstantLeaf(source, likelihood, limits=limits, is_binomial=True)
    else:
        leaf = mean_leaf(source, likelihood, limits)
    return make_fit(leaf, source.data["x"].labels or (title,), title, False)


def supported(x: Data, support: Data, options: Options) -> Fit:
    columns = arrays.columns(x, "x")
    if columns.width > 1:
        raise ValueError(f"support is for one column, but x has {columns.width}; fit each alone")
    source = rows.read({"x": columns}, options)
    return each_group(source, lambda group: _fit(group, support, "mean", options))


def _outcomes(successes: Data, trials: Data, options: Options) -> tuple[Floats, Options]:
    """Each row of successes and trials as two counted rows, of a one and of a zero."""
    given = {"successes": successes, "trials": trials}
    length = next((len(each) for each in given.values() if np.ndim(each)), 1)
    given = {name: each if np.ndim(each) else [each] * length for name, each in given.items()}
    block = rows.read_block(given, options)
    won, tried = (block.data[name].column(0).astype(float) for name in given)
    for name, values in zip(given, (won, tried), strict=True):
        block.refuse(
            (values < 0) | (values % 1 != 0), values, f"{name} must be whole and not negative"
        )
    block.refuse(won > tried, won, "successes must not exceed trials")
    for name in ("block_length", "censoring"):
        if options.get(name) is not None:
            raise ValueError(f"{name} needs a row for each outcome; pass them as zeros and ones")
    counts = np.c_[won, tried - won] * (1 if (own := block.get("counts")) is None else own[:, None])
    twice = np.repeat(np.arange(block.count), 2)
    doubled = {name: block.data[name].take(twice) for name in per_row(options)}
    return np.tile([1.0, 0.0], block.count), replaced(options | doubled, counts=counts.ravel())


@takes_options
def proportion(x: Data, trials: Data = None, **options: Unpack[Options]) -> Fit:
    """A probability, by the binomial likelihood ratio. No events is an answer, not a certainty.

    It is `mean(x, support=(0, 1))`, and takes the options of `mean`.

    Parameters
    ----------
    x
        Zeros and ones or, with `trials`, the number of successes.
    trials
        The number of independent trials. It and `x` may be columns, whose trials are pooled.

    Examples
    --------
    >>> np.round(el.proportion(0, 50).confidence_interval(), 4)
    array([0.    , 0.0377])
    """
    options = complete(options, "proportion")
    if trials is not None:
        x, options = _outcomes(x, trials, options)
    elif np.isscalar(x) and not isinstance(x, str):
        raise TypeError("pass a column of zeros and ones, or proportion(successes, trials)")
    source = rows.read({"x": arrays.column(x, "x")}, options)
    return each_group(source, lambda group: _proportion(group, options))


def _proportion(source: Rows, options: Options) -> Fit:
    values, remedy = source.data["x"].column(0), "; for shares, use mean(x, support=(0, 1))"
    source.refuse((values != 0) & (values != 1), values, "x must be zeros and ones", remedy)
    return _fit(source, (0, 1), "proportion", options)
