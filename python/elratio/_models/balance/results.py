"""Balancing weights, and what they did."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._data import arrays, checks
from ..._design.balancing import Estimated
from ..._display import plots
from ..._display.summary import Printed
from ..._support import Axes, Data, Floats, Numbers, data_frame, read_only, unwrap


class BalanceSummary(Printed):
    """What `Balance.summary` returns. It prints as text, and shows as HTML in a notebook.

    Examples
    --------
    >>> list(el.balance([1, 2, 4, 9], target=[3]).summary().to_frame())
    ['target', 'before', 'after']
    """

    _names: tuple[str, ...]
    _columns: dict[str, Floats]

    def _cells(self) -> list[list[str]]:
        target, *gaps = self._columns.values()
        rows = zip(self._names, target, np.round(np.transpose(gaps), 3) + 0.0, strict=True)
        body = ([name, f"{mean:.6g}", *(f"{x:.3f}" for x in own)] for name, mean, own in rows)
        return [["", *self._columns], *body]

    def to_frame(self) -> Any:
        """A pandas frame of each term's target, and its standardised differences from that."""
        return data_frame({k: each.copy() for k, each in self._columns.items()}, [*self._names])


class Balance(Estimated):
    """What `balance` returns. Pass it as `sampling_weights`; NumPy reads it as its weights.

    For a subpopulation, pass `w * mask`, in that order. Any other arithmetic gives plain weights.

    Examples
    --------
    >>> found = el.balance([0, 0, 0, 1], target=[0.5])
    >>> found.weights.round(3), round(found.effective_size, 3)
    (array([0.667, 0.667, 0.667, 2.   ]), 3.0)
    """

    _sizes: Floats
    _summary: BalanceSummary

    def __init__(self, **attributes: object) -> None:
        self._set(**attributes)

    def __repr__(self) -> str:
        return f"<Balance: {self._sizes_read[0]:,} rows, {len(self._summary._names)} terms>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return (
            np.array(self.weights, dtype, copy=copy)
            if copy is not None
            else np.asarray(self.weights, dtype)
        )

    def __mul__(self, mask: Data) -> Any:
        """With booleans, the same weights for a subpopulation, and none for the other rows."""
        if not np.ndim(mask) or arrays.read(mask, "mask").kind != "boolean":
            return self.weights * mask
        if self._table is not None:
            raise ValueError("with Dask, choose a subpopulation with by")
        chosen = arrays.column(mask, "mask")
        checks.check_alignment({"the weights": self._column, "the mask": chosen})
        weights = read_only(self.weights * (chosen.column(0) == 1))
        return self._replace(_column=self._column._replace(arrays=[weights]))

    @property
    def weights(self) -> Any:
        """One for each row given, and NaN for any that was omitted. A fit takes these as fixed.
        For Dask input they are a Dask array."""
        return self._column.column(0) if self._table is None else self._table[:, 0]

    @property
    def effective_size(self) -> Numbers:
        """Kish's, for each group in the order of their labels."""
        return unwrap(self._sizes.copy())

    def summary(self) -> BalanceSummary:
        """Each term's difference from its target, in standard deviations, before and after."""
        return self._summary

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot those differences."""
        ax, names = (
            plots.axes(ax, "standardised difference from the target", ""),
            self._summary._names,
        )
        ax.axvline(0, **plots.MARKED)
        marks = []
        for k, (label, gaps) in enumerate([*self._summary._columns.items()][1:]):
            style: dict[str, Any] = {
                "color": f"C{k // 2}",
                "fillstyle": "full" if k % 2 else "none",
            }
            marks += ax.plot(gaps, range(len(names)), "o", label=label, **style)
        ax.set_yticks(range(len(names)), names, parse_math=False)
        ax.set_ylim(len(names) - 0.5, -0.5)
        return plots.legend(ax, *marks, is_above=True)
