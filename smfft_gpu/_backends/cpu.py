"""The kernels' host build, called through ctypes, which releases the GIL."""

from __future__ import annotations

import ctypes
import struct
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from .._core import trace
from .._errors import BackendUnavailableError
from .base import Grid, Stages
from .declarations import source_checksum
from .host import HostBackend
from .signatures import Signature
from .steps import Launch, Step

# Less work than this gains nothing from a helper, whose cache must first fetch the data.
# From 25,000 to 60,000, planned calls on two cores take the same time, but for the smallest.
_NANOSECONDS_PER_THREAD = 50_000
# A helper that wakes late still finds some parts left.
_PARTS_PER_THREAD = 4
_CACHED_BYTES = 2**17
_DOUBLE = struct.Struct("d")
# In the order of `widest_build` in host.cpp.
BUILDS = ("baseline", "avx2", "avx512")


def load_build(name: str) -> ctypes.CDLL:
    cure = "use a wheel, or install GCC or Clang and run `pip install --force-reinstall --no-deps .` on the source"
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


def _pack(slots: Any, signature: Signature, values: dict[str, Any], names: Iterable[str]) -> None:
    """Those of the values, into the slots that slots.h reads."""
    parameters = signature.slots
    for name in names:
        (position, kind), value = parameters[name], values[name]
        if kind is int:
            slots[position] = value
        elif kind is float:
            _DOUBLE.pack_into(slots, 8 * position, value)
        elif (kind is None or value.dtype is kind) and value.flags.carray and value.size:
            slots[position] = ctypes.addressof(ctypes.c_char.from_buffer(value))  # the quickest way
        else:
            slots[position] = signature.checked(name, value, np.ndarray).__array_interface__["data"][0]


class _Packed:
    """A kernel with its arguments packed.

    Attributes:
        call: The Call of host.cpp.
    """

    def __init__(
        self, library: ctypes.CDLL, signature: Signature, arguments: dict[str, Any], sharing: tuple[int, ...]
    ) -> None:
        self.signature, self._arguments = signature, arguments
        self.slots = (ctypes.c_int64 * len(signature.types))()
        _pack(self.slots, signature, arguments, arguments)
        self.call = _entry_point(library, signature.name), ctypes.addressof(self.slots), *sharing
        self._alone = _bind_calls(library, [self.call])

    def __call__(self, **late: Any) -> None:
        if len(late) + len(self._arguments) != len(self.slots):
            self.signature.check_complete({**self._arguments, **late})
        _pack(self.slots, self.signature, late, late)
        self._alone()


@cache
def _entry_point(library: ctypes.CDLL, kernel: str) -> int:
    return ctypes.cast(getattr(library, "launch_" + kernel), ctypes.c_void_p).value or 0


def _table_of(calls: Sequence[tuple[int, ...]]) -> Any:
    """Calls of host.cpp, and then one without a kernel."""
    fields = [field for call in calls for field in call]
    return (ctypes.c_int64 * (len(fields) + 1))(*fields)


def _bind_calls(library: ctypes.CDLL, calls: Sequence[tuple[int, ...]]) -> Callable[[], None]:
    """One native call for them all. It does not keep their slots alive."""
    return partial(library.replay, _table_of(calls))


class CpuBackend(HostBackend):
    name = "cpu"

    def __init__(self, workers: int | None) -> None:
        super().__init__(workers)
        self.build, self._library = best_build()

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> _Packed:
        threads = max(1, min(self.workers, int(grid.rows * grid.columns * grid.nanoseconds / _NANOSECONDS_PER_THREAD)))
        if signature.kind == "SCATTER_" and grid.rows < threads:  # each part goes through all the columns
            by_rows, parts = False, threads
        else:
            by_rows = bool(signature.kind) or grid.rows >= 4 * threads
            parts = min(
                _PARTS_PER_THREAD * threads if threads > 1 else 1, grid.rows if by_rows else max(grid.columns, 1)
            )
        return _Packed(self._library, signature, arguments, (min(threads, parts), parts, by_rows))

    def by_rows(self, launches: Sequence[Any], rows: int, row_bytes: int) -> list[Step]:
        """A few rows go through them all while they are in the cache."""
        calls = [launch.run.call for launch in launches]
        threads, parts = max(call[2] for call in calls), min(rows, rows * row_bytes // _CACHED_BYTES)
        if parts < _PARTS_PER_THREAD * threads:
            return list(launches)
        chain = _table_of(calls)
        run = _bind_calls(
            self._library, [(_entry_point(self._library, "chain"), ctypes.addressof(chain), threads, parts, 1)]
        )
        arguments = {name: value for launch in launches for name, value in launch.arguments.items()}
        return [Launch(run, (), {**arguments, "addressed": (chain, launches)})]

    def _fuse(self, stages: Stages, replay: Callable[..., None]) -> Callable[..., None]:
        """All the launches between two FFTs become one native call, unless a profiler wants to see the stages."""
        every: list[Any] = [launch for _, launches in stages for launch in launches]
        unfinished = [(each.run, each.missing) for each in every if each.missing and isinstance(each.run, _Packed)]
        fused: list[Launch] = []
        for is_native, group in groupby(every, lambda launch: isinstance(launch.run, _Packed)):
            run = list(group)
            fused += [Launch(_bind_calls(self._library, [each.run.call for each in run]))] if is_native else run

        def run_fused(**late: Any) -> None:
            if trace.observer or trace.UNDER_NSIGHT:
                return replay(**late)
            for packed, names in unfinished:
                _pack(packed.slots, packed.signature, late, names)
            for launch in fused:
                launch.run(*map(late.__getitem__, launch.missing))

        return run_fused
