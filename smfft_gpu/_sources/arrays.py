"""Stored arrays, read in place."""

from __future__ import annotations

import math
import mmap
import os
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._backends import Array, Backend, Grid
from .._core.arrays import as_array, get_array_module, on_gpu, take_rows, to_host
from .._options import check_shape
from .base import Cells, ListedCells, Source, dtype_epsilon
from .chunked import is_lazy, loaded, read_lazily

# In the order of the codes in elements.h.
_ELEMENT_TYPES = ("c16", "c8", "f8", "f4", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
_ELEMENT_CODES = {np.dtype(order + name): code for code, name in enumerate(_ELEMENT_TYPES) for order in "<>"}
_ELEMENT_CODES[np.dtype(bool)] = _ELEMENT_CODES[np.dtype("u1")]
_MOST_LAYOUTS = 8
# A view can repeat a little memory endlessly. Past this size, such a view is read like a lazy array.
_MOST_REPEATED_ELEMENTS = 2**28
_LARGE_MAP_BYTES = 2**28
# Each slice of a lazy array or on a GPU costs a call, so only a few large boxes are read as slices.
_LEAST_SLICE, _MOST_SLICES = 64, 32


class ArraySampler:
    """A stored array as a source, with `a[n] = f(n / a.shape)`. The array is never copied or modified.

    Takes NumPy and CuPy arrays, anything with DLPack or `__cuda_array_interface__`, and arrays that
    load on demand, such as those of h5py, Zarr and Dask.
    """

    def __init__(self, a: Any) -> None:
        self._array = stored_array(a)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self._array.shape)

    def __call__(self, x: Any) -> Any:
        """The elements at the points `x`, of shape (n, d), which must lie on the array's grid."""
        scaled = to_host(x) * np.array(self.shape, float)
        cells = np.rint(scaled)
        if scaled.ndim != 2 or np.any(np.abs(scaled - cells) > 1e-3):
            raise ValueError("a stored array has values only at points n / shape, given as an (n, d) array")
        values = take_cells(self._array, cells.astype(np.int64) % self.shape)
        return get_array_module(x).asarray(values) if on_gpu(x) else to_host(values)


class Loaded:
    """Samples in memory that keep the `quantum` of the integers that they came from."""

    def __init__(self, samples: np.ndarray, quantum: float) -> None:
        self.vindex, self.shape, self.dtype, self.quantum = samples, samples.shape, samples.dtype, quantum

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.vindex[key]


def stored_array(value: Any) -> Any:
    if getattr(value, "_in_memory", False) is True and hasattr(value, "dims"):  # xarray, once it has loaded its data
        value = value.data
    if type(value) is np.ndarray and value.dtype.kind != "V":
        array = value
    elif hasattr(value, "nnz"):
        raise TypeError(
            "a sparse matrix has few nonzero elements, so its spectrum is dense: call a dense FFT on its `toarray()`. "
            "The transforms here are for arrays whose spectrum is sparse"
        )
    elif is_lazy(value):
        array = value
    elif isinstance(value, ArraySampler):
        return value._array
    elif isinstance(value, (str, bytes, os.PathLike)):
        raise TypeError("the source must be an array or a sampler, not a file name: open the file first")
    else:
        array = as_array(value)
    dtype_epsilon(array.dtype, "the array")
    if not array.shape or 0 in array.shape:
        raise ValueError(f"the array must have at least one axis and one element, but has shape {array.shape}")
    return array


def is_sampler(source: Any) -> bool:
    return callable(source) and not hasattr(source, "dtype") and not isinstance(source, ArraySampler)


def array_shape(array: Any, shape: Any) -> tuple[int, ...]:
    own = check_shape(array.shape)
    if shape is not None and check_shape(shape) != own:
        raise ValueError(f"shape is {shape}, but the array has shape {own}: leave shape out, or pass an array of it")
    return own


