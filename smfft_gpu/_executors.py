"""Running calls on the caller's executor or Dask client."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any


def check_executor(executor: Any) -> Any:
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    return executor


@contextmanager
def map_in_order(function: Callable[[Any], Any], items: Iterable[Any], executor: Any) -> Iterator[Iterator[Any]]:
    """The results, in order. Calls that have not started are cancelled on the way out."""
    if executor is None:
        yield map(function, items)
        return
    # Dask would otherwise hash the arguments, and merge calls that look alike.
    options = {"pure": False} if hasattr(executor, "get_executor") else {}
    futures: list[Any] = []
    try:
        futures.extend(executor.submit(function, item, **options) for item in items)
        yield (future.result() for future in futures)
    finally:
        for future in futures:
            if not future.done():
                future.cancel()
