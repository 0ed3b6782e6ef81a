"""See points.cu, sample.cu and ffts.cu."""

from __future__ import annotations

import math

import numpy as np
from numpy import ndarray

from .common import array_at, times, to_coordinates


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


def gather(samples: ndarray, array: ndarray, signal_offsets: ndarray, cells: ndarray) -> None:
    for row, offset in zip(samples, signal_offsets.tolist(), strict=False):
        row[...] = array_at(array, offset)[tuple(cells.T)]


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
    for length, stride in short_axes.tolist():
        lines = numbers.reshape(len(numbers), -1, length, stride)
        done = np.fft.ifft(lines, axis=2, norm="forward") if inverse else np.fft.fft(lines, axis=2)
        numbers[...] = done.reshape(numbers.shape)


def pack_blocks(numbers: ndarray, packed: ndarray, packings: ndarray, back: int) -> None:
    for start, packed_start, lines, size, width in packings.tolist():
        own = numbers[:, start : start + lines * size * width].reshape(-1, lines, size, width).swapaxes(2, 3)
        other = packed[packed_start : packed_start + own.size].reshape(own.shape)
        np.copyto(*((own, other) if back else (other, own)))
