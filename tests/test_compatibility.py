"""The table of what goes together is true: each cell works, or gives the table's own error."""

import re
from itertools import combinations

import dask.array
import elratio as el
import numpy as np
import pairs
import pytest
from catalogue import COMPOSITE, MODELS, sample
from elratio._design import compatibility as table

pytestmark = [
    pytest.mark.filterwarnings("ignore::elratio.CalibrationWarning"),
    pytest.mark.filterwarnings("ignore::elratio.DataWarning"),
]
N, DATA = pairs.N, pairs.DATA
#: Each option's value, and the features that it is to the table.
CHOICES = {name: ({name: value}, [name]) for name, value in pairs.OPTIONS.items()} | {
    "nan_policy": ({"nan_policy": "omit"}, ["nan_policy"]),
    "absorb": ({"absorb": np.arange(N) % 4}, ["absorb"]),
    "two-way": ({"clusters": [np.arange(N) // 3, np.arange(N) % 7]}, ["clusters", table.TWO_WAY]),
    "extended": ({"likelihood": "extended"}, ["likelihood"]),
    "euclidean": ({"likelihood": "euclidean"}, ["likelihood", table.OTHER_LIKELIHOOD]),
    "location_adjusted": (
        {"likelihood": "location_adjusted"},
        ["likelihood", table.OTHER_LIKELIHOOD, table.LOCATION_ADJUSTED],
    ),
}
CELLS = [(), *combinations(CHOICES, 1), *combinations(CHOICES, 2)]
CELLS = [cell for cell in CELLS if sum("likelihood" in CHOICES[k][1] for k in cell) < 2]
CELLS.remove(("clusters", "two-way"))
UNSTACKED = ("median", "quantile", "function_of_means")
SINGLE = [name for name in MODELS if name not in COMPOSITE]
#: The arguments of a constructor's own that are named like an option.
ARGUMENTS = {"cox": "strata", "batch.mean": "by"}


def outcome(features, call, likelihood=""):
    """The call's result, or None if it is refused as the table says."""
    if (message := table.refusal(frozenset(features))) is None:
        return call()
    with pytest.raises(ValueError, match=re.escape(message.format(likelihood=likelihood))):
        call()
    return None


def fitted(name, cell):
    """The fit, or None, and its features."""
    model, options = MODELS[name], {k: v for key in cell for k, v in CHOICES[key][0].items()}
    features = [f for key in cell for f in CHOICES[key][1] if f != ARGUMENTS.get(name)]
    is_smooth = table.ESTIMATORS[model.features[0]] == table.Gives.EQUATIONS
    is_spanned = "by" in cell and not {"clusters", "strata", "population_size"}.isdisjoint(cell)
    is_spanned &= name != "cox" and (name in UNSTACKED or not is_smooth)
    features += [table.SHARED_UNITS] * (is_spanned or {"by", "two-way"} <= {*cell})
    is_working = table.ESTIMATORS[model.features[0]] == table.Gives.WORKING
    is_designed = not {"clusters", "strata", "population_size", "sampling_weights"}.isdisjoint(
        features
    )
    features += [table.RESCALED] * ("two-way" in cell or (is_working and is_designed))
    features += [table.ABSORBED_GLM] * ("absorb" in cell and model.features[0] == "glm")
    # Absorbed effects leave no room for an intercept.
    data = DATA | {"X": DATA["x"], "Z": DATA["Z"][:, 1:]} if "absorb" in cell else DATA
    early = [f for f in (*model.features, *features) if f not in (table.SUPPORT, table.INTERIOR)]
    first = [f for f in early if f not in (table.TWO_WAY, table.SHARED_UNITS)]
    # The table is asked as soon as each feature is known.
    for known in (first, early, [*early, *model.features[:2]], [*early, *model.features]):
        if not table.allows(*known):
            break
    return outcome(known, lambda: model.fit(data, **options), options.get("likelihood")), known


def test_every_constructor_is_in_the_table_and_in_the_catalogue():
    assert {model.features[0] for model in MODELS.values()} | {"balance"} == table.ESTIMATORS.keys()
    others = {"anova", "difference", "independent", "ratio", "table"}
    others |= {"get_num_threads", "set_num_threads"}
    functions = {name for name in el.__all__ if type(getattr(el, name)) is type(el.mean)}
    assert functions - others <= table.ESTIMATORS.keys()


@pytest.mark.parametrize("name", SINGLE)
def test_a_pair_of_options_works_or_is_refused_as_the_table_says(name):
    for cell in CELLS:
        fit, _ = fitted(name, cell)
        if isinstance(fit, el.Fit):
            assert np.isfinite([fit[-1].estimate, fit[-1].standard_error]).all(), cell


@pytest.mark.parametrize("name", SINGLE)
def test_a_question_is_answered_or_refused_as_the_table_says(name):
    bootstrap = el.Bootstrap(9, rng=1)
    questions = {
        "weights": lambda fit: fit[-1].weights,
        "influence": lambda fit: fit[-1].influence(),
        table.BOOTSTRAP: lambda fit: fit[-1].test(fit[-1].estimate, calibration=bootstrap).pvalue,
        "joint": lambda fit: fit.test(fit.estimate).pvalue,
    }
    if MODELS[name].features[0] in ("ols", "glm", "iv", "cox"):
        new = {"x": [1.0], "g": ["a"], "e": [True]} if name == "formula" else None
        offset = {"offset": 0} if "offset" in MODELS[name].columns else {}
        questions["marginal_effects"] = lambda fit: fit.marginal_effects().estimate
        questions["predict"] = lambda fit: (
            fit.predict(
                new or np.ones((1, len(fit._regressors.names))), scale="link", **offset
            ).estimate
        )
    for cell in [*CELLS[: 1 + len(CHOICES)], ("by", "clusters")]:
        fit, features = fitted(name, cell)
        for question, ask in questions.items() if isinstance(fit, el.Fit) else ():
            if (name, question) != ("turnbull", "weights"):
                answer = outcome([*features, question], lambda fit=fit, ask=ask: ask(fit))
                assert answer is None or not np.isnan(answer).any(), (cell, question)


# The catalogue's formula has a term that reads other rows, which Dask refuses.
@pytest.mark.parametrize("name", [name for name in SINGLE if name != "formula"])
def test_dask_input_works_or_is_refused_as_the_table_says(name):
    model, data = MODELS[name], sample(1, 20)
    lazy = {k: dask.array.from_array(v, 10) if np.ndim(v) else v for k, v in data.items()}
    with dask.config.set(scheduler="sync"):
        fit = outcome([*model.features[:2], table.DASK], lambda: model.fit(lazy))
        assert fit is None or np.allclose(fit.estimate, model.fit(data).estimate)


@pytest.mark.parametrize("pair", list(combinations(pairs.OPTIONS, 2)), ids=" and ".join)
def test_a_pair_of_options_agrees_with_its_definition(pair):
    name = pairs.CHOSEN[sum(map(len, pair)) % 3]
    assert pairs.examine(name, pair) == ("agrees" if table.allows(*pair) else "refused")


def test_the_pairs_that_are_refused_are_these():
    survey = {"strata", "population_size"}
    expected = {("block_length", each) for each in ("clusters", *survey)}
    expected |= {("censoring", each) for each in ("clusters", "block_length", *survey)}
    refused = {
        frozenset(pair) for pair in combinations(pairs.OPTIONS, 2) if not table.allows(*pair)
    }
    assert refused == set(map(frozenset, expected))


def test_a_refusal_says_why_and_what_to_use():
    y, event, clusters = DATA["y"], DATA["event"], pairs.OPTIONS["clusters"]
    with pytest.raises(ValueError, match=r"turnbull does not take clusters: .*; .*jackknife"):
        el.turnbull(y, y, clusters=clusters)
    with pytest.raises(ValueError, match=r"mean does not take absorb: .*; .*formula"):
        el.mean(y, absorb=clusters)

    def area(time, event):
        return el.kaplan_meier(time, event).restricted_mean(1).estimate

    remedy = el.jackknife(area, y, event, paired=True, clusters=clusters)
    assert (remedy.n, remedy.estimate) == (N // 3, pytest.approx(area(y, event)))
