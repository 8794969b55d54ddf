"""One run of a factor's code. Its columns are series that report what is done to them, however
deep in the user's functions that happens."""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from copy import deepcopy
from functools import cache, partial
from typing import Any

import numpy as np

from .._support import optional
from .expressions import Expression

_ORDERS = [f"__{name}__" for name in ("eq", "ne", "lt", "le", "gt", "ge")]
#: What answers for a missing value as if it were a number, and what asks whether it is missing.
_COMPARING = {*_ORDERS, *(name.strip("_") for name in _ORDERS), "between", "isin"}
_TESTING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite"}
#: What may put another value in its place, and what may make one missing on purpose.
_FILLING = {"fillna", "ffill", "bfill", "combine_first", "replace", "nan_to_num", "fmax", "fmin"}
CHOOSING = {"where", "mask", "select", "map", "apply", "replace"}
_LIBRARIES = ("numpy", "pandas", "scipy", "formulaic", "narwhals", "elratio")
_RUN: ContextVar[Run | None] = ContextVar("run", default=None)


class Run:
    def __init__(self, expression: Expression, inputs: dict[str, Any], index: Any) -> None:
        self.index, self.state = index, deepcopy(expression.state)
        #: The missing rows of each series that was compared, and of each that was tested for them.
        self.compared, self.tested = list[Any](), list[Any]()
        #: The rows in which a missing value was tested for, or filled.
        self.handled = np.zeros(len(index), bool)
        self.operations: set[str] = set()
        #: The values of the variables that came in less than float64.
        self.coarse: list[Any] = []
        self.names = expression.names | {"_stateful_": self._stateful, "_added_": self._added}
        self.names["_compared_"] = lambda value: self.note("eq", value, (), value)
        series = {k: v for k, v in inputs.items() if hasattr(v, "iloc") and v.ndim == 1}
        self.names |= inputs | {alias: _traced()(each) for alias, each in series.items()}

    def result(self, code: str) -> Any:
        token = _RUN.set(self)
        try:
            with np.errstate(all="ignore"):
                return eval(code, self.names)
        finally:
            _RUN.reset(token)

    def _stateful(self, function: Any, site: str) -> Any:
        """A transform such as `center` is given what it has learned at this place in the code."""
        if "_state" not in (getattr(function, "__kwdefaults__", None) or ()):
            return function
        return partial(function, _state=self.state.setdefault(site, {}), _context=self.names)

    def _added(self, total: Any) -> Any:
        if getattr(getattr(total, "dtype", None), "kind", "") == "b":
            self.operations.add("boolean sum")
        return total

    def _missing(self, value: Any) -> Any:
        is_rows = np.shape(value) == self.index.shape if hasattr(value, "shape") else False
        if not (is_rows and self.index.equals(getattr(value, "index", self.index))):
            return False
        return np.asarray(optional("pandas", "formula").isna(getattr(value, "array", value)))

    def note(self, name: str, subject: Any, arguments: Any, result: Any) -> Any:
        first = next(iter(arguments), None)
        self.operations.add(name)
        if first is str or type(first) is bool or (name == "astype" and first in ("str", "string")):
            self.operations.add("labels")
        if name in _COMPARING:
            self.operations.add("comparison")
            masks = self._missing(subject), name != "isin" and self._missing(first)
            self.compared += filter(np.any, masks)
        elif name in _TESTING | _FILLING and np.any(mask := self._missing(subject)):
            self.tested += [mask] * (name in _TESTING)
            self.handled |= mask & np.logical_not(self._missing(result))
        return self._added(result) if name == "__add__" else result

    def unknown(self) -> Any:
        """The rows in which a missing value was compared, which gives False and not an answer."""
        found: Any = np.False_
        for mask in self.compared:
            found = found | mask & ~np.any(
                [mask & False, *(k for k in self.tested if (k <= mask).all())], 0
            )
        return found

    def as_given(self, series: Any) -> Any:
        """A float32 variable is compared as one, since in float64 its 0.1 exceeds 0.1."""
        for values in self.coarse if series.dtype == float else ():
            if np.array_equal(np.asarray(series, values.dtype), values, equal_nan=True):
                return series.astype(values.dtype)
        return series


def looks_for_missing(function: Callable[[], Any]) -> bool:
    """Whether the user's code that it runs names a test for NaN. Arrays and single values cannot
    report one. It is run in a thread apart, so as not to displace a profiler."""
    names: set[str] = set()

    def note(frame: Any, *_: object) -> None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _LIBRARIES:
            names.update(frame.f_code.co_names)

    with ThreadPoolExecutor(1, initializer=sys.setprofile, initargs=(note,)) as pool:
        pool.submit(function).exception()
    return any(name in _TESTING or name.startswith(("nanm", "nan_", "fillna")) for name in names)


def _user_run(depth: int) -> Run | None:
    """The run, unless the caller so many frames up is pandas at its own work, or a hook here."""
    module = sys._getframe(depth + 1).f_globals.get("__name__", "")
    return None if module.startswith(("pandas.", __name__)) else _RUN.get()


@cache
def _traced() -> Any:
    series = optional("pandas", "formula").Series

    def method(name: str) -> Callable[..., Any]:
        def traced(self: Any, *arguments: Any, **keywords: Any) -> Any:
            run = _user_run(1)
            self = run.as_given(self) if run and name in _COMPARING - {"isin"} else self
            result = getattr(series, name)(self, *arguments, **keywords)
            return run.note(name, self, arguments, result) if run else result

        return traced

    def ufunc(self: Any, function: Any, how: str, *inputs: Any, **keywords: Any) -> Any:
        result = series.__array_ufunc__(self, function, how, *inputs, **keywords)
        return run.note(function.__name__, self, (), result) if (run := _user_run(1)) else result

    def array_function(self: Any, function: Any, _: Any, arguments: Any, keywords: Any) -> Any:
        result = np.empty(0).__array_function__(function, (np.ndarray,), arguments, keywords)
        return run.note(function.__name__, self, (), result) if (run := _user_run(1)) else result

    def constructor(self: Any) -> Any:
        # pandas.isna calls no method of the series, but does ask for its class.
        depth = 1
        while sys._getframe(depth).f_code.co_name in ("_isna", "isna", "notna"):
            depth += 1
        if depth > 1 and (run := _user_run(depth)):
            run.note("isna", self, (), None)
        return type(self)

    names = _COMPARING | _TESTING | _FILLING | CHOOSING | {"__add__", "__mod__", "astype"}
    members: dict[str, Any] = {name: method(name) for name in names if hasattr(series, name)}
    members |= {"__array_ufunc__": ufunc, "__array_function__": array_function}
    return type("Series", (series,), members | {"_constructor": property(constructor)})
