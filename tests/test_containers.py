"""One table gives one answer, whatever holds it, and an edit to the holder changes no fit."""

import dataclasses
import datetime
import decimal
import subprocess
import sys
import tracemalloc

import elratio as el
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import xarray as xr
from catalogue import MODELS
from elratio._design.compatibility import allows
from numpy.testing import assert_allclose

N = 48


def chunked(values, encode=lambda array: array):
    kind = pa.array(values).type
    parts = values[:7], [], values[7:]
    return pa.chunked_array([encode(pa.array(part, kind)) for part in parts])


def masked(values):
    known = next(value for value in values if value is not None)
    filled = [known if value is None else value for value in values]
    return np.ma.array(filled, mask=[value is None for value in values])


def instead(missing):
    return lambda values: [missing if value is None else value for value in values]


#: Each makes a column from a list in which None is missing.
ANY = {
    "list": list,
    "tuple of NaN": lambda v: tuple(instead(np.nan)(v)),
    "list of NA": instead(pd.NA),
    "objects": lambda v: np.array(v, object),
    "masked": masked,
    "pandas": pd.Series,
    "pandas objects": lambda v: pd.Series(v, dtype=object),
    "pandas nullable": lambda v: pd.Series(pd.array(v)),
    "pandas array": pd.array,
    "pandas index": pd.Index,
    "pandas arrow": lambda v: pd.Series(pd.arrays.ArrowExtensionArray(pa.array(v))),
    "polars": pl.Series,
    "arrow": pa.array,
    "arrow slice": lambda v: pa.array([None, *v])[1:],
    "arrow chunks": chunked,
    "arrow runs": lambda v: pc.run_end_encode(pa.array(v)),
    "xarray": lambda v: xr.DataArray(pd.Series(v).to_numpy(), dims="row"),
}
CODED = {
    "categorical": pd.Categorical,
    "dictionary": lambda v: pa.array(v).dictionary_encode(),
    "dictionary with a null": lambda v: pa.array(v).dictionary_encode(null_encoding="encode"),
    "dictionaries": lambda v: chunked(v, lambda a: a.dictionary_encode(null_encoding="encode")),
    "pandas dictionary": lambda v: pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array(v).dictionary_encode())
    ),
}
NUMBERS = {
    "Float32": lambda v: pd.Series(v, dtype="Float32"),
    "sparse": lambda v: pd.Series(pd.arrays.SparseArray(np.array(v, float))),
    "big-endian": lambda v: np.array(v, ">f4"),
    "float16": lambda v: np.array(v, "f2"),
    "polars float32": lambda v: pl.Series(v, dtype=pl.Float32, strict=False),
    "arrow decimal": lambda v: pa.array([x if x is None else decimal.Decimal(x) for x in v]),
    "polars decimal": lambda v: pl.Series([x if x is None else decimal.Decimal(x) for x in v]),
}
TEXT = {
    "string": lambda v: pd.Series(v, dtype="string[python]"),
    "large string": lambda v: pa.array(v, pa.large_string()),
    "string view": lambda v: pa.array(v, pa.string_view()),
    "polars categorical": lambda v: pl.Series(v, dtype=pl.Categorical),
    "polars enum": lambda v: pl.Series(v, dtype=pl.Enum(sorted({*v} - {None}))),
}
LABELS = ("group", "site")


def table(rng):
    """Numbers that every dtype holds exactly. The first rows show each label, in sorted order."""
    x = rng.integers(8, 80, N) / 8
    return {
        "x": x.tolist(),
        "y": (x + rng.integers(1, 60, N) / 8).tolist(),
        "z": (x + rng.integers(-8, 8, N) / 8).tolist(),
        "entry": (rng.integers(0, 8, N) / 8).tolist(),
        "side": (rng.permutation(N) / 8 - 3).tolist(),
        "weight": (rng.integers(8, 16, N) / 8).tolist(),
        "count": rng.integers(1, 4, N).tolist(),
        "event": (rng.random(N) < 0.7).tolist(),
        "group": ["a", "b", "c", *rng.choice(["a", "b", "c"], N - 3).tolist()],
        "site": [f"s{k % 24:02}" for k in range(N)],
    }


