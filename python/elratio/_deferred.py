"""The public names whose modules, a third of the import time, wait until one is asked for."""

from . import batch as batch, datasets as datasets
from ._models.bands import ConfidenceBand as ConfidenceBand
from ._models.comparisons import (
    anova as anova,
    difference as difference,
    independent as independent,
    ratio as ratio,
)
from ._models.cox import cox as cox
from ._models.equations import estimating_equations as estimating_equations
from ._models.grenander import GrenanderDensity as GrenanderDensity, grenander as grenander
from ._models.jackknives import jackknife as jackknife
from ._models.log_concave import LogConcaveDensity as LogConcaveDensity, log_concave as log_concave
from ._models.moments import (
    correlation as correlation,
    covariance as covariance,
    kurtosis as kurtosis,
    moments as moments,
    skewness as skewness,
    std as std,
    variance as variance,
)
from ._models.proportions import proportion as proportion
from ._models.quantiles import median as median, quantile as quantile
from ._models.ranks import (
    auc as auc,
    gini as gini,
    kendall_tau as kendall_tau,
    spearman_rho as spearman_rho,
)
from ._models.regression import glm as glm, iv as iv, ols as ols, ratio_of_means as ratio_of_means
from ._models.survival import (
    SurvivalCurve as SurvivalCurve,
    kaplan_meier as kaplan_meier,
    lynden_bell as lynden_bell,
)
from ._models.survival_groups import SurvivalCurves as SurvivalCurves
from ._models.totals import total as total
from ._models.turnbull import TurnbullCurve as TurnbullCurve, turnbull as turnbull
