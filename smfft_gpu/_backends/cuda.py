"""CuPy raw kernels and cuFFT, on the caller's current stream."""

from __future__ import annotations

import os
import struct
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._core.caches import kept
from .._core.gpus import working_on
from .._errors import NO_FORK, BackendUnavailableError, install_hint
from . import cufft
from .base import Backend, Grid
from .costs import GPU_COSTS, SLOW_DOUBLE_COSTS, Costs
from .cufft_plans import Plans
from .declarations import kernel_source
from .lanes import Lanes
from .signatures import Signature
from .steps import Array, Block, Step

COMPILE_OPTIONS = ("--std=c++17",)
# It takes nearly as long to compile as all the rest, and only find_tones needs it.
_COMPILED_APART = "tones/search.cu"
_BLOCK_THREADS = 128
_TEAM_THREADS = 256  # a multiprocessor has the registers for this many, however many each takes
_MAX_BLOCKS = 4096
_MAX_GRID_ROWS = 65535
_WARP = 32
# For a kernel with a Loom: its entries a thread (DECODING_ROOM in phase.cu), and blocks enough for 113 MiB of them.
_LOOM_ENTRIES, _MAX_LOOM_BLOCKS = 451, 128
_BINS_AT_ONCE = 2**25
_MOST_CONSTANTS, _LARGEST_CONSTANT = 128, 2**20
# Data-centre GPUs take 2 or 3 times as long for a float64 operation as for a float32 one, and most others 32 or 64.
_FAST_DOUBLE_RATIO = 8
# From cuFFT's documentation: lengths with a larger prime factor take Bluestein's algorithm, and the largest work area.
_LARGEST_RADIX, _BLUESTEIN_SCRATCH = 127, 8


_Result = TypeVar("_Result")


def _argument(parameter: str | tuple[str, ...], values: dict[str, Any]) -> Any:
    """CuPy passes a NumPy array of one element by value, which is how a kernel gets a struct."""
    if isinstance(parameter, str):
        return values[parameter]
    fields = [values[name] for name in parameter]
    codes = "".join("d" if isinstance(field, float) else "q" for field in fields)
    numbers = (field if isinstance(field, (int, float)) else field.data.ptr for field in fields)
    # Plain bytes: at each launch CuPy reads `__array_interface__`, which would describe every field of a structure.
    return np.frombuffer(struct.pack(codes, *numbers), f"V{8 * len(codes)}")


