"""Moments as smooth functions of the means of powers of the standardised data."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._design.rows import Rows
from ..._support import Floats

_ANY, _POSITIVE = (-math.inf, math.inf), (0.0, math.inf)


class Kind(NamedTuple):
    #: The power of each variable in each feature, in the order that the core's formula reads them.
    powers: tuple[tuple[int, ...], ...]
    #: The power of each variable's unit in the parameter's.
    units: tuple[int, ...]
    range: tuple[float, float]
    has_natural_zero: bool
    #: About a normal mean's Bartlett constant, over its own for normal data.
    efficiency: float


_POWERS = ((1,), (2,), (3,), (4,))
_PAIRED = ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2))
KINDS = {
    "mean": Kind(_POWERS[:1], (1,), _ANY, False, 1.0),
    "variance": Kind(_POWERS[:2], (2,), _POSITIVE, False, 0.3),
    "std": Kind(_POWERS[:2], (1,), _POSITIVE, False, 0.3),
    "skewness": Kind(_POWERS[:3], (0,), _ANY, True, 0.15),
    "kurtosis": Kind(_POWERS, (0,), (-2.0, math.inf), True, 0.05),
    "covariance": Kind(_PAIRED[:3], (1, 1), _ANY, True, 0.4),
    "correlation": Kind(_PAIRED, (0, 0), (-1.0, 1.0), True, 0.6),
}


class Moments(NamedTuple):
    """The same `kinds` of moment for each group of columns: each single column, or one pair."""

    kinds: tuple[str, ...]
    #: The data's columns that are used, with their centres and scales.
    chosen: list[int]
    centres: Floats
    scales: Floats

    @property
    def powers(self) -> tuple[tuple[int, ...], ...]:
        return KINDS[self.kinds[-1]].powers

    @property
    def groups(self) -> list[list[int]]:
        return list(np.arange(len(self.chosen)).reshape(-1, len(self.powers[0])).tolist())

    def select(self, chosen: list[int]) -> Moments:
        return Moments(
            self.kinds, [self.chosen[j] for j in chosen], self.centres[chosen], self.scales[chosen]
        )

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample:
        paired = "y" in rows.data
        arrays = rows.arrays("x", "y") if paired else rows.data["x"].select(self.chosen).arrays
        products = [
            np.repeat(group, powers).tolist() for group in self.groups for powers in self.powers
        ]
        return design.means(_core.Table(arrays, self.centres, self.scales), products)

    def units(self) -> Floats:
        """The size of one standardised unit of each parameter."""
        with np.errstate(over="ignore", under="ignore"):
            return np.array(
                [
                    np.prod((1 / self.scales[group]) ** KINDS[kind].units)
                    for group in self.groups
                    for kind in self.kinds
                ]
            )

    def report(self, fitted: _core.Profile) -> _core.Profile:
        outputs = [(kind, index) for index in range(len(self.groups)) for kind in self.kinds]
        return fitted.formulas(
            [(kind, index * len(self.powers)) for kind, index in outputs],
            self.units(),
            np.array([self.centres[index] * (kind == "mean") for kind, index in outputs]),
            [KINDS[kind].range for kind, _ in outputs],
        )

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        shape = len(self.groups), len(self.powers)
        parts = map(
            self._describe_group, self.groups, theta.reshape(shape), multiplier.reshape(shape)
        )
        with np.errstate(all="ignore"):
            parameters, multipliers = zip(*parts, strict=True)
        return np.concatenate(parameters), np.concatenate(multipliers)

    def _describe_group(
        self, group: list[int], raw: Floats, multiplier: Floats
    ) -> tuple[Floats, Floats]:
        """In terms of the central moments, by the binomial theorem."""
        powers, scales, means = self.powers, self.scales[group], raw[: len(group)]

        def shifted(by: Floats, rows: tuple[tuple[int, ...], ...]) -> Floats:
            """The coefficients of the features of y + `by`, on those of y with these powers."""
            matrix = np.zeros((len(powers), len(rows)))
            for (j, high), (k, low) in product(enumerate(powers), enumerate(rows)):
                terms = zip(high, low, by, strict=True)
                matrix[j, k] = math.prod(math.comb(a, b) * s ** max(a - b, 0) for a, b, s in terms)
            return matrix

        central = shifted(-means, (*powers, (0,) * len(group))) @ np.append(raw, 1)
        units = np.prod(scales ** np.array(powers), axis=1)
        multiplier, centres = (
            shifted(means, powers).T @ multiplier,
            self.centres[group] + means / scales,
        )
        if self.kinds == ("correlation",):
            spreads, order = np.sqrt(central[3:]), [0, 1, 3, 4, 2]
            parameter = [*centres, *(central / units)[3:], central[2] / spreads.prod()]
            return np.array(parameter), (multiplier * np.prod(spreads ** np.array(powers), axis=1))[
                order
            ]
        parameter = [
            *centres,
            (central / units)[len(group)] ** (0.5 if self.kinds == ("std",) else 1),
        ]
        for k in range(2, len(powers) if len(group) == 1 else 0):
            parameter.append(central[k] / central[1] ** ((k + 1) / 2) - 3 * (k == 3))
        return np.array(parameter), multiplier * units
