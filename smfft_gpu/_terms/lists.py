"""Each signal's terms in lexicographic order, with values in the units of the result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid, OneLaunch, Step, clear, in_few_sizes
from .._core.arrays import get_array_module
from .._options import Options
from .table import Terms

# Shorter lists share the programs for this many terms, which take no longer.
_LEAST_ROOM = 16
# A result may hold on to the memory of this many terms that it does not list, or of as many as it does.
_SPARE_TERMS = 2**12


class Support(NamedTuple):
    """The indices of a dense result, which are written out only on demand. No `flags` means all of them."""

    flags: Any
    lows: tuple[int, ...]


def written_out(support: Array | Support, shape: tuple[int, ...], values: Array) -> Array:
    """The (n, axes) indices of these values. Flags may have a row for each of several signals."""
    if not isinstance(support, Support):
        return support
    xp = get_array_module(values)
    flat = xp.arange(len(values)) if support.flags is None else xp.flatnonzero(support.flags)
    indices = xp.empty((len(flat), len(shape)), np.int64)
    for axis in reversed(range(len(shape))):
        indices[:, axis] = flat % shape[axis] + support.lows[axis]
        flat = flat // shape[axis] if axis else flat
    return indices


def bytes_to_list(terms: int, axes: int) -> float:
    """At the most: their values and indices, in parts and again when those are joined."""
    return 2.0 * min(terms, 2**1000 // axes) * (16 + 8 * axes)


def starts_of(counts: ndarray) -> ndarray:
    """For lists of these lengths, one after the other."""
    return counts.cumsum() - counts


@dataclass
class Lists(ABC):
    """The values are flat. `counts` and `starts` give each signal's, and are on the host. Any `rows` are rising."""

    values: Array
    counts: ndarray
    starts: ndarray

    def _own(self, row: int) -> slice:
        return slice(self.starts.item(row), self.starts.item(row) + self.counts.item(row))

    @abstractmethod
    def of(self, row: int) -> tuple[Array | Support, Array]: ...

    @abstractmethod
    def indexed(self, shape: tuple[int, ...]) -> IndexedLists: ...

    def room_for(self, rows: ndarray) -> int:
        """A capacity for each of their lists, from few enough sizes that programs recur."""
        return 1 << max(max(self.counts[rows].tolist()) - 1, _LEAST_ROOM - 1).bit_length()


@dataclass
class IndexedLists(Lists):
    """With a row of `indices` for each value."""

    indices: Array

    @classmethod
    def of_one(cls, indices: Array, values: Array) -> IndexedLists:
        return cls(values, np.array([len(values)]), np.zeros(1, np.int64), indices)

    def of(self, row: int) -> tuple[Array, Array]:
        own = self._own(row)
        return self.indices[own], self.values[own]

    def indexed(self, shape: tuple[int, ...]) -> IndexedLists:
        return self

    def moves_to(
        self, rows: ndarray, targets: ndarray, backend: Backend, sign: int = 1, gain: float = 1
    ) -> dict[str, Any]:
        """For copy_terms.cu. Each row of `targets` has where a list goes, and any indices to put before its own."""
        moves = np.empty((len(rows), 2 + targets.shape[1]), np.int64)
        moves[:, 0], moves[:, 1], moves[:, 2], moves[:, 3:] = (
            self.starts[rows],
            targets[:, 0],
            self.counts[rows],
            targets[:, 1:],
        )
        return {
            "rows": len(rows),
            "from_indices": backend.xp.ascontiguousarray(self.indices),
            "from_values": backend.xp.ascontiguousarray(self.values, np.complex128),
            "moves": backend.to_device(moves),
            "sign": sign,
            "gain": gain,
        }

    def flat(self, rows: ndarray, leading: ndarray, backend: Backend) -> tuple[Array, Array]:
        """These signals' terms, one list after the other, each behind its row of `leading` indices."""
        counts, empty, axes = self.counts[rows], backend.xp.empty, self.indices.shape[1]
        indices, values = (
            empty((total := int(counts.sum()), leading.shape[1] + axes), np.int64),
            empty(total, np.complex128),
        )
        moves = self.moves_to(rows, np.concatenate([starts_of(counts)[:, None], leading], 1), backend)
        grid = Grid(in_few_sizes(len(rows)), self.room_for(rows), 2)
        with OneLaunch.borrow(backend, "copy_terms", grid, ("leading", leading.shape[1]), ("axes", axes)) as program:
            program.launch(to_indices=indices, to_values=values, tally=empty(len(rows), np.int64), **moves)
        return indices, values


