"""A simulated CUDA driver, on which the real CuPy runs the PTX that NVRTC makes. It is no GPU, and gives no times.

Import it before CuPy. `ptx/` turns a kernel into C, and `grid.c` runs its threads as fibers. `libraries` routes
NVIDIA's calls to `devices`, `memory`, `streams`, `kernels`, `cufft` and `algebra`. All that it builds is kept in
build/simulator.

CuPy is real, but for CUB, which is off: so a sum or a scan may take other launches on a GPU. A misaligned address, a
deadlock, an unknown instruction, memory of the wrong device and use after `fork` are errors. Every thread sees each
write at once, so only the thread sanitizer of tests/backends looks for races.
"""

import os
import sys

from . import algebra, cufft, streams
from .building import CACHE
from .calls import array_at, counts, faults, usage
from .devices import machine
from .kernels import geometries, launched
from .libraries import load_libraries
from .memory import taken
from .streams import finish_all
from .timing import host_seconds

__all__ = [
    "array_at",
    "counts",
    "cufft",
    "faults",
    "finish_all",
    "geometries",
    "host_seconds",
    "launched",
    "launches",
    "machine",
    "on_host",
    "streams",
    "taken",
    "usage",
]

if "cupy" in sys.modules:
    raise ImportError("import the simulator before CuPy, which has loaded NVIDIA's runtime by now")
load_libraries()
# CUB's and cuTENSOR's kernels come only as machine code.
os.environ.update(CUPY_COMPILE_WITH_PTX="1", CUPY_ACCELERATORS="", CUPY_CACHE_DIR=str(CACHE / "cupy"))

import cupy.cuda.thrust  # noqa: E402

algebra.replace_thrust(cupy)


def launches():
    """All the work that the device was given since the counts were cleared, but for downloads."""
    return sum(counts[kind] for kind in ("kernels", "ffts", "products", "sorts", "fills", "copies", "uploads"))


def on_host(array):
    """A NumPy view of a CuPy array's own memory, once all work has ended. Nothing is counted."""
    finish_all()
    return array_at(
        array.data.ptr or 1, array.shape, array.dtype, [stride // array.itemsize for stride in array.strides]
    )
