"""From the recipe for one sample to its `Fit`."""

from __future__ import annotations

import math

from .. import _core
from .._engine import sides
from .._engine.nodes import Leaf
from .._inference import calibrations
from .._inference.fit import Fit
from .._inference.problem import Problem
from .._settings.likelihoods import EMPIRICAL


def make_fit(leaf: Leaf, names: tuple[str, ...], title: str, nulls: bool | tuple[bool, ...]) -> Fit:
    """`nulls` says whether zero is a natural hypothesis, for every parameter or for each."""
    try:
        leaf = _settled(leaf, len(names))
        _ = leaf.estimate if leaf.is_deferred else None
        zeros = tuple(
            0.0 if each else math.nan
            for each in ((nulls,) * len(names) if isinstance(nulls, bool) else nulls)
        )
        return Fit(Problem(leaf, leaf.likelihood, len(names)), names, title, zeros)
    except _core.FitError as error:
        if error.cause == "infeasible" and leaf.design.side is not None:
            error.args = (
                sides.unmet(leaf.source)
                or "no weights on the rows give side a mean of zero together with the model; "
                "check that side is centred at its known mean",
            )
        raise


def _settled(leaf: Leaf, width: int) -> Leaf:
    """The leaf with its adjustment level, if that depends on the data, found and fixed."""
    likelihood = leaf.likelihood
    if likelihood.name != "adjusted" or likelihood.rule is None:
        return leaf
    plain = Problem(leaf._replace(likelihood=EMPIRICAL), EMPIRICAL, width)
    level = calibrations.likelihood_number(likelihood, lambda: plain, leaf.design.observations)
    return leaf._replace(likelihood=likelihood._replace(number=float(level)))
