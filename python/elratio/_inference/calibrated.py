"""What `Fit.calibrated` asks its questions of: the method that holds its level for a parameter.

A smooth parameter becomes a mean of jackknife pseudo-values, with a smoothed bootstrap. A lone
quantile or proportion has an exact test. Any other keeps its own statistic, under the F.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._engine.derived import Elementwise, Ratio, Transformed
from .._engine.nodes import Leaf, Node
from .._inputs.bootstrap import Bootstrap
from .._inputs.likelihoods import Likelihood
from .._inputs.rows import independent_units
from .._support import Floats, Numbers, lazy, read_only
from . import calibrations
from .calibrations import CalibrationLike, ChiSquare, Fisher, Reference, Resampled, among
from .problem import Problem

#: A function is applied to an interval's ends if it is monotone out to this statistic.
_FAR = 50.0


def involved(node: Node) -> Sequence[Leaf]:
    """The samples that the parameter depends on."""
    found = [change.leaf for change in node.carry(lambda leaf: np.zeros((0, leaf.width)))]
    return found or node.leaves


def pseudo_values(node: Node) -> tuple[Floats, Floats | None, list[int]]:
    """The centred pseudo-values of every sample in turn, their counts, and where each starts.
    The variance of their mean, with divisor n, is the jackknife's."""
    changes = node.carry(lambda leaf: leaf.deletions, exactly=True)
    changes = changes or node.leaves[0].carry(lambda _: np.zeros((2, node.width)))
    bounds = [0, *np.cumsum([len(change.moves) for change in changes]).tolist()]
    rows, counts = np.zeros((bounds[-1], node.width), order="F"), np.ones(bounds[-1])
    for (leaf, first, moves), start, stop in zip(changes, bounds, bounds[1:], strict=False):
        own = leaf.rows("the jackknife").unit_counts
        if own is not None and len(own) == len(moves):
            counts[start:stop] = own
        if (n := counts[start:stop].sum()) < 2:
            raise ValueError("calibrated() needs a series of at least twice its block_length")
        centred = counts[start:stop] @ moves / n - moves
        rows[start:stop, first : first + moves.shape[1]] = centred * np.sqrt(1 - 1 / n)
    rows *= counts.sum()
    return rows, None if (counts == 1).all() else counts, bounds


class Jackknifed(NamedTuple):
    core: _core.Profile
    #: The profile whose resamples serve, and the sign that makes them those of `core`.
    resampled: _core.Profile
    sign: float = 1.0


def _pooled(node: Node) -> _core.Profile:
    return _core.Profile.pooled(*pseudo_values(node), node.estimate, node.core.range())


def _jackknifed(node: Node) -> Jackknifed:
    """A ratio is tested as a − v·b = 0, and a monotone function as its argument."""
    if isinstance(node, Elementwise) and node.width == 1:
        node = node.general
    if isinstance(node, Ratio):
        return Jackknifed(_pooled(node.inner).ratio(), _pooled(node))
    if isinstance(node, Transformed) and node.width == node.inner.width == 1:
        inner = _jackknifed(node.inner)
        far = np.array(inner.core.interval(_FAR))
        grid = np.linspace(far[0], far[1], 33) if np.isfinite(far).all() else far
        steps = np.diff([node.function.value(each)[0] for each in grid[:, None]])
        sign = np.sign(node.slopes()[0, 0])
        if sign and np.isfinite([*far, *steps]).all() and (sign * steps >= 0).all():
            return Jackknifed(inner.core.transformed(node.function), inner[1], inner.sign * sign)
    core = _pooled(node)
    return Jackknifed(core, core)


class Signed(Resampled):
    """Replicates with the signs of their errors, so that each side has its own tail."""

    def __init__(self, null: Floats, bootstrap: Bootstrap) -> None:
        super().__init__(among(read_only(np.abs(null)), bootstrap).reduce, bootstrap)
        self.null = null

    def tail(self, statistic: Numbers, excess: Numbers, alternative: str) -> Numbers:
        sign = 1.0 if alternative == "greater" else -1.0
        return among(sign * self.null, self.bootstrap).pvalue(np.copysign(statistic, sign * excess))

    def bound(self, level: float, outward: float) -> tuple[float, Numbers]:
        critical = among(-outward * self.null, self.bootstrap).critical(level)
        return outward if critical >= 0 else -outward, abs(critical)


class Calibrated(Problem):
    is_calibrated = True
    bootstrap: Bootstrap

    def __init__(
        self, node: Node, likelihood: Likelihood, width: int, bootstrap: Bootstrap
    ) -> None:
        super().__init__(node, likelihood, width)
        self._set(bootstrap=bootstrap)

    def derived(self, node: Node, width: int) -> Problem:
        return Calibrated(node, self.likelihood, width, self.bootstrap)

    @lazy
    def _samples(self) -> Sequence[Leaf]:
        return involved(self.node)

    @lazy
    def _exact(self) -> tuple[_core.Profile, str] | None:
        """Two proportions are compared by the sum of their exact statistics. For two quantiles
        that would only add to a margin that the steps already give."""
        samples = self._samples
        if self.width > 1 or len(samples) > (
            2 if all(leaf.level is None for leaf in samples) else 1
        ):
            return None
        found = {id(leaf): exact for leaf in samples if (exact := leaf.exact()) is not None}
        if len(found) < len(samples):
            return None
        try:
            core = self.node.rebuilt(lambda leaf: found.get(id(leaf), (leaf,))[0]).core
        except ValueError:
            # Only a smooth likelihood can be put through any function.
            return None
        return core, found[id(samples[0])][1]

    @lazy
    def _jackknife(self) -> Jackknifed | None:
        is_smooth = all(leaf.has_deletions for leaf in self._samples)
        return _jackknifed(self.node) if is_smooth and not self._exact else None

    @lazy
    def core(self) -> _core.Profile:
        if self._exact is not None:
            return self._exact[0]
        if self._jackknife is not None:
            return self._jackknife.core
        return Problem(self.node, self.likelihood, self.width).core

    @property
    def label(self) -> str:
        return "binomial" if self._exact else "jackknife" if self._jackknife else super().label

    def has_states(self) -> bool:
        return not (self._exact or self._jackknife)

    def parse(self, calibration: CalibrationLike) -> None:
        if calibration is not None:
            raise ValueError(
                "a calibrated fit has its own calibration; leave calibration out, or use the fit "
                "that calibrated() was called on"
            )

    def reference(self, calibration: CalibrationLike) -> Reference:
        self.parse(calibration)
        return self._reference

    @lazy
    def _reference(self) -> Reference:
        reference: Reference
        if self._exact is not None:
            reference, method = ChiSquare(1), self._exact[1]
        elif self._jackknife is not None:
            null = self.bootstrap._run(self._jackknife.resampled.bootstrap) * self._jackknife.sign
            reference = Signed(calibrations.count_failures_as_infinite(null), self.bootstrap)
            method = f"smoothed {reference.label}"
        else:
            units = sum(independent_units(leaf.source) - 1 for leaf in self._samples) + 1
            reference, method = Fisher(self.df, units), "f"
        reference.label = f"calibrated, by {method}"
        return reference
