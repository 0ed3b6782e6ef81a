"""Running calls on the caller's executor or Dask client."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from .._errors import NO_FORK, require
from .arrays import on_gpu


def check_executor(executor: Any) -> Any:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    return executor


def _forks(executor: Any) -> bool:
    """Python's process pools tell their start method only through this attribute."""
    context = getattr(executor, "_mp_context", None)
    return context is not None and context.get_start_method() == "fork"


def _wait_for(devices: Iterable[int]) -> None:
    """For this thread's current stream on each."""
    import cupy

    for device in devices:
        with cupy.cuda.Device(device):
            cupy.cuda.get_current_stream().synchronize()


def _devices_of(item: Any) -> set[int]:
    arrays = item if isinstance(item, (list, tuple)) else [item]
    return {array.device.id for array in arrays if on_gpu(array)}


def _call_on_gpu(function: Callable[[Any], Any], device: int, item: Any) -> Any:
    """A worker has its own current device and stream, and nobody else waits for that stream."""
    import cupy

    with cupy.cuda.Device(device):
        result = function(item)
    _wait_for({device, *_devices_of(item)})
    return result


def _submit(executor: Any, function: Callable[[Any], Any], item: Any) -> Any:
    # Dask would otherwise hash the arguments, and merge calls that look alike.
    return executor.submit(function, item, **({"pure": False} if hasattr(executor, "get_executor") else {}))


def _cancel(futures: Iterable[Any]) -> None:
    for future in futures:
        if not future.done():
            future.cancel()


def keep_each(
    function: Callable[[Any], Any], items: Iterable[Any], executor: Any, keep: Callable[[int, Any], None]
) -> None:
    """Passes each result to `keep`, with its position. After an error, so too those of the other calls that end well.

    It then waits for the calls that have started, unless the caller has interrupted it.
    """
    if executor is None:
        for position, item in enumerate(items):
            keep(position, function(item))
        return
    futures: list[Any] = []
    kept = 0
    try:
        futures.extend(_submit(executor, function, item) for item in items)
        for future in futures:
            keep(kept, future.result())
            kept += 1
    except BaseException as error:
        _cancel(futures)
        for position, future in enumerate(futures[kept:], kept):
            if future.done() or isinstance(error, Exception):
                with suppress(Exception, type(error)):
                    keep(position, future.result())
        raise


@contextmanager
def map_in_order(
    function: Callable[[Any], Any], items: Iterable[Any], executor: Any, uses_gpu: bool = False
) -> Iterator[Iterator[Any]]:
    """The results, in order. Calls that have not started are cancelled on the way out."""
    if uses_gpu:
        if _forks(executor):
            raise ValueError(f"the executor forks its workers, and CUDA does not work in those: {NO_FORK}")
        device, items = require("cupy", "cuda13").cuda.get_device_id(), list(items)
        function = partial(_call_on_gpu, function, device)
        _wait_for({device}.union(*map(_devices_of, items)))
    futures: list[Any] = []
    try:
        futures.extend(_submit(executor, function, item) for item in items)
        yield (future.result() for future in futures)
    finally:
        _cancel(futures)
        if uses_gpu:  # once freed, a result's memory goes back to the worker's stream
            _wait_for([device])
