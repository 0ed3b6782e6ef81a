"""Parts of a file's samples, decoded as they are read."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.arrays import floating_dtype
from ..._sources.arrays import without_readahead


class Scaled:
    """Integers mapped to [-1, 1). `stored` has shape (n,), or (n, 2) for I and Q.

    Attributes:
        quantum: The step between two values.
    """

    def __init__(self, stored: np.ndarray, zero: float) -> None:
        self.stored, self.zero, self.shape, self.vindex = stored, zero, stored.shape[:1], self
        self.dtype = np.dtype(complex if stored.ndim == 2 else float)
        self.quantum = 2.0 ** (1 - 8 * stored.dtype.itemsize)

    def __getitem__(self, key: Any) -> np.ndarray:
        with without_readahead(self.stored if isinstance(key[0], np.ndarray) else None):
            parts = np.multiply(self.stored[key], self.quantum, dtype=float, order="C")
        if self.zero:
            parts -= self.zero
        return parts if self.stored.ndim == 1 else parts.view(complex)[..., 0]


class View:
    """An array that loads on demand, and stands for a part of another. `read` takes a slice for each of its axes."""

    def __init__(self, array: Any, shape: tuple[int, ...], read: Callable[[Any], Any], dtype: Any = None) -> None:
        self.array, self.shape, self._read, self.dtype = array, shape, read, np.dtype(dtype or array.dtype)
        self.size, self.quantum = math.prod(shape), getattr(array, "quantum", 0.0)
        self.chunks = getattr(array, "chunks", None) and tuple(array.chunks[: len(shape)])

    def __getitem__(self, key: Any) -> Any:
        return self._read(key)


def column(array: Any, index: int) -> Any:
    """On the last axis."""
    if isinstance(array, np.ndarray):
        return array[..., index]
    return View(array, array.shape[:-1], lambda key: array[(*key, index)])


def paired(real: Any, imaginary: Any) -> View:
    return View(real, real.shape, lambda key: real[key] + 1j * imaginary[key], np.result_type(real.dtype, np.complex64))


def stretch(array: Any, first: int, last: int) -> Any:
    """A run along the first axis."""

    def read(key: tuple[slice, ...]) -> Any:
        start, stop, _ = key[0].indices(last - first)
        return array[(slice(first + start, first + stop), *key[1:])]

    if isinstance(array, Scaled):
        return Scaled(array.stored[first:last], array.zero)
    return array[first:last] if isinstance(array, np.ndarray) else View(array, (last - first, *array.shape[1:]), read)


def gapped(array: Any, starts: np.ndarray, places: np.ndarray) -> View:
    """An array on one axis with NaN for samples that were lost. Its runs begin at `starts`, and go to `places`."""
    ends, dtype = places + np.diff(starts, append=array.shape[0]), np.result_type(array.dtype, np.float32)

    def read(key: tuple[slice, ...]) -> Any:
        first, last, _ = key[0].indices(ends[-1])
        samples, lows, highs = np.full(last - first, np.nan, dtype), np.maximum(places, first), np.minimum(ends, last)
        for low, high, shift in np.array([lows, highs, starts - places]).T[lows < highs].tolist():
            samples[low - first : high - first] = array[(slice(low + shift, high + shift),)]
        return samples

    return View(array, (int(ends[-1]),), read, dtype)


def framed(array: Any, length: int) -> Any:
    """An array on one axis, cut into rows of this length. Single precision holds integers of up to 16 bits."""
    count, is_coarse = array.shape[0] // length, getattr(array, "quantum", 0) >= 2**-15 and array.dtype.kind in "fc"

    def read(key: tuple[slice | int, slice]) -> Any:
        rows = range(count)[key[0]]
        first, end = (rows, rows + 1) if isinstance(rows, int) else (rows.start, rows.stop)
        frames = np.asarray(array[(slice(first * length, end * length),)], view.dtype).reshape(-1, length)
        return frames[0 if isinstance(rows, int) else slice(None), key[1]]

    if isinstance(array, np.ndarray):
        return array[: count * length].reshape(-1, length)
    view = View(array, (count, length), read, floating_dtype(array.dtype, single=True) if is_coarse else None)
    view.chunks = None
    return view
