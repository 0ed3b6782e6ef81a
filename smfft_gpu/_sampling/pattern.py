"""What every pattern of sample points can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._backends import Array, Backend, Step
from .._terms.table import Terms


class Model(NamedTuple):
    """The listed terms' values on a stretch of a pattern.

    Attributes:
        steps: Compute them, in a buffer that must be zero. The models of one pattern may share a buffer, so use each
            before the next.
        arguments: Where they are then: the Model of samples.h, and the size of its Stretch.
        first_sample: Where in the pattern the stretch starts.
    """

    steps: list[Step]
    arguments: dict[str, Any]
    first_sample: int = 0

    @property
    def buffer(self) -> Array:
        return self.arguments["model"]


def plain_model(values: Array, steps: Sequence[Step], backend: Backend) -> Model:
    """For (batch, samples) values that these steps build up from zero, in the order of the samples."""
    count = values.shape[1]
    slots, gains = backend.table(np.arange(count)), backend.table(np.ones(count), np.float64)
    layout = {"model_slots": slots, "model_gains": gains, "model_size": count, "lines": 1, "line_size": count}
    return Model(list(steps), {"model": values, **layout})


class Pattern(ABC):
    """Points are laid out for sign +1; the other sign mirrors them.

    Attributes:
        keeps_to_grid: If it was drawn on a grid, the coordinates that it lays are exactly n / shape.
        drawn: The names of the arrays that hold all its random choices.
    """

    keeps_to_grid: ClassVar[bool] = False
    drawn: ClassVar[tuple[str, ...]]

    @property
    @abstractmethod
    def sample_count(self) -> int: ...

    def drawn_tables(self) -> dict[str, np.ndarray]:
        """Those of its tables that depend on the random choices, on the host."""
        return {name: getattr(self, name) for name in self.drawn}

    def fixed_tables(self, backend: Backend) -> dict[str, Any]:
        return {}

    @cached_property
    def _tables(self) -> dict[Hashable, dict[str, Any]]:
        return {}

    def tables(self, backend: Backend) -> dict[str, Any]:
        """The pattern as kernels take it. Only the latest device's are kept."""
        key = backend, backend.context()
        if (tables := self._tables.get(key)) is None:
            self._tables.clear()
            drawn = {name: backend.table(values, values.dtype) for name, values in self.drawn_tables().items()}
            tables = self._tables[key] = drawn | self.fixed_tables(backend)
        return tables

    def bind_laying(self, shape: tuple[int, ...], sign: int, backend: Backend) -> Callable[[Array, int], None]:
        """A function that fills (n, axes) points with the coordinates of the samples from a given one on.

        A pattern has this or its own `cells`.
        """
        raise TypeError(f"{type(self).__name__} has only cells")

    def cells(self, shape: tuple[int, ...], backend: Backend) -> Array:
        """The points as (samples, axes) indices of a stored array, on the backend's device."""
        points = backend.xp.empty((self.sample_count, len(shape)))
        self.bind_laying(shape, 1, backend)(points, 0)
        return backend.xp.rint(points * backend.table(shape)).astype(np.int64)

    def refresh(self, backend: Backend) -> None:
        """Brings the tables that launches are bound to up to date with its random choices."""
        tables = self.tables(backend)
        for name, values in self.drawn_tables().items():
            backend.refresh(tables[name], values)

    def adopt(self, other: Pattern, backend: Backend) -> None:
        """Takes over the random choices of one with the same sizes."""
        for name in self.drawn:
            getattr(self, name)[...] = getattr(other, name)
        self.refresh(backend)

    def snapshot(self: Any) -> Pattern:
        """The same points, whatever choices this one takes on later."""
        return replace(self, **{name: getattr(self, name).copy() for name in self.drawn})

    def place_of(self, earlier: Pattern) -> int | None:
        """Where all the other's points come again among its own, if they do."""
        return None

    @abstractmethod
    def models(self, terms: Terms) -> list[Model]:
        """Stretches that cover each sample once."""
