#!/usr/bin/env python3
"""Builds the sdist in dist/, and from it a wheel for each platform. It installs its own compiler, Zig, in build/."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
# Zig changes its flags and its oldest targets between minor versions.
TOOLS = ["build", "setuptools>=77", "ziglang==0.17.*"]


class Platform(NamedTuple):
    wheel_tag: str
    zig_target: str


# The slowest to build come first.
PLATFORMS = {
    "windows": Platform("win_amd64", "x86_64-windows-gnu"),
    "linux": Platform("manylinux_2_17_x86_64", "x86_64-linux-gnu.2.17"),
    "arm": Platform("manylinux_2_17_aarch64", "aarch64-linux-gnu.2.17"),
    "macos": Platform("macosx_11_0_arm64", "aarch64-macos.11.0"),
}


def run(*command: str | Path, **environment: str) -> None:
    """Shows its output only if it fails."""
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{done.stdout}{done.stderr}\nfailed: {' '.join(map(str, command))}")


def python_with(*packages: str) -> Path:
    folder = ROOT / "build" / "wheel-tools"
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        venv.create(folder, with_pip=True)
    run(python, "-m", "pip", "install", "--no-compile", *packages)
    return python


def build_wheel(python: Path, sdist: Path, platform: Platform) -> Path:
    options = ["--no-deps", "--no-build-isolation", "--no-cache-dir", "--wheel-dir", str(sdist.parent)]
    environment = {"SMFFT_WHEEL_TAG": platform.wheel_tag, "SMFFT_ZIG_TARGET": platform.zig_target}
    run(python, "-m", "pip", "wheel", *options, sdist, **environment)
    (wheel,) = sdist.parent.glob(f"*-py3-none-{platform.wheel_tag}.whl")
    return wheel


def build_wheels(names: list[str]) -> dict[str, Path]:
    python, folder = python_with(*TOOLS), ROOT / "dist"
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        run(python, "-m", "build", "--sdist", "--no-isolation", "--outdir", scratch, ROOT)
        (sdist,) = Path(scratch).iterdir()
        wheels = list(pool.map(lambda name: build_wheel(python, sdist, PLATFORMS[name]), names))
        shutil.copy(sdist, folder)
        return {name: Path(shutil.copy(wheel, folder)) for name, wheel in zip(names, wheels, strict=True)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PLATFORMS, default=list(PLATFORMS))
    print(*build_wheels(parser.parse_args().only).values(), sep="\n")
