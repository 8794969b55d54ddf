"""Proportional hazards."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ... import _core
from ..._data import arrays, labels, scalars
from ..._data.arrays import Columns
from ..._data.missing import LABELS
from ..._design import reading
from ..._design.compatibility import Gives
from ..._design.options import among, estimator
from ..._design.request import As, Request, present
from ..._design.rows import Rows
from ..._engine.nodes import Leaf
from ..._inference import cautions
from ..._inference.fit import Fit
from ..._settings.likelihoods import EMPIRICAL
from ..._support import Data, DataWarning, Floats, lazy, unit_scales, warn
from .. import pipeline
from ..fitting import make_fit
from ..regression.equations import independent_basis
from ..regression.linear import regression_request
from ..regression.predictions import look
from . import lifetimes
from .baselines import Baseline
from .predictions import Hazards

#: A row is far beyond this many typical deviations.
FAR = 100


class CoxLeaf(Leaf):
    features, has_own_shape = ("cox",), True
    source: Rows
    times: lifetimes.Lifetimes
    strata: Floats
    ties: str
    #: The centred covariates, each stratum's centre, and what the core's are multiplied by.
    covariates: Floats
    centres: Floats
    basis: Floats

    @lazy
    def fitted(self) -> tuple[_core.Profile, Floats]:
        table = _core.Table([self.covariates @ self.basis])
        masses = self.design.counts, self.design.scaled_weights()
        return _core.cox(self.times, masses, self.strata, table, self.ties)

    @lazy
    def baseline(self) -> Baseline:
        if len(self.runaway):
            raise ValueError(
                "a coefficient is infinite, as for a level with no events, so there are no robust "
                "errors or predicted curves; merge that level with another"
            )
        strata = self.strata.astype(np.int64)
        return Baseline(self.times, self.design, strata, self.covariates, self.estimate, self.ties)

    def influences(self) -> Floats:
        return np.asarray((self.root @ self.root.T @ self.baseline.scores.T).T)

    def without_clusters(self, clusters: Columns) -> Floats:
        """One Newton step, without the cluster's shares of the information and of the baseline."""
        labels = clusters.places()
        scores = np.column_stack([np.bincount(labels, each) for each in self.baseline.scores.T])
        steps = scores @ self.root @ self.root.T
        own, whole = np.bincount(labels, self.baseline.information(steps[labels])), scores * steps
        leverage = own / np.maximum(whole.sum(axis=1), np.finfo(float).tiny)
        expected = np.bincount(labels, self.baseline.masses * self.baseline.exposures)
        leverage += expected / expected.sum()
        return np.asarray(-steps / np.maximum(1 - leverage, 1 / len(steps))[:, None])

    @property
    def sample(self) -> _core.Profile:
        return self.fitted[0]

    @property
    def runaway(self) -> Floats:
        moves = self.fitted[1] @ self.basis.T
        sizes = np.abs(moves) / np.abs(self.basis).max(axis=1)
        return np.asarray(moves * (sizes > 1e-5 * sizes.max(axis=1, keepdims=True)))

    def build(self) -> _core.Profile:
        return self.sample.affine(self.basis, np.zeros(len(self.basis)))

    def describe(self, optimum: _core.Optimum, index: int) -> tuple[Floats, Floats]:
        theta, multiplier = super().describe(optimum, index)
        return self.basis @ theta, multiplier


