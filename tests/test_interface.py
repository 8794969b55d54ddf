"""The public interface of every release, held by real calls.

A release extends the tables here and edits no entry. Anything may be added to the package: a name,
a member, or an argument with a default that leaves the others in their places.
"""

import dataclasses
import inspect
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from operator import attrgetter
from types import SimpleNamespace

import elratio as el
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

N = 60
U, V, W = np.random.default_rng(0).normal(size=(3, N))
Y, TIME, EVENT = 1 + U + V, np.exp(U), W < 0.5
PAIR, DESIGN = np.c_[U, Y], np.c_[np.ones(N), U]
FRAME = pd.DataFrame({"y": Y, "u": U})
BOOTSTRAP = el.Bootstrap(99, rng=1)

OPTIONS = (
    "counts=None, sampling_weights=None, clusters=None, block_length=None, side=None, "
    "likelihood='empirical', nan_policy='raise'"
)
DESIGNS = "by=None, strata=None, population_size=None"
COUNTED = "counts=None, nan_policy='raise'"
LEVEL, CHI2, SIDED = "confidence_level=0.95", "calibration='chi2'", "alternative='two-sided'"

#: A value other than the default, for each argument whose call gives none of its own.
VALUES = {
    "a": el.mean(Y),
    "alternative": "less",
    "b": el.mean(TIME),
    "block_length": 2,
    "by": V > 0,
    "calibration": "f",
    "censoring": (TIME, np.arange(N) % 9 > 0),
    "clusters": np.arange(N) // 2,
    "confidence_level": 0.9,
    "counts": 1 + np.arange(N) % 3,
    "fits": (el.mean(Y), el.mean(TIME)),
    "g": np.exp,
    "gradient": np.exp,
    "likelihood": "euclidean",
    "nan_policy": "omit",
    "population_size": 500,
    "q": 0.4,
    "sampling_weights": 1 + np.arange(N) % 2,
    "side": W,
    "strata": np.arange(N) % 2,
    "value": 0.9,
    "values": [0.1, 0.9],
    "X": DESIGN,
    "x": TIME,
    "y": Y,
    "z": PAIR,
}


def call(name, signature, instead=None, /, **values):
    """`instead` gives, for an argument that cannot be added alone, the whole call that has it."""
    return pytest.param(name, signature, VALUES | values, instead or {}, id=name)


BY_FORMULA = {"formula": "y ~ u", "data": FRAME}

