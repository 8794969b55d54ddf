"""A quantile of rows that are elsewhere, exactly, from a bounded number of them at a time.

The line is cut at observed values into pages. The rows strictly within a page come to the client.
The rest lie all below or all above every value there, so their units are summarised.
"""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._design.rows import Rows, Source
from ..._engine.deletions import Moves, merged, summarised
from ..._settings.likelihoods import Likelihood
from ..._support import Floats

#: The most rows within a page, the most pages that one is cut into, and the most that are kept.
MAX_ROWS, MAX_CUTS, MAX_KEPT = 2**16, 1024, 32


class Page(NamedTuple):
    low: float
    high: float
    #: The rows strictly within, and the mass at or below `low`.
    size: float
    below: float


def _within(page: Page, rows: Rows) -> tuple[Floats, np.ndarray]:
    x = rows.data["x"].column(0).astype(float, copy=False)
    return x, (page.low < x) & (x < page.high)


def _evenly(parts: list[Moves]) -> Moves:
    """Some of these counted values, about evenly spaced in rank, and the least and greatest."""
    values, counts = (np.concatenate(each) for each in zip(*parts, strict=True))
    order, step = np.argsort(values), counts.sum() / (4 * MAX_CUTS)
    ranks = np.cumsum(counts[order])
    places = np.unique(np.searchsorted(ranks, np.append(np.arange(0, ranks[-1], step), ranks[-1])))
    return Moves(values[order[places]], np.diff(ranks[places], prepend=0))


def _sketch(page: Page, rows: Rows) -> Moves:
    x, is_within = _within(page, rows)
    x = np.sort(x[is_within])
    places = np.unique(np.linspace(0, len(x) - 1, min(len(x), 4 * MAX_CUTS)).astype(np.int64))
    return Moves(x[places], np.diff(places, prepend=-1.0))


def _joined_sketch(parts: list[Moves]) -> Moves:
    return _evenly(parts) if any(len(part.rows) for part in parts) else parts[0]


def _tally(page: Page, cuts: Floats, rows: Rows) -> Floats:
    """Rows of the counts below each cut and through it, and of the masses through it."""
    x, is_within = _within(page, rows)
    x, masses = x[is_within], rows.design.raw_masses()[is_within]
    order = np.argsort(x) if np.ptp(masses if len(x) else 0) else None
    x, masses = (np.sort(x), masses) if order is None else (x[order], masses[order])
    below, through = (np.searchsorted(x, cuts, side) for side in ("left", "right"))
    return np.array([below, through, np.append(0, np.cumsum(masses))[through]])


class Contents(NamedTuple):
    #: For each row of the units that have some within a page: its value, its weight, and its unit.
    rows: Floats
    #: Those units' counts. Of the other units, the summary of their equations' values, or for
    #: independent rows the counts below and above.
    counts: Floats
    rest: Moves


def _contents(page: Page, level: float, scale: float, rows: Rows) -> Contents:
    design, (x, is_within) = rows.design, _within(page, rows)
    units = np.arange(rows.count) if design.unit_labels is None else design.unit_labels
    counts = (
        np.ones(design.units) if design.unit_counts is None else design.unit_counts.astype(float)
    )
    weights = design.raw_masses() * scale / design.by_row(counts)
    sides = [np.bincount(units, weights * each) for each in (x <= page.low, x >= page.high)]
    moving, places = np.unique(units[is_within], return_inverse=True)
    found = [np.c_[x[is_within], weights[is_within], places]]
    for edge, side in zip(page[:2], sides, strict=True):
        own = np.flatnonzero(side[moving])
        found.append(np.c_[np.full(len(own), edge), side[moving[own]], own])
    own, counts[moving] = counts[moving], 0
    values = (1 - level) * sides[0] - level * sides[1]
    return Contents(np.vstack(found), own, summarised(Moves(values[:, None], counts), 0))


def _joined_contents(parts: list[Contents]) -> Contents:
    firsts = accumulate((len(part.counts) for part in parts), initial=0)
    rows = np.vstack(
        [np.add(part.rows, [0, 0, first]) for part, first in zip(parts, firsts, strict=False)]
    )
    counts = np.concatenate([part.counts for part in parts])
    return Contents(rows, counts, merged([part.rest for part in parts], 0))


