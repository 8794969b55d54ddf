import decimal
import pickle
import tracemalloc

import elratio as el
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

COLUMN = [3, 1, 4, 1, 5, 9, 2, 6]
TABLE = {"a": COLUMN, "b": [2, 7, 1, 8, 2, 8, 1, 8]}


def unaligned(values):
    return np.frombuffer(b"\0" + np.array(values, float).tobytes(), float, offset=1)


@pytest.mark.parametrize(
    "make",
    [
        tuple,
        pd.Series,
        pl.Series,
        pa.array,
        np.ma.array,
        unaligned,
        lambda x: pa.chunked_array([x[:3], x[3:]]),
        lambda x: pd.Series(x, dtype="Int64"),
        lambda x: pd.Series(x, dtype="int64[pyarrow]"),
        lambda x: [decimal.Decimal(value) for value in x],
        lambda x: np.repeat(np.array(x, "f4"), 3)[::3],
        lambda x: np.array(x[::-1], float)[::-1],
        lambda x: np.array(x, float)[:, None],
        *(lambda x, kind=kind: np.array(x, kind) for kind in ("i1", ">u4", ">f4", "f2", "g", "O")),
    ],
)
def test_every_kind_of_column_gives_one_result(make):
    assert el.mean(make(COLUMN)).confidence_interval() == el.mean(COLUMN).confidence_interval()


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table, pa.record_batch])
def test_every_kind_of_table_gives_one_result(make):
    fit = el.mean(make(TABLE))
    assert fit.names == ("a", "b")
    assert (
        fit.test([4, 5]).statistic
        == el.mean(np.transpose([*TABLE.values()])).test([4, 5]).statistic
    )


@pytest.mark.parametrize(
    "gapped",
    [
        [*COLUMN, None],
        [*COLUMN, pd.NA],
        pd.Series([*COLUMN, None], dtype="Int64"),
        pl.Series([*COLUMN, None]),
        pa.array([*COLUMN, None]),
        np.ma.masked_equal([*COLUMN, -1], -1),
    ],
)
def test_every_kind_of_missing_value(gapped):
    assert (
        el.mean(gapped, nan_policy="omit").confidence_interval()
        == el.mean(COLUMN).confidence_interval()
    )
    with pytest.raises(ValueError, match=r"row 8.*nan_policy"):
        el.mean(gapped)


@pytest.mark.parametrize("make", [list, pl.Series, pa.array, lambda x: pd.Series(x, dtype="Int64")])
def test_a_null_does_not_merge_large_labels(make):
    assert (
        el.mean(COLUMN, clusters=make([*range(10**17, 10**17 + 7), None]), nan_policy="omit").n == 7
    )


def test_omit_drops_the_row_from_every_argument(rng):
    x, side = rng.normal(size=(2, 60))
    options = {
        "side": side,
        "sampling_weights": rng.uniform(1, 2, 60),
        "counts": rng.integers(1, 3, 60) + 0.0,
        "clusters": np.arange(60) // 3 + 0.0,
    }
    expected = el.mean(x[5:], **{name: value[5:] for name, value in options.items()})
    for row, value in enumerate([x, *options.values()]):
        value[row] = np.nan
    found = el.mean(x, **options, nan_policy="omit")
    assert found.confidence_interval() == expected.confidence_interval()
    assert_array_equal(found.weights, expected.weights)


@pytest.mark.parametrize("place", [0, 300, 199_999])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("width", [1, 3])
def test_one_bad_value_is_found_anywhere(place, value, width, rng):
    x = rng.normal(size=(200_000, width))
    x[place, -1] = value
    with pytest.raises(ValueError, match=f"row {place}"):
        el.mean(x.squeeze())


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("order", ["C", "F"])
def test_a_read_only_memory_map_is_used_in_place(dtype, order, tmp_path, rng):
    x = rng.normal(size=(200_000, 3)).astype(dtype, order=order)
    np.save(tmp_path / "x.npy", x)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    el.mean(x[:9]).confidence_interval()
    tracemalloc.start()
    found = [
        el.mean(mapped).confidence_interval(),
        el.variance(mapped).confidence_interval(),
        el.ols(mapped[:, 0], mapped[:, 1:]).confidence_interval(),
    ]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 10
    assert_allclose(found[0], el.mean(x.astype(float)).confidence_interval(), rtol=1e-12)


