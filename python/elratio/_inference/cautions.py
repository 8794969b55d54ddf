"""Answers that are computed rightly, and are known to mislead. Each question warns at most once
of each cause. `studies/cautions.py` measures how often they fire."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._engine.nodes import Leaf, Node
from .._support import CalibrationWarning, DataWarning, Floats, special, warn
from .calibrated import Calibrated, involved, pseudo_values
from .calibrations import CalibrationLike, chi_square_point
from .problem import Problem

FEW_CLUSTERS = 15
#: The usual rule for weak instruments is a first-stage F below ten. Further pieces of a confidence
#: set are looked for up to a strength of this many critical values.
WEAK, FAIRLY_WEAK = 10, 10
#: A summary notes an interval that should miss this much more often than it claims, at 95%.
SHORTFALL = 0.02
#: With this many units for each parameter only a dominant one can cause that, and it would make
#: an interval at least this lopsided.
MANY_UNITS, LOPSIDED = 100, 0.05


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:5]))
    return shown if len(names) <= 5 else f"{shown} and {len(names) - 5} more"


def warn_of_no_spread(subject: str) -> None:
    warn(
        f"there is no spread in {subject}, which is taken to mean that there can be none; for "
        "zeros and ones use proportion, and for a mean of other values pass support=(low, high)",
        DataWarning,
    )


def _moved(problem: Problem, names: Sequence[str], moves: Callable[[Leaf], Floats]) -> list[str]:
    """The parameters that any of these moves of the samples' parameters would change."""
    found = np.zeros(len(names), bool)
    if not any(len(moves(leaf)) for leaf in problem.node.leaves):
        return []
    sizes = problem.node.carry(lambda leaf: np.diag(np.abs(moves(leaf)).max(axis=0, initial=0)))
    for (_, first, change), size in zip(problem.node.carry(moves), sizes, strict=True):
        beyond_rounding = np.abs(change) > 1e-6 * np.abs(size.moves).max(axis=0)
        found[first : first + change.shape[1]] |= beyond_rounding.any(axis=0)
    return [name for name, is_moved in zip(names, found, strict=True) if is_moved]


def _constant_directions(leaf: Leaf) -> Floats:
    strata = leaf.design.stratification
    is_census = strata is not None and not strata.shrinks.any()
    if is_census or leaf.core.rank() == leaf.width or len(leaf.lone_directions):
        return np.zeros((0, leaf.width))
    errors = np.abs(leaf.core.root()).max(axis=1, initial=0)
    return np.asarray(np.eye(leaf.width)[errors <= 1e-15 * np.abs(leaf.core.estimate())])


def _check_quantile(leaf: Leaf, level: float, alternative: str) -> bool:
    """Whether a quantile lies beyond all the data with more than the chance of a tail."""
    if leaf.level is None:
        return False
    below, above = 1 - leaf.level, leaf.level
    share = {"greater": below, "less": above}.get(alternative, max(below, above))
    tail, n = (
        (1 - level) / (1 + (alternative == "two-sided")),
        round(leaf.design.total_with_weight),
    )
    if share**n > tail:
        warn(
            f"the {leaf.level:g} quantile lies beyond all {n:,} observations with a chance of "
            f"{share**n:.2g}, so the data cannot bound it at this level; that takes n = "
            f"{math.ceil(math.log(tail) / math.log(share)):,}",
            CalibrationWarning,
        )
    return share**n > tail


def check(
    problem: Problem,
    names: Sequence[str],
    calibration: CalibrationLike,
    level: float = 0.95,
    alternative: str = "two-sided",
) -> None:
    parts = problem.marginals if problem.is_calibrated else ()
    if folded := [
        name
        for name, part in zip(names, parts, strict=False)
        if isinstance(part, Calibrated) and part.is_folded
    ]:
        warn(
            f"for {listed(folded)}, the function turns, or is undefined, among plausible values "
            "of its argument, which calibrated() does not allow for; read the argument's own "
            "calibrated interval, or use the plain fit",
            CalibrationWarning,
        )
    if not problem.is_suspect:
        return
    leaves = involved(problem.node)
    designs = [source.design for leaf in leaves for source in leaf.sources]
    clustered = [each.units_with_weight for each in designs if each.is_clustered]
    count, among = min(clustered, key=lambda each: each[0] - each[1], default=(FEW_CLUSTERS, 0))
    unit = "cluster" if clustered else "row"
    if count - among < FEW_CLUSTERS and problem.parse(calibration) == "chi2":
        strata = f" in {among} strata" if among else ""
        warn(
            f"with only {count} {unit}s{strata}, the chi-square gives intervals that are "
            "too short and p-values that are too small; use fit.calibrated()",
            CalibrationWarning,
        )
    if lone := _moved(problem, names, lambda leaf: leaf.lone_directions):
        warn(
            f"{listed(lone)}: the estimate rests on a single {unit}, as for a level that is seen "
            f"once, and its interval and test leave out that {unit}'s own error; merge the level "
            "with another, or disregard these",
            DataWarning,
        )
    if constant := _moved(problem, names, _constant_directions):
        warn_of_no_spread(f"a sample behind {listed(constant)}")
    if problem.is_calibrated and min(leaf.strength for leaf in leaves) < WEAK:
        warn(
            "the instruments are weak, or the denominator could be zero, which calibrated() does "
            "not allow for; use confidence_set() on the fit that it was called on",
            CalibrationWarning,
        )
    side = alternative if problem.node in leaves else "two-sided"
    any(_check_quantile(leaf, level, side) for leaf in leaves)


