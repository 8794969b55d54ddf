"""One group's weights, by the dual solver, or the terms that stand in their way."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._data import arrays
from ..._design.balancing import REDUNDANT, Group
from ..._design.design import Design
from ..._design.rows import Rows, Source
from ..._engine.means import mean_leaf
from ..._settings import likelihoods
from ..._support import Floats, Frozen, lazy

#: Each method's likelihood, and the power of a row's factor in that factor's slope.
METHODS = {
    "entropy": ("exponential", 1),
    "empirical": ("empirical", 2),
    "euclidean": ("euclidean", 0),
}
#: In standard deviations.
TOLERANCE = 1e-9
#: A smallest set of terms is sought among at most this many sets.
MAX_SETS = 200


class Tilt(NamedTuple):
    """What each base weight is multiplied by."""

    method: str
    #: Of the one, and then of the scaled terms.
    multiplier: Floats
    scale: float = 1.0

    def __call__(self, group: Group) -> Group:
        products = _core.Table([group.terms.T], mixing=self.multiplier[:, None])
        masses = products.weights(likelihoods.parse(METHODS[self.method][0]).choice, group.base)
        masses *= self.scale
        return group._replace(masses=masses)


class Sums(NamedTuple):
    """Over a group's rows."""

    #: Of the terms, and of their products, by the masses and by those masses' slopes.
    terms: Floats
    products: Floats
    #: The observations, the squares of their weights, and how many of those are negative.
    counts: Floats
    #: The least mass, and the greatest weight.
    least: float
    greatest: float

    @classmethod
    def of(cls, group: Group, counts: Floats | None, power: int) -> Sums:
        _, terms, _, masses = group
        weights = masses if counts is None else masses / counts
        size = len(masses) if counts is None else counts.sum()
        found = np.array([size, np.einsum("i,i", weights, masses), np.count_nonzero(masses < 0)])
        table, slopes = _core.Table([terms.T]), group.slopes(power)
        products = table.products(slopes)
        sums = products if slopes is masses else table.products(masses, _core.Table([terms[0]]))
        return cls(sums[:, 0], products, found, masses.min(initial=np.inf), weights.max(initial=0))

    @classmethod
    def merged(cls, parts: list[Sums]) -> Sums:
        terms, products, counts, least, greatest = zip(*parts, strict=True)
        return cls(sum(terms), sum(products), sum(counts), min(least), max(greatest))  # type: ignore[arg-type]

    @property
    def means(self) -> Floats:
        return np.asarray(self.terms[1:] / self.terms[0])


def scaled(means: Floats, deviations: Floats, rows: Rows) -> Rows:
    """The rows with weight, whose argument x is the terms of a `Group`, and its base masses."""
    if rows.design.sampling_weights is not None and rows.design.weightless.any():
        rows = rows.take(np.flatnonzero(~rows.design.weightless), None)
    terms = np.empty((1 + len(means), rows.count))
    terms[0] = 1
    for j, own in enumerate(terms[1:]):
        np.subtract(rows.data["X"].column(j), means[j], out=own)
        own /= deviations[j]
    base = terms[0] if rows.design.is_even else rows.design.raw_masses().astype(float, copy=False)
    return rows._replace(data={"x": arrays.Columns([terms.T, base], rows.count, len(terms) + 1)})


def as_group(rows: Rows) -> Group:
    """Some `scaled` rows, with their base weights."""
    terms, base = rows.data["x"].arrays
    return Group(np.zeros(0, np.int64), terms.T, base, base)


def _sums(tilt: Tilt | None, rows: Rows) -> Sums:
    group = as_group(rows) if tilt is None else tilt(as_group(rows))
    return Sums.of(group, rows.design.counts, 1 if tilt is None else METHODS[tilt.method][1])


def _as_sample(chosen: Sequence[int], least: float | None, rows: Rows) -> Rows:
    """The solver takes the masses as counts, and wants none below one."""
    counts = None if least is None else as_group(rows).base / least
    columns = rows.data["x"].select([1 + j for j in chosen])
    return Rows({"x": columns}, Design(count=rows.count, counts=counts))


class Solver(Frozen):
    """For one group's `scaled` rows."""

    source: Source
    method: str

    def __init__(self, source: Source, method: str) -> None:
        self._set(source=source, method=method)

    def sums(self, tilt: Tilt | None) -> Sums:
        return self.source.fold(partial(_sums, tilt), Sums.merged)

    @lazy
    def before(self) -> Sums:
        return self.sums(None)

    def _tilt(self, chosen: Sequence[int]) -> Tilt | None:
        multiplier, is_even = np.zeros(len(self.before.terms)), self.source.design.is_even
        if not chosen:
            return Tilt(self.method, multiplier)
        rows = self.source.then(partial(_as_sample, chosen, None if is_even else self.before.least))
        try:
            leaf = mean_leaf(rows, likelihoods.parse(METHODS[self.method][0]))
            if not np.isfinite((optimum := leaf.core.test([0.0] * len(chosen))).unpack()[1]):
                return None
            multiplier[1:][[*chosen]] = leaf.describe(optimum, 0)[1]
        except _core.FitError:
            return None
        multiplier[0] = -(self.method == "euclidean") * multiplier[1:] @ self.before.means
        return Tilt(self.method, multiplier)

    def solve(self, wanted: Sequence[int]) -> tuple[Tilt, Sums] | None:
        """The weights that give these terms a mean of zero, if there are any."""
        from scipy.linalg import lapack

        # What is left of a redundant term is rounding, which must not be balanced too.
        products = self.before.products[1:, 1:][np.ix_(wanted, wanted)] / self.before.terms[0]
        _, order, rank, _ = lapack.dpstrf(products, tol=REDUNDANT)
        rank *= bool(products.max() > REDUNDANT)
        needed = sorted(wanted[j - 1] for j in order[:rank])
        for chosen in dict.fromkeys([(*needed,), (*wanted,)]):
            if (tilt := self._tilt(chosen)) is None:
                return None
            if np.abs((after := self.sums(tilt)).means[[*wanted]]).max() <= TOLERANCE:
                return tilt, after
        return None

    def obstacles(self) -> Sequence[int]:
        """Terms that cannot be met together, though all but any one of them can."""
        needed, tried = [*range(len(self.before.means))], 0
        for size in range(1, len(needed)):
            sets = [*zip(range(MAX_SETS + len(needed)), combinations(needed, size), strict=False)]
            if size > 1 and (tried := tried + len(sets)) > MAX_SETS:
                break
            if found := next((chosen for _, chosen in sets if not self.solve(chosen)), None):
                return found
        for term in needed[::-1]:
            if (rest := [each for each in needed if each != term]) and not self.solve(rest):
                needed = rest
        return needed
