"""What goes together, and why not.

A call is a set of features: its constructor, what that gives, its options, and its question. The
errors, the manual's tables and the tests' expected outcomes all come from `CONFLICTS`.
"""

from __future__ import annotations

from enum import StrEnum
from functools import cache
from typing import NamedTuple


class Gives(StrEnum):
    """What an estimator has for a sampling design to act on."""

    EQUATIONS = "equations"
    #: An estimate, and each row's influence on it.
    INFLUENCE = "each row's influence"
    #: Those, and a likelihood for independent rows, which is scaled to a design.
    WORKING = "a working likelihood"
    OBJECTIVE = "only an objective"


#: Each constructor, as it is declared.
ESTIMATORS: dict[str, Gives] = {}

# The features that are not simply the name of a constructor or an option.
DASK, FORMULA = "Dask input", "a formula"
#: Any likelihood but the empirical and the extended.
OTHER_LIKELIHOOD = "another likelihood"
LOCATION_ADJUSTED = "likelihood='location_adjusted'"
SUPPORT, INTERIOR = "support", "support, with values between its limits"
POOLED_TRIALS, SEVERAL_SAMPLES = "proportion(successes, trials)", "jackknife of independent samples"
SHARED_UNITS = "groups that share clusters, strata or a population_size"
TWO_WAY, SEVERAL_LABELS = "two-way clusters", "labels in several columns"
SHARES, ABSORBED_GLM = "the shares of a factor", "absorb in a glm that is not linear"
#: A working likelihood, scaled to the variance that its influence rows have under the design.
RESCALED = "a rescaled likelihood"
BALANCED, OWN_BALANCED = "weights from balance", "your own equations with weights from balance"
BOOTSTRAP, BARTLETT = "the bootstrap", "an estimated Bartlett constant"
MEAN_RESPONSE, POPULATION_EFFECTS = "the mean response", "fixed_rows=False"
QUESTIONS = (BOOTSTRAP, BARTLETT, MEAN_RESPONSE, POPULATION_EFFECTS, "weights", "influence")
QUESTIONS += ("predict", "marginal_effects", "test_terms", "overidentification")  # type: ignore[assignment]

_SURVEY = ("strata", "population_size")
_DEPENDENCE = ("clusters", "block_length", *_SURVEY)
_DESIGN = (*_DEPENDENCE, "sampling_weights", "side", "censoring")
_BARE = ("solve", "batch.mean", "batch.solve")
_MEANS = ("mean", "function_of_means")
_QUANTILES = ("quantile", "median")
_SMOOTH_ON_DASK = ("estimating_equations", "proportion", "ratio_of_means", "ols", "glm")


class Conflict(NamedTuple):
    """None of `first` goes with any of `second`, except in the calls that `unless` names."""

    first: tuple[str, ...]
    second: tuple[str, ...]
    why: str
    use: str
    unless: tuple[str, ...] = ()


def _conflict(*features: str | tuple[str, ...], why: str, use: str) -> Conflict:
    first, second, *unless = ((each,) if isinstance(each, str) else each for each in features)
    return Conflict(first, second, why, use, *unless)


