"""What every pattern of sample points can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backends import Array, Backend
from .._fit.terms import Terms


class Model(NamedTuple):
    """The listed terms' values on a stretch of a pattern.

    Attributes:
        evaluate: Computes them. The models of one pattern may share a buffer, so use each before the next.
        arguments: Where they are then: the Model of samples.h, and the size of its Stretch.
        first_sample: Where in the pattern the stretch starts.
    """

    evaluate: Callable[[], None]
    arguments: dict[str, Any]
    first_sample: int = 0


def plain_model(values: Array, steps: Sequence[Callable[[], Any]], backend: Backend) -> Model:
    """For (batch, samples) values that these steps build up from zero, in the order of the samples."""

    def evaluate() -> None:
        values.fill(0)
        for step in steps:
            step()

    count = values.shape[1]
    slots, gains = backend.table(np.arange(count)), backend.table(np.ones(count), np.float64)
    layout = {"model_slots": slots, "model_gains": gains, "model_size": count, "lines": 1, "line_size": count}
    return Model(evaluate, {"model": values, **layout})


class Pattern(ABC):
    """Points are laid out for sign +1; the other sign mirrors them."""

    @property
    @abstractmethod
    def sample_count(self) -> int: ...

    @abstractmethod
    def cells(self, shape: tuple[int, ...], backend: Backend) -> Array:
        """The points as (samples, axes) indices of a stored array, on the backend's device."""

    @abstractmethod
    def models(self, terms: Terms) -> list[Model]:
        """Stretches that cover each sample once."""
