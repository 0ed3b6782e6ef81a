"""Each signal's terms in lexicographic order, with values in the units of the result."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid
from .._core.arrays import as_slice, get_array_module, take_rows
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


def ranks_within(counts: ndarray) -> ndarray:
    """For runs of these lengths, one after the other: each entry's place in its run."""
    return np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)


@dataclass
class Lists(ABC):
    """`counts` are the numbers of terms, on the host. Any `rows` are rising."""

    values: Array
    counts: ndarray

    @abstractmethod
    def of(self, row: int) -> tuple[Array | Support, Array]: ...

    @abstractmethod
    def flat(self, rows: ndarray) -> tuple[Array | Support, Array]:
        """These signals' terms, one list after the other."""

    @abstractmethod
    def table(self, rows: ndarray, options: Options, backend: Backend, sign: int = 1) -> Terms:
        """As the kernels take them: in the units of the samples, and with the indices times `sign`."""

    def real_parts(self) -> Lists:
        return replace(self, values=self.values.real.copy())


@dataclass
class PaddedLists(Lists):
    """The values are (batch, n), and the indices (batch, n, axes)."""

    indices: Array

    @classmethod
    def of_one(cls, indices: Array, values: Array) -> PaddedLists:
        return cls(values[None], np.array([len(values)]), indices[None])

    def of(self, row: int) -> tuple[Array, Array]:
        own = row, slice(self.counts.item(row))
        return self.indices[own], self.values[own]

    def flat(self, rows: ndarray) -> tuple[Array, Array]:
        counts, (_, pitch, axes) = self.counts[rows], self.indices.shape
        places = get_array_module(self.values).asarray(np.repeat(rows * pitch, counts) + ranks_within(counts))
        return self.indices.reshape(-1, axes)[places], self.values.reshape(-1)[places]

    def table(self, rows: ndarray, options: Options, backend: Backend, sign: int = 1) -> Terms:
        indices, values = sign * take_rows(self.indices, rows), take_rows(self.values, rows) / options.scale
        return Terms.listings(options.shape, backend, indices, values, backend.table(self.counts[rows]))


@dataclass
class FlaggedLists(Lists):
    """After a dense FFT: (batch, size) flags for the listed coefficients, whose values are flat."""

    flags: Array
    lows: tuple[int, ...]

    @cached_property
    def _starts(self) -> ndarray:
        return self.counts.cumsum() - self.counts

    def of(self, row: int) -> tuple[Support, Array]:
        start, count = self._starts.item(row), self.counts.item(row)
        flags = None if count == self.flags.shape[1] else self.flags[row]
        return Support(flags, self.lows), self.values[start : start + count]

    def flat(self, rows: ndarray) -> tuple[Support, Array]:
        counts = self.counts[rows]
        if as_slice(rows):
            values = self.values[self._starts[rows[0]] :][: counts.sum()]
        else:
            places = np.repeat(self._starts[rows], counts) + ranks_within(counts)
            values = self.values[get_array_module(self.values).asarray(places)]
        are_whole = len(values) == len(rows) * self.flags.shape[1]
        return Support(None if are_whole else take_rows(self.flags, rows), self.lows), values

    def table(self, rows: ndarray, options: Options, backend: Backend, sign: int = 1) -> Terms:
        (support, values), counts = self.flat(rows), self.counts[rows]
        terms = Terms(options.shape, backend, len(rows), max(int(counts.max()), 1))
        places = backend.table(np.repeat(np.arange(len(rows)), counts)), backend.table(ranks_within(counts))
        terms.indices[places] = sign * written_out(support, options.shape, values)
        terms.values[places], terms.tally[...] = values / options.scale, backend.table(counts)
        return terms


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

    def lists(self, counts: ndarray) -> PaddedLists:
        """A copy, given the numbers of terms."""
        listed = slice(None), slice(counts.item(counts.argmax()))
        return PaddedLists(self._values[listed].copy(), counts.copy(), self._indices[listed].copy())
