"""Memory and FFTs on the host, shared by the cpu and numpy backends."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import scipy

from .._core.arrays import to_host
from .base import Backend, Grid
from .costs import HOST_COSTS
from .host_ffts import bind_fft, rows_for, split_fft, split_ffts
from .memory import free_host_bytes
from .steps import Array, Block, Launch, Step

_ELEMENTS_PER_FFT_THREAD, _ELEMENTS_PER_THREAD_IN_PLACE = 2**17, 2**14
# SciPy transforms the lines that fill a vector in the time of two, so a thread should get whole ones.
_BYTES_PER_VECTOR = 32
# More columns than this fill the vectors of several threads as they are.
_MOST_SPLIT_COLUMNS = 4
_CACHED_BINS = 2**16
_MOST_BINS = 2**24
_PER_CACHE_LINE = 4
# For this few numbers, a product with the DFT's matrix is quicker than an FFT of odd length.
_LONGEST_BY_MATRIX, _MOST_BY_MATRIX = 64, 2**9


_free_at_first = cache(free_host_bytes)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _aligned(array: Array) -> Array:
    return array if array.flags.aligned else array.copy()


class HostBackend(Backend):
    xp = np
    costs = HOST_COSTS
    points_at_once = 2**14
    elements_at_once = 2**21
    terms_in_group = 256
    to_device = staticmethod(to_host)

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or usable_cores()
        self.lanes = 64 * self.workers

    def _fft_threads(self, elements: int) -> int:
        return max(1, min(self.workers, elements // _ELEMENTS_PER_FFT_THREAD))

    def _threads_for_lines(self, array: Array, axes: tuple[int, ...]) -> int:
        """For a transform in place."""
        vectors = array.size // max(array.shape[axis] for axis in axes) * array.itemsize // _BYTES_PER_VECTOR
        return max(1, min(self.workers, array.size // _ELEMENTS_PER_THREAD_IN_PLACE, vectors or self.workers))

    def team_size(self, grid: Grid) -> int:
        return 1

    def teams_at_once(self) -> int:
        """Several for each thread, since one may wake late."""
        return 4 * self.workers if self.workers > 1 else 1

    def address_of(self, array: Array) -> int:
        return array.__array_interface__["data"][0]

    def _bind_fft(self, array: Array, inverse: bool) -> Step:
        """Over all but the first two axes and the last."""
        length, axes = array.shape[2], tuple(range(2, array.ndim - 1))
        threads = self._threads_for_lines(array, axes)
        if len(axes) == 1 and length <= _LONGEST_BY_MATRIX and array.size <= _MOST_BY_MATRIX and length & (length - 1):
            matrix = np.fft.ifft(np.eye(length), norm="forward") if inverse else np.fft.fft(np.eye(length))
            return partial(np.matmul, matrix.astype(array.dtype), array, array)
        return partial(bind_fft(array, axes, inverse, threads), array)

    def _fft_steps(self, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
        return [
            self._bind_fft(values[:, each.columns].reshape(len(values), each.lines, *each.sizes, each.width), inverse)
            for each in blocks
        ]

    def real_fft_steps(self, halves: Array, out: Array) -> list[Step]:
        threads = self._fft_threads(halves.size)
        return [lambda: np.copyto(out, scipy.fft.irfftn(halves, out.shape[1:], norm="forward", workers=threads))]

    def column_fft_steps(self, values: Array) -> tuple[list[Step], Array]:
        length, width = values.shape[-2:]
        if values.size > length * width or width > _MOST_SPLIT_COLUMNS or not rows_for(length, values.dtype.char):
            return super().column_fft_steps(values)
        first, steps, bins = split_fft(self, length, width, values.dtype, False, self._fft_threads(values.size))
        return [partial(first, values), *steps], bins.reshape(values.shape)

    def lines_at_once(self, bins: int) -> int:
        """Few enough to stay in the cache, but whole vectors of four for each of SciPy's threads."""
        group = 4 * (self.workers if bins >= _ELEMENTS_PER_FFT_THREAD else 1)
        return max(1, min(group * max(1, _CACHED_BINS // (group * bins)), _MOST_BINS // bins))

    def _planned_fft(self, shape: tuple[int, ...], dtype: np.dtype[Any], inverse: bool) -> tuple[list[Step], Array]:
        real = dtype.kind != "c"
        out = np.empty((*shape[:-1], shape[-1] // 2 + 1 if real else shape[-1]), np.result_type(dtype, np.complex64))
        transform = bind_fft(out, tuple(range(1, len(shape))), inverse, self._fft_threads(math.prod(shape)), real)
        return [Launch(lambda arrays: transform(_aligned(arrays)), ("arrays",))], out

    def dense_fft_steps(self, shape: tuple[int, ...], dtype: np.dtype[Any], inverse: bool) -> tuple[list[Step], Array]:
        if shape[:-1] != (1,) or not rows_for(shape[1], dtype.char):
            return self._planned_fft(shape, dtype, inverse)
        first, steps, table = split_fft(self, shape[1], 1, dtype, inverse, self._fft_threads(shape[1]))
        return [Launch(lambda arrays: first(_aligned(arrays)), ("arrays",)), *steps], table[None, ..., 0]

    def frame_fft_steps(self, shape: tuple[int, ...], dtype: np.dtype[Any]) -> tuple[list[Step], Array]:
        if len(shape) > 2 or not (rows_for(shape[1], dtype.char) and shape[0] * 8 < _BYTES_PER_VECTOR * self.workers):
            return self._planned_fft(shape, dtype, inverse=False)
        transform, out = split_ffts(self, shape[0], shape[1], dtype, self._fft_threads(shape[1]))
        return [Launch(lambda arrays: transform(_aligned(arrays)), ("arrays",))], out

    def aligned_zeros(self, shape: tuple[int, ...]) -> Array:
        spare = np.zeros(math.prod(shape) + _PER_CACHE_LINE, np.complex128)
        first = -spare.ctypes.data // spare.itemsize % _PER_CACHE_LINE
        return spare[first : first + math.prod(shape)].reshape(shape)

    def constant(self, values: Any, dtype: Any = np.int64) -> Array:
        return np.ascontiguousarray(values, dtype)

    def free_bytes(self) -> int:
        return free_host_bytes()

    def memory_bytes(self) -> int:
        return _free_at_first()
