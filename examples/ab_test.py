"""An A/B test of revenue per page view, on simulated data.

Users are randomised, and one user's visits are alike. So the metric is a ratio of means, and the
users are its clusters. The true lift is 10%.
"""

import elratio as el
import numpy as np

rng = np.random.default_rng(1)


user = np.repeat(np.arange(40_000), rng.geometric(0.2, 40_000))
arm = np.where(user % 2, "new", "control")
views = 1 + rng.poisson(3, len(user))
generosity = rng.lognormal(size=40_000)[user] * np.where(arm == "new", 1.1, 1)
revenue = generosity * rng.binomial(views, 0.1)

lift = el.ratio_of_means(revenue, views, by=arm, clusters=user).compare("control", ratio=True)
print(lift.calibrated(rng=1).summary())
naive = el.ratio_of_means(revenue, views, by=arm).compare("control", ratio=True)
print(
    "Too short, with visits as independent: {:.3f} to {:.3f}".format(*naive.confidence_interval())
)
