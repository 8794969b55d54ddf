"""Reference distributions for the statistic. Each serves one problem or an array of them."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Protocol, TypeAlias

import numpy as np

from .._data import scalars
from .._settings.bootstrap import Bootstrap
from .._settings.likelihoods import Likelihood
from .._support import CalibrationWarning, ConvergenceWarning, Floats, Numbers, special, warn

ALTERNATIVES = ("two-sided", "less", "greater")
_FORMULAS = ("sample", "bias_corrected")


@dataclass(frozen=True)
class Bartlett:
    """Bartlett's correction: the chi-square critical value is multiplied by 1 + a/n.

    Parameters
    ----------
    constant
        The constant a, or how to estimate it: "sample" from the third and fourth moments,
        "bias_corrected" as Liu and Chen do, or by a `Bootstrap`. The formulas are for a test of
        all the parameters of an exactly identified model. Elsewhere the two strings fall back on
        a bootstrap with a fixed seed, and the result says so.

    Examples
    --------
    >>> round(el.mean(range(10)).critical_value(calibration=el.Bartlett(1.5)), 3)
    4.418
    """

    constant: str | float | Bootstrap = "sample"

    def __post_init__(self) -> None:
        if isinstance(self.constant, str):
            scalars.choice(self.constant, "constant", _FORMULAS, ", a Bootstrap, or a number")
        elif not isinstance(self.constant, Bootstrap):
            scalars.real(self.constant, "constant")


CalibrationLike: TypeAlias = str | Bartlett | Bootstrap | None
#: From replicates along the last axis, and which problems they belong to, to one number each.
Reduction: TypeAlias = Callable[[Floats, Any], Numbers]


class Subject(Protocol):
    """What a calibration needs to know about the problem or problems."""

    @property
    def likelihood(self) -> Likelihood: ...
    @property
    def width(self) -> int: ...
    @property
    def df(self) -> Numbers: ...
    @property
    def size(self) -> Numbers: ...
    @property
    def freedom(self) -> Numbers: ...
    @property
    def default_bootstrap(self) -> Bootstrap: ...

    def formula(self, kind: str) -> Numbers | None:
        """A Bartlett constant, if the problem has a formula for one."""

    def reduce(self, bootstrap: Bootstrap, reduction: Reduction) -> Numbers: ...


class Reference:
    label: str

    def pvalue(self, statistic: Numbers) -> Numbers:
        raise NotImplementedError

    def critical(self, level: float) -> Numbers:
        raise NotImplementedError

    def tail(self, statistic: Numbers, excess: Numbers, alternative: str) -> Numbers:
        """A one-sided p-value. `excess` is the estimate less the value."""
        half, favoured = (
            self.pvalue(statistic) / 2,
            excess < 0 if alternative == "less" else excess > 0,
        )
        return np.where(favoured, half, 1 - half)

    def bound(self, level: float, outward: float) -> tuple[float, Numbers]:
        """For a bound that holds with this chance, the side of the estimate that it lies on, and
        its critical value. Below one half it has crossed the estimate."""
        central = abs(2 * level - 1)
        return outward if level >= 0.5 else -outward, self.critical(central) if central else 0.0

    def ends(self, level: float, alternative: str) -> list[tuple[float, Numbers]]:
        """The side and critical value of the lower end, and of the upper."""
        if scalars.choice(alternative, "alternative", ALTERNATIVES) == "two-sided":
            critical = self.critical(level)
            return [(-1.0, critical), (1.0, critical)]
        if alternative == "less":
            return [(-1.0, math.inf), self.bound(level, 1.0)]
        return [self.bound(level, -1.0), (1.0, math.inf)]


class ChiSquare(Reference):
    def __init__(self, df: Numbers, factor: Numbers = 1.0, label: str = "chi2") -> None:
        self.df, self.factor, self.label = df, factor, label

    def pvalue(self, statistic: Numbers) -> Numbers:
        if type(self.df) is int and self.df == 1:
            return math.erfc(math.sqrt(0.5 * statistic / self.factor))
        # With no degrees of freedom the statistic is zero or infinite.
        return special().chdtrc(np.maximum(self.df, 1), statistic / self.factor)

    def critical(self, level: float) -> Numbers:
        if type(self.df) is int:
            return chi_square_point(self.df, level) * self.factor
        ranks, places = np.unique(self.df, return_inverse=True)
        return np.array([chi_square_point(df, level) for df in ranks])[places] * self.factor


@lru_cache
def chi_square_point(df: float, level: float) -> float:
    if df == 1:
        return 2.0 * float(special().erfinv(level)) ** 2
    return 2.0 * float(special().gammaincinv(df / 2, level)) if df else 0.0


class Fisher(Reference):
    """The statistic is d(n − 1)/(n − d) times an F(d, n − d), as Hotelling's is."""

    label = "f"

    def __init__(self, df: Numbers, n: Numbers, inflation: float = 1.0) -> None:
        self.varies, self.df = df > 0, np.maximum(df, 1)
        self.rest = np.maximum(n - self.df, 1.0)
        self.factor = inflation * self.df * np.maximum(n - 1, 1.0) / self.rest

    def pvalue(self, statistic: Numbers) -> Numbers:
        return special().fdtrc(self.df, self.rest, statistic / self.factor)

    def critical(self, level: float) -> Numbers:
        # Each beta quantile is taken where it is small. `fdtri` loses the far tails in SciPy 1.12.
        a, b = self.df / 2, self.rest / 2
        share, rest = special().betaincinv(a, b, level), special().betainccinv(b, a, level)
        return share / rest * (b / a) * self.factor * self.varies


