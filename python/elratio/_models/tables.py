"""A table of several fits."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._data import scalars
from .._display.table import Table
from .._inference import questions
from .._inference.fit import Fit
from .._support import abridged
from .comparisons import check_fits


def _footer(fit: Fit) -> dict[str, str]:
    problem = fit._problem
    designs = [*dict.fromkeys(source.design.description for source in problem.node.sources)]
    footer = {"Model": fit._title, "n": f"{fit.n:,}", "Design": abridged(designs, len(designs))}
    if absorbed := problem.node.sources[0].design.absorb:
        footer["Absorbed"] = ", ".join((each.labels or ("a factor",))[0] for each in absorbed)
    if problem.likelihood.name != "empirical" and not problem.is_calibrated:
        footer["Likelihood"] = problem.likelihood.label
    return footer | {"Calibration": "calibrated" if problem.is_calibrated else "chi2"}


def table(*fits: Fit, names: Sequence[str] | None = None, confidence_level: float = 0.95) -> Table:
    """Fits side by side, matched by parameter, with each one's n, design and calibration below.

    Parameters
    ----------
    names
        A heading for each fit. By default they are numbered.

    Examples
    --------
    >>> homes = el.datasets.load("engel")
    >>> models = [el.ols(f"food ~ {x}", homes) for x in ("income", "np.log(income)")]
    >>> list(el.table(*models, names=["linear", "log"]).to_frame().index)
    ['Intercept', 'income', 'np.log(income)']
    """
    check_fits(fits, "table")
    if not fits:
        raise ValueError("table needs at least one fit")
    level = scalars.probability(confidence_level)
    names = [f"({k + 1})" for k in range(len(fits))] if names is None else names
    if isinstance(names, str) or not np.iterable(names):
        raise TypeError("names must be a list, with a heading for each fit")
    headings = tuple(map(str, names))
    if not len(set(headings)) == len(headings) == len(fits):
        raise ValueError(f"names must have a different heading for each of the {len(fits)} fits")
    columns, notes = [], []
    for heading, fit in zip(headings, fits, strict=True):
        if len(set(fit.names)) < len(fit.names):
            raise ValueError(f"the fit {heading} has two parameters of one name; select one")
        ends, note = questions.intervals(fit._problem, fit.names, level, None)
        columns.append(
            dict(zip(fit.names, np.reshape([fit.estimate, *ends], (3, -1)).T, strict=True))
        )
        notes += [f"{heading}: {note}"] if note else []
    footers = [*map(_footer, fits)]
    return Table(_names=headings, _columns=columns, _footers=footers, _level=level, _notes=notes)