def location(theta, data):
    return data - theta[0]


#: The column of the table that stands for each of the catalogue's.
SAME = {
    "pair": "x",
    "X": "x",
    "Z": "z",
    "denominator": "x",
    "size": "y",
    "offset": "entry",
    "label": "group",
}
CHOSEN = ["mean", "variance", "std", "skewness", "kurtosis", "moments", "median", "quantile"]
CHOSEN += ["function_of_means", "covariance", "correlation", "ratio_of_means", "ols", "poisson"]
CHOSEN += ["iv", "equations", "formula", "late entry", "lynden_bell", "grenander", "batch.mean"]
OPTIONS = {"counts": "count", "sampling_weights": "weight", "clusters": "site", "side": "side"}


def digest(fit):
    if isinstance(fit, el.GrenanderDensity):
        return np.append(fit.knots, fit.density)
    return np.hstack([fit.estimate, fit.standard_error, fit.n])


@pytest.mark.parametrize("model", CHOSEN)
def test_every_container_gives_the_answer_of_plain_arrays(model):
    rng = np.random.default_rng(list(model.encode()))
    values, kinds = table(rng), [*ANY, *CODED, *NUMBERS, *TEXT]
    # The data of a user's equations is handed over as it is, so only their options are read.
    given = [k for k in MODELS[model].columns if k not in ("t", "q") and model != "equations"]
    names = [SAME.get(name, name) for name in given]
    offered = OPTIONS | ({"by": "group"} if model == "batch.mean" else {})
    for turn, kind in enumerate(kinds * 2):
        options = [option for option in offered if allows(*MODELS[model].features, option)]
        options = [option for option in options if rng.random() < 0.5]
        columns, complete = {}, np.ones(N, bool)
        for name in dict.fromkeys([*names, *(offered[option] for option in options)]):
            suited = ANY | (TEXT if name in LABELS else NUMBERS)
            # In a formula, a categorical column of numbers is a factor.
            suited |= CODED if model != "formula" or name not in ("x", "y", "event") else {}
            gap = rng.integers(3, N) if turn >= len(kinds) else None
            complete &= np.arange(N) != gap
            holder = suited[kind if kind in suited else rng.choice([*suited])]
            columns[name] = holder([None if k == gap else v for k, v in enumerate(values[name])])

        def fit(columns, rows, options=options, **more):
            more |= {option: columns[offered[option]] for option in options}
            data = {name: columns[SAME.get(name, name)] for name in given}
            fixed = {"t": 5, "q": 0.4, "y": np.array(values["x"])[rows]}
            return MODELS[model].fit(fixed | data, **more)

        plain = {name: np.array(values[name])[complete] for name in columns}
        found = fit(columns, slice(None), nan_policy="omit")
        assert_allclose(digest(found), digest(fit(plain, complete)), 1e-9, 1e-12, err_msg=kind)
        if not complete.all():
            with pytest.raises(ValueError, match=r"has a missing value \(NaN\) in row \d"):
                fit(columns, slice(None))


def arrow_frame(columns):
    return pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype)


