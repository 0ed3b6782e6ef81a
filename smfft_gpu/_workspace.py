"""What a plan keeps between calls: its schedules, and attempts that no thread is using."""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Sequence
from functools import cached_property, lru_cache

from . import _heuristics as tuning
from ._attempt import Attempt, Outcome
from ._backends import Backend
from ._errors import RecoveryError
from ._heuristics import Effort
from ._options import Options
from ._sources import Source
from ._stages.schedule import Schedule, make_schedule
from ._trace import stage

_IDLE_ATTEMPTS = 8
_SCHEDULES = 8
# Attempts with more samples than this are rebuilt each time, unless they are a Plan's first.
_KEPT_SAMPLES = 2**19
_BYTES_PER_SAMPLE = 32
_BYTES_PER_TERM = 600
_BYTES_PER_WINDOWED_TERM = 1800
_UNCHECKED_BYTES = 2**27


class Workspace:
    """Holds no lock, so that threads never wait and a forked child cannot inherit a held one."""

    def __init__(self, options: Options, seed: int, planned: bool) -> None:
        self.options, self.seed, self.planned = options, seed, planned
        # The first effort for each kind of source.
        self.openings: dict[Hashable, Effort | None] = {}
        self._schedules: dict[Effort, Schedule | None] = {}
        self._idle: deque[tuple[Hashable, Attempt]] = deque(maxlen=_IDLE_ATTEMPTS)

    def schedule(self, effort: Effort) -> Schedule | None:
        known = self._schedules
        if effort in known:
            return known[effort]
        if len(known) >= _SCHEDULES:
            self._schedules = {}
        with stage("plan"):
            schedule = self._schedules[effort] = make_schedule(self.options, effort, self.seed)
        return schedule

    def sample_count(self, effort: Effort) -> float:
        """Infinite if the effort is past the limits, or its method does not suit the shape."""
        if max(effort.capacity, effort.depth / 8) > tuning.MOST_CAPACITY:
            return float("inf")
        schedule = self.schedule(effort)
        return schedule.sample_count if schedule else float("inf")

    @cached_property
    def first_effort(self) -> Effort:
        """The ladder for the hints, shrunk to `max_samples` if need be: hints are only estimates."""
        effort, limit = tuning.first_effort(self.options, self.planned), self.options.max_samples
        while limit and effort.capacity > tuning.LEAST_CAPACITY and self.sample_count(effort) > limit:
            effort = effort._replace(
                capacity=max(effort.capacity * 2 // 3, tuning.LEAST_CAPACITY), depth=effort.depth // 2
            )
        return effort

    @cached_property
    def max_samples(self) -> float:
        return self.options.max_samples or max(tuning.DEFAULT_MAX_SAMPLES, 16 * self.sample_count(self.first_effort))

    def fits_in_memory(self, effort: Effort, backend: Backend) -> bool:
        on_grid, axes = self.options.on_grid, len(self.options.shape)
        per_term = (_BYTES_PER_WINDOWED_TERM if on_grid else _BYTES_PER_TERM) * effort.repeats + 48 * axes
        needed = self.sample_count(effort) * (_BYTES_PER_SAMPLE + 24 * axes * on_grid) + per_term * effort.capacity
        return needed <= _UNCHECKED_BYTES or needed <= backend.free_bytes()

    def refuse_oversized(self, backend: Backend) -> None:
        """For a first attempt that has no dense alternative."""
        samples = self.sample_count(self.first_effort)
        if samples > self.max_samples:
            raise RecoveryError(f"the smallest attempt on this shape takes {samples} samples: raise max_samples")
        if not self.fits_in_memory(self.first_effort, backend):
            raise ValueError(
                f"sparsity={self.options.sparsity} needs more memory than is free, "
                f"or is past the limit of 2^{tuning.MOST_CAPACITY.bit_length() - 1}: lower sparsity"
            )

    def take(self, effort: Effort, backend: Backend, batch: int) -> tuple[Hashable, Attempt]:
        key = effort, backend, backend.context(), batch
        for entry in tuple(self._idle):
            if entry[0] == key:
                try:
                    self._idle.remove(entry)
                except (ValueError, IndexError, RuntimeError):  # another thread got there first
                    continue
                return entry
        schedule = self.schedule(effort)
        assert schedule is not None
        with stage("plan"):
            return key, Attempt(schedule, self.options, backend, batch)

    def release(self, entry: tuple[Hashable, Attempt]) -> None:
        attempt = entry[1]
        if attempt.samples.size <= _KEPT_SAMPLES or (self.planned and attempt.schedule.effort.draw == 0):
            self._idle.append(entry)

    def run(
        self, effort: Effort, backend: Backend, sources: Sequence[Source], known: Sequence[Outcome | None]
    ) -> list[Outcome]:
        entry = self.take(effort, backend, len(sources))
        outcomes = entry[1].run(sources, known)
        self.release(entry)
        return outcomes


@lru_cache(maxsize=4)
def shared_workspace(options: Options, seed: int, planned: bool = False) -> Workspace:
    return Workspace(options, seed, planned)
