"""The kernels' host build, called through ctypes, which releases the GIL."""

from __future__ import annotations

import ctypes
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import BackendUnavailableError
from .base import Grid, Launch
from .host import HostBackend
from .signatures import Signature, source_checksum

# An idle core of a virtual machine can take a millisecond to start on a new thread.
_NANOSECONDS_PER_THREAD = 2_000_000


@cache
def _library() -> ctypes.CDLL:
    cure = "install a C++17 compiler, then run `pip install --force-reinstall --no-deps .` in the source folder"
    cause = "was not compiled"
    # The installed build also serves a checkout that shadows it, provided that their sources agree.
    folders = [Path(__file__).parents[1], *(Path(entry, "smfft_gpu") for entry in sys.path)]
    for path in (path for folder in folders for path in folder.glob("_host_kernels*")):
        try:
            library = ctypes.CDLL(str(path.resolve()))
        except OSError as error:
            cause = f"does not load ({error})"
            continue
        if ctypes.c_uint32.in_dll(library, "source_checksum").value == source_checksum():
            return library
        cause = "was compiled from other kernel sources"
    raise BackendUnavailableError(f"the cpu backend {cause}: {cure}")


def pack_launch(function: Any, signature: Signature, arguments: dict[str, Any], *geometry: int) -> Launch:
    """Packs the arguments in the slots that slots.h reads. The launch fills in the rest, and calls `function`."""
    slots = (ctypes.c_int64 * len(signature.types))()
    reals = (ctypes.c_double * len(slots)).from_buffer(slots)
    parameters = signature.slots

    def pack(values: dict[str, Any]) -> None:
        for name, value in values.items():
            position, kind = parameters[name]
            if kind is int:
                slots[position] = value
            elif kind is float:
                reals[position] = value
            elif value.dtype is kind and value.flags.carray and value.size:
                slots[position] = ctypes.addressof(ctypes.c_char.from_buffer(value))  # the quickest way
            else:
                slots[position] = signature.checked(name, value, np.ndarray).ctypes.data

    def launch(**late: Any) -> None:
        if len(late) + len(arguments) != len(slots):  # this also keeps the fixed arrays alive
            signature.check_complete({**arguments, **late})
        if late:
            pack(late)
        function(slots, *geometry)

    pack(arguments)
    return launch


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, workers: int | None) -> None:
        super().__init__(workers)
        self._library = _library()

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Launch:
        function = getattr(self._library, "launch_" + signature.name)
        threads = max(1, min(self.workers, int(grid.rows * grid.columns * grid.nanoseconds / _NANOSECONDS_PER_THREAD)))
        by_rows = signature.owns_rows or grid.rows >= 4 * threads
        if by_rows:
            threads = min(threads, grid.rows)
        return pack_launch(function, signature, arguments, threads, by_rows)
