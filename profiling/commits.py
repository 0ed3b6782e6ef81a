"""Running a script of this folder on the library as some commit had it."""

from __future__ import annotations

import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BUILDS = ROOT / "build" / "commits"


def _git(*arguments: str) -> str:
    done = subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"git {' '.join(arguments)} failed, so check the commit's name: {done.stderr.strip()}")
    return done.stdout.strip()


def built(commit: str) -> Path:
    """A folder with that commit's package and its compiled kernels. It is kept for the next time."""
    folder = BUILDS / _git("rev-parse", "--verify", f"{commit}^{{commit}}")
    if not folder.exists():
        print(f"building {commit}", file=sys.stderr)
        BUILDS.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=BUILDS) as scratch:
            archive, source, target = (Path(scratch, name) for name in ("source.tar", "source", "target"))
            _git("archive", "--output", str(archive), folder.name)
            with tarfile.open(archive) as files:
                files.extractall(source, filter="data")
            install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target, source]
            subprocess.run(install, check=True)
            target.rename(folder)
    return folder


def output_at(commit: str, script: str, *arguments: str) -> str:
    """The script is today's, so every commit gets the same problems. It finds that commit's package first."""
    environment = os.environ | {"PYTHONPATH": str(built(commit))}
    command = [sys.executable, script, *arguments]
    return subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True).stdout
