"""Run the manual's examples, and rewrite the output and the picture that follow each.

A page's `python` blocks share their names. A `text` block straight after one is what it prints, and
a picture straight after those is the figure that it leaves. The tests check the text.
"""

from __future__ import annotations

import contextlib
import io
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from common import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_EXAMPLE = re.compile(
    r"(?P<block>```python\n(?P<code>.*?)```\n)(\n```text\n.*?```\n)?(?P<image>\n!\[[^]]*\]\((?P<path>[^)]*)\))?",
    re.DOTALL,
)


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

    return _EXAMPLE.sub(run, page.read_text("utf-8"))


if __name__ == "__main__":
    plt.rcParams["figure.figsize"] = 6.4, 3.4
    for page in PAGES:
        page.write_text(rendered(page, draws=True), "utf-8")
