"""CuPy raw kernels and cuFFT, on the caller's current stream."""

from __future__ import annotations

import math
import struct
import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from .._errors import BackendUnavailableError, install_hint
from .base import Array, Backend, Grid, Launch
from .signatures import Signature, kernel_source

COMPILE_OPTIONS = ("--std=c++17",)
_BLOCK_THREADS = 128
_TEAM_THREADS = 256  # MOST_IN_TEAM in team.h
_MAX_BLOCKS = 4096
_MAX_GRID_ROWS = 65535
_MAX_FFT_RANK = 3
_LONGEST_SHORT = 16  # as in short_ffts.cu
_BINS_AT_ONCE = 2**25
_PER_THREAD_STREAM = 2


def launch_geometry(grid: Grid, team: bool) -> tuple[tuple[int, int], tuple[int]]:
    """Blocks and threads. The kernels stride over whatever these do not cover."""
    rows = min(grid.rows, _MAX_GRID_ROWS)
    if team:
        return (1, rows), (_TEAM_THREADS,)
    blocks = min(-(-grid.columns // _BLOCK_THREADS), _MAX_BLOCKS // rows)
    return (max(blocks, 1), rows), (_BLOCK_THREADS,)


def _argument(parameter: str | tuple[str, ...], values: dict[str, Any]) -> Any:
    """CuPy passes a NumPy array of one element by value, which is how a kernel gets a struct."""
    if isinstance(parameter, str):
        return values[parameter]
    fields = [values[name] for name in parameter]
    codes = "".join("d" if isinstance(field, float) else "q" for field in fields)
    numbers = (field if isinstance(field, (int, float)) else field.data.ptr for field in fields)
    return np.frombuffer(
        struct.pack(codes, *numbers), [(name, code) for name, code in zip(parameter, codes, strict=True)]
    )


class CudaBackend(Backend):
    name = "cuda"
    lanes = 2**16
    team_size = _TEAM_THREADS
    points_at_once = 2**18

    def __init__(self, workers: int | None) -> None:
        try:
            import cupy
            import cupyx.scipy.fft
        except ImportError as error:
            raise BackendUnavailableError(
                f"the cuda backend needs CuPy: {install_hint('cuda13')} (cuda12 for a CUDA 12 driver)"
            ) from error
        try:
            devices = cupy.cuda.runtime.getDeviceCount()
        except cupy.cuda.runtime.CUDARuntimeError as error:
            devices, cause = 0, str(error)
        else:
            cause = "no device is visible"
        if not devices:
            raise BackendUnavailableError(
                f"CuPy finds no usable GPU ({cause}): install the NVIDIA driver, then {install_hint('cuda13')}"
            )
        self.xp, self._fft = cupy, cupyx.scipy.fft
        self._module = cupy.RawModule(code=kernel_source(), options=COMPILE_OPTIONS)

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Launch:
        kernel = self._module.get_function(signature.name)
        blocks, threads = launch_geometry(grid, signature.is_team)

        def checked(values: dict[str, Any]) -> dict[str, Any]:
            return {name: signature.checked(name, value, self.xp.ndarray) for name, value in values.items()}

        fixed = checked(arguments)

        def launch(**late: Any) -> None:
            values = {**fixed, **checked(late)}
            signature.check_complete(values)
            kernel(blocks, threads, tuple(_argument(each, values) for each in signature.parameters))

        return launch

    def _plan(self, array: Array, rank: int, sizes: tuple[int, ...] | None = None) -> Any:
        value_type = "C2R" if sizes else "C2C"
        axes = tuple(range(array.ndim - rank, array.ndim))
        return self._fft.get_fft_plan(self.xp.ascontiguousarray(array), shape=sizes, axes=axes, value_type=value_type)

    def _bind_short_ffts(self, array: Array, axes: list[int], inverse: bool) -> Launch:
        """Each `array[n]` must be contiguous, as are those of all the library's buffers."""
        assert array[0].flags.c_contiguous
        table = [(axis, array.shape[axis], math.prod(array.shape[axis + 1 :])) for axis in axes]
        rows = {"row_bytes": array.strides[0], "row_size": array[0].size, "single": array.dtype == np.complex64}
        return self.bind(
            "short_ffts",
            Grid(len(array), 1),
            rows,
            numbers=array,
            short_axes=self.table(table),
            axis_count=len(axes),
            inverse=inverse,
        )

    def bind_fft(self, array: Array, axes: tuple[int, ...], inverse: bool = False) -> Callable[[], None]:
        transform = self._fft.ifftn if inverse else self._fft.fftn
        # cuFFT takes at most three axes, which must be the last ones of a contiguous array.
        passes, short = [], [axis for axis in axes if array.shape[axis] <= _LONGEST_SHORT and len(axes) > _MAX_FFT_RANK]
        transform_short = self._bind_short_ffts(array, short, inverse) if short else None
        axes = tuple(axis for axis in axes if axis not in short)
        for first in range(0, len(axes), _MAX_FFT_RANK):
            group = axes[first : first + _MAX_FFT_RANK]
            last = tuple(range(array.ndim - len(group), array.ndim))
            moved = self.xp.moveaxis(array, group, last)
            passes.append((moved, last, self._plan(moved, len(group))))

        def run() -> None:
            if transform_short:
                transform_short()
            for moved, last, plan in passes:
                packed = self.xp.ascontiguousarray(moved)
                result = transform(packed, axes=last, norm="forward", overwrite_x=True, plan=plan)
                if result.data.ptr != moved.data.ptr:
                    moved[...] = result

        return run

    def bind_real_fft(self, halves: Array, sizes: tuple[int, ...]) -> Callable[[], Array]:
        last = halves.ndim - 1
        leading = self.bind_fft(halves, tuple(range(halves.ndim - len(sizes), last)), inverse=True)
        plan = self._plan(halves, 1, sizes[-1:])

        def run() -> Array:
            leading()
            return self.xp.ascontiguousarray(self._fft.irfft(halves, sizes[-1], axis=last, norm="forward", plan=plan))

        return run

    def lines_at_once(self, bins: int) -> int:
        return max(1, _BINS_AT_ONCE // bins)

    def dense_fft(self, array: Array, inverse: bool) -> Array:
        if array.dtype.kind != "c":
            return self._fft.rfftn(array)
        return self._fft.ifftn(array, norm="forward") if inverse else self._fft.fftn(array)

    def to_device(self, array: Any) -> Array:
        if isinstance(array, np.ndarray):  # a GPU has neither big-endian numbers nor long doubles
            array = array.astype({"g": "d", "G": "D"}.get(array.dtype.char, array.dtype.char), copy=False)
        return self.xp.asarray(array)

    def known_zero(self, array: Array) -> bool:
        return False

    def free_bytes(self) -> int:
        return int(self.xp.cuda.Device().mem_info[0] + self.xp.get_default_memory_pool().free_bytes())

    def context(self) -> Hashable:
        stream = self.xp.cuda.get_current_stream().ptr
        return self.xp.cuda.Device().id, stream, threading.get_ident() if stream == _PER_THREAD_STREAM else None
