"""Survival as a proportional hazards fit predicts it, for new rows or their average."""

from __future__ import annotations

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..._data import arrays, labels
from ..._data.arrays import Columns
from ..._data.missing import Screen
from ..._engine.derived import Elementwise
from ..._engine.groups import lone
from ..._engine.nodes import Node
from ..._engine.normal import Normal
from ..._engine.rescaled import Rescaled
from ..._inference.fit import Fit
from ..._inference.plotting import Along
from ..._settings.likelihoods import EMPIRICAL
from ..._support import Data, DataWarning, Floats, Indices, warn
from ..regression.predictions import Regressors, row_names
from . import lifetimes
from .curves import MAX_TIMES

#: Minus the logarithm of a cumulative hazard of zero, as far as survival can tell.
NEVER = 50.0
WALD = EMPIRICAL._replace(label="Wald's, on the log cumulative hazard")


def _survival(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(-np.exp(-values)))


def _influences(leaf: Any, strata: Indices, ends: Indices) -> Floats:
    """On the baseline hazards up to these steps with the coefficients held, and then on those."""
    pairs = ((h, end) for h, own in zip(strata, ends, strict=True) for end in own)
    return np.vstack([*(leaf.baseline.influences(*each) for each in pairs), leaf.influences().T]).T


def _places(leaf: Any, given: Columns | None, count: int) -> Indices:
    """The new rows' strata among the fitted ones."""
    if given is None:
        return np.zeros(count, np.int64)
    fitted = leaf.source.data["strata"]
    known = {fitted.level(h): h for h in range(len(fitted.levels))}
    names = [*map(given.level, range(len(given.levels)))]
    if unseen := [name for name in names if name not in known]:
        raise ValueError(
            f"the stratum {unseen[0]!r} was not seen at fitting; the strata are {[*known]!s:.300}"
        )
    return np.array([known[name] for name in names])[given.places()]


def _predicted(
    matrix: Floats, given: Columns | None, t: list[Data], owners: Indices | None, leaf: Any
) -> Node:
    """Minus the log cumulative hazards: of each row, or of each owner's mean survival, in turn."""
    baseline, (lives, of_row) = leaf.baseline, (leaf.times, leaf.strata.astype(np.int64))
    homes, span = _places(leaf, given, len(matrix)), np.array([lives.time.min(), lives.time.max()])
    knots, (epsilon,) = np.sort(baseline.sets.times), leaf.source.data["time"].epsilons()
    times = np.array([lifetimes.moment(each, "t", knots, epsilon, span) for each in t])
    strata, places = np.unique(homes, return_inverse=True)
    if times.max() > (last := min(lives.time[of_row == h].max() for h in strata)):
        raise lifetimes.beyond("t", times.max(), last)
    ends = baseline.ends(strata, times)
    hazards, variances, *rates = baseline.totals(strata, ends)
    if ((hazards == 0) & (times > 0)).any():
        warn(
            "before the first event, survival is 1 with no interval; choose a later t", DataWarning
        )
    x = matrix - leaf.centres[homes]
    risks = np.exp(np.minimum(x @ leaf.estimate - baseline.shifts[homes], 600))[:, None]
    cumulative, count = risks * hazards[places], hazards.size
    # The slopes of each row's cumulative hazard: in its own baseline's, and in the coefficients.
    direct = np.broadcast_to(risks, cumulative.shape)
    through = cumulative[..., None] * x[:, None] - risks[..., None] * np.dstack(rates)[places]
    owners = np.arange(len(x)) if owners is None else owners
    sizes, least = np.bincount(owners)[:, None], np.full((owners.max() + 1, len(times)), np.inf)
    np.minimum.at(least, owners, cumulative)
    excess, shortfall = least[owners] - cumulative, np.zeros(least.shape)
    np.add.at(shortfall, owners, np.expm1(excess))
    mean = least - np.log1p(shortfall / sizes)
    shares = np.exp(excess) / ((sizes + shortfall) * np.where(mean > 0, mean, np.inf))[owners]
    slopes, steps = np.zeros((*mean.shape, count + x.shape[1])), np.arange(len(times))
    np.add.at(
        slopes, (owners[:, None], steps, places[:, None] * len(times) + steps), -shares * direct
    )
    np.add.at(slopes[..., count:], owners, -shares[..., None] * through)
    slopes = slopes.reshape(mean.size, -1)
    # A baseline's increments between the times are independent of one another.
    order, blocks = np.argsort(times), []
    for own in variances:
        steps_up = np.sqrt(np.diff(own[order], prepend=0))
        blocks.append((times[:, None] >= times[order]) * steps_up)
    from scipy.linalg import block_diag

    centre = -np.log(np.maximum(mean.ravel(), np.exp(-NEVER)))
    base = Normal(leaf.source, WALD, whole=leaf.whole, features=leaf.features)._replace(
        centre=np.zeros(slopes.shape[1]),
        spread=block_diag(*blocks, leaf.root),
        of_rows=partial(_influences, leaf, strata, ends),
        matrix=np.eye(slopes.shape[1]),
    )
    return Rescaled.of(base, leaf.source)._replace(is_model_based=True).linear(slopes, centre)


