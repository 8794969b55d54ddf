"""The steps of a test, of intervals and of a summary. `Fit` documents them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._display.summary import Summary
from .._inputs import parameters, scalars
from .._support import Data, Floats, read_only
from . import cautions, diagnostics, multiplicity
from .calibrations import ALTERNATIVES, CalibrationLike, Resampled
from .problem import Problem, interval_ends, warn_of_statistics
from .results import STATUSES, ConfidenceInterval, MultipleTestResult, Status, TestResult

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
    reference = problem.reference(calibration)
    if problem.is_suspect:
        cautions.check(problem, names, calibration, alternative=alternative)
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
        _optima=[(problem.node, optimum)]
        if not problem.is_calibrated or problem.has_states()
        else [],
    )


def intervals(
    problem: Problem,
    names: Sequence[str],
    level: float,
    calibration: CalibrationLike,
    alternative: str = "two-sided",
    simultaneous: bool = False,
) -> ConfidenceInterval:
    scalars.choice(alternative, "alternative", ALTERNATIVES)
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
    if len(parts) == 1:
        return ConfidenceInterval(*ends)
    return ConfidenceInterval(np.array(ends[::2]), np.array(ends[1::2]))


def test_each(
    problem: Problem, names: tuple[str, ...], values: Data, calibration: CalibrationLike
) -> MultipleTestResult:
    point = problem.snapped(parameters.point(values, names, "values")).tolist()
    calibration = problem.parse(calibration)
    largest = multiplicity.largest(problem, calibration)
    cautions.check(problem, names, calibration)
    statistic, pvalue, codes = multiplicity.test_each(problem.marginals, point, calibration)
    status = np.array(STATUSES)[codes.astype(int)]
    adjusted = multiplicity.adjusted(problem, largest, statistic, pvalue)
    return MultipleTestResult(names, *map(read_only, (statistic, pvalue, adjusted, status)))


def _header(problem: Problem, title: str, calibration: CalibrationLike) -> dict[str, str]:
    header = {
        "Model": title,
        "n": str(round(problem.size)),
        "Likelihood": problem.marginals[0].label,
    }
    header["Calibration"] = multiplicity.label(problem, calibration)
    for leaf in problem.node.leaves:
        for key, note in leaf.source.notes.items():
            header[key] = f"{header[key]}; {note}" if key in header else note
    if surplus := diagnostics.overidentification(problem):
        figures = f"statistic {surplus.statistic:.4g}, df {surplus.df}"
        header["Over-identification"] = f"{figures}, p-value {surplus.pvalue:.4g}"
    return header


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
    nulls: tuple[bool, ...],
    level: float,
    calibration: CalibrationLike,
) -> Summary:
    ends = np.reshape(intervals(problem, names, level, calibration), (2, -1))
    test = partial(multiplicity.tests_of_zero, problem, calibration=calibration)
    *tests, bounded = test(nulls, ceiling=multiplicity.CEILING)
    notes = _statuses(names, ends, tests[0], nulls)
    if problem.parse(calibration) == "chi2" and problem.likelihood.name == "empirical":
        notes += filter(None, [cautions.undercoverage(problem, names, ends)])
    return Summary(
        _header=_header(problem, title, calibration),
        _names=names,
        _columns=np.vstack([problem.node.core.estimate(), *ends, *tests]),
        _tested=nulls,
        _level=level,
        _bounded=bounded > 0,
        _test=test,
        _notes=notes,
    )
