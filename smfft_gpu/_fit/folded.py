"""A batch's samples on a fold, and then its bins; see fold.cu."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._backends import Array, Backend, Grid, Launch
from .._core.arrays import floating_dtype
from .._sampling.folds import Fold

_FOLD_MOMENTS = 7  # FoldMoments in fold.h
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
        samples, bins: (batch, bins, n) complex, before and after the steps `transforming`. They may share their
            memory. For real arrays, each number is two of a bin's `width` samples.
        marks: (batch, bins): how many terms have been taken out of each.
        moments: Those of the bins' `energies`. They must be zero before the launch that `bind_measuring` gives.
    """

    def __init__(self, fold: Fold, width: int, dtype: np.dtype[Any], backend: Backend, batch: int) -> None:
        """`dtype` is the arrays' own."""
        self.backend, self.dtype = backend, folded_dtype(dtype)
        xp, count, real, interleaved = backend.xp, fold.bin_count, dtype.kind != "c", backend.interleaves_folds
        outer = (count, batch) if interleaved else (batch, count)
        samples = xp.zeros((*outer, width >> real), np.result_type(self.dtype, np.complex64))
        self.transforming, bins = backend.column_fft_steps(samples.reshape(1 if interleaved else batch, *fold.grid, -1))
        order = (1, 0, 2) if interleaved else (0, 1, 2)
        self.samples, self.bins = samples.transpose(order), bins.reshape(samples.shape).transpose(order)
        self.marks, self.energies = xp.zeros((batch, count), np.uint32), xp.empty((batch, count))
        self.moments = xp.zeros((batch, _FOLD_MOMENTS))
        self.arguments = {
            **fold.arguments(backend),
            "folded": self.bins,
            "marks": self.marks,
            "energies": self.energies,
            "moments": self.moments,
            "signal_pitch": 1 if interleaved else count,
            "bin_pitch": batch if interleaved else 1,
            "width": width,
            "single": self.dtype.char in "fF",
            "real": real,
        }

    def bind_measuring(self, peaks: Array) -> Launch:
        """The energies are in the unit of each signal's peak."""
        grid = Grid(len(self.marks), self.marks.shape[1], 3 + self.bins.shape[2] / 2)
        return self.backend.bind("measure_fold", grid, self.arguments, peaks=peaks)
