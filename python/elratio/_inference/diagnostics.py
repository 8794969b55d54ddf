"""Checks of a fit that test no value of its parameter."""

import numpy as np

from .._design import compatibility
from .._support import Floats
from .calibrations import ChiSquare
from .problem import Problem, warn_of_statistics
from .results import Status, TestResult


def overidentification(problem: Problem, if_valid: bool = False) -> TestResult | None:
    leaves = (leaf for leaf in problem.node.leaves if not leaf.is_deferred or leaf.surplus)
    found = [(leaf, leaf.sample.overidentification()) for leaf in leaves]
    tests = [(leaf, *test) for leaf, test in found if test is not None]
    features = (
        {each for source in problem.node.sources for each in source.features} if tests else ()
    )
    if not tests or (if_valid and not compatibility.allows("overidentification", *features)):
        return None
    compatibility.require("overidentification", *features)
    _, statistics, iterations, decrements = zip(*(test[1].unpack() for test in tests), strict=True)
    statistic, df = sum(statistics), sum(test[2] for test in tests)
    likelihood = problem.likelihood
    return TestResult(
        statistic=statistic,
        pvalue=float(ChiSquare(df).pvalue(statistic)),
        df=df,
        status=Status.CONVERGED,
        iterations=sum(iterations),
        decrement=max(decrements),
        likelihood="empirical" if likelihood.name == "extended" else likelihood.label,
        calibration="chi2",
        alternative="two-sided",
        null_distribution=None,
        _claim="all the equations hold",
        _optima=[(leaf, optimum) for leaf, optimum, _ in tests],
    )


def influence(problem: Problem) -> Floats:
    compatibility.require("influence", *[compatibility.RESCALED] * problem.node.is_rescaled)
    samples = [leaf.source.for_question("influence") for leaf in problem.node.leaves]
    if not problem.has_states():
        problem = Problem(problem.node, problem.likelihood, problem.width)
    statistics = problem.core.influence()
    warn_of_statistics(statistics)
    parts = np.split(statistics, np.cumsum([rows.design.units for rows in samples])[:-1])
    spread = [rows.spread(part) for rows, part in zip(samples, parts, strict=True)]
    return problem.node.arranged(np.concatenate(spread))
