"""What `Fit.calibrated` asks its questions of: the method that holds its level for a parameter.

A smooth parameter becomes a mean of jackknife pseudo-values, with a smoothed bootstrap. A lone
quantile or proportion has an exact test. Any other keeps its own statistic, under the F.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import _core
from .._engine import images
from .._engine.derived import Elementwise, Ratio, Transformed
from .._engine.nodes import Leaf, Node
from .._settings.bootstrap import Bootstrap
from .._settings.likelihoods import Likelihood
from .._support import Floats, Numbers, lazy, read_only
from . import calibrations
from .calibrations import CalibrationLike, ChiSquare, Fisher, Reference, Resampled, among
from .problem import Problem

#: A function is applied to an interval's ends if it is monotone out to this statistic.
_FAR = 50.0
#: Otherwise it is jackknifed itself, with a warning unless it is monotone out to this one.
_NEAR = 10.0


def involved(node: Node) -> Sequence[Leaf]:
    """The samples that the parameter depends on."""
    found = [change.leaf for change in node.carry(lambda leaf: np.zeros((0, leaf.width)))]
    return found or node.leaves


def pseudo_values(node: Node) -> tuple[Floats, Floats | None, list[int]]:
    """The centred pseudo-values of every sample in turn, their counts, and where each starts.
    The variance of their mean, with divisor n, is the jackknife's."""
    changes = node.carry(lambda leaf: leaf.deletions, exactly=True)
    changes = changes or node.leaves[0].carry(
        lambda leaf: np.zeros((len(leaf.deletions), node.width))
    )
    cuts = [0, *np.cumsum([len(change.moves) for change in changes]).tolist()]
    rows, counts, bounds = np.zeros((cuts[-1], node.width), order="F"), np.ones(cuts[-1]), [0]
    for (leaf, first, moves), start, stop in zip(changes, cuts, cuts[1:], strict=False):
        design, repeats = leaf.design, counts[start:stop]
        if design.unit_counts is not None:
            repeats[:] = design.unit_counts
        if (n := repeats.sum()) < 2:
            raise ValueError("calibrated() needs a series of at least twice its block_length")
        if (strata := design.stratification) is None:
            centred = (repeats @ moves / n - moves) * np.sqrt(1 - 1 / n)
            bounds.append(stop)
        else:
            # The core has shrunk these already, which allows for what each mean takes away.
            order = np.argsort(strata.labels, kind="stable")
            moves, repeats[:], lengths = moves[order], repeats[order], np.bincount(strata.labels)
            firsts = np.cumsum(lengths) - lengths
            means = (
                np.add.reduceat(repeats[:, None] * moves, firsts)
                / np.add.reduceat(repeats, firsts)[:, None]
            )
            centred = (np.repeat(means, lengths, axis=0) - moves) * (1 - 1 / n)
            bounds += (start + firsts + lengths).tolist()
        rows[start:stop, first : first + moves.shape[1]] = centred
    rows *= counts.sum()
    return rows, None if (counts == 1).all() else counts, bounds


class Jackknifed(NamedTuple):
    core: _core.Profile
    #: The profile whose resamples serve, and the sign that makes them those of `core`.
    resampled: _core.Profile
    sign: float = 1.0
    #: Whether it is a function, taken to be linear, that turns or fails among plausible arguments.
    is_folded: bool = False


def _pooled(node: Node) -> _core.Profile:
    limits = node.core.range()
    if isinstance(node, Elementwise) and node.is_piecewise:
        found = (images.image(node.g, [each]) for each in node.inner.core.range())
        limits = [(pieces[0][0], pieces[-1][1]) for pieces in found]
    return _core.Profile.pooled(*pseudo_values(node), node.estimate, limits)


def _direction(node: Transformed, low: float, high: float) -> float:
    """1 or −1 if the function is finite and monotone between these arguments, and otherwise 0."""
    if not np.isfinite([low, high]).all():
        return 0.0
    with np.errstate(all="ignore"):
        steps = np.diff([node.function.value(each)[0] for each in np.c_[low:high:33j]])
    sign = float(np.sign(node.slopes()[0, 0]))
    return sign if np.isfinite(steps).all() and (sign * steps >= 0).all() else 0.0


def _jackknifed(node: Node) -> Jackknifed:
    """A ratio is tested as a − v·b = 0, and a monotone function as its argument."""
    if isinstance(node, Ratio):
        return Jackknifed(_pooled(node.inner).ratio(), _pooled(node))
    function, is_folded = node.general if isinstance(node, Elementwise) else node, False
    if isinstance(function, Transformed) and function.width == function.inner.width == 1:
        inner = _jackknifed(function.inner)
        if sign := _direction(function, *inner.core.interval(_FAR)):
            return inner._replace(
                core=inner.core.transformed(function.function), sign=inner.sign * sign
            )
        is_folded = not _direction(function, *function.inner.core.interval(_NEAR))
    core = _pooled(node)
    return Jackknifed(core, core, 1.0, is_folded)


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
    def is_folded(self) -> bool:
        return self._jackknife is not None and self._jackknife.is_folded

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
            designs = [leaf.design for leaf in self._samples]
            units = 1 + sum(each.independent_units - each.lost_to_strata - 1 for each in designs)
            reference, method = Fisher(self.df, units), "f"
        reference.label = f"calibrated, by {method}"
        return reference