FIT = el.mean(pd.DataFrame(TABLE))
HUGE = np.broadcast_to(np.int8(1), (10, 10**9))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: el.mean(3.0), ValueError, "dimension"),
        (lambda: el.mean([1.0]), ValueError, "at least two"),
        (lambda: el.mean([[1, 2], [3]]), ValueError, "rectangular"),
        (lambda: el.mean(["1", "2"]), TypeError, "text"),
        (lambda: el.mean({1, 2}), TypeError, "set"),
        (lambda: el.mean([10**400, 1]), ValueError, "finite"),
        (lambda: el.mean(pd.date_range("2020", periods=3)), TypeError, "dates"),
        (lambda: el.mean(pl.LazyFrame(TABLE)), TypeError, "collect"),
        (lambda: el.mean(HUGE), ValueError, "transpos"),
        (lambda: el.mean(COLUMN, counts=[1]), ValueError, "same length"),
        (lambda: el.mean([1, 2], counts=[2**53, 2]), ValueError, r"2\*\*53"),
        (lambda: el.mean([1, 2], counts=[0, 0]), ValueError, "empty"),
        (lambda: el.mean([1, 2], sampling_weights=[0, 1]), ValueError, "positive"),
        (lambda: el.mean([1, 2], clusters=["a", "a"]), ValueError, "two distinct"),
        (lambda: el.mean(COLUMN, block_length=8), ValueError, "block_length"),
        (lambda: el.mean(COLUMN, block_length=2.0), TypeError, "integer"),
        (lambda: el.mean(COLUMN, block_length=2, clusters=COLUMN), ValueError, "combined"),
        (lambda: el.mean(COLUMN, side=COLUMN), ValueError, "side"),
        (lambda: el.mean(np.ones(3), nan_policy="propagate"), ValueError, "omit"),
        (lambda: el.mean(np.ones(3), likelihood="normal"), ValueError, "extended"),
        (lambda: el.mean(pd.Series(COLUMN), counts=pd.Series(COLUMN)[::-1]), ValueError, "indexes"),
        (lambda: el.median(pd.DataFrame(TABLE)), ValueError, "one column"),
        (lambda: el.quantile(COLUMN, 1), ValueError, "q must"),
        (lambda: el.variance(np.array(COLUMN) * 1e200), ValueError, "rescale"),
        (lambda: FIT.test(np.nan), ValueError, "finite"),
        (lambda: FIT.test(pd.Series({"b": 1, "a": 2})), ValueError, "order"),
        (lambda: FIT.test(1, alternative="less"), ValueError, "scalar"),
        (lambda: FIT.confidence_region(n_points=10**6 + 1), ValueError, "n_points"),
        (lambda: FIT[0].confidence_region(), ValueError, "two parameters"),
        (lambda: FIT["c"], KeyError, "not among"),
        (lambda: FIT[2], IndexError, "no parameter"),
        (lambda: FIT.contrast([0, 0]), ValueError, "zeros"),
        (lambda: FIT.test_each(0, calibration="f"), ValueError, "bootstrap"),
        (lambda: el.Bootstrap(10**8 + 1), ValueError, "n_resamples"),
        (lambda: el.Bootstrap(rng="a"), TypeError, "rng"),
        (lambda: el.Extended(constant=2), ValueError, "order=2"),
        (lambda: el.set_num_threads(0), ValueError, "threads"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_fits_and_results_survive_pickling(rng):
    x, y = rng.exponential(size=(2, 40))
    fits = [
        el.mean(x),
        el.correlation(x, y, likelihood=el.Adjusted(2)),
        el.mean(x).transform(np.log),
        el.difference(el.median(x), el.kaplan_meier(y).survival(1)),
        el.glm(y, x, family="gamma"),
    ]
    for fit in fits:
        value = fit.estimate + fit.standard_error
        result = fit.test(value)
        copy, passed = pickle.loads(pickle.dumps((fit, result)))
        assert copy.test(value).statistic == passed.statistic == result.statistic
        assert_array_equal(passed.weights, result.weights)


@pytest.mark.parametrize("level", [0.1, 0.05, 0.01])
@pytest.mark.filterwarnings("ignore:the .* quantile lies beyond")
def test_a_level_that_looks_like_an_alpha_is_announced(level):
    curve, batch = el.kaplan_meier(COLUMN), el.batch.mean(COLUMN)
    for ask in (
        FIT.summary,
        FIT.critical_value,
        *(f.confidence_interval for f in (FIT, curve, batch)),
    ):
        with pytest.warns(el.CalibrationWarning, match=f"pass {1 - level:g}"):
            ask(level)
    el.quantile(COLUMN, level).confidence_interval(0.02)


def test_advice_names_only_options_that_the_function_has():
    halves = np.full(8, 1.5)
    with pytest.raises(ValueError, match="sampling_weights"):
        el.ols("a ~ b", TABLE, counts=halves)
    for call in (el.solve, el.grenander, el.batch.mean):
        with pytest.raises(ValueError, match=r"frequencies$"):
            call(COLUMN, counts=halves)
    with pytest.raises(ValueError, match="; drop such rows"):
        el.solve([1, -1, np.nan])


@pytest.mark.parametrize("likelihood", ["adjusted", "balanced"])
@pytest.mark.parametrize("make", [el.mean, el.median])
def test_calibration_weights_meet_their_targets_under_added_rows(make, likelihood, rng):
    x, side = rng.normal(size=(2, 40)) + 0.3
    for options in ({}, {"sampling_weights": 2 + np.sin(x), "clusters": np.arange(40) // 2}):
        weights = make(x, side=side, likelihood=likelihood, **options).weights
        assert_allclose([weights.sum(), weights @ side], [1, 0], atol=1e-8)


def test_a_side_column_that_cannot_be_met_is_named(rng):
    x, a, b = rng.normal(size=(3, 40))
    with pytest.warns(el.DataWarning, match="side"):
        _ = el.mean(x, side=a**2, likelihood="adjusted").weights
    for column, words in [(b**2, "ranges"), (np.ones(40), "ranges"), (a + 0.1, "together")]:
        side = pd.DataFrame({"a": a, "odd": column, "b": b})
        for call in (
            el.mean,
            el.median,
            lambda x, side: el.glm(x > 0, b, family="binomial", side=side),
            lambda x, side: el.estimating_equations(lambda t, x: x - t[0], x, 0, side=side),
        ):
            with pytest.raises(ValueError, match=f"'odd' of side.*{words}"):
                call(x, side=side)


@pytest.mark.parametrize("level", [1e-12, 0.5, 1 - 2.0**-40])
def test_the_f_quantile_keeps_its_far_tails(level, rng):
    # F(2, m) has a quantile in closed form.
    expected = 2 * 9 / 8 * 4 * np.expm1(-np.log1p(-level) / 4)
    found = el.mean(rng.normal(size=(10, 2))).critical_value(level, calibration="f")
    assert_allclose(found, expected, rtol=1e-12)
