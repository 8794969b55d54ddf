"""Coverage of `confidence_set` and of `confidence_interval` with weak instruments.

    python studies/weak.py

There are 200 rows, the errors of the two equations have a correlation of 0.9, and the instruments
together have a concentration parameter of 4. The model has an intercept.
"""

from __future__ import annotations

import warnings

import elratio as el
import numpy as np
from common import print_table

N = 200


def row(count: int, samples: int) -> list[str]:
    rng, found = np.random.default_rng(count), []
    for _ in range(samples):
        z, (error, own) = rng.normal(size=(N, count)), rng.normal(size=(2, N))
        x = z.sum(axis=1) * np.sqrt(4 / (N * count)) + 0.9 * error + np.sqrt(0.19) * own
        try:
            fit = el.iv(x + error, np.c_[np.ones(N), x], np.c_[np.ones(N), z])[1]
        except ValueError:
            continue
        pieces = fit.confidence_set()
        covers = [low <= 1 <= high for low, high in pieces]
        nearest = [low <= fit.estimate <= high for low, high in pieces].index(True)
        found.append([any(covers), covers[nearest], len(pieces) > 1])
    return [
        str(count),
        f"{len(found):,}",
        *(f"{100 * share:.1f}" for share in np.mean(found, axis=0)),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["Instruments", "Samples", "The set covers", "The interval covers", "In pieces"]
    print_table(header, (row(count, samples) for count, samples in ((1, 1000), (4, 300))))
