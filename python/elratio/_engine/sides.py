"""Which side condition it is that no weights can meet."""

from __future__ import annotations

import math
from bisect import bisect_left

from .. import _core
from .._design.rows import Rows, Source
from .._settings.likelihoods import EMPIRICAL


def unmet(source: Source) -> str | None:
    """The message for side conditions that cannot hold whatever the model, or None if they can."""
    if (columns := source.design.side) is None:
        return None
    low, high, mean = source.side_extents()
    remedy = "check that it is centred at its known mean, or leave it out"
    for j in range(columns.width):
        if (low[j] >= 0 and high[j] > 0) or (high[j] <= 0 and low[j] < 0):
            return (
                f"no positive weights give {columns.describe(j, 'side')} a mean of zero, as it "
                f"ranges from {low[j]:g} to {high[j]:g}; {remedy}"
            )
    scales = source.design_scales()

    def fails(chosen: list[int]) -> bool:
        units = scales.side[chosen]

        def make(block: Rows) -> _core.Sample:
            assert block.design.side is not None
            table = _core.Table(block.design.side.select(chosen).arrays, units * 0, units)
            return block.design._replace(side=None).core(scales).means(table, [])

        try:
            fitted = source.sample(make).fit(EMPIRICAL.choice, mean[chosen] * units)
            return fitted.test([0.0] * len(chosen)).unpack()[1] == math.inf
        except _core.FitError:
            return False

    j = bisect_left(range(columns.width), True, key=lambda last: fails([*range(last + 1)]))
    if j == columns.width:
        return None
    company = "" if fails([j]) else " together with the columns before it"
    return (
        f"no positive weights give {columns.describe(j, 'side')} a mean of zero{company}; {remedy}"
    )
