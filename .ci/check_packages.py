"""Install a wheel, an sdist and a git URL into clean environments, and run the README's example.

The wheel is then tested with the oldest required dependencies that the metadata allows.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[0]
REQUIRED = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]


def run(*command: object, folder: Path) -> None:
    clean = {
        name: value
        for name, value in os.environ.items()
        if name not in ("VIRTUAL_ENV", "CONDA_PREFIX", "PYO3_PYTHON")
    }
    subprocess.run([str(word) for word in command], cwd=folder, env=clean, check=True)


def install(folder: Path, *requirements: object) -> Path:
    print(f"== {folder.name}", flush=True)
    run(sys.executable, "-m", "venv", folder, folder=folder.parent)
    python = folder / "bin" / "python"
    run(python, "-m", "pip", "install", "--quiet", *requirements, folder=folder)
    run(python, "-W", "error", "-c", EXAMPLE, folder=folder)
    return python


with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    maturin = Path(sys.executable).with_name("maturin")
    run(
        maturin,
        "build",
        "--release",
        "--quiet",
        "--interpreter",
        sys.executable,
        "--out",
        scratch,
        folder=ROOT,
    )
    run(maturin, "sdist", "--out", scratch, folder=ROOT)
    (wheel,), (sdist,) = scratch.glob("*.whl"), scratch.glob("*.tar.gz")
    install(scratch / "wheel", wheel)
    install(scratch / "sdist", sdist)
    install(scratch / "git", f"git+{ROOT.as_uri()}")
    oldest = [requirement.replace(">=", "==") + ".*" for requirement in REQUIRED]
    tools = [
        "pytest",
        "pandas<2.3",
        "formulaic==1.2.2",
        "matplotlib",
        "statsmodels<0.15",
        "polars<1.30",
        "pyarrow<20",
        "tqdm",
    ]
    topics = [
        "reference",
        "mean",
        "inputs",
        "equations",
        "regression",
        "survival",
        "batch",
        "plots",
    ]
    python = install(scratch / "oldest", wheel, *oldest, *tools)
    run(
        python,
        "-m",
        "pytest",
        "-q",
        *(ROOT / "tests" / f"test_{topic}.py" for topic in topics),
        folder=scratch,
    )