class Pages:
    """The host of a paged profile. It cuts the line as far as its questions need."""

    def __init__(self, source: Source, level: float, scale: float) -> None:
        self.source, self.level, self.scale = source, level, scale
        self.pages = [Page(-np.inf, np.inf, source.design.count, 0.0)]
        self.contents: dict[Page, Contents] = {}
        share = level * source.design.mass
        #: The page that holds the estimate.
        self.centre = self.find(
            lambda pages: bisect_right(pages, share, key=lambda page: page.below) - 1
        )

    def _cut(self, page: Page) -> list[Page]:
        values, counts = self.source.fold(partial(_sketch, page), _joined_sketch)
        assert counts is not None
        shares = np.linspace(0, counts.sum(), int(min(2 + 2 * page.size / MAX_ROWS, MAX_CUTS)))
        cuts = np.unique(
            values[np.searchsorted(np.cumsum(counts), shares).clip(max=len(values) - 1)]
        )
        below, through, masses = self.source.fold(
            partial(_tally, page, cuts), partial(np.sum, axis=0)
        )
        sizes = np.append(below, page.size) - np.append(0, through)
        edges = pairwise([page.low, *cuts.tolist(), page.high])
        found = zip(edges, sizes, page.below + np.append(0, masses), strict=True)
        return [Page(*ends, size, mass) for ends, size, mass in found]

    def find(self, place: Callable[[list[Page]], int]) -> Page:
        """The page at this place among them, once it is short enough. Each cut takes rows out."""
        pages = self.pages
        while (page := pages[k := place(pages)]).size > MAX_ROWS:
            self.pages = pages = [*pages[:k], *self._cut(page), *pages[k + 1 :]]
        return page

    def profile(self, page: Page, likelihood: Likelihood) -> _core.Profile:
        if (found := self.contents.get(page)) is None:
            found = self.source.fold(
                partial(_contents, page, self.level, self.scale), _joined_contents
            )
            self.contents = dict([*self.contents.items()][-MAX_KEPT:]) | {page: found}
        rows, own, (values, counts) = found
        counts = np.ones(len(values)) if counts is None else counts
        values, counts = values[counts > 0, 0], counts[counts > 0]
        # Each of the other units is one row, on the side to which it leans.
        edges = np.where(values > 0, page.low, page.high)
        weights = np.where(values > 0, values / (1 - self.level), -values / self.level)
        edges[np.isinf(edges)] = next((x for x in (*page[:2], *rows[:1, 0]) if np.isfinite(x)), 0)
        x, weights, units = np.vstack(
            [rows, np.c_[edges, weights, len(own) + np.arange(len(edges))]]
        ).T
        counts = np.append(own, counts)
        if self.source.design.is_simple:
            design = _core.Design(counts[units.astype(np.int64)], None, None, None, None)
        else:
            design = _core.Design(counts, None, weights, units.astype(np.int64), None)
        return design.quantile(x, np.sort(x), self.level, likelihood.choice)


class Paged:
    """Those pages under one likelihood."""

    def __init__(self, pages: Pages, likelihood: Likelihood) -> None:
        self.pages, self.likelihood = pages, likelihood
        self.centre, self.latest = (
            pages.profile(pages.centre, likelihood),
            dict[Page, _core.Profile](),
        )
        self.estimate = float(self.centre.estimate()[0])

    def _profile(self, page: Page) -> _core.Profile:
        if page == self.pages.centre:
            return self.centre
        if (found := self.latest.get(page)) is None:
            found = self.pages.profile(page, self.likelihood)
            self.latest = dict([*self.latest.items()][-MAX_KEPT:]) | {page: found}
        return found

    def _beside(self, value: float, sign: float) -> Page:
        """The page that has the gap on this side of a value."""
        search = bisect_right if sign > 0 else bisect_left
        return self.pages.find(
            lambda pages: max(search(pages, value, key=lambda page: page.low) - 1, 0)
        )

    def holding(self, value: float) -> _core.Profile:
        """A value has the statistic of the gap between it and the estimate."""
        if value == self.estimate:
            return self.centre
        return self._profile(self._beside(value, self.estimate - value))

    def end(self, sign: float, critical: float) -> float:
        """Pages are tried at strides that double, and then by bisection. A page gives its nearer
        edge if the end comes before it, and its further edge or more if that may come after."""
        page, inside, outside, stride = self.pages.centre, self.estimate, sign * np.inf, 1
        while True:
            (end,) = _core.Profile.ends([(self._profile(page), sign, critical)])
            near, far = page[:2] if sign > 0 else page[1::-1]
            if (
                end != end
                or (sign * end < sign * far and sign * near <= sign * inside)
                or end == far == sign * np.inf
            ):
                return end
            inside, outside = (far, outside) if sign * end >= sign * far else (inside, end)
            if sign * near < sign * end < sign * far or inside == outside:
                return outside
            # The two are the edges of pages, and the pages between them become fewer.
            between = [
                k
                for k in self.pages.pages
                if min(inside, outside) <= k.low and k.high <= max(inside, outside)
            ]
            chosen = between[:: int(sign)][min(stride - 1, len(between) // 2)]
            page, stride = self._beside(chosen.low if sign > 0 else chosen.high, sign), 2 * stride
