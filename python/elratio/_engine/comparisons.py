"""The pairs that `Fit.compare` takes, and the hypothesis of `anova`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from .._data import arrays, parameters
from .._support import Floats
from .derived import quotients
from .groups.lone import Partial
from .nodes import Node


def _label(reference: Any, groups: Sequence[str]) -> str:
    """A group's name, from a label that need not be text."""
    if isinstance(reference, tuple):
        return ", ".join(map(arrays.written, reference))
    forms = [arrays.written(reference)]
    if isinstance(reference, int | float | np.number) and float(reference).is_integer():
        forms += [str(float(reference)), str(int(reference))]
    return next((form for form in forms if form in groups), forms[0])


def compare(
    node: Node, names: Sequence[str], groups: Sequence[str] | None, reference: object, ratio: bool
) -> tuple[Node, tuple[str, ...]]:
    """Groups that each have several parameters are compared in each."""
    labels = groups or names
    if len(labels) < 2:
        raise ValueError("compare needs at least two parameters or groups")
    each = len(names) // len(labels)
    count = each * (len(labels) - 1) * (len(labels) / 2 if reference is None else 1)
    if count > arrays.MAX_COLUMNS:
        raise ValueError(
            f"that is {count:,.0f} comparisons, and the limit is {arrays.MAX_COLUMNS:,}; name a "
            "reference"
        )
    if reference is None:
        chosen = [(b, a) for a, b in combinations(range(len(labels)), 2)]
    else:
        is_crossed = isinstance(reference, tuple) and len(reference) > 1
        is_label = is_crossed or np.ndim(reference) == 0  # type: ignore[arg-type]
        key = _label(reference, groups) if groups and is_label else reference
        base, *others = parameters.positions(key, labels)
        if others:
            raise ValueError("reference must be one parameter or group")
        chosen = [(b, base) for b in range(len(labels)) if b != base]
    pairs = np.array([(each * b + j, each * a + j) for b, a in chosen for j in range(each)])
    suffixes = [name[len(labels[0]) :] for name in names[:each]]
    shown = [f"({label})" if " - " in label or " / " in label else label for label in labels]
    written = tuple(
        f"{shown[b]} {'-/'[ratio]} {shown[a]}{suffix}" for b, a in chosen for suffix in suffixes
    )
    if not ratio:
        top, bottom = np.eye(len(names))[pairs.T]
        return node.linear(top - bottom), written
    if zero := [j for j in pairs[:, 1] if node.estimate[j] == 0]:
        raise ValueError(
            f"the estimate of {names[zero[0]]!r}, a denominator, is zero, so the ratio has none"
        )
    if not isinstance(node, Partial):
        return quotients(node, pairs), written
    places, inputs = np.cumsum(node.known) - 1, np.eye(len(names), dtype=bool)[pairs].any(axis=1)
    values = np.divide(*node.estimate[pairs.T])
    return node.mapped(
        values, inputs, lambda rows: quotients(node.inner, places[pairs[rows]])
    ), written


def equality(errors: Floats, count: int) -> Floats:
    """The contrasts that are zero if `count` groups have the same parameters. Differences from the
    best known group are the least correlated."""
    base = int(np.argmin(np.nan_to_num(errors.reshape(count, -1)[:, 0], nan=np.inf)))
    groups = np.delete(np.eye(count) - np.eye(count)[base], base, axis=0)
    return np.kron(groups, np.eye(len(errors) // count))
