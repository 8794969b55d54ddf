import io
from types import SimpleNamespace

import elratio as el
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose


@pytest.fixture
def cars(datasets):
    return datasets["mtcars"].copy()


def same(found, expected):
    assert_allclose([*found.estimate, found.n], [*expected.estimate, expected.n], 1e-9, 1e-12)


def impute(x):
    return x.fillna(x.median())


def is_large(x):
    return np.where(x > 120, 1.0, 0.0)


def double(x):
    return 2 * x


def previous(x):
    return x.shift(1)


@pytest.mark.parametrize(
    ("term", "made"),
    [
        ("I(hp.fillna(0))", lambda d: d.hp.fillna(0)),
        ("np.nan_to_num(hp)", lambda d: d.hp.fillna(0)),
        ("I(hp.isna())", lambda d: d.hp.isna()),
        ("impute(hp)", lambda d: impute(d.hp)),
        ("center(hp.fillna(0))", lambda d: d.hp.fillna(0) - d.hp.fillna(0).mean()),
        ("np.where(am == 1, hp, 0)", lambda d: d.hp.where(d.am == 1, 0)),
        ("np.where(hp.isna(), 2, hp > 120)", lambda d: np.where(d.hp.isna(), 2, d.hp > 120)),
        ("I(hp.ffill())", lambda d: d.hp.ffill()),
        ("I(hp > 120)", lambda d: (d.hp > 120) + 0 * d.hp),
        ("np.where(hp > 120, hp, 0)", lambda d: (d.hp > 120) * d.hp),
        ("is_large(hp)", lambda d: (d.hp > 120) + 0 * d.hp),
        ("I(wt.shift(1) > 3)", lambda d: (d.wt.shift(1) > 3) + 0 * d.wt.shift(1)),
        ("previous(hp)", lambda d: d.hp.shift(1)),
        ("center(double(hp))", lambda d: 2 * (d.hp - d.hp.mean())),
        ("I(am & (hp > 120))", lambda d: d.am * (d.hp > 120) + 0 * d.hp),
        ("I((am + 1) & 2)", lambda d: 2 * d.am),
        ("I(am * 10**18 * 100 / 1e20)", lambda d: d.am),
        ("I((wt + qsec).abs())", lambda d: d.wt + d.qsec),
        ("wt.map(lambda hp: hp**2)", lambda d: d.wt**2),
        ("Q('wt')", lambda d: d.wt),
    ],
)
def test_a_term_is_missing_where_its_value_is_unknown(term, made, cars):
    cars.loc[[2, 5, 9], "hp"] = np.nan
    expected = el.ols("mpg ~ made", cars.assign(made=made(cars)), nan_policy="omit")
    same(el.ols(f"mpg ~ {term}", cars, nan_policy="omit"), expected)
    if expected.n < len(cars):
        with pytest.raises(ValueError, match=r"(hp|wt).* row \d"):
            el.ols(f"mpg ~ {term}", cars)
    else:
        same(el.ols(f"mpg ~ {term}", cars), expected)


def test_an_undefined_term_is_named_and_not_dropped_in_silence(cars):
    with pytest.raises(ValueError, match=r"np.log\(wt - 2\) is undefined \(at wt = 1.6"):
        el.ols("mpg ~ np.log(wt - 2)", cars)
    with pytest.warns(el.DataWarning, match="4 such"):
        assert el.ols("mpg ~ np.log(wt - 2)", cars, nan_policy="omit").n == 28
    with pytest.raises(ValueError, match=r"np.log\(am\) must be finite"):
        el.ols("mpg ~ np.log(am):wt", cars, nan_policy="omit")


@pytest.mark.parametrize(
    "term",
    [
        "power",
        "center(power)",
        "I(power * am + power * (1 - am))",
        "I(other.hp)",
        "scale(box.d['hp'])",
    ],
)
@pytest.mark.parametrize("rows", [np.s_[::-1], np.s_[25:3:-1]])
def test_a_series_from_the_scope_is_aligned_by_its_index(term, rows, cars):
    power, other, box = cars.hp, cars, SimpleNamespace(d={"hp": cars.hp})  # noqa: F841
    data = cars.iloc[rows].copy()
    data.loc[7, "wt"] = np.nan
    found = el.ols(f"mpg ~ wt + {term}", data, nan_policy="omit")
    expected = el.ols("mpg ~ wt + hp", data, nan_policy="omit")
    assert_allclose(found["wt"].estimate, expected["wt"].estimate)


