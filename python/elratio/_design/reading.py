"""From a request to its rows: converted, aligned, and stripped of those that are missing."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data import arrays, checks, scalars
from .._data.arrays import Columns
from .._data.missing import COLUMN, Screen
from .._support import DataWarning, Indices, warn
from . import absorbing, strata
from .design import Design
from .request import As, Request, is_constant
from .rows import Rows

if TYPE_CHECKING:
    from .._formula.formulas import Formula

#: Blocks need the series in order, so counts are expanded for them, up to this many rows.
MAX_EXPANDED = 10**8


def read(request: Request) -> Rows:
    """The rows of a whole sample, which must come to at least two observations."""
    rows = read_block(request).check()
    if weights := request.estimated_weights:
        return rows._replace(design=weights._joined(rows.design, rows.origin))
    if (length := request.options.get("block_length")) is None:
        return rows
    length = scalars.whole_number(length, "block_length", 1, int(rows.design.total) - 1)
    return _expanded(rows).with_design(block_length=length)


def unscreened(request: Request) -> Rows | None:
    """A lone argument with no design, for a caller whose first pass notices a value that is not
    finite, and which then uses `read`. Otherwise None."""
    if request.is_distributed or request.options.keys() - {"likelihood", "nan_policy"}:
        return None
    ((name, (role, value)),) = request.arguments.items()
    return Rows({name: role.read(value, name)}).check()


def _screened(
    request: Request, numbering: checks.Numbering
) -> tuple[dict[str, Columns], Design, Screen, Formula | None]:
    """The arguments and options, with their missing rows found, and any formula yet to be run."""
    given = request.arguments | request.per_row_options()
    formula, given = _with_formula(request, given) if request.formula else (None, given)
    found = _aligned(given, formula, request)
    count = formula.shape.rows if formula else next(iter(found.values())).rows
    data = {name: found[name] for name in request.arguments}
    design = Design(count=count).with_columns((k, found[k]) for k in given if k not in data)
    screen = _screen(design, request, numbering)
    for name, columns in found.items():
        screen.scan(columns, name, given[name].role)
    return data, design, screen, formula


def examples(request: Request, numbering: checks.Numbering, ordinary: int) -> Indices:
    """As `Formula.examples`."""
    *_, screen, formula = _screened(request, numbering)
    assert formula is not None
    return formula.examples(screen, ordinary)


def read_block(request: Request, numbering: checks.Numbering = checks.ROW) -> Rows:
    """As `read`, for any number of rows."""
    data, design, screen, formula = _screened(request, numbering)
    if formula is None:
        screen.check_counts()
        rows = Rows(data, design)
    else:
        made, notes, encoder = formula.evaluate(screen)
        rows = Rows(made | data, design)._replace(notes=notes, encoder=encoder)
    if (weights := design.sampling_weights) is not None:
        rule = "sampling_weights must not be negative"
        checks.refuse_rows((weights < 0) & ~screen.missing, weights, rule, "", numbering)
    return counted(rows, screen.missing)


def _with_formula(request: Request, given: dict[str, As]) -> tuple[Formula, dict[str, As]]:
    """The parsed formula, and the other arguments with columns of its data for their names."""
    from .._formula.formulas import Formula
    from .._formula.variables import Variables

    call = request.formula
    assert call is not None
    variables, taken = Variables(call.data), set()

    def look_up(name: str, each: As) -> As:
        if name == "censoring" and isinstance(each.value, tuple | list) and len(each.value) == 2:
            role = each.role._replace(read=arrays.column)
            pair = (look_up(f"{name}[{k}]", As(role, v)) for k, v in enumerate(each.value))
            return As(each.role, [part.value for part in pair])
        if not isinstance(label := each.value, str):
            if not each.role.has_parts:
                return each
            parts = [
                look_up(name, As(each.role, part)).value if isinstance(part, str) else part
                for part in request.parts(label, name)
            ]
            return As(each.role, parts if parts[1:] else parts[0])
        if label not in variables.labels:
            if name.startswith("absorb") and (term := absorbing.parse(label)):
                crossed, slopes = (
                    [look_up(name, As(role, part)).value for part in names]
                    for role, names in zip((each.role, COLUMN), term, strict=True)
                )
                return As(each.role, absorbing.factor(label, crossed, slopes))
            raise ValueError(f"{name} names {label!r}, which {variables.unknown(label)}")
        taken.add(label)
        # Read here, so that an error names the column even if its container does not.
        columns = each.role.read(variables.given(label), f"{name} (column {label!r} of data)")
        return As(each.role, columns._replace(labels=(label,)))

    given = {name: look_up(name, each) for name, each in given.items()}
    if call.parsed is not None:
        return call.parsed.on(variables), given
    return Formula(call.text, variables, taken, call.names), given


def _aligned(
    given: Mapping[str, As], formula: Formula | None, request: Request
) -> dict[str, Columns]:
    found = {
        name: each.value if isinstance(each.value, Columns) else each.role.read(each.value, name)
        for name, each in given.items()
        if not is_constant(each)
    }
    shapes = ({"data": formula.shape} if formula else {}) | found
    count = next(iter(shapes.values())).rows
    if weights := request.estimated_weights:
        weights._check_length(count)
    checks.check_alignment(shapes)
    for name in given.keys() - found.keys():
        found[name] = Columns([np.full(count, scalars.real(given[name].value, name))], count, 1)
    return found


def _screen(design: Design, request: Request, numbering: checks.Numbering) -> Screen:
    screen = Screen(request.nan_policy, numbering)
    screen.counts, screen.takes_weights = design.counts, request.takes_weights
    if design.sampling_weights is not None:
        screen.weightless = design.weightless
    if (times := design.censoring) is not None:
        screen.events = np.where(np.isnan(times.column(0)), np.nan, times.column(1))
    return screen


def counted(rows: Rows, missing: Any = np.False_) -> Rows:
    """The rows that are complete and have a count, with their labels numbered afresh."""
    given = rows.design
    kept = ~missing if given.counts is None else ~missing & (given.counts > 0)
    if not kept.all():
        complete = np.flatnonzero(np.broadcast_to(~missing, rows.count))
        rows = rows.take(np.flatnonzero(kept), complete)
        rows = rows._replace(omitted=int(missing.sum()))
    if rows.origin is not None or (given.sampling_weights is not None and given.weightless.any()):
        rows = rows.filled().compacted()
    design = rows.design
    if given.by and design.by and 0 < len(design.by.levels) < len(given.by.levels):
        left = set(map(arrays.written, design.by.levels))
        lost = [label for label in map(arrays.written, given.by.levels) if label not in left]
        warn(
            f"these groups of by have no rows that count, and are left out: {lost!s:.300}",
            DataWarning,
        )
    if design.strata and design.clusters:
        return rows.with_design(clusters=strata.nested(design.clusters, design.strata))
    return rows


def _expanded(rows: Rows) -> Rows:
    """The rows repeated by their counts."""
    if (counts := rows.design.counts) is None:
        return rows
    if rows.design.total > MAX_EXPANDED:
        raise ValueError(f"with block_length, counts must add up to at most {MAX_EXPANDED:,}")
    repeated = np.repeat(np.arange(rows.count), counts.astype(np.int64))
    complete = np.arange(rows.count) if rows.complete is None else rows.complete
    return rows.with_design(counts=None).take(repeated, complete)
