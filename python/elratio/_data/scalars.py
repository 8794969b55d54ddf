"""Arguments that are single numbers or words."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection

import numpy as np

from .._support import CalibrationWarning, warn


def real(value: object, name: str) -> float:
    """A finite real number."""
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if isinstance(value, bool | np.timedelta64) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, not {type(value).__name__}")
        try:
            value = float(value)
        except OverflowError:
            value = math.inf
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return value


def positive(value: object, name: str) -> float:
    number = real(value, name)
    if not 0 < number <= 1e12:
        raise ValueError(f"{name} must be positive, and at most 1e12, not {number}")
    return number


def probability(value: object, name: str = "confidence_level") -> float:
    number = real(value, name)
    if not 0.1 < number < 1:
        if not 0 < number < 1:
            hint = f"; for {number:g}% write {number / 100:g}" if 1 < number < 100 else ""
            raise ValueError(f"{name} must lie strictly between 0 and 1, not {number:g}{hint}")
        if name == "confidence_level" and number in (0.1, 0.05, 0.01):
            warn(
                f"confidence_level={number:g} asks for {number:.0%} confidence; if {number:g} is "
                f"the significance level alpha, pass {1 - number:g}",
                CalibrationWarning,
            )
    return number


def whole_number(value: object, name: str, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}")
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least:,} to {most:,}, not {value:,}")
    return int(value)


def flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def choice(value: object, name: str, allowed: Collection[str], others: str = "") -> str:
    if isinstance(value, str) and value in allowed:
        return value
    error = ValueError if isinstance(value, str) else TypeError
    raise error(f"{name} must be one of {', '.join(map(repr, allowed))}{others}; got {value!r}")


def function(value: object, name: str, required: bool = True) -> None:
    if not callable(value) and (required or value is not None):
        raise TypeError(f"{name} must be a function, not {type(value).__name__}")
