"""Under qemu, run the kernels' tests and the reference cases on Arm, and on x86-64 without AVX2.

    python .ci/emulated.py [aarch64] [x86_64]

On Debian it needs the packages qemu-user-static and libc6-arm64-cross.
"""

from __future__ import annotations

import shutil
import sys
import tempfile
from pathlib import Path

from tools import BIN, LINUX, TESTS, conda, cross_path, run, wheel

EMULATORS = {
    "aarch64": ["qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", "/usr/aarch64-linux-gnu"],
    "x86_64": ["qemu-x86_64-static", "-cpu", "Nehalem"],
}
SYSTEMS = ("manylinux2014", "manylinux_2_24", "manylinux_2_28")

for target in LINUX:
    machine = target.partition("-")[0]
    if machine not in (sys.argv[1:] or EMULATORS):
        continue
    emulator, setting = (
        EMULATORS[machine],
        f"CARGO_TARGET_{target.upper().replace('-', '_')}_RUNNER",
    )
    if not shutil.which(emulator[0]):
        sys.exit(f"This needs {emulator[0]}")
    tests = ["test", "--locked", "--quiet", "--lib", "--target", target]
    run(BIN / "cargo-zigbuild", *tests, PATH=cross_path(), **{setting: " ".join(emulator)})
    platform = "linux-aarch64" if machine == "aarch64" else "linux-64"
    python = conda(platform, "--platform", platform, "python=3.11") / "bin" / "python3.11"
    with tempfile.TemporaryDirectory() as packages:
        options = [f"--platform={system}_{machine}" for system in SYSTEMS]
        options += ["--python-version=3.11", "--only-binary=:all:", "--target", packages]
        built = wheel(target, Path(packages))
        run(BIN / "pip", "install", "--quiet", *options, "--group", "wheel-test", built)
        run(*emulator, python, "-m", "pytest", "-q", TESTS[0], PYTHONPATH=packages)
