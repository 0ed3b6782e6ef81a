"""Several arrays that start at zero, so that a GPU fills them in one launch and hands them over after one wait."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy import ndarray

from .._core.arrays import to_host
from .base import Array, Backend

# By name, each array's shape and dtype.
Layouts: TypeAlias = Mapping[str, tuple[tuple[int, ...], Any]]

_ALIGNMENT = 64


class Zeros:
    def __init__(self, backend: Backend, reported: Layouts, scratch: Layouts) -> None:
        self._layouts, self._places, self._reported, end = {**reported, **scratch}, {}, list(reported), 0
        for name, (shape, dtype) in self._layouts.items():
            start = end + -end % _ALIGNMENT
            self._places[name] = slice(start, end := start + math.prod(shape) * np.dtype(dtype).itemsize)
        self._bytes = backend.xp.zeros(end, np.uint8)
        self._arrays = {name: self._view(self._bytes, name) for name in self._layouts}

    def _view(self, memory: Array, name: str) -> Array:
        shape, dtype = self._layouts[name]
        return memory[self._places[name]].view(dtype).reshape(shape)

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    @cached_property
    def report(self) -> dict[str, ndarray]:
        """The reported arrays on the host, once all launches that write them have been made."""
        memory = to_host(self._bytes[: self._places[self._reported[-1]].stop])
        return {name: self._view(memory, name) for name in self._reported}
