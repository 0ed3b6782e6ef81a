"""Sources that are functions, and samples that were measured beforehand."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

import numpy as np

from .._backends import Array, Backend
from .._core.arrays import as_array, get_array_module, on_gpu, take_rows, to_host
from .._core.executors import map_in_order
from .base import Cells, ListedCells, Source, dtype_epsilon, refuse_nonfinite

_COORDINATES_AT_ONCE = 2**22
_CALLS_WITH_PROGRESS = 32
_TASKS = 64
_LEAST_TASK = 256
_SHAPE_ERRORS = TypeError, ValueError, IndexError
_FOR_ONE_POINT = (
    "A sampler gets all its points at once, as the rows of an (n, d) array. This one seems to take a single point: "
    "pass host_sampler(lambda x: numpy.apply_along_axis(f, 1, x))"
)
# The functions that need no further trial. Not every one can be hashed, or referred to weakly.
_ANSWER_ON_THE_GPU: WeakSet[Callable[[Any], Any]] = WeakSet()


def _answers_on_the_gpu(function: Callable[[Any], Any]) -> bool:
    with suppress(TypeError):
        return function in _ANSWER_ON_THE_GPU
    return False


class _HostSampler:
    def __init__(self, function: Callable[[np.ndarray], Any]) -> None:
        self.function = function

    def __call__(self, x: Any) -> Any:
        return get_array_module(x).asarray(self.function(to_host(x)))


def host_sampler(f: Callable[[np.ndarray], Any]) -> Callable[[Any], Any]:
    """Adapts a sampler that only knows NumPy to every backend, by copying points and values as needed."""
    if not callable(f):
        raise TypeError(f"host_sampler needs a function, not {type(f).__name__}")
    return _HostSampler(f)


class SamplerSource(Source):
    """
    Attributes:
        home: The backend whose arrays the function gets, if that is not always the one that asks for the points.
        may_move: The function may get host arrays in place of a GPU's, if it seems to prefer them.
    """

    name = "the sampler"
    home: Backend | None = None
    may_move = False

    def __init__(self, function: Callable[[Any], Any], batch_size: int | None, executor: Any = None) -> None:
        super().__init__()
        self.function, self.batch_size, self.executor = function, batch_size, executor

    @property
    def is_for_the_host(self) -> bool:
        return self.executor is not None or isinstance(self.function, _HostSampler)

    def _points_at_once(self, points: Cells) -> int:
        most = min(points.backend.points_at_once, _COORDINATES_AT_ONCE // len(points.shape))
        if self.executor is not None or self.progress is not None:
            pieces = _CALLS_WITH_PROGRESS if self.executor is None else _TASKS
            most = min(most, max(_LEAST_TASK, math.ceil(points.count / pieces)))
        return self.batch_size or most

    def read(self, points: Cells, out: Array) -> None:
        try:
            self._read(points, out)
        except _SHAPE_ERRORS as error:
            if self.used or type(error) not in _SHAPE_ERRORS or not self._takes_one_point(points):
                raise
            raise type(error)(f"{error}. {_FOR_ONE_POINT}") from error

    def _takes_one_point(self, points: Cells) -> bool:
        with suppress(Exception):
            return self.executor is None and as_array(self.function(points.coordinates(0, 1)[0])).size == 1
        return False

    def _checked(self, result: Any, count: int) -> Array:
        values = as_array(result)
        if values.shape not in ((count,), (count, 1)):
            raise ValueError(
                f"the sampler returned shape {values.shape} for {count} points: "
                f"it must return one value a point, with shape ({count},)"
            )
        self.epsilon = max(self.epsilon, dtype_epsilon(values.dtype, "the sampler's result"))
        return values.reshape(count)

    def _ask_with_a_trial(self, x: Array) -> Array:
        """Asks for a few of a GPU's points first. A function that answers on the host may have waited for each one."""
        few = 3 if x.shape[1] == 2 else 2  # as many as the axes would let a function for one point pass
        if not self.may_move or len(x) <= few or _answers_on_the_gpu(self.function):
            return self.function(x)
        self.may_move, rest = False, None
        first = self._checked(self.function(x[:few]), few).copy()  # the function may use its buffer again
        if on_gpu(first):
            with suppress(TypeError):
                _ANSWER_ON_THE_GPU.add(self.function)
        else:
            with suppress(Exception):  # it needs CuPy's arrays after all
                rest, self.function = self.function(to_host(x[few:])), _HostSampler(self.function)
        rest = self._checked(self.function(x[few:]) if rest is None else rest, len(x) - few)
        assert self.home
        return self.home.xp.concatenate([self.home.to_device(part) for part in (first, rest)])

    def _read(self, points: Cells, out: Array) -> None:
        step, home = self._points_at_once(points), self.home or points.backend
        firsts = range(0, points.count, step)
        batches = (home.to_device(points.coordinates(first, min(first + step, points.count))) for first in firsts)
        ask = self._ask_with_a_trial if self.may_move and home.name == "cuda" else self.function
        if self.executor is None:
            return self._keep(firsts, map(ask, batches), points, out)
        with map_in_order(ask, batches, self.executor, home.name == "cuda") as results:
            self._keep(firsts, results, points, out)

    def _keep(self, firsts: range, results: Iterable[Any], points: Cells, out: Array) -> None:
        for first, result in zip(firsts, results, strict=True):
            last = min(first + firsts.step, points.count)
            out[0, first:last] = self.latest_values = points.backend.to_device(self._checked(result, last - first))
            self.count(last - first)
            if last < points.count:  # the last batch is checked with all the rest, which spares a GPU a wait
                refuse_nonfinite(float(abs(out[0, first:last].view(np.float64)).max()), self)


class TabulatingSource(SamplerSource):
    """A sampler on a small grid, where points often come again. It is asked for each only once."""

    MOST_CELLS = 2**22

    def __init__(self, shape: tuple[int, ...], *sampler: Any) -> None:
        super().__init__(*sampler)
        self._strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])
        self._values, self._known = np.zeros(math.prod(shape), np.complex128), np.zeros(math.prod(shape), bool)

    def read(self, points: Cells, out: Array) -> None:
        backend, places = points.backend, points.host_cells @ self._strides
        firsts = np.sort(np.unique(places, return_index=True)[1])
        if len(new := firsts[~self._known[places[firsts]]]):
            values = backend.xp.empty((1, len(new)), np.complex128)
            super().read(ListedCells(points.host_cells[new], points.shape, backend), values)
            self._values[places[new]], self._known[places[new]] = to_host(values[0]), True
        out[0] = backend.to_device(self._values[places])


class MeasuredSource(Source):
    """The values that the caller measured at a plan's points, with a row for each signal."""

    name = "the samples"

    def __init__(self, rows: Array) -> None:
        super().__init__(len(rows))
        self.rows, self.epsilon = rows, dtype_epsilon(rows.dtype, "samples")
        self.latest_values = rows

    def read(self, points: Cells, out: Array) -> None:
        out[...] = points.backend.to_device(take_rows(self.rows, self.signals))
        self.count(points.count)
