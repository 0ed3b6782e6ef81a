"""Holding BLAS to a call's `workers`."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any


@lru_cache(maxsize=1)
def _libraries(imported_modules: int) -> list[Any]:
    """The search takes milliseconds, so it is repeated only after an import, which may have loaded another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas").lib_controllers


class _Limits:
    """BLAS has one setting for the whole process, so calls that overlap share the least of their limits."""

    def __init__(self) -> None:
        self.lock = threading.RLock()  # the garbage collector may end a limit at any time
        self._wanted: dict[object, int] = {}
        self._before: dict[str, int] = {}

    def begin(self, holder: object, threads: int) -> None:
        with self.lock:
            self._wanted[holder] = threads
            self._apply()

    def end(self, holder: object) -> None:
        """It also completes a `begin` or an `end` that was cut short."""
        with self.lock:
            self._wanted.pop(holder, None)
            self._apply()

    def _apply(self) -> None:
        for library in _libraries(len(sys.modules)):
            before = self._before.setdefault(library.filepath, library.num_threads)
            library.set_num_threads(min([before, *self._wanted.values()]))
        if not self._wanted:
            self._before.clear()


_LIMITS = _Limits()
if hasattr(os, "register_at_fork"):  # a child must not inherit a held lock
    os.register_at_fork(after_in_child=lambda: setattr(_LIMITS, "lock", threading.RLock()))


@contextmanager
def limited_blas(threads: int) -> Iterator[None]:
    holder = object()
    try:
        _LIMITS.begin(holder, threads)
        yield
        _LIMITS.end(holder)
    except BaseException:  # Ctrl-C can cut any of the three short, and so it could a `finally`
        _LIMITS.end(holder)
        raise


def one_blas_thread() -> AbstractContextManager[None]:
    """For small products. BLAS's threads spin while they wait, so on a busy machine each one takes a time slice."""
    return limited_blas(1)