#: Each name is looked up from `subjects`, so that a method is called on a real result.
CALLS = [
    # Release a6dcd45.
    *(
        call(f"el.{name}", f"x, *, {OPTIONS}")
        for name in ("mean", "variance", "std", "skewness", "kurtosis", "moments", "median")
    ),
    call("el.covariance", f"x, y, *, {OPTIONS}"),
    call("el.correlation", f"x, y, *, {OPTIONS}"),
    call("el.ratio_of_means", f"y, x, *, {OPTIONS}"),
    call("el.quantile", f"x, q, *, {OPTIONS}"),
    call("el.function_of_means", f"g, x, *, gradient=None, {OPTIONS}"),
    call(
        "el.estimating_equations",
        f"m, data, start, *, jacobian=None, names=None, {OPTIONS}",
        m=lambda theta, data: data - theta[0],
        data=Y,
        start=[0.0],
        jacobian=lambda theta, data: -np.ones((N, 1, 1)),
        names=["centre"],
    ),
    call(
        "el.ols",
        f"y=None, X=None, *, formula=None, data=None, {OPTIONS}",
        dict.fromkeys(BY_FORMULA, BY_FORMULA),
    ),
    call(
        "el.glm",
        f"y=None, X=None, *, family, link=None, offset=None, formula=None, data=None, {OPTIONS}",
        dict.fromkeys(BY_FORMULA, BY_FORMULA | {"family": "gaussian"}),
        y=EVENT,
        family="binomial",
        link="probit",
        offset=V / 10,
    ),
    call("el.iv", f"y, X, Z, *, {OPTIONS}", Z=np.c_[DESIGN, U**2]),
    call("el.independent", "*fits"),
    call("el.difference", "a, b"),
    call("el.ratio", "a, b"),
    call("el.anova", f"*fits, {CHI2}"),
    call("el.solve", "z, *, counts=None, start=None", start=[0.01, 0.01]),
    call(
        "el.kaplan_meier",
        "time, event=None, *, entry=None, counts=None, nan_policy='raise'",
        time=TIME,
        event=EVENT,
        entry=TIME / 9,
    ),
    call("el.lynden_bell", "x, threshold, *, counts=None, nan_policy='raise'", threshold=TIME / 9),
    call("el.grenander", "x, *, counts=None, nan_policy='raise'"),
    call("el.set_num_threads", "k", k=1),
    call("el.get_num_threads", ""),
    call(
        "el.batch.mean",
        "x, *, axis=0, by=None, counts=None, likelihood='empirical', nan_policy='raise'",
        {"axis": {"x": PAIR.T, "axis": 1}},
        by=EVENT,
    ),
    call(
        "el.batch.solve",
        f"z, *, counts=None, likelihood='empirical', {CHI2}, nan_policy='raise'",
        z=np.stack([PAIR, PAIR - 0.5]),
    ),
    call("el.Extended", "order=1, constant='bias_corrected'", order=2, constant="sample"),
    call("el.Adjusted", "level=None", level=0.5),
    call("el.Balanced", "scale=1.9", scale=2.5),
    call("el.CressieRead", "power", power=-1),
    call("el.Bartlett", "constant='sample'", constant=1.5),
    call(
        "el.Bootstrap",
        "n_resamples=9999, *, rng=None, progress=None, executor=None",
        n_resamples=99,
        rng=1,
        progress=False,
        executor=ThreadPoolExecutor(1),
    ),
    call("el.ConfidenceInterval", "low, high", low=0.0, high=1.0),
    call("fit.test", f"value, *, {CHI2}, {SIDED}"),
    call(
        "fit.confidence_interval",
        f"{LEVEL}, *, {CHI2}, {SIDED}, simultaneous=False",
        simultaneous=True,
    ),
    call("fit.critical_value", f"{LEVEL}, *, {CHI2}"),
    call("fit.profile", "values"),
    call("fit.transform", "g, *, gradient=None"),
    call("fit.influence", ""),
    call("fit.summary", f"{LEVEL}, *, {CHI2}"),
    call("fit.plot", f"ax=None, *, confidence_level=None, {CHI2}, reference=None", reference=1),
    call("pair.__getitem__", "key", key=[1, 0]),
    call("pair.confidence_region", f"{LEVEL}, *, {CHI2}, n_points=100", n_points=8),
    call("pair.contrast", "matrix", matrix=[1, -1]),
    call("pair.test_each", f"values, *, {CHI2}", calibration=BOOTSTRAP),
    call("result.plot", "ax=None"),
    call("region.contains", "point", point=[0, 1]),
    call("region.plot", "ax=None"),
    call("summary.to_frame", ""),
    call("summary._repr_html_", ""),
    call("curve.survival", "t", t=1.0),
    call("curve.quantile", "q"),
    call("curve.restricted_mean", "tau", tau=2.0),
    call("curve.confidence_interval", LEVEL),
    call("curve.to_frame", LEVEL),
    call("curve.plot", f"ax=None, *, {LEVEL}, label=None", label="arm"),
    call("density.pdf", "x"),
    call("density.cdf", "x"),
    call("density.plot", "ax=None"),
    call("batch.test", f"value, *, {CHI2}, {SIDED}"),
    call("batch.critical_value", f"{LEVEL}, *, {CHI2}"),
    call("batch.confidence_interval", f"{LEVEL}, *, {CHI2}, {SIDED}"),
    # Release 342ecb7.
    call("el.mean", f"x, *, support=None, censoring=None, {DESIGNS}", support=(0, np.inf)),
    call("el.ols", "y, X, *, absorb=None", X=U, absorb=np.arange(N) % 2),
    call("el.proportion", f"x, trials=None, *, {DESIGNS}", x=EVENT, trials=None),
    call("el.total", "y, *, sampling_weights, strata=None, population_size=None"),
    call("el.auc", f"labels, scores, *, {OPTIONS}, {DESIGNS}", labels=EVENT, scores=U, side=V),
    call("el.gini", f"x, *, {OPTIONS}, {DESIGNS}"),
    call("el.kendall_tau", f"x, y, *, {OPTIONS}, {DESIGNS}"),
    call("el.spearman_rho", f"x, y, *, {OPTIONS}, {DESIGNS}"),
    call(
        "el.cox",
        f"time, X, *, event=None, entry=None, strata=None, ties='efron', by=None, {COUNTED}",
        time=TIME,
        X=V,
        event=EVENT,
        entry=TIME / 3,
        ties="breslow",
    ),
    call(
        "el.turnbull",
        f"left, right, *, entry=None, by=None, {COUNTED}",
        left=TIME,
        right=TIME + 1,
        entry=TIME / 9,
    ),
    call("el.log_concave", f"x, *, {COUNTED}"),
    call("fit.calibrated", "*, n_resamples=9999, rng=None", n_resamples=99, rng=1),
    call("fit.confidence_set", f"{LEVEL}, *, {CHI2}"),
    call("pair.compare", "reference=None, *, ratio=False", reference=None, ratio=True),
    call("model.predict", "data, *, scale='response'", data=FRAME[:2], scale="link"),
    call("model.marginal_effects", ""),
    call("curve.cumulative_hazard", "t, *, weight=None", t=1, weight=np.sqrt),
    *(
        call(f"el.{name}", f"{arguments}, *, censoring=None, {DESIGNS}")
        for names, arguments in (
            ("variance std skewness kurtosis moments median", "x"),
            ("covariance correlation", "x, y"),
            ("ratio_of_means", "y, x"),
            ("quantile", "x, q"),
            ("function_of_means", "g, x"),
            ("ols", "y, X"),
        )
        for name in names.split()
    ),
    call(
        "el.estimating_equations",
        f"m, data, start, *, bounds=None, censoring=None, {DESIGNS}",
        m=lambda theta, data: data - theta[0],
        data=Y,
        start=[0.0],
        bounds=[(-9, 9)],
    ),
    call(
        "el.glm",
        f"y, X, *, family, trials=None, censoring=None, {DESIGNS}",
        y=W < 0,
        family="binomial",
        trials=3,
        by=np.arange(N) % 2,
    ),
    call(
        "el.iv",
        "y=None, X=None, Z=None, *, formula=None, data=None, absorb=None, "
        f"censoring=None, {DESIGNS}",
        dict.fromkeys(BY_FORMULA, BY_FORMULA | {"formula": "y ~ [u ~ np.add(U, V)]"}),
        X=U,
        Z=U**3,
        absorb=np.arange(N) % 2,
    ),
    call(
        "el.proportion",
        f"x, trials=None, *, censoring=None, {OPTIONS}",
        {"likelihood": {"x": 3, "trials": 9, "likelihood": "extended"}},
        x=EVENT,
        trials=None,
    ),
    call(
        "el.total",
        f"y, *, by=None, censoring=None, {OPTIONS.replace('_weights=None', '_weights')}",
        {"by": {"y": Y, "by": EVENT, "sampling_weights": TIME, "strata": EVENT}},
    ),
    call(
        "el.jackknife",
        f"statistic, *samples, paired=False, {DESIGNS}, clusters=None, side=None, {COUNTED}",
        statistic=np.std,
        samples=(Y,),
        paired=True,
    ),
    call(
        "el.cox",
        "time=None, X=None, *, formula=None, data=None",
        dict.fromkeys(BY_FORMULA, BY_FORMULA | {"formula": "np.exp(y) ~ u"}),
        time=TIME,
        X=V,
    ),
    call("el.kaplan_meier", "time, *, by=None", time=TIME),
    call(
        "el.aalen_johansen",
        "time, cause, *, entry=None, by=None",
        time=TIME,
        cause=1 + EVENT,
        entry=None,
    ),
    call(
        "el.balance",
        "X, *, target, method='entropy', population=None",
        X=U,
        population=100,
        target=[0],
        method="entropy",
    ),
    call("el.quantile_regression", "y, X, *, q=0.5", y=Y, X=DESIGN, q=0.5),
    call("el.batch.mean", "x, *, support=None", support=(0, np.inf)),
    call("el.datasets.load", "name", name="engel"),
    call("model.predict", "data, *, offset=None", data=FRAME[:2], offset=None),
    call("model.test_terms", f"*, {CHI2}"),
    *(call(f"{name}.to_frame", "") for name in ("result", "each", "terms", "results", "band")),
    call("batch.to_frame", f"{LEVEL}, *, {CHI2}"),
    call("curve.survival", "t", t=[0.5, 1.0]),
    call(
        "curve.confidence_band", f"{LEVEL}, *, start=None, stop=None, rng", start=0.5, stop=2, rng=1
    ),
    call("band.plot", "ax=None, *, label=None", label="arm"),
    call("curves.__getitem__", "key", key="True"),
    call("curves.cumulative_hazard", "t, *, weight=None", t=1, weight=np.sqrt),
    call("curves.quantile", "q"),
    call("curves.restricted_mean", "tau", tau=1.0),
    call("curves.plot", f"ax=None, *, {LEVEL}"),
    call("windows.confidence_interval", LEVEL),
    call("windows.plot", f"ax=None, *, {LEVEL}, label=None", label="arm"),
    *(call(f"{name}.survival", "t", t=1.0) for name in ("curves", "windows")),
    *(call(f"{name}.to_frame", LEVEL) for name in ("curves", "windows")),
    call("concave.pdf", "x"),
    call("concave.cdf", "x"),
    call("concave.plot", "ax=None"),
]

