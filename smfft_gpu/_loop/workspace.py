"""What a plan keeps between calls: its layouts, and the buffers that no thread is using."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable
from functools import lru_cache

from .._backends import Backend
from .._core.trace import stage
from .._options import Options
from .attempt import Attempt
from .case import Opening
from .layout import Layout
from .rounds import Rounds
from .sampled import SampledAttempt

_KEPT_BUFFERS, _KEPT_FOR_ANY_SEED = 8, 8
_KEPT_LAYOUTS = 8
# Buffers for more samples than this are made anew each time, unless they are those of a Plan's first attempt.
_KEPT_SAMPLES = 2**19


@lru_cache(maxsize=16)
def _openings_for_any_seed(options: Options, planned: bool) -> dict[Hashable, tuple[Opening, Attempt]]:
    return {}


class _Pool:
    """Idle buffers, by keys that start with the options and the attempt.

    Holds no lock, so that threads never wait and a forked child cannot inherit a held one.
    """

    def __init__(self, size: int) -> None:
        self._idle: deque[Rounds] = deque(maxlen=size)

    def holds(self, options: Options, attempt: SampledAttempt) -> bool:
        return (options, attempt) in [rounds.key[:2] for rounds in tuple(self._idle)]

    def give(self, rounds: Rounds) -> None:
        self._idle.appendleft(rounds)

    def take(self, key: tuple[Hashable, ...]) -> Rounds | None:
        for rounds in tuple(self._idle):
            if rounds.key == key:
                try:
                    self._idle.remove(rounds)
                except (ValueError, IndexError, RuntimeError):  # another thread got there first
                    continue
                return rounds
        return None


_FOR_ANY_SEED = _Pool(_KEPT_FOR_ANY_SEED)


class Workspace:
    """
    Attributes:
        planned: It belongs to a `Plan`.
        openings: For each kind of source, backend and batch, the opening and the attempt that was chosen from it.
        layouts: Those that were made lately.
        published: The attempt whose points are `plan.points`, once it is known.
    """

    def __init__(self, options: Options, seed: int, planned: bool) -> None:
        self.options, self.seed, self.planned = options, seed, planned
        # Only a budget can make the choice depend on the seed.
        self.openings = {} if options.max_samples else _openings_for_any_seed(options, planned)
        self.published: SampledAttempt | None = None
        self.layouts: dict[SampledAttempt, Layout] = {}
        self._pool = _Pool(_KEPT_BUFFERS)

    def layout(self, attempt: SampledAttempt) -> Layout:
        if layout := self.layouts.get(attempt):
            return layout
        if len(self.layouts) >= _KEPT_LAYOUTS:
            self.layouts = {}
        with stage("plan"):
            layout = self.layouts[attempt] = attempt.lay_out(self.options, self.seed)
        return layout

    def _pool_for(self, attempt: SampledAttempt) -> _Pool:
        """Unless a plan has a use for them, buffers that can take on other points serve every seed."""
        return _FOR_ANY_SEED if not self.planned and attempt.serves_any_seed(self.options) else self._pool

    def has_idle_buffers(self, attempt: SampledAttempt) -> bool:
        return self._pool_for(attempt).holds(self.options, attempt)

    def borrow(self, attempt: SampledAttempt, backend: Backend, batch: int) -> Rounds:
        """Buffers that are this thread's alone, until it gives them back."""
        pool, context = self._pool_for(attempt), (backend, backend.context(), batch)
        shared = pool is _FOR_ANY_SEED
        key = self.options, attempt, context, shared and attempt.sample_count(self)
        if (rounds := pool.take(key)) is None:
            # A layout that will be redrawn must be the buffers' own.
            layout = attempt.lay_out(self.options, self.seed) if shared else self.layout(attempt)
            with stage("plan"):
                rounds = Rounds(layout, self.options, backend, batch, self.seed if shared else None)
            rounds.key = key
        elif shared and rounds.seed != self.seed:
            attempt.redraw(rounds.layout, self, backend)
            rounds.points.follow_patterns()
            rounds.seed = self.seed
        return rounds

    def take_back(self, attempt: SampledAttempt, rounds: Rounds) -> None:
        if (self.planned and attempt.draw == 0) or rounds.samples.values.size <= _KEPT_SAMPLES:
            self._pool_for(attempt).give(rounds)


@lru_cache(maxsize=4)
def shared_workspace(options: Options, seed: int, planned: bool = False) -> Workspace:
    return Workspace(options, seed, planned)
