"""Estimates that are infinite. The core stops far out, where nothing is left to gain."""

from __future__ import annotations

import numpy as np

from .._support import Floats
from .derived import Elementwise
from .nodes import Node


def _moves(node: Node) -> Floats:
    """For each parameter, the way that it runs off, and whether any flat direction moves it."""
    found = np.zeros((2, node.width))
    sizes = node.carry(lambda leaf: np.diag(np.abs(leaf.runaway).max(axis=0, initial=0)))
    for (_, first, moves), size in zip(node.carry(lambda leaf: leaf.runaway), sizes, strict=True):
        signs = np.sign(moves) * (np.abs(moves) > 1e-5 * np.abs(size.moves).max(axis=0))
        found[:, first : first + moves.shape[1]] += [signs[:1].sum(axis=0), signs.any(axis=0)]
    return found


def _runs_off(node: Node) -> bool:
    return node.known is None and any(len(leaf.runaway) for leaf in node.leaves)


def estimate(node: Node) -> Floats:
    """The limit of the estimate, where the parameter is one whose limit is known."""
    if not (_runs_off(node) and node.is_connected):
        return node.estimate.copy()
    if isinstance(node, Elementwise):
        return node.g(estimate(node.inner))
    signs = _moves(node)[0]
    return np.where(signs, np.copysign(np.inf, signs), node.estimate)


def errors(node: Node) -> Floats:
    return np.where(_moves(node)[1], np.inf, node.errors) if _runs_off(node) else node.errors.copy()
