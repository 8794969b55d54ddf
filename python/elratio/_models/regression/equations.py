"""Regression's equations, on columns that are scaled and, where need be, orthogonalised."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import _core
from ..._design.rows import Rows, Source, column_scales
from ..._support import Floats, interruptibly

#: Columns worse conditioned than this are orthogonalised, which costs time in every pass.
MAX_CONDITION = 300
#: The strength of instruments is judged from about this many rows at most.
MAX_SCANNED = 100_000


class Basis(NamedTuple):
    """An argument's columns as the core reads them: scaled, and then perhaps mixed."""

    #: No name stands for a column of ones.
    name: str | None
    scales: Floats
    mixing: Floats | None = None

    def table(self, rows: Rows) -> _core.Table:
        arrays = [np.broadcast_to(1.0, rows.count)] if self.name is None else rows.arrays(self.name)
        return _core.Table(arrays, self.scales * 0, self.scales, self.mixing)

    def values(self, rows: Rows, step: int) -> Floats:
        """Every `step`-th row."""
        arrays = [np.broadcast_to(1.0, rows.count)] if self.name is None else rows.arrays(self.name)
        values = np.column_stack([array[::step] for array in arrays])
        if self.mixing is None:
            return values * self.scales
        return interruptibly(values.size * len(self.scales), lambda: values @ self.matrix)

    @property
    def matrix(self) -> Floats:
        """What the columns as given are multiplied by."""
        return np.diag(self.scales) if self.mixing is None else self.scales[:, None] * self.mixing


def independent_basis(source: Source, name: str, extents: Floats) -> tuple[Basis, Floats]:
    """A basis for columns that must not be collinear, and its coefficients for a column of ones."""
    scaled = Basis(name, column_scales(extents))
    sample = source.sample(lambda block: block.design.counts_only().means(scaled.table(block), []))
    mean, whitening, dependent = sample.spread(
        32 * np.maximum(np.abs(extents[2] * scaled.scales), 1e-3)
    )
    if dependent:
        columns = source.data[name]
        place = columns.describe(dependent[0], name)
        place = f"among the events, {place}" if source.design.is_censored else place
        if not extents[:2, dependent[0]].any():
            raise ValueError(f"{place} is all zeros, so it is collinear with any other; remove it")
        raise ValueError(
            f"{place} is collinear with the columns before it; remove it or one of those"
        )
    if any(source.data[name].epsilons()):
        _check_rounding(source, name, extents * scaled.scales, whitening)
    squares = interruptibly(len(mean) ** 3, lambda: np.linalg.eigvalsh(whitening.T @ whitening))
    if squares[-1] > MAX_CONDITION**2 * squares[0]:
        return scaled._replace(mixing=whitening), mean @ whitening
    return scaled, whitening @ (mean @ whitening)


def _check_rounding(source: Source, name: str, extents: Floats, whitening: Floats) -> None:
    """Refuse a column that only the rounding of float32 or float16 data sets apart from others.

    Column j of the whitening combines the first j columns into one of unit size, so it shows how
    much their rounding is magnified in what is new about column j.
    """
    columns = source.data[name]
    epsilons = np.array(columns.epsilons())
    noise = np.nan_to_num(epsilons) * np.abs(extents[:2]).max(axis=0)

    def suspects() -> list[int]:
        return list(np.flatnonzero((noise @ np.abs(whitening) >= 1) & ~np.isnan(epsilons)).tolist())

    def are_exact(block: Rows) -> list[bool]:
        """Whole numbers within the dtype's range, such as years or indicators, were not rounded."""
        values = map(block.data[name].column, range(len(epsilons)))
        return [
            bool(np.abs(x).max() * float(epsilon) <= 2 and (x == np.floor(x)).all())
            for x, epsilon in zip(values, epsilons, strict=True)
        ]

    if suspects():
        noise[np.all(source.map(are_exact), axis=0)] = 0
    if found := suspects():
        raise ValueError(
            f"{columns.describe(found[0], name)} is collinear with the columns before it, to "
            "within the rounding of data held in less than float64; remove it or one of those"
        )


def strength(source: Source, regressors: Basis, instruments: Basis) -> float:
    """About the statistic for the instruments' being unrelated to some combination of the
    regressors: n·r²/(1 − r²), for their least canonical correlation r."""
    step, is_whole = 1 + source.design.count // MAX_SCANNED, isinstance(source, Rows)

    def triangle(rows: Rows) -> Floats:
        # Blocks share no scale but that of the weights as they were given.
        roots = np.sqrt(rows.design.masses() if is_whole else rows.design.raw_masses())[::step]
        both = np.hstack([each.values(rows, step) for each in (regressors, instruments)])
        size = 4 * both.size * both.shape[1]
        return np.asarray(interruptibly(size, lambda: np.linalg.qr((both.T * roots).T, mode="r")))

    def least_correlation() -> Floats:
        x, z = (np.linalg.qr(each)[0] for each in np.hsplit(whole, [len(regressors.scales)]))
        return np.asarray(np.linalg.svd(z.T @ x, compute_uv=False)[-1])

    whole = np.vstack(source.map(triangle))
    square = min(float(interruptibly(whole.size * len(whole), least_correlation)) ** 2, 1 - 1e-12)
    return float(source.design.independent_units * square / (1 - square))


class Regression(NamedTuple):
    regressors: Basis
    instruments: Basis | None
    #: The factor on the response, for a linear model.
    scale: float = 1.0
    family: str = "gaussian"
    link: str = "identity"

    def sample(self, rows: Rows, design: _core.Design) -> _core.Sample:
        arrays = rows.arrays("y", "offset")
        response = _core.Table(arrays, np.zeros(len(arrays)), np.full(len(arrays), self.scale))
        instruments = self.instruments and self.instruments.table(rows)
        return design.regression(
            self.regressors.table(rows), instruments, response, self.family, self.link
        )

    def report(self, fitted: _core.Profile) -> _core.Profile:
        return fitted.affine(self.regressors.matrix / self.scale, self.regressors.scales * 0)

    def describe(self, theta: Floats, multiplier: Floats) -> tuple[Floats, Floats]:
        instruments = self.instruments or self.regressors
        return (
            self.regressors.matrix @ theta / self.scale,
            instruments.matrix @ multiplier * self.scale,
        )
