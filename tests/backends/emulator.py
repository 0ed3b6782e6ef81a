"""Builds emulator.h around the kernels, and launches them there; and builds those of the host alone, without it."""

import ctypes
import os
import struct
import subprocess
from functools import partial
from importlib.metadata import distribution
from pathlib import Path

import numpy as np
from simulator import finish_all, geometries
from simulator.building import cached

from smfft_gpu._backends.declarations import source_checksum
from smfft_gpu._backends.signatures import signatures

HERE = Path(__file__).parent
KERNELS = HERE.parents[1] / "kernels"
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all", "-g1")
RACE_DETECTOR = ("-fsanitize=thread", "--param=tsan-distinguish-volatile=1", "-g1")
COMPILE = ("g++", "-std=c++17", "-fPIC", "-pthread", "-U_FORTIFY_SOURCE", f"-I{HERE}", f"-I{KERNELS}")


def device_kernels():
    return {name for name, signature in signatures().items() if not signature.is_host_only}


def build(*flags, code='#include "all.h"', names=None):
    entry_points = [f"EMULATE({name})" for name in names or sorted(device_kernels())]
    source = "\n".join(['#include "emulator.h"', code, *entry_points])
    own_sources = [(HERE / name).read_text() for name in ("emulator.h", "scheduler.h", "scheduler.cpp")]

    def compile_to(target):
        scratch = target.parent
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
            target,
            "scheduler.o",
            "-xc++",
            "-",
        ]
        subprocess.run(link, input=source.encode(), cwd=scratch, check=True)

    return cached((source_checksum(), flags, source, own_sources), compile_to)


def build_for_host(*flags):
    """The kernels that only the host has, as the cpu backend loads them."""
    exports = (
        f'extern "C" void launch_{name}(const char* slots) {{ call_with_slots({name}, slots); }}'
        for name in sorted(signatures().keys() - device_kernels())
    )
    source = "\n".join(['#include "all.h"', '#include "host/slots.h"', *exports])
    command = [*COMPILE, "-Og", "-shared", "-Wno-psabi", "-D_GLIBCXX_ASSERTIONS", *flags, "-xc++", "-", "-o"]
    return cached(
        (source_checksum(), flags, source),
        lambda target: subprocess.run([*command, target], input=source.encode(), check=True),
    )


class Module:
    """Takes the place of a RawModule. Its kernels run at once, on the simulated device's memory."""

    def __init__(self, path, is_cooperative):
        self._library, self._is_cooperative = ctypes.CDLL(path), is_cooperative

    def get_function(self, name):
        return partial(self._launch, name)

    def _launch(self, name, grid, block, arguments):
        describe = getattr(self._library, "kinds_" + name)
        describe.restype = ctypes.c_char_p
        slots = b"".join(_packed(*each) for each in zip(describe().decode(), arguments, strict=True))
        finish_all()
        geometries[name] = grid
        getattr(self._library, "emulate_" + name)(slots, *grid, *block, self._is_cooperative)


def _packed(kind, value):
    """The kind is what the compiler says that the kernel takes: see `kind_of` in emulator.h."""
    if kind == "p":
        return struct.pack("q", value.data.ptr)
    if kind in "id":
        assert type(value) is {"i": int, "d": float}[kind]
        return struct.pack({"i": "q", "d": "d"}[kind], value)
    assert (value.size, value.nbytes) == (1, 8 * ord(kind))
    return value.tobytes()


def install(backend, path):
    backend._module = lambda _, is_cooperative: Module(path, is_cooperative)


def watched(path, run, memory):
    """Runs a launch. Returns the bytes that it read of this memory, and those of the sectors that its warps fetched."""
    library, (first, end), totals = ctypes.CDLL(path), np.lib.array_utils.byte_bounds(memory), (ctypes.c_uint64 * 2)()
    library.watch_reads(ctypes.c_uint64(first), ctypes.c_uint64(end))
    run()
    library.stop_watching(totals)
    return tuple(totals)


def environment(runtime):
    """For a Python process that loads a library built with this sanitizer."""
    preloaded = [subprocess.getoutput(f"g++ -print-file-name={name}") for name in (f"lib{runtime}.so", "libstdc++.so")]
    return {
        **os.environ,
        "LD_PRELOAD": " ".join(preloaded),
        # A sanitizer's dlopen ignores the path on which NVRTC looks for its other half.
        "LD_LIBRARY_PATH": str(distribution("nvidia-cuda-nvrtc").locate_file("nvidia/cu13/lib")),
        "ASAN_OPTIONS": "detect_leaks=0:protect_shadow_gap=0",
        "TSAN_OPTIONS": "halt_on_error=1",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": f"{HERE.parent}{os.pathsep}{HERE.parents[1] / 'profiling'}",
        "SMFFT_BACKEND": "cuda",
    }
