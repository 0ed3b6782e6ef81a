#!/usr/bin/env python3
"""Builds the wheels, and tests each away from the checkout, with no compiler on the path.

The x86-64 one runs on the oldest and the newest Python, NumPy and SciPy; the ARM one under QEMU; the Windows one under
Wine. This takes Linux on x86-64, and micromamba, which fetches the Pythons from conda-forge.
"""

from __future__ import annotations

import argparse
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tools"))

from build_wheels import PLATFORMS, build_wheels, python_with, run  # noqa: E402

PROJECT = (ROOT / "pyproject.toml").read_text()
OLDEST_PYTHON = re.search(r'^requires-python = ">=(.*)"', PROJECT, re.M)[1]
DEPENDENCIES = re.findall(r'"(.*?)"', re.search(r"^dependencies = \[(.*?)\]", PROJECT, re.M | re.S)[1])
FOR_THE_TESTS = ["pip", "pytest", "hypothesis", "psutil", "matplotlib"]
FOR_THE_TESTS += ["soundfile", "sigmf", "zarr", "pandas", "xarray", "dask[array,distributed]"]
COPIED = ["tests", "profiling", "docs", "examples"], ["README.md", "pyproject.toml"]
MOST_SECONDS = 900

# Every kernel in every build, threads, memory, files, saving, what releases saved, executors and the command line.
PART = [
    "tests/backends/test_builds.py",
    "tests/backends/test_memory.py",
    "tests/backends/test_steps.py",
    "tests/cli",
    "tests/results",
    "tests/sources/test_arrays.py",
    "tests/sources/test_executors.py",
    "tests/test_released.py",
]
VERSIONS = """
import platform, numpy, scipy
print(platform.system(), platform.machine(), "Python", platform.python_version(), end=", ")
print("NumPy", numpy.__version__, "SciPy", scipy.__version__)
"""


class Newest:
    """A Python with its packages and a copy of the tests, in a folder of its own."""

    wheel, conda_platform, uv_platform = "linux", "linux-64", "x86_64-manylinux_2_28"
    conda_packages, dependencies = ("python",), DEPENDENCIES
    # The program that runs it, and Debian's packages for that.
    emulator, debian_packages = None, ()
    left_out = "slow"

    def __init__(self, folder: Path) -> None:
        self.folder, self.prefix, self.report = folder, folder / "python", []
        self.python, self.smfft = [self.prefix / "bin" / "python"], [self.prefix / "bin" / "smfft"]
        self.environment = {"PATH": str(self.prefix / "bin"), "HOME": str(folder), "TMPDIR": str(folder)}

    def site(self, version: str) -> Path:
        return self.prefix / "lib" / f"python{version}" / "site-packages"

    def set_up(self, uv: list[str | Path]) -> None:
        channel = ["--override-channels", "--channel=conda-forge", f"--platform={self.conda_platform}"]
        run("micromamba", "create", "--yes", "--prefix", self.prefix, *channel, *self.conda_packages)
        (record,) = self.prefix.glob("conda-meta/python-3.*.json")
        version = re.match(r"python-(3\.\d+)", record.name)[1]
        install = [*uv, "pip", "install", "--only-binary=:all:", "--target", self.site(version)]
        install += [f"--python-platform={self.uv_platform}", f"--python-version={version}"]
        install += [*self.dependencies, *FOR_THE_TESTS]
        if subprocess.run([*install, "h5py"], capture_output=True).returncode:
            run(*install)
            self.report.append("h5py has no wheel here, so its tests are skipped")
        for name in COPIED[0]:
            shutil.copytree(ROOT / name, self.folder / name, ignore=shutil.ignore_patterns("__pycache__"))
        for name in COPIED[1]:
            shutil.copy(ROOT / name, self.folder)

    def output_of(self, *command: str | Path) -> str:
        # Under Wine, Python starts only if its streams are pipes.
        streams = {"input": "", "capture_output": True, "errors": "replace"}
        done = subprocess.run(command, cwd=self.folder, env=self.environment, timeout=MOST_SECONDS, **streams)
        if done.returncode:
            raise SystemExit(f"{done.stdout}{done.stderr}\nfailed: {shlex.join(map(str, command))}")
        return done.stdout.strip()

    def test(self, wheel: Path, tests: list[str]) -> None:
        self.output_of(*self.python, "-m", "pip", "install", "--no-index", "--no-compile", wheel)
        self.report.append(self.output_of(*self.python, "-c", VERSIONS))
        self.report.append(demo := self.output_of(*self.smfft, "demo", *["--side=100"] * bool(self.emulator)))
        if demo.count("cpu backend") != 2:
            raise SystemExit("the demo did not run on the cpu backend")
        self.report.append(
            self.output_of(*self.python, "-m", "pytest", "-q", "-rf", "-m", f"not ({self.left_out})", *tests)
        )


