"""Calibrating a survey to known margins, on a simulated population.

City dwellers are sampled three times as often as others. The census gives the mean age and the
share in cities, which sharpens every estimate that is related to them.
"""

import elratio as el
import numpy as np

rng = np.random.default_rng(1)
age, urban = rng.uniform(18, 80, 10**6), rng.random(10**6) < 0.4
income = 800 * age * (1 + 0.5 * urban) * rng.lognormal(0, 0.25, 10**6)
chance = np.where(urban, 3, 1) / 2000
seen = rng.random(10**6) < chance
margins = np.c_[age - age.mean(), urban - urban.mean()][seen]

for model, truth in ((el.mean, income.mean()), (el.median, np.median(income))):
    print(f"The population's {model.__name__} income is {truth:,.0f}")
    for label, side in (("weighted", None), ("calibrated", margins)):
        fit = model(income[seen], sampling_weights=1 / chance[seen], side=side)
        print("  {}: {:,.0f} to {:,.0f}".format(label, *fit.confidence_interval()))

print(
    f"The calibration weights give a mean age of {fit.weights @ age[seen]:.2f}; the census "
    f"{age.mean():.2f}"
)
print(f"Test that the sample agrees with the census: p = {fit.overidentification.pvalue:.2f}")
