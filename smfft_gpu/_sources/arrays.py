"""Stored arrays, read in place."""

from __future__ import annotations

import math
import mmap
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np

from .._arrays import as_array, get_array_module, on_gpu, to_host
from .._backends import Array, Grid
from .._options import check_shape
from .base import Cells, Source, dtype_epsilon
from .chunked import is_lazy, read_lazily

# In the order of the gather kernel's codes.
ELEMENT_TYPES = ("c16", "c8", "f8", "f4", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
_ELEMENT_CODES = {np.dtype(order + name): code for code, name in enumerate(ELEMENT_TYPES) for order in "<>"}
_MOST_LAYOUTS = 8
_SLAB_ELEMENTS = 2**20
_LARGE_MAP_BYTES = 2**28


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


def stored_array(value: Any) -> Any:
    if type(value) is np.ndarray or is_lazy(value):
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


@contextmanager
def without_readahead(array: Any) -> Iterator[None]:
    """Readahead would turn scattered reads of a mapped file into a read of all of it."""
    while isinstance(array, np.ndarray):
        array = array.base
    mapped = isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_RANDOM")
    if mapped:
        array.madvise(mmap.MADV_RANDOM)
    try:
        yield
    finally:
        if mapped:
            array.madvise(mmap.MADV_NORMAL)


class StoredSource(Source):
    name = "the array"

    def __init__(self, array: Any, stack: Any = None, position: int = 0) -> None:
        """`array` may be `stack[position]`, so that neighbours in the stack can share a gather."""
        self.array, self.stack, self.position = array, stack, position
        self.epsilon = dtype_epsilon(array.dtype, self.name)

    @property
    def quantum(self) -> float:  # type: ignore[override]
        return getattr(self.array, "quantum", float(self.array.dtype.kind in "biu"))

    def _gathers_in_place(self, points: Cells) -> bool:
        return isinstance(self.array, points.backend.xp.ndarray) and self.array.dtype in _ELEMENT_CODES

    def _gather(self, stack: Any, points: Cells, out: Array) -> None:
        backend, layout = points.backend, (stack.dtype, stack.strides, len(stack))
        if (gather := points.gathers.get(layout)) is None:
            if len(points.gathers) >= _MOST_LAYOUTS:
                points.gathers.clear()
            gather = points.gathers[layout] = backend.bind(
                "gather", Grid(len(stack), points.count, 10), signal_stride=stack.strides[0],
                strides=backend.table(stack.strides[1:]), cells=points.cells, count=points.count,
                axes=stack.ndim - 1, element=_ELEMENT_CODES[stack.dtype], swapped=not stack.dtype.isnative,
            )  # fmt: skip
        with without_readahead(stack) if stack.nbytes > _LARGE_MAP_BYTES else nullcontext():
            gather(samples=out, array=stack)

    def read(self, points: Cells, out: Array) -> None:
        if self._gathers_in_place(points):
            self._gather(self.array[None], points, out)
        else:
            values = take_cells(self.array, points.host_cells)
            out[0] = points.backend.to_device(values.astype(np.complex128))
        self.count(points.count)

    def read_together(self, sources: Sequence[Any], points: Cells, out: Array) -> None:
        end = self.position + len(sources)
        if self.stack is None or sources[-1].position != end - 1 or not self._gathers_in_place(points):
            return super().read_together(sources, points, out)
        self._gather(self.stack[self.position : end], points, out)
        for source in sources:
            source.count(points.count)

    def whole(self) -> Any:
        array = np.asarray(self.array[(slice(None),) * len(self.array.shape)]) if is_lazy(self.array) else self.array
        self.count(array.size)
        return array

    def rms(self, unit: float) -> float:
        """Over every element, a slab at a time, in multiples of `unit`."""
        shape = self.array.shape
        axis = next(axis for axis in range(len(shape)) if math.prod(shape[axis + 1 :]) <= _SLAB_ELEMENTS)
        step, total = _SLAB_ELEMENTS // math.prod(shape[axis + 1 :]), []
        for leading in np.ndindex(shape[:axis]):
            for first in range(0, shape[axis], step):
                slab = self.array[(*leading, slice(first, first + step))]
                slab = np.asarray(slab) if is_lazy(self.array) else slab
                parts = slab.astype(np.complex128 if slab.dtype.kind == "c" else np.float64, order="C")
                with np.errstate(over="ignore"):
                    parts = parts.reshape(-1).view(np.float64) / unit
                    total.append(float((parts * parts).sum()))
                self.count(slab.size)
        return math.sqrt(math.fsum(total) / math.prod(shape))