class Resampled(Reference):
    def __init__(
        self, reduce: Callable[[Bootstrap, Reduction], Numbers], bootstrap: Bootstrap
    ) -> None:
        self.reduce, self.bootstrap, self.count = reduce, bootstrap, bootstrap.n_resamples
        self.label = f"bootstrap ({self.count} resamples)"

    def replicates(self) -> Numbers:
        return self.reduce(self.bootstrap, lambda null, _: null)

    def pvalue(self, statistic: Numbers) -> Numbers:
        # Discrete data give exact ties, which rounding must not break.
        bar = np.asarray(statistic) * (1 - 1e-9) - 1e-12
        reached = self.reduce(
            self.bootstrap, lambda null, which: (null >= bar[which][..., None]).sum(-1)
        )
        return np.where(np.isnan(bar), np.nan, (1 + reached) / (self.count + 1))

    def critical(self, level: float) -> Numbers:
        place = max(math.ceil((self.count + 1) * level - 1e-9), 1) - 1
        if place >= self.count:
            warn(
                f"{self.count} resamples are too few for level {level:g}, so the critical value is "
                "infinite; raise n_resamples",
                CalibrationWarning,
            )
            return np.inf
        value = self.reduce(self.bootstrap, lambda null, _: np.partition(null, place)[..., place])
        if np.isinf(value).any():
            warn(
                "so many resamples are infeasible that the bootstrap's critical value is infinite, "
                'and an interval is the whole range; try likelihood="extended"',
                CalibrationWarning,
            )
        elif (is_low := (level >= 0.9) & (np.asarray(value) < 1)).any() and (
            is_low & (self.reduce(self.bootstrap, lambda null, _: (null == 0).mean(-1)) > 0.5)
        ).any():
            warn(
                "most resamples tie with the estimate, so the bootstrap's critical value is too "
                'low and an interval may be too short; use calibration="chi2"',
                CalibrationWarning,
            )
        return value


def among(null: Floats, bootstrap: Bootstrap) -> Resampled:
    """The reference that these replicates make."""
    return Resampled(lambda _, reduction: reduction(null, ()), bootstrap)


def count_failures_as_infinite(null: Floats) -> Floats:
    if failed := int(np.isnan(null).sum()):
        message = f"{failed} of {null.size} resamples did not converge, and count as infinite"
        warn(message, ConvergenceWarning)
        null[np.isnan(null)] = np.inf
    return null


