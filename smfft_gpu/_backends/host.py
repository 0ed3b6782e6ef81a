"""Memory and FFTs on the host, shared by the cpu and numpy backends."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import numpy as np
import scipy

from .._arrays import to_host
from .._integers import prime_factors
from .base import Array, Backend, Grid
from .costs import HOST_COSTS
from .long_fft import rows_for, split_fft
from .memory import free_host_bytes
from .steps import Block, Step

_ELEMENTS_PER_FFT_THREAD = 2**17
_CACHED_BINS = 2**16
_MOST_BINS = 2**24
_PER_CACHE_LINE = 4
# NumPy plans each FFT afresh, but up to this length that costs less than SciPy's dispatch, unless
# it has a prime factor past this.
_LONGEST_UNPLANNED, _LARGEST_UNPADDED = 512, 64
# For this few numbers, a product with the DFT's matrix takes half as long as the call of an FFT.
_MOST_BY_MATRIX = 2**9


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class HostBackend(Backend):
    xp = np
    costs = HOST_COSTS
    points_at_once = 2**14

    def __init__(self, workers: int | None) -> None:
        self.workers = workers or usable_cores()
        self.lanes = 64 * self.workers

    def _fft_threads(self, array: Array) -> int:
        return max(1, min(self.workers, array.size // _ELEMENTS_PER_FFT_THREAD))

    def team_size(self, grid: Grid) -> int:
        return 1

    def _address_of(self, array: Array) -> int:
        return array.__array_interface__["data"][0]

    def _bind_fft(self, array: Array, inverse: bool) -> Step:
        """Over all but the first two axes and the last."""
        length, axes = array.shape[2], tuple(range(2, array.ndim - 1))
        norm: Literal["forward", "backward"] = "forward" if inverse else "backward"
        short = np.fft.ifft if inverse else np.fft.fft
        if len(axes) == 1 and length <= _LARGEST_UNPADDED and array.size <= _MOST_BY_MATRIX:
            matrix = short(np.eye(length), norm=norm).astype(array.dtype)
            return lambda: np.copyto(array, matrix @ array)
        is_cheap_to_plan = length <= _LONGEST_UNPLANNED and max(prime_factors(length)) <= _LARGEST_UNPADDED
        if len(axes) == 1 and is_cheap_to_plan and array.size < _ELEMENTS_PER_FFT_THREAD:
            return partial(short, array, None, 2, norm, array)
        options: dict[str, Any] = {"norm": norm, "overwrite_x": True, "workers": self._fft_threads(array)}
        if len(axes) == 1:
            transform, options["axis"] = (scipy.fft.ifft if inverse else scipy.fft.fft), 2
        else:
            transform, options["axes"] = (scipy.fft.ifftn if inverse else scipy.fft.fftn), axes

        def run() -> None:
            result = transform(array, **options)
            if not np.may_share_memory(result, array):
                array[...] = result

        return run

    def _fft_steps(self, values: Array, blocks: Sequence[Block], inverse: bool) -> list[Step]:
        return [
            self._bind_fft(values[:, each.columns].reshape(len(values), each.lines, *each.sizes, each.width), inverse)
            for each in blocks
        ]

    def real_fft_steps(self, halves: Array, out: Array) -> list[Step]:
        threads = self._fft_threads(halves)
        return [lambda: np.copyto(out, scipy.fft.irfftn(halves, out.shape[1:], norm="forward", workers=threads))]

    def fft_once(self, array: Array, axes: tuple[int, ...]) -> Array:
        return scipy.fft.fftn(array, axes=axes, overwrite_x=True, workers=self._fft_threads(array))

    def lines_at_once(self, bins: int) -> int:
        """Few enough to stay in the cache, but whole vectors of four for each of SciPy's threads."""
        group = 4 * (self.workers if bins >= _ELEMENTS_PER_FFT_THREAD else 1)
        return max(1, min(group * max(1, _CACHED_BINS // (group * bins)), _MOST_BINS // bins))

    def dense_fft(self, array: Array, inverse: bool) -> Array:
        if array.ndim == 1 and rows_for(len(array), array.dtype.char):
            return split_fft(array, inverse, self._fft_threads(array))
        if array.dtype.kind != "c":
            return scipy.fft.rfftn(array, workers=self._fft_threads(array))
        transform, norm = (scipy.fft.ifftn, "forward") if inverse else (scipy.fft.fftn, "backward")
        return transform(array, norm=norm, workers=self._fft_threads(array))

    def aligned_zeros(self, shape: tuple[int, ...]) -> Array:
        spare = np.zeros(math.prod(shape) + _PER_CACHE_LINE, np.complex128)
        first = -spare.ctypes.data // spare.itemsize % _PER_CACHE_LINE
        return spare[first : first + math.prod(shape)].reshape(shape)

    def to_device(self, array: Any) -> Array:
        return to_host(array)

    def free_bytes(self) -> int:
        return free_host_bytes()
