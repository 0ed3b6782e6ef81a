"""A non-uniform FFT: samples are spread onto a fine even grid, and the spreading is divided out of its spectrum.

The kernel is the exponential of a semicircle (Barnett, Magland and af Klinteberg, 2019). Their FINUFFT is not used,
since its wheels contain FFTW, which is under the GPL.
"""

from __future__ import annotations

import numpy as np
import scipy
from numpy import ndarray

from ...._core.arrays import floating_dtype
from ...waves import products_with_waves, sum_of_waves
from ..record import Lines

# The grid is this much finer than the band needs. With a kernel on this many of its points, errors are about 1e-11.
_FINENESS, _WIDTH = 2, 12
_STEEPNESS, _LEAD = 2.3 * _WIDTH, _WIDTH // 2 - 1
# Weights are made for this many samples at a time, so that they stay in the cache.
_CHUNK = 2**12


def _kernel_spectrum(turns: ndarray) -> ndarray:
    """At these turns a step of the grid, which may be complex."""
    root = np.sqrt(_STEEPNESS**2 - (np.pi * _WIDTH * turns) ** 2)
    bessel = scipy.special.iv(1, root) if root.dtype.kind == "c" else scipy.special.i1(root)
    return np.pi * _WIDTH * _STEEPNESS * np.exp(-_STEEPNESS) * bessel / root


def _weights(offsets: ndarray) -> ndarray:
    """For samples that lie this far past a point of the grid."""
    weights = np.empty((len(offsets), _WIDTH))
    for first in range(0, len(offsets), _CHUNK):
        reach = (np.arange(_WIDTH) - _LEAD - offsets[first : first + _CHUNK, None]) * (2 / _WIDTH)
        np.exp(_STEEPNESS * (np.sqrt(abs(1 - reach * reach)) - 1), out=weights[first : first + _CHUNK])
    return weights


def _times_parts(matrix: scipy.sparse.sparray, vector: ndarray) -> ndarray:
    """SciPy would make a complex copy of the matrix for a complex vector."""
    if vector.dtype.kind != "c":
        return matrix @ vector
    return (matrix @ vector.view(float).reshape(-1, 2)).view(complex)[:, 0]


def rough_sizes(turns: ndarray, samples: ndarray, bins: int, between: bool = False) -> ndarray:
    """Those of their sums against the waves of this many bins, to about a tenth, from the nearest points of a grid.

    With `between` they are at two places a bin. Complex samples give the larger of a place's and its negative's.
    """
    size = scipy.fft.next_fast_len(2 * _FINENESS * bins, real=True)
    grid = np.zeros(size, np.complex64 if samples.dtype.kind == "c" else np.float32)
    np.add.at(grid, np.rint(turns * size).astype(int) % size, samples.astype(grid.dtype))
    whole = scipy.fft.fft(grid) if samples.dtype.kind == "c" else scipy.fft.rfft(grid)
    sides = [whole[: bins + 1]] + [np.append(whole[0], whole[: -bins - 1 : -1])] * (samples.dtype.kind == "c")
    sizes = np.zeros((bins, 1 + between), np.float32)
    for side in sides:
        np.maximum(sizes[:, 0], abs(side[:-1]), out=sizes[:, 0])
        if between:  # the difference of two bins holds most of what lies halfway
            np.maximum(sizes[:, 1], abs(np.diff(side)) * np.float32(np.pi / 4), out=sizes[:, 1])
    return sizes.ravel()


class Gridding:
    def __init__(self, turns: ndarray, length: int, workers: int) -> None:
        """The samples are at these shares of the period, from 0 up to 1. Its spectrum has `length` bins."""
        self._length, self._size, self._workers = length, _FINENESS * length, workers
        self._known_gains: dict[int, ndarray] = {}
        offsets, firsts = np.modf(turns * self._size)
        index = np.int32 if max(_WIDTH * len(turns), self._size + _WIDTH) < 2**31 else np.int64
        columns = firsts.astype(index)[:, None] + np.arange(_WIDTH, dtype=index)
        self._matrix = scipy.sparse.csr_array(
            (_weights(offsets).ravel(), columns.ravel(), np.arange(0, columns.size + 1, _WIDTH, dtype=index)),
            shape=(len(turns), self._size + _WIDTH),
        )
        self._spreading = self._matrix.T

    def _gains(self, padding: int) -> ndarray:
        if padding not in self._known_gains:
            turns = np.arange(padding * self._length // 2 + 1) / (padding * self._size)
            self._known_gains[padding] = 1 / _kernel_spectrum(turns)
        return self._known_gains[padding]

    def _rates_and_gains(self, poles: ndarray) -> tuple[ndarray, ndarray]:
        rates = 2j * np.pi * poles / self._size
        return rates, np.exp(-_LEAD * rates[:, 0]) / _kernel_spectrum(poles[:, 0] / self._size)

    def transform(self, samples: ndarray, padding: int = 1, single: bool = False) -> ndarray:
        """Their sums against the waves of `padding` places a bin, in the order of `rfft` or `fft`."""
        spread = _times_parts(self._spreading, samples)
        grid = np.zeros(padding * self._size, floating_dtype(samples.dtype, single))
        grid[: self._size] = spread[_LEAD : _LEAD + self._size]
        grid[-_LEAD:] += spread[:_LEAD]
        grid[np.arange(self._size, self._size + _WIDTH - _LEAD) % len(grid)] += spread[_LEAD + self._size :]
        half, gains = padding * self._length // 2, self._gains(padding).astype(grid.real.dtype, copy=False)
        if samples.dtype.kind != "c":
            return scipy.fft.rfft(grid, workers=self._workers)[: half + 1] * gains
        bins = scipy.fft.fft(grid, overwrite_x=True, workers=self._workers)
        return np.concatenate([bins[:half] * gains[:half], bins[-half:] * gains[:0:-1]])

    def products(self, samples: ndarray, poles: ndarray) -> ndarray:
        """As `transform`, at a few poles."""
        rates, gains = self._rates_and_gains(poles)
        return products_with_waves(_times_parts(self._spreading, samples), rates) * gains.conj()

    def sum_of(self, lines: Lines, real: bool) -> ndarray:
        rates, gains = self._rates_and_gains(lines.poles)
        return _times_parts(self._matrix, sum_of_waves(rates, lines.amplitudes * gains, (self._size + _WIDTH,), real))
