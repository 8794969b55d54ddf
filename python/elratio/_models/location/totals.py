"""Population totals."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Unpack

import numpy as np

from ... import _core
from ..._data import arrays, parameters
from ..._data.arrays import Columns
from ..._data.missing import TABLE
from ..._design import groups, reading, units
from ..._design.compatibility import Gives
from ..._design.domains import Partition
from ..._design.options import Options, estimator
from ..._design.request import As, Request
from ..._design.rows import Rows, column_scales
from ..._engine.groups.domains import Domains
from ..._engine.means import DesignedMeanLeaf, Means
from ..._engine.nodes import Leaf
from ..._inference.fit import Fit
from ..._settings.likelihoods import Likelihood
from ..._support import Data, DataWarning, Floats, Indices, unit_scales, warn
from .. import pipeline
from ..fitting import make_fit


class TotalLeaf(DesignedMeanLeaf):
    """The mean over the units of n times their weighted sums. A row is a share of its unit."""

    #: Each row's sampling weight, over that share.
    factors: Floats
    share, is_total = None, True

    def influences(self) -> Floats:
        """Each row's part in the total itself, which the rows' mean is yet to be taken from."""
        counts = self.design.unit_counts
        even = np.full(self.design.units, 1.0) if counts is None else counts
        return super().influences() + np.outer(even / even.sum(), self.estimate)

    def _population(self, optimum: _core.Optimum, index: int) -> Floats:
        weights = self.sample.weights(optimum, index)
        on_rows = weights[: self.design.count]
        on_rows *= self.factors * (on_rows.sum() / (on_rows @ self.factors))
        return weights


def _names(y: Columns) -> tuple[str, ...]:
    return y.labels or parameters.numbered("total", y.width)


def _fit(source: Rows, request: Request) -> Fit:
    rows, factors = units.as_totals(source, source.data["y"])
    extents = rows.extents("x")
    scales = column_scales(extents)
    leaf = TotalLeaf(
        rows, request.likelihood, model=Means(scales), start=extents[2] * scales, factors=factors
    )
    return make_fit(leaf, _names(source.data["y"]), "total", False)


class Blocks(NamedTuple):
    """The means of columns that are each zero outside a group. The groups' rows are in turn."""

    means: Means
    cuts: Indices

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample:
        x, columns = rows.data["x"], np.zeros((rows.count, len(self.means.scales)), order="F")
        for k, (start, stop) in enumerate(pairwise(self.cuts)):
            columns[start:stop, k * x.width :][:, : x.width] = np.column_stack(
                x.take(slice(start, stop)).arrays
            )
        return self.means.sample(rows.with_data(x=arrays.columns(columns, "y")), design)

    def report(self, fitted: _core.Profile) -> _core.Profile:
        return self.means.report(fitted)

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        return self.means.describe(theta, multiplier)


class DomainTotals(Domains, TotalLeaf):
    """A group's total is that of a column which is zero outside it."""

    @classmethod
    def of(cls, partition: Partition, used: Sequence[int], likelihood: Likelihood) -> DomainTotals:
        whole = partition.rows(used, True).for_question()
        cuts = np.cumsum([0, *(len(partition.members[k]) for k in used)])
        y = np.column_stack(whole.arrays("y"))
        y[cuts[-1] :] = 0
        rows, factors = units.as_totals(whole, arrays.columns(y, "y"))
        x = np.column_stack(rows.arrays("x"))
        scales = unit_scales(np.maximum.reduceat(np.abs(x), cuts[:-1]).ravel())
        start = np.add.reduceat(x * rows.design.masses()[:, None], cuts[:-1]).ravel() * scales
        leaf = cls(
            rows, likelihood, model=Blocks(Means(scales), cuts), start=start, factors=factors
        )
        return leaf._replace(partition=partition, used=used, whole=partition.whole)

    def of_groups(self, places: Sequence[int]) -> Leaf:
        return self.of(self.partition, [self.used[k] for k in places], self.likelihood)


def _of_domains(source: Rows, request: Request) -> Fit:
    members = source.design.members()
    names = pipeline.group_names([*members], _names(source.data["y"]))
    partition = Partition(whole=source, members=[*members.values()])
    leaf = DomainTotals.of(partition, range(len(members)), request.likelihood)
    return make_fit(leaf, names, "total", False)._replace(_groups=tuple(members))


@estimator(Gives.EQUATIONS)
def total(y: Data, **options: Unpack[Options]) -> Fit:
    """The population total of each column, with the options of `mean`.

    `sampling_weights` must be given, as the inverse chances of being sampled themselves.

    Examples
    --------
    >>> fit = el.total([3, 5, 4, 10, 14], sampling_weights=[10, 10, 10, 2, 2], strata=[*"aaabb"])
    >>> round(fit.estimate, 6), round(fit.standard_error, 1)
    (168.0, 19.1)
    """
    request = Request("total", options, y=As(TABLE, y))
    source = reading.read(request)
    if source.design.sampling_weights is None:
        raise ValueError(
            "total needs sampling_weights: one over each row's chance of being sampled"
        )
    if source.omitted:
        warn(
            "the total leaves out the share of the rows that were omitted, and its interval takes "
            "them never to have been sampled; for a subpopulation, give them a sampling weight of "
            "zero instead",
            DataWarning,
        )
    if source.design.side is not None:
        source = source.with_note(
            "Side", "fixes shares, and not the population's size; to fix both, use balance"
        )
    if source.design.is_balanced:
        return pipeline.fit_rows(source, request, _fit)
    if groups.are_one_sample(source.design):
        return _of_domains(source, request)
    if source.design.is_grouped and not source.design.is_survey:
        warn(
            "the groups of by are taken to be separate samples, of sizes fixed beforehand; if "
            "they are parts of one sample these intervals are far too short, so pass strata, "
            "with one label for every row if there are none (or, if they are separate, the "
            "groups themselves)",
            DataWarning,
        )
    return pipeline.fit_rows(source, request, _fit)
