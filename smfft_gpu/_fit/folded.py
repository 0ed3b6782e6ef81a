"""A batch's samples on a fold, and then its bins; see fold.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backends import Array, Backend, Grid, Layouts
from .._core.arrays import floating_dtype
from .._sampling.folds import Fold
from .._terms.table import Terms

FOLD_MOMENTS = 7  # FoldMoments in fold.h
# A fold may take this share of its array's memory, and have this share of its elements. Its FFT may need as much again.
_MEMORY_SHARE, _ELEMENT_SHARE = 1 / 12, 1 / 16
# The divisors of the axes may make it larger by this factor.
DIVISOR_PLAY = 1.3


def folded_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """That of an array's samples on a fold. Integers are exact, and so they get double precision."""
    return floating_dtype(dtype, single=dtype.char in "efF")


def most_folded_samples(size: int, dtype: np.dtype[Any]) -> float:
    return size * min(_ELEMENT_SHARE, _MEMORY_SHARE * dtype.itemsize / folded_dtype(dtype).itemsize)


def marks_layout(fold: Fold, batch: int) -> Layouts:
    return {"marks": ((batch, fold.bin_count), np.uint32)}


class Folded:
    """
    Attributes:
        numbers: (batch, bins, n) complex. For real arrays, each is two of a bin's `width` samples.
        marks: (batch, bins): how many terms have been taken out of each.
    """

    def __init__(self, fold: Fold, width: int, dtype: np.dtype[Any], backend: Backend, marks: Array) -> None:
        """`dtype` is the arrays' own. The `marks` must be zero."""
        self.fold, self.backend, self.marks, self.dtype = fold, backend, marks, folded_dtype(dtype)
        (self.batch, bins), real = marks.shape, dtype.kind != "c"
        outer = (bins, self.batch) if backend.interleaves_folds else (self.batch, bins)
        self._stored = backend.xp.empty((*outer, width >> real), np.result_type(self.dtype, np.complex64))
        # In rows: from one signal to the next, and from one bin to the next.
        self.pitches = (1, self.batch) if backend.interleaves_folds else (bins, 1)
        self._layout = {
            **fold.arguments(backend),
            **dict(zip(("signal_pitch", "bin_pitch"), self.pitches, strict=True)),
            "width": width,
            "single": self.dtype.char in "fF",
            "real": real,
        }

    @property
    def numbers(self) -> Array:
        return self._stored.transpose(1, 0, 2) if self.backend.interleaves_folds else self._stored

    @property
    def arguments(self) -> dict[str, Any]:
        return {"folded": self.numbers, "marks": self.marks, **self._layout}

    def transform(self) -> None:
        grid, backend = self.fold.grid, self.backend
        columns = self._stored.reshape(1 if backend.interleaves_folds else self.batch, *grid, -1)
        bins = backend.fft_once(columns, tuple(range(1, len(grid) + 1)))
        self._stored = backend.xp.ascontiguousarray(bins).reshape(self._stored.shape)

    def subtract(self, terms: Terms, responses: Array, gain: float) -> None:
        """The terms are for sign +1. `responses` is (batch, capacity, width): times `gain`, each one's bin."""
        grid = Grid(self.batch, terms.capacity, 100)
        self.backend.bind("subtract_from_fold", grid, self.arguments, terms.arguments, responses=responses, gain=gain)()

    def measure(self, peaks: Array, moments: Array) -> Array:
        """The bins' energies, in the unit of each signal's peak. It adds to the (batch, FOLD_MOMENTS) `moments`."""
        energies = self.backend.xp.empty(self.marks.shape)
        grid = Grid(self.batch, self.fold.bin_count, 3 + self.numbers.shape[2] / 2)
        self.backend.bind("measure_fold", grid, self.arguments, energies=energies, moments=moments, peaks=peaks)()
        return energies
