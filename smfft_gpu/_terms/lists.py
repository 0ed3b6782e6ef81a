"""Each signal's terms in lexicographic order, with values in the units of the result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid
from .._core.arrays import get_array_module
from .._options import Options
from .table import Terms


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

    def real_parts(self) -> Lists:
        return replace(self, values=self.values.real.copy())

    def table(self, rows: ndarray, options: Options, backend: Backend, sign: int = 1) -> Terms:
        """As the kernels take them: in the units of the samples, and with the indices times `sign`."""
        capacity = max(int(self.counts[rows].max()), 1)
        terms = Terms(options.shape, backend, len(rows), capacity, backend.xp.empty(len(rows), np.int64))
        targets = capacity * np.arange(len(rows))[:, None]
        self.indexed(options.shape).copy_to(terms, rows, targets, backend, sign, 1 / options.scale)
        return terms


class _Flat(NamedTuple):
    indices: Array
    values: Array
    tally: Array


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

    def copy_to(
        self, out: Terms | _Flat, rows: ndarray, targets: ndarray, backend: Backend, sign: int = 1, gain: float = 1
    ) -> None:
        """For each of the rows, `targets` has where its terms go, and then any indices to put before their own."""
        counts, xp = self.counts[rows], backend.xp
        backend.bind(
            "copy_terms",
            Grid(len(rows), int(counts.max()), 3),
            to_indices=out.indices,
            to_values=out.values,
            tally=out.tally,
            from_indices=xp.ascontiguousarray(self.indices),
            from_values=xp.ascontiguousarray(self.values, np.complex128),
            moves=backend.table(np.column_stack([self.starts[rows], targets[:, 0], counts, targets[:, 1:]])),
            leading=targets.shape[1] - 1,
            axes=self.indices.shape[1],
            sign=sign,
            gain=gain,
        )()

    def flat(self, rows: ndarray, leading: ndarray, backend: Backend) -> tuple[Array, Array]:
        """These signals' terms, one list after the other, each behind its row of `leading` indices."""
        counts, empty = self.counts[rows], backend.xp.empty
        total, axes = int(counts.sum()), leading.shape[1] + self.indices.shape[1]
        out = _Flat(empty((total, axes), np.int64), empty(total, np.complex128), empty(len(rows), np.int64))
        self.copy_to(out, rows, np.column_stack([starts_of(counts), leading]), backend)
        return out.indices, out.values


@dataclass
class FlaggedLists(Lists):
    """Long ones after a dense FFT, with (batch, size) flags for the listed coefficients."""

    flags: Array
    lows: tuple[int, ...]

    def of(self, row: int) -> tuple[Support, Array]:
        flags = None if self.counts.item(row) == self.flags.shape[1] else self.flags[row]
        return Support(flags, self.lows), self.values[self._own(row)]

    def indexed(self, shape: tuple[int, ...]) -> IndexedLists:
        support = Support(None if len(self.values) == self.flags.size else self.flags, self.lows)
        return IndexedLists(self.values, self.counts, self.starts, written_out(support, shape, self.values))


class SortedTerms:
    """Each signal's terms in lexicographic order, with its values times its peak and `gain`."""

    def __init__(self, terms: Terms, peaks: Array, gain: float) -> None:
        xp = terms.backend.xp
        self._indices, self._values = xp.empty(terms.indices.shape, np.int64), xp.empty(terms.values.shape, complex)
        self.sort = terms.backend.bind(
            "sort_terms",
            Grid(terms.batch, terms.capacity // 2, 20),
            terms.arguments,
            peaks=peaks,
            sorted_indices=self._indices,
            sorted_values=self._values,
            orders=xp.empty((terms.batch, 2, terms.capacity), np.int64),
            gain=gain,
        )

    def lists(self, counts: ndarray, copy: bool = True) -> IndexedLists:
        """Given the numbers of terms. Without a `copy`, it must not sort again."""
        indices, values = self._indices, self._values
        if copy:
            listed = slice(None), slice(counts.item(counts.argmax()))
            indices, values = indices[listed].copy(), values[listed].copy()
        starts = np.arange(len(counts)) * values.shape[1]
        return IndexedLists(values.reshape(-1), counts.copy(), starts, indices.reshape(-1, indices.shape[2]))
