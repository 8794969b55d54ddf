"""Huber's regression through `estimating_equations`, on simulated data with outliers.

The true line is y = 1 + 2x.
"""

import elratio as el
import numpy as np

rng = np.random.default_rng(1)
X = np.c_[np.ones(200), rng.uniform(0, 5, 200)]
y = X @ [1, 2] + rng.normal(size=200) * np.where(rng.random(200) < 0.1, 20, 1)


def huber(beta: np.ndarray, data: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    y, X = data
    return X * np.clip(y - X @ beta, -1.345, 1.345)[:, None]


plain = el.ols(y, X)
robust = el.estimating_equations(huber, (y, X), plain.estimate, names=["intercept", "slope"])
print(robust.summary())
print("\nLeast squares gives the slope as {:.3f} to {:.3f}".format(*plain[1].confidence_interval()))
print("Its most influential rows are", np.argsort(-plain.influence())[:3])
