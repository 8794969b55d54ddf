"""From a statistic's values with each unit left out to its `Fit`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._data import arrays
from ..._design import units
from ..._design.rows import Rows
from ..._design.units import Events
from ..._engine.derived import Bounded, Joined
from ..._engine.means import mean_leaf
from ..._engine.nodes import PRODUCT
from ..._inference.fit import Fit
from ..._inference.problem import Problem
from ..._settings.likelihoods import Likelihood
from ..._support import Floats
from ..fitting import make_fit


class Deleted(NamedTuple):
    """One independent sample, and the statistic without each of its units, one to a row."""

    source: Rows
    values: Floats
    #: Its units that carry most of the information, if they are few.
    events: Events | None = None


def _rows(deleted: Deleted, estimate: Floats) -> Rows:
    """The pseudo-values as the argument x, under the options that they do not already hold."""
    design, changes = deleted.source.design, deleted.values - estimate
    values = estimate + (design.size - 1) * (np.average(changes, 0, design.unit_counts) - changes)
    return units.as_rows(deleted.source, arrays.columns(values, "x"))


def fit(
    estimate: Floats,
    samples: Sequence[Deleted],
    likelihood: Likelihood,
    names: tuple[str, ...],
    title: str,
    limits: tuple[float, float] = (-np.inf, np.inf),
    has_natural_zero: bool = False,
) -> Fit:
    """The parameter is the statistic, plus how far each sample's mean is from it."""
    # A statistic of one sample has terms that are products, as a slope has.
    leaves = (
        mean_leaf(_rows(each, estimate), likelihood)._replace(
            of_values=False, marked=each.events, efficiency=1.0 if each.events else PRODUCT
        )
        for each in samples
    )
    nodes = [make_fit(leaf, names, title, False)._problem.node for leaf in leaves]
    inner = nodes[0] if len(nodes) == 1 else Joined(nodes)
    matrix = np.tile(np.eye(len(names)), len(nodes))
    # Each mean is the statistic, but for rounding, unless side conditions or blocks have moved it.
    designs = [each.source.design for each in samples]
    is_moved = any(each.side is not None or each.is_series for each in designs)
    offset = estimate - (len(nodes) * estimate if is_moved else matrix @ inner.estimate)
    node = Bounded(inner=inner, matrix=matrix, offset=offset, limits=limits)
    return Fit(
        Problem(node, likelihood, len(names)),
        names,
        title,
        (0.0 if has_natural_zero else np.nan,) * len(names),
    )
