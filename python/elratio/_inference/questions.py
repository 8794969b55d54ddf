"""The steps of a test, of intervals and of a summary. `Fit` documents them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from .._data import parameters, scalars
from .._display.summary import Summary
from .._engine import runaways
from .._support import Data, Floats, abridged, read_only, unwrap
from . import cautions, diagnostics, multiplicity
from .calibrations import ALTERNATIVES, CalibrationLike, Resampled
from .problem import Problem, interval_ends, warn_of_ends, warn_of_statistics
from .results import STATUSES, ConfidenceInterval, MultipleTestResult, Status, TermTests, TestResult

_EXPLAINED = {
    Status.OUTSIDE_HULL: "no weights on the rows give the value that is tested",
    Status.NOT_CONVERGED: "the search failed",
}


def test(
    problem: Problem,
    names: Sequence[str],
    value: Data,
    calibration: CalibrationLike,
    alternative: str,
) -> TestResult:
    values = parameters.point(value, names, "value")
    two_sided = scalars.choice(alternative, "alternative", ALTERNATIVES) == "two-sided"
    if len(values) > 1 and not two_sided:
        raise ValueError("a one-sided alternative needs a scalar fit; select one, as in fit[0]")
    if problem.node.known is not None:
        return _no_test(problem, (names, values), calibration, alternative)
    reference = problem.reference(calibration)
    if problem.is_calibrated or problem.is_suspect:
        cautions.check(problem, names, calibration, alternative=alternative)
    if not problem.is_brief:
        cautions.check_coverage(problem, names, calibration, is_joint=True)
    optimum = problem.core.test(problem.snapped(values).tolist() if problem.may_snap else values)
    code, statistic, iterations, decrement = optimum.unpack()
    if statistic != statistic:
        warn_of_statistics(statistic)
    if two_sided:
        pvalue = reference.pvalue(statistic)
    else:
        pvalue = reference.tail(statistic, problem.core.centre()[0] - values[0], alternative)
    return TestResult(
        statistic=statistic,
        pvalue=float(pvalue),
        df=problem.df,
        status=STATUSES[code],
        iterations=iterations,
        decrement=decrement,
        likelihood=problem.label,
        calibration=reference.label,
        alternative=alternative,
        null_distribution=reference.replicates() if isinstance(reference, Resampled) else None,
        _claim=(names, values),
        _optima=[(problem.node, optimum)] if problem.has_states() else [],
    )


def _no_test(problem: Problem, claim: Data, calibration: CalibrationLike, side: str) -> TestResult:
    """Of a parameter that involves a group of one unit, of which the constructor has warned."""
    problem.parse(calibration)
    return TestResult(
        statistic=np.nan,
        pvalue=np.nan,
        df=problem.width,
        status=Status.NOT_CONVERGED,
        iterations=0,
        decrement=np.nan,
        likelihood=problem.likelihood.label,
        calibration="none",
        alternative=side,
        null_distribution=None,
        _claim=claim,
        _optima=[],
    )


def intervals(
    problem: Problem,
    names: Sequence[str],
    level: float,
    calibration: CalibrationLike,
    alternative: str = "two-sided",
    simultaneous: bool = False,
) -> tuple[ConfidenceInterval, str | None]:
    """The intervals, and any note on their coverage."""
    scalars.choice(alternative, "alternative", ALTERNATIVES)
    if (known := problem.node.known) is not None:
        some, note, shown = np.zeros((2, 0)), None, np.array(names)[known].tolist()
        if shown:
            found, note = intervals(
                problem.known, shown, level, calibration, alternative, simultaneous
            )
            some = np.reshape(found, (2, -1))
        return ConfidenceInterval(*map(unwrap, problem.scattered(some))), note
    parts, calibration = problem.marginals, problem.parse(calibration)
    if scalars.flag(simultaneous, "simultaneous") and len(parts) > 1:
        if alternative != "two-sided":
            raise ValueError("simultaneous intervals are two-sided; leave out alternative")
        criticals = multiplicity.criticals(problem, calibration, level)
        pairs = [[(-1.0, critical), (1.0, critical)] for critical in criticals]
    else:
        pairs = [part.reference(calibration).ends(level, alternative) for part in parts]
    cautions.check(problem, names, calibration, level, alternative)
    ends = interval_ends(parts, pairs)
    for k, part in enumerate(parts):
        if ends[2 * k] == ends[2 * k + 1] and cautions.check_flat(part, names[k]):
            break
    if problem.is_suspect and alternative == "two-sided":
        cautions.check_pieces(
            parts, names, [pair[0][1] for pair in pairs], np.reshape(ends, (-1, 2)).T
        )
    both = np.reshape(ends, (-1, 2)).T.copy()
    note = cautions.check_coverage(
        problem, names, calibration, both if alternative == "two-sided" else None
    )
    return ConfidenceInterval(*(ends if len(parts) == 1 else both)), note


def confidence_set(
    problem: Problem, names: Sequence[str], level: float, calibration: CalibrationLike
) -> list[ConfidenceInterval]:
    if len(names) > 1:
        raise ValueError("confidence_set needs a scalar fit; select one, as in fit[0]")
    critical = float(problem.reference(calibration).critical(level))
    cautions.check(problem, names, calibration, level)
    cautions.check_coverage(problem, names, calibration)
    pieces = problem.pieces(critical)
    warn_of_ends(np.array([end for piece in pieces for end in piece if end != end]))
    return [ConfidenceInterval(*piece) for piece in pieces]


def test_terms(
    problem: Problem,
    names: Sequence[str],
    terms: Mapping[str, list[int]],
    calibration: CalibrationLike,
) -> TermTests:
    if not terms:
        raise ValueError("the formula has no term but the intercept")
    calibration, found, searched = problem.parse(calibration), [], []
    known = problem.node.known
    checked = problem if known is None else problem.known
    shown = names if known is None else np.array(names)[known].tolist()
    cautions.check(checked, shown, calibration)
    cautions.check_coverage(checked, shown, calibration)
    for chosen in terms.values():
        if (part := problem.select(chosen)).node.known is not None:
            found.append((np.nan, len(chosen), np.nan, Status.NOT_CONVERGED))
            continue
        code, statistic, *_ = part.core.test([0.0] * len(chosen)).unpack()
        searched.append(statistic)
        found.append(
            (
                statistic,
                part.df,
                float(part.reference(calibration).pvalue(statistic)),
                STATUSES[code],
            )
        )
    columns = [read_only(np.array(column)) for column in zip(*found, strict=True)]
    warn_of_statistics(searched)
    return TermTests(tuple(terms), *columns)


def test_each(
    problem: Problem, names: tuple[str, ...], values: Data, calibration: CalibrationLike
) -> MultipleTestResult:
    point = problem.snapped(parameters.point(values, names, "values")).tolist()
    if (known := problem.node.known) is not None:
        rows, status = np.zeros((3, 0)), np.array(STATUSES)[[-1] * len(names)]
        if shown := tuple(np.array(names)[known].tolist()):
            some = test_each(problem.known, shown, np.array(point)[known], calibration)
            rows = np.array([some.statistic, some.pvalue, some.adjusted_pvalue])
            status[known] = some.status
        return MultipleTestResult(names, *map(read_only, (*problem.scattered(rows), status)))
    calibration = problem.parse(calibration)
    largest = multiplicity.largest(problem, calibration)
    cautions.check(problem, names, calibration)
    cautions.check_coverage(problem, names, calibration)
    statistic, pvalue, codes = multiplicity.test_each(problem.marginals, point, calibration)
    status = np.array(STATUSES)[codes.astype(int)]
    adjusted = multiplicity.adjusted(problem, largest, statistic, pvalue)
    return MultipleTestResult(names, *map(read_only, (statistic, pvalue, adjusted, status)))


def _header(problem: Problem, title: str, calibration: CalibrationLike) -> dict[str, str]:
    lines = {"Model": title, "n": str(round(problem.size))}
    problem = problem if problem.node.known is None else problem.known
    lines["Likelihood"] = problem.marginals[0].label
    lines["Calibration"] = multiplicity.label(problem, calibration)
    notes = dict.fromkeys(each for source in problem.node.sources for each in source.notes.items())
    for key in dict.fromkeys(key for key, _ in notes):
        found = [note for other, note in notes if other == key]
        lines[key] = abridged(found, len(found))
    if surplus := diagnostics.overidentification(problem, if_valid=True):
        figures = f"statistic {surplus.statistic:.4g}, df {surplus.df}"
        lines["Over-identification"] = (
            f"{figures}, {'chi2 ' * problem.is_calibrated}p-value {surplus.pvalue:.4g}"
        )
    return lines


def _statuses(names: Sequence[str], ends: Floats, statistic: Floats, tested: Data) -> list[str]:
    """A note on each status but "converged"."""
    failed = np.isnan(ends).any(axis=0) | (np.isnan(statistic) & tested)
    found = {Status.OUTSIDE_HULL: np.isinf(statistic), Status.NOT_CONVERGED: failed}
    return [
        f"{status} for {cautions.listed(np.array(names)[which].tolist())}: {_EXPLAINED[status]}"
        for status, which in found.items()
        if which.any()
    ]


def summary(
    problem: Problem,
    names: tuple[str, ...],
    title: str,
    nulls: tuple[float, ...],
    level: float,
    calibration: CalibrationLike,
) -> Summary:
    interval, note = intervals(problem, names, level, calibration)
    ends = np.reshape(interval, (2, -1))
    test = partial(multiplicity.natural_tests, problem, nulls, calibration=calibration)
    tested, known = ~np.isnan(nulls), problem.node.known
    known = np.ones(len(names), bool) if known is None else known
    *tests, bounded = test(tested & known, ceiling=multiplicity.CEILING)
    notes = _statuses(names, np.where(known, ends, 0), tests[0], tested & known)
    if lone := np.array(names)[~known].tolist():
        notes.append(f"only an estimate for {cautions.listed(lone)}: a group has a single unit")
    notes += filter(None, [note])
    lines = _header(problem, title, calibration)
    if any(values := {null for null in nulls if null == null}):
        lines["Tested value"] = ", ".join(f"{value:g}" for value in sorted(values))
    return Summary(
        _header=lines,
        _names=names,
        _columns=np.vstack([runaways.estimate(problem.node), *ends, *tests]),
        _tested=tuple(tested.tolist()),
        _errors=partial(getattr, problem, "errors"),
        _level=level,
        _bounded=bounded > 0,
        _test=test,
        _notes=notes,
    )
