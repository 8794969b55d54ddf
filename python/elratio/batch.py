"""Many independent problems at once, in parallel. Each has the result that it would have alone.

Examples
--------
>>> x = np.random.default_rng(1).exponential(size=(30, 1000))
>>> low, high = el.batch.mean(x).confidence_interval()
>>> float(((low < 1) & (1 < high)).mean().round(1))
0.9
"""

from ._inference.batch import BatchFit, BatchResult
from ._models.location.batches import mean, solve

__all__ = ["BatchFit", "BatchResult", "mean", "solve"]
