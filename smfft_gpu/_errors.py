"""The library's exceptions and warning."""

from __future__ import annotations

import contextlib
import os
import sys
import traceback
import warnings
from contextvars import ContextVar
from importlib import import_module
from string import Template
from typing import Any

_PACKAGE = os.path.dirname(__file__) + os.sep
NO_FORK = 'start workers with multiprocessing\'s "spawn" method, or pass backend="cpu"'
# What the library says for a message's placeholders, unless that is just their name.
_PHRASES = {
    "decay_option": "decay=True",
    "full_check": 'verify="full"',
    "sampled_check": 'verify="sampled"',
    "or_max_samples": " or max_samples",
    "raise_max_samples": ": raise max_samples",
    "or_approximate": ". For a smooth function, approximate finds the largest terms from far fewer samples",
    "shorter_frames": "shorter frames",
    "shorter_stretch": "a shorter stretch of the signal",
}


class Message(str):
    """The text of an error or a warning, with the data that it was made from, so that others can word it their way.

    Attributes:
        cause: A few words for its kind.
        template: Its text, with a $placeholder for each fact, and for each name or phrase of the interface.
    """

    cause: str
    template: str
    facts: dict[str, Any]

    def __new__(cls, cause: str, template: str, facts: dict[str, Any] | None = None) -> Message:
        message = super().__new__(cls, _filled_in(template, _PHRASES | (facts or {})))
        message.cause, message.template, message.facts = cause, template, facts or {}
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, (self.cause, self.template, self.facts)

    def worded(self, words: dict[str, Any]) -> str:
        return _filled_in(self.template, _PHRASES | self.facts | words)

    def within(self, before: str = "", after: str = "") -> Message:
        return Message(self.cause, before + self.template + after, self.facts)


class _Words(dict[str, Any]):
    def __missing__(self, name: str) -> str:
        return name


def _filled_in(template: str, words: dict[str, Any]) -> str:
    shown = _Words({name: f"{word:.2g}" if isinstance(word, float) else word for name, word in words.items()})
    return Template(template).substitute(shown)


def message_of(error: BaseException) -> Message:
    """An error from elsewhere has only its text."""
    first = error.args[0] if error.args else None
    return first if isinstance(first, Message) else Message("unknown", "$text", {"text": str(error)})


_GATHERED: ContextVar[list[tuple[Message, int]] | None] = ContextVar("gathered warnings", default=None)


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

    @property
    def cause(self) -> str:
        """A few fixed words for the reason, which the reference lists."""
        return message_of(self).cause


class TooLargeError(RecoveryError, MemoryError):
    """Memory ran out. Callers know it as either of its bases."""


class BackendUnavailableError(RuntimeError):
    """A backend that was asked for by name cannot run here."""


class NonFiniteError(ValueError):
    """A sample, or a sum of them, was NaN or infinite."""


class NotSparseWarning(UserWarning):
    """The input is not a short sum of steady terms, or a goal was missed; the message says what was returned."""


def attach_partial(error: BaseException, partial: Any, note: str | None) -> None:
    """Takes the place of what an inner call has attached. The note is as from `add_note`, which Python 3.10 lacks."""
    vars(error)["partial"] = partial
    notes = [each for each in vars(error).pop("__notes__", ()) if getattr(each, "cause", None) != "partial"]
    if notes := notes + ([Message("partial", note)] if note else []):
        vars(error)["__notes__"] = notes


def warn_caller(message: str, category: type[Warning] = NotSparseWarning, signals: int = 1) -> None:
    """Warns at the first frame outside the package. The message may stand for several `signals` of a batch."""
    if isinstance(message, Message) and (gathered := _GATHERED.get()) is not None:
        return gathered.append((message, signals))
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class GatheredWarnings:
    """A context that lists the NotSparseWarnings of this thread, each with its number of signals, and gives none."""

    def __enter__(self) -> list[tuple[Message, int]]:
        self._gathered: list[tuple[Message, int]] = []
        self._token = _GATHERED.set(self._gathered)
        return self._gathered

    def __exit__(self, *error: object) -> None:
        _GATHERED.reset(self._token)


class WarningsOfABatch(GatheredWarnings):
    """At its end it gives one for each cause, with the number of signals that have it."""

    def __init__(self, batch: int, noun: str) -> None:
        self._batch, self._noun = batch, noun

    def __exit__(self, *error: object) -> None:
        super().__exit__()
        by_cause: dict[str, tuple[Message, int]] = {}
        for message, signals in () if error[0] else self._gathered:
            first, count = by_cause.get(message.cause, (message, 0))
            by_cause[message.cause] = first, count + signals
        for message, count in by_cause.values():
            example = " (any figures are those of one of them)" if count > 1 else ""
            share = f"in {count} of the {self._batch} {self._noun}, "
            warn_caller(message.within(share, example) if self._batch > 1 else message)


def too_large(error: MemoryError, signals: int, largest_bytes: float) -> TooLargeError:
    """For a call that ran out of memory, even a signal at a time. It first frees what the call had taken."""
    traceback.clear_frames(error.__traceback__)
    if isinstance(error, TooLargeError):  # a GPU's says what it needed
        return TooLargeError(message_of(error))
    need = f"up to {largest_bytes / 2**30:.3g} GiB"
    if signals > 1:
        text = f"the spectra of these {signals:,} signals need {need} together: transform fewer at a time"
    else:
        text = f"the spectrum needs {need}: free some memory"
    return TooLargeError(Message("limit", f"memory ran out, and {text}, or give $min_amplitude to list fewer terms"))


def install_hint(extra: str) -> str:
    return f'run `pip install ".[{extra}]"` in the smfft-gpu source folder'


def require(module: str, extra: str) -> Any:
    """Imports an optional dependency, or says how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"this needs {module.partition('.')[0]}: {install_hint(extra)}") from error