def _centred(source: Rows, strata: Floats) -> tuple[Floats, Floats]:
    """The covariates less their medians within strata, which the baselines absorb; and those."""
    columns, places = source.data["X"], strata.astype(np.int64)
    sizes, centred = np.bincount(places), np.empty((source.count, columns.width), order="F")
    centres = np.empty((len(sizes), columns.width))
    for j in range(columns.width):
        column = columns.column(j).astype(float)
        order = np.argsort(column) if len(sizes) == 1 else np.lexsort((column, places))
        centres[:, j] = column[order[np.cumsum(sizes) - 1 - sizes // 2]]
        centred[:, j] = column - centres[places, j]
        if not centred[:, j].any():
            within = " within strata" if len(sizes) > 1 else ""
            raise ValueError(
                f"{columns.describe(j, 'X')} is constant{within}, so the baseline hazard absorbs "
                "it; remove it"
            )
    return centred, centres


def _basis(columns: Columns, covariates: Floats, strata: Floats) -> Floats:
    """What brings the covariates to a typical size of one, and parts any that are nearly alike."""
    scales = unit_scales(
        np.array([np.median(np.abs(column[column != 0])) for column in covariates.T])
    )
    places, scaled = strata.astype(np.int64), covariates * scales
    # A far row is drawn in, which changes no rank, so that it sets neither the scales nor the axes.
    masses = 1 / np.maximum(np.abs(scaled).max(axis=1) / FAR, 1)
    means = [
        np.bincount(places, masses**2 * column) / np.bincount(places, masses**2)
        for column in scaled.T
    ]
    spread = (scaled - np.column_stack(means)[places]) * masses[:, None]
    centred = Rows({"X": columns._replace(arrays=[spread], precision=columns.epsilons())})
    mixing = independent_basis(centred, "X", centred.extents("X"))[0]
    return np.diag(scales) if mixing.mixing is None else scales[:, None] * mixing.matrix


def _fit(ties: str, source: Rows, request: Request) -> Fit:
    times, columns = lifetimes.read(source), source.data["X"]
    events = float(
        times.event @ (times.event if (counts := source.design.counts) is None else counts)
    )
    if events < columns.width:
        found = f"only {events:.0f} events" if events else "no events"
        raise ValueError(f"there are {found}, and X has {columns.width} columns; each needs one")
    if "event" not in source.data:
        source = source.with_note("Censored", "none, as event was not given")
    strata = np.zeros(source.count) if (given := source.get("strata")) is None else given
    covariates, centres = _centred(source, strata)
    basis = _basis(columns, covariates, strata)
    leaf = CoxLeaf(
        source,
        EMPIRICAL,
        times=times,
        strata=strata,
        ties=ties,
        covariates=covariates,
        centres=centres,
        basis=basis,
    )
    names = columns.labels or tuple(f"x{j}" for j in range(columns.width))
    try:
        fit = make_fit(leaf, names, f"cox ({ties.title()}'s ties)", True)
    except _core.FitError as error:
        if error.cause != "unidentified":
            raise ValueError("no estimate was found; check X for extreme values") from error
        raise ValueError(
            "some combination of X is constant or collinear among the rows at risk at every event, "
            "so its coefficient is not determined; remove a column"
        ) from error
    if infinite := np.array(names)[leaf.runaway.any(axis=0)].tolist():
        warn(
            f"{cautions.listed(infinite)}: the partial likelihood keeps rising as the coefficient "
            "runs off to infinity, as for a level with no events; its test, and the finite end of "
            "its interval, still hold",
            DataWarning,
        )
    return fit


@estimator(Gives.WORKING)
def cox(
    time: Data = None,
    X: Data = None,
    *,
    event: Data = None,
    entry: Data = None,
    strata: Data = None,
    ties: str = "efron",
    by: Data = None,
    counts: Data = None,
    sampling_weights: Data = None,
    clusters: Data = None,
    nan_policy: str = "raise",
    formula: str | None = None,
    data: Data = None,
    **others: Any,
) -> Fit:
    """Cox's proportional hazards, with the partial likelihood's ratio as the statistic.

    Call it as `cox(time, X)` or `cox("time ~ age + arm", data)`. There is no intercept. The
    coefficients are logarithms of hazard ratios, which `transform(np.exp)` gives. With a formula,
    each argument that has a value for each row may name a column.

    Parameters
    ----------
    event, entry
        As for `kaplan_meier`.
    strata
        A label for each row, or a list of such columns. Each stratum has its own baseline hazard.
    ties
        "efron" or "breslow": the rule for events at one time.
    by, counts, sampling_weights, clusters, nan_policy
        As for `mean`, whose other options are refused. With weights or clusters, standard errors
        are the robust ones, and the statistic is scaled to them.

    Examples
    --------
    >>> data = {"time": [2, 3, 5, 8, 4, 6, 9, 12], "arm": [*"aaaabbbb"]}
    >>> np.round(el.cox("time ~ arm", data).transform(np.exp).confidence_interval(), 2)
    array([0.04, 1.51])
    """
    options = among(locals() | {"strata": None}) | others
    # These strata are no survey's, so they are an argument and not an option.
    extras = present(
        event=event, entry=entry, strata=None if strata is None else As(LABELS, strata)
    )
    request = Request("cox", options, **extras)
    scalars.choice(ties, "ties", ("efron", "breslow"))
    source = given = reading.read(
        regression_request(request, formula, data, "time", time=time, X=X)
    )
    if given.encoder is not None:
        source = given.with_data(X=arrays.without_intercept(given.data["X"], "cox"))
    fit = pipeline.fit_rows(source, request, partial(_fit, ties))
    is_named = isinstance(strata, str) or (given.encoder is not None and labels.are_names(strata))
    hazards = Hazards(given, None, fit)._replace(strata_names=strata if is_named else None)
    return fit._replace(_regressors=hazards, _look=look(given, "hazard ratio"))
