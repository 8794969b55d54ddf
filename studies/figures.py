"""Draw the figures of the README and the manual."""

import elratio as el
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import IMAGES, ROOT

DATA = {path.stem: pd.read_csv(path) for path in (ROOT / "tests/reference/data").glob("*.csv")}

figure, ax = plt.subplots(figsize=(5.5, 3.2), layout="constrained")
el.mean(DATA["cavendish"].density).plot(ax, reference=5.517)
figure.savefig(IMAGES / "cavendish.png", dpi=110)

figure, axes = plt.subplots(1, 4, figsize=(11, 3.1), sharex=True, sharey=True, layout="constrained")
settings = {
    "plain": ("empirical", "chi2"),
    "Bartlett": ("empirical", "bartlett"),
    "extended": ("extended", "chi2"),
    "quartic": ("quartic", "chi2"),
}
for ax, (title, (likelihood, calibration)) in zip(axes, settings.items(), strict=True):
    el.mean(DATA["ducks"], likelihood=likelihood).plot(ax, calibration=calibration).set_title(title)
    ax.label_outer()
    ax.get_legend().set_visible(ax is axes[0])
figure.savefig(IMAGES / "ducks.png", dpi=100)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for name, arm in DATA["aml"].groupby("arm"):
    el.kaplan_meier(arm.time.rename("weeks"), arm.event).plot(left, label=name).set_xlim(0, 60)
el.grenander(np.random.default_rng(1).exponential(size=300)).plot(right)
figure.savefig(IMAGES / "survival.png", dpi=100)

figure, ax = plt.subplots(figsize=(5, 3.4), layout="constrained")
el.mean(DATA["cavendish"].density).test(5.517, calibration=el.Bootstrap(rng=1)).plot(ax)
figure.savefig(IMAGES / "bootstrap.png", dpi=110)