def test_the_scope_can_also_hold_arrays_tables_and_constants(cars):
    data, power = cars.set_axis(range(100, 132)), cars.hp
    with pytest.raises(ValueError, match="index of power"):
        el.ols("mpg ~ power", data)
    array, rates, scale = cars[["hp", "wt"]].to_numpy(), pd.Series({0: 3.0, 1: 5.0}), 2  # noqa: F841
    data.loc[103, "mpg"] = np.nan
    for terms, plain in [
        ("power.to_numpy()", "hp"),
        ("array", "hp + wt"),
        ("am.map(rates)", "I(3 + 2 * am)"),
        ("I(rates[am])", "I(3 + 2 * am)"),
        ("I(hp - power.mean())", f"I(hp - {power.mean()})"),
        ("scale(hp * 2)", "scale(hp)"),
    ]:
        found = el.ols(f"mpg ~ {terms}", data, nan_policy="omit")
        same(found, el.ols(f"mpg ~ {plain}", data, nan_policy="omit"))


def test_on_complete_rows_a_formula_is_evaluated_once_and_cannot_change_the_data(cars):
    calls, before = [], cars.copy()

    def spoil(x):
        calls.append(len(x))
        x.iloc[0] = 0.0
        return x

    el.ols("mpg ~ I(spoil(wt).abs()) * C(am)", cars)
    assert calls == [32]
    assert cars.equals(before)


@pytest.mark.parametrize("term", ["I(wt - wt.mean())", "poly(wt, 2)", "bs(wt, df=4)"])
def test_what_a_term_learns_counts_the_repeats(term, cars):
    counts = np.arange(32) % 3
    repeated = cars.loc[cars.index.repeat(counts)]
    same(el.ols(f"mpg ~ {term}", cars, counts=counts), el.ols(f"mpg ~ {term}", repeated))


@pytest.mark.parametrize("wool", "AB")
@pytest.mark.parametrize("tension", "HLM")
@pytest.mark.parametrize("terms", ["wool * tension", "wool / tension", "0 + wool:tension"])
def test_any_empty_cell_is_dropped_and_named(wool, tension, terms, datasets):
    frame = datasets["warpbreaks"].query("wool != @wool or tension != @tension")
    fit = el.ols(f"breaks ~ {terms}", frame)
    cell = frame.assign(cell=frame.wool + frame.tension)
    assert len(fit.names) == 5
    assert_allclose(fit.influence(), el.ols("breaks ~ cell", cell).influence(), 1e-6, 1e-9)
    if terms == "wool * tension":
        assert f"Empty cells: wool = {wool}, tension = {tension}\n" in str(fit[0].summary())


def test_levels_without_rows_are_named_and_other_collinearity_is_refused(datasets, cars):
    plants = datasets["plants"]
    fit = el.ols("weight ~ C(group, levels=['none', 'ctrl', 'trt1', 'trt2'])", plants)
    same(fit, el.ols("weight ~ group", plants))
    assert "= none" in str(fit.summary())
    with pytest.raises(ValueError, match=r"'trt2'.*not among its levels"):
        el.ols("weight ~ C(group, levels=['ctrl', 'trt1'])", plants)
    with pytest.raises(ValueError, match="collinear"):
        el.ols("weight ~ group * twin", plants.assign(twin=plants.group))
    with pytest.raises(ValueError, match="all zeros"):
        el.ols("mpg ~ wt + zero", cars.assign(zero=0))
    flags = cars.assign(a=cars.wt > 3, b=cars.wt < 3.5)
    assert el.ols("mpg ~ a * b", flags).names == ("Intercept", "a", "b")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda x: x.astype(str).str.replace(".", ","), "'1,5'.*decimal=','"),
        (lambda x: x.astype(object).where(x.index != 4, "?"), r"na_values=\['\?'\]"),
        (lambda x: "$" + x.astype(str), r"'\$1.5'"),
        (lambda x: x.astype(str), "to_numeric"),
        (lambda x: "1,00" + x.astype(str), "'1,001.5'.*thousands=','"),
    ],
)
def test_numbers_left_as_text_are_announced(spoil, words, cars):
    cars["v"] = spoil(pd.Series(1.5 + np.arange(32) % 3))
    with pytest.warns(el.DataWarning, match=f"'v'.*{words}.*C\\(v\\)"):
        el.ols("mpg ~ v", cars)
    for formula in ("v ~ wt", "mpg ~ np.log(v)"):
        with pytest.raises(ValueError, match=f"'v'.*{words}"):
            el.ols(formula, cars)
    el.ols("mpg ~ C(v)", cars)


