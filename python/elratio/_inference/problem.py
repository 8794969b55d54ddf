"""A parameter under a likelihood: what a `Fit` asks its questions of."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from .. import _core
from .._design import compatibility
from .._engine import runaways
from .._engine.derived import Elementwise
from .._engine.functions import images
from .._engine.groups.lone import Partial
from .._engine.nodes import Node, View, check_joint
from .._settings.bootstrap import Bootstrap
from .._settings.likelihoods import EMPIRICAL, Likelihood
from .._support import (
    CalibrationWarning,
    ConvergenceWarning,
    Floats,
    Frozen,
    Numbers,
    lazy,
    read_only,
    warn,
)
from . import calibrations
from .calibrations import CalibrationLike, Reduction, Reference


class Problem(Frozen):
    node: Node
    likelihood: Likelihood
    width: int
    #: False if `snapped` is known to change nothing.
    may_snap = False
    #: Whether each parameter has a reference distribution of its own, which cannot be changed.
    is_calibrated = False
    #: Whether it is the plain mean of a long column, which only a lack of spread makes suspect.
    is_brief = False
    #: The form in which the units of a rescaled fit are seen.
    view = View.LINEAR

    def __init__(self, node: Node, likelihood: Likelihood, width: int) -> None:
        may_snap = any(leaf.snaps() for leaf in node.leaves)
        vars(self).update(node=node, likelihood=likelihood, width=width, may_snap=may_snap)

    def snapped(self, points: Numbers) -> Floats:
        """Hypotheses along the last axis, moved onto observations that they equal when rounded."""
        moved = np.array(points, dtype=float)
        for j, snap in self.node.snaps().items():
            moved[..., j] = snap(moved[..., j])
        return moved

    @lazy
    def core(self) -> _core.Profile:
        """The node's profile, extended if asked: that applies to whatever is finally tested."""
        if self.likelihood.name != "extended":
            return self._unextended
        return self._unextended.extended(self._kept("constant", self._extension))

    @lazy
    def sampled(self) -> Node:
        """The parameter as the design's units see it, which for most nodes is the node itself."""
        if self.node.is_rescaled:
            check_joint(self.width)
        return self.node.unfolded(self.view)

    @lazy
    def is_working(self) -> bool:
        """Whether the statistic is a working likelihood's, scaled to the design's variance."""
        if not self.node.is_rescaled:
            return False
        shaped = [leaf for leaf in self.node.leaves if leaf.has_own_shape]
        if self.node.sources[0].design.is_balanced and not self.is_calibrated:
            # A share that has events of both kinds is an ordinary mean of its mapped rows.
            shaped = [leaf for leaf in shaped if not (leaf.share and leaf.has_deletions)]
        return bool(shaped)

    @lazy
    def _unextended(self) -> _core.Profile:
        if not self.node.is_rescaled:
            return self.node.core
        if self.width > 1 and self.sampled.rank < self.node.rank and self.sampled.root.any():
            raise ValueError(
                f"the {self.node.sources[0].design.unit}s show how only {self.sampled.rank} of "
                f"these {self.node.rank} parameters vary, so there is no joint test; select fewer"
            )
        if not self.is_working:
            return self.sampled.core
        design, columns = self.sampled.core.root().T, []
        for _, first, moves in self.node.unfolded(View.WORKING).carry(
            lambda leaf: leaf.working_root.T
        ):
            columns.append(np.pad(moves, [(0, 0), (first, self.width - first - moves.shape[1])]))
        working, design = (np.vstack([*each, np.zeros(self.width)]) for each in (columns, design))
        return self.node.core.rescaled(working, design, self.size)

    @lazy
    def errors(self) -> Floats:
        """The standard errors."""
        if (known := self.node.known) is not None:
            return self.scattered(self.known.errors if known.any() else np.zeros(0))
        if not self.node.is_rescaled:
            return runaways.errors(self.node)
        if self.width > 1:
            return np.concatenate([part.errors for part in self.marginals])
        if self.is_calibrated:
            return Problem(self.node, self.likelihood, 1).errors
        return np.asarray(np.hypot.reduce(self._unextended.root(), axis=1, initial=0.0))

    @lazy
    def known(self) -> Problem:
        """Of parameters among which some have only an estimate, the others."""
        assert isinstance(self.node, Partial)
        return self.derived(self.node.inner, self.node.inner.width)

    def scattered(self, values: Floats) -> Floats:
        """Values for those others, along the last axis, as values for all."""
        found = np.full((*values.shape[:-1], self.width), np.nan)
        found[..., self.node.known] = values
        return found

    def _extension(self) -> float:
        def plain() -> Problem:
            return Problem(self.node, EMPIRICAL, self.width)

        return float(calibrations.likelihood_number(self.likelihood, plain, 0))

    def _kept(self, name: str, compute: Numbers) -> Numbers:
        """A value that is computed once, and travels with a pickle."""
        name = f"kept_{name}"
        return vars(self)[name] if name in vars(self) else vars(self).setdefault(name, compute())

    @property
    def default_bootstrap(self) -> Bootstrap:
        """What "bootstrap" means here. Its seed is fixed once, so tests and intervals agree."""
        bootstrap: Bootstrap = self._kept("bootstrap", Bootstrap)
        return bootstrap

    @property
    def df(self) -> int:
        return self.node.rank

    @property
    def size(self) -> float:
        return self.node.size

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a variance."""
        return self.size - 1 - sum(leaf.design.lost_to_strata for leaf in self.sampled.leaves)

    @property
    def root(self) -> Floats:
        if (known := self.node.known) is not None:
            return self.scattered(self.known.root.T if known.any() else np.zeros((1, 0))).T
        if not self.node.is_rescaled:
            return self.node.root
        # Each parameter's own error is known better than the influence rows give it.
        check_joint(self.width)
        root, sizes = (linear := self.node.unfolded(View.LINEAR)).root, linear.errors
        with np.errstate(invalid="ignore"):
            return np.where(root != 0, root * (self.errors / sizes)[:, None], 0)

    @lazy
    def argument(self) -> tuple[Problem, Callable[[Numbers], Numbers]] | None:
        """The parameter whose sets this one's are the images of, and the function, if known."""
        node, is_plain = self.node, self.likelihood.name != "extended" and not self.is_calibrated
        if is_plain and isinstance(node, Elementwise) and node.is_piecewise:
            return self.derived(node.inner, self.width), node.g
        return None

    def pieces(self, critical: float) -> list[tuple[float, float]]:
        """Every value of a scalar parameter whose statistic is within this threshold."""
        if self.argument is not None:
            return images.image(self.argument[1], self.argument[0].pieces(critical))
        is_one = self.node.is_connected or self.core.is_stepped()
        ends = self.core.interval(critical) if is_one else self.core.pieces(critical)
        return list(zip(ends[::2], ends[1::2], strict=True))

    @property
    def marginals(self) -> Sequence[Problem]:
        """Each parameter, with the others profiled out."""
        # A problem that kept itself would hold its data until the next garbage collection.
        return (self,) if self.width == 1 else self._selections

    @lazy
    def _selections(self) -> Sequence[Problem]:
        return [self.select([j]) for j in range(self.width)]

    def select(self, chosen: list[int]) -> Problem:
        return self.derived(self.node.select(chosen, self.width), len(chosen))

    def derived(self, node: Node, width: int) -> Problem:
        """Another parameter of the same samples, to be treated as this one is."""
        return Problem(node, self.likelihood, width)

    @property
    def label(self) -> str:
        """The likelihood, in words."""
        if self.is_working:
            is_designed = not all(source.design.is_simple for source in self.node.sources)
            scaled = (
                ", scaled to the design's variance"
                if is_designed
                else ", scaled to the joint variance"
            )
            return self.likelihood.label + scaled * (is_designed or len(self.node.leaves) > 1)
        is_linear = self.node.is_rescaled and self.sampled.leaves != self.node.leaves
        return self.likelihood.label + ", of the units' influence rows" * is_linear

    def parse(self, calibration: CalibrationLike) -> CalibrationLike:
        """The calibration, in a form that the marginals can share."""
        return calibrations.parse(calibration, self)

    def reference(self, calibration: CalibrationLike) -> Reference:
        return calibrations.reference(calibration, self)

    def has_states(self) -> bool:
        """Whether an optimum has weights on the rows."""
        return not self.node.is_rescaled

    @lazy
    def is_suspect(self) -> bool:
        """False if no sample can give cause for a warning."""
        if self.is_brief:
            return self.df == 0
        return any(
            leaf.level is not None or leaf.strength < math.inf or leaf.is_deficient
            for leaf in self.node.leaves
        )

    @property
    def may_be_open(self) -> bool:
        """Whether an infinite end is routine, or has a warning of its own: for a survival
        quantile, an exact quantile, an infinite support or an infinite estimate."""
        leaves = self.node.leaves
        if any(np.isinf(getattr(leaf, "limits", 0)).any() or len(leaf.runaway) for leaf in leaves):
            return True
        return (
            self.argument is None
            and self.core.is_stepped()
            and (self.is_calibrated or all(leaf.is_censored for leaf in leaves))
        )

    def require_rows(self, question: str) -> None:
        for leaf in self.node.leaves:
            leaf.source.for_question(question)

    def formula(self, kind: str) -> float | None:
        self.require_rows(compatibility.BARTLETT)
        is_series = any(leaf.design.block_length not in (None, 1) for leaf in self.node.leaves)
        if is_series or self.node.is_rescaled:
            return None
        return self.core.bartlett(kind)

    @lazy
    def _latest(self) -> dict[tuple[int, int], Floats]:
        return {}

    def replicates(self, bootstrap: Bootstrap) -> Floats:
        """The resampled statistics. The latest are kept, for a test and an interval to share."""
        key = bootstrap._seed, bootstrap.n_resamples
        if (null := self._latest.get(key)) is None:
            self.require_rows(compatibility.BOOTSTRAP)
            _ = self.core
            null = read_only(
                calibrations.count_failures_as_infinite(bootstrap._run(self._replicate))
            )
            self._latest.clear()
            self._latest[key] = null
        return null

    def _replicate(self, seed: int, start: int, stop: int) -> Floats:
        if not self.node.is_rescaled:
            return self.core.bootstrap(seed, start, stop)
        is_balanced = self.node.sources[0].design.is_balanced
        return self._linear.core.bootstrap(seed, start, stop) * (self.pull if is_balanced else 1)

    @lazy
    def pull(self) -> float:
        """How far influence rows understate a variance, because a unit pulls on its own fit or on
        its balancing weight."""
        if not (self.node.is_rescaled and self.node.sources[0].design.needs_influences):
            return 1.0
        plain, full = (
            (self.sampled if view is self.view else self.node.unfolded(view)).errors
            for view in (View.LINEAR, View.JACKKNIFE)
        )
        return float(np.mean((full[plain > 0] / plain[plain > 0]) ** 2)) if plain.any() else 1.0

    @lazy
    def _linear(self) -> Problem:
        return Problem(self.sampled, self.likelihood, self.width)

    def reduce(self, bootstrap: Bootstrap, reduction: Reduction) -> Numbers:
        return reduction(self.replicates(bootstrap), ())


