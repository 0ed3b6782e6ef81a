"""The points of several patterns in a row, as coordinates for a sampler or as cells of a stored array."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate

from .._backends import Array, Backend
from .._options import Options
from .._sources import Cells
from .pattern import Pattern


class Points(Cells):
    """
    Attributes:
        placed: Each pattern, with the number of its first sample.
        fleeting: The patterns will take on other random choices.
    """

    def __init__(self, patterns: Sequence[Pattern], options: Options, backend: Backend, fleeting: bool = False) -> None:
        *starts, count = 0, *accumulate(pattern.sample_count for pattern in patterns)
        super().__init__(count, options.shape, backend)
        self.placed = list(zip(starts, patterns, strict=True))
        self.options, self.fleeting = options, fleeting

    def snapshot(self) -> Points:
        if not self.fleeting:
            return self
        return Points([pattern.snapshot() for _, pattern in self.placed], self.options, self.backend)

    def follow_patterns(self) -> None:
        """After they have taken on other choices. Gathers are bound to the cells, so those change in place."""
        if self.options.on_grid:
            known = vars(self)
            known.pop("_layings", None)
            known.pop("host_cells", None)
            if "cells" in known:
                self.cells[...] = self.make_cells()

    def _cells_of(self, pattern: Pattern) -> Array:
        return self.options.sign * pattern.cells(self.shape, self.backend) % self.backend.table(self.shape)

    def _bind_laying(self, pattern: Pattern) -> Callable[[Array, int], None]:
        if pattern.keeps_to_grid or not self.options.on_grid:
            return pattern.bind_laying(self.shape, self.options.sign, self.backend)
        coordinates = self._cells_of(pattern) / self.backend.table(self.shape, float)

        def lay(points: Array, first: int) -> None:
            points[...] = coordinates[first : first + len(points)]

        return lay

    @cached_property
    def _layings(self) -> list[Callable[[Array, int], None]]:
        return [self._bind_laying(pattern) for _, pattern in self.placed]

    def coordinates(self, first: int, last: int) -> Array:
        points = self.backend.xp.empty((last - first, len(self.shape)))
        for (start, pattern), lay in zip(self.placed, self._layings, strict=True):
            begin, end = max(first, start), min(last, start + pattern.sample_count)
            if begin < end:
                lay(points[begin - first : end - first], begin - start)
        return points

    def make_cells(self) -> Array:
        return self.backend.xp.concatenate([self._cells_of(pattern) for _, pattern in self.placed])


class Stretch(Cells):
    """Some successive points of others."""

    def __init__(self, points: Cells, first: int, last: int) -> None:
        super().__init__(last - first, points.shape, points.backend)
        self._points, self._first = points, first

    def coordinates(self, first: int, last: int) -> Array:
        return self._points.coordinates(self._first + first, self._first + last)

    def make_cells(self) -> Array:
        return self._points.cells[self._first : self._first + self.count]
