"""Types, warnings and the small tools that every other module uses."""

from __future__ import annotations

import importlib
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import (
    TYPE_CHECKING,
    Any,
    Generic,
    NoReturn,
    Self,
    TypeAlias,
    TypeVar,
    dataclass_transform,
)

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

Floats: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
#: Anything that holds numbers: a list, an array, or a column or table of a data frame.
Data: TypeAlias = Any
#: A float for a scalar fit, and an array for a vector fit.
Numbers: TypeAlias = Any

T = TypeVar("T")
F = TypeVar("F", bound="Frozen")
#: The most items that a line of a summary names.
MAX_NAMED = 8


class ConvergenceWarning(UserWarning, RuntimeWarning):
    """A search failed. What it would have found is NaN, or infinite in a resample.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", el.ConvergenceWarning)
    ...     print(el.mean([1, 2, 4, 9]).test(3).status)
    converged
    """


class CalibrationWarning(UserWarning, RuntimeWarning):
    """An interval is unbounded, a level looks like an alpha, or a calibration fell short.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=el.CalibrationWarning):
    ...     el.mean([1, 2, 4, 9], likelihood="adjusted").confidence_interval(0.99)
    ConfidenceInterval(low=-inf, high=inf)
    """


class DataWarning(UserWarning, RuntimeWarning):
    """The data allow an answer, but not one to rely on, as when truncation empties a risk set.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=el.DataWarning):
    ...     el.kaplan_meier([1, 5], entry=[0, 3]).probabilities
    array([0., 0.])
    """


def caller() -> tuple[Any, int]:
    """The nearest frame outside this package, and how far up it is from the function asking."""
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame, depth = frame.f_back, depth + 1
    return frame, depth


_IS_HUSHED = ContextVar("is_hushed", default=False)


def warn(message: str, category: type[Warning]) -> None:
    if not _IS_HUSHED.get():
        warnings.warn(message, category, stacklevel=caller()[1])


@contextmanager
def hushed() -> Iterator[None]:
    """For work whose warnings have been given already. Other threads still warn."""
    token = _IS_HUSHED.set(True)
    try:
        yield
    finally:
        _IS_HUSHED.reset(token)


def optional(module: str, extra: str) -> Any:
    """Import a module that belongs to one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}: install it, or elratio with its '{extra}' "
            f"extra (elratio[{extra}])"
        ) from error


@cache
def special() -> Any:
    import scipy.special

    return scipy.special


def interruptibly(size: float, work: Callable[[], T]) -> T:
    """The result of about `size` operations of NumPy's algebra, which does not hear Ctrl-C. If they
    are many, another thread does them, and after an interrupt it finishes them unwatched."""
    if size < 1e9:
        return work()
    from concurrent.futures import ThreadPoolExecutor, wait

    pool = ThreadPoolExecutor(1)
    future = pool.submit(copy_context().run, work)
    pool.shutdown(wait=False)
    # On Windows, a wait with no limit is deaf too.
    while not wait([future], timeout=0.05).done:
        pass
    return future.result()


def data_frame(columns: dict[str, Any], index: Any = None) -> Any:
    return optional("pandas", "formula").DataFrame(columns, index=index)


def abridged(names: Sequence[str], count: int) -> str:
    """The first few of `count` items."""
    rest = count - min(len(names), MAX_NAMED)
    return "; ".join(names[:MAX_NAMED]) + (f"; and {rest:,} more" if rest else "")


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def unwrap(array: Floats) -> Numbers:
    """A float if there is one value, and otherwise a read-only array."""
    return float(array[0]) if array.size == 1 else read_only(array)


def unit_scales(sizes: Floats) -> Floats:
    """The powers of two that bring these sizes near one, so that scaling never rounds."""
    return np.asarray(np.ldexp(1.0, np.clip(-np.frexp(sizes)[1], -1022, 1022)))


class lazy(Generic[T]):
    """A property computed on first use. It takes no lock, so it is safe across a fork."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value: T = vars(instance).setdefault(self.compute.__name__, self.compute(instance))
        return value


class Frozen:
    """An object whose attributes are set once, by `_set`. What is `lazy` is not pickled."""

    def _set(self, **attributes: object) -> None:
        vars(self).update(attributes)

    def _as(self, kind: type[F], **attributes: object) -> F:
        """A copy of another class, with these attributes changed."""
        copy = object.__new__(kind)
        vars(copy).update(self.__getstate__(), **attributes)
        return copy

    def _replace(self, **attributes: object) -> Self:
        return self._as(type(self), **attributes)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        from dataclasses import FrozenInstanceError

        raise FrozenInstanceError(f"{type(self).__name__} is immutable")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value
            for name, value in list(vars(self).items())
            if not isinstance(getattr(type(self), name, None), lazy)
        }

    def __setstate__(self, state: dict[str, object]) -> None:
        self._set(**state)


@dataclass_transform(kw_only_default=True)
class Record(Frozen):
    """Made from its annotated attributes, by keyword. A dataclass is slower to define and make."""

    def __init__(self, **attributes: object) -> None:
        vars(self).update(attributes)
