"""Spots: single elements of a stored array, at which the terms are evaluated directly."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid, Launch
from .._terms.table import Terms
from .pattern import Model, Pattern, plain_model
from .waves import digit_arguments, digit_turns

SIDE = 32  # as in check.cu


@dataclass(frozen=True, eq=False)
class Spots(Pattern):
    """Each block holds SIDE cells, each moved by every one of the block's offsets.

    Attributes:
        offsets: (blocks, height, axes), with a height of at most SIDE.
        bases: (blocks, SIDE, axes).
    """

    offsets: ndarray
    bases: ndarray
    shape: tuple[int, ...]

    drawn = "offsets", "bases"

    @property
    def sample_count(self) -> int:
        return self.offsets.shape[0] * self.offsets.shape[1] * SIDE

    @property
    def host_cells(self) -> ndarray:
        return (self.offsets[:, :, None] + self.bases[:, None]).reshape(-1, len(self.shape)) % self.shape

    def cells(self, shape: tuple[int, ...], backend: Backend) -> Array:
        return backend.table(self.host_cells)

    def place_of(self, earlier: Pattern) -> int | None:
        starts_alike = (
            isinstance(earlier, Spots)
            and np.array_equal(self.offsets[: len(earlier.offsets)], earlier.offsets)
            and np.array_equal(self.bases[: len(earlier.bases)], earlier.bases)
        )
        return 0 if starts_alike else None

    def drawn_tables(self) -> dict[str, ndarray]:
        blocks, height, axes = self.offsets.shape
        parts = np.zeros((blocks, 2, SIDE, axes), np.int64)
        parts[:, 0, :height], parts[:, 1] = self.offsets, self.bases
        return {"turns": digit_turns(parts, self.shape)}

    def bind_evaluation(self, terms: Terms, values: Array) -> Launch:
        """Prepares to add the terms to (batch, samples) values."""
        backend, (blocks, height, _) = terms.backend, self.offsets.shape
        # A GPU's thread takes 16 spots and a group of terms.
        columns = -(-terms.capacity // backend.terms_in_group) * -(-height // 4) * 8
        nanoseconds = terms.capacity / 2 * (100 + 12 * height) / columns
        return backend.bind(
            "evaluate_spots",
            Grid(terms.batch * blocks, columns, nanoseconds),
            terms.arguments,
            self.tables(backend),
            digit_arguments(terms.shape, backend),
            model=values,
            blocks=blocks,
            height=height,
        )

    def models(self, terms: Terms) -> list[Model]:
        values = terms.backend.xp.empty((terms.batch, self.sample_count), np.complex128)
        return [plain_model(values, [self.bind_evaluation(terms, values)], terms.backend)]