# fmt: off
CONFLICTS = (
    _conflict((*Gives,), "absorb", ("ols", "iv", "glm"),
        why="only a regression of a mean can take its effects out beforehand",
        use="write the factors in a regression's formula, which needs more clusters or rows than "
        "columns, or fit each level with by"),
    _conflict((*Gives,), "trials", "glm",
        why="they are the weights of a binomial model",
        use="use glm with family='binomial', or proportion(successes, trials)"),
    _conflict((*Gives,), DASK, (*_MEANS, *_SMOOTH_ON_DASK, *_QUANTILES, "balance"),
        why="it needs every row at once",
        use="call .compute() on the columns, if they fit in memory"),
    _conflict((*Gives,), "censoring_by", "censoring",
        why="it says how censoring arose, and censoring is not given",
        use="pass censoring=(time, event) too, or for a curve of each group use by"),
    _conflict(Gives.WORKING, "censoring",
        why="it has censoring built in",
        use="pass the events as its own argument"),
    _conflict(Gives.WORKING, "block_length",
        why="its design acts on clusters, and not on blocks",
        use="make each stretch of time a cluster"),
    _conflict(Gives.WORKING, "side",
        why="it has no equations to add those to",
        use="pass sampling_weights=balance(side, target=[0, ...])"),
    _conflict("quantile_regression", ("side", "censoring"),
        why="its estimate needs each row's weight beforehand",
        use="for side, pass weights from balance; for censoring, use kaplan_meier with by"),
    _conflict("cox", "population_size",
        why="its strata are those of its baseline hazards, and not a survey's",
        use="leave it out, which errs on the safe side"),
    _conflict(Gives.OBJECTIVE, (*_DEPENDENCE, "side"),
        why="it has no equations for a design to act on",
        use="give jackknife that option, and a function that returns a smooth estimate"),
    _conflict(Gives.OBJECTIVE, ("sampling_weights", "censoring"),
        why="it has no equations for a design to act on",
        use="use mean, proportion, quantile or ols, which take sampling_weights and censoring"),
    _conflict((Gives.WORKING, Gives.OBJECTIVE), "likelihood",
        why="it has a likelihood of its own",
        use="leave likelihood out"),
    _conflict(_BARE, _DESIGN,
        why="it is for independent, equally likely rows",
        use="use elratio.mean"),
    _conflict("solve", ("by", "likelihood", "nan_policy"),
        why="it is the bare solver",
        use="use mean(z).test(0)"),
    _conflict(("grenander", "log_concave", "batch.solve", SEVERAL_SAMPLES), "by",
        why="it has no form for groups",
        use="call it on each group's rows"),
    _conflict(Gives.INFLUENCE, "censoring",
        why="the jackknife needs every row's values",
        use="use a model of estimating equations, such as mean or ols"),
    _conflict("jackknife", "sampling_weights",
        why="it cannot apply them to your statistic",
        use="pass them as another sample, with paired=True, and use them in it"),
    _conflict(POOLED_TRIALS, ("block_length", "censoring"),
        why="that needs a row for each outcome",
        use="pass the outcomes as zeros and ones"),
    _conflict(("proportion", SUPPORT), OTHER_LIKELIHOOD,
        why="a known support is defined for likelihood='empirical' or 'extended', not {likelihood}",
        use="use mean without support"),
    _conflict(INTERIOR, _DESIGN,
        why="support takes counts, but no other sampling option unless every value is at a limit",
        use="leave out support"),
    _conflict((*Gives,), LOCATION_ADJUSTED, (*_MEANS, *_BARE, Gives.INFLUENCE),
        why="Hall's shift is defined only for the mean",
        use="use likelihood='extended', or calibrated()"),
    _conflict(DASK, ("block_length", *_SURVEY, "censoring", "absorb", "trials", SUPPORT,
                     POOLED_TRIALS),
        why="that is not computed a block of rows at a time",
        use="call .compute() on the columns, if they fit in memory"),
    _conflict(DASK, "side", (*_MEANS, *_SMOOTH_ON_DASK),
        why="a quantile's are not computed a block of rows at a time",
        use="call .compute() on the columns, if they fit in memory"),
    _conflict(DASK, "clusters", (*_MEANS, *_SMOOTH_ON_DASK[1:], *_QUANTILES),
        why="the data of your own equations cannot be brought together by cluster",
        use="call .compute() on the columns, or give m one row for each cluster"),
    _conflict("censoring", (*_DEPENDENCE,),
        why="its likelihood is for independent rows",
        use="give jackknife that option, and a function that returns the censored fit's estimate"),
    _conflict("absorb", "censoring",
        why="the rows' masses are not known when the effects are taken out",
        use="write the factors in the formula"),
    _conflict("block_length", ("clusters", *_SURVEY),
        why="blocks are for one series",
        use="leave out block_length, and make each stretch of time a cluster"),
    _conflict(("censoring", *_SURVEY), OTHER_LIKELIHOOD,
        why="it is defined for likelihood='empirical' or 'extended', not {likelihood}",
        use="for a small sample, use calibrated()"),
    _conflict(LOCATION_ADJUSTED, (*_DEPENDENCE, "side", DASK),
        why="Hall's shift is defined only for the mean of independent rows in memory",
        use="use likelihood='extended'"),
    _conflict(LOCATION_ADJUSTED, "sampling_weights", Gives.INFLUENCE,
        why="Hall's shift is defined only for the mean of equally likely rows",
        use="use likelihood='extended', or calibrated()"),
    _conflict(TWO_WAY, ("block_length", *_SURVEY, "censoring", "total", SEVERAL_SAMPLES),
        why="that needs units which do not overlap",
        use="cluster by one column, the one that has the fewer labels"),
    _conflict(BALANCED, ("block_length", "side", "censoring", POOLED_TRIALS),
        why="their error is not allowed for there",
        use="pass their .weights, which are then taken as fixed"),
    _conflict(DASK, OWN_BALANCED,
        why="their error is not allowed for there",
        use="pass their .weights, which are then taken as fixed"),
    _conflict("balance", (*_DEPENDENCE, "side", "censoring", "likelihood"),
        why="it finds the weights, and no intervals",
        use="pass that option to the fit which takes the weights"),
    _conflict(DASK, (SEVERAL_LABELS, SHARES),
        why="that is not computed a block of rows at a time",
        use="call .compute() on the columns, if they fit in memory"),
    _conflict(DASK, RESCALED,
        why="joint questions about quantiles, or of groups that share clusters and have no smooth "
        "equations, need every row at once",
        use="read each one's own interval, or call .compute() on the columns"),
    _conflict(SHARED_UNITS, "side",
        why="side holds for all the groups together, and their quantiles, jackknife statistics, "
        "functions of means, or proportions with no events are found apart",
        use="leave out side"),
    _conflict(RESCALED, "influence",
        why="its likelihood is not that of the units",
        use="ask it of a single parameter, or of the fit without the design"),
    _conflict(TWO_WAY, "overidentification",
        why="its statistic is not rescaled",
        use="ask it of the fit with one column of clusters, and then with the other"),
    _conflict(BALANCED, "overidentification",
        why="its statistic is not rescaled",
        use="ask it of the fit with their .weights, which are then taken as fixed"),
    _conflict(DASK, ("weights", "influence", "marginal_effects"),
        why="it needs every row at once",
        use="call .compute() on the columns, if they fit in memory"),
    _conflict(DASK, (BOOTSTRAP, BARTLETT),
        why="it needs every row at once",
        use="use calibrated(), or call .compute() on the columns, if they fit in memory"),
    _conflict("block_length", "influence",
        why="leaving out a row would break the series",
        use="fit without block_length"),
    _conflict(ABSORBED_GLM, "marginal_effects",
        why="each row's effect depends on its absorbed level, which is not estimated",
        use="read transform(np.exp) of the coefficients, or write the factors in the formula"),
    _conflict("censoring", POPULATION_EFFECTS,
        why="the censored rows have no influence rows",
        use="hold the rows fixed"),
    _conflict("quantile_regression", POPULATION_EFFECTS,
        why="an average of quantiles' effects is no quantile of the population",
        use="hold the rows fixed"),
    _conflict("absorb", "predict",
        why="absorbed effects are not estimated, so there are no predictions",
        use="write the factors in the formula"),
    _conflict(("cox", "cumulative_hazard", "aalen_johansen"), "weights",
        why="a likelihood of hazards puts no weights on the rows",
        use="use the weights of kaplan_meier(...).survival(t)"),
    _conflict("cox", (MEAN_RESPONSE, "marginal_effects"),
        why="it models no mean",
        use="use predict_survival, or for the logarithm of each row's hazard over that of "
        "covariates of zero, predict(data, scale='link')"),
)
# fmt: on


@cache
def refusal(features: frozenset[str]) -> str | None:
    """Why these do not go together, and what to use, or None if they do."""
    name = min(features & ESTIMATORS.keys(), default=None)
    features |= {ESTIMATORS[name]} if name else set()
    for first, second, why, use, unless in CONFLICTS:
        one, other = (next(filter(features.__contains__, each), None) for each in (first, second))
        if one and other and features.isdisjoint(unless):
            if other in QUESTIONS:
                return f"{other} is not available with {one}: {why}; {use}"
            if isinstance(one, Gives) or one == name:
                return f"{name} does not take {other}: {why}; {use}"
            return f"{one} cannot be combined with {other}: {why}; {use}"
    return None


def allows(*features: str) -> bool:
    return refusal(frozenset(features)) is None


def require(*features: str, likelihood: str = "") -> None:
    if message := refusal(frozenset(features)):
        raise ValueError(message.format(likelihood=likelihood))
