"""Running the model, and keeping every run."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy import ndarray

from .._core.box import Box, numbers_of
from .._core.executors import keep_each
from .._results.surrogate import Runs
from .._terms.chebyshev import stretches

# A call that raises loses its batch, so a request is cut into this many, of at least this many points.
_CALLS, _LEAST_BATCH, _TASKS = 16, 16, 64
_FOR_ONE_POINT = "For a function of one point, pass lambda x: numpy.apply_along_axis(f, 1, x)"


def has_failed(values: ndarray) -> ndarray:
    return ~np.isfinite(values).all(tuple(range(1, values.ndim)))


def _checked_values(values: Any, count: int, name: str, advice: str = "") -> ndarray:
    """A copy, since a model may reuse its buffer."""
    array = numbers_of(values, name, "biufc")
    if array.shape[:1] != (count,) or array.ndim > 2 or 0 in array.shape[1:]:
        raise ValueError(f"{name} must have shape ({count},) or ({count}, m), a row a point, not {array.shape}{advice}")
    return array.astype(complex if array.dtype.kind == "c" else float)


def checked_runs(runs: Any, box: Box) -> Runs:
    if not isinstance(runs, (tuple, list)) or len(runs) != 2:
        raise TypeError("runs must be a pair (x, y) of (n, d) points and their values, such as fit.runs")
    x = box.checked(runs[0], "points of runs", "leave those runs out, or widen the bounds")
    if x.ndim != 2:
        raise ValueError(f"the points of runs must have shape (n, {box.width}), not {x.shape}")
    return Runs(x, _checked_values(runs[1], len(x), "the values of runs"))


class Ledger:
    """
    Attributes:
        progress: A bar that counts the runs, or None.
    """

    def __init__(
        self, model: Callable[[ndarray], Any] | None, given: Runs, executor: Any, batch_size: int | None
    ) -> None:
        self._model, self._executor, self._batch_size = model, executor, batch_size
        self._empty, self._batches = given, [given] if len(given.x) else []
        self.progress: Any = None

    def __len__(self) -> int:
        return sum(len(each.x) for each in self._batches)

    @property
    def runs(self) -> Runs:
        if len(self._batches) > 1:
            self._batches = [Runs(*map(np.concatenate, zip(*self._batches, strict=True)))]
        return self._batches[0] if self._batches else self._empty

    def _points_at_once(self, count: int, width: int) -> int:
        step = max(_LEAST_BATCH, math.ceil(count / _CALLS)) if self._executor is None else math.ceil(count / _TASKS)
        # Given as many points as it has inputs, a function of one point would return the right shape.
        return self._batch_size or step + (step == width > 1)

    def run(self, points: ndarray) -> None:
        assert self._model
        batches = [points[each] for each in stretches(len(points), self._points_at_once(*points.shape))]

        def keep(position: int, result: Any) -> None:
            x = batches[position]
            y = _checked_values(result, len(x), "the model's result", f". {_FOR_ONE_POINT}")
            if self._batches and y[0].size != (first := self._batches[0].y[0]).size:
                raise ValueError(f"the model returned {y[0].size} outputs a point, and earlier runs have {first.size}")
            self._batches.append(Runs(x, y.reshape(len(x), *first.shape) if self._batches else y))
            if self.progress is not None:
                self.progress.update(len(x))

        keep_each(self._model, map(np.copy, batches), self._executor, keep)  # a model may write to its points
