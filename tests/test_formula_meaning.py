"""A formula's meaning depends neither on spelling, nor on how deep in functions a step lies."""

import re
import tracemalloc
from contextlib import nullcontext

import elratio as el
import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats  # noqa: F401 (the terms are text)

N = 70
NAMES = ["1", "0", ".", "class", "lambda", "a b", "a:b", "x + y", "~", "v0", "v1", "np", "C", "I"]
NAMES += ["Intercept ", "__x__", "log(x)", "low dose", "high", "it's", 'a"b', "µ", "a\\", "[", "%"]
LEVELS = ["__other__", "CD4+", "CD4-", "1", "T.a", "a]", "a:b", "`", "Intercept", "_", "nan"]
#: Terms of a number x, an integer k and a factor g, and whether each reads its neighbours.
TERMS = {
    "np.log(x)": False,
    "x - x.mean()": False,
    "x / x.max()": False,
    "x - x.median()": False,
    "x.rank()": False,
    "stats.boxcox(x)[0]": False,
    "stats.zscore(x)": False,
    "x > 3": False,
    "x > x.median()": False,
    "np.where(x > 3, x, 0)": False,
    "np.where(x.to_numpy() > 3, 1.0, 0.0)": False,
    "np.where(pd.isna(x), 0, x > 3)": False,
    "x.fillna(x.mean())": False,
    "x.fillna(0) > 3": False,
    "x.clip(1) > 3": False,
    "x.round().fillna(x.round().mode()[0])": False,
    "x.round().clip(upper=x.round().quantile(0.8))": False,
    "x.map(lambda v: 2 if np.isnan(v) else v > 3)": False,
    "x - x.groupby(g).transform('mean')": False,
    "k.astype(str) == '2'": False,
    "k**30 / 1e14": False,
    "x.shift(1)": True,
    "x.shift(1) > 3": True,
    "x.groupby(g).diff()": True,
    "x.loc[k.sort_values(kind='stable').index].shift()": True,
    "x.ffill()": True,
    "np.roll(x, 1)": True,
    "(x.index.to_series() - 1).map(dict(zip(x.index, x)))": True,
}


def frame(rng, has_gaps=False):
    data = pd.DataFrame({"x": rng.gamma(3, size=N), "k": rng.integers(1, 4, N)})
    data["g"], data["y"] = rng.choice([*"abc"], N), rng.normal(size=N)
    for name in ("x", "y") if has_gaps else ():
        data.loc[rng.choice(N, 5), name] = np.nan
    return data


def same(found, expected):
    assert found.n == expected.n
    # Box and Cox's power comes from an optimiser.
    assert_allclose(found.estimate, expected.estimate, 1e-5, 1e-7)


def spelt(term, names):
    for old in names:
        term = re.sub(rf"(?<![\w.']){old}\b", f"\0{old}\0", term)
    for old, new in names.items():
        term = term.replace(f"\0{old}\0", f"`{new}`")
    return term


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("term", TERMS)
def test_names_functions_and_counts_change_no_number(term, seed):
    rng = np.random.default_rng([seed, *term.encode()])
    data, options = frame(rng, has_gaps=seed > 0), {"nan_policy": "omit"}
    formula = f"y ~ I({term}) + g * k"
    fit = el.ols(formula, data, **options)

    # The levels keep their order, so that the baseline is the same.
    names = dict(zip("xkgy", rng.choice([k for k in NAMES if k != "np"], 4, False), strict=True))
    levels = dict(zip("abc", sorted(rng.choice(LEVELS, 3, False).tolist()), strict=True))
    awkward = data.assign(g=data.g.map(levels)).rename(columns=names)
    same(el.ols(spelt(formula, names), awkward, **options), fit)

    inner = eval(f"lambda x, k, g: {term}")

    def outer(*columns):
        return (lambda: inner(*columns))()

    same(el.ols("y ~ outer(x, k, g) + g * k", data, **options), fit)
    if TERMS[term]:
        made = pd.Series(inner(data.x, data.k, data.g))
        made = made.where(data.x.shift(1).notna()) if ">" in term else made
        same(fit, el.ols("y ~ made + g * k", data.assign(made=1.0 * made), **options))
        return
    counts = rng.integers(0, 4, N)
    repeated = data.loc[data.index.repeat(counts)].reset_index(drop=True)
    for each in (formula, "y ~ outer(x, k, g) + g * k"):
        same(el.ols(each, data, counts=counts, **options), el.ols(formula, repeated, **options))


