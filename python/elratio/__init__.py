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
from ._display.summary import Summary as Summary
from ._engine.threads import get_num_threads as get_num_threads, set_num_threads as set_num_threads
from ._inference.calibrations import Bartlett as Bartlett
from ._inference.fit import Fit as Fit
from ._inference.results import (
    ConfidenceInterval as ConfidenceInterval,
    ConfidenceRegion as ConfidenceRegion,
    MultipleTestResult as MultipleTestResult,
    Status as Status,
    TermTests as TermTests,
    TestResult as TestResult,
)
from ._models.location.means import (
    function_of_means as function_of_means,
    mean as mean,
    solve as solve,
)
from ._settings.bootstrap import Bootstrap as Bootstrap
from ._settings.likelihoods import (
    Adjusted as Adjusted,
    Balanced as Balanced,
    CressieRead as CressieRead,
    Extended as Extended,
)
from ._support import (
    CalibrationWarning as CalibrationWarning,
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
)

if _typing.TYPE_CHECKING:
    from ._deferred import *  # noqa: F403
else:

    def _public() -> dict[str, object]:
        """Every name imported here or in `_deferred`."""
        found = {**vars(_importlib.import_module("._deferred", __name__)), **globals()}
        return {name: value for name, value in found.items() if not name.startswith("_")}

    def __getattr__(name: str) -> object:
        if name == "__all__":
            return sorted(_public())
        if name.startswith("_") or name not in (public := _public()):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals().setdefault(name, public[name])

    def __dir__() -> list[str]:
        return sorted({*globals(), *_public(), "__all__"})
