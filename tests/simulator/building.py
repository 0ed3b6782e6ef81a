"""Shared libraries that are built once, and kept between runs under a name that changes with their sources."""

import fcntl
import hashlib
import os
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "simulator"
# As on a GPU, memory has no types, integers wrap, and only an explicit fma is fused.
_C_FLAGS = ("-shared", "-fPIC", "-fno-strict-aliasing", "-fwrapv", "-ffp-contract=off", "-fno-math-errno", "-w")
_HEADER = (HERE / "thread.h").read_text()


def cached(recipe, build):
    """The path of what `build` writes to the path that it is given. Of several processes, only one builds it."""
    CACHE.mkdir(parents=True, exist_ok=True)
    library = CACHE / f"{hashlib.sha256(repr(recipe).encode()).hexdigest()[:24]}.so"
    if not library.exists():
        with open(library.with_suffix(".lock"), "w") as lock, tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not library.exists():
                build(Path(scratch, "out.so"))
                Path(scratch, "out.so").rename(library)
    return library


def compiled(source, *flags):
    command = ["gcc", *_C_FLAGS, "-mfma", "-mf16c", f"-I{HERE}", *flags, "-xc", "-", "-lm", "-o"]
    return cached(
        (source, _HEADER, _C_FLAGS, flags),
        lambda target: subprocess.run([*command, target], input=source.encode(), check=True, env=tool_environment()),
    )


def tool_environment():
    """A sanitizer that this process has loaded is not for the compiler."""
    return {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