class Hazards(Regressors):
    features = ("cox",)
    #: The strata as they were given, if by the names of columns.
    strata_names: Data = None

    def _labels(self, data: Data, given: Data, name: str, count: int) -> Columns:
        """Labels for the new rows: a column, several, or with a formula their names."""
        if self._encoder is not None and (isinstance(given, str) or labels.are_names(given)):
            variables, names = (
                self._encoder.read(data),
                [given] if isinstance(given, str) else given,
            )
            if all(each in variables.labels for each in names):
                given = [variables.given(each) for each in names]
                given = labels.crossed([arrays.groups(each, name, True) for each in given])
            elif given is self.strata_names or isinstance(given, str):
                absent = next(each for each in names if each not in variables.labels)
                raise ValueError(f"{name} names {absent!r}, which {variables.unknown(absent)}")
        found = labels.crossing([given] * count if np.isscalar(given) else given, name, True)
        Screen(None).scan(found, name)
        if found.rows != count:
            raise ValueError(f"{name} must have a label for each of the {count} rows of data")
        return found

    def predict_survival(self, fit: Fit, data: Data, t: Data, average: Data, strata: Data) -> Fit:
        matrix, varied = self._new_rows(data)
        times, count = lifetimes.listed(t, MAX_TIMES), len(matrix)
        strata = self.strata_names if strata is None else strata
        if (strata is None) == ("strata" in self.source.data):
            has = "has strata, so pass strata= for the new rows"
            raise ValueError(
                f"the model {has if strata is None else 'has no strata; leave it out'}"
            )
        given = None if strata is None else self._labels(data, strata, "strata", count)
        owners, rows = None, row_names(data, count)
        if not isinstance(average, bool | np.bool_):
            found = self._labels(data, average, "average", count)
            owners, rows = found.places(), [*map(found.level, range(len(found.levels)))]
        elif average:
            owners, rows = np.zeros(count, np.int64), []
        node = fit._problem.node.by_group(partial(_predicted, matrix, given, times, owners))
        node = lone.each(
            node,
            _survival,
            lambda x: Elementwise(inner=x, g=_survival, is_increasing=True, is_piecewise=True),
        )
        moments = [*lifetimes.named("survival", [float(each) for each in times])]
        curves, along = self.groups, None
        if np.ndim(t):
            curves = (
                tuple(map(", ".join, product(*filter(None, (self.groups, rows)))))
                if self.groups or rows
                else None
            )
            names = (
                tuple(f"{k}: {each}" for k in curves for each in moments) if curves else (*moments,)
            )
            along = Along(
                (self.source.data["time"].labels or ("time",))[0],
                np.array(times, float),
                "survival",
            )
        else:
            names = self._named(rows) if rows else self.groups or (*moments,)
            (name, values), *others = [*varied.items()] or [("", None)]
            if owners is None and not others and values is not None:
                along = Along(name, np.array(values), moments[0])
        title = f"{'predicted' if owners is None else 'average'} survival, by {fit._title}"
        found_fit = fit._derived(node, names, title, np.nan)
        found_fit._problem._set(likelihood=WALD)
        return found_fit._replace(_groups=curves, _along=along)
