"""An A/B test of revenue per page view, on simulated data.

Users are randomised, and one user's visits are alike. So the metric is a ratio of means, and the
users are its clusters. The true lift is 10%.
"""

import elratio as el
import numpy as np

rng = np.random.default_rng(1)


def arm(lift: float, users: int = 20_000) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    user = np.repeat(np.arange(users), rng.geometric(0.2, users))
    views = 1 + rng.poisson(3, len(user))
    generosity = rng.lognormal(size=users)[user]
    return lift * generosity * rng.binomial(views, 0.1), views, user


arms = [arm(1.1), arm(1.0)]
clustered = el.ratio(
    *(el.ratio_of_means(revenue, views, clusters=user) for revenue, views, user in arms)
)
naive = el.ratio(*(el.ratio_of_means(revenue, views) for revenue, views, _ in arms))
print(f"Treatment over control: {clustered.estimate:.3f}, p-value {clustered.test(1).pvalue:.2g}")
print(
    "95% interval, with users as clusters: {:.3f} to {:.3f}".format(
        *clustered.confidence_interval()
    )
)
print(
    "Too short, with visits as independent: {:.3f} to {:.3f}".format(*naive.confidence_interval())
)
