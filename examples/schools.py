"""A stratified survey from start to finish: 200 of California's 6,194 schools.

The data are the Academic Performance Index for 2000, published by the California Department of
Education, in the sample `apistrat` of Thomas Lumley's survey package for R. The strata are the
elementary, middle and high schools.
"""

import elratio as el
import numpy as np
import pandas as pd

schools = pd.DataFrame(el.datasets.load("schools"))
design = {
    "strata": schools.kind,
    "sampling_weights": schools.weight,
    "population_size": schools.population,
}


def report(label: str, fit: el.Fit, form: str = ".1f") -> None:
    low, high = fit.calibrated(rng=1).confidence_interval()
    print(f"{label}: {fit.estimate:{form}}, 95% interval {low:{form}} to {high:{form}}")


report("Mean score", el.mean(schools.score, **design))
report("Median score", el.median(schools.score, **design))
report("Pupils enrolled", el.total(schools.enrolled, **design), ",.0f")
report("Share scoring 850 or more", el.proportion(schools.score >= 850, **design), ".1%")

poverty = np.where(schools.meals > 50, "poorer", "richer")
report("Poorer less richer schools", el.mean(schools.score, by=poverty, **design).compare("richer"))
print(el.ols("score ~ meals", schools, **design).summary())

# Last year's mean score is known for the whole population, which sharpens this year's.
fit = el.mean(schools.score, side=schools.previous - 631.9, **design)
report("Mean score, calibrated to last year's", fit)
schools["final_weight"] = 6194 * fit.weights
check = np.average(schools.previous, weights=schools.final_weight)
print(f"The final weights give last year's as {check:.4f}")
