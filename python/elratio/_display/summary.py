"""One table of a fit, as text, as HTML and as a data frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support import Floats, Record, data_frame, lazy

_COLUMNS = ("estimate", "low", "high", "statistic", "pvalue")


def html_rows(rows: list[list[str]], tag: str = "td") -> str:
    """Each starts with its name."""
    from html import escape

    return "".join(
        f"<tr><th>{escape(name)}</th>{''.join(f'<{tag}>{escape(k)}</{tag}>' for k in cells)}</tr>"
        for name, *cells in rows
    )


class Printed(Record):
    """A header, a table and some notes, as text or as HTML."""

    _header: dict[str, str]
    _notes: list[str]

    def _cells(self) -> list[list[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        cells = self._cells()
        first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
        lines = [
            "  ".join([name.ljust(first), *map(str.rjust, row, widths)]).rstrip()
            for name, *row in cells
        ]
        header = [f"{key}: {value}" for key, value in self._header.items()]
        return "\n".join([*header, "", *lines, *(f"Note: {note}" for note in self._notes)])

    def _repr_html_(self) -> str:
        from html import escape

        head, *body = self._cells()
        caption = "<br>".join(escape(f"{key}: {value}") for key, value in self._header.items())
        return (
            f'<table><caption style="text-align: left">{caption}</caption>'
            f"<thead>{html_rows([head], 'th')}</thead><tbody>{html_rows(body)}</tbody></table>"
        ) + "".join(f"<p>Note: {escape(note)}</p>" for note in self._notes)


class Summary(Printed):
    """What `Fit.summary` returns. It prints as text, and shows as HTML in a notebook.

    Examples
    --------
    >>> list(el.mean(range(10)).summary().to_frame())
    ['estimate', 'low', 'high', 'statistic', 'pvalue']
    """

    _names: tuple[str, ...]
    _columns: Floats
    _tested: tuple[bool, ...]
    _level: float
    #: Which tests are only bounds, and how to find the rows of those that are chosen in full.
    _bounded: NDArray[np.bool_]
    _test: Callable[[NDArray[np.bool_]], Floats]
    #: How to find the standard errors.
    _errors: Callable[[], Floats]

    @lazy
    def _exact(self) -> Floats:
        columns = self._columns.copy()
        if self._bounded.any():
            columns[3:, self._bounded] = self._test(self._bounded)[:2, self._bounded]
        return columns

    def __getstate__(self) -> dict[str, object]:
        """A pickle carries the numbers, and not the data that they would be found from."""
        return {**vars(self), "_exact": self._exact, "_test": None, "_errors": self._errors().copy}

    def to_frame(self, *, standard_error: bool = False) -> Any:
        """A pandas frame with a row for each parameter. A test that is not shown is NaN.

        With `standard_error`, that column follows the estimate.
        """
        frame = data_frame(dict(zip(_COLUMNS, self._exact.copy(), strict=True)), list(self._names))
        if standard_error:
            frame.insert(1, "standard_error", self._errors().copy())
        return frame

    def _cells(self) -> list[list[str]]:
        level = f"{100 * self._level:g}%"
        table = [["", "estimate", f"{level} low", f"{level} high", "statistic", "p-value"]]
        for j, (name, row) in enumerate(zip(self._names, self._columns.T, strict=True)):
            test = [f"{value:.4g}" if self._tested[j] else "" for value in row[3:]]
            if self._bounded[j]:
                # The margin makes the bound on the p-value round upward.
                test = [f"> {row[3]:g}", f"< {row[4] * 1.005:.3g}"]
            table.append([name, *(f"{value:.6g}" for value in row[:3]), *test])
        return table if any(self._tested) else [row[:4] for row in table]