def take_cells(array: Any, cells: np.ndarray) -> Any:
    if is_lazy(array):
        return read_lazily(array, cells)
    return array[tuple(get_array_module(array).asarray(cells.T))]


def _mapping_of(array: Any) -> mmap.mmap | None:
    array = array if isinstance(array, np.ndarray) else None
    while not (array is None or isinstance(array, mmap.mmap)):
        array = array.obj if isinstance(array, memoryview) else getattr(array, "base", None)
    return array


def is_in_memory(array: Any) -> bool:
    """Whether reading every element costs only a pass over host or device memory."""
    if _mapping_of(array) is not None if isinstance(array, np.ndarray) else is_lazy(array):
        return isinstance(array, Loaded)
    if array.size <= _MOST_REPEATED_ELEMENTS:
        return True
    span = sum(abs(stride) * (size - 1) for stride, size in zip(array.strides, array.shape, strict=True))
    return array.size <= span + 1


def element_arguments(dtype: np.dtype[Any]) -> dict[str, int]:
    """The type and byte order of the Elements in elements.h."""
    return {"element": _ELEMENT_CODES[dtype], "swapped": not dtype.isnative}


@contextmanager
def without_readahead(array: Any) -> Iterator[None]:
    """Readahead would turn scattered reads of a mapped file into a read of all of it."""
    mapping = _mapping_of(array) if hasattr(mmap, "MADV_RANDOM") else None
    if mapping is not None:
        mapping.madvise(mmap.MADV_RANDOM)
    try:
        yield
    finally:
        if mapping is not None:
            mapping.madvise(mmap.MADV_NORMAL)


class ArrayLayout(NamedTuple):
    """All that a program needs to know of its arrays. They have no `strides` unless a kernel can read them in place."""

    dtype: np.dtype[Any]
    strides: tuple[int, ...] | None
    is_lazy: bool


