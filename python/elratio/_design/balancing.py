"""Sampling weights that were estimated, as a linear map of the rows' influences.

Of a weighted row's influence, only what its terms do not explain is left. What they do explain
passes to the rows of the target.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._data.arrays import Columns
from .._support import Floats, Frozen, Indices, Record, lazy
from .design import Design

#: A direction of the scaled terms with less than this share of the largest variance is redundant.
REDUNDANT = 1e-12
REMEDY = "balance the rows that are fitted, or keep them all and use by"


class Group(NamedTuple):
    """Some rows that were reweighted."""

    rows: Indices
    #: Their weights, and those weights' slopes in the multiplier, each times the row's count.
    masses: Floats
    slopes: Floats


class Balancing(Record):
    """What the inference needs to know of some balancing weights."""

    #: A one, and then the terms less the target's means, over their deviations.
    terms: Floats
    groups: list[Group]
    #: Each row's part in the target, if that is a part of the sample.
    target: Floats | None = None
    #: Each row's part in its own group's size, if the means are known and the size is not.
    sizes: Floats | None = None
    #: The terms of another sample, if that is the target.
    others: Floats | None = None
    counts: Floats | None = None

    @lazy
    def _inverses(self) -> list[Floats]:
        grams = (
            np.einsum("ij,ik->jk", own * group.slopes[:, None], own, optimize=True)
            for group in self.groups
            for own in [self.terms[group.rows]]
        )
        return [np.linalg.pinv(each, REDUNDANT, hermitian=True) for each in grams]

    def _leverages(self, k: int, design: Design) -> Floats:
        """Of a group's rows on its weights. In clusters, at least the cluster's share of those."""
        rows, masses, slopes = self.groups[k]
        own, counts = self.terms[rows], 1 if self.counts is None else self.counts[rows]
        found = np.einsum("ij,ij->i", own @ self._inverses[k], own) * slopes / counts
        if design.unit_labels is not None:
            labels = design.unit_labels[rows]
            found = np.maximum(found, np.bincount(labels, masses)[labels] / masses.sum())
        # A row that a term fits exactly has no residual to enlarge.
        return np.asarray(np.where(found < 1 - 1e-6, found, 0))

    def mapped(self, influences: Floats, design: Design | None = None) -> Floats:
        """Those with the weights held, as those with the weights estimated, and then those of any
        other sample's rows. Given the design, each residual allows for its leverage."""
        found, total = influences.copy(), np.zeros((self.terms.shape[1], influences.shape[1]))
        for k, (rows, masses, slopes) in enumerate(self.groups):
            own, given = self.terms[rows], influences[rows]
            factors = np.divide(slopes, masses, out=masses * 0, where=masses > 0)
            coefficients = self._inverses[k] @ (own.T @ (given * factors[:, None]))
            given -= own @ coefficients * masses[:, None]
            if design is not None:
                given /= 1 - self._leverages(k, design)[:, None]
            if self.sizes is not None:
                given += np.outer(self.sizes[rows], coefficients[0])
            found[rows], total = given, total + coefficients
        if self.target is not None:
            found += self.terms @ total * self.target[:, None]
        return found if self.others is None else np.vstack([found, self.others @ total])

    @lazy
    def shares(self) -> Floats | None:
        """Each row's share of the one population that every group stands for, if there is one."""
        parts = self.target if self.sizes is None or self.groups[1:] else self.sizes
        if self.others is not None:
            parts = np.repeat([0.0, 1.0], [len(self.terms), len(self.others)])
        return None if parts is None else parts / parts.sum()

    def with_others(self, design: Design) -> Design:
        """A design of units alone, with any other sample's rows as further units, in a stratum of
        their own."""
        if self.others is None:
            return design
        more = len(self.others)

        def extended(labels: Columns | None, new: Indices) -> Columns | None:
            if labels is None:
                return None
            places = np.append(labels.column(0), len(labels.levels) + new).astype(float)
            return Columns([places], len(places), 1, levels=np.arange(int(places.max()) + 1))

        def filled(values: Floats | None, value: float) -> Floats | None:
            return None if values is None else np.append(values, np.full(more, value))

        whole = Columns([np.zeros(design.count)], design.count, 1, levels=np.zeros(1))
        strata = design.strata or (whole if design.is_survey else None)
        return Design(
            count=design.count + more,
            counts=filled(design.counts, 1),
            clusters=extended(design.clusters, np.arange(more)),
            second_clusters=extended(design.second_clusters, np.arange(more)),
            strata=extended(strata, np.zeros(more, np.int64)),
            population_size=filled(design.population_size, 2.0**52),
        )


class Estimated(Frozen):
    """Weights that `sampling_weights` takes together with the way that they were found."""

    #: A weight for each row that was given, and the places of the rows that were balanced.
    _column: Columns
    _places: Indices
    _balancing: Balancing

    def _check_length(self, count: int) -> None:
        if count != self._column.rows:
            raise ValueError(
                f"sampling_weights were balanced on {self._column.rows:,} rows, and the data have "
                f"{count:,} rows; {REMEDY}"
            )

    def _joined(self, design: Design, places: Indices) -> Design:
        """The design of a fit to the rows at these places, which must be the weights' own."""
        if not np.array_equal(places, self._places):
            raise ValueError(
                f"sampling_weights were balanced on {len(self._places):,} rows, and without "
                f"those with missing values or no count, {len(places):,} are fitted; {REMEDY}"
            )
        own, given = (1 if k is None else k for k in (self._balancing.counts, design.counts))
        if np.any(own != given):
            raise ValueError("pass the same counts to balance and to the fit")
        return design._replace(balancing=self._balancing)
