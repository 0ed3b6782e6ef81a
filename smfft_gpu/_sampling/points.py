"""The points of several patterns in a row, as coordinates for a sampler or as cells of a stored array."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

from .._backends import Array, Backend
from .._options import Options
from .._sources import Cells
from .pattern import Pattern


class Points(Cells):
    """
    Attributes:
        placed: Each pattern, with the number of its first sample.
        fleeting: The patterns will take on other random choices.
        recurs: Later calls are likely to have the same.
    """

    def __init__(self, patterns: Sequence[Pattern], options: Options, backend: Backend, fleeting: bool = False) -> None:
        *starts, count = 0, *accumulate(pattern.sample_count for pattern in patterns)
        super().__init__(count, options.shape, backend)
        self.placed = list(zip(starts, patterns, strict=True))
        self.options, self.fleeting, self.recurs = options, fleeting, False
        self._snapshot: Points | None = None
        self._stretches: dict[tuple[int, int], Cells] = {}
        self._shared: Any = None

    def unbound(self) -> Points:
        """The same, with launches of its own, which no other thread has."""
        return Points([pattern for _, pattern in self.placed], self.options, self.backend)

    def snapshot(self) -> Points:
        """The same, whatever choices these take on later."""
        if self.fleeting and self._snapshot is None:
            self._snapshot = Points([pattern.snapshot() for _, pattern in self.placed], self.options, self.backend)
            self._snapshot.recurs = self.recurs
        return self._snapshot or self

    def stretch(self, first: int, last: int) -> Cells:
        if (first, last) not in self._stretches:
            self._stretches[first, last] = _Stretch(self, first, last)
        return self._stretches[first, last]

    def shared_with(self, later: Points) -> tuple[dict[int, slice], list[slice], Points | None]:
        """Its runs of points that come again among the later ones, by their first there; its others, and those alone.

        The later ones are of the same seed.
        """
        if (known := self._shared) and known[0]() is later:
            return known[1]
        again, others, patterns = {}, [], []
        for start, pattern in self.placed:
            own = slice(start, start + pattern.sample_count)
            if firsts := [first + at for first, other in later.placed if (at := other.place_of(pattern)) is not None]:
                again[firsts[0]] = own
            else:
                others.append(own)
                patterns.append(pattern)
        if rest := Points(patterns, later.options, later.backend) if patterns else None:
            rest.recurs = self.recurs
        self._shared = weakref.ref(later), (again, others, rest)
        return again, others, rest

    def follow_patterns(self) -> None:
        """After they have taken on other choices. Gathers are bound to the cells, so those change in place."""
        self._snapshot = None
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


class _Stretch(Cells):
    """Some successive points of others."""

    def __init__(self, points: Cells, first: int, last: int) -> None:
        super().__init__(last - first, points.shape, points.backend)
        self._points, self._first = weakref.proxy(points), first  # those keep it

    def coordinates(self, first: int, last: int) -> Array:
        return self._points.coordinates(self._first + first, self._first + last)

    def make_cells(self) -> Array:
        return self._points.cells[self._first : self._first + self.count]