#: For each subject: its class, and its attributes by their type.
ATTRIBUTES = {
    "fit": (
        "Fit",
        {float: "estimate standard_error covariance", int: "n", tuple: "names"}
        | {np.ndarray: "weights", type(None): "overidentification"},
    ),
    "pair": (
        "Fit",
        {np.ndarray: "estimate standard_error covariance", el.TestResult: "overidentification"},
    ),
    "result": (
        "TestResult",
        {float: "statistic pvalue decrement multiplier parameter", int: "df iterations"}
        | {str: "hypothesis likelihood calibration alternative", el.Status: "status"}
        | {np.ndarray: "weights null_distribution"},
    ),
    "interval": ("ConfidenceInterval", {float: "low high"}),
    "region": (
        "ConfidenceRegion",
        {np.ndarray: "boundary", float: "critical_value confidence_level"},
    ),
    "each": (
        "MultipleTestResult",
        {tuple: "names", np.ndarray: "statistic pvalue adjusted_pvalue status"},
    ),
    "summary": ("Summary", {}),
    "curve": ("SurvivalCurve", {int: "n", np.ndarray: "times at_risk events probabilities"}),
    "density": ("GrenanderDensity", {np.ndarray: "knots density"}),
    "batch": ("batch.BatchFit", {np.ndarray: "labels n estimate standard_error"}),
    "results": (
        "batch.BatchResult",
        {np.ndarray: "statistic pvalue df status iterations decrement"},
    ),
    "extended": ("Extended", {int: "order", str: "constant"}),
    "adjusted": ("Adjusted", {type(None): "level"}),
    "balanced": ("Balanced", {float: "scale"}),
    "power": ("CressieRead", {float: "power"}),
    "bartlett": ("Bartlett", {str: "constant"}),
    "bootstrap": ("Bootstrap", {int: "n_resamples", type(None): "progress executor"}),
    "terms": ("TermTests", {tuple: "names", np.ndarray: "statistic df pvalue status"}),
    "band": (
        "ConfidenceBand",
        {np.ndarray: "times low high", float: "critical_value confidence_level"},
    ),
    "curves": ("SurvivalCurves", {tuple: "names"}),
    "windows": ("TurnbullCurve", {int: "n", np.ndarray: "times probabilities"}),
    "concave": ("LogConcaveDensity", {np.ndarray: "knots", float: "mode"}),
}
WARNINGS = ["CalibrationWarning", "ConvergenceWarning", "DataWarning"]
STATUSES = ["converged", "outside_hull", "not_converged"]
LIKELIHOODS = [
    *("empirical", "extended", "adjusted", "balanced", "location_adjusted", "quartic"),
    *("euclidean", "exponential", "hellinger"),
]
CALIBRATIONS = ["chi2", "f", "bartlett", "bootstrap"]


