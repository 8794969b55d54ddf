"""The constructor of balancing weights."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._data import arrays, scalars
from ..._data.arrays import Columns
from ..._data.missing import TABLE
from ..._design import groups, reading
from ..._design.balancing import Balancing, Group
from ..._design.compatibility import Gives
from ..._design.options import among, estimator
from ..._design.request import As, Request
from ..._design.rows import Rows
from ..._support import Data, DataWarning, Floats, Indices, abridged, read_only, warn
from . import solving, targets
from .results import Balance, BalanceSummary

#: A group is thin if its effective size is under this share of its rows, or one row has over it.
THIN = 0.1


def _read(X: Data, data: Data, options: dict[str, Any]) -> Rows:
    if isinstance(X, str) != (data is not None):
        raise TypeError("pass a formula and a data frame, or a matrix X")
    if not isinstance(X, str):
        request = Request("balance", options, X=As(TABLE, X))
    else:
        left, _, right = X.rpartition("~")
        if left.strip() and options["by"] is not None:
            raise ValueError("the formula's left side is by, so leave one of them out")
        names = [each.strip(" `") for each in left.split("+") if each.strip()]
        options |= {"by": names if names[1:] else names[0]} if names else {}
        request = Request("balance", options).with_formula(f"1 ~ {right}", data, ("y", "X"))
    if request.estimated_weights:
        raise ValueError("the base weights are themselves balanced; balance all the terms at once")
    source = reading.read(request)
    if source.encoder is None:
        return source
    return source.with_data(X=arrays.without_intercept(source.data["X"], "balance"))


def _level(target: Data, members: Mapping[str, Indices]) -> str | None:
    """The group that is the target, if one is."""
    if not np.isscalar(target) or (None in members and not isinstance(target, str)):
        return None
    is_number = isinstance(target, int | float | np.number | np.bool_) and target in (0, 1)
    spellings = [target, *([int(target), bool(target)] if is_number else [])]  # type: ignore[arg-type]
    for label in map(arrays.written, spellings):
        if label in members:
            return label
    found = f"the levels of by are {[*members]!s:.300}" if None not in members else "there is no by"
    raise ValueError(f"target is {target!r}, but {found}; give known means as a list or a dict")


def _check_levels(factors: Mapping[str, targets.Factor], rows: Indices, whose: str) -> None:
    for name, (places, levels, _) in factors.items():
        if len(absent := np.setdiff1d(np.arange(len(levels)), places[rows])):
            raise ValueError(
                f"no weights exist for {whose}, which has no row with {name} = "
                f"{levels[absent[0]]}; merge that level with another, or drop its rows"
            )


def _shares(
    terms: Floats, masses: Floats, method: str, names: tuple[str, ...], whose: str
) -> Floats:
    if (found := solving.shares(terms, masses, method)) is None:
        needed = [names[j] for j in solving.obstacles(terms, masses, method)]
        raise ValueError(
            f"no weights exist for {whose}: the target of {abridged(needed, len(needed))} is "
            f"beyond what its rows can give{' together' * bool(needed[1:])}, or at the very edge; "
            "leave out a term, or narrow the target to where the groups overlap"
        )
    if (found < 0).any():
        warn(
            f"euclidean weights for {whose} are negative in {(found < 0).sum():,} rows, so no fit "
            "will take them; use method='entropy'",
            DataWarning,
        )
    return found


def _effective_size(weights: Floats, counts: Floats, whose: str, is_checked: bool) -> float:
    shares = weights / np.einsum("i,i", weights, counts)
    size, rows = 1 / np.einsum("i,i,i", shares, shares, counts), counts[weights != 0].sum()
    # Among a few rows, even equal weights give each a large share.
    if is_checked and (size < THIN * rows or shares.max() > max(THIN, 3 / rows)):
        warn(
            f"the weights of {whose} rest on few rows: {rows:,.0f} count as {size:,.0f}, and one "
            f"has {shares.max():.0%} of the weight, so intervals may be too short; use "
            "calibrated(), and consider fewer terms or a target where the groups overlap",
            DataWarning,
        )
    return float(size)


def _centre(terms: Floats, masses: Floats) -> Floats:
    # About the first row, so that a constant term is met exactly.
    return np.asarray(terms[0] + np.einsum("i,ij", masses / masses.sum(), terms - terms[0]))


def _target(
    source: Rows,
    terms: Floats,
    names: tuple[str, ...],
    target: Data,
    level: Indices | None,
    factors: Mapping[str, targets.Factor],
) -> tuple[Floats, dict[str, Floats]]:
    """The means to be met, and as `Balancing` has it, where they come from."""
    masses = source.design.raw_masses().astype(float)
    if level is not None:
        masses = masses * np.bincount(level, minlength=source.count)
    if target is None or level is not None:
        return _centre(terms, masses), {"target": masses}
    is_frame = isinstance(target, Mapping) and all(
        np.ndim(each) == 1 and not hasattr(each, "items") for each in target.values()
    )
    if is_frame or (
        not isinstance(target, Mapping) and len(getattr(target, "shape", np.shape(target))) == 2
    ):
        others = targets.sample(target, source.encoder, names, bool(source.data["X"].labels))
        return _centre(others, np.ones(len(others))), {"others": others}
    return targets.known(target, terms[masses > 0], names, factors), {"sizes": masses}


def _scaled(terms: Floats, means: Floats, deviations: Floats) -> Floats:
    found = np.ones((len(terms), 1 + len(means)), order="F")
    np.subtract(terms, means, out=found[:, 1:])
    found[:, 1:] /= deviations
    return found


def _deviations(terms: Floats, means: Floats) -> Floats:
    """Of each term over all the rows. A constant one has its size, so that rounding is no gap."""
    sizes = np.maximum(np.maximum(terms.max(axis=0), -terms.min(axis=0)), np.abs(means))
    sizes[sizes == 0] = 1
    found = np.array([np.std((each - each[0]) / k) for each, k in zip(terms.T, sizes, strict=True)])
    return np.asarray(np.where(found > 0, found, 1) * sizes)


def _as_given(source: Rows, weights: Floats, X: Data, data: Data) -> Columns:
    given = X if data is None else data
    count = source.count if source.complete is None else len(source.complete) + source.omitted
    found = np.full(count, np.nan)
    found[slice(None) if source.complete is None else source.complete] = 0
    found[source.given(np.arange(source.count))] = weights
    index = getattr(given, "index", None)
    return Columns([read_only(found)], count, 1, None, index if hasattr(index, "equals") else None)


@estimator(Gives.EQUATIONS)
def balance(
    X: Data,
    data: Data = None,
    *,
    by: Data = None,
    target: Data = None,
    method: str = "entropy",
    population: float | None = None,
    sampling_weights: Data = None,
    counts: Data = None,
    nan_policy: str = "raise",
    **others: Any,
) -> Balance:
    """Weights under which each group has the target's means, exactly.

    Pass the result as `sampling_weights` to any fit on the same rows, whose intervals then allow
    for the weights having been estimated.

    Parameters
    ----------
    X, data
        A matrix of terms, or a formula and its data. The formula's left side, if any, is `by`.
    target
        None for all the rows together; a level of `by`; known means, as a list or as a dict in
        which a factor has a dict of its levels' shares or counts; or another sample's rows.
    method
        "entropy", "empirical" or "euclidean": how nearness to the base weights is measured.
    population
        With known means, the known size of the population. The weights then add up to it.
    sampling_weights
        The base weights.
    by, counts, nan_policy
        As for `mean`.

    Examples
    --------
    >>> w = el.balance([1, 2, 3, 4, 5, 3, 4, 5], by=[*"aaaaabbb"], target="b")
    >>> round(np.average([1, 2, 3, 4, 5], weights=w.weights[:5]), 9).item()
    4.0
    """
    source = _read(X, data, among(locals()) | others)
    scalars.choice(method, "method", tuple(solving.METHODS))
    design, columns = source.design, source.data["X"]
    names = columns.labels or tuple(f"x{j}" for j in range(columns.width))
    members: dict[Any, Indices] = design.members() if design.by else {None: np.arange(source.count)}
    if target is None and len(members) == 1:
        raise ValueError("balance needs a target, or two or more groups in by")
    level, factors = _level(target, members), targets.factors(source.encoder, names)
    given = np.array([columns.column(j) for j in range(columns.width)], float).T
    means, parts = _target(source, given, names, target, members[level] if level else None, factors)
    size = parts["target"].sum() if "target" in parts else len(parts.get("others", ()))
    if population is not None:
        if parts.pop("sizes", None) is None:
            raise ValueError("population goes with known means; otherwise the target has a size")
        if not 0 < (size := scalars.real(population, "population")) < np.inf:
            raise ValueError("population must be positive and finite")
    deviations = _deviations(given, means)
    terms = _scaled(given, means, deviations)
    if "others" in parts:
        parts["others"] = _scaled(parts["others"], means, deviations)
    base, repeats = (
        design.raw_masses().astype(float),
        np.ones(source.count) if counts is None else design.counts,
    )
    assert repeats is not None
    weights, weighted, sizes, gaps = base / repeats, [], {}, {"target": means}
    for label, rows in members.items():
        whose, prefix = (
            ("the sample", "") if label is None else (f"the group {label!r}", f"{label}: ")
        )
        if not len(rows := rows[base[rows] > 0]):
            raise ValueError(f"{whose} has no row with a sampling weight above zero")
        if level is None or label != level:
            own, before = terms.T[1:].take(rows, axis=1).T, base[rows]
            if factors:
                _check_levels(factors, np.cumsum(base > 0)[rows] - 1, whose)
            found = _shares(own, before, method, names, whose)
            gaps[f"{prefix}before"] = np.einsum("i,ij", before / before.sum(), own)
            gaps[f"{prefix}after"] = np.einsum("i,ij", found, own)
            masses = found * (size or before.sum())
            weighted.append(
                Group(rows, masses, before * (masses / before) ** solving.METHODS[method][1])
            )
            weights[rows] = masses / repeats[rows]
        sizes[prefix] = _effective_size(
            weights[rows], repeats[rows], whose, not level or label != level
        )
    kind = (
        "another sample"
        if "others" in parts
        else "all the rows"
        if target is None
        else "known means"
    )
    header = {
        "Weights": method + f", by {groups.variable(design)}" * design.is_grouped,
        "Target": kind if level is None else f"the group {level}",
        "Effective size": ", ".join(f"{prefix}{each:,.1f}" for prefix, each in sizes.items()),
    }
    notes = ["differences from the target are in standard deviations of all the rows"]
    return Balance(
        _column=_as_given(source, weights, X, data),
        _places=source.given(np.arange(source.count)),
        _balancing=Balancing(terms=terms, groups=weighted, counts=design.counts, **parts),
        _sizes=np.array([*sizes.values()]),
        _summary=BalanceSummary(_header=header, _notes=notes, _names=names, _columns=gaps),
    )
