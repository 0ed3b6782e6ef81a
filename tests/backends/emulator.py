"""Builds emulator.h around the kernels."""

import fcntl
import subprocess
import tempfile
import zlib
from pathlib import Path

from smfft_gpu._backends.signatures import signatures, source_checksum

HERE = Path(__file__).parent
KERNELS = HERE.parents[1] / "kernels"
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-g1")


def build(*flags, code='#include "all.h"', names=None):
    """The shared library's path. It is kept between runs, under a name that changes with its sources."""
    teams = {name for name, signature in signatures().items() if signature.is_team}
    entries = (f"EMULATE({name}, {'run_teams' if name in teams else 'run_grid'})" for name in names or signatures())
    source = "\n".join(['#include "emulator.h"', code, *entries])
    stamp = zlib.crc32(f"{source_checksum()} {flags} {source} {(HERE / 'emulator.h').read_text()}".encode())
    folder = HERE.parents[1] / "build" / "emulator"
    folder.mkdir(parents=True, exist_ok=True)
    library = folder / f"{stamp:x}.so"
    with open(library.with_suffix(".lock"), "w") as lock, tempfile.TemporaryDirectory(dir=folder) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            command = ["g++", "-std=c++17", "-Og", "-shared", "-fPIC", "-pthread", f"-I{HERE}", f"-I{KERNELS}", *flags]
            subprocess.run([*command, "-o", f"{scratch}/out", "-xc++", "-"], input=source.encode(), check=True)
            Path(scratch, "out").rename(library)
    return library
