"""A batch's samples on a fold, and then its bins; see fold.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backends import Array, Backend, Grid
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


class Folded:
    """
    Attributes:
        numbers: (batch, bins, n) complex. For real arrays, each is two of a bin's `width` samples.
        marks: (batch, bins): how many terms have been taken out of each.
    """

    def __init__(self, fold: Fold, width: int, dtype: np.dtype[Any], backend: Backend, batch: int) -> None:
        """`dtype` is the arrays' own."""
        self.fold, self.backend, self.batch, self.dtype = fold, backend, batch, folded_dtype(dtype)
        real = dtype.kind != "c"
        self.numbers = backend.xp.empty(
            (batch, fold.bin_count, width >> real), np.result_type(self.dtype, np.complex64)
        )
        self.marks = backend.xp.zeros((batch, fold.bin_count), np.uint32)
        self._layout = {"width": width, "single": self.dtype.char in "fF", "real": real, **fold.arguments(backend)}

    @property
    def arguments(self) -> dict[str, Any]:
        return {"folded": self.numbers, "marks": self.marks, **self._layout}

    def transform(self) -> None:
        grid = self.fold.grid
        bins = self.backend.fft_once(self.numbers.reshape(self.batch, *grid, -1), tuple(range(1, len(grid) + 1)))
        self.numbers = self.backend.xp.ascontiguousarray(bins).reshape(self.numbers.shape)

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
