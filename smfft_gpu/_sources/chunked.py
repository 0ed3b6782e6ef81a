"""Arrays that load on demand: h5py, Zarr, Dask, and anything else that can be sliced."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from .._core.arrays import without_a_mask

_BLOCK_ELEMENTS = 4096
# Zarr's point selection keeps a count for every chunk of the array.
_MOST_COUNTED_CHUNKS = 2**24


def is_lazy(value: Any) -> bool:
    # Of the arrays that can be sliced, only those of pandas can `factorize`.
    in_memory = isinstance(value, (np.ndarray, np.generic)) or any(
        hasattr(value, protocol) for protocol in ("__dlpack__", "__cuda_array_interface__", "iloc", "factorize")
    )
    return not in_memory and all(hasattr(value, attribute) for attribute in ("shape", "dtype", "__getitem__"))


def loaded(part: Any) -> np.ndarray:
    """Of a lazy array. NumPy would drop a mask in silence."""
    return np.asarray(without_a_mask(part.compute() if hasattr(part, "compute") else part))


def _read_hdf5_points(dataset: Any, cells: np.ndarray) -> np.ndarray:
    selection, values = dataset.id.get_space(), np.empty(len(cells), dataset.dtype)
    selection.select_elements(cells.astype(np.uint64))
    dataset.id.read(sys.modules["h5py"].h5s.create_simple(values.shape), selection, values)
    return values


def _chunk_of(array: Any) -> tuple[int, ...] | None:
    chunk = getattr(array, "chunks", None)
    is_shape = isinstance(chunk, tuple) and all(isinstance(length, (int, np.integer)) for length in chunk)
    return tuple(map(int, chunk)) if chunk and is_shape else None


def _read_by_chunk(array: Any, cells: np.ndarray) -> np.ndarray:
    chunk = _chunk_of(array) or (1,) * (cells.shape[1] - 1) + (_BLOCK_ELEMENTS,)
    owners = cells // chunk  # there may be too many chunks to number them
    order = np.lexsort(owners.T[::-1])
    values = np.empty(len(cells), array.dtype)
    for members in np.split(order, np.flatnonzero(np.diff(owners[order], axis=0).any(1)) + 1):
        wanted = cells[members]
        low, high = wanted.min(0), wanted.max(0) + 1
        block = loaded(array[tuple(map(slice, low.tolist(), high.tolist()))])
        values[members] = block[tuple((wanted - low).T)]
    return values


def read_lazily(array: Any, cells: np.ndarray) -> np.ndarray:
    """The elements at (n, d) cells. Each chunk that holds any of them is loaded once."""
    chunk = _chunk_of(array)
    if hasattr(array, "vindex") and not (chunk and math.prod(array.shape) > _MOST_COUNTED_CHUNKS * math.prod(chunk)):
        return loaded(array.vindex[tuple(cells.T)])
    h5py = sys.modules.get("h5py")
    if h5py and isinstance(array, h5py.Dataset) and array.chunks is None:
        order = np.lexsort(cells.T[::-1])
        return _read_hdf5_points(array, cells[order])[np.argsort(order)]
    return _read_by_chunk(array, cells)
