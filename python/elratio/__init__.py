"""Empirical likelihood: tests and confidence regions that assume no parametric model.

A constructor such as `mean` or `ols` returns a `Fit`, which answers every question.

Examples
--------
>>> import elratio as el
>>> low, high = el.mean([1, 2, 4, 9]).confidence_interval()
>>> round(low, 3), round(high, 3)
(1.845, 7.179)
"""

import importlib as _importlib
import typing as _typing

from ._core import __version__ as __version__
from ._display.summary import Summary
from ._engine.threads import get_num_threads, set_num_threads
from ._inference.calibrations import Bartlett
from ._inference.fit import Fit
from ._inference.results import (
    ConfidenceInterval,
    ConfidenceRegion,
    MultipleTestResult,
    Status,
    TestResult,
)
from ._inputs.bootstrap import Bootstrap
from ._inputs.likelihoods import Adjusted, Balanced, CressieRead, Extended
from ._models.means import function_of_means, mean, solve
from ._support import CalibrationWarning, ConvergenceWarning, DataWarning

if _typing.TYPE_CHECKING:
    from . import batch
    from ._models.comparisons import anova, difference, independent, ratio
    from ._models.equations import estimating_equations
    from ._models.grenander import GrenanderDensity, grenander
    from ._models.moments import correlation, covariance, kurtosis, moments, skewness, std, variance
    from ._models.quantiles import median, quantile
    from ._models.regression import glm, iv, ols, ratio_of_means
    from ._models.survival import SurvivalCurve, kaplan_meier, lynden_bell
else:
    # These modules are a third of the import time, so each waits until it is used.
    _DEFERRED = {
        "._models.comparisons": "anova difference independent ratio",
        "._models.equations": "estimating_equations",
        "._models.grenander": "GrenanderDensity grenander",
        "._models.moments": "correlation covariance kurtosis moments skewness std variance",
        "._models.quantiles": "median quantile",
        "._models.regression": "glm iv ols ratio_of_means",
        "._models.survival": "SurvivalCurve kaplan_meier lynden_bell",
    }

    def __getattr__(name: str) -> object:
        if name == "batch":
            return _importlib.import_module(".batch", __name__)
        for module, names in _DEFERRED.items():
            if name in names.split():
                value = getattr(_importlib.import_module(module, __name__), name)
                return globals().setdefault(name, value)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


__all__ = [
    "Adjusted",
    "Balanced",
    "Bartlett",
    "Bootstrap",
    "CalibrationWarning",
    "ConfidenceInterval",
    "ConfidenceRegion",
    "ConvergenceWarning",
    "CressieRead",
    "DataWarning",
    "Extended",
    "Fit",
    "GrenanderDensity",
    "MultipleTestResult",
    "Status",
    "Summary",
    "SurvivalCurve",
    "TestResult",
    "anova",
    "batch",
    "correlation",
    "covariance",
    "difference",
    "estimating_equations",
    "function_of_means",
    "get_num_threads",
    "glm",
    "grenander",
    "independent",
    "iv",
    "kaplan_meier",
    "kurtosis",
    "lynden_bell",
    "mean",
    "median",
    "moments",
    "ols",
    "quantile",
    "ratio",
    "ratio_of_means",
    "set_num_threads",
    "skewness",
    "solve",
    "std",
    "variance",
]
