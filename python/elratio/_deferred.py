"""The public names whose modules, a third of the import time, wait until one is asked for."""

from . import batch as batch, datasets as datasets
from ._display.table import Table as Table
from ._models.balance.fitting import balance as balance
from ._models.balance.results import Balance as Balance, BalanceSummary as BalanceSummary
from ._models.comparisons import (
    anova as anova,
    difference as difference,
    independent as independent,
    ratio as ratio,
)
from ._models.densities.grenander import (
    GrenanderDensity as GrenanderDensity,
    grenander as grenander,
)
from ._models.densities.log_concave import (
    LogConcaveDensity as LogConcaveDensity,
    log_concave as log_concave,
)
from ._models.densities.tents import JointLogConcaveDensity as JointLogConcaveDensity
from ._models.equations.fitting import estimating_equations as estimating_equations
from ._models.location.moments import (
    correlation as correlation,
    covariance as covariance,
    kurtosis as kurtosis,
    moments as moments,
    skewness as skewness,
    std as std,
    variance as variance,
)
from ._models.location.proportions import proportion as proportion
from ._models.location.quantiles import median as median, quantile as quantile
from ._models.location.totals import total as total
from ._models.ranks.jackknives import jackknife as jackknife
from ._models.ranks.statistics import (
    auc as auc,
    gini as gini,
    kendall_tau as kendall_tau,
    spearman_rho as spearman_rho,
)
from ._models.regression.linear import (
    glm as glm,
    iv as iv,
    ols as ols,
    ratio_of_means as ratio_of_means,
)
from ._models.regression.quantiles import quantile_regression as quantile_regression
from ._models.survival.aalen_johansen import (
    IncidenceCurve as IncidenceCurve,
    IncidenceCurves as IncidenceCurves,
    aalen_johansen as aalen_johansen,
)
from ._models.survival.bands import ConfidenceBand as ConfidenceBand
from ._models.survival.cox import cox as cox
from ._models.survival.groups import SurvivalCurves as SurvivalCurves
from ._models.survival.kaplan_meier import (
    SurvivalCurve as SurvivalCurve,
    kaplan_meier as kaplan_meier,
)
from ._models.survival.lynden_bell import (
    TruncatedCurve as TruncatedCurve,
    lynden_bell as lynden_bell,
)
from ._models.survival.turnbull import TurnbullCurve as TurnbullCurve, turnbull as turnbull
from ._models.tables import table as table
