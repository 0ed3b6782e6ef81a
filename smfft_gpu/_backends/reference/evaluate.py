"""See evaluate.cu."""

from __future__ import annotations

import scipy
from numpy import ndarray

from .common import waves

_WAVES_AT_ONCE = 2**20


def add_waves(
    sums: ndarray, points: ndarray, values: ndarray, wave_starts: ndarray, wave_axes: ndarray, frequencies: ndarray
) -> None:
    table = scipy.sparse.csr_array((frequencies, wave_axes, wave_starts), (len(values), points.shape[1]))
    step, columns = max(1, _WAVES_AT_ONCE // max(1, len(values))), points.swapaxes(0, 1).reshape(points.shape[1], -1)
    for first in range(0, len(sums), step):
        stretch = slice(first, min(first + step, len(sums)))
        sums[stretch] += values @ waves(table @ columns[:, stretch])