class StoredSource(Source):
    """
    Attributes:
        arrays: A stack of all the call's arrays; or a list, which may have several only if they are in memory, on one
            device, and alike in their dtype and strides.
        array: That of its first signal.
    """

    name = "the array"

    def __init__(self, arrays: Any) -> None:
        super().__init__(len(arrays))
        self.arrays, self.array = arrays, arrays[0]
        self.epsilon = dtype_epsilon(self.array.dtype, self.name)

    def _part(self, signals: np.ndarray) -> StoredSource:
        part = super()._part(signals)
        part.array = self.arrays[signals.item(0)]
        return part

    @property
    def quantum(self) -> float:  # type: ignore[override]
        return getattr(self.array, "quantum", float(self.array.dtype.kind in "biu"))

    @property
    def kind(self) -> Hashable:
        return self.array.dtype, self.epsilon

    @property
    def is_lazy(self) -> bool:
        return is_lazy(self.array)

    def readable_in_place(self, backend: Backend) -> bool:
        return isinstance(self.array, backend.xp.ndarray) and self.array.dtype in _ELEMENT_CODES

    def layout(self, backend: Backend) -> ArrayLayout:
        if self.readable_in_place(backend):
            return ArrayLayout(self.array.dtype, self.array.strides, False)
        return ArrayLayout(self.array.dtype, None, self.is_lazy)

    def addresses(self, backend: Backend) -> dict[str, Array]:
        """For a kernel that reads them in place: the first array, and the bytes from that to each."""
        if self.batch == 1 or not isinstance(self.arrays, list):
            offsets = (self.signals - self.signals[0]) * (self.batch > 1 and self.arrays.strides[0])
        else:
            offsets = np.array([backend.address_of(self.arrays[signal]) for signal in self.signals.tolist()])
            offsets -= offsets[0]
        return {"array": self.array, "signal_offsets": backend.constant(offsets)}

    def gather(self, run: Callable[..., None], backend: Backend, count: int, /, **late: Any) -> None:
        """Gives the `addresses` to work that reads this many scattered elements of each array."""
        if self.array.nbytes <= _LARGE_MAP_BYTES:  # reading all of a small file does no harm
            run(**self.addresses(backend), **late)
        else:
            with without_readahead(self.array):
                run(**self.addresses(backend), **late)
        self.count(count)

    def read(self, points: Cells, out: Array) -> None:
        """`out` may have rows to spare."""
        backend, array = points.backend, self.array
        if not self.readable_in_place(backend):
            for row, signal in enumerate(self.signals.tolist()):
                out[row] = backend.to_device(take_cells(self.arrays[signal], points.host_cells).astype(np.complex128))
            return self.count(points.count)
        if (launch := points.gathers.get(layout := (array.dtype, array.strides))) is None:
            if len(points.gathers) >= _MOST_LAYOUTS:
                points.gathers.clear()
            cells = {
                "strides": backend.table(array.strides),
                "cells": points.cells,
                "count": points.count,
                "axes": array.ndim,
            }
            grid = Grid(len(out), points.count, 16)
            launch = points.gathers[layout] = backend.bind(
                "gather", grid, element_arguments(array.dtype), cells, rows=None
            )
        self.gather(launch.run, backend, points.count, rows=self.batch, samples=out)

    def peek(self, index: tuple[Any, ...]) -> np.ndarray:
        """On the host, what slices or arrays of indices pick of each array in memory. It is not counted as read."""
        if isinstance(self.arrays, list):
            return np.array([to_host(self.arrays[signal][index]) for signal in self.signals.tolist()])
        if index and isinstance(index[0], np.ndarray):
            return to_host(self.arrays[(self.signals[:, None], *index)])
        return to_host(take_rows(self.arrays[(slice(None), *index)], self.signals))

    def stack(self) -> Any:
        """Its arrays, loaded if need be. They are not counted as read."""
        if not isinstance(self.arrays, list):
            return take_rows(self.arrays, self.signals)
        if self.batch > 1:
            return get_array_module(self.array).stack([self.arrays[signal] for signal in self.signals.tolist()])
        array = self.array
        return (loaded(array[(slice(None),) * len(array.shape)]) if is_lazy(array) else array)[None]

    def stacked_on(self, backend: Backend) -> StoredSource:
        """The same, with a `stack` on the backend's device for its arrays."""
        is_so = isinstance(self.arrays, backend.xp.ndarray) and len(self.arrays) == self.batch
        return self if is_so else StoredSource(backend.to_device(self.stack()))

    def read_boxes(self, corners: np.ndarray, sides: tuple[int, ...], dtype: np.dtype[Any], backend: Backend) -> Array:
        """A new array with a row for each box, on the host or on the backend's device."""
        array, size = self.array, math.prod(sides)
        if isinstance(array, np.ndarray) and size > 1:
            boxes = sliding_window_view(array, sides)[tuple(corners.T)]
        elif size >= _LEAST_SLICE and len(corners) <= _MOST_SLICES:
            parts = [self.copy_of_box(corner, sides) for corner in corners]
            boxes = get_array_module(parts[0]).stack(parts)
        else:
            cells = corners[:, None] + np.indices(sides).reshape(len(sides), -1).T
            boxes = backend.xp.empty((1, len(corners) * size), np.complex128)
            self.read(ListedCells(cells.reshape(-1, len(sides)), array.shape, backend), boxes)
            return (boxes if dtype.kind == "c" else boxes.real).reshape(-1, size).astype(dtype, order="C")
        self.count(len(corners) * size)
        return boxes.reshape(-1, size).astype(dtype, order="C", copy=False)

    def copy_of_box(self, corner: np.ndarray, sides: tuple[int, ...]) -> Array:
        """In float64 or complex128 and C order, on the array's own device. It is not counted as read."""
        box = self.array[tuple(slice(first, first + side) for first, side in zip(corner.tolist(), sides, strict=True))]
        box = loaded(box) if self.is_lazy else box
        return box.astype(np.complex128 if box.dtype.kind == "c" else np.float64, order="C")
