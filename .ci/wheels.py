"""Build the wheels into `dist` and audit them, and check that the core compiles for Windows."""

from __future__ import annotations

import sys

from tools import BIN, LINUX, MACOS, WINDOWS, cross_path, run, wheel

for target in [*LINUX, *MACOS]:
    built = wheel(target)
    run(BIN / "abi3audit", "--strict", "--summary", built)
    if target in LINUX:
        run(BIN / "auditwheel", "show", built)
check = ["check", "--locked", "--quiet", "--features", "python", "--target", WINDOWS]
run(
    "cargo", *check, PATH=cross_path(), PYO3_PYTHON=sys.executable, PYO3_CROSS_PYTHON_VERSION="3.11"
)
