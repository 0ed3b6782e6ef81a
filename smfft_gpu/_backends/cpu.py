"""The kernels' host build, called through ctypes, which releases the GIL."""

from __future__ import annotations

import ctypes
import struct
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from .._core import trace
from .._errors import BackendUnavailableError
from .base import Grid, Launch, Stages
from .declarations import source_checksum
from .host import HostBackend
from .signatures import Signature

# Less work than this gains nothing from a helper, whose cache must first fetch the data.
_NANOSECONDS_PER_THREAD = 25_000
# A helper that wakes late still finds some parts left.
_PARTS_PER_THREAD = 4
_CACHED_BYTES = 2**17
_DOUBLE = struct.Struct("d")
# In the order of `widest_build` in host.cpp.
BUILDS = ("baseline", "avx2", "avx512")
# A team here is one thread, and a stack has room.
_NO_SCRATCH = {"arrivals": np.zeros(1, np.int64), "partials": np.zeros(1), "room": np.zeros(1, complex)}


def load_build(name: str) -> ctypes.CDLL:
    cure = "install a C++17 compiler, then run `pip install --force-reinstall --no-deps .` in the source folder"
    cause = "was not compiled"
    # The installed build also serves a checkout that shadows it, provided that their sources agree.
    folders = [Path(__file__).parents[1], *(Path(entry, "smfft_gpu") for entry in sys.path)]
    for path in (path for folder in folders for path in folder.glob(f"_host_{name}.*")):
        try:
            library = ctypes.CDLL(str(path.resolve()))
        except OSError as error:
            cause = f"does not load ({error})"
            continue
        if ctypes.c_uint32.in_dll(library, "source_checksum").value == source_checksum():
            return library
        cause = "was compiled from other kernel sources"
    raise BackendUnavailableError(f"the cpu backend {cause}: {cure}")


@cache
def best_build() -> tuple[str, ctypes.CDLL]:
    """The one with the widest vectors that this processor has."""
    baseline = load_build("baseline")
    for name in BUILDS[baseline.widest_build() : 0 : -1]:
        with suppress(BackendUnavailableError):
            return name, load_build(name)
    return "baseline", baseline


def _pack(slots: Any, signature: Signature, values: dict[str, Any]) -> None:
    """Into the slots that slots.h reads."""
    parameters = signature.slots
    for name, value in values.items():
        position, kind = parameters[name]
        if kind is int:
            slots[position] = value
        elif kind is float:
            _DOUBLE.pack_into(slots, 8 * position, value)
        elif (kind is None or value.dtype is kind) and value.flags.carray and value.size:
            slots[position] = ctypes.addressof(ctypes.c_char.from_buffer(value))  # the quickest way
        else:
            slots[position] = signature.checked(name, value, np.ndarray).ctypes.data


class _Launch:
    """A kernel with its arguments packed.

    Attributes:
        call: The Call of host.cpp.
    """

    def __init__(
        self, library: ctypes.CDLL, signature: Signature, arguments: dict[str, Any], sharing: tuple[int, ...]
    ) -> None:
        self._library, self._signature, self._arguments = library, signature, arguments
        self._slots = (ctypes.c_int64 * len(signature.types))()
        self._missing = len(self._slots) - len(arguments)
        _pack(self._slots, signature, arguments)
        self.call = _entry_point(library, signature.name), ctypes.addressof(self._slots), *sharing
        self._alone = _bind_calls(library, [self])

    def __call__(self, **late: Any) -> None:
        if len(late) != self._missing:
            self._signature.check_complete({**self._arguments, **late})
        _pack(self._slots, self._signature, late)
        self._alone()

    def completed(self, late: dict[str, Any]) -> _Launch:
        self._signature.check_complete(arguments := {**self._arguments, **late})
        return _Launch(self._library, self._signature, arguments, self.call[2:]) if late else self


@cache
def _entry_point(library: ctypes.CDLL, kernel: str) -> int:
    return ctypes.cast(getattr(library, "launch_" + kernel), ctypes.c_void_p).value or 0


def _calls(fields: list[int]) -> Any:
    """Calls of host.cpp, and then one without a kernel."""
    return (ctypes.c_int64 * (len(fields) + 1))(*fields)


def _bind_calls(library: ctypes.CDLL, launches: Sequence[_Launch]) -> Callable[[], None]:
    """One native call for them all. It does not keep them alive."""
    return partial(library.replay, _calls([field for launch in launches for field in launch.call]))


def _as_launch(call: Callable[[], Any]) -> Any:
    if isinstance(call, partial) and isinstance(call.func, _Launch):
        return call.func.completed(call.keywords)
    return call.completed({}) if isinstance(call, _Launch) else call


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, workers: int | None) -> None:
        super().__init__(workers)
        self.build, self._library = best_build()

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Launch:
        threads = max(1, min(self.workers, int(grid.rows * grid.columns * grid.nanoseconds / _NANOSECONDS_PER_THREAD)))
        if signature.kind == "SCATTER_" and grid.rows < threads:  # each part goes through all the columns
            by_rows, parts = False, threads
        else:
            by_rows = bool(signature.kind) or grid.rows >= 4 * threads
            parts = min(
                _PARTS_PER_THREAD * threads if threads > 1 else 1, grid.rows if by_rows else max(grid.columns, 1)
            )
        scratch = {name: _NO_SCRATCH[name] for name in _NO_SCRATCH.keys() & signature.types.keys()}
        return _Launch(self._library, signature, scratch | arguments, (min(threads, parts), parts, by_rows))

    def run_by_rows(self, launches: Sequence[Any], rows: int, row_bytes: int) -> None:
        """A few rows go through them all while they are in the cache."""
        threads, parts = max(launch.call[2] for launch in launches), min(rows, rows * row_bytes // _CACHED_BYTES)
        if parts < _PARTS_PER_THREAD * threads:
            return super().run_by_rows(launches, rows, row_bytes)
        chain = _calls([field for launch in launches for field in _as_launch(launch).call])
        self._library.replay(_calls([_entry_point(self._library, "chain"), ctypes.addressof(chain), threads, parts, 1]))

    def _fuse(self, stages: Stages, replay: Callable[[], None]) -> Callable[[], None]:
        """All the launches between two FFTs become one native call, unless a profiler wants to see the stages."""
        runs: list[list[Any]] = []
        fused: list[Callable[[], Any]] = []
        every = (_as_launch(call) for _, calls in stages for call in calls)
        for native, run in groupby(every, lambda call: isinstance(call, _Launch)):
            runs.append(list(run))
            fused += [_bind_calls(self._library, runs[-1])] if native else runs[-1]

        def run_fused(kept_alive: object = runs) -> None:
            if trace.observer or trace.UNDER_NSIGHT:
                return replay()
            for call in fused:
                call()

        return run_fused
