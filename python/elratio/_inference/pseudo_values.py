"""The jackknife's pseudo-values, for any parameter of any samples."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._engine.deletions import Moves
from .._engine.nodes import Leaf, Node
from .._support import Floats

#: The mean leverage whose excess in the jackknife is kept.
MARGIN = 0.15


def involved(node: Node) -> Sequence[Leaf]:
    """The samples that the parameter depends on."""
    found = [change.leaf for change in node.carry(lambda leaf: np.zeros((0, leaf.width)))]
    return found or node.leaves


def _deflation(leaf: Leaf, variance: Floats, sandwich: Any, n: float) -> Floats:
    """The jackknife overstates a regression's variance as much as the sandwich understates it.
    A little of that is a useful margin. The rest is taken out, as far as the mean leverage explains
    it, but never beyond their geometric mean, which for matched pairs is the paired t-test's."""
    ratio = np.divide(sandwich, variance, out=np.ones_like(variance), where=variance > 0)
    least = min((1 - leaf.levels / n) / (1 - MARGIN), 1)
    return np.asarray(np.sqrt(np.clip(np.sqrt(ratio / (1 - 1 / n)), least, 1)))


def _changes(node: Node) -> list[tuple[Leaf, int, Moves]]:
    """For each sample that matters, the first parameter that it moves, and its deletions' effects.
    Those of a long sample are linear in its own."""
    is_short = not any(leaf.is_long for leaf in involved(node))
    found = node.carry(
        lambda leaf: np.eye(leaf.width) if leaf.is_long else leaf.deletions, is_short
    )
    if not found:
        leaf = node.leaves[0]
        return [(leaf, 0, Moves(np.zeros((len(leaf.deletions), node.width)), leaf.repeats))]
    return [
        (leaf, first, leaf.moves(moves) if leaf.is_long else Moves(moves, leaf.repeats))
        for leaf, first, moves in found
    ]


def pseudo_values(node: Node) -> tuple[Floats, Floats | None, list[int]]:
    """The centred pseudo-values of every sample in turn, their counts, and where each starts.
    The variance of their mean, with divisor n, is the jackknife's."""
    changes = _changes(node)
    cuts = [0, *np.cumsum([len(moves.rows) for *_, moves in changes]).tolist()]
    rows, counts, bounds = np.zeros((cuts[-1], node.width), order="F"), np.ones(cuts[-1]), [0]
    for (leaf, first, (moves, given)), start, stop in zip(changes, cuts, cuts[1:], strict=False):
        design, repeats = leaf.design, counts[start:stop]
        if given is not None:
            repeats[:] = given
        if (n := repeats.sum()) < 2:
            raise ValueError("calibrated() needs a series of at least twice its block_length")
        if (strata := design.stratification) is None:
            centred = (repeats @ moves / n - moves) * np.sqrt(1 - 1 / n)
            bounds.append(stop)
        else:
            # The core has shrunk these already, which allows for what each mean takes away.
            order = np.argsort(strata.labels, kind="stable")
            moves, repeats[:], lengths = moves[order], repeats[order], np.bincount(strata.labels)
            firsts = np.cumsum(lengths) - lengths
            means = (
                np.add.reduceat(repeats[:, None] * moves, firsts)
                / np.add.reduceat(repeats, firsts)[:, None]
            )
            centred = (np.repeat(means, lengths, axis=0) - moves) * (1 - 1 / n)
            bounds += (start + firsts + lengths).tolist()
        if leaf.levels > max(1, MARGIN * n):
            roots = (each for each in node.carry(lambda part: part.root.T) if each.leaf is leaf)
            sandwich = sum((each.moves**2).sum(axis=0) for each in roots)
            centred *= _deflation(leaf, repeats @ centred**2, sandwich, n)
        rows[start:stop, first : first + moves.shape[1]] = centred
    rows *= counts.sum()
    return rows, None if (counts == 1).all() else counts, bounds
