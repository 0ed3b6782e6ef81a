"""See points.cu, sample.cu and short_ffts.cu."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from .common import times, to_coordinates


def lay_points(
    points: ndarray,
    first: int,
    count: int,
    steps: ndarray,
    shifts: ndarray,
    starts: ndarray,
    lengths: ndarray,
    folds: ndarray,
    fold_count: int,
    halved: int,
    sign: int,
) -> None:
    for view in np.flatnonzero((starts[1:] > first) & (starts[:-1] < first + count)):
        length = int(lengths[view])
        begin, end = max(first, starts[view]), min(first + count, starts[view + 1])
        shape = (*folds[:fold_count], length // 2 + 1 if halved else length)
        *around, along = np.unravel_index(np.arange(begin, end) - starts[view], shape)
        if not halved:
            along = np.where(along < math.ceil(length / 2), along, along - length)
        turns = shifts[view, :, 0]
        for direction, multiples in zip(steps[view], [*around, along], strict=True):
            turns = turns + times(direction, multiples[:, None])
        points[begin - first : end - first] = to_coordinates(turns, sign)


def gather(samples: ndarray, array: ndarray, cells: ndarray) -> None:
    samples[...] = array[(..., *cells.T)]


def measure_peak(samples: ndarray, peaks: ndarray) -> None:
    peaks[:] = np.abs(samples.view(np.float64)).max(1)


def rescale(
    samples: ndarray, peaks: ndarray, tapered: ndarray, taper: ndarray, taper_start: int, taper_count: int
) -> None:
    finite = np.isfinite(peaks)
    samples[~finite] = 0
    samples *= 1 / np.maximum(np.where(finite, peaks, 1), 1e-300)[:, None]
    tapered[...] = samples[:, taper_start : taper_start + taper_count] * taper


def short_ffts(numbers: ndarray, short_axes: ndarray, inverse: int) -> None:
    numbers[...] = (np.fft.ifftn if inverse else np.fft.fftn)(numbers, axes=short_axes[:, 0].tolist(), norm="forward")