def parse(calibration: CalibrationLike, subject: Subject) -> str | Bartlett | Bootstrap:
    """The calibration as "chi2", "f" or an object."""
    if calibration is None or (type(calibration) is str and calibration == "chi2"):
        return "chi2"
    if isinstance(calibration, Bartlett | Bootstrap):
        return calibration
    names = ("chi2", "f", "bartlett", "bootstrap")
    name = scalars.choice(calibration, "calibration", names, ", a Bartlett or a Bootstrap")
    if name == "bootstrap":
        return subject.default_bootstrap
    return Bartlett() if name == "bartlett" else name


def reference(calibration: CalibrationLike, subject: Subject) -> Reference:
    calibration = parse(calibration, subject)
    if isinstance(calibration, str):
        return (
            ChiSquare(subject.df)
            if calibration == "chi2"
            else Fisher(subject.df, subject.freedom + 1)
        )
    if isinstance(calibration, Bootstrap):
        return Resampled(subject.reduce, calibration)
    constant, source = bartlett_constant(calibration.constant, subject)
    factor = 1 + constant / subject.size
    if np.ndim(factor) == 0 and not factor > 0:
        raise ValueError(f"the Bartlett constant must exceed -n, but is {constant:g}")
    shown = f"constant {constant:.4g}, " if np.ndim(constant) == 0 else ""
    return ChiSquare(
        subject.df, np.where(factor > 0, factor, np.nan), f"bartlett ({shown}{source})"
    )


@cache
def _fixed_bootstrap() -> Bootstrap:
    return Bootstrap(rng=0)


def bartlett_constant(rule: str | float | Bootstrap, subject: Subject) -> tuple[Numbers, str]:
    """The constant, and where it came from."""
    if isinstance(rule, Bootstrap):
        return _resampled_constant(rule, subject), "bootstrap"
    if not isinstance(rule, str):
        return float(rule), "given"
    name, constant = subject.likelihood.name, None
    if name == "location_adjusted" and subject.width == 1 and rule == "sample":
        constant = subject.formula(name)
    elif name == "empirical":
        constant = subject.formula(rule)
    if constant is None:
        return _resampled_constant(_fixed_bootstrap(), subject), "bootstrap, as no formula applies"
    if rule == "bias_corrected" and (undefined := np.isnan(constant) & (subject.size > 0)).any():
        if np.ndim(constant) == 0 and subject.size <= 4:
            raise ValueError("the bias-corrected Bartlett constant needs n > 4; use 'sample'")
        message = "the bias-corrected Bartlett constant is not positive, so the plain one is used"
        warn(message, CalibrationWarning)
        plain: Numbers = subject.formula("sample")
        plain = np.where(undefined, plain, constant)
        return plain[()], rule if np.ndim(constant) else "sample"
    return constant, rule


def _resampled_constant(bootstrap: Bootstrap, subject: Subject) -> Numbers:
    def finite_mean(null: Floats, _: object) -> Numbers:
        finite = np.isfinite(null)
        if not finite.all():
            message = f"{(~finite).sum()} infinite resamples are left out of the Bartlett constant"
            warn(message, CalibrationWarning)
        with np.errstate(invalid="ignore"):
            return np.where(finite, null, 0).sum(-1) / finite.sum(-1)

    mean = subject.reduce(bootstrap, finite_mean)
    constant = np.where(subject.df > 0, subject.size * (mean / np.maximum(subject.df, 1) - 1), 0)
    if constant.ndim == 0 and not constant > -subject.size:
        raise ValueError("no resample has a finite, positive statistic to give a Bartlett constant")
    return constant[()]


def likelihood_number(
    likelihood: Likelihood, plain: Callable[[], Subject], rows: Numbers
) -> Numbers:
    """The level or constant that a likelihood's rule gives. `plain` makes the same problem under
    the empirical likelihood, and `rows` is its number of rows."""
    if likelihood.rule is None:
        return likelihood.number
    if likelihood.rule == "default":
        return np.maximum(1.0, 0.5 * np.log(np.maximum(rows, 1)))
    constant = bartlett_constant(likelihood.rule, plain())[0]
    if np.any(constant < 0):
        warn("the estimated Bartlett constant is negative, so zero is used", CalibrationWarning)
    return np.maximum(constant, 1e-12) / (2 if likelihood.name == "adjusted" else 1)
