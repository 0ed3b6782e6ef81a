"""Choosing a backend."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import lru_cache

from .._errors import BackendUnavailableError
from .base import Array, Backend, Grid, Launch
from .cpu import CpuBackend
from .cuda import CudaBackend
from .reference import NumpyBackend

__all__ = ["BACKENDS", "Array", "Backend", "Grid", "Launch", "choose_backend", "load_backend", "requested_backend"]

BACKENDS: dict[str, Callable[[int | None], Backend]] = {"cuda": CudaBackend, "cpu": CpuBackend, "numpy": NumpyBackend}


@lru_cache(maxsize=32)
def load_backend(name: str, workers: int | None = None) -> Backend | str:
    """The backend, or why it cannot run."""
    try:
        return BACKENDS[name](workers)
    except BackendUnavailableError as error:
        return str(error)


def requested_backend(name: str) -> str:
    origin = "backend"
    if name == "auto":
        name, origin = os.environ.get("SMFFT_BACKEND") or "auto", "SMFFT_BACKEND"
    if not isinstance(name, str) or (name != "auto" and name not in BACKENDS):
        raise ValueError(f"{origin} must be 'auto', 'cuda', 'cpu' or 'numpy', not {name!r}")
    return name


def choose_backend(name: str, workers: int | None, on_host: bool = False) -> Backend:
    """`on_host` keeps "auto" off the GPU, for data that lives in host memory."""
    automatic = ["cpu", "numpy"] if on_host else list(BACKENDS)
    for candidate in automatic if name == "auto" else [name]:
        backend = load_backend(candidate, workers)
        if isinstance(backend, Backend):
            return backend
    raise BackendUnavailableError(backend)
