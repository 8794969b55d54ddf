"""The known range of a mean's distribution."""

from __future__ import annotations

from ..._data import arrays
from ..._design import compatibility
from ..._design.request import Request
from ..._support import Data


def read(support: Data, request: Request) -> tuple[float, float]:
    limits = arrays.finite(support, "support", infinite=True)
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise ValueError(f"support must be (low, high), with low below high, not {support!r:.60}")
    request.require(compatibility.SUPPORT)
    return float(limits[0]), float(limits[1])


def rule(limits: tuple[float, float]) -> str:
    return f"x must lie within its support, from {limits[0]:g} to {limits[1]:g}"