class Oldest(Newest):
    conda_packages = (f"python={OLDEST_PYTHON}",)
    dependencies = tuple(each.replace(">=", "==") for each in DEPENDENCIES)


class Arm(Newest):
    wheel, conda_platform, uv_platform = "arm", "linux-aarch64", "aarch64-manylinux_2_28"
    conda_packages = ("python=3.13", "sysroot_linux-aarch64=2.28")
    emulator, debian_packages = "qemu-aarch64-static", ("qemu-user-static",)

    def set_up(self, uv: list[str | Path]) -> None:
        """`python` becomes a script that starts QEMU, so that child processes need no help from the kernel."""
        super().set_up(uv)
        (script,), libraries = self.python, self.prefix / "aarch64-conda-linux-gnu" / "sysroot"
        command = [shutil.which(self.emulator), "-cpu", "cortex-a72", "-L", libraries, "-0", script, script.resolve()]
        script.unlink()
        script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, command))} "$@"\n')
        script.chmod(0o755)


class Windows(Newest):
    wheel, conda_platform, uv_platform = "windows", "win-64", "x86_64-pc-windows-msvc"
    conda_packages = ("python=3.11",)  # later ones ask WMI for the processor, which ends the process under Wine 8
    dependencies = (*DEPENDENCIES, "jsonschema<4.18")  # for sigmf: later ones need a library that Wine 8 lacks
    emulator, debian_packages = "wine", ("wine", "wine64")
    left_out = "slow or cluster"  # Dask's scheduler waits for the clock to stand still, as Wine's never does

    def site(self, version: str) -> Path:
        return self.prefix / "Lib" / "site-packages"

    def set_up(self, uv: list[str | Path]) -> None:
        super().set_up(uv)
        shutil.rmtree(self.prefix / "lib", ignore_errors=True)  # laid out for Linux, and Wine may take it for Lib
        wine = shutil.which(self.emulator)
        self.python, self.smfft = [wine, self.prefix / "python.exe"], [wine, self.prefix / "Scripts" / "smfft.exe"]
        # Wine's own C library lacks functions that NumPy calls. Microsoft's comes with that Python.
        self.environment |= {"WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml=", "WINEDEBUG": "-all", "LANG": "C.UTF-8"}
        self.output_of(wine, "winecfg", "-v", "win10")


# The slowest come first.
MACHINES = {"arm": Arm, "windows": Windows, "oldest": Oldest, "newest": Newest}


def install_programs(kinds: list[type[Newest]]) -> None:
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise SystemExit("this takes Linux on x86-64. Elsewhere, tests/run tests the machine itself")
    if not shutil.which("micromamba"):
        raise SystemExit("micromamba is missing: install it, as https://mamba.readthedocs.io describes")
    missing = [kind for kind in kinds if kind.emulator and not shutil.which(kind.emulator)]
    if packages := [package for kind in missing for package in kind.debian_packages]:
        if os.geteuid() or not shutil.which("apt-get"):
            programs = " and ".join(kind.emulator for kind in missing)
            raise SystemExit(f"install {programs} first. On Debian: sudo apt-get install {' '.join(packages)}")
        run("apt-get", "update")
        run("apt-get", "install", "--yes", "--no-install-recommends", *packages, DEBIAN_FRONTEND="noninteractive")


def passes(name: str, scratch: Path, uv: list[str | Path], wheels: dict[str, Path], tests: list[str]) -> bool:
    machine, began, passed = MACHINES[name](scratch / name), time.monotonic(), True
    try:
        machine.set_up(uv)
        machine.test(wheels[machine.wheel], tests)
    except (SystemExit, subprocess.TimeoutExpired) as failure:
        machine.report.append(str(failure))
        passed = False
    verdict = f"{name} {'passed' if passed else 'FAILED'} in {time.monotonic() - began:.0f} s"
    print("\n".join([f"\n==== {verdict}", *machine.report]), flush=True)
    return passed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tests", nargs="*", default=PART, help="for pytest, in place of the usual part of the suite")
    parser.add_argument("--only", action="append", choices=MACHINES, help="test on this machine; may be repeated")
    arguments = parser.parse_args()
    names = arguments.only or list(MACHINES)
    install_programs(kinds := [MACHINES[name] for name in names])
    wheels = build_wheels(list({kind.wheel for kind in kinds} if arguments.only else PLATFORMS))
    print("built", *(wheel.name for wheel in wheels.values()), sep="\n  ", flush=True)
    uv = [python_with("uv"), "-m", "uv"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch, ThreadPoolExecutor(os.cpu_count()) as pool:
        outcomes = list(pool.map(lambda name: passes(name, Path(scratch), uv, wheels, arguments.tests), names))
    if not all(outcomes):
        raise SystemExit("failed: " + ", ".join(name for name, own in zip(names, outcomes, strict=True) if not own))


if __name__ == "__main__":
    main()
