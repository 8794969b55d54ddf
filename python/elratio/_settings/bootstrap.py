"""The bootstrap's settings, and the running of its replicates."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data import scalars
from .._display.progress import bar as progress_bar
from .._support import Floats, Frozen, optional

if TYPE_CHECKING:
    from concurrent.futures import Executor

MAX_RESAMPLES = 10**8
#: The most tasks that an executor is given. Each carries a copy of the data.
MAX_TASKS = 64
QUIET_SECONDS = 2.0

#: From a seed, a start and a stop, to those replicates along the last axis.
Task = Callable[[int, int, int], Floats]


class Bootstrap(Frozen):
    """Calibration by resampling: each resample's statistic, at the original estimate.

    The p-value is (1 + #{l* ≥ l})/(B + 1), and the critical value is the ⌈(B + 1)·level⌉-th
    smallest l*. An infeasible resample counts as infinite. The seed is drawn once, so a test and
    an interval that share the object agree, on any number of threads or workers.

    Parameters
    ----------
    n_resamples
        B, at most 10⁸.
    rng
        A seed or a `numpy.random.Generator`, as in SciPy.
    progress
        Whether to show a bar. None shows one on a terminal or in a notebook, after two seconds,
        if tqdm is installed.
    executor
        A `concurrent.futures.Executor` to spread the replicates over.

    Examples
    --------
    >>> fit = el.mean(np.arange(30) ** 2)
    >>> bootstrap = el.Bootstrap(999, rng=1)
    >>> low, high = fit.confidence_interval(calibration=bootstrap)
    >>> fit.test(low - 1, calibration=bootstrap).pvalue <= 0.05
    True
    """

    n_resamples: int
    progress: bool | None
    executor: Executor | None
    _seed: int

    def __init__(
        self,
        n_resamples: int = 9999,
        *,
        rng: Any = None,
        progress: bool | None = None,
        executor: Executor | None = None,
    ) -> None:
        n_resamples = scalars.whole_number(n_resamples, "n_resamples", 1, MAX_RESAMPLES)
        if progress is not None and (progress := scalars.flag(progress, "progress")):
            optional("tqdm", "progress")
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError("executor must be a concurrent.futures.Executor")
        try:
            legacy = isinstance(rng, np.random.RandomState)
            seed = int.from_bytes((rng if legacy else np.random.default_rng(rng)).bytes(8))
        except (TypeError, ValueError) as error:
            message = f"rng must be None, a non-negative integer or a Generator, not {rng!r}"
            raise type(error)(message) from error
        self._set(n_resamples=n_resamples, progress=progress, executor=executor, _seed=seed)

    def __repr__(self) -> str:
        return f"Bootstrap(n_resamples={self.n_resamples})"

    def _run(self, task: Task) -> Floats:
        """Every replicate, in order."""
        bar = self._bar()
        if bar is None and self.executor is None:
            return task(self._seed, 0, self.n_resamples)
        parts = []
        try:
            ranges = (
                self._timed(task) if self.executor is None else self._spread(task, self.executor)
            )
            with closing(ranges):  # type: ignore[type-var]
                for part in ranges:
                    parts.append(part)
                    if bar is not None:
                        bar.update(part.shape[-1])
        finally:
            if bar is not None:
                bar.close()
        return np.concatenate(parts, axis=-1)

    def _bar(self) -> Any:
        delay = 0 if self.progress else QUIET_SECONDS
        return progress_bar(
            self.progress, total=self.n_resamples, desc="bootstrap", unit=" resamples", delay=delay
        )

    def _timed(self, task: Task) -> Iterator[Floats]:
        """The replicates in ranges that grow until each takes about a third of a second."""
        start, length = 0, 16
        while start < self.n_resamples:
            stop, began = min(start + length, self.n_resamples), time.perf_counter()
            yield task(self._seed, start, stop)
            growth = min(32.0, 0.3 / max(time.perf_counter() - began, 1e-9))
            start, length = stop, max(16, int(length * growth))

    def _spread(self, task: Task, executor: Executor) -> Iterator[Floats]:
        count = min(MAX_TASKS, -(-self.n_resamples // 50))
        cuts = [self.n_resamples * k // count for k in range(count + 1)]
        futures = [executor.submit(task, self._seed, *cut) for cut in pairwise(cuts)]
        try:
            for future in futures:
                yield future.result()
        except BaseException:
            for future in futures:
                future.cancel()
            raise
