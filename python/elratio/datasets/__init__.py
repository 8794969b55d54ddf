"""The manual's data sets. `CREDITS.md`, beside this file, has their sources and terms."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._data import scalars

__all__ = ["load"]

_NAMES = (
    "breast_cancer",
    "election",
    "engel",
    "grunfeld",
    "homicides",
    "schools",
    "smokers",
    "training",
)


def load(name: str) -> dict[str, NDArray[Any]]:
    """A data set, as a dict of columns. A formula takes it as it is, as does `pandas.DataFrame`.

    Parameters
    ----------
    name
        "breast_cancer", "election", "engel", "grunfeld", "homicides", "schools", "smokers" or
        "training".

    Examples
    --------
    >>> list(el.datasets.load("engel"))
    ['income', 'food']
    """
    from importlib.resources import files

    text = (files(__name__) / f"{scalars.choice(name, 'name', _NAMES)}.csv").read_text("utf-8")
    table = np.genfromtxt(text.splitlines(), None, delimiter=",", names=True, encoding="utf-8")
    return {column: table[column].copy() for column in table.dtype.names or ()}
