"""Arrays of other libraries, seen as NumPy or CuPy arrays without a copy."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._errors import require

_DLPACK_HOST_DEVICES = (1, 3)  # ordinary and pinned host memory


def on_gpu(array: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def get_array_module(x: Any) -> Any:
    """Returns `cupy` for a CuPy array and `numpy` for anything else, so one sampler serves every backend."""
    return sys.modules["cupy"] if on_gpu(x) else np


def on_device_of(array: Any) -> AbstractContextManager[Any]:
    """Makes a CuPy array's device the current one; does nothing for anything else."""
    return sys.modules["cupy"].cuda.Device(array.device.id) if on_gpu(array) else nullcontext()


def to_host(array: Any) -> np.ndarray:
    return array.get() if on_gpu(array) else np.asarray(array)


def as_array(value: Any) -> Any:
    """A NumPy or CuPy array on the value's own device."""
    if isinstance(value, np.ma.MaskedArray):
        if np.ma.is_masked(value):
            raise ValueError("masked elements have no value to transform: pass `array.filled(...)` instead")
        return value.data
    if isinstance(value, np.ndarray):
        return np.asarray(value)
    if on_gpu(value):
        return value
    if hasattr(value, "resolve_conj"):  # PyTorch exports neither gradients nor lazy conjugates
        value = value.detach().resolve_conj().resolve_neg()
    if hasattr(value, "__dlpack_device__"):
        module = np if value.__dlpack_device__()[0] in _DLPACK_HOST_DEVICES else require("cupy", "cuda13")
        try:
            return module.from_dlpack(value)
        except (BufferError, RuntimeError) as error:
            raise TypeError(f"cannot read this array through DLPack ({error}): convert it to float32") from error
    if hasattr(value, "__cuda_array_interface__"):
        return require("cupy", "cuda13").asarray(value)
    return np.asarray(value)


def frozen(array: Any) -> Any:
    """Marks a host array read-only. CuPy has no such flag."""
    if isinstance(array, np.ndarray):
        array.flags.writeable = False
    return array


def floating_dtype(dtype: np.dtype[Any], single: bool) -> np.dtype[Any]:
    """In single or double precision, and complex if the given one is."""
    return np.dtype(("F" if single else "D") if dtype.kind == "c" else ("f" if single else "d"))


def as_slice(rows: np.ndarray) -> slice | None:
    """For rising numbers, if they follow each other."""
    first, last = rows.item(0), rows.item(-1)
    return slice(first, last + 1) if last - first + 1 == len(rows) else None


def take_rows(array: Any, rows: np.ndarray) -> Any:
    """For rising numbers on the host. A view, if they follow each other."""
    return array[as_slice(rows) or get_array_module(array).asarray(rows)]
