"""Hypothesis across the public interface.

    python studies/fuzz.py [examples] [seed]

The only outcomes allowed are a result that meets its invariants, a flagged one, and a TypeError or
ValueError raised by the package itself.
"""

from __future__ import annotations

import pickle
import re
import sys
import traceback
import warnings
from collections.abc import Callable
from typing import Any

import elratio as el
import hypothesis
import numpy as np
import pandas as pd
from hypothesis import strategies as st

LIKELIHOODS = ["empirical"] * 8 + [
    "extended",
    el.Extended(2, 2),
    "adjusted",
    el.Adjusted(0.3),
    "balanced",
    "location_adjusted",
    "quartic",
    "euclidean",
    "exponential",
    "hellinger",
    el.CressieRead(1.5),
    el.CressieRead(-3),
]
CALIBRATIONS = ["chi2"] * 4 + ["f", el.Bartlett(1.0), el.Bootstrap(19, rng=1)]
LAYOUTS: list[Callable[[np.ndarray], Any]] = [
    np.asarray,
    np.asfortranarray,
    np.ndarray.tolist,
    np.ma.masked_invalid,
    lambda x: np.repeat(x, 2, axis=0)[::2],
    lambda x: x[::-1].copy()[::-1],
    lambda x: x.astype(">f8"),
    lambda x: x.astype("f4"),
    lambda x: pd.DataFrame(x) if x.ndim == 2 else pd.Series(x),
]
MODELS: dict[str, Callable[..., el.Fit]] = {
    **{
        name: lambda x, y, z, table, name=name, **o: getattr(el, name)(x, **o)
        for name in ("mean", "variance", "std", "skewness", "kurtosis", "moments", "median")
    },
    **{
        name: lambda x, y, z, table, name=name, **o: getattr(el, name)(x, y, **o)
        for name in ("covariance", "correlation", "ratio_of_means")
    },
    **{
        name: lambda x, y, z, table, name=name, **o: el.glm(np.abs(x), table, family=name, **o)
        for name in ("binomial", "poisson", "gamma")
    },
    "means": lambda x, y, z, table, **o: el.mean(table, **o),
    "variances": lambda x, y, z, table, **o: el.variance(table, **o),
    "contrast": lambda x, y, z, table, **o: el.mean(table, **o).contrast(
        [[1, -1], [2, -2], [0, 1]]
    ),
    "quantile": lambda x, y, z, table, **o: el.quantile(x, 0.1, **o),
    "transform": lambda x, y, z, table, **o: el.function_of_means(np.arcsinh, x, **o),
    "equations": lambda x, y, z, table, **o: el.estimating_equations(
        lambda t, x: np.arcsinh(x - t), np.asarray(x, float), 0, **o
    ),
    "ols": lambda x, y, z, table, **o: el.ols(x, table, **o),
    "iv": lambda x, y, z, table, **o: el.iv(x, y, table, **o),
    "difference": lambda x, y, z, table, **o: el.difference(el.median(x, **o), el.mean(y, **o)),
    "ratio": lambda x, y, z, table, **o: el.ratio(el.mean(x, **o), el.mean(y, **o)),
    **{
        name: lambda x, y, z, table, name=name, **o: getattr(
            el.kaplan_meier(np.abs(x), np.less(y, z), counts=o.get("counts")), name
        )(0.5)
        for name in ("survival", "restricted_mean", "cumulative_hazard")
    },
    "proportion": lambda x, y, z, table, **o: el.proportion(np.less(x, y), **o),
    "support": lambda x, y, z, table, **o: el.mean(np.abs(x), support=(0, np.inf), **o),
    "total": lambda x, y, z, table, **o: el.total(x, **{"sampling_weights": np.abs(y)} | o),
    "jackknife": lambda x, y, z, table, **o: el.jackknife(lambda x: np.abs(x).mean(), x, **o),
    "auc": lambda x, y, z, table, **o: el.auc(np.less(y, z), x, **o),
    "gini": lambda x, y, z, table, **o: el.gini(np.abs(x), **o),
    **{
        name: lambda x, y, z, table, name=name, **o: getattr(el, name)(x, y, **o)
        for name in ("kendall_tau", "spearman_rho")
    },
    "absorb": lambda x, y, z, table, **o: el.ols(x, table, absorb=np.arange(len(x)) % 3, **o),
    "predict": lambda x, y, z, table, **o: el.ols(x, table, **o).predict([[1, 2]]),
    "cox": lambda x, y, z, table, **o: el.cox(np.abs(x), table, event=np.less(y, x), **o),
    "turnbull": lambda x, y, z, table, **o: el.turnbull(
        np.minimum(x, y), np.maximum(x, y), counts=o.get("counts")
    ).survival(0.5),
    "joint survival": lambda x, y, z, table, **o: el.kaplan_meier(
        np.abs(x), np.less(y, z)
    ).survival([1, 0.5]),
    "survival quantile": lambda x, y, z, table, **o: el.lynden_bell(x, np.minimum(x, y)).quantile(
        0.5
    ),
}


#: The models that may put mass where there is no row.
PARTIAL = {
    "survival",
    "restricted_mean",
    "survival quantile",
    "joint survival",
    "proportion",
    "support",
}


def column(rng: np.random.Generator, kind: str, n: int) -> np.ndarray:
    x = rng.normal(size=n)
    return {
        "normal": x,
        "skewed": np.exp(2 * x),
        "tied": np.round(x),
        "binary": (x > 0) + 0.0,
        "constant": np.full(n, 0.7),
        "duplicated": np.resize(x[:3], n),
        "huge": x * 1e150,
        "tiny": x * 1e-150,
        "offset": x + 1e9,
        "outlier": np.where(np.arange(n) == 1, 1e6, x),
        "missing": np.where(x > 1, np.nan, x),
    }[kind]


