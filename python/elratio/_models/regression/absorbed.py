"""Fixed effects in a generalised linear model.

Newton's method finds them with the coefficients, by least squares under its weights. Each regressor
is then replaced by its residual under the last weights, and the rest of the predictor is an offset.
That model has the estimate and the sandwich of the one with dummies.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._data import arrays
from ..._design import absorbing
from ..._design.rows import Rows
from ..._engine.functions.links import LINKS
from ..._support import DataWarning, Floats, Mask, abridged, unit_scales, warn
from . import families

MAX_STEPS, MAX_HALVINGS = 100, 40
#: Newton's method stops once a step's length in standard errors is below this. Until then its
#: least squares need only be this accurate.
DECREMENT, ROUGH = 1e-6, 1e-3
#: A predictor that still moves this far, when nothing is left to gain, is running off to infinity.
RUNAWAY = 0.02
#: With fewer trials than this to a level, a binomial model's coefficients are biased.
FEW_TRIALS = 20
#: The links that reach the limits of a mean's range only at infinity.
_UNBOUNDED = ("log", "logit", "probit", "cloglog")


def without_perfect_levels(source: Rows, family: str) -> Rows:
    """Without the rows of a level whose responses are all at one limit, or that has one row."""
    design, y = source.design, source.data["y"].column(0)
    top = np.inf if family != "binomial" else 1 if design.trials is None else design.trials
    at_limits = [y == 0, y == top] if family in ("binomial", "poisson") else []
    factors, is_kept = absorbing.levels_within_groups(design), ~design.weightless
    counts = np.ones(source.count) if design.counts is None else design.counts
    # What is left of one factor's level, once another's is dropped, may be at a limit in its turn.
    for _ in range(MAX_STEPS):
        before = is_kept
        for levels in factors:
            is_free = np.bincount(levels, is_kept * counts) > 1
            for is_at in at_limits:
                is_free &= np.bincount(levels, is_kept & ~is_at) > 0
            is_kept = is_kept & is_free[levels]
        if len(factors) == 1 or (before == is_kept).all():
            break
    if not is_kept.any():
        raise ValueError(
            "the factors in absorb fit every row perfectly: each of their levels has one row, or "
            "a response that is always at one limit"
        )
    is_dropped = ~is_kept & ~design.weightless
    if family == "binomial":
        trials = counts * is_kept * (1 if design.trials is None else design.trials)
        _warn_of_bias(min(np.median(np.bincount(k, trials)[k[is_kept]]) for k in factors))
    if not is_dropped.any():
        return source
    return _noted(source, "Dropped", is_dropped).without(is_dropped).check()


def _noted(source: Rows, key: str, is_dropped: Mask) -> Rows:
    counts = source.design.counts
    count = round(float(is_dropped.sum() if counts is None else counts[is_dropped].sum()))
    return source.with_note(key, f"{count:,} row{'s' * (count > 1)} that the effects fit perfectly")


def _warn_of_bias(trials: float) -> None:
    if trials < FEW_TRIALS:
        warn(
            f"an absorbed level has typically {trials:g} rows or trials, and with under about "
            f"{FEW_TRIALS} a binomial model's coefficients are biased away from zero, which no "
            "interval here allows for; ols, and family='poisson', have no such bias",
            DataWarning,
        )


class Model(NamedTuple):
    family: str
    link: str
    rows: Rows

    def scores(self, eta: Floats, masses: Floats) -> tuple[Floats, Floats]:
        """Each row's weight in Newton's least squares, and its response there."""
        y = self.rows.data["y"].column(0)
        score, curvature = families.working(self.family, self.link, y, eta)
        weights = masses * curvature
        responses = np.divide(score, curvature, out=np.zeros(len(y)), where=weights > 0)
        return weights, responses

    def step(
        self, x: list[Floats], weights: Floats, response: Floats, tolerance: float
    ) -> tuple[list[Floats], Floats, Floats]:
        """The regressors' residuals, their coefficients, and the response's fit on everything."""
        scale = unit_scales(np.abs(response).max())
        *x, rest = absorbing.residuals(
            [*x, response * scale], self.rows.design, weights / weights.sum(), tolerance
        )
        weighted = [weights * each for each in x]
        products = np.array([[np.einsum("i,i", a, b) for b in (*x, rest)] for a in weighted])
        sizes = np.sqrt(products.diagonal()) + 1e-300
        beta = np.linalg.lstsq(
            products[:, :-1] / np.outer(sizes, sizes), products[:, -1] / sizes, 1e-15
        )[0]
        beta /= sizes * scale
        return (
            x,
            beta,
            response - rest / scale + sum(b * each for b, each in zip(beta, x, strict=True)),
        )

    def start(self, x: list[Floats], masses: Floats, constant: float) -> tuple[Floats, Floats]:
        """Coefficients, and a predictor at which every mean is in range."""
        y, offset = self.rows.data["y"].column(0), self.rows.get("offset")
        shift = np.zeros(len(y)) if offset is None else offset.astype(float)
        levels = max(self.rows.design.absorb, key=lambda each: len(each.levels)).places()
        means = np.bincount(levels, masses * y) / np.maximum(np.bincount(levels, masses), 1e-300)
        near = LINKS[self.link].predictor(
            0.2 * y + 0.79 * means[levels] + 0.01 * np.average(y, 0, masses)
        )
        weights, responses = self.scores(near, masses)
        if np.isfinite(weights).all():
            _, beta, fitted = self.step(x, weights, near - shift + responses, absorbing.TOLERANCE)
            if np.isfinite(self.scores(shift + fitted, masses)[0]).all():
                return beta, shift + fitted
        for level in (shift.mean(), shift.max(), shift.min()):
            if np.isfinite(self.scores(eta := shift + (constant - level), masses)[0]).all():
                return np.zeros(len(x)), eta
        raise ValueError(families.out_of_range(self.family, self.link))

    def solve(
        self, x: list[Floats], masses: Floats, beta: Floats, eta: Floats
    ) -> tuple[list[Floats], Floats, Floats, Mask]:
        """The regressors' residuals, the coefficients, the predictor, and the rows that run off."""
        (weights, responses), tolerance = self.scores(eta, masses), ROUGH
        # The scores' spread stands for the dispersion, so that the decrement has no units.
        noise = np.einsum("i,i,i", weights, responses, responses) / self.rows.design.total
        for _ in range(MAX_STEPS):
            x, change, move = self.step(x, weights, responses, tolerance)
            gain = np.einsum("i,i,i", weights, move, move)
            decrement = np.sqrt(gain / noise) if noise else 0.0
            if decrement < DECREMENT and tolerance == absorbing.TOLERANCE:
                is_far = (np.abs(move) > RUNAWAY) & (masses > 0) & (self.link in _UNBOUNDED)
                return x, beta + change, eta + move, is_far
            for length in 0.5 ** np.arange(MAX_HALVINGS):
                found = self.scores(eta + length * move, masses)
                # The slope at the end of the step must not have turned far downhill.
                if decrement < 1e-3 or np.einsum("i,i,i", *found, move) >= -0.5 * gain:
                    break
            if not np.isfinite(found[0]).all():
                break
            (weights, responses), eta, beta = found, eta + length * move, beta + length * change
            tolerance = ROUGH if decrement > 1 else absorbing.TOLERANCE
        raise ValueError(families.out_of_range(self.family, self.link))


