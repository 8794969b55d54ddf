"""The known range of a mean's distribution."""

from __future__ import annotations

from .._support import Data
from . import arrays
from .likelihoods import Likelihood


def read(support: Data, likelihood: Likelihood) -> tuple[float, float]:
    limits = arrays.finite(support, "support", infinite=True)
    if limits.shape != (2,) or not limits[0] < limits[1]:
        raise ValueError(f"support must be (low, high), with low below high, not {support!r:.60}")
    if likelihood.name not in ("empirical", "extended"):
        raise ValueError(
            f"a known support is defined for likelihood='empirical' or 'extended', not "
            f"{likelihood.label}; use mean without support"
        )
    return float(limits[0]), float(limits[1])


def rule(limits: tuple[float, float]) -> str:
    return f"x must lie within its support, from {limits[0]:g} to {limits[1]:g}"
