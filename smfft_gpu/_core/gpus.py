"""Working on one of CuPy's devices, where all that the library keeps gives way when the memory runs out."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from .._errors import Message, TooLargeError
from .caches import drop_all

# The numbers of those that this process has worked on.
_USED: set[int] = set()

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_USED.clear)


def clear_cache() -> None:
    """Frees the buffers, tables and cuFFT plans that are kept between calls, on the host and on every GPU.

    It waits for the GPUs that were used, and has CuPy's pool give its free memory back to them. Results stay as they
    are, and a `Plan` makes again what it needs.
    """
    devices = [sys.modules["cupy"].cuda.Device(number) for number in tuple(_USED)]
    for device in devices:
        device.synchronize()
    drop_all()
    for device in devices:
        with device:
            sys.modules["cupy"].get_default_memory_pool().free_all_blocks()


def _allocate(usual: Callable[[int], Any], size: int) -> Any:
    try:
        return usual(size)
    except MemoryError:
        clear_cache()
    return usual(size)


def _out_of_memory(error: MemoryError, device: Any) -> TooLargeError:
    text = (
        "GPU $device is full, though the library has freed all that it kept. $need $free bytes are free: "
        'free some more, transform less at a time, or pass backend="cpu"'
    )
    facts = {"device": device.id, "need": str(error), "free": f"{device.mem_info[0]:,}"}
    full = TooLargeError(Message("limit", text, facts))
    vars(full).update({name: value for name, value in vars(error).items() if name in ("partial", "__notes__")})
    return full


@contextmanager
def working_on(number: int) -> Iterator[None]:
    """Makes that device the current one."""
    cuda = sys.modules["cupy"].cuda
    usual = cuda.get_allocator()
    is_nested = getattr(usual, "func", None) is _allocate
    _USED.add(number)
    with cuda.Device(number) as device, cuda.using_allocator(usual if is_nested else partial(_allocate, usual)):
        try:
            yield
        except cuda.memory.OutOfMemoryError as error:
            raise _out_of_memory(error, device) from error


def mark_work_on(array: Any) -> Any:
    """An event that follows all that the current stream of a CuPy array's device has been given."""
    cuda = sys.modules["cupy"].cuda
    with array.device:
        return cuda.get_current_stream().record(cuda.Event(disable_timing=True))


def follow(event: Any) -> None:
    """Has the current stream wait for it. The host does not."""
    sys.modules["cupy"].cuda.get_current_stream().wait_event(event)
