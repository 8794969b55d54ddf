"""The likelihoods that a constructor can be asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from .._data import scalars
from .bootstrap import Bootstrap

MAX_POWER = 10


@dataclass(frozen=True)
class Extended:
    """Tsao and Wu's extended likelihood, which is finite everywhere.

    The contour at statistic l is stretched about the estimate by 1 + l/(2n) in the first order,
    and by 1 + b·l^(1/√n)/(2n) in the second.

    Parameters
    ----------
    order
        1 or 2.
    constant
        The Bartlett constant b of the second order, as for `Bartlett`.

    Examples
    --------
    >>> fit = el.mean([1, 2, 4, 9], likelihood=el.Extended())
    >>> round(fit.test(10).statistic, 2)
    5.29
    """

    order: int = 1
    constant: str | float | Bootstrap = "bias_corrected"

    def __post_init__(self) -> None:
        scalars.whole_number(self.order, "order", 1, 2)
        if isinstance(self.constant, str):
            scalars.choice(self.constant, "constant", ("sample", "bias_corrected"), ", or a number")
        elif not isinstance(self.constant, Bootstrap):
            scalars.positive(self.constant, "constant")
        if self.order == 1 and self.constant != "bias_corrected":
            raise ValueError("the first order has no constant; pass order=2, or leave it out")


@dataclass(frozen=True)
class Adjusted:
    """Chen, Variyath and Abraham's adjusted likelihood, which adds the row −level·z̄.

    Its statistic is bounded, so an interval can be the whole line.

    Parameters
    ----------
    level
        A positive number; None for max(1, ½ log n); or "bartlett" for half the bias-corrected
        Bartlett constant.

    Examples
    --------
    >>> fit = el.mean([1, 2, 4, 9], likelihood=el.Adjusted(0.5))
    >>> round(fit.test(10).statistic, 2)
    4.14
    """

    level: float | str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.level, str):
            scalars.choice(self.level, "level", ("bartlett",), ", None, or a number")
        elif self.level is not None:
            scalars.positive(self.level, "level")


@dataclass(frozen=True)
class Balanced:
    """Emerson and Owen's balanced likelihood, which adds two rows that leave the mean unchanged.

    Parameters
    ----------
    scale
        How many standard deviations beyond the hypothesis the first added row lies.

    Examples
    --------
    >>> fit = el.mean([1, 2, 4, 9], likelihood=el.Balanced(1.9))
    >>> round(fit.test(10).statistic, 2)
    3.45
    """

    scale: float = 1.9

    def __post_init__(self) -> None:
        scalars.positive(self.scale, "scale")


@dataclass(frozen=True)
class CressieRead:
    """The Cressie–Read family, which minimises 2/(γ(γ + 1))·Σ((n·w)^−γ − 1).

    Parameters
    ----------
    power
        γ, from −10 to 10: 0 is the empirical likelihood, −½ Hellinger, −1 exponential and −2
        Euclidean. Only the Euclidean allows negative weights.

    Examples
    --------
    >>> fit = el.mean([1, 2, 4, 9], likelihood=el.CressieRead(-2))
    >>> round(fit.test(10).statistic, 2)
    15.16
    """

    power: float

    def __post_init__(self) -> None:
        if abs(scalars.real(self.power, "power")) > MAX_POWER:
            raise ValueError(f"power must be from -{MAX_POWER} to {MAX_POWER}, not {self.power}")


LikelihoodLike: TypeAlias = str | Extended | Adjusted | Balanced | CressieRead


class Likelihood(NamedTuple):
    """A likelihood as the core knows it."""

    name: str
    #: Its power, level or scale. NaN if there is none, or if it depends on the data.
    number: float
    label: str
    #: How to find a number that depends on the data: a Bartlett constant, or the level "default".
    rule: str | float | Bootstrap | None = None

    @property
    def choice(self) -> tuple[str, float]:
        return self.name, self.number

    @property
    def is_marginal(self) -> bool:
        """Whether profiling out a mean is the same as leaving out its column."""
        return self.name in ("empirical", "extended", "power", "quartic")


EMPIRICAL = Likelihood("empirical", math.nan, "empirical")
#: Not a likelihood: it asks the core for the statistic of an exact binomial test.
EXACT = Likelihood("exact", math.nan, "binomial")
_NAMED = {
    "empirical": EMPIRICAL,
    "extended": Likelihood("extended", math.nan, "extended"),
    "adjusted": Likelihood("adjusted", math.nan, "adjusted", "default"),
    "balanced": Likelihood("balanced", 1.9, "balanced"),
    "location_adjusted": Likelihood("location_adjusted", math.nan, "location_adjusted"),
    "quartic": Likelihood("quartic", math.nan, "quartic"),
    "euclidean": Likelihood("power", -2.0, "euclidean"),
    "exponential": Likelihood("power", -1.0, "exponential"),
    "hellinger": Likelihood("power", -0.5, "hellinger"),
}


def parse(likelihood: LikelihoodLike) -> Likelihood:
    if isinstance(likelihood, str) and likelihood in _NAMED:
        return _NAMED[likelihood]
    label = repr(likelihood)
    match likelihood:
        case Extended(order=1):
            return _NAMED["extended"]
        case Extended(constant=constant):
            return Likelihood("extended", math.nan, label, constant)
        case Adjusted(level=None):
            return _NAMED["adjusted"]
        case Adjusted(level=str()):
            return Likelihood("adjusted", math.nan, label, "bias_corrected")
        case Adjusted(level=level) if level is not None:
            return Likelihood("adjusted", float(level), label)
        case Balanced(scale=scale):
            return Likelihood("balanced", float(scale), label)
        case CressieRead(power=power):
            return Likelihood("power", float(power), label) if abs(power) > 1e-100 else EMPIRICAL
    others = ", or an Extended, Adjusted, Balanced or CressieRead"
    return _NAMED[scalars.choice(likelihood, "likelihood", _NAMED, others)]
