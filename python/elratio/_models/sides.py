"""Which side condition it is that no weights can meet."""

from __future__ import annotations

from bisect import bisect_left

from .. import _core
from .._inference.results import STATUSES, Status
from .._inputs import rows
from .._inputs.likelihoods import EMPIRICAL
from .._inputs.rows import Rows, Source


def unmet(source: Source) -> str | None:
    """The message for side conditions that cannot hold whatever the model, or None if they can."""
    if "side" not in source.data:
        return None
    columns, (low, high, mean) = source.data["side"], rows.extents(source, "side")
    remedy = "check that it is centred at its known mean, or leave it out"
    for j in range(columns.width):
        if (low[j] >= 0 and high[j] > 0) or (high[j] <= 0 and low[j] < 0):
            return (
                f"no positive weights give {columns.describe(j, 'side')} a mean of zero, as it "
                f"ranges from {low[j]:g} to {high[j]:g}; {remedy}"
            )
    scales = rows.design_scales(source)

    def fails(chosen: list[int]) -> bool:
        units = scales.side[chosen]

        def make(block: Rows) -> _core.Sample:
            rest = Rows({name: each for name, each in block.data.items() if name != "side"})
            rest.block_length = block.block_length
            table = _core.Table(block.data["side"].select(chosen).arrays, units * 0, units)
            return rest.design(scales).means(table, [])

        try:
            fitted = source.sample(make).fit(EMPIRICAL.choice, mean[chosen] * units)
            return STATUSES[fitted.test([0.0] * len(chosen)).unpack()[0]] == Status.OUTSIDE_HULL
        except _core.FitError:
            return False

    j = bisect_left(range(columns.width), True, key=lambda last: fails([*range(last + 1)]))
    if j == columns.width:
        return None
    company = "" if fails([j]) else " together with the columns before it"
    return (
        f"no positive weights give {columns.describe(j, 'side')} a mean of zero{company}; {remedy}"
    )
