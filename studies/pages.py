"""Run the manual's examples, and rewrite the output and the picture that follow each.

A page's `python` blocks share their names. A `text` block straight after one is what it prints, and
a picture straight after those is the figure that it leaves. The tests check the text. A
comment that names one of `MATRICES` is followed by that table.
"""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from pathlib import Path

import elratio as el
import matplotlib.pyplot as plt
from common import ROOT
from elratio._design import compatibility as table

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_EXAMPLE = re.compile(
    r"(?P<block>```python\n(?P<code>.*?)```\n)(\n```text\n.*?```\n)?(?P<image>\n!\[[^]]*\]\((?P<path>[^)]*)\))?",
    re.DOTALL,
)
_DESIGN = ["counts", "sampling_weights", "clusters", "strata", "population_size", "block_length"]
_DESIGN += ["side", "censoring", "by", "absorb"]


def _allows(*features: str) -> bool:
    return table.allows(*features, *["clusters"] * (table.TWO_WAY in features))


def _matrix(corner: str, rows: dict[str, list[str]], columns: list[str]) -> str:
    """A table with a tick where a row's features go with a column's."""

    def cell(features: list[str], column: str) -> str:
        return "" if features == [column] else "✓" if _allows(*features, column) else "no"

    def named(feature: str) -> str:
        return f"`{feature}`" if feature.isidentifier() else feature

    lines = [[corner, *map(named, columns)], ["---"] * (1 + len(columns))]
    lines += [[label, *(cell(row, column) for column in columns)] for label, row in rows.items()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _constructors() -> str:
    """Constructors that take the same options share a row."""
    columns = [*_DESIGN, table.TWO_WAY, "likelihood", table.DASK]
    alike: dict[tuple[bool, ...], list[str]] = {}
    for name in [*el.__all__, "batch.mean", "batch.solve"]:
        if name in table.ESTIMATORS:
            alike.setdefault(tuple(_allows(name, each) for each in columns), []).append(name)
    groups = (alike[key] for key in sorted(alike, key=lambda key: -sum(key)))
    return _matrix("", {", ".join(f"`{k}`" for k in names): names[:1] for names in groups}, columns)


def _pairs() -> str:
    rows = {f"`{name}`": [name] for name in _DESIGN}
    rows |= {"Two-way clusters": ["clusters", table.TWO_WAY]}
    rows |= {"Other likelihoods": [table.OTHER_LIKELIHOOD], table.DASK: [table.DASK]}
    return _matrix("", rows, _DESIGN)


MATRICES = {"constructors and options": _constructors, "pairs of options": _pairs}
_MATRIX = re.compile(rf"(<!-- ({'|'.join(MATRICES)}) -->\n\n)(\|.*\n)*")


def rendered(page: Path, draws: bool = False) -> str:
    """The page, with what its examples print today. A warning is printed too."""
    names: dict[str, object] = {"__name__": "__main__"}

    def run(found: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as out, warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
            exec(compile(found["code"], page.name, "exec"), names)
        if draws and found["image"] and plt.get_fignums():
            plt.savefig(page.parent / found["path"], dpi=100)
        plt.close("all")
        text = f"\n```text\n{out.getvalue()}```\n" if out.getvalue() else ""
        return found["block"] + text + (found["image"] or "")

    text = _MATRIX.sub(lambda found: found[1] + MATRICES[found[2]](), page.read_text("utf-8"))
    return _EXAMPLE.sub(run, text)


if __name__ == "__main__":
    plt.rcParams["figure.figsize"] = 6.4, 3.4
    for page in PAGES:
        page.write_text(rendered(page, draws=True), "utf-8")