@cache
def subjects():
    fit, pair, batch = el.mean(Y), el.mean(PAIR, side=W), el.batch.mean(Y, by=EVENT)
    return SimpleNamespace(
        el=el,
        fit=fit,
        pair=pair,
        model=el.ols(**BY_FORMULA),
        result=fit.test(0.9, calibration=BOOTSTRAP),
        interval=fit.confidence_interval(),
        region=pair.confidence_region(n_points=8),
        each=pair.test_each(0),
        summary=fit.summary(),
        curve=el.kaplan_meier(TIME, EVENT),
        density=el.grenander(TIME),
        batch=batch,
        results=batch.test(1),
        extended=el.Extended(),
        adjusted=el.Adjusted(),
        balanced=el.Balanced(),
        power=el.CressieRead(-1.0),
        bartlett=el.Bartlett(),
        bootstrap=BOOTSTRAP,
        terms=el.ols(**BY_FORMULA).test_terms(),
        band=el.kaplan_meier(TIME, EVENT).confidence_band(rng=1),
        curves=el.kaplan_meier(TIME, EVENT, by=V > 0),
        windows=el.turnbull(TIME, TIME + 1),
        concave=el.log_concave(Y),
    )


def parameters(signature):
    return list(inspect.signature(eval(f"lambda {signature}: None")).parameters.values())


def digest(result):
    """A result in a form that can be compared."""
    if isinstance(result, plt.Axes):
        return [line.get_xydata() for line in result.lines]
    if isinstance(result, el.Fit | el.batch.BatchFit):
        return repr(result), result.estimate, result.standard_error
    if isinstance(result, el.ConfidenceRegion):
        return result.boundary
    return dataclasses.astuple(result) if dataclasses.is_dataclass(result) else repr(result)


