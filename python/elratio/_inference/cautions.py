"""Answers that are computed rightly, and are known to mislead. Each question warns at most once
of each cause. `studies/cautions.py` measures how often they fire."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import repeat

import numpy as np

from .._engine.nodes import Leaf
from .._support import CalibrationWarning, DataWarning, Floats, warn
from . import coverage
from .calibrated import Calibrated
from .calibrations import CalibrationLike
from .problem import Problem
from .pseudo_values import involved

#: The usual rule for weak instruments is a first-stage F below ten. Further pieces of a confidence
#: set are looked for up to a strength of this many critical values.
WEAK, FAIRLY_WEAK = 10, 10
#: The degrees of freedom that calibrated() needs for a mean or a regression, and for a harder case.
FEWEST, FEW = 2, 8
#: With this many units for each parameter only a dominant one can cost coverage, and it would make
#: an interval at least this lopsided.
MANY_UNITS, LOPSIDED = 100, 0.05
#: A joint question that would take more multiplications than this is judged by its design alone.
MAX_PRODUCTS = 1e8


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:5]))
    return shown if len(names) <= 5 else f"{shown} and {len(names) - 5} more"


def warn_of_no_spread(subject: str) -> None:
    warn(
        f"there is no spread in {subject}, which is taken to mean that there can be none; for "
        "zeros and ones use proportion, and for other values mean(x, support=(low, high))",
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
    if is_census or leaf.may_be_constant or not leaf.is_deficient or len(leaf.lone_directions):
        return np.zeros((0, leaf.width))
    return np.asarray(np.eye(leaf.width)[leaf.errors <= 1e-15 * np.abs(leaf.estimate)])


def _check_quantile(leaf: Leaf, level: float, alternative: str) -> bool:
    """Whether a quantile lies beyond all the data with more than the chance of a tail."""
    if leaf.level is None:
        return False
    below, above = 1 - leaf.level, leaf.level
    share = {"greater": below, "less": above}.get(alternative, max(below, above))
    tail = (1 - level) / (1 + (alternative == "two-sided"))
    n = round(leaf.design.total_with_weight)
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
    unit = leaves[0].design.unit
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


def _is_plain(problem: Problem, calibration: CalibrationLike) -> bool:
    """Whether nothing has been done to allow for a small sample. A stretched likelihood allows for
    few rows, and not for a design."""
    is_stretched = problem.likelihood.name in ("extended", "adjusted", "balanced")
    is_stretched &= all(source.design.is_simple for source in problem.node.sources)
    return not problem.is_calibrated and not is_stretched and problem.parse(calibration) == "chi2"


def _by_jackknife(problem: Problem, ends: Floats | None, is_joint: bool) -> Floats:
    """The coverage that the pseudo-values foretell. In a large sample they are dear, so they are
    found only for an interval that is lopsided."""
    if problem.node.is_rescaled and problem.width > 1 and not is_joint:
        each = [None] * problem.width if ends is None else np.hsplit(ends, problem.width)
        return np.hstack([*map(_by_jackknife, problem.marginals, each, repeat(False))])
    node, found = problem.sampled, np.full(1 if is_joint else problem.width, 0.95)
    leaves = involved(node)
    if not coverage.has_jackknife(node) or min(leaf.strength for leaf in leaves) < WEAK:
        return found
    is_small = any(
        each.design.independent_units <= MANY_UNITS * each.levels * each.width ** (each.levels == 1)
        for each in leaves
    )
    if is_joint:
        is_cheap = node.size * problem.width**2 < MAX_PRODUCTS
        is_judged = is_small and is_cheap
        return coverage.by_jackknife(node, problem.df, problem.pull) if is_judged else found
    skew = np.zeros_like(found)
    if ends is not None:
        with np.errstate(all="ignore"):
            skew = np.abs(ends.sum(axis=0) - 2 * node.estimate) / np.ptp(ends, axis=0)
    suspects = np.flatnonzero((skew > LOPSIDED) | is_small).tolist()
    # The parameters of one sample share its deletions, and are taken some at a time.
    step = 64 if len(leaves) == 1 and not leaves[0].is_deferred else 1
    for chosen in (suspects[k : k + step] for k in range(0, len(suspects), step)):
        is_whole = len(chosen) == problem.width
        found[chosen] = coverage.by_jackknife(
            node if is_whole else node.select(chosen, problem.width), 1, problem.pull
        )
    return found


def check_coverage(
    problem: Problem,
    names: Sequence[str],
    calibration: CalibrationLike,
    ends: Floats | None = None,
    is_joint: bool = False,
) -> str | None:
    """Warn if the answer should miss its level by more than about five points. From two to five,
    give a note. `ends` are those of two-sided intervals, if they are known."""
    if problem.is_calibrated:
        _check_calibrated(problem.marginals)
        return None
    if not _is_plain(problem, calibration):
        return None
    if problem.is_suspect and _moved(problem, names, _constant_directions):
        # `check` has warned of worse.
        return None
    is_joint = is_joint and problem.df > 1
    is_one = is_joint or (len(problem.node.leaves) == 1 and not problem.node.is_rescaled)
    nodes = [problem.sampled] if is_one else [part.sampled for part in problem.marginals]
    judged = [coverage.by_design(node, problem.df if is_joint else 1) for node in nodes]
    least, cause, _ = min(judged)
    found = _by_jackknife(problem, ends, is_joint)
    is_simple = all(source.design.is_simple for source in problem.node.sources) and not any(
        leaf.has_small_levels for leaf in problem.node.leaves
    )
    limit = coverage.CERTAIN if is_simple else coverage.LIKELY
    is_warned = least < coverage.WARNING or found.min() < limit
    if least >= coverage.WARNING and is_warned:
        designs = [source.design for source in problem.node.sources]
        cause = f"a few {designs[0].unit}s carrying the estimate"
        cause += ", or few in each absorbed level" * any(each.absorb for each in designs)
    found[found >= coverage.POSSIBLE] = 0.95
    found = np.minimum(found, [each.coverage for each in judged])
    if not (short := found < (coverage.WARNING if is_warned else coverage.NOTE)).any():
        return None
    which = "" if short.all() else f" for {listed(np.array(names)[short].tolist())}"
    subject = "region" if is_joint else "interval"
    note = f"a 95% {subject}{which} may cover only {found.min():.0%} of the time"
    if is_warned:
        warn(
            f"with {cause}, {note}, and p-values are too small; use calibrated()",
            CalibrationWarning,
        )
    return f"{note} here; use calibrated()"


def _check_calibrated(parts: Sequence[Problem]) -> None:
    """Below a few units no method holds its level, unless it is exact."""
    for part in parts:
        leaves = involved(part.sampled)
        for leaf in leaves:
            if leaf.share and leaf.design.unit != "row" and leaf.estimate[0] in leaf.share.limits:
                return warn(
                    "with no events, or nothing else, the data cannot show how alike the rows of "
                    f"a {leaf.design.unit} are, and calibrated() takes them to be independent; "
                    "the plain fit of proportion takes them to be wholly alike",
                    CalibrationWarning,
                )
        if not isinstance(part, Calibrated) or part.is_exact:
            continue
        is_smooth = all(each.has_deletions or each.design.is_simple for each in leaves)
        is_easy = all(
            each.efficiency > 0.5 and not (each.surplus or each.marked) for each in leaves
        )
        _, cause, freedom = coverage.by_design(part.sampled, 1)
        if freedom < (FEWEST if is_smooth and is_easy else FEW):
            return warn(
                f"with {cause}, even calibrated() may cover under 92% of the time; read the "
                "answer as rough",
                CalibrationWarning,
            )
