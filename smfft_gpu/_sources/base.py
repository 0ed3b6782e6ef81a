"""What every source of samples has in common."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._backends import Array, Backend
from .._core.arrays import to_host
from .._errors import Message, NonFiniteError

_Source = TypeVar("_Source", bound="Source")


class Cells(ABC):
    """Points to sample, which lie on the grid unless a subclass gives other coordinates."""

    def __init__(self, count: int, shape: tuple[int, ...], backend: Backend) -> None:
        self.count, self.shape, self.backend = count, shape, backend
        # Launches that read these cells, by the layout of the array.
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


class ListedPoints(Cells):
    """Any (count, axes) points, which only a sampler can be asked for."""

    def __init__(self, points: np.ndarray, shape: tuple[int, ...], backend: Backend) -> None:
        super().__init__(len(points), shape, backend)
        self._points = points

    def make_cells(self) -> Array:
        raise TypeError("these points do not lie on the grid")

    def coordinates(self, first: int, last: int) -> Array:
        return self.backend.table(self._points[first:last].copy(), np.float64)


class Rounding(NamedTuple):
    """Relative to the signal's RMS.

    Attributes:
        share: The RMS that float32 points and phases leave. It is only a bound unless it `is_measured`.
        jitter: The RMS of the random noise, as the values at all but equal points show it.
        is_exact: It was seen to have neither rounding nor noise.
        repeats: How many values at each such point were averaged, or 0 if there were no such points.
    """

    share: float = 0.0
    is_measured: bool = False
    jitter: float = 0.0
    is_exact: bool = False
    repeats: int = 0


class Source:
    """The signals of a call, or some of them.

    Attributes:
        signals: Their numbers in the call.
        counts: For each signal of the call, how many samples were read.
        repair: What to do about samples that are not finite.
        epsilon: The relative precision of the samples' dtype.
        quantum: The step between two values, if the samples are integers or scaled from them.
        rounding: That of a sampler which works in float32; None until the judge has looked for it.
        latest_values: Some samples as they came, unless the source is a stored array.
        progress: A progress bar, or None.
        ends_at_an_error: Once one signal has failed, the others are of no use.
    """

    name: str
    repair = "replace or repair them"
    epsilon = 0.0
    quantum = 0.0
    rounding: Rounding | None = None
    latest_values: Any = None
    progress: Any = None
    ends_at_an_error = False

    def __init__(self, batch: int = 1) -> None:
        self.batch, self.signals, self.counts = batch, np.arange(batch), np.zeros(batch, np.int64)

    @property
    def kind(self) -> Hashable:
        """Sources of one kind get the same first attempt."""
        return type(self).__name__

    @property
    def used(self) -> int:
        """The count of its first signal."""
        return self.counts.item(self.signals.item(0))

    def take(self: _Source, rows: Any) -> _Source:
        """Those of its signals that this slice, or these rising numbers, pick."""
        return self if len(signals := self.signals[rows]) == self.batch else self._part(signals)

    def _part(self: _Source, signals: np.ndarray) -> _Source:
        part = object.__new__(type(self))
        vars(part).update(vars(self), batch=len(signals), signals=signals)
        return part

    @abstractmethod
    def read(self, points: Cells, out: Array) -> None:
        """Fills the complex128 array `out`, of shape (batch, points.count)."""

    def count(self, samples: int) -> None:
        """For each of its signals."""
        if self.batch == 1:  # a small call would notice the arrays
            self.counts[self.signals.item()] += samples
        else:
            self.counts[self.signals] += samples
        if self.progress is not None:
            self.progress.update(samples * self.batch)


@cache
def _epsilon(dtype: np.dtype[Any]) -> float:
    return float(np.finfo(dtype).eps) if dtype.kind in "fc" else 0.0


def dtype_epsilon(dtype: np.dtype[Any], name: str) -> float:
    if dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold real or complex numbers, not dtype {dtype}")
    return dtype.metadata.get("epsilon", _epsilon(dtype)) if dtype.metadata else _epsilon(dtype)


def nonfinite(source: Source) -> NonFiniteError:
    template = f"{source.name} gave NaN or infinity: every sample must be finite, so $repair"
    return NonFiniteError(Message("not finite", template, {"repair": source.repair}))


def refuse_nonfinite(largest: float, source: Source) -> None:
    if not math.isfinite(largest):
        raise nonfinite(source)


@contextmanager
def progress_bar(source: Source) -> Iterator[None]:
    from tqdm.auto import tqdm

    with tqdm(desc="smfft", unit=" samples", unit_scale=True) as source.progress:
        yield
