"""The library's exceptions and warning."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
_GATHERED: ContextVar[list[str] | None] = ContextVar("gathered warnings", default=None)


class RecoveryError(RuntimeError):
    """No result could be verified.

    Attributes:
        partial: The best attempt, which is not verified, or None. From `Plan.recover_many`, a list of
            the verified results, with None for each signal that failed.
        failures: From `Plan.recover_many`, the error of each signal that failed, by its position.
    """

    def __init__(self, message: str, partial: Any = None, failures: dict[int, Exception] | None = None) -> None:
        super().__init__(message)
        self.partial = partial
        self.failures = failures or {}


class BackendUnavailableError(RuntimeError):
    """A backend that was asked for by name cannot run here."""


class NonFiniteError(ValueError):
    """A sample, or a sum of them, was NaN or infinite."""


class NotSparseWarning(UserWarning):
    """The input is not a short sum of steady terms, or a goal was missed; the message says what was returned."""


def warn_caller(message: str, category: type[Warning] = NotSparseWarning) -> None:
    """Warns at the first frame outside the package."""
    if category is NotSparseWarning and (gathered := _GATHERED.get()) is not None:
        return gathered.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """Lists the NotSparseWarnings of this thread instead of giving them."""
    messages: list[str] = []
    token = _GATHERED.set(messages)
    try:
        yield messages
    finally:
        _GATHERED.reset(token)


def install_hint(extra: str) -> str:
    return f'run `pip install ".[{extra}]"` in the smfft-gpu source folder'


def require(module: str, extra: str) -> Any:
    """Imports an optional dependency, or says how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"this needs {module.partition('.')[0]}: {install_hint(extra)}") from error
