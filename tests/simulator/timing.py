"""The host's time for a call, as if the device took none."""

import ctypes
from time import perf_counter
from unittest.mock import patch

from . import memory, streams
from .calls import usage


def host_seconds(call, repeats):
    """The least of them. The call must do the same each time.

    Simulated work would sweep the host's caches. So it runs only once, and the repeats get that run's downloads.
    """
    downloads = []

    def record(target, source, size):
        downloads.append(ctypes.string_at(source, size))
        ctypes.memmove(target, source, size)

    def once():
        remaining = iter(downloads)
        with patch.object(memory, "download", lambda target, _, size: ctypes.memmove(target, next(remaining), size)):
            began = perf_counter() - usage.seconds
            call()
            return perf_counter() - usage.seconds - began

    with patch.object(memory, "download", record):
        call()
        streams.finish_all()
    with patch.object(streams, "skips_work", True):
        return min(once() for _ in range(repeats))
