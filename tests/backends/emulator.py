"""Builds emulator.h around the kernels; and those of the host alone, without it."""

import fcntl
import os
import subprocess
import tempfile
import zlib
from pathlib import Path

from smfft_gpu._backends.declarations import source_checksum
from smfft_gpu._backends.signatures import signatures

HERE = Path(__file__).parent
KERNELS = HERE.parents[1] / "kernels"
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-g1")
RACE_DETECTOR = ("-fsanitize=thread", "--param=tsan-distinguish-volatile=1", "-g1")
COMPILE = ("g++", "-std=c++17", "-fPIC", "-pthread", "-U_FORTIFY_SOURCE", f"-I{HERE}", f"-I{KERNELS}")


def device_kernels():
    return {name for name, signature in signatures().items() if not signature.is_host_only}


def _built(recipe, compile_in):
    """The shared library's path. It is kept between runs, under a name that changes with its sources."""
    folder = HERE.parents[1] / "build" / "emulator"
    folder.mkdir(parents=True, exist_ok=True)
    library = folder / f"{zlib.crc32(f'{source_checksum()} {recipe}'.encode()):x}.so"
    with open(library.with_suffix(".lock"), "w") as lock, tempfile.TemporaryDirectory(dir=folder) as scratch:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            compile_in(scratch)
            Path(scratch, "out").rename(library)
    return library


def build(*flags, code='#include "all.h"', names=None):
    entry_points = [f"EMULATE({name})" for name in names or sorted(device_kernels())]
    source = "\n".join(['#include "emulator.h"', code, *entry_points])
    own_sources = [(HERE / name).read_text() for name in ("emulator.h", "scheduler.h", "scheduler.cpp")]

    def compile_in(scratch):
        watch = ["-DWATCH_RACES"] * (flags == RACE_DETECTOR)
        subprocess.run([*COMPILE, "-O2", *watch, "-c", HERE / "scheduler.cpp"], cwd=scratch, check=True)
        # Each library has its own scheduler.
        link = [
            *COMPILE,
            "-Og" if flags else "-O1",
            "-shared",
            "-Wl,-Bsymbolic",
            *flags,
            "-o",
            "out",
            "scheduler.o",
            "-xc++",
            "-",
        ]
        subprocess.run(link, input=source.encode(), cwd=scratch, check=True)

    return _built((flags, source, own_sources), compile_in)


def build_for_host(*flags):
    """The kernels that only the host has, as the cpu backend loads them."""
    exports = (
        f'extern "C" void launch_{name}(const char* slots) {{ call_with_slots({name}, slots); }}'
        for name in sorted(signatures().keys() - device_kernels())
    )
    source = "\n".join([*(f'#include "{name}.h"' for name in ("tones/lines", "tones/peaks", "host/slots")), *exports])
    command = [*COMPILE, "-Og", "-shared", "-Wno-psabi", "-D_GLIBCXX_ASSERTIONS", *flags, "-o", "out", "-xc++", "-"]
    return _built(
        (flags, source), lambda scratch: subprocess.run(command, input=source.encode(), cwd=scratch, check=True)
    )


def environment(runtime):
    """For a Python process that loads a library built with this sanitizer."""
    preloaded = [subprocess.getoutput(f"g++ -print-file-name={name}") for name in (f"lib{runtime}.so", "libstdc++.so")]
    return {
        **os.environ,
        "LD_PRELOAD": " ".join(preloaded),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0",
        "TSAN_OPTIONS": "halt_on_error=1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": f"{HERE.parent}{os.pathsep}{HERE.parents[1] / 'profiling'}",
        "SMFFT_BACKEND": "cuda",
    }
