"""Memory and FFTs on the host, shared by the cpu and numpy backends."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
import scipy

from .._core.arrays import to_host
from .base import Array, Backend, Grid
from .costs import HOST_COSTS
from .long_fft import rows_for, split_fft
from .memory import free_host_bytes
from .steps import Block, Step

_ELEMENTS_PER_FFT_THREAD, _ELEMENTS_PER_THREAD_IN_PLACE = 2**17, 2**14
# SciPy transforms the lines that fill a vector in the time of two, so a thread should get whole ones.
_BYTES_PER_VECTOR = 32
_CACHED_BINS = 2**16
_MOST_BINS = 2**24
_PER_CACHE_LINE = 4
# For this few numbers, a product with the DFT's matrix is quicker than an FFT of odd length.
_LONGEST_BY_MATRIX, _MOST_BY_MATRIX = 64, 2**9


@cache
def _scipys_engine() -> Callable[..., Array] | None:
    """The function that `scipy.fft.fftn` ends in, whose checks on the way take longer than a small FFT.

    It is not public, so it serves only if it is there and transforms a small array rightly, in place.
    """
    for name in "_pocketfft.pypocketfft", "_duccfft.pyduccfft":
        with suppress(ImportError, AttributeError, TypeError):
            engine, probe = import_module("scipy.fft." + name).c2c, np.array([[0, 1, 0, 0j]])
            engine(probe, (1,), True, 0, probe, 1)
            if np.allclose(probe, [1, -1j, -1, 1j]):
                return engine
    return None


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class HostBackend(Backend):
    xp = np
    costs = HOST_COSTS
    points_at_once = 2**14
    elements_at_once = 2**21
    terms_in_group = 256

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or usable_cores()
        self.lanes = 64 * self.workers

    def _fft_threads(self, array: Array) -> int:
        return max(1, min(self.workers, array.size // _ELEMENTS_PER_FFT_THREAD))

    def _threads_for_lines(self, array: Array, axes: tuple[int, ...]) -> int:
        """For a transform in place."""
        vectors = array.size // max(array.shape[axis] for axis in axes) * array.itemsize // _BYTES_PER_VECTOR
        return max(1, min(self.workers, array.size // _ELEMENTS_PER_THREAD_IN_PLACE, vectors or self.workers))

    def team_size(self, grid: Grid) -> int:
        return 1

    def address_of(self, array: Array) -> int:
        return array.__array_interface__["data"][0]

    def _bind_fft(self, array: Array, inverse: bool) -> Step:
        """Over all but the first two axes and the last."""
        length, axes = array.shape[2], tuple(range(2, array.ndim - 1))
        threads = self._threads_for_lines(array, axes)
        if len(axes) == 1 and length <= _LONGEST_BY_MATRIX and array.size <= _MOST_BY_MATRIX and length & (length - 1):
            matrix = np.fft.ifft(np.eye(length), norm="forward") if inverse else np.fft.fft(np.eye(length))
            return partial(np.matmul, matrix.astype(array.dtype), array, array)
        if engine := _scipys_engine():
            return partial(engine, array, axes, not inverse, 0, array, threads)
        transform, norm = (scipy.fft.ifftn, "forward") if inverse else (scipy.fft.fftn, "backward")
        return lambda: np.copyto(array, transform(array, axes=axes, norm=norm, workers=threads))

    def _fft_steps(self, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
        return [
            self._bind_fft(values[:, each.columns].reshape(len(values), each.lines, *each.sizes, each.width), inverse)
            for each in blocks
        ]

    def real_fft_steps(self, halves: Array, out: Array) -> list[Step]:
        threads = self._fft_threads(halves)
        return [lambda: np.copyto(out, scipy.fft.irfftn(halves, out.shape[1:], norm="forward", workers=threads))]

    def fft_once(self, array: Array, axes: tuple[int, ...]) -> Array:
        if axes == (1,) and array.ndim == 3 and len(array) == 1 and rows_for(array.shape[1], array.dtype.char):
            return split_fft(array[0], False, self._fft_threads(array)).reshape(array.shape)
        return scipy.fft.fftn(array, axes=axes, overwrite_x=True, workers=self._threads_for_lines(array, axes))

    def lines_at_once(self, bins: int) -> int:
        """Few enough to stay in the cache, but whole vectors of four for each of SciPy's threads."""
        group = 4 * (self.workers if bins >= _ELEMENTS_PER_FFT_THREAD else 1)
        return max(1, min(group * max(1, _CACHED_BINS // (group * bins)), _MOST_BINS // bins))

    def dense_fft(self, arrays: Array, inverse: bool) -> Array:
        axes, threads = range(1, arrays.ndim), self._fft_threads(arrays)
        if arrays.shape[:-1] == (1,) and rows_for(arrays.size, arrays.dtype.char):
            return split_fft(arrays[0, :, None], inverse, threads)[None, ..., 0]
        if arrays.dtype.kind != "c":
            return scipy.fft.rfftn(arrays, axes=axes, workers=threads)
        transform, norm = (scipy.fft.ifftn, "forward") if inverse else (scipy.fft.fftn, "backward")
        return transform(arrays, axes=axes, norm=norm, workers=threads)

    def aligned_zeros(self, shape: tuple[int, ...]) -> Array:
        spare = np.zeros(math.prod(shape) + _PER_CACHE_LINE, np.complex128)
        first = -spare.ctypes.data // spare.itemsize % _PER_CACHE_LINE
        return spare[first : first + math.prod(shape)].reshape(shape)

    def to_device(self, array: Any) -> Array:
        return to_host(array)

    def free_bytes(self) -> int:
        return free_host_bytes()
