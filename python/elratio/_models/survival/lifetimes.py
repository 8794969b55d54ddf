"""Times of events, censoring and entry."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._data import arrays, scalars, ties
from ..._data.missing import Role
from ..._design.censoring import check_events
from ..._design.request import As
from ..._design.rows import Rows
from ..._support import Data, Floats


class Lifetimes(NamedTuple):
    time: Floats
    event: Floats
    #: A row is at risk after this time.
    entry: Floats | None


def epsilon_of(number: object) -> float:
    """The precision of a single number."""
    return arrays.read(number, "").epsilon if isinstance(number, np.generic | np.ndarray) else 0.0


def moment(given: object, name: str, knots: Floats, epsilon: float, span: Floats) -> float:
    """A time that is asked about, as the knot or the end of the data's span that it ties with."""
    value, epsilon = scalars.real(given, name), max(epsilon, epsilon_of(given))
    return ties.time(value, knots, epsilon, float(span[0]), float(span[1]))


def listed(t: Data, most: int) -> list[Data]:
    """A time, or a list of them."""
    if not np.ndim(t):
        return [t]
    if np.ndim(t) > 1 or not 0 < len(t) <= most:
        raise ValueError(f"t must be a time, or a list of 1 to {most}; see confidence_band")
    return [*t]


def named(question: str, times: list[float]) -> dict[str, float]:
    found = {f"{question}({time:g})": time for time in times}
    if len(found) < len(times):
        raise ValueError("t must not repeat a time, to six digits")
    return found


def beyond(name: str, value: float, last: float) -> ValueError:
    return ValueError(
        f"{name} = {value:g} is beyond the follow-up, which ends at {last:g}; the curve is unknown "
        f"there, so choose a smaller {name}"
    )


def tied(source: Rows, *names: str) -> dict[str, Floats]:
    """Those of these times that were given. Any that differ only by rounding are made one."""
    given = {name: source.data[name] for name in names if name in source.data}
    return dict(zip(given, ties.tied_columns(*given.values()), strict=True))


def read(source: Rows) -> Lifetimes:
    """The arguments time, and any event and entry."""
    given = tied(source, "time", "entry")
    time, event, entry = given["time"], source.get("event"), given.get("entry")
    source.refuse(time < 0, time, "time must not be negative")
    if event is None:
        event = np.broadcast_to(1.0, len(time))
    check_events(source, event, "event")
    if entry is not None:
        late = (entry > time) | ((entry == time) & (event == 1))
        source.refuse(late, entry, "entry must be before time")
    return Lifetimes(time, event, entry)


def first_gap(entry: Floats, time: Floats, zeros: Floats) -> float | None:
    """The first time at which every row that has entered has left, or the curve is among its
    `zeros`, while another row is yet to enter."""
    order = np.argsort(entry)
    latest = np.maximum.accumulate(time[order])[:-1]
    found = np.append(latest[entry[order][1:] > latest], zeros[zeros <= entry.max()])
    return float(found.min()) if len(found) else None


def limit(value: Data, name: str, count: int) -> As:
    """A limit, which may be infinite: one number for all the rows, or one for each."""
    if np.isscalar(value):
        number = value if value in (np.inf, -np.inf) else scalars.real(value, name)
        value = arrays.Columns([np.full(count, number)], count, 1, precision=(epsilon_of(value),))
    return As(Role(may_be_infinite=True), value)
