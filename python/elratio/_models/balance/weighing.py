"""Each group's weights, found and judged, and put back on the rows that were given."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._design.balancing import REDUNDANT, Group
from ..._design.rows import Rows, Source
from ..._support import DataWarning, Floats, abridged, warn
from .solving import METHODS, Solver, Sums, Tilt, as_group
from .targets import Factor

#: A group is thin if its effective size is under this share of its rows, or one row has over it.
THIN = 0.1


class Weighed(NamedTuple):
    """One group. The target's own has no tilt."""

    source: Source
    tilt: Tilt | None
    before: Sums
    after: Sums

    @property
    def effective_size(self) -> float:
        return float(self.after.terms[0] ** 2 / self.after.counts[1])

    @property
    def mass(self) -> float:
        return float(self.after.terms[0] * (self.tilt.scale if self.tilt else 1))

    @property
    def inverse(self) -> Floats:
        if self.tilt is None:
            return self.after.products * 0
        factor = self.tilt.scale ** METHODS[self.tilt.method][1]
        return np.asarray(np.linalg.pinv(self.after.products, REDUNDANT, hermitian=True) / factor)


def placed(tilt: Tilt | None, part: Rows, whole: Rows) -> Group:
    """A group's scaled rows, with their weights and their places."""
    group = as_group(part)._replace(rows=part.places_in(whole))
    return group if tilt is None else tilt(group)


def _has_levels(factor: Factor, rows: Rows) -> list[bool]:
    columns = [rows.data["X"].column(j)[~rows.design.weightless] for j in factor.columns]
    return [
        bool(np.all([k == v for k, v in zip(columns, code, strict=True)], 0).any())
        for code in factor.codes
    ]


def _failure(
    solver: Solver, given: Source, names: Sequence[str], factors: Mapping[str, Factor]
) -> str:
    for name, factor in factors.items():
        if not (found := np.any(given.map(partial(_has_levels, factor)), axis=0)).all():
            return (
                f"it has no row with {name} = {factor.levels[found.argmin()]}; merge that level "
                "with another, or drop its rows"
            )
    needed = [names[j] for j in solver.obstacles()]
    return (
        f"the target of {abridged(needed, len(needed))} is beyond what its rows can give"
        f"{' together' * bool(needed[1:])}, or at the very edge; leave out a term, or narrow the "
        "target to where the groups overlap"
    )


def _check(found: Weighed, whose: str) -> None:
    (rows, _, negative), share = found.after.counts, found.after.greatest / found.after.terms[0]
    if negative:
        warn(
            f"euclidean weights for {whose} are negative in {negative:,.0f} rows, so no fit will "
            "take them; use method='entropy'",
            DataWarning,
        )
    # Among a few rows, even equal weights give each a large share.
    elif found.effective_size < THIN * rows or share > max(THIN, 3 / rows):
        warn(
            f"the weights of {whose} rest on few rows: {rows:,.0f} count as "
            f"{found.effective_size:,.0f}, and one has {share:.0%} of the weight, so intervals may "
            "be too short; use calibrated(), and consider fewer terms or a target where the groups "
            "overlap",
            DataWarning,
        )


class Goal(NamedTuple):
    """What every group is to be weighted to. Unless it has a `size`, each keeps its own."""

    scaled: Callable[[Rows], Rows]
    size: float | None
    method: str
    names: tuple[str, ...]
    factors: Callable[[], Mapping[str, Factor]]

    def weigh(self, given: Source, whose: str, is_target: bool) -> Weighed:
        if not given.design.total_with_weight:
            raise ValueError(f"{whose} has no row with a sampling weight above zero")
        solver = Solver(given.then(self.scaled), self.method)
        if is_target:
            return Weighed(solver.source, None, solver.before, solver.before)
        if (solved := solver.solve(range(len(self.names)))) is None:
            cause = _failure(solver, given, self.names, self.factors())
            raise ValueError(f"no weights exist for {whose}: {cause}")
        (tilt, after), before = solved, solver.before
        tilt = tilt._replace(scale=(self.size or before.terms[0]) / after.terms[0])
        _check(found := Weighed(solver.source, tilt, before, after), whose)
        return found


def as_given(rows: Rows, groups: Sequence[Group], has_terms: bool = False) -> Floats:
    """A row for each row given: its weight and, if asked, its group, base mass and terms."""
    width = 2 + len(groups[0].terms) if has_terms else 1
    found = _core.full(rows.given_count * width, np.nan).reshape(-1, width)
    found[slice(None) if rows.complete is None else rows.complete] = 0
    for k, (places, terms, base, masses) in enumerate(groups):
        given, counts = rows.given(places), rows.design.counts
        found[:, 0][given] = masses if counts is None else masses / counts[places]
        if has_terms:
            found[given, 1:] = np.vstack([np.full(len(given), k), base, terms[1:]]).T
    return found


def block_table(
    scaled: Callable[[Rows], Rows], tilts: Mapping[str | None, Tilt | None], block: Rows
) -> Floats:
    """That table for a block of Dask's."""
    members = block.design.members() if block.design.by else {}
    none, groups = np.zeros(0, np.int64), []
    for label, tilt in tilts.items():
        part = block if label is None else block.part(members.get(label, none))
        groups.append(placed(tilt, scaled(part), block))
    return as_given(block, groups, True)
