"""What the scripts beside this one share. Whatever they install goes in `.venv`."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BIN, DIST = Path(sys.executable).parent, ROOT / "dist"
#: What every wheel must pass, with the packages of the `wheel-test` group.
TESTS = [ROOT / "tests" / f"test_{topic}.py" for topic in ("reference", "mean", "parallel")]
#: A compiler and its libraries must be of one version.
RUST = "1.94"
LINUX = ["x86_64-unknown-linux-gnu", "aarch64-unknown-linux-gnu"]
MACOS = ["aarch64-apple-darwin", "x86_64-apple-darwin"]
WINDOWS = "x86_64-pc-windows-msvc"


def run(*command: object, folder: Path = ROOT, **variables: object) -> None:
    print("$", *command, flush=True)
    inherited = {
        name: value
        for name, value in os.environ.items()
        if name not in ("VIRTUAL_ENV", "CONDA_PREFIX", "PYO3_PYTHON")
    }
    settings = inherited | {name: str(value) for name, value in variables.items()}
    subprocess.run([str(word) for word in command], cwd=folder, env=settings, check=True)


def conda(name: str, *arguments: str) -> Path:
    """A folder of programs from conda-forge."""
    if not (folder := BIN.parent / "programs" / name).exists():
        if not shutil.which("micromamba"):
            sys.exit(f"This needs micromamba, to install {' '.join(arguments)}")
        run("micromamba", "create", "-q", "-y", "-p", folder, "-c", "conda-forge", *arguments)
    return folder


def cross_path() -> str:
    """A PATH whose Rust has every target: rustup's if it can add them, and else conda-forge's."""
    targets, folders = [*LINUX, *MACOS, WINDOWS], [str(BIN), os.environ["PATH"]]
    command = ["rustup", "target", "add", *targets]
    if not shutil.which("rustup") or subprocess.run(command, capture_output=True).returncode:
        rust = conda("rust", f"rust={RUST}", *(f"rust-std-{each}={RUST}" for each in targets))
        folders.insert(1, str(rust / "bin"))
    return os.pathsep.join(folders)


def wheel(target: str, out: Path = DIST) -> Path:
    """Zig links it, against glibc 2.17 for Linux."""
    is_linux, machine = target in LINUX, target.partition("-")[0]
    options = ["--target", target, "--out", out, *["--compatibility", "manylinux2014"] * is_linux]
    run(BIN / "maturin", "build", "--release", "--quiet", "--zig", *options, PATH=cross_path())
    pattern = (
        f"*manylinux2014_{machine}*" if is_linux else f"*macosx*{machine.replace('aarch', 'arm')}*"
    )
    return max(out.glob(pattern), key=os.path.getmtime)
