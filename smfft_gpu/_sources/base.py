"""What every source of samples has in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numpy as np

from .._backends import Array, Backend
from .._core.arrays import to_host
from .._errors import NonFiniteError


class Cells(ABC):
    """Points to sample, which lie on the grid unless a subclass gives other coordinates."""

    def __init__(self, count: int, shape: tuple[int, ...], backend: Backend) -> None:
        self.count, self.shape, self.backend = count, shape, backend
        # Launches that read these cells, by the layout of the array and where the samples go.
        self.gathers: dict[Any, Any] = {}

    @abstractmethod
    def make_cells(self) -> Array:
        """(count, axes) int64 on the backend's device."""

    @cached_property
    def cells(self) -> Array:
        return self.make_cells()

    @cached_property
    def host_cells(self) -> np.ndarray:
        return to_host(self.cells)

    def coordinates(self, first: int, last: int) -> Array:
        """A new (last - first, axes) float64 array on the backend's device."""
        return self.cells[first:last] / self.backend.table(self.shape, np.float64)


class ListedCells(Cells):
    def __init__(self, cells: np.ndarray, shape: tuple[int, ...], backend: Backend) -> None:
        super().__init__(len(cells), shape, backend)
        self.host_cells = cells

    def make_cells(self) -> Array:
        return self.backend.table(self.host_cells)


class Source(ABC):
    """
    Attributes:
        repair: What to do about samples that are not finite.
        used: How many samples were read.
        epsilon: The relative precision of the samples' dtype.
        quantum: The step between two values, if the samples are integers or scaled from them.
        progress: A progress bar, or None.
    """

    name: str
    repair = "replace or repair them"
    used = 0
    epsilon = 0.0
    quantum = 0.0
    progress: Any = None

    @property
    def kind(self) -> Hashable:
        """Sources of one kind get the same first attempt."""
        return type(self).__name__

    @abstractmethod
    def read(self, points: Cells, out: Array) -> None:
        """Fills the complex128 array `out`, of shape (1, points.count)."""

    def read_together(self, sources: Sequence[Any], points: Cells, out: Array) -> None:
        """Fills a row of `out` from each source, this one first."""
        for row, source in enumerate(sources):
            source.read(points, out[row : row + 1] if len(sources) > 1 else out)

    def count(self, samples: int) -> None:
        self.used += samples
        if self.progress is not None:
            self.progress.update(samples)


@cache
def _epsilon(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind in "fc" else 0.0


def dtype_epsilon(dtype: np.dtype[Any], name: str) -> float:
    if dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real or complex numbers, not dtype {dtype}")
    return _epsilon(dtype)


def nonfinite(source: Source) -> NonFiniteError:
    return NonFiniteError(f"{source.name} gave NaN or infinity: every sample must be finite, so {source.repair}")


def refuse_nonfinite(largest: float, source: Source) -> None:
    if not math.isfinite(largest):
        raise nonfinite(source)


@contextmanager
def progress_bar(sources: Sequence[Source]) -> Iterator[None]:
    from tqdm.auto import tqdm

    with tqdm(desc="smfft", unit=" samples", unit_scale=True) as bar:
        for source in sources:
            source.progress = bar
        yield