@pytest.mark.parametrize(("name", "signature", "values", "instead"), CALLS)
def test_a_signature_has_only_grown(name, signature, values, instead):
    found = dict(inspect.signature(attrgetter(name)(subjects())).parameters)
    places = list(found)
    for place, promised in enumerate(parameters(signature)):
        actual = found.pop(promised.name)
        assert actual.kind == promised.kind
        assert promised.kind == promised.KEYWORD_ONLY or places[place] == promised.name
        # None may come to stand for a default: the calls below hold it to the same meaning.
        assert promised.default is promised.empty or actual.default in (promised.default, None)
    assert all(
        added.default is not added.empty or added.kind == added.VAR_KEYWORD
        for added in found.values()
    )


@pytest.mark.parametrize(("name", "signature", "values", "instead"), CALLS)
def test_every_argument_by_position_by_keyword_and_by_default(name, signature, values, instead):
    function, promised = attrgetter(name)(subjects()), parameters(signature)
    if "ax=" in signature:
        values = values | {"ax": plt.subplots()[1]}
    starred = [value for p in promised if p.kind == p.VAR_POSITIONAL for value in values[p.name]]
    leading = {p.name: values[p.name] for p in promised if p.kind == p.POSITIONAL_OR_KEYWORD}
    keywords = [p for p in promised if p.kind == p.KEYWORD_ONLY]
    required = {p.name: values[p.name] for p in keywords if p.default is p.empty}

    def outcome(*arguments, **named):
        if "ax" in leading:
            leading["ax"].clear()
        return digest(function(*arguments, *starred, **required | named))

    plain = outcome(*leading.values())
    if starred:
        # What comes before a starred argument can be given only by position.
        starred, leading = [*leading.values(), *starred], {}
    np.testing.assert_equal(outcome(**leading), plain)
    for p in keywords:
        if p.name not in required:
            np.testing.assert_equal(outcome(**leading, **{p.name: p.default}), plain)
            function(
                *starred, **instead.get(p.name) or leading | required | {p.name: values[p.name]}
            )
    defaults = {
        p.name: p.default for p in promised if p.name in leading and p.default is not p.empty
    }
    # A regression's `y` and `X` can be left out only for a formula.
    given = instead.get("formula") or {k: v for k, v in leading.items() if k not in defaults}
    np.testing.assert_equal(outcome(**given, **defaults), outcome(**given))
    with pytest.raises(
        TypeError, match=rf"({name.split('.')[-1]}|__init__|__new__)\(\).*'misspelt'"
    ):
        outcome(**leading, misspelt=1)


@pytest.mark.parametrize("subject", ATTRIBUTES)
def test_a_result_has_its_attributes_and_keeps_them_in_a_pickle(subject):
    result, (kind, attributes) = getattr(subjects(), subject), ATTRIBUTES[subject]
    assert isinstance(result, attrgetter(kind)(el))
    copy = pickle.loads(pickle.dumps(result))
    for expected, names in attributes.items():
        for name in names.split():
            assert isinstance(getattr(result, name), expected), name
            assert repr(getattr(copy, name)) == repr(getattr(result, name))


def test_every_name_is_exported():
    called = [case.id.removeprefix("el.") for case in CALLS if case.id.startswith("el.")]
    for name in [*called, *(kind for kind, _ in ATTRIBUTES.values()), *WARNINGS, "Status", "batch"]:
        module, _, last = f"elratio.{name}".rpartition(".")
        imported = {}
        exec(f"from {module} import *", imported)
        assert imported[last] is attrgetter(name)(el)
        assert last in dir(sys.modules[module])
    assert isinstance(el.__version__, str)


def test_the_words_keep_their_meaning():
    for name in WARNINGS:
        assert issubclass(getattr(el, name), UserWarning)
        assert issubclass(getattr(el, name), RuntimeWarning)
    assert [el.Status[word.upper()] for word in STATUSES] == STATUSES
    for word in LIKELIHOODS:
        assert el.mean(Y, likelihood=word).test(0.9).likelihood == word
    for word in CALIBRATIONS:
        assert el.mean(Y).test(0.9, calibration=word).calibration.startswith(word)
    low, high = interval = subjects().interval
    assert (low, high) == (interval.low, interval.high)


def test_a_formula_goes_by_position():
    expected = el.ols(Y, DESIGN).estimate
    np.testing.assert_allclose(el.ols("y ~ u", FRAME).estimate, expected)
    np.testing.assert_allclose(el.ols("y ~ u", data=FRAME).estimate, expected)
    np.testing.assert_allclose(el.glm("y ~ u", FRAME, family="gaussian").estimate, expected)
