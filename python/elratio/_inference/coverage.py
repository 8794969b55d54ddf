"""How often a plain chi-square test should keep its level: the rule behind warnings and notes.

The statistic is taken to be Hotelling's, times the factor by which the sandwich understates the
variance. Both that factor and the degrees of freedom are judged twice: from the design and the
count of events, and from the jackknife. `studies/designs.py` compares this with simulations.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._design.rows import Rows
from .._engine.nodes import Leaf, Node
from .._support import Floats, Numbers, interruptibly, special
from .calibrations import chi_square_point
from .pseudo_values import involved, pseudo_values

#: The expected coverage of a 95% interval below which to warn, and below which to add a note.
WARNING, NOTE = 0.905, 0.93
#: The jackknife's estimate is noisy, and runs a point low, so it must fall further: below these for
#: a note, for a warning under a design, and for a warning where rows are independent and alike, so
#: that only the data's own tails or leverage can be the cause.
POSSIBLE, LIKELY, CERTAIN = 0.92, 0.87, 0.75
#: No sample has fewer degrees of freedom.
LEAST = 0.5


class Expected(NamedTuple):
    coverage: float
    #: What carries the information, in words.
    cause: str
    #: The degrees of freedom of the smallest sample.
    freedom: float


def hotelling(rank: int, freedom: Numbers, inflation: Numbers) -> Numbers:
    """The chance that the statistic is within the chi-square's 95% point."""
    freedom = np.maximum(freedom, rank)
    rest = freedom - rank + 1
    point = chi_square_point(rank, 0.95) * rest / (rank * freedom * inflation)
    return special().fdtr(rank, rest, point)


def _units(leaf: Leaf) -> tuple[float, float, str]:
    """A sample's effective units, the strata among them, and that in words."""
    design, (count, strata) = leaf.design, leaf.design.units_with_weight
    is_equal = design.sampling_weights is None and not (design.is_clustered or design.is_censored)
    size = design.independent_units if is_equal else design.effective_size
    words = f"only {count:,} {design.unit}s" + (f" in {strata:,} strata" if strata else "")
    if size < 0.8 * count:
        words += f", which count as {size:.0f} equal ones"
    # Unequal units lose only their share of the strata's degrees of freedom.
    return size, strata * size / count, words


def _sample(leaf: Leaf) -> tuple[float, float, str]:
    """One sample's degrees of freedom, its sandwich's factor, and what limits them."""
    fitted, found = leaf.surplus + (0 if leaf.design.is_clustered else leaf.levels - 1), []
    carriers: list[tuple[float, float, str, float]] = [
        (events.size(), 0, f"so few {events.design.unit}s that hold {events.name}", 1)
        for events in filter(None, (each.events for each in leaf.samples))
    ]
    carriers += [(*_units(each), leaf.efficiency) for each in leaf.samples]
    for size, strata, words, efficiency in carriers:
        whole = max(size - max(strata, 1), LEAST)
        rest = max(whole - fitted, LEAST)
        # The few units of a small stratum bound how far the likelihood can move its mean.
        freedom = rest * (1 - strata / max(size, 1) / 2) * efficiency
        if fitted > size / 10:
            words += f", for {fitted + 1:,.0f} equations and levels"
        found.append((freedom, (whole + 1) / (rest + 1) * (1 + 1 / freedom), words))
    # Where the events are all the units, they come first and name the cause.
    return min(found, key=lambda each: round(float(hotelling(1, *each[:2])), 9))


def by_design(node: Node, rank: int) -> Expected:
    """From the units alone. Independent samples pool their degrees of freedom, but one that is
    much smaller than the rest may hold all the error."""
    found = [_sample(leaf) for leaf in involved(node)]
    least, inflation, words = min(found)
    pooled = min(sum(each[0] for each in found), 2 * least * rank)
    return Expected(float(hotelling(rank, pooled, inflation)), words, least)


def _powers(moves: Callable[[Rows], Floats], rows: Rows) -> tuple[float, float]:
    """The sums of the squares of the units' parts in an error, and of their fourth powers."""
    counts: Any = 1 if rows.design.counts is None else rows.design.counts
    squares = moves(rows) ** 2 / counts
    if rows.design.unit_labels is not None:
        squares, counts = np.bincount(rows.design.unit_labels, squares), 1
    return np.sum(squares), np.sum(squares**2 / counts)


def by_leverage(node: Node) -> float:
    """For one contrast of a linear model, the degrees of freedom that a few units leave if their
    regressors make them carry its error, as in Bell and McCaffrey (2002). The pseudo-values miss
    those units just when their errors happen to be small. Normal regressors set no limit."""
    leaf, *others = involved(node)
    if others:
        return np.inf
    changes = node.carry(lambda part: np.eye(part.width)[: part.width * (part is leaf)])
    direction = sum(
        (each.moves[:, 0] for each in changes if each.leaf is leaf), np.zeros(leaf.width)
    )
    size = np.abs(direction).max()
    if not size or (moves := leaf.sensitivities(direction / size)) is None:
        return np.inf
    second, fourth = np.sum(leaf.source.map(partial(_powers, moves)), axis=0)
    excess = fourth / (second**2 or 1) - 3 / leaf.design.size
    return float(1 / excess) if excess > 0 else np.inf


def freedom(node: Node) -> float:
    """The design's degrees of freedom, where unequal units count as fewer."""
    total = 0.0
    for leaf in involved(node):
        total += min(size - max(strata, 1) for size, strata, _ in map(_units, leaf.samples))
    return total


def balanced_freedom(node: Node) -> float:
    """Welch's degrees of freedom, were the error shared equally among the samples of units."""
    each = [sample.design.size - 1 for leaf in involved(node) for sample in leaf.samples]
    return len(each) ** 2 / sum(1 / max(count, LEAST) for count in each)


def has_jackknife(node: Node) -> bool:
    return all(leaf.has_deletions for leaf in involved(node))


def law(node: Node, is_joint: bool = False) -> tuple[Floats, Floats]:
    """For each parameter or for all together: Satterthwaite's degrees of freedom, and the
    jackknife's variance over the sandwich."""
    with np.errstate(all="ignore"):
        rows, counts, _ = pseudo_values(node)
        counts = np.ones(len(rows)) if counts is None else counts
        n, rank = counts.sum(), 1
        rows /= n * node.errors
        variances = counts @ rows**2
        if is_joint:
            rows, variances = np.nan_to_num(rows), np.nanmean(variances, keepdims=True)
            size = rows.shape[1] ** 2 * (len(rows) + 10 * rows.shape[1])
            values, axes = interruptibly(size, lambda: np.linalg.eigh(rows.T * counts @ rows))
            is_real = values > 1e-12 * values[-1]
            squares = ((rows @ axes[:, is_real]) ** 2 / values[is_real]).sum(axis=1, keepdims=True)
            rank = int(is_real.sum())
        else:
            squares = rows**2 / variances
        freedom = rank * (rank + 1) / np.maximum(counts @ squares**2 - rank / n, 1 / n)
    varies = np.isfinite(variances) & (node.errors > 1e-12 * np.abs(node.estimate)).any()
    return np.where(varies, freedom, n), np.where(varies, np.maximum(variances, 1), 1)


def by_jackknife(node: Node, rank: int = 1, inflation: float = 1.0) -> Floats:
    """For each parameter or, with a `rank` over one, for all together. The node's own variance may
    be an `inflation` of the one that is used."""
    freedom, more = law(node, rank > 1)
    return np.asarray(hotelling(rank, freedom, more * inflation))
