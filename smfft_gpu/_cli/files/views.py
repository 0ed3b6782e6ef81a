"""Parts of a file's samples, decoded as they are read."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._sources.arrays import without_readahead


class Scaled:
    """Integers mapped to [-1, 1). `stored` has shape (n,), or (n, 2) for I and Q.

    Attributes:
        quantum: The step between two values.
    """

    def __init__(self, stored: np.ndarray) -> None:
        self.stored, self.shape, self.vindex = stored, stored.shape[:1], self
        self.dtype = np.dtype(complex if stored.ndim == 2 else float)
        self.quantum = 2.0 ** (1 - 8 * stored.dtype.itemsize)

    def __getitem__(self, key: Any) -> np.ndarray:
        with without_readahead(self.stored if isinstance(key[0], np.ndarray) else None):
            parts = np.multiply(self.stored[key], self.quantum, dtype=float, order="C")
        if self.stored.dtype.kind == "u":
            parts -= 1
        return parts if self.stored.ndim == 1 else parts.view(complex)[..., 0]


class View:
    """An array that loads on demand, and stands for a part of another."""

    def __init__(self, array: Any, shape: tuple[int, ...]) -> None:
        self.array, self.shape, self.dtype, self.quantum = array, shape, array.dtype, getattr(array, "quantum", 0.0)
        self.chunks = getattr(array, "chunks", None) and tuple(array.chunks[: len(shape)])


class Column(View):
    """One index on the last axis."""

    def __init__(self, array: Any, column: int) -> None:
        super().__init__(array, array.shape[:-1])
        self.column = column

    def __getitem__(self, key: tuple[slice, ...]) -> Any:
        return self.array[(*key, self.column)]


class Paired(View):
    """Two arrays as the real and the imaginary part."""

    def __init__(self, real: Any, imaginary: Any) -> None:
        super().__init__(real, real.shape)
        self.imaginary, self.dtype = imaginary, np.result_type(real.dtype, np.complex64)

    def __getitem__(self, key: tuple[slice, ...]) -> Any:
        return self.array[key] + 1j * self.imaginary[key]


class Stretch(View):
    """A run along the first axis."""

    def __init__(self, array: Any, first: int, last: int) -> None:
        super().__init__(array, (last - first, *array.shape[1:]))
        self.first = first

    def __getitem__(self, key: tuple[slice, ...]) -> Any:
        start, stop, _ = key[0].indices(self.shape[0])
        return self.array[(slice(self.first + start, self.first + stop), *key[1:])]


class Gapped(View):
    """An array on one axis with NaN for samples that were lost. Its runs begin at `starts`, and go to `places`."""

    def __init__(self, array: Any, starts: np.ndarray, places: np.ndarray) -> None:
        self.starts, self.places, self.lengths = starts, places, np.diff(starts, append=array.shape[0])
        super().__init__(array, (int(places[-1] + self.lengths[-1]),))
        self.dtype = np.result_type(array.dtype, np.float32)

    def __getitem__(self, key: tuple[slice, ...]) -> Any:
        first, last, _ = key[0].indices(self.shape[0])
        samples = np.full(last - first, np.nan, self.dtype)
        lows, highs = np.maximum(self.places, first), np.minimum(self.places + self.lengths, last)
        for low, high, shift in np.array([lows, highs, self.starts - self.places]).T[lows < highs].tolist():
            samples[low - first : high - first] = self.array[(slice(low + shift, high + shift),)]
        return samples


class Framed(View):
    """An array on one axis, cut into rows of this length. Single precision holds integers of up to 16 bits."""

    def __init__(self, array: Any, length: int) -> None:
        super().__init__(array, (array.shape[0] // length, length))
        self.chunks = None
        if self.quantum >= 2**-15 and self.dtype.kind in "fc":
            self.dtype = np.dtype(np.complex64 if self.dtype.kind == "c" else np.float32)

    def __getitem__(self, key: tuple[slice | int, slice]) -> Any:
        rows, length = range(self.shape[0])[key[0]], self.shape[1]
        first, end = (rows, rows + 1) if isinstance(rows, int) else (rows.start, rows.stop)
        frames = np.asarray(self.array[(slice(first * length, end * length),)], self.dtype).reshape(-1, length)
        return frames[0 if isinstance(rows, int) else slice(None), key[1]]
