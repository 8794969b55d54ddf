"""Install the package in each of these ways into a clean environment, and test it there.

    python .ci/check_packages.py [way ...]

"wheel" has what the wheels' workflow has. "oldest" has the oldest dependencies that the metadata
allows, and "newest" and "free-threaded" have those Pythons, from conda-forge.
"""

from __future__ import annotations

import re
import sys
import tempfile
import tomllib
from functools import cache
from pathlib import Path

from tools import BIN, ROOT, TESTS, conda, run

EXAMPLE = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = [
    each
    for extra in ("plot", "formula", "progress")
    for each in PROJECT["optional-dependencies"][extra]
]
OLDEST = [each.replace(">=", "==") + ".*" for each in PROJECT["dependencies"] + EXTRAS]
OLDEST += ["pytest", "pandas<2.3", "statsmodels<0.15", "polars<1.30", "pyarrow<20", "pyparsing<3.3"]
MORE = [
    "inputs",
    "equations",
    "regression",
    "survival",
    "truncation",
    "densities",
    "batch",
    "plots",
]
GROUP = ["--group", f"{ROOT / 'pyproject.toml'}:wheel-test"]
SCRATCH = tempfile.TemporaryDirectory()


@cache
def built(*command: object) -> Path:
    out = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    run(BIN / "maturin", *command, "--out", out)
    return next(out.iterdir())


def wheel(python: object = sys.executable) -> Path:
    return built("build", "--release", "--quiet", "--interpreter", python)


def check(python: object, packages: list[object], tests: list[Path], before: str = "") -> None:
    folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
    own = folder / "bin" / "python"
    run(python, "-m", "venv", "--upgrade-deps", folder)
    run(own, "-m", "pip", "install", "--quiet", *packages, folder=folder)
    run(own, "-W", "error", "-c", EXAMPLE + before, folder=folder)
    if tests:
        run(own, "-X", "utf8", "-m", "pytest", "-q", *tests, folder=folder)


def free_threaded() -> None:
    python = conda("free-threaded", "python-freethreading=3.14") / "bin" / "python"
    check(python, [wheel(python), *GROUP], TESTS, "import sys; assert not sys._is_gil_enabled()")


WAYS = {
    "wheel": lambda: check(sys.executable, [wheel(), *GROUP], TESTS),
    "sdist": lambda: check(sys.executable, [built("sdist")], []),
    "git": lambda: check(sys.executable, [f"git+{ROOT.as_uri()}"], []),
    "oldest": lambda: check(
        sys.executable, [wheel(), *OLDEST], TESTS + [ROOT / "tests" / f"test_{k}.py" for k in MORE]
    ),
    "newest": lambda: check(conda("newest", "python") / "bin" / "python", [wheel(), *GROUP], TESTS),
    "free-threaded": free_threaded,
}
with SCRATCH:
    for way in sys.argv[1:] or WAYS:
        WAYS[way]()
