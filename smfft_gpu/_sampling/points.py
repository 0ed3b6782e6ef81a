"""The points of several patterns in a row, as coordinates for a sampler or as cells of a stored array."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

from .._backends import Array, Backend
from .._options import Options
from .._sources import Cells
from .pattern import Pattern
from .views import Views

_KEPT_COORDINATES = 2**22


class Points(Cells):
    """
    Attributes:
        placed: Each pattern, with the number of its first sample.
    """

    def __init__(self, patterns: Sequence[Pattern], options: Options, backend: Backend) -> None:
        *starts, count = 0, *accumulate(pattern.sample_count for pattern in patterns)
        super().__init__(count, options.shape, backend)
        self.placed = list(zip(starts, patterns, strict=True))
        self.sign, self.on_grid = options.sign, options.on_grid
        self._requests = 0  # keeping the coordinates pays from the second one on

    def _lay(self, first: int, last: int) -> Array:
        points = self.backend.xp.empty((last - first, len(self.shape)))
        for start, pattern in self.placed:
            assert isinstance(pattern, Views), "only views leave the grid"
            begin, end = max(first, start), min(last, start + pattern.sample_count)
            if begin < end:
                pattern.lay(points[begin - first : end - first], begin - start, self.sign, self.backend)
        return points

    @cached_property
    def _coordinates(self) -> Array:
        return self._lay(0, self.count)

    def coordinates(self, first: int, last: int) -> Array:
        if self.on_grid:
            return super().coordinates(first, last)
        self._requests += first == 0
        if self._requests == 1 or self.count * len(self.shape) > _KEPT_COORDINATES:
            return self._lay(first, last)
        return self._coordinates[first:last].copy()  # a sampler may write to its argument

    def make_cells(self) -> Array:
        cells = self.backend.xp.concatenate([pattern.cells(self.shape, self.backend) for _, pattern in self.placed])
        return self.sign * cells % self.backend.table(self.shape)
