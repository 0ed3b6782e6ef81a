"""What a plan keeps between calls: its layouts, and the buffers that no thread is using."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, Protocol

from .._core.caches import clearable, kept
from .._core.trace import stage
from .._options import Options
from .layout import Layout
from .rounds import Rounds

_KEPT_BUFFERS, _KEPT_FOR_ANY_SEED = 8, 8
_KEPT_LAYOUTS = 8


class Plannable(Protocol):
    def lay_out(self, options: Options, seed: int) -> Layout: ...


@lru_cache(maxsize=16)
def _openings_for_any_seed(options: Options, planned: bool) -> dict[Hashable, Any]:
    return {}


class Pool:
    """Idle buffers, by keys that start with the options and the attempt.

    Holds no lock, so that threads never wait and a forked child cannot inherit a held one.
    """

    def __init__(self, size: int) -> None:
        self._idle: deque[Rounds] = deque(maxlen=size)

    def holds(self, options: Options, attempt: Plannable) -> bool:
        return (options, attempt) in [rounds.key[:2] for rounds in tuple(self._idle)]

    def give(self, rounds: Rounds) -> None:
        self._idle.appendleft(rounds)

    def cache_clear(self) -> None:
        self._idle.clear()

    def take(self, key: tuple[Hashable, ...]) -> Rounds | None:
        for rounds in tuple(self._idle):
            if rounds.key == key:
                try:
                    self._idle.remove(rounds)
                except (ValueError, IndexError, RuntimeError):  # another thread got there first
                    continue
                return rounds
        return None


FOR_ANY_SEED = clearable(Pool(_KEPT_FOR_ANY_SEED))


class Workspace:
    """
    Attributes:
        planned: It belongs to a `Plan`.
        openings: For each kind of source, backend and batch, the opening and the attempt that was chosen from it.
        layouts: Those that were made lately.
        published: The attempt whose points are `plan.points`, once it is known.
        points: Those points, once they were asked for.
    """

    def __init__(self, options: Options, seed: int, planned: bool) -> None:
        self.options, self.seed, self.planned = options, seed, planned
        # Only a budget can make the choice depend on the seed.
        self.openings = {} if options.max_samples else _openings_for_any_seed(options, planned)
        self.published: Any = None
        self.layouts: dict[Plannable, Layout] = {}
        self.pool = Pool(_KEPT_BUFFERS)
        self.points: Any = None
        clearable(self)

    def cache_clear(self) -> None:
        self.layouts, self.points = {}, None
        self.pool.cache_clear()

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