def absorbed(source: Rows, family: str, link: str) -> tuple[Rows, Floats]:
    """The rows of the model that stands for the one with dummies, and its coefficients."""
    design, model = source.design, Model(family, link, source)
    constant = families.constant_predictor(family, link, *source.extents("y")[:, 0])
    given, masses = arrays.without_intercept(source.data["X"], "absorb"), design.masses()
    masses = masses if design.trials is None else masses * design.trials
    columns = absorbing.checked_residuals(given, "X", design, masses / masses.sum())
    scales = unit_scales(np.array([np.abs(each).max() for each in columns.arrays]))
    x = [each * scale for each, scale in zip(columns.arrays, scales, strict=True)]
    with np.errstate(all="ignore"):
        x, beta, eta, is_far = model.solve(x, masses, *model.start(x, masses, constant))
        if is_far.any():
            masses = masses * ~is_far
            _check_separation(given, source, masses, int(is_far.sum()))
            x, beta, eta, _ = model.solve(x, masses, beta, np.where(is_far, constant, eta))
            source = _noted(source, "Also dropped", is_far)
    # A row that plays no part has no equations.
    x = [each * (masses > 0) / scale for each, scale in zip(x, scales, strict=True)]
    eta, beta = np.where(masses > 0, eta, constant), beta * scales
    offset = arrays.column(eta - sum(b * each for b, each in zip(beta, x, strict=True)), "offset")
    return absorbing.noted(source.with_data(X=columns._replace(arrays=x), offset=offset)), beta


def _check_separation(given: arrays.Columns, source: Rows, masses: Floats, count: int) -> None:
    """Rows whose means run off may be dropped if the others still determine the coefficients."""
    rest = source.take(np.flatnonzero(masses), None).compacted()
    columns, names = given.take(np.flatnonzero(masses)), ["X"]
    for chosen in ([*range(given.width)], *([j] for j in range(given.width))):
        try:
            absorbing.checked_residuals(
                columns.select(chosen), "X", rest.design, rest.design.masses()
            )
        except ValueError:
            names += [] if chosen[1:] else [given.describe(chosen[0], "X")]
        else:
            if len(chosen) == given.width:
                return
    raise ValueError(
        f"there is perfect separation of the response in {count:,} rows, by "
        f"{abridged(names[1:] or names, len(names) - 1 or 1)} with the factors in absorb, so a "
        "coefficient is infinite; remove that column, or merge its levels"
    )