def check_flat(part: Problem, name: str) -> bool:
    """Whether a function was taken to be constant, though its slopes do not quite cancel."""
    if part.df or part.is_suspect or not part.root.any():
        return False
    warn(
        f"{name!r} is constant, or its terms cancel to too many digits to tell, so its interval is "
        "one point; if it does vary, subtract the columns before you fit them",
        DataWarning,
    )
    return True


def check_pieces(
    parts: Sequence[Problem], names: Sequence[str], criticals: Sequence[float], ends: Floats
) -> None:
    """Warn if a bounded interval is only one piece of its set. That takes weak instruments, with
    some to spare: otherwise a second piece is joined to the first through infinity."""
    found = []
    for part, name, critical, interval in zip(parts, names, criticals, ends.T, strict=True):
        tests = [
            (leaf, leaf.sample.overidentification())
            for leaf in part.node.leaves
            if leaf.strength < math.inf
        ]
        is_weak = any(
            test and leaf.strength < FAIRLY_WEAK * (critical + test[0].unpack()[1])
            for leaf, test in tests
        )
        if (
            is_weak
            and not part.is_calibrated
            and np.isfinite(interval).all()
            and len(part.core.pieces(critical)) > 2
        ):
            found.append(name)
    if found:
        warn(
            f"for {listed(found)}, the interval is only one piece of the values that are not "
            "rejected, as the instruments are weak; use confidence_set()",
            CalibrationWarning,
        )


def undercoverage(problem: Problem, names: Sequence[str], ends: Floats) -> str | None:
    """A note, if the jackknife's variance and Bartlett's constant say that the plain chi-square
    intervals, whose `ends` these are, cover too seldom."""
    leaves, node = involved(problem.node), problem.node
    if not all(
        leaf.has_deletions and not leaf.design.is_series and leaf.strength >= WEAK
        for leaf in leaves
    ):
        return None
    is_large = all(
        leaf.design.independent_units > MANY_UNITS * len(leaf.sample.estimate()) for leaf in leaves
    )
    factors = np.zeros(len(names))
    with np.errstate(all="ignore"):
        asymmetry = np.abs(ends.sum(axis=0) - 2 * node.estimate) / (ends[1] - ends[0])
        suspects = np.flatnonzero((asymmetry > LOPSIDED) | (not is_large)).tolist()
        # The parameters of one sample share its deletions, and are taken some at a time.
        step = 64 if len(leaves) == 1 else 1
        for chosen in (suspects[k : k + step] for k in range(0, len(suspects), step)):
            is_alone = len(chosen) == 1
            factors[chosen] = _inflation(
                problem.marginals[chosen[0]].node if is_alone else node.select(chosen, len(names))
            )
    coverage = special().chdtr(1, chi_square_point(1, 0.95) / np.fmax(factors, 1))
    if not (short := coverage < 0.95 - SHORTFALL).any():
        return None
    which = (
        f" for {listed(np.array(names)[short].tolist())}" if 0 < short.sum() < len(names) else ""
    )
    least = f"{coverage.min():.0%}"
    return f"a 95% interval{which} may cover only {least} of the time here; use calibrated()"


def _inflation(node: Node) -> Floats:
    """For each parameter, about the mean of its statistic."""
    rows, counts, _ = pseudo_values(node)
    counts = np.ones(len(rows)) if counts is None else counts
    errors = node.errors
    rows /= errors * counts.sum()
    squares = rows * rows
    second, third, fourth = (counts @ each for each in (squares, squares * rows, squares * squares))
    factor = second * (1 + fourth / second**2 / 2 - third**2 / second**3 / 3)
    return np.where(errors > 1e-12 * np.abs(node.estimate), factor, 0)