FRAMES = {
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "arrow-backed": arrow_frame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "batch": pa.record_batch,
    "xarray": lambda columns: pd.DataFrame(columns).to_xarray(),
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
def test_every_frame_gives_the_answer_of_plain_arrays(make, rng):
    values = table(rng)
    plain = {name: np.array(column)[:-5] for name, column in values.items()}
    for row, name in enumerate(["x", "group", "site", "count", "event"], N - 5):
        values[name][row] = None
    formula, options = "y ~ x * group + I(event & (count > 1))", {"clusters": "site"}
    found = el.ols(formula, make(values), **options, nan_policy="omit")
    expected = el.ols(formula, plain, **options)
    assert found.names == expected.names
    assert_allclose(digest(found), digest(expected), 1e-9)
    pair = make({name: values[name] for name in "yx"})
    assert el.mean(pair, nan_policy="omit").names == ("y", "x")
    for call in (el.mean, el.batch.mean, lambda frame: el.ols("y ~ x", frame)):
        with pytest.raises(ValueError, match=r"'x'"):
            call(pair)
    with pytest.raises(TypeError, match=r"'group'.*text, such as 'a'"):
        el.mean(make(values))


DAYS = [datetime.date(2024, 1, 1 + k) for k in range(8)]


@pytest.mark.parametrize("make", [list, pd.Series, pl.Series, pa.array])
@pytest.mark.parametrize(
    ("values", "words"),
    [
        (DAYS, "dates"),
        ([day - DAYS[0] for day in DAYS], "timedeltas"),
        ([f"{k},5" for k in range(8)], "'0,5'.*decimal"),
    ],
)
def test_what_is_not_a_number_is_named(make, values, words):
    with pytest.raises(TypeError, match=words):
        el.mean(make(values))
    with pytest.raises((TypeError, ValueError), match=f"'v'.*{words}"):
        el.ols("v ~ y", {"y": range(8), "v": make(values)})


@pytest.mark.parametrize("make", [pd.Series, pl.from_pandas, pa.array])
def test_a_time_zone_is_kept(make, rng):
    stamps = pd.Series(pd.date_range("2024-01-01", periods=20, freq="5h", tz="Asia/Tokyo"))
    y = rng.normal(size=20)
    assert_allclose(
        el.ols("y ~ I(t.dt.hour)", {"y": y, "t": make(stamps)}).estimate,
        el.ols("y ~ t", {"y": y, "t": stamps.dt.hour}).estimate,
    )
    assert el.batch.mean(y, by=make(stamps.dt.floor("D"))).labels[0].hour == 0


def test_a_nested_column_is_a_matrix_alone_and_is_refused_in_a_frame(rng):
    x = rng.normal(size=(20, 2))
    frame = pl.DataFrame({"pair": x, "one": x[:, 0]})
    assert_allclose(el.mean(frame["pair"]).estimate, x.mean(axis=0))
    for call in (el.mean, el.batch.mean, lambda data: el.ols("one ~ pair", data)):
        for data in (frame, frame.to_arrow()):
            with pytest.raises(TypeError, match=r"'pair'.*nested"):
                call(data)


def test_a_list_of_columns_keeps_their_nulls():
    gapped = pa.array([1.0, None, 3.0, 8.0]).dictionary_encode()
    for second in (gapped, np.ma.masked_equal([1, 0, 3, 8], 0)):
        fit = el.batch.mean([[1, 2, 3, 4], second], axis=1, nan_policy="omit")
        assert_allclose(fit.estimate, [2.5, 4])


def test_xarray_coordinates_are_an_index():
    x = xr.DataArray([1.0, 2, 4, 9], coords={"city": [*"abcd"]})
    with pytest.raises(ValueError, match="indexes"):
        el.correlation(x, x[::-1])


@dataclasses.dataclass(frozen=True)
class Study:
    frame: object


def holder(kind, x):
    """A frame with the column x, and a function that edits it in place."""
    frame = pl.DataFrame({"x": x}) if kind == "polars" else pd.DataFrame({"x": x})
    frame = frame.to_xarray().copy(deep=True) if kind == "xarray" else frame
    column = frame["x"]

    def edit():
        if kind == "pandas":
            frame.loc[:9, "x"] = 50.0
        elif kind == "polars":
            frame[0, "x"] = 50.0
        column[1] = 70.0

    return frame, column, edit


@pytest.mark.parametrize("n", [30, 70_000])
@pytest.mark.parametrize("kind", ["pandas", "polars", "xarray"])
@pytest.mark.parametrize(
    "make",
    [
        lambda frame, x: el.mean(x),
        lambda frame, x: el.variance(frame),
        lambda frame, x: el.mean(np.arange(len(x)) % 7, sampling_weights=x),
        lambda frame, x: el.batch.mean(x),
        lambda frame, x: el.estimating_equations(lambda t, d: d["x"] - t[0], frame, 1),
        lambda frame, x: el.estimating_equations(lambda t, d: d["k"][0] - t[0], {"k": (x,)}, 1),
        lambda frame, x: el.estimating_equations(lambda t, d: d.frame["x"] - t[0], Study(frame), 1),
    ],
)
def test_an_edit_to_a_frame_changes_no_fit(make, kind, n, rng):
    x = rng.uniform(1, 2, n)
    frame, column, edit = holder(kind, x.copy())
    fit = make(frame, column)
    edit()
    assert fit.confidence_interval() == make(*holder(kind, x)[:2]).confidence_interval()


@pytest.mark.skipif(pd.__version__ < "3", reason="such an array cannot be told from any other")
def test_a_small_array_taken_from_a_frame_is_safe_too(rng):
    frame = pd.DataFrame({"x": rng.normal(size=30)})
    fit, expected = el.mean(frame.x.to_numpy()), el.mean(frame.x).confidence_interval()
    frame.loc[:20, "x"] = 9.0
    assert fit.confidence_interval() == expected


def test_large_arrays_are_borrowed_and_other_data_is_handed_over_as_it_is(rng):
    x = rng.normal(size=500_000)
    el.mean(x[:9], side=x[9:18] - x[9:18].mean())
    tracemalloc.start()
    el.mean(x), el.variance(x[::2]), el.batch.mean(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 10
    data, seen = {"x": x[:50]}, []
    el.estimating_equations(lambda t, d: seen.append(d) or d["x"] - t[0], data, 0)
    assert all(each is data for each in seen)


def test_counts_of_a_batch_are_paired_by_dimensions_and_coordinates(rng):
    x = xr.DataArray(rng.normal(size=(4, 4)), {"b": range(4)}, ("a", "b"))
    counts = x.copy(data=rng.integers(1, 5, (4, 4)))
    for wrong, axis in [(counts.T, 0), (counts[0], 0), (counts[:, ::-1], 0), (counts[0, ::-1], 1)]:
        with pytest.raises(ValueError, match=r"dimensions|indexes"):
            el.batch.mean(x, axis=axis, counts=wrong)
    for right, axis in [(counts, 0), (counts, 1), (counts[:, 0], 0), (counts[0], 1)]:
        expected = np.average(x.values, axis, right.values)
        assert_allclose(el.batch.mean(x, axis=axis, counts=right).estimate, expected)


def test_an_arrow_tables_pandas_index_is_not_data_and_its_periods_are_not_numbers(rng, tmp_path):
    data = pd.DataFrame(rng.normal(size=(40, 2)), rng.permutation(40), ["x", "y"])
    for each in (data, data.rename_axis("id")):
        table = pa.Table.from_pandas(each)
        assert el.mean(table).names == tuple(el.batch.mean(table).labels) == ("x", "y")
        assert el.ols("y ~ .", table).names == ("Intercept", "x")
    assert el.ols("y ~ id", table).names == ("Intercept", "id")
    assert el.mean(pl.from_arrow(pa.Table.from_pandas(data))).names == ("x", "y")

    data["month"] = pd.period_range("2020-01", periods=4, freq="M").repeat(10)
    expected = el.ols("y ~ month", data).names
    assert el.ols("y ~ month", pa.Table.from_pandas(data)).names == expected
    data.to_parquet(path := tmp_path / "data.parquet")
    script = "import elratio as el, pyarrow.parquet as pq, sys;"
    script += "print(el.ols('y ~ month', pq.ParquetFile(sys.argv[1]).read()).names)"
    assert (
        subprocess.check_output([sys.executable, "-c", script, path], text=True) == f"{expected}\n"
    )
    with pytest.raises(TypeError, match="dates"):
        el.mean(pa.Table.from_pandas(data))