def interval_ends(
    problems: Sequence[Problem], pairs: Sequence[Sequence[tuple[float, float]]]
) -> list[float]:
    """The lower and upper end for each scalar problem in turn, from their sides and thresholds."""
    wanted = []
    for problem, pair in zip(problems, pairs, strict=True):
        if problem.argument is not None:
            # Either end of the argument's interval may give this one.
            least = min(critical for _, critical in pair)
            problem, pair = problem.argument[0], [(-1.0, least), (1.0, least)]
        wanted += [(problem.core, side, float(critical)) for side, critical in pair]
    ends, odd = _core.Profile.ends(wanted), []
    for k, (problem, pair) in enumerate(zip(problems, pairs, strict=True)):
        interval = ends[2 * k : 2 * k + 2]
        if problem.argument is not None:
            (inner, g), centre = problem.argument, problem.node.estimate[0]
            found = images.around(centre, images.image(g, [(interval[0], interval[1])]))
            whole = images.image(g, inner.core.range()) if pair[0][1] != pair[1][1] else [found]
            interval = [
                (found if c < math.inf else (whole[0][0], whole[-1][1]))[int(side > 0)]
                for side, c in pair
            ]
            ends[2 * k : 2 * k + 2] = interval
        for end, (_, critical) in zip(interval, pair, strict=True):
            if end != end or (math.isinf(end) and critical != math.inf and not problem.may_be_open):
                odd.append(end)
    if odd:
        warn_of_ends(np.array(odd))
    return ends


def warn_of_ends(ends: Floats) -> None:
    if np.isnan(ends).any():
        warn("a confidence limit could not be found, and is NaN", ConvergenceWarning)
    if np.isinf(ends).any():
        warn(
            "the confidence set is unbounded, because the statistic is bounded below the critical "
            "value; far values on the other side may not be rejected either: see confidence_set()",
            CalibrationWarning,
        )


def warn_of_statistics(statistics: Numbers) -> None:
    if failed := int(np.isnan(statistics).sum()):
        which = "the search" if np.size(statistics) == 1 else f"{failed} of the searches"
        warn(f"{which} did not converge, so the statistic is NaN", ConvergenceWarning)
