"""Hypothesis across the public interface.

    python studies/fuzz.py [examples] [seed]

The only outcomes allowed are a result that meets its invariants, a flagged one, and a ValueError
raised by the package itself. `tests/test_compatibility.py` holds which options may be refused.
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
from catalogue import FITS, MODELS, columns
from elratio._design import compatibility as table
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
#: The models that may put mass where there is no row.
PARTIAL = {
    "survival",
    "restricted_mean",
    "survival quantile",
    "late entry",
    "lynden_bell",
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
        "absorb": np.arange(n) % 3,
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
        "model": st.sampled_from(FITS),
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
    model, layout = MODELS[case["model"]], LAYOUTS[case["layout"]]
    data = columns(x, y, z)
    data |= {k: layout(1.0 * v) for k, v in data.items() if np.ndim(v) and k != "label"}
    chosen = {name: offered[name] for name in case["options"]}
    if table.allows(*model.features, "likelihood"):
        chosen["likelihood"] = LIKELIHOODS[case["likelihood"]]
    before = pickle.dumps(data)
    fit = model.fit(data, **chosen)
    assert pickle.dumps(data) == before or isinstance(data["x"], pd.Series)
    return fit


def interrogate(fit: el.Fit, case: dict[str, Any], flags: list[Any]) -> None:
    calibration, model = CALIBRATIONS[case["calibration"]], case["model"]
    if case["is_calibrated"]:
        fit, calibration = fit.calibrated(n_resamples=19, rng=1), None
    has_weights = model not in ("cox", "turnbull", "cumulative_hazard") and calibration is not None

    # A likelihood that is scaled to a design has no weights of its own.
    has_weights &= not fit._problem.node.is_rescaled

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
        except ValueError as error:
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