def options(rng: np.random.Generator, n: int) -> dict[str, Any]:
    return {
        "counts": rng.integers(0, 4, n),
        "sampling_weights": rng.lognormal(size=n),
        "clusters": np.arange(n) // 2,
        "block_length": 2,
        "side": rng.normal(size=n),
        "nan_policy": "omit",
        "by": rng.integers(0, 2, n),
        "strata": np.arange(n) * 2 // max(n, 1),
        "population_size": 2 * n,
        "censoring": (rng.integers(0, n + 1, n), rng.random(n) < 0.7),
    }


KINDS = st.sampled_from(
    ["normal"] * 5
    + [
        "skewed",
        "tied",
        "binary",
        "constant",
        "duplicated",
        "huge",
        "tiny",
        "offset",
        "outlier",
        "missing",
    ]
)
CASES = st.fixed_dictionaries(
    {
        "model": st.sampled_from(list(MODELS)),
        "seed": st.integers(0, 999),
        "n": st.sampled_from([20, 0, 1, 2, 3, 5, 8, 13, 40, 257]),
        "kinds": st.tuples(KINDS, KINDS, KINDS),
        "layout": st.integers(0, len(LAYOUTS) - 1),
        "options": st.sets(
            st.sampled_from(list(options(np.random.default_rng(0), 0))),
            max_size=3,
        ),
        "likelihood": st.integers(0, len(LIKELIHOODS) - 1),
        "calibration": st.integers(0, len(CALIBRATIONS) - 1),
        "is_calibrated": st.sampled_from([False] * 3 + [True]),
        "level": st.sampled_from([0.9, 0.05, 0.5, 0.999]),
        "distance": st.sampled_from([1, 0, -0.01, -3, 1e3, -1e12]),
    }
)


def build(case: dict[str, Any]) -> el.Fit:
    rng, n = np.random.default_rng(case["seed"]), case["n"]
    x, y, z = (column(rng, kind, n) for kind in case["kinds"])
    offered = options(rng, n)
    arguments = [LAYOUTS[case["layout"]](array) for array in (x, y, z, np.c_[y, z])]
    before = pickle.dumps(arguments)
    fit = MODELS[case["model"]](
        *arguments,
        likelihood=LIKELIHOODS[case["likelihood"]],
        **{name: offered[name] for name in case["options"]},
    )
    assert pickle.dumps(arguments) == before or isinstance(arguments[0], pd.Series)
    return fit


def interrogate(fit: el.Fit, case: dict[str, Any], flags: list[Any]) -> None:
    calibration, model = CALIBRATIONS[case["calibration"]], case["model"]
    if case["is_calibrated"]:
        fit, calibration = fit.calibrated(n_resamples=19, rng=1), None
    has_weights = model not in ("cox", "turnbull", "cumulative_hazard") and calibration is not None

    def is_flagged() -> bool:
        return any(flag.category is el.ConvergenceWarning for flag in flags)

    def check_weights(weights: np.ndarray) -> None:
        gap = abs(weights.sum() - round(weights.sum()))
        assert gap < 1e-6 * np.abs(weights).sum() or model in PARTIAL

    assert (np.isfinite(fit.estimate) | (model == "cox") & np.isinf(fit.estimate)).all()
    assert not np.isnan(fit.standard_error).any()
    if has_weights:
        check_weights(fit.weights)
    result = fit.test(
        np.nan_to_num(fit.estimate, posinf=1, neginf=-1)
        + case["distance"] * np.nan_to_num(fit.standard_error, posinf=1),
        calibration=calibration,
    )
    if result.status == "converged":
        assert 0 <= result.statistic < np.inf
        assert 0 <= result.pvalue <= 1
        if has_weights:
            check_weights(result.weights)
            assert np.size(result.parameter) and np.size(result.multiplier)
    else:
        assert result.statistic == np.inf if result.status == "outside_hull" else is_flagged()
    part = fit[-1]
    low, high = part.confidence_interval(case["level"], calibration=calibration)
    assert low <= high or is_flagged()
    # The test accepts just inside each end and rejects just outside, where rounding can tell.
    critical = part.critical_value(case["level"], calibration=calibration)
    step = 1e-3 * (high - low)
    if (
        np.isfinite(step)
        and np.isfinite(critical)
        and step > 1e-12 * abs(high)
        and not is_flagged()
    ):
        inside, outside = part.profile([[low + step, high - step], [low - step, high + step]])
        assert not (inside > critical * (1 + 1e-6) + 1e-9).any(), (inside, critical)
        assert not (outside < critical * (1 - 1e-6) - 1e-9).any(), (outside, critical)


def check(case: dict[str, Any]) -> None:
    with warnings.catch_warnings(record=True) as flags:
        warnings.simplefilter("always")
        try:
            with np.errstate(over="ignore"):
                fit = build(case)
            interrogate(fit, case, flags)
        except el._core.FitError:
            pass
        except (TypeError, ValueError) as error:
            assert is_ours(error), error


def is_ours(error: Exception) -> bool:
    last = traceback.extract_tb(error.__traceback__)[-1]
    line = last.line or ""
    is_raised = line.startswith("raise") or re.search("core|sample|_curve", line)
    return "elratio" in last.filename and bool(is_raised) and "core requires" not in str(error)


def hunt(examples: int, seed: int) -> None:
    settings = hypothesis.settings(
        max_examples=examples,
        deadline=None,
        database=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    hypothesis.seed(seed)(settings(hypothesis.given(CASES)(check)))()


if __name__ == "__main__":
    hunt(int(sys.argv[1]) if sys.argv[1:] else 5000, int(sys.argv[2]) if sys.argv[2:] else 0)
    print("No fault found.")