class LargestLists(IndexedLists):
    """They are cut to `top` already, and hold only the half of a spectrum that was asked for."""


@dataclass
class FlaggedLists(Lists):
    """Long ones after a dense FFT, with (batch, size) flags for the listed coefficients, unless all are."""

    flags: Array
    lows: tuple[int, ...]

    def of(self, row: int) -> tuple[Support, Array]:
        flags = None if self.flags is None or self.counts.item(row) == self.flags.shape[1] else self.flags[row]
        return Support(flags, self.lows), self.values[self._own(row)]

    def indexed(self, shape: tuple[int, ...]) -> IndexedLists:
        indices = written_out(Support(self.flags, self.lows), shape, self.values)
        return IndexedLists(self.values, self.counts, self.starts, indices)


class LoadedTerms(Terms):
    """A table for up to `batch` lists, to evaluate and not to add to.

    Attributes:
        loading: Steps that fill it, given the arguments from `taking`.
    """

    def __init__(self, shape: tuple[int, ...], backend: Backend, batch: int, capacity: int) -> None:
        super().__init__(shape, backend, batch, capacity, hashed=False)
        own = {"to_indices": self.indices, "to_values": self.values, "leading": 0, "rows": None}
        self.loading: list[Step] = [
            clear(self.tally),
            backend.bind("copy_terms", Grid(batch, capacity, 2), self.arguments, **own),
        ]

    def taking(self, lists: Lists, rows: ndarray, options: Options) -> dict[str, Any]:
        """In the units of the samples, and for sign +1."""
        targets = self.capacity * np.arange(len(rows))[:, None]
        return lists.indexed(self.shape).moves_to(rows, targets, self.backend, options.sign, 1 / options.scale)


class SortedTerms:
    """Each signal's terms in lexicographic order, with its values times its peak and `gain`.

    Attributes:
        sort: A launch that lacks the `new_arrays`.
    """

    def __init__(self, terms: Terms, peaks: Array, gain: float) -> None:
        self._terms, orders = terms, terms.backend.xp.empty((terms.batch, 2, terms.capacity), np.int64)
        grid = Grid(terms.batch, terms.capacity // 2, 20)
        self.sort = terms.backend.bind("sort_terms", grid, terms.arguments, peaks=peaks, orders=orders, gain=gain)

    def new_arrays(self) -> dict[str, Array]:
        indices, values, empty = self._terms.indices, self._terms.values, self._terms.backend.xp.empty
        return {"sorted_indices": empty(indices.shape, np.int64), "sorted_values": empty(values.shape, np.complex128)}

    def lists(self, arrays: dict[str, Array], counts: ndarray, kind: type[IndexedLists] = IndexedLists) -> IndexedLists:
        """Given the numbers of terms. They do not keep arrays alive that are far longer."""
        indices, values, longest = arrays["sorted_indices"], arrays["sorted_values"], counts.item(counts.argmax())
        if values.size - len(counts) * longest > max(_SPARE_TERMS, len(counts) * longest):
            indices, values = indices[:, :longest].copy(), values[:, :longest].copy()
        starts = np.arange(len(counts)) * values.shape[1]
        return kind(values.reshape(-1), counts.copy(), starts, indices.reshape(-1, indices.shape[2]))
