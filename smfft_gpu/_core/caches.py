"""All that is kept between calls, so that it can be freed at once."""

from __future__ import annotations

import gc
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol, TypeVar, cast
from weakref import WeakValueDictionary


class Cache(Protocol):
    def cache_clear(self) -> None: ...


_Cache = TypeVar("_Cache", bound=Cache)
_Function = TypeVar("_Function", bound=Callable[..., Any])

_CACHES: WeakValueDictionary[int, Cache] = WeakValueDictionary()


def clearable(cache: _Cache) -> _Cache:
    _CACHES[id(cache)] = cache
    return cache


def kept(most: int) -> Callable[[_Function], _Function]:
    """`lru_cache` for a function whose results hold arrays."""

    def decorate(function: _Function) -> _Function:
        return cast(_Function, clearable(lru_cache(most)(function)))

    return decorate


def drop_all() -> None:
    """Calls that are under way keep what they are using."""
    for reference in _CACHES.valuerefs():
        if (cache := reference()) is not None:
            cache.cache_clear()
    gc.collect()  # recorded steps and their buffers refer to each other
