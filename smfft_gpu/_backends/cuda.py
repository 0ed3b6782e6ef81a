"""CuPy raw kernels and cuFFT, on the caller's current stream."""

from __future__ import annotations

import os
import struct
import threading
from collections.abc import Hashable, Sequence
from typing import Any, ClassVar

import numpy as np

from .._errors import NO_FORK, BackendUnavailableError, install_hint
from . import cufft
from .base import Array, Backend, Grid, Launch
from .costs import GPU_COSTS
from .declarations import kernel_source
from .signatures import Signature
from .steps import Block, Step

COMPILE_OPTIONS = ("--std=c++17",)
_BLOCK_THREADS = 128
_TEAM_THREADS = 256  # a multiprocessor has the registers for this many, however many each takes
_MAX_BLOCKS = 4096
_MAX_GRID_ROWS = 65535
_WARP = 32
# For a kernel with a Loom: its entries a thread (DECODING_ROOM in phase.cu), and blocks enough for 113 MiB of them.
_LOOM_ENTRIES, _MAX_LOOM_BLOCKS = 451, 128
_BINS_AT_ONCE = 2**25
_PER_THREAD_STREAM = 2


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
    """
    Attributes:
        started_in: The process that first asked for a device. CUDA does not work in its forked children.
    """

    name = "cuda"
    costs = GPU_COSTS
    lanes = 2**16
    points_at_once = 2**18
    elements_at_once = 2**23
    started_in: ClassVar[int | None] = None

    def __init__(self, workers: int | None) -> None:
        if CudaBackend.started_in not in (None, os.getpid()):
            raise BackendUnavailableError(f"this process was forked from one that uses CUDA: {NO_FORK}")
        try:
            import cupy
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
        import cupyx.scipy.fft  # slow, so not for a machine without a GPU

        CudaBackend.started_in = os.getpid()
        self.xp, self._fft = cupy, cupyx.scipy.fft
        # The flag only chooses how kernels are launched, so CuPy compiles the source once.
        self._plain, self._cooperative = (
            cupy.RawModule(code=kernel_source(), options=COMPILE_OPTIONS, enable_cooperative_groups=together)
            for together in (False, True)
        )

    def _team_blocks(self, grid: Grid) -> int:
        """All must be resident at once, and a multiprocessor is sure to hold only one."""
        device = self.xp.cuda.Device().attributes
        most = device["MultiProcessorCount"] // grid.rows if device["CooperativeLaunch"] else 1
        return max(1, min(-(-grid.columns // _TEAM_THREADS), most))

    def team_size(self, grid: Grid) -> int:
        return self._team_blocks(grid) * _TEAM_THREADS

    def _geometry(self, signature: Signature, grid: Grid) -> tuple[int, int, int]:
        """Blocks across and down, and threads. The kernels stride over whatever these do not cover."""
        if signature.is_team:
            return self._team_blocks(grid), min(grid.rows, _MAX_GRID_ROWS), _TEAM_THREADS
        most = _MAX_LOOM_BLOCKS if "room" in signature.types else _MAX_BLOCKS
        down = min(grid.rows, most)
        return max(1, min(-(-grid.columns // _BLOCK_THREADS), most // down)), down, _BLOCK_THREADS

    def _checked(self, signature: Signature, values: dict[str, Any]) -> dict[str, Any]:
        checked = {name: signature.checked(name, value, self.xp.ndarray) for name, value in values.items()}
        device = self.device()
        for name, value in checked.items():
            if isinstance(value, self.xp.ndarray) and value.device.id != device:
                raise ValueError(f"{signature.name}: {name} is on GPU {value.device.id}, but runs on GPU {device}")
        return checked

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Launch:
        across, down, threads = self._geometry(signature, grid)
        kernel = (self._cooperative if signature.is_team and across > 1 else self._plain).get_function(signature.name)
        scratch, all_threads = {}, across * down * threads
        if signature.is_team:
            scratch = {"arrivals": self.xp.zeros(down, np.int64), "partials": self.xp.empty(2 * all_threads // _WARP)}
        if "room" in signature.types:
            scratch["room"] = self.xp.empty((_LOOM_ENTRIES, all_threads), np.complex128)
        fixed = self._checked(signature, scratch | arguments)
        # Whatever is known now is packed now, since packing takes longer than a launch.
        packed = [
            _argument(each, fixed) if fixed.keys() >= set([each] if isinstance(each, str) else each) else None
            for each in signature.parameters.values()
        ]
        unknown = [(at, each) for at, each in enumerate(signature.parameters.values()) if packed[at] is None]

        def launch(**late: Any) -> None:
            complete = packed.copy()
            if unknown:
                values = {**fixed, **self._checked(signature, late)}
                signature.check_complete(values)
                for position, each in unknown:
                    complete[position] = _argument(each, values)
            kernel((across, down), (threads,), tuple(complete))

        return launch

    def address_of(self, array: Array) -> int:
        assert array.device.id == self.device()
        return array.data.ptr

    def _fft_steps(self, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
        return cufft.fft_steps(self, values, blocks, inverse)

    def real_fft_steps(self, halves: Array, out: Array) -> list[Step]:
        return cufft.real_fft_steps(self, halves, out)

    def fft_once(self, array: Array, axes: tuple[int, ...]) -> Array:
        return self._fft.fftn(array, axes=axes, overwrite_x=True)

    def lines_at_once(self, bins: int) -> int:
        return max(1, _BINS_AT_ONCE // bins)

    def dense_fft(self, arrays: Array, inverse: bool) -> Array:
        axes = tuple(range(1, arrays.ndim))
        if arrays.dtype.kind != "c":
            return self._fft.rfftn(arrays, axes=axes)
        return self._fft.ifftn(arrays, axes=axes, norm="forward") if inverse else self._fft.fftn(arrays, axes=axes)

    def to_device(self, array: Any) -> Array:
        if isinstance(array, np.ndarray):  # a GPU has neither big-endian numbers nor long doubles
            array = array.astype({"g": "d", "G": "D"}.get(array.dtype.char, array.dtype.char), copy=False)
        return self.xp.asarray(array)

    def free_bytes(self) -> int:
        return int(self.xp.cuda.Device().mem_info[0] + self.xp.get_default_memory_pool().free_bytes())

    def device(self) -> int:
        return self.xp.cuda.get_device_id()

    def context(self) -> Hashable:
        stream = self.xp.cuda.get_current_stream().ptr
        return self.device(), stream, threading.get_ident() if stream == _PER_THREAD_STREAM else None