@pytest.mark.parametrize(
    ("label", "words"),
    [("ctrl ", "'ctrl' and 'ctrl '"), (" ", "blank"), ("ctrl\0", "count as two")],
)
def test_padded_and_blank_labels_are_announced(label, words, datasets):
    plants = datasets["plants"].copy()
    plants.loc[:2, "group"] = label
    with pytest.warns(el.DataWarning, match=f"'group'.*{words}"):
        el.ols("weight ~ group", plants)
    with pytest.warns(el.DataWarning, match=f"'group'.*{words}"):
        el.mean(plants.weight, clusters=plants.group)


@pytest.mark.parametrize(
    ("text", "words"),
    [("y;x\n1;2\n3;5\n", "separator"), ("y, x\n1, 2\n3, 5\n", "rename ' x'")],
)
def test_a_misread_header_is_explained(text, words):
    with pytest.raises(ValueError, match=words):
        el.ols("y ~ x", pd.read_csv(io.StringIO(text)))


def excess(x):
    return np.where(x > 120, x - 120, 0)


@pytest.mark.parametrize("term", ["excess(hp)", "I(hp.map(lambda v: max(0, v - 120)))"])
def test_a_function_that_compares_a_missing_value_has_not_filled_it(term, cars):
    cars["hp"] = cars.hp.where(cars.index % 7 > 0)
    expected = el.ols("mpg ~ v", cars.assign(v=excess(cars.hp)).dropna())
    same(el.ols(f"mpg ~ {term}", cars, nan_policy="omit"), expected)
    with pytest.raises(ValueError, match=r"'hp'.*missing"):
        el.ols(f"mpg ~ {term}", cars)


@pytest.fixture
def engines(cars):
    return cars.assign(cyl=4 + 2 * (cars.disp > 150) + 2 * (cars.disp > 260))


def test_date_objects_are_a_factor(engines):
    cars = engines
    days = pd.Series(pd.date_range("2024-01-01", periods=32)).dt.date
    same(el.ols("mpg ~ day", cars.assign(day=days[cars.cyl].values)), el.ols("mpg ~ C(cyl)", cars))
    with pytest.warns(el.DataWarning, match=r"'day'.*11 levels.*dates"):
        el.ols("mpg ~ day", cars.assign(day=days[cars.index % 11].values))
    with pytest.raises(TypeError, match=r"'day'.*dates"):
        el.ols("mpg ~ day", cars.assign(day=days))
    stored = cars.assign(day=days[cars.cyl].values).astype({"day": "date32[pyarrow]"})
    same(el.ols("mpg ~ day", stored), el.ols("mpg ~ C(cyl)", cars))


def test_a_value_outside_the_levels_has_no_indicator(engines):
    cars = engines
    with pytest.warns(el.DataWarning, match="value 4, which is not among its levels"):
        fit = el.ols("mpg ~ 0 + wt + C(cyl, levels=[8, 6])", cars)
    same(fit, el.ols(cars.mpg, np.c_[cars.wt, cars.cyl == 8, cars.cyl == 6]))


@pytest.mark.parametrize(
    "term",
    [
        "I(serial % 4 == 2)",
        "I(cyl.astype(str) == '6')",
        "I(answer.fillna(False))",
        "I(dose.isin([0.6, 1]))",
        "I(pd.cut(dose, [0, 0.4, 0.6, 1]).cat.codes == 1)",
    ],
)
def test_a_term_sees_the_values_that_were_meant(term, engines):
    cars = engines
    cars["serial"], cars["dose"] = 2**60 + cars.cyl, (cars.cyl / 10).astype("float32")
    cars["answer"] = (cars.cyl == 6).astype("boolean").mask(cars.cyl == 4)
    same(el.ols(f"mpg ~ {term}", cars), el.ols("mpg ~ I(cyl == 6)", cars))


def test_a_sum_of_booleans_is_announced(cars):
    cars["a"], cars["b"] = cars.wt > 3, cars.hp > 120
    with pytest.warns(el.DataWarning, match="adds booleans"):
        same(el.ols("mpg ~ I(a + b)", cars), el.ols("mpg ~ I(a | b)", cars))
    same(el.ols("mpg ~ I(1 * a + b)", cars), el.ols("mpg ~ v", cars.eval("v = 1.0 * a + 1.0 * b")))


@pytest.mark.parametrize("term", ["I(wt - wt.agg('mean'))", "I(wt / np.linalg.norm(wt))"])
def test_any_summary_in_a_term_counts_the_repeated_rows(term, engines):
    cars = engines
    repeated = cars.loc[cars.index.repeat(cars.cyl)]
    same(el.ols(f"mpg ~ {term}", cars, counts="cyl"), el.ols(f"mpg ~ {term}", repeated))
