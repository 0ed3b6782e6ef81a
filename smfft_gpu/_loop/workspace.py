"""What the calls with the same options and seed share: their first attempt, and their layouts."""

from __future__ import annotations

from collections.abc import Hashable
from functools import lru_cache
from typing import Any, Protocol

from .._core.caches import clearable, kept
from .._core.trace import stage
from .._options import Options
from .layout import Layout

_KEPT_LAYOUTS = 8


class Plannable(Protocol):
    def lay_out(self, options: Options, seed: int) -> Layout: ...


@lru_cache(maxsize=16)
def _openings_for_any_seed(options: Options, planned: bool) -> dict[Hashable, Any]:
    return {}


class Workspace:
    """
    Attributes:
        planned: It belongs to a `Plan`.
        recurs: Later calls may have its seed.
        openings: For each kind of source, backend and batch, the opening and the attempt that was chosen from it.
        layouts: Those that were made lately.
        published: The attempt whose points are `plan.points`, once it is known.
        points: Those points, once they were asked for.
    """

    def __init__(self, options: Options, seed: int, planned: bool, recurs: bool = True) -> None:
        self.options, self.seed, self.planned, self.recurs = options, seed, planned, recurs
        # Only a budget can make the choice depend on the seed.
        self.openings = {} if options.max_samples else _openings_for_any_seed(options, planned)
        self.published: Any = None
        self.layouts: dict[Plannable, Layout] = {}
        self.points: Any = None
        clearable(self)

    def cache_clear(self) -> None:
        self.layouts, self.points = {}, None

    def layout(self, attempt: Plannable) -> Layout:
        if layout := self.layouts.get(attempt):
            return layout
        if len(self.layouts) >= _KEPT_LAYOUTS:
            self.layouts = {}
        with stage("plan"):
            layout = self.layouts[attempt] = attempt.lay_out(self.options, self.seed)
        return layout


@kept(4)
def shared_workspace(options: Options, seed: int, planned: bool = False) -> Workspace:
    return Workspace(options, seed, planned)
