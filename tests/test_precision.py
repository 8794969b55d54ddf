"""Rank and ties are judged at the precision in which the data came."""

import elratio as el
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal


@pytest.mark.parametrize("dtype", ["f4", "f2"])
def test_columns_that_only_rounding_sets_apart_are_collinear(dtype, rng):
    y, shares = rng.normal(size=200), rng.dirichlet([3, 3, 3], 200).astype(dtype)
    frame = pd.DataFrame(shares, columns=[*"abc"]).assign(y=y, one=1.0)
    for call in (
        lambda: el.ols(y, np.c_[np.ones(200, dtype), shares]),
        lambda: el.glm(y > 0, frame[["one", *"abc"]], family="binomial"),
        lambda: el.iv(y, frame[["one", "a"]], frame[["one", *"abc"]]),
        lambda: el.ols("y ~ a + b + c", frame),
        lambda: el.ols("y ~ center(a) + scale(b) + c", frame),
        lambda: el.ols("y ~ I(a + b) + c", frame),
    ):
        with pytest.raises(ValueError, match="collinear"):
            call()
    assert_allclose(
        el.ols("y ~ a * b", frame).estimate, el.ols("y ~ a * b", frame + np.zeros(5)).estimate
    )


def test_what_was_never_rounded_is_not_taken_for_rounding(rng):
    y, step = rng.normal(size=200), rng.integers(0, 3, 200)
    assert len(el.ols(y, np.c_[np.ones(200), 16_000_000 + step].astype("f4")).names) == 2
    frame = {"y": y, "x": rng.uniform(100, 101, 200).astype("f4")}
    assert len(el.ols("y ~ x + I(x**2) + I(x**3)", frame).names) == 4


def test_a_formula_compares_at_the_columns_precision(rng):
    data = {"y": rng.normal(size=30), "x": 2.6 + np.arange(30) % 3 / 10}
    data["x"] = data["x"].round(1)
    coarse = data | {"x": data["x"].astype("f4")}
    assert_allclose(*(el.ols("y ~ I(x > 2.7)", each).estimate for each in (data, coarse)))


@pytest.mark.parametrize("dtype", ["f4", "f2"])
def test_a_quantile_is_tested_at_the_value_that_was_rounded(dtype, rng):
    x = rng.integers(20, 32, 60) / 10
    values = np.unique(x)
    for make in (el.median, lambda x: el.kaplan_meier(x).quantile(0.5)):
        fine, coarse = make(x), make(x.astype(dtype))
        assert_allclose(coarse.profile(values), fine.profile(values))
        assert_allclose([coarse.test(v).statistic for v in values], fine.profile(values))
        pair = el.independent(el.mean(x), coarse)
        assert_allclose(
            [pair.test_each([2.5, v]).statistic[1] for v in values], fine.profile(values)
        )
        assert_allclose(pair[1].profile(values), fine.profile(values), atol=1e-9)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
def test_survival_times_equal_up_to_rounding_are_tied(unit, rng):
    entry = rng.integers(0, 10, 200)
    time, event = entry + rng.integers(1, 30, 200), rng.random(200) < 0.7
    origin, exact = 2000 + rng.random(200), el.kaplan_meier(time, event, entry=entry)
    for rounded in (
        lambda t: ((origin + t / 10) - origin) * unit / 7,
        lambda t: (t / 70 * unit).astype("f4") if unit < 1e9 else t / 70 * unit,
    ):
        curve = el.kaplan_meier(rounded(time), event, entry=entry / 70 * unit)
        assert_array_equal(curve.at_risk, exact.at_risk)
        for t in (5, 13, 27, time.max()):
            assert curve.survival(t / 70 * unit).estimate == exact.survival(t).estimate
        area = curve.restricted_mean(time.max() / 70 * unit).estimate
        assert_allclose(area, exact.restricted_mean(time.max()).estimate / 70 * unit, 1e-6)
    seen = el.lynden_bell([0.3, 0.5, 0.7], [0.1 + 0.2, 0.1, np.float32(0.5)])
    assert_array_equal(seen.at_risk, [2, 2, 1])


def test_times_that_are_only_close_stay_apart():
    for times in (
        1.7e9 + np.arange(50) / 8,
        np.append(1.7e12 + np.arange(49), 1),
        1e-12 * 1.5 ** np.arange(50),
    ):
        assert len(el.kaplan_meier(times).times) == 50
    dense = 1 + np.arange(5000, dtype="f4") * np.finfo("f4").eps
    assert len(el.kaplan_meier(dense).times) == 5000