def _team_threads(grid: Grid) -> int:
    """In each block: whole warps, and no more than there are columns for."""
    return min(_TEAM_THREADS, _WARP * max(-(-grid.columns // _WARP), 1))


class CudaBackend(Backend):
    """
    Attributes:
        started_in: The process that first asked for a device. CUDA does not work in its forked children.
    """

    name = "cuda"
    lanes = 2**16
    points_at_once = 2**18
    elements_at_once = 2**28
    terms_in_group = 8
    interleaves_folds = True
    least_grown = 2**11
    overcommits = False
    flushes_subnormals = True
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
        CudaBackend.started_in = os.getpid()
        self.xp, self._plans, self._lanes = cupy, Plans(self), Lanes(cupy)
        self._kernel = cache(self._load_kernel)
        self._kept = kept(_MOST_CONSTANTS)(self._upload)
        self._arrivals = kept(_MOST_CONSTANTS)(self._new_arrivals)
        self._module = cache(self._new_module)

    @property
    def costs(self) -> Costs:  # type: ignore[override]
        is_slow = self.xp.cuda.Device().attributes["SingleToDoublePrecisionPerfRatio"] > _FAST_DOUBLE_RATIO
        return SLOW_DOUBLE_COSTS if is_slow else GPU_COSTS

    def call(self, work: Callable[[Backend], _Result]) -> _Result:
        with working_on(self.device()), self._lanes.leased():
            return work(self)

    def _team_blocks(self, grid: Grid) -> int:
        """All must be resident at once, and a multiprocessor is sure to hold only one."""
        device = self.xp.cuda.Device().attributes
        most = device["MultiProcessorCount"] // grid.rows if device["CooperativeLaunch"] else 1
        return max(1, min(-(-grid.columns // _TEAM_THREADS), most))

    def team_size(self, grid: Grid) -> int:
        return self._team_blocks(grid) * _team_threads(grid)

    def teams_at_once(self) -> int:
        return self.xp.cuda.Device().attributes["MultiProcessorCount"] * _TEAM_THREADS // _WARP

    def _geometry(self, signature: Signature, grid: Grid) -> tuple[int, int, int]:
        """Blocks across and down, and threads. The kernels stride over whatever these do not cover."""
        if signature.is_team:
            return self._team_blocks(grid), min(grid.rows, _MAX_GRID_ROWS), _team_threads(grid)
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

    def _new_module(self, is_apart: bool, is_cooperative: bool) -> Any:
        """The flag only chooses how kernels are launched, so CuPy compiles each source once."""
        code = kernel_source(_COMPILED_APART) if is_apart else kernel_source(without=_COMPILED_APART)
        return self.xp.RawModule(code=code, options=COMPILE_OPTIONS, enable_cooperative_groups=is_cooperative)

    def _load_kernel(self, name: str, is_cooperative: bool, device: int) -> Any:
        return self._module(f"KERNEL({name})" in kernel_source(_COMPILED_APART), is_cooperative).get_function(name)

    def _new_arrivals(self, context: Hashable, across: int, teams: int) -> Array:
        """Each launch leaves whole multiples of `across` there, so all that have as many blocks can share them."""
        return self.xp.zeros(teams, np.int64)

    def _scratch(self, signature: Signature, grid: Grid) -> dict[str, Array]:
        across, down, threads = self._geometry(signature, grid)
        scratch, all_threads = {}, across * down * threads
        if signature.is_team:
            arrivals = self._arrivals(self.context(), across, down if across > 1 else 1)
            scratch = {"arrivals": arrivals, "partials": self.xp.empty(2 * all_threads // _WARP)}
        if "room" in signature.types:
            scratch["room"] = self.xp.empty((_LOOM_ENTRIES, all_threads), np.complex128)
        return scratch

    def _bind(self, signature: Signature, grid: Grid, arguments: dict[str, Any]) -> Callable[..., None]:
        across, down, threads = self._geometry(signature, grid)
        kernel = self._kernel(signature.name, signature.is_team and across > 1, self.device())
        fixed = self._checked(signature, arguments)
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
        return cufft.fft_steps(self._plans, values, blocks, inverse)

    def real_fft_steps(self, halves: Array, out: Array) -> list[Step]:
        return cufft.real_fft_steps(self._plans, halves, out)

    def lines_at_once(self, bins: int) -> int:
        return max(1, _BINS_AT_ONCE // bins)

    def dense_fft_steps(self, shape: tuple[int, ...], dtype: np.dtype[Any], inverse: bool) -> tuple[list[Step], Array]:
        return cufft.dense_fft_steps(self._plans, shape, dtype, inverse)

    def fft_scratch(self, largest_prime: int) -> int:
        return _BLUESTEIN_SCRATCH if largest_prime > _LARGEST_RADIX else 1

    def _upload(self, context: Hashable, contents: bytes, dtype: np.dtype[Any], shape: tuple[int, ...]) -> Array:
        return self.to_device(np.frombuffer(contents, dtype).reshape(shape))

    def constant(self, values: Any, dtype: Any = np.int64) -> Array:
        table = np.asarray(values, dtype)
        if table.nbytes > _LARGEST_CONSTANT:
            return self.table(table, dtype)
        return self._kept(self.context(), table.tobytes(), table.dtype, table.shape)

    def to_device(self, array: Any) -> Array:
        if isinstance(array, np.ndarray):  # a GPU has neither big-endian numbers nor long doubles
            array = array.astype({"g": "d", "G": "D"}.get(array.dtype.char, array.dtype.newbyteorder("=")), copy=False)
        return self.xp.asarray(array)

    def free_bytes(self) -> int:
        return int(self.xp.cuda.Device().mem_info[0] + self.xp.get_default_memory_pool().free_bytes())

    def memory_bytes(self) -> int:
        return int(self.xp.cuda.Device().mem_info[1])

    def release(self, context: Hashable) -> None:
        self._lanes.release(context)

    def device(self) -> int:
        return self.xp.cuda.get_device_id()

    def context(self) -> Hashable:
        return self._lanes.context()
