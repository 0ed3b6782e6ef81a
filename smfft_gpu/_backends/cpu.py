"""The kernels' host build, called through ctypes, which releases the GIL."""

from __future__ import annotations

import ctypes
import struct
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from .._errors import BackendUnavailableError
from .base import Grid, Launch
from .host import HostBackend
from .signatures import Signature

# Starting a thread costs about a third of this.
_NANOSECONDS_PER_THREAD = 150_000
_SLOT_FORMATS = {"i64": "q", "double": "d"}


@cache
def _library() -> ctypes.CDLL:
    cure = "install a C++17 compiler, then run `pip install --force-reinstall --no-deps .` in the source folder"
    spec = find_spec("smfft_gpu._host_kernels")
    if spec is None or spec.origin is None:
        raise BackendUnavailableError(f"the cpu backend was not compiled: {cure}")
    try:
        return ctypes.CDLL(spec.origin)
    except OSError as error:
        raise BackendUnavailableError(f"the cpu backend does not load ({error}): {cure}") from error


class PackedArguments:
    """A kernel's arguments in the slots that slots.h reads. Keeps their arrays alive."""

    def __init__(self, signature: Signature, arguments: dict[str, Any]) -> None:
        self.signature = signature
        self.offsets = {name: 8 * position for position, name in enumerate(signature.types)}
        self.slots = ctypes.create_string_buffer(8 * len(self.offsets))
        self.values: dict[str, Any] = {}
        self.update(arguments)

    def update(self, arguments: dict[str, Any]) -> None:
        for name, value in arguments.items():
            self.values[name] = value = self.signature.checked(name, value, np.ndarray)
            code = _SLOT_FORMATS.get(self.signature.types[name], "Q")
            struct.pack_into(code, self.slots, self.offsets[name], value.ctypes.data if code == "Q" else value)

    def call(self, function: Any, late: dict[str, Any], *geometry: int) -> None:
        if late:
            self.update(late)
        if len(self.values) < len(self.offsets):
            self.signature.check_complete(self.values)
        function(self.slots, *geometry)
        for name in late:
            del self.values[name]


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, workers: int | None) -> None:
        super().__init__(workers)
        self._library = _library()

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Launch:
        function = getattr(self._library, "launch_" + signature.name)
        packed = PackedArguments(signature, arguments)
        threads = max(1, min(self.workers, int(grid.rows * grid.columns * grid.nanoseconds / _NANOSECONDS_PER_THREAD)))
        by_rows = signature.owns_rows or grid.rows >= 4 * threads
        if by_rows:
            threads = min(threads, grid.rows)
        return lambda **late: packed.call(function, late, threads, by_rows)
