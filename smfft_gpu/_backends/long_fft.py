"""The FFT of one long axis on the host, as two rounds of short ones (Bailey's four steps).

SciPy runs a single transform on one thread and without SIMD, and a long one falls out of the cache.
Many short ones take a third to a half of its time.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy import ndarray

from .._core.caches import kept
from .._core.integers import divisors

# Below these sizes the split does not pay. Complex128 gains the least from SIMD.
_SHORTEST, _SHORTEST_COMPLEX128, _FEWEST_ROWS = 2**16, 2**17, 16
# With many more, the columns fall out of the cache.
_BEST_ROWS = 512


@lru_cache(maxsize=16)
def rows_for(length: int, dtype: str) -> int:
    """An even divisor up to the length's root, or 0 if the axis is best left whole."""
    usable = [rows for rows in divisors(length) if rows % 2 == 0 and _FEWEST_ROWS <= rows <= math.isqrt(length)]
    is_long = length >= (_SHORTEST_COMPLEX128 if dtype == "D" else _SHORTEST)
    return min(usable, key=lambda rows: abs(math.log(rows / _BEST_ROWS)), default=0) * is_long


@kept(4)
def _twiddles(length: int, rows: int, columns: int, width: int, sign: int, dtype: str) -> tuple[ndarray, ndarray]:
    """For the rows of one block, and for the first row of each block. Their products give the rest."""
    block = math.isqrt(rows)
    turns = (np.outer(some, np.arange(columns)) % length / length for some in (range(block), range(0, rows, block)))
    fine, coarse = (np.exp(sign * 2j * np.pi * each).astype(dtype)[..., None].repeat(width, 2) for each in turns)
    return fine, coarse


def split_fft(array: ndarray, inverse: bool, workers: int) -> ndarray:
    """Of each column of a (length, width) array, unscaled, as (rows, length / rows, width).

    For a real array the FFT is the forward one, and has the first half of each row.
    """
    rows, real = rows_for(len(array), array.dtype.char), array.dtype.kind != "c"
    transform, norm, sign = (scipy.fft.ifft, "forward", 1) if inverse and not real else (scipy.fft.fft, "backward", -1)
    interleaved = array.reshape(-1, rows, array.shape[1]).swapaxes(0, 1)
    table = (scipy.fft.rfft if real else transform)(interleaved, axis=1, norm=norm, workers=workers)
    fine, coarse = _twiddles(len(array), rows, table.shape[1], array.shape[1], sign, table.dtype.char)
    with np.errstate(all="ignore"):  # NaN and infinity are reported later
        for first, factors in zip(range(0, rows, len(fine)), coarse, strict=True):
            block = table[first : first + len(fine)]
            block *= fine[: len(block)] * factors
    return transform(table, axis=0, norm=norm, overwrite_x=True, workers=workers)
