"""Arrays of other libraries, seen as NumPy or CuPy arrays without a copy."""

from __future__ import annotations

import sys
from contextlib import AbstractContextManager, nullcontext
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from .._errors import require, warn_caller
from .gpus import working_on

_DLPACK_HOST_DEVICES = (1, 3)  # ordinary and pinned host memory
_NOWHERE = nullcontext()
# NumPy has no bfloat16. Its numbers become float32, and the dtype remembers how coarse they are.
_WIDENED_BFLOAT16 = np.dtype(np.float32, metadata={"epsilon": 2.0**-7})


def on_gpu(array: Any) -> bool:
    cupy = sys.modules.get("cupy")
    return cupy is not None and isinstance(array, cupy.ndarray)


def get_array_module(x: Any) -> Any:
    """Returns `cupy` for a CuPy array and `numpy` for anything else, so one sampler serves every backend."""
    return sys.modules["cupy"] if on_gpu(x) else np


def on_device_of(array: Any) -> AbstractContextManager[Any]:
    """`working_on` a CuPy array's device; does nothing for anything else."""
    return working_on(array.device.id) if on_gpu(array) else _NOWHERE


def to_host(array: Any) -> np.ndarray:
    return array if type(array) is np.ndarray else array.get() if on_gpu(array) else np.asarray(array)


def is_tensor(value: Any) -> bool:
    return hasattr(value, "resolve_conj")


def _is_bfloat16(dtype: Any) -> bool:
    """PyTorch's, or that of ml_dtypes, which JAX and CuPy use. Spelling out one of NumPy's own would be slow."""
    return getattr(dtype, "kind", "V") == "V" and str(dtype).endswith("bfloat16")


@cache
def _warn_once_of_gradients() -> None:
    warn_caller(
        "a tensor that requires a gradient was detached, since no gradient flows through a sparse transform: "
        "pass `tensor.detach()`, or call under `torch.no_grad()`, to silence this",
        UserWarning,
    )


def _exportable(tensor: Any) -> Any:
    """PyTorch exports neither gradients nor lazy conjugates."""
    if tensor.requires_grad and sys.modules["torch"].is_grad_enabled():
        _warn_once_of_gradients()
    return tensor.detach().resolve_conj().resolve_neg()


def with_its_mask(value: Any) -> Any:
    """As one of NumPy's masked arrays, if it is another library's that has masked elements, such as Astropy's."""
    mask = getattr(value, "mask", None)
    if isinstance(value, np.ma.MaskedArray) or not (isinstance(mask, (np.ndarray, np.bool_)) and mask.any()):
        return value
    return np.ma.masked_array(np.asarray(value.unmasked if hasattr(value, "unmasked") else value.data), mask)


def without_a_mask(value: Any) -> Any:
    if not isinstance(value := with_its_mask(value), np.ma.MaskedArray):
        return value
    if np.ma.is_masked(value):
        raise ValueError(
            "masked elements have no value to transform: pass `array.filled(...)` instead. "
            "`find_tones` takes them as gaps, once the whole array is loaded"
        )
    return value.data


def as_array(value: Any) -> Any:
    """A NumPy or CuPy array on the value's own device. Only bfloat16 is copied."""
    if type(value) is np.ndarray and value.dtype.kind != "V":
        return value
    if is_tensor(value):
        value = _exportable(value)
    if _is_bfloat16(getattr(value, "dtype", None)):
        with on_device_of(value):
            return as_array(value.float() if is_tensor(value) else value.astype("float32")).view(_WIDENED_BFLOAT16)
    if isinstance(value := without_a_mask(value), np.ndarray):
        return np.asarray(value)
    if on_gpu(value):
        return value
    if hasattr(value, "__dlpack_device__"):
        module = np if value.__dlpack_device__()[0] in _DLPACK_HOST_DEVICES else require("cupy", "cuda13")
        try:
            return module.from_dlpack(value)
        except (BufferError, RuntimeError) as error:
            raise TypeError(f"cannot read this array through DLPack ({error}): convert it to float32") from error
    if hasattr(value, "__cuda_array_interface__"):
        return require("cupy", "cuda13").asarray(value)
    return np.asarray(value)


def as_tensor(array: Any) -> Any:
    """A GPU's array is shared, and a host array copied: a tensor cannot be read-only."""
    torch = import_module("torch")
    return torch.from_dlpack(array) if on_gpu(array) else torch.from_numpy(array.copy())


def finished(array: Any) -> Any:
    """For a new array that is kept for its caller. It is read-only on the host, and on a GPU any stream may read it."""
    if on_gpu(array):
        sys.modules["cupy"].cuda.get_current_stream(array.device.id).synchronize()
    else:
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
