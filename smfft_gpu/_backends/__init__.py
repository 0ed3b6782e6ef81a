"""The backends, by name."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from .._core.arrays import on_gpu
from .._errors import BackendUnavailableError
from .base import Backend, Grid
from .cpu import CpuBackend
from .cuda import CudaBackend
from .declarations import KERNEL, as_records, as_words, record_dtype, record_words
from .programs import POOL, Drawn, OneLaunch, Program, Report, in_few_sizes
from .reference import NumpyBackend
from .steps import Array, Assign, Block, Launch, Step, clear, copies_to_transform

__all__ = [
    "BACKENDS",
    "KERNEL",
    "POOL",
    "Array",
    "Assign",
    "Backend",
    "Block",
    "Drawn",
    "Grid",
    "Launch",
    "OneLaunch",
    "Program",
    "Report",
    "Step",
    "as_records",
    "as_words",
    "clear",
    "copies_to_transform",
    "host_backend_for",
    "in_few_sizes",
    "load_backend",
    "quickest_backend_for",
    "record_dtype",
    "record_words",
    "requested_backend",
]

BACKENDS: dict[str, Callable[[int | None], Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}


@lru_cache(maxsize=32)
def load_backend(name: str, workers: int | None = None) -> Backend | str:
    """The backend, or why it cannot run."""
    try:
        return BACKENDS[name](workers)
    except BackendUnavailableError as error:
        return str(error)


def quickest_backend_for(array: Array) -> Backend:
    """Of those that can run where the array lies."""
    for name in ("cuda",) if on_gpu(array) else ("cpu", "numpy"):
        if not isinstance(backend := load_backend(name, None), str):
            return backend
    raise BackendUnavailableError(backend)


def host_backend_for(backend: Backend) -> Backend:
    """The one that runs its kernels on tables in host memory."""
    return backend if backend.xp is np else quickest_backend_for(None)


def requested_backend(name: str) -> str:
    origin = "backend"
    if name == "auto":
        name, origin = os.environ.get("SMFFT_BACKEND") or "auto", "SMFFT_BACKEND"
    if not isinstance(name, str) or (name != "auto" and name not in BACKENDS):
        raise ValueError(f"{origin} must be 'auto', 'cuda', 'cpu' or 'numpy', not {name!r}")
    return name


def _forget_the_gpu() -> None:
    if CudaBackend.started_in:
        load_backend.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_gpu)
