"""Streams and events. Work runs as late as CUDA's rules allow, so whoever forgets to wait reads garbage."""

import ctypes
import threading
from collections import deque
from typing import NamedTuple

from .calls import NOT_READY, DeviceFault, Int, answer, counts, handles, lock, new_handle, write
from .devices import current

_LEGACY_HANDLES, _PER_THREAD_HANDLE = (0, 1), 2
_NON_BLOCKING = 1
# The streams that have work left, as a set that keeps its order.
_busy = {}
# The handles that have been given work.
used = set()
# Whether all work but downloads is only counted.
skips_work = False


class Mark(NamedTuple):
    """The point at which a stream has done this much of its work."""

    stream: "Stream"
    position: int

    @property
    def is_reached(self):
        return self.stream.done >= self.position

    def reach(self):
        self.stream.run_to(self.position)


class Stream:
    def __init__(self, is_blocking=True, is_legacy=False):
        self.device, self.is_blocking, self.is_legacy = current.device, is_blocking, is_legacy
        self.done, self._queue = 0, deque()

    @property
    def end(self):
        return Mark(self, self.done + len(self._queue))

    def _follows(self, other):
        """The legacy stream and the blocking ones of its device wait for each other."""
        are_linked = (self.is_legacy and other.is_blocking) or (other.is_legacy and self.is_blocking)
        return are_linked and other is not self and other.device == self.device

    def add(self, work=lambda: None):
        self._queue.extend(other.end.reach for other in _busy if self._follows(other))
        self._queue.append(work)
        _busy[self] = None
        return self.end

    def run_to(self, position):
        while self.done < position:
            self.done += 1
            work = self._queue.popleft()
            if not self._queue:
                del _busy[self]
            work()


def stream_of(handle):
    if handle > _PER_THREAD_HANDLE:
        return handles[handle]
    key = "default stream", current.device, handle == _PER_THREAD_HANDLE and threading.get_ident()
    if key not in handles:
        handles[key] = Stream(is_legacy=handle in _LEGACY_HANDLES)
    return handles[key]


def submit(handle, kind, work):
    """Counts the work as of this kind, and queues it."""
    if (stream := stream_of(handle)).device != current.device and kind in ("kernels", "ffts", "products"):
        raise DeviceFault(f"a stream of device {stream.device} was given work while {current.device} is current")
    counts[kind] += 1
    used.add(handle)
    return stream.add() if skips_work and kind != "downloads" else stream.add(work)


def finish_all(device=None):
    """The streams that started last go first, so that one which should have waited does not seem to have."""
    with lock:
        for stream in reversed(list(_busy)):
            if device in (None, stream.device):
                stream.end.reach()


@answer()
def cudaStreamCreate(handle):
    new_handle(handle, Stream())


@answer("cudaStreamCreateWithPriority")
def cudaStreamCreateWithFlags(handle, flags: Int):
    new_handle(handle, Stream(is_blocking=not flags & _NON_BLOCKING))


@answer("cudaEventDestroy")
def cudaStreamDestroy(handle):
    """A stream's work goes on."""
    del handles[handle]


@answer()
def cudaStreamGetFlags(handle, flags):
    write(flags, 0 if stream_of(handle).is_blocking else _NON_BLOCKING, Int)


@answer()
def cudaStreamIsCapturing(handle, status):
    write(status, 0, Int)


@answer()
def cudaStreamQuery(handle):
    return 0 if stream_of(handle).end.is_reached else NOT_READY


@answer()
def cudaStreamSynchronize(handle):
    counts["waits"] += 1
    stream_of(handle).add().reach()


@answer()
def cudaDeviceSynchronize():
    counts["waits"] += 1
    finish_all(current.device)


@answer("cudaEventCreateWithFlags")
def cudaEventCreate(event):
    new_handle(event, Mark(Stream(), 0))


@answer()
def cudaEventRecord(event, stream):
    handles[event] = stream_of(stream).add()


@answer()
def cudaEventQuery(event):
    return 0 if handles[event].is_reached else NOT_READY


@answer()
def cudaEventSynchronize(event):
    counts["waits"] += 1
    handles[event].reach()


@answer()
def cudaStreamWaitEvent(stream, event):
    stream_of(stream).add(handles[event].reach)


@answer()
def cudaEventElapsedTime(milliseconds):
    """The simulator has no clock."""
    write(milliseconds, 1.0, ctypes.c_float)
