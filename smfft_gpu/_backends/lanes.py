"""A lane is a series of calls that follow each other on a GPU, on whichever streams. They share what they keep."""

from __future__ import annotations

import threading
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._core.caches import clearable

_PER_THREAD_STREAM = 2


class _Lane:
    """
    Attributes:
        place, thread: Those of its latest call.
        end: An event that follows that call's work.
        has_moved: Its calls were not all on one stream.
    """

    def __init__(self, place: tuple[Any, ...], end: Any) -> None:
        self.place, self.end, self.thread = place, end, threading.get_ident()
        self.has_moved = False


class _Current(threading.local):
    lane: _Lane | None = None


class Lanes:
    """A device has as many as it has had calls at once. There is no lock, which a forked child might inherit."""

    def __init__(self, cupy: Any) -> None:
        self._cuda, self._current = cupy.cuda, _Current()
        self._idle: list[_Lane] = []
        clearable(self)

    def cache_clear(self) -> None:
        self._idle.clear()

    def _place(self) -> tuple[Any, ...]:
        """The current device and stream."""
        stream = self._cuda.get_current_stream().ptr
        return self._cuda.get_device_id(), stream, threading.get_ident() if stream == _PER_THREAD_STREAM else None

    def context(self) -> Hashable:
        """Outside a call, the stream itself keeps work in order."""
        lane, place = self._current.lane, self._place()
        return lane if lane and lane.place == place else place

    def release(self, context: Hashable) -> None:
        """CuPy gives freed memory back to the stream that allocated it, whichever is still reading it."""
        if isinstance(context, _Lane) and context.has_moved:
            self._cuda.Device(context.place[0]).synchronize()

    def _take(self, place: tuple[Any, ...]) -> _Lane:
        """If it can, one that this thread has cuFFT plans for, and that need not wait for another stream."""
        thread, on_the_device = threading.get_ident(), [lane for lane in self._idle if lane.place[0] == place[0]]
        for lane in sorted(on_the_device, key=lambda lane: (lane.thread != thread, lane.place != place)):
            with suppress(ValueError):  # another thread got there first
                self._idle.remove(lane)
                lane.has_moved, lane.place, lane.thread = lane.has_moved or lane.place != place, place, thread
                return lane
        return _Lane(place, self._cuda.Event(disable_timing=True))

    @contextmanager
    def leased(self) -> Iterator[None]:
        stream, outer = self._cuda.get_current_stream(), self._current.lane
        lane = self._current.lane = self._take(self._place())
        try:
            stream.wait_event(lane.end)
            yield
        finally:
            self._current.lane = outer
            stream.record(lane.end)
            self._idle.append(lane)
