"""Several fits side by side, as text, HTML, LaTeX and a data frame."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._support import Floats, Record, data_frame, optional
from .summary import html_rows

_PARTS = ("estimate", "low", "high")
_LATEX = {each: "\\" + each for each in "&%$#_{}"} | {each: f"{{{each}}}" for each in "[]*"}
_LATEX |= {
    each: f"\\text{name}{{}}"
    for each, name in zip(
        "\\~^<>|", ("backslash", "asciitilde", "asciicircum", "less", "greater", "bar"), strict=True
    )
}


def _numbers(estimate: float, low: float, high: float) -> list[str]:
    """The estimate and the interval, with three digits of its length."""
    sizes = [each for each in (high - low, abs(estimate), 1.0) if 0 < each < np.inf]
    places = max(2 - int(np.floor(np.log10(sizes[0]))), 0)
    form = f"z.{places}f" if places <= 8 and abs(estimate) < 1e12 else ".6g"
    return [f"{estimate:{form}}", f"[{low:{form}}, {high:{form}}]"]


class Table(Record):
    """What `table` returns. It prints as text, and shows as HTML in a notebook.

    Examples
    --------
    >>> el.table(el.mean(range(40)), names=["all"]).to_frame().round(1)["all"].to_numpy()
    array([[19.5, 15.9, 23.1]])
    """

    #: For each fit, its parameters' estimates and ends by name, and the lines that go below them.
    _names: tuple[str, ...]
    _columns: list[dict[str, Floats]]
    _footers: list[dict[str, str]]
    _level: float
    _notes: list[str]

    @property
    def _parameters(self) -> list[str]:
        return [*dict.fromkeys(name for column in self._columns for name in column)]

    def _sections(self) -> list[list[list[str]]]:
        """The rows of the head, the body and the foot."""
        body: list[list[str]] = []
        for name in self._parameters:
            cells = [_numbers(*each[name]) if name in each else ["", ""] for each in self._columns]
            body += map(list, zip([name, ""], *cells, strict=True))
        keys = dict.fromkeys(key for footer in self._footers for key in footer)
        foot = [[key, *(footer.get(key, "") for footer in self._footers)] for key in keys]
        return [[["", *self._names]], body, foot]

    @property
    def _remarks(self) -> list[str]:
        return [f"In brackets are {100 * self._level:g}% confidence intervals.", *self._notes]

    def to_frame(self) -> Any:
        """A pandas frame with a row for each parameter, and for each fit the columns `estimate`,
        `low` and `high`. Its `attrs` hold the lines that are printed below those, by fit."""
        rows, absent = self._parameters, np.full(3, np.nan)
        frames = [
            data_frame(dict(zip(_PARTS, values.T, strict=True)), rows)
            for values in (np.array([each.get(k, absent) for k in rows]) for each in self._columns)
        ]
        frame = optional("pandas", "formula").concat(frames, axis=1, keys=self._names)
        frame.attrs = dict(zip(self._names, map(dict, self._footers), strict=True))
        return frame

    def to_latex(self) -> str:
        """A `tabular` environment, which needs no package."""

        def text(cell: str) -> str:
            return "".join(_LATEX.get(each, each) for each in " ".join(cell.split()))

        head, body, foot = ([[*map(text, row)] for row in rows] for rows in self._sections())
        body = [[name, *(each.replace("-", "$-$") for each in cells)] for name, *cells in body]
        lines = [f"\\begin{{tabular}}{{l{'c' * len(self._names)}}}", "\\hline"]
        for rows in (head, body, foot):
            lines += [*(" & ".join(row) + " \\\\" for row in rows), "\\hline"]
        span = f"\\multicolumn{{{1 + len(self._names)}}}{{l}}"
        lines += [f"{span}{{\\footnotesize {text(each)}}} \\\\" for each in self._remarks]
        return "\n".join([*lines, "\\end{tabular}", ""])

    def __repr__(self) -> str:
        head, body, foot = self._sections()
        first, *widths = (max(map(len, each)) for each in zip(*head, *body, *foot, strict=True))
        head_lines, body_lines, foot_lines = (
            ["  ".join([k.ljust(first), *map(str.rjust, row, widths)]).rstrip() for k, *row in rows]
            for rows in (head, body, foot)
        )
        return "\n".join([*head_lines, *body_lines, "", *foot_lines, *self._remarks])

    def _repr_html_(self) -> str:
        from html import escape

        head, body, foot = self._sections()
        return (
            f"<table><thead>{html_rows(head, 'th')}</thead><tbody>{html_rows(body)}</tbody>"
            f"<tfoot>{html_rows(foot)}</tfoot></table>"
        ) + "".join(f"<p>{escape(each)}</p>" for each in self._remarks)