def test_code_that_sorts_the_rows_itself_sees_them_all_and_a_rank_does_not(rng):
    def ever(flag, unit, time):
        ordered = pd.DataFrame({"flag": flag, "unit": unit, "time": time}).sort_values("time")
        return ordered.groupby("unit").flag.cummax()

    data = frame(rng).assign(unit=np.arange(N) // 5, time=rng.permutation(N))
    data.loc[::4, "y"], data["flag"] = np.nan, 1 * (data.k == 1)
    made = data.assign(made=ever(data.flag, data.unit, data.time))
    same(
        el.ols("y ~ ever(flag, unit, time)", data, nan_policy="omit"),
        el.ols("y ~ made", made.dropna()),
    )
    formula = "y ~ x.rank(method='first') + center(k)"
    same(el.ols(formula, data, nan_policy="omit"), el.ols(formula, data.dropna()))


def test_a_test_of_one_variable_excuses_no_comparison_of_another(rng):
    data = frame(rng).astype({"k": float})
    data.loc[10:20, "x"], data.loc[15:25, "k"] = np.nan, np.nan
    assert el.ols("y ~ np.where(x.isna(), k > 1, x > 3)", data, nan_policy="omit").n == N - 11


@pytest.mark.parametrize("name", ["", *NAMES])
def test_a_dot_is_every_other_column(name, rng):
    data = frame(rng)
    fit = el.ols("y ~ .", data.rename(columns={"x": name}))
    same(fit, el.ols("y ~ x + k + g", data))
    assert name in fit.names


@pytest.mark.parametrize(
    "terms",
    [
        *("g * C(k) * x", "0 + g:C(k)", "x:g + C(k)", "g / x", "(g + x + C(k)) ** 2 - g"),
        *("C(g, contr.sum) * x", "C(k, contr.poly)", "C(g, contr.treatment('b')):x"),
        *("C(g, contr.helmert)", "C(g, {'first': [1, 0, -1]})", "poly(x, 2) * g"),
        *("bs(x, df=5, include_intercept=True)", "0 + hashed(x, levels=3)"),
    ],
)
def test_the_columns_are_formulaics(terms, rng):
    data = frame(rng)
    y, X = formulaic.model_matrix(f"y ~ {terms}", data)
    fit = el.ols(f"y ~ {terms}", data)
    assert fit.names == tuple(X.columns)
    assert_allclose(fit.estimate, np.linalg.lstsq(X, y, rcond=None)[0].ravel(), 1e-7, 1e-9)


def test_quotes_keywords_and_powers_of_ten(rng):
    data = frame(rng).assign(dose=rng.choice(["low dose", "high", "none"], N))
    data["class"], data["in"] = data.x, data.dose != "none"
    expected = el.ols("y ~ `in`", data)
    same(el.ols("y ~ I(`dose`.isin(['low dose', 'high']))", data), expected)
    same(el.ols("y ~ np.log(class)", data), el.ols("y ~ np.log(x)", data))
    same(el.ols("y ~ exp10(x / 9)", data), el.ols("y ~ I(10 ** (x / 9))", data))
    assert el.ols("y ~ 0 + 2:x:g", data).estimate * 2 == pytest.approx(
        el.ols("y ~ 0 + x:g", data).estimate
    )


@pytest.mark.parametrize(
    "terms", ["Intercept", "g + `g[T.b]`", "0 + C(mixed)", "np.log(x) + `np.log(x)`"]
)
def test_two_columns_of_one_name_are_refused(terms, rng):
    data = frame(rng).assign(mixed=rng.choice(np.array([0, 1, "1", "a", "b"], object), N))
    data["Intercept"] = data["g[T.b]"] = data["np.log(x)"] = data.x
    with pytest.raises(ValueError, match="name"):
        el.ols(f"y ~ {terms}", data)


def test_too_many_columns_are_refused_before_they_are_made(rng):
    data = {"y": rng.normal(size=3000), "a": np.arange(3000) % 1000, "b": np.arange(3000) // 3}
    tracemalloc.start()
    with pytest.raises(ValueError, match="1,000,000 columns"):
        el.ols("y ~ C(a) * C(b)", data)
    assert tracemalloc.get_traced_memory()[1] < 5e7
    tracemalloc.stop()


def test_a_variable_that_is_a_factor_and_a_number_has_its_whole_effect(rng):
    data = frame(rng).assign(t=np.arange(N) % 2)
    expected = el.ols("y ~ t + x + t:x", data).marginal_effects()
    for factor in ("C(t)", "I(t == 1)"):
        found = el.ols(f"y ~ {factor} + x + t:x", data).marginal_effects()
        assert_allclose(found.confidence_interval(), expected.confidence_interval(), 1e-6)
    with pytest.warns(el.DataWarning, match="both a number and part of the factor"):
        el.ols("y ~ I(x > 3) * x", data).marginal_effects()


def test_a_calendar_year_has_the_effect_of_a_centred_one(rng):
    year = rng.integers(1990, 2021, 400)
    data = {"y": rng.poisson(np.exp(1 + (year - 2005) / 50)), "year": year, "t": year - 2005}
    found, expected = (
        el.glm(f"y ~ {t} + I({t} ** 2)", data, family="poisson").marginal_effects()
        for t in ("year", "t")
    )
    assert_allclose(found.confidence_interval(), expected.confidence_interval(), 1e-5)
    fit = el.glm("y ~ year + I(year ** 2)", data, family="poisson")
    found = fit.transform(lambda beta: np.exp(beta @ [1, 2010, 2010**2]))
    expected = fit.predict({"year": [2010]})
    assert_allclose(found.standard_error, expected.standard_error, 1e-5)
    assert_allclose(found.confidence_interval(), expected.confidence_interval(), 1e-5)


def test_a_transform_that_is_flat_at_the_estimate_is_refused(rng):
    x = rng.normal(size=(30, 2))
    x -= x.mean(axis=0) + np.array([0.1, -0.1])
    fit = el.mean(x)
    for part, g in [
        (fit[0], lambda t: np.maximum(t, 0)),
        (fit[1], lambda t: np.clip(t, -1, 0)),
        (fit, lambda t: [t[1], max(t[0], 0)]),
    ]:
        with pytest.raises(ValueError, match="flat"):
            part.transform(g)
    # A flat that reaches far beyond the interval does no harm.
    assert fit[0].transform(lambda t: np.maximum(t, 9)).confidence_interval() == (9, 9)


def panel(rng):
    data = pd.DataFrame({"unit": np.repeat(np.arange(80), 8), "year": np.tile(np.arange(8), 80)})
    data = data.assign(treated=data.unit % 2, post=1 * (data.year >= 4), y=rng.normal(size=640))
    return data[rng.random(640) < 0.75]


@pytest.mark.parametrize("seed", range(8))
def test_columns_that_the_effects_make_collinear_are_named(seed):
    rng = np.random.default_rng(seed)
    data, options = panel(rng), {"absorb": ["unit", "year"], "clusters": "unit"}
    data["x"] = rng.normal(size=len(data))
    data["shifted"] = (data.x + 0.37 * data.unit + np.sin(data.year)).astype(["f4", "f8"][seed % 2])
    for terms, words in [
        ("C(year):treated", r"C\(year\)\[7\]:treated is collinear with C\(year\)\[0\]"),
        ("treated * post", "'treated'.*'post'.*absorbed whole"),
        ("x + treated:post + shifted", "shifted is collinear with x, once"),
    ]:
        with pytest.raises(ValueError, match=words):
            el.ols(f"y ~ {terms}", data, **options)
    # A column that is only nearly collinear is kept.
    data["noise"] = rng.normal(size=len(data))
    data["near"] = data.x + data.unit + 1e-5 * data.noise
    found = el.ols("y ~ x + near", data, **options)["near"].estimate
    assert 1e-5 * found == pytest.approx(el.ols("y ~ x + noise", data, **options)[1].estimate, 1e-4)


@pytest.mark.parametrize(("label", "warns"), [("North", True), ("north.", True), ("n", False)])
def test_a_rare_label_like_a_common_one_is_announced(label, warns, rng):
    data = frame(rng).assign(g=[label] * 2 + ["north", "south"] * (N // 2 - 1))
    for fit in (lambda: el.ols("y ~ g", data), lambda: el.mean(data.y, by=data.g)):
        with pytest.warns(el.DataWarning, match="'north'") if warns else nullcontext():
            fit()
    el.ols("y ~ g", data.assign(g=["Aa", "AA"] * (N // 2)))
