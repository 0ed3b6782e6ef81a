"""Programs: buffers with the steps that run on them, bound once. Those that no thread is using wait in one pool.

A program makes its buffers from a few sizes, and its methods list steps, which `replay` records once. What differs
between calls, such as the user's array, is bound as None and given to `replay` by name. Round a size that depends on
the data with `in_few_sizes`, or no program will recur.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from contextlib import suppress
from itertools import accumulate
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from .._core.caches import clearable
from .._core.trace import stage
from .base import Backend, Grid
from .declarations import as_records, record_words
from .steps import Step, arrays_of

# Binding takes about a millisecond, in which even a GPU goes through a larger program only once or twice. The share is
# of a device's memory, and lets one of 8 GiB keep that much.
_MOST_BYTES, _MEMORY_SHARE = 2**29, 1 / 16
# This hardly matters, since a call needs only a few.
_MOST_PROGRAMS = 64

_Program = TypeVar("_Program", bound="Program")


def in_few_sizes(count: int) -> int:
    """Rounded up to 1, 2, 3, 4, 6, 8, 12 and so on, so that programs recur where a count depends on the data."""
    step = 1 << max(count.bit_length() - 2, 0)
    return max(1, count + -count % step)


class Program:
    """`with Kind.borrow(...) as program` gives it back afterwards. Its steps must not depend on its last use.

    Attributes:
        nbytes: Of the arrays that its steps are bound to.
        room: The most that the pool may hold with it.
        recurs: Later calls are likely to ask for it.
    """

    key: tuple[Hashable, ...] = ()
    digest = 0
    recurs = True

    def __init__(self, backend: Backend) -> None:
        self.backend, self.context, self.nbytes = backend, backend.context(), 0
        self.was_kept, self.room = False, min(_MOST_BYTES, _MEMORY_SHARE * backend.memory_bytes())
        self._recorded: dict[tuple[Hashable, ...], Callable[..., None]] = {}
        self._counted: set[int] = set()

    @classmethod
    def borrow(cls: type[_Program], backend: Backend, *sizes: Hashable, **given: Any) -> _Program:
        """One that is this thread's alone. The arguments are those of `cls`, and the `given` ones tell none apart."""
        key: tuple[Any, ...] = cls, backend, backend.context(), *sizes
        digest = hash(key)
        if (program := POOL.take(key, digest)) is None:
            with stage("plan"):
                program = cls(backend, *sizes, **given)
            program.key, program.digest = key, digest
        return program

    def __enter__(self: _Program) -> _Program:
        return self

    def __exit__(self, *error: object) -> None:
        POOL.give(self)

    def replay(self, steps: Callable[..., list[Step]], *choices: Hashable, **late: Any) -> None:
        """Takes the steps that a method lists for these choices, which are recorded the first time.

        `late` has the arguments that their launches lack, such as a new source.
        """
        if (recorded := self._recorded.get(key := (steps.__name__, *choices))) is None:
            with stage("plan"):
                recorded = self._recorded[key] = self.backend.record(listed := steps(*choices))
            self.count_arrays(listed)
        recorded(**late)

    def count_arrays(self, steps: list[Step]) -> None:
        for array in arrays_of(steps):
            owner = array.base if hasattr(array.base, "nbytes") else array
            self.nbytes += owner.nbytes * (id(owner) not in self._counted)
            self._counted.add(id(owner))


class _Pool:
    """The latest program comes last. There is no lock, which a forked child might inherit."""

    def __init__(self) -> None:
        self._idle: list[Any] = []

    @property
    def nbytes(self) -> int:
        return sum(map(attrgetter("nbytes"), self._idle))

    def take(self, key: tuple[Hashable, ...], digest: int) -> Any:
        for program in self._idle[::-1]:
            if program.digest == digest and program.key == key:
                try:
                    self._idle.remove(program)
                except ValueError:  # another thread got there first
                    continue
                return program
        return None

    def give(self, program: Program) -> None:
        if not (program.recurs and program.nbytes <= program.room):
            return program.backend.release(program.context) if program.was_kept else None
        program.was_kept = True
        self._idle.append(program)
        while len(self._idle) > _MOST_PROGRAMS or self.nbytes > program.room:
            with suppress(IndexError):  # another thread has emptied it
                (oldest := self._idle.pop(0)).backend.release(oldest.context)

    def cache_clear(self) -> None:
        dropped, self._idle = self._idle, []
        for program in dropped:
            program.backend.release(program.context)


POOL = clearable(_Pool())


class OneLaunch(Program):
    """A kernel that has no buffers of its own."""

    def __init__(self, backend: Backend, kernel: str, grid: Grid, *arguments: tuple[str, Any]) -> None:
        super().__init__(backend)
        self.launch = backend.bind(kernel, grid, {"rows": None, **dict(arguments)})


class Drawn:
    """Tables of random choices. They take on those of another seed in place, so that launches stay bound to them."""

    def __init__(self, backend: Backend, draw: Callable[[int], dict[str, np.ndarray]], seed: int) -> None:
        self._backend, self._draw, self._seed = backend, draw, seed
        self.tables = {name: backend.to_device(values.copy()) for name, values in draw(seed).items()}

    def follow(self, seed: int) -> None:
        if seed != self._seed:
            self._seed = -1  # in case it is interrupted
            for name, values in self._draw(seed).items():
                self._backend.refresh(self.tables[name], values)
            self._seed = seed


class Report:
    """Tables with a record, or a double, for each signal. One transfer moves them all.

    Attributes:
        tables: By the names of the kernels' parameters.
        records: The same on the host, as of the last `fetch`.
    """

    def __init__(self, backend: Backend, batch: int, **records: str) -> None:
        *starts, total = 0, *accumulate(batch * record_words(record) for record in records.values())
        self._places, self._kinds = list(map(slice, starts, [*starts[1:], total])), list(records.values())
        self._words = backend.xp.zeros(total)
        self._on_host = self._words if backend.xp is np else np.zeros(total)
        self.tables = {
            name: self._words[at].reshape(batch if record == "double" else (batch, -1))
            for (name, record), at in zip(records.items(), self._places, strict=True)
        }
        self.records = self._records_in(self._on_host)

    def _records_in(self, words: np.ndarray) -> list[np.ndarray]:
        return list(map(as_records, map(words.__getitem__, self._places), self._kinds))

    def fetch(self, copy: bool = False) -> list[np.ndarray]:
        """Structured arrays. Without a `copy` they are the same each time, brought up to date."""
        if self._on_host is not self._words:
            self._words.get(out=self._on_host)
        return self._records_in(self._on_host.copy()) if copy else self.records

    def store(self) -> None:
        """Brings the tables up to date with the `records`."""
        if self._on_host is not self._words:
            self._words.set(self._on_host)
