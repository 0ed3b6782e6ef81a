"""Stage 1: a schedule's points, as coordinates for a sampler or as cells of a stored array."""

from __future__ import annotations

from bisect import bisect
from functools import cached_property

import numpy as np

from .._backends import Array, Backend, Grid
from .._options import Options
from .._sources import Cells
from .phase import PhaseLayout
from .rungs import LadderLayout
from .schedule import Schedule

_KEPT_COORDINATES = 2**22


class Points(Cells):
    def __init__(self, schedule: Schedule, options: Options, backend: Backend) -> None:
        super().__init__(schedule.sample_count, options.shape, backend)
        self.schedule, self.sign, self.on_grid = schedule, options.sign, options.on_grid
        self._requests = 0  # keeping the coordinates pays from the second one on
        placed = [(schedule.search_count, schedule.views)]
        if isinstance(schedule.search, LadderLayout):
            placed.append((0, schedule.search.views))
        self._views = [(start, views, views.tables(backend)) for start, views in placed]

    def _lay(self, first: int, last: int) -> Array:
        """The views' points in a stretch of the schedule; other points are left at zero."""
        axes = len(self.shape)
        points = (self.backend.xp.zeros if self.on_grid else self.backend.xp.empty)((last - first, axes))
        for start, views, tables in self._views:
            begin, end = max(first - start, 0), min(last - start, views.sample_count)
            if begin < end:
                first_view, last_view = bisect(views.starts, begin), bisect(views.starts, end - 1)
                grid = Grid(last_view - first_view + 1, min(end - begin, max(views.sizes)), 3 * axes)
                self.backend.bind(
                    "lay_points", grid, tables, points=points[start + begin - first :], first=begin,
                    count=end - begin, first_view=first_view - 1, sign=self.sign,
                )()  # fmt: skip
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
        schedule, xp, sizes = self.schedule, self.backend.xp, self.backend.table(self.shape)
        phases = schedule.search if isinstance(schedule.search, PhaseLayout) else None
        first, last = schedule.search_count if phases else 0, self.count - schedule.spot_count
        cells = xp.rint(self._lay(first, last) * sizes).astype(np.int64)
        before = [self.backend.table(self.sign * phases.cells())] if phases else []
        return xp.concatenate([*before, cells, self.backend.table(self.sign * schedule.spots(self.shape))]) % sizes
